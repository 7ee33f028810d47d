"""From actions to feasible coefficients, and back."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from star_env.common.checks import check_array
from star_env.model.access import SDMA, Scheme
from star_env.model.sizes import Sizes
from star_env.objectives import get_objective
from star_env.problems import Reward
from star_env.problems.problem import Problem
from star_env.surfaces import OwnSurface, Surface

from .boxes import LaidOutBox
from .phases import Phases


@dataclasses.dataclass(frozen=True)
class ActionLayout:
    """The surface's part of an action comes first, then the beamformers if the agent sets them.

    cartesian: (2, N, 2), the real and imaginary part of each wanted coefficient, transmit side first.
    polar: (3, N), the transmitted share of the energy (-1 none, 1 all), then both phases over pi.
    phases: of those, only what the surface can vary; see `Phases`.
    beamformers: (S, M, 2), a beam for each of the `scheme`'s streams, as real and imaginary parts in units
        of the root of the power budget.
    extras: last, the ledgers' parts, each a name and a length.
    """

    sizes: Sizes
    surface: Surface
    encoding: str = "cartesian"
    with_beamformers: bool = False
    extras: tuple[tuple[str, int], ...] = ()
    made_for: "dict | None" = dataclasses.field(default=None, compare=False, repr=False)
    scheme: Scheme = SDMA

    @functools.cached_property
    def n_streams(self) -> int:
        """S."""
        return self.scheme.n_streams(self.sizes.n_su)

    @functools.cached_property
    def phases(self) -> Phases | None:
        """How the surface's part is read, unless it is cartesian."""
        n = self.sizes.n_elements
        return {"polar": Phases(n, n), "phases": Phases.of(self.surface, n)}.get(self.encoding)

    @functools.cached_property
    def surface_length(self) -> int:
        """How many numbers set the surface."""
        return self.phases.length if self.phases else 4 * self.sizes.n_elements

    @functools.cached_property
    def length(self) -> int:
        """How many numbers an action has."""
        beams = 2 * self.n_streams * self.sizes.sbs_antennas if self.with_beamformers else 0
        return self.surface_length + beams + self.extra_length

    @functools.cached_property
    def extra_length(self) -> int:
        """How many numbers go to the ledgers."""
        return sum(length for _, length in self.extras)

    def checked(self, name: str, actions: Any, *count: int) -> np.ndarray:
        """One action, or `count` of them, as an array."""
        return check_array(name, actions, float, (*count, self.length))

    def extras_of(self, actions: np.ndarray) -> list[np.ndarray]:
        """Each ledger's part of [B, length] actions, held to [-1, 1]."""
        parts = actions[:, self.length - self.extra_length :].clip(-1.0, 1.0)
        return np.split(parts, np.cumsum([length for _, length in self.extras])[:-1], axis=1)

    def space(self, like: spaces.Space | None = None) -> spaces.Box:
        """The action space. Given the one that it replaces, it goes on with that one's random stream."""
        space = ActionBox(
            -1.0, 1.0, (self.length,), dtype=np.float32, seed=None if like is None else like.np_random
        )
        space.layout = self
        return space

    @property
    def meaning(self) -> dict[str, Any]:
        """What an action stands for, besides the sizes. A policy carries over to other phase bits."""
        has_further_beams = self.with_beamformers and self.n_streams != self.sizes.n_su
        return {
            "surface": self.surface.name,
            "action": self.encoding,
            "control": "joint" if self.with_beamformers else "surface",
            **({"amplifier": True} if self.surface.amplifier else {}),
            **({"n_streams": self.n_streams} if has_further_beams else {}),
            **dict(self.extras),
        }

    def coefficients(self, actions: np.ndarray) -> np.ndarray:
        """Turn [B, length] checked float64 actions into feasible [B, 2, N] settings."""
        part = actions[:, : self.surface_length]
        if self.phases:
            wanted = np.ascontiguousarray(self.phases.decode(part))
        else:
            wanted = part.copy().view(complex).reshape(len(part), 2, -1)
        self.surface.project_in_place(wanted)
        return wanted

    def beams(self, actions: np.ndarray) -> np.ndarray:
        """The [B, S, M] beams that actions ask for. Those far over the budget are shrunk to stay finite."""
        part = actions[:, self.surface_length : self.length - self.extra_length]
        part = part / np.maximum(np.abs(part).max(axis=1, keepdims=True), 1.0)
        return part.view(complex).reshape(len(part), self.n_streams, -1)

    def encode(self, settings: np.ndarray) -> np.ndarray:
        """The surface's part of the actions for [B, 2, N] complex settings."""
        if self.phases:
            return self.phases.encode(settings)
        return np.ascontiguousarray(settings).view(float).reshape(len(settings), -1)

    def check_polar(self) -> None:
        """Refuse a user's surface that has settings which no polar action gives."""
        rng, shape = np.random.default_rng(0), (6, 2, self.sizes.n_elements, 2)
        scales = np.array([0.1, 0.1, 1.0, 1.0, 10.0, 10.0])[:, None, None]
        settings = self.surface.project(scales * rng.standard_normal(shape).view(complex)[..., 0])
        wanted, reached = self.surface.project(settings), self.coefficients(self.encode(settings))
        if np.abs(reached - wanted).max() > 1e-4 * np.abs(wanted).max():
            raise ValueError(
                f"A polar action gives each element an energy of 1, and so cannot reach all settings of the "
                f"surface {self.surface.name}. Give action='cartesian'."
            )

    def action_for(
        self,
        problem: Problem | None,
        coefficients: ArrayLike,
        beamformers: ArrayLike | None = None,
        reward: Reward | None = None,
        extras: ArrayLike | None = None,
    ) -> np.ndarray:
        """The action for the nearest feasible coefficients.

        Only beamformers need `problem`. If none are given, they are the best for `reward`, or the sum rate.
        """
        shape = (2, self.sizes.n_elements)
        setting = self.surface.setting_for(check_array("coefficients", coefficients, complex, shape))
        action = self.encode(setting[None])[0]
        if self.with_beamformers and problem is not None:
            if beamformers is None:
                reward = reward or Reward(self.surface, get_objective(), self.scheme)
                beamformers = reward.score(self.sizes, problem.slots, setting[None])[1]["beamformers"][0]
            matrix = check_array(
                "beamformers", beamformers, complex, (self.sizes.sbs_antennas, self.n_streams)
            )
            beams = (matrix.T.copy() / math.sqrt(problem.power_w)).view(float).ravel()
            action = np.concatenate([action, beams / max(np.abs(beams).max(), 1.0)])
        given = np.zeros(self.extra_length) if extras is None else extras
        action = np.concatenate([action, check_array("extras", given, float, (self.extra_length,))])
        # A user's surface may amplify. Its action is then outside the space, and is used as it is.
        return (action if isinstance(self.surface, OwnSurface) else action.clip(-1.0, 1.0)).astype(np.float32)


class ActionBox(LaidOutBox):
    """A Box that carries its layout, which is how a structured policy learns the surface model."""

    layout: ActionLayout
