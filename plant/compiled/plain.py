"""Compiling through Numba's documented interface alone: slower than `toolchain`, but as right."""

import gc
import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

RULE_OPTIONS: dict[str, Any] = {}
FOLDERS = (
    "plant/",
    "planners/",
    "mpcrail/loop/",
    "mpcrail/gym/",
    "mpcrail/capacity/",
)  # that hold compiled code, lowest first
_RARE_COLLECTIONS = 500_000  # objects; at the default, collecting garbage takes a tenth of the time


def source_stamp(file: str) -> str:
    """Numba watches only a kernel's own file, but it holds rules from its folder and all below."""
    root, path = Path(__file__).resolve().parents[2], Path(file).resolve()
    last = next((n for n, f in enumerate(FOLDERS) if path.is_relative_to(root / f)), len(FOLDERS))
    return _digest(root, FOLDERS[: last + 1])


@cache
def _digest(root: Path, folders: tuple[str, ...]) -> str:
    files = sorted(each for folder in folders for each in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()


def warn_of_change(error: Exception) -> None:
    message = "Numba %s is not as expected (%.200r), so compiling takes longer"
    logging.getLogger("mpcrail").warning(message, numba.__version__, error)


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Each state of the source gets a cache folder of its own."""
    usual = numba.config.CACHE_DIR
    root = usual or os.path.expanduser("~/.cache")
    numba.config.CACHE_DIR = os.path.join(
        root, "mpcrail", source_stamp(function.__code__.co_filename)[:16]
    )
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual


class _Compiling(event.Listener):  # type: ignore[misc]
    """Says once that the wait is compilation, and collects less garbage while it lasts."""

    def __init__(self) -> None:
        self._said = False
        self._thresholds: list[tuple[int, int, int]] = []

    def on_start(self, compilation: Any) -> None:
        self._thresholds.append(gc.get_threshold())
        if compilation.data["dispatcher"].py_func.__module__.replace(".", "/").startswith(FOLDERS):
            gc.set_threshold(_RARE_COLLECTIONS)
            if not self._said:
                self._said = True
                logging.getLogger("mpcrail").warning("compiling; later runs start from the cache")

    def on_end(self, compilation: Any) -> None:
        if self._thresholds:
            gc.set_threshold(*self._thresholds.pop())


event.register("numba:compile", _Compiling())
