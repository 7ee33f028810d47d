"""A user's algorithm in the suite: one function from an environment and a seed to a policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym

from star_env.evaluation.calling import parameters_of
from star_env.evaluation.networks import Network, is_network
from star_env.evaluation.origins import adopted
from star_env.evaluation.slot_sets import TRAINING_SEEDS


class Metered(gym.Wrapper):
    """It holds an algorithm to its budget of steps and to training seeds, and seeds a first reset."""

    def __init__(self, env: gym.Env, steps: int, seed: int) -> None:
        super().__init__(env)
        self._budget, self._taken = steps, 0
        self._first_seed: int | None = seed
        env.action_space.seed(seed)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        if seed is not None and seed >= TRAINING_SEEDS:
            raise ValueError(f"Seeds from 2**32 on are kept for validation and tests; got {seed}.")
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._taken >= self._budget:
            raise ValueError(
                f"The budget of {self._budget:,} steps is spent. A function that has a parameter `steps` is "
                "told it. If it learns from whole rollouts, their length must divide it."
            )
        self._taken += 1
        return self.env.step(action)


@dataclasses.dataclass(frozen=True)
class _Function:
    """A function of the observation, whatever it calls its parameter."""

    policy: Callable[[Any], Any]

    def predict(self, observation: Any) -> Any:
        return self.policy(observation)


def train_own(function: Callable[..., Any], env_id: str, steps: int, seed: int) -> bytes:
    """Run it, and return its policy as a pickled object with `predict`."""
    told = {"steps": steps} if "steps" in parameters_of(function) else {}
    with Metered(gym.make(env_id), steps, seed) as env:
        policy = function(env, seed, **told)
    if hasattr(policy, "predict"):
        return cloudpickle.dumps(adopted(policy))  # An SB3 model leaves its environment behind.
    if not callable(policy):
        raise TypeError(
            f"It must return an object with predict, or a function of the observation; got {policy!r}."
        )
    return cloudpickle.dumps(_Function(Network(policy, {}) if is_network(policy) else policy))
