"""What these baselines share."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from star_env import Problem, StarCREnv
from star_env.common.checks import check_keywords
from star_env.model import coverage

from ..joint import solve_joint
from ..solution import Solution


@dataclasses.dataclass(frozen=True)
class Baseline:
    """What an entry point names.

    Args:
        name: for messages.
        needs: the keyword and the value without which it has nothing to do.
        watching: takes the environment that is played, and returns a function, as any method is.
        conditions: what else it asks of the scenario.
    """

    name: str
    needs: tuple[str, str] | None
    watching: Callable[[StarCREnv], Callable[..., Any]]
    conditions: tuple[coverage.Condition, ...] = ()

    def for_environment(self, env: StarCREnv, **options: Any) -> "Baseline":
        """Itself, if it fits."""
        check_keywords(options, (), f"{self.name} option")
        needed = [coverage.needs(*self.needs)] if self.needs else []
        coverage.Coverage(self.name, (*needed, *self.conditions)).check_environment(env.blueprint)
        return self


def joint_on(env: StarCREnv, problem: Problem, rng: np.random.Generator) -> Solution:
    """`joint`, for an environment's surface, objective and access."""
    reward = env.blueprint.reward
    return solve_joint(problem, reward.surface, rng, objective=reward.objective, access=reward.scheme)


def action_with(env: StarCREnv, solution: Solution, name: str, values: np.ndarray) -> np.ndarray:
    """A solution's action, with one ledger's part set and any other at 0."""
    extras = [values if each == name else np.zeros(length) for each, length in env.blueprint.actions.extras]
    return env.action_for(solution.coefficients, solution.beamformers, np.concatenate(extras))
