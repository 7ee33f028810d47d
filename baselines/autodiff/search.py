"""The search of `autodiff`: many starts, on an objective whose kinks are rounded off less and less."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from star_env.common.torch_modes import stock_modes
from star_env.network import Network
from star_env.network.arrays import abs2, to_numpy
from star_env.network.physics import Outcome, transmit
from star_env.network.slots import NetworkSlots

from .ascent import Ascent
from .variables import Variables

Goal = Callable[[NetworkSlots, Outcome, float, Tensor], Tensor]
"""Takes slots, what they yield, the sharpness, and [B, any] variables of its own to [B] values."""
OPENING, CLOSING = (4.0, 16.0), (64.0, 256.0, 4096.0)
"""The sharpness of each stage. The best quarter of the starts go on to the closing ones."""
ROUNDED = (0.4, 0.7, 0.9, 1.0)
"""The shares of a discrete panel's elements that further stages hold at their settings, the nearest first."""


class Found(NamedTuple):
    """The best point of each of B slots."""

    values: np.ndarray
    settings: list[np.ndarray]
    beamformers: np.ndarray
    """[B, C, M, S]."""
    history: np.ndarray
    """[stages, B]: the best value so far."""
    has_settled: bool


class NoGradient(Exception):
    """Torch cannot follow the objective or a surface. The message says why."""


def search(
    network: Network,
    slots: NetworkSlots,
    rng: np.random.Generator,
    starts: int,
    evaluations: int,
    settings: Sequence[np.ndarray] = (),
    goal: Goal | None = None,
    n_extras: int = 0,
) -> Found:
    """Optimise B slots at once: their beamformers, and their panels unless `settings` holds those still."""
    panels, each = () if settings else slots.layout.panels, evaluations // len(OPENING + CLOSING)
    if not all(panel.has_gradient for panel in panels):
        raise NoGradient("a surface of your own is known only by its projection")
    network.model.check_fits(len(slots.direct) * starts)
    goal = goal or (lambda slots, outcome, sharpness, _: network.model.pay(slots, outcome, sharpness))
    with stock_modes(), torch.inference_mode(False), torch.enable_grad():
        climbs = _Climbs(Variables(network, n_extras), goal, slots, settings, starts, rng)
        climbs.climb(OPENING, each)
        climbs.keep(math.ceil(starts / 4))
        climbs.climb(CLOSING, each)
        for share in ROUNDED if any(panel != panel.relaxed() for panel in panels) else ():
            climbs.round(share)
            climbs.climb(CLOSING if share == 1.0 else CLOSING[:1], each // 2)
    values, *best, beamformers = climbs.best
    return Found(values, best, beamformers, np.array(climbs.history), climbs.has_settled)


class _Climbs:
    """Its rows are the starts of the first slot, then those of the second, and so on."""

    def __init__(
        self,
        variables: Variables,
        goal: Goal,
        slots: NetworkSlots,
        settings: Sequence[np.ndarray],
        starts: int,
        rng: np.random.Generator,
    ) -> None:
        self._variables, self._goal, self._all, self._count = variables, goal, slots, len(slots.direct)
        self._ascent = Ascent(np.concatenate([variables.starts(starts, rng) for _ in slots.direct]))
        rows = np.arange(self._count).repeat(starts)
        self._slots, everywhere = slots.take(rows).like(torch.zeros(0)), torch.ones(len(rows), 1, 1) > 0
        self._held = {p: (everywhere, torch.tensor(each[rows])) for p, each in enumerate(settings)}
        """For some panels: which elements are held still, and at which setting."""
        self._has_slope = self.has_settled = False
        self.best: list[np.ndarray] = []
        """Each slot's value, its panels' settings, and its beamformers."""
        self.history: list[np.ndarray] = []

    def climb(self, stages: Sequence[float], evaluations: int) -> None:
        """Climb at each sharpness in turn, and note what the points then truly earn."""
        for sharpness in stages:
            self.has_settled = self._ascent.climb(functools.partial(self._evaluate, sharpness), evaluations)
            parts = self._variables.split(torch.from_numpy(self._ascent.points))
            settings = [
                x.settings(y) for x, y in zip(self._all.layout.panels, self._settings(parts), strict=True)
            ]
            outcome = self._outcome(parts, settings, math.inf)
            values = self._goal(self._slots, outcome, math.inf, parts["extras"]).nan_to_num(-math.inf)
            rows = self._best_rows(to_numpy(values), 1)
            found = [to_numpy(each)[rows] for each in (values, *settings, outcome.beamformers)]
            is_worse = found[0] < (self.best or found)[0]
            for new, old in zip(found, self.best or found, strict=True):
                new[is_worse] = old[is_worse]
            self.best = found
            self.history.append(found[0])

    def keep(self, starts: int) -> None:
        """Go on with so many of each slot's starts, the best."""
        rows = self._best_rows(self._ascent.values, starts)
        self._ascent.keep(rows)
        self._slots = self._all.take(np.arange(self._count).repeat(starts)).like(torch.zeros(0))
        self._held = {p: (where[rows], setting[rows]) for p, (where, setting) in self._held.items()}

    def round(self, share: float) -> None:
        """Hold a share of each discrete panel's elements at their nearest feasible settings."""
        settings = self._settings(self._variables.split(torch.from_numpy(self._ascent.points)))
        for p, (panel, setting) in enumerate(zip(self._all.layout.panels, settings, strict=True)):
            if panel != panel.relaxed():
                rounded = panel.settings(setting)
                ranks = abs2(rounded - setting).sum(1, keepdim=True).argsort(dim=2, stable=True).argsort(2)
                self._held[p] = ranks < share * panel.n_elements, rounded

    def _best_rows(self, values: np.ndarray, count: int) -> np.ndarray:
        by_slot = values.reshape(self._count, -1)
        order = np.argsort(-by_slot, axis=1, kind="stable")
        return (order[:, :count] + by_slot.shape[1] * np.arange(self._count)[:, None]).ravel()

    def _settings(self, parts: dict[str, Tensor]) -> list[Tensor]:
        free = self._variables.settings(parts)
        return [torch.where(*self._held[p], x) if p in self._held else x for p, x in enumerate(free)]

    def _outcome(self, parts: dict[str, Tensor], settings: list[Tensor], sharpness: float) -> Outcome:
        precoder = functools.partial(self._variables.beamformers, parts, self._slots)
        backoff = parts["backoff"].cosh() ** -2.0  # Where a limit binds, no sender's own power has a slope.
        return transmit(self._slots, self._all.layout.coefficients(settings), precoder, sharpness, backoff)

    def _evaluate(self, sharpness: float, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = self._variables.split(at := torch.from_numpy(points).requires_grad_())
        outcome = self._outcome(parts, self._settings(parts), sharpness)
        try:
            values = self._goal(self._slots, outcome, sharpness, parts["extras"])
        except Exception as error:
            raise NoGradient(f"the objective fails on torch's tensors ({error})") from error
        if not (isinstance(values, Tensor) and values.requires_grad):
            raise NoGradient("the objective's result has none")
        gradients = torch.autograd.grad(values.sum(), at)[0].numpy()
        self._has_slope = self._has_slope or bool(np.nan_to_num(gradients).any())
        if not self._has_slope:
            raise NoGradient("at every start the objective is flat, or its slope is not a number")
        return to_numpy(values), gradients
