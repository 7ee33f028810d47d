"""`evolution`: a population search that knows nothing but the reward."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution

from star_env import Objective, Problem, Surface, get_objective
from star_env.common.checks import check_count
from star_env.model.access import SDMA, Scheme
from star_env.problems import Reward

from .solution import Solution, Status


def solve_evolution(
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    *,
    evaluations: int = 10_000,
    population: int = 40,
    objective: Objective | None = None,
    access: Scheme = SDMA,
) -> Solution:
    """SciPy's differential evolution over the environment's actions.

    Args:
        evaluations: of the reward, at most.
        population: how many actions a generation has.
    """
    population = check_count("population", population, 5)
    reward, n = Reward(surface, objective or get_objective(), access), problem.sizes.n_elements
    slots, bests = problem.slots.take(np.zeros(population, int)), list[tuple[float, float]]()

    def settings_of(actions: np.ndarray) -> np.ndarray:
        return surface.project(np.ascontiguousarray(actions).view(complex).reshape(-1, 2, n))

    def costs(columns: np.ndarray) -> np.ndarray:
        values, info = reward.score(problem.sizes, slots, settings_of(columns.T))
        bests.append(max([(values.max(), info["sum_rate"][values.argmax()]), *bests[-1:]]))
        return -values

    action, status = evolve(costs, 4 * n, rng, evaluations, population)
    best = Solution.best_at(problem, reward, settings_of(action)[0], [None], status)
    return best.with_history(reward, bests)


def evolve(
    costs: Callable[[np.ndarray], np.ndarray],
    length: int,
    rng: np.random.Generator,
    evaluations: int,
    population: int,
) -> tuple[np.ndarray, Status]:
    """The action of the least cost that is found. `costs` takes a generation's actions as columns."""
    generations = (
        check_count("evaluations", evaluations, check_count("population", population, 5)) // population
    )
    found = differential_evolution(
        costs,
        [(-1.0, 1.0)] * length,
        maxiter=generations - 1,
        init=rng.uniform(-1.0, 1.0, (population, length)),
        mutation=(0.3, 0.8),
        recombination=0.3,
        tol=0.0,
        polish=False,
        seed=rng,
        updating="deferred",
        vectorized=True,
    )
    return found.x, Status.CONVERGED if found.success else Status.MAX_ITERATIONS
