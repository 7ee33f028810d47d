"""From a surface's setting to the reward: periods, effective channels, beamformers, and the objective."""

import dataclasses
import functools

import numpy as np

from star_env.model import rates
from star_env.model.access import SDMA, Scheme
from star_env.model.access.sdma import Sdma
from star_env.model.amplifier import Equivalent, equivalent
from star_env.model.beamforming.goal import Links
from star_env.model.beamforming.span import narrowed
from star_env.model.outcomes import WITHIN_BOTH_POWERS
from star_env.model.problem import Problem
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.surfaces import Surface, get_surface

from . import amplified
from .decoding import choices, needs_table, solve
from .measuring import BY_PERIOD, Measured, Scored, measure, measure_decoded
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
        """Whether it is SDMA's sum rate, passive and in one period: a quicker path, if no one eavesdrops."""
        is_simple = not self.surface.in_periods and self.surface.amplifier is None
        return type(self.objective) is SumRate and is_simple and type(self.scheme) is Sdma

    def score(
        self,
        sizes: Sizes,
        slots: Slots,
        settings: np.ndarray,
        beams: np.ndarray | None = None,
        enforce: int = rates.WITHIN_LIMITS,
    ) -> Scored:
        """Return the objective's [B] values, and the entries of `info`, for feasible [B, 2, N] settings.

        Args:
            beams: [B, S, M] in units of sqrt(power_w), which may be overwritten; by default the best.
            enforce: how far they are turned down, as in `rates.measure`.
        """
        coefficients = self.surface.realise(settings)
        if self.is_plain and not slots.eve_noise_w.size:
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
        if self.surface.amplifier is not None:
            return self._amplified(sizes, slots, settings, coefficients, beams, enforce)
        values, info = self._on_links(self.links(sizes, slots, settings), slots, beams, enforce)
        info.pop(BY_PERIOD, None)
        return values, info | {"coefficients": coefficients}

    def _amplified(
        self,
        sizes: Sizes,
        slots: Slots,
        settings: np.ndarray,
        coefficients: np.ndarray,
        beams: np.ndarray | None,
        enforce: int,
    ) -> Scored:
        kept = WITHIN_BOTH_POWERS if enforce == rates.WITHIN_POWER else enforce

        def on_links(objective: Objective, links: Links, budgets: Slots, given: np.ndarray | None) -> Scored:
            reward = self if objective is self.objective else dataclasses.replace(self, objective=objective)
            return reward._on_links(links, budgets, given, kept)

        links, passive = self.equivalent_links(sizes, slots, settings)
        values, info = amplified.score(on_links, self.objective, links, passive, slots, beams)
        return values, info | {"coefficients": coefficients * passive.factors[:, None, None]}

    def _on_links(self, links: Links, slots: Slots, beams: np.ndarray | None, enforce: int) -> Scored:
        """Of the slots it reads only the budgets."""
        sizes = links.sizes
        if not needs_table(self.scheme, sizes):
            info, metrics = measure(links, slots, self.best_beams(links) if beams is None else beams, enforce)
        else:
            info, metrics = self._decoded(links, slots, beams, enforce)
        info |= self.objective.info(metrics, sizes.n_su)
        values = self.objective.rewards(metrics, links)
        return values, info if type(self.objective) is SumRate else info | {"objective": values.copy()}

    def _decoded(self, links: Links, slots: Slots, beams: np.ndarray | None, enforce: int) -> Measured:
        """What the given beams, or the best, yield under the best of the scheme's choices."""
        count, scheme, objective = len(links.weights), self.scheme, self.objective
        tried: list[tuple[np.ndarray, Links, np.ndarray, np.ndarray | None]]
        if beams is None:
            tried = [
                (rows, each, best.beams, best.metrics) for rows, each, best in solve(scheme, objective, links)
            ]
        else:
            tried = [
                (rows, each, beams[rows], None)
                for rows, options in choices(scheme, objective, links)
                for each in options
            ]
        values = np.full(count, -np.inf)
        merged: dict[str, np.ndarray] = {}
        for rows, each, own, guess in tried:
            info, metrics = measure_decoded(
                scheme, objective, each, slots.take(rows) if len(rows) < count else slots, own, enforce, guess
            )
            if len(tried) == 1:
                return info, metrics
            is_better = (reached := objective.rewards(metrics, each)) > values[rows]
            values[rows[is_better]] = reached[is_better]
            for name, part in (info | {"": metrics}).items():
                whole = merged.setdefault(name, np.zeros((count, *part.shape[1:]), part.dtype))
                whole[rows[is_better]] = part[is_better]
        return merged, merged.pop("")

    def best_beams(self, links: Links) -> np.ndarray:
        """The [B, S, M] beams that the environment sets, under the links' table."""
        if type(self.objective) is SumRate and links.is_plain:
            return sum_rate_beams(links)
        narrow, span = narrowed(links)
        return span.leave(self.objective.best_beams(narrow).beams)

    def links(self, sizes: Sizes, slots: Slots, settings: np.ndarray) -> Links:
        """The effective channels of each period. For an active surface, see `equivalent_links`."""
        if self.surface.amplifier is not None:
            raise ValueError("These links would ignore an active surface's noise. Use equivalent_links.")
        self.surface.check_sizes(sizes)
        shares, each_period = self.surface.periods(settings)
        coefficients = np.ascontiguousarray(self.surface.realise(each_period).swapaxes(0, 1))
        channels = np.stack([rates.scaled_channels(sizes, slots, each) for each in coefficients], axis=1)
        return self._links(sizes, slots, channels, shares, slots.it_limit_w)

    def equivalent_links(self, sizes: Sizes, slots: Slots, settings: np.ndarray) -> tuple[Links, Equivalent]:
        """For an active surface, those of the equivalent passive slots, and how those came about.

        Their limits are the means over the periods of what the noise leaves.
        """
        assert self.surface.amplifier is not None
        self.surface.check_sizes(sizes)
        shares, each_period = self.surface.periods(settings)
        passive = equivalent(self.surface.amplifier, sizes, slots, self.surface.realise(each_period))
        room_w = amplified.over_slot(passive.room_w, shares)
        return self._links(passive.sizes, slots, passive.channels, shares, room_w), passive

    def _links(
        self, sizes: Sizes, slots: Slots, channels: np.ndarray, shares: np.ndarray, it_limit_w: np.ndarray
    ) -> Links:
        periods = np.zeros(slots.weights.shape, np.int64)
        if self.surface.in_periods:  # Each SU is served in the period of its side.
            periods[:] = slots.sides[:, : sizes.n_su]
            served = periods[:, None].repeat(sizes.su_antennas, axis=2) == np.arange(2)[:, None]
            channels[:, :, : served.shape[2]] *= served[..., None]
        limits_w = np.concatenate([slots.power_w[:, None], it_limit_w], axis=1)
        return Links(sizes, channels, shares, periods, slots.weights, limits_w)


def secrecy_beamformers(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """`Problem.best_beamformers` where there are eavesdroppers, for [1, 2, N] coefficients."""
    reward = Reward(get_surface("independent"), SumRate())
    return reward.score(problem.sizes, problem.slots, coefficients)[1]["beamformers"][0]
