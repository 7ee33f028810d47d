"""The files behind loaded code. The rule is blunt: a module counts with every Python file round it."""

import functools
import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path

from star_env.common.plugins import own_packages
from star_env.common.versions import PACKAGES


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
    return files_digest([Path(getattr(sys.modules.get(name), "__file__", None) or "")])


def files_digest(files: Iterable[Path]) -> bytes:
    """A digest of the files' contents, in order. What is no file, or cannot be read, counts as empty."""
    digest = hashlib.sha256()
    for path in files:
        try:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        except OSError:
            continue
    return digest.digest()


def packages_digest(modules: Iterable[str]) -> bytes:
    """A digest of these modules' whole packages. A user's module in no package counts with its neighbours.

    Python, star-env and the libraries that results are recorded with count elsewhere, by their versions.
    """
    versioned = {*sys.stdlib_module_names, *own_packages(), *(each.replace("-", "_") for each in PACKAGES)}
    tops = sorted({name.split(".")[0] for name in modules} - versioned)
    return b"".join(_package_digest(top) if is_users(top) else _installed_digest(top) for top in tops)


def named_files_digest(texts: Iterable[str], modules: Iterable[str]) -> bytes:
    """A digest of the files that these texts name, from the working directory or from beside a module."""
    files = (getattr(sys.modules.get(name), "__file__", None) for name in modules)
    folders = {"", *(os.path.dirname(each) for each in files if each)}
    names = [os.path.expanduser(text) if text.startswith("~/") else text for text in texts]
    paths = {os.path.join(folder, name) for name in names for folder in folders}
    return files_digest(map(Path, sorted({os.path.abspath(each) for each in paths if os.path.isfile(each)})))


def _package_digest(top: str) -> bytes:
    module = sys.modules.get(top)
    files = [file for folder in getattr(module, "__path__", ()) for file in Path(folder).rglob("*.py")]
    if not files and (own := getattr(module, "__file__", None)):
        files = [Path(own), *(Path(own).parent.glob("*.py") if is_users(top) else ())]
    return f"{top} {getattr(module, '__version__', '')}".encode() + files_digest(sorted(files))


_installed_digest = functools.cache(_package_digest)
