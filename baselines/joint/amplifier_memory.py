"""All that the amplifiers' rules keep, packed into the one array of constants that a rule has."""

from typing import Any, NamedTuple

import numpy as np

from star_env.common.jit import kernel

from .cascade import Cascade, Signals

OUTPUT_GAIN, TURN_DOWN, SLACK, _HEADER = range(4)
"""The places in the memory of a few numbers, and of the arrays' offsets and shapes."""


class State(NamedTuple):
    """What the rules keep beside a `Cascade` and `Signals`. A *decoder* is an SU or an eavesdropper."""

    periods: np.ndarray
    """[S]."""
    decoders: np.ndarray
    """[decoders, 2]: each one's first row, and its number of antennas."""
    pu_edges: np.ndarray
    """[K + 2]: the first row of each PU, of the output, and after that."""
    couplings: np.ndarray
    """[2 terms, N], side by side."""
    shares: np.ndarray
    """[N]: a."""
    log_slopes: np.ndarray
    """[N]: d log(a) / d theta."""
    coefficients: np.ndarray
    """(2, N): v."""
    by_coefficient: np.ndarray
    energies: np.ndarray
    """(2, N): |v|^2."""
    by_energy: np.ndarray
    noise: np.ndarray
    """[P, terms]."""
    by_noise: np.ndarray
    multipliers: np.ndarray
    """[1 + P (K + 2)]: of f's soft maximum."""
    factors: np.ndarray
    """[P decoders U, U]: each C."""
    outputs: np.ndarray
    """[S]: each stream's share of the output limit; below 0 if it is silent."""


SHARES = len(Cascade._fields) + len(Signals._fields) + State._fields.index("shares")


def pack(arrays: list[np.ndarray]) -> np.ndarray:
    """One array of the offsets and shapes, and then of the arrays, each seen as a real matrix."""
    matrices = [np.atleast_2d(np.ascontiguousarray(each)).view(float) for each in arrays]
    offsets = _HEADER + 3 * len(arrays) + np.cumsum([0, *(each.size for each in matrices)])
    header = [(offset, *each.shape) for offset, each in zip(offsets, matrices, strict=False)]
    return np.concatenate([np.zeros(_HEADER), np.ravel(header), *(each.ravel() for each in matrices)])


class _View(NamedTuple):
    """One packed array, as the matrix or the vector that it was."""

    matrix: np.ndarray
    vector: np.ndarray


@kernel()
def real_view(memory: np.ndarray, index: int) -> _View:
    place = _HEADER + 3 * index
    offset, rows, columns = int(memory[place]), int(memory[place + 1]), int(memory[place + 2])
    flat = memory[offset : offset + rows * columns]
    return _View(flat.reshape((rows, columns)), flat)


@kernel()
def _complex_view(memory: np.ndarray, index: int) -> _View:
    matrix = real_view(memory, index).matrix.view(np.complex128)
    return _View(matrix, matrix[0])


@kernel()
def _integer_view(memory: np.ndarray, index: int) -> _View:
    matrix = real_view(memory, index).matrix.view(np.int64)
    return _View(matrix, matrix[0])


@kernel()
def unpack(memory: np.ndarray) -> tuple[Cascade, Signals, State]:
    """Views of what `Amplifiers.of` packed."""
    at: Any = np.int64(0)  # Numba would build a function anew for each literal index.
    cascade = Cascade(
        direct=_complex_view(memory, at).matrix,
        feed=_complex_view(memory, at + 1).matrix,
        onward=_complex_view(memory, at + 2).matrix,
        sides=_integer_view(memory, at + 3).vector,
        rows=_integer_view(memory, at + 4).vector,
    )
    at += len(cascade)
    signals = Signals(
        listening=_integer_view(memory, at).vector,
        incident=_complex_view(memory, at + 1).matrix,
        received=_complex_view(memory, at + 2).matrix,
        by_received=_complex_view(memory, at + 3).matrix,
        by_incident=_complex_view(memory, at + 4).vector,
        real_work=_complex_view(memory, at + 5).vector,
        imag_work=_complex_view(memory, at + 6).vector,
    )
    at += len(signals)
    state = State(
        periods=_integer_view(memory, at).vector,
        decoders=_integer_view(memory, at + 1).matrix,
        pu_edges=_integer_view(memory, at + 2).vector,
        couplings=real_view(memory, at + 3).matrix,
        shares=real_view(memory, at + 4).vector,
        log_slopes=real_view(memory, at + 5).vector,
        coefficients=_complex_view(memory, at + 6).matrix,
        by_coefficient=_complex_view(memory, at + 7).matrix,
        energies=real_view(memory, at + 8).matrix,
        by_energy=real_view(memory, at + 9).matrix,
        noise=real_view(memory, at + 10).matrix,
        by_noise=real_view(memory, at + 11).matrix,
        multipliers=real_view(memory, at + 12).vector,
        factors=_complex_view(memory, at + 13).matrix,
        outputs=real_view(memory, at + 14).vector,
    )
    return cascade, signals, state
