"""Progress bars. Where the output goes to a log, they write a line now and then."""

import contextlib
import sys
import time
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

SECONDS_BETWEEN_LINES = 60.0


def progress_bar(items: Iterable[Any] | None, name: str | None, **options: Any) -> tqdm:
    """A bar on stderr, with tqdm's options."""
    is_notebook = "ipykernel" in sys.modules or "marimo" in sys.modules
    if is_notebook or getattr(sys.stderr, "isatty", bool)():
        return tqdm(items, name, **options)
    return _Lines(items, name, leave=False, **options)


class _Lines(tqdm):
    """The first state, the last, and one a minute between them."""

    _due = 0.0

    def display(self, *_: Any, **__: Any) -> bool:
        if self.disable or time.monotonic() >= self._due:  # Closing disables a bar, and then displays it.
            self._due = time.monotonic() + SECONDS_BETWEEN_LINES
            with contextlib.suppress(OSError):  # The log may be on a full disk.
                print(self, file=self.fp, flush=True)
        return False
