"""An actor for pilots: a learned prior, the links that it makes likely, and a structured actor on those."""

import copy
import dataclasses
import functools
import json
import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from star_env import Surface
from star_env.channels.measurements import pilot_noise, pilot_patterns
from star_env.common.atomic import plain
from star_env.envs.actions import ActionLayout
from star_env.envs.frames import write_observations
from star_env.envs.observations import ObservationLayout
from star_env.model.coverage import ONE_SURFACE, Coverage, needs, of_part
from star_env.model.slots import Slots
from star_env.objectives.sum_rate import SumRate
from star_env.problems import Reward
from star_env.scenario.keywords import GENERATOR_ONLY, Scenario

from ..twin.guards import eagerly
from .actor import StructuredActor
from .posterior import Measured, estimate
from .prior import Prior

_CHUNK = 16
"""Slots that are estimated at once. More fall out of the cache."""
_COVERAGE = Coverage(
    "policy='bayesian'",
    (
        needs("observation", "pilots", cure="It estimates the links from those."),
        ONE_SURFACE._replace(words="has a prior for one surface", cure="Use policy='graph'."),
    ),
)
_SETTING_BEAMS = Coverage(
    "Under control='joint' a Bayesian agent",
    (
        of_part(
            "objective", lambda objective: type(objective) is SumRate, "sets beamformers for the sum rate"
        ),
    ),
    "Use control='surface'.",
)


class Memory(NamedTuple):
    """The latest W measurements of B episodes, the latest first: the `state` of `predict`."""

    values: np.ndarray
    """[B, rows, W, M], over the RMS of the pilot noise."""
    settings: np.ndarray
    """[B, W, 2, N]."""
    ages: np.ndarray
    """[B, W], in slots; negative where there is none."""
    elapsed: np.ndarray
    """[B]: slots since the episode began."""


def channel_keywords(scenario: Scenario, has_memory: bool) -> dict[str, Any]:
    """The keywords that decide how the links are distributed, as JSON holds them."""
    names = [name for name in GENERATOR_ONLY if not name.startswith(("pbs_", "thermal_"))]
    names += ["surface_shape", *(("speed_mps", "carrier_hz", "slot_s") if has_memory else ())]
    found = {name: getattr(scenario, name) for name in names}
    found |= {name: getattr(scenario, name) is not None for name in ("channels", "channel_model")}
    return json.loads(json.dumps(found, default=plain))


