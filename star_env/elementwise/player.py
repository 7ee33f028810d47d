"""A model that sets one element a step, as a method that sets the whole surface."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from star_env.envs.blueprint import Blueprint
from star_env.model.slots import Slots

from .layout import ElementLayout
from .sweeps import Sweeps

Chooser = Callable[[np.ndarray, Any, np.ndarray], tuple[Any, Any]]
"""As SB3's `predict`: from observations, a state and `episode_start` to actions and the next state."""


def played(
    choose: Chooser,
    blueprint: Blueprint,
    layout: ElementLayout,
    slots: Slots,
    rngs: Sequence[np.random.Generator],
) -> np.ndarray:
    """Play an episode on each observed slot, and return the last surfaces as the whole task's actions."""
    count, length, state = len(rngs), layout.length, None
    sweeps = Sweeps(blueprint, layout, count)
    sweeps.start(np.arange(count), slots, rngs)
    for step in range(sweeps.length):
        sweeps.observe(observations := np.empty((count, length), np.float32))
        actions, state = choose(observations, state, np.full(count, step == 0))
        sweeps.step(layout.checked("actions", actions, count))
    return blueprint.actions.encode(sweeps.settings)
