"""A solution that keeps its rate floors when it is played as a float32 action."""

import dataclasses
from typing import Any

import numpy as np

from star_env import Problem
from star_env.problems import Reward

from .results import Result

ROUNDING, DRAWS = 2.0**-23, 8
"""Twice float32's largest relative error, and how many draws of such errors a solution must survive."""
MARGINS, MAX_LOSS = (1e-4, 1e-3), 10.0
"""The shares by which the amplitudes or the floor are raised, and how many times that share it may cost."""


def with_margin(problem: Problem, reward: Reward, result: Result) -> Result:
    """The result itself, unless rounding could put it into an outage and a little more rate prevents that."""
    objective: Any = reward.objective
    is_exposed = objective.is_built_in and not result.solution.info.get("outage", True)
    if not is_exposed or _survives(problem, reward, result):
        return result
    for margin in MARGINS:
        higher = dataclasses.replace(objective, rate_floor=objective.rate_floor * (1.0 + margin))
        solved = Result.at(problem, dataclasses.replace(reward, objective=higher), result.setting)
        for beams in (result.beams(problem) * (1.0 + margin), solved.beams(problem)):
            safer = Result.at(problem, reward, result.setting, [beams], result.solution.status)
            is_close = safer.value > result.value - MAX_LOSS * margin * max(result.value, 1.0)
            if is_close and _survives(problem, reward, safer):
                return safer
    return result


def _survives(problem: Problem, reward: Reward, result: Result) -> bool:
    rng = np.random.default_rng(0)  # The errors are constants.

    def rounded(exact: np.ndarray) -> np.ndarray:
        return exact * (1.0 + rng.uniform(-ROUNDING, ROUNDING, (DRAWS, *exact.shape, 2)) @ [1.0, 1j])

    settings, beams = reward.surface.project(rounded(result.setting)), rounded(result.beams(problem)[0])
    slots = problem.slots.take(np.zeros(DRAWS, int))
    return not reward.score(problem.sizes, slots, settings, beams)[1]["outage"].any()
