"""The actor's iterate between rounds, and the features that its network reads there."""

from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.model.linalg import dot, energy, times
from star_env.model.physics import receive

from .arrays import Complexes, Counts, Reals
from .slot import Slot, cascade, cascade_back, elements_of, level, level_slope, user_energy
from .vectors import add_multiple

N_MOVING = 6
"""How many of a user's features change from round to round."""
TOTAL_POWER, OWN_GAIN, BEAM_POWER, CHANNEL_GAIN, SIDE_BALANCE, MULTIPLIER_ENERGY = range(N_MOVING)
"""Their columns."""


class FlatIterate(NamedTuple):
    """The parts of an iterate, as views of the one vector of reals that torch holds."""

    variables: np.ndarray
    """x: the (2, N) coefficients and the (L, M) beams, flat."""
    last_proposal: np.ndarray
    """What the last step proposed for x, before momentum and projection."""
    effective: np.ndarray
    """[rows, M]: H."""
    gradient_norms: np.ndarray
    """[N]: the size of the last step's gradient at each element, over its RMS."""
    settled: np.ndarray
    """[N]: 1 for an element that is on the discrete set."""
    multiplier_energy: np.ndarray
    """[users]: the squared norm of the last step's multipliers, over each user's signals."""


class Ends(NamedTuple):
    """The iterates before and after a round, and the derivatives in each."""

    before: FlatIterate
    after: FlatIterate
    grad_before: FlatIterate
    grad_after: FlatIterate


class Evaluation(NamedTuple):
    """Scratch for `evaluate` and its adjoint."""

    cascade: Annotated[Complexes, "N"]
    """A row of G diag(v), or the conjugate of the derivative in one."""
    received: Annotated[Complexes, "L, rows"]
    """H w_l."""
    balances: Annotated[Reals, "R"]
    """The share of its energy that each surface reflects less that it transmits, over R."""


