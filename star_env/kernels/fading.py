"""Drawing fading and estimation errors.

Each episode takes a 64-bit key from the environment's seeded generator. The key starts a SplitMix64
stream, and each word of the stream gives one complex normal by Box and Muller's method. A slot's
channels thus depend on nothing but its own episode, however the batch is cut up.
"""

import math

import numpy as np

from .jit import kernel
from .linalg import energy, times

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)


@kernel(inline=True)
def _log(x: float) -> float:
    """ln x to 1e-12. Unlike the C library's, it vectorises."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    atanh = s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q * (1 / 13)))))))
    return float(exponent * math.log(2.0) + 2.0 * atanh)


@kernel(inline=True)
def _turn(turns: float) -> complex:
    """exp(2 pi j turns) to 1e-10, for |turns| <= 1/2: a series for a quarter of the angle, squared twice."""
    x = 0.5 * math.pi * turns
    q = x * x
    sine = x * (1 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * (1 / 362880 - q * (1 / 39916800))))))
    quarter = complex(math.sqrt(1.0 - sine * sine), sine)
    half = quarter * quarter
    return half * half


@kernel()
def _draw_normals(streams: np.ndarray, row: int, normals: np.ndarray) -> None:
    """Fill `normals` with CN(0, 1) draws from one stream: 40 bits for each size, 24 for each phase."""
    state = streams[row]
    for i in range(len(normals)):
        word = state + np.uint64(i + 1) * _STRIDE
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
        uniform = (np.int64(word >> np.uint64(24)) + 0.5) * 2.0**-40
        turns = np.int64(word & np.uint64(0xFFFFFF)) * 2.0**-24 - 0.5
        normals[i] = times(_turn(turns), math.sqrt(-_log(uniform)))
    streams[row] = state + np.uint64(len(normals)) * _STRIDE


@kernel(entry=True)
def draw_links(
    rows: np.ndarray,
    edges: np.ndarray,
    streams: np.ndarray,
    sight: np.ndarray,
    spread: np.ndarray,
    scatter: np.ndarray,
    correlation: float,
    links: np.ndarray,
) -> None:
    """links <- line of sight + spread * scatter, with one spread for each block between `edges`.

    Where `scatter` has columns it is kept, as scatter <- rho scatter + sqrt(1 - rho^2) CN(0, 1).
    """
    fresh = math.sqrt(1.0 - correlation * correlation)
    for row in rows:
        _draw_normals(streams, row, links[row])
        for i in range(scatter.shape[1]):
            links[row, i] = scatter[row, i] = times(scatter[row, i], correlation) + times(
                links[row, i], fresh
            )
        for block in range(len(edges) - 1):
            start, stop, size = edges[block], edges[block + 1], spread[row, block]
            mean, target = sight[row, start:stop], links[row, start:stop]
            for i in range(len(target)):
                target[i] = mean[i] + times(target[i], size)


@kernel(entry=True)
def estimate_links(
    rows: np.ndarray,
    edges: np.ndarray,
    streams: np.ndarray,
    nmse: float,
    links: np.ndarray,
    estimates: np.ndarray,
) -> None:
    """estimates[rows] <- links plus white Gaussian errors, at `nmse` times each block's mean power."""
    for index, row in enumerate(rows):
        _draw_normals(streams, row, estimates[row])
        for block in range(len(edges) - 1):
            start, stop = edges[block], edges[block + 1]
            truth, target = links[index, start:stop], estimates[row, start:stop]
            size = math.sqrt(nmse * energy(truth) / len(truth))
            for i in range(len(target)):
                target[i] = truth[i] + times(target[i], size)
