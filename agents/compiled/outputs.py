"""What the [users, any] outputs of the users' networks mean, as `networks.rounds` reads them."""

import math

import numpy as np

from star_env.common.jit import kernel

SURFACE_SHARE, BEAM_SHARE = range(2)
"""The opening's columns. Only the SUs' count."""
PENALTY, OWN_PENALTY, GROWTH, GATE, BEAM_STEP, POOLED = range(6)
"""A round's columns. The first five are an SU's hyperparameters, of which others have only the first."""
EXTRA_MOMENTUM = 1
"""What an unintended user's row has in place of the second."""
N_OPENING_OUTPUTS, N_OUTPUTS = BEAM_SHARE + 1, POOLED + 1


@kernel(inline=True)
def factor_of(output: float) -> float:
    """exp(7 tanh(output / 3.5)), as `networks.users.factors`."""
    return math.exp(7.0 * math.tanh(output / 3.5))


@kernel(inline=True)
def log_factor_slope(output: float) -> float:
    """The derivative of its logarithm."""
    return 2.0 / math.cosh(output / 3.5) ** 2


@kernel()
def pooled_outputs(n_su: int, outputs: np.ndarray) -> tuple[float, float]:
    """Half the SUs' mean, whose factor is the elements' step size; and their exponent, tanh(others' mean)."""
    of_sus = of_others = 0.0
    for su in range(n_su):
        of_sus += outputs[su, POOLED]
    for other in range(n_su, len(outputs)):
        of_others += outputs[other, POOLED]
    return of_sus / (2 * n_su), math.tanh(of_others / max(len(outputs) - n_su, 1))


@kernel()
def extra_momentum(n_su: int, outputs: np.ndarray) -> float:
    """tanh(unintended users' mean): the share by which a round's momentum exceeds that of the schedule."""
    mean = 0.0
    for other in range(n_su, len(outputs)):
        mean += outputs[other, EXTRA_MOMENTUM] / (len(outputs) - n_su)
    return math.tanh(mean)
