"""What the twin accepts: the surfaces and objectives that torch can follow, and feasible coefficients."""

import warnings

import numpy as np
from torch import Tensor

from star_env import Amplifier, Objective, Surface
from star_env.common.parts import inherited_past
from star_env.model.coverage import Condition, Coverage
from star_env.objectives.energy_efficiency import pays_for_power
from star_env.problems.amplified import reads_loads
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


def _followed(kind: str) -> Condition:
    fault = (
        f"cannot follow the {kind} {{0.name}}, and gradient training and the structured policies rest on it"
    )
    return Condition(kind, follows, fault.format)


_KNOWN_SLOPE = Condition(
    "objective",
    lambda objective: pays_for_power(objective) or not reads_loads(objective),
    "follows on an active surface only the built-in objectives",
    shown="{0.name}, whose slope in the amplifiers' noise it does not know".format,
)
_STOCK = "Use a stock policy: --policy mlp with td3, sac or ppo."
_SURFACES = Coverage("The torch twin", (_followed("surface"),), _STOCK)
_OBJECTIVES = Coverage("The torch twin", (_followed("objective"),), _STOCK)
_ON_ACTIVE = Coverage("The torch twin", (*_OBJECTIVES.conditions, _KNOWN_SLOPE), _STOCK)


def check_followed(surface: Surface, objective: Objective | None = None) -> None:
    """Refuse, by name, a surface or an objective that torch cannot follow."""
    _SURFACES.check(surface=surface)
    if objective is not None:
        (_ON_ACTIVE if surface.amplifier else _OBJECTIVES).check(objective=objective)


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
    if amplifier is not None:
        return _check_energy(energies, amplifier.gain**2, "amplifier_gain_db allows")
    _check_energy(energies, 1.0, "a passive surface has")
    lossy = energies.any(axis=1) & (energies.min(axis=1) < 1.0 - ENERGY_TOLERANCE)
    if lossy.any() and not _has_amplitude_floor(values[lossy]):
        warnings.warn(
            "These coefficients are infeasible on every built-in surface: some elements have an energy "
            f"below 1. The twin pays for them as they are. {_CURE}",
            stacklevel=3,
        )


def _check_energy(energies: np.ndarray, most: float, bound: str) -> None:
    if energies.max() > most * (1.0 + ENERGY_TOLERANCE):
        raise ValueError(
            f"These coefficients are infeasible: an element's energy |v_t|^2 + |v_r|^2 is "
            f"{energies.max():.4g}, and {bound} {most:.4g}. {_CURE}"
        )


def _has_amplitude_floor(values: np.ndarray) -> bool:
    """Whether in each slot some `amplitude_floor` explains what is lost, which bisection finds."""
    floor, shape = np.full((len(values), 1, 1), 0.5), amplitudes(values, 0.0, np)
    for halving in range(2, 32):
        factors = floor + (1.0 - floor) * shape
        energies = np.square(np.abs(values) / factors).sum(axis=1, keepdims=True)
        floor += np.sign(energies.mean(axis=2, keepdims=True) - 1.0) / 2**halving
    return bool(np.median(np.abs(energies - 1.0), axis=2).max() < ENERGY_TOLERANCE and energies.std() < 0.01)
