"""One slot as `joint` climbs on it, and the linear map from a point to what every antenna receives."""

import math
from typing import NamedTuple

import numpy as np

from star_env import Problem, get_objective
from star_env.common.jit import kernel
from star_env.model.beamforming.goal import Goal
from star_env.model.linalg import energy
from star_env.model.physics import first_row
from star_env.model.sizes import Sizes


class Landscape(NamedTuple):
    """A slot in scaled units with a goal, and scratch. There is a row for each receive antenna."""

    direct: np.ndarray
    """[rows, M]."""
    feed: np.ndarray
    """[M, N], at unit RMS."""
    onward: np.ndarray
    """[rows, N]."""
    sides: np.ndarray
    """[rows]."""
    weights: np.ndarray
    """The end of `metrics`."""
    periods: np.ndarray
    """[L]: each SU's. With two periods, the surface works on one side in each, the SU's own."""
    limits_w: np.ndarray
    """[K + 1]: the power budget, then the IT limits."""
    rule: int
    constants: np.ndarray
    unit: np.ndarray
    """[1]: what the goal's pieces are divided by; 0 to take their logarithms."""
    emphasis: np.ndarray
    """[P (K + 1) + pieces]: a factor on each load in the p-norm, and on each piece's weight likewise."""
    shares: np.ndarray
    """Each one's share of its soft maximum or minimum. They are the multipliers."""
    waves: np.ndarray
    """[L + 3, N]: each stream as it reaches the surface, then scratch."""
    received: np.ndarray
    slopes: np.ndarray
    """[L, rows]: the derivative in the conjugate of `received`."""
    receivers: np.ndarray
    covariance: np.ndarray
    loads: np.ndarray
    """[2, P (K + 1)]: the loads, and the derivative in each."""
    metrics: np.ndarray
    pieces: np.ndarray
    per_su: np.ndarray
    """[2, L]: the SINR, and the rate within its period."""
    per_period: np.ndarray
    """[4, P]: its share of the slot, the gain on its beams' power, and the derivatives in that share and
    in the log of that gain."""

    @staticmethod
    def of(problem: Problem, goal: Goal | None = None, n_periods: int = 1, gain: float = 1.0) -> "Landscape":
        """By default for the sum rate. `gain` is a factor on every coefficient."""
        sizes, slots = problem.sizes, problem.slots
        n, n_su, n_pu, m, su_antennas, _ = sizes
        goal, rows, limits = goal or get_objective().goal(n_su), sizes.n_rows, n_periods * (n_pu + 1)
        links, antennas = slots.links[0], sizes.user_antennas
        scale = np.sqrt(problem.power_w / slots.floors_w[0]).repeat(antennas)[:, None]
        feed = links[rows * m : (rows + n) * m]
        rms = math.sqrt(np.vdot(feed, feed).real / len(feed)) or 1.0
        metrics = np.concatenate([np.zeros(n_su + n_pu + 1), slots.weights[0]])
        return Landscape(
            links[: rows * m].reshape(rows, m) * scale,
            np.ascontiguousarray(feed.reshape(n, m).T / rms),
            links[(rows + n) * m :].reshape(rows, n) * (scale * rms * gain),
            slots.sides[0].repeat(antennas),
            metrics[-n_su:],
            slots.sides[0, :n_su] * (n_periods - 1),
            np.concatenate([slots.power_w, slots.floors_w[0, n_su:]]),
            goal.rule.address,
            goal.constants,
            np.array([0.0 if goal.positive else 1.0]),
            np.ones(limits + goal.n_pieces),
            np.zeros(limits + goal.n_pieces),
            np.empty((n_su + 3, n), complex),
            np.empty((n_su, rows), complex),
            np.empty((n_su, rows), complex),
            np.empty((n_su, su_antennas), complex),
            np.empty((su_antennas, su_antennas), complex),
            np.empty((2, limits)),
            metrics,
            np.empty((goal.n_pieces + 1, n_su + n_pu + 2)),
            np.empty((2, n_su)),
            np.empty((4, n_periods)),
        )

    def for_goal(self, goal: Goal) -> "Landscape":
        """The same slot, with another goal."""
        if (
            self.constants is goal.constants
            and self.rule == goal.rule.address
            and len(self.pieces) == goal.n_pieces + 1
        ):
            return self
        count = self.loads.shape[1] + goal.n_pieces
        return self._replace(
            rule=goal.rule.address,
            constants=goal.constants,
            unit=np.array([0.0 if goal.positive else 1.0]),
            emphasis=np.ones(count),
            shares=np.zeros(count),
            pieces=np.empty((goal.n_pieces + 1, self.pieces.shape[1])),
        )


