"""The entry points of star-train and star-evaluate. Each imports its program only when it is run."""

import atexit
import gc
import sys
from collections.abc import Callable, Sequence

from star_env.common import plugins

from .flags import run_command

_AGAIN = "The same command goes on from here."


def collect_garbage_seldom() -> None:
    """Torch and Numba make a million objects that live for good. Walking over them takes seconds of a run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _launch(
    program: str, main: Callable[[list[str]], None], arguments: Sequence[str] | None, after_interrupt: str
) -> None:
    if arguments is None:  # The process is ours.
        collect_garbage_seldom()
    run_command(
        program, lambda: main(list(sys.argv[1:] if arguments is None else arguments)), after_interrupt
    )


def train(arguments: Sequence[str] | None = None) -> None:
    def main(given: list[str]) -> None:
        plugins.load(plugins.LOADERS_GROUP, "agent").command(given)

    repeats = list(sys.argv[1:] if arguments is None else arguments)[:1] in (["suite"], ["study"])
    _launch("star-train", main, arguments, _AGAIN if repeats else "Go on with --resume RUN_FOLDER.")


def evaluate(arguments: Sequence[str] | None = None) -> None:
    def main(given: list[str]) -> None:
        from . import evaluate

        evaluate.main(given)

    _launch("star-evaluate", main, arguments, _AGAIN)
