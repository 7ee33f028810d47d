"""The search in one slot: the relaxed surface from many starts, the objective, then the true surface."""

import math
from collections.abc import Sequence

import numpy as np

from star_env import Problem, Surface
from star_env.model.decodings import Table
from star_env.model.sizes import Sizes
from star_env.objectives.qos import QualityOfService
from star_env.problems import Reward
from star_env.solvers.strategies import strategy_for
from star_env.solvers.strategies.qos import PENALTIES
from star_env.surfaces import OwnSurface

from .amplifiers import elements_of
from .discrete import discretise
from .groups import AGREEING, CLOSE, MAX_EXHAUSTIVE_STREAMS, GroupSearch
from .optimiser import Candidate, LocalOptimiser
from .orders import starting_tables, table_of
from .own_surface import stand_ins
from .results import Result, best_of, rewards_of

MAX_HANDOVERS, HANDOVER_GAIN = 4, 2e-3
"""How often the ascent goes on from the environment's beams, and by what share they must beat its own."""
PLAIN_REACH = 0.1
"""Where a plain surface comes within this share of the best, the beams matter most, and it is a start too."""
ORDER_REACH = 0.1
"""A decoding order is searched if its first starts come this close to the best, in the goal's logarithm."""
WAKING = 0.1
"""A silent stream has no slope, so beams are disturbed by this share of their largest entry."""


def plain_settings(surface: Surface, n_elements: int, rng: np.random.Generator) -> np.ndarray:
    """What `random` plays with this generator, which is left as it was; and half the elements to a side."""
    state = rng.bit_generator.state
    drawn = surface.sample(n_elements, rng)
    rng.bit_generator.state = state
    transmits = np.arange(n_elements) < n_elements / 2
    return np.array([drawn, surface.project(np.array([transmits, ~transmits], complex))])


def _surface_makes_nulls(sizes: Sizes) -> bool:
    """Whether the beams cannot avoid the PUs, or the eavesdroppers and each other.

    Free beams then find other optima. With many SUs their search takes too long.
    """
    for_secrecy = sizes.n_eve * sizes.eve_antennas + sizes.n_su if sizes.n_eve else 0
    needed = max(sizes.n_pu * sizes.pu_antennas, for_secrecy)
    return needed > sizes.sbs_antennas and sizes.n_su <= MAX_EXHAUSTIVE_STREAMS


