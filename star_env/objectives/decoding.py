"""An access scheme's choices in a batch of slots, and the best of them."""

from collections.abc import Iterator

import numpy as np

from star_env.model.access import Scheme
from star_env.model.access.sdma import Sdma
from star_env.model.beamforming.goal import BRIEF, FULL, ROUGH, Climbed, Links
from star_env.model.beamforming.span import narrowed
from star_env.model.decodings import tables
from star_env.model.sizes import Sizes

from .objective import Objective

MAX_SOLVED = 6
"""Up to so many decoding orders, each gets the full solve."""
HEATS, HEATS_WITH_FLOORS = ((ROUGH, 5), (BRIEF, 1)), ((BRIEF, 2),)
"""For more: how hard those that are left are solved, and how many go on. A rough solve misjudges a floor."""


def needs_table(scheme: Scheme, sizes: Sizes) -> bool:
    """Whether anyone decodes more than under SDMA with no eavesdropper, which has quicker paths."""
    return type(scheme) is not Sdma or sizes.n_eve > 0


def choices(scheme: Scheme, objective: Objective, links: Links) -> Iterator[tuple[np.ndarray, list[Links]]]:
    """Each group of slots that are decoded alike: its rows, and its links under each possible table."""
    sizes, n_su = links.sizes, links.sizes.n_su
    if not needs_table(scheme, sizes):
        yield np.arange(len(links.weights)), [links]
        return
    served = objective.served(links.weights if objective.uses_weights else np.ones_like(links.weights))
    by_gain = [[*range(n_su)]] * len(served)
    if scheme.sorts(n_su):
        by_gain = np.argsort(links.su_gains, axis=1, kind="stable").tolist()
    groups: dict[tuple, list[int]] = {}
    for row, key in enumerate(zip(served.tolist(), links.periods.tolist(), by_gain, strict=True)):
        groups.setdefault(tuple(map(tuple, key)), []).append(row)
    for alike, listed in groups.items():
        rows = np.array(listed)
        some = links.take(rows) if len(groups) > 1 else links
        yield (
            rows,
            [
                some._replace(table=each, periods=each.periods[None].repeat(len(rows), axis=0))
                for each in tables(sizes, scheme, *alike)
            ],
        )


def solve(scheme: Scheme, objective: Objective, links: Links) -> list[tuple[np.ndarray, Links, Climbed]]:
    """Each slot's best beams, under its best table: rows, their links with that table, and their climbs."""
    solved = []
    for rows, options in choices(scheme, objective, links):
        narrow, span = narrowed(options[0])
        rivals = [narrow._replace(table=each.table, periods=each.periods) for each in options]
        for choice, own, climbed in _winners(objective, rivals):
            option = options[choice] if len(own) == len(rows) else options[choice].take(own)
            solved.append((rows[own], option, climbed._replace(beams=span.leave(climbed.beams, own))))
    return solved


def _winners(objective: Objective, options: list[Links]) -> Iterator[tuple[int, np.ndarray, Climbed]]:
    """For each option that is the best in some slots: its index, those slots, and their climbs.

    Many options go through `HEATS`, and only the best get the full solve.
    """
    count = len(options[0].weights)
    if len(options) == 1:
        yield 0, np.arange(count), objective.best_beams(options[0])
        return
    is_in = np.ones((len(options), count), bool)
    heats = HEATS_WITH_FLOORS if objective.needs_finishing or objective.lowers_budget else HEATS
    for effort, kept in (*(heats if len(options) > MAX_SOLVED else ()), (FULL, 1)):
        values, climbs = np.full(is_in.shape, -np.inf), {}
        for choice in np.flatnonzero(is_in.any(axis=1)).tolist():
            rows = np.flatnonzero(is_in[choice])
            some = options[choice] if len(rows) == count else options[choice].take(rows)
            climbed = objective.best_beams(some._replace(effort=effort))
            climbs[choice], values[choice, rows] = (rows, climbed), objective.rewards(climbed.metrics, some)
        is_in &= np.argsort(np.argsort(-values, axis=0, kind="stable"), axis=0) < kept
    for choice, (rows, climbed) in climbs.items():
        if (own := is_in[choice, rows]).any():
            yield (choice, rows, climbed) if own.all() else (choice, rows[own], climbed.take(own))
