"""Scoring methods slot by slot: plan the trials, run what the store lacks, and gather the rows."""

import contextlib
import os
import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from star_env.common.atomic import check_folder
from star_env.common.checks import check_choice, check_count
from star_env.common.progress import progress_bar
from star_env.objectives.sum_rate import SumRate
from star_env.scenario import KEYWORDS, Scenario

from ..players.methods import Method
from ..reporting.summary import (
    ON_SECRECY,
    PLAIN_PAYOFF,
    SUM_RATES,
    is_secrecy,
    label_column,
    split_by,
    sweep_keys,
)
from ..slot_sets import TEST_SETS, Episode, SlotSet
from ..stored.store import Store
from .backends import run_locally, run_on_cluster
from .jobs import Job, release_bench
from .once import warnings_once
from .planning import Planned, Request, as_methods, described, plan_point, sweep_points, with_channel_file
from .shipping import Parcel, ship
from .workers import count_workers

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
    "lowest_rate",
)
POWER_COLUMNS = ("used_power_dbm", "outage")
"""Under `min_power`. A slot in an outage has no power."""
FURTHER_COLUMNS = ("collision", "surface_power_use")
"""Where PUs come and go, and for an active surface."""
BOUNDS = ("bound-one-su", "bound")
STORE_NAME = "store.sqlite"


class MethodFailedWarning(UserWarning):
    """A method raised, or gave an illegal action, on some slots. It earned nothing there."""


@warnings_once()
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
    bound: bool = False,
    **keywords: Any,
) -> pd.DataFrame:
    """Score methods on the same slots with the environment's reward, and return a row for each slot.

    Args:
        methods: a list of what `Method` takes, or a dict of them by label.
        test_set: a name in `TEST_SETS`. `keywords` change its scenario and keep its seeds.
        slots: how many of its slots; by default all, or all those of `channels`. On a task with memory
            this is rounded up to whole episodes.
        seed: for the methods' own randomness, such as an oracle's starts. The slots stay the same.
        sweep: values for scenario keywords. Every combination is scored.
        out: a folder in which results are kept as they finish, and from which they are reused.
        workers, scheduler: local processes (by default one a core), or a Dask scheduler's address.
        add_joint: add `joint`, the yardstick, and `joint@truth` where methods are not told everything.
        keep_history: add a column with each oracle's history.
        progress: show a progress bar.
        bound: add the proven bounds, `bound` on all points and `bound-one-su` on those that serve one SU.
        **keywords: those of `gym.make`.

    Example:
        >>> score_slots(["random"], slots=2, workers=1)["method"].tolist()
        ['random', 'random', 'joint', 'joint']
    """
    chosen = (
        test_set
        if isinstance(test_set, SlotSet)
        else TEST_SETS[check_choice("test_set", test_set, TEST_SETS)]
    )
    workers = count_workers(workers)
    slots = None if slots is None else check_count("slots", slots)
    seed = check_count("seed", seed, 0)
    listed, points = as_methods(methods, add_joint), sweep_points(sweep or {})
    listed += [Method(name) for name in BOUNDS if bound and name not in {each.name for each in listed}]
    request = Request(chosen, slots, seed, keep_history, add_joint)
    folder = check_folder("out", out) if out else None
    with contextlib.ExitStack() as stack:
        stack.callback(release_bench)
        home = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        presets = chosen.keywords if isinstance(chosen.keywords, dict) else dict(chosen.keywords)
        keywords = with_channel_file(presets | keywords, points[0], home)  # A task's presets yield in `|`.
        plan = [
            planned
            for point in points
            for planned in plan_point(listed, request, with_channel_file(keywords | point, {}, home), point)
        ]
        if folder:
            _warn_of_strangers(plan)
        store = stack.enter_context(contextlib.closing(Store(folder and folder / STORE_NAME)))
        name = f"Scoring {test_set}" if isinstance(test_set, str) else "Scoring"
        name += f" over {', '.join(points[0])}" if points[0] else ""
        plan = _run_missing(plan, store, workers, scheduler, name if progress else None)
        rows = _gather(plan, store)
    rows.attrs = {
        "test_set": test_set if isinstance(test_set, str) else None,
        "keywords": described(keywords),
        "scenario": described(
            {name: getattr(plan[0].blueprint.scenario, name) for name in KEYWORDS if name not in points[0]}
        ),
        "sweep": {key: list(dict.fromkeys(rows[key].tolist())) for key in points[0]},
        "first_seed": chosen.first_seed,
        "method_seed": seed,
    }
    _warn_of_failures(rows)
    return rows


def _warn_of_strangers(plan: list[Planned]) -> None:
    for name, obstacle in {each.method.name: each.identity.obstacle for each in plan}.items():
        if obstacle:
            warnings.warn(
                f"{name} cannot be identified ({obstacle}), so its results are not reused.", stacklevel=4
            )


