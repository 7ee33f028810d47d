"""Shorter compilation of the kernels that only other kernels call.

Numba makes machine code for every function, and again for each caller that it is linked into. For a chain of
kernels that is most of the work, and only the last copy ever runs. These classes lean on Numba's internals:
if a hook that they override goes away, compilation is slow again but still right.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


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
