"""The stock track from end to end: tuning on validation slots, and training a grid that is then scored."""

import contextlib
import dataclasses
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from star_env.common.atomic import check_folder
from star_env.common.checks import check_choice, check_count
from star_env.common.imports import import_named
from star_env.common.torch_modes import full_precision
from star_env.evaluation import TEST_SETS, Method, SlotSet, score_slots, score_suite
from star_env.evaluation.running.shipping import by_value
from star_env.evaluation.slot_sets import TRAINING_SEEDS, VALIDATION_SEED
from star_env.evaluation.stored.identity import identify
from star_env.evaluation.suite.versions import STOCK, tasks_of

from .cells import Cell, Recipe
from .folder import RunFolder
from .grid import train_cells
from .stock import ALGORITHMS, ROLLOUT, algorithm_class, candidates
from .stock_settings import SHIPPED_SETTINGS, read_tuned, write_tuned

STEPS, INTERVAL, SEEDS = 51_200, 8192, (0, 1, 2)
TUNING_SEED, VALIDATION_SLOTS = 1000, 2048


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
    folder, chosen, entries = check_folder("out", out), tasks_of(STOCK, tasks), _by_label(algorithms)
    seeds = [check_count("seed", seed, 0, TRAINING_SEEDS - 1) for seed in seeds]
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must be distinct integers, at least one; got {seeds}.")
    steps, interval = _check_steps(steps, interval)
    slots = None if slots is None else check_count("slots", slots)
    tuned, untuned = read_tuned(settings or SHIPPED_SETTINGS), dict[str, list[str]]()
    cells: dict[tuple[str, str, int], Cell] = {}
    for label, algorithm in entries.items():
        own, function = ({}, None) if isinstance(algorithm, str) else _packed(label, algorithm)
        for name, task in chosen.items():
            if not isinstance(algorithm, str):
                recipe = Recipe(label, own, str(task.env_id), 0, steps, steps)
            else:
                if not (found := tuned.get(algorithm, {}).get(name, {}).get("settings", {})):
                    untuned.setdefault(label, []).append(name)
                plain = candidates(algorithm, str(task.env_id))[0]
                recipe = Recipe(algorithm, plain | found, str(task.env_id), 0, steps, interval)
            for seed in seeds:
                place = folder / label / name / f"seed-{seed}"
                cells[label, name, seed] = Cell(place, dataclasses.replace(recipe, seed=seed), function)
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    with _working_in(folder):
        listed = list(cells.values())
        if errors := train_cells(listed, **options):
            index, error = next(iter(errors.items()))
            raise ValueError(
                f"{len(errors)} of {len(cells)} runs failed, and the others are kept. The first was "
                f"{listed[index].folder}, with {type(error).__name__}: {error}"
            ) from error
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
    folder, chosen, entries = check_folder("out", out), tasks_of(STOCK, tasks), _by_label(algorithms)
    if own := [label for label, each in entries.items() if not isinstance(each, str)]:
        raise ValueError(f"Only {', '.join(ALGORITHMS)} have candidate settings; got {own[0]}.")
    steps, interval = _check_steps(steps, interval)
    slots = VALIDATION_SLOTS if slots is None else check_count("slots", slots)
    file = Path(settings or folder / "settings.json").expanduser()
    check_folder("settings", file.parent)
    tuned = read_tuned(file) if file.exists() else {}
    cells = {
        (algorithm, name, index): Cell(
            folder / algorithm / name / f"candidate-{index}",
            Recipe(algorithm, each, str(task.env_id), TUNING_SEED, steps, interval),
        )
        for algorithm in map(str, entries.values())
        for name, task in chosen.items()
        for index, each in enumerate(candidates(algorithm, str(task.env_id)))
    }
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    rewards: dict[tuple[str, str, int], float] = {}
    with _working_in(folder):
        listed = list(cells.values())
        for index, error in train_cells(listed, **options).items():
            warnings.warn(f"{listed[index].folder} failed with {type(error).__name__}: {error}", stacklevel=2)
        for name, task in chosen.items():
            finished = {key: x.result for key, x in cells.items() if key[1] == name and x.result.exists()}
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


@contextlib.contextmanager
def _working_in(folder: Path) -> Iterator[None]:
    """Alone in the folder, whose models are ours, so that each need not warn of its pickled code.

    What trains in this process has gradients and full precision, as it would in a worker.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with (
        RunFolder(folder).locked(),
        warnings.catch_warnings(),
        torch.inference_mode(False),
        torch.enable_grad(),
        full_precision(),
    ):
        warnings.filterwarnings("ignore", ".*format runs pickled code")
        yield


def _check_steps(steps: int, interval: int) -> tuple[int, int]:
    """Whole rollouts, so that every algorithm takes exactly the same number of steps."""
    for name, value in (("steps", steps), ("interval", interval)):
        if check_count(name, value) % ROLLOUT:
            raise ValueError(f"{name} must be a multiple of {ROLLOUT}; got {value}.")
    return int(steps), int(min(interval, steps))


def _by_label(algorithms: Any) -> dict[str, str | Callable[..., Any]]:
    """A stock algorithm's name, or a function, for each label."""
    if not isinstance(algorithms, Mapping):
        listed = algorithms if isinstance(algorithms, list | tuple) else [algorithms]
        algorithms = {default_label(each): each for each in listed}
        if len(algorithms) < len(listed):
            raise ValueError("Two algorithms have one name. Give each a label.")
    if not algorithms:
        raise ValueError("algorithms must name at least one; got none.")
    entries: dict[str, str | Callable[..., Any]] = {}
    for label, each in algorithms.items():
        if isinstance(each, str) and ":" not in each:
            algorithm_class(each := check_choice("algorithm", each, ALGORITHMS))  # It may not be installed.
        elif not callable(each := import_named("the algorithm", each) if isinstance(each, str) else each):
            raise TypeError(
                f"The algorithm {label} must be a function of an environment and a seed; got {each!r}."
            )
        if not re.fullmatch(r"\w[\w+-]*", str(label)):
            raise ValueError(
                f"A label names a folder, so it may have letters, digits, _, + and -; got {label!r}."
            )
        entries[str(label)] = each
    return entries


def default_label(algorithm: Any) -> str:
    """A stock algorithm's name, or a function's."""
    named = getattr(algorithm, "func", algorithm)
    name = named if isinstance(named, str) else getattr(named, "__name__", type(named).__name__)
    return name.rpartition(":")[2].strip("<>").replace(".", "-")


def _packed(label: str, function: Callable[..., Any]) -> tuple[dict[str, Any], bytes]:
    """A function's digest, as its settings; and itself, pickled with the user's modules as loaded."""
    identity = identify(function)
    if identity.obstacle:
        warnings.warn(
            f"{label} cannot be identified ({identity.obstacle}), so its finished runs are reused even if "
            "you edit it.",
            stacklevel=3,
        )
    try:
        content = by_value(function, identity.modules)
    except Exception as error:  # Whatever an object's own pickling raises.
        raise TypeError(f"{label} cannot be pickled, and so not be sent to a worker: {error}") from error
    return {"code": None if identity.obstacle else identity.digest}, content
