"""Compiles kernels side by side: this process takes the one that it needs, and helpers the others.

All go through the kernels that are out of date, and claim each with a file before they begin it.
A helper leaves its work in the cache, and is ended with this process. Nothing depends on it: what a
helper has not delivered, for whatever reason, is compiled here.
"""

import atexit
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING

from plant.compiled import machine, store
from plant.compiled.fingerprint import fingerprint, size
from plant.compiled.registry import KERNELS, Function

if TYPE_CHECKING:
    from subprocess import Popen

MOST_HELPERS = 3  # for a run, whose wait is soon that for its largest kernel
POLL_S = 0.02
HELPER = "import sys; from plant.compiled.helper import main; main(sys.argv[1], sys.argv[2:])"


def compiled(function: Function, mark: str) -> machine.Code:
    from plant.compiled.toolchain import translate  # only now is Numba imported

    symbol = f"kernel_{mark}"
    return machine.assemble(translate(function, symbol), symbol)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _claim_file(folder: Path, name: str) -> Path:
    return folder / store.file_name(name, "claim")


def claim(folder: Path, name: str) -> bool:
    """Take a kernel for this process to compile. It fails if another has taken it."""
    try:
        with _claim_file(folder, name).open("x", encoding="ascii") as file:
            file.write(str(os.getpid()))
    except FileExistsError:
        return False
    return True


def finish(folder: Path, name: str) -> None:
    _claim_file(folder, name).with_suffix(".done").touch()


class Workshop:
    """A workshop is the helpers of one process, and the folder in which they claim kernels."""

    def __init__(self) -> None:
        from tempfile import mkdtemp

        self.folder = Path(mkdtemp(prefix="mpcrail-compiling-"))
        self._helpers: list[Popen[bytes]] = []
        self._owner = os.getpid()
        atexit.register(self.close)

    @property
    def at_work(self) -> int:
        return sum(helper.poll() is None for helper in self._helpers)

    def hire(self, count: int, names: list[str]) -> None:
        """Have `count` helpers take those of `names` that nobody has claimed, in that order."""
        from subprocess import DEVNULL, Popen

        paths = os.pathsep.join([str(store.ROOT), *map(os.path.abspath, sys.path)])
        for _ in range(min(count - self.at_work, len(names))):
            helper = Popen(
                [sys.executable, "-P", "-c", HELPER, str(self.folder), *names],
                env=os.environ | {"PYTHONPATH": paths},
                stdin=DEVNULL,
                stdout=DEVNULL,
                stderr=DEVNULL,
            )
            self._helpers.append(helper)

    def wait_for(self, name: str) -> None:
        while self.at_work and not _claim_file(self.folder, name).with_suffix(".done").exists():
            sleep(POLL_S)

    def wait(self) -> None:
        for helper in self._helpers:
            helper.wait()

    def close(self) -> None:
        if os.getpid() == self._owner:
            for helper in self._helpers:
                helper.kill()
            self.wait()
            shutil.rmtree(self.folder, ignore_errors=True)


_WORKSHOPS: dict[int, Workshop] = {}  # by process, since one that is forked has no helpers


def share_out(needed: str) -> None:
    """Return when this process is to compile `needed`, or when a helper has done so."""
    from multiprocessing import parent_process

    helpers = min(cores() - 1, MOST_HELPERS)
    if helpers == 0 or parent_process():  # a study's workers have the other cores
        return
    with suppress(OSError):
        if os.getpid() not in _WORKSHOPS:
            _WORKSHOPS[os.getpid()] = Workshop()
        workshop = _WORKSHOPS[os.getpid()]
        if claim(workshop.folder, needed):
            finish(workshop.folder, needed)  # so that this process never waits for itself
            workshop.hire(helpers, _outdated(workshop.folder, needed))
        else:
            idle = 1  # this process's core
            workshop.hire(helpers + idle, _outdated(workshop.folder, needed))
            workshop.wait_for(needed)


def _outdated(folder: Path, needed: str) -> list[str]:
    """List the kernels that a run may ask for next, the largest first.

    After an edit, those are the ones that have been used before. On a first run, any may be.
    """
    edited = store.was_used(needed)
    names = [
        name
        for name, function in KERNELS.items()
        if not _claim_file(folder, name).exists()
        and (store.was_used(name) or not edited)
        and name not in store.shipped()
        and not store.read(name, fingerprint(function))
    ]
    return sorted(names, key=lambda name: -size(KERNELS[name]))
