"""The stock track from end to end: tuning on validation slots, and training a grid that is then scored."""

import functools
import itertools
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from star_env.common.atomic import check_folder
from star_env.common.checks import check_count
from star_env.evaluation import TEST_SETS, Method, SlotSet, score_slots, score_suite
from star_env.evaluation.running.once import warnings_once
from star_env.evaluation.slot_sets import VALIDATION_SEED
from star_env.evaluation.suite.versions import STOCK, tasks_of

from ..studies.cells import finish, train_cells, working_in
from ..studies.own_algorithm import by_label, own_cell
from ..studies.recipes import Recipe, RecipeCell
from ..studies.seeds import SEEDS, check_seeds
from .stock import ALGORITHMS, ROLLOUT, algorithm_class, candidates, train_interval
from .stock_settings import SHIPPED_SETTINGS, read_tuned, write_tuned

STEPS, INTERVAL = 51_200, 8192
TUNING_SEED, VALIDATION_SLOTS = 1000, 2048


@warnings_once()
def train_suite(
    out: str | os.PathLike[str],
    algorithms: Any = ALGORITHMS,
    *,
    tasks: Sequence[str] | None = None,
    seeds: Sequence[int] = SEEDS,
    steps: int = STEPS,
    interval: int = INTERVAL,
    settings: str | os.PathLike[str] | None = None,
    slots: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Train each algorithm on each task of `suite-v1-stock` with each seed, and return `score_suite`'s rows.

    Called again with the same `out`, it does only what is missing. That runs the folder's pickled code.

    Args:
        out: the folder for the models and the results.
        algorithms: one, a list, or a dict by label. Each is "ddpg", "td3", "sac", "ppo" or "recurrent-ppo";
            or a function from an environment and a seed to a policy, or its "module:name".
        tasks: only these test sets.
        seeds: distinct integers. Run i of the result is the i-th.
        steps: of the environment, in each run; a multiple of 512.
        interval: the steps between a stock algorithm's checkpoints; a multiple of 512.
        settings: a file that `tune_suite` wrote; by default the one that comes with the package.
        slots, workers, scheduler, progress: as for `score_suite`. The last three hold for training too.
    """
    folder, chosen = check_folder("out", out), tasks_of(STOCK, tasks)
    entries = by_label(algorithms, ALGORITHMS)
    seeds, (steps, interval) = check_seeds(seeds), _check_steps(steps, interval)
    slots = None if slots is None else check_count("slots", slots)
    tuned, untuned = read_tuned(settings or SHIPPED_SETTINGS), dict[str, list[str]]()
    cells: dict[tuple[str, str, int], RecipeCell] = {}
    for (label, algorithm), (name, task), seed in itertools.product(entries.items(), chosen.items(), seeds):
        place = folder / label / name / f"seed-{seed}"
        if not isinstance(algorithm, str):
            cells[label, name, seed] = own_cell(place, label, algorithm, str(task.env_id), steps, seed)
            continue
        if not (found := tuned.get(algorithm, {}).get(name, {}).get("settings", {})) and seed == seeds[0]:
            untuned.setdefault(label, []).append(name)
        own = candidates(algorithm, str(task.env_id))[0] | found
        cells[label, name, seed] = _stock_cell(
            place, Recipe(algorithm, own, task.env_id, seed, steps, interval)
        )
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    with working_in(folder):
        finish(list(cells.values()), **options)
        runs = {
            label: [{name: cells[label, name, seed].model() for name in chosen} for seed in seeds]
            for label in entries
        }
        scores = score_suite(runs, suite=STOCK, tasks=list(chosen), slots=slots, out=folder, **options)
    scores.attrs |= {"steps": steps, "interval": interval, "seeds": seeds, "untuned": untuned}
    return scores


def tune_suite(
    out: str | os.PathLike[str],
    algorithms: Sequence[str] = ALGORITHMS,
    *,
    tasks: Sequence[str] | None = None,
    steps: int = STEPS,
    interval: int = INTERVAL,
    settings: str | os.PathLike[str] | None = None,
    slots: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Train four settings of each stock algorithm on each task, and keep the best on validation slots.

    It returns a row for each candidate, with its mean reward and whether it was chosen. One whose training
    fails gets a warning, and is not chosen.

    Args:
        settings: the file to write the chosen ones to, whose other entries stay; by default settings.json
            in `out`.
        slots: how many validation slots; by default 2,048.
        out, algorithms, tasks, steps, interval, workers, scheduler, progress: as for `train_suite`.
    """
    folder, chosen = check_folder("out", out), tasks_of(STOCK, tasks)
    entries = by_label(algorithms, ALGORITHMS)
    if own := [label for label, each in entries.items() if not isinstance(each, str)]:
        raise ValueError(f"Only {', '.join(ALGORITHMS)} have candidate settings; got {own[0]}.")
    steps, interval = _check_steps(steps, interval)
    slots = VALIDATION_SLOTS if slots is None else check_count("slots", slots)
    file = Path(settings or folder / "settings.json").expanduser()
    check_folder("settings", file.parent)
    tuned = read_tuned(file) if file.exists() else {}
    cells = {
        (algorithm, name, index): _stock_cell(
            folder / algorithm / name / f"candidate-{index}",
            Recipe(algorithm, each, task.env_id, TUNING_SEED, steps, interval),
        )
        for algorithm in map(str, entries.values())
        for name, task in chosen.items()
        for index, each in enumerate(candidates(algorithm, str(task.env_id)))
    }
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    rewards: dict[tuple[str, str, int], float] = {}
    with working_in(folder):
        for place, error in train_cells(list(cells.values()), **options).items():
            warnings.warn(f"{place} failed with {type(error).__name__}: {error}", stacklevel=2)
        for name, task in chosen.items():
            finished = {key: x.file for key, x in cells.items() if key[1] == name and x.file.exists()}
            if players := [task.as_played(Method(path, str(key))) for key, path in finished.items()]:
                validation = SlotSet(TEST_SETS[name].keywords, slots, VALIDATION_SEED)
                rows = score_slots(players, validation, add_joint=False, out=folder, **options)
                rewards |= {key: rows.loc[rows["method"] == str(key), "reward"].mean() for key in finished}
    lines = []
    for algorithm, name in dict.fromkeys(key[:2] for key in cells):
        tried: list[dict[str, Any]] = [
            {"settings": cell.recipe.settings, "reward": rewards.get(key)}
            for key, cell in cells.items()
            if key[:2] == (algorithm, name)
        ]
        if not (scored := [each for each in tried if each["reward"] is not None]):
            raise ValueError(f"Every candidate of {algorithm} failed on {name}, so nothing was written.")
        best = max(scored, key=lambda each: each["reward"])
        record = {"steps": steps, "seed": TUNING_SEED, "validation_slots": slots, "candidates": tried}
        tuned.setdefault(algorithm, {})[name] = {"settings": best["settings"], **record}
        lines += [{"algorithm": algorithm, "task": name, **each, "chosen": each is best} for each in tried]
    write_tuned(file, tuned)
    table = pd.DataFrame(lines)
    table.attrs = {"settings": str(file)}
    return table


def _stock_cell(folder: Path, recipe: Recipe) -> RecipeCell:
    algorithm_class(recipe.algorithm)  # It may not be installed.
    return RecipeCell(folder, recipe, functools.partial(train_interval, recipe), "model.zip")


def _check_steps(steps: int, interval: int) -> tuple[int, int]:
    """Whole rollouts, so that every algorithm takes exactly the same number of steps."""
    for name, value in (("steps", steps), ("interval", interval)):
        if check_count(name, value) % ROLLOUT:
            raise ValueError(f"{name} must be a multiple of {ROLLOUT}; got {value}.")
    return int(steps), int(min(interval, steps))
