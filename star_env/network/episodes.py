"""A batch of episodes of a network. The single environment is a batch of one."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from star_env.common.annotations import signature_of
from star_env.common.checks import check_array, check_count, check_keywords
from star_env.common.imports import import_named

from .actions import Actions
from .arrays import abs2
from .network import Network
from .problem import report
from .slots import NetworkSlots

EPISODE_SLOTS = 32
OF_PANELS = ("n_elements", "surface", "phase_bits", "group_size")
"""The keywords of an environment that change every panel."""
MAX_LEVEL = 10.0
"""A level in an observation is cut to this size. One unit is 40 dB."""


def network_from(given: Any, keywords: Mapping[str, Any]) -> Network:
    """The network of an environment's arguments: a function gets the keywords that it names."""
    given = import_named("the network", given) if isinstance(given, str) else given
    fields = [field.name for field in dataclasses.fields(Network)]
    parameters = signature_of(given).parameters if callable(given) else {}
    takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    own = {
        name: x for name, x in keywords.items() if name in parameters or (takes_all and name not in fields)
    }
    changes = {name: x for name, x in keywords.items() if name not in own}
    network = given(**own) if callable(given) else given
    if not isinstance(network, Network):
        raise TypeError(
            f"network must be a star_env.network.Network, or a function that makes one; got {network!r}."
        )
    check_keywords(changes, [*parameters, *fields, *OF_PANELS, "episode_slots"])
    if of_panels := {name: changes.pop(name) for name in OF_PANELS if name in changes}:
        of_panels |= {"shape": None} if "n_elements" in of_panels else {}
        of_panels |= {"group_size": None} if of_panels.get("surface") == "none" else {}
        panels = changes.get("panels", network.panels)
        changes["panels"] = {name: dataclasses.replace(each, **of_panels) for name, each in panels.items()}
    return network.replace(**changes) if changes else network


class NetworkEpisodes:
    """Positions are drawn for each episode, and the fading anew in each slot.

    Attributes:
        slots: those that the next actions are scored on.
        length: the steps of an episode.
        terminates: whether nothing could follow its last step. If something could, it is truncated.
    """

    def __init__(self, network: Network, count: int, episode_slots: int) -> None:
        self.network, self.actions, self._model = network, Actions(network), network.model
        self._model.check_fits(count)
        if not self.actions.length:
            raise ValueError("With no panel and precoding='best', an agent has nothing to set.")
        self.length = check_count("episode_slots", episode_slots)
        self.terminates, site = self.length == 1, self._model.site
        self._rngs: list[Any] = [None] * count
        self._positions = np.zeros((count, len(site.names), 3))
        self._prepared = self._model.fading.prepare(self._positions)
        self._links = np.zeros((count, site.n_subcarriers, site.n_links + 1), complex)
        self._first_links = site.counts.cumsum() - site.counts
        self._place()
        self.slots = self._placed

    def spaces(self) -> tuple[spaces.Box, spaces.Space]:
        """Those of one row's observations and actions."""
        site = self._model.site
        bound = np.float32(max(MAX_LEVEL, 1.001 * math.sqrt(site.counts.max() * site.n_subcarriers)))
        observations = spaces.Box(-bound, bound, self.observe().shape[1:], np.float32)
        return observations, spaces.Box(-1.0, 1.0, (self.actions.length,), np.float32)

    def checked(self, name: str, actions: Any, *count: int) -> np.ndarray:
        """One action, or `count` of them, at a size whose square is finite."""
        return check_array(name, actions, float, (*count, self.actions.length)).clip(-1e50, 1e50)

    def reset(self, rows: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        """Begin some episodes."""
        positions = np.array([self._model.site.place(rng) for rng in rngs])
        self._positions[rows], self._prepared[rows] = positions, self._model.fading.prepare(positions)
        for row, rng in zip(rows, rngs, strict=True):
            self._rngs[row] = rng
        self._place()
        self.draw(rows)

    def move(self, index: int, position: Sequence[float]) -> None:
        """Move a node or a panel in all episodes, from the next slot on."""
        self._positions[:, index] = position
        self._prepared = self._model.fading.prepare(self._positions)
        self._place()

    def step(self, actions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """Score checked actions, and move these rows to their next slots."""
        info = report(self.network, self.slots, self.actions.play(self.slots, actions))
        self.draw(rows)
        return info["objective"].copy(), info

    def observe(self) -> np.ndarray:
        """[B, length]: each link at unit RMS, its level, the limits' levels, the sides and the weights."""
        site, links = self._model.site, self._links[..., :-1]
        energies = np.add.reduceat(abs2(links).sum(axis=1), self._first_links, axis=1)
        gains = energies / (site.counts * site.n_subcarriers) + 1e-300
        at_unit_rms = (links * (gains**-0.5).repeat(site.counts, axis=1)[:, None]).view(float)
        parts = at_unit_rms.reshape(len(links), -1), _level(gains * self._budgets), self._steady
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def draw(self, rows: np.ndarray) -> None:
        """Move some rows to their next slots."""
        some, rngs = slice(None) if len(rows) == len(self._links) else rows, [self._rngs[row] for row in rows]
        self._links[some, :, :-1] = self._model.fading.draw(rngs, self._prepared[some])
        self.slots = NetworkSlots(
            self._placed.layout, *self._model.site.stacked(self._links), *self._placed[4:]
        )

    def _place(self) -> None:
        """Work out what lasts until something moves.

        A link's level is that of its sender's budget through it, over its receiver's noise. A panel stands
        halfway between the two in decibels, so that the levels of a cascade's links add up to its own.
        """
        self._placed = slots = self._model.slots(self._links, self._positions)
        layout, (starts, ends) = slots.layout, self._model.site.ends
        middles = np.full(len(layout.panels), math.sqrt(slots.power_w.max() * slots.noise_w.min()))
        self._budgets = np.r_[slots.power_w[0], middles][starts] / np.r_[slots.noise_w[0], middles][ends]
        limits, weights = slots.limit_w / slots.noise_w[:, layout.protected], slots.weights
        sides = slots.in_front.reshape(len(weights), -1)
        self._steady = np.hstack([_level(limits), sides, weights / (weights.max() + 1e-300)])


def _level(ratios: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(np.log10(ratios + 1e-300) / 4.0, -MAX_LEVEL), MAX_LEVEL)
