"""Slots played back from a user's own channels, in place of the generator."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .checks import check_keywords
from .files.channels import as_problems, load_problems
from .generator import draw_limits_w
from .problem import Problem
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


def resolve_scenario(keywords: Mapping[str, Any]) -> tuple[Scenario, Slots | None]:
    """Check the environment's keywords, and load the channels that they name, which then set the sizes."""
    check_keywords(keywords, KEYWORDS)
    if keywords.get("channels") is None:
        return Scenario.from_keywords(keywords), None
    for name in GENERATOR_ONLY:
        if name in keywords:
            raise ValueError(f"{name} steers the channel generator, which `channels` replaces. Leave it out.")
    overrides = {name: keywords[name] for name in OVERRIDES if keywords.get(name) is not None}
    problems = _problems(keywords, overrides)
    sizes = problems[0].sizes._asdict()
    for name, size in sizes.items():
        if keywords.get(name, size) != size and (name != "pu_antennas" or sizes["n_pu"]):
            raise ValueError(f"{name} is {keywords[name]!r}, but the channels have {size}. Leave it out.")
    scenario = Scenario.from_keywords({**keywords, **sizes})
    if not isinstance(scenario.channels, str | os.PathLike):
        scenario = dataclasses.replace(scenario, channels=problems)
    slots = Slots.pack(problems)
    su, pu = slice(scenario.n_su), slice(scenario.n_su, None)
    targets = (
        slots.power_w,
        slots.floors_w[:, pu],
        slots.floors_w[:, su],
        slots.sides[:, su],
        slots.sides[:, pu],
    )
    for name, target in zip(OVERRIDES, (*targets, slots.weights), strict=True):
        if name in overrides:
            target[:] = (
                dbm_to_w(getattr(scenario, name)) if name.endswith("_dbm") else getattr(scenario, name)
            )
    return scenario, slots


def _problems(keywords: Mapping[str, Any], overrides: dict[str, Any]) -> tuple[Problem, ...]:
    channels = keywords["channels"]
    if isinstance(channels, str | os.PathLike):
        if keywords.get("it_range_dbm") is not None:  # Then the file need not hold limits.
            overrides = {"it_limit_dbm": KEYWORDS["it_limit_dbm"].default} | overrides
        return tuple(
            load_problems(
                channels, slot_axis=keywords.get("slot_axis"), keys=keywords.get("channel_keys"), **overrides
            )
        )
    return as_problems("channels", channels)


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
