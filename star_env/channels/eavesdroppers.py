"""Generated channels with eavesdroppers, who are drawn apart so that the other users' do not change."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from star_env.model.receivers import EVE
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.scenario import Scenario
from star_env.scenario.parts.receivers import sus_noise_for

from .generator import GeneratedChannels
from .source import Source


def eve_columns(sizes: Sizes) -> np.ndarray:
    """[n_links]: which entries of flat links lead to an eavesdropper. The rest are those of `sizes.core`."""
    is_eve = np.arange(sizes.n_users) >= sizes.core.n_users
    return np.repeat([*is_eve, False, *is_eve], np.diff(sizes.block_edges))


class WithEavesdroppers(Source):
    """Two generators on one site. The first has the SUs and PUs, and the second has eavesdroppers as its SUs.

    So they are placed, moved and faded as SUs are. The second's own link to the surface is dropped.
    """

    def __init__(self, scenario: Scenario, count: int) -> None:
        alone = _changed(scenario, n_eve=0, eve_side=None, eve_positions_m=None)
        noise_dbm = scenario.eve_noise_dbm
        eves = _changed(
            alone,
            n_su=scenario.n_eve,
            su_antennas=scenario.eve_antennas,
            su_side=scenario.eve_side,
            su_positions_m=scenario.eve_positions_m,
            su_weight=None,
            noise_dbm=sus_noise_for(EVE, scenario.noise_dbm) if noise_dbm is None else noise_dbm,
            n_pu=0,
            pu_side=None,
            pu_positions_m=None,
            it_limit_dbm=(),
        )
        self._scenarios = alone, eves
        self._sources = [GeneratedChannels(each, count) for each in self._scenarios]
        self._drawn = [Slots.zeros(count, each.sizes) for each in self._scenarios]
        self._is_eve, edges = eve_columns(scenario.sizes), eves.sizes.block_edges
        self._kept = np.r_[: edges[scenario.n_eve], edges[scenario.n_eve + 1] : edges[-1]]

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        for source, own_rngs, drawn in zip(
            self._sources, (rngs, [*map(_branch, rngs)]), self._drawn, strict=True
        ):
            source.start(rows, own_rngs, drawn)
        self._write(rows, slots)

    def advance(self, slots: Slots) -> None:
        for source, drawn in zip(self._sources, self._drawn, strict=True):
            source.advance(drawn)
        self._write(slice(None), slots)

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        return self._joined(*(source.past(rows, depth) for source in self._sources))

    def positions(self) -> np.ndarray:
        return np.hstack([source.positions() for source in self._sources])

    def _unchanging(self) -> tuple[object, ...]:
        return self._scenarios

    def _joined(self, users: np.ndarray, eves: np.ndarray) -> np.ndarray:
        links = np.empty((*users.shape[:-1], len(self._is_eve)), complex)
        links[..., ~self._is_eve], links[..., self._is_eve] = users, eves[..., self._kept]
        return links

    def _write(self, rows: slice | np.ndarray, slots: Slots) -> None:
        users, eves = (drawn.take(rows) for drawn in self._drawn)
        links, sides = self._joined(users.links, eves.links), np.hstack([users.sides, eves.sides])
        slots.put(rows, users._replace(links=links, sides=sides, eve_noise_w=eves.noise_w))


def _changed(scenario: Scenario, **changes: Any) -> Scenario:
    """A copy for the generator to read. It is not checked, since only the whole has to make sense."""
    part = copy.copy(scenario)
    vars(part).update(changes)
    return part


def _branch(rng: np.random.Generator) -> np.random.Generator:
    """A generator whose seed is the next draw of `rng`, which is left where it was."""
    state = rng.bit_generator.state
    seed = rng.bit_generator.random_raw()
    rng.bit_generator.state = state
    return np.random.default_rng(seed)
