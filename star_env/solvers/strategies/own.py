"""A user's function has no goal. The search starts from built-in optima, and follows its tangent planes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from star_env.model.effective import EffectiveSlots
from star_env.objectives import Objective
from star_env.objectives.goal import Goal
from star_env.objectives.min_rate import MinRate
from star_env.objectives.own import ARGUMENTS, OwnObjective
from star_env.objectives.proportional_fair import ProportionalFair
from star_env.objectives.qos import QualityOfService
from star_env.objectives.subclass import KnownByValues
from star_env.objectives.sum_rate import SumRate

from ..climbed import Ascent, Climbed
from ..general import climb
from ..starts import MAX_LEADERS
from .bundle import TOLERANCE, Steps, refine
from .strategy import STRONG_BITS, Strategy, strategy_for
from .wanted_power import aimed_at, wanted_receivers

_Rated = tuple[Any, np.ndarray]
"""An optimiser's point, with its metrics."""
OUTLINES = (SumRate(), MinRate(), ProportionalFair())
"""Their optima mark out what a slot can give. The search for the user's optimum starts from the best."""


def _led_by_each(slot: EffectiveSlots, plain: Climbed) -> list[Climbed]:
    """Where signals are strong, local optima differ in who leads. These are the sum rate's for each."""
    n_su = slot.sizes.n_su
    leaders = min(n_su, MAX_LEADERS) if plain.metrics[0, :n_su].sum() > STRONG_BITS * n_su else 0
    led = (slot._replace(weights=1.0 + 2.0 * each[None]) for each in np.eye(leaders, n_su))
    return [strategy_for(SumRate()).first_climbs(each)[0] for each in led]


class BestOfFunction(Strategy, of=OwnObjective):
    """For a function of the metrics."""

    def outlines(self) -> tuple[Objective, ...]:
        return OUTLINES

    def best_beams(self, effective: EffectiveSlots) -> Climbed:
        plain = effective.unweighted()
        rows, outlines = np.arange(len(effective.channels)), [*map(strategy_for, OUTLINES)]
        climbs = [each.first_climbs(plain) for each in outlines]
        optima = [
            each.search(plain, first.take(rows), elasticity) if effective.is_plain else first
            for each, (first, elasticity) in zip(outlines, climbs, strict=True)
        ]
        for seed in self.seeds(effective):
            optima.append(climb(plain, OUTLINES[0].goal(effective.sizes.n_su), seed, 0.0))
        best = optima[0].take(rows)
        for row in rows[:, None]:
            slot, starts = plain.take(row), [first.take(row) for first, _ in climbs]
            starts[1:1] = _led_by_each(slot, starts[0])

            def ascend(goal: Goal, start: Climbed, slot: EffectiveSlots = slot) -> tuple[Climbed, np.ndarray]:
                climbed = climb(slot, goal, start.beams)
                return climbed, climbed.metrics[0]

            def with_floor(floored: Objective, slot: EffectiveSlots = slot) -> tuple[Climbed, np.ndarray]:
                climbed = strategy_for(floored).best_beams(slot)
                return climbed, climbed.metrics[0]

            rated = [(each, each.metrics[0]) for each in starts]
            rivals = [(each.take(row), each.metrics[row[0]]) for each in optima]
            best.put(row, self._search(ascend, rated, rivals, effective.sizes.n_su, with_floor))
        return best

    def finish(self, ascend: Ascent, starts: list[tuple[Any, np.ndarray]], weights: np.ndarray) -> list[Any]:
        def with_floor(floored: Objective) -> tuple[Any, np.ndarray]:
            point = strategy_for(floored).finish(ascend, [starts[1]], weights)[0]
            return ascend(point.goal, point)

        return [self._search(ascend, starts, [], len(weights), with_floor)]

    def _search(
        self,
        ascend: Ascent,
        starts: list[_Rated],
        rivals: list[_Rated],
        n_su: int,
        with_floor: Callable[[Objective], _Rated],
    ) -> Any:
        """Refine the best start; and the last two, which serve everyone, since a silent stream stays so.

        The best rival is refined if it beats every start. So are beams at the receivers where the function
        wants power. Floors under the rates make local optima, which differ in who gets the surplus. If the
        function turns out to have some, the best point with such a floor is a start too.
        """

        def value(metrics: np.ndarray) -> float:
            return self.objective.value(metrics, n_su)

        wanted, n_limited = self.objective.wanted, len(starts[0][1]) - n_su - 1
        used = np.flatnonzero(np.repeat([each in wanted for each in ARGUMENTS], [n_su, n_limited, 1]))
        indices = range(len(starts))
        chosen = {max(indices, key=lambda index: value(starts[index][1])), *indices[-2:]}
        steps: Steps = {}
        ends = [refine(value, used, n_su, ascend, *starts[index], steps) for index in sorted(chosen)]
        top = max(value(metrics) for _, metrics in starts)
        further = [
            each
            for each in rivals
            if value(each[1]) > (top + TOLERANCE * abs(top) if top > -math.inf else top)
        ]
        further = [max(further, key=lambda each: value(each[1]))] if further else []
        if "interference_w" in wanted:
            further += aimed_at(wanted_receivers(value, starts[-1][1], n_su), ascend, starts[-1][0])
        ends += [refine(value, used, n_su, ascend, *each, steps) for each in further]
        if floors := [place for (index, is_floor), place in steps.items() if is_floor and index < n_su]:
            ends.append(refine(value, used, n_su, ascend, *with_floor(QualityOfService(max(floors))), steps))
        return max(ends, key=lambda end: value(end[1]))[0]


class BestOfValues(Strategy, of=KnownByValues):
    """For a subclass that only has values. Under each slot's weights, it is a function."""

    def outlines(self) -> tuple[Objective, ...]:
        return OUTLINES

    def best_beams(self, effective: EffectiveSlots) -> Climbed:
        rows = np.arange(len(effective.weights))[:, None]
        best = Climbed.joined(
            self._under(effective.weights[row[0]]).best_beams(effective.take(row)) for row in rows
        )
        try:  # The parent's may be as good.
            return self.best_of(effective, [best, strategy_for(self.objective.part).best_beams(effective)])
        except NotImplementedError:
            return best

    def finish(self, ascend: Ascent, starts: list[_Rated], weights: np.ndarray) -> list[Any]:
        return self._under(weights).finish(ascend, starts, weights)

    def _under(self, weights: np.ndarray) -> Strategy:
        return BestOfFunction(self.objective.under(weights))
