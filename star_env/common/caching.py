"""Numba's cache on the disk, made so that a full disk or a damaged file costs only a compilation."""

import contextlib
import functools
import pickle
import warnings
import zlib
from collections.abc import Callable
from typing import Any

from numba.core import caching, serialize


def enable_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Keep the builds of a dispatcher, or of a C callback, for later runs."""
    with contextlib.suppress(RuntimeError):  # No folder is writable, or the function has no file.
        compiled._cache = _Cache(function)


class _CheckedFiles(caching.IndexDataCacheFile):
    """A build is stored with a checksum and its key. Damaged machine code, or another build's, would run."""

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((key, data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        if checksum != zlib.crc32(content):
            return None
        stored_key, data = pickle.loads(content)
        return data if stored_key == key else None


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Whatever a damaged pickle raises. Its index must go, or no save would succeed.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # The disk's, or that of a damaged index that could not be replaced.
            _warn_once(getattr(error, "strerror", None) or type(error).__name__)


@functools.cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"star-env cannot keep its compiled kernels ({cause}), so the next run compiles them again. Free "
        "some space, or set NUMBA_CACHE_DIR to a folder on another disk.",
        stacklevel=2,
    )
