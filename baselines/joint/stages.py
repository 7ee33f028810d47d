"""Taking many points through a list of stages, in one compiled call.

Deep nulls make the objective ill-conditioned, and an ascent that starts inside them crawls. So this is a
continuation method: the first stages relax each IT limit to a share of the load that a random surface would
cause, and later ones tighten it by steps.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.decodings import Decodings
from star_env.model.linalg import abs2, copy_scaled, energy, times
from star_env.model.physics import first_row
from star_env.model.sizes import Sizes
from star_env.surfaces.surface import Rules

from .amplifiers import Amplifiers
from .cascade import Cascade, Signals
from .following import Following
from .lbfgs import Lbfgs, Manifold, Smoothing, evaluate, maximise
from .limits import Limits
from .objective import Model, Variables, split_point
from .rates import Rates
from .smoothing import GoalState

SETTLED = 10.0
"""A repeated stage ends with a run that changes the value by less than this many times its `tolerance`."""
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
    sizes: Sizes,
    cascade: Cascade,
    n_loads: int,
    exponent: float,
    null_depth: float,
    multipliers: np.ndarray,
    weights: np.ndarray,
) -> None:
    """a_i = multiplier_i^(1/p). A PU's is lowered until its limit is only `null_depth` below its mean load.

    That load is what full power would put on it through a random surface.
    """
    for i in range(len(weights)):
        weights[i] = max(multipliers[i], LEAST_MULTIPLIER) ** (1.0 / exponent)
    for pu in range(sizes.n_pu if null_depth < math.inf else 0):
        load, first = 0.0, first_row(sizes, sizes.n_su + pu)
        for path in range(len(cascade.rows)):
            if first <= cascade.rows[path] < first + sizes.pu_antennas:
                load += energy(cascade.onward[path]) + energy(cascade.direct[path]) / sizes.sbs_antennas
        for c in range(pu + 1, n_loads, sizes.n_pu + 1):
            weights[c] /= max(load / null_depth, 1.0)


@kernel(inline=True)
def _precondition(
    sizes: Sizes, limits: Limits, surface: Rules, beam_energy: float, variables: Variables
) -> None:
    """Give the point's parts the norms at which L-BFGS is quick, which the objective ignores."""
    setting, beams, _, claims, _ = variables
    if not surface.project:  # Just outside a solid set, so that its boundary is followed smoothly.
        call_rule(surface.realise, setting, setting, surface.constants)
        copy_scaled(setting, 1.001, setting)
    for period in range(len(limits.gains)):
        total = 0.0
        for stream in range(len(beams)):
            total += energy(beams[stream]) if limits.periods[stream] == period else 0.0
        for stream in range(len(beams)):
            if limits.periods[stream] == period and total > 0.0:
                own = beams[stream : stream + 1]
                copy_scaled(own, math.sqrt(beam_energy * sizes.n_elements / total), own)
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
def _align_sides(
    model: Model,
    manifold: Manifold,
    smoothing: Smoothing,
    trial: np.ndarray,
    gradient: np.ndarray,
    point: np.ndarray,
) -> None:
    """Give each side, and then both, the best common phase.

    Against a weak direct link that direction is N times flatter than the others, and L-BFGS stalls in it.
    The value is close to a + Re(b exp(-j angle)), so three angles give b.
    """
    value, n = evaluate(model, manifold, smoothing, math.inf, point, gradient), model.sizes.n_elements
    for first, end in ((0, n), (n, 2 * n), (0, 2 * n)):
        b, reached = value + 0j, value
        for k in range(1, 4):
            angle = k * 2.0 * math.pi / 3.0 if k < 3 else math.atan2(b.imag, b.real)
            turn = complex(math.cos(angle), math.sin(angle))
            for i in range(len(point)):
                trial[i] = point[i] * turn if first <= i < end else point[i]
            reached = evaluate(model, manifold, smoothing, math.inf, trial, gradient)
            b += times(turn, reached if reached > -math.inf else value)
        if reached > value:
            value = reached
            for i in range(len(point)):
                point[i] = trial[i]


