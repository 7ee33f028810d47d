"""The best point of a search so far, by SU, and the ways between it, a point of the boundary, and beams."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.model.linalg import abs2, copy_scaled, energy, times
from star_env.model.physics import add_loads, mmse_receiver, receive
from star_env.model.sizes import Dimensions

from .boundary import GEOMETRIC_MEAN, LOWEST, SUM, Boundary, receiver_entry, set_stream, stride
from .uplink import Uplink, set_multipliers

SAME_POINT = 0.04
"""Two points count as one if their rates and receivers differ by less than this share."""
NEWLY_SERVED_NATS = 0.03
"""They never do if an SU, however light its weight, has this much more than twice its rate."""


class Incumbent(NamedTuple):
    """The best point so far. Rates are in nats."""

    receivers: np.ndarray
    """[L, Us], of unit length."""
    surplus: np.ndarray
    """[L]: each SU's rate above the floor."""
    q: np.ndarray
    """[L]: the uplink's powers; 0 where they are not known."""
    multipliers: np.ndarray
    """[K + 1]: those of the limits."""


class Downlink(NamedTuple):
    """Beams, and what they yield."""

    beams: np.ndarray
    """[L, M]."""
    received: np.ndarray
    """[L, rows]: H w_l."""
    covariance: np.ndarray
    """[Us, Us] scratch."""
    receivers: np.ndarray
    """[L, Us]: the MMSE receivers."""
    rates: np.ndarray
    """[L], in nats."""
    loads: np.ndarray
    """[K + 1], as shares of the limits, the power first."""


def new_incumbent(sizes: Dimensions) -> Incumbent:
    """Scratch for these sizes."""
    return Incumbent(
        receivers=np.zeros((sizes.n_su, sizes.su_antennas), complex),
        surplus=np.zeros(sizes.n_su),
        q=np.zeros(sizes.n_su),
        multipliers=np.zeros(sizes.n_limited + 1),
    )


def new_downlink(sizes: Dimensions) -> Downlink:
    """Scratch for these sizes."""
    return Downlink(
        beams=np.zeros((sizes.n_su, sizes.sbs_antennas), complex),
        received=np.zeros(
            (sizes.n_su, sizes.n_su * sizes.su_antennas + sizes.n_limited * sizes.limited_antennas), complex
        ),
        covariance=np.zeros((sizes.su_antennas, sizes.su_antennas), complex),
        receivers=np.zeros((sizes.n_su, sizes.su_antennas), complex),
        rates=np.zeros(sizes.n_su),
        loads=np.zeros(sizes.n_limited + 1),
    )


@kernel()
def evaluate_beams(
    sizes: Dimensions,
    channels: np.ndarray,
    weights: np.ndarray,
    down: Downlink,
    utility: int,
    floor: float,
    also_up: bool,
) -> float:
    """W <- W / sqrt(largest load), if that is over 1 or with `also_up`. Set what W yields.

    Return the logarithm of the utility of the rates ln(1 + SINR_l), or -inf if one is below `floor`.
    """
    beams, received, loads = down.beams, down.received, down.loads
    receive(channels, beams, received)
    clear(loads)
    for su in range(sizes.n_su):
        add_loads(sizes, beams, received, su, loads)
    worst = 1e-300 if also_up else 1.0
    for load in loads:
        worst = max(worst, load)
    for c in range(len(loads)):
        loads[c] /= worst
    copy_scaled(beams, 1.0 / math.sqrt(worst), beams)
    copy_scaled(received, 1.0 / math.sqrt(worst), received)
    total, logs, lowest, feasible = 0.0, 0.0, math.inf, True
    for su in range(sizes.n_su):
        _, rate = mmse_receiver(received, su, down.covariance, down.receivers[su])
        down.rates[su] = rate
        if weights[su] > 0.0:
            total += weights[su] * rate
            logs += weights[su] * math.log(rate + 1e-300)
            lowest = min(lowest, rate / weights[su])
            feasible = feasible and rate >= floor
    if not feasible:
        return -math.inf
    return logs if utility == GEOMETRIC_MEAN else math.log((total if utility == SUM else lowest) + 1e-300)