class BayesianActor(nn.Module):
    """Estimates the links from measurements, and acts on the estimate. It takes any number of patterns.

    Under `control="joint"` its beamformers are the environment's own solve for the sum rate, on the estimate.

    Args:
        observations, actions: the layouts that it reads and writes.
        components: of each kind of user's mixture in the `Prior`.
        memory: how many earlier measurements it uses besides this slot's pilots.
        exploration: how far it moves the estimate by a draw from its uncertainty, before it acts. The draws
            depend only on how many slots the episode has had, so it is deterministic.
        noise_rms: of the pilots.
        fitted_on: the `channel_keywords` of its prior.
        **actor: for its `StructuredActor`.
    """

    def __init__(
        self,
        observations: ObservationLayout,
        actions: ActionLayout,
        components: int,
        memory: int,
        exploration: float,
        noise_rms: float,
        fitted_on: dict[str, Any],
        **actor: Any,
    ) -> None:
        super().__init__()
        _COVERAGE.check(observations.sizes, **observations.meaning)
        self.observations, self.actions = observations, actions
        self.memory, self.exploration = memory, exploration
        self.noise_rms, self.fitted_on = noise_rms, fitted_on
        self.prior = Prior(observations.sizes, components)
        self.actor = StructuredActor(*_actor_layouts(actions), **actor)

    @property
    def shape(self) -> dict[str, Any]:
        """The arguments after the layouts."""
        own = {name: getattr(self, name) for name in ("memory", "exploration", "noise_rms", "fitted_on")}
        return {"components": self.prior.components, **own, **self.actor.shape}

    def fit_to(self, scenario: Scenario) -> None:
        """Take on a scenario's pilot noise, and warn if its channels are not those of the prior."""
        if scenario.control == "joint":
            _SETTING_BEAMS.check(objective=scenario.objective_model)
        self.noise_rms, now = pilot_noise(scenario), channel_keywords(scenario, self.memory > 0)
        if changes := [
            f"{k}={now.get(k)!r}, not {x!r}" for k, x in self.fitted_on.items() if now.get(k) != x
        ]:
            warnings.warn(
                f"The agent's prior was learned on other channels. These have {'; '.join(changes)}."
                " It may do far worse than one that is trained here.",
                stacklevel=2,
            )

    def forward(self, observations: Tensor) -> Tensor:
        raise TypeError(
            "A Bayesian agent's network can be neither called nor exported: its estimate of the links runs "
            "in NumPy and in kernels, and may keep a memory. Call agent.predict. For a network on pilots "
            "that exports, train one with policy='graph' or 'mlp'."
        )

    def act(self, observations: np.ndarray, state: Memory | None) -> tuple[np.ndarray, Memory | None]:
        """The actions for [B, length] observations, and the state to pass with the next ones.

        It sees from an observation where an episode begins, and forgets there.
        """
        if self.memory > 1 and state is None and self.observations.split(observations)["last_su"].any():
            warnings.warn(
                "This agent remembers its measurements, and was given no state in mid-episode. Call it as "
                "action, state = agent.predict(observation, state).",
                stacklevel=4,
            )
        slots, state = self.estimate(observations, state)
        layout, actions = self.actions, np.zeros((len(observations), self.actions.length), np.float32)
        with torch.no_grad():
            actions[:, : layout.surface_length] = self.setter()(self.frames(slots)).numpy()
        if layout.with_beamformers:
            reward, settings = Reward(layout.surface, SumRate(), layout.scheme), actions.astype(float)
            info = reward.score(layout.sizes, slots, layout.coefficients(settings))[1]
            beams = info["beamformers"].transpose(0, 2, 1).copy().view(float).reshape(len(actions), -1)
            actions[:, layout.surface_length :][:, : beams.shape[1]] = beams.clip(-1.0, 1.0)
        return actions, state

    def setter(self) -> StructuredActor:
        """Its structured actor, for the present layouts. That reads `frames`, and sets the surface alone."""
        actor = copy.copy(self.actor)  # The weights stay shared.
        actor.observations, actor.actions = _actor_layouts(self.actions)
        return actor

    def frames(self, slots: Slots) -> Tensor:
        """Estimated slots as `observation="flat"` would show them."""
        sizes = self.observations.sizes
        frames = np.empty((len(slots.links), _actor_layouts(self.actions)[0].length), np.float32)
        write_observations(sizes.block_edges, tuple(slots), frames)
        return torch.from_numpy(frames)

    @eagerly
    def estimate(self, observations: np.ndarray, state: Memory | None = None) -> tuple[Slots, Memory | None]:
        """The slots that it acts on, with the noise, the limits and the power at 1; and the next state."""
        sizes, count = self.observations.sizes, len(observations)
        flat = observations.astype(float)
        parts = self.observations.split(flat) | self.observations.measurements(flat)
        known = self._known(parts, state)
        slots = Slots.zeros(count, sizes)
        slots.floors_w[:], slots.eve_noise_w[:], slots.power_w[:] = 1.0, 1.0, 1.0
        slots.weights[:] = parts["su_weight"]
        slots.sides[:] = np.hstack([parts[f"{kind}_side"] for kind in sizes.groups]) > 0.5
        for first in range(0, count, _CHUNK):
            rows = slice(first, first + _CHUNK)
            self._write_links(Memory(*(each[rows] for each in known)), slots.fields(rows, sizes))
        fields = slots.fields(slice(None), sizes)
        for kind in sizes.groups:
            for at in ("sbs", "ris"):
                fields[f"{at}_{kind}"] *= parts[f"{kind}_pilot_noise"][..., None, None]
        kept = (
            known.values[:, :, : self.memory],
            known.settings[:, : self.memory],
            known.ages[:, : self.memory],
        )
        return slots, Memory(*kept, known.elapsed) if self.memory else None

    def _known(self, parts: dict[str, np.ndarray], state: Memory | None) -> Memory:
        """This slot's pilots, then as many earlier measurements as it uses."""
        sizes, count = self.observations.sizes, len(parts["su_weight"])
        pilots, last = (_over_noise(parts, sizes.groups, name) for name in ("pilots", "last"))
        patterns = _patterns(self.actions.surface, sizes.n_elements, pilots.shape[2])
        goes_on = np.asarray(last.any((1, 2, 3)))  # An episode's first slot has no last measurement.
        setting = (parts["coefficients"] @ [1.0, 1.0j])[:, None]
        values, settings, ages = [last], [setting], [np.where(goes_on, 1.0, -1.0)[:, None]]
        if state is not None:
            if len(state.ages) != count:
                raise ValueError(f"state is of {len(state.ages)} episodes, and observation of {count}.")
            values.append(state.values)
            settings.append(state.settings)
            ages.append(np.where(goes_on[:, None] & (state.ages >= 0), state.ages + 1, -1.0))
        earlier = np.hstack(ages)[:, : self.memory]
        ages_now = np.hstack([np.zeros((count, len(patterns))), earlier, np.full((count, 1), -1.0)])
        used = slice(max(1, int((ages_now >= 0).any(0).sum())))
        ages_now = ages_now[:, used]
        present = ages_now >= 0
        return Memory(
            np.concatenate([pilots, *values], axis=2)[:, :, used] * present[:, None, :, None],
            np.hstack([patterns[None].repeat(count, 0), *settings])[:, used] * present[..., None, None],
            ages_now,
            goes_on * (1 + (0 if state is None else state.elapsed)),
        )

    def _write_links(self, known: Memory, fields: dict[str, np.ndarray]) -> None:
        """Each user's links over the RMS of the pilot noise."""
        sizes, measured, draws = self.observations.sizes, {}, {}
        normals = np.stack([_normals(int(each), sizes.n_rows, sizes.n_elements) for each in known.elapsed])
        for role, number, antennas, _, rows in (each for each in sizes.receivers if each.number):
            reflects = fields[role.side][..., None, None] > 0
            settings = np.where(reflects, known.settings[:, None, :, 1], known.settings[:, None, :, 0])
            values = torch.from_numpy(known.values[:, rows]).unflatten(1, (number, antennas))
            measured[role.name] = Measured(values, torch.from_numpy(settings), torch.from_numpy(known.ages))
            draws[role.name] = self.exploration * torch.from_numpy(normals[:, rows]).unflatten(
                1, (number, -1)
            )
        links = estimate(self.prior, measured, self.noise_rms, draws if self.exploration else None)
        fields["sbs_ris"][:] = links.feed.numpy()
        for kind in measured:
            fields[f"sbs_{kind}"][:] = links.direct[kind].numpy()
            fields[f"ris_{kind}"][:] = links.onward[kind].numpy()


