"""The climb as Python calls it."""

import copy
import functools
import threading
from collections.abc import Callable

import numpy as np

from star_env.common.jit import build_for
from star_env.model.decodings import Table, sdma_table

from ..goal import FULL, Climbed, Goal, Links
from ..span import narrowed
from .ascent import Iterates, climb_slots
from .claims import claims_of
from .point import new_point
from .subproblem import new_subproblem

TOLERANCE, POWER_TOLERANCE, MAX_ITERATIONS = 1e-4, 1e-6, 400
RANKING_TOLERANCE = 5e-4
"""The least, where a table is not solved in full."""
BLEND = 0.05
"""With several periods, each piece takes on this share of the pieces' mean.

Periods share no limit, so one whose pieces had room to spare would lose all its multipliers, and its beams
would wander.
"""


def _new_kernel(table: Table, antennas: int, n_periods: int, n_pieces: int) -> Callable[..., None]:
    """`climb_slots` with the table, for beams of so many antennas, and with scratch of its own."""
    table = copy.copy(table)
    table.sizes = sizes = table.sizes.changed(sbs_antennas=antennas)
    claims = claims_of(table)
    point = new_point(table, claims, n_periods, n_pieces)
    beams = np.zeros((2, table.n_streams, sizes.sbs_antennas), complex)
    rows = np.zeros((len(point.covariance), sizes.sbs_antennas), complex)
    iterates = Iterates(beams[0], beams[1], point.fractions.copy(), rows)
    parts = (
        sizes.core,
        table.decodings,
        claims,
        point,
        new_subproblem(table, claims, n_periods, n_pieces),
        iterates,
    )
    fixed, vector, matrix = tuple(map(tuple, parts)), np.empty(0), np.empty((0, 0))
    links = np.empty((0, 0, 0, 0), complex), matrix, np.empty((0, 0), np.int64), matrix, matrix
    rest = links, (0, vector, 0.0), rows, False, (0.0, 0), 0.0, (beams, matrix, matrix, vector, vector)
    return functools.partial(build_for(climb_slots, fixed, *rest), fixed)


class _Kernels(threading.local):
    """Each thread's, for the tables that it last met. No result depends on their scratch."""

    def __init__(self) -> None:
        self.made = functools.lru_cache(maxsize=256)(_new_kernel)


_kernels = _Kernels()


def climb(
    links: Links,
    goal: Goal,
    start: np.ndarray,
    tolerance: float = TOLERANCE,
    hints: np.ndarray | None = None,
    iterations: int = MAX_ITERATIONS,
) -> Climbed:
    """Climb a goal in each of B slots, under their table. A stream that starts at zero stays off.

    Args:
        start: [B, S, M] beams; or `hints`, and no beams.
        tolerance: it stops at a gain below this, relative to what a doubling of the power would bring. With
            0 it only rates the start.
        hints: [S] or [B, S] complex. A beam whose hint is not 0 is aimed anew. The real part is its
            amplitude, and below 0 if it is to jam the eavesdroppers. The imaginary part is how far the others
            avoid its SUs.
    """
    return priced_climb(links, goal, start, tolerance, hints, iterations)[0]


def least_power(links: Links, goal: Goal, start: np.ndarray, floor: float) -> tuple[Climbed, np.ndarray]:
    """The least power, up to the start's, at which a goal reaches `floor`. It returns as `priced_climb` does.

    It climbs with the beams' own power as the budget, scales them down to the floor, and repeats that.
    """
    return priced_climb(links, goal, start, POWER_TOLERANCE, floor=floor)


def priced_climb(
    links: Links,
    goal: Goal,
    start: np.ndarray,
    tolerance: float = TOLERANCE,
    hints: np.ndarray | None = None,
    iterations: int = MAX_ITERATIONS,
    floor: float = 0.0,
) -> tuple[Climbed, np.ndarray]:
    """`climb`, and each slot's sum of the limits' multipliers: the goal's derivative in their logarithm."""
    if links.effort != FULL and tolerance:
        tolerance = max(tolerance, RANKING_TOLERANCE)
    links, span = narrowed(links)
    sizes, (count, n_periods) = links.sizes, links.shares.shape
    table = sdma_table(sizes) if links.table is None else links.table
    beams = np.zeros((count, table.n_streams, sizes.sbs_antennas), complex)
    aims = np.zeros(beams.shape[:2], complex)
    if start.ndim == 3:
        beams[:] = span.enter(start)
    if start.ndim < 3 or hints is not None:
        aims[:] = start if hints is None else hints
    metrics, slopes = (
        np.empty((count, sizes.n_su + sizes.n_pu + 1)),
        np.empty((count, len(table.users) + sizes.n_pu)),
    )
    climbed = beams, metrics, slopes, np.empty(count), np.empty(count)
    constants = np.ascontiguousarray(goal.constants, float)
    rule = goal.rule.address, constants, BLEND if goal.positive and n_periods > 1 and not floor else 0.0
    may_jam = goal.n_pieces == 1 or not goal.positive
    arrays = _checked(links, table)
    _kernels.made(table, sizes.sbs_antennas, n_periods, goal.n_pieces)(
        arrays, rule, aims, may_jam, (float(tolerance), iterations if tolerance else 0), float(floor), climbed
    )
    return Climbed(span.leave(beams), *climbed[1:-1]), climbed[-1]


def _checked(links: Links, table: Table) -> tuple[np.ndarray, ...]:
    """The links' arrays, of the very types that the kernel was built for."""
    _, channels, shares, periods, weights, limits_w = links[:6]
    if channels.shape[2] != table.sizes.n_rows or periods.shape[1] != table.n_streams:
        raise ValueError(
            f"Channels of shape {channels.shape} with {periods.shape[1]} streams do not fit the table."
        )
    packed = np.ascontiguousarray
    return (
        packed(channels, complex),
        packed(shares, float),
        packed(periods, np.int64),
        packed(weights, float),
        packed(limits_w, float),
    )
