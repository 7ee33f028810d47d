"""From a surface's setting to the reward: periods, effective channels, beamformers, and the objective."""

import dataclasses
import functools

import numpy as np

from star_env.common.ahead import compile_ahead
from star_env.model import rates
from star_env.model.access import SDMA, Scheme
from star_env.model.access.sdma import Sdma
from star_env.model.amplifier import equivalent, equivalent_sizes
from star_env.model.decodings import sdma_table
from star_env.model.effective import EffectiveSlots
from star_env.model.outcomes import WITHIN_BOTH_POWERS
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.objectives import Objective
from star_env.objectives.sum_rate import SumRate
from star_env.solvers.decoding import choices, needs_table, solve
from star_env.solvers.general import climb
from star_env.solvers.general.ascent import climb_slots
from star_env.solvers.span import narrowed
from star_env.solvers.strategies import strategy_for
from star_env.solvers.sum_rate.leaders import solve_from_starts
from star_env.solvers.sum_rate.solve import build, solve_batch, sum_rate_beams
from star_env.surfaces import Surface, get_surface

from . import amplified
from .measuring import BY_PERIOD, Measured, Scored, measure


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
            channels = rates.scaled_channels(sizes, slots, coefficients)
            if beams is None:
                beams, enforce = solve_batch(sizes, channels, slots.weights)[0], rates.WITHIN_LIMITS
            decoded = rates.decode(sdma_table(sizes), slots, channels, beams, enforce)
            sum_rate, su_rates, interference_w, power_w, beamformers, _ = decoded
            return sum_rate.copy(), {
                "sum_rate": sum_rate,
                "su_rates": su_rates,
                "interference_w": interference_w,
                "power_w": power_w,
                "beamformers": beamformers,
                "coefficients": coefficients,
            }
        effective = self.links(sizes, slots, settings)
        if (noise := effective.noise) is None:
            values, info = self._score_passive(self.objective, effective, slots, beams, enforce)
            info.pop(BY_PERIOD, None)
            return values, info | {"coefficients": coefficients}
        kept = WITHIN_BOTH_POWERS if enforce == rates.WITHIN_POWER else enforce
        score_passive = functools.partial(self._score_passive, enforce=kept)
        values, info = amplified.score(score_passive, self.objective, effective, noise, slots, beams)
        return values, info | {"coefficients": coefficients * noise.factors[:, None, None]}

    def _score_passive(
        self,
        objective: Objective,
        effective: EffectiveSlots,
        slots: Slots,
        beams: np.ndarray | None,
        enforce: int,
    ) -> Scored:
        """Of the slots it reads only the budgets."""
        info, metrics = _decoded(self.scheme, objective, effective, slots, beams, enforce)
        info |= objective.info(metrics, effective.sizes.n_su)
        values = objective.rewards(metrics, effective)
        return values, info if type(objective) is SumRate else info | {"objective": values.copy()}

    def compile_ahead(self, sizes: Sizes) -> None:
        """On a first run, start to compile the longest kernel that the best beams need."""
        if type(self.objective) is SumRate and not needs_table(self.scheme, sizes):
            compile_ahead(
                solve_from_starts, functools.partial(build, sizes if self.is_plain else Sizes(*[1] * 6))
            )
        else:
            compile_ahead(climb_slots, _climb_once)

    def best_beams(self, links: EffectiveSlots) -> np.ndarray:
        """The [B, S, M] beams that the environment sets, under these slots' table."""
        if type(self.objective) is SumRate and links.is_plain:
            return sum_rate_beams(links)
        narrow, span = narrowed(links)
        return span.leave(strategy_for(self.objective).best_beams(narrow).beams)

    def links(self, sizes: Sizes, slots: Slots, settings: np.ndarray) -> EffectiveSlots:
        """The slots with their surfaces set, under SDMA. For an active surface, the equivalent passive ones.

        Those have as limits the means over the periods of what its noise leaves.
        """
        self.surface.check_sizes(sizes)
        shares, each_period = self.surface.periods(settings)
        coefficients, noise, limits_w = self.surface.realise(each_period), None, slots.it_limit_w
        if self.surface.amplifier is None:
            by_period = np.ascontiguousarray(coefficients.swapaxes(0, 1))
            channels = np.stack([rates.scaled_channels(sizes, slots, each) for each in by_period], axis=1)
        else:
            channels, noise = equivalent(self.surface.amplifier, sizes, slots, coefficients)
            sizes, limits_w = equivalent_sizes(sizes), (noise.room_w * shares[..., None]).sum(axis=1)
        periods = np.zeros(slots.weights.shape, np.int64)
        if self.surface.in_periods:  # Each SU is served in the period of its side.
            periods[:] = slots.sides[:, : sizes.n_su]
            served = periods[:, None].repeat(sizes.su_antennas, axis=2) == np.arange(2)[:, None]
            channels[:, :, : served.shape[2]] *= served[..., None]
        limits_w = np.concatenate([slots.power_w[:, None], limits_w], axis=1)
        return EffectiveSlots(
            sizes, channels, shares, periods, slots.weights, limits_w, sdma_table(sizes), noise=noise
        )


def _climb_once() -> None:
    """Its build does not depend on the sizes, the table or the goal."""
    sizes, ones = Sizes(1, 1, 0, 1, 1, 1), np.ones((1, 1))
    slot = EffectiveSlots(sizes, np.ones((1, 1, 1, 1)), ones, 0 * ones, ones, ones, sdma_table(sizes))
    climb(slot, SumRate().goal(1), ones[None])


def score(sizes: Sizes, slots: Slots, coefficients: np.ndarray) -> rates.Outcome:
    """The sum rate of [B, 2, N] coefficients with their best beamformers, under SDMA with no eavesdropper."""
    info = Reward(get_surface("independent"), SumRate()).score(sizes, slots, coefficients)[1]
    return rates.Outcome(*(info[name] for name in rates.Outcome._fields))


def _decoded(
    scheme: Scheme,
    objective: Objective,
    effective: EffectiveSlots,
    slots: Slots,
    beams: np.ndarray | None,
    enforce: int,
) -> Measured:
    """What the given beams, or the best, yield under the best of the scheme's choices."""
    count = len(effective.weights)
    tried: list[tuple[np.ndarray, EffectiveSlots, np.ndarray, np.ndarray | None]]
    if beams is None and type(objective) is SumRate and not needs_table(scheme, effective.sizes):
        beams = sum_rate_beams(effective)
    if beams is None:
        tried = [
            (rows, each, best.beams, best.metrics) for rows, each, best in solve(scheme, objective, effective)
        ]
    else:
        tried = [
            (rows, each, beams[rows], None)
            for rows, options in choices(scheme, objective, effective)
            for each in options
        ]
    values = np.full(count, -np.inf)
    merged: dict[str, np.ndarray] = {}
    for rows, each, own, guess in tried:
        info, metrics = measure(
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
