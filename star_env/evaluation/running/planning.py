"""From the arguments of `score_slots` to trials: each method at each point of a sweep, checked and loaded."""

import dataclasses
import functools
import itertools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np

from star_env.channels.recording import file_arguments
from star_env.common.checks import check_keywords
from star_env.common.parts import part_name
from star_env.envs.blueprint import Blueprint
from star_env.envs.single import StarCREnv
from star_env.files.channels import as_problems, load_problems, save_problems
from star_env.files.containers import files_of
from star_env.model.slots import Slots
from star_env.scenario import KEYWORDS, PARTS
from star_env.scenario.access import access_from

from ..players.methods import Method
from ..slot_sets import Episode, SlotSet, episodes_of
from ..stored.identity import Identity, identify_parts
from ..stored.sources import source_digest
from ..stored.store import trial_key
from .cautions import warn_of_absent_surface, warn_of_episodes
from .independence import has_independent_slots
from .jobs import Trial

YARDSTICKS = ("joint", "joint@truth")
_first_seen: dict[str, tuple[bytes, Any]] = {}
"""For each of the user's modules: its file's digest when first used, and what marks that import of it."""


class Request(NamedTuple):
    """What all trials of a run share."""

    slot_set: SlotSet
    slots: int | None
    seed: int
    keep_history: bool
    add_joint: bool


class Planned(NamedTuple):
    """One method at one point of the sweep."""

    labels: dict[str, Any]
    method: Method
    identity: Identity
    trial: Trial
    episodes: list[Episode]
    blueprint: Blueprint
    independent: bool = False
    """Whether the slots within an episode are independent samples."""


def as_methods(methods: Any, add_joint: bool) -> list[Method]:
    """One method, a list or a dict by label, as `Method`s with distinct labels."""
    if isinstance(methods, Mapping):
        listed = [
            dataclasses.replace(each, name=label) if isinstance(each, Method) else Method(each, label)
            for label, each in methods.items()
        ]
    else:
        several = isinstance(methods, Sequence) and not isinstance(methods, str)
        listed = [
            each if isinstance(each, Method) else Method(each) for each in (methods if several else [methods])
        ]
    if not listed:
        raise ValueError("methods must name at least one method; got none.")
    listed = [_apart_from_yardstick(method, add_joint or len(listed) > 1) for method in listed]
    names = [method.name for method in listed]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"Two methods are named {name!r}. Give each a label of its own.")
    return listed


def _apart_from_yardstick(method: Method, compared: bool) -> Method:
    """Shares are of whatever is labelled joint, so only the oracle itself, with its defaults, may be."""
    label = method.name.strip().lower()
    if label not in YARDSTICKS:
        return method
    if not (isinstance(method.source, str) and method.source.strip().lower() == label):
        raise ValueError(f"The label {method.name!r} is the yardstick's. Give this method another.")
    options = ", ".join(f"{name}={value}" for name, value in method.options.items())
    return dataclasses.replace(method, name=f"{label}({options})" if options and compared else label)


def sweep_points(sweep: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of the swept values."""
    if not isinstance(sweep, Mapping):
        raise TypeError(f"sweep must map keywords to lists of values; got {sweep!r}.")
    check_keywords(sweep, KEYWORDS, "sweep keyword")
    columns = []
    for key, values in sweep.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        column = [_frozen(value) for value in values] if listed else []
        if not column or any(value in column[:index] for index, value in enumerate(column)):
            raise ValueError(f"sweep[{key!r}] must be a list of distinct values; got {values!r}.")
        columns.append(column)
        if len({str(described({key: value})) for value in column}) < len(column):
            raise ValueError(
                f"sweep[{key!r}] has parts of the same name. Give each its own attribute `name`."
            )
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*columns)]


def _frozen(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def described(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, with a name in place of each part that is an object, and an own access as its table."""
    objects = (name for name in (*PARTS, "access") if not isinstance(keywords.get(name), str | None))
    return dict(keywords) | {name: _name_of(name, keywords[name]) for name in objects}


def _name_of(keyword: str, part: Any) -> str:
    return str(access_from(part) if keyword == "access" else getattr(part, "name", "") or part_name(part))


def with_channel_file(keywords: dict[str, Any], point: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Channels reach the workers as paths that hold anywhere. Those in memory are saved in `folder`."""
    channels = keywords.get("channels")
    if channels is None:
        return keywords | {}
    if files := [os.path.abspath(each) for each in files_of(channels)]:
        return keywords | {"channels": files if isinstance(channels, list | tuple) else files[0]}
    if isinstance(channels, Mapping):
        channels = load_problems(channels, **file_arguments({**keywords, **point}))
        keywords = keywords | {"slot_axis": None, "channel_keys": None}
    problems = as_problems("channels", channels)
    path = folder.absolute() / f"channels-{joblib.hash(tuple(Slots.pack(problems)))[:12]}.npz"
    save_problems(path, problems)
    return keywords | {"channels": str(path)}


def plan_point(
    methods: list[Method], request: Request, keywords: dict[str, Any], point: dict[str, Any]
) -> Iterator[Planned]:
    """The trials at one point of the sweep. Each method is loaded here, so a misfit stops the run early."""
    shared, first_seed = StarCREnv(**keywords), request.slot_set.first_seed
    recording = shared.blueprint.recording if shared.scenario.frozen_seed is None else None
    count = request.slots or (request.slot_set.slots if recording is None else len(recording.links))
    episodes = episodes_of(shared.blueprint, count, first_seed)
    independent = has_independent_slots(shared.blueprint, first_seed)
    warn_of_episodes(shared.blueprint, episodes, request.slots, independent)
    sees_all = shared.scenario.perfect_csi and not any(kind.hides_state for kind in shared.blueprint.ledgers)
    yardsticks = YARDSTICKS[:1] if sees_all else YARDSTICKS
    present = {method.name for method in methods}
    added = [Method(name) for name in yardsticks if request.add_joint and name not in present]
    for method in [*methods, *added]:
        own = keywords | method.keywords
        env = StarCREnv.quietly(own) if method.keywords else shared
        player = method.load(env)
        warn_of_absent_surface(env.blueprint)
        identity = functools.reduce(Identity.with_, identify_parts(env.blueprint).values(), player.identity)
        # Workers get the very objects, not names to import.
        own |= env.blueprint.own_parts | {"access": env.scenario.access}
        _warn_if_edited(identity.modules)
        key = trial_key(player, env.blueprint, first_seed, request.seed, request.keep_history)
        trial = Trial(
            key, player, own, request.seed, request.keep_history, recording=env.blueprint.recording_digest
        )
        labels = {**described(point), "method": method.name}
        yield Planned(labels, method, identity, trial, episodes, shared.blueprint, independent)


def _warn_if_edited(modules: Iterable[str]) -> None:
    for name in modules:
        spec = getattr(sys.modules.get(name), "__spec__", None)  # A reload replaces it.
        if name not in _first_seen or _first_seen[name][1] is not spec:
            _first_seen[name] = source_digest(name), spec
        elif spec is not None and _first_seen[name][0] != source_digest(name):
            warnings.warn(
                f"{name} was edited after this process imported it, and is scored as it was imported. "
                f"Call importlib.reload({name}) to score the edit.",
                stacklevel=6,
            )
