"""Moves from the best point so far to other starts, and a quick score for each.

Local optima differ in which SUs are *strong*, and take up a dimension of the array, and in where their
receivers point. A move changes either for some SUs. Its start has uplink powers in proportion to the strong
SUs' weights, which is optimal at high SNR.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import copy
from star_env.common.jit import kernel
from star_env.model.linalg import energy
from star_env.model.sizes import Dimensions

from ..starts import strongest_mode, whiten
from .boundary import LOWEST, SUM, Boundary, evaluate_point, stride
from .incumbent import Incumbent, add_stream
from .uplink import Uplink, normalise, set_overlaps

FLIP, DRAW, AWAY = 1, 2, 4
"""What a move does to an SU: between weak and strong; a random receiver; one at right angles to its own."""
WEAK, STAYS, ENTERS = range(3)
RESTARTS = 12
"""The first moves are so many random ones. They are not scored."""
MAX_FLIPS, MAX_FLIPS_SERVING_ALL = 1024, 40
"""Moves flip one SU, then two, and so on, for as long as they stay below this number."""
STRONG_NATS, SERVED_NATS = 0.6, 0.03
"""An SU is strong above this surplus: for the geometric mean, and for a sum."""


class Moves(NamedTuple):
    """The table of moves, their scores, and scratch."""

    table: np.ndarray
    """[moves, L]: sums of FLIP, DRAW and AWAY."""
    draws: np.ndarray
    """[some, Us]: random receivers."""
    scores: np.ndarray
    """[moves]: the value at each one's start."""
    multipliers: np.ndarray
    """[moves, K + 1]: those at which each got its score."""
    roles: np.ndarray
    """[L]: WEAK, STAYS or ENTERS, under the move in hand."""
    gains: np.ndarray
    """[L]: each SU's SNR alone."""
    receiver: np.ndarray
    """[Us]: the u of the SU in hand,"""
    whitened: np.ndarray
    """[Us, M]: its channel, whitened by S,"""
    mode: np.ndarray
    """[M]: and the strongest mode of that."""


def new_moves(sizes: Dimensions, utility: int, serves_all: bool) -> Moves:
    """The moves for these sizes. The random ones are constants, so that a slot's reward is too."""
    n_su, antennas, rng = sizes.n_su, sizes.su_antennas, np.random.default_rng(0)
    chances = np.resize([0.0] if utility == LOWEST else [0.0, 0.3, 0.6], RESTARTS)
    rows = [*(DRAW + FLIP * (rng.random((RESTARTS, n_su)) < chances[:, None]))]
    rows += [*((DRAW + AWAY) * np.eye(n_su if antennas > 1 else 0, n_su, dtype=int))]
    moves_left = MAX_FLIPS_SERVING_ALL if serves_all else MAX_FLIPS
    for size in range(1, 0 if utility == LOWEST else n_su + 1):
        moves_left -= math.comb(n_su, size)
        if size > 1 and moves_left < 0:
            break
        rows += [FLIP * np.isin(range(n_su), each) for each in itertools.combinations(range(n_su), size)]
    return Moves(
        table=np.array(rows, np.int64),
        draws=rng.standard_normal((1021, 2 * antennas)).view(complex),
        scores=np.zeros(len(rows)),
        multipliers=np.zeros((len(rows), sizes.n_limited + 1)),
        roles=np.zeros(n_su, np.int64),
        gains=np.zeros(n_su),
        receiver=np.zeros(antennas, complex),
        whitened=np.zeros((antennas, sizes.sbs_antennas), complex),
        mode=np.zeros(sizes.sbs_antennas, complex),
    )


@kernel()
def _whitened_gain(moves: Moves, boundary: Boundary, up: Uplink, su: int) -> float:
    """The largest eigenvalue of H S^-1 H^H, for the S last factored. `moves.receiver` is its vector."""
    whiten(boundary.channels[su], up.factor, moves.whitened)
    if len(moves.whitened) == 1:
        return energy(moves.whitened[0])
    return strongest_mode(moves.whitened, moves.mode, moves.receiver)


