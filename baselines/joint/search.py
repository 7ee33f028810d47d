"""`joint` from start to end: search the smooth surface, finish for the objective, and make it discrete."""

import dataclasses
import math

import numpy as np

from star_env import Objective, Problem, Surface, get_objective
from star_env.common.checks import check_count
from star_env.objectives import Reward
from star_env.surfaces import EnergyRule, OwnSurface

from ..solution import Solution, Status
from .climber import Candidate, Climber
from .discrete import confine
from .groups import GroupSearch
from .own_surface import stand_ins

MAX_HANDOVERS, HANDOVER_GAIN = 4, 2e-3
"""How often the climb goes on from the environment's beams, and by what share they must beat its own."""
PLAIN_REACH = 0.1
"""Where a plain surface comes within this share of the best, the beams matter most, and it is a start too."""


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
    plain = _plain_settings(surface, problem.sizes.n_elements, rng)
    found: list[Solution] = []
    for stand_in, gain in (
        stand_ins(surface, problem.sizes.n_elements) if isinstance(surface, OwnSurface) else [(surface, 1.0)]
    ):
        climber = Climber(problem, reward, stand_in, iterations, gain)
        found += _solutions(climber, _search(climber, rng, restarts), restarts)
    values = reward.score(problem.sizes, climber.slots(len(plain)), plain)[0]
    best = max(each.value for each in found)
    if values.max() > best - PLAIN_REACH * abs(best):
        setting = plain[values.argmax()]
        start = Solution.best_at(problem, reward, setting, [None], Status.MAX_ITERATIONS)
        found += [*_solutions(climber, _climb_from(climber, setting, start), restarts), start]
    return _with_history(found, reward)


def _plain_settings(surface: Surface, n_elements: int, rng: np.random.Generator) -> np.ndarray:
    """What `random` plays with this generator, which is left as it was; and half the elements to a side."""
    state = rng.bit_generator.state
    drawn = surface.sample(n_elements, rng)
    rng.bit_generator.state = state
    transmits = np.arange(n_elements) < n_elements / 2
    return np.array([drawn, surface.project(np.array([transmits, ~transmits], complex))])


def _solutions(climber: Climber, candidates: list[Candidate], restarts: int) -> list[Solution]:
    """From points on the relaxed surface, the best first, to solutions on the true one.

    The environment's beams may lie in a better local optimum than a point's own. The climb goes on there.
    """
    found: list[Solution] = []
    for _ in range(MAX_HANDOVERS):
        if climber.surface != climber.surface.relaxed():
            candidates = confine(climber, candidates, restarts)
        rated = [(*climber.solution(each), each) for each in candidates]
        before = max((each.value for each in found), default=-math.inf)
        found += [best for best, _, _ in rated]
        best, own_value, candidate = max(rated, key=lambda each: each[0].value)
        if best.value - max(own_value, before) <= HANDOVER_GAIN * abs(best.value):
            break
        candidates = _climb_from(climber, climber.setting(candidate.points.points[0]), best)
    return found


def _climb_from(climber: Climber, setting: np.ndarray, start: Solution) -> list[Candidate]:
    """The best points that are reached from a setting, with a solution's beams."""
    goals = [each.goal(climber.sizes.n_su) for each in climber.reward.objective.outlines()]
    points = (climber.point_at(setting, start.beamformers.T, goal) for goal in goals)
    return _finished(
        climber, [[Candidate(climber.finish(p, g), g)] for p, g in zip(points, goals, strict=True)]
    )


def _search(climber: Climber, rng: np.random.Generator, restarts: int) -> list[Candidate]:
    """The best points on the relaxed surface, the best first."""
    objective, n_su, weights = climber.reward.objective, climber.sizes.n_su, climber.weights
    everyone = tuple(np.flatnonzero(objective.served(weights)).tolist()) or (0,)
    starts = []
    for outline in objective.outlines():
        goal = outline.goal(n_su)
        finished = GroupSearch(climber, goal, rng, restarts, outline.serves_all).run(everyone)
        starts.append(finished)
    return _finished(climber, starts)


def _finished(climber: Climber, starts: list[list[Candidate]]) -> list[Candidate]:
    """From the best points of each outline to those of the objective itself."""
    objective = climber.reward.objective
    if not objective.needs_finishing:
        return [each for each in starts[0] if each.points.values[0] >= starts[0][0].points.values[0] - 2e-3]
    return objective.finish(climber.ascend, [climber.rated(each[0]) for each in starts], climber.weights)


def _with_history(found: list[Solution], reward: Reward) -> Solution:
    """The best solution, with the best so far after each."""
    bests = [max(found[: count + 1], key=lambda each: each.value) for count in range(len(found))]
    history = {"sum_rate": np.array([each.sum_rate for each in bests])}
    if reward.objective.name != "sum_rate":
        history["value"] = np.array([each.value for each in bests])
    return dataclasses.replace(bests[-1], history=history)
