"""The convex programs in the surface's coefficients: SCA's two forms, and PDD's inner step."""

from typing import Self

import cvxpy as cp
import numpy as np

from star_env.model.sizes import Sizes

from .convex import Solver, built_once, complex_vector, real_matrix, real_vector
from .transforms import SurfaceTerms


class SurfaceProgram:
    """`SurfaceTerms` in cvxpy, for subclasses to add to. Column i of `parts` is [Re v_i; Im v_i].

    `fixed_split` says that each coefficient has an energy of its own to keep, not each element.
    """

    def __init__(
        self, sizes: Sizes, su_side: tuple[int, ...], pu_side: tuple[int, ...], fixed_split: bool
    ) -> None:
        self.n, self.fixed_split, rows = sizes.n_elements, fixed_split, 2 * sizes.n_su
        self.parts, self.linear = cp.Variable((2 * self.n, 2)), cp.Parameter((2 * self.n, 2))
        self.factors = [cp.Parameter((rows, 2 * self.n)) for _ in su_side]
        self.leaks = [cp.Parameter((rows * sizes.pu_antennas, 2 * self.n)) for _ in pu_side]
        self.direct_leaks = [cp.Parameter(rows * sizes.pu_antennas) for _ in pu_side]
        heard = cp.hstack(
            [factor @ self.parts[:, side] for factor, side in zip(self.factors, su_side, strict=True)]
        )
        objective = cp.sum_squares(heard) - 2 * cp.sum(cp.multiply(self.linear, self.parts))
        limits = [
            cp.norm(leak @ self.parts[:, side] + direct) <= 1.0
            for leak, direct, side in zip(self.leaks, self.direct_leaks, pu_side, strict=True)
        ]
        penalty, constraints = self.extra_terms()
        self.program = cp.Problem(cp.Minimize(objective + penalty), limits + constraints)

    @classmethod
    def loaded(cls, sizes: Sizes, terms: SurfaceTerms, fixed_split: bool = False) -> Self:
        """The program for these sizes and sides, with its quadratic forms set from `terms`."""
        program = built_once(cls, sizes, tuple(terms.su_side), tuple(terms.pu_side), fixed_split)
        for parameter, matrix in zip(
            program.factors + program.leaks, [*terms.factors, *terms.leaks], strict=True
        ):
            parameter.value = real_matrix(matrix)
        for parameter, vector in zip(program.direct_leaks, terms.direct_leaks, strict=True):
            parameter.value = real_vector(vector)
        return program

    def extra_terms(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        raise NotImplementedError

    def solve(self, linear: np.ndarray, solver: Solver) -> np.ndarray:
        """Return the (2, N) minimiser, for the linear term -2 Re(linear^H v)."""
        self.linear.value = real_vector(linear.T)
        return complex_vector(solver.solve(self.program, self.parts)).T


class ProximalProgram(SurfaceProgram):
    """PDD's step in v, where the augmented Lagrangian adds ||v - centre||^2 / (2 eta)."""

    def extra_terms(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        self.ridge = cp.Parameter(nonneg=True)
        return self.ridge * cp.sum_squares(self.parts), []

    def step(self, linear: np.ndarray, centre: np.ndarray, eta: float, solver: Solver) -> np.ndarray:
        self.ridge.value = 0.5 / eta
        return self.solve(linear + centre * (0.5 / eta), solver)


class ConeProgram(SurfaceProgram):
    """SCA without the lift. Energy <= 1 is a cone, and energy >= 1 is linearised, with a penalised slack.

    Inside the cone that slack is 1 + |v0|^2 - 2 Re(v0^H v) and never negative, so it is a linear term.
    """

    def extra_terms(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        pairs = [cp.reshape(self.parts[:, side], (2, self.n), order="C") for side in (0, 1)]
        groups = cp.hstack(pairs) if self.fixed_split else cp.vstack(pairs)
        self.radius = cp.Parameter(nonneg=True)
        return cp.Constant(0.0), [cp.SOC(self.radius * np.ones(groups.shape[1]), groups)]

    def step(
        self, linear: np.ndarray, around: np.ndarray, energies: np.ndarray, penalty: float, solver: Solver
    ) -> np.ndarray:
        self.radius.value = np.sqrt(energies.max())
        return self.solve(linear + penalty * around, solver)


class LiftedProgram(SurfaceProgram):
    """The paper's SDP in (v, V, Omega), with a penalised slack on its linearised trace bound.

    The bound covers Omega_2 as well. Left free, that block lets V part from v v^H at no cost in slack.
    """

    def extra_terms(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        n, slack = self.n, cp.Variable(2)
        self.around, self.around_energy = cp.Parameter((2 * n, 2)), cp.Parameter(2)
        self.energies, self.penalty = cp.Parameter((2, n)), cp.Parameter(nonneg=True)
        constraints, diagonals = [], []
        for side in (0, 1):
            block = cp.Variable((2 * n + 1, 2 * n + 1), hermitian=True)
            v = self.parts[:n, side] + 1j * self.parts[n:, side]
            tangent = 2 * self.around[:, side] @ self.parts[:, side] - self.around_energy[side]
            constraints += [block >> 0, block[:n, -1] == v, block[n:-1, -1] == v, cp.real(block[-1, -1]) == 1]
            constraints += [
                cp.real(cp.trace(omega)) - tangent <= self.allowance(slack[side])
                for omega in self.bounded_blocks(block[:n, :n], block[n:-1, n:-1])
            ]
            diagonals.append(cp.real(cp.diag(block[:n, n:-1])) if n > 1 else cp.real(block[:1, 1]))
        kept = cp.vstack(diagonals) == self.energies if self.fixed_split else diagonals[0] + diagonals[1] == 1
        return self.penalty * cp.sum(slack), [*constraints, kept, slack >= 0]

    def allowance(self, slack: cp.Expression) -> cp.Expression:
        return slack

    def bounded_blocks(self, first: cp.Expression, second: cp.Expression) -> list[cp.Expression]:
        return [first, second]

    def step(
        self, linear: np.ndarray, around: np.ndarray, energies: np.ndarray, penalty: float, solver: Solver
    ) -> np.ndarray:
        self.around.value = real_vector(around.T)
        self.around_energy.value = np.sum(np.abs(around) ** 2, axis=1)
        self.energies.value, self.penalty.value = energies, penalty
        return self.solve(linear, solver)


class PrintedProgram(LiftedProgram):
    """The SDP as printed, with no slack. Its only feasible v is the point that it is linearised at."""

    def allowance(self, slack: cp.Expression) -> cp.Expression:
        return cp.Constant(0.0)

    def bounded_blocks(self, first: cp.Expression, second: cp.Expression) -> list[cp.Expression]:
        return [first]
