"""Digests of all that a kernel compiles in, since Numba checks a cached function against its own file only.

They are taken from the live function: its bytecode, and the values of the globals that it names, on through
the kernels that it calls. So an edit compiles again just those kernels that it can change.
"""

import enum
import functools
import hashlib
import sys
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

_LIBRARIES = {*sys.stdlib_module_names, "numba", "numpy"}
"""What Numba compiles for their functions goes with its own version, which its cache checks."""
_CONSTANTS = (type(None), int, float, complex, str, bytes, slice, range, enum.Enum, np.generic, np.dtype)


def code_digest(function: Any, *others: Any) -> str:
    """Fingerprint a function as Numba would compile it, with any other values that decide the result."""
    walk = _Walk()
    walk.add_function(function)
    walk.add(others)
    return walk.hash.hexdigest()[:10]


@functools.cache
def file_digest(file: str) -> bytes:
    """Fingerprint a source file, if there is one."""
    return hashlib.sha256(Path(file).read_bytes()).digest() if Path(file).is_file() else b""


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields")


class _Walk:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._seen: dict[int, int] = {}

    def add(self, value: Any, names: Iterable[str] = ()) -> None:
        """`names` are those that the code in hand uses, which may be attributes of a module."""
        self.hash.update(type(value).__name__.encode())
        if isinstance(value, _CONSTANTS):
            self.hash.update(repr(value).encode())
        elif isinstance(value, tuple | set | frozenset):
            for each in value if isinstance(value, tuple) else sorted(value, key=repr):
                self.add(each)
            self.hash.update(repr(getattr(value, "_fields", len(value))).encode())
        elif isinstance(value, np.ndarray):
            self.add((value.dtype, value.shape, value.tobytes()))
        elif isinstance(value, types.CodeType):
            self.add((value.co_code, value.co_names, value.co_varnames, value.co_consts))
        elif isinstance(value, types.ModuleType):
            self.add(value.__name__)
            for name in () if _is_library(value.__name__) else names:
                self.add(vars(value).get(name), [each for each in names if each != name])
        elif _is_named_tuple(value):
            self.add((value.__name__, value._fields, tuple(value._field_defaults.items())))
        elif isinstance(getattr(value, "py_func", None), types.FunctionType):
            if self._is_new(value):
                self.add(tuple(sorted(value.targetoptions.items())))
                self.add_function(value.py_func)
        else:  # A function or a type that Numba was taught, which its whole file may help to define.
            module = getattr(value, "__module__", None)
            self.add((module, getattr(value, "__name__", None), getattr(value, "name", None)))
            if callable(value) and not _is_library(module):
                self.add(file_digest(getattr(sys.modules.get(module or ""), "__file__", None) or ""))

    def add_function(self, function: types.FunctionType) -> None:
        codes, known = [function.__code__], function.__globals__
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, types.CodeType)]
        names = [name for code in codes for name in code.co_names]
        self.add((function.__code__, function.__defaults__, tuple((function.__kwdefaults__ or {}).items())))
        for cell in function.__closure__ or ():
            self.add(cell.cell_contents, names)
        for name in names:
            if name in known:
                self.add(known[name], names)
        if self._is_new(known):  # An argument may be a named tuple that the code itself never names.
            self.add(tuple(filter(_is_named_tuple, list(known.values()))))

    def _is_new(self, value: Any) -> bool:
        is_new = id(value) not in self._seen
        self.add(self._seen.setdefault(id(value), len(self._seen)))
        return is_new