# The long loops below see complex rows as twice as many reals, which vectorises with no shuffling.


@kernel(simd=True, inline=True)
def _two_dots(row: np.ndarray, first: np.ndarray, second: np.ndarray) -> complex:
    real = imag = 0.0
    for i in range(len(row)):
        real += row[i] * first[i]
        imag += row[i] * second[i]
    return complex(real, imag)


@kernel(inline=True)
def _two_sums(
    row: np.ndarray, factor: complex, first: np.ndarray, second: np.ndarray, is_first: bool
) -> None:
    """first += Re(factor) row and second += Im(factor) row, from zero if `is_first`."""
    real, imag = factor.real, factor.imag
    if is_first:
        for i in range(len(row)):
            first[i], second[i] = real * row[i], imag * row[i]
    else:
        for i in range(len(row)):
            first[i] += real * row[i]
            second[i] += imag * row[i]


@kernel(inline=True)
def propagate(sizes: Sizes, land: Landscape, coefficients: np.ndarray, beams: np.ndarray) -> None:
    """Set `waves` and `received`. A silent stream costs nothing."""
    feed = land.feed.view(np.float64)
    onward = land.onward.view(np.float64)
    reals = land.waves.view(np.float64)
    first, second, in_periods = land.waves[-2], land.waves[-1], land.per_period.shape[1] > 1
    for stream in range(sizes.n_su):
        wave, received = land.waves[stream], land.received[stream]
        for row in range(len(received)):
            received[row] = 0.0
        if energy(beams[stream]) == 0.0:
            continue
        for m in range(sizes.sbs_antennas):
            _two_sums(feed[m], beams[stream, m], reals[-2], reals[-1], m == 0)
        for n in range(len(wave)):
            wave[n] = complex(first[n].real - second[n].imag, first[n].imag + second[n].real)
        for side in range(2):
            for n in range(len(wave)):
                leaving = coefficients[side, n] * wave[n]
                first[n], second[n] = leaving.conjugate(), complex(leaving.imag, leaving.real)
            is_open = not in_periods or side == land.periods[stream]
            for user in range(sizes.n_su + sizes.n_pu):
                if land.sides[first_row(sizes, user)] != side:
                    continue
                # What an SU gets does not matter if it is off, or is served in another period.
                if user < sizes.n_su and not (is_open and energy(beams[user]) > 0.0):
                    continue
                for row in range(first_row(sizes, user), first_row(sizes, user + 1)):
                    total = _two_dots(onward[row], reals[-2], reals[-1]) if is_open else 0j
                    for m in range(sizes.sbs_antennas):
                        total += land.direct[row, m] * beams[stream, m]
                    received[row] = total


@kernel(inline=True)
def backpropagate(
    sizes: Sizes,
    land: Landscape,
    coefficients: np.ndarray,
    stream: int,
    by_coefficient: np.ndarray,
    by_beam: np.ndarray,
) -> None:
    """Add one stream's `slopes` to the derivatives in the coefficients and in its beam."""
    feed = land.feed.view(np.float64)
    onward = land.onward.view(np.float64)
    reals = land.waves.view(np.float64)
    wave = land.waves[stream]
    slopes = land.slopes[stream]
    at_feed = land.waves[-3]
    first = land.waves[-2]
    second = land.waves[-1]
    for n in range(len(wave)):
        at_feed[n] = 0.0
    for side in range(2):
        is_first, is_open = True, land.per_period.shape[1] == 1 or side == land.periods[stream]
        for row in range(len(slopes)):
            if land.sides[row] == side and slopes[row] != 0.0:
                for m in range(sizes.sbs_antennas):
                    by_beam[m] += slopes[row] * land.direct[row, m].conjugate()
                if is_open:
                    _two_sums(onward[row], slopes[row], reals[-2], reals[-1], is_first)
                    is_first = False
        for n in range(0 if is_first else len(wave)):
            back = complex(first[n].real + second[n].imag, second[n].real - first[n].imag)
            by_coefficient[side, n] += back * wave[n].conjugate()
            at_feed[n] += back * coefficients[side, n].conjugate()
    for n in range(len(wave)):
        first[n] = complex(at_feed[n].imag, -at_feed[n].real)
    for m in range(sizes.sbs_antennas):
        by_beam[m] += _two_dots(feed[m], reals[-3], reals[-2])
