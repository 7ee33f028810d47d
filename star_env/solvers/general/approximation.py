"""The convex subproblem round the point that was last rated.

Its curvature is that of the Lagrangian at the last multipliers, times a `caution` of 1 or more.
"""

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.model.linalg import abs2, energy, solve_lower, times
from star_env.model.physics import BITS_PER_NAT, decode_entry, metric_of_load, sinr_slope

from .rating import Rating, Slot
from .subproblem import Subproblem, first_terms

SOLE_CURVATURE = 0.02
"""The portion of a sole owner only has to follow its stream, so it gets this share of the usual."""


@kernel()
def set_pieces_and_limits(slot: Slot, rating: Rating, sub: Subproblem, value: float, count: int) -> bool:
    """Set their rows of the Jacobian, and clear the others. Return whether more power is always better."""
    claims, streams, jacobian = slot.claims, slot.decodings.streams, sub.jacobian
    n_pieces, n_limits, is_greedy = len(rating.pieces) - 1, rating.loads.shape[1], True
    loads, changes, portions = first_terms(sub)
    clear(jacobian)
    for c in range(len(jacobian)):
        sub.offsets[c] = 1.0
    for load in range(rating.loads.size):
        jacobian[n_pieces + load, loads + load] = -1.0
    for i in range(n_pieces):
        piece = rating.pieces[min(i, count - 1)]
        sub.offsets[i] = piece[0] - value
        for su in range(slot.sizes.n_su):
            is_greedy = is_greedy and piece[1 + su] >= 0.0
        for d in range(len(streams)):
            is_greedy = is_greedy and slot.decodings.signs[d] > 0.0
            if claims.sole_owners[streams[d]] >= 0 and rating.counts[streams[d]]:
                jacobian[i, d] = slot.decodings.signs[d] * piece[1 + claims.sole_owners[streams[d]]]
        for a in range(len(sub.kappa)):
            if rating.counts[claims.portion_streams[a]] and sub.is_on[claims.portion_streams[a]]:
                jacobian[i, portions + a] = piece[1 + claims.portion_sus[a]]
        for period in range(len(rating.loads)):
            for c in range(n_limits):
                slope, load = piece[1 + metric_of_load(slot.sizes, c)], period * n_limits + c
                jacobian[i, loads + load] = cost = min(slope, 0.0) * slot.shares[period] * slot.limits_w[c]
                jacobian[i, changes + load] = max(slope, 0.0) * slot.shares[period] * slot.limits_w[c]
                sub.offsets[i] -= cost * rating.loads[period, c]
                is_greedy = is_greedy and cost == 0.0
    return is_greedy


@kernel(inline=True)
def _slope_in_portion(sub: Subproblem, n_pieces: int, a: int) -> float:
    """The goal's slope in z_a, with the pieces weighted by their multipliers."""
    total = 0.0
    for i in range(n_pieces):
        total += sub.multipliers[i] * sub.jacobian[i, first_terms(sub)[2] + a]
    return abs(total)


@kernel()
def set_claims(slot: Slot, rating: Rating, sub: Subproblem, is_first: bool) -> None:
    """Set the rows of r_d - r_e - sum_a z_a >= 0 and of z_a >= 0, and keep the pairs' multipliers above 0."""
    claims, edges, n_pieces = slot.claims, slot.decodings.edges, len(rating.pieces) - 1
    first, portions = n_pieces + rating.loads.size, first_terms(sub)[2]
    for pair in range(len(claims.pairs)):
        c, d, e = first + pair, claims.pairs[pair, 0], claims.pairs[pair, 1]
        stream, steepest = slot.decodings.streams[d], 0.0
        if rating.counts[stream] and sub.is_on[stream]:
            sub.jacobian[c, d], sub.offsets[c] = 1.0, rating.rates[d] - rating.stream_rates[stream]
            if e >= 0:
                sub.jacobian[c, e], sub.offsets[c] = -1.0, sub.offsets[c] - rating.rates[e]
            for a in range(len(sub.kappa)):
                if claims.portion_streams[a] == stream:
                    sub.jacobian[c, portions + a] = -1.0
                    steepest = max(steepest, _slope_in_portion(sub, n_pieces, a))
            n_pairs = (edges[2 * stream + 1] - edges[2 * stream]) * max(
                edges[2 * stream + 2] - edges[2 * stream + 1], 1
            )
            sub.multipliers[c] += steepest * (1.0 / n_pairs if is_first else 1e-9)
    for bound in range(len(claims.bounded)):
        c, a = first + len(claims.pairs) + bound, claims.bounded[bound]
        if rating.counts[claims.portion_streams[a]]:
            sub.jacobian[c, portions + a] = 1.0
            sub.offsets[c] = rating.fractions[a] * rating.stream_rates[claims.portion_streams[a]]


