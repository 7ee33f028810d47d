"""Showing each warning once in a run, whichever point of a sweep or worker process it comes from."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple


class Said(NamedTuple):
    """A warning, as the arguments of `warnings.warn_explicit`. It can travel between processes."""

    message: str
    category: type[Warning]
    filename: str
    lineno: int


@contextlib.contextmanager
def warnings_once(show: bool = True) -> Iterator[dict[str, Said]]:
    """Drop repeats of a message within a block or a function, and yield what was said, by message.

    Unlike `warnings.catch_warnings`, it leaves the filters and other threads alone.

    Args:
        show: show the first of each. If not, it is for the caller to pass them on.
    """
    heard, outer = dict[str, Said](), warnings.showwarning
    thread: int | None = threading.get_ident()

    def hook(message: Any, category: type[Warning], filename: str, lineno: int, *rest: Any) -> None:
        if thread == threading.get_ident():
            is_repeat = str(message) in heard
            known = (
                each for each in category.__mro__ if each.__module__.startswith(("builtins", "star_env."))
            )
            heard[str(message)] = Said(str(message), next(known), filename, lineno)
            if is_repeat or not show:
                return
        outer(message, category, filename, lineno, *rest)

    warnings.showwarning = hook  # type: ignore[assignment]
    try:
        yield heard
    finally:
        thread = None  # If another thread's hook now calls this one, it only passes warnings on.
        if warnings.showwarning is hook:
            warnings.showwarning = outer
