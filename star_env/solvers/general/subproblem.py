"""One convex subproblem, solved in its Lagrange multipliers by Newton's method.

Round the beams C, with the changes dw_s = w_s - c_s of the beams and dz_a of the portions, it is

    maximise  t - sum_s dw_s^H B_s dw_s - sum_a dz_a^2 / (2 kappa_a)    s.t.  J terms + offsets >= (t, or 0)

The *terms* are each decoding's rate to first order, 2 Re sum_s g_ds^H dw_s; the P (K + 1) loads, exactly;
each load to first order, 2 Re sum_s c_s^H Q dw_s; and the dz_a. The constraints are the goal's pieces, which
bound t; the limits; and those of `claims.py`. A piece that wants a load, as for energy harvesting, takes
its first order, which bounds the convex load from below. For given multipliers, all else has a closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.model.decodings import Table
from star_env.model.linalg import (
    energy,
    inner,
    real_dot,
    ridged_cholesky,
    solve_lower,
    solve_upper,
    times,
    vdot,
)

from ..qcqp import CHANGE, MAX_NEWTON_STEPS, newton_step, priced_limits
from .claims import Claims

T_FREEDOM = 1e5
"""t has a curvature this much smaller than the beams', which spares Newton's method an equality."""
FEW_CONSTRAINTS, IDLE = 24, 1e-6
"""Of more constraints than this, a Newton step leaves out those that hold, and whose multipliers are below
this share of the largest."""


class Subproblem(NamedTuple):
    """The data of one subproblem with n constraints, and scratch."""

    periods: np.ndarray
    """[S]: each stream's."""
    is_on: np.ndarray
    """[S]: whether it is sent."""
    grams: np.ndarray
    """[P, K + 1, M, M]: the Q, whose quadratic forms are the loads."""
    centre: np.ndarray
    """[S, M]: C."""
    directions: np.ndarray
    """[D and more, M]: h_d = H^H u_d; then each eavesdropper's whitened rows, for each of its decodings."""
    gradients: np.ndarray
    """[S, D] complex: g_ds = gradients[s, d] h_d."""
    curvature: np.ndarray
    """[S, as `directions`]: B_s = sum_j curvature[s, j] h_j h_j^H + sum_c damping_c Q_c."""
    damping: np.ndarray
    """[P (K + 1)]."""
    kappa: np.ndarray
    """[A]."""
    jacobian: np.ndarray
    """[n, terms]: J."""
    offsets: np.ndarray
    """[n]."""
    multipliers: np.ndarray
    """[n]: the pieces', the limits', the pairs', and those of the portions' bounds."""
    term_multipliers: np.ndarray
    """J^T multipliers. A load's is minus its price."""
    terms: np.ndarray
    prices: np.ndarray
    """[K + 1]: the factor of each Q in one stream's matrix."""
    factors: np.ndarray
    """[S, M, M]: the Cholesky factor of that matrix, B_s + sum_c price_c Q_c."""
    load_gradients: np.ndarray
    """[S, 2 (K + 1), M]: Q w_s for each load, then Q c_s."""
    slacks: np.ndarray
    """[n]."""
    working: np.ndarray
    """[n]: it begins with the working set, the constraints that a Newton step takes into account."""
    whitened: np.ndarray
    """[n, S, M]: each working constraint's gradient in a beam, times the inverse of the stream's factor."""
    move: np.ndarray
    """[M]."""
    newton: np.ndarray
    """Room for the working set's multipliers, step and tableau, as `newton_step` takes them."""
    step: np.ndarray
    """[n]: the last change of the multipliers."""


