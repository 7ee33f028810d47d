"""A digest of a live object: the user's code as it is loaded in this process, and the data that it can reach.

A file on disk says little of what will run: a notebook may have redefined the function, or imported it
before an edit. So the user's functions and classes are digested from their bytecode, with the globals that
they name. Other code counts by name. The store adds whole packages' files to this, and any file whose name
the object holds, in `sources.py`.
"""

import copyreg
import dis
import functools
import hashlib
import pathlib
import sys
import types
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from star_env.envs.blueprint import Blueprint

from .sources import is_users, named_files_digest, packages_digest, source_digest

__all__ = ["Identity", "identify", "identify_parts", "is_users", "source_digest"]

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_CLASS_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__slotnames__", "_abc_impl", "__firstlineno__"),
    *("__annotate_func__", "__annotations_cache__", "__classdictcell__"),  # For Python 3.14's annotations.
}
_IMPORTERS = {"import_module", "__import__", "resolve_name"}


class Identity(NamedTuple):
    """What an object is, as far as that can be told."""

    digest: str
    """Random if the object could not be identified, so that it matches nothing."""
    modules: frozenset[str]
    """The user's own modules that it draws on."""
    obstacle: str = ""
    """What could not be identified, if anything."""
    libraries: frozenset[str] = frozenset()
    """All other modules that it draws on."""
    texts: frozenset[str] = frozenset()
    """Every string and path that it holds, since any may name a file that it reads."""

    def with_(self, other: "Identity") -> "Identity":
        """The identity of both objects together."""
        return Identity(
            self.digest + other.digest,
            self.modules | other.modules,
            self.obstacle or other.obstacle,
            self.libraries | other.libraries,
            self.texts | other.texts,
        )

    def with_files(self) -> str:
        """A digest that also covers its packages and the files that it names, as they are now."""
        files = packages_digest(self.modules | self.libraries) + named_files_digest(self.texts, self.modules)
        return hashlib.sha256(self.digest.encode() + files).hexdigest()


def identify(value: Any) -> Identity:
    """Digest any object. Equal digests mean the same code and the same data."""
    walk = _Walk()
    try:
        walk.add(value)
        digest, obstacle = walk.hash.hexdigest(), ""
    except Exception as error:  # Whatever an object's own pickling raises.
        digest, obstacle = uuid.uuid4().hex, str(error) or type(error).__name__
    users = frozenset(name for name, is_own in walk.modules.items() if is_own)
    return Identity(digest, users, obstacle, frozenset(walk.modules) - users, frozenset(walk.texts))


def identify_parts(blueprint: Blueprint | None) -> dict[str, Identity]:
    """What keywords alone do not tell: the surface, objective and access in use, and the channels' source.

    A built-in part counts by its class and constants, so its digest outlasts an upgrade of star-env.
    """
    if blueprint is None:
        return {}
    own = blueprint.own_parts
    parts = {
        "surface": own.get("surface", blueprint.reward.surface),
        "objective": own.get("objective", blueprint.reward.objective),
        "access": blueprint.reward.scheme,
        "channel_model": own.get("channel_model"),
        "channels": blueprint.recording_digest,
    }
    return {name: identify(part) for name, part in parts.items()}


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


class _Walk:
    def __init__(self) -> None:
        self.hash, self.modules, self.texts = hashlib.sha256(), dict[str, bool](), set[str]()
        self._seen: dict[int, tuple[int, Any]] = {}
        """Each object's place in the walk. It is held, or another could take its id."""

    def add(self, *values: Any) -> None:
        for value in values:
            self.hash.update(b"(" + type(value).__name__.encode())
            if isinstance(value, str | pathlib.PurePath):
                self.texts.add(str(value))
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
            if step.opname == "IMPORT_NAME" and self._note(step.argval):
                raise ValueError(f"{function.__qualname__} imports {step.argval or 'a module'} as it runs")
        if any(_IMPORTERS.intersection(code.co_names) for code in _codes(function.__code__)):
            raise ValueError(f"{function.__qualname__} imports a module by name as it runs")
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
        """Whether a module is the user's own."""
        if module not in self.modules:
            self.modules[module] = is_users(module)
        return self.modules[module]
