"""A solution that keeps its rate floors when it is played as a float32 action."""

import dataclasses

import numpy as np

from star_env import Problem
from star_env.objectives import Reward

from .results import Result

ROUNDING, DRAWS = 2.0**-22, 8
"""A few times float32's relative error, and how many such errors a solution must survive."""
MARGINS = (1e-5, 1e-4, 1e-3, 1e-2)
"""The shares by which the floor is raised, until it does."""


def with_margin(problem: Problem, reward: Reward, result: Result) -> Result:
    """The result itself, unless rounding could put it into an outage and a little more rate prevents that."""
    if result.solution.info.get("outage", True) or _survives(problem, reward, result):
        return result
    for margin in MARGINS if reward.objective.is_built_in else ():
        floor = reward.objective.rate_floor * (1.0 + margin)  # type: ignore[attr-defined]
        strict = dataclasses.replace(
            reward, objective=dataclasses.replace(reward.objective, rate_floor=floor)
        )  # type: ignore[call-arg]
        beams = Result.at(problem, strict, result.setting).beams(problem)
        for each in (result.beams(problem) * (1.0 + margin), beams):
            safer = Result.at(problem, reward, result.setting, [each], result.solution.status)
            if safer.value > result.value - 10.0 * margin * max(result.value, 1.0) and _survives(
                problem, reward, safer
            ):
                return safer
    return result


def _survives(problem: Problem, reward: Reward, result: Result) -> bool:
    rng = np.random.default_rng(0)  # The errors are constants.

    def rounded(exact: np.ndarray) -> np.ndarray:
        errors = rng.uniform(-ROUNDING, ROUNDING, (DRAWS, *exact.shape, 2)) @ [1.0, 1j]
        return exact * (1.0 + errors)

    settings, beams = reward.surface.project(rounded(result.setting)), rounded(result.beams(problem)[0])
    slots = problem.slots.take(np.zeros(DRAWS, int))
    return not reward.score(problem.sizes, slots, settings, beams)[1]["outage"].any()
