"""Shorter compilation of the kernels that only other kernels call.

Numba makes machine code for every function, and again for each caller that it is linked into. For a chain of
kernels that is most of the work, and only the last copy ever runs. These classes lean on Numba's internals.
Where those are not as expected, kernels are compiled in Numba's plain way, which is slower but as right.
"""

import functools
import gc
import inspect
from collections.abc import Callable
from typing import Any

import numba.core.codegen
import numba.core.compiler
import numba.core.cpu

JITCodeLibrary: Any = getattr(numba.core.codegen, "JITCodeLibrary", object)
Compiler: Any = getattr(numba.core.compiler, "Compiler", object)
_HOOKS = {
    "compiler.Compiler.compile_extra": 2,
    "codegen.JITCodeLibrary.__init__": 3,
    "codegen.JITCodeLibrary._ensure_finalized": 1,
    "codegen.JITCodeLibrary._finalize_dynamic_globals": 1,
    "codegen.JITCodeLibrary._finalize_final_module": 1,
    "codegen.JITCodeLibrary._optimize_final_module": 1,
    "codegen.JITCodeLibrary.codegen.fget": 1,
    "codegen.JITCodeLibrary.get_pointer_to_function": 2,
    "codegen.JITCPUCodegen.set_env": 3,
}
"""What is overridden or called here, under `numba.core`, with its number of parameters."""
_FINAL_STEPS = {
    *("_finalize_dynamic_globals", "_verify_declare_only_symbols", "_finalize_specific", "_finalized"),
    *("_final_module", "_CPUCodeLibrary__library", "_codegen", "_add_module"),
}
"""The private names in Numba's `_finalize_final_module`. Ours replaces it, and would miss a new step."""
_NO_RELEASED_BITS = ("star_env.model.beamforming.duality.",)
"""Packages of `star_env` whose rounding no release has fixed."""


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


def shortcuts(function: Callable[..., Any], is_entry: bool) -> dict[str, Any]:
    """The options of `numba.njit` that rest on its internals, as far as they fit."""
    compiler = EntryCompiler if is_entry else _linked_compiler(function)
    return NO_COUNTING | ({"pipeline_class": compiler} if FITS else {})


def _linked_compiler(function: Callable[..., Any]) -> type:
    """When a kernel is optimised decides how it rounds, and released rewards must keep their last bits.

    The others are optimised late, which compiles much sooner.
    """
    module = f"{function.__module__}."
    keeps_bits = module.startswith("star_env.") and not module.startswith(_NO_RELEASED_BITS)
    return LinkedCompiler if keeps_bits else LateCompiler


class EntryCompiler(Compiler):
    """Numba's own, with the garbage collector paused. Beside torch's objects, its passes take seconds."""

    def compile_extra(self, func: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()


class _LinkedLibrary(JITCodeLibrary):
    """Optimised, but never turned into machine code on its own."""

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


class _UnoptimisedLibrary(_LinkedLibrary):
    def _optimize_final_module(self) -> None:
        """The entry's own optimisation will cover it."""


class LinkedCompiler(Compiler):
    """For a kernel that Python never calls."""

    library_class: type = _LinkedLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class LateCompiler(LinkedCompiler):
    """The same, for one that is optimised only as part of an entry."""

    library_class = _UnoptimisedLibrary
