"""The best of many climbs, for a table whose local optima no search by duality can reach."""

from collections.abc import Callable

import numpy as np

from star_env.model.effective import BRIEF, ROUGH, EffectiveSlots
from star_env.objectives.goal import Goal

from ..climbed import Climbed
from ..starts import AIM, MAX_LEADERS, aims
from .calls import climb
from .table_starts import FOLLOWER, JAMMER, STARTS_FOR_MANY, starts_for

SCOUTING_TOLERANCE, SEMIFINAL_TOLERANCE, FINAL_TOLERANCE = 1e-2, 1e-3, 1e-5
ROUGH_ITERATIONS, SCOUTING_ITERATIONS, FINAL_ITERATIONS = 4, 20, 300
SEMIFINALISTS, CLOSE = 3, 0.02
"""Where signals are strong, so many more starts go on. Their best is finished if it is within this share."""
STRONG_SNR = 10.0
"""Local optima are many if some start has ended with this much power at the SUs, over their noise."""


def from_simpler(
    effective: EffectiveSlots, best_beams: Callable[[EffectiveSlots], np.ndarray]
) -> list[np.ndarray]:
    """The [B, S, M] best beams of a simpler system, if there is one."""
    if (simpler := starts_for(effective.table).simpler) is None:
        return []
    table, streams = simpler
    sizes = table.sizes.changed(sbs_antennas=effective.sizes.sbs_antennas)
    channels, periods = effective.channels[:, :, : sizes.n_rows], effective.periods[:, streams]
    beams = np.zeros((*effective.periods.shape, sizes.sbs_antennas), complex)
    beams[:, streams] = best_beams(
        effective._replace(sizes=sizes, channels=channels, periods=periods, table=table)
    )
    return [beams]


def best_of_starts(
    effective: EffectiveSlots, goal: Goal, serves_all: bool, seeds: list[np.ndarray]
) -> Climbed:
    """Climb a goal from many starts in each slot, and finish the best.

    Args:
        seeds: [B, S, M] beams to start from too: as they are, and with their silent streams turned on.
    """
    starts, count = starts_for(effective.table), len(effective.weights)
    if effective.effort == ROUGH:
        aimed = starts.rough[None].repeat(count, axis=0)
        return _best(_scouted(effective, goal, None, aimed, iterations=ROUGH_ITERATIONS))
    usual = _aims_by_slot(effective, serves_all)
    if effective.effort == BRIEF:  # A leader with followers seldom changes the ranking.
        usual = usual[:, (usual[0] == FOLLOWER).sum(axis=1) < 2]
    aimed = np.zeros((count, usual.shape[1] + 2 * len(seeds), effective.table.n_streams), AIM)
    beams = np.zeros((*aimed.shape, effective.sizes.sbs_antennas), complex)
    aimed[:, : usual.shape[1]] = usual
    for index, seed in enumerate(seeds):
        first, is_silent = usual.shape[1] + 2 * index, ~seed.any(axis=2)
        beams[:, first : first + 2] = seed[:, None]
        aimed[:, first] = aims(JAMMER["amplitude"] * is_silent, jams=~starts.has_data)
    scouted = _scouted(effective, goal, beams, aimed)
    best = climb(effective, goal, _best(scouted).beams, FINAL_TOLERANCE, None, FINAL_ITERATIONS)
    if effective.effort == BRIEF:
        return best
    of_sus = effective.channels[:, :, effective.sizes.receivers[0].rows].swapaxes(2, 3)
    received = np.square((scouted.beams[:, :, None] @ of_sus[:, None]).view(float)).sum(axis=(2, 3, 4))
    if len(rows := np.flatnonzero(received.max(axis=1) > STRONG_SNR)):
        seed = (seeds or [best.beams])[0][rows]
        best.put(
            rows, _searched_further(effective.take(rows), goal, scouted.take(rows), best.take(rows), seed)
        )
    return best


def _aims_by_slot(effective: EffectiveSlots, serves_all: bool) -> np.ndarray:
    """[B, H, S] aims, or [1, H, S] if all slots have the same. Of many SUs, the most promising lead."""
    starts, served = starts_for(effective.table), np.flatnonzero(effective.table.decodings.owners.any(axis=1))
    if len(served) <= MAX_LEADERS:
        return starts.aimed(serves_all, tuple(served.tolist()))[None]
    alone = (effective.weights * np.log1p(effective.su_gains))[:, served]
    ranked = served[np.sort(np.argsort(-alone, axis=1)[:, :STARTS_FOR_MANY], axis=1)]
    each = [starts.aimed(serves_all, tuple(leaders)) for leaders in ranked.tolist()]
    return np.array([np.resize(aimed, (max(map(len, each)), aimed.shape[1])) for aimed in each])


def _scouted(
    effective: EffectiveSlots,
    goal: Goal,
    beams: np.ndarray | None,
    aimed: np.ndarray | None = None,
    tolerance: float = SCOUTING_TOLERANCE,
    iterations: int | None = None,
) -> Climbed:
    """Short climbs from [B, H, S, M] beams, [B, H, S] aims, or both. Its arrays start with [B, H]."""
    given = [each for each in (beams, aimed) if each is not None]
    (count, width), flat = given[0].shape[:2], [each.reshape(-1, *each.shape[2:]) for each in given]
    repeated, own = effective.take(np.arange(count).repeat(width)), None if aimed is None else flat[-1]
    climbed = climb(repeated, goal, flat[0], tolerance, own, iterations or SCOUTING_ITERATIONS)
    return Climbed(*(each.reshape(count, width, *each.shape[1:]) for each in climbed))


def _best(scouted: Climbed) -> Climbed:
    """Each slot's best of its H climbs."""
    slots, best = np.arange(len(scouted.values)), scouted.values.argmax(axis=1)
    return Climbed(*(each[slots, best] for each in scouted))


def _searched_further(
    effective: EffectiveSlots, goal: Goal, scouted: Climbed, best: Climbed, seed: np.ndarray
) -> Climbed:
    """Add random starts, take the most promising further, and finish the best of those."""
    starts, slots = starts_for(effective.table), np.arange(len(best.values))
    beams, values = scouted.beams, scouted.values.copy()
    values[slots, values.argmax(axis=1)] = -np.inf  # That one is finished.
    if len(drawn := starts.drawn(effective.sizes.sbs_antennas)):
        further = [drawn[None].repeat(len(slots), axis=0)]
        for factors in starts.continuations():
            followed = np.concatenate([seed[:, None], further[0][:, : min(len(drawn) // 4, 3)]], axis=1)
            for each in factors:
                weaker = effective._replace(channels=effective.channels * each)
                followed = _scouted(weaker, goal, followed, tolerance=SEMIFINAL_TOLERANCE).beams
            further.append(followed)
        more = _scouted(effective, goal, np.concatenate(further, axis=1))
        beams, values = np.concatenate([beams, more.beams], axis=1), np.hstack([values, more.values])
    semifinalists = beams[slots[:, None], np.argsort(-values, axis=1)[:, :SEMIFINALISTS]]
    top = _best(_scouted(effective, goal, semifinalists, None, SEMIFINAL_TOLERANCE, 2 * SCOUTING_ITERATIONS))
    if len(rows := np.flatnonzero(top.values > best.values - CLOSE * abs(best.values))):
        other = climb(effective.take(rows), goal, top.beams[rows], FINAL_TOLERANCE, None, FINAL_ITERATIONS)
        is_better = other.values > best.values[rows]
        best.put(rows[is_better], other.take(is_better))
    return best