@kernel()
def _set_roles(
    moves: Moves,
    best: Incumbent,
    weights: np.ndarray,
    utility: int,
    serves_all: bool,
    move: int,
    least_rate: float,
) -> float:
    """Return the strong SUs' total weight, or -1 if the move is futile.

    It is if it changes nothing, or if its sum rate with no interference is below `least_rate`:
    sum_l weight_l ln(1 + gain_l weight_l / total), over the strong SUs.
    """
    roles, total, count, changed = moves.roles, 0.0, 0, False
    for su in range(len(weights)):
        change = moves.table[move, su]
        if change == FLIP and not weights[su] > 0.0:
            return -1.0
        was_strong = utility == LOWEST or best.surplus[su] > (SERVED_NATS if utility == SUM else STRONG_NATS)
        is_strong = weights[su] > 0.0 and was_strong != (change & FLIP > 0)
        roles[su] = WEAK if not is_strong else STAYS if was_strong or change & DRAW else ENTERS
        total, count = total + weights[su] * is_strong, count + is_strong
        changed = changed or (change > 0 and (serves_all or is_strong or was_strong))
    if not changed or serves_all:
        return total if changed else -1.0
    if not 0 < count <= moves.whitened.shape[1]:
        return -1.0
    bound = 0.0
    for su in range(len(weights)):
        if roles[su] != WEAK:
            bound += weights[su] * math.log1p(moves.gains[su] * weights[su] / total)
    return total if bound >= least_rate else -1.0


@kernel(inline=True)
def _turn_receiver(moves: Moves, best: Incumbent, move: int, su: int) -> None:
    """Set `moves.receiver` to what the move makes of the SU's."""
    change, own, along = moves.table[move, su], best.receivers[su], 0j
    drawn = moves.draws[(su + len(best.q) * move) % len(moves.draws)]
    for a in range(len(own)):
        moves.receiver[a] = drawn[a] if change & DRAW else own[a]
        along += own[a].conjugate() * moves.receiver[a]
    for a in range(len(own) if change & AWAY else 0):
        moves.receiver[a] -= along * own[a]


@kernel()
def make_move(
    moves: Moves,
    best: Incumbent,
    boundary: Boundary,
    up: Uplink,
    utility: int,
    floor: float,
    move: int,
    least_rate: float,
) -> tuple[int, float]:
    """Set the boundary's point to a move's start.

    Return its number of streams, 0 if the move is futile, and its weighted sum rate.
    """
    n_su, antennas, _ = boundary.channels.shape
    serves_all, weights, roles, n = utility != SUM or floor > 0.0, boundary.weights, moves.roles, 0
    total = _set_roles(moves, best, weights, utility, serves_all, move, least_rate)
    if total < 0.0:
        return 0, 0.0
    for role in (STAYS, ENTERS, WEAK):
        is_stale = True
        for su in range(n_su):
            if roles[su] != role or not weights[su] > 0.0 or (role == WEAK and not serves_all):
                continue
            q = best.q[su] if utility == LOWEST else weights[su] / (total or 1.0)
            if role == WEAK or (role == ENTERS and antennas > 1):
                if is_stale:
                    set_overlaps(up, n)
                gain, is_stale = _whitened_gain(moves, boundary, up, su), role == ENTERS
                q = min(1.0 / gain, 0.3 * q) if role == WEAK and total else q  # A weak SU starts at 0 dB.
            if role != ENTERS:
                _turn_receiver(moves, best, move, su)
            add_stream(boundary, up, n, su, moves.receiver, weights[su], floor)
            up.q[n], n = q, n + 1
    if utility == LOWEST:
        return n, 0.0
    normalise(up.q, n)
    set_overlaps(up, n)
    sum_rate = 0.0
    for i in range(n):
        rate, su = -math.log(up.mse[i]), boundary.users[i]
        share = max(rate - floor, 1e-3)
        if roles[su] == WEAK:
            share = 1e-3 if floor > 0.0 else max(share, min(0.1, best.surplus[su]))
        boundary.point[i * stride(antennas)] = math.sqrt(share)
        sum_rate += weights[su] * rate
    return n, sum_rate


@kernel()
def score_moves(
    moves: Moves,
    best: Incumbent,
    boundary: Boundary,
    up: Uplink,
    utility: int,
    floor: float,
    t: float,
    least_score: float,
    least_rate: float,
) -> None:
    """Lower each score above `least_score` to the value of the move's start, at the multipliers in `up`."""
    set_overlaps(up, 0)
    for su in range(len(moves.gains)):
        moves.gains[su] = _whitened_gain(moves, boundary, up, su)
    for move in range(RESTARTS, len(moves.table)):
        if not moves.scores[move] > least_score:
            continue
        n, sum_rate = make_move(moves, best, boundary, up, utility, floor, move, least_rate)
        score = -math.inf
        if n and utility == SUM and floor == 0.0:
            score = math.log(sum_rate)
        elif n:
            score = evaluate_point(boundary, up, n, utility, t, False, 0.1)[0]
        if not score >= moves.scores[move]:
            moves.scores[move] = score
            copy(up.multipliers, moves.multipliers[move])
