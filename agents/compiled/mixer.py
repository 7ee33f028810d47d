"""`networks.users.UserMixer` for one slot, on its weights laid end to end in torch's order."""

import math

import numpy as np

from star_env.common.jit import kernel


@kernel(simd=True)
def _add_linear(weights: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> int:
    """Add a linear layer's answer for each row of `inputs` to `outputs`. Return how many weights it has."""
    n_in, n_out = inputs.shape[1], outputs.shape[1]
    for out in range(n_out):
        row = weights[out * n_in : (out + 1) * n_in]
        for user in range(len(inputs)):
            total, given = weights[n_in * n_out + out], inputs[user]
            for i in range(n_in):
                total += row[i] * given[i]
            outputs[user, out] += total
    return (n_in + 1) * n_out


@kernel(inline=True)
def _silu(x: np.float32) -> np.float32:
    return x / (np.float32(1.0) + math.exp(-x))


@kernel()
def mix(
    weights: np.ndarray,
    n_su: int,
    sides: np.ndarray,
    features: np.ndarray,
    state: np.ndarray,
    scratch: np.ndarray,
    outputs: np.ndarray,
) -> int:
    """Update the [L + K, width] state and set the outputs. Return how many of the weights are its own.

    `scratch` holds L + K times 7 width + 12 float32 numbers.
    """
    (users, width), n_outputs = state.shape, outputs.shape[1]
    for i in range(len(scratch)):
        scratch[i] = 0.0
    own = scratch[: users * width].reshape((users, width))
    pooled = scratch[users * width : 5 * users * width].reshape((users, 4 * width))
    hidden = scratch[5 * users * width : 7 * users * width].reshape((users, 2 * width))
    heads = scratch[7 * users * width :][: users * 2 * n_outputs].reshape((users, 2 * n_outputs))

    used = _add_linear(weights, features, own)
    for user in range(users):
        for i in range(width):
            pooled[user, i] = own[user, i] = _silu(state[user, i] + own[user, i])
    for user in range(users):
        neighbours = 0
        for other in range(n_su, users):
            neighbours += sides[other] == sides[user]
        for other in range(users):
            first, share = (width, 1.0 / n_su) if other < n_su else (2 * width, 1.0 / (users - n_su))
            near = 1.0 / neighbours if other >= n_su and sides[other] == sides[user] else 0.0
            group, side, given = pooled[user, first:], pooled[user, 3 * width :], own[other]
            for i in range(width):
                group[i] += np.float32(share) * given[i]
            for i in range(width if near else 0):
                side[i] += np.float32(near) * given[i]
    used += _add_linear(weights[used:], pooled, hidden)
    for user in range(users):
        for i in range(2 * width):
            hidden[user, i] = _silu(hidden[user, i])
    used += _add_linear(weights[used:], hidden, state)
    used += _add_linear(weights[used:], state, heads)
    for user in range(users):
        for i in range(n_outputs):
            outputs[user, i] = heads[user, i if user < n_su else n_outputs + i]
    return used
