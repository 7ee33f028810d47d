"""The budget and queue tasks with `joint` setting the surface, so that a stock agent only has to schedule."""

import dataclasses
import functools
import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from star_env.envs.blueprint import Blueprint
from star_env.envs.observations import ObservationLayout
from star_env.model.problem import problems_in
from star_env.objectives import Reward
from star_env.scheduling import Scheduled, Scheduling
from star_env.scheduling.planner import slots_of

from ..joint import solve_joint


@dataclasses.dataclass(frozen=True)
class JointSetter:
    """`joint` on frames. Its random starts are the same in every slot, so it adds no randomness."""

    reward: Reward

    @staticmethod
    def of(blueprint: Blueprint) -> "JointSetter":
        """The one for an environment's surface and objective."""
        if blueprint.reward.objective.unit != "bit/s/Hz":
            raise ValueError(
                f"Observations do not tell the watts that {blueprint.reward.objective.name} may need."
            )
        return JointSetter(blueprint.reward)

    def __call__(self, layout: ObservationLayout, frames: np.ndarray) -> np.ndarray:
        surface, objective = self.reward.surface, self.reward.objective
        solutions = (
            solve_joint(problem, surface, np.random.default_rng(0), objective=objective)
            for problem in problems_in(slots_of(layout, frames), layout.sizes)
        )
        return np.array([surface.setting_for(each.coefficients) for each in solutions])


class JointSurface(Scheduling, gym.utils.RecordConstructorArgs):
    """`joint` sets the surface, and the agent chooses only the limits or the priorities.

    The observation is short: 3 + 4 K numbers on a budget, and 8 L with queues. The task's page lists them.
    Rewards and infos are the environment's own. A step solves `joint` about twice.

    Args:
        env: `StarCR-Budget-v0` or `StarCR-Queue-v0`, or any single environment with one of their ledgers.
        discrete: make the action one of eight levels for all limits, or the one SU to serve. Otherwise it
            is the K limits or the L priorities, from -1 to 1. Zero is the plain choice in both forms.

    Example:
        >>> JointSurface(gym.make("StarCR-Queue-v0"), discrete=True).action_space
        Discrete(4)
    """

    def __init__(self, env: gym.Env, discrete: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, discrete=discrete)
        Scheduling.__init__(self, env, JointSetter.of, discrete)


def scheduled(model: Any) -> Scheduled:
    """Make an SB3 model that was trained under `JointSurface` into a method for `evaluate`.

    Args:
        model: anything with SB3's `predict` and `action_space`. A recurrent one keeps its state through
            each episode.
    """
    policy = getattr(model, "policy", model)
    return Scheduled(
        functools.partial(_predict, policy),
        JointSetter.of,
        isinstance(model.action_space, gym.spaces.Discrete),
    )


def _predict(policy: Any, observation: np.ndarray, state: Any, episode_start: Any) -> tuple[Any, Any]:
    """A policy without memory need not take the arguments for it."""
    memory = {"state": state, "episode_start": episode_start}
    parameters = inspect.signature(policy.predict).parameters
    if all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
        memory = {name: value for name, value in memory.items() if name in parameters}
    return policy.predict(observation, deterministic=True, **memory)
