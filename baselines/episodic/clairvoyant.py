"""`clairvoyant`: it sees the whole episode, and spends each PU's budget where it is worth most."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from star_env import Problem, StarCREnv
from star_env.ledgers.budget import limits_for
from star_env.model.coverage import excludes, of_part
from star_env.objectives.sum_rate import SumRate
from star_env.problems import Reward
from star_env.scheduling.prices import priced_sum_rate

from ..solution import Solution
from .baseline import Baseline, action_with, joint_on

ROUNDS, LARGEST_MOVE = 14, 2.5
"""A round changes a limit by at most this factor, and later ones by less."""


class Plan(NamedTuple):
    """T slots' limits, in units of the PUs' own, with `joint`'s answer to each."""

    limits: np.ndarray
    solutions: list[Solution]

    @property
    def value(self) -> float:
        """Their sum rate in all."""
        return sum(each.sum_rate for each in self.solutions)


def plan_episode(
    env: StarCREnv, problems: list[Problem], budget: np.ndarray, rng: np.random.Generator
) -> Plan:
    """Move each PU's budget towards the slots where its price for each watt is highest, until those agree.

    A limit's price is the rate's derivative in its logarithm, so at the optimum limits are in proportion to
    their prices. The problem is not convex, and the result is the best plan met on the way.
    """
    peak = 10.0 ** (env.scenario.it_peak_db / 10.0)
    limits, plans = np.tile(np.minimum(budget / len(problems), peak), (len(problems), 1)), []
    for index in range(ROUNDS):
        limited = [
            each.replace(it_limit_w=each.it_limit_w * own) for each, own in zip(problems, limits, strict=True)
        ]
        plans.append(Plan(limits, [joint_on(env, each, rng) for each in limited]))
        pairs = zip(limited, plans[-1].solutions, strict=True)
        prices = np.array([_prices(*pair, env.blueprint.reward) for pair in pairs]) + 1e-12
        move = LARGEST_MOVE ** min(1.0, 4.0 / (index + 1))
        worths = prices / limits / (prices.sum(axis=0) / budget)
        limits = _fitted(
            limits * (worths ** min(0.7, 3.0 / (index + 1))).clip(1.0 / move, move), budget, peak
        )
    return max(plans, key=lambda plan: plan.value)


def _prices(problem: Problem, solution: Solution, reward: Reward) -> np.ndarray:
    coefficients, amplifier = solution.coefficients[None], reward.surface.amplifier
    return priced_sum_rate(problem.sizes, problem.slots, coefficients, reward.scheme, 1e-6, amplifier).prices[
        0
    ]


def _fitted(limits: np.ndarray, budget: np.ndarray, peak: float) -> np.ndarray:
    """Scaled to the budget, within what an action can ask for."""
    for _ in range(8):
        limits = (limits * budget / limits.sum(axis=0)).clip(budget / len(limits) / peak, peak)
    return limits * np.minimum(budget / limits.sum(axis=0), 1.0)


def _make(env: StarCREnv) -> Callable[..., np.ndarray]:
    scenario, plans = env.scenario, list[Plan]()

    def decide(observation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        left = (
            env.blueprint.observations.split(observation)["budget_left"].astype(float)
            * scenario.episode_slots
        )
        to_go = scenario.episode_slots - env.elapsed_slots
        if not (env.elapsed_slots and plans):
            plans[:] = [plan_episode(env, env.future_problems, left, rng)]
        limits, solutions = plans[0]
        wanted = limits[-to_go] * left / limits[-to_go:].sum(axis=0)  # What was not spent is shared out.
        even = limits_for(left, np.array(to_go), 0.0, scenario.it_peak_db)
        actions = 10.0 * np.log10(np.maximum(wanted, 1e-30) / even) / max(scenario.it_peak_db, 1e-9)
        return action_with(env, solutions[-to_go], "limits", actions.clip(-1.0, 1.0))

    return decide


_CONDITIONS = (
    of_part("objective", lambda objective: type(objective) is SumRate, "plans for the sum rate"),
    excludes("traffic", "packets", "plans for the sum rate"),
    of_part("surface", lambda surface: not surface.in_periods, "plans one setting for each slot"),
    excludes("observation", "dict", "reads a flat observation"),
)
CLAIRVOYANT = Baseline("clairvoyant", ("it_window", "episode"), _make, _CONDITIONS)