class Search:
    """The search for one reward in one slot. `restarts` and `iterations` are those of `solve_joint`."""

    def __init__(
        self, problem: Problem, reward: Reward, rng: np.random.Generator, restarts: int, iterations: int
    ) -> None:
        self._problem, self._reward, self._rng = problem, reward, rng
        self._restarts, self._iterations = restarts, iterations
        self._objective = elements_of(problem, reward).objective
        surface, n = reward.surface.passive, problem.sizes.n_elements
        self._stand_ins = stand_ins(surface, n) if isinstance(surface, OwnSurface) else [(surface, 1.0)]

    def run(self, known: Sequence[Result] = (), floors: Sequence[Result] = ()) -> list[Result]:
        """The results of random starts, of plain surfaces, and of starts at what is `known`.

        `floors` are results that, like the plain surfaces, are starts only if they come close to the best.
        """
        problem, reward = self._problem, self._reward
        plain = plain_settings(reward.surface, problem.sizes.n_elements, self._rng)
        found: list[Result] = []
        for surface, gain in self._stand_ins:
            tables = starting_tables(problem, reward, plain)
            optimisers = [self._optimiser(x, surface, gain) for x in tables]
            if optimisers[0].follows and _surface_makes_nulls(problem.sizes):
                found += self._from_many_starts(
                    [self._optimiser(x, surface, gain, False) for x in tables], known
                )
            found += self._from_many_starts(optimisers, known)
        values, best = rewards_of(problem, reward, plain), best_of(found).value
        if values.max() > best - (CLOSE if optimisers[0].follows else PLAIN_REACH) * abs(best):
            start = Result.at(problem, reward, plain[values.argmax()])
            found += [*self.go_on_from(start), start]
        for start in floors:
            if start.value > best - PLAIN_REACH * abs(best):
                found += [*self.go_on_from(start), start]
        return found

    def go_on_from(self, start: Result) -> list[Result]:
        """The results of one start."""
        return self._results(*self._ascend_from(start, *self._stand_ins[-1]))

    def go_on_to_floors(self, start: Result, floored: QualityOfService) -> list[Result]:
        """The results of one start that is short of its rate floors, and may have silent streams."""
        optimiser = self._optimiser(table_of(self._problem, self._reward, start), *self._stand_ins[-1])
        goals = [floored.penalised(optimiser.sizes.n_su, penalty) for penalty in PENALTIES]
        candidate = Candidate(optimiser.point_of(start, goals[0]), goals[0])
        beams = optimiser.beams(candidate.point)
        beams += WAKING * self._rng.standard_normal(beams.shape)
        for goal in goals:
            candidate = optimiser.ascend(goal, candidate)[0]
        return self._results(optimiser, [candidate])

    def _optimiser(
        self, table: Table, surface: Surface, gain: float, may_follow: bool = True
    ) -> LocalOptimiser:
        return LocalOptimiser(self._problem, self._reward, table, surface, self._iterations, gain, may_follow)

    def _from_many_starts(self, optimisers: list[LocalOptimiser], known: Sequence[Result]) -> list[Result]:
        """The results under the best of the optimisers' tables."""
        has_rivals, promising = len(optimisers) > 1, self._promising(optimisers)
        optima = {x: [each.run(known, has_rivals) for each in searches] for x, searches in promising}
        bar, found = max(each[0][0].value for each in optima.values()) - CLOSE, []
        for optimiser, each in optima.items():
            if each[0][0].value >= bar or not self._is_ranked_by_goal(optimiser):
                found += self._results(optimiser, _for_objective(optimiser, each))
        return found

    def _promising(self, optimisers: list[LocalOptimiser]) -> list[tuple[LocalOptimiser, list[GroupSearch]]]:
        """Those whose tables are worth a search, each with one for every outline of the objective."""
        objective, n_su = self._objective, self._problem.sizes.n_su
        searches = [
            [
                GroupSearch(each, x.goal(n_su), self._rng, self._restarts, x.serves_all)
                for x in strategy_for(objective).outlines()
            ]
            for each in optimisers
        ]
        if len(optimisers) == 1:
            return [(optimisers[0], searches[0])]
        estimates = np.array([[each.estimate() for each in row] for row in searches]).clip(-1e300)
        gaps = (estimates.max(axis=0) - estimates).min(axis=1)
        reach = ORDER_REACH if self._is_ranked_by_goal(optimisers[0]) else math.inf
        return [(optimisers[i], searches[i]) for i in np.argsort(gaps)[: self._restarts] if gaps[i] <= reach]

    def _is_ranked_by_goal(self, optimiser: LocalOptimiser) -> bool:
        """Not if the goal is an outline, the surface is yet to be rounded, or an order may not last."""
        reward, is_relaxed = self._reward, optimiser.surface != optimiser.surface.relaxed()
        return not (
            self._objective.needs_finishing or is_relaxed or reward.scheme.sorts(optimiser.sizes.n_su)
        )

    def _results(self, optimiser: LocalOptimiser, candidates: list[Candidate]) -> list[Result]:
        """From points on the relaxed surface, the best first, to results on the true one.

        The environment's beams may lie in a better local optimum than a point's own, or go with another
        decoding order. The ascent goes on there.
        """
        found: list[Result] = []
        for _ in range(MAX_HANDOVERS):
            if optimiser.surface != optimiser.surface.relaxed():
                candidates = discretise(optimiser, candidates[0], self._restarts)
            scored = [optimiser.result(each) for each in candidates]
            before = best_of(found).value if found else -math.inf
            found += [each for each, _ in scored]
            best, own_value = max(scored, key=lambda each: each[0].value)
            if best.value - max(own_value, before) <= HANDOVER_GAIN * abs(best.value):
                break
            optimiser, candidates = self._ascend_from(best, *optimiser.stand_in)
        return found

    def _ascend_from(
        self, start: Result, surface: Surface, gain: float
    ) -> tuple[LocalOptimiser, list[Candidate]]:
        optimiser = self._optimiser(table_of(self._problem, self._reward, start), surface, gain)
        goals = [each.goal(optimiser.sizes.n_su) for each in strategy_for(self._objective).outlines()]
        optima = [[optimiser.finish(optimiser.point_of(start, goal), goal)] for goal in goals]
        return optimiser, _for_objective(optimiser, optima)


def _for_objective(optimiser: LocalOptimiser, optima: list[list[Candidate]]) -> list[Candidate]:
    """From the best points of each outline to those of the objective itself, the best first."""
    objective = optimiser.elements.objective
    if not objective.needs_finishing:
        rivals = optima[0] if optimiser.table.is_plain else optima[0][:1]  # Only SDMA's solve is cheap.
        return [each for each in rivals if each.value >= optima[0][0].value - AGREEING]
    starts = [optimiser.with_metrics(each[0]) for each in optima]
    return strategy_for(objective).finish(optimiser.ascend, starts, optimiser.su_weights)
