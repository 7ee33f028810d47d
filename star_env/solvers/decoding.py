"""An access scheme's choices in a batch of slots, and the best of them."""

from collections.abc import Iterator

import numpy as np

from star_env.model.access import Scheme
from star_env.model.access.sdma import Sdma
from star_env.model.decodings import tables
from star_env.model.effective import BRIEF, FULL, ROUGH, EffectiveSlots
from star_env.model.sizes import Sizes
from star_env.objectives.objective import Objective

from .climbed import Climbed
from .span import narrowed
from .strategies import strategy_for

MAX_SOLVED = 6
"""Up to so many decoding orders, each gets the full solve."""
HEATS, HEATS_WITH_FLOORS = ((ROUGH, 5), (BRIEF, 1)), ((BRIEF, 2),)
"""For more: how hard those that are left are solved, and how many go on. A rough solve misjudges a floor."""


def needs_table(scheme: Scheme, sizes: Sizes) -> bool:
    """Whether anyone decodes more than under SDMA with no eavesdropper, which has quicker paths."""
    return type(scheme) is not Sdma or sizes.n_eve > 0


def choices(
    scheme: Scheme, objective: Objective, effective: EffectiveSlots
) -> Iterator[tuple[np.ndarray, list[EffectiveSlots]]]:
    """Each group of slots that are decoded alike: its rows, and its slots under each possible table."""
    sizes, n_su = effective.sizes, effective.sizes.n_su
    if not needs_table(scheme, sizes):
        yield np.arange(len(effective.weights)), [effective]
        return
    served = objective.served(
        effective.weights if objective.uses_weights else np.ones_like(effective.weights)
    )
    by_gain = [[*range(n_su)]] * len(served)
    if scheme.sorts(n_su):
        by_gain = np.argsort(effective.su_gains, axis=1, kind="stable").tolist()
    groups: dict[tuple, list[int]] = {}
    for row, key in enumerate(zip(served.tolist(), effective.periods.tolist(), by_gain, strict=True)):
        groups.setdefault(tuple(map(tuple, key)), []).append(row)
    for alike, listed in groups.items():
        rows = np.array(listed)
        some = effective.take(rows) if len(groups) > 1 else effective
        yield rows, [some.under(each) for each in tables(sizes, scheme, *alike)]


def solve(
    scheme: Scheme, objective: Objective, effective: EffectiveSlots
) -> list[tuple[np.ndarray, EffectiveSlots, Climbed]]:
    """Each slot's best beams, under its best table: rows, their slots with that table, and their climbs."""
    solved = []
    for rows, options in choices(scheme, objective, effective):
        narrow, span = narrowed(options[0])
        rivals = [narrow._replace(table=each.table, periods=each.periods) for each in options]
        for choice, own, climbed in _winners(objective, rivals):
            option = options[choice] if len(own) == len(rows) else options[choice].take(own)
            solved.append((rows[own], option, climbed._replace(beams=span.leave(climbed.beams, own))))
    return solved


def _winners(
    objective: Objective, options: list[EffectiveSlots]
) -> Iterator[tuple[int, np.ndarray, Climbed]]:
    """For each option that is the best in some slots: its index, those slots, and their climbs.

    Many options go through `HEATS`, and only the best get the full solve.
    """
    count, strategy = len(options[0].weights), strategy_for(objective)
    if len(options) == 1:
        yield 0, np.arange(count), strategy.best_beams(options[0])
        return
    is_in = np.ones((len(options), count), bool)
    heats = HEATS_WITH_FLOORS if objective.needs_finishing or objective.lowers_budget else HEATS
    for effort, kept in (*(heats if len(options) > MAX_SOLVED else ()), (FULL, 1)):
        values, climbs = np.full(is_in.shape, -np.inf), {}
        for choice in np.flatnonzero(is_in.any(axis=1)).tolist():
            rows = np.flatnonzero(is_in[choice])
            some = options[choice] if len(rows) == count else options[choice].take(rows)
            climbed = strategy.best_beams(some._replace(effort=effort))
            climbs[choice], values[choice, rows] = (rows, climbed), objective.rewards(climbed.metrics, some)
        is_in &= np.argsort(np.argsort(-values, axis=0, kind="stable"), axis=0) < kept
    for choice, (rows, climbed) in climbs.items():
        if (own := is_in[choice, rows]).any():
            yield (choice, rows, climbed) if own.all() else (choice, rows[own], climbed.take(own))
