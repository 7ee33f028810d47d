"""A local search over the boundary's optima: polish the given beams, then try the most promising moves.

A move first gets an ascent at fixed multipliers, which is quick and gives an upper bound. Only if that passes
the best point does it get one within the true limits. Beams are replaced only by beams that earn more.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.structs import scratch
from star_env.model.linalg import times
from star_env.model.physics import set_grams
from star_env.model.sizes import Dimensions, Sizes

from .boundary import LOWEST, SUM, Boundary, ascend_boundary, evaluate_point, new_boundary, rate_multiplier
from .incumbent import (
    Downlink,
    Incumbent,
    adopt,
    evaluate_beams,
    is_best,
    keep,
    new_downlink,
    new_incumbent,
    resume,
)
from .moves import RESTARTS, Moves, make_move, new_moves, score_moves
from .uplink import Uplink, new_uplink, normalise, set_multipliers

FLOOR_MARGIN = 1e-4
"""Rates are set this share above their floor, so that they stay above it in a float32 action."""
MAX_ROUNDS = 8
FEW_SUS = 4
"""Where more SUs than this have several antennas, local optima are many more, and so are the tries."""
# These are differences in the logarithm of the utility.
BOUND_STALL, STALL, FINAL_STALL = 1e-4, 1e-5, 1e-7
LEAST_GAIN = 1e-7
"""For less than this, the given beams stay."""
NEW_OPTIMUM = 1e-3
"""After a gain of this much, the moves are scored afresh."""
BOUND_MARGIN = 0.05
"""A group of SUs is passed over if, even with no interference, it starts this far below the best."""
MISLEADING = 0.03
"""If an ascent ends this far below its bound, the moves are scored at its multipliers too."""


class Effort(NamedTuple):
    """How hard a slot is searched."""

    polishes: float
    """Whether the given beams get an ascent, before any move."""
    tries: float
    """How many moves get an ascent in a round, at most."""
    margin: float
    """How far below the best point a move may start."""
    restarts: float
    """How many random moves do, at most, where SUs have several antennas."""
    agreeing: float
    """The restarts end once so many have led back to the best point."""


SKIP, POLISH, QUICK, THOROUGH = range(4)
"""The levels of effort, in the order of `EFFORTS`."""
EFFORTS = (
    Effort(polishes=0.0, tries=0.0, margin=0.0, restarts=0.0, agreeing=0.0),
    Effort(polishes=1.0, tries=0.0, margin=0.0, restarts=0.0, agreeing=0.0),
    Effort(polishes=0.0, tries=4.0, margin=0.04, restarts=0.0, agreeing=0.0),
    Effort(polishes=1.0, tries=12.0, margin=0.4, restarts=6.0, agreeing=3.0),
)


class Searched(NamedTuple):
    """What a search leaves of B slots. Derivatives are those of the logarithm of the utility."""

    beams: np.ndarray
    """[B, L, M]."""
    rates: np.ndarray
    """[B, L], in nats."""
    loads: np.ndarray
    """[B, K + 1], as shares of the limits, the power first."""
    by_rate: np.ndarray
    """[B, L]: each rate's Lagrange multiplier."""
    by_limit: np.ndarray
    """[B, K + 1]: each limit's."""
    improved: np.ndarray
    """[B]. Elsewhere the beams are as they were given, and the multipliers are 0."""


@kernel(inline=True)
def _best_move(scores: np.ndarray) -> int:
    move = 0
    for other in range(len(scores)):
        if scores[other] > scores[move]:
            move = other
    return move


