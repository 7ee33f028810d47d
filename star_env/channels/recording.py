"""Slots played back from a user's own channels, in place of the generator."""

import functools
import hashlib
import os
import time
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_count, check_keywords
from star_env.common.units import dbm_to_w
from star_env.files.channels import as_problems, load_problems
from star_env.files.containers import files_of, is_source
from star_env.model.receivers import ROLES
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.problems.problem import Problem, check_slots
from star_env.scenario import KEYWORDS, Scenario
from star_env.scenario.keywords import GENERATOR_ONLY as GENERATOR_ONLY
from star_env.scenario.keywords import OVERRIDES
from star_env.scenario.presets import generator_only

from .source import Source, draw_limits_w

_SETTLED_NS = 20_000_000
"""A file's times come from a coarse clock, so one this young could change again and keep them."""


class Loaded:
    """Problems of equal sizes, and the same as slots."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.sizes, self.slots = problems[0].sizes, Slots.pack(problems)

    @functools.cached_property
    def links_digest(self) -> bytes:
        """A digest of the channels, without the budgets."""
        return hashlib.sha256(self.slots.links.data).digest()


_in_use: weakref.WeakValueDictionary[str, Loaded] = weakref.WeakValueDictionary()
"""What was read from files, for as long as some environment holds it."""


def resolve_scenario(keywords: Mapping[str, Any]) -> tuple[Scenario, Slots | None]:
    """Check the environment's keywords, and load the channels that they name, which then set the sizes."""
    return resolve_channels(keywords)[:2]


def resolve_channels(keywords: Mapping[str, Any]) -> tuple[Scenario, Slots | None, Loaded | None]:
    """`resolve_scenario`, and the object whose holder spares others from reading the files again."""
    check_keywords(keywords, KEYWORDS)
    keywords = {name: value for name, value in keywords.items() if value is not None}
    if "channels" not in keywords:
        return Scenario.from_keywords(keywords), None, None
    check_no_generator(keywords, "channels")
    if not is_source(keywords["channels"]):
        keywords["channels"] = as_problems("channels", keywords["channels"])
    loaded = _load(keywords)
    scenario = scenario_for(loaded.sizes, keywords)
    slots = Slots(loaded.slots.links, *(array.copy() for array in loaded.slots[1:]))
    if overrides := overrides_of(scenario, keywords):
        override(slots, slice(None), loaded.sizes, overrides)
        check_slots(slots, loaded.sizes, {})
    return scenario, slots, loaded


def check_no_generator(keywords: Mapping[str, Any], replacement: str) -> None:
    """Refuse keywords of the built-in channel model, where the keyword `replacement` takes its place."""
    for name in generator_only(keywords):
        if keywords.get(name) is not None:
            raise ValueError(
                f"{name} steers the channel generator, which `{replacement}` replaces. Leave it out."
            )


def scenario_for(sizes: Sizes, keywords: Mapping[str, Any]) -> Scenario:
    """The scenario of channels that bring their own sizes."""
    told = {f"n_{role.name}": getattr(sizes, f"n_{role.name}") for role in ROLES}
    told |= {f"{each.role.name}_antennas": each.antennas for each in sizes.receivers}
    told |= {"sbs_antennas": sizes.sbs_antennas, "n_surfaces": sizes.n_surfaces}
    told["n_elements"] = sizes.n_elements // sizes.n_surfaces
    for name, size in told.items():
        if keywords.get(name) not in (None, size) and (name != "pu_antennas" or sizes.n_pu):
            raise ValueError(
                f"{name} is {keywords[name]!r}, but the channels have {size}"
                f"{' on each surface' if name == 'n_elements' else ''}. To take them as they are, give "
                f"{name}={size}."
            )
    return Scenario.from_keywords({**keywords, **told})


