"""One convex step towards a goal, taken in its multipliers: one for each piece and one for each limit.

Round the beams C, each rate is a linear function less a quadratic that holds WMMSE's curvature. Then

    maximise  t - sum_l (w_l - c_l)^H B_l (w_l - c_l)   s.t.  t <= each piece,  each load <= 1

keeps the loads exact. For given multipliers the beams follow in closed form, and Newton's method finds the
multipliers. Every constraint is a mix of the *basics*: the L rates, the P (K + 1) loads, and each load's
change to first order, 2 Re sum_l c_l^H Q (w_l - c_l). A piece that wants a load, as for energy harvesting,
takes that change, which bounds the convex load from below.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import cholesky, energy, inner, solve_lower, solve_upper, times

from .qcqp import MAX_NEWTON_STEPS, newton_step, priced_limits

T_FREEDOM = 1e3
"""t is held by a spring this much weaker than the beams, which spares Newton's method an equality."""


class Model(NamedTuple):
    """One step's data and scratch, for n constraints."""

    grams: np.ndarray
    """[P, K + 1, M, M]."""
    periods: np.ndarray
    """[L]: each stream's; -1 if it is off."""
    centre: np.ndarray
    """[L, M]: C."""
    directions: np.ndarray
    """[L, M]: h_j, SU j's channel as its receiver hears it."""
    curvature: np.ndarray
    """[L, L]: B_l = sum_j curvature[l, j] h_j h_j^H."""
    gradients: np.ndarray
    """[L, L] complex: rate j's gradient in the conjugate of w_l is gradients[l, j] h_j."""
    damping: np.ndarray
    """[P (K + 1)]: B_l also holds so much of each Q."""
    mix: np.ndarray
    """[n, basics + 1]: each constraint's slack, before t, as a mix of the basics, then a constant."""
    multipliers: np.ndarray
    """[n]: the pieces', then the limits'."""
    totals: np.ndarray
    """[2, basics]: each basic's multiplier in all, and its value in the model."""
    factors: np.ndarray
    """[L, M, M]."""
    basic_slopes: np.ndarray
    """[2 (K + 1), M]: Q w for each load, then Q c."""
    slopes: np.ndarray
    """[L, n + 1, M]: each slack's gradient, whitened by the stream's factor."""
    tableau: np.ndarray
    step: np.ndarray
    prices: np.ndarray
    """[K + 1]."""


def new_model(n_su: int, n_limits: int, n_periods: int, antennas: int, n_pieces: int) -> Model:
    """Scratch for these sizes."""
    n, basics = n_pieces + n_periods * n_limits, n_su + 2 * n_periods * n_limits
    return Model(
        np.empty((n_periods, n_limits, antennas, antennas), complex),
        np.empty(n_su, np.int64),
        np.empty((n_su, antennas), complex),
        np.empty((n_su, antennas), complex),
        np.empty((n_su, n_su)),
        np.empty((n_su, n_su), complex),
        np.empty(n_periods * n_limits),
        np.empty((n, basics + 1)),
        np.empty(n),
        np.empty((2, basics)),
        np.empty((n_su, antennas, antennas), complex),
        np.empty((2 * n_limits, antennas), complex),
        np.empty((n_su, n + 1, antennas), complex),
        np.empty((n, n + 1)),
        np.empty((2, n)),
        np.empty(n_limits),
    )


@kernel(inline=True)
def heard(direction: np.ndarray, beam: np.ndarray) -> complex:
    """h^H w."""
    total = 0j
    for m in range(len(beam)):
        total += direction[m].conjugate() * beam[m]
    return total


@kernel(inline=True)
def _multiply(matrix: np.ndarray, vector: np.ndarray, product: np.ndarray) -> None:
    for i in range(len(vector)):
        total = 0j
        for k in range(len(vector)):
            total += matrix[i, k] * vector[k]
        product[i] = total


@kernel()
def set_totals(model: Model) -> None:
    """Each basic's multiplier. That of a load is minus its price."""
    for basic in range(model.totals.shape[1]):
        total = 0.0
        for c in range(len(model.multipliers)):
            total += model.multipliers[c] * model.mix[c, basic]
        model.totals[0, basic] = total


