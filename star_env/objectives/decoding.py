"""An access scheme's choices in a batch of slots, and the best of them."""

from collections.abc import Iterator

import numpy as np

from star_env.model.access import Scheme
from star_env.model.access.sdma import Sdma
from star_env.model.beamforming.goal import Climbed, Links
from star_env.model.decodings import tables
from star_env.model.sizes import Sizes

from .objective import Objective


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
        energies = np.square(np.abs(links.channels[:, :, : n_su * sizes.su_antennas])).sum(axis=(1, 3))
        by_gain = np.argsort(
            energies.reshape(len(served), n_su, -1).sum(axis=2), axis=1, kind="stable"
        ).tolist()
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
        climbs = [objective.best_beams(each) for each in options]
        winners = np.zeros(len(rows), int)
        if len(options) > 1:
            winners = np.argmax([objective.rewards(each.metrics, options[0]) for each in climbs], axis=0)
        for choice in dict.fromkeys(winners.tolist()):
            own, option, climbed = winners == choice, options[choice], climbs[choice]
            solved.append(
                (rows, option, climbed) if own.all() else (rows[own], option.take(own), climbed.take(own))
            )
    return solved
