"""Algorithm 3: penalty dual decomposition, for surfaces with coupled phases."""

from typing import NamedTuple

import numpy as np

from star_env import Surface
from star_env.model.sizes import Sizes
from star_env.surfaces import EnergyRule

from .convex import Solver
from .options import Options
from .surface_programs import ProximalProgram
from .transforms import SurfaceTerms

FIRST_ETA, ETA_SHRINK = 2.0, 0.4
"""eta starts at FIRST_ETA N, against an objective in units of the rate. ETA_SHRINK is the paper's mu."""


class PddResult(NamedTuple):
    coefficients: np.ndarray
    """The copy that is exactly on the feasible set."""
    violations: list[float]
    """After each outer iteration, the largest distance between the two copies."""
    phase_differences: list[np.ndarray]
    """After each outer iteration, those of the copy that only the IT limits bind."""


def phase_differences(coefficients: np.ndarray) -> np.ndarray:
    """|theta_t - theta_r| of each element, with both phases in [0, 2 pi)."""
    return np.abs(np.diff(np.angle(coefficients) % (2 * np.pi), axis=0))[0]


def best_phasors(wanted: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Proposition 2: the (2, N) phasors, a quarter turn apart, that line up best with `wanted`."""
    t, r = amplitudes * wanted
    lagging, leading = t + 1j * r, t - 1j * r  # Each is c_1 + j c_2, and the phase is atan2(c_2, c_1).
    lags = np.abs(lagging) >= np.abs(leading)
    phasor = np.exp(1j * np.angle(np.where(lags, lagging, leading)))
    return np.stack([phasor, phasor * np.where(lags, -1j, 1j)])


def best_amplitudes(wanted: np.ndarray, phasors: np.ndarray) -> np.ndarray:
    """Proposition 1: the best (2, N) amplitudes. Where neither psi is positive, the larger takes all."""
    psi = (wanted.conj() * phasors).real
    ends = np.arange(2)[:, None] == psi.argmax(axis=0)
    amplitudes = np.where(psi.min(axis=0) > 0.0, psi, ends)
    return amplitudes / np.hypot(*amplitudes)


def pdd(
    sizes: Sizes, surface: Surface, terms: SurfaceTerms, start: np.ndarray, options: Options, solver: Solver
) -> PddResult:
    """The inner loop alternates between v and its feasible copy; the outer one updates tau or eta."""
    program = ProximalProgram.loaded(sizes, terms)
    free, copy, amplitudes = start, start, np.abs(start)
    tau, eta, threshold = np.zeros_like(start), FIRST_ETA * sizes.n_elements, np.inf
    violations, differences = [], []
    for _ in range(options.pdd_outer_iterations):
        value = np.inf
        for _ in range(options.pdd_inner_iterations):
            free = program.step(terms.linear, copy + eta * tau, eta, solver)
            wanted = free - eta * tau
            phasors = best_phasors(wanted, amplitudes)
            if surface.energy_rule is EnergyRule.FREE:
                amplitudes = best_amplitudes(wanted, phasors)
            copy = amplitudes * phasors
            previous, value = value, terms.objective(free) + np.sum(np.abs(copy - wanted) ** 2) / (2 * eta)
            if previous - value < options.pdd_inner_tolerance:
                break
        violations.append(float(np.abs(copy - free).max()))
        differences.append(phase_differences(free))
        if violations[-1] < options.violation_tolerance:
            break
        if violations[-1] <= threshold:
            tau = tau + (copy - free) / eta
        else:
            eta *= ETA_SHRINK
        threshold = 0.9 * violations[-1]
    return PddResult(copy, violations, differences)
