"""A clock that stands still while Numba compiles, or loads a kernel from its cache."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event


class _Stops(threading.local):
    depth, since, total = 0, 0.0, 0.0


_stops = _Stops()


class _Listener(event.Listener):
    def on_start(self, event: Any = None) -> None:
        if not _stops.depth:
            _stops.since = time.perf_counter()
        _stops.depth += 1

    def on_end(self, event: Any = None) -> None:
        if _stops.depth == 1:
            _stops.total += time.perf_counter() - _stops.since
        _stops.depth = max(_stops.depth - 1, 0)


event.register("numba:compiler_lock", _listener := _Listener())


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    """For work of our own in the middle of a method's decision."""
    _listener.on_start()
    try:
        yield
    finally:
        _listener.on_end()


def own_time() -> float:
    """Seconds, less those that this thread has spent in Numba's compiler or `stopped`."""
    return time.perf_counter() - _stops.total
