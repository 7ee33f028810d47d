"""The entry points of star-train and star-evaluate. Each imports its program only when it is run."""

import atexit
import gc
import pkgutil
import sys
from collections.abc import Sequence

from .flags import run_command

_AGAIN = "The same command goes on from here."


def collect_garbage_seldom() -> None:
    """Torch and Numba make a million objects that live for good. Walking over them takes seconds of a run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _launch(program: str, entry_point: str, arguments: Sequence[str] | None, after_interrupt: str) -> None:
    if arguments is None:  # The process is ours.
        collect_garbage_seldom()
    given = list(sys.argv[1:] if arguments is None else arguments)
    run_command(program, lambda: pkgutil.resolve_name(entry_point)(given), after_interrupt)


def train(arguments: Sequence[str] | None = None) -> None:
    is_suite = list(sys.argv[1:] if arguments is None else arguments)[:1] == ["suite"]
    advice = _AGAIN if is_suite else "Go on with --resume RUN_FOLDER."
    _launch("star-train", "star_agents.training.cli:main", arguments, advice)


def evaluate(arguments: Sequence[str] | None = None) -> None:
    _launch("star-evaluate", "star_env.commands.evaluate:main", arguments, _AGAIN)
