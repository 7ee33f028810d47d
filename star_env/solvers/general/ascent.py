"""Climbing from given beams to a local maximum of any goal, for fixed effective channels.

Each iteration solves the convex subproblem round a point that is extrapolated with momentum, scales the
result into the limits, and keeps it if the goal itself has risen. If not, the next one is more cautious.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from star_env.common.arrays import copy
from star_env.common.jit import kernel
from star_env.common.rules import allow_interrupt
from star_env.model.decodings import Decodings
from star_env.model.linalg import copy_scaled, energy, real_dot, times
from star_env.model.physics import metric_of_load, set_grams, stream_rate
from star_env.model.sizes import Dimensions

from .approximation import (
    approximate_rates,
    damp_portions,
    damp_wanted_loads,
    set_claims,
    set_pieces_and_limits,
)
from .claims import Claims
from .rating import Rating, Slot, rate, scale_to_limits, share_out, transmit
from .subproblem import Subproblem, first_terms, set_term_multipliers, solve_subproblem

MAX_FAILURES, MAX_BUDGETS = 6, 40
MORE_CAUTIOUS, LESS_CAUTIOUS = 4.0, 0.7
"""The factors on the curvature after a step that failed, and after one that gained."""


class Stop(NamedTuple):
    """When a climb ends."""

    tolerance: float
    """At a gain below this, relative to the goal's derivative in the log of the power."""
    iterations: int


class Iterates(NamedTuple):
    """The points beside the current one, and scratch."""

    previous: np.ndarray
    """[S, M]."""
    trial: np.ndarray
    """[S, M]."""
    fractions: np.ndarray
    """[A]: the current point's, while the trial's are rated."""


class Work(NamedTuple):
    """A table with its claims, and all scratch."""

    sizes: Dimensions
    decodings: Decodings
    claims: Claims
    rating: Rating
    sub: Subproblem
    iterates: Iterates


@kernel()
def _move_fractions(slot: Slot, rating: Rating, sub: Subproblem) -> None:
    """Make the fractions those of the subproblem's portions, z_a + dz_a."""
    streams, changes = slot.claims.portion_streams, sub.terms[first_terms(sub)[2] :]
    for stream in range(len(slot.periods)):
        total = 0.0
        for a in range(len(streams) if slot.claims.is_shared[stream] else 0):
            if streams[a] == stream:
                changes[a] = max(rating.fractions[a] * rating.stream_rates[stream] + changes[a], 0.0)
                total += changes[a]
        for a in range(len(streams) if 0.0 < total < math.inf else 0):
            if streams[a] == stream:
                rating.fractions[a] = changes[a] / total


@kernel()
def _first_multipliers(rating: Rating, multipliers: np.ndarray, value: float, count: int) -> None:
    """Only the lowest pieces matter at first."""
    n_pieces, total = len(rating.pieces) - 1, 0.0
    for i in range(n_pieces):
        multipliers[i] = 1.0 if rating.pieces[min(i, count - 1), 0] <= value + 3.0 * abs(value) else 1e-3
        total += multipliers[i]
    for c in range(len(multipliers)):
        multipliers[c] = multipliers[c] / total if c < n_pieces else 0.0


