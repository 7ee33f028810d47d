"""Telling whether a user's channel model draws each slot afresh, so that each is a sample."""

import copy

import numpy as np

from star_env.envs.blueprint import Blueprint

from ..slot_sets import has_memory


def has_independent_slots(blueprint: Blueprint, seed: int) -> bool:
    """Whether the slots within an episode of a `channel_model` are independent, and their rewards too.

    The test is exact, not statistical. If a new run of the model, from the generator's state before a slot,
    begins with that very slot, then nothing but the generator is carried from slot to slot.
    """
    scenario, model = blueprint.scenario, blueprint.own_parts.get("channel_model")
    shared = scenario.it_range_dbm is not None or scenario.csi_delay_slots or scenario.csi_history > 1
    if model is None or blueprint.recording is not None or shared or has_memory(blueprint):
        return False
    rng = np.random.default_rng(seed)
    try:
        running = iter(model(rng))
        next(running)
        for _ in range(1, scenario.episode_slots):
            afresh = next(iter(model(copy.deepcopy(rng))))
            if not all(map(np.array_equal, afresh.slots, next(running).slots)):
                return False
    except Exception:  # Playing will meet the model's fault too, and name it.
        return False
    return True
