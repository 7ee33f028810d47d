"""Taking many points through a list of stages, in one compiled call.

Deep nulls make the objective ill-conditioned, and an ascent that starts inside them crawls. So this is a
continuation method: the first stages relax each IT limit to a share of the load that a random surface would
cause, and later ones tighten it by steps.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import abs2, copy_scaled, energy, times
from star_env.model.physics import limited_row
from star_env.model.sizes import Dimensions
from star_env.surfaces.surface import Rules

from .ascent import Ascent, Smoothing, evaluate, maximise
from .cascade import Cascade
from .limits import Limits
from .model import Variables, split_point
from .smoothing import GoalState

SETTLED = 10.0
"""A repeated stage ends with a run that changes the value by less than this many times its `tolerance`."""
SWING, SLOW_DECAY, MAX_EXPONENT = 0.1, 0.75, 32.0
"""Under too soft a maximum the multipliers swing between two points, whose values may be equal. So where a
run moves them by `SWING` in all, and by this share of the move before, the exponent doubles, up to this."""
LEAST_MULTIPLIER, LEAST_PORTION = 1e-3, 1e-3
"""A run starts with no less of either. One that had reached zero could never grow again."""
HARD = 2.0**40
"""The exponent at which a soft maximum is the maximum."""


class Stage(NamedTuple):
    """One run of L-BFGS, or several alike."""

    exponent: float
    """The p of the soft maxima and minima: a power of two."""
    max_evaluations: float
    null_depth: float = math.inf
    """No IT limit is held further than this factor below the load of a random surface."""
    penalty: float = 0.0
    """On the mean squared distance to a discrete subset."""
    is_weighted: bool = False
    """Whether the terms are weighted by the last run's multipliers. If not, they count alike."""
    tolerance: float = 1e-6
    repeats: int = 1
    """It is repeated, up to this often, until it settles."""
    beam_energy: float = 4.0
    """For each element. The objective ignores the beams' norm, which sets their curvature against v's."""
    align_before: int = -1
    """The repeat, counted from 0, before which each side is given its best common phase."""
    knee: float = 0.05
    """Where a secrecy rate's tail begins."""
    least_amplitude: float = 0.3
    """Unless it is the first run, no active element starts below this share of the mean amplitude."""


class Iterates(NamedTuple):
    """B points of a search, with what their last run left."""

    points: np.ndarray
    """[B, length] complex."""
    multipliers: np.ndarray
    """[B, terms]."""
    values: np.ndarray
    """[B]: of F. With exact multipliers, that is what the point can be polished to."""
    settled: np.ndarray
    """[B]: whether the last repeated stage met its stopping rule."""
    stream_rates: np.ndarray
    """[B, S], as means over the slot."""

    def take(self, rows: Sequence[int] | np.ndarray) -> "Iterates":
        """Copies of some of the points."""
        return Iterates(*(array[rows] for array in self))


@kernel(inline=True)
def _set_weights(
    sizes: Dimensions,
    cascade: Cascade,
    n_loads: int,
    exponent: float,
    null_depth: float,
    multipliers: np.ndarray,
    weights: np.ndarray,
) -> None:
    """a_i = multiplier_i^(1/p). A limit's is lowered until that is only `null_depth` below its mean load.

    That load is what full power would put on it through a random surface.
    """
    for i in range(len(weights)):
        weights[i] = max(multipliers[i], LEAST_MULTIPLIER) ** (1.0 / exponent)
    for k in range(sizes.n_limited if null_depth < math.inf else 0):
        load, first = 0.0, limited_row(sizes, k)
        for path in range(len(cascade.rows)):
            if first <= cascade.rows[path] < first + sizes.limited_antennas:
                load += energy(cascade.onward[path]) + energy(cascade.direct[path]) / sizes.sbs_antennas
        for c in range(k + 1, n_loads, sizes.n_limited + 1):
            weights[c] /= max(load / null_depth, 1.0)


@kernel(inline=True)
def _precondition(
    sizes: Dimensions, limits: Limits, surface: Rules, beam_energy: float, variables: Variables
) -> None:
    """Give the point's parts the norms at which L-BFGS is quick, which the objective ignores."""
    setting, beams, _, claims, _ = variables
    if not surface.project:  # Just outside a solid set, so that its boundary is followed smoothly.
        call_rule(surface.realise, setting, setting, surface.constants)
        copy_scaled(setting, 1.001, setting)
    clear(limits.energies)
    for stream in range(len(beams)):
        limits.energies[limits.periods[stream]] += energy(beams[stream])
    for stream in range(len(beams)):
        own, total = beams[stream : stream + 1], limits.energies[limits.periods[stream]]
        copy_scaled(own, math.sqrt(beam_energy * sizes.n_elements / total) if total > 0.0 else 1.0, own)
    for first in range(0, len(claims), sizes.n_su):
        total = energy(claims[first : first + sizes.n_su])
        for i in range(first, first + sizes.n_su):
            if claims[i] != 0.0:  # Only an owner has a claim.
                portion = max(abs2(claims[i]) / total, LEAST_PORTION)
                claims[i] = math.sqrt(beam_energy * sizes.n_elements * portion)


@kernel(inline=True)
def _set_scale(goal: GoalState) -> None:
    """scale <- the least over the pieces of sum_j |d piece / d metric_j| metric_j, or 1 if all are flat."""
    least = math.inf
    for i in range(len(goal.pieces) - 1):
        size = 0.0
        for j in range(len(goal.by_metric)):
            size += abs(goal.pieces[i, 1 + j]) * goal.metrics[j]
        least = min(least, size) if size > 0.0 else least
    goal.scale[0] = least if least < math.inf else 1.0


