"""The spaces of an element-wise environment, and the scenarios that have none."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from star_env.common.checks import check_array, check_count, check_switch
from star_env.envs.blueprint import Blueprint
from star_env.envs.boxes import LaidOutBox, NamedParts
from star_env.surfaces import EnergyRule, Surface

ENV_ID = "StarCR-ElementWise-v0"
SWEEPS = 4
BOUND = 5.0
"""Every entry of an observation is cut to this size."""
MAX_DISCRETE_BITS = 5


@dataclasses.dataclass(frozen=True)
class ElementLayout(NamedParts):
    """What the observations and actions mean. It holds only plain values, since saved models carry it.

    A *signal* is what one user receives: an SU's own streams, then an SU's other streams, then all that
    reaches a PU or an eavesdropper. docs/elementwise.md defines the parts.
    """

    n_su: int
    n_pu: int
    n_eve: int
    surface: str
    amplified: bool
    sweeps: int
    phase_bits: int = 0
    """Of a discrete action; 0 for a continuous one."""
    n_choices: int = 0
    made_for: "dict | None" = dataclasses.field(default=None, compare=False, repr=False)

    @staticmethod
    def of(blueprint: Blueprint, sweeps: int = SWEEPS, discrete: bool = False) -> "ElementLayout":
        """That of a scenario, or the reason why it has none."""
        sizes, surface = blueprint.sizes, blueprint.actions.surface
        sweeps, discrete = check_count("sweeps", sweeps), check_switch("discrete", discrete)
        if reason := next(_obstacles(blueprint, discrete), None):
            raise ValueError(f"ElementWise {reason}")
        choices = (surface.phase_bits, len(choices_of(surface))) if discrete else (0, 0)
        kinds = sizes.n_su, sizes.n_pu, sizes.n_eve, surface.name, surface.amplifier is not None
        return ElementLayout(*kinds, sweeps, *choices, blueprint.actions.made_for)

    @property
    def discrete(self) -> bool:
        """Whether an action picks one of `n_choices` settings."""
        return self.n_choices > 0

    @property
    def meaning(self) -> dict[str, Any]:
        """What a model must find unchanged. N, the antennas and the sweeps are not among it."""
        named = {name: getattr(self, name) for name in ("n_su", "n_pu", "n_eve", "surface", "discrete")}
        return {"elementwise": True, **named, "amplifier": self.amplified, "phase_bits": self.phase_bits}

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The parts of an observation, in order."""
        n_users = self.n_su + self.n_pu + self.n_eve
        return {
            "signals": (self.n_su + n_users, 6),
            "summed_slopes": (3 + (self.n_eve > 0), 4),
            "pu_reach": (2,),
            "channel_gains": (n_users,),
            "rate_shares": (self.n_su,),
            "weights": (self.n_su,),
            "element": (4,),
            "totals": (4,),
        }

    def could_show(self, observation: np.ndarray) -> bool:
        """Whether an observation can be one of these, and not one that a wrapper has normalised."""
        return math.isclose(self.split(observation)["weights"].sum(), 1.0, abs_tol=1e-4)

    def observation_space(self) -> spaces.Box:
        """It carries this layout, which is how evaluation knows a model that was trained here."""
        space = LaidOutBox(-BOUND, BOUND, (self.length,), dtype=np.float32)
        space.layout = self
        return space

    def action_space(self) -> spaces.Space:
        """One of the element's settings, or a move of its two complex coefficients."""
        return spaces.Discrete(self.n_choices) if self.discrete else spaces.Box(-1.0, 1.0, (4,), np.float32)

    def checked(self, name: str, actions: Any, *count: int) -> np.ndarray:
        """One action, or `count` of them, as an array."""
        if not self.discrete:
            return check_array(name, actions, float, (*count, 4))
        choices = check_array(name, actions, float, count)
        if (choices % 1).any() or choices.min() < 0 or choices.max() >= self.n_choices:
            raise ValueError(f"{name} must be whole and from 0 to {self.n_choices - 1}; got {actions!r}.")
        return choices.astype(int)

    def for_blueprint(self, blueprint: Blueprint, name: str, sweeps: int | None = None) -> "ElementLayout":
        """The layout in which a model that was trained in this one acts in a scenario, if it fits."""
        other = ElementLayout.of(blueprint, self.sweeps if sweeps is None else sweeps, self.discrete)
        was, now = self.meaning, other.meaning
        if changed := [f"{key}={was[key]!r}, not {now[key]!r}" for key in was if was[key] != now[key]]:
            raise ValueError(f"{name} does not fit: it was made for {'; '.join(changed)}.")
        return other


def layout_of(model: Any) -> Any:
    """That of an element-wise environment or network, or of a model with its `observation_space`; or None."""
    layout = getattr(getattr(model, "observation_space", None), "layout", None)
    return layout if hasattr(layout, "n_choices") else None


def choices_of(surface: Surface) -> np.ndarray:
    """[choices, 2]: the phases of the grid, with the energy on either side or split evenly.

    Those that the surface takes to the same setting are listed once.
    """
    grid = np.exp(2j * math.pi * np.arange(2**surface.phase_bits) / 2**surface.phase_bits)
    even = [(t * math.sqrt(0.5), r * math.sqrt(0.5)) for t in grid for r in grid]
    wanted = np.array([*((t, 0.0) for t in grid), *((0.0, r) for r in grid), *even])
    reached = surface.project(wanted[:, :, None].repeat(2, axis=2)).reshape(len(wanted), -1)
    return wanted[np.sort(np.unique(reached.round(9) + 0.0, return_index=True, axis=0)[1])]


def _obstacles(blueprint: Blueprint, discrete: bool) -> Iterator[str]:
    scenario, surface = blueprint.scenario, blueprint.actions.surface
    if scenario.control == "joint":
        yield "leaves the beamformers to the environment; got control='joint'."
    if blueprint.ledgers or scenario.reconfiguration_cost:
        yield (
            "plays one slot in an episode, and here a budget, queues, the PUs' activity or a "
            "reconfiguration_cost tie each slot to the next."
        )
    if surface.in_periods:
        yield "moves one element, and under surface='time_switching' all elements share one split."
    if discrete and not 0 < surface.phase_bits <= MAX_DISCRETE_BITS:
        yield f"with discrete=True needs phase_bits from 1 to {MAX_DISCRETE_BITS}; got {scenario.phase_bits}."
    if discrete and surface.energy_rule is EnergyRule.ABSENT:
        yield "with discrete=True has nothing to choose under surface='none'."
