"""What installed packages offer through entry points: methods by name, and loaders of saved agents."""

import functools
import importlib.metadata
from collections.abc import Mapping
from typing import Any

METHODS_GROUP, LOADERS_GROUP = "star_env.methods", "star_env.loaders"


def is_ours(point: importlib.metadata.EntryPoint) -> bool:
    """Whether star-env's own distribution offers it."""
    return _is_star_env(point.dist)


@functools.cache
def _is_star_env(distribution: importlib.metadata.Distribution | None) -> bool:
    return distribution is not None and distribution.name.replace("_", "-") == "star-env"


@functools.cache
def offered(group: str) -> Mapping[str, importlib.metadata.EntryPoint]:
    """A group's entry points by name, none of them imported yet. No other package can take our names."""
    points: dict[str, importlib.metadata.EntryPoint] = {}
    for point in sorted(importlib.metadata.entry_points(group=group), key=lambda each: not is_ours(each)):
        first = points.setdefault(point.name, point)
        if first.value != point.value:  # The later one stays within reach, under its package's name.
            points[f"{package_of(point)}.{point.name}"] = point
    return points


def package_of(point: importlib.metadata.EntryPoint) -> str:
    """The top-level package that holds it."""
    return point.module.split(".")[0]


def own_packages() -> set[str]:
    """The top-level packages of star-env's distribution."""
    return {"star_env", *(package_of(point) for point in offered(METHODS_GROUP).values() if is_ours(point))}


def load(group: str, name: str) -> Any:
    """Import one entry point."""
    if name not in offered(group):
        raise ModuleNotFoundError(f"No installed package offers {name!r} in {group}. Install star-env again.")
    return offered(group)[name].load()