def flat_length(sizes: Counts) -> int:
    """How many reals an iterate has. It is even, so that a batch of them can be viewed as complex."""
    n_complex = 4 * sizes.n_elements + (2 * sizes.n_su + sizes.n_rows) * sizes.sbs_antennas
    return 2 * (n_complex + sizes.n_elements + (sizes.n_su + sizes.n_unintended + 1) // 2)


@kernel()
def iterate_in(sizes: Counts, flat: np.ndarray) -> FlatIterate:
    """Name the parts of an iterate, or of the derivative in one."""
    n, m, rows = sizes.n_elements, sizes.sbs_antennas, sizes.n_rows
    length = 2 * n + sizes.n_su * m
    first_real = 2 * (2 * length + rows * m)
    complexes, reals = flat[:first_real].view(np.complex128), flat[first_real:]
    return FlatIterate(
        variables=complexes[:length],
        last_proposal=complexes[length : 2 * length],
        effective=complexes[2 * length :].reshape((rows, m)),
        gradient_norms=reals[:n],
        settled=reals[n : 2 * n],
        multiplier_energy=reals[2 * n :],
    )


@kernel(inline=True)
def split(sizes: Counts, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (2, N) coefficients and the (L, M) beams of a vector that is laid out as the variables."""
    cut = 2 * sizes.n_elements
    return x[:cut].reshape((2, sizes.n_elements)), x[cut:].reshape((sizes.n_su, sizes.sbs_antennas))


@kernel()
def _received_powers(slot: Slot, received: np.ndarray, user: int) -> tuple[float, float]:
    """|H_i W|^2 and |H_i w_i|^2: what user i gets of all streams, and of its own if it has one."""
    total = own = 0.0
    for stream in range(len(received)):
        power = energy(received[stream, slot.first_rows[user] : slot.first_rows[user + 1]])
        total += power
        own += power * (stream == user)
    return total, own


@kernel()
def evaluate(
    sizes: Counts, slot: Slot, scratch: Evaluation, point: FlatIterate, features: np.ndarray
) -> None:
    """Set H = D + G diag(v[side]) G_s, and the last `N_MOVING` features, as `networks.rounds.features_at`."""
    (coefficients, beams), n, balances = split(sizes, point.variables), sizes.n_elements, scratch.balances
    for row in range(len(slot.users)):
        cascade(slot, slot.users[row], slot.onward[row], coefficients, scratch.cascade)
        for m in range(sizes.sbs_antennas):
            point.effective[row, m] = slot.direct[row, m] + dot(scratch.cascade, slot.feed[m])
    receive(point.effective, beams, scratch.received)
    for surface in range(len(balances)):
        reflected = energy(coefficients[1][elements_of(slot, surface)])
        balances[surface] = 2.0 * reflected / n - 1.0 / len(balances)
    for user in range(len(slot.sides)):
        total, own = _received_powers(slot, scratch.received, user)
        moving, is_su = features[user, features.shape[1] - N_MOVING :], user < sizes.n_su
        power = energy(beams[user]) if is_su else 0.0
        moving[TOTAL_POWER] = level(total)
        moving[OWN_GAIN] = level(own / (power + 1e-6)) * is_su
        moving[BEAM_POWER] = level(power) * is_su
        moving[CHANNEL_GAIN] = level(user_energy(slot, point.effective, user))
        moving[SIDE_BALANCE] = 0.0
        for surface in range(len(balances)):
            moving[SIDE_BALANCE] += balances[surface] * (2 * slot.sides[user, surface] - 1)
        moving[MULTIPLIER_ENERGY] = level(point.multiplier_energy[user])


@kernel()
def evaluate_back(
    sizes: Counts,
    slot: Slot,
    scratch: Evaluation,
    point: FlatIterate,
    grad_features: np.ndarray,
    grad: FlatIterate,
) -> None:
    """Add the features' share to the derivatives `grad` in the point, and pass that in H on to x."""
    coefficients, beams = split(sizes, point.variables)
    grad_coefficients, grad_beams = split(sizes, grad.variables)
    receive(point.effective, beams, scratch.received)
    for user in range(len(slot.sides)):
        (total, own), grad_moving = _received_powers(slot, scratch.received, user), grad_features[user]
        grad_total, grad_own = grad_moving[TOTAL_POWER] * level_slope(total), 0.0
        if user < sizes.n_su:
            power = energy(beams[user])
            gain = own / (power + 1e-6)
            grad_own = grad_moving[OWN_GAIN] * level_slope(gain) / (power + 1e-6)
            grad_power = grad_moving[BEAM_POWER] * level_slope(power) - grad_own * gain
            add_multiple(2.0 * grad_power + 0j, beams[user], grad_beams[user])
        grad_gain = grad_moving[CHANNEL_GAIN] * level_slope(user_energy(slot, point.effective, user))
        grad_energy = grad_moving[MULTIPLIER_ENERGY] * level_slope(point.multiplier_energy[user])
        grad.multiplier_energy[user] += grad_energy
        for row in range(slot.first_rows[user], slot.first_rows[user + 1]):
            channel, grad_channel = point.effective[row], grad.effective[row]
            add_multiple(2.0 * grad_gain + 0j, channel, grad_channel)
            for stream in range(sizes.n_su):
                grad_received = times(
                    scratch.received[stream, row], 2.0 * (grad_total + grad_own * (stream == user))
                )
                for m in range(sizes.sbs_antennas):
                    grad_channel[m] += grad_received * beams[stream, m].conjugate()
                    grad_beams[stream, m] += grad_received * channel[m].conjugate()
            clear(scratch.cascade)
            for m in range(sizes.sbs_antennas):
                add_multiple(grad_channel[m].conjugate(), slot.feed[m], scratch.cascade)
            cascade_back(slot, user, slot.onward[row], scratch.cascade, grad_coefficients)
    for surface in range(slot.sides.shape[1]):
        grad_balance = 0.0
        for user in range(len(slot.sides)):
            grad_balance += grad_features[user, SIDE_BALANCE] * (2 * slot.sides[user, surface] - 1)
        span, factor = elements_of(slot, surface), 4.0 * grad_balance / sizes.n_elements + 0j
        add_multiple(factor, coefficients[1][span], grad_coefficients[1][span])
