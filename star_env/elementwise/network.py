"""One element a step on a network. Its rule sets the beamformers, and a sender's streams get equal powers."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from star_env.common.checks import check_count, check_switch
from star_env.network import Network, StarNetEnv, StarNetVectorEnv
from star_env.network.actions import Actions
from star_env.network.arrays import abs2
from star_env.network.episodes import NetworkEpisodes
from star_env.network.physics import jammers_beams
from star_env.network.problem import report
from star_env.network.slots import NetworkSlots
from star_env.network.surfaces import Diagonal

from .layout import BOUND, MAX_DISCRETE_BITS, SWEEPS, ElementLayout, choices_of


@dataclasses.dataclass(frozen=True)
class NetworkElementLayout:
    """What the observations and actions mean. It holds only plain values, since saved models carry it."""

    streams: tuple[tuple[str, tuple[str, ...]], ...]
    listeners: tuple[str, ...]
    sweeps: int = dataclasses.field(compare=False)
    n_choices: int
    length: int
    """Of an observation."""

    @property
    def meaning(self) -> dict[str, Any]:
        """What a model must find unchanged. The elements, antennas and subcarriers are not among it."""
        return {
            "elementwise": True,
            "streams": self.streams,
            "listeners": self.listeners,
            "choices": self.n_choices,
        }

    @property
    def discrete(self) -> bool:
        """Whether an action picks one of `n_choices` settings."""
        return self.n_choices > 0

    observation_space: ClassVar[Any] = ElementLayout.observation_space
    action_space: ClassVar[Any] = ElementLayout.action_space
    checked: ClassVar[Any] = ElementLayout.checked

    def could_show(self, observation: np.ndarray) -> bool:
        """Whether an observation can be one of these, and not one that a wrapper has normalised."""
        return observation[-6 - len(self.streams) : -6].min() > -1e-4 and observation[-2:].min() >= 0.0

    def player(
        self, ask: Callable[..., Any], env: Any, name: str, count: int | None
    ) -> Callable[[Any, int], Any]:
        """For scoring: a model from here plays `count` sweeps on each slot, and its last panels are paid."""
        if not isinstance(env, StarNetEnv):
            raise ValueError(f"{name} does not fit: it was made for a network.")
        sweeps = NetworkSweeps(env.network, 1, self.sweeps if count is None else count, self.discrete)
        if sweeps.layout != self:
            raise ValueError(
                f"{name} does not fit: it was made for {self.meaning}, not {sweeps.layout.meaning}."
            )

        def decide(observation: Any, seed: int) -> np.ndarray:
            sweeps.start(np.arange(1), env.problem.slots, [np.random.default_rng(seed)])
            state = None
            for step in range(sweeps.length):
                action, state = ask(sweeps.observe()[0], state, np.array([step == 0]))
                sweeps.move(sweeps.checked("action", action)[None])
            return sweeps.whole_action()

        return decide


class NetworkSweeps:
    """Goes over the elements of all panels, in a batch of slots.

    A *signal* is a set of (listener, stream) pairs: each stream at its receivers, and then all else that each
    listener hears, jammers too. For each, with y what arrives and c what the element adds to that for each
    unit of its coefficient, an observation has <c, y> on either side, |y|^2 and |c|^2.
    """

    def __init__(self, network: Network, count: int, sweeps: int, discrete: bool) -> None:
        if reason := next(_obstacles(network, check_switch("discrete", discrete)), None):
            raise ValueError(f"ElementWise {reason}")
        self.network, self._actions, self._rows = network, Actions(network), np.arange(count)
        layout, nodes = network.model.layout, list(network.nodes)
        self._panels = [panel for panel in layout.panels if isinstance(panel, Diagonal)]
        self._choices = choices_of(self._panels[0].surface) if discrete else np.zeros((0, 2))
        self._panel_of = np.arange(len(self._panels)).repeat([panel.n_elements for panel in self._panels])
        self._edges = np.flatnonzero(np.diff(self._panel_of)) + 1
        self.length = check_count("sweeps", sweeps) * len(self._panel_of)
        self._rest = self._actions.at_equal_powers()[None].repeat(count, axis=0)
        self._sources = np.concatenate([layout.senders, layout.column_nodes[layout.jamming.nonzero()[1]]])
        wanted = np.zeros((len(nodes), len(self._sources)), bool)
        for s, stream in enumerate(network.streams):
            wanted[[nodes.index(name) for name in stream.receivers], s] = True
        listeners = np.array([nodes.index(name) for name in layout.rows])
        counted = ~np.isin(listeners, layout.protected)[:, None] | np.isin(self._sources, layout.senders)
        own = wanted * np.eye(len(self._sources))[layout.data, None]
        others = np.eye(len(nodes))[listeners, :, None] * ~wanted * counted[:, None]
        self._signals = np.concatenate([own, others]).reshape(len(own) + len(others), -1)
        self._hearers = np.concatenate([own.any(axis=2).argmax(axis=1), listeners])
        self._settings, self._elapsed = (
            np.zeros((count, 2, len(self._panel_of)), complex),
            np.zeros(count, int),
        )
        named = tuple((stream.sender, stream.receivers) for stream in network.streams)
        sizes = len(self._choices), 6 * len(self._signals) + len(named) + 6
        self.layout = NetworkElementLayout(named, tuple(layout.rows), int(sweeps), *sizes)
        self.checked = self.layout.checked

    def spaces(self) -> tuple[spaces.Box, spaces.Space]:
        """Those of one row's observations and actions."""
        return self.layout.observation_space(), self.layout.action_space()

    def start(self, rows: np.ndarray, slots: NetworkSlots, rngs: Sequence[np.random.Generator]) -> None:
        """Begin some rows from random panels. `slots` are those of all rows."""
        for row, rng in zip(rows, rngs, strict=True):
            self._settings[row] = np.hstack([x.surface.sample(x.n_elements, rng) for x in self._panels])
        self.slots, self._elapsed[rows] = slots, 0
        self._feeds, self._onward = np.concatenate(slots.feeds, axis=2), np.concatenate(slots.onward, axis=3)
        self._play(self._settings)

    def move(self, actions: np.ndarray) -> np.ndarray:
        """Move each row's element by a checked action, and return the objective's [B] rises."""
        settings, at = self._settings.copy(), (self._rows, slice(None), self._elapsed % len(self._panel_of))
        if self.layout.discrete:
            settings[at] = self._choices[actions]
        else:
            settings[at] += actions.clip(-1.0, 1.0).view(complex) * _phases(settings[at])
        before = self.info["objective"]
        self._play(settings)
        self._elapsed += 1
        return self.info["objective"] - before

    def whole_action(self) -> np.ndarray:
        """The first row's panels, as an action of the whole environment."""
        return self._actions.encode(np.split(self._settings[0], self._edges, axis=1), self._rest[0])

    def observe(self) -> np.ndarray:
        """[B, length]: the signals, the rates' shares, the element's setting, `it_use` and `power_use`."""
        slots, layout, rows, info = self.slots, self.slots.layout, self._rows, self.info
        elements = self._elapsed % len(self._panel_of)
        panels, present = self._panel_of[elements], self._settings[rows, :, elements]
        frames = np.ones_like(present) if self.layout.discrete else _phases(present)
        gains = np.array([panel.amplifier.gain if panel.amplifier else 1.0 for panel in self._panels])[panels]
        w = self._outcome.beamformers
        w = np.concatenate([w, jammers_beams(slots).repeat(w.shape[1], axis=1)], axis=3)
        y = self._outcome.channels @ w
        c = self._onward[rows, :, :, elements, None] * (self._feeds[rows, :, elements, None] @ w)
        c *= gains[:, None, None, None] * (layout.row_nodes[:, None] != self._sources)
        in_front = slots.in_front[rows, panels]
        reflects = (in_front[:, :, None] == in_front[:, None, self._sources]).reshape(len(rows), -1)
        slopes, powers, reaches = (
            (layout.node_rows.T @ each.sum(axis=1)).reshape(len(rows), -1)
            for each in (c.conj() * y, abs2(y), abs2(c))
        )
        slopes = (
            np.stack([slopes * ~reflects, slopes * reflects], axis=1)
            @ self._signals.T
            * frames.conj()[..., None]
        )
        floors_w = slots.noise_w.copy()
        floors_w[:, layout.protected] = slots.limit_w
        powers, reaches = (each @ self._signals.T / floors_w[:, self._hearers] for each in (powers, reaches))
        reaches /= 1.0 + powers
        slopes *= (
            3.0
            / floors_w[:, self._hearers]
            / (1.0 + powers)
            / np.sqrt(reaches.sum(1, keepdims=True) + 1e-200)
        )[:, None]
        parts = (
            np.ascontiguousarray(slopes).view(float).reshape(len(rows), -1),
            np.log10(powers + 1e-2) / 2.0,
            np.log10(reaches + 1e-4) / 2.0 + 1.0,
            info["rates"] / (info["rates"].sum(axis=1, keepdims=True) + 1e-300),
            np.ascontiguousarray(present * frames.conj()).view(float),
            np.stack([info["it_use"], info["power_use"]], axis=1),
        )
        return np.concatenate(parts, axis=1).clip(-BOUND, BOUND).astype(np.float32)

    def _play(self, wanted: np.ndarray) -> None:
        each = zip(self._panels, np.split(wanted, self._edges, axis=2), strict=True)
        settings = [panel.settings(part) for panel, part in each]
        outcome = self._actions.play_settings(self.slots, settings, self._rest)
        self.info = report(self.network, self.slots, outcome)
        self._outcome, self._settings = outcome, np.concatenate(settings, axis=2)


