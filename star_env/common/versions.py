"""Format versions of stored data, and the software versions recorded beside results."""

import importlib.metadata
import platform
import time
from typing import Any

IMPORTED_AT = time.time()
"""A source file newer than this may not be the code that is running."""
PACKAGES = (
    "star-env",
    "numpy",
    "numba",
    "scipy",
    "gymnasium",
    "cvxpy",
    "clarabel",
    "torch",
    "stable-baselines3",
)


def check_format_version(source: object, found: Any, newest: int) -> None:
    """Refuse stored data that is newer than its reader."""
    if not isinstance(found, int | float):
        raise ValueError(f"{source} has format_version {found!r}, which must be a number, such as {newest}.")
    if found not in range(1, newest + 1):
        raise ValueError(
            f"{source} has format_version {found!r}, and this star-env reads up to {newest}. Upgrade it."
        )


def software_versions() -> dict[str, str]:
    """Python's version, and that of each installed package that a result may depend on."""
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions
