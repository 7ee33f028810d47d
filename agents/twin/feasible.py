"""What the twin accepts: the surfaces and objectives that torch can follow, and feasible coefficients."""

import warnings

import numpy as np
from torch import Tensor

from star_env import Amplifier, Objective, Surface
from star_env.common.parts import inherited_past
from star_env.objectives.amplified import reads_loads
from star_env.objectives.energy_efficiency import pays_for_power
from star_env.surfaces.amplitude_floor import amplitudes

from ..traced import is_traced

ENERGY_TOLERANCE = 1e-3
_CURE = "Pass actions through twin.coefficients_of, or coefficients through twin.project."


def follows(part: Surface | Objective) -> bool:
    """Whether torch can follow it. Not if a subclass changes a part's meaning and inherits its gradient."""
    if isinstance(part, Surface):
        kind, meaning = type(part.passive.relaxed()), ["project_rule", "project_in_place", "project"]
        return part.has_twin and not inherited_past(kind, meaning, ["project_smoothly"])
    return part.has_twin and (
        part.is_built_in or not inherited_past(type(part), ["values", "rewards"], ["goal"])
    )


def check_followed(surface: Surface, objective: Objective | None = None) -> None:
    """Refuse, by name, a surface or an objective that torch cannot follow."""
    for kind, part in (("surface", surface), ("objective", objective)):
        if part is not None and not follows(part):
            raise ValueError(
                f"The torch twin cannot follow the {kind} {part.name}, and gradient training and the "
                "structured policies rest on it. Use a stock policy: --policy mlp with td3, sac or ppo."
            )
    if surface.amplifier is None or objective is None or pays_for_power(objective):
        return
    if reads_loads(objective):
        raise ValueError(
            f"On an active surface the twin follows only the built-in objectives; got {objective.name}, "
            "whose slope in the amplifiers' noise it does not know. Use --policy mlp with td3, sac or ppo."
        )


def check_untraced() -> None:
    """Refuse a trace, which would hold the reward of its example as a constant."""
    if is_traced():
        raise RuntimeError(
            "The reward comes from a compiled kernel, which a trace or an export cannot follow."
        )


def check_coefficients(
    coefficients: Tensor, count: int, n_elements: int, amplifier: Amplifier | None = None
) -> None:
    """Refuse what no such surface can do, and warn of what the environment would first scale up."""
    if not isinstance(coefficients, Tensor):
        raise TypeError(f"coefficients must be a torch tensor; got {type(coefficients).__name__}.")
    if tuple(coefficients.shape) not in ((count, 2, n_elements), (1, 2, n_elements)):
        raise ValueError(
            f"coefficients must have shape (B, 2, N), here ({count}, 2, {n_elements}), with the transmit "
            f"side first; got {tuple(coefficients.shape)}."
        )
    values = coefficients.numpy(force=True).astype(complex)
    if not np.isfinite(values).all():
        raise ValueError("coefficients must be finite; got NaN or infinity.")
    energies = np.square(np.abs(values)).sum(axis=1)
    most = 1.0 if amplifier is None else amplifier.gain**2
    if energies.max() > most * (1.0 + ENERGY_TOLERANCE):
        bound = "a passive surface has 1" if amplifier is None else f"amplifier_gain_db allows {most:.4g}"
        raise ValueError(
            f"These coefficients are infeasible: an element's energy |v_t|^2 + |v_r|^2 is "
            f"{energies.max():.4g}, and {bound}. {_CURE}"
        )
    lossy = energies.any(axis=1) & (energies.min(axis=1) < 1.0 - ENERGY_TOLERANCE)
    if amplifier is None and lossy.any() and not _has_amplitude_floor(values[lossy]):
        warnings.warn(
            "These coefficients are infeasible on every built-in surface: some elements have an energy "
            f"below 1. The twin pays for them as they are. {_CURE}",
            stacklevel=3,
        )


def _has_amplitude_floor(values: np.ndarray) -> bool:
    """Whether in each slot some `amplitude_floor` explains what is lost, which bisection finds."""
    floor, shape = np.full((len(values), 1, 1), 0.5), amplitudes(values, 0.0, np)
    for halving in range(2, 32):
        factors = floor + (1.0 - floor) * shape
        energies = np.square(np.abs(values) / factors).sum(axis=1, keepdims=True)
        floor += np.sign(energies.mean(axis=2, keepdims=True) - 1.0) / 2**halving
    return bool(np.median(np.abs(energies - 1.0), axis=2).max() < ENERGY_TOLERANCE and energies.std() < 0.01)
