"""One round's damped least-squares step, as `networks.actor._step` takes it.

K is the linear map from a move of the coefficients and beams to the change in each listener's signal from
each stream. C keeps a move on the surface and at unit power, and holds the step sizes. The forces are
f = (K C K^T + slack)^-1 wanted, and the move is C K^T f.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import abs2, dot, energy, times
from star_env.model.physics import mmse_receiver, receive
from star_env.model.sizes import Sizes

from .dense import factorise, set_gram, solve
from .point import Ground, Point, along_element, factor_of, halves
from .slot import Slot, add_multiple, clear, normalise, overlap

PRICE, OWN_PRICE, GROWTH, GATE, BEAM_STEP = range(5)
"""The columns of `Step.knobs`."""
ELEMENT_STEP, SOFTNESS, GATE_SCALE, LEAKAGE, MEAN_PULL = range(5)
"""The entries of `Step.scalars`."""


class Step(NamedTuple):
    """What a step works out. There are Q listeners: each SU's receiver, then each PU antenna."""

    knobs: np.ndarray
    """[L + K, 5]."""
    scalars: np.ndarray
    beams: np.ndarray
    """[L, M], after their gates."""
    received: np.ndarray
    """[L, L Us]."""
    covariances: np.ndarray
    """[L, Us, Us], as Cholesky factors."""
    filters: np.ndarray
    """[2, L, Us]: the MMSE receivers, and the same at unit norm."""
    heard: np.ndarray
    """[Q, M]: the effective channels."""
    onward: np.ndarray
    """[Q, N]."""
    owners: np.ndarray
    """[Q]."""
    waves: np.ndarray
    """[L, N]: each stream as it reaches the surface."""
    tangents: np.ndarray
    """[T, 2, N]."""
    reaches: np.ndarray
    """[N + L]: the squared step size of each element, then of each beam."""
    signals: np.ndarray
    forces: np.ndarray
    """[Q, L]."""
    slack: np.ndarray
    """[Q, L]: one over each signal's price."""
    effects: np.ndarray
    """[2 Q L, T N + 2 L M]: a root of K C K^T."""
    pairs: np.ndarray
    """[3, 2 N + L M]: K^T f, the move, and the raw pair that it leads to."""
    spare: np.ndarray


def new_step(sizes: Sizes, n_tangents: int) -> Step:
    """Room for these sizes."""
    n, n_su, n_pu, m, antennas, pu_antennas = sizes
    owners = np.concatenate([np.arange(n_su), n_su + np.arange(n_pu).repeat(pu_antennas)])
    count, pair = len(owners), 2 * n + n_su * m
    return Step(
        np.empty((n_su + n_pu, 5)),
        np.empty(5),
        np.empty((n_su, m), complex),
        np.empty((n_su, n_su * antennas), complex),
        np.empty((n_su, antennas, antennas), complex),
        np.empty((2, n_su, antennas), complex),
        np.empty((count, m), complex),
        np.empty((count, n), complex),
        owners,
        np.empty((n_su, n), complex),
        np.empty((n_tangents, 2, n), complex),
        np.empty(n + n_su),
        np.empty((count, n_su), complex),
        np.empty((count, n_su), complex),
        np.empty((count, n_su)),
        np.empty((2 * count * n_su, n_tangents * n + 2 * n_su * m)),
        np.empty((3, pair), complex),
        np.empty(2 * pair, complex),
    )


@kernel()
def _set_knobs(sizes: Sizes, point: Point, outputs: np.ndarray, step: Step) -> None:
    """Read the network's outputs, gate the beams, and set the step sizes."""
    n, n_su, scalars, of_sus, of_pus = sizes.n_elements, sizes.n_su, step.scalars, 0.0, 0.0
    for user in range(len(outputs)):
        for knob in range(5 if user < n_su else 1):
            step.knobs[user, knob] = factor_of(outputs[user, knob])
        of_sus, of_pus = of_sus + outputs[user, 5] * (user < n_su), of_pus + outputs[user, 5] * (user >= n_su)
    scalars[ELEMENT_STEP], scalars[SOFTNESS] = of_sus / (2 * n_su), math.tanh(of_pus / max(sizes.n_pu, 1))
    beams, largest = halves(sizes, point.pair)[1], n * factor_of(scalars[ELEMENT_STEP]) ** 2
    for su in range(n_su):
        for m in range(sizes.sbs_antennas):
            step.beams[su, m] = times(beams[su, m], math.sqrt(step.knobs[su, GATE]))
    scalars[GATE_SCALE] = normalise(step.beams.reshape(-1), step.beams.reshape(-1))
    for element in range(n):
        step.reaches[element] = largest * (point.stiffness[element] + 0.1) ** (-2.0 * scalars[SOFTNESS])
    for su in range(n_su):
        step.reaches[n + su] = step.knobs[su, BEAM_STEP] * (energy(step.beams[su]) + 1e-6)