@kernel()
def _set_beam(model: Model, su: int, beam: np.ndarray) -> float:
    """Set one stream's best beam, and add it to the basics and slopes. Return its (w - c)^H B (w - c)."""
    n_su, n_limits, antennas = len(model.periods), len(model.prices), len(beam)
    first, grams = n_su + model.periods[su] * n_limits, model.grams[model.periods[su]]
    factor, directions, centre = model.factors[su], model.directions, model.centre[su]
    n_loads, basic_slopes, wants = len(model.damping), model.basic_slopes, False
    damping = model.damping[first - n_su :]
    for c in range(n_limits):
        model.prices[c] = damping[c] - model.totals[0, first + c]
        wants = wants or model.totals[0, first + n_loads + c] > 0.0
    priced_limits(grams, model.prices, factor)
    for i in range(antennas):
        beam[i] = 0.0
    for c in range(n_limits if wants else 0):
        _multiply(grams[c], centre, basic_slopes[n_limits + c])
        for i in range(antennas):
            beam[i] += times(basic_slopes[n_limits + c, i], damping[c] + model.totals[0, first + n_loads + c])
    for j in range(n_su):
        curvature = model.curvature[su, j]
        pull = times(heard(directions[j], centre), curvature) + times(
            model.gradients[su, j], model.totals[0, j]
        )
        for i in range(antennas):
            beam[i] += directions[j, i] * pull
            scaled = times(directions[j, i], curvature)
            for k in range(i + 1):
                factor[i, k] += scaled * directions[j, k].conjugate()
    cholesky(factor)
    solve_lower(factor, beam)
    solve_upper(factor, beam)

    slopes, spent = model.slopes[su], 0.0
    for c in range(n_limits):
        _multiply(grams[c], beam, basic_slopes[c])
        for i in range(antennas):
            model.totals[1, first + c] += inner(beam[i], basic_slopes[c, i])
        for i in range(antennas if wants else 0):
            change, at_centre = beam[i] - centre[i], basic_slopes[n_limits + c, i]
            model.totals[1, first + n_loads + c] += 2.0 * inner(at_centre, change)
            spent += damping[c] * inner(change, basic_slopes[c, i] - at_centre)
    for j in range(n_su):
        moved = heard(directions[j], beam) - heard(directions[j], centre)
        model.totals[1, j] += 2.0 * inner(model.gradients[su, j], moved)
        spent += model.curvature[su, j] * inner(moved, moved)
    for c in range(len(model.multipliers)):
        slope = slopes[c]
        for i in range(antennas):
            slope[i] = 0.0
        for basic in range(n_su + (2 if wants else 1) * n_limits):
            is_rate, load = basic < n_su, basic - n_su
            column = basic if is_rate else first + load + (n_loads - n_limits if load >= n_limits else 0)
            share = model.mix[c, column]
            if share != 0.0:
                amount = times(model.gradients[su, basic], share) if is_rate else share + 0j
                source = directions[basic] if is_rate else basic_slopes[load]
                for i in range(antennas):
                    slope[i] += source[i] * amount
        solve_lower(factor, slope)
    return spent


@kernel()
def _set_tableau(model: Model, n_pieces: int, freedom: float) -> None:
    """The dual's Hessian."""
    n = len(model.multipliers)
    for c in range(n):
        for d in range(c + 1):
            overlap = 0.0
            for su in range(len(model.periods)):
                for i in range(model.slopes.shape[2] if model.periods[su] >= 0 else 0):
                    overlap += inner(model.slopes[su, c, i], model.slopes[su, d, i])
            model.tableau[c, d] = model.tableau[d, c] = 2.0 * overlap + (freedom if c < n_pieces else 0.0)


@kernel()
def _follow_step(model: Model, su: int, beam: np.ndarray) -> float:
    """Move a beam with the multipliers, to first order.

    Return the move's squared size in the model's norm.
    """
    n = len(model.multipliers)
    move = model.slopes[su, n]
    for i in range(len(beam)):
        total = 0j
        for c in range(n):
            total += times(model.slopes[su, c, i], model.step[0, c])
        move[i] = total
    size = energy(move)
    solve_upper(model.factors[su], move)
    for i in range(len(beam)):
        beam[i] += move[i]
    return size


@kernel()
def solve_step(model: Model, n_pieces: int, scale: float, small_step: float, beams: np.ndarray) -> None:
    """Set `beams`, from the multipliers in `model`, and leave the new ones there.

    The pieces are measured from the goal's value at C, and `scale` is the size of a large change in it.
    It ends with the first step that changes the beams by less than `small_step`, squared and relative.
    """
    multipliers, n, last_dual = model.multipliers, len(model.multipliers), math.inf
    basics, freedom = model.totals.shape[1], T_FREEDOM * scale
    for _ in range(MAX_NEWTON_STEPS):
        set_totals(model)
        for basic in range(basics):
            model.totals[1, basic] = 0.0
        t = freedom
        for c in range(n_pieces):
            t -= freedom * multipliers[c]
        dual = t - t * t / (2.0 * freedom)
        for su in range(len(beams)):
            if model.periods[su] >= 0:
                dual -= _set_beam(model, su, beams[su])
            else:
                for i in range(beams.shape[1]):
                    beams[su, i] = 0.0
        for c in range(n):
            slack = model.mix[c, basics] - (t if c < n_pieces else 0.0)
            for basic in range(basics):
                slack += model.mix[c, basic] * model.totals[1, basic]
            dual += multipliers[c] * slack
            model.tableau[c, n] = 1.0 - slack
        if dual > last_dual + 1e-12 * scale:  # The step went too far: take half of it back.
            for c in range(n):
                model.step[0, c] *= 0.5
                multipliers[c] -= model.step[0, c]
            continue
        last_dual = dual
        _set_tableau(model, n_pieces, freedom)
        newton_step(model.tableau, multipliers, model.step)
        moved = 0.0
        for su in range(len(beams)):
            if model.periods[su] >= 0:
                moved += _follow_step(model, su, beams[su])
        for c in range(n):
            multipliers[c] += model.step[0, c]
        if not moved > small_step * scale:
            return
