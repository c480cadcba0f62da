"""Makes Numba compile and load quickly. Everything that leans on its internals is here.

Left alone, Numba optimises every function together with all that it calls, and turns it into
machine code, though only a kernel's is ever run. Here a rule stays as it was lowered, and each
kernel links and optimises its rules once.
"""

import gc
import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, codegen, compiler, event
from numba.core.runtime import rtsys

_FOLDERS = ("plant/", "planners/", "mpcrail/capacity/")  # that hold compiled code
# Passes for closures, array expressions and literal loops, none of which the rules have
_UNNEEDED = {
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}
_RARE_COLLECTIONS = 500_000  # objects; at the default, collecting garbage takes a tenth of the time


class _Without:
    """An object with one of its methods switched off."""

    def __init__(self, target: Any, method: str) -> None:
        self._target = target
        setattr(self, method, lambda *_: None)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)


class _RuleLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """One rule's code, with its callees noted but not linked in."""

    @property
    def codegen(self) -> Any:
        return _Without(self._codegen, "set_env")  # which writes into the machine code

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        """Link callers before callees: the linker drops what nothing has asked for yet."""
        callees_first: dict[Any, None] = {}

        def visit(caller: Any) -> None:
            for callee in caller._linking_libraries:
                if callee not in callees_first:
                    if isinstance(callee, _RuleLibrary):
                        visit(callee)
                    callees_first[callee] = None

        visit(self)
        self._linking_libraries = list(reversed(callees_first))
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Without the first of Numba's two rounds, which only serves to prune reference counts."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class RuleCompiler(compiler.Compiler):  # type: ignore[misc]
    library: type = _RuleLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [step for step in pipeline.passes if step[0].__name__ not in _UNNEEDED]
        return [pipeline]


class KernelCompiler(RuleCompiler):
    library = _KernelLibrary


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first importing all of Numba's compiler, which takes 0.4 s."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return super().load_overload(signature, _Without(context, "refresh"))


def disk_cache(function: Callable[..., Any]) -> Any:
    usual = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = ",".join(f"{__name__}.{name}" for name in _LOCATORS)
    try:
        return _QuickCache(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual


@cache
def _source_stamp() -> str:
    """Numba watches only a kernel's own file, but a kernel holds rules from many."""
    root = Path(__file__).parents[2]
    files = sorted(file for folder in _FOLDERS for file in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


_LOCATORS = ("UserProvidedCacheLocator", "InTreeCacheLocator", "UserWideCacheLocator")
for _name in _LOCATORS:
    globals()[_name] = type(
        _name, (getattr(caching, _name),), {"get_source_stamp": lambda _: _source_stamp()}
    )


class _Compiling(event.Listener):  # type: ignore[misc]
    """Says once that the wait is compilation, and collects less garbage while it lasts."""

    def __init__(self) -> None:
        self._said = False
        self._thresholds: list[tuple[int, int, int]] = []

    def on_start(self, compilation: Any) -> None:
        self._thresholds.append(gc.get_threshold())
        if compilation.data["dispatcher"].py_func.__module__.replace(".", "/").startswith(_FOLDERS):
            gc.set_threshold(_RARE_COLLECTIONS)
            if not self._said:
                self._said = True
                logging.getLogger("mpcrail").warning("compiling; later runs start from the cache")

    def on_end(self, compilation: Any) -> None:
        if self._thresholds:
            gc.set_threshold(*self._thresholds.pop())


event.register("numba:compile", _Compiling())
