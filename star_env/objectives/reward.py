"""From a surface's setting to the reward: periods, effective channels, beamformers, and the objective."""

import dataclasses
import functools

import numpy as np

from star_env.model import rates
from star_env.model.access import SDMA, Scheme
from star_env.model.beamforming.goal import Links
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.surfaces import Surface

from .objective import Objective, sum_rate_beams
from .sum_rate import SumRate


@dataclasses.dataclass(frozen=True)
class Reward:
    """An objective on a surface. The environment and the oracles both score with this."""

    surface: Surface
    objective: Objective
    scheme: Scheme = SDMA

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether it is the sum rate of a single period, which has a quicker path."""
        return type(self.objective) is SumRate and not self.surface.in_periods

    def score(
        self,
        sizes: Sizes,
        slots: Slots,
        settings: np.ndarray,
        beams: np.ndarray | None = None,
        enforce: int = rates.WITHIN_LIMITS,
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the objective's [B] values, and the entries of `info`, for feasible [B, 2, N] settings.

        Args:
            beams: [B, L, M] in units of sqrt(power_w), which may be overwritten; by default the best.
            enforce: how far they are turned down, as in `rates.measure`.
        """
        coefficients = self.surface.realise(settings)
        if self.is_plain:
            if beams is None:
                outcome = rates.score(sizes, slots, coefficients)
            else:
                outcome = rates.score_beams(sizes, slots, coefficients, beams, enforce)
            sum_rate, su_rates, interference_w, power_w, beamformers = outcome
            return sum_rate.copy(), {
                "sum_rate": sum_rate,
                "su_rates": su_rates,
                "interference_w": interference_w,
                "power_w": power_w,
                "beamformers": beamformers,
                "coefficients": coefficients,
            }
        links = self.links(sizes, slots, settings)
        if beams is None:
            beams = self.best_beams(links)
        info, metrics = _measure(links, slots, beams, enforce)
        info |= {"coefficients": coefficients, **self.objective.info(metrics, sizes.n_su)}
        values = self.objective.values(metrics, slots.weights)
        return values, info if type(self.objective) is SumRate else info | {"objective": values.copy()}

    def best_beams(self, links: Links) -> np.ndarray:
        """The [B, L, M] beams that the environment sets."""
        return (
            sum_rate_beams(links)
            if type(self.objective) is SumRate
            else self.objective.best_beams(links).beams
        )

    def links(self, sizes: Sizes, slots: Slots, settings: np.ndarray) -> Links:
        """The effective channels of each period."""
        shares, each_period = self.surface.periods(settings)
        coefficients = np.ascontiguousarray(self.surface.realise(each_period).swapaxes(0, 1))
        channels = np.stack([rates.scaled_channels(sizes, slots, each) for each in coefficients], axis=1)
        periods = np.zeros_like(slots.sides[:, : sizes.n_su])
        if self.surface.in_periods:  # Each SU is served in the period of its side.
            periods[:] = slots.sides[:, : sizes.n_su]
            served = periods[:, None].repeat(sizes.su_antennas, axis=2) == np.arange(2)[:, None]
            channels[:, :, : served.shape[2]] *= served[..., None]
        limits_w = np.concatenate([slots.power_w[:, None], slots.floors_w[:, sizes.n_su :]], axis=1)
        return Links(sizes, channels, shares, periods, slots.weights, limits_w)


def _measure(
    links: Links, slots: Slots, beams: np.ndarray, enforce: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The entries of `info`, with the larger of the periods' power and interference, and the metrics."""
    if links.shares.shape[1] == 1:
        outcome = rates.measure(links.sizes, slots, links.channels[:, 0], beams, enforce)
        return outcome._asdict(), np.concatenate(
            [outcome.su_rates, outcome.interference_w, outcome.power_w[:, None]], 1
        )
    outcomes, metrics = [], 0.0
    for period, share in enumerate(links.shares.T[..., None]):
        own = beams * ((links.periods == period) & (share > 0.0))[..., None]
        each = rates.measure(links.sizes, slots, links.channels[:, period].copy(), own, enforce)
        outcomes.append(each)
        metrics += share * np.concatenate([each.su_rates, each.interference_w, each.power_w[:, None]], 1)
    su_rates = np.asarray(metrics)[:, : links.sizes.n_su]
    whole = rates.Outcome(
        (su_rates * slots.weights).sum(axis=1),
        su_rates.copy(),
        np.max([each.interference_w for each in outcomes], axis=0),
        np.max([each.power_w for each in outcomes], axis=0),
        np.sum([each.beamformers for each in outcomes], axis=0),
    )
    mean_interference_w = np.asarray(metrics)[:, links.sizes.n_su : -1].copy()
    return whole._asdict() | {"mean_interference_w": mean_interference_w}, np.asarray(metrics)