def _warn_of_failures(rows: pd.DataFrame) -> None:
    """One warning for each method, however many points of a sweep it failed at."""
    for method, every in split_by(rows, ["method"]):
        extents = []
        for labels, own in split_by(every, sweep_keys(rows)):
            if count := int((own["status"] == "failed").sum()):
                extent = (
                    "FAILED ON EVERY SLOT" if count == len(own) else f"failed on {count} of {len(own)} slots"
                )
                extents.append(extent + "".join(f", with {key}={x}" for key, x in labels.items()))
        if extents:
            failed = every[every["status"] == "failed"]
            earned = "0 or less" if failed["reward"].any() else "0"
            warnings.warn(
                f"{method['method']} {'; '.join(extents)}, and earned {earned} there. First error: "
                f"{failed['error'].iloc[0]}",
                MethodFailedWarning,
                stacklevel=4,
            )


def _run_missing(
    plan: list[Planned], store: Store, workers: int, scheduler: str | None, bar: str | None
) -> list[Planned]:
    """Run what the store lacks, under a progress bar of this name if any.

    Return the plan, with the keys under which its results are.
    """

    def missing(planned: Planned) -> list[Episode]:
        finished = store.finished(planned.trial.key)
        return [episode for episode in planned.episodes if (episode.index, episode.length) not in finished]

    distinct = {planned.trial.key: planned for planned in plan}
    workers = min(workers, sum(len(missing(planned)) for planned in distinct.values()))
    if not workers:
        return plan
    parcels: dict[str, Parcel] = {}
    for key, planned in distinct.items():
        if (scheduler or workers > 1) and missing(planned):
            trial, parcel = ship(planned.trial, planned.method, planned.identity, planned.blueprint.keywords)
            distinct[key], parcels[trial.identity] = planned._replace(trial=trial), parcel
    wanted = [(planned.trial, missing(planned)) for planned in distinct.values()]
    total = sum(len(planned.episodes) for planned in distinct.values())
    done = total - sum(len(episodes) for _, episodes in wanted)
    jobs = (Job(trial, episode) for trial, episodes in wanted for episode in episodes)
    results = run_on_cluster(jobs, scheduler, parcels) if scheduler else run_locally(jobs, workers, parcels)
    with store.adding() as add:
        for result in progress_bar(results, bar, total=total, initial=done, unit="episode", disable=not bar):
            add(*result)
    return [planned._replace(trial=distinct[planned.trial.key].trial) for planned in plan]


def _gather(plan: list[Planned], store: Store) -> pd.DataFrame:
    found = [
        (planned, row)
        for planned in plan
        for episode in planned.episodes
        for row in store.rows(planned.trial.key, episode.index, episode.length)
    ]
    columns = [*SLOT_COLUMNS, "history"] if plan[0].trial.keep_history else list(SLOT_COLUMNS)
    if any(planned.blueprint.reward.objective.lowers_budget for planned in plan):
        columns += POWER_COLUMNS
    columns += [name for name in FURTHER_COLUMNS if any(name in row for _, row in found)]
    rows = pd.DataFrame([row for _, row in found], columns=columns)
    for position, key in enumerate(plan[0].labels):
        rows.insert(position, key, label_column([planned.labels[key] for planned, _ in found]))
    if any(planned.blueprint.recording is not None for planned in plan):
        rows["recorded"] = [planned.blueprint.scenario.channels is not None for planned, _ in found]
    if any(planned.independent for planned in plan):
        rows["independent"] = [planned.independent for planned, _ in found]
    # A rate is a secrecy rate against no eavesdropper, so a sweep over n_eve from 0 has one quantity.
    secret = any(planned.blueprint.sizes.n_eve for planned in plan)
    if any(_payoff(planned.blueprint.scenario, secret) != PLAIN_PAYOFF for planned in plan):
        payoffs = [_payoff(planned.blueprint.scenario, secret) for planned, _ in found]
        rows["quantity"], rows["unit"] = zip(*payoffs, strict=True)
    return rows


def _payoff(scenario: Scenario, secret: bool) -> tuple[str, str]:
    """Tables take the quantity "sum rate" at its word, so another objective cannot have that label."""
    (quantity, unit), kind = scenario.payoff, type(scenario.objective_model)
    if quantity in SUM_RATES and kind is not SumRate:
        quantity = f"{quantity} by {kind.__name__}"
    if secret and not is_secrecy(quantity):
        renamed, count = re.subn(r"\brate\b", "secrecy rate", quantity, count=1)
        quantity = renamed if count and scenario.objective_model.is_built_in else quantity + ON_SECRECY
    return quantity, unit
