"""What given beams yield: the loads, each decoding's rate, the SUs' rates, and the goal's pieces."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.decodings import Decodings, Table
from star_env.model.linalg import copy_scaled
from star_env.model.physics import BITS_PER_NAT, add_loads, decode_entry, metric_of_load, receive, stream_rate
from star_env.model.sizes import Dimensions

from .claims import Claims

CHUNKS = 32
"""A shared stream's rate is first handed out in so many parts."""


class Slot(NamedTuple):
    """One of some `EffectiveSlots`, with the goal."""

    sizes: Dimensions
    decodings: Decodings
    claims: Claims
    channels: np.ndarray
    """[P, rows, M]."""
    periods: np.ndarray
    """[S]."""
    shares: np.ndarray
    """[P]."""
    limits_w: np.ndarray
    """[K + 1]."""
    rule: int
    constants: np.ndarray
    blend: float
    """The share of the pieces' mean that each piece takes on."""


class Rating(NamedTuple):
    """What the beams that were last rated yield."""

    jams: np.ndarray
    """[S]: whether a stream is only there to disturb the eavesdroppers. Any other's rate may be below 0."""
    fractions: np.ndarray
    """[A]: each portion, over its stream's rate."""
    budget: np.ndarray
    """[1]: the share of the power budget that may be used."""
    received: np.ndarray
    """[S, rows]."""
    covariance: np.ndarray
    receivers: np.ndarray
    """[D, antennas]: the u_d."""
    sinr: np.ndarray
    """[D]."""
    rates: np.ndarray
    """[D]: the r_d, in bit/s/Hz of the whole slot."""
    counts: np.ndarray
    """[S]: whether a stream's rate goes to its owners."""
    stream_rates: np.ndarray
    """[S]; 0 if it does not count."""
    loads: np.ndarray
    """[P, K + 1]."""
    metrics: np.ndarray
    """As `goal.py` has them, followed by the weights."""
    pieces: np.ndarray


def new_rating(table: Table, claims: Claims, n_periods: int, n_pieces: int) -> Rating:
    """Scratch for this table."""
    n_su, n_limited, n_streams, n_decodings = (
        table.sizes.n_su,
        table.sizes.n_limited,
        table.n_streams,
        len(table.users),
    )
    received, covariance, receivers = table.decoding_scratch()
    return Rating(
        jams=np.zeros(n_streams, bool),
        fractions=np.zeros(len(claims.portion_sus)),
        budget=np.ones(1),
        received=received,
        covariance=covariance,
        receivers=receivers,
        sinr=np.zeros(n_decodings),
        rates=np.zeros(n_decodings),
        counts=np.zeros(n_streams, bool),
        stream_rates=np.zeros(n_streams),
        loads=np.zeros((n_periods, n_limited + 1)),
        metrics=np.zeros(2 * n_su + n_limited + 1),
        pieces=np.zeros((n_pieces + 1, n_su + n_limited + 2)),
    )


@kernel()
def transmit(slot: Slot, rating: Rating, beams: np.ndarray) -> None:
    """Set y_s = H w_s on each stream's own period's channels, and each period's loads."""
    clear(rating.loads)
    for stream in range(len(beams)):
        period = slot.periods[stream]
        receive(slot.channels[period], beams[stream : stream + 1], rating.received[stream : stream + 1])
        add_loads(slot.sizes, beams, rating.received, stream, rating.loads[period])
    for period in range(len(rating.loads)):
        rating.loads[period, 0] /= rating.budget[0]


@kernel()
def scale_to_limits(slot: Slot, rating: Rating, beams: np.ndarray, also_up: bool) -> None:
    """W <- W / sqrt(the largest load), period by period."""
    for period in range(len(rating.loads)):
        worst = 0.0
        for c in range(rating.loads.shape[1]):
            worst = max(worst, rating.loads[period, c])
        if worst > 1.0 or (also_up and worst > 0.0):
            for c in range(rating.loads.shape[1]):
                rating.loads[period, c] /= worst
            for stream in range(len(beams)):
                if slot.periods[stream] == period:
                    beam, received = beams[stream : stream + 1], rating.received[stream : stream + 1]
                    copy_scaled(beam, 1.0 / math.sqrt(worst), beam)
                    copy_scaled(received, 1.0 / math.sqrt(worst), received)


@kernel()
def _set_pieces(slot: Slot, rating: Rating) -> tuple[float, int]:
    """From the streams' rates to the SUs', and on to the goal. Return its value and its number of pieces."""
    claims, metrics, pieces = slot.claims, rating.metrics, rating.pieces
    clear(metrics[: slot.sizes.n_su])
    for stream in range(len(slot.periods)):
        if claims.sole_owners[stream] >= 0:
            metrics[claims.sole_owners[stream]] += rating.stream_rates[stream]
    for a in range(len(rating.fractions)):
        metrics[claims.portion_sus[a]] += rating.fractions[a] * rating.stream_rates[claims.portion_streams[a]]
    clear(pieces)
    count, value = call_rule(slot.rule, metrics, pieces, slot.constants), math.inf
    for j in range(pieces.shape[1] if slot.blend else 0):
        mean = 0.0
        for i in range(count):
            mean += pieces[i, j] / count
        for i in range(count):
            pieces[i, j] += slot.blend * (mean - pieces[i, j])
    for i in range(count):
        value = min(value, pieces[i, 0])
    return value, count


@kernel()
def rate(slot: Slot, rating: Rating) -> tuple[float, int]:
    """Rate what was last transmitted: r_d = share log2(1 + SINR_d). Return as `_set_pieces` does."""
    decodings = slot.decodings
    for d in range(len(rating.rates)):
        rating.sinr[d], nats = decode_entry(
            decodings, d, rating.received, rating.covariance, rating.receivers
        )
        share = slot.shares[slot.periods[decodings.streams[d]]]
        rating.rates[d] = share * BITS_PER_NAT * nats
    for stream in range(len(slot.periods)):
        own = stream_rate(decodings, rating.rates, stream)
        rating.counts[stream] = not rating.jams[stream] and (own > 0.0 or not slot.claims.is_shared[stream])
        rating.stream_rates[stream] = own if rating.counts[stream] else 0.0
    for c in range(rating.loads.shape[1]):
        total = 0.0
        for period in range(len(rating.loads)):
            total += slot.shares[period] * rating.loads[period, c]
        rating.metrics[metric_of_load(slot.sizes, c)] = (
            total * slot.limits_w[c] * (1.0 if c else rating.budget[0])
        )
    return _set_pieces(slot, rating)


@kernel()
def share_out(slot: Slot, rating: Rating) -> None:
    """Set first fractions: each part of a shared rate goes where the lowest piece rises most."""
    claims, pieces = slot.claims, rating.pieces
    for a in range(len(rating.fractions)):
        rating.fractions[a] = 0.0 if claims.is_shared[claims.portion_streams[a]] else 1.0
    for _ in range(CHUNKS if len(claims.bounded) else 0):
        for stream in range(len(slot.periods)):
            if not claims.is_shared[stream]:
                continue
            value, count = _set_pieces(slot, rating)
            lowest, best, best_key = 0, -1, (-math.inf, 0.0)
            for i in range(count):
                lowest = i if pieces[i, 0] == value else lowest
            for a in range(len(rating.fractions)):
                key = pieces[lowest, 1 + claims.portion_sus[a]], -rating.metrics[claims.portion_sus[a]]
                if claims.portion_streams[a] == stream and (best < 0 or key > best_key):
                    best, best_key = a, key
            rating.fractions[best] += 1.0 / CHUNKS
