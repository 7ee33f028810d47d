"""The Lagrange dual of one stream's problem, by an interior-point method, and the check that proves it.

If Z = sum_i y_i A_i - S is positive semidefinite, with y_i >= 0 for the inequalities, then every feasible z
has z^H S z <= the limits' multipliers . its loads. The least sum of those multipliers is the optimum of the
semidefinite relaxation.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .lifting import Lifted

GAP, MAX_STEPS = 3e-4, 100
"""It stops this close to the optimum, relatively."""
_Iterate = tuple[np.ndarray, np.ndarray, bool]
"""The multipliers, the relaxation's z z^H, and whether they are optimal."""


class Certificate(NamedTuple):
    """Verified multipliers of one stream's problem."""

    prices: np.ndarray
    """[K + 1]: the SINR is at most these times the stream's loads, the power's first."""
    moments: np.ndarray
    """The relaxation's optimal z z^H."""
    settled: bool
    """Whether the solver met its stopping rule. If not, the bound is true but may be loose."""


def certify(lifted: Lifted) -> Certificate:
    """Solve the dual. Whatever the solver does, only multipliers that pass `is_proof` are returned."""
    first = _first_multipliers(lifted)
    path, moments, settled = [first], np.eye(lifted.features.shape[1], dtype=complex), False
    with contextlib.suppress(np.linalg.LinAlgError):
        for multipliers, moments, settled in _follow_path(lifted, first):  # noqa: B007
            path.append(multipliers)
    for multipliers in sorted(
        path, key=lambda each: np.nan_to_num(each[: lifted.n_limits].sum(), nan=np.inf)
    ):
        if is_proof(lifted, multipliers):
            return Certificate(multipliers[: lifted.n_limits], moments, settled and multipliers is path[-1])
    raise ValueError("No bound could be verified in double precision; the channels' gains span too many dB.")


def is_proof(lifted: Lifted, multipliers: np.ndarray) -> bool:
    """Whether Z has a Cholesky factor even after all that rounding can have added to it is taken off."""
    if not (np.isfinite(multipliers).all() and (multipliers[: lifted.n_signed] >= 0.0).all()):
        return False
    # An entry's error is at most (terms) eps sqrt(d_i d_j), for the diagonal d of the sum of magnitudes.
    magnitudes = (np.abs(multipliers) @ np.abs(lifted.forms) + lifted.signal) @ np.abs(lifted.features) ** 2
    count, length = lifted.features.shape
    margin = 4.0 * (count + length) * length * np.finfo(float).eps * magnitudes
    return _factor(_matrix(lifted, multipliers @ lifted.forms - lifted.signal) - np.diag(margin)) is not None


def _matrix(lifted: Lifted, weights: np.ndarray) -> np.ndarray:
    """F^H diag(weights) F. The first features are the entries of z themselves."""
    length = lifted.features.shape[1]
    matrix = (lifted.features[length:].conj().T * weights[length:]) @ lifted.features[length:]
    matrix.flat[:: length + 1] += weights[:length]
    return matrix


def _between_features(lifted: Lifted, matrix: np.ndarray) -> np.ndarray:
    """F matrix F^H, for a Hermitian matrix."""
    length, rest = len(matrix), lifted.features[len(matrix) :]
    result = np.empty((len(lifted.features),) * 2, complex)
    result[:length, :length], result[length:, :length] = matrix, rest @ matrix
    result[:length, length:] = result[length:, :length].conj().T
    result[length:, length:] = rest @ result[:length, length:]
    return result


def _loads(lifted: Lifted, matrix: np.ndarray) -> np.ndarray:
    """The real part of tr(A_i matrix), for each constraint."""
    rest = lifted.features[len(matrix) :]
    return (
        lifted.forms @ np.concatenate([matrix.diagonal(), ((rest @ matrix) * rest.conj()).sum(axis=1)]).real
    )