@kernel()
def _ascend(
    slot: Slot, rating: Rating, sub: Subproblem, iterates: Iterates, stop: Stop, current: np.ndarray
) -> float:
    """Improve the beams `current`, which keep the limits and were last transmitted. Return their value."""
    previous, trial, multipliers = iterates.previous, iterates.trial, sub.multipliers
    n_pieces, successes, failures = len(rating.pieces) - 1, 0, 0
    caution, unrest, is_first = 1.0, 1.0, True  # `unrest` is the last step's change in the goal, relative.
    value, count = rate(slot, rating)
    _first_multipliers(rating, multipliers, value, count)
    for _ in range(stop.iterations):
        allow_interrupt(sub.whitened.size * len(multipliers))
        momentum, centre_value = successes / (successes + 3.0) if successes > 1 else 0.0, value
        for stream in range(len(current)):
            for m in range(current.shape[1]):
                change = current[stream, m] - previous[stream, m] if momentum else 0j
                sub.centre[stream, m] = current[stream, m] + times(change, momentum)
        if momentum:
            transmit(slot, rating, sub.centre)
            centre_value, count = rate(slot, rating)
        is_greedy = set_pieces_and_limits(slot, rating, sub, centre_value, count)
        set_claims(slot, rating, sub, is_first)
        set_term_multipliers(sub)
        least = min(unrest + 0.01 * (caution - 1.0), 1.0)
        power_slope, signal_slope = approximate_rates(slot, rating, sub, caution, least)
        power_slope += damp_wanted_loads(slot, rating, sub, caution)
        if not 1e-100 < power_slope < 1e100:
            break
        damp_portions(slot, rating, sub, caution, power_slope)
        scale = max(power_slope, signal_slope)
        for c in range(n_pieces + rating.loads.size):
            share = 1.0 / rating.loads.shape[1] if is_first else 1e-14
            multipliers[c] += 1e-9 if c < n_pieces else share * power_slope
        solve_subproblem(sub, n_pieces, scale, 1e-4 if failures or slot.blend else 0.03, trial)
        copy(rating.fractions, iterates.fractions)
        _move_fractions(slot, rating, sub)
        transmit(slot, rating, trial)
        scale_to_limits(slot, rating, trial, is_greedy)
        reached, count = rate(slot, rating)

        # After an overflow, the rates mean nothing and the multipliers start afresh.
        power = rating.metrics[metric_of_load(slot.sizes, 0)]
        is_first = not math.isfinite(power + real_dot(multipliers, multipliers))
        gain = -math.inf if is_first else reached - value
        settled, unrest = abs(gain) < stop.tolerance * power_slope, abs(gain) / scale
        if gain > 0.0:
            copy(current, previous)
            copy(trial, current)
            value, successes, failures = reached, successes + 1, min(failures, 1)
            caution = max(caution * LESS_CAUTIOUS, 1.0)
        else:
            copy(iterates.fractions, rating.fractions)
            transmit(slot, rating, current)
            count = rate(slot, rating)[1]
            if is_first:
                _first_multipliers(rating, multipliers, value, count)
            has_no_excuse = successes < 2 and failures > 0  # It had no momentum, and was solved exactly.
            caution *= MORE_CAUTIOUS if has_no_excuse else 1.0
            settled, failures, successes = settled and has_no_excuse, failures + (successes < 2), 0
        if settled or failures > MAX_FAILURES:
            break
    transmit(slot, rating, current)
    return rate(slot, rating)[0]


@kernel()
def _turn_down(slot: Slot, rating: Rating, iterates: Iterates, floor: float, beams: np.ndarray) -> float:
    """Scale the beams down until the goal is at `floor`, by bisection. Return the log of the factor."""
    meets, misses = 0.0, math.nan
    for _ in range(80):
        log = 0.5 * (meets + misses) if misses < 0.0 else 4.0 * meets - 1e-4
        copy_scaled(beams, math.exp(log), iterates.trial)
        transmit(slot, rating, iterates.trial)
        meets, misses = (log, misses) if rate(slot, rating)[0] >= floor else (meets, log)
        if meets - misses < 1e-7 - 1e-4 * meets:
            break
    copy_scaled(beams, math.exp(meets), beams)
    return meets


@kernel()
def _lower_budget(slot: Slot, rating: Rating, sub: Subproblem, beams: np.ndarray) -> None:
    """Make the power that the beams use the budget, and transmit them."""
    rating.budget[0] = 1e-300
    for stream in range(len(beams)):
        rating.budget[0] += energy(beams[stream])
    for period in range(len(sub.grams)):
        for m in range(beams.shape[1]):
            sub.grams[period, 0, m, m] = 1.0 / rating.budget[0]
    transmit(slot, rating, beams)


