"""The beamformer step: the alpha update, then a QCQP in cvxpy."""

import cvxpy as cp
import numpy as np

from star_env import Problem
from star_env.model.sizes import Sizes

from .convex import Solver, built_once, complex_vector, real_matrix, real_vector
from .transforms import combiners


class _Qcqp:
    """minimise ||A^(1/2) W||^2 - 2 Re tr(a^H W)  s.t.  ||W|| <= 1 and ||A_k W|| <= 1, with A_k = H_k."""

    def __init__(self, sizes: Sizes) -> None:
        width = 2 * sizes.sbs_antennas
        self.beamformers = cp.Variable((width, sizes.n_su))
        self.factor, self.linear = cp.Parameter((2 * sizes.n_su, width)), cp.Parameter(self.beamformers.shape)
        self.pu_channels = [cp.Parameter((2 * sizes.pu_antennas, width)) for _ in range(sizes.n_pu)]
        limited = [self.beamformers, *(channel @ self.beamformers for channel in self.pu_channels)]
        self.limits = [cp.norm(each, "fro") <= 1.0 for each in limited]
        gain = cp.sum(cp.multiply(self.linear, self.beamformers))
        self.program = cp.Problem(
            cp.Minimize(cp.sum_squares(self.factor @ self.beamformers) - 2 * gain), self.limits
        )


def update_beamformers(
    problem: Problem,
    coefficients: np.ndarray,
    beamformers: np.ndarray,
    roots: np.ndarray,
    unit: float,
    solver: Solver,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the new beamformers of a scaled problem, and the K multipliers of its IT limits, over `unit`."""
    su_channels, pu_channels = problem.effective_channels(coefficients)
    heard = (combiners(su_channels, beamformers, roots).conj()[:, None] @ su_channels)[:, 0]
    qcqp = built_once(_Qcqp, problem.sizes._replace(n_elements=0))
    qcqp.factor.value = real_matrix(heard) / np.sqrt(unit)
    qcqp.linear.value = real_vector(heard.conj().T * roots) / unit
    for parameter, channel in zip(qcqp.pu_channels, pu_channels, strict=True):
        parameter.value = real_matrix(channel)
    solved = complex_vector(solver.solve(qcqp.program, qcqp.beamformers))
    # A limit on the norm has twice the multiplier of the same limit on its square.
    prices = np.array([max(float(limit.dual_value), 0.0) / 2.0 for limit in qcqp.limits[1:]])
    return problem.within_limits(coefficients, solved), prices