@kernel()
def _set_listeners(sizes: Sizes, slot: Slot, point: Point, step: Step) -> None:
    n_su, antennas = sizes.n_su, sizes.su_antennas
    receive(point.effective[: n_su * antennas], step.beams, step.received)
    for su in range(n_su):
        mmse_receiver(step.received, su, step.covariances[su], step.filters[0, su])
        normalise(step.filters[0, su], step.filters[1, su])
        clear(step.waves[su])
        for m in range(sizes.sbs_antennas):
            add_multiple(step.beams[su, m], slot.feed[m], step.waves[su])
    for q in range(len(step.owners)):
        clear(step.heard[q])
        clear(step.onward[q])
        for a in range(antennas if q < n_su else 1):
            row = q * antennas + a if q < n_su else n_su * (antennas - 1) + q
            weight = step.filters[1, q, a].conjugate() if q < n_su else 1.0 + 0j
            add_multiple(weight, point.effective[row], step.heard[q])
            add_multiple(weight, slot.onward[row], step.onward[q])
        for stream in range(n_su):
            step.signals[q, stream] = dot(step.heard[q], step.beams[stream])


@kernel()
def _set_tangents(sizes: Sizes, ground: Ground, point: Point, step: Step) -> None:
    """A settled element keeps of each tangent what stays on the discrete set."""
    setting, kept = halves(sizes, point.pair)[0], halves(sizes, step.pairs[0])[0]
    for t in range(len(step.tangents)):
        maps, tangent, any_settled = ground.tangents[t], step.tangents[t], False
        for n in range(sizes.n_elements):
            a, b, c, d = setting[0, n].real, setting[0, n].imag, setting[1, n].real, setting[1, n].imag
            any_settled |= point.settled[n] > 0.0
            for side in range(2):
                x, y = maps[2 * side], maps[2 * side + 1]
                tangent[side, n] = kept[side, n] = complex(
                    x[0] * a + x[1] * b + x[2] * c + x[3] * d, y[0] * a + y[1] * b + y[2] * c + y[3] * d
                )
        if any_settled:
            call_rule(ground.along, setting, kept, ground.constants)
            for n in range(sizes.n_elements):
                if point.settled[n]:
                    tangent[0, n], tangent[1, n] = kept[0, n], kept[1, n]


@kernel()
def _set_aims(sizes: Sizes, step: Step) -> None:
    """Set the slack, and leave in `forces` how far each signal should move."""
    n_su, knobs = sizes.n_su, step.knobs
    leakage = step.scalars[LEAKAGE] = 1.0 + energy(step.signals[n_su:].reshape(-1)) / max(sizes.n_pu, 1)
    for q in range(len(step.owners)):
        for stream in range(n_su):
            signal, power = step.signals[q, stream], energy(step.beams[stream]) + 1e-20
            if q == stream:
                step.slack[q, q] = (abs2(signal) + 1e-4 * power + 1e-12) / (knobs[q, OWN_PRICE] * power)
                step.forces[q, q] = times(signal, knobs[q, GROWTH])
            else:
                step.slack[q, stream] = leakage / knobs[step.owners[q], PRICE]
                step.forces[q, stream] = -signal


@kernel()
def _set_effects(sizes: Sizes, slot: Slot, step: Step) -> None:
    n, n_su, m = sizes.n_elements, sizes.n_su, sizes.sbs_antennas
    scaled, roots, first = step.spare[:n], step.spare[n:].view(np.float64), len(step.tangents) * n
    for i in range(n + n_su):
        roots[i] = math.sqrt(step.reaches[i])
    for q in range(len(step.owners)):
        for t in range(len(step.tangents)):
            tangent, onward = step.tangents[t, slot.sides[step.owners[q]]], step.onward[q]
            for element in range(n):
                scaled[element] = times(tangent[element] * onward[element], roots[element])
            for stream in range(n_su):
                row, wave = 2 * (q * n_su + stream), step.waves[stream]
                real, imag = step.effects[row, t * n :], step.effects[row + 1, t * n :]
                for element in range(n):
                    effect = scaled[element] * wave[element]
                    real[element], imag[element] = effect.real, effect.imag
        for stream in range(n_su):
            row, signal = 2 * (q * n_su + stream), step.signals[q, stream]
            for moved in range(n_su):
                for antenna in range(m):
                    own, beam = step.heard[q, antenna] if moved == stream else 0j, step.beams[moved, antenna]
                    column = first + 2 * (moved * m + antenna)
                    for part, effect in enumerate(
                        (own - times(signal, beam.real), 1j * own - times(signal, beam.imag))
                    ):
                        step.effects[row, column + part] = effect.real * roots[n + moved]
                        step.effects[row + 1, column + part] = effect.imag * roots[n + moved]


