"""The auxiliary variables of the paper's two transforms, and the surface's subproblem.

Everything here takes a scaled problem, whose noise, limits and power are 1. A weighted SU has
weight_l (1 + gamma_l) wherever the paper has 1 + gamma_l.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env import Problem

from .convex import StepFailed


def rate_unit(sum_rate: float) -> float:
    """The rate in nats, by which objectives are divided so that solvers meet numbers of order one."""
    return sum_rate * math.log(2.0) or 1.0


def emphasis(problem: Problem, coefficients: np.ndarray, beamformers: np.ndarray) -> np.ndarray:
    """sqrt(weight_l (1 + gamma_l)) at the best gamma_l, which is SU l's SINR."""
    return np.sqrt(problem.su_weight * 2.0 ** problem.su_rates(coefficients, beamformers))


def combiners(su_channels: np.ndarray, beamformers: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """alpha_l or beta_l = sqrt(1 + gamma_l) J_l^-1 H_l w_l, as (L, Us), with `roots` from `emphasis`."""
    received = su_channels @ beamformers
    covariance = received @ received.conj().mT + np.eye(received.shape[1])
    try:
        return roots[:, None] * np.linalg.solve(covariance, np.einsum("lal->la", received)[..., None])[..., 0]
    except np.linalg.LinAlgError as error:  # Above about 160 dB the noise is lost in rounding.
        raise StepFailed(str(error)) from error


class SurfaceTerms(NamedTuple):
    """minimise sum_i ||A_i v_i||^2 - 2 Re(c_i^H v_i)  s.t.  ||F_k v_side(k) + f_k||^2 <= 1.

    The paper's C_i is A_i^H A_i and its B_k is F_k^H F_k. The objective is in units of the current rate.
    """

    factors: np.ndarray
    """(L, L, N): rows c_lj^H, which make up A_i for the SUs l on side i."""
    linear: np.ndarray
    """(2, N): the c_i."""
    leaks: np.ndarray
    """(K, Up L, N): the F_k."""
    direct_leaks: np.ndarray
    """(K, Up L): the f_k."""
    su_side: np.ndarray
    pu_side: np.ndarray

    def objective(self, coefficients: np.ndarray) -> float:
        heard = self.factors @ coefficients[self.su_side, :, None]
        return float(np.vdot(heard, heard).real - 2.0 * np.vdot(self.linear, coefficients).real)


def surface_terms(
    problem: Problem, coefficients: np.ndarray, beamformers: np.ndarray, roots: np.ndarray, unit: float
) -> SurfaceTerms:
    """Update beta, and state the surface's subproblem with its objective over `unit`."""
    n, n_su, n_pu, _, _, pu_antennas = problem.sizes
    beta = combiners(problem.effective_channels(coefficients)[0], beamformers, roots).conj()[:, None]
    waves = (problem.sbs_ris @ beamformers).T
    factors = (beta @ problem.ris_su) * waves
    misses = np.diag(roots) - (beta @ problem.sbs_su @ beamformers)[:, 0]
    by_su = (misses[:, None] @ factors.conj())[:, 0]
    return SurfaceTerms(
        factors / np.sqrt(unit),
        np.stack([by_su[problem.su_side == side].sum(axis=0) for side in (0, 1)]) / unit,
        (problem.ris_pu[:, :, None] * waves).reshape(n_pu, pu_antennas * n_su, n),
        (problem.sbs_pu @ beamformers).reshape(n_pu, pu_antennas * n_su),
        problem.su_side,
        problem.pu_side,
    )
