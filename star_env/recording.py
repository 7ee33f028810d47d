"""Slots played back from a user's own channels, in place of the generator."""

import functools
import hashlib
import os
import time
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .checks import check_count, check_keywords
from .files.channels import as_problems, load_problems
from .files.containers import files_of, is_source
from .generator import draw_limits_w
from .problem import Problem, check_slots
from .scenario import KEYWORDS, Scenario
from .slots import Slots
from .units import dbm_to_w

OVERRIDES = ("power_dbm", "it_limit_dbm", "noise_dbm", "su_side", "pu_side", "su_weight")
"""Keywords that, where given, replace what the channels came with."""
GENERATOR_ONLY = [
    name
    for name in KEYWORDS
    if name.startswith(("pbs_", "thermal_", "reference_")) or name.endswith(("_m", "_exponent", "_factor"))
]
"""Keywords for noise, geometry and propagation, on which given channels do not depend."""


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
    for name in GENERATOR_ONLY:
        if name in keywords:
            raise ValueError(f"{name} steers the channel generator, which `channels` replaces. Leave it out.")
    if not is_source(keywords["channels"]):
        keywords["channels"] = as_problems("channels", keywords["channels"])
    loaded = _load(keywords)
    sizes = loaded.sizes._asdict()
    for name, size in sizes.items():
        if keywords.get(name, size) != size and (name != "pu_antennas" or sizes["n_pu"]):
            raise ValueError(f"{name} is {keywords[name]!r}, but the channels have {size}. Leave it out.")
    scenario = Scenario.from_keywords(keywords | sizes)
    slots = Slots(loaded.slots.links, *(array.copy() for array in loaded.slots[1:]))
    targets = slots.fields(slice(None), loaded.sizes)
    for name in keywords.keys() & OVERRIDES:
        value = getattr(scenario, name)
        targets[name.replace("_dbm", "_w")][:] = dbm_to_w(value) if name.endswith("_dbm") else value
    if keywords.keys() & OVERRIDES:
        check_slots(slots, loaded.sizes, {})
    return scenario, slots, loaded


def file_arguments(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The environment's keywords, as those of `load_problems`."""
    given = {name: keywords[name] for name in OVERRIDES if keywords.get(name) is not None}
    if keywords.get("it_range_dbm") is not None:  # Then the file need not hold limits.
        given.setdefault("it_limit_dbm", KEYWORDS["it_limit_dbm"].default)
    for side, count in (("su_side", "n_su"), ("pu_side", "n_pu")):
        if side in given and not np.ndim(given[side]) and keywords.get(count):
            given[side] = [given[side]] * check_count(count, keywords[count])
    return given | {"slot_axis": keywords.get("slot_axis"), "keys": keywords.get("channel_keys")}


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


class RecordedChannels:
    """A source of slots: each episode starts at a random one and goes on in order, wrapping round."""

    def __init__(self, scenario: Scenario, recording: Slots, count: int) -> None:
        self._scenario, self._recording, self._length = scenario, recording, len(recording.links)
        self._positions = np.zeros(count, dtype=np.int64)
        self._limits_w = np.zeros((count, scenario.n_pu))

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        for row, rng in zip(rows, rngs, strict=True):
            self._positions[row] = rng.integers(self._length)
            self._limits_w[row] = draw_limits_w(self._scenario, rng.random(self._scenario.n_pu))
        self._write(rows, slots)

    def seek(self, rows: np.ndarray, position: int, slots: Slots) -> None:
        """Move started episodes to a slot of the caller's choice."""
        self._positions[rows] = position
        self._write(rows, slots)

    def advance(self, slots: Slots) -> None:
        self._positions = (self._positions + 1) % self._length
        self._write(slice(None), slots)

    def restore_budgets(self, rows: np.ndarray, slots: Slots) -> None:
        """Nothing to do: `advance` writes whole slots."""

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        return self._recording.links[(self._positions[rows] - 1 - np.arange(depth)[:, None]) % self._length]

    def user_angles(self) -> np.ndarray | None:
        return None

    def _write(self, rows: slice | np.ndarray, slots: Slots) -> None:
        slots.put(rows, self._recording.take(self._positions[rows]))
        if self._scenario.it_range_dbm is not None:
            slots.floors_w[rows, self._scenario.n_su :] = self._limits_w[rows]