@kernel()
def adopt(best: Incumbent, down: Downlink, multipliers: np.ndarray, floor: float) -> None:
    """Make the beams that were last evaluated the best point."""
    for su in range(len(best.q)):
        best.surplus[su], best.q[su] = max(down.rates[su] - floor, 1e-3 * floor), 0.0
        length = math.sqrt(energy(down.receivers[su]))
        for a in range(best.receivers.shape[1]):
            best.receivers[su, a] = times(down.receivers[su, a], 1.0 / length) if length > 1e-100 else 1.0 + a
    copy(multipliers, best.multipliers)


@kernel()
def add_stream(
    boundary: Boundary, up: Uplink, n: int, su: int, receiver: np.ndarray, share: float, floor: float
) -> None:
    """Give stream n to an SU."""
    first = n * stride(len(receiver))
    boundary.users[n], boundary.point[first], up.floors[n] = su, math.sqrt(share), floor
    for a in range(len(receiver) if len(receiver) > 1 else 0):
        boundary.point[first + 1 + 2 * a] = receiver[a].real
        boundary.point[first + 2 + 2 * a] = receiver[a].imag
    set_stream(boundary, up, n)


@kernel()
def keep(best: Incumbent, boundary: Boundary, up: Uplink, n: int, t: float) -> None:
    """Make the boundary's point the best."""
    antennas = best.receivers.shape[1]
    clear(best.surplus)
    clear(best.q)
    for i in range(n):
        su = boundary.users[i]
        best.surplus[su], best.q[su] = t * boundary.point[i * stride(antennas)] ** 2, up.q[i]
        for a in range(antennas):
            best.receivers[su, a] = receiver_entry(boundary.point, antennas, i, a)
    copy(up.multipliers, best.multipliers)


@kernel(inline=True)
def _weighted_surplus(best: Incumbent, weights: np.ndarray) -> float:
    total = 0.0
    for su in range(len(weights)):
        total += weights[su] * best.surplus[su]
    return total


@kernel()
def resume(best: Incumbent, boundary: Boundary, up: Uplink, utility: int, floor: float) -> tuple[int, float]:
    """Make the best point the boundary's. Return its number of streams and its t."""
    n, t, total = 0, 0.0, _weighted_surplus(best, boundary.weights)
    for su in range(len(best.q)):
        weight, surplus = boundary.weights[su], best.surplus[su]
        if weight > 0.0 and (utility != SUM or floor > 0.0 or weight * surplus > 1e-6 * total):
            add_stream(
                boundary, up, n, su, best.receivers[su], weight if utility == LOWEST else surplus, floor
            )
            up.q[n] = best.q[su] or math.expm1(floor + surplus) / energy(up.g[n])
            n, t = n + 1, t + surplus
    set_multipliers(up, best.multipliers)
    return n, t if utility == LOWEST else 1.0


@kernel()
def is_best(best: Incumbent, boundary: Boundary, n: int, t: float) -> bool:
    """Whether the boundary's point has about the rates and the receivers of the best one."""
    antennas, total = best.receivers.shape[1], _weighted_surplus(best, boundary.weights)
    apart = total
    for i in range(n):
        su, along = boundary.users[i], 0j
        ours, theirs = t * boundary.point[i * stride(antennas)] ** 2, best.surplus[su]
        if ours > 2.0 * theirs + NEWLY_SERVED_NATS:
            return False
        for a in range(antennas):
            along += best.receivers[su, a].conjugate() * receiver_entry(boundary.point, antennas, i, a)
        apart += boundary.weights[su] * (max(ours, theirs) - theirs - min(ours, theirs) * abs2(along))
    return t > 0.0 and apart < SAME_POINT * total
