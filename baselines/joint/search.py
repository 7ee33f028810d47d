"""`joint` from start to end: search the smooth surface, finish for the objective, and make it discrete."""

import dataclasses

import numpy as np

from star_env import Objective, Problem, Surface, get_objective
from star_env.common.checks import check_count
from star_env.objectives import Reward
from star_env.surfaces import EnergyRule, OwnSurface

from ..solution import Solution
from .climber import Candidate, Climber
from .discrete import confine
from .groups import GroupSearch
from .own_surface import stand_ins


def solve_joint(
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    *,
    restarts: int = 3,
    iterations: int = 100,
    objective: Objective | None = None,
) -> Solution:
    """Optimise the surface and the beamformers at once.

    Args:
        restarts: how many random starts there are, in proportion, where local optima are many.
        iterations: a run of L-BFGS has half this many evaluations. The last is repeated until it settles.
        objective: by default the sum rate.
    """
    restarts, iterations = check_count("restarts", restarts), check_count("iterations", iterations)
    reward = Reward(surface, objective or get_objective())
    if surface.energy_rule is EnergyRule.ABSENT:
        off = np.zeros((2, problem.sizes.n_elements), complex)
        return _with_history([Solution.best_at(problem, reward, off, [None])], reward)
    found: list[Solution] = []
    for stand_in, gain in (
        stand_ins(surface, problem.sizes.n_elements) if isinstance(surface, OwnSurface) else [(surface, 1.0)]
    ):
        climber = Climber(problem, reward, stand_in, iterations, gain)
        candidates = _search(climber, rng, restarts)
        if climber.surface != climber.surface.relaxed():
            candidates = confine(climber, candidates, restarts)
        found += [climber.solution(each) for each in candidates]
    return _with_history(found, reward)


def _search(climber: Climber, rng: np.random.Generator, restarts: int) -> list[Candidate]:
    """The best points on the relaxed surface, the best first."""
    objective, n_su, weights = climber.reward.objective, climber.sizes.n_su, climber.weights
    everyone = tuple(np.flatnonzero(objective.served(weights)).tolist()) or (0,)
    starts = []
    for outline in objective.outlines():
        goal = outline.goal(n_su)
        finished = GroupSearch(climber, goal, rng, restarts, outline.serves_all).run(everyone)
        starts.append(finished)
    if not objective.needs_finishing:
        return [each for each in starts[0] if each.points.values[0] >= starts[0][0].points.values[0] - 2e-3]
    return objective.finish(climber.ascend, [climber.rated(each[0]) for each in starts], weights)


def _with_history(found: list[Solution], reward: Reward) -> Solution:
    """The best solution, with the best so far after each."""
    bests = [max(found[: count + 1], key=lambda each: each.value) for count in range(len(found))]
    history = {"sum_rate": np.array([each.sum_rate for each in bests])}
    if reward.objective.name != "sum_rate":
        history["value"] = np.array([each.value for each in bests])
    return dataclasses.replace(bests[-1], history=history)