@kernel()
def _align_sides(ascent: Ascent, smoothing: Smoothing, point: np.ndarray) -> None:
    """Give each side, and then both, the best common phase.

    Against a weak direct link that direction is N times flatter than the others, and L-BFGS stalls in it.
    The value is close to a + Re(b exp(-j angle)), so three angles give b.
    """
    value, n, trial = (
        evaluate(ascent, smoothing, math.inf, point),
        ascent.model.sizes.n_elements,
        ascent.trial,
    )
    for first, end in ((0, n), (n, 2 * n), (0, 2 * n)):
        b, reached = value + 0j, value
        for k in range(1, 4):
            angle = k * 2.0 * math.pi / 3.0 if k < 3 else math.atan2(b.imag, b.real)
            turn = complex(math.cos(angle), math.sin(angle))
            for i in range(len(point)):
                trial[i] = point[i] * turn if first <= i < end else point[i]
            reached = evaluate(ascent, smoothing, math.inf, trial)
            b += times(turn, reached if reached > -math.inf else value)
        if reached > value:
            value = reached
            copy(trial, point)


@kernel()
def _run_once(
    ascent: Ascent,
    stage: Any,
    exponent: float,
    multipliers: np.ndarray,
    is_first: bool,
    aligns: bool,
    point: np.ndarray,
) -> float:
    """One run of L-BFGS, with weights from these multipliers. Return the value that it reaches."""
    model, following, variables = ascent.model, ascent.following, split_point(ascent.model, point)
    sizes, limits, smoothing = model.sizes, model.limits, Smoothing(exponent, stage.knee, stage.penalty)
    _set_weights(
        sizes, model.cascade, limits.loads.size, exponent, stage.null_depth, multipliers, model.weights
    )
    _precondition(sizes, limits, ascent.surface, stage.beam_energy, variables)
    if ascent.elements.restart and not is_first:
        call_rule(ascent.elements.restart, model, variables, stage.least_amplitude)
    if following.restart and evaluate(ascent, smoothing, -math.inf, point) > -math.inf:
        call_rule(following.restart, model, variables, stage.least_amplitude)
        copy(model.following.beams, variables.beams)
    if aligns:
        _align_sides(ascent, smoothing, point)
    value = maximise(ascent, smoothing, stage.max_evaluations, stage.tolerance, point)
    if following.restart:
        copy(model.following.beams, variables.beams)
    return value


@kernel(entry=True)
def _run_stages(
    ascent: Ascent, even_multipliers: np.ndarray, stages: np.ndarray, iterate_fields: tuple
) -> None:
    model, iterates = ascent.model, Iterates(*iterate_fields)
    goal, limits, ranks = model.goal, model.limits, model.following.ranks
    for index in range(len(iterates.points)):
        point, own_multipliers, value = iterates.points[index], iterates.multipliers[index], 0.0
        for place in range(len(stages)):
            stage = stages[place]
            exponent, last_move = stage.exponent, math.inf
            for repeat in range(int(stage.repeats)):
                for period in range(len(ranks)):
                    ranks[period] = -1
                # A goal that may be negative is measured in its own slope at the point.
                if goal.scale[0] and (repeat or not place):
                    for i in range(len(model.weights)):
                        model.weights[i] = 1.0
                    evaluate(ascent, Smoothing(HARD, stage.knee, 0.0), math.inf, point)
                    _set_scale(goal)
                last = own_multipliers if stage.is_weighted else even_multipliers
                before, scale, aligns = (
                    value,
                    goal.scale[0] or 1.0,
                    repeat == stage.align_before and math.isfinite(value),
                )
                value = scale * _run_once(ascent, stage, exponent, last, place + repeat == 0, aligns, point)
                move = 0.0
                for i in range(len(own_multipliers)):
                    move += abs(model.multipliers[i] - own_multipliers[i])
                copy(model.multipliers, own_multipliers)
                if stage.repeats > 1:
                    swings = exponent < MAX_EXPONENT and move > max(SWING, SLOW_DECAY * last_move)
                    exponent, last_move = (2.0 * exponent, math.inf) if swings else (exponent, move)
                    last_move = last_move if repeat else math.inf  # The first run only comes near.
                    has_moved = swings or abs(value - before) > SETTLED * stage.tolerance * scale
                    iterates.settled[index] = repeat > 0 and not has_moved
                    if iterates.settled[index]:
                        break
        iterates.values[index] = value
        for stream in range(len(limits.periods)):
            duration = limits.durations[limits.periods[stream]]
            iterates.stream_rates[index, stream] = duration * model.rates.stream_rates[stream]


@functools.lru_cache(maxsize=256)
def _as_records(*stages: Stage) -> np.ndarray:
    return np.array([*map(tuple, stages)], (np.record, [(name, float) for name in Stage._fields]))


def run_stages(
    ascent: Ascent, even_multipliers: np.ndarray, stages: Sequence[Stage], iterates: Iterates
) -> None:
    """Take every point through the stages, in place. `ascent.lbfgs.gradient` is then the last point's.

    `even_multipliers` are those of a stage that is not weighted.
    """
    _run_stages(ascent, even_multipliers, _as_records(*stages), tuple(iterates))
