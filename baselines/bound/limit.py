"""`upper_bound`: from each SU's certificate to a sum rate that no feasible point exceeds."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from star_env import Problem, Surface, get_surface
from star_env.model.coverage import NO_EAVESDROPPERS, Coverage, at_most

from .dual import Certificate, certify
from .lifting import Lifted, holding_set, lift

MAX_BOUND_ELEMENTS = 512
"""The time grows with the cube of N."""
_SMALL_ENOUGH = at_most(
    "n_elements", MAX_BOUND_ELEMENTS, "solves an SDP of size 2 N, on all surfaces, as sdr does"
)
_pools = functools.cache(ThreadpoolController)


def check_boundable(n_elements: int, surface: Surface) -> None:
    """Refuse at once what has no bound, or would take too long."""
    holding_set(surface)
    Coverage("The bound", (_SMALL_ENOUGH,)).check(n_elements=n_elements)


def certificates(problem: Problem, surface: Surface) -> Iterator[tuple[int, Lifted, Certificate]]:
    """Each SU that has a weight, with its lifted problem and the certificate for it."""
    check_boundable(problem.sizes.n_elements, surface)
    surface.check_sizes(problem.sizes)
    scaled = problem.scaled()
    for su in np.flatnonzero(problem.su_weight).tolist():
        with _pools().limit(limits=1):  # At these sizes, threads cost BLAS more than they bring.
            lifted = lift(scaled, surface, su)
            certificate = certify(lifted)
        yield su, lifted, certificate


def upper_bound(
    problem: Problem,
    surface: Any = "independent",
    *,
    phase_bits: int | None = None,
    amplitude_floor: float | None = None,
    one_su: bool = False,
) -> float:
    """A weighted sum rate, in bit/s/Hz, that no feasible point of the slot exceeds under SDMA.

    It comes from the Lagrange dual, and is verified by a factorisation, so a solver's failure can loosen
    it but never make it false. For one SU it is within 0.1% of the semidefinite relaxation's optimum,
    and usually of the true one. For several it is valid and loose: docs/oracles.md says why.

    Args:
        problem: the slot, with at most `MAX_BOUND_ELEMENTS` elements and no eavesdropper.
        surface, phase_bits, amplitude_floor: a passive built-in model. One that is not quadratic takes the
            bound of a set that holds it.
        one_su: bound only the points that serve a single SU.

    Example:
        >>> env = star_env.StarCREnv(n_elements=8, n_su=1)
        >>> _ = env.reset(seed=0)
        >>> round(star_baselines.solve(env.problem).sum_rate / upper_bound(env.problem), 2)
        1.0
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a star_env.Problem; got {type(problem).__name__}.")
    Coverage("The bound", (NO_EAVESDROPPERS,), "The bound without them holds, loosely.").check(problem.sizes)
    found = list(certificates(problem, get_surface(surface, phase_bits, amplitude_floor)))
    weights = problem.su_weight[[su for su, _, _ in found]]
    prices = np.array([each.prices for _, _, each in found])
    if not found:
        return 0.0
    nats = (
        max(weights * np.log1p(prices.sum(axis=1)))
        if one_su or len(found) == 1
        else _with_shared_limits(weights, prices)
    )
    return float(nats / math.log(2.0) * (1.0 + 1e-12))


def _with_shared_limits(weights: np.ndarray, prices: np.ndarray) -> float:
    """Bound sum_l weight_l ln(1 + prices_l . loads_l), where the streams' loads add up to 1 in each limit.

    That gives each stream a surface of its own and drops their interference. For any worth of each SU's
    SINR, the tangent of its logarithm lies above it, and each limit goes to the SU that values it most.
    """

    def bound(log_worths: np.ndarray) -> float:
        worths = np.minimum(np.exp(log_worths), weights)
        return float(
            (weights * np.log(weights / worths) - weights + worths).sum()
            + (worths[:, None] * prices).max(axis=0).sum()
        )

    shares = np.full(prices.shape, 1.0 / len(prices))
    for _ in range(300):  # Proportional response, which converges to the best division of the limits.
        bids = (weights / (1.0 + (prices * shares).sum(axis=1)))[:, None] * prices * shares
        shares = bids / (bids.sum(axis=0) + 1e-300)
    unshared = float(weights @ np.log1p(prices.sum(axis=1)))
    return min(bound(np.log(weights / (1.0 + (prices * shares).sum(axis=1)))), unshared)
