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

SCOUTING_TOLERANCE, SEMIFINAL_TOLERANCE, FINAL_TOLERANCE = 1e-2, 1e-3, 1e-5
SCOUTING_ITERATIONS, FINAL_ITERATIONS = 20, 300
SEMIFINALISTS, CLOSE = 3, 0.02
"""Where signals are strong, so many more starts go on. Their best is finished if it is within this share."""
AVOID, FOLLOWER, JAMMER = 0.1j, 0.1, -0.5
"""Parts of hints: see `climb`."""
RANDOM_STARTS, RANDOM_STARTS_WITH_EVES = 2, 12
"""For each SU beyond two; and further ones, if there are eavesdroppers."""
EVE_GAINS, SIGNAL_GAINS = (0.003, 0.01, 0.03, 0.1, 0.3), (0.01, 0.1)
"""The steps of two continuations: amplitudes of the eavesdroppers' channels, and of theirs and the SUs'."""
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
    has_sdma_seed = _simpler_table(table) is not None and table.access != sdma(len(owners))
    picks_sus = not serves_all and not has_sdma_seed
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
        if picks_sus:
            rows += [np.where(own, 1.0, other) for other in (0.0, *([JAMMER] if n_eve else [FOLLOWER]))]
    if n_eve and not is_private.all():
        rows.append(np.where(is_private, 1.0, JAMMER))
    amplitudes = np.unique(rows, axis=0)
    hints = amplitudes + AVOID * (amplitudes != 0)
    return np.vstack([hints, layered(1.0)]) if n_eve else hints  # The last avoids only the eavesdroppers.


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


def from_simpler(links: Links, best_beams: Callable[[Links], np.ndarray]) -> list[np.ndarray]:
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
    beams[:, streams] = best_beams(some)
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
    scouted = _scouted(links, goal, beams, hints)
    best = climb(
        links,
        goal,
        scouted.beams[np.arange(count), scouted.values.argmax(axis=1)],
        FINAL_TOLERANCE,
        None,
        FINAL_ITERATIONS,
    )
    of_sus = links.channels[:, :, : links.sizes.n_su * links.sizes.su_antennas].swapaxes(2, 3)
    received = np.square((scouted.beams[:, :, None] @ of_sus[:, None]).view(float)).sum(axis=(2, 3, 4))
    if len(rows := np.flatnonzero(received.max(axis=1) > STRONG_SNR)):
        _keep_better(
            best,
            rows,
            _searched_further(
                links.take(rows), goal, scouted.take(rows), best.take(rows), (seeds or [best.beams])[0][rows]
            ),
        )
    return best


def _scouted(
    links: Links, goal: Goal, beams: np.ndarray, hints: np.ndarray, tolerance: float = SCOUTING_TOLERANCE
) -> Climbed:
    """Short climbs from [B, H, S, M] beams with their hints. Each of its arrays starts with [B, H]."""
    (count, width), flat = hints.shape[:2], beams.reshape(-1, *beams.shape[2:])
    repeated = links.take(np.arange(count).repeat(width))
    climbed = climb(repeated, goal, flat, tolerance, hints.reshape(flat.shape[:2]), SCOUTING_ITERATIONS)
    return Climbed(*(each.reshape(count, width, *each.shape[1:]) for each in climbed))


def _continued(links: Links, goal: Goal, seed: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From [B, H, S, M] beams, follow the optimum while the eavesdroppers' channels grow.

    At a high SNR the best streams mask each other at every eavesdropper, which a climb alone seldom finds.
    """
    sizes, ends = links.sizes, []
    rows = np.arange(sizes.n_rows)[:, None]
    of_eves, of_sus = rows >= sizes.core.n_rows, rows < sizes.n_su * sizes.su_antennas
    for beams, scaled, gains in (
        (seed, of_eves, EVE_GAINS),
        (np.concatenate([seed, others], axis=1), of_eves | of_sus, SIGNAL_GAINS),
    ):
        for gain in gains:
            weaker = links._replace(channels=links.channels * np.where(scaled, gain, 1.0))
            beams = _scouted(
                weaker, goal, beams, np.zeros(beams.shape[:3], complex), SEMIFINAL_TOLERANCE
            ).beams
        ends.append(beams)
    return np.concatenate(ends, axis=1)


def _searched_further(links: Links, goal: Goal, scouted: Climbed, best: Climbed, seed: np.ndarray) -> Climbed:
    """Add random starts, take the most promising further, and finish the best of those."""
    assert links.table is not None
    count, beams, values = len(best.values), scouted.beams, scouted.values.copy()
    values[np.arange(count), values.argmax(axis=1)] = -np.inf  # That one is finished.
    if len(drawn := _random_beams(links.table)):
        starts = drawn[None].repeat(count, axis=0)
        if links.sizes.n_eve:
            starts = np.concatenate([starts, _continued(links, goal, seed[:, None], starts[:, :3])], axis=1)
        more = _scouted(links, goal, starts, np.zeros(starts.shape[:3], complex))
        beams, values = np.concatenate([beams, more.beams], axis=1), np.hstack([values, more.values])
    ranks = np.argsort(-values, axis=1)[:, :SEMIFINALISTS]
    slots = np.arange(count).repeat(ranks.shape[1])
    further = climb(
        links.take(slots),
        goal,
        beams[slots, ranks.ravel()],
        SEMIFINAL_TOLERANCE,
        None,
        2 * SCOUTING_ITERATIONS,
    )
    top = further.take(further.values.reshape(ranks.shape).argmax(axis=1) + ranks.shape[1] * np.arange(count))
    if len(rows := np.flatnonzero(top.values > best.values - CLOSE * abs(best.values))):
        _keep_better(
            best,
            rows,
            climb(links.take(rows), goal, top.beams[rows], FINAL_TOLERANCE, None, FINAL_ITERATIONS),
        )
    return best


def _keep_better(best: Climbed, rows: np.ndarray, other: Climbed) -> None:
    if (is_better := other.values > best.values[rows]).any():
        best.put(rows[is_better], other.take(is_better))