def new_subproblem(table: Table, m: int, claims: Claims, n_periods: int, n_pieces: int) -> Subproblem:
    """Scratch for this table, and beams of m antennas."""
    n_limits, n_streams = table.sizes.n_limited + 1, table.n_streams
    n_decodings, n_loads, n_portions = len(table.users), n_periods * n_limits, len(claims.portion_sus)
    n_directions = n_decodings + table.sizes.eve_antennas * int((table.decodings.signs < 0).sum())
    n, n_terms = (
        n_pieces + n_loads + len(claims.pairs) + len(claims.bounded),
        n_decodings + 2 * n_loads + n_portions,
    )
    return Subproblem(
        periods=np.zeros(n_streams, np.int64),
        is_on=np.zeros(n_streams, bool),
        grams=np.zeros((n_periods, n_limits, m, m), complex),
        centre=np.zeros((n_streams, m), complex),
        directions=np.zeros((n_directions, m), complex),
        gradients=np.zeros((n_streams, n_decodings), complex),
        curvature=np.zeros((n_streams, n_directions)),
        damping=np.zeros(n_loads),
        kappa=np.zeros(n_portions),
        jacobian=np.zeros((n, n_terms)),
        offsets=np.zeros(n),
        multipliers=np.zeros(n),
        term_multipliers=np.zeros(n_terms),
        terms=np.zeros(n_terms),
        prices=np.zeros(n_limits),
        factors=np.zeros((n_streams, m, m), complex),
        load_gradients=np.zeros((n_streams, 2 * n_limits, m), complex),
        slacks=np.zeros(n),
        working=np.zeros(n, np.int64),
        whitened=np.zeros((n, n_streams, m), complex),
        move=np.zeros(m, complex),
        newton=np.zeros(n * (n + 4)),
        step=np.zeros(n),
    )


@kernel(inline=True)
def first_terms(sub: Subproblem) -> tuple[int, int, int]:
    """Where the loads, their first orders and the portions start among the terms. The rates come first."""
    n_decodings, n_loads = sub.gradients.shape[1], len(sub.damping)
    return n_decodings, n_decodings + n_loads, n_decodings + 2 * n_loads


@kernel(inline=True)
def _multiply(matrix: np.ndarray, vector: np.ndarray, product: np.ndarray) -> None:
    for i in range(len(vector)):
        total = 0j
        for k in range(len(vector)):
            total += matrix[i, k] * vector[k]
        product[i] = total


@kernel()
def set_term_multipliers(sub: Subproblem) -> None:
    """mu = J^T multipliers."""
    clear(sub.term_multipliers)
    for c in range(len(sub.multipliers)):
        multiplier = sub.multipliers[c]
        for term in range(len(sub.terms) if multiplier else 0):
            sub.term_multipliers[term] += multiplier * sub.jacobian[c, term]


@kernel()
def _set_beam(sub: Subproblem, stream: int, period: int, beam: np.ndarray) -> bool:
    """w_s = (B_s + sum_c price_c Q_c)^-1 (B_s c_s + sum_d mu_d g_ds + sum_c mu_c Q_c c_s).

    The last sum is over the loads that are wanted. Return whether there are any.
    """
    n_limits, antennas, mu = len(sub.prices), len(beam), sub.term_multipliers
    loads, changes, _ = first_terms(sub)
    first, grams, factor, centre = (
        period * n_limits,
        sub.grams[period],
        sub.factors[stream],
        sub.centre[stream],
    )
    wants = False
    for c in range(n_limits):
        sub.prices[c] = sub.damping[first + c] - mu[loads + first + c]
        wants = wants or mu[changes + first + c] > 0.0
    priced_limits(grams, sub.prices, factor)
    clear(beam)
    for c in range(n_limits if wants else 0):
        at_centre = sub.load_gradients[stream, n_limits + c]
        _multiply(grams[c], centre, at_centre)
        for i in range(antennas):
            beam[i] += times(at_centre[i], sub.damping[first + c] + mu[changes + first + c])
    for j in range(len(sub.directions)):
        curvature, h = sub.curvature[stream, j], sub.directions[j]
        amount = times(sub.gradients[stream, j], mu[j]) if j < loads else 0j
        if curvature:
            amount += times(vdot(h, centre), curvature)
        for i in range(antennas if curvature or amount else 0):
            beam[i] += h[i] * amount
            scaled = times(h[i], curvature)
            for k in range(i + 1):
                factor[i, k] += scaled * h[k].conjugate()
    ridged_cholesky(factor)
    solve_lower(factor, beam)
    solve_upper(factor, beam)
    return wants


