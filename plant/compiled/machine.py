"""Turns LLVM's code into machine code, and loads that into the process, through llvmlite.

Neither needs Numba, a C compiler or a linker.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

# Nearly every x86 processor since 2015 has these. Code for them runs on all the machines of a
# cluster, with the same rounding. Any other processor gets its architecture's basic instructions.
MODERN_X86 = "x86-64-v3"
MODERN_X86_FEATURES = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")


class Target(NamedTuple):
    """A target is a kind of machine that shares its machine code."""

    triple: str
    processor: str

    @property
    def name(self) -> str:
        """Leave out the system's version, which macOS puts in its triple."""
        return f"{self.triple.rstrip('0123456789.')}-{self.processor}"


class Code(NamedTuple):
    """This is a kernel's object file."""

    symbol: str  # its entry
    needs: Sequence[str]  # the functions that it takes from the process, such as libc's `exp`
    content: bytes


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def target() -> Target:
    triple = _llvm().get_process_triple()
    modern = triple.startswith("x86_64")
    modern = modern and all(map(_llvm().get_host_cpu_features().get, MODERN_X86_FEATURES))
    return Target(triple, MODERN_X86 if modern else "generic")


def _machine() -> Any:
    triple, processor = target()
    return (
        _llvm()
        .Target.from_triple(triple)
        .create_target_machine(
            cpu=processor,
            opt=3,
            reloc="static" if triple.startswith("x86") else "default",
            codemodel="jitdefault",
            jit=True,
        )
    )


def assemble(modules: Sequence[str], symbol: str) -> Code:
    """Link and optimise modules, callers before callees, and keep only what `symbol` reaches."""
    llvm, machine = _llvm(), _machine()
    whole = llvm.parse_assembly("")
    whole.triple, whole.data_layout = target().triple, str(machine.target_data)
    for text in modules:
        part = llvm.parse_assembly(text)
        part.triple, part.data_layout = whole.triple, whole.data_layout
        for defined in _definitions(part):
            if defined.name != symbol and defined.linkage.name == "external":
                defined.linkage = "linkonce_odr"  # several modules may bring the same helper
        whole.link_in(part)
    for defined in _definitions(whole):
        if defined.name != symbol:
            defined.linkage = "internal"  # so the optimiser may change a rule's signature
    whole.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False  # the loops are too short
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(whole, passes)
    needs = [
        each.name for each in (*whole.functions, *whole.global_variables) if each.is_declaration
    ]
    return Code(symbol, [n for n in needs if not n.startswith("llvm.")], machine.emit_object(whole))


def _definitions(module: Any) -> list[Any]:
    every = (*module.functions, *module.global_variables)
    return [each for each in every if not (each.is_declaration or each.name.startswith("llvm."))]


@cache
def _engine() -> Any:
    return _llvm().create_mcjit_compiler(_llvm().parse_assembly(""), _machine())


def lacks(code: Code) -> list[str]:
    """List what the code needs and this process has not. LLVM would end the process over it."""
    _engine()  # which lets LLVM see the functions of the process
    return [name for name in code.needs if not _llvm().address_of_symbol(name)]


def install(code: Code) -> int:
    """Put the code into this process for good, and give the address of its entry."""
    engine = _engine()
    if not engine.get_function_address(code.symbol):
        engine.add_object_file(_llvm().ObjectFileRef.from_data(code.content))
        engine.finalize_object()
    return int(engine.get_function_address(code.symbol))
