"""Compiling a long kernel on an idle core, while this process compiles the others."""

import atexit
import contextlib
import multiprocessing
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

_PROGRAM = "import gc, os, pickle, sys; gc.disable(); pickle.load(sys.stdin.buffer)(); os._exit(0)"
"""The process is short, so it neither collects garbage nor tidies up."""
_IS_HELPER = "STAR_ENV_COMPILES_AHEAD"
_started: dict[Any, "subprocess.Popen[bytes] | None"] = {}


def compile_ahead(entry: Any, use: Callable[[], object]) -> None:
    """Have another process put an entry into Numba's cache, by running `use`, which must pickle.

    Nothing starts if it is there already, on one core, or in a worker, whose siblings fill the cores. If
    the other process fails, this one compiles the entry when it needs it.
    """
    if entry in _started or os.environ.get(_IS_HELPER):
        return
    _started[entry] = None
    if (
        hasattr(entry, "is_cached")
        and entry.is_cached() is False
        and multiprocessing.parent_process() is None
    ):
        import joblib  # It is slow to load, and knows of containers' limits.

        with contextlib.suppress(OSError):
            _started[entry] = _start(use) if joblib.cpu_count() > 1 else None


def wait_for(entry: Any) -> None:
    """Until any process that compiles it has ended."""
    if (process := _started.get(entry)) is not None:
        process.wait()


def _start(use: Callable[[], object]) -> "subprocess.Popen[bytes]":
    path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), _IS_HELPER: "1"}
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM], env=os.environ | path, stdin=subprocess.PIPE, **quiet
    )
    atexit.register(process.wait)
    atexit.register(process.kill)
    assert process.stdin is not None
    with process.stdin as pipe:
        pickle.dump(use, pipe)
    return process
