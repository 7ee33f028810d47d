"""What the kernels of `joint` work on, and the rules through which they reach the parts that a slot may lack.

A *point* is a flat complex vector of

- the (2, N) coefficients v and the (S, M) beams w;
- for all but the plain sum rate, two entries of *timing*, both times sqrt(2 N): each period's back-off b
  from its limits, and the angle whose squared cosine is the first period's duration;
- for each shared stream, the L SUs' *claims* z on its rate;
- for an active surface, N real *attenuations*, two to an entry: see `amplifier_rules.py`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import Rule
from star_env.common.structs import struct
from star_env.model.decodings import Decodings
from star_env.model.sizes import Dimensions

from .cascade import Cascade, Signals
from .limits import Limits
from .rates import Rates
from .smoothing import GoalState


class Model(NamedTuple):
    """All that the smooth objective F depends on, and its working arrays."""

    sizes: Dimensions
    cascade: Cascade
    decodings: Decodings
    signals: Signals
    limits: Limits
    rates: Rates
    goal: GoalState
    amplifiers: Any
    """The `Amplifiers` of `amplifier_rules.py`."""
    following: Any
    """The `Following` of `following.py`."""
    weights: np.ndarray
    """[terms]: a, on each term of a soft maximum or minimum: the loads, the decodings, then the pieces."""
    multipliers: np.ndarray
    """[terms]."""


class Variables(NamedTuple):
    """The parts of a point, or of a gradient."""

    coefficients: np.ndarray
    """(2, N)."""
    beams: np.ndarray
    """(S, M)."""
    timing: np.ndarray
    """Two entries, or none."""
    claims: np.ndarray
    """L for each shared stream, end to end."""
    attenuations: np.ndarray
    """Empty for a passive surface."""


class Steps(NamedTuple):
    """The addresses of the rules of one part; 0 for those that it lacks. Each takes a model and variables."""

    forwards: int = 0
    """It also takes the stage's exponent."""
    backwards: int = 0
    """It also takes the gradient."""
    restart: int = 0
    """Before each run of L-BFGS. It also takes the stage's `least_amplitude`."""

    @staticmethod
    def of(model: Model, *functions: Callable[..., int]) -> "Steps":
        """Compile them, for a model that is a struct."""
        return _steps(model._numba_type_, functions)  # type: ignore[attr-defined]


NO_STEPS = struct(Steps())


@functools.cache
def _steps(model: Any, functions: tuple[Callable[..., int], ...]) -> Steps:
    variables = numba.typeof(Variables(*np.empty((2, 1, 1), complex), *np.empty((3, 1), complex)))
    lasts = numba.float64, variables, numba.float64
    return struct(
        Steps(*(Rule(each, model, variables, x).address for each, x in zip(functions, lasts, strict=False)))
    )


@kernel(inline=True)
def split_point(model: Model, point: np.ndarray) -> Variables:
    """Views of a point's parts."""
    sizes, n_streams = model.sizes, len(model.limits.periods)
    first_beam, first_attenuation = 2 * sizes.n_elements, len(point) - (len(model.amplifiers.shares) + 1) // 2
    first_timing = first_beam + n_streams * sizes.sbs_antennas
    return Variables(
        point[:first_beam].reshape((2, sizes.n_elements)),
        point[first_beam:first_timing].reshape((n_streams, sizes.sbs_antennas)),
        point[first_timing : first_timing + 2],
        point[first_timing + 2 : first_attenuation],
        point[first_attenuation:],
    )
