"""Finding what a "module:name" string names."""

import importlib
import os
import pkgutil
import sys
from typing import Any


def look_in(folder: str) -> None:
    """Let imports find modules in `folder`. An installed command, unlike a script, does not look there."""
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()


def import_named(what: str, reference: str, folder: str | None = None) -> Any:
    """Import "module:name", from the working directory too. `what` names it in the error."""
    look_in(folder or os.getcwd())
    try:
        return pkgutil.resolve_name(reference)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise ValueError(f"Cannot import {what} {reference!r}: {error}.") from error
