"""The best of many climbs, for a table whose local optima no search by duality can reach.

They differ in which streams are sent, in how the power is layered, and in which streams jam.
"""

import functools
from collections.abc import Callable

import numpy as np

from star_env.model.access.sdma import sdma
from star_env.model.decodings import Table

from ..goal import Climbed, Goal, Links
from ..starts import MAX_LEADERS
from .calls import climb

SCOUTING_TOLERANCE, FINAL_TOLERANCE = 2e-3, 1e-5
CLOSE, FINALISTS = 0.05, 2
"""So many of the best starts are finished, if they are within this share of the best."""
AVOID, FOLLOWER, JAMMER = 0.1j, 0.1, -0.5
"""Parts of hints: see `climb`."""
RANDOM_STARTS, RANDOM_STARTS_WITH_EVES = 2, 16
"""For each SU beyond two; and further ones, if there are eavesdroppers."""
STRONG_SNR = 10.0
"""Local optima are many if some start has ended with this much power at the SUs, over their noise."""


@functools.lru_cache(maxsize=1024)
def _hints(table: Table, serves_all: bool) -> np.ndarray:
    """[H, S] hints."""
    owners, decodes, n_eve = table.decodings.owners > 0, table.access.decodes, table.sizes.n_eve
    has_data, is_private = owners.any(axis=0), owners.sum(axis=0) == 1
    places = [
        max((decodes[su].index(s) for su in np.flatnonzero(owners[:, s])), default=0)
        for s in range(table.n_streams)
    ]
    idle = JAMMER if n_eve else 0.0

    def layered(decay: float) -> np.ndarray:
        """A stream that is decoded later has less power."""
        return np.where(has_data, decay ** np.minimum(places, 8.0), idle)

    rows = [layered(0.7), layered(0.1)] if any(places) else [layered(1.0)]
    leaders = [su for su in range(len(owners)) if owners[su].any()][:MAX_LEADERS]
    for su in leaders if len(leaders) > 1 else ():
        own = owners[su] & is_private
        if len(table.shared):
            rows.append(np.where(own, 0.0, layered(0.3)))
            if len(leaders) > 2:
                rows.append(np.where(is_private & ~own, 0.0, layered(0.3)))
        if not serves_all:
            rows += [np.where(own, 1.0, other) for other in (0.0, *([JAMMER] if n_eve else [FOLLOWER]))]
    if n_eve and not is_private.all():
        rows.append(np.where(is_private, 1.0, JAMMER))
    amplitudes = np.unique(rows, axis=0)
    return amplitudes + AVOID * (amplitudes != 0)


@functools.lru_cache(maxsize=1024)
def _random_beams(table: Table) -> np.ndarray:
    """[H, S, M] beams of unequal powers. They are constants, so that a slot's reward is too."""
    has_data, rng = table.decodings.owners.any(axis=0), np.random.default_rng(0)
    n_served = min(int(table.decodings.owners.any(axis=1).sum()), MAX_LEADERS)
    count = RANDOM_STARTS * max(n_served - 2, 0) + (RANDOM_STARTS_WITH_EVES if table.sizes.n_eve else 0)
    drawn = rng.standard_normal((count, table.n_streams, 2 * table.sizes.sbs_antennas)).view(complex)
    amplitudes = 10.0 ** rng.uniform(0.0, 1.5, (count, table.n_streams)) * (
        has_data | (table.sizes.n_eve > 0)
    )
    return drawn * amplitudes[:, :, None]


@functools.lru_cache(maxsize=1024)
def _simpler_table(table: Table) -> tuple[Table | None, list[int]] | None:
    access, sizes = table.access, table.sizes
    if access == sdma(sizes.n_su):
        return (None, [*range(sizes.n_su)]) if sizes.n_eve else None
    private = {
        su: stream
        for su, streams in enumerate(access.decodes)
        for stream in streams
        if access.owners[stream] == (su,) and sum(stream in each for each in access.decodes) == 1
    }
    if len(private) < sizes.n_su:
        return None
    return Table(sizes, sdma(sizes.n_su), 0.0, table.served, table.su_periods), [*private.values()]


