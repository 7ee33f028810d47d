"""Climbing many points through a list of stages, in one compiled call.

Deep nulls make the objective stiff, and a climb that starts inside them crawls. So the first stages relax
each IT limit to a share of the load that a random surface would cause, and later ones tighten it by steps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import copy_scaled, energy, times
from star_env.model.physics import first_row
from star_env.model.sizes import Sizes
from star_env.surfaces.surface import Rules

from .landscape import Landscape
from .lbfgs import MEMORY, Path, ascend, evaluate
from .objective import split_point

SETTLED = 10.0
"""A repeated stage ends with a run that changes the value by less than this many times its `stall`."""


class Stage(NamedTuple):
    """One run of L-BFGS, or several alike."""

    sharpness: float
    """The p of the loads' p-norm: a power of two."""
    iterations: float
    depth: float = math.inf
    """No IT limit is held further than this factor below the load of a random surface."""
    pull: float = 0.0
    """The penalty on the mean squared distance to a discrete subset."""
    exact: bool = False
    """Whether to weigh the loads and pieces by the last stage's multipliers."""
    stall: float = 1e-6
    repeats: int = 1
    """It is repeated, up to this often, until it settles."""
    beam_energy: float = 4.0
    """For each element.

    The objective ignores the beams' norm, which sets their stiffness against the surface's.
    """
    turning: int = -1
    """The repeat, counted from 0, before which each side is given its best common phase."""


class Points(NamedTuple):
    """S points of a search."""

    points: np.ndarray
    """[S, length] complex."""
    multipliers: np.ndarray
    """[S, loads and pieces]."""
    values: np.ndarray
    """[S]: the last stage's objective. With exact multipliers, that is what the point can be polished to."""
    settled: np.ndarray
    """[S]: whether the last repeated stage met its stopping rule."""
    rates: np.ndarray
    """[S, L]."""

    def take(self, rows: Sequence[int] | np.ndarray) -> "Points":
        """Copies of some of the points."""
        return Points(*(array[rows] for array in self))


@kernel()
def _natural_load(sizes: Sizes, land: Landscape, pu: int) -> float:
    """What full power would put on a PU through a random surface, as a share of its limit."""
    total = 0.0
    for row in range(first_row(sizes, sizes.n_su + pu), first_row(sizes, sizes.n_su + pu + 1)):
        total += energy(land.onward[row]) + energy(land.direct[row]) / sizes.sbs_antennas
    return total


@kernel()
def _prepare(
    sizes: Sizes, land: Landscape, path: Path, stage: np.ndarray, multipliers: np.ndarray, point: np.ndarray
) -> None:
    """Set the emphases, and bring the point to a form in which it is quick to climb."""
    sharpness, _, depth, _, exact, _, _, beam_energy, _ = stage
    n_limits = sizes.n_pu + 1
    for c in range(len(multipliers)):
        land.emphasis[c] = max(multipliers[c], 1e-3) ** (1.0 / sharpness) if exact else 1.0
        if c < land.loads.shape[1] and c % n_limits and depth < math.inf:
            land.emphasis[c] /= max(_natural_load(sizes, land, c % n_limits - 1) / depth, 1.0)
    setting, beams, _ = split_point(sizes, point)
    if not path.surface.project:  # Just outside a solid set, so that its boundary is followed smoothly.
        call_rule(path.surface.realise, setting, setting, path.surface.constants)
        copy_scaled(setting, 1.001, setting)
    for period in range(land.per_period.shape[1]):
        total = 0.0
        for su in range(sizes.n_su):
            total += energy(beams[su]) if land.periods[su] == period else 0.0
        for su in range(sizes.n_su):
            if land.periods[su] == period and total > 0.0:
                copy_scaled(
                    beams[su : su + 1], math.sqrt(beam_energy * sizes.n_elements / total), beams[su : su + 1]
                )


