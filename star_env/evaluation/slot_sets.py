"""Named, versioned sets of slots, and the ranges of seeds that keep training away from them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from star_env.envs.blueprint import Blueprint
from star_env.ledgers import ledgers_of
from star_env.scenario import Scenario
from star_env.tasks import TASKS
from star_env.tasks.networks import NETWORK_TEST_SETS

TRAINING_SEEDS = 2**32
"""Training seeds its environments below this."""
VALIDATION_SEED = 2**40
TEST_SEED = 2**41


@dataclasses.dataclass(frozen=True)
class SlotSet:
    """A set of slots to score on. Episode i is what the environment gives after `reset(seed=first_seed + i)`.

    Args:
        keywords: those of `gym.make`, or of `env`.
        slots: how many slots it has.
        first_seed: by default that of every test set, which training never reaches.
        env: a function that makes an environment round one of ours, its "module:name", or a registered id.
    """

    keywords: Mapping[str, Any]
    slots: int = 1000
    first_seed: int = TEST_SEED
    env: Any = None


TEST_SETS = {task.test_set: SlotSet(task.keywords, task.test_slots) for task in TASKS if task.test_set}
"""Each task's test set, and each example network's, by name."""
TEST_SETS |= {name: SlotSet({}, slots, env=env_id) for name, (env_id, slots) in NETWORK_TEST_SETS.items()}


def _needs_last_measurements(scenario: Scenario) -> bool:
    """Whether channels last from slot to slot under pilots, or nothing else is measured."""
    lasting = scenario.speed_mps is not None or scenario.frozen_seed is not None
    return scenario.observation == "pilots" and (lasting or not scenario.pilot_patterns)


def episode_length(scenario: Scenario) -> int:
    """Where slots are independent, each gets an episode, and so a placing of the users, of its own."""
    linked = scenario.speed_mps is not None or scenario.reconfiguration_cost or scenario.observe_coefficients
    linked = linked or _needs_last_measurements(scenario)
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


def has_memory(blueprint: Blueprint) -> bool:
    """Whether earlier actions or estimates bear on a slot, so that an episode's start is unlike the rest."""
    scenario = blueprint.scenario
    moving = scenario.speed_mps is not None and blueprint.recording is None
    tracked = moving and (scenario.csi_delay_slots or scenario.csi_history > 1)
    tracked = tracked or _needs_last_measurements(scenario)
    return bool(
        blueprint.ledgers or scenario.reconfiguration_cost or scenario.observe_coefficients or tracked
    )


def episodes_of(system: Blueprint, slots: int, first_seed: int, horizon: int | None = None) -> list[Episode]:
    """The episodes that cover `slots` slots, for scoring and for validation alike.

    On a task with memory all are whole, so there may be more slots. Recorded channels are taken in order,
    each slot once, unless they are too few for one whole episode. A `horizon` says that wrappers may keep
    a state through episodes of that length.
    """
    scenario = system.scenario
    length, whole = horizon or episode_length(scenario), bool(horizon) or has_memory(system)
    is_frozen = scenario.frozen_seed is not None
    recording = None if is_frozen else system.recording
    if whole:
        slots = length * math.ceil(slots / length)
    elif is_frozen and not scenario.csi_nmse and scenario.it_range_dbm is None:
        slots = 1  # Every other would be the same.
    if recording is not None:
        count = len(recording.links)
        slots = min(slots, length * max(count // length, 1) if whole else count)
    return [
        Episode(
            i,
            first_seed + i,
            {} if recording is None else {"slot": i * length},
            min(length, slots - i * length),
        )
        for i in range(math.ceil(slots / length))
    ]
