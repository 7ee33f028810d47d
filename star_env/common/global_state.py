"""Changing for a while what all threads of a process share: its settings, and its random generators."""

import contextlib
import random
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

drawing = threading.RLock()
"""Whoever holds it has the global generators left alone by `seeded` in other threads."""


class Override(contextlib.ContextDecorator):
    """A change of settings that lasts until the last of the threads that entered has left.

    Args:
        change: makes it at each entry, and puts on the stack that it is given whatever undoes it.
    """

    def __init__(self, change: Callable[[contextlib.ExitStack], None]) -> None:
        self._change, self._undo, self._lock, self._users = (
            change,
            contextlib.ExitStack(),
            threading.Lock(),
            0,
        )

    def __enter__(self) -> None:
        with self._lock:
            self._change(self._undo)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and torch's global generators, for code that takes none. They are put back."""
    with drawing:
        generators = _generators()
        states = [get() for get, _, _ in generators]
        for _, _, start in generators:
            start(seed)
    try:
        yield
    finally:
        with drawing:
            for (_, put, _), state in zip(generators, states, strict=True):
                put(state)


def _generators() -> list[tuple[Any, Any, Any]]:
    """How to read, write and seed each. A GPU that has not been started stays so, and takes its seed then."""
    found: list[tuple[Any, Any, Any]] = [
        (random.getstate, random.setstate, random.seed),
        (np.random.get_state, np.random.set_state, np.random.seed),
    ]
    if torch := sys.modules.get("torch"):
        found.append((torch.get_rng_state, torch.set_rng_state, torch.manual_seed))
        if torch.cuda.is_initialized():
            found.append((torch.cuda.get_rng_state_all, torch.cuda.set_rng_state_all, lambda seed: None))
    return found