@kernel()
def _add_terms(sub: Subproblem, stream: int, period: int, beam: np.ndarray, wants: bool) -> float:
    """Add one beam to the terms, and return its dw_s^H B_s dw_s."""
    n_limits, antennas, centre, spent = len(sub.prices), len(beam), sub.centre[stream], 0.0
    loads, changes, _ = first_terms(sub)
    first, gradients, change = period * n_limits, sub.load_gradients[stream], sub.move
    for i in range(antennas):
        change[i] = beam[i] - centre[i]
    for c in range(n_limits):
        _multiply(sub.grams[period, c], beam, gradients[c])
        for i in range(antennas):
            sub.terms[loads + first + c] += inner(beam[i], gradients[c, i])
        for i in range(antennas if wants else 0):
            at_centre = gradients[n_limits + c, i]
            sub.terms[changes + first + c] += 2.0 * inner(at_centre, change[i])
            spent += sub.damping[first + c] * inner(change[i], gradients[c, i] - at_centre)
    if not wants:
        clear(gradients[n_limits:])
    for j in range(len(sub.directions)):
        if sub.curvature[stream, j] or (j < loads and sub.gradients[stream, j]):
            moved = vdot(sub.directions[j], change)
            if j < loads:
                sub.terms[j] += 2.0 * inner(sub.gradients[stream, j], moved)
            spent += sub.curvature[stream, j] * inner(moved, moved)
    return spent


@kernel()
def _choose_working_set(sub: Subproblem, n_kept: int) -> int:
    """Fill `working`, and return its size. The first `n_kept` constraints are always in it."""
    n, size, largest = len(sub.multipliers), 0, 0.0
    for c in range(n_kept, n):
        largest = max(largest, sub.multipliers[c])
    for c in range(n):
        if c < n_kept or n <= FEW_CONSTRAINTS or sub.slacks[c] < 0.0 or sub.multipliers[c] > IDLE * largest:
            sub.working[size], size = c, size + 1
    return size


@kernel()
def _whiten_gradient(sub: Subproblem, row: np.ndarray, gradient: np.ndarray) -> None:
    """gradient[s] <- C_s^-1 (the gradient in w_s of the constraint that has this row of J)."""
    n_limits, antennas = len(sub.prices), len(sub.move)
    loads, changes, _ = first_terms(sub)
    clear(gradient)
    for d in range(loads):
        for stream in range(len(gradient) if row[d] else 0):
            amount = times(sub.gradients[stream, d], row[d])
            for i in range(antennas if amount else 0):
                gradient[stream, i] += sub.directions[d, i] * amount
    for stream in range(len(gradient)):
        if sub.is_on[stream]:
            first = sub.periods[stream] * n_limits
            for load in range(2 * n_limits):
                entry = row[first + load + (loads if load < n_limits else changes - n_limits)]
                for i in range(antennas if entry else 0):
                    gradient[stream, i] += times(sub.load_gradients[stream, load, i], entry)
            solve_lower(sub.factors[stream], gradient[stream])


@kernel()
def _set_tableau(sub: Subproblem, n_pieces: int, freedom: float, tableau: np.ndarray) -> None:
    """The dual's Hessian, 2 Re sum_s whitened_cs^H whitened_ds + sum_a kappa_a J_ca J_da and t's part.

    The last column is 1 - the slacks.
    """
    portions, size = first_terms(sub)[2], len(tableau)
    whitened = sub.whitened.reshape((len(sub.whitened), sub.centre.size)).view(np.float64)
    for i in range(size):
        c = sub.working[i]
        for j in range(i + 1):
            total = 2.0 * real_dot(whitened[i], whitened[j]) + (freedom if c < n_pieces else 0.0)
            tableau[i, j] = total
        for a in range(len(sub.kappa)):
            entry = sub.kappa[a] * sub.jacobian[c, portions + a]
            for j in range(i + 1 if entry else 0):
                tableau[i, j] += entry * sub.jacobian[sub.working[j], portions + a]
        for j in range(i):
            tableau[j, i] = tableau[i, j]
        tableau[i, size] = 1.0 - sub.slacks[c]


