"""Writing files so that a reader, or a kill, never meets half of one."""

import errno
import json
import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .checks import check_path

PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 1.6)
"""Between tries. Windows refuses to replace a file while a reader or a virus scanner has it open."""


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = check_path("path", path)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with _patiently(lambda: scratch.open("rb+"), target) as file:
            os.fsync(file.fileno())
        _patiently(lambda: scratch.replace(target), target)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno,
            f"{target} cannot be written ({os.strerror(error.errno)}), and is as it was. Free some space, "
            "and go on from there.",
        ) from error
    finally:
        with suppress(OSError):  # It would hide the error that matters.
            scratch.unlink(missing_ok=True)


def _patiently(attempt: Callable[[], Any], target: Path) -> Any:
    for pause in PAUSES_S:
        with suppress(PermissionError):
            return attempt()
        time.sleep(pause)
    try:
        return attempt()
    except PermissionError as error:
        raise PermissionError(
            f"{target} cannot be replaced ({error.strerror or error}), and is as it was. If another program "
            "has it open, close it there."
        ) from error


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
