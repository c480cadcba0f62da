"""How code gets compiled: `kernel` for entry points, and `rule` for what they call.

Compiled code allocates nothing and counts no references (`_nrt=False`), which keeps small functions
free to call. Python makes every array; a record is passed as a pointer into one.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from numba.core import event
from numba.extending import register_jitable

from plant.compiled import plain

try:
    from plant.compiled.toolchain import RULE_OPTIONS, cached_kernel
except (ImportError, AttributeError, TypeError) as error:
    plain.warn_of_change(error)
    RULE_OPTIONS, cached_kernel = plain.RULE_OPTIONS, plain.cached_kernel

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"arcp", "contract"}}


class _Rules(event.Listener):  # type: ignore[misc]
    """Makes the rules known to Numba once it compiles, which a run from the cache never does."""

    def __init__(self) -> None:
        self.waiting: list[tuple[Callable[..., Any], bool]] = []

    def on_start(self, compilation: Any) -> None:
        while self.waiting:
            function, inlined = self.waiting.pop()
            register_jitable(forceinline=inlined, **_OPTIONS, **RULE_OPTIONS)(function)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _RULES := _Rules())


def rule(function: F) -> F:
    """Compile `function` into the kernels that call it. Called from Python, it runs as Python."""
    _RULES.waiting.append((function, False))
    return function


def hot_rule(function: F) -> F:
    """A `rule` that is always inlined, for those that a profile shows to be worth it."""
    _RULES.waiting.append((function, True))
    return function


def kernel(function: F) -> F:
    """Compile `function` as an entry point from Python, cached on disk."""
    return cast(F, cached_kernel(function, **_OPTIONS))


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