@kernel()
def _start(slot: Slot, rating: Rating, sub: Subproblem, aimed: Any, may_jam: bool, beams: np.ndarray) -> None:
    """Bring the beams within the limits, or on to them if any was aimed. Choose which of them jam."""
    is_aimed, rating.budget[0] = False, 1.0
    copy(slot.periods, sub.periods)
    for period in range(len(slot.shares)):
        set_grams(slot.sizes, slot.channels[period], sub.grams[period])
    for stream in range(len(beams)):
        sub.is_on[stream] = aimed[stream]["amplitude"] > 0.0 or energy(beams[stream]) > 0.0
        rating.jams[stream], is_aimed = aimed[stream]["jams"], is_aimed or aimed[stream]["amplitude"] > 0.0
    transmit(slot, rating, beams)
    scale_to_limits(slot, rating, beams, is_aimed)
    if len(rating.fractions) or len(sub.directions) > len(rating.rates):
        rate(slot, rating)
        any_paid = False
        for stream in range(len(beams)):
            any_paid = any_paid or rating.stream_rates[stream] > 0.0
        for stream in range(len(beams) if may_jam and any_paid else 0):
            if rating.stream_rates[stream] < 0.0 and not aimed[stream]["amplitude"]:
                rating.jams[stream], rating.stream_rates[stream] = True, 0.0
        share_out(slot, rating)


@kernel()
def _finish(
    slot: Slot, rating: Rating, sub: Subproblem, value: float, slopes: np.ndarray
) -> tuple[float, float]:
    """Let no rate be below 0, and set the slopes. Return the value and the sum of the limits' multipliers."""
    loads, prices, is_paid = first_terms(sub)[0], 0.0, False
    has_eves = len(sub.directions) > len(rating.rates)
    if has_eves:
        for stream in range(len(slot.periods)):
            rating.jams[stream] = not stream_rate(slot.decodings, rating.rates, stream) > 0.0
        value = rate(slot, rating)[0]
    set_term_multipliers(sub)
    for d in range(loads):
        counts = rating.counts[slot.decodings.streams[d]]
        slopes[d], is_paid = sub.term_multipliers[d] if counts else 0.0, is_paid or counts
    for k in range(slot.sizes.n_limited):
        slopes[loads + k] = -sub.term_multipliers[loads + 1 + k] if is_paid else 0.0
    for load in range(rating.loads.size):
        prices -= sub.term_multipliers[loads + load]
    return value, prices


@kernel(entry=True)
def climb_slots(
    work: Work,
    slot_fields: tuple,
    goal: tuple,
    aimed: Any,
    may_jam: bool,
    stop_fields: tuple,
    floor: float,
    climbed: tuple,
) -> None:
    """Fill `climbed`, which starts with the beams. With a `floor` above 0, find the least power for it."""
    rating, sub, iterates = work.rating, work.sub, work.iterates
    channels, shares, periods, weights, limits_w = slot_fields
    beams, metrics, slopes, values, prices = climbed
    for row in range(len(beams)):
        own = channels[row], periods[row], shares[row], limits_w[row]
        slot = Slot(work.sizes, work.decodings, work.claims, *own, *goal)
        copy(weights[row], rating.metrics[metrics.shape[1] :])
        _start(slot, rating, sub, aimed[row], may_jam, beams[row])
        value, stop, log = 0.0, Stop(*stop_fields), -1.0 if floor else 0.0
        for _ in range(MAX_BUDGETS):
            tolerance = max(stop.tolerance, 0.01 * min(-log, 1.0))  # Loose while the budget falls fast.
            if floor:
                _lower_budget(slot, rating, sub, beams[row])
            value = _ascend(slot, rating, sub, iterates, Stop(tolerance, stop.iterations), beams[row])
            if not 0.0 < floor <= value:
                break
            log = _turn_down(slot, rating, iterates, floor, beams[row])
            transmit(slot, rating, beams[row])
            value = rate(slot, rating)[0]
            if log > -10.0 * stop.tolerance and tolerance == stop.tolerance:
                break
        values[row], prices[row] = _finish(slot, rating, sub, value, slopes[row])
        copy(rating.metrics[: metrics.shape[1]], metrics[row])
