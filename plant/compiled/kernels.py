"""Marks the code that is compiled: `kernel` for entry points, and `rule` for what they call.

Compiled code allocates nothing and counts no references, which keeps small functions free to call.
Python makes every array, and a record is passed as a pointer into one.
"""

import os
from collections.abc import Callable
from ctypes import PYFUNCTYPE, c_char, c_int, c_void_p
from functools import cached_property, update_wrapper
from importlib import import_module
from struct import Struct
from typing import Any, TypeVar, cast

import numpy as np

from plant.compiled.forms import TupleForm, form_of
from plant.compiled.loading import load
from plant.compiled.registry import KERNELS, RULES, name_of

F = TypeVar("F", bound=Callable[..., Any])

PLAIN_PYTHON = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_ENTRY = PYFUNCTYPE(c_int, c_void_p)


def rule(function: F) -> F:
    """Compile `function` into the kernels that call it. Called from Python, it runs as Python."""
    RULES.setdefault(function, False)
    return function


def hot_rule(function: F) -> F:
    """Make a `rule` that is always inlined, for those that a profile shows to be worth it."""
    RULES[function] = True
    return function


class Kernel:
    """A kernel is a function with machine code of its own, made for its annotations.

    That code takes a frame: room for the words of the result, and then those of the arguments.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = rule(function)
        KERNELS[name_of(function)] = function

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process finds the code for itself."""
        return kernel_named, (name_of(self._function),)

    def __deepcopy__(self, memo: Any) -> "Kernel":
        return self

    @cached_property
    def entry(self) -> int:
        """Give the address of the machine code, which is loaded or compiled on first use."""
        return 0 if PLAIN_PYTHON else load(self._function)

    @cached_property
    def _run(self) -> Callable[[tuple[Any, ...]], Any]:
        *hints, returned = self._function.__annotations__.values()
        given, result = TupleForm([form_of(hint) for hint in hints]), form_of(returned)
        if PLAIN_PYTHON:
            return _as_python(self._function, given)
        reader, writer = Struct(result.codes), Struct(given.codes)
        new_frame = c_char * (reader.size + writer.size)
        enter = _ENTRY(self.entry)

        def run(arguments: tuple[Any, ...]) -> Any:
            frame = new_frame()
            writer.pack_into(frame, reader.size, *given.words(arguments))
            if enter(frame):
                raise RuntimeError(
                    f"{name_of(self._function)} failed in compiled code, for one on an index out of"
                    " bounds; set NUMBA_DISABLE_JIT=1 to see where"
                )
            return result.value(iter(reader.unpack_from(frame)))

        return run

    def __call__(self, *arguments: Any) -> Any:
        return self._run(arguments)


def _as_python(function: Callable[..., Any], given: TupleForm) -> Callable[[tuple[Any, ...]], Any]:
    def run(arguments: tuple[Any, ...]) -> Any:
        given.words(arguments)  # which refuses what the machine code would be refused
        with np.errstate(all="ignore"):  # the machine code gives infinity or NaN in silence
            return function(
                *[np.float64(each) if type(each) is float else each for each in arguments]
            )

    return run


def kernel(function: F) -> F:
    """Make `function` an entry point, for Python or for a link. Annotate all that it takes."""
    return cast(F, Kernel(function))


def kernel_named(name: str) -> Kernel:
    """Find a kernel by its function's `module:name`."""
    module, _, attribute = name.partition(":")
    found = getattr(import_module(module), attribute)
    return found if isinstance(found, Kernel) else Kernel(found)