@kernel()
def _set_whitened_rows(slot: Slot, rating: Rating, d: int, period: int, rows: np.ndarray) -> None:
    """rows <- the conjugate of C^-1 H, where C C^H = R is decoding d's noise: SINR = |C^-1 H w|^2."""
    decode_entry(slot.decodings, d, rating.received, rating.covariance, rating.receivers)
    column = rating.receivers[d, : len(rows)]
    for m in range(rows.shape[1]):
        for a in range(len(rows)):
            column[a] = slot.channels[period, slot.decodings.first_rows[d] + a, m]
        solve_lower(rating.covariance, column)
        for a in range(len(rows)):
            rows[a, m] = column[a].conjugate()


@kernel()
def approximate_rates(
    slot: Slot, rating: Rating, sub: Subproblem, caution: float, least: float
) -> tuple[float, float]:
    """Set each decoding's gradient and curvature.

    Return the goal's derivatives in the log of the power, and in that of the wanted signals alone. Where
    interference drowns the noise, the first is far smaller.

    With f_d = |mu_d| d(r_d) / d(SINR_d), a stream that is noise has WMMSE's curvature f_d h_d h_d^H. The
    stream that is decoded has its true one, 1 + SINR_d times smaller; at an eavesdropper, f_d H^H R^-1 H.
    No |mu_d| counts for less than `least` times their mean, or a step would break the nulls of a decoding
    that has room to spare.
    """
    decodings, claims, power_slope, spare = slot.decodings, slot.claims, 0.0, len(rating.rates)
    signal_slope = floor = 0.0
    for d in range(spare):
        floor += least * abs(sub.term_multipliers[d]) / spare
    for d in range(len(rating.rates)):
        own, first, antennas = decodings.streams[d], decodings.first_rows[d], decodings.antennas[d]
        sinr = rating.sinr[d]
        period, owner, is_eve = slot.periods[own], claims.sole_owners[own], decodings.signs[d] < 0.0
        for m in range(slot.sizes.sbs_antennas):
            total = 0j
            for a in range(antennas):
                total += slot.channels[period, first + a, m].conjugate() * rating.receivers[d, a]
            sub.directions[d, m] = total
        slope = slot.shares[period] * BITS_PER_NAT / (1.0 + sinr) if sub.is_on[own] else 0.0
        weight = abs(sub.term_multipliers[d]) * slope
        goal_curvature = 2.0 * rating.pieces[-1, 1 + owner] * slope * slope if owner >= 0 else 0.0
        power_slope += weight * energy(rating.receivers[d, :antennas])
        signal_slope += weight * sinr
        weight = max(weight, floor * slope)
        for stream in range(len(slot.periods)):
            factor, curvature = sinr_slope(decodings, d, rating.received, rating.receivers, stream), 0.0
            if stream == own:
                curvature = goal_curvature + (0.0 if is_eve else weight * min(caution / (1.0 + sinr), 1.0))
            elif slot.periods[stream] == period:
                curvature = weight * decodings.noise_shares[d, stream] + goal_curvature * abs2(factor)
            else:
                factor = 0j
            sub.gradients[stream, d], sub.curvature[stream, d] = times(factor, slope), curvature * caution
        if is_eve:
            _set_whitened_rows(slot, rating, d, period, sub.directions[spare : spare + antennas])
            for a in range(antennas):
                sub.curvature[own, spare + a] = weight * caution
            spare += antennas
    return power_slope, signal_slope


@kernel()
def damp_wanted_loads(slot: Slot, rating: Rating, sub: Subproblem, caution: float) -> float:
    """Set the damping of the loads that the goal wants. Return their part of the goal's derivative."""
    power_slope, n_limits, changes = 0.0, rating.loads.shape[1], first_terms(sub)[1]
    for period in range(len(rating.loads)):
        for c in range(n_limits):
            at, load = period * n_limits + c, rating.loads[period, c]
            wanted = sub.term_multipliers[changes + at]
            goal_curvature = (
                rating.pieces[-1, 1 + metric_of_load(slot.sizes, c)]
                * (slot.shares[period] * slot.limits_w[c]) ** 2
            )
            sub.damping[at] = (
                2.0 * goal_curvature * load * caution + wanted * (caution - 1.0) if wanted else 0.0
            )
            power_slope += wanted * load
    return power_slope


@kernel()
def damp_portions(slot: Slot, rating: Rating, sub: Subproblem, caution: float, power_slope: float) -> None:
    """Set 1 / kappa_a = (the goal's slope in z_a) / (its owner's rate), the curvature of a logarithm."""
    claims, n_pieces, steepest = slot.claims, len(rating.pieces) - 1, 0.0
    for a in range(len(sub.kappa)):
        steepest = max(steepest, _slope_in_portion(sub, n_pieces, a))
    for a in range(len(sub.kappa)):
        stream, su = claims.portion_streams[a], claims.portion_sus[a]
        size = abs(rating.metrics[su]) + 0.2 * rating.rates[slot.decodings.edges[2 * stream]] + 1e-100
        slope = max(_slope_in_portion(sub, n_pieces, a), 0.01 * steepest, 1e-6 * power_slope / size)
        curvature = slope / size * (1.0 if claims.is_shared[stream] else SOLE_CURVATURE)
        sub.kappa[a] = 1.0 / (caution * (curvature + rating.pieces[-1, 1 + su]))
