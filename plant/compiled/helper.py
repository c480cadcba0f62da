"""What a helper process does: it compiles kernels into the cache."""

from pathlib import Path

from plant.compiled import store
from plant.compiled.fingerprint import fingerprint
from plant.compiled.kernels import kernel_named
from plant.compiled.registry import KERNELS
from plant.compiled.workshop import claim, compiled, finish


def main(folder: str, names: list[str]) -> None:
    """Go through the kernels, and take each that is unclaimed in `folder`."""
    for name in names:
        if not claim(Path(folder), name):
            continue
        try:
            kernel_named(name)
            mark = fingerprint(KERNELS[name])
            if not (
                store.read(name, mark) or store.keep(name, mark, compiled(KERNELS[name], mark))
            ):
                return  # nobody would get its work
        except Exception:
            continue  # the process that needs this kernel will meet the error, and report it
        finally:
            finish(Path(folder), name)
