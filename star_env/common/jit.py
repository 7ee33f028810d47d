"""The one decorator that compiles kernels, and what it needs to cache them safely."""

import functools
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import CPUDispatcher

from . import arrays, linking, structs
from .ahead import wait_for
from .caching import enable_cache
from .digests import code_digest, file_digest
from .waiting import announce_compiling, holding_interrupts, release_interrupt

Function = TypeVar("Function", bound=Callable[..., Any])
INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
"""NUMBA_DISABLE_JIT=1 runs the kernels as plain Python, for debuggers and coverage."""
_naming = threading.Lock()


def kernel(
    *, entry: bool = False, simd: bool = False, inline: bool = False, merged: bool = False
) -> Callable[[Function], Function]:
    """Compile a function with Numba, free of the GIL. Write it as `@kernel(...)`.

    A kernel creates no arrays. So it can skip reference counting, which would cost more than its arithmetic.

    entry: Python calls it, so it is cached on disk. The others are only linked into their callers; if
        Python calls one, as a test may, it runs as plain Python.
        A named tuple costs a microsecond to dispatch, so give it a plain one, or a struct: see `structs.py`.
    simd: its sums may be reordered, which vectorises long loops and slows short ones.
    inline: it is so short that passing its arrays would cost more than running it.
    merged: a released name for `inline`.
    """

    def compile_function(function: Function) -> Function:
        if INTERPRETED:
            return _interpreted(function) if entry else function
        options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": {"contract", "reassoc", "nsz"} if simd else {"contract"},
            "no_cfunc_wrapper": True,
            "no_cpython_wrapper": not entry,
            "forceinline": inline or merged,
            **linking.shortcuts(entry),
        }
        dispatcher = numba.njit(**options)(function)
        dispatcher.__class__ = _Entry if entry else _Linked
        return cast(Function, dispatcher)

    return compile_function


def name_for_cache(function: Callable[..., Any], *options: Any) -> None:
    """Put a digest of all that it compiles in into a function's name, by which Numba's cache knows it."""
    compiler = *(file_digest(each.__file__) for each in (arrays, linking, structs)), linking.FITS
    function.__qualname__ += "_" + code_digest(function, compiler, options)


def shipped_name(value: Any, function: Callable[..., Any]) -> str | None:
    """The "module:name" of one of star-env's own kernels or rules. Any process can import that."""
    module, name = function.__module__, function.__name__
    is_ours = module.partition(".")[0] in ("star_env", "star_baselines", "star_agents")
    return f"{module}:{name}" if is_ours and getattr(sys.modules.get(module), name, None) is value else None


class _Linked(CPUDispatcher):
    """A kernel with no machine code of its own, so none that Python could jump to."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return _interpreted(self.py_func)(*arguments, **keywords)

    def compile(self, sig: Any) -> Any:
        release_interrupt()
        return super().compile(sig)


class _Entry(CPUDispatcher):
    """A kernel that Python calls. It is named on first use, when all that it refers to has been defined."""

    _is_named = False

    def cache_folder(self) -> str | None:
        """Where its builds are kept. None if neither the install nor the user's cache folder is writable."""
        with _naming:
            if not self._is_named:
                name_for_cache(self.py_func, *sorted(self.targetoptions.items()))
                enable_cache(self, self.py_func)
                self._is_named = True
        return self.stats.cache_path

    def is_cached(self) -> bool | None:
        """See the function of this name."""
        if (folder := self.cache_folder()) is None:
            return None
        return bool(self.signatures) or any(Path(folder).glob(f"*.{self.py_func.__qualname__}-*.nbi"))

    def compile(self, sig: Any) -> Any:
        wait_for(self)
        with holding_interrupts():
            self.cache_folder()
            return super().compile(sig)


class _CacheMisses(event.Listener):
    def on_start(self, event: Any) -> None:
        if isinstance(dispatcher := event.data["dispatcher"], _Entry):
            announce_compiling(dispatcher.py_func.__module__, is_kept=dispatcher.cache_folder() is not None)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CacheMisses())


def is_cached(entry: Any) -> bool | None:
    """Whether an entry has been compiled, here or on disk. None if no other process could do that for us."""
    return None if INTERPRETED else entry.is_cached()


def build_for(entry: Any, *arguments: Any) -> Callable[..., Any]:
    """An entry's build for arguments of these very types and layouts, which then skips Numba's dispatch.

    Nothing checks the types of later arguments.
    """
    return entry if INTERPRETED else entry.compile(tuple(map(numba.typeof, arguments)))


def _interpreted(function: Function) -> Function:
    """As plain Python: let integers wrap and floats overflow in silence, as they do when compiled."""

    @functools.wraps(function)
    def quietly(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, quietly)
