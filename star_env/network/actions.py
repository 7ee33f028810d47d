"""What an action means: each panel's wanted coefficients, and then the beamformers or the powers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_array, check_keywords

from .arrays import Array, abs2, namespace
from .network import Network
from .physics import Outcome, Precoder, transmit
from .slots import NetworkSlots


class Actions:
    """Complex numbers stand as their real and imaginary parts, in turn.

    - A panel has an array of its coefficients' shape, and takes the feasible setting that its model gives.
    - Without `precoding`, a stream has (its subcarriers, its sender's antennas), in roots of that budget.
    - Under a rule, a stream has one number a from -1 to 1, for ((a + 1) / 2)^2 of its sender's budget.
    """

    def __init__(self, network: Network) -> None:
        self.network, self._model, self._layout = network, network.model, network.model.layout
        edges = list(itertools.accumulate((2 * math.prod(x.shape) for x in self._layout.panels), initial=0))
        self._spans, self.surface_length = [slice(*ends) for ends in itertools.pairwise(edges)], edges[-1]
        self._is_free = self._layout.support.transpose(2, 0, 1) > 0.0
        self._entries = (np.cumsum(self._is_free).reshape(self._is_free.shape) - 1).transpose(1, 2, 0).clip(0)
        n_beams = {None: 2 * int(self._is_free.sum()), "best": 0}.get(network.precoding, len(network.streams))
        self.length = self.surface_length + n_beams

    def settings(self, actions: Array) -> list[Array]:
        """Each panel's feasible setting, for [B, length] actions."""
        xp, panels = namespace(actions), self._layout.panels
        wanted = (_complex(actions[:, span]) for span in self._spans)
        return [x.settings(xp.reshape(each, (-1, *x.shape))) for x, each in zip(panels, wanted, strict=True)]

    def play(self, slots: NetworkSlots, actions: Array) -> Outcome:
        """What [B, length] float64 actions yield. The slots must be in their library."""
        return self.play_settings(slots, self.settings(actions), actions[:, self.surface_length :])

    def play_settings(self, slots: NetworkSlots, settings: Sequence[Array], rest: Array) -> Outcome:
        """`play`, for the panels' feasible settings and the rest of the actions."""
        return transmit(slots, self._layout.coefficients(settings), self._precoder(slots, settings, rest))

    def _precoder(self, slots: NetworkSlots, settings: Sequence[Array], rest: Array) -> Precoder:
        xp, rule, compiled = namespace(rest), self._model.rule, self._model.compiled
        root_w = xp.sqrt(slots.power_w[:, slots.layout.senders])
        if rule:
            shares = (xp.where(abs(rest) > 1.0, xp.sign(rest), rest) + 1.0) / 2.0
            return lambda channels: rule.beamformers(slots, channels, shares * root_w)
        if compiled and self.network.precoding == "best":
            return lambda _: compiled.beamformers(slots, settings)
        entries = xp.asarray(self._entries, device=rest.device)
        return lambda _: _complex(rest)[:, entries] * slots.layout.support * root_w[:, None, None, :]

    def at_equal_powers(self) -> np.ndarray:
        """Under `precoding`, the rest of an action by which each sender shares its budget evenly."""
        return (2.0 * self._layout.siblings.sum(axis=0) ** -0.5 - 1.0)[: self.length - self.surface_length]

    def encode(self, settings: Sequence[np.ndarray], rest: np.ndarray) -> np.ndarray:
        """One slot's action."""
        parts = [np.ascontiguousarray(each, complex).view(float).ravel() for each in settings]
        return np.concatenate([*parts, rest]).astype(np.float32).clip(-1.0, 1.0)

    def action_for(self, slot: NetworkSlots, coefficients: Any, beamformers: Any) -> np.ndarray:
        """See `StarNetEnv.action_for`."""
        settings = [
            panel.setting_for(each)
            for panel, each in zip(self._layout.panels, self._checked_coefficients(coefficients), strict=True)
        ]
        precoding, compiled = self.network.precoding, self._model.compiled
        if precoding == "best" or (precoding and beamformers is None):
            return self.encode(settings, self.at_equal_powers())
        if beamformers is not None:
            w = self._checked_beamformers(beamformers)
        elif compiled:
            w = compiled.beamformers(slot, [each[None] for each in settings])[0]
        else:
            raise ValueError(
                f"Give beamformers too. The compiled solve cannot find them for {self._model.obstacle}."
            )
        w = w / np.sqrt(slot.power_w[0, self._layout.senders])
        w = w / np.sqrt(np.maximum(abs2(w).sum(axis=(0, 1)) @ self._layout.siblings, 1.0))
        if precoding:
            return self.encode(settings, 2.0 * np.sqrt(abs2(w).sum(axis=(0, 1))) - 1.0)
        return self.encode(settings, w.transpose(2, 0, 1)[self._is_free].view(float))

    def _checked_coefficients(self, given: Any) -> list[np.ndarray]:
        """Each panel's, from a dict by name."""
        names = list(self.network.panels)
        if not isinstance(given, Mapping) or set(names) - set(given):
            raise TypeError(f"coefficients must be a dict with an array for each panel of {names}.")
        check_keywords(given, names, "panel")
        arrays = [check_array(f"coefficients[{name!r}]", given[name], complex) for name in names]
        for name, panel, array in zip(names, self._layout.panels, arrays, strict=True):
            if array.shape != panel.shape and (1, *array.shape) != panel.shape:
                raise ValueError(f"coefficients[{name!r}] must have shape {panel.shape}; got {array.shape}.")
        return [array.reshape(panel.shape) for panel, array in zip(self._layout.panels, arrays, strict=True)]

    def _checked_beamformers(self, given: Any) -> np.ndarray:
        """[C, M, S], from a list with a (subcarriers, antennas) array for each stream."""
        streams, w = self.network.streams, np.zeros(self._layout.support.shape, complex)
        if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(streams):
            raise TypeError(f"beamformers must be a list with an array for each of {len(streams)} streams.")
        for s, stream in enumerate(streams):
            own = w[:, self._layout.columns[stream.sender], s]
            own[:] = check_array(f"beamformers[{s}], subcarriers by antennas,", given[s], complex, own.shape)
            if w[..., s][~self._is_free[s]].any():
                raise ValueError(f"beamformers[{s}] must be 0 outside subcarriers={stream.subcarriers}.")
        return w


def _complex(pairs: Array) -> Array:
    return pairs[:, 0::2] + 1j * pairs[:, 1::2]
