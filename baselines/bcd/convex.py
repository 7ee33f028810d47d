"""What the convex steps share: built once with parameters, re-solved, and watched for trouble."""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from ..solution import Status

Program = TypeVar("Program")
_SOLVER_ERRORS = (cp.SolverError, ArithmeticError, ValueError)


class StepFailed(Exception):
    """A convex solver gave no usable point."""


class Solver:
    """Solves the steps of one run, and remembers whether any result was inaccurate."""

    def __init__(self, name: str = "CLARABEL", options: dict[str, Any] | None = None) -> None:
        if not isinstance(name, str) or name.upper() not in _installed():
            raise ValueError(f"solver must be one of {', '.join(_installed())}; got {name!r}.")
        self.name, self.options, self.inaccurate = name.upper(), options or {}, False

    def solve(self, program: cp.Problem, variable: cp.Variable) -> np.ndarray:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The status reports it.
                # A warm start would make the result depend on whichever slot came before.
                program.solve(self.name, warm_start=False, enforce_dpp=True, **self.options)
        except BaseException as error:
            # A panic in Clarabel arrives as a BaseException whose class cannot be imported.
            if isinstance(error, _SOLVER_ERRORS) or type(error).__name__ == "PanicException":
                raise StepFailed(str(error)) from error
            raise
        point = np.asarray(variable.value, dtype=float)
        if program.status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(point).all():
            raise StepFailed(program.status)
        self.inaccurate |= program.status != cp.OPTIMAL
        return point

    def qualify(self, status: Status) -> Status:
        """A run's status, unless an inaccurate result is the worse news."""
        return Status.SOLVER_INACCURATE if self.inaccurate and status != Status.SOLVER_FAILED else status


@functools.cache
def _installed() -> list[str]:
    return cp.installed_solvers()


def built_once(build: Callable[..., Program], *structure: Any) -> Program:
    """Return `build(*structure)`, kept for this thread, since solving it changes its parameters."""
    return _build(threading.get_ident(), build, structure)


@functools.lru_cache(maxsize=32)
def _build(thread: int, build: Callable[..., Any], structure: tuple[Any, ...]) -> Any:
    return build(*structure)


def real_matrix(matrix: np.ndarray) -> np.ndarray:
    """The real matrix that acts on [Re x; Im x] as `matrix` acts on x."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def real_vector(vector: np.ndarray) -> np.ndarray:
    return np.concatenate([vector.real, vector.imag])


def complex_vector(vector: np.ndarray) -> np.ndarray:
    real, imag = np.split(vector, 2)
    return real + 1j * imag
