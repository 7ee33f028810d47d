"""Named, versioned sets of slots, and the ranges of seeds that keep training away from them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from star_env.envs.blueprint import Blueprint
from star_env.ledgers import ledgers_of
from star_env.scenario import Scenario
from star_env.tasks import TASKS

TRAINING_SEEDS = 2**32
"""Training seeds its environments below this."""
VALIDATION_SEED = 2**40
TEST_SEED = 2**41


@dataclasses.dataclass(frozen=True)
class SlotSet:
    """A set of slots to score on. Episode i is what the environment gives after `reset(seed=first_seed + i)`.

    Args:
        keywords: those of `gym.make`.
        slots: how many slots it has.
        first_seed: by default that of every test set, which training never reaches.
    """

    keywords: Mapping[str, Any]
    slots: int = 1000
    first_seed: int = TEST_SEED


TEST_SETS = {task.test_set: SlotSet(task.keywords, task.test_slots) for task in TASKS if task.test_set}
"""Each task's test set, by name."""


def episode_length(scenario: Scenario) -> int:
    """Where slots are independent, each gets an episode, and so a placing of the users, of its own."""
    linked = scenario.speed_mps is not None or scenario.reconfiguration_cost or scenario.observe_coefficients
    return (
        scenario.episode_slots if linked or ledgers_of(scenario) or scenario.channel_model is not None else 1
    )


@dataclasses.dataclass(frozen=True)
class Episode:
    """How to start one episode of a set, and how many of its slots count."""

    index: int
    seed: int
    options: Mapping[str, int]
    length: int


def episodes_of(system: Blueprint, slots: int, first_seed: int) -> list[Episode]:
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
