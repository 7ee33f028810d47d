"""The smooth objective of `joint`, and its gradient in the coefficients and the beams together.

The beams are divided by the root of the p-norm of the K + 1 loads. They then keep every limit, and
reach the tightest one as p grows, so the problem has no constraint left but the surface's own.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env import Problem
from star_env.kernels.jit import kernel
from star_env.kernels.linalg import copy_scaled, dot, energy, times
from star_env.kernels.physics import first_row, it_load, mmse_receiver, receive
from star_env.sizes import Sizes


class Landscape(NamedTuple):
    """One scaled slot, with one row for each receive antenna, and scratch."""

    direct: np.ndarray
    """[rows, M]."""
    feed: np.ndarray
    """[M, N]."""
    onward: np.ndarray
    """[rows, N]."""
    sides: np.ndarray
    """[rows]."""
    weights: np.ndarray
    waves: np.ndarray
    """[L + 2, N]: each stream as it reaches the surface, then scratch for both sides."""
    received: np.ndarray
    slopes: np.ndarray
    """[L, rows]: the objective's derivative in the conjugate of `received`."""
    covariance: np.ndarray
    loads: np.ndarray

    @staticmethod
    def of(problem: Problem) -> "Landscape":
        scaled, (n, n_su, n_pu, m, su_antennas, pu_antennas) = problem.scaled(), problem.sizes
        sides = np.concatenate([scaled.su_side.repeat(su_antennas), scaled.pu_side.repeat(pu_antennas)])
        return Landscape(
            np.vstack([scaled.sbs_su.reshape(-1, m), scaled.sbs_pu.reshape(-1, m)]),
            scaled.sbs_ris.T.copy(),
            np.vstack([scaled.ris_su.reshape(-1, n), scaled.ris_pu.reshape(-1, n)]),
            sides,
            scaled.su_weight / (scaled.su_weight.max() or 1.0),
            np.empty((n_su + 2, n), complex),
            np.empty((n_su, len(sides)), complex),
            np.empty((n_su, len(sides)), complex),
            np.empty((su_antennas + 1, su_antennas), complex),
            np.empty(n_pu + 1),
        )


@kernel(inline=True)
def _add_conjugate(source: np.ndarray, factor: complex, target: np.ndarray) -> None:
    for n in range(len(source)):
        target[n] += factor * source[n].conjugate()


@kernel()
def _propagate(land: Landscape, coefficients: np.ndarray, beams: np.ndarray) -> None:
    """Set `waves` and `received`. A silent stream costs nothing."""
    receive(land.direct, beams, land.received)
    leaving = land.waves[len(beams) :]
    for stream in range(len(beams)):
        if energy(beams[stream]) == 0.0:
            continue
        wave = land.waves[stream]
        for n in range(len(wave)):
            wave[n] = 0.0
        for m in range(beams.shape[1]):
            weight = beams[stream, m]
            for n in range(len(wave)):
                wave[n] += land.feed[m, n] * weight
        for side in range(2):
            for n in range(len(wave)):
                leaving[side, n] = coefficients[side, n] * wave[n]
        for row in range(len(land.sides)):
            land.received[stream, row] += dot(land.onward[row], leaving[land.sides[row]])


@kernel()
def _rate(sizes: Sizes, land: Landscape, beams: np.ndarray, sharpness: float) -> tuple[float, float]:
    """Set `slopes`; return the rate at the scaled beams, and the price of the beams' own power."""
    received, loads, antennas = land.received, land.loads, sizes.su_antennas
    peak = loads[0] = energy(beams.reshape(beams.size))
    for pu in range(sizes.n_pu):
        loads[pu + 1] = it_load(sizes, received, pu)
        peak = max(peak, loads[pu + 1])
    total = 0.0
    for c in range(len(loads)):
        share = (loads[c] / peak) ** (sharpness - 1.0)
        total += share * loads[c] / peak
        loads[c] = share
    scale = 1.0 / math.sqrt(peak * total ** (1.0 / sharpness))
    copy_scaled(received, scale, received)
    rate = worth = 0.0
    receiver = land.covariance[antennas]
    for su in range(sizes.n_su):
        sinr = mmse_receiver(received, su, land.covariance[:antennas], receiver)
        slope = land.weights[su] / (1.0 + sinr)
        rate += land.weights[su] * math.log1p(sinr)
        worth += slope * energy(receiver)
        for stream in range(sizes.n_su):
            leak = 0j
            for a in range(antennas):
                leak -= receiver[a].conjugate() * received[stream, su * antennas + a]
            factor = times(1.0 + 0j if stream == su else leak, slope * scale)
            for a in range(antennas):
                land.slopes[stream, su * antennas + a] = receiver[a] * factor
    price = worth / (total * peak)
    for pu in range(sizes.n_pu):
        for row in range(first_row(sizes, sizes.n_su + pu), first_row(sizes, sizes.n_su + pu + 1)):
            for stream in range(sizes.n_su):
                land.slopes[stream, row] = times(received[stream, row], -price * loads[pu + 1] / scale)
    return rate, price * loads[0]


@kernel()
def _backpropagate(
    land: Landscape, coefficients: np.ndarray, stream: int, by_coefficient: np.ndarray, by_beam: np.ndarray
) -> None:
    """Add one stream's slopes to the derivatives in the coefficients and in its beam."""
    back, wave = land.waves[len(land.slopes) :], land.waves[stream]
    for n in range(len(wave)):
        back[0, n] = back[1, n] = 0.0
    for row in range(len(land.sides)):
        _add_conjugate(land.onward[row], land.slopes[stream, row], back[land.sides[row]])
        _add_conjugate(land.direct[row], land.slopes[stream, row], by_beam)
    for side in range(2):
        for n in range(len(wave)):
            by_coefficient[side, n] += back[side, n] * wave[n].conjugate()
    for n in range(len(wave)):
        wave[n] = coefficients[0, n] * back[0, n].conjugate() + coefficients[1, n] * back[1, n].conjugate()
    for m in range(len(by_beam)):
        by_beam[m] += dot(land.feed[m], wave).conjugate()


@kernel(inline=True)
def split_point(sizes: Sizes, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """View a flat point as (2, N) coefficients and (L, M) beams."""
    cut = 2 * sizes.n_elements
    return point[:cut].reshape((2, sizes.n_elements)), point[cut:].reshape((sizes.n_su, sizes.sbs_antennas))


@kernel()
def log_rate(
    sizes: Sizes, land: Landscape, sharpness: float, point: np.ndarray, gradient: np.ndarray
) -> float:
    """Return ln(rate), which is as easy to climb at -60 dB as at 60 dB, and set its gradient."""
    coefficients, beams = split_point(sizes, point)
    by_coefficient, by_beam = split_point(sizes, gradient)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    _propagate(land, coefficients, beams)
    rate, power_price = _rate(sizes, land, beams, sharpness)
    if not rate > 1e-200:
        return -math.inf
    copy_scaled(beams, -power_price, by_beam)
    for stream in range(sizes.n_su):
        if energy(beams[stream]) > 0.0:
            _backpropagate(land, coefficients, stream, by_coefficient, by_beam[stream])
    for i in range(len(gradient)):
        gradient[i] = times(gradient[i], 2.0 / rate)
    return math.log(rate)
