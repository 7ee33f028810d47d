"""The observation: what one element, and the whole system, send to each user under the present beamformers.

For a signal, y is what the user's antennas receive of its streams, and c is what the element adds to that for
each unit of its coefficient. Both are in units of the user's noise or limit. A move d of the coefficient
changes the received power by 2 Re(conj(d) <c, y>) + |d|^2 |c|^2.
"""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import abs2, energy
from star_env.model.physics import (
    effective_channels,
    split_links,
    unit_scale,
    user_rows,
)
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots

from .layout import BOUND

SLOPE, POWER, REACH, SIDE, UNIT = range(5)
"""The columns of `sums`: a signal's <c, y>, |y|^2 and |c|^2, its user's side, and the power that is 1."""


@kernel()
def _write_order(sizes: Sizes, su_rates: np.ndarray, sides: np.ndarray, order: np.ndarray) -> None:
    """order <- the SUs by falling rate, then the PUs by side, then the eavesdroppers by side."""
    edges = 0, sizes.n_su, sizes.n_su + sizes.n_pu, len(order)
    for kind in range(3):
        for user in range(edges[kind], edges[kind + 1]):
            place = edges[kind]
            for other in range(edges[kind], edges[kind + 1]):
                lead = sides[user] - sides[other] if kind else su_rates[other] - su_rates[user]
                place += lead > 0 or (lead == 0 and other < user)
            order[place] = user


@kernel()
def _write_sums(
    sizes: Sizes,
    slots: Slots,
    slot: int,
    turn: tuple[int, np.ndarray, np.ndarray, np.ndarray],
    beamformers: np.ndarray,
    owned: np.ndarray,
    channels: np.ndarray,
    sums: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Fill `sums` but for its units, and each user's |H|^2, in the users' `order`."""
    element, frames, sides, order = turn
    _, feed, onward = split_links(sizes, slots.links[slot])
    n_users, root_w = slots.sides.shape[1], math.sqrt(slots.power_w[slot])
    for signal in range(len(sums)):
        place = signal if signal < sizes.n_su else signal - sizes.n_su
        user, side = order[place], sides[order[place]]
        first, end = user_rows(sizes, n_users, len(onward), user)
        scale, slope, power, reach, gain = frames[side] * unit_scale(slots, slot, user), 0j, 0.0, 0.0, 0.0
        for row in range(first, end):
            gain += energy(channels[row])
            for stream in range(beamformers.shape[1]):
                if user >= sizes.n_su or owned[user, stream] == (signal < sizes.n_su):
                    y, incident = 0j, 0j
                    for m in range(sizes.sbs_antennas):
                        y += channels[row, m] * beamformers[m, stream]
                        incident += feed[element, m] * beamformers[m, stream]
                    c = scale * onward[row, element] * incident
                    slope, power, reach = slope + c.conjugate() * y, power + abs2(y), reach + abs2(c)
        sums[signal, SLOPE], sums[signal, SIDE] = slope * (1.0 / root_w**2), side
        sums[signal, POWER], sums[signal, REACH], gains[place] = power / root_w**2, reach / root_w**2, gain


@kernel()
def _write_units(sizes: Sizes, sums: np.ndarray) -> float:
    """Set each signal's unit, and return the sum of |c|^2 in those units.

    A PU's is its limit, and another's is the noise and the signal together. The SUs' own signals also
    count what else they hear, but are measured against their total where that is less, as at a low SNR.
    """
    n_su, wanted, total = sizes.n_su, 1e-100, 1e-200
    for su in range(n_su):
        wanted += sums[su, POWER].real
    for signal in range(len(sums)):
        unit = 1.0 if 2 * n_su <= signal < 2 * n_su + sizes.n_pu else 1.0 + sums[signal, POWER].real
        if signal < n_su:
            unit = min(unit + sums[n_su + signal, POWER].real, wanted)
        sums[signal, UNIT], total = unit, total + sums[signal, REACH].real / unit
    return total


@kernel(inline=True)
def _level(power: float, least: float) -> float:
    return math.log10(power + least) / 2.0


@kernel()
def _write_signals(sizes: Sizes, sums: np.ndarray, total: float, out: np.ndarray) -> int:
    """Write "signals", "summed_slopes" and "pu_reach", and return where they end."""
    n_su, first_eve = sizes.n_su, 2 * sizes.n_su + sizes.n_pu
    end, reach_t, reach_r = 6 * len(sums) + (16 if len(sums) > first_eve else 12), 0.0, 0.0
    for index in range(end):
        out[index] = 0.0
    for signal in range(len(sums)):
        kind = min(signal // n_su, 2) + (signal >= first_eve)
        side, unit, power = int(sums[signal, SIDE].real), sums[signal, UNIT].real, sums[signal, POWER].real
        slope, reach = sums[signal, SLOPE] * (3.0 / unit / math.sqrt(total)), sums[signal, REACH].real / unit
        for place in (6 * signal + 2 * side, 6 * len(sums) + 4 * kind + 2 * side):
            out[place] += slope.real
            out[place + 1] += slope.imag
        out[6 * signal + 4] = 2.0 * power - 1.0 if kind == 2 else _level(power, 1e-2)
        out[6 * signal + 5] = _level(reach, 1e-4) + 1.0
        if kind == 2:
            reach_t, reach_r = reach_t + reach * (1 - side), reach_r + reach * side
    out[end], out[end + 1] = _level(reach_t, 1e-4) + 1.0, _level(reach_r, 1e-4) + 1.0
    return end + 2


@kernel(inline=True)
def _write_shares(values: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    total = 1e-300
    for value in values:
        total += value
    for index in range(len(values)):
        out[index] = values[order[index]] / total


@kernel(entry=True)
def write_observations(
    size_fields: tuple,
    slot_fields: tuple,
    scored: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    turn: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    owned: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    observations: np.ndarray,
) -> None:
    """Fill [B, length] observations. `owned` is (L, S): which streams are an SU's own.

    `turn` has each row's element, its users' sides of that, each side's unit of a coefficient, and the
    element's setting in those units. It numbers the sides as the agent sees them.
    """
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    coefficients, beamformers, su_rates, power_w, surface_loads = scored
    (elements, sides, frames, in_frames), (leaving, channels, sums, gains, order) = turn, scratch
    for slot in range(len(observations)):
        out, load = observations[slot], power_w[slot] / slots.power_w[slot]
        effective_channels(sizes, slots, slot, coefficients[slot], leaving, channels)
        _write_order(sizes, su_rates[slot], sides[slot], order)
        own = elements[slot], frames[slot], sides[slot], order
        _write_sums(sizes, slots, slot, own, beamformers[slot], owned, channels, sums, gains)
        total = _write_units(sizes, sums)
        at = _write_signals(sizes, sums, total, out)
        for user in range(len(gains)):
            out[at + user] = _level(gains[user], 1e-2) - 1.0
        _write_shares(su_rates[slot], order, out[at + len(gains) :])
        _write_shares(slots.weights[slot], order, out[at + len(gains) + sizes.n_su :])
        for side in range(2):
            out[2 * side - 8], out[2 * side - 7] = in_frames[slot, side].real, in_frames[slot, side].imag
        out[-4], out[-3] = _level(load, 1e-4) + 0.5, load > 0.999
        out[-2], out[-1] = _level(total, 1e-8), surface_loads[slot]
        for index in range(len(out)):
            out[index] = min(max(out[index], -BOUND), BOUND)
