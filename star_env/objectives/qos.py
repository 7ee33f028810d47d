"""The sum rate with a floor under each SU's rate."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from star_env.common.checks import check_number
from star_env.common.rules import goal_rule
from star_env.model.beamforming.duality.boundary import LOWEST, SUM
from star_env.model.beamforming.duality.search import POLISH, SKIP, THOROUGH
from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import FULL, Climbed, Goal, Links
from star_env.model.beamforming.starts import MAX_LEADERS

from .energy_efficiency import divide_by_drawn
from .min_rate import MinRate
from .objective import NO_CONSTANTS, Ascent, Objective
from .searching import levels_for, searched
from .sharing import Shared, above_floor
from .sum_rate import SumRate

PENALTIES = (8.0, 64.0, 512.0)
"""On the largest shortfall, in units of the largest weight.

The least that keeps the floors climbs fastest.
"""
DEAD = 0.1
"""An SU below this share of the floor has too little slope to come back, so its climb starts again."""
LEADING_TOLERANCE = 1e-2
MARGIN = 1e-3
"""Climbs aim this share above the floor, so that they end on the right side of it."""
FEW_SUS, NEAR_FLOOR = 4, 1.1
"""With more SUs than this, leaders are tried only if the median rate is within this factor of the floor."""
LEADS = (1.5, 2.5, 5.0)
"""An SU is made to lead by a weight of so many times the largest."""


@goal_rule
def _pieces(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The sum rate; and the same less a penalty on each SU's shortfall.

    The constants are the floor, the penalty, the only SU whose rate counts or -1 for all, and the three of
    `drawn`, by which every piece is divided.
    """
    weights = metrics[pieces.shape[1] - 1 :]
    n_su, peak = len(weights), 0.0
    for su in range(n_su):
        peak, weight = max(peak, weights[su]), weights[su] if constants[2] < 0 or constants[2] == su else 0.0
        for i in range(n_su + 1):
            pieces[i, 0] += weight * metrics[su]
            pieces[i, 1 + su] = weight
    for su in range(n_su):
        pieces[1 + su, 0] += constants[1] * peak * (metrics[su] - constants[0])
        pieces[1 + su, 1 + su] += constants[1] * peak
    if constants[5]:
        divide_by_drawn(metrics, pieces[: n_su + 1], constants[3:])
    return n_su + 1


