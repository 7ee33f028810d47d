"""The strategy for any objective that has a goal: a few climbs, and then a search where that can pay."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from star_env.model.effective import EffectiveSlots
from star_env.objectives import Objective

from ..climbed import Ascent, Climbed
from ..general import climb
from ..general.many_starts import best_of_starts, from_simpler
from ..starts import aims
from ..sum_rate.solve import sum_rate_beams
from .released import lend_methods, overridden

STRONG_BITS = 4.0
"""Above this mean rate local optima are many, and the sum rate's beams are a start too."""


@functools.singledispatch
def strategy_for(objective: Objective) -> "Strategy":
    """The strategy of the objective's class, or of its nearest parent that has one."""
    return Strategy(objective)


class Strategy:
    """A subclass names the class of objectives that it is for: `class LowestRate(Strategy, of=MinRate)`."""

    objective: Any

    def __init_subclass__(cls, of: type[Objective]) -> None:
        strategy_for.register(of, cls)
        lend_methods(cls, of)

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        kind: type = type(objective)
        vars(self).update({name: getattr(objective, name) for name in overridden(kind)})

    def best_beams(self, effective: EffectiveSlots) -> Climbed:
        """The best beams that are found in each of B slots."""
        found, elasticity = self.first_climbs(effective)
        return self.search(effective, found, elasticity) if effective.is_plain else found

    def first_climbs(self, effective: EffectiveSlots) -> tuple[Climbed, np.ndarray]:
        """The best of a few climbs, and the goal's elasticity: d ln(goal) / d ln(all limits)."""
        n_su, serves_all = effective.sizes.n_su, self.objective.serves_all
        goal = self.objective.goal(n_su)
        if not effective.is_plain:
            best = best_of_starts(effective, goal, serves_all, self.seeds(effective))
            return best, np.ones(len(best.values))
        climbs = [climb(effective, goal, each) for each in self.starts(effective)]
        elasticity = climbs[0].prices / (abs(climbs[0].values) + 1e-300)
        best = self.best_of(effective, climbs)
        is_hard = best.metrics[:, :n_su].sum(axis=1) > STRONG_BITS * n_su
        if serves_all and is_hard.any():
            some, found = effective.take(is_hard), best.take(is_hard)
            start = sum_rate_beams(some, searches=False)
            start += 0.1 * found.beams * ~start.any(axis=2, keepdims=True)
            best.put(is_hard, self.best_of(some, [found, climb(some, goal, start)]))
        return best, elasticity

    def starts(self, effective: EffectiveSlots) -> Iterable[np.ndarray]:
        """The beams, or the aims, that the first climbs start from under SDMA with no eavesdropper."""
        yield aims(self.objective.served(effective.weights))

    def seeds(self, effective: EffectiveSlots) -> list[np.ndarray]:
        """Under any other table, [B, S, M] beams to start from beside that table's own starts."""
        return from_simpler(effective, lambda each: self.best_beams(each).beams)

    def search(self, effective: EffectiveSlots, found: Climbed, elasticity: np.ndarray) -> Climbed:
        """Under SDMA with no eavesdropper, from the first climbs to the best. `found` may be overwritten."""
        return found

    def outlines(self) -> tuple[Objective, ...]:
        """The objectives for which `joint` first optimises the surface. Mostly that is this one alone."""
        return (self.objective,)

    def finish(self, ascend: Ascent, starts: list[tuple[Any, np.ndarray]], weights: np.ndarray) -> list[Any]:
        """From `joint`'s best point for each outline, with its metrics, to those to try, the best first."""
        return [point for point, _ in starts]

    def best_of(self, effective: EffectiveSlots, candidates: Iterable[Climbed]) -> Climbed:
        """In each slot, the candidate of the highest value."""
        (best, *others), rewards = candidates, self.objective.rewards
        for other in others:
            better = rewards(other.metrics, effective) > rewards(best.metrics, effective)
            best.put(better, other.take(better))
        return best


lend_methods(Strategy, Objective)
