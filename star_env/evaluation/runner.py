"""Scoring methods slot by slot: plan the trials, run what the store lacks, and gather the rows."""

import contextlib
import itertools
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import pandas as pd
from tqdm import tqdm

from ..checks import check_choice, check_count, check_keywords
from ..env import StarCREnv
from ..files.channels import as_problems, save_problems
from ..scenario import KEYWORDS
from .backends import run_locally, run_on_cluster
from .jobs import Job, Trial
from .methods import Method
from .slot_sets import TEST_SETS, Episode, SlotSet, episodes_of
from .store import Store, trial_key

SLOT_COLUMNS = (
    "episode",
    "step",
    "reward",
    "sum_rate",
    "it_use",
    "power_use",
    "served",
    "seconds",
    "status",
    "error",
)
STORE_NAME = "store.sqlite"


class _Planned(NamedTuple):
    labels: dict[str, Any]
    trial: Trial
    episodes: list[Episode]
    scenario: dict[str, Any]
    """Every keyword that the sweep leaves alone, defaults included."""


def score_slots(
    methods: Any,
    test_set: str | SlotSet = "default-v0",
    *,
    slots: int | None = None,
    seed: int = 0,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    add_joint: bool = True,
    keep_history: bool = False,
    progress: bool = False,
    **keywords: Any,
) -> pd.DataFrame:
    """Score methods on the same slots with the environment's reward, and return a row for each slot.

    methods: a list of what `Method` takes, or a dict of them by label.
    test_set: a name in `TEST_SETS`. `keywords` change its scenario and keep its seeds.
    slots: how many of its slots; by default all, or all those of `channels`.
    seed: for the methods' own randomness, such as an oracle's starts. The slots stay the same.
    sweep: values for scenario keywords. Every combination is scored.
    out: a folder in which results are kept as they finish, and from which they are reused.
    workers, scheduler: local processes (by default one for each core), or a Dask scheduler's address.
    add_joint: add `joint`, the yardstick, and with imperfect CSI `joint@truth`.
    keep_history: add a column with each oracle's history.
    """
    chosen = (
        test_set
        if isinstance(test_set, SlotSet)
        else TEST_SETS[check_choice("test_set", test_set, TEST_SETS)]
    )
    workers = joblib.cpu_count() if workers is None else check_count("workers", workers)
    slots = None if slots is None else check_count("slots", slots)
    seed = check_count("seed", seed, 0)
    listed, points = _as_methods(methods), _sweep_points(sweep or {})
    with contextlib.ExitStack() as stack:
        keywords = _with_channel_file({**chosen.keywords, **keywords}, out, stack)
        plan = [
            planned
            for point in points
            for planned in _plan(listed, chosen, slots, keywords, point, add_joint, (seed, keep_history))
        ]
        store = stack.enter_context(contextlib.closing(Store(Path(out, STORE_NAME) if out else None)))
        _run_missing(plan, store, workers, scheduler, progress)
        rows = pd.concat([_gather(planned, store) for planned in plan], ignore_index=True)
    rows.attrs = {
        "test_set": test_set if isinstance(test_set, str) else None,
        "keywords": keywords,
        "scenario": plan[0].scenario,
        "sweep": {key: list(values) for key, values in (sweep or {}).items()},
        "first_seed": chosen.first_seed,
        "method_seed": seed,
    }
    return rows


def _as_methods(methods: Any) -> list[Method]:
    if isinstance(methods, Mapping):
        listed = [Method(source, label) for label, source in methods.items()]
    else:
        several = isinstance(methods, Sequence) and not isinstance(methods, str)
        listed = [
            each if isinstance(each, Method) else Method(each) for each in (methods if several else [methods])
        ]
    if not listed:
        raise ValueError("methods must name at least one method; got none.")
    names = [method.name for method in listed]
    for method in listed:
        if names.count(method.name) > 1:
            raise ValueError(f"Two methods are named {method.name!r}. Give each a label of its own.")
        if method.kind == "sb3":
            warnings.warn(
                f"{method.source}: SB3's format runs pickled code. Load only files you trust.", stacklevel=3
            )
    return listed


def _sweep_points(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    check_keywords(sweep, KEYWORDS, "sweep keyword")
    columns = []
    for key, values in sweep.items():
        column = [tuple(value) if isinstance(value, list) else value for value in values]
        if isinstance(values, str) or not column or len(set(column)) < len(column):
            raise ValueError(f"sweep[{key!r}] must be a list of distinct values; got {values!r}.")
        columns.append(column)
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*columns)]


def _with_channel_file(keywords: dict[str, Any], out: Any, stack: contextlib.ExitStack) -> dict[str, Any]:
    """Channels reach the workers as a path, not once more with each job."""
    channels = keywords.get("channels")
    if channels is None:
        return keywords
    if not isinstance(channels, str | os.PathLike):
        problems = as_problems("channels", channels)
        folder = out or stack.enter_context(tempfile.TemporaryDirectory())
        channels = Path(folder, f"channels-{joblib.hash(problems)[:12]}.npz")
        save_problems(channels, problems)
    return keywords | {"channels": os.path.abspath(channels)}


def _plan(
    methods: list[Method],
    chosen: SlotSet,
    slots: int | None,
    keywords: dict[str, Any],
    point: dict[str, Any],
    add_joint: bool,
    manner: tuple[int, bool],
) -> Iterator[_Planned]:
    """The trials at one point of the sweep. Each method is loaded here, so a misfit stops the run early.

    `manner` is a trial's seed, and whether it keeps histories.
    """
    shared = StarCREnv(**(keywords | point))
    recording = shared.system.recording
    count = slots or (chosen.slots if recording is None else len(recording.links))
    episodes = episodes_of(shared.system, count, chosen.first_seed)
    yardsticks = ["joint"] * add_joint + ["joint@truth"] * (add_joint and not shared.scenario.perfect_csi)
    fixed = {name: getattr(shared.scenario, name) for name in KEYWORDS if name not in point}
    present = {method.name for method in methods}
    for method in [*methods, *(Method(name) for name in yardsticks if name not in present)]:
        own = keywords | point | method.keywords
        env = StarCREnv(**own) if method.keywords else shared
        method.bind(env)
        trial = Trial(trial_key(method, env.system, chosen.first_seed, *manner), method, own, *manner)
        yield _Planned({**point, "method": method.name}, trial, episodes, fixed)


def _run_missing(
    plan: list[_Planned], store: Store, workers: int, scheduler: str | None, progress: bool
) -> None:
    distinct = {planned.trial.key: planned for planned in plan}.values()

    def missing(planned: _Planned) -> list[Episode]:
        finished = store.finished(planned.trial.key)
        return [episode for episode in planned.episodes if (episode.index, episode.length) not in finished]

    wanted = [(planned.trial, missing(planned)) for planned in distinct]
    total, left = sum(len(planned.episodes) for planned in distinct), sum(len(each) for _, each in wanted)
    if not left:
        return
    jobs = (Job(trial, episode) for trial, episodes in wanted for episode in episodes)
    results = run_on_cluster(jobs, scheduler) if scheduler else run_locally(jobs, min(workers, left))
    for result in tqdm(results, "Scoring", total, initial=total - left, unit="episode", disable=not progress):
        store.add(*result)


def _gather(planned: _Planned, store: Store) -> pd.DataFrame:
    rows = (
        row for each in planned.episodes for row in store.rows(planned.trial.key, each.index, each.length)
    )
    columns = [*planned.labels, *SLOT_COLUMNS, *["history"] * planned.trial.keep_history]
    return pd.DataFrame((planned.labels | row for row in rows), columns=columns)
