"""A paper's evaluation section: an agent for each algorithm, seed and point, scored beside the baselines."""

import dataclasses
import functools
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from star_env import ElementWise
from star_env.common.atomic import check_folder
from star_env.common.checks import check_count, check_keywords
from star_env.evaluation import Method, SlotSet, score_slots
from star_env.evaluation.environments import make, maker_of, slot_set_of
from star_env.evaluation.reporting.summary import RUN, label_column
from star_env.evaluation.running.once import warnings_once
from star_env.evaluation.running.planning import Request, as_methods, described, plan_point, sweep_points

from ..learners.arguments import known_arguments
from ..runs.validation import split_channels
from ..settings import ALGORITHMS, Settings
from .cells import Cell, finish, run_cell, working_in
from .own_algorithm import by_label, own_cell
from .recipes import RecipeCell
from .report import write_study
from .seeds import check_seeds, settings_by_seed

ALGOS, SEEDS, METHODS = ("ddpg", "td3", "sac", "ppo"), (0, 1, 2), ("random", "joint")
OWN_STEPS = 51_200
"""The budget of a user's algorithm, unless the settings give `steps`."""


@warnings_once()
def study(
    out: str | os.PathLike[str],
    algorithms: Any = ALGOS,
    env: Any = "default-v0",
    *,
    seeds: Sequence[int] = SEEDS,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    methods: Any = METHODS,
    settings: Settings | Mapping[str, Any] | None = None,
    slots: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    command: str | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Train an agent for each algorithm, seed and point of a sweep, and score them beside other methods.

    It writes the figures and tables that docs/studies.md lists, and returns a row for each method and point,
    with intervals that cover the seeds. Its `attrs["notes"]` say which differences those support. Called
    again with the same `out`, it does only what is missing. That runs the folder's pickled code.

    Args:
        out: the folder for the runs and the results.
        algorithms: one, a list, or a dict by label. Each is an `algo` of `Settings`; whole `Settings`; or a
            function from an environment and a seed to a policy, or its "module:name".
        env: a test set's name, a dict of keywords, a function that makes an environment, or its id.
        seeds: distinct integers.
        sweep: values for keywords. Every combination is a point.
        methods: the baselines, as for `score_slots`, which adds `joint`.
        settings: the fields of `Settings` that the named algorithms share. Each of its `arguments` goes to
            those that take it. A function is given only `steps`, and `ElementWise` if that is the policy.
        slots, workers, scheduler, progress: as for `score_slots`. The last three hold for training too.
        command: the command line to record.
        **keywords: of the scenario, or of `env`.
    """
    folder, chosen, seeds = check_folder("out", out), slot_set_of(env), check_seeds(seeds)
    shared = settings.given if isinstance(settings, Settings) else dict(settings or {})
    entries = _with_settings(by_label(algorithms, ALGORITHMS), shared)
    baselines = as_methods(methods, True) if methods else []
    if taken := entries.keys() & {"joint", *(each.name for each in baselines)}:
        raise ValueError(f"An algorithm and a method are both named {min(taken)!r}. Give one a label.")
    slots = None if slots is None else check_count("slots", slots)
    points = sweep_points(sweep or {}, chosen.env is not None)
    sets = [_held_out(chosen, keywords | point) for point in points]
    cells: dict[tuple[int, str, int], Any] = {}
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    for _, test in sets:  # A baseline that does not fit is refused before hours of training.
        for each in plan_point(baselines, Request(test, slots, 0, False, True), dict(test.keywords), {}):
            if test.env and each.blueprint and each.blueprint.scenario.channels is not None:
                warnings.warn(
                    "The agents are scored on the recorded channels that they train on.", stacklevel=3
                )
    with working_in(folder):
        for index, (point, (training, _)) in enumerate(zip(points, sets, strict=True)):
            for label, entry in entries.items():
                own = _cells(
                    folder / label / folder_name(point), label, entry, training, seeds, shared, command
                )
                cells |= {(index, label, seed): cell for seed, cell in zip(seeds, own, strict=True)}
        finish(list(cells.values()), **options)
        parts = []
        for index, (point, (_, test)) in enumerate(zip(points, sets, strict=True)):
            runs = {key[1:]: cell for key, cell in cells.items() if key[0] == index}
            rows = _scored(runs, baselines, test, seeds, slots=slots, out=folder, **options)
            for name, value in reversed(described(point).items()):
                rows.insert(0, name, label_column([value] * len(rows)))
            parts.append(rows)
        rows = pd.concat(parts, ignore_index=True)
        rows.attrs = {"keywords": described(keywords), "sweep": list(points[0]), "seeds": seeds}
        runs_at = {
            (folder_name(points[index]), label, seed): x.folder for (index, label, seed), x in cells.items()
        }
        return write_study(rows, runs_at, folder, command)


def folder_name(point: Mapping[str, Any]) -> str:
    """A point of the sweep, in characters that any file system takes."""
    return ",".join(
        f"{name}={re.sub(r'[^A-Za-z0-9.+-]+', '_', str(x))}" for name, x in described(point).items()
    )


def _with_settings(entries: Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    """Each named algorithm as its `Settings`."""
    check_keywords(shared, [each.name for each in dataclasses.fields(Settings)], "setting")
    arguments, named = shared.get("arguments") or {}, [x for x in entries.values() if isinstance(x, str)]
    known = {algo: {*known_arguments(algo), "policy_kwargs"} for algo in named}
    check_keywords(arguments, sorted(set().union(*known.values())), "argument of these algorithms")
    return {
        label: Settings(
            **{**shared, "algo": x, "arguments": {k: v for k, v in arguments.items() if k in known[x]}}
        )
        if isinstance(x, str)
        else x
        for label, x in entries.items()
    }


def _held_out(chosen: SlotSet, changes: Mapping[str, Any]) -> list[SlotSet]:
    """What to train on, and what to score on. Of recorded channels, the last tenth is kept for scoring."""
    keywords = (chosen.keywords if isinstance(chosen.keywords, dict) else dict(chosen.keywords)) | dict(
        changes
    )
    if keywords.get("channels") is None or chosen.env is not None:
        return [dataclasses.replace(chosen, keywords=keywords)] * 2
    parts = (
        {name: x for name, x in each.items() if name != "observation"} for each in split_channels(keywords)
    )
    return [dataclasses.replace(chosen, keywords=keywords | each) for each in parts]


def _cells(
    folder: Path,
    label: str,
    entry: Any,
    given: SlotSet,
    seeds: list[int],
    shared: Mapping[str, Any],
    command: Any,
) -> list[Cell]:
    if isinstance(entry, Settings):
        return [
            run_cell(folder / f"seed-{x.seed}", x, given, command) for x in settings_by_seed(entry, seeds)
        ]
    env = functools.partial(make, maker_of(given.env), dict(given.keywords))
    if shared.get("policy") == "elementwise" and given.env is None:
        env = functools.partial(_by_element, env, shared.get("sweeps", Settings.sweeps))
    steps = check_count("steps", shared.get("steps", OWN_STEPS))
    return [own_cell(folder / f"seed-{seed}", label, entry, env, steps, seed) for seed in seeds]


def _by_element(env: Any, sweeps: int) -> ElementWise:
    return ElementWise(env(), sweeps)


def _scored(
    cells: Mapping[tuple[str, int], Any],
    baselines: list[Method],
    test: SlotSet,
    seeds: list[int],
    **options: Any,
) -> pd.DataFrame:
    """One point's rows. On one frozen slot a baseline runs for each seed too, or chance has no spread."""
    players = {
        f"{label}, seed {seed}": cell.model() if isinstance(cell, RecipeCell) else cell.folder
        for (label, seed), cell in cells.items()
    }
    rows = score_slots(players | {each.name: each for each in baselines}, test, seed=seeds[0], **options)
    runs = rows["method"].map(dict(zip(players, cells, strict=True))).dropna()
    rows[RUN] = runs.str[1].astype(float)
    rows.loc[runs.index, "method"] = runs.str[0]
    if rows.groupby(["episode", "step"]).ngroups > 1:
        return rows
    rows[RUN] = rows[RUN].fillna(seeds[0])
    others = (
        score_slots(baselines or "joint", test, seed=x, **options).assign(**{RUN: x}) for x in seeds[1:]
    )
    return pd.concat([rows, *others], ignore_index=True)
