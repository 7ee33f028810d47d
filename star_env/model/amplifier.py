"""An active surface, and the passive slot that is equivalent to it once the coefficients v are set.

Each element adds white noise of power sigma^2 before it amplifies, so user i also gets noise of covariance
Z_i = sigma^2 G_i diag(|v[side_i]|^2) G_i^H. With e_n = |v_tn|^2 + |v_rn|^2, the equivalent slot has

- for an SU or an eavesdropper the channel C^-1 H_i, where C C^H = I + Z_i / its own noise: the same SINRs;
- for a PU the same channel, and its limit less tr(Z_i);
- after the PUs, a receiver for the surface's output. Its channel R has R^H R = G_s^H diag(e) G_s, and its
  limit is the surface's less sigma^2 sum_n e_n.

So every beamformer solve serves an active surface as it is.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.checks import check_number
from star_env.common.jit import kernel
from star_env.common.units import DBM_RANGE, dbm_to_w

from .linalg import abs2, add_row, cholesky, copy_scaled, solve_lower, times
from .physics import count_surfaces, effective_channels, side_of, split_links, unit_of
from .receivers import OUTPUT
from .sizes import Sizes
from .slots import Slots

MAX_GAIN_DB = 100.0
NOISE_SHARE = 0.5
"""The most of any limit that the surface's noise alone may take."""


@dataclasses.dataclass(frozen=True)
class Amplifier:
    """The amplifiers of an active surface. Its fields are the environment's keywords of those names.

    Example:
        >>> Amplifier(amplifier_gain_db=20).gain
        10.0
    """

    amplifier_gain_db: float
    surface_noise_dbm: float = -90.0
    """Minus infinity stands for none, and is kept as the lowest level that a keyword may have."""
    surface_power_dbm: float = -10.0

    def __post_init__(self) -> None:
        if isinstance(self.surface_noise_dbm, float | int) and self.surface_noise_dbm < DBM_RANGE[0]:
            object.__setattr__(self, "surface_noise_dbm", DBM_RANGE[0])
        ranges = (0.0, MAX_GAIN_DB), DBM_RANGE, DBM_RANGE
        for name, (low, high) in zip(AMPLIFIER_KEYWORDS, ranges, strict=True):
            object.__setattr__(self, name, check_number(name, getattr(self, name), low, high))

    @functools.cached_property
    def gain(self) -> float:
        """The largest amplitude."""
        return 10.0 ** (self.amplifier_gain_db / 20.0)

    @functools.cached_property
    def noise_w(self) -> float:
        """sigma^2: what each element adds before it amplifies."""
        return float(dbm_to_w(self.surface_noise_dbm))

    @functools.cached_property
    def power_w(self) -> float:
        """The most that all elements together may put out."""
        return float(dbm_to_w(self.surface_power_dbm))


AMPLIFIER_KEYWORDS = tuple(field.name for field in dataclasses.fields(Amplifier))


class SurfaceNoise(NamedTuple):
    """What the amplifiers' noise does to B slots of P periods."""

    room_w: np.ndarray
    """[B, P, K + 1]: what the noise leaves of each PU's limit, and of the surface's."""
    noise_w: np.ndarray
    """[B, P, K + 1]: what it takes."""
    factors: np.ndarray
    """[B]: by which the coefficients were turned down; mostly 1."""


@functools.lru_cache(maxsize=64)
def equivalent_sizes(sizes: Sizes) -> Sizes:
    """The sizes of the equivalent slot. Receivers that have a limit are padded to max(Up, M) antennas."""
    antennas = max(sizes.pu_antennas if sizes.n_pu else 1, sizes.sbs_antennas)
    return sizes.changed(n_output=1, pu_antennas=antennas, n_surfaces=1)


def equivalent(
    amplifier: Amplifier, sizes: Sizes, slots: Slots, coefficients: np.ndarray
) -> tuple[np.ndarray, SurfaceNoise]:
    """The equivalent slots' [B, P, rows, M] channels, for each period's [B, P, 2, N] coefficients.

    It turns those down in place where it must.
    """
    passive, (count, n_periods) = equivalent_sizes(sizes), coefficients.shape[:2]
    m, antennas = sizes.sbs_antennas, max(sizes.su_antennas, sizes.eve_antennas)
    arrays = (
        np.zeros((count, n_periods, passive.n_rows, m), complex),
        np.empty((count, n_periods, passive.n_limited)),
        np.empty((count, n_periods, passive.n_limited)),
        np.empty(count),
    )
    scratch = (
        np.empty((2, m, sizes.n_elements), complex),
        np.empty((sizes.n_rows, m), complex),
        np.empty((antennas, antennas), complex),
        np.empty(max(antennas, m), complex),
    )
    levels = amplifier.noise_w, amplifier.power_w
    _write_equivalent(sizes[:6], rows_in_equivalent(sizes), slots[:], levels, coefficients, scratch, arrays)
    return arrays[0], SurfaceNoise(*arrays[1:])