@kernel()
def _try_moves(
    moves: Moves,
    best: Incumbent,
    boundary: Boundary,
    up: Uplink,
    effort: Effort,
    utility: int,
    floor: float,
    value: float,
    t: float,
) -> float:
    """Improve the best point, whose value and t are given, and return its value."""
    scores, exact, restarts, agreeing = moves.scores, len(up.multipliers) > 1, 0, 0
    margin = effort.margin if utility == SUM and floor == 0.0 else 1.0
    for _ in range(MAX_ROUNDS):
        before, least_rate, tries = value, math.exp(value - BOUND_MARGIN), 0.0
        for move in range(len(scores)):
            scores[move] = math.inf if move >= RESTARTS else -math.inf
        set_multipliers(up, best.multipliers)
        score_moves(moves, best, boundary, up, utility, floor, t, -math.inf, least_rate)
        while True:
            move = _best_move(scores)
            is_restart = tries >= effort.tries or not scores[move] > value - margin
            if is_restart:
                is_done = restarts >= effort.restarts or agreeing >= effort.agreeing
                if is_done or value > before + NEW_OPTIMUM or len(moves.receiver) == 1:
                    break
                move, restarts = restarts, restarts + 1
                for c in range(len(up.multipliers)):
                    moves.multipliers[move, c] = best.multipliers[c] + 1.0 / len(up.multipliers)
            scores[move] = -math.inf
            set_multipliers(up, moves.multipliers[move])
            n = make_move(moves, best, boundary, up, utility, floor, move, least_rate)[0]
            if n == 0:
                continue
            bound, new_t = ascend_boundary(boundary, up, n, utility, t, False, BOUND_STALL, value)
            reached = -math.inf
            if bound > value - 10.0 * BOUND_STALL and not is_best(best, boundary, n, new_t):
                reached, new_t = ascend_boundary(boundary, up, n, utility, new_t, exact, STALL, value)
            agreeing += is_restart and is_best(best, boundary, n, new_t)
            tries += 1.0
            if reached > value + 10.0 * STALL:
                agreeing = 0 if reached > value + NEW_OPTIMUM else agreeing
                keep(best, boundary, up, n, new_t)
                value, t = reached, new_t if utility == LOWEST else 1.0
            if -math.inf < reached < bound - MISLEADING and not is_restart:
                tries -= 0.7
                score_moves(moves, best, boundary, up, utility, floor, t, value - margin, least_rate)
        if not value > before + NEW_OPTIMUM:
            break
    return value


@kernel()
def _polish(
    best: Incumbent, boundary: Boundary, up: Uplink, utility: int, floor: float, stall: float
) -> tuple[int, float, float]:
    """Ascend from the best point. Return its number of streams, its value and its t."""
    n, t = resume(best, boundary, up, utility, floor)
    if n == 0:
        return 0, -math.inf, 0.0
    value, t = ascend_boundary(boundary, up, n, utility, t, len(up.multipliers) > 1, stall, -math.inf)
    if value > -math.inf:
        keep(best, boundary, up, n, t)
    return n, value, t


@kernel()
def _improve(
    moves: Moves,
    best: Incumbent,
    boundary: Boundary,
    up: Uplink,
    effort: Effort,
    utility: int,
    floor: float,
    given: float,
) -> int:
    """Search on from the best point, whose value is given.

    Return the number of streams of the point that it leaves in `up`, or 0 if it has none to offer.
    """
    value, t = given, 1.0
    if effort.tries and not (utility == LOWEST and len(moves.receiver) == 1):  # That one is convex.
        if effort.polishes:
            _, value, t = _polish(best, boundary, up, utility, floor, STALL)
        value = _try_moves(
            moves, best, boundary, up, effort, utility, floor, value, t if utility == LOWEST else 1.0
        )
    if not (effort.polishes or value > given):
        return 0
    n, value, t = _polish(best, boundary, up, utility, floor, FINAL_STALL)
    return (
        n
        if t > 0.0 and evaluate_point(boundary, up, n, utility, t, len(up.multipliers) > 1, 1e-7)[1] > 0.0
        else 0
    )


class _Search(NamedTuple):
    """All scratch."""

    sizes: Dimensions
    breadth: float
    """A factor on the tries of a thorough search."""
    moves: Moves
    best: Incumbent
    boundary: Boundary
    up: Uplink
    down: Downlink


def _new_search(of: Sizes, utility: int, serves_all: bool) -> _Search:
    breadth = max(of.n_su / FEW_SUS, 1.0) if of.su_antennas > 1 else 1.0
    parts = (new(of.dimensions) for new in (new_incumbent, new_boundary, new_uplink, new_downlink))
    return _Search(of.dimensions, breadth, new_moves(of.dimensions, utility, serves_all), *parts)  # type: ignore[arg-type]


