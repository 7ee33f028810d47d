"""What a run takes from outside its folder, and whether that is still what the run began with.

A user's part is known by what it does on a few fixed inputs. So it may be moved, renamed or tidied,
but not changed.
"""

import contextlib
import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from star_env.common.parts import PartError, part_name
from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.envs.episodes import Episodes
from star_env.model.slots import Slots

from ...trained.agent import load

PROBES = 64
"""How many points a surface or an objective is tried at."""


def fingerprints(blueprint: Blueprint, init: str | None, drawn: Iterable[Blueprint] = ()) -> dict[str, Any]:
    """A digest or a few numbers for each outside input. A part that does not repeat itself has none.

    A part that only `drawn` scenarios have is under the key "keyword=module:name".
    """
    found: dict[str, Any] = {}
    if blueprint.scenario.channels is not None and blueprint.recording is not None:
        found["channels"] = _digest(blueprint.recording)
    if init is not None:
        found["init"] = _digest(x.numpy() for _, x in sorted(load(init).network.state_dict().items()))
    parts = {name: (name, blueprint) for name in blueprint.own_parts}
    for each in drawn:
        for name in each.own_parts:
            if each.keywords[name] is not blueprint.keywords.get(name):
                parts.setdefault(f"{name}={each.keywords[name]}", (name, each))
    for key, (name, owner) in parts.items():
        first, second = (_summary(_BEHAVIOURS[name](owner, np.random.default_rng(0))) for _ in range(2))
        if _agree(first, second):
            found[key] = first
    return found


def check_unchanged(
    run: object, record: Mapping[str, Any], blueprint: Blueprint, init: str | None, drawn: Iterable[Blueprint]
) -> None:
    """Refuse, by name, an input that is not as the record has it. `init` is None once it has been used."""
    recorded, found = record.get("inputs", {}), fingerprints(blueprint, init, drawn)
    for key, then in recorded.items():
        name, _, listed = key.partition("=")
        if (name != "init" or init is not None) and not _agree(then, found.get(key)):
            source = init if name == "init" else listed or blueprint.keywords.get(name)
            shown = ", ".join(map(str, source)) if isinstance(source, list) else _called(source)
            raise ValueError(
                f"{run} began with other {_WORDS[name]} than {name}={shown} gives now. Put that back, or "
                "start a new run."
            )


def check_passed(run: object, record: Mapping[str, Any], passed: Iterable[str], blueprint: Blueprint) -> None:
    """Refuse a part that replaces a built-in one; or one of another name, if there is no fingerprint."""
    own = blueprint.own_parts
    for name in passed:
        had = record["scenario"].get(name)
        if isinstance(had, dict) or ":" in str(had):
            had = had["in_memory"] if isinstance(had, dict) else str(had).rpartition(":")[2]
            same = name in own and (name in record.get("inputs", {}) or part_name(own[name]) == had)
        else:
            had, same = _built_in(name, record["scenario"], blueprint)
        if not same:
            raise ValueError(
                f"{run} was trained with the {name} {had}; got {_called(blueprint.keywords[name])}. A run "
                "goes on only with the problem that it began with: start a new one."
            )


def _built_in(name: str, recorded: Mapping[str, Any], blueprint: Blueprint) -> tuple[Any, bool]:
    """The part that a record names, and whether the blueprint has it."""
    if name == "channel_model":
        return None, blueprint.scenario.channel_model is None
    with no_idle_warnings():
        had = getattr(Blueprint(blueprint.keywords | {name: recorded.get(name)}).reward, name)
    now = getattr(blueprint.reward, name)
    return had.name, type(now) is type(had) and now == had


def _called(part: Any) -> str:
    return part if isinstance(part, str) else part_name(part)


def _digest(arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and np.allclose(one, other, rtol=1e-7, atol=0.0)
    return one == other


def _summary(arrays: Iterable[np.ndarray]) -> list[float]:
    """Two random projections of each array, which another machine's rounding leaves nearly as they are."""
    rng = np.random.default_rng(0)
    flat = (np.asarray(each, complex).ravel().view(float) for each in arrays)
    return [x for each in flat for x in (rng.standard_normal((2, len(each))) @ each).tolist()]


def _projections(blueprint: Blueprint, rng: np.random.Generator) -> list[np.ndarray]:
    wanted = rng.standard_normal((PROBES, 2, blueprint.sizes.n_elements, 2)).view(complex)[..., 0]
    surface = blueprint.reward.surface
    return [surface.realise(surface.project(wanted))]


def _values(blueprint: Blueprint, rng: np.random.Generator) -> list[np.ndarray]:
    """At rates up to 20 bit/s/Hz and any share of each limit. A point outside its domain counts as 0."""
    slot, n_su, values = _first_slots(blueprint, rng)[0], blueprint.sizes.n_su, np.zeros(PROBES)
    most = np.concatenate([np.full(n_su, 20.0), slot.it_limit_w[0], slot.power_w])
    setting = blueprint.reward.surface.project(np.ones((1, 2, blueprint.sizes.n_elements), complex))
    passive = dataclasses.replace(blueprint.reward, surface=blueprint.reward.surface.passive)
    links = passive.links(blueprint.sizes, slot, setting)
    for index, metrics in enumerate(most * rng.random((PROBES, 1, len(most))) ** 2):
        with contextlib.suppress(PartError):
            values[index] = blueprint.reward.objective.rewards(metrics, links)[0]
    return [values]


def _channels(blueprint: Blueprint, rng: np.random.Generator) -> list[np.ndarray]:
    """Each link by itself, since their sizes are decades apart."""
    slots = [each for _ in range(2) for each in _first_slots(blueprint, rng)]
    joined = Slots(*(np.concatenate(field) for field in zip(*slots, strict=True)))
    links = np.split(joined.links, blueprint.sizes.block_edges[1:-1], axis=1)
    return [*links, *joined.unit_w.T, joined.sides, joined.weights, joined.power_w]


def _first_slots(blueprint: Blueprint, rng: np.random.Generator) -> list[Slots]:
    episodes = Episodes(blueprint, 1)
    episodes.reset(np.arange(1), [rng])
    return episodes.future(min(2, blueprint.scenario.episode_slots))


_BEHAVIOURS = {"surface": _projections, "objective": _values, "channel_model": _channels}
_WORDS = {
    "channels": "channels",
    "init": "weights",
    "surface": "coefficients",
    "objective": "values",
    "channel_model": "channels",
}
