"""Tells whether stored machine code is still that of a kernel.

The fingerprint covers all that the kernel reaches and nothing else: the bytecode of its rules, the
constants that they read, the fields of its records, and the code that compiles it. It is taken from
what has been imported, so an edit during a run cannot put old code under a new name.
"""

import hashlib
import os
import re
import sys
from enum import EnumType
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args, get_origin

import numpy as np

from plant.compiled.machine import target
from plant.compiled.registry import RULES, Function

CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
COMPILER_FILES = ("bundles", "extension", "forms", "machine", "records", "toolchain")
DIGITS = 20  # hexadecimal: far more than it takes to tell the states of one source apart
_COMMENTS = re.compile(rb"\s*#.*|\r")


@cache
def _compiler() -> bytes:
    folder = Path(__file__).parent
    source = b"".join((folder / f"{name}.py").read_bytes() for name in COMPILER_FILES)
    settings = (sys.implementation.cache_tag, target().name, CHECKS_BOUNDS)
    return hashlib.sha256(
        repr(settings).encode() + b"".join(_COMMENTS.sub(b"", source).split())
    ).digest()


def _facts(function: Function) -> list[Any]:
    reach = _Reach()
    reach.add(function)
    reach.add(tuple(function.__annotations__.values()))
    return reach.facts


def fingerprint(function: Function) -> str:
    return hashlib.sha256(_compiler() + repr(_facts(function)).encode()).hexdigest()[:DIGITS]


def size(function: Function) -> int:
    """Give a rough measure of the work that compiling a kernel takes."""
    return sum(len(fact) for fact in _facts(function) if isinstance(fact, bytes))


class _Reach:
    """This collects the facts that decide a kernel's machine code, in a fixed order."""

    def __init__(self) -> None:
        self.facts: list[Any] = []
        self._met: dict[Any, int] = {}

    def add(self, value: Any) -> None:
        if isinstance(value, FunctionType | type):
            if value in self._met:
                self.facts.append(self._met[value])
                return
            self._met[value] = len(self._met)
            self.facts.append(value.__qualname__)
            self._add_class(value) if isinstance(value, type) else self._add_function(value)
        elif isinstance(value, tuple):
            self.facts.append(len(value))
            self.add(type(value))
            for part in value:
                self.add(part)
        elif isinstance(value, np.ndarray | np.generic):
            self.facts.append((value.shape, value.dtype.str, value.tobytes()))
        elif isinstance(value, int | float | str | None):
            self.facts.append(value)
        elif get_origin(value):  # an annotation such as Table[Train]
            self.add((get_origin(value), *get_args(value)))
        else:
            self.facts.append(getattr(value, "__name__", type(value).__name__))

    def _add_class(self, kind: type) -> None:
        if isinstance(kind, EnumType):
            self.facts.append([(each.name, each.value) for each in kind])  # type: ignore[var-annotated]
        elif kind.__module__.partition(".")[0] not in ("builtins", "numpy"):
            for name, hint in getattr(kind, "__annotations__", {}).items():
                self.facts.append(name)
                self.add(hint)
            self.facts += [getattr(kind, "UNIONS", None), getattr(kind, "_field_defaults", None)]

    def _add_function(self, function: FunctionType) -> None:
        if function in RULES:
            self.facts.append(RULES[function])
            self.add(function.__defaults__)
            self.add(tuple(cell.cell_contents for cell in function.__closure__ or ()))
            self._add_code(function.__code__, function)

    def _add_code(self, code: CodeType, function: FunctionType) -> None:
        self.facts += [code.co_code, code.co_names, code.co_varnames[: code.co_argcount]]
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                self._add_code(constant, function)
            else:
                self.add(None if constant is function.__doc__ else constant)
        self._add_named(code.co_names, function.__globals__)

    def _add_named(self, names: tuple[str, ...], space: dict[str, Any]) -> None:
        for name in names:
            if name in space:
                self.add(value := space[name])
                if isinstance(value, ModuleType) and value not in self._met:
                    self._met[value] = len(self._met)
                    self._add_named(names, vars(value))
                    del self._met[value]