@kernel(entry=True)
def _run_stages(
    model_fields: tuple,
    manifold_fields: tuple,
    lbfgs_fields: tuple,
    even_multipliers: np.ndarray,
    stages: np.ndarray,
    iterate_fields: tuple,
) -> None:
    size_fields, cascade_fields, decoding_fields, signal_fields = model_fields[:4]
    limit_fields, rate_fields, goal_fields, amplifier_fields, following_fields = model_fields[4:9]
    sizes, cascade, limits = Sizes(*size_fields), Cascade(*cascade_fields), Limits(*limit_fields)
    decodings, signals = Decodings(*decoding_fields), Signals(*signal_fields)
    rates, goal, amplifiers = Rates(*rate_fields), GoalState(*goal_fields), Amplifiers(*amplifier_fields)
    following, (weights, multipliers) = Following(*following_fields), model_fields[9:]
    model = Model(
        sizes, cascade, decodings, signals, limits, rates, goal, amplifiers, following, weights, multipliers
    )
    surface_fields, target_fields, image = manifold_fields
    manifold = Manifold(Rules(*surface_fields), Rules(*target_fields), image)
    lbfgs, iterates = Lbfgs(*lbfgs_fields), Iterates(*iterate_fields)
    trial, trial_gradient = lbfgs.trial.view(np.complex128), lbfgs.trial_gradient.view(np.complex128)
    for index in range(len(iterates.points)):
        point, own_multipliers, value = iterates.points[index], iterates.multipliers[index], 0.0
        variables = split_point(sizes, len(limits.periods), amplifiers.length, point)
        for place in range(len(stages)):
            row = stages[place]
            stage = Stage(
                row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10]
            )
            smoothing = Smoothing(stage.exponent, stage.knee, stage.penalty)
            for repeat in range(int(stage.repeats)):
                for period in range(len(following.ranks)):
                    following.ranks[period] = -1
                # A goal that may be negative is measured in its own slope at the point.
                if goal.scale[0] and (repeat or not place):
                    for i in range(len(weights)):
                        weights[i] = 1.0
                    evaluate(
                        model, manifold, Smoothing(HARD, stage.knee, 0.0), math.inf, point, trial_gradient
                    )
                    _set_scale(goal)
                last = own_multipliers if stage.is_weighted else even_multipliers
                _set_weights(
                    sizes, cascade, limits.loads.size, stage.exponent, stage.null_depth, last, weights
                )
                _precondition(sizes, limits, manifold.surface, stage.beam_energy, variables)
                if amplifiers.length and place + repeat > 0:
                    call_rule(
                        amplifiers.loosen, variables.attenuations, stage.least_amplitude, amplifiers.memory
                    )
                if following.anchor and (
                    evaluate(model, manifold, smoothing, -math.inf, point, trial_gradient) > -math.inf
                ):
                    call_rule(following.anchor, variables.beams, variables.beams, following.constants)
                    copy_scaled(following.beams, 1.0, variables.beams)
                if repeat == stage.align_before and math.isfinite(value):
                    _align_sides(model, manifold, smoothing, trial, trial_gradient, point)
                before, scale, reals = value, goal.scale[0] or 1.0, point.view(np.float64)
                value = scale * maximise(
                    model, manifold, smoothing, lbfgs, int(stage.max_evaluations), stage.tolerance, reals
                )
                if following.anchor:
                    copy_scaled(following.beams, 1.0, variables.beams)
                for i in range(len(multipliers)):
                    own_multipliers[i] = multipliers[i]
                if stage.repeats > 1:
                    has_moved = abs(value - before) > SETTLED * stage.tolerance * scale
                    iterates.settled[index] = repeat > 0 and not has_moved
                    if iterates.settled[index]:
                        break
        iterates.values[index] = value
        for stream in range(len(limits.periods)):
            duration = limits.durations[limits.periods[stream]]
            iterates.stream_rates[index, stream] = duration * rates.stream_rates[stream]


def plain_fields(model: Model) -> tuple:
    """A model as plain tuples, which a kernel takes much sooner than named ones."""
    *parts, weights, multipliers = model
    return *map(tuple, parts), weights, multipliers


@functools.lru_cache(maxsize=256)
def _as_matrix(*stages: Stage) -> np.ndarray:
    return np.array(stages, float)


def run_stages(
    model_fields: tuple,
    manifold: Manifold,
    lbfgs: Lbfgs,
    even_multipliers: np.ndarray,
    stages: Sequence[Stage],
    iterates: Iterates,
) -> None:
    """Take every point through the stages, in place. `lbfgs.gradient` is then the last point's.

    `even_multipliers` are those of a stage that is not weighted.
    """
    _run_stages(
        model_fields,
        (tuple(manifold.surface), tuple(manifold.target), manifold.image),
        tuple(lbfgs),
        even_multipliers,
        _as_matrix(*stages),
        tuple(iterates),
    )
