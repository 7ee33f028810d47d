"""Writing files so that a reader, or a kill, never meets half of one."""

import json
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .checks import check_path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = check_path("path", path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def check_folder(name: str, path: str | os.PathLike[str]) -> Path:
    """Return a folder that can be written to, or made. Nothing is left behind."""
    folder = check_path(name, path)
    nearest = next(each for each in (folder.absolute(), *folder.absolute().parents) if each.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        cause = f"{nearest} is a file" if nearest.is_file() else error.strerror
        raise OSError(f"{name} must be a folder that can be written to; got {path}: {cause}.") from error
    return folder


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8, with the line ends that `text` has, on any system."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode())


def plain(value: Any) -> Any:
    """JSON's fallback: NumPy values as lists and numbers, anything else as its text."""
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    """Write indented JSON."""
    write_text(path, json.dumps(content, indent=2, default=plain) + "\n")
