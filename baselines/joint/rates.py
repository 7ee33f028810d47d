"""From what is received to the SUs' rates under a table of decodings, and the derivatives on the way back."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.model.decodings import Decodings, Table
from star_env.model.linalg import abs2, energy, times
from star_env.model.physics import BITS_PER_NAT, decode_entry, sinr_slope

from .limits import Limits
from .smoothing import soft_secrecy, soft_sinr


class Rates(NamedTuple):
    """The D decodings and S streams of a table. Rates are in bit/s/Hz, within the stream's period."""

    covariance: np.ndarray
    receivers: np.ndarray
    """[D, antennas]: u_d, the MMSE combiners."""
    sinr: np.ndarray
    """[D]."""
    slopes: np.ndarray
    """[D]: the derivative of the stream's rate in the decoding's."""
    stream_rates: np.ndarray
    """[S]: R_s."""
    by_stream_rate: np.ndarray
    """[S], in its mean over the slot."""
    portions: np.ndarray
    """[L, S]: phi, each SU's share of each stream's rate."""
    shared: np.ndarray
    """The streams that have several owners. Only their portions vary."""

    @staticmethod
    def of(table: Table) -> "Rates":
        """New arrays."""
        _, covariance, receivers = table.decoding_scratch()
        vectors = map(np.zeros, [len(table.users)] * 2 + [table.n_streams] * 2)
        return Rates(covariance, receivers, *vectors, table.decodings.owners.copy(), table.shared)  # type: ignore[call-arg]


@kernel(inline=True)
def set_listening(decodings: Decodings, beams: np.ndarray, listening: np.ndarray) -> None:
    """A receiver whose streams are all silent need not listen. One that has a limit always does."""
    for d in range(len(decodings.streams)):
        for a in range(decodings.antennas[d]):
            listening[decodings.first_rows[d] + a] = False
    for d in range(len(decodings.streams)):
        for a in range(decodings.antennas[d] if energy(beams[decodings.streams[d]]) > 0.0 else 0):
            listening[decodings.first_rows[d] + a] = True


@kernel(inline=True)
def set_stream_rates(
    decodings: Decodings,
    rates: Rates,
    beams: np.ndarray,
    received: np.ndarray,
    weights: np.ndarray,
    exponent: float,
    knee: float,
    multipliers: np.ndarray,
) -> None:
    """R_s = [log2(1 + its SUs' lowest SINR) - log2(1 + its eavesdroppers' highest)]^+, all of it smoothed."""
    sinr, slopes, edges = rates.sinr, rates.slopes, decodings.edges
    for stream in range(len(beams)):
        first, first_eve, end = edges[2 * stream], edges[2 * stream + 1], edges[2 * stream + 2]
        is_on, rate, nats = energy(beams[stream]) > 0.0, 0.0, 0.0
        for d in range(first, end):
            sinr[d], nats = (
                decode_entry(decodings, d, received, rates.covariance, rates.receivers)
                if is_on
                else (0.0, 0.0)
            )
            slopes[d] = multipliers[d] = 1.0
        if is_on and end == first + 1:
            rate = BITS_PER_NAT * nats
        elif is_on and end > first:
            sus, eves = slice(first, first_eve), slice(first_eve, end)
            lowest = soft_sinr(sinr[sus], True, weights[sus], exponent, multipliers[sus], slopes[sus])
            rate = BITS_PER_NAT * math.log1p(lowest)
            if end > first_eve:
                highest = soft_sinr(
                    sinr[eves], False, weights[eves], exponent, multipliers[eves], slopes[eves]
                )
                rate, by_rate, by_leak = soft_secrecy(rate, BITS_PER_NAT * math.log1p(highest), knee)
                for d in range(first, end):
                    slopes[d] *= by_rate if d < first_eve else by_leak
        rates.stream_rates[stream] = rate


@kernel(inline=True)
def share_out(rates: Rates, limits: Limits, claims: np.ndarray, su_rates: np.ndarray) -> None:
    """An SU's rate is sum_s phi_ls tau_s R_s. For a shared stream, phi_ls = |z_sl|^2 / sum_l |z_sl|^2."""
    portions = rates.portions
    for i in range(len(rates.shared)):
        own = claims[i * len(portions) : (i + 1) * len(portions)]
        total = energy(own)
        for su in range(len(portions)):
            portions[su, rates.shared[i]] = abs2(own[su]) / total
    for su in range(len(portions)):
        total = 0.0
        for stream in range(portions.shape[1]):
            total += portions[su, stream] * (
                limits.durations[limits.periods[stream]] * rates.stream_rates[stream]
            )
        su_rates[su] = total


@kernel(inline=True)
def differentiate_shares(
    rates: Rates, limits: Limits, claims: np.ndarray, by_su_rate: np.ndarray, by_claim: np.ndarray
) -> None:
    """by_R_s = sum_l phi_ls by_rate_l, and by_z_sl = 2 z_sl tau_s R_s (by_rate_l - by_R_s) / |z_s|^2.

    It adds the rates' part to `by_duration`.
    """
    portions = rates.portions
    for stream in range(portions.shape[1]):
        total = 0.0
        for su in range(len(portions)):
            total += portions[su, stream] * by_su_rate[su]
        rates.by_stream_rate[stream] = total
        limits.by_duration[limits.periods[stream]] += total * rates.stream_rates[stream]
    for i in range(len(rates.shared)):
        stream, first = rates.shared[i], i * len(portions)
        mean_rate = limits.durations[limits.periods[stream]] * rates.stream_rates[stream]
        slope = 2.0 * mean_rate / energy(claims[first : first + len(portions)])
        for su in range(len(portions)):
            surplus = by_su_rate[su] - rates.by_stream_rate[stream]
            by_claim[first + su] = times(claims[first + su], slope * surplus)


@kernel(inline=True)
def differentiate_decodings(
    decodings: Decodings, rates: Rates, limits: Limits, received: np.ndarray, by_received: np.ndarray
) -> None:
    """by_y_j = 2 sqrt(g) sum_d by_SINR_d f_dj u_d, with the f of `sinr_slope`.

    It adds the rates' part to `by_log_gain`, by d SINR_d / d log(g) = |u_d|^2.
    """
    clear(by_received)
    for d in range(len(decodings.streams)):
        if rates.sinr[d] == 0.0:
            continue
        period, receiver = limits.periods[decodings.streams[d]], rates.receivers[d, : decodings.antennas[d]]
        by_rate = rates.by_stream_rate[decodings.streams[d]] * limits.durations[period] * rates.slopes[d]
        by_sinr = by_rate * BITS_PER_NAT / (1.0 + rates.sinr[d])
        limits.by_log_gain[period] += by_sinr * energy(receiver)
        slope, first = by_sinr * (2.0 * math.sqrt(limits.gains[period])), decodings.first_rows[d]
        for stream in range(len(received)):
            factor = sinr_slope(decodings, d, received, rates.receivers, stream)
            for a in range(len(receiver)):
                by_received[stream, first + a] += times(receiver[a] * factor, slope)