@kernel()
def _factorise(sizes: Sizes, step: Step, factor: np.ndarray) -> None:
    """Of K C K^T + slack. Prices are capped where the torch actor's float32 would fail."""
    n_su = sizes.n_su
    set_gram(step.effects, factor)
    for stream in range(n_su):
        cap = 0.0
        for q in range(len(step.owners)):
            if q == 0 or step.owners[q] != step.owners[q - 1]:  # One cap for all of a user's antennas.
                cap = 0.0
                for other in range(q, q + (1 if q < n_su else sizes.pu_antennas)):
                    i = 2 * (other * n_su + stream)
                    cap += 3e-6 * (factor[i, i] + factor[i + 1, i + 1])
            for i in range(2 * (q * n_su + stream), 2 * (q * n_su + stream) + 2):
                factor[i, i] += step.slack[q, stream] + cap
    factorise(factor)


@kernel()
def pull_of(sizes: Sizes, slot: Slot, step: Step, forces: np.ndarray, pair: np.ndarray) -> None:
    """pair <- K^T forces."""
    (on_setting, on_beam), n = halves(sizes, pair), sizes.n_elements
    clear(pair)
    for q in range(len(step.owners)):
        target, onward = on_setting[slot.sides[step.owners[q]]], step.onward[q]
        for stream in range(sizes.n_su):
            force, wave = forces[q, stream], step.waves[stream]
            for element in range(n):
                target[element] += force * (onward[element] * wave[element]).conjugate()
            for m in range(sizes.sbs_antennas):
                on_beam[stream, m] += force * step.heard[q, m].conjugate()


@kernel()
def level_beams(step: Step, beams: np.ndarray) -> float:
    """Take from a flat move of the beams what would change their power. Return how much that was."""
    radial = overlap(step.beams.reshape(-1), beams).real
    add_multiple(-radial + 0j, step.beams.reshape(-1), beams)
    return radial


@kernel()
def move_for(sizes: Sizes, step: Step, pull: np.ndarray, move: np.ndarray) -> None:
    """move <- C pull."""
    (pulled, _), (moved, _), n = halves(sizes, pull), halves(sizes, move), sizes.n_elements
    clear(move)
    for t in range(len(step.tangents)):
        tangent = step.tangents[t]
        for element in range(n):
            amount = step.reaches[element] * along_element(tangent, pulled, element)
            moved[0, element] += times(tangent[0, element], amount)
            moved[1, element] += times(tangent[1, element], amount)
    beams = move[2 * n :]
    add_multiple(1.0 + 0j, pull[2 * n :], beams)
    level_beams(step, beams)
    for i in range(len(beams)):
        beams[i] = times(beams[i], step.reaches[n + i // sizes.sbs_antennas])
    level_beams(step, beams)


@kernel()
def take_step(
    sizes: Sizes,
    slot: Slot,
    ground: Ground,
    point: Point,
    outputs: np.ndarray,
    step: Step,
    factor: np.ndarray,
    is_factorised: bool,
) -> None:
    """Work out the raw pair that a round leads to, as `step.pairs[2]`."""
    n, pull, move, raw = sizes.n_elements, step.pairs[0], step.pairs[1], step.pairs[2]
    _set_knobs(sizes, point, outputs, step)
    _set_listeners(sizes, slot, point, step)
    _set_tangents(sizes, ground, point, step)
    _set_aims(sizes, step)
    if not is_factorised:
        _set_effects(sizes, slot, step)
        _factorise(sizes, step, factor)
    solve(factor, step.forces)
    pull_of(sizes, slot, step, step.forces, pull)
    move_for(sizes, step, pull, move)
    for i in range(len(raw)):
        raw[i] = move[i] + (point.pair[i] if i < 2 * n else step.beams.reshape(-1)[i - 2 * n])
    step.scalars[MEAN_PULL] = energy(pull[: 2 * n]) / n + 1e-20


@kernel()
def write_tension(sizes: Sizes, step: Step, point: Point) -> None:
    """The strain and stiffness that a step leaves."""
    pull = halves(sizes, step.pairs[0])[0]
    for user in range(len(point.strain)):
        point.strain[user] = 0.0
    for q in range(len(step.owners)):
        point.strain[step.owners[q]] += energy(step.forces[q])
    for n in range(sizes.n_elements):
        point.stiffness[n] = math.sqrt(along_element(pull, pull, n) / step.scalars[MEAN_PULL] + 1e-6)
