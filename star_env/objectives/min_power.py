"""The least transmit power that gives each SU a rate."""

import dataclasses
import math

import numpy as np

from star_env.common.checks import check_number
from star_env.model.beamforming.general import climb, least_power
from star_env.model.beamforming.goal import BRIEF, FULL, ROUGH, Climbed, Goal, Links

from .min_rate import MinRate
from .objective import Objective
from .qos import lowest_goal
from .sharing import Shared, water_filled

DB_PER_LOG = 10.0 / math.log(10.0)
MARGIN = 1e-5
"""Rates are set this share above the floor, so that they stay above it in a float32 action."""
MAX_BUDGETS, CLOSE = 16, 1e-4
"""The search for the budget ends when it expects to save less than this share of the power."""


@dataclasses.dataclass(frozen=True)
class MinPower(Objective):
    """10 log10(power budget / power used), if every SU has `rate_floor`. If not, lowest rate / floor - 1."""

    name, label, unit = "min_power", "power saved", "dB"
    serves_all, uses_weights, lowers_budget = True, False, True
    rate_floor: float = 1.0
    """In bit/s/Hz, for every SU, whatever its weight."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate_floor", check_number("rate_floor", self.rate_floor, 0.0))
        if self.rate_floor < 1e-12:
            raise ValueError(
                f"min_power needs a rate_floor above 0, or no power is best; got {self.rate_floor}."
            )

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        raise TypeError("min_power needs the power budget too: call rewards(metrics, links).")

    def rewards(self, metrics: np.ndarray, links: Links) -> np.ndarray:
        shortfall = metrics[:, : links.sizes.n_su].min(axis=1) / self.rate_floor - 1.0
        saved = DB_PER_LOG * np.log(links.limits_w[:, 0] / np.maximum(metrics[:, -1], 1e-300))
        return np.where(self.info(metrics, links.sizes.n_su)["outage"], shortfall, np.maximum(saved, 0.0))

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        return {"outage": metrics[:, :n_su].min(axis=1) < self.rate_floor}

    def goal(self, n_su: int) -> Goal:
        return lowest_goal(n_su)

    def served(self, weights: np.ndarray) -> np.ndarray:
        return np.ones(weights.shape, bool)

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return water_filled(shared, np.ones_like(weights))

    def best_beams(self, links: Links) -> Climbed:
        """At the least power, the beams are those of the best lowest rate. Periods have nothing in common."""
        alike = links._replace(weights=np.ones_like(links.weights))
        best = MinRate().best_beams(alike._replace(effort=ROUGH) if links.effort == BRIEF else alike)
        if links.effort == BRIEF and len(
            rows := np.flatnonzero(best.values < self.rate_floor * (1.0 + MARGIN))
        ):
            best.put(rows, MinRate().best_beams(alike.take(rows)))  # Elsewhere any feasible start will do.
        rows = np.flatnonzero(
            best.metrics[:, : links.sizes.n_su].min(axis=1) >= self.rate_floor * (1.0 + MARGIN)
        )
        best.slopes[:] /= self.rate_floor
        if len(rows):
            least = self._least if links.shares.shape[1] == 1 else self._by_period
            best.put(rows, least(alike.take(rows), best.beams[rows]))
        return best._replace(values=self.rewards(best.metrics, links))

    def _by_period(self, links: Links, fair: np.ndarray) -> Climbed:
        beams = fair.copy()
        su_periods = (
            links.periods if links.table is None else np.array([links.table.su_periods]).repeat(len(fair), 0)
        )
        for period in range(links.shares.shape[1]):
            if len(rows := np.flatnonzero((su_periods == period).any(axis=1))):
                own = links.take(rows)._replace(weights=1.0 * (su_periods[rows] == period))
                is_sent = (own.periods == period)[:, :, None]
                beams[rows] = np.where(is_sent, self._least(own, fair[rows], is_sent).beams, beams[rows])
        return climb(links, MinRate().goal(links.sizes.n_su), beams, 0.0)

    def _least(self, links: Links, start: np.ndarray, is_sent: np.ndarray | bool = True) -> Climbed:
        """The least power for the SUs that have a weight.

        The climb alone is local, and slow where an IT limit binds. So the whole solve for the lowest rate
        follows, at budgets that the secant method picks until that rate is at the floor.
        """
        goal, floor = MinRate().goal(links.sizes.n_su), self.rate_floor * (1.0 + MARGIN)
        rows, is_sent = np.arange(len(start)), np.broadcast_to(is_sent, start.shape)
        best, slope = _priced(least_power(links, goal, start * is_sent, floor), links.sizes.n_pu)
        log, last = _log_power(best), None
        for _ in range(MAX_BUDGETS if links.effort == FULL else 0):
            some, amplitudes = links.take(rows), np.exp(log / 2.0)[:, None, None]
            fair = MinRate().best_beams(some._replace(channels=some.channels * amplitudes[..., None]))
            surplus = fair.values - floor
            if last is not None:
                slope = np.maximum((surplus - last[1]) / (log - last[0]), 0.1 * slope)
            step = np.clip(-surplus / slope, -1.0, 1.0)
            if len(gains := np.flatnonzero((surplus >= 0.0) & ((step < -CLOSE) | (last is not None)))):
                beams = (fair.beams * amplitudes * is_sent[rows])[gains]
                other = _priced(least_power(some.take(gains), goal, beams, floor), links.sizes.n_pu)[0]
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


def _priced(found: tuple[Climbed, np.ndarray], n_pu: int) -> tuple[Climbed, np.ndarray]:
    """A climb of the lowest rate with the reward's slopes, and that rate's slope in the log of the budget."""
    climbed, prices = found
    by_budget = prices - climbed.slopes[:, climbed.slopes.shape[1] - n_pu :].sum(axis=1)
    by_budget = np.maximum(by_budget, 1e-6 * prices + 1e-300)
    climbed.slopes[:] *= (DB_PER_LOG / by_budget)[:, None]
    return climbed, by_budget