@functools.lru_cache(maxsize=64)
def rows_in_equivalent(sizes: Sizes) -> np.ndarray:
    """[users + 1, 4]: for each user its first row, its last plus 1, its first in the equivalent slot, and
    which limit is its own, or -1. The last line is the output's.
    """
    lines, table = [], {each.role: each for each in equivalent_sizes(sizes).receivers}
    for role, number, antennas, _, rows in (*sizes.receivers, table[OUTPUT]):
        there = table[role]
        for i in range(number):
            first, limit = rows.start + i * antennas, there.users.start + i - sizes.n_su
            lines.append(
                [
                    first,
                    first + antennas,
                    there.rows.start + i * there.antennas,
                    limit if role.is_limited else -1,
                ]
            )
    return np.array(lines)


@kernel()
def _noise_gain(
    sides: np.ndarray, slot: int, user: int, first: np.ndarray, second: np.ndarray, v: np.ndarray
) -> complex:
    """sum_n g_an |v_n|^2 conj(g_bn), for two rows of a user's onward link."""
    total, each = 0j, len(first) // count_surfaces(sides)
    for surface in range(count_surfaces(sides)):
        side = side_of(sides, slot, user, surface)
        for n in range(surface * each, (surface + 1) * each):
            total += times(first[n] * second[n].conjugate(), abs2(v[side, n]))
    return total


@kernel()
def _set_noise(
    sizes: Sizes, rows: np.ndarray, slots: Slots, slot: int, sigma2: float, v: np.ndarray, noise_w: np.ndarray
) -> None:
    """noise_w <- tr(Z_k) for each PU, then sigma^2 sum_n e_n."""
    onward = split_links(sizes, slots.links[slot])[2]
    clear(noise_w)
    for user in range(len(rows) - 1):
        first, end, _, limit = rows[user]
        for row in range(first, end if limit >= 0 else first):
            noise_w[limit] += sigma2 * _noise_gain(slots.sides, slot, user, onward[row], onward[row], v).real
    for n in range(sizes.n_elements):
        noise_w[-1] += sigma2 * (abs2(v[0, n]) + abs2(v[1, n]))


@kernel()
def _write_period(
    sizes: Sizes,
    rows: np.ndarray,
    slots: Slots,
    slot: int,
    sigma2: float,
    v: np.ndarray,
    room_w: np.ndarray,
    scratch: tuple,
    channels: np.ndarray,
) -> None:
    """Write one period's equivalent channels over zeros."""
    leaving, effective, covariance, vector = scratch
    _, feed, onward = split_links(sizes, slots.links[slot])
    m = sizes.sbs_antennas
    effective_channels(sizes, slots, slot, v, leaving, effective)
    for user in range(len(rows) - 1):
        (first, end, target, limit), unit_w = rows[user], unit_of(slots, slot, user)
        if limit >= 0:
            scale = math.sqrt(unit_w / room_w[limit])
            for a in range(end - first):
                for column in range(m):
                    channels[target + a, column] = times(effective[first + a, column], scale)
            continue
        for a in range(end - first):
            for b in range(a + 1):
                gain = _noise_gain(slots.sides, slot, user, onward[first + a], onward[first + b], v)
                covariance[a, b] = times(gain, sigma2 / unit_w) + (1.0 if a == b else 0.0)
        cholesky(covariance[: end - first])
        for column in range(m):
            for a in range(end - first):
                vector[a] = effective[first + a, column]
            solve_lower(covariance, vector[: end - first])
            for a in range(end - first):
                channels[target + a, column] = vector[a]
    target = rows[-1, 2]
    for n in range(sizes.n_elements):
        scale = math.sqrt((abs2(v[0, n]) + abs2(v[1, n])) * slots.power_w[slot] / room_w[-1])
        for column in range(m):
            vector[column] = times(feed[n, column], scale)
        add_row(channels[target : target + m], vector[:m])


@kernel(entry=True)
def _write_equivalent(
    size_fields: tuple,
    rows: np.ndarray,
    slot_fields: tuple,
    levels: tuple[float, float],
    coefficients: np.ndarray,
    scratch: tuple,
    arrays: tuple,
) -> None:
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    (sigma2, power_w), (channels, room_w, noise_w, factors) = levels, arrays
    for slot in range(len(coefficients)):
        excess = 1.0
        for period in range(coefficients.shape[1]):
            _set_noise(sizes, rows, slots, slot, sigma2, coefficients[slot, period], noise_w[slot, period])
            for c in range(room_w.shape[2]):
                limit_w = slots.floors_w[slot, sizes.n_su + c] if c < sizes.n_pu else power_w
                room_w[slot, period, c] = limit_w
                excess = max(excess, noise_w[slot, period, c] / (NOISE_SHARE * limit_w))
        factors[slot] = 1.0 / math.sqrt(excess)
        for period in range(coefficients.shape[1]):
            v, room = coefficients[slot, period], room_w[slot, period]
            copy_scaled(v, factors[slot], v)
            for c in range(room_w.shape[2]):
                noise_w[slot, period, c] /= excess
                room[c] -= noise_w[slot, period, c]
            _write_period(sizes, rows, slots, slot, sigma2, v, room, scratch, channels[slot, period])