def _factor(matrix: np.ndarray) -> np.ndarray | None:
    factor, failed = lapack.zpotrf(matrix, lower=1)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def _first_multipliers(lifted: Lifted) -> np.ndarray:
    """Multipliers that leave Z well inside the cone: each form outweighs what it must cover."""
    energies = np.square(np.abs(lifted.features)).sum(axis=1)
    signal = lifted.signal @ energies + 1e-100
    multipliers = np.zeros(len(lifted.forms))
    multipliers[lifted.balances] = 2.0 * signal
    multipliers[0] = (
        2.0 * signal * (1.0 + np.maximum(-lifted.forms[lifted.balances], 0.0).sum(axis=0) @ energies)
    )
    multipliers[1 : lifted.n_limits] = multipliers[0] / (1.0 + lifted.forms[1 : lifted.n_limits] @ energies)
    return multipliers


def _follow_path(lifted: Lifted, multipliers: np.ndarray) -> Iterator[_Iterate]:
    """Yield each step of a primal-dual method, with the HKM direction and Mehrotra's corrector.

    Z is positive definite at every step, so each is a candidate proof. The primal X, with a slack for
    each inequality, only becomes feasible on the way.
    """
    forms, signed = lifted.forms, lifted.n_signed
    cost, order = (np.arange(len(forms)) < lifted.n_limits) * 1.0, lifted.features.shape[1] + signed
    dual = _matrix(lifted, multipliers @ forms - lifted.signal)
    inverse = _inverse(dual)
    start = 1.0 / _loads(lifted, inverse)[0]
    primal, slacks = start * inverse, start / multipliers[:signed]
    for _ in range(MAX_STEPS):
        prices = multipliers[:signed]
        gap = np.vdot(primal, dual).real + slacks @ prices
        residual = cost - _loads(lifted, primal) - np.pad(slacks, (0, len(forms) - signed))
        if max(gap, np.abs(residual * multipliers).sum()) < GAP * (cost @ multipliers):
            yield multipliers, primal, True
            return
        of_primal, of_inverse = _between_features(lifted, primal), _between_features(lifted, inverse)
        hessian = forms @ (of_primal.real * of_inverse.real + of_primal.imag * of_inverse.imag) @ forms.T
        hessian[range(signed), range(signed)] += slacks / prices
        scale = hessian.diagonal() ** -0.5
        hessian = hessian * scale * scale[:, None] + 1e-14 * np.eye(len(scale))

        # The predictor aims at a gap of zero; the corrector at the path, and at what the predictor missed.

        aim, aim_slacks, pull = np.zeros_like(primal), np.zeros(signed), -cost
        for is_predictor in (True, False):
            move = scale * np.linalg.solve(hessian, scale * pull)
            dual_move = _matrix(lifted, move @ forms)
            turned = dual_move @ inverse
            primal_move = aim - primal - primal @ turned
            primal_move = (primal_move + primal_move.conj().T) / 2.0
            slack_move = aim_slacks - slacks - slacks * move[:signed] / prices
            forward = _longest_step(primal, primal_move, slacks, slack_move, is_predictor)
            step = _longest_step(dual, dual_move, prices, move[:signed], is_predictor)
            if is_predictor:
                target = gap / order * max((1.0 - min(forward, step)) ** 2, 0.02)
                aim = target * inverse - primal_move @ turned
                aim_slacks = (target - slack_move * move[:signed]) / prices
                pull = _loads(lifted, aim) + np.pad(aim_slacks, (0, len(forms) - signed)) - cost
        if not (forward or step):
            return
        primal, slacks = primal + forward * primal_move, slacks + forward * slack_move
        multipliers, dual = multipliers + step * move, dual + step * dual_move
        yield multipliers, primal, False
        inverse = _inverse(dual)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    if (factor := _factor(matrix)) is None:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    root = lapack.ztrtri(factor, lower=1)[0]
    return root.conj().T @ root


def _longest_step(
    matrix: np.ndarray, change: np.ndarray, vector: np.ndarray, move: np.ndarray, roughly: bool
) -> float:
    """Nearly as far, up to 1, as the matrix stays positive definite and the vector positive."""
    step = min(1.0 / 0.9, 1.0 / max((-move / vector).max(), 1e-300))
    while _factor(matrix + step * change) is None:
        step *= 0.6 if roughly else 0.8
        if step < 1e-8:
            return 0.0
    return 0.9 * step
