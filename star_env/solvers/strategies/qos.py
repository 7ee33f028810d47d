"""Floors under the rates: the best lowest rate first, and then an exact penalty on any shortfall."""

import functools
import itertools
from typing import Any

import numpy as np

from star_env.model.effective import FULL, EffectiveSlots
from star_env.objectives.qos import QualityOfService

from ..climbed import Ascent, Climbed
from ..duality.boundary import LOWEST, SUM
from ..duality.search import POLISH, SKIP, THOROUGH
from ..general import climb
from ..starts import MAX_LEADERS
from .min_rate import FAIR
from .searching import levels_for, searched
from .strategy import Strategy, strategy_for

PENALTIES = (8.0, 64.0, 512.0)
"""On the largest shortfall, in units of the largest weight.

The least that keeps the floors climbs fastest.
"""
DEAD = 0.1
"""An SU below this share of the floor has too little slope to come back, so its climb starts again."""
LEADING_TOLERANCE = 1e-2
FEW_SUS, NEAR_FLOOR = 4, 1.1
"""With more SUs than this, leaders are tried only if the median rate is within this factor of the floor."""
LEADS = (1.5, 2.5, 5.0)
"""An SU is made to lead by a weight of so many times the largest."""


class BestAboveFloors(Strategy, of=QualityOfService):
    """For the sum rate with floors."""

    def first_climbs(self, effective: EffectiveSlots) -> tuple[Climbed, np.ndarray]:
        """First the best lowest rate. Where that clears the floor, the surplus goes to each SU in turn."""
        n_su = effective.sizes.n_su
        if effective.is_plain:
            best, elasticity = super().first_climbs(effective)
        else:
            best, elasticity = FAIR.first_climbs(effective.unweighted())
            best.slopes[:] *= effective.weights.sum(axis=1, keepdims=True)
        rows = np.flatnonzero(~self.objective.info(best.metrics, n_su)["outage"])
        if len(rows):
            some, fair = effective.take(rows), best.take(rows)
            ahead = np.where(np.eye(n_su)[: n_su if n_su > 1 else 0], 1.0, 0.5)[:MAX_LEADERS]
            # A stream is ahead if one of its owners is.
            ahead = (ahead[:, :, None] * effective.table.decodings.owners).max(axis=1, initial=0.5)
            starts = [fair.beams, *(fair.beams * each[:, None] for each in ahead)]
            is_thorough, seeds = not effective.is_plain and effective.effort == FULL, self.seeds(some)
            if is_thorough and n_su <= FEW_SUS:  # Where SUs drown each other, a head start is too little.
                led = (self.objective.penalised(n_su, PENALTIES[1], leader) for leader in range(len(ahead)))
                starts += [climb(some, goal, fair.beams, LEADING_TOLERANCE).beams for goal in led]
            if is_thorough:  # Under low floors the optimum is near that of the sum rate, and far from fair.
                seeds = [*seeds, strategy_for(self.objective.without_floors()).best_beams(some).beams]
            starts = starts if effective.effort == FULL else starts[:1]
            for seed in seeds:
                starts += [seed, seed + 0.3 * fair.beams * ~seed.any(axis=2, keepdims=True)]
            best.put(rows, self.best_of(some, [fair, *(self._above_floor(some, each) for each in starts)]))
        return best, elasticity

    def search(self, effective: EffectiveSlots, found: Climbed, elasticity: np.ndarray) -> Climbed:
        """In an outage, the best lowest rate. Then, wherever there is none, the best sum above the floors."""
        values_of = functools.partial(self.objective.values, weights=effective.weights)
        n_su, best = effective.sizes.n_su, found
        levels = levels_for(effective, found, elasticity, POLISH)
        if (outage := self.objective.info(found.metrics, n_su)["outage"]).any():
            alike = effective.unweighted()
            best = searched(alike, found, LOWEST, values_of, np.where(outage, levels, SKIP))
            outage = self.objective.info(best.metrics, n_su)["outage"]
        if not outage.all():
            # The search serves the SUs that have a weight, and the floor holds for all.
            least = 1e-9 * effective.weights.max(axis=1, keepdims=True) + 1e-300
            everyone = effective._replace(weights=np.maximum(effective.weights, least))
            levels = np.where(outage, SKIP, levels_for(effective, best, elasticity, POLISH))
            best = searched(everyone, best, SUM, values_of, levels, self.objective.rate_floor)
            if effective.sizes.su_antennas > 1 and (rows := levels == THOROUGH).any():
                best.put(rows, self._with_each_leader(everyone.take(rows), best.take(rows)))
        return self.best_of(effective, [found, best])

    def _with_each_leader(self, effective: EffectiveSlots, best: Climbed) -> Climbed:
        """Receivers at the floor turn to suit the leading SU, so each leader has its own optimum."""
        levels, climbs = np.full(len(best.beams), POLISH), [best]
        values_of = functools.partial(self.objective.values, weights=effective.weights)
        for su, lead in itertools.product(range(effective.sizes.n_su), LEADS):
            weights = effective.weights.copy()
            weights[:, su] = lead * weights.max(axis=1)
            led = searched(
                effective._replace(weights=weights), best, SUM, values_of, levels, self.objective.rate_floor
            )
            led.beams[:] *= 0.999  # The search renews the slopes only where it gains.
            climbs.append(searched(effective, led, SUM, values_of, levels, self.objective.rate_floor))
        return self.best_of(effective, climbs)

    def finish(self, ascend: Ascent, starts: list[tuple[Any, np.ndarray]], weights: np.ndarray) -> list[Any]:
        (fair, metrics), n_su, found = starts[0], len(weights), list(starts)

        def above_floor(leader: int) -> np.ndarray:
            """The rates after an ascent that is led by one SU, or by none for -1."""
            point, rates = fair, np.zeros(1)
            for penalty in PENALTIES:
                if rates.min() < DEAD * self.objective.rate_floor:
                    point = (
                        fair
                        if leader < 0
                        else ascend(self.objective.penalised(n_su, penalty, leader), fair)[0]
                    )
                point, reached = ascend(self.objective.penalised(n_su, penalty), point)
                if (rates := reached[:n_su]).min() >= self.objective.rate_floor:
                    found.append((point, reached))
                    return rates
            return np.zeros(1)

        leaders = min(n_su, MAX_LEADERS) if metrics[:n_su].min() >= self.objective.rate_floor else 0
        if leaders <= FEW_SUS or np.median(above_floor(-1)) < NEAR_FLOOR * self.objective.rate_floor:
            for leader in range(leaders):
                above_floor(leader)
        values = self.objective.values(np.array([each for _, each in found]), weights[None])
        return [found[index][0] for index in np.argsort(-values)[:2]]

    def _above_floor(self, effective: EffectiveSlots, start: np.ndarray) -> Climbed:
        n_su = effective.sizes.n_su
        climbed = climb(effective, self.objective.penalised(n_su, PENALTIES[0]), start)
        for penalty in PENALTIES[1:]:
            short = np.flatnonzero(self.objective.info(climbed.metrics, n_su)["outage"])
            if len(short):
                is_dead = climbed.metrics[short, :n_su].min(axis=1) < DEAD * self.objective.rate_floor
                beams = np.where(is_dead[:, None, None], start[short], climbed.beams[short])
                climbed.put(
                    short, climb(effective.take(short), self.objective.penalised(n_su, penalty), beams)
                )
        return climbed