def from_simpler(links: Links, best_beams: Callable[[Links], Climbed]) -> list[np.ndarray]:
    """The [B, S, M] best beams of a simpler system, if there is one.

    That is SDMA, if each SU has a stream that no other decodes. Under SDMA it has no eavesdroppers.
    """
    if links.table is None or (simpler := _simpler_table(links.table)) is None:
        return []
    table, streams = simpler
    some = links._replace(table=table, periods=links.periods[:, streams])
    if table is None:
        core = links.sizes.core
        some = some._replace(sizes=core, channels=np.ascontiguousarray(links.channels[:, :, : core.n_rows]))
    beams = np.zeros((*links.periods.shape, links.sizes.sbs_antennas), complex)
    beams[:, streams] = best_beams(some).beams
    return [beams]


def best_of_starts(links: Links, goal: Goal, serves_all: bool, seeds: list[np.ndarray]) -> Climbed:
    """Climb a goal from many starts in each slot, and finish the best.

    Args:
        seeds: [B, S, M] beams to start from too: as they are, and with their silent streams turned on.
    """
    table, count = links.table, len(links.weights)
    assert table is not None
    aimed = _hints(table, serves_all)
    hints = np.zeros((count, len(aimed) + 2 * len(seeds), table.n_streams), complex)
    beams = np.zeros((*hints.shape, links.sizes.sbs_antennas), complex)
    hints[:, : len(aimed)] = aimed
    for index, seed in enumerate(seeds):
        first, has_data = len(aimed) + 2 * index, table.decodings.owners.any(axis=0)
        beams[:, first : first + 2] = seed[:, None]
        hints[:, first] = np.where(has_data, 0.5 + AVOID, JAMMER + AVOID) * ~seed.any(axis=2)
    best, scouted = _best(links, goal, beams, hints)
    if len(drawn := _random_beams(table)):
        of_sus = links.channels[:, :, : links.sizes.n_su * links.sizes.su_antennas].sum(axis=1)
        received = np.square(np.abs(scouted @ of_sus[:, None].swapaxes(2, 3))).sum(axis=(2, 3))
        if len(rows := np.flatnonzero(received.max(axis=1) > STRONG_SNR)):
            starts = drawn[None].repeat(len(rows), axis=0)
            _keep_better(
                best, rows, _best(links.take(rows), goal, starts, np.zeros(starts.shape[:3], complex))[0]
            )
    return best


def _best(links: Links, goal: Goal, beams: np.ndarray, hints: np.ndarray) -> tuple[Climbed, np.ndarray]:
    """From [B, H, S, M] beams with their hints, each slot's best climb, and where all the starts ended."""
    (count, width), slots = hints.shape[:2], np.arange(len(hints))
    flat = beams.reshape(-1, *beams.shape[2:])
    scouted = climb(
        links.take(slots.repeat(width)), goal, flat, SCOUTING_TOLERANCE, hints.reshape(flat.shape[:2])
    )
    ranks = np.argsort(-scouted.values.reshape(count, width), axis=1)[:, :FINALISTS] + width * slots[:, None]
    best = climb(links, goal, scouted.beams[ranks[:, 0]], FINAL_TOLERANCE)
    for rank in ranks.T[1:]:
        lag = scouted.values[ranks[:, 0]] - scouted.values[rank]
        if len(rows := np.flatnonzero(lag < CLOSE * abs(best.values))):
            _keep_better(
                best, rows, climb(links.take(rows), goal, scouted.beams[rank[rows]], FINAL_TOLERANCE)
            )
    return best, scouted.beams.reshape(beams.shape)


def _keep_better(best: Climbed, rows: np.ndarray, other: Climbed) -> None:
    if (is_better := other.values > best.values[rows]).any():
        best.put(rows[is_better], other.take(is_better))
