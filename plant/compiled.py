"""How code gets compiled: `kernel` and `rule` for functions, `Record` and `Table` for data.

Compiled code allocates nothing and counts no references (`_nrt=False`), which keeps small functions
free to call. Python makes every array; a record is passed as a pointer into one.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol, TypeVar, cast, get_args, get_type_hints, overload

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from plant.toolchain import KernelCompiler, RuleCompiler, disk_cache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"arcp", "contract"},
}


def rule(function: F) -> F:
    """Compile `function` into the kernels that call it. Called from Python, it runs as Python."""
    return cast(F, register_jitable(pipeline_class=RuleCompiler, **_OPTIONS)(function))


def hot_rule(function: F) -> F:
    """A `rule` that is always inlined, for those that a profile shows to be worth it."""
    register = register_jitable(pipeline_class=RuleCompiler, forceinline=True, **_OPTIONS)
    return cast(F, register(function))


def kernel(function: F) -> F:
    """Compile `function` as an entry point from Python, cached on disk."""
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = disk_cache(function)
    return cast(F, dispatcher)


class Stopwatch:
    """Adds up wall time, less the time spent compiling or loading compiled code."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        started = time.perf_counter()
        with event.install_timer("numba:compiler_lock", self._deduct):
            yield
        self.seconds += time.perf_counter() - started

    def _deduct(self, seconds: float) -> None:
        self.seconds -= seconds


class Record:
    """A row of a `Table`. A subclass only declares fields; `table` makes the rows.

    A field is a float, int, bool or record, or `Annotated[type, numpy format]`.
    """


R = TypeVar("R", bound=Record)


class Table(Protocol[R]):
    """A structured array: an index gives a record, a field's name gives a column."""

    @overload
    def __getitem__(self, key: int) -> R: ...
    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: slice | NDArray[Any]) -> "Table[R]": ...
    def __setitem__(self, key: int | str | slice, value: R | Any) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[R]: ...
    def copy(self) -> "Table[R]": ...


@cache
def _layout(record: type) -> np.dtype[Any]:
    hints = get_type_hints(record, include_extras=True)
    fields = [(name, _format(hint)) for name, hint in hints.items()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def _format(hint: Any) -> Any:
    if get_args(hint):
        return get_args(hint)[1]
    return _layout(hint) if issubclass(hint, Record) else hint


def table(record: type[R], rows: int, **columns: Any) -> Table[R]:
    """Make `rows` records, zero but for the given columns."""
    array = np.zeros(rows, _layout(cast(type, record)))
    for name, values in columns.items():
        array[name] = values
    return cast(Table[R], array)


def joined(record: type[R], parts: list[Table[R]]) -> Table[R]:
    """Put tables end to end."""
    whole = table(record, sum(map(len, parts)))
    row = 0
    for part in parts:
        whole[row : row + len(part)] = part
        row += len(part)
    return whole
