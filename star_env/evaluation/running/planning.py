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
from star_env.files.channels import as_problems, load_problems, save_problems
from star_env.files.containers import files_of
from star_env.model.slots import Slots
from star_env.scenario import KEYWORDS, PARTS
from star_env.scenario.access import access_from

from ..environments import Scored, UnreachableError, maker_of, whole_task
from ..players.methods import Method
from ..reporting.summary import SLOT_COLUMNS
from ..slot_sets import Episode, SlotSet
from ..stored.identity import Identity, identify, identify_parts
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
    blueprint: Blueprint | None
    independent: bool
    """Whether the slots within an episode are independent samples."""
    env: Scored


def as_methods(methods: Any, add_joint: bool) -> list[Method]:
    """One method, a list or a dict by label, as `Method`s with distinct labels."""
    if isinstance(methods, Mapping):
        listed = [
            dataclasses.replace(each, name=label) if isinstance(each, Method) else Method(each, label)
            for label, each in methods.items()
        ]
    else:
        given = methods if isinstance(methods, Sequence) and not isinstance(methods, str) else [methods]
        listed = [each if isinstance(each, Method) else Method(each) for each in given]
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


def sweep_points(sweep: Mapping[str, Iterable[Any]], any_keyword: bool = False) -> list[dict[str, Any]]:
    """Every combination of the swept values. A user's environment may take `any_keyword`."""
    if not isinstance(sweep, Mapping):
        raise TypeError(f"sweep must map keywords to lists of values; got {sweep!r}.")
    check_keywords(sweep, {*sweep} - {*SLOT_COLUMNS, "method"} if any_keyword else KEYWORDS, "sweep keyword")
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
    maker, first_seed = maker_of(request.slot_set.env), request.slot_set.first_seed
    shared, independent, sees_all = Scored(maker, keywords), False, True
    blueprint = shared.blueprint
    recording = blueprint.recording if blueprint and blueprint.scenario.frozen_seed is None else None
    count = request.slots or (request.slot_set.slots if recording is None else len(recording.links))
    episodes = shared.episodes(count, first_seed)
    if blueprint:
        independent = not shared.wrappers and has_independent_slots(blueprint, first_seed)
        sees_all = blueprint.scenario.perfect_csi and not any(kind.hides_state for kind in blueprint.ledgers)
        warn_of_episodes(blueprint, episodes, request.slots, independent, bool(shared.wrappers))
    present = {method.name for method in methods}
    added = [Method(x) for x in YARDSTICKS[: 2 - sees_all] if request.add_joint and x not in present]
    for method in [*methods, *added]:
        own = keywords | method.keywords
        env = Scored.quietly(maker, own) if method.keywords else shared
        if env.by_element and method.kind == "oracle":  # It sets the whole surface, so it plays inside.
            env = Scored.quietly(functools.partial(whole_task, maker), own)
        env.warn_of_traps()
        try:
            player = method.load(env)
        except UnreachableError as error:
            if method not in added:
                raise
            warnings.warn(f"There are no shares, since {error}", stacklevel=2)
            continue
        made = [identify((env.maker, own))] if maker else []
        if env.blueprint:
            warn_of_absent_surface(env.blueprint)
            # Workers get the very objects, not names to import.
            loaded = env.blueprint.own_parts | {"access": env.blueprint.scenario.access}
            own |= {name: part for name, part in loaded.items() if name in own}
        identity = functools.reduce(
            Identity.with_, [*identify_parts(env.blueprint).values(), *made], player.identity
        )
        _warn_if_edited(identity.modules)
        key = trial_key(player, env.blueprint, first_seed, request.seed, request.keep_history, *made)
        digest = env.blueprint.recording_digest if env.blueprint else None
        trial = Trial(key, player, own, request.seed, request.keep_history, recording=digest, maker=env.maker)
        labels = {**described(point), "method": method.name}
        yield Planned(labels, method, identity, trial, episodes, blueprint, independent, shared)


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
