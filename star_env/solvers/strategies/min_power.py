"""At the least power, the beams are those of the best lowest rate."""

import numpy as np

from star_env.model.effective import BRIEF, FULL, ROUGH, EffectiveSlots
from star_env.objectives.min_power import DB_PER_LOG, MARGIN, MinPower

from ..climbed import Climbed
from ..general import climb, least_power
from .min_rate import FAIR
from .strategy import Strategy

MAX_BUDGETS, CLOSE = 16, 1e-4
"""The search for the budget ends when it expects to save less than this share of the power."""


class LeastPower(Strategy, of=MinPower):
    """For the power saved."""

    def best_beams(self, effective: EffectiveSlots) -> Climbed:
        """Periods have nothing in common, and are solved one by one."""
        alike = effective.unweighted()
        best = FAIR.best_beams(alike._replace(effort=ROUGH) if effective.effort == BRIEF else alike)
        if effective.effort == BRIEF and len(
            rows := np.flatnonzero(best.values < self.objective.rate_floor * (1.0 + MARGIN))
        ):
            best.put(rows, FAIR.best_beams(alike.take(rows)))  # Elsewhere any feasible start will do.
        rows = np.flatnonzero(
            best.metrics[:, : effective.sizes.n_su].min(axis=1) >= self.objective.rate_floor * (1.0 + MARGIN)
        )
        best.slopes[:] /= self.objective.rate_floor
        if len(rows):
            least = self._least if effective.shares.shape[1] == 1 else self._by_period
            best.put(rows, least(alike.take(rows), best.beams[rows]))
        return best._replace(values=self.objective.rewards(best.metrics, effective))

    def _by_period(self, effective: EffectiveSlots, fair: np.ndarray) -> Climbed:
        beams = fair.copy()
        su_periods = (
            effective.periods if effective.is_plain else np.tile(effective.table.su_periods, (len(fair), 1))
        )
        for period in range(effective.shares.shape[1]):
            is_served = su_periods == period
            if len(rows := np.flatnonzero(is_served.any(axis=1))):
                own = effective.take(rows)._replace(weights=1.0 * is_served[rows])
                is_sent = (own.periods == period)[:, :, None]
                beams[rows] = np.where(is_sent, self._least(own, fair[rows], is_sent).beams, beams[rows])
        return climb(effective, FAIR.objective.goal(effective.sizes.n_su), beams, 0.0)

    def _least(
        self, effective: EffectiveSlots, start: np.ndarray, is_sent: np.ndarray | bool = True
    ) -> Climbed:
        """The least power for the SUs that have a weight.

        The climb alone is local, and slow where an IT limit binds. So the whole solve for the lowest rate
        follows, at budgets that the secant method picks until that rate is at the floor.
        """
        goal, floor = FAIR.objective.goal(effective.sizes.n_su), self.objective.rate_floor * (1.0 + MARGIN)
        rows, is_sent = np.arange(len(start)), np.broadcast_to(is_sent, start.shape)
        best, slope = _priced(least_power(effective, goal, start * is_sent, floor), effective.sizes.n_limited)
        log, last = _log_power(best), None
        for _ in range(MAX_BUDGETS if effective.effort == FULL else 0):
            some, amplitudes = effective.take(rows), np.exp(log / 2.0)[:, None, None]
            fair = FAIR.best_beams(some.at_amplitudes(amplitudes))
            surplus = fair.values - floor
            if last is not None:
                slope = np.maximum((surplus - last[1]) / (log - last[0]), 0.1 * slope)
            step = np.clip(-surplus / slope, -1.0, 1.0)
            if len(gains := np.flatnonzero((surplus >= 0.0) & ((step < -CLOSE) | (last is not None)))):
                beams = (fair.beams * amplitudes * is_sent[rows])[gains]
                other = _priced(least_power(some.take(gains), goal, beams, floor), effective.sizes.n_limited)[
                    0
                ]
                is_better = (other.values >= floor) & (_log_power(other) < _log_power(best)[rows[gains]])
                best.put(rows[gains[is_better]], other.take(is_better))
            root, reached = log + step, _log_power(best)[rows]
            if not (goes_on := root < reached - CLOSE).any():
                break
            rows, slope, last = rows[goes_on], slope[goes_on], (log[goes_on], surplus[goes_on])
            log = root[goes_on] + 0.3 * CLOSE
            log += 0.1 * CLOSE * (log == last[0])
        return best


def _log_power(climbed: Climbed) -> np.ndarray:
    return np.log(np.square(np.abs(climbed.beams)).sum(axis=(1, 2)))


def _priced(climbed: Climbed, n_limited: int) -> tuple[Climbed, np.ndarray]:
    """A climb of the lowest rate with the reward's slopes, and that rate's slope in the log of the budget."""
    prices = climbed.prices
    by_budget = prices - climbed.slopes[:, climbed.slopes.shape[1] - n_limited :].sum(axis=1)
    by_budget = np.maximum(by_budget, 1e-6 * prices + 1e-300)
    climbed.slopes[:] *= (DB_PER_LOG / by_budget)[:, None]
    return climbed, by_budget
