"""Actions that are phases and splits of energy, and not real and imaginary parts."""

import math
from typing import Any, NamedTuple

import numpy as np

from star_env.surfaces import EnergyRule, Surface
from star_env.surfaces.elements import smooth_phasors


class Phases(NamedTuple):
    """Numbers in [-1, 1]: `n_splits` splits, `n_phases` rows of N phases over pi, and then any N gains.

    A split is the transmitted share of the energy, from none to all. On a coupled surface it is the s of
    (v_t, v_r) = (cos(pi s / 2), j sin(pi s / 2)) exp(j theta). A gain is a share of the largest, likewise.
    The methods take NumPy's arrays or, with torch as `xp`, tensors.
    """

    n_elements: int
    n_splits: int
    n_phases: int = 2
    coupled: bool = False
    has_gains: bool = False

    @staticmethod
    def of(surface: Surface, n_elements: int) -> "Phases":
        """Only those that a built-in surface can vary."""
        model = surface.passive
        chooses = model.coupled or model.energy_rule in (EnergyRule.FREE, EnergyRule.ONE_SIDE)
        n_splits = n_elements if chooses else min(n_elements, int(model.in_periods))
        return Phases(n_elements, n_splits, model.n_phases, model.coupled, surface.amplifier is not None)

    @property
    def length(self) -> int:
        """How many numbers there are."""
        return self.n_splits + (self.n_phases + self.has_gains) * self.n_elements

    def decode(self, actions: Any, xp: Any = np) -> Any:
        """The [B, 2, N] coefficients that [B, length] actions ask for. They are yet to be projected."""
        rows = actions[:, self.n_splits :].reshape(len(actions), -1, self.n_elements)
        split = (actions[:, None, : self.n_splits] if self.n_splits else 0.0 * rows[:, :1]).clip(-1.0, 1.0)
        if self.coupled:
            sides = xp.concatenate([xp.cos(math.pi / 2 * split) + 0j, 1j * xp.sin(math.pi / 2 * split)], 1)
        else:
            sides = xp.sqrt(
                xp.concatenate([1.0 + split, 1.0 - split], 1).clip(0.0 if xp is np else 1e-30) / 2.0
            )
        wanted = sides * xp.exp(1j * math.pi * xp.fmod(rows[:, : self.n_phases], 2.0))
        return wanted * ((rows[:, -1:] + 1.0) / 2.0).clip(1e-9, 1.0) if self.has_gains else wanted

    def encode(self, settings: Any, xp: Any = np) -> Any:
        """The [B, length] actions for feasible [B, 2, N] settings."""
        energies = settings.real**2 + settings.imag**2
        total = (energies[:, :1] + energies[:, 1:]).clip(1e-30)
        t, r, split = settings[:, :1], settings[:, 1:], 2.0 * energies[:, :1] / total - 1.0
        if self.coupled:
            settings = xp.where(energies[:, :1] > 1e-18 * total, t, r * 1j * -1.0)
            signed = (r * smooth_phasors(settings, xp).conj()).imag
            split = _angle(1j * (0.0 * t + signed) + xp.sqrt(energies[:, :1].clip(1e-30)), xp) * 2.0
        elif self.n_phases == 1:
            settings = t + r
        gains = [2.0 * xp.sqrt(total[:, 0]) - 1.0] if self.has_gains else []
        phases = _angle(settings, xp).reshape(-1, self.n_phases * self.n_elements)
        return xp.concatenate([split[:, 0, : self.n_splits], phases, *gains], 1)


def _angle(z: Any, xp: Any) -> Any:
    """Over pi. In torch it is 0, with no gradient, where z is 0."""
    return (np.angle(z) if xp is np else smooth_phasors(z, xp).angle()) / math.pi
