"""Released import paths, and where each now leads. Programs, pickled SB3 models and Minari specs use them."""

import importlib
import importlib.abc
import importlib.machinery
import pkgutil
import sys
import types
from collections.abc import Callable
from typing import Any

from . import environment, evaluation, methods, model

ALIASES = model.MOVED | environment.MOVED | methods.MOVED | evaluation.MOVED
"""A "module" is its new place, or "" for a folder that is gone. A "module:name" went elsewhere."""


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that has kept its path, but not all its names or submodules."""

    def find(name: str) -> Any:
        if f"{module}:{name}" in ALIASES:
            return pkgutil.resolve_name(ALIASES[f"{module}:{name}"])
        if f"{module}.{name}" in ALIASES:
            return importlib.import_module(f"{module}.{name}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> Any:
        if fullname not in ALIASES:
            return None
        return importlib.machinery.ModuleSpec(fullname, self, is_package=not ALIASES[fullname])

    def exec_module(self, module: types.ModuleType) -> None:
        """Put the new module in the old one's place, with the names that it had."""
        old = module.__name__
        if not ALIASES[old]:
            vars(module)["__getattr__"] = moved_names(old)
            return
        sys.modules[old] = new = importlib.import_module(ALIASES[old])
        for alias, target in ALIASES.items():
            if alias.startswith(f"{old}:"):
                setattr(new, alias.partition(":")[2], pkgutil.resolve_name(target))


sys.meta_path.append(_Finder())