@kernel()
def _true_value(sizes: Sizes, land: Landscape, path: Path, point: np.ndarray) -> float:
    """The value with hard limits and a hard minimum. It also sets the unit of a goal that needs one."""
    for c in range(len(land.emphasis)):
        land.emphasis[c] = 1.0
    value = evaluate(sizes, land, path, 2.0**40, 0.0, point, path.vectors[3].view(np.complex128))
    if land.unit[0]:
        value, land.unit[0] = value * land.unit[0], math.inf
        for i in range(len(land.pieces) - 1):
            size = 0.0
            for j in range(1, land.pieces.shape[1]):
                size += abs(land.pieces[i, j]) * land.metrics[j - 1]
            land.unit[0] = min(land.unit[0], size) if size > 0.0 else land.unit[0]
        land.unit[0] = land.unit[0] if land.unit[0] < math.inf else 1.0
    return value


@kernel()
def _turn_sides(sizes: Sizes, land: Landscape, path: Path, sharpness: float, point: np.ndarray) -> None:
    """Give each side, and then both, the best common phase.

    Against a weak direct link that direction is N times flatter than the others, and L-BFGS stalls in it.
    The value is close to a + Re(b exp(-j angle)), so three angles give b.
    """
    trial, gradient = path.vectors[2].view(np.complex128), path.vectors[3].view(np.complex128)
    value, n = evaluate(sizes, land, path, sharpness, 0.0, point, gradient), sizes.n_elements
    for first, end in ((0, n), (n, 2 * n), (0, 2 * n)):
        b, reached = value + 0j, value
        for k in range(1, 4):
            angle = k * 2.0 * math.pi / 3.0 if k < 3 else math.atan2(b.imag, b.real)
            turn = complex(math.cos(angle), math.sin(angle))
            for i in range(len(point)):
                trial[i] = point[i] * turn if first <= i < end else point[i]
            reached = evaluate(sizes, land, path, sharpness, 0.0, trial, gradient)
            b += times(turn, reached if reached > -math.inf else value)
        if reached > value:
            value = reached
            for i in range(len(point)):
                point[i] = trial[i]


@kernel(entry=True)
def _climb_all(
    size_fields: tuple, land_fields: tuple, path_fields: tuple, stages: np.ndarray, fields: tuple
) -> None:
    sizes = Sizes(*size_fields)
    land = Landscape(*land_fields)
    points, multipliers, values, settled, rates = fields
    path = Path(Rules(*path_fields[0]), Rules(*path_fields[1]), *path_fields[2:])
    for index in range(len(points)):
        point = points[index]
        value = _true_value(sizes, land, path, point) if land.unit[0] or not len(stages) else 0.0
        for stage in stages:
            sharpness, budget, _, pull, _, stall, repeats, _, turning = stage
            for repeat in range(int(repeats)):
                if land.unit[0] and repeat:
                    _true_value(sizes, land, path, point)
                _prepare(sizes, land, path, stage, multipliers[index], point)
                if repeat == turning and math.isfinite(value):
                    _turn_sides(sizes, land, path, sharpness, point)
                last, unit = value, land.unit[0] or 1.0
                value = unit * ascend(
                    sizes, land, path, sharpness, pull, int(budget), stall, point.view(np.float64)
                )
                for c in range(multipliers.shape[1]):
                    multipliers[index, c] = land.shares[c]
                if repeats > 1:
                    settled[index] = repeat > 0 and not abs(value - last) > SETTLED * stall * unit
                    if settled[index]:
                        break
        values[index] = value
        for su in range(sizes.n_su):
            rates[index, su] = land.metrics[su]


def climb_stages(
    sizes: Sizes, land: Landscape, surface: Rules, target: Rules, stages: Sequence[Stage], points: Points
) -> np.ndarray:
    """Take every point through the stages, in place. Return the last one's gradient along the surface."""
    length = 2 * points.points.shape[1]
    scratch = np.zeros((5, length)), np.empty((2 * MEMORY + 1, length), np.float32), np.empty((2, MEMORY))
    path = tuple(surface), tuple(target), *scratch
    _climb_all(
        tuple(sizes),
        tuple(land),
        path,
        np.array(stages, float).reshape(-1, len(Stage._fields)),
        tuple(points),
    )
    return scratch[0][0].view(complex)
