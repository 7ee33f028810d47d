"""The climb as Python calls it."""

import numpy as np

from star_env.common.structs import scratch
from star_env.model.decodings import Table
from star_env.model.effective import FULL, EffectiveSlots
from star_env.objectives.goal import Goal

from ..climbed import Climbed
from ..span import narrowed
from ..starts import AIM, aim
from .ascent import Iterates, Work, climb_slots
from .claims import claims_of
from .rating import new_rating
from .subproblem import new_subproblem

TOLERANCE, POWER_TOLERANCE, MAX_ITERATIONS = 1e-4, 1e-6, 400
RANKING_TOLERANCE = 5e-4
"""The least, where a table is not solved in full."""
BLEND = 0.05
"""With several periods, each piece takes on this share of the pieces' mean.

Periods share no limit, so one whose pieces had room to spare would lose all its multipliers, and its beams
would wander.
"""


def _new_work(table: Table, antennas: int, n_periods: int, n_pieces: int) -> Work:
    claims, sizes = claims_of(table), table.sizes.dimensions._replace(sbs_antennas=antennas)
    rating, beams = (
        new_rating(table, claims, n_periods, n_pieces),
        np.zeros((2, table.n_streams, antennas), complex),
    )
    sub = new_subproblem(table, antennas, claims, n_periods, n_pieces)
    return Work(
        sizes, table.decodings, claims, rating, sub, Iterates(beams[0], beams[1], rating.fractions.copy())
    )


def least_power(effective: EffectiveSlots, goal: Goal, start: np.ndarray, floor: float) -> Climbed:
    """The least power, up to the start's, at which a goal reaches `floor`.

    It climbs with the beams' own power as the budget, scales them down to the floor, and repeats that.
    """
    return climb(effective, goal, start, POWER_TOLERANCE, floor=floor)


def climb(
    effective: EffectiveSlots,
    goal: Goal,
    start: np.ndarray,
    tolerance: float = TOLERANCE,
    aimed: np.ndarray | None = None,
    iterations: int = MAX_ITERATIONS,
    floor: float = 0.0,
) -> Climbed:
    """Climb a goal in each of B slots, under their table. A stream that starts at zero stays off.

    Args:
        start: [B, S, M] beams; or what `aimed` would be, and no beams.
        tolerance: it stops at a gain below this, relative to what a doubling of the power would bring. With
            0 it only rates the start.
        aimed: [S] or [B, S] `aims`, for the beams that are to be aimed anew.
    """
    if effective.effort != FULL and tolerance:
        tolerance = max(tolerance, RANKING_TOLERANCE)
    effective, span = narrowed(effective)
    sizes, table, (count, n_periods) = effective.sizes, effective.table, effective.shares.shape
    channels, shares, periods, *_ = arrays = _checked(effective)
    beams = np.zeros((count, table.n_streams, sizes.sbs_antennas), complex)
    own = np.zeros(beams.shape[:2], AIM)
    if start.dtype == AIM:
        aimed = start
    else:
        beams[:] = span.enter(start)
    if not shares.all():  # A stream is not sent in a period that takes no time.
        is_off = np.take_along_axis(shares, periods, axis=1) == 0.0
        beams[is_off], aimed = 0.0, None if aimed is None else np.where(is_off, own, aimed)
    if aimed is not None:
        own[:] = aimed
        aim(table, channels, periods, own, beams)
    widths = sizes.n_su + sizes.n_limited + 1, len(table.users) + sizes.n_limited
    climbed = beams, *(np.empty((count, width)) for width in widths), np.empty(count), np.empty(count)
    blend = BLEND if goal.positive and n_periods > 1 and not floor else 0.0
    rule = goal.rule.address, np.ascontiguousarray(goal.constants, float), blend
    may_jam, stop = (
        goal.n_pieces == 1 or not goal.positive,
        (float(tolerance), iterations if tolerance else 0),
    )
    work = scratch(_new_work, table, sizes.sbs_antennas, n_periods, goal.n_pieces)
    climb_slots(work, arrays, rule, own, may_jam, stop, float(floor), climbed)
    return Climbed(span.leave(beams), *climbed[1:])


def _checked(effective: EffectiveSlots) -> tuple[np.ndarray, ...]:
    """Their arrays, of the one type and layout that the kernel is built for."""
    channels, n_streams, table = effective.channels, effective.periods.shape[1], effective.table
    if (channels.shape[2], n_streams) != (table.sizes.n_rows, table.n_streams):
        raise ValueError(f"Channels of shape {channels.shape} with {n_streams} streams do not fit the table.")
    kinds = complex, float, np.int64, float, float
    return tuple(map(np.ascontiguousarray, effective[1:6], kinds))