def overrides_of(scenario: Scenario, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Problem` that keywords replace, in watts where they were in dBm."""
    given = {name: getattr(scenario, name) for name in OVERRIDES if keywords.get(name) is not None}
    return {
        name.replace("_dbm", "_w"): dbm_to_w(x) if name.endswith("_dbm") else x for name, x in given.items()
    }


def override(slots: Slots, rows: slice | np.ndarray, sizes: Sizes, overrides: Mapping[str, Any]) -> None:
    """Write them into some slots, as far as those have such fields."""
    targets = slots.fields(slice(None), sizes)
    for field in targets.keys() & overrides.keys():
        targets[field][rows] = overrides[field]


def file_arguments(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The environment's keywords, as those of `load_problems`."""
    given = {name: keywords[name] for name in OVERRIDES if keywords.get(name) is not None}
    if keywords.get("it_range_dbm") is not None:  # Then the file need not hold limits.
        given.setdefault("it_limit_dbm", KEYWORDS["it_limit_dbm"].default)
    for side, count in ((role.side, f"n_{role.name}") for role in ROLES):
        if side in given and not np.ndim(given[side]) and keywords.get(count):
            given[side] = [given[side]] * check_count(count, keywords[count])
    if keywords.get("n_pu") is not None and not check_count("n_pu", keywords["n_pu"], 0):
        given["n_pu"] = 0  # Then no other variable in the file is taken for a link to PUs.
    given |= {name: keywords.get(name) for name in ("n_surfaces", "slot_axis")}
    return given | {"keys": keywords.get("channel_keys")}


def _load(keywords: Mapping[str, Any]) -> Loaded:
    channels, arguments = keywords["channels"], file_arguments(keywords)
    if not files_of(channels):
        return Loaded(load_problems(channels, **arguments) if is_source(channels) else channels)
    states = [os.stat(path) for path in files_of(channels)]
    stamps = [(each.st_dev, each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in states]
    # Overrides are applied afterwards, so only their shapes matter to how the files are read.
    key = repr((stamps, {name: np.shape(x) if name in OVERRIDES else x for name, x in arguments.items()}))
    if (loaded := _in_use.get(key)) is None:
        age_ns = time.time_ns() - max(each.st_mtime_ns for each in states)
        time.sleep(min(max(_SETTLED_NS - age_ns, 0), _SETTLED_NS) / 1e9)
        loaded = _in_use[key] = Loaded(load_problems(channels, **arguments))
    return loaded


class RecordedChannels(Source):
    """A source of slots: each episode starts at a random one and goes on in order, wrapping round."""

    def __init__(
        self, scenario: Scenario, recording: Slots, count: int, positions: np.ndarray | None = None
    ) -> None:
        self._positions = positions
        self._scenario, self._recording, self._length = scenario, recording, len(recording.links)
        self._cursors = np.zeros(count, dtype=np.int64)
        self._limits_w = np.zeros((count, scenario.n_pu))

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        for row, rng in zip(rows, rngs, strict=True):
            self._cursors[row] = rng.integers(self._length)
            self._limits_w[row] = draw_limits_w(self._scenario, rng.random(self._scenario.n_pu))
        self._write(rows, slots)

    def seek(self, rows: np.ndarray, position: int, slots: Slots) -> None:
        """Move started episodes to a slot of the caller's choice."""
        self._cursors[rows] = position
        self._write(rows, slots)

    def advance(self, slots: Slots) -> None:
        self._cursors = (self._cursors + 1) % self._length
        self._write(slice(None), slots)

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        return self._recording.links[(self._cursors[rows] - 1 - np.arange(depth)[:, None]) % self._length]

    def positions(self) -> np.ndarray | None:
        return None if self._positions is None else self._positions.repeat(len(self._cursors), axis=0)

    def _unchanging(self) -> tuple[object, ...]:
        return self._scenario, self._recording

    def _write(self, rows: slice | np.ndarray, slots: Slots) -> None:
        slots.put(rows, self._recording.take(self._cursors[rows]))
        if self._scenario.it_range_dbm is not None:
            slots.it_limit_w[rows] = self._limits_w[rows]
