"""`element-search`: the rule to beat for an agent that sets one element a step."""

import itertools

import numpy as np

from star_env import Objective, Problem, Surface, get_objective
from star_env.model.access import SDMA, Scheme
from star_env.problems import Reward

from .solution import Solution, Status

REACHES, ROUNDS = (2.0, 0.1), 4
"""An element's trials are random moves of falling size, in so many rounds, each from the best so far."""


def solve_element_search(
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    *,
    sweeps: int = 4,
    trials: int = 32,
    objective: Objective | None = None,
    access: Scheme = SDMA,
) -> Solution:
    """From a random surface, each element in turn takes the best of some random moves, if that gains.

    Args:
        sweeps: how often it goes over the elements.
        trials: the rewards that it evaluates for each element in each sweep.
    """
    reward, n_elements = Reward(surface, objective or get_objective(), access), problem.sizes.n_elements
    setting, slots = surface.sample(n_elements, rng), problem.slots.take(np.zeros(trials, int))
    rounds = np.array_split(np.geomspace(*REACHES, trials), min(ROUNDS, trials))
    values, info = reward.score(problem.sizes, problem.slots, setting[None])
    reached = [(values[0], info["sum_rate"][0])]
    for _ in range(sweeps):
        best = reached[-1]
        for element, reaches in itertools.product(range(n_elements), rounds):
            tried = setting[None].repeat(len(reaches), axis=0)
            tried[:, :, element] += reaches[:, None] * rng.standard_normal((len(reaches), 4)).view(complex)
            surface.project_in_place(tried)
            values, info = reward.score(problem.sizes, slots.take(slice(len(reaches))), tried)
            if values[winner := values.argmax()] > best[0]:
                setting, best = tried[winner], (values[winner], info["sum_rate"][winner])
        reached.append(best)
    found = Solution.best_at(problem, reward, setting, [None], Status.MAX_ITERATIONS)
    return found.with_history(reward, reached)
