"""`joint` from start to end."""

import copy
import dataclasses
import functools

import numpy as np

from star_env import Objective, Problem, Surface, get_objective
from star_env.common.checks import check_count
from star_env.model.access import SDMA, Scheme, get_access
from star_env.objectives.qos import QualityOfService
from star_env.problems import Reward
from star_env.solvers.strategies.qos import FEW_SUS
from star_env.surfaces import EnergyRule

from ..solution import Solution, Status
from .least_power import least_power
from .margin import with_margin
from .results import Result, best_of
from .search import Search, plain_settings
from .special_cases import embedded, special_cases


def solve_joint(
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    *,
    restarts: int = 3,
    iterations: int = 100,
    objective: Objective | None = None,
    access: Scheme = SDMA,
) -> Solution:
    """Optimise the surface and the beamformers at once.

    Args:
        restarts: how many random starts there are, in proportion, where local optima are many.
        iterations: a run of L-BFGS has half this many evaluations. The last is repeated until it settles.
        objective: by default the sum rate.
        access: who decodes what; see `star_env.model.access.get_access`.
    """
    restarts, iterations = check_count("restarts", restarts), check_count("iterations", iterations)
    surface.check_sizes(problem.sizes)
    reward = Reward(surface, objective or get_objective(), get_access(access))
    found = _results(problem, reward, rng, restarts, iterations)
    if (safer := with_margin(problem, reward, best := best_of(found))) is not best:
        found = [*(each for each in found if each.value < safer.value), safer]
    bests = [best_of(found[: count + 1]).solution for count in range(len(found))]
    return bests[-1].with_history(reward, [(each.value, each.sum_rate) for each in bests])


def _results(
    problem: Problem, reward: Reward, rng: np.random.Generator, restarts: int, iterations: int
) -> list[Result]:
    """All that is found, in that order."""
    n_elements, known = problem.sizes.n_elements, []
    if reward.surface.energy_rule is EnergyRule.ABSENT:
        return [Result.at(problem, reward, np.zeros((2, n_elements), complex), status=Status.CONVERGED)]
    for scheme in special_cases(reward.scheme, problem.sizes.n_su):
        # With the same random numbers, it is the very result that the simpler scheme gets.
        simpler = dataclasses.replace(reward, scheme=scheme)
        best = best_of(_results(problem, simpler, copy.deepcopy(rng), restarts, iterations))
        known.append(embedded(problem, reward, simpler, best))
    floors = []
    if amplifier := reward.surface.amplifier:  # With every amplitude at 1, it is the passive surface.
        passive = dataclasses.replace(reward, surface=reward.surface.passive)
        best = best_of(_results(problem, passive, copy.deepcopy(rng), restarts, iterations))
        setting, beams = best.setting / amplifier.gain, (None, best.beams(problem))
        floors.append(Result.at(problem, reward, setting, beams, best.solution.status))
    search_of = functools.partial(Search, rng=rng, restarts=restarts, iterations=iterations)

    def plain() -> list[Result]:
        return [Result.at(problem, reward, each) for each in plain_settings(reward.surface, n_elements, rng)]

    if reward.objective.lowers_budget:
        return least_power(problem, reward, [*plain(), *floors], known, search_of)
    search = search_of(problem, reward)
    if isinstance(reward.objective, QualityOfService) and reward.objective.is_built_in:
        free = dataclasses.replace(reward, objective=reward.objective.without_floors())  # It may keep them.
        best = best_of(search_of(problem, free, rng=copy.deepcopy(rng)).run(known))
        if best.solution.info["su_rates"].min() > reward.objective.rate_floor:
            kept = Result.at(problem, reward, best.setting, (None, best.beams(problem)), best.solution.status)
            return [*known, kept, *floors, *plain()]
        if problem.sizes.n_su <= FEW_SUS:  # With more, it costs much and seldom gains.
            return [*known, *search.run(known, floors), *search.go_on_to_floors(best, reward.objective)]
    return [*known, *search.run(known, floors)]
