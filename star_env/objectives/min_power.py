"""The least transmit power that gives each SU a rate."""

import dataclasses
import math

import numpy as np

from star_env.common.checks import check_number
from star_env.model.beamforming.general import climb, least_power
from star_env.model.beamforming.goal import Climbed, Goal, Links

from .min_rate import MinRate
from .objective import Objective
from .qos import lowest_goal
from .sharing import Shared, water_filled

DB_PER_NEPER = 10.0 / math.log(10.0)
MARGIN = 1e-9
"""Rates are set this share above the floor, so that they end on the right side of it."""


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
        saved = DB_PER_NEPER * np.log(links.limits_w[:, 0] / np.maximum(metrics[:, -1], 1e-300))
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
        best = MinRate().best_beams(alike)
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
        """The least power for the SUs that have a weight. At a far lower one, another local optimum may be best."""
        goal, floor = MinRate().goal(links.sizes.n_su), self.rate_floor * (1.0 + MARGIN)

        def from_beams(beams: np.ndarray) -> tuple[Climbed, np.ndarray]:
            climbed, prices = least_power(links, goal, beams, floor)
            by_power = prices - climbed.slopes[:, climbed.slopes.shape[1] - links.sizes.n_pu :].sum(axis=1)
            climbed.slopes[:] *= (DB_PER_NEPER / np.maximum(by_power, 1e-6 * prices + 1e-300))[:, None]
            return climbed, np.square(np.abs(climbed.beams)).sum(axis=(1, 2))

        best, power = from_beams(start * is_sent)
        amplitudes = np.sqrt(power)[:, None, None]
        weaker = MinRate().best_beams(links._replace(channels=links.channels * amplitudes[..., None]))
        other, other_power = from_beams(weaker.beams * amplitudes * is_sent)
        is_better = (other.values >= floor) & (other_power < power)
        best.put(is_better, other.take(is_better))
        return best
