"""The best of many climbs, for a table whose local optima no search by duality can reach.

They differ in which streams are sent, in how the power is layered, and in which streams jam.
"""

import functools
from collections.abc import Callable

import numpy as np

from star_env.model.access.sdma import sdma
from star_env.model.decodings import Table

from ..goal import BRIEF, ROUGH, Climbed, Goal, Links
from ..starts import MAX_LEADERS
from .calls import climb

SCOUTING_TOLERANCE, SEMIFINAL_TOLERANCE, FINAL_TOLERANCE = 1e-2, 1e-3, 1e-5
ROUGH_ITERATIONS, SCOUTING_ITERATIONS, FINAL_ITERATIONS = 4, 20, 300
SEMIFINALISTS, CLOSE = 3, 0.02
"""Where signals are strong, so many more starts go on. Their best is finished if it is within this share."""
AVOID, FOLLOWER, JAMMER = 0.1j, 0.1, -0.5
"""Parts of hints: see `climb`."""
RANDOM_STARTS, RANDOM_STARTS_WITH_EVES = 2, 12
"""For each SU beyond two; and further ones, if there are eavesdroppers."""
FEW_SUS, STARTS_FOR_MANY = 4, 4
"""Above `MAX_LEADERS` SUs a climb costs so much that there are only so many leaders, and random starts. With
eavesdroppers the random starts are cut from `FEW_SUS` on, since many streams easily mask each other."""
EVE_GAINS, SIGNAL_GAINS = (0.003, 0.01, 0.03, 0.1, 0.3), (0.01, 0.1)
"""The steps of two continuations: amplitudes of the eavesdroppers' channels, and of theirs and the SUs'."""
STRONG_SNR = 10.0
"""Local optima are many if some start has ended with this much power at the SUs, over their noise."""


@functools.lru_cache(maxsize=1024)
def _layered(table: Table, decay: float) -> np.ndarray:
    """[S] amplitudes, lower by `decay` for each stream that is decoded before. Artificial noise jams."""
    owners, decodes = table.decodings.owners > 0, table.access.decodes
    places = [
        max((decodes[su].index(s) for su in np.flatnonzero(owners[:, s])), default=0)
        for s in range(table.n_streams)
    ]
    return np.where(
        owners.any(axis=0), decay ** np.minimum(places, 8.0), JAMMER if table.sizes.n_eve else 0.0
    )


