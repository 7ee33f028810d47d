"""Named, versioned sets of slots, and the ranges of seeds that keep training away from them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from .. import ENVIRONMENTS
from ..scenario import Scenario
from ..system import System

TRAINING_SEEDS = 2**32
"""Training seeds its environments below this."""
VALIDATION_SEED = 2**40
TEST_SEED = 2**41


@dataclasses.dataclass(frozen=True)
class SlotSet:
    """Episode i is what the environment gives after `reset(seed=first_seed + i)`."""

    keywords: Mapping[str, Any]
    slots: int = 1000
    first_seed: int = TEST_SEED


TEST_SETS = {
    "default-v0": SlotSet({}),
    "coupled-v0": SlotSet({"surface": "coupled"}),
    "high-snr-v0": SlotSet({"pbs_interference": "none"}),
    "loose-it-v0": SlotSet({"it_limit_dbm": -60.0}),
    "many-users-v0": SlotSet({"n_elements": 16, "n_su": 4, "n_pu": 2, "sbs_antennas": 6}),
    "mobile-v0": SlotSet(ENVIRONMENTS["StarCR-Mobile-v0"], slots=1024),
}


def episode_length(scenario: Scenario) -> int:
    """Where slots are independent, each gets an episode, and so a placing of the users, of its own."""
    linked = scenario.speed_mps is not None or scenario.reconfiguration_cost or scenario.observe_coefficients
    return scenario.episode_slots if linked else 1


@dataclasses.dataclass(frozen=True)
class Episode:
    """How to start one episode of a set, and how many of its slots count."""

    index: int
    seed: int
    options: Mapping[str, int]
    length: int


def episodes_of(system: System, slots: int, first_seed: int) -> list[Episode]:
    """The episodes that cover `slots` slots. Recorded channels are taken in order, and each slot once."""
    length, recording = episode_length(system.scenario), system.recording
    slots = slots if recording is None else min(slots, len(recording.links))
    return [
        Episode(
            i,
            first_seed + i,
            {} if recording is None else {"slot": i * length},
            min(length, slots - i * length),
        )
        for i in range(math.ceil(slots / length))
    ]
