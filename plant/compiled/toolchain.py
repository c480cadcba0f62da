"""Makes Numba compile and load quickly. Everything that leans on its internals is here.

Left alone, Numba optimises every function together with all that it calls, and turns it into
machine code, though only a kernel's is ever run. Here a rule stays as it was lowered, and each
kernel links and optimises its rules once.

Any release of Numba may change those internals. If their names or arguments have changed, importing
this fails and `plain` takes over. If a trial compilation fails, Numba's own compiler does.
"""

from collections.abc import Callable
from functools import cache, partial
from inspect import signature
from typing import Any

import numba
from numba.core import caching, codegen, compiler, cpu
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from plant.compiled import plain

# Passes for closures, array expressions, literals and exceptions, none of which the rules have
_UNNEEDED = {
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


for _owner, _method, _arguments in (
    (codegen.JITCodeLibrary, "_optimize_functions", "ll_module"),
    (codegen.JITCodeLibrary, "_optimize_final_module", ""),
    (codegen.JITCodeLibrary, "finalize", ""),
    (codegen.JITCodeLibrary, "get_pointer_to_function", "name"),
    (codegen.JITCPUCodegen, "set_env", "env_name env"),
    (compiler.Compiler, "define_pipelines", ""),
    (caching.FunctionCache, "load_overload", "sig target_context"),
):
    if list(signature(getattr(_owner, _method)).parameters)[1:] != _arguments.split():
        raise AttributeError(f"{_owner.__name__}.{_method} takes other arguments")
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
if not all(hasattr(cpu.CPUTargetOptions, option) for option in _OPTIONS):
    raise AttributeError("an option is gone")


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
        """One round, not Numba's two: there are no reference counts to prune."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":  # a rule, so its signature may be changed
                function.linkage = "internal"
        builder = self._codegen._pass_builder(opt=2, loop_vectorize=False)
        builder.getModulePassManager().run(self._final_module, builder)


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


@cache
def _passes_trial() -> bool:
    """Whether a kernel that calls a rule compiles, and gives the right answer."""
    try:
        double = register_jitable(pipeline_class=RuleCompiler, **_OPTIONS)(lambda x: 2.0 * x)
        trial = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS)(lambda x: double(x) + 1.0)
        if trial(3.0) != 7.0:
            raise ArithmeticError("a wrong answer")
    except Exception as error:
        plain.warn_of_change(error)
        return False
    return True


def _chosen(quick: type, *arguments: Any) -> Any:
    return (quick if _passes_trial() else compiler.Compiler)(*arguments)


RULE_OPTIONS: dict[str, Any] = _OPTIONS | {"pipeline_class": partial(_chosen, RuleCompiler)}


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first importing all of Numba's compiler, which takes 0.4 s."""

    def load_overload(self, types: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return super().load_overload(types, _Without(context, "refresh"))
        except Exception:
            return super().load_overload(types, context)


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"_nrt": False, "pipeline_class": partial(_chosen, KernelCompiler)}
    dispatcher = numba.njit(**options)(function)
    if not hasattr(dispatcher, "_cache"):
        return plain.cached_kernel(function, **options)
    numba.config.CACHE_LOCATOR_CLASSES = ",".join(f"{__name__}.{name}" for name in _LOCATORS)
    try:
        dispatcher._cache = _QuickCache(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = _USUAL_LOCATORS
    return dispatcher


_USUAL_LOCATORS = numba.config.CACHE_LOCATOR_CLASSES
_LOCATORS = ("UserProvidedCacheLocator", "InTreeCacheLocator", "UserWideCacheLocator")
for _name in _LOCATORS:
    globals()[_name] = type(
        _name,
        (getattr(caching, _name),),
        {"get_source_stamp": lambda self: plain.source_stamp(self._py_file)},
    )
