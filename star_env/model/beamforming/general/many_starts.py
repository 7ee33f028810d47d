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


@functools.lru_cache(maxsize=1024)
def _starts(table: Table, serves_all: bool) -> tuple[np.ndarray, np.ndarray]:
    """[H, S] hints, and the [H, S, M] beams that go with them. Random ones are constants, as a reward must be."""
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
    n_random = 2 * len(leaders) - 4 if len(leaders) > 2 else 0
    drawn = np.random.default_rng(0).standard_normal(
        (n_random, table.n_streams, 2 * table.sizes.sbs_antennas)
    )
    beams = [np.zeros((len(amplitudes), *drawn.shape[1:])), 1e3 * drawn * np.abs(layered(0.5))[:, None]]
    hints = [amplitudes + AVOID * (amplitudes != 0), np.zeros(drawn.shape[:2])]
    return np.concatenate(hints), np.concatenate(beams).view(complex)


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


def from_simpler(links: Links, best_beams: Callable[[Links], Climbed]) -> np.ndarray | None:
    """The [B, S, M] best beams of a simpler system, if there is one.

    That is SDMA, if each SU has a stream that no other decodes; and under SDMA, the system without eavesdroppers.
    """
    if links.table is None or (simpler := _simpler_table(links.table)) is None:
        return None
    table, streams = simpler
    some = links._replace(table=table, periods=links.periods[:, streams])
    if table is None:
        core = links.sizes.core
        some = some._replace(sizes=core, channels=np.ascontiguousarray(links.channels[:, :, : core.n_rows]))
    beams = np.zeros((*links.periods.shape, links.sizes.sbs_antennas), complex)
    beams[:, streams] = best_beams(some).beams
    return beams


def best_of_starts(links: Links, goal: Goal, serves_all: bool, seed: np.ndarray | None) -> Climbed:
    """Climb a goal from many starts in each slot, and finish the best.

    Args:
        seed: [B, S, M] beams to start from too: as they are, and with their silent streams turned on.
    """
    assert links.table is not None
    count, (hints, beams) = len(links.weights), _starts(links.table, serves_all)
    hints, beams = hints[None].repeat(count, axis=0), beams[None].repeat(count, axis=0)
    if seed is not None:
        has_data = links.table.decodings.owners.any(axis=0)
        silent = np.where(has_data, 0.5 + AVOID, JAMMER + AVOID) * ~seed.any(axis=2)
        hints = np.concatenate([hints, np.zeros_like(silent)[:, None], silent[:, None]], axis=1)
        beams = np.concatenate([beams, seed[:, None], seed[:, None]], axis=1)
    width, slots = hints.shape[1], np.arange(count)
    scouted = climb(
        links.take(slots.repeat(width)),
        goal,
        beams.reshape(-1, *beams.shape[2:]),
        SCOUTING_TOLERANCE,
        hints.reshape(-1, hints.shape[2]),
    )
    values = scouted.values.reshape(count, width)
    ranks = np.argsort(-values, axis=1)[:, :FINALISTS] + width * slots[:, None]
    best = climb(links, goal, scouted.beams[ranks[:, 0]], FINAL_TOLERANCE)
    for rank in ranks.T[1:]:
        lag = scouted.values[ranks[:, 0]] - scouted.values[rank]
        if len(rows := np.flatnonzero(lag < CLOSE * abs(best.values))):
            other = climb(links.take(rows), goal, scouted.beams[rank[rows]], FINAL_TOLERANCE)
            is_better = other.values > best.values[rows]
            best.put(rows[is_better], other.take(is_better))
    return best