@goal_rule
def _lowest(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The value in an outage."""
    weights, total = metrics[pieces.shape[1] - 1 :], 0.0
    for su in range(len(weights)):
        total += weights[su]
    for su in range(len(weights)):
        pieces[su, 0], pieces[su, 1 + su] = total * metrics[su], total
    return len(weights)


def lowest_goal(n_su: int) -> Goal:
    """The lowest rate of all SUs, times the sum of the weights."""
    return Goal(_lowest, NO_CONSTANTS, n_su)


@dataclasses.dataclass(frozen=True)
class QualityOfService(Objective):
    """The weighted sum rate if every SU has `rate_floor`.

    If not, the lowest rate times the sum of the weights.
    """

    name, label, serves_all = "qos", "sum rate with floors", True
    needs_finishing = True
    rate_floor: float = 1.0
    """In bit/s/Hz, for every SU, whatever its weight."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate_floor", check_number("rate_floor", self.rate_floor, 0.0))

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rates = metrics[:, : weights.shape[1]]
        lowest = rates.min(axis=1, keepdims=True)
        return (np.where(lowest >= self.rate_floor, rates, lowest) * weights).sum(axis=1)

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        return {"outage": metrics[:, :n_su].min(axis=1) < self.rate_floor}

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return above_floor(shared, weights, self.rate_floor)

    def goal(self, n_su: int) -> Goal:
        return lowest_goal(n_su)

    def served(self, weights: np.ndarray) -> np.ndarray:
        return np.ones(weights.shape, bool)

    def without_floors(self) -> Objective:
        """What it is where no floor binds."""
        return SumRate()

    def drawn(self) -> tuple[float, float, int]:
        """The constants of `divide_by_drawn`. The sum rate pays for no power."""
        return 1.0, 1.0, 0

    def first_climbs(self, links: Links) -> tuple[Climbed, np.ndarray]:
        """First the best lowest rate. Where that clears the floor, the surplus goes to each SU in turn."""
        n_su = links.sizes.n_su
        if links.is_plain:
            best, elasticity = super().first_climbs(links)
        else:
            best, elasticity = MinRate().first_climbs(links._replace(weights=np.ones_like(links.weights)))
            best.slopes[:] *= links.weights.sum(axis=1, keepdims=True)
        rows = np.flatnonzero(~self.info(best.metrics, n_su)["outage"])
        if len(rows):
            some, fair = links.take(rows), best.take(rows)
            ahead = np.where(np.eye(n_su)[: n_su if n_su > 1 else 0], 1.0, 0.5)[:MAX_LEADERS]
            if links.table is not None:  # A stream is ahead if one of its owners is.
                ahead = (ahead[:, :, None] * links.table.decodings.owners).max(axis=1, initial=0.5)
            starts = [fair.beams, *(fair.beams * each[:, None] for each in ahead)]
            # Where SUs drown each other, a head start is too little.
            if not links.is_plain and links.effort == FULL and n_su <= FEW_SUS:
                led = (self._penalised(n_su, PENALTIES[1], leader) for leader in range(len(ahead)))
                starts += [climb(some, goal, fair.beams, LEADING_TOLERANCE).beams for goal in led]
            starts = starts if links.effort == FULL else starts[:1]
            for seed in self.seeds(some):
                starts += [seed, seed + 0.3 * fair.beams * ~seed.any(axis=2, keepdims=True)]
            best.put(rows, self.best_of(some, [fair, *(self._above_floor(some, each) for each in starts)]))
        return best, elasticity

    def search(self, links: Links, found: Climbed, elasticity: np.ndarray) -> Climbed:
        """In an outage, the best lowest rate. Then, wherever there is none, the best sum above the floors."""
        values_of = functools.partial(self.values, weights=links.weights)
        n_su, best = links.sizes.n_su, found
        levels = levels_for(links, found, elasticity, POLISH)
        if (outage := self.info(found.metrics, n_su)["outage"]).any():
            alike = links._replace(weights=np.ones_like(links.weights))
            best = searched(alike, found, LOWEST, values_of, np.where(outage, levels, SKIP))
            outage = self.info(best.metrics, n_su)["outage"]
        if not outage.all():
            # The search serves the SUs that have a weight, and the floor holds for all.
            least = 1e-9 * links.weights.max(axis=1, keepdims=True) + 1e-300
            everyone = links._replace(weights=np.maximum(links.weights, least))
            levels = np.where(outage, SKIP, levels_for(links, best, elasticity, POLISH))
            best = searched(everyone, best, SUM, values_of, levels, self.rate_floor)
            if links.sizes.su_antennas > 1 and (rows := levels == THOROUGH).any():
                best.put(rows, self._with_each_leader(everyone.take(rows), best.take(rows)))
        return self.best_of(links, [found, best])

    def _with_each_leader(self, links: Links, best: Climbed) -> Climbed:
        """Receivers at the floor turn to suit the leading SU, so each leader has its own optimum."""
        levels, climbs = np.full(len(best.beams), POLISH), [best]
        values_of = functools.partial(self.values, weights=links.weights)
        for su, lead in itertools.product(range(links.sizes.n_su), LEADS):
            weights = links.weights.copy()
            weights[:, su] = lead * weights.max(axis=1)
            led = searched(links._replace(weights=weights), best, SUM, values_of, levels, self.rate_floor)
            led.beams[:] *= 0.999  # The search renews the slopes only where it gains.
            climbs.append(searched(links, led, SUM, values_of, levels, self.rate_floor))
        return self.best_of(links, climbs)

    def finish(self, ascend: Ascent, starts: list[tuple[Any, np.ndarray]], weights: np.ndarray) -> list[Any]:
        (fair, metrics), n_su, found = starts[0], len(weights), list(starts)

        def above_floor(leader: int) -> np.ndarray:
            """The rates after an ascent that is led by one SU, or by none for -1."""
            point, rates = fair, np.zeros(1)
            for penalty in PENALTIES:
                if rates.min() < DEAD * self.rate_floor:
                    point = fair if leader < 0 else ascend(self._penalised(n_su, penalty, leader), fair)[0]
                point, reached = ascend(self._penalised(n_su, penalty), point)
                if (rates := reached[:n_su]).min() >= self.rate_floor:
                    found.append((point, reached))
                    return rates
            return np.zeros(1)

        leaders = min(n_su, MAX_LEADERS) if metrics[:n_su].min() >= self.rate_floor else 0
        if leaders <= FEW_SUS or np.median(above_floor(-1)) < NEAR_FLOOR * self.rate_floor:
            for leader in range(leaders):
                above_floor(leader)
        values = self.values(np.array([each for _, each in found]), weights[None])
        return [found[index][0] for index in np.argsort(-values)[:2]]

    def _penalised(self, n_su: int, penalty: float, leader: int = -1) -> Goal:
        constants = np.array([self.rate_floor * (1.0 + MARGIN), penalty, leader, *self.drawn()])
        return Goal(_pieces, constants, n_su + 1, positive=False)

    def _above_floor(self, links: Links, start: np.ndarray) -> Climbed:
        n_su = links.sizes.n_su
        climbed = climb(links, self._penalised(n_su, PENALTIES[0]), start)
        for penalty in PENALTIES[1:]:
            short = np.flatnonzero(self.info(climbed.metrics, n_su)["outage"])
            if len(short):
                is_dead = climbed.metrics[short, :n_su].min(axis=1) < DEAD * self.rate_floor
                beams = np.where(is_dead[:, None, None], start[short], climbed.beams[short])
                climbed.put(short, climb(links.take(short), self._penalised(n_su, penalty), beams))
        return climbed
