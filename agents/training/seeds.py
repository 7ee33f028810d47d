"""A set of runs that differ only in their seed, trained side by side."""

import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import joblib

from star_env.common.checks import check_count, check_path
from star_env.common.parts import is_own_part
from star_env.evaluation.running.once import Said, warnings_once
from star_env.scenario import PARTS

from ..trained.agent import Agent, load
from .curves import plot_curves
from .folder import RunFolder, seed_folders
from .loop import open_run, resume
from .settings import Settings


def train_seeds(
    out: str | os.PathLike[str],
    seeds: Sequence[int],
    settings: Settings | None = None,
    keywords: Mapping[str, Any] | None = None,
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
    runs = [dataclasses.replace(settings, seed=seed) for seed in seeds]
    if not runs or len({each.seed for each in runs}) < len(runs):
        raise ValueError(f"seeds must be distinct integers, at least one; got {list(seeds)}.")
    workers = None if workers is None else check_count("workers", workers)
    RunFolder(folder).check_unused()
    if settings.init is not None and seed_folders(settings.init):
        runs = [
            dataclasses.replace(each, init=str(Path(settings.init, f"seed-{each.seed}"))) for each in runs
        ]
        for each in runs:
            load(str(each.init))
    with warnings_once() as warned:
        for each in runs:
            open_run(folder / f"seed-{each.seed}", each, keywords, command, ranges)
    parts = {name: x for name, x in (keywords or {}).items() if name in PARTS and is_own_part(x)}
    return _finish_all(folder, workers, progress, parts, set(warned))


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
    return _finish_all(path, workers, progress, {"steps": steps, "device": device, **parts}, set())


def _finish_all(
    path: str | os.PathLike[str],
    workers: int | None,
    progress: bool,
    options: dict[str, Any],
    warned: set[str],
) -> list[Agent]:
    if not (folders := seed_folders(path)):
        raise FileNotFoundError(f"{path} is not a set of runs: it has no seed-N/run.json.")
    count = min(joblib.cpu_count() if workers is None else check_count("workers", workers), len(folders))
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        heard = joblib.Parallel(count)(
            joblib.delayed(_finish)(each.absolute(), os.getcwd(), progress and index % count == 0, options)
            for index, each in enumerate(folders)
        )
    for text, said in {text: said for own in heard for text, said in own.items()}.items():
        if text not in warned:
            warnings.warn_explicit(*said)
    plot_curves([path], Path(path, "learning_curve.png"))
    return [load(each) for each in folders]


def _finish(folder: Path, home: str, progress: bool, options: dict[str, Any]) -> dict[str, Said]:
    """Its warnings go back to the caller, who shows each once."""
    os.chdir(home)  # A worker may be left over from another call.
    with warnings_once(show=False) as heard:
        resume(folder, progress=progress, **options)
    return heard
