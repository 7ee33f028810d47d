"""Shorter compilation of the kernels.

Numba makes machine code for every function, and again for each caller that it is linked into. For a chain of
kernels that is most of the work, and only the last copy ever runs. These classes lean on Numba's internals.
Where those are not as expected, kernels are compiled in Numba's plain way, which is slower but as right.
"""

import functools
import gc
import inspect
from typing import Any

import numba.core.codegen
import numba.core.compiler
import numba.core.cpu

JITCodeLibrary: Any = getattr(numba.core.codegen, "JITCodeLibrary", object)
Compiler: Any = getattr(numba.core.compiler, "Compiler", object)
Function: Any = numba.types.Function
_PLAIN_CALL_TYPE = Function.get_call_type
_call_types: dict[tuple, Any] = {}
_HOOKS = {
    "types.Function.get_call_type": 4,
    "compiler.Compiler.compile_extra": 2,
    "codegen.JITCodeLibrary.__init__": 3,
    "codegen.JITCodeLibrary._ensure_finalized": 1,
    "codegen.JITCodeLibrary._finalize_dynamic_globals": 1,
    "codegen.JITCodeLibrary._finalize_final_module": 1,
    "codegen.JITCodeLibrary._optimize_final_module": 1,
    "codegen.JITCodeLibrary._optimize_functions": 2,
    "codegen.JITCodeLibrary.add_ir_module": 2,
    "codegen.JITCodeLibrary.codegen.fget": 1,
    "codegen.JITCodeLibrary.get_pointer_to_function": 2,
    "codegen.JITCPUCodegen._module_pass_manager": 2,
    "codegen.JITCPUCodegen.set_env": 3,
}
"""What is overridden or called here, under `numba.core`, with its number of parameters."""
_FINAL_STEPS = {
    *("_finalize_dynamic_globals", "_verify_declare_only_symbols", "_finalize_specific", "_finalized"),
    *("_final_module", "_CPUCodeLibrary__library", "_codegen", "_add_module"),
}
"""The private names in Numba's `_finalize_final_module`. Ours replaces it, and would miss a new step."""
_NEEDLESS_PASSES = {
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass"),
    *("InlineOverloads", "NopythonRewrites"),
}
"""They are for what no kernel has: `with`, closures, literal arguments and expressions of whole arrays."""


LONG = 40
"""A kernel of more basic blocks gains little by inlining, and would be optimised again in each caller."""


def fits_numba() -> bool:
    """Whether Numba's internals are those that the classes here were written for."""
    try:
        hooks = {path: functools.reduce(getattr, path.split("."), numba.core) for path in _HOOKS}
        counts = {path: len(inspect.signature(hook).parameters) for path, hook in hooks.items()}  # type: ignore[arg-type]
        steps = numba.core.codegen.JITCodeLibrary._finalize_final_module.__code__.co_names
    except (AttributeError, TypeError, ValueError):
        return False
    return counts == _HOOKS and {name for name in steps if name.startswith("_")} == _FINAL_STEPS


FITS = fits_numba()
NO_COUNTING: Any = (
    {"_nrt": False} if hasattr(getattr(numba.core.cpu, "CPUTargetOptions", None), "_nrt") else {}
)
"""The option that leaves reference counting out, if Numba has it."""


def shortcuts(is_entry: bool) -> dict[str, Any]:
    """The options of `numba.njit` that rest on its internals, as far as they fit."""
    return NO_COUNTING | ({"pipeline_class": EntryCompiler if is_entry else LinkedCompiler} if FITS else {})


class _EntryLibrary(JITCodeLibrary):
    """Optimised once, with all that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else (made,)  # Numba 0.61 has no builder.
        passes.run(self._final_module, *builder)


class _LinkedLibrary(_EntryLibrary):
    """Neither optimised nor turned into machine code on its own."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if len(function.blocks) > LONG and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)


class _WithoutMachineCode:
    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        """Numba would write a Python object's address into the code. No kernel uses one."""


def _call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """Numba tries every overload of an operator at each use, a fifth of all its work. Once will do."""
    if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
        return _PLAIN_CALL_TYPE(function, context, arguments, keywords)
    if (key := (function, context, *arguments)) not in _call_types:
        _call_types[key] = _PLAIN_CALL_TYPE(function, context, arguments, keywords)
    return _call_types[key]


class EntryCompiler(Compiler):
    """Numba's own, less its needless passes."""

    library_class: type = _EntryLibrary

    def define_pipelines(self) -> list[Any]:
        pipeline = numba.core.compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        was_enabled, plain = gc.isenabled(), Function.get_call_type
        gc.disable()  # Beside torch's objects, the collections take seconds.
        Function.get_call_type = _call_type  # Numba's lock keeps other threads from compiling meanwhile.
        try:
            return super().compile_extra(func)
        finally:
            Function.get_call_type = plain
            if was_enabled:
                gc.enable()


class LinkedCompiler(EntryCompiler):
    """For a kernel that Python never calls."""

    library_class = _LinkedLibrary


LateCompiler = LinkedCompiler
"""Its other released name."""
