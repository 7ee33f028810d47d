"""A set of runs that differ only in their seed, trained side by side."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from star_env.common.checks import check_count, check_path
from star_env.evaluation.environments import slot_set_of
from star_env.evaluation.running.once import warnings_once
from star_env.evaluation.running.workers import count_workers
from star_env.evaluation.slot_sets import TRAINING_SEEDS

from ...trained.agent import Agent, load
from ..runs.curves import plot_curves
from ..runs.folder import RunFolder, seed_folders
from ..settings import Settings
from .cells import RunCell, finish, run_cell

SEEDS = (0, 1, 2)


def check_seeds(seeds: Sequence[int]) -> list[int]:
    """Return distinct training seeds, at least one."""
    checked = [check_count("seed", seed, 0, TRAINING_SEEDS - 1) for seed in seeds]
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(f"seeds must be distinct integers, at least one; got {checked}.")
    return checked


def settings_by_seed(settings: Settings, seeds: Sequence[int]) -> list[Settings]:
    """If their `init` is a set of runs, each starts from the one of its own seed."""
    runs = [settings.changed(seed=seed) for seed in check_seeds(seeds)]
    if settings.init is not None and seed_folders(settings.init):
        runs = [x.changed(init=str(Path(settings.init, f"seed-{x.seed}"))) for x in runs]
        for each in runs:
            load(str(each.init))
    return runs


@warnings_once()
def train_seeds(
    out: str | os.PathLike[str],
    seeds: Sequence[int],
    settings: Settings | None = None,
    keywords: Any = None,
    *,
    workers: int | None = None,
    progress: bool = True,
    command: str | None = None,
    ranges: Mapping[str, Any] | None = None,
) -> list[Agent]:
    """Train a run for each seed, in parallel, and return their best agents.

    Each is the run that `train` would give, in the folder `seed-N` of `out`. Beside them goes one learning
    curve with a band. If `settings.init` is such a set too, each run starts from the one of its own seed.

    Args:
        seeds: distinct integers.
        workers: how many train at once; by default one for each core.
        out, settings, keywords, progress, command, ranges: as for `train`.
    """
    settings, folder = settings or Settings(), check_path("out", out)
    runs, workers = settings_by_seed(settings, seeds), count_workers(workers)
    RunFolder(folder).check_unused()
    cells = [
        run_cell(folder / f"seed-{x.seed}", x, slot_set_of(keywords or {}), command, ranges) for x in runs
    ]
    return _finish_all(folder, cells, workers, progress)


@warnings_once()
def resume_seeds(
    path: str | os.PathLike[str],
    *,
    steps: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    device: str | None = None,
    **parts: Any,
) -> list[Agent]:
    """Go on with every run of a set, and return their best agents.

    Args:
        path: the folder that `train_seeds` was given.
        workers: how many train at once; by default one for each core.
        steps, progress, device, **parts: as for `resume`.
    """
    if not (folders := seed_folders(path)):
        raise FileNotFoundError(f"{path} is not a set of runs: it has no seed-N/run.json.")
    cells = [RunCell(each, {"steps": steps, "device": device, **parts}) for each in folders]
    return _finish_all(path, cells, workers, progress)


def _finish_all(
    path: str | os.PathLike[str], cells: list[RunCell], workers: int | None, progress: bool
) -> list[Any]:
    finish(cells, workers, None, progress)
    plot_curves([path], Path(path, "learning_curve.png"))
    return [each.best() for each in sorted(cells, key=lambda cell: (len(cell.folder.name), cell.folder.name))]
