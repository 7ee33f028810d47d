"""A digest of a live object: the code that is loaded in this process, and all the data that it can reach.

A file on disk says little of what will run: a notebook may have redefined the function, or imported it
before an edit. So the user's own functions and classes are digested from their bytecode, with the globals
that they name. An installed library counts by name, version and file.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from star_env.common.plugins import own_packages

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_CLASS_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "_abc_impl", "__firstlineno__"}


class Identity(NamedTuple):
    """What an object is, as far as that can be told."""

    digest: str
    """Random if the object could not be identified, so that it matches nothing."""
    modules: frozenset[str]
    """The user's own modules that it draws on."""
    obstacle: str = ""
    """What could not be identified, if anything."""

    def with_(self, other: "Identity") -> "Identity":
        """The identity of both objects together."""
        return Identity(
            self.digest + other.digest, self.modules | other.modules, self.obstacle or other.obstacle
        )


def identify(value: Any) -> Identity:
    """Digest any object. Equal digests mean the same code and the same data."""
    walk = _Walk()
    try:
        walk.add(value)
    except Exception as error:  # Whatever an object's own pickling raises.
        return Identity(uuid.uuid4().hex, frozenset(walk.modules), str(error) or type(error).__name__)
    return Identity(walk.hash.hexdigest(), frozenset(walk.modules))


def is_users(name: str) -> bool:
    """Whether a module is the user's own, and so may be edited, rather than an installed library."""
    top = name.split(".")[0]
    if top in sys.stdlib_module_names or top in own_packages():
        return False
    module = sys.modules.get(top)
    spec = None if module or not top.isidentifier() else importlib.util.find_spec(top)
    places = [
        getattr(module, "__file__", None),
        getattr(spec, "origin", None),
        *getattr(module, "__path__", ()),
    ]
    place = Path(next((each for each in places if each), ""))
    installed = {"site-packages", "dist-packages"} & set(place.parts)
    return top == "__main__" or not (installed or place.is_relative_to(sysconfig.get_path("stdlib")))


def source_digest(name: str) -> bytes:
    """A digest of a module's file as it is on disk now."""
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
    return hashlib.sha256(file.read_bytes()).digest() if file.is_file() else b""


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


class _Walk:
    def __init__(self) -> None:
        self.hash, self.modules = hashlib.sha256(), set[str]()
        self._noted: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}
        """Each object's place in the walk. It is held, or another could take its id."""

    def add(self, *values: Any) -> None:
        for value in values:
            self.hash.update(b"(" + type(value).__name__.encode())
            if type(value) in _ATOMS:
                self.hash.update(value if isinstance(value, bytes) else repr(value).encode())
            elif type(value) is tuple:
                self.add(*value)
            elif id(value) in self._seen:
                self.add(self._seen[id(value)][0])
            else:
                self._seen[id(value)] = len(self._seen), value
                self.add(*self._parts(value))
            self.hash.update(b")")

    def _parts(self, value: Any) -> tuple[Any, ...]:
        torch = sys.modules.get("torch")
        if type(value) is list:
            return tuple(value)
        if type(value) in (dict, types.MappingProxyType):
            return tuple(value.items())
        if type(value) in (set, frozenset):
            return tuple(sorted(value, key=repr))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(np.ascontiguousarray(value).data).digest()
        if torch and isinstance(value, torch.Tensor):
            raw = value.detach().cpu().resolve_conj().contiguous().reshape(-1).view(torch.uint8)
            return str(value.dtype), tuple(value.shape), raw.numpy()
        return self._code_parts(value) or self._pickled_parts(value)

    def _code_parts(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, types.CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments
        if isinstance(value, types.FunctionType):
            return self._function_parts(value)
        if isinstance(value, types.ModuleType):
            own = vars(value).items() if self._note(value.__name__) else ()
            return value.__name__, *(item for item in own if not item[0].startswith("__"))
        if isinstance(value, type):
            if not self._note(value.__module__):
                return value.__module__, value.__qualname__
            members = (item for item in vars(value).items() if item[0] not in _CLASS_BOOKKEEPING)
            return value.__qualname__, value.__bases__, *members
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return (value.func,)
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return (value.py_func,)
        if isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info"):
            return (value.__wrapped__,)
        return ()

    def _function_parts(self, function: types.FunctionType) -> tuple[Any, ...]:
        module = function.__globals__.get("__name__") or "__main__"
        held = tuple(cell.cell_contents for cell in function.__closure__ or ())
        if not self._note(module):  # A library's decorator may still hold the user's function.
            return module, function.__code__, held
        steps = [step for code in _codes(function.__code__) for step in dis.get_instructions(code)]
        for step in steps:
            if step.opname == "IMPORT_NAME" and is_users(step.argval):
                raise ValueError(f"{function.__qualname__} imports {step.argval or 'a module'} as it runs")
        names = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        named = tuple((name, function.__globals__[name]) for name in names if name in function.__globals__)
        return function.__code__, function.__defaults__, function.__kwdefaults__, held, named, vars(function)

    def _pickled_parts(self, value: Any) -> tuple[Any, ...]:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            module = getattr(value, "__module__", None) or "builtins"
            return module, reduced, self._note(module)
        return type(value), *reduced[:3], *(tuple(items or ()) for items in reduced[3:5])

    def _note(self, module: str) -> bool:
        """Digest a module's version and file, once. Return whether it is the user's own."""
        if module not in self._noted:
            self._noted.add(module)
            version = getattr(sys.modules.get(module.split(".")[0]), "__version__", "")
            self.add(module, str(version), source_digest(module))
            if is_users(module):
                self.modules.add(module)
        return module in self.modules
