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
from star_env.common.checks import check_count
from star_env.common.parts import part_name
from star_env.common.progress import progress_bar
from star_env.scenario import KEYWORDS

from ..environments import slot_set_of
from ..players.methods import Method
from ..reporting.summary import (
    ON_SECRECY,
    PLAIN_PAYOFF,
    RESERVED,
    SLOT_COLUMNS,
    is_secrecy,
    label_column,
    split_by,
    sweep_keys,
)
from ..slot_sets import Episode
from ..stored.store import Store
from .backends import run_locally, run_on_cluster
from .jobs import Job, release_bench
from .once import warnings_once
from .planning import Planned, Request, as_methods, described, plan_point, sweep_points, with_channel_file
from .shipping import Parcel, ship
from .workers import count_workers

BOUNDS = ("bound-one-su", "bound")
STORE_NAME = "store.sqlite"


class MethodFailedWarning(UserWarning):
    """A method raised, or gave an illegal action, on some slots. It earned nothing there."""


@warnings_once()
def score_slots(
    methods: Any,
    test_set: Any = "default-v0",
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
        test_set: a name in `TEST_SETS`. `keywords` change its scenario and keep its seeds. Or a
            function that makes an environment round one of ours, its "module:name", or a registered id: that
            is given the `keywords` and those of the sweep, and is played from the test seeds.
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
    chosen, workers = slot_set_of(test_set), count_workers(workers)
    slots = None if slots is None else check_count("slots", slots)
    seed = check_count("seed", seed, 0)
    listed, points = as_methods(methods, add_joint), sweep_points(sweep or {}, chosen.env is not None)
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
    first = plan[0].blueprint
    rows.attrs = {
        "test_set": test_set if isinstance(test_set, str) else None,
        **(
            {"env": chosen.env if isinstance(chosen.env, str) else part_name(chosen.env)}
            if chosen.env
            else {}
        ),
        "keywords": described(keywords),
        "scenario": first
        and described({x: getattr(first.scenario, x) for x in KEYWORDS if x not in points[0]}),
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
        finished = _stored(planned, store)
        return [episode for episode in planned.episodes if episode.index not in finished]

    distinct = {planned.trial.key: planned for planned in plan}
    workers = min(workers, sum(len(missing(planned)) for planned in distinct.values()))
    if not workers:
        return plan
    parcels: dict[str, Parcel] = {}
    for key, planned in distinct.items():
        if (scheduler or workers > 1) and missing(planned):
            trial, parcel = ship(planned.trial, planned.method, planned.identity, planned.env.keywords)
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


def _stored(planned: Planned, store: Store) -> dict[int, int]:
    """The length of each episode that the store has for it. Under wrappers, any length is a whole episode."""
    wanted = {each.index: each.length for each in planned.episodes}
    found = (each for each in store.finished(planned.trial.key) if each[0] in wanted)
    return {
        index: length for index, length in sorted(found) if planned.env.wrappers or length == wanted[index]
    }


def _gather(plan: list[Planned], store: Store) -> pd.DataFrame:
    found = [
        (planned, row)
        for planned in plan
        for episode in _stored(planned, store).items()
        for row in store.rows(planned.trial.key, *episode)
    ]
    taken = {*RESERVED, *KEYWORDS, *plan[0].labels}
    for _, row in found:
        row |= {f"info_{name}" if name in taken else name: x for name, x in row.pop("added", {}).items()}
    columns = [
        *SLOT_COLUMNS,
        *["history"] * plan[0].trial.keep_history,
        *(name for _, row in found for name in row),
    ]
    rows = pd.DataFrame([row for _, row in found], columns=list(dict.fromkeys(columns)))
    for position, key in enumerate(plan[0].labels):
        rows.insert(position, key, label_column([planned.labels[key] for planned, _ in found]))
    blueprints = [planned.blueprint for planned in plan if planned.blueprint]
    if any(each.recording is not None for each in blueprints):
        rows["recorded"] = [bool(x.blueprint and x.blueprint.scenario.channels is not None) for x, _ in found]
    if any(planned.independent for planned in plan):
        rows["independent"] = [planned.independent for planned, _ in found]
    # A rate is a secrecy rate against no eavesdropper, so a sweep over n_eve from 0 has one quantity.
    secret = any(each.sizes.n_eve for each in blueprints)
    payoffs = {id(planned): _payoff(planned, secret) for planned in plan}
    if any(each != PLAIN_PAYOFF for each in payoffs.values()):
        rows["quantity"], rows["unit"] = zip(*(payoffs[id(planned)] for planned, _ in found), strict=True)
    return rows


def _payoff(planned: Planned, secret: bool) -> tuple[str, str]:
    quantity, unit = planned.env.payoff
    if secret and planned.blueprint and not is_secrecy(quantity):
        renamed, count = re.subn(r"\brate\b", "secrecy rate", quantity, count=1)
        is_ours = count and planned.blueprint.scenario.objective_model.is_built_in
        quantity = renamed if is_ours else quantity + ON_SECRECY
    return quantity, unit
