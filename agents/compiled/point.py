"""Where the actor stands between rounds: how it gets there from a raw move, and what its network sees there.

Each function has its adjoint beside it, named `..._back`. The derivative in a complex number is that in its
real part plus j times that in its imaginary part.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import abs2, dot, energy, inner, times
from star_env.model.physics import first_row
from star_env.model.sizes import Sizes

from .slot import Slot, add_multiple, clear, level, normalise, overlap, user_energy

N_MOVING = 6
"""How many of a user's features change from round to round."""


class Ground(NamedTuple):
    """The surface: the smooth set that the actor moves on, and the discrete one that elements settle on."""

    smooth_project: int
    smooth_constants: np.ndarray
    project: int
    along: int
    constants: np.ndarray
    tangents: np.ndarray
    """[T, 4, 4]: each tangent of an element, as a linear map of its four reals."""


class Point(NamedTuple):
    """Views of one flat point of reals."""

    pair: np.ndarray
    """The (2, N) coefficients and the (L, M) beams, flat."""
    anchor: np.ndarray
    """The pair that the last step led to, before momentum carried it on."""
    effective: np.ndarray
    """[rows, M]."""
    stiffness: np.ndarray
    """[N]."""
    settled: np.ndarray
    """[N]: 1 for an element that is on the discrete set."""
    strain: np.ndarray
    """[L + K]."""