@kernel()
def _set_step(sub: Subproblem, n_pieces: int, freedom: float) -> int:
    """Set Newton's step in the multipliers. Return the size of its working set."""
    size = _choose_working_set(sub, n_pieces + len(sub.damping))
    multipliers, step = sub.newton[:size], sub.newton[size : 3 * size].reshape((2, size))
    tableau = sub.newton[3 * size : size * (size + 4)].reshape((size, size + 1))
    for i in range(size):
        multipliers[i] = sub.multipliers[sub.working[i]]
        _whiten_gradient(sub, sub.jacobian[sub.working[i]], sub.whitened[i])
    _set_tableau(sub, n_pieces, freedom, tableau)
    newton_step(tableau, multipliers, step)
    clear(sub.step)
    for i in range(size):
        sub.step[sub.working[i]] = step[CHANGE, i]
    return size


@kernel()
def _follow_step(sub: Subproblem, n_working: int, beams: np.ndarray) -> float:
    """Move the beams and portions with the multipliers, to first order. Return the move's squared size."""
    size, portions = 0.0, first_terms(sub)[2]
    for stream in range(len(beams)):
        if sub.is_on[stream]:
            for i in range(len(sub.move)):
                total = 0j
                for c in range(n_working):
                    total += times(sub.whitened[c, stream, i], sub.step[sub.working[c]])
                sub.move[i] = total
            size += energy(sub.move)
            solve_upper(sub.factors[stream], sub.move)
            for i in range(len(sub.move)):
                beams[stream, i] += sub.move[i]
    for a in range(len(sub.kappa)):
        change = 0.0
        for c in range(len(sub.step)):
            change += sub.jacobian[c, portions + a] * sub.step[c]
        sub.terms[portions + a] += sub.kappa[a] * change
        size += 0.5 * sub.kappa[a] * change * change
    return size


@kernel()
def solve_subproblem(
    sub: Subproblem, n_pieces: int, scale: float, small_step: float, beams: np.ndarray
) -> None:
    """Set `beams` and the dz_a among the terms, from the multipliers in `sub`, and leave the new ones there.

    The pieces are measured from the goal's value at C, and `scale` is the size of a large change in it.
    It ends with the first step that changes the beams by less than `small_step`, squared and relative.
    """
    multipliers, n, last_dual = sub.multipliers, len(sub.multipliers), math.inf
    freedom, portions = T_FREEDOM * scale, first_terms(sub)[2]
    clear(sub.step)
    for _ in range(MAX_NEWTON_STEPS):
        set_term_multipliers(sub)
        clear(sub.terms)
        clear(beams)
        t = freedom
        for c in range(n_pieces):
            t -= freedom * multipliers[c]
        dual = t - t * t / (2.0 * freedom)
        for stream in range(len(beams)):
            if sub.is_on[stream]:
                wants = _set_beam(sub, stream, sub.periods[stream], beams[stream])
                dual -= _add_terms(sub, stream, sub.periods[stream], beams[stream], wants)
        for a in range(len(sub.kappa)):
            sub.terms[portions + a] = change = sub.kappa[a] * sub.term_multipliers[portions + a]
            dual -= 0.5 * change * sub.term_multipliers[portions + a]
        for c in range(n):
            sub.slacks[c] = (
                sub.offsets[c] - (t if c < n_pieces else 0.0) + real_dot(sub.jacobian[c], sub.terms)
            )
            dual += multipliers[c] * sub.slacks[c]
        if not dual <= last_dual + 1e-12 * scale:  # The step went too far: take half of it back.
            for c in range(n):
                sub.step[c] *= 0.5
                multipliers[c] -= sub.step[c]
            continue
        last_dual = dual
        moved = _follow_step(sub, _set_step(sub, n_pieces, freedom), beams)
        for c in range(n):
            multipliers[c] += sub.step[c]
        if not moved > small_step * scale:
            return
