"""Lists the rules and the kernels of the modules that have been imported."""

from collections.abc import Callable
from typing import Any

Function = Callable[..., Any]

RULES: dict[Function, bool] = {}
"""Each function that may be compiled is here, with whether it is always inlined."""
KERNELS: dict[str, Function] = {}
"""The functions of the kernels are here by name, in the order of their import."""


def name_of(function: Function) -> str:
    return f"{function.__module__}:{function.__qualname__}"