def _with_avoidance(amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes + AVOID * (amplitudes != 0)


@functools.lru_cache(maxsize=1024)
def _rough_hints(table: Table) -> np.ndarray:
    """Imperfect cancellation holds a climb at the stream that leads, so there the last one leads once too."""
    layers = np.array(
        [_layered(table, decay) for decay in (0.4, 0.1, 10.0)[: 3 if table.sic_residual else 2]]
    )
    return _with_avoidance(layers / layers.max(axis=1, keepdims=True))


def _hints_by_slot(links: Links, serves_all: bool) -> np.ndarray:
    """[B, H, S] hints, or [1, H, S] if all slots have the same. Of many SUs, the most promising lead."""
    table = links.table
    assert table is not None
    served = np.flatnonzero(table.decodings.owners.any(axis=1))
    if len(served) <= MAX_LEADERS:
        return _hints(table, serves_all, tuple(served.tolist()))[None]
    alone = (links.weights * np.log1p(links.su_gains))[:, served]
    ranked = served[np.sort(np.argsort(-alone, axis=1)[:, :STARTS_FOR_MANY], axis=1)]
    each = [_hints(table, serves_all, tuple(leaders)) for leaders in ranked.tolist()]
    return np.array([np.resize(hints, (max(map(len, each)), table.n_streams)) for hints in each])


@functools.lru_cache(maxsize=1024)
def _hints(table: Table, serves_all: bool, leaders: tuple[int, ...]) -> np.ndarray:
    """[H, S] hints."""
    owners, n_eve, layered = table.decodings.owners > 0, table.sizes.n_eve, functools.partial(_layered, table)
    is_private = owners.sum(axis=0) == 1
    has_sdma_seed = _simpler_table(table) is not None and table.access != sdma(len(owners))
    picks_sus = not serves_all and not has_sdma_seed
    rows = [layered(0.7), layered(0.1)]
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
    hints = _with_avoidance(np.unique(rows, axis=0))
    return np.vstack([hints, layered(1.0)]) if n_eve else hints  # The last avoids only the eavesdroppers.


@functools.lru_cache(maxsize=1024)
def _random_beams(table: Table, antennas: int) -> np.ndarray:
    """[H, S, M] beams of all sorts of powers. They are constants, so that a slot's reward is too."""
    has_data, rng = table.decodings.owners.any(axis=0), np.random.default_rng(0)
    n_served = int(table.decodings.owners.any(axis=1).sum())
    count = RANDOM_STARTS * max(n_served - 2, 0) + (RANDOM_STARTS_WITH_EVES if table.sizes.n_eve else 0)
    if n_served > (FEW_SUS if table.sizes.n_eve else MAX_LEADERS):
        count = STARTS_FOR_MANY
    drawn = rng.standard_normal((count, table.n_streams, 2 * antennas)).view(complex)
    amplitudes = 10.0 ** rng.uniform(0.0, 1.5, (count, table.n_streams)) * (
        has_data | (table.sizes.n_eve > 0)
    )
    if table.sizes.n_eve:  # Streams of equal powers mask each other best.
        amplitudes[::2] = 1.0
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
    if links.effort == ROUGH:
        hints, width = np.tile(_rough_hints(table), (count, 1)), len(_rough_hints(table))
        repeated = links.take(np.arange(count).repeat(width))
        every = climb(repeated, goal, hints, SCOUTING_TOLERANCE, None, ROUGH_ITERATIONS)
        return every.take(width * np.arange(count) + every.values.reshape(count, width).argmax(axis=1))
    aimed = _hints_by_slot(links, serves_all)
    if links.effort == BRIEF:  # A leader with followers seldom changes the ranking.
        aimed = aimed[:, (aimed[0].real == FOLLOWER).sum(axis=1) < 2]
    hints = np.zeros((count, aimed.shape[1] + 2 * len(seeds), table.n_streams), complex)
    beams = np.zeros((*hints.shape, links.sizes.sbs_antennas), complex)
    hints[:, : aimed.shape[1]] = aimed
    for index, seed in enumerate(seeds):
        first, has_data = aimed.shape[1] + 2 * index, table.decodings.owners.any(axis=0)
        beams[:, first : first + 2] = seed[:, None]
        hints[:, first] = np.where(has_data, 0.5 + AVOID, JAMMER + AVOID) * ~seed.any(axis=2)
    scouted = _scouted(links, goal, beams, hints)
    leading = scouted.beams[np.arange(count), scouted.values.argmax(axis=1)]
    best = climb(links, goal, leading, FINAL_TOLERANCE, None, FINAL_ITERATIONS)
    if links.effort == BRIEF:
        return best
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


def _continued(links: Links, goal: Goal, first: np.ndarray) -> np.ndarray:
    """From [B, H, S, M] beams, follow the optimum while the eavesdroppers' channels grow.

    At a high SNR the best streams mask each other at every eavesdropper, which a climb alone seldom finds.
    """
    sizes, ends = links.sizes, []
    rows = np.arange(sizes.n_rows)[:, None]
    of_eves, of_sus = rows >= sizes.core.n_rows, rows < sizes.n_su * sizes.su_antennas
    for scaled, gains in ((of_eves, EVE_GAINS), (of_eves | of_sus, SIGNAL_GAINS)):
        beams = first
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
    if len(drawn := _random_beams(links.table, links.sizes.sbs_antennas)):
        starts = drawn[None].repeat(count, axis=0)
        if links.sizes.n_eve:
            followed = _continued(
                links, goal, np.concatenate([seed[:, None], starts[:, : min(len(drawn) // 4, 3)]], axis=1)
            )
            starts = np.concatenate([starts, followed], axis=1)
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