def point_length(sizes: Sizes) -> int:
    """How many reals a flat point has. It is even, so that a batch of points can be viewed as complex."""
    n, n_su, n_pu, m, _, _ = sizes
    return 2 * (4 * n + (2 * n_su + sizes.n_rows) * m + n + (n_su + n_pu + 1) // 2)


@kernel()
def as_point(sizes: Sizes, flat: np.ndarray) -> Point:
    n, m, users = sizes.n_elements, sizes.sbs_antennas, sizes.n_su + sizes.n_pu
    cut, rows = 2 * n + sizes.n_su * m, first_row(sizes, users)
    parts, rest = flat[: 2 * (2 * cut + rows * m)].view(np.complex128), flat[2 * (2 * cut + rows * m) :]
    effective = parts[2 * cut :].reshape((rows, m))
    return Point(parts[:cut], parts[cut : 2 * cut], effective, rest[:n], rest[n : 2 * n], rest[2 * n :])


@kernel(inline=True)
def halves(sizes: Sizes, pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pair's (2, N) and (L, M) parts."""
    cut = 2 * sizes.n_elements
    return pair[:cut].reshape((2, sizes.n_elements)), pair[cut:].reshape((sizes.n_su, sizes.sbs_antennas))


@kernel(inline=True)
def factor_of(output: float) -> float:
    """As `networks.users.factors`."""
    return math.exp(7.0 * math.tanh(output / 3.5))


@kernel(inline=True)
def factor_slope(output: float) -> float:
    """The derivative of its logarithm."""
    return 2.0 / math.cosh(output / 3.5) ** 2


@kernel()
def normalise_back(unit: np.ndarray, factor: float, slope: np.ndarray) -> None:
    """Turn the derivative in what `normalise` gave into that in what it was given, in place."""
    radial = overlap(unit, slope).real
    for i in range(len(unit)):
        slope[i] = times(slope[i] - times(unit[i], radial), factor)


@kernel()
def open_point(
    sizes: Sizes, slot: Slot, aims: np.ndarray, outputs: np.ndarray, raw: np.ndarray, point: Point
) -> None:
    """The first raw pair, from each SU's aims at the shares that the network gives them."""
    (setting, beams), n = halves(sizes, raw), sizes.n_elements
    clear(raw)
    clear(point.anchor)
    for su in range(sizes.n_su):
        add_multiple(factor_of(outputs[su, 0]) + 0j, aims[su, :n], setting[slot.sides[su]])
        add_multiple(factor_of(outputs[su, 1]) + 0j, aims[su, n:], beams[su])
    for element in range(n):
        point.stiffness[element] = 1.0
    for user in range(len(point.strain)):
        point.strain[user] = 0.0


@kernel()
def open_point_back(
    sizes: Sizes, slot: Slot, aims: np.ndarray, outputs: np.ndarray, by_raw: np.ndarray, by_output: np.ndarray
) -> None:
    (by_setting, by_beam), n = halves(sizes, by_raw), sizes.n_elements
    for su in range(sizes.n_su):
        slopes = (
            overlap(aims[su, :n], by_setting[slot.sides[su]]).real,
            overlap(aims[su, n:], by_beam[su]).real,
        )
        for i in range(2):
            by_output[su, i] = slopes[i] * factor_of(outputs[su, i]) * factor_slope(outputs[su, i])


@kernel()
def _keenness(n_su: int, outputs: np.ndarray) -> float:
    total = 0.0
    for pu in range(n_su, len(outputs)):
        total += outputs[pu, 1] / (len(outputs) - n_su)
    return math.tanh(total)


@kernel()
def carry_on(
    sizes: Sizes, momentum: float, outputs: np.ndarray, before: Point, raw: np.ndarray, after: Point
) -> None:
    """Move a raw pair on along the way from the last one, as `networks.rounds.carried_on`."""
    share = momentum * (1.0 + _keenness(sizes.n_su, outputs))
    for i in range(len(raw)):
        after.anchor[i], raw[i] = raw[i], raw[i] + times(raw[i] - before.anchor[i], share)


@kernel()
def carry_on_back(
    sizes: Sizes,
    momentum: float,
    outputs: np.ndarray,
    points: tuple[Point, Point, Point, Point],
    by_output: np.ndarray,
) -> None:
    """`points` are those before and after, and then the derivatives in each."""
    (before, after, by_before, by_after), keenness, by_share = points, _keenness(sizes.n_su, outputs), 0.0
    for i in range(len(after.anchor)):
        by_share += inner(by_after.pair[i], after.anchor[i] - before.anchor[i])
        by_before.anchor[i] = times(by_after.pair[i], -momentum * (1.0 + keenness))
        by_after.pair[i] += by_after.anchor[i] - by_before.anchor[i]
    for pu in range(sizes.n_su, len(outputs)):
        by_output[pu, 1] = by_share * momentum * (1.0 - keenness**2) / sizes.n_pu


@kernel()
def _project(
    sizes: Sizes, ground: Ground, share: float, raw: np.ndarray, spare: np.ndarray, point: Point
) -> None:
    """An element settles if its squared distance to the discrete set is at most `share` of the largest."""
    setting, exact, settled = halves(sizes, point.pair)[0], halves(sizes, spare)[0], point.settled
    for i in range(2 * sizes.n_elements):
        point.pair[i] = spare[i] = raw[i]
    call_rule(ground.smooth_project, setting, setting, ground.smooth_constants)
    if share:
        call_rule(ground.project, exact, exact, ground.constants)
    furthest = 0.0
    for n in range(sizes.n_elements):
        settled[n] = abs2(exact[0, n] - setting[0, n]) + abs2(exact[1, n] - setting[1, n])
        furthest = max(furthest, settled[n])
    for n in range(sizes.n_elements):
        settled[n] = share > 0.0 and settled[n] <= share * furthest + 1e-9
        if settled[n]:
            setting[0, n], setting[1, n] = exact[0, n], exact[1, n]


@kernel()
def _project_back(
    sizes: Sizes, ground: Ground, raw: np.ndarray, spare: np.ndarray, slope: np.ndarray
) -> None:
    """In place, and straight through any settling.

    A nearest point's derivative is symmetric, so a difference along the slope gives its adjoint.
    """
    (start, _), (by, _), trials = halves(sizes, raw), halves(sizes, slope), spare.reshape((2, -1))
    ahead, behind = halves(sizes, trials[0])[0], halves(sizes, trials[1])[0]
    for projected in range(2):
        for n in range(sizes.n_elements):
            size = abs2(start[0, n]) + abs2(start[1, n])
            step = 1e-5 * math.sqrt(size / (abs2(by[0, n]) + abs2(by[1, n]) + 1e-200))
            for side in range(2):
                if projected:
                    by[side, n] = times(ahead[side, n] - behind[side, n], 0.5 / step) if size > 1e-20 else 0j
                else:
                    ahead[side, n] = start[side, n] + times(by[side, n], step)
                    behind[side, n] = start[side, n] - times(by[side, n], step)
        if not projected:
            call_rule(ground.smooth_project, ahead, ahead, ground.smooth_constants)
            call_rule(ground.smooth_project, behind, behind, ground.smooth_constants)


@kernel()
def _hearing(sizes: Sizes, point: Point, user: int) -> tuple[float, float]:
    """The power that a user gets in all, and from its own stream."""
    beams, total, own = halves(sizes, point.pair)[1], 0.0, 0.0
    for row in range(first_row(sizes, user), first_row(sizes, user + 1)):
        for stream in range(sizes.n_su):
            power = abs2(dot(point.effective[row], beams[stream]))
            total, own = total + power, own + power * (stream == user)
    return total, own


@kernel()
def land(
    sizes: Sizes,
    slot: Slot,
    ground: Ground,
    share: float,
    raw: np.ndarray,
    spare: np.ndarray,
    point: Point,
    features: np.ndarray,
) -> None:
    """Bring a raw pair on to the surface and to unit power, and write the last `N_MOVING` features there."""
    (setting, beams), n, first = halves(sizes, point.pair), sizes.n_elements, features.shape[1] - N_MOVING
    _project(sizes, ground, share, raw, spare[: len(raw)], point)
    normalise(raw[2 * n :], point.pair[2 * n :])
    for row in range(len(slot.owners)):
        coefficients, onward = setting[slot.sides[slot.owners[row]]], slot.onward[row]
        for element in range(n):
            spare[element] = onward[element] * coefficients[element]
        for m in range(sizes.sbs_antennas):
            point.effective[row, m] = slot.direct[row, m] + dot(spare[:n], slot.feed[m])
    leaning = 2.0 * energy(setting[1]) / n - 1.0
    for user in range(len(slot.sides)):
        (total, own), seen, is_su = _hearing(sizes, point, user), features[user, first:], user < sizes.n_su
        power = energy(beams[user]) if is_su else 0.0
        seen[0], seen[1], seen[2] = level(total), level(own / (power + 1e-6)) * is_su, level(power) * is_su
        seen[3] = level(user_energy(sizes, point.effective, user))
        seen[4] = leaning * (2 * slot.sides[user] - 1)
        seen[5] = level(point.strain[user])


@kernel()
def land_back(
    sizes: Sizes,
    slot: Slot,
    ground: Ground,
    raw: np.ndarray,
    spare: np.ndarray,
    point: Point,
    by_feature: np.ndarray,
    by: Point,
) -> None:
    """Add the features' share to the derivatives `by` in the point. Then `by.pair` becomes that in `raw`."""
    (setting, beams), (by_setting, by_beam) = halves(sizes, point.pair), halves(sizes, by.pair)
    n, by_leaning = sizes.n_elements, 0.0
    for user in range(len(slot.sides)):
        (total, own), seen = _hearing(sizes, point, user), by_feature[user]
        by_total, by_own = 0.25 * seen[0] / (total + 1e-3), 0.0
        if user < sizes.n_su:
            power = energy(beams[user])
            by_own = 0.25 * seen[1] / (own + 1e-3 * (power + 1e-6))
            by_power = 0.25 * seen[2] / (power + 1e-3) - by_own * own / (power + 1e-6)
            add_multiple(2.0 * by_power + 0j, beams[user], by_beam[user])
        by_gain = 0.5 * seen[3] / (user_energy(sizes, point.effective, user) + 1e-3)
        by_leaning += seen[4] * (2 * slot.sides[user] - 1)
        by.strain[user] += 0.25 * seen[5] / (point.strain[user] + 1e-3)
        for row in range(first_row(sizes, user), first_row(sizes, user + 1)):
            channel, by_channel = point.effective[row], by.effective[row]
            add_multiple(by_gain + 0j, channel, by_channel)
            for stream in range(sizes.n_su):
                slope = times(dot(channel, beams[stream]), 2.0 * (by_total + by_own * (stream == user)))
                for m in range(sizes.sbs_antennas):
                    by_channel[m] += slope * beams[stream, m].conjugate()
                    by_beam[stream, m] += slope * channel[m].conjugate()
            clear(spare[:n])
            for m in range(sizes.sbs_antennas):
                add_multiple(by_channel[m].conjugate(), slot.feed[m], spare[:n])
            for element in range(n):
                by_setting[slot.sides[user], element] += (
                    spare[element] * slot.onward[row, element]
                ).conjugate()
    add_multiple(4.0 * by_leaning / n + 0j, setting[1], by_setting[1])
    _project_back(sizes, ground, raw, spare, by.pair)
    normalise_back(point.pair[2 * n :], 1.0 / math.sqrt(energy(raw[2 * n :]) + 1e-20), by.pair[2 * n :])


@kernel(inline=True)
def along_element(direction: np.ndarray, vector: np.ndarray, n: int) -> float:
    """The real inner product of two (2, N) arrays at one element."""
    return inner(direction[0, n], vector[0, n]) + inner(direction[1, n], vector[1, n])