def _over_noise(parts: dict[str, np.ndarray], kinds: Iterable[str], name: str) -> np.ndarray:
    """[B, rows, T, M]: the measurements called "pilots" or "last", over the RMS of their noise."""
    blocks = []
    for kind in kinds:
        count, users, antennas, m, *patterns = parts[f"{name}_{kind}"].shape
        block = parts[f"{name}_{kind}"].reshape(count, users * antennas, m, math.prod(patterns))
        blocks.append(block / parts[f"{kind}_pilot_noise"].repeat(antennas, axis=1)[..., None, None])
    return np.hstack(blocks).swapaxes(2, 3)


@functools.lru_cache(maxsize=16)
def _actor_layouts(actions: ActionLayout) -> tuple[ObservationLayout, ActionLayout]:
    return ObservationLayout(actions.sizes), dataclasses.replace(actions, with_beamformers=False, extras=())


@functools.lru_cache(maxsize=16, typed=True)
def _patterns(surface: Surface, n_elements: int, count: int) -> np.ndarray:
    return pilot_patterns(surface, n_elements, count)


@functools.lru_cache(maxsize=256)
def _normals(elapsed: int, n_rows: int, n_elements: int) -> np.ndarray:
    """CN(0, 1), the same in each episode's slot of that number."""
    return np.random.default_rng(elapsed).standard_normal((n_rows, n_elements, 2)) @ [0.5**0.5, 1j * 0.5**0.5]
