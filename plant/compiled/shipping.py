"""Compiles every kernel of a copy of the source into that copy, for a wheel to carry.

python -m plant.compiled.shipping
"""

import os
import re
import shutil
from importlib import import_module
from tempfile import TemporaryDirectory

from plant.compiled import store
from plant.compiled.fingerprint import fingerprint, size
from plant.compiled.registry import KERNELS
from plant.compiled.workshop import Workshop, claim, compiled, cores

PACKAGES = ("mpcrail", "planners", "plant")
DEFINES_A_KERNEL = re.compile(r"^@kernel$|^\w+ = kernel\(", re.MULTILINE)


def source_files() -> list[str]:
    found = (file for package in PACKAGES for file in (store.ROOT / package).rglob("*.py"))
    return sorted(file.relative_to(store.ROOT).as_posix() for file in found)


def import_kernels() -> None:
    for file in source_files():
        if DEFINES_A_KERNEL.search((store.ROOT / file).read_text("utf-8")):
            import_module(file.removesuffix(".py").replace("/", "."))


def ship() -> None:
    """Compile on all cores what the cache lacks, and put every kernel in the package."""
    shutil.rmtree(store.SHIPPED, ignore_errors=True)
    import_kernels()
    marks = {name: fingerprint(function) for name, function in KERNELS.items()}
    lacking = [name for name, mark in marks.items() if not store.read(name, mark)]
    lacking.sort(key=lambda name: -size(KERNELS[name]))
    workshop = Workshop()
    workshop.hire(cores() - 1, lacking)
    for name in lacking:
        if claim(workshop.folder, name):
            store.keep(name, marks[name], compiled(KERNELS[name], marks[name]))
    workshop.wait()
    for name, mark in marks.items():
        store.write(
            store.SHIPPED, name, mark, store.read(name, mark) or compiled(KERNELS[name], mark)
        )
    store.write_index(marks, source_files())


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        os.environ.setdefault("NUMBA_CACHE_DIR", scratch)
        ship()
