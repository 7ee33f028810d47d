"""A paper's evaluation section: an agent for each algorithm, seed and point, scored beside the baselines."""

import dataclasses
import functools
import itertools
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from star_env.common.atomic import check_folder
from star_env.common.checks import check_count, check_keywords
from star_env.elementwise import ENV_ID
from star_env.evaluation import Method, SlotSet, score_slots
from star_env.evaluation.environments import make, maker_of, slot_set_of
from star_env.evaluation.reporting.summary import RUN, label_column
from star_env.evaluation.running.once import warnings_once
from star_env.evaluation.running.planning import Request, as_methods, described, plan_point, sweep_points

from ..learners.arguments import known_arguments
from ..runs.validation import split_channels
from ..settings import ALGORITHMS, Settings
from .cells import finish, run_cell, working_in
from .own_algorithm import by_label, own_cell
from .report import write_study
from .seeds import SEEDS, check_seeds, settings_by_seed

ALGOS, METHODS = ("ddpg", "td3", "sac", "ppo"), ("random", "joint")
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
    points = [_Point.of(chosen, keywords, each) for each in sweep_points(sweep or {}, chosen.env is not None)]
    for point in points:  # A baseline that does not fit is refused before hours of training.
        point.check(baselines, slots)
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    with working_in(folder):
        for point, (label, entry) in itertools.product(points, entries.items()):
            place = folder / label / point.name
            if isinstance(entry, Settings):
                own = settings_by_seed(entry, seeds)
                cells: Any = (run_cell(place / f"seed-{x.seed}", x, point.training, command) for x in own)
            else:
                steps, made = check_count("steps", shared.get("steps", OWN_STEPS)), point.maker(shared)
                cells = (own_cell(place / f"seed-{seed}", label, entry, made, steps, seed) for seed in seeds)
            point.cells.update(zip(((label, seed) for seed in seeds), cells, strict=True))
        finish([cell for point in points for cell in point.cells.values()], **options)
        scored = (point.scored(baselines, seeds, slots=slots, out=folder, **options) for point in points)
        rows = pd.concat(scored, ignore_index=True)
        rows.attrs = {"keywords": described(keywords), "sweep": list(points[0].values), "seeds": seeds}
        runs = [(point.name, label, x.folder) for point in points for (label, _), x in point.cells.items()]
        return write_study(rows, runs, folder, command)


def _with_settings(entries: dict[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    """Each named algorithm as its `Settings`."""
    check_keywords(shared, [each.name for each in dataclasses.fields(Settings)], "setting")
    named = {label: algo for label, algo in entries.items() if isinstance(algo, str)}
    known = {algo: {*known_arguments(algo), "policy_kwargs"} for algo in named.values()}
    arguments = shared.get("arguments") or {}
    check_keywords(arguments, sorted(set().union(*known.values())), "argument of these algorithms")
    for label, algo in named.items():
        own = {name: value for name, value in arguments.items() if name in known[algo]}
        entries[label] = Settings(**{**shared, "algo": algo, "arguments": own})
    return entries


class _Point(NamedTuple):
    """A point of the sweep: its values, what is trained and scored on, and its runs by label and seed."""

    values: dict[str, Any]
    training: SlotSet
    test: SlotSet
    cells: dict[tuple[str, int], Any]

    @staticmethod
    def of(chosen: SlotSet, changes: dict[str, Any], values: dict[str, Any]) -> "_Point":
        """Of recorded channels, the last tenth is kept for scoring."""
        presets = chosen.keywords if isinstance(chosen.keywords, dict) else dict(chosen.keywords)
        parts: Sequence[dict[str, Any]] = [keywords := presets | changes | values] * 2
        if keywords.get("channels") is not None and chosen.env is None:
            parts = [each | {"observation": keywords.get("observation")} for each in split_channels(keywords)]
        training, test = (dataclasses.replace(chosen, keywords=each) for each in parts)
        return _Point(described(values), training, test, {})

    @property
    def name(self) -> str:
        """In characters that any file system takes."""
        return ",".join(f"{key}={re.sub('[^A-Za-z0-9.+-]+', '_', str(x))}" for key, x in self.values.items())

    def check(self, baselines: list[Method], slots: int | None) -> None:
        request = Request(self.test, slots, 0, False, True)
        for each in plan_point(baselines, request, dict(self.test.keywords), {}):
            if self.test.env and each.blueprint and each.blueprint.scenario.channels is not None:
                warnings.warn("The agents are scored on the channels that they train on.", stacklevel=4)

    def maker(self, settings: Mapping[str, Any]) -> Callable[[], Any]:
        """What makes the environment of a user's algorithm."""
        env, keywords = self.training.env, dict(self.training.keywords)
        if settings.get("policy") == "elementwise" and env is None:
            env, keywords["sweeps"] = ENV_ID, settings.get("sweeps", Settings.sweeps)
        return functools.partial(make, maker_of(env), keywords)

    def scored(self, baselines: list[Method], seeds: list[int], **options: Any) -> pd.DataFrame:
        """On one frozen slot a baseline runs for each seed too, or chance would have no spread."""
        score: Callable[..., pd.DataFrame] = functools.partial(score_slots, test_set=self.test, **options)
        players = {f"{label}, seed {seed}": cell.model() for (label, seed), cell in self.cells.items()}
        rows = score(players | {each.name: each for each in baselines}, seed=seeds[0])
        runs = rows["method"].map(dict(zip(players, self.cells, strict=True))).dropna()
        rows[RUN], rows.loc[runs.index, "method"] = runs.str[1].astype(float), runs.str[0]
        if rows.groupby(["episode", "step"]).ngroups == 1:
            others = (score(baselines or "joint", seed=seed).assign(**{RUN: seed}) for seed in seeds[1:])
            rows = pd.concat([rows.fillna({RUN: seeds[0]}), *others], ignore_index=True)
        for position, (name, value) in enumerate(self.values.items()):
            rows.insert(position, name, label_column([value] * len(rows)))
        return rows
