"""`networks.users.UserMixer` for one slot, on its weights laid end to end in torch's order."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel

from .arrays import Singles
from .outputs import N_OUTPUTS
from .slot import shared_sides


class Activations(NamedTuple):
    """Float32 scratch, with a row for each user."""

    own: Annotated[Singles, "users, width"]
    pooled: Annotated[Singles, "users, 4 width"]
    """Its own, then the means over the SUs, the unintended users, and those of them on its side."""
    hidden: Annotated[Singles, "users, 2 width"]
    heads: Annotated[Singles, f"users 2 {N_OUTPUTS}"]
    """The two heads' outputs, flat and with space for the most of them."""


@kernel(simd=True)
def _add_linear(weights: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> int:
    """outputs += inputs A^T + b, for the A and b at the start of `weights`. Return how many they are."""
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
    activations: Activations,
    outputs: np.ndarray,
) -> int:
    """Update the [users, width] state and set the outputs. Return how many of the weights are its own.

    own = silu(state + read(features)),    state += mix(own, its means),    outputs = write(state)
    """
    (users, width), n_outputs = state.shape, outputs.shape[1]
    own, pooled, hidden = activations.own, activations.pooled, activations.hidden
    heads = activations.heads[: users * 2 * n_outputs].reshape((users, 2 * n_outputs))
    for zeroed in (own, pooled, hidden, heads):
        clear(zeroed)

    used = _add_linear(weights, features, own)
    for user in range(users):
        for i in range(width):
            pooled[user, i] = own[user, i] = _silu(state[user, i] + own[user, i])
    for user in range(users):
        neighbours = 0
        for other in range(n_su, users):
            neighbours += shared_sides(sides, user, other)
        for other in range(users):
            first, share = (width, 1.0 / n_su) if other < n_su else (2 * width, 1.0 / (users - n_su))
            near = (
                shared_sides(sides, user, other) / max(neighbours, sides.shape[1]) if other >= n_su else 0.0
            )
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