@kernel(inline=True)
def _report(down: Downlink, searched: Searched, slot: int) -> None:
    copy(down.rates, searched.rates[slot])
    copy(down.loads, searched.loads[slot])


@kernel(entry=True)
def _search_slots(
    work: _Search,
    utility: int,
    channels: np.ndarray,
    weights: np.ndarray,
    floors: np.ndarray,
    multipliers: np.ndarray,
    levels: np.ndarray,
    searched_fields: tuple,
) -> None:
    sizes, best, boundary, up, down = work.sizes, work.best, work.boundary, work.up, work.down
    searched = Searched(*searched_fields)
    for slot in range(len(channels)):
        copy(weights[slot], boundary.weights)
        copy(
            channels[slot, : sizes.n_su * sizes.su_antennas],
            boundary.channels.reshape((-1, sizes.sbs_antennas)),
        )
        normalise(boundary.weights, sizes.n_su)
        copy(searched.beams[slot], down.beams)
        given = evaluate_beams(sizes, channels[slot], boundary.weights, down, utility, floors[slot], False)
        _report(down, searched, slot)
        if levels[slot] == SKIP:
            continue

        effort, floor = EFFORTS[levels[slot]], floors[slot] * (1.0 + FLOOR_MARGIN)
        if levels[slot] == THOROUGH:
            tries, restarts = effort.tries * work.breadth, min(effort.restarts * work.breadth, RESTARTS)
            effort = Effort(effort.polishes, tries, effort.margin, restarts, effort.agreeing * work.breadth)
        set_grams(sizes, channels[slot], up.grams)
        adopt(best, down, multipliers[slot], floors[slot])
        n = _improve(work.moves, best, boundary, up, effort, utility, floor, given)
        if n == 0:
            continue

        clear(down.beams)
        for i in range(n):  # w_l = sqrt(alpha_l) f_l
            for m in range(sizes.sbs_antennas):
                down.beams[boundary.users[i], m] = times(up.filters[i, m], math.sqrt(up.alpha[i]))
        found = evaluate_beams(sizes, channels[slot], boundary.weights, down, utility, floors[slot], True)
        if found > given + LEAST_GAIN:
            searched.improved[slot] = True
            copy(down.beams, searched.beams[slot])
            _report(down, searched, slot)
            for i in range(n):
                searched.by_rate[slot, boundary.users[i]] = boundary.elasticity[0] * rate_multiplier(up, i)
            for c in range(sizes.n_limited + 1):
                searched.by_limit[slot, c] = boundary.elasticity[0] * up.multipliers[c]


def search(
    sizes: Sizes,
    utility: int,
    channels: np.ndarray,
    weights: np.ndarray,
    beams: np.ndarray,
    multipliers: np.ndarray,
    levels: np.ndarray,
    floors: np.ndarray | None = None,
) -> Searched:
    """Improve [B, L, M] beams in place, under SDMA with no eavesdropper.

    The arrays are contiguous, and `levels` is of int64.

    Args:
        channels: [B, rows, M], scaled.
        multipliers: [B, K + 1]: a first guess at those of the limits, in any unit.
        levels: [B]: each slot's level of effort, from `SKIP` to `THOROUGH`.
        floors: [B]: the least rate in nats of each SU that has a weight. The given beams must reach it.
    """
    shape, limits, count = weights.shape, multipliers.shape, len(beams)
    arrays = (
        beams,
        np.empty(shape),
        np.empty(limits),
        np.zeros(shape),
        np.zeros(limits),
        np.zeros(count, bool),
    )
    work = scratch(_new_search, sizes, utility, floors is not None or utility != SUM)
    _search_slots(
        work,
        utility,
        channels,
        weights,
        np.zeros(count) if floors is None else floors,
        multipliers,
        levels,
        arrays,
    )
    return tuple.__new__(Searched, arrays)
