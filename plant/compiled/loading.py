"""Finds a kernel's machine code when it is first needed: shipped, cached, or compiled now."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from time import perf_counter

from plant.compiled import machine, store, workshop
from plant.compiled.fingerprint import fingerprint
from plant.compiled.registry import Function, name_of

_LOCK = threading.RLock()  # neither LLVM nor Numba's compiler may be entered by two threads


class _Waited(threading.local):
    """Each thread adds up how long it has waited for machine code."""

    seconds = 0.0


_WAITED = _Waited()


def load(function: Function) -> int:
    """Give the address of a kernel's machine code in this process."""
    started = perf_counter()
    try:
        with _LOCK:
            return machine.install(_code_of(function))
    finally:
        _WAITED.seconds += perf_counter() - started


def _code_of(function: Function) -> machine.Code:
    name = name_of(function)
    if name in store.shipped() and (code := _stored(name, store.shipped()[name])):
        return code
    mark = fingerprint(function)
    if code := _stored(name, mark):
        return code
    _announce()
    workshop.share_out(name)
    if code := _stored(name, mark):  # a helper had begun it
        return code
    code = workshop.compiled(function, mark)
    if missing := machine.lacks(code):
        raise RuntimeError(f"{name} cannot be loaded, since it calls {', '.join(missing)}")
    if not store.keep(name, mark, code):
        _say_nothing_is_kept()
    return code


def _stored(name: str, mark: str) -> machine.Code | None:
    code = store.read(name, mark)
    return code if code and not machine.lacks(code) else None


@cache
def _announce() -> None:
    logging.getLogger("mpcrail").warning("compiling; later runs start from the cache")


@cache
def _say_nothing_is_kept() -> None:
    logging.getLogger("mpcrail").warning(
        "the cache cannot be written in %s, so the next run compiles again; set NUMBA_CACHE_DIR to"
        " a folder that can",
        " or ".join(map(str, store.caches())),
    )


class Stopwatch:
    """A stopwatch adds up wall time, less the time spent compiling or loading machine code."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        started = perf_counter() - _WAITED.seconds
        yield
        self.seconds += perf_counter() - _WAITED.seconds - started
