"""What a user meets while kernels compile: a notice, and a Ctrl-C that is not lost."""

import contextlib
import multiprocessing
import multiprocessing.util
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

ANNOUNCED = "STAR_ENV_COMPILE_NOTICE_SHOWN"
"""This variable lists the notices that are out, so that no child process repeats one. 1 stands for all."""
_WHAT = {
    "star_env.solvers.general": "the beamformer solve for any objective and access scheme",
    "star_env.solvers.duality": "the beamformer search for strong signals",
    "star_baselines": "the optimiser joint",
    "star_agents": "the structured actor",
}
"""By the start of a kernel's module. Any other is the environment's."""
_held: list[Callable[[], object]] = []


def announce_compiling(module: str, is_kept: bool) -> None:
    """Say on stderr why nothing seems to happen: once for each part, however many workers compile."""
    part = next((each for each in _WHAT if module.startswith(each)), "environment")
    if {part, "1"} & {*(said := os.environ.get(ANNOUNCED, "").split())}:
        return
    os.environ[ANNOUNCED] = " ".join([*said, part])
    if sys.stderr is not None and _is_first_of_its_family(part):
        later = (
            "Later runs load it from a cache."
            if is_kept
            else "Set NUMBA_CACHE_DIR to a writable folder, or every run will."
        )
        notice = (
            f"star-env is compiling {_WHAT.get(part, 'the environment')}, for up to half a minute. {later}"
        )
        with contextlib.suppress(OSError):  # It may go to a log on a full disk.
            print(notice, file=sys.stderr, flush=True)


def _is_first_of_its_family(part: str) -> bool:
    """Workers that start together share no variable, so the first leaves a mark for as long as it lives."""
    parent = multiprocessing.parent_process()
    try:
        mark = Path(
            tempfile.gettempdir(), f"star-env-compiling-{part}-{parent.pid if parent else os.getpid()}"
        )
        if parent is None:
            return not mark.exists()
        mark.touch(exist_ok=False)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    multiprocessing.util.Finalize(None, mark.unlink, kwargs={"missing_ok": True}, exitpriority=0)
    return True


@contextlib.contextmanager
def holding_interrupts() -> Iterator[None]:
    """Put a Ctrl-C off until the block ends, or calls `release_interrupt`.

    LLVM calls Python back through ctypes, which would print the KeyboardInterrupt, drop it, and carry on
    with machine code that is half loaded.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: _held.append(lambda: handler(*arguments)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        release_interrupt()


def release_interrupt() -> None:
    """Let a Ctrl-C that was put off take its course, here."""
    while _held and threading.current_thread() is threading.main_thread():
        handle = _held.pop()
        _held.clear()
        handle()
