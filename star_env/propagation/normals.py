"""Complex normal draws, for fading and for estimation errors.

Each episode takes a 64-bit key from the environment's seeded generator. The key starts a SplitMix64
stream, and each word of the stream gives one complex normal by Box and Muller's method. A slot's
channels thus depend on nothing but its own episode, however the batch is cut up.
"""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import times

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)


def leap(keys: np.ndarray, leaps: int) -> np.ndarray:
    """Streams that are `leaps` times 2^48 words on from these, and so never meet them."""
    return keys + np.uint64((leaps << 48) * int(_STRIDE) % 2**64)


@kernel(inline=True)
def quick_log(x: float) -> float:
    """ln x to 1e-12. Unlike the C library's, it vectorises."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    atanh = s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q * (1 / 13)))))))
    return float(exponent * math.log(2.0) + 2.0 * atanh)


@kernel(inline=True)
def quick_phasor(turns: float) -> complex:
    """exp(2 pi j turns) to 1e-10, for |turns| <= 1/2: a series for a quarter of the angle, squared twice."""
    x = 0.5 * math.pi * turns
    q = x * x
    sine = x * (1 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * (1 / 362880 - q * (1 / 39916800))))))
    quarter = complex(math.sqrt(1.0 - sine * sine), sine)
    half = quarter * quarter
    return half * half


@kernel(inline=True)
def _word(state: np.uint64, index: int) -> np.uint64:
    word = state + np.uint64(index + 1) * _STRIDE
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel(entry=True)
def draw_uniforms(streams: np.ndarray, rows: np.ndarray, uniforms: np.ndarray) -> None:
    """Fill [rows, any] `uniforms` with draws from [0, 1), each line from its row's stream."""
    for index, row in enumerate(rows):
        for i in range(uniforms.shape[1]):
            uniforms[index, i] = np.int64(_word(streams[row], i) >> np.uint64(11)) * 2.0**-53
        streams[row] += np.uint64(uniforms.shape[1]) * _STRIDE


@kernel()
def draw_normals(streams: np.ndarray, row: int, normals: np.ndarray) -> None:
    """Fill `normals` with CN(0, 1) draws from one stream: 40 bits for each size, 24 for each phase."""
    state = streams[row]
    for i in range(len(normals)):
        word = _word(state, i)
        uniform = (np.int64(word >> np.uint64(24)) + 0.5) * 2.0**-40
        turns = np.int64(word & np.uint64(0xFFFFFF)) * 2.0**-24 - 0.5
        normals[i] = times(quick_phasor(turns), math.sqrt(-quick_log(uniform)))
    streams[row] = state + np.uint64(len(normals)) * _STRIDE
