"""Which starts `joint` tries, and how it finishes the best of them.

Local optima differ mainly in who is served, so the starts are groups of SUs with random beams and a
random surface. A short climb ranks them, and the best few are climbed to the end.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from star_env import Problem, Surface
from star_env.checks import check_count
from star_env.surfaces import OFF

from ..solution import Solution
from .discrete import local_search
from .lbfgs import Stage, ascend
from .objective import Landscape

SCOUTING = ((4.0, 0.6), (16.0, 0.2))
FINISHING = ((16.0, 0.6), (64.0, 1.0), (512.0, 1.0))
"""Each stage's p-norm, and its share of `iterations`."""
FINALISTS = 3
PULLS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
MAX_EXHAUSTIVE_SUS = 4
"""Up to here every group of SUs is tried. Above, groups grow greedily."""
Group = tuple[int, ...]


def solve_joint(
    problem: Problem, surface: Surface, rng: np.random.Generator, *, restarts: int = 3, iterations: int = 100
) -> Solution:
    """`restarts` is the number of random starts for each SU alone; groups get twice as many.

    `iterations` is the number of evaluations in a full stage of L-BFGS.
    """
    search = _Search(problem, rng, check_count("restarts", restarts), check_count("iterations", iterations))
    if surface.split == OFF:
        off = np.zeros((2, problem.sizes.n_elements), complex)
        return Solution.of(problem, off, problem.best_beamformers(off))
    smooth = surface.relaxed()
    found = [search.finish(smooth, point) for point in search.scout(smooth)[:FINALISTS]]
    for subset in dict.fromkeys((surface._replace(phase_bits=0), surface)):
        if subset != smooth:
            found = search.confine(smooth, subset, max(found, key=_rate))
    best = max(found, key=_rate)
    history = {"sum_rate": np.maximum.accumulate([solution.sum_rate for solution in found])}
    return Solution(best.coefficients, best.beamformers, best.sum_rate, history, best.status)


def _rate(solution: Solution) -> float:
    return solution.sum_rate


class _Search:
    """A point is the coefficients and then the beams, as one flat complex array."""

    def __init__(self, problem: Problem, rng: np.random.Generator, restarts: int, iterations: int) -> None:
        self.problem, self.sizes, self.land = problem, problem.sizes, Landscape.of(problem)
        self.rng, self.restarts, self.iterations = rng, restarts, iterations
        self.cut = 2 * self.sizes.n_elements

    def scout(self, surface: Surface) -> list[np.ndarray]:
        """Return the best point of each group of SUs that was tried, the most promising first."""
        scouted: dict[Group, tuple[float, np.ndarray]] = {}

        def best_of(groups: Iterable[Group]) -> Group:
            groups = list(groups)
            scouted.update(
                {group: self._scout_group(surface, group) for group in groups if group not in scouted}
            )
            return max(groups, key=lambda group: scouted[group][0])

        everyone = tuple(range(self.sizes.n_su))
        if len(everyone) <= MAX_EXHAUSTIVE_SUS:
            best_of(group for size in everyone for group in itertools.combinations(everyone, size + 1))
        else:
            best_of([everyone])
            group = best_of((su,) for su in everyone)
            while group != (grown := best_of([group, *(tuple(sorted({*group, su})) for su in everyone)])):
                group = grown
        # The environment's own beams start inside nulls too deep for a climb from random ones to find.
        coefficients = surface.sample(self.sizes.n_elements, self.rng)
        point = self._point(coefficients, self.problem.best_beamformers(coefficients).T)
        ranked = [*scouted.values(), (self._climb(surface, point, SCOUTING), point)]
        return [point for _, point in sorted(ranked, key=lambda entry: -entry[0])]

    def finish(self, surface: Surface, point: np.ndarray) -> Solution:
        self._climb(surface, point, FINISHING)
        return self._solution(point)

    def confine(self, smooth: Surface, subset: Surface, start: Solution) -> list[Solution]:
        """Bring a solution on to a discrete subset: by rounding, by a growing pull, then by local search."""
        rounded = self._solution(self._point(subset.project(start.coefficients), start.beamformers.T))
        point = self._point(start.coefficients, start.beamformers.T)
        for pull in PULLS:
            self._ascend(Stage(smooth, 16.0, self.iterations // 2, subset, pull), point)
        found = [rounded, self.finish(subset, point)]
        searched = local_search(self.problem, subset, max(found, key=_rate).coefficients)
        point = self._point(searched, self.problem.best_beamformers(searched).T)
        return [*found, self._solution(point), self.finish(subset, point)]

    def _scout_group(self, surface: Surface, group: Group) -> tuple[float, np.ndarray]:
        tries = []
        for _ in range(self.restarts * min(len(group), 2)):
            beams = np.zeros((self.sizes.n_su, self.sizes.sbs_antennas), complex)
            beams[list(group)] = self.rng.standard_normal((len(group), 2 * beams.shape[1])).view(complex)
            point = self._point(surface.sample(self.sizes.n_elements, self.rng), beams)
            tries.append((self._climb(surface, point, SCOUTING), point))
        return max(tries, key=lambda entry: entry[0])

    def _climb(self, surface: Surface, point: np.ndarray, stages: Iterable[tuple[float, float]]) -> float:
        value = -math.inf
        for sharpness, share in stages:
            value = self._ascend(
                Stage(surface, sharpness, math.ceil(share * self.iterations), surface), point
            )
        return value

    def _ascend(self, stage: Stage, point: np.ndarray) -> float:
        # The objective ignores the beams' norm. This one makes them about as stiff as the surface.
        beams = point[self.cut :]
        beams *= math.sqrt(self.cut / (np.vdot(beams, beams).real or 1.0))
        return ascend(self.sizes, self.land, stage, point)

    def _point(self, coefficients: np.ndarray, beams: np.ndarray) -> np.ndarray:
        return np.concatenate([coefficients.ravel(), beams.ravel() / (np.abs(beams).max() or 1.0)])

    def _solution(self, point: np.ndarray) -> Solution:
        """The point's coefficients, with its own beams or the environment's, whichever pay more."""
        coefficients, beams = point[: self.cut].reshape(2, -1).copy(), point[self.cut :]
        beams = beams.reshape(self.sizes.n_su, -1).T * math.sqrt(self.problem.power_w)
        own = beams / (np.linalg.norm(point[self.cut :]) or 1.0)
        candidates = self.problem.best_beamformers(coefficients), own
        return max((Solution.of(self.problem, coefficients, each) for each in candidates), key=_rate)
