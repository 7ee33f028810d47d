"""Parts: the built-in ones, found by looking through their folder, and a user's own."""

import importlib
import inspect
import pkgutil
import sys
from collections.abc import Collection, Iterable
from typing import Any

from .imports import import_named


class PartError(ValueError):
    """A user's own surface, objective, channel model or state raised, or gave what it should not."""


def import_folder(package: str) -> list[Any]:
    """Import and return every module of a package, so that a new part is a new file and nothing else."""
    found = pkgutil.iter_modules(sys.modules[package].__path__)
    return [importlib.import_module(f"{package}.{each.name}") for each in found]


def models_in(package: str) -> dict[str, Any]:
    """The `MODEL` of each module of a package, by the module's name."""
    return {x.__name__.rpartition(".")[2]: x.MODEL for x in import_folder(package) if hasattr(x, "MODEL")}


def is_own_part(value: Any) -> bool:
    """Whether a keyword's value is the user's own part, and not a built-in one's name."""
    return value is not None and (not isinstance(value, str) or ":" in value)


def own_part(keyword: str, value: Any) -> Any:
    """The object that a "module:name" string names, or `value` itself.

    A class is called, with no arguments.
    """
    part = import_named(f"the {keyword}", value) if isinstance(value, str) else value
    try:
        return part() if inspect.isclass(part) and keyword != "channel_model" else part
    except Exception as error:
        raise PartError(
            f"The {keyword} {part_name(part)} cannot be made with no arguments: {error}"
        ) from error


def part_name(part: Any) -> str:
    """What messages and tables call a user's part."""
    part = getattr(part, "func", part)
    return str(getattr(part, "__name__", type(part).__name__))


def is_shipped(kind: type) -> bool:
    """Whether a class comes with star-env."""
    return kind.__module__.startswith("star_env.")


def name_apart(kind: Any, taken: Collection[str]) -> None:
    """Give a user's subclass a name of its own, so that no test of a name takes it for a built-in part."""
    name = vars(kind).get("name")
    if name is None or (isinstance(name, str) and name in taken):
        kind.name = free_name(kind.__name__, taken)


def free_name(name: str, taken: Collection[str]) -> str:
    """The name of a user's part, marked if a built-in part has it too."""
    return f"own {name}" if name in taken else name


def inherited_past(kind: type, changed: Iterable[str], others: Iterable[str]) -> dict[str, type]:
    """Which of `others` a class inherits from further up than its last word on any of `changed`, and whence.

    They were written for a parent, and need not hold for the class. Those that it lacks come from `object`.
    """

    def depth(name: str) -> int:
        return next((i for i, each in enumerate(kind.__mro__) if name in vars(each)), len(kind.__mro__) - 1)

    last = min(map(depth, changed))
    return {name: kind.__mro__[depth(name)] for name in others if depth(name) > last}


def reference_to(part: Any) -> str | None:
    """The "module:name" by which another process can import a part, if there is one."""
    if isinstance(part, str):
        return part
    module, name = getattr(part, "__module__", None), getattr(part, "__qualname__", "")
    found = getattr(sys.modules.get(module or ""), name, None) is part
    return f"{module}:{name}" if found and module != "__main__" else None
