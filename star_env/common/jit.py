"""The one decorator that compiles kernels, and what it needs to cache them safely."""

import functools
import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .linking import EntryCompiler, LateCompiler, LinkedCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
"""NUMBA_DISABLE_JIT=1 runs the kernels as plain Python, for debuggers and coverage."""


_IMPORT = re.compile(rb"^from (\.+|star_env\.)([\w.]*) import", re.MULTILINE)


@functools.cache
def _source_digest(file: Path) -> str:
    """Fingerprint a file and what its kernels compile in: the kernels and tuples of all that it imports."""
    sources, waiting = {}, [file]
    while waiting:
        path = waiting.pop()
        if path in sources or not path.is_file():
            continue
        sources[path] = path.read_bytes()
        for start, name in _IMPORT.findall(sources[path]):
            root = path.parents[len(start) - 1] if start.startswith(b".") else Path(__file__).parents[1]
            module = root.joinpath(*name.decode().split("."))
            waiting += [module.with_suffix(".py"), module / "__init__.py"]
    compiled_in = (
        text for text in sources.values() if re.search(rb"@kernel|@\w+_rule|@lower_|NamedTuple\)", text)
    )
    return hashlib.sha256(b"".join(sorted(compiled_in))).hexdigest()[:10]


def name_for_cache(function: Callable[..., Any]) -> None:
    """Numba checks a cached function against its own file only. A digest in its name covers the others."""
    function.__qualname__ += "_" + _source_digest(Path(inspect.getfile(function)))


def kernel(
    *, entry: bool = False, simd: bool = False, inline: bool = False, merged: bool = False
) -> Callable[[Function], Function]:
    """Compile a function with Numba, free of the GIL. Write it as `@kernel(...)`.

    A kernel creates no arrays. So it can skip reference counting, which would cost more than its arithmetic.

    entry: Python calls it, so it is cached on disk. The others are only linked into their callers.
        Those on every step's path take plain tuples: a named one costs a microsecond to dispatch.
    simd: its sums may be reordered, which vectorises long loops and slows short ones.
    inline: it is so short that passing its arrays would cost more than running it.
    merged: it is long and has one caller, and is compiled only as part of that. LLVM would otherwise
        optimise it again at each level of callers, which delays the first step.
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
            "forceinline": inline,
            "inline": "always" if merged else "never",
            "_nrt": False,
            "pipeline_class": EntryCompiler if entry else _linked_compiler(function),
        }
        if not entry:
            return cast(Function, numba.njit(**options)(function))
        name_for_cache(function)
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # Neither the install nor the user's cache folder is writable.
            return cast(Function, numba.njit(**options)(function))

    return compile_function


def _linked_compiler(function: Callable[..., Any]) -> type:
    """When a kernel is optimised decides how it rounds, and released rewards must keep their last bits."""
    return LinkedCompiler if function.__module__.startswith("star_env.") else LateCompiler


def is_cached(entry: Any) -> bool | None:
    """Whether an entry has been compiled, here or on disk. None if no other process could do that for us."""
    folder = None if INTERPRETED else entry.stats.cache_path
    if folder is None:
        return None
    return bool(entry.signatures) or any(Path(folder).glob(f"*.{entry.py_func.__qualname__}-*.nbi"))


def build_for(entry: Any, *arguments: Any) -> Callable[..., Any]:
    """An entry's build for arguments of these very types and layouts, which then skips Numba's dispatch.

    Nothing checks the types of later arguments.
    """
    return entry if INTERPRETED else entry.compile(tuple(map(numba.typeof, arguments)))


def _interpreted(function: Function) -> Function:
    """Under NUMBA_DISABLE_JIT: let integers wrap and floats overflow in silence, as they do when compiled."""

    @functools.wraps(function)
    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(Function, quietly)