class _Episodes(NetworkSweeps):
    """The vector environment's form: an episode is the first slot of one of `episodes`."""

    terminates = True

    def __init__(self, episodes: NetworkEpisodes, sweeps: int, discrete: bool) -> None:
        super().__init__(episodes.network, len(episodes.slots.direct), sweeps, discrete)
        self._episodes = episodes

    def reset(self, rows: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        self._episodes.reset(rows, rngs)
        self.start(rows, self._episodes.slots, rngs)

    def step(self, actions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        rises = self.move(actions)
        if len(ended := rows[self._elapsed[rows] == self.length]):
            self._episodes.draw(ended)  # As the single environment does when it plays the last panels.
        return rises, self.info


def network_form(sweeps: int, discrete: bool) -> Any:
    """For a `NetworkPool`."""
    return functools.partial(_Episodes, sweeps=sweeps, discrete=discrete)


def make_vector(sweeps: int = SWEEPS, discrete: bool = False, **keywords: Any) -> StarNetVectorEnv:
    """What `gym.make_vec` calls."""
    return StarNetVectorEnv(form=network_form(sweeps, discrete), **keywords)


def _phases(coefficients: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(coefficients + 0.0))


def _obstacles(network: Network, discrete: bool) -> Iterator[str]:
    panels = network.model.layout.panels
    if not network.precoding:
        yield "leaves the beamformers to the environment. Give the network a precoding, such as 'rzf'."
    if not panels or not all(isinstance(panel, Diagonal) for panel in panels):
        yield "moves one element of a panel, and this network has no panel, or a beyond-diagonal one."
    surfaces = {panel.surface for panel in panels if isinstance(panel, Diagonal)}
    if discrete and (len(surfaces) > 1 or not 0 < surfaces.pop().phase_bits <= MAX_DISCRETE_BITS):
        yield f"with discrete=True needs all panels alike, with phase_bits from 1 to {MAX_DISCRETE_BITS}."
