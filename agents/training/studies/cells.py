"""Training the cells of a study. A cell is one run, whose jobs each take it on to a later checkpoint.

A job takes and returns the content of files. So a worker needs no access to the folder, and may run it twice.
"""

import collections
import contextlib
import dataclasses
import functools
import os
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from star_env.common.atomic import atomic_path
from star_env.common.parts import is_own_part
from star_env.common.progress import progress_bar
from star_env.evaluation.running.shipping import Parcel, by_value
from star_env.evaluation.running.workers import count_workers, runner_for
from star_env.evaluation.slot_sets import SlotSet
from star_env.evaluation.stored.identity import identify
from star_env.scenario import PARTS

from ..runs.folder import RunFolder
from ..runs.loop import open_run, reopened
from ..runs.own_run import OwnRun, resolved
from ..settings import Settings

Files = dict[str, bytes | None]
"""The new content of each file, by its path in the cell's folder. None deletes it."""
SECONDS_A_JOB = 10.0
"""A run's job takes on further intervals until it has lasted so long, since opening a run takes time."""
_one_at_a_time = threading.Lock()
"""The threads of a worker share NumPy's and torch's generators, from which SB3 draws."""


class Cell(Protocol):
    """What `train_cells` needs of a run."""

    folder: Path
    steps: int

    def claim(self, stack: contextlib.ExitStack) -> int:
        """Refuse a folder that holds other work. Return how many steps are done there."""

    def job(self) -> Callable[[], tuple[int, Files]]:
        """What goes on from the last checkpoint, and returns the steps that are then done, and the files."""


@dataclasses.dataclass
class RunCell:
    """A folder of `train`, with any arguments for `resume`."""

    folder: Path
    options: Mapping[str, Any]
    steps: int = 0

    def claim(self, stack: contextlib.ExitStack) -> int:
        with reopened(self.folder, **self.options) as run:
            self.steps, done = run.settings.steps, run.done
            if isinstance(run, OwnRun):
                self.options = {**self.options, "env": run.for_workers}
        stack.enter_context(RunFolder(self.folder).locked())
        return done

    def job(self) -> Callable[[], tuple[int, Files]]:
        return functools.partial(_advance, _files_in(self.folder), self.options)

    def model(self) -> Path:
        """What plays the test set."""
        return self.folder

    def best(self) -> Any:
        """The best agent of the finished run."""
        with reopened(self.folder, **self.options) as run:
            return run.best()


def run_cell(
    folder: Path,
    settings: Settings,
    given: SlotSet,
    command: str | None,
    ranges: Mapping[str, Any] | None = None,
) -> RunCell:
    """Open a run. If its folder has one already, that must be the same."""
    settings, given = resolved(settings, given)
    if not (folder / "run.json").exists():
        open_run(folder, settings, given, command, ranges)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            open_run(scratch, settings, given, command, ranges)
            had, wanted = (_essentials(RunFolder(each).record()) for each in (folder, scratch))
        for name in (name for name in had | wanted if had.get(name) != wanted.get(name)):
            raise ValueError(
                f"{folder} was trained with {name} {had.get(name)!r}, not {wanted.get(name)!r}. Choose "
                "another folder, or delete that one to train it again."
            )
    parts = {name: x for name, x in given.keywords.items() if name in PARTS and is_own_part(x)}
    return RunCell(folder, {"env": given} if given.env else parts)


def _essentials(record: Mapping[str, Any]) -> dict[str, Any]:
    """What the user's parts and environment do is checked when the run is reopened."""
    outside = {
        "the environment's keywords": record.get("env", {}).get("keywords"),
        "own environment": "env" in record,
    }
    return record["settings"] | record["scenario"] | outside | {"recording": record["inputs"].get("channels")}


def _files_in(folder: Path) -> dict[str, bytes]:
    """Without the lock, and any scratch file."""
    paths = (each for each in folder.rglob("[!.]*") if each.is_file())
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in paths}


def _advance(files: Mapping[str, bytes], options: Mapping[str, Any]) -> tuple[int, Files]:
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        keep(Path(folder), files)
        with warnings.catch_warnings(action="ignore"):  # `claim` has given them, with the real folder's name.
            run = stack.enter_context(reopened(folder, **options))
        due = time.monotonic() + SECONDS_A_JOB
        run.advance()
        while run.done < run.settings.steps and time.monotonic() < due:
            run.advance()
        return run.done, {name: x for name, x in _files_in(Path(folder)).items() if x != files.get(name)}


def keep(folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Write them, with `checkpoint.pt` after the others, so that whatever a kill cuts short is done again."""
    for name in sorted(files, key=lambda name: name == "checkpoint.pt"):
        if (content := files[name]) is None:
            (folder / name).unlink()
            continue
        with atomic_path(folder / name) as scratch:
            scratch.write_bytes(content)


@contextlib.contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Alone in a study's folder, whose models are ours, so that each need not warn of its pickled code."""
    with RunFolder(folder).locked(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*format runs pickled code")
        yield


def train_cells(
    cells: Sequence[Cell], workers: int | None, scheduler: str | None, progress: bool
) -> dict[Path, BaseException]:
    """Finish every cell. One that raises does not stop the others: its error is returned, by its folder."""
    errors: dict[Path, BaseException] = {}
    with contextlib.ExitStack() as stack:
        workers, done = count_workers(workers), {cell.folder: cell.claim(stack) for cell in cells}
        if not (waiting := collections.deque(cell for cell in cells if done[cell.folder] < cell.steps)):
            return errors
        runner = stack.enter_context(runner_for(workers := min(workers, len(waiting)), scheduler))
        span = {"total": sum(cell.steps for cell in cells), "initial": sum(done.values()), "smoothing": 0}
        bar = stack.enter_context(progress_bar(None, "Training", unit="step", disable=not progress, **span))
        sent = _sent if scheduler or workers > 1 else lambda job: job
        for cell, result, error in runner.run(waiting, lambda cell: (sent(cell.job()),)):
            if error:
                errors[cell.folder] = error
                continue
            keep(cell.folder, result[1])
            bar.update(result[0] - done[cell.folder])
            done[cell.folder] = result[0]
            if result[0] < cell.steps:
                waiting.appendleft(cell)  # Few runs are under way at once, and so few replay buffers.
    return errors


def finish(cells: Sequence[Cell], workers: int | None, scheduler: str | None, progress: bool) -> None:
    """`train_cells`, which raises at its end if any cell did."""
    for folder, error in (errors := train_cells(cells, workers, scheduler, progress)).items():
        raise ValueError(
            f"{len(errors)} of {len(cells)} runs failed, and the others are kept. The first was {folder}, "
            f"with {type(error).__name__}: {error}"
        ) from error


def _sent(job: Callable[[], Any]) -> Callable[[], Any]:
    try:
        return functools.partial(_opened, Parcel("", by_value(job, identify(job).modules)))
    except Exception as error:  # Whatever an object's own pickling raises.
        raise TypeError(f"A run cannot be sent to workers ({error}). Use workers=1.") from error


def _opened(parcel: Parcel) -> Any:
    """In the sender's working directory, if this machine has it, since a run may name paths from there."""
    with _one_at_a_time, contextlib.chdir(parcel.folder if os.path.isdir(parcel.folder) else "."):
        return parcel.open()()
