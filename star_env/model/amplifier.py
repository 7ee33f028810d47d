"""An active surface, and the passive slot that is equivalent to it once the coefficients v are set.

Each element adds white noise of power sigma^2 before it amplifies, so user i also gets noise of covariance
Z_i = sigma^2 G_i diag(|v[side_i]|^2) G_i^H. With e_n = |v_tn|^2 + |v_rn|^2, the equivalent slot has

- for an SU or an eavesdropper the channel C^-1 H_i, where C C^H = I + Z_i / its own noise: the same SINRs;
- for a PU the same channel, and its limit less tr(Z_i);
- one more PU, the last, for the surface's output. Its channel R has R^H R = G_s^H diag(e) G_s, and its limit
  is the surface's less sigma^2 sum_n e_n.

So every beamformer solve serves an active surface as it is.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from star_env.common.checks import check_number
from star_env.common.jit import kernel
from star_env.common.units import DBM_RANGE, dbm_to_w

from .linalg import abs2, add_row, cholesky, solve_lower, times
from .physics import count_surfaces, effective_channels, side_of, split_links, user_rows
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


class Equivalent(NamedTuple):
    """The passive form of B active slots of P periods. Its K + 1 PUs all have max(Up, M) antennas."""

    sizes: Sizes
    channels: np.ndarray
    """[B, P, rows, M], in scaled units."""
    room_w: np.ndarray
    """[B, P, K + 1]: what the noise leaves of each PU's limit, and of the surface's."""
    noise_w: np.ndarray
    """[B, P, K + 1]: what it takes."""
    factors: np.ndarray
    """[B]: by which the coefficients were turned down; mostly 1."""


@functools.lru_cache(maxsize=64)
def equivalent_sizes(sizes: Sizes) -> Sizes:
    """The sizes of the equivalent slot."""
    antennas = max(sizes.pu_antennas if sizes.n_pu else 1, sizes.sbs_antennas)
    return sizes.changed(n_pu=sizes.n_pu + 1, pu_antennas=antennas, n_surfaces=1)


def equivalent(amplifier: Amplifier, sizes: Sizes, slots: Slots, coefficients: np.ndarray) -> Equivalent:
    """For the [B, P, 2, N] coefficients of each period, which it turns down in place where it must."""
    passive, (count, n_periods) = equivalent_sizes(sizes), coefficients.shape[:2]
    m, antennas = sizes.sbs_antennas, max(sizes.su_antennas, sizes.eve_antennas)
    arrays = (
        np.zeros((count, n_periods, passive.n_rows, m), complex),
        np.empty((count, n_periods, passive.n_pu)),
        np.empty((count, n_periods, passive.n_pu)),
        np.empty(count),
    )
    scratch = (
        np.empty((2, m, sizes.n_elements), complex),
        np.empty((sizes.n_rows, m), complex),
        np.empty((antennas, antennas), complex),
        np.empty(max(antennas, m), complex),
    )
    levels = amplifier.noise_w, amplifier.power_w
    _write_equivalent(sizes[:6], passive[:6], slots[:], levels, coefficients, scratch, arrays)
    return Equivalent(passive, *arrays)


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


@kernel(merged=True)
def _set_noise(
    sizes: Sizes, slots: Slots, slot: int, sigma2: float, v: np.ndarray, noise_w: np.ndarray
) -> None:
    """noise_w <- tr(Z_k) for each PU, then sigma^2 sum_n e_n."""
    onward = split_links(sizes, slots.links[slot])[2]
    for c in range(len(noise_w)):
        noise_w[c] = 0.0
    for pu in range(sizes.n_pu):
        first, end = user_rows(sizes, slots.sides.shape[1], len(onward), sizes.n_su + pu)
        for row in range(first, end):
            gain = _noise_gain(slots.sides, slot, sizes.n_su + pu, onward[row], onward[row], v)
            noise_w[pu] += sigma2 * gain.real
    for n in range(sizes.n_elements):
        noise_w[sizes.n_pu] += sigma2 * (abs2(v[0, n]) + abs2(v[1, n]))


@kernel(merged=True)
def _write_period(
    sizes: Sizes,
    passive: Sizes,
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
    n_users, first_eve, m = slots.sides.shape[1], sizes.n_su + sizes.n_pu, sizes.sbs_antennas
    effective_channels(sizes, slots, slot, v, leaving, effective)
    for user in range(n_users):
        first, end = user_rows(sizes, n_users, len(effective), user)
        target = user_rows(passive, n_users + 1, len(channels), user + (user >= first_eve))[0]
        unit_w = slots.floors_w[slot, user] if user < first_eve else slots.eve_noise_w[slot, user - first_eve]
        if sizes.n_su <= user < first_eve:
            scale = math.sqrt(unit_w / room_w[user - sizes.n_su])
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
    target = user_rows(passive, n_users + 1, len(channels), first_eve)[0]
    for n in range(sizes.n_elements):
        scale = math.sqrt((abs2(v[0, n]) + abs2(v[1, n])) * slots.power_w[slot] / room_w[sizes.n_pu])
        for column in range(m):
            vector[column] = times(feed[n, column], scale)
        add_row(channels[target : target + m], vector[:m])


@kernel(entry=True)
def _write_equivalent(
    size_fields: tuple,
    passive_fields: tuple,
    slot_fields: tuple,
    levels: tuple[float, float],
    coefficients: np.ndarray,
    scratch: tuple,
    arrays: tuple,
) -> None:
    sizes, passive, slots = Sizes(*size_fields), Sizes(*passive_fields), Slots(*slot_fields)
    (sigma2, power_w), (channels, room_w, noise_w, factors) = levels, arrays
    for slot in range(len(coefficients)):
        excess = 1.0
        for period in range(coefficients.shape[1]):
            _set_noise(sizes, slots, slot, sigma2, coefficients[slot, period], noise_w[slot, period])
            for c in range(passive.n_pu):
                limit_w = slots.floors_w[slot, sizes.n_su + c] if c < sizes.n_pu else power_w
                room_w[slot, period, c] = limit_w
                excess = max(excess, noise_w[slot, period, c] / (NOISE_SHARE * limit_w))
        factors[slot] = 1.0 / math.sqrt(excess)
        for period in range(coefficients.shape[1]):
            v, room = coefficients[slot, period], room_w[slot, period]
            for side in range(2):
                for n in range(sizes.n_elements):
                    v[side, n] = times(v[side, n], factors[slot])
            for c in range(passive.n_pu):
                noise_w[slot, period, c] /= excess
                room[c] -= noise_w[slot, period, c]
            _write_period(sizes, passive, slots, slot, sigma2, v, room, scratch, channels[slot, period])
