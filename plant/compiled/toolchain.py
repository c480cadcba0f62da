"""Has Numba translate a kernel and its rules into LLVM's code. Its internals are used only here.

Left alone, Numba optimises each rule together with all that it calls, and turns it into machine
code that is never run. The quick way stops it once a rule is translated, so that `machine` can link
and optimise a whole kernel once.

Any release of Numba may change those internals. If the quick way fails on a trial function, the
plain way takes over. That uses only Numba's documented interface, and takes longer.
"""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba.extending import register_jitable

from plant.compiled.extension import FRAME, framed
from plant.compiled.registry import RULES, Function

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"arcp", "contract"}}
RARE_COLLECTIONS = 500_000  # objects: at the default, collecting garbage takes a tenth of the time
# These passes are for closures, array expressions, literals and exceptions, which no rule has.
UNNEEDED_PASSES = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineOverloads",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}
# Numba's calling convention passes places for the result and for an exception, and gives a status.
# That is 0 or -2 where nothing was raised.
ENTRY = """
declare i32 @"{function}"(ptr, ptr, ptr)
define i32 @"{symbol}"(ptr %frame) {{
  %result = alloca ptr
  %exception = alloca ptr
  %status = call i32 @"{function}"(ptr %result, ptr %exception, ptr %frame)
  %none = icmp eq i32 %status, -2
  %failed = select i1 %none, i32 0, i32 %status
  ret i32 %failed
}}
"""
_REGISTERED: set[Function] = set()


class _Plain:
    """This way lets Numba link and optimise each function, and then asks for the whole."""

    options: dict[str, Any] = {}

    def modules(self, compiled: Any) -> list[str]:
        return [compiled.inspect_llvm(compiled.signatures[0])]


class _Quick:
    """This way gives Numba, for each function, a library that only keeps the code."""

    def __init__(self) -> None:
        from numba.core import codegen, compiler

        class Unlinked(_Unlinked, codegen.CodeLibrary):  # type: ignore[misc]
            pass

        class Compiler(compiler.Compiler):  # type: ignore[misc]
            def define_pipelines(self) -> Any:
                self.state.library = Unlinked(self.state.targetctx.codegen(), "rule")
                (pipeline,) = super().define_pipelines()
                steps = pipeline.passes
                steps[:] = [step for step in steps if step[0].__name__ not in UNNEEDED_PASSES]
                return [pipeline]

        self.options = {"pipeline_class": Compiler, "_nrt": False}
        self.options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}

    def modules(self, compiled: Any) -> list[str]:
        """List callers before callees, since the linker drops what nothing has asked for yet."""
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in callees_first:
                for callee in getattr(library, "callees", ()):  # Numba's own have theirs linked in
                    visit(callee)
                callees_first[library] = None

        visit(_result(compiled).library)
        return [
            text
            for library in reversed(callees_first)
            for text in getattr(library, "texts", None) or [library.get_llvm_str()]
        ]


class _Unlinked:
    """This is one function's code, with its callees noted but not linked in."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.texts: list[str] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    @property
    def codegen(self) -> Any:
        return self

    def _ignore(self, *_: Any) -> int:
        """Numba asks for machine code, and sets an environment in it. There is none."""
        return 0

    finalize = set_env = get_pointer_to_function = _ignore
    get_function = get_llvm_str = get_asm_str = _ignore


def _result(compiled: Any) -> Any:
    return compiled.overloads[compiled.signatures[0]]


def _translated(way: _Plain | _Quick, entry: Function, symbol: str) -> list[str]:
    compiled = numba.njit(numba.none(FRAME), **OPTIONS, **way.options)(entry)
    name = _result(compiled).fndesc.mangled_name
    return [ENTRY.format(function=name, symbol=symbol), *way.modules(compiled)]


def _register(way: _Plain | _Quick, function: Function, inlined: bool) -> None:
    register_jitable(forceinline=inlined, **OPTIONS, **way.options)(function)


@cache
def _way() -> _Plain | _Quick:
    """Choose the quick way if it gives a function and the rule that it calls."""

    def double(value: int) -> int:
        return 2 * value

    def trial(frame: Any) -> None:
        frame[0] = double(frame[1])

    try:
        quick = _Quick()
        _register(quick, double, False)
        if "".join(_translated(quick, trial, "trial")).count("\ndefine ") < 3:
            raise LookupError("a function's code is missing")
    except Exception as error:
        message = "Numba %s is not as expected (%.200r), so compiling takes longer"
        logging.getLogger("mpcrail").warning(message, numba.__version__, error)
        return _Plain()
    return quick


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(RARE_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def translate(function: Function, symbol: str) -> list[str]:
    """Give the modules of LLVM's code for a kernel. The first has its entry, named `symbol`."""
    with _collecting_rarely():
        for each, inlined in RULES.items():
            if each not in _REGISTERED:
                _register(_way(), each, inlined)
                _REGISTERED.add(each)
        return _translated(_way(), framed(function), symbol)
