"""From a solution on the relaxed surface to one on a set with discrete choices."""

import itertools

import numpy as np

from star_env import Surface
from star_env.model.effective import EffectiveSlots
from star_env.model.rates import WITHIN_LIMITS, measure
from star_env.solvers.general import climb
from star_env.solvers.sum_rate.solve import solve_batch

from .optimiser import EXPONENT, LAST_KNEE, WARM_DEPTH, Candidate, LocalOptimiser
from .stages import HARD, Stage

PENALTIES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
"""On the distance to the discrete set, stage by stage."""
MAX_SWEEPS = 6
MAX_FLIP_ROUNDS, FLIPS = 12, 2
"""A round tries the other choice of `FLIPS` times `restarts` elements, alone and in pairs."""


def discretise(optimiser: LocalOptimiser, start: Candidate, restarts: int) -> list[Candidate]:
    """Bring a point on to the surface's own set: first the model's choices, and then its bits."""
    surface, found = optimiser.surface, []
    for subset in dict.fromkeys((surface.continuous(), surface)):
        if subset == surface.relaxed():
            continue
        rounded = _rounded(optimiser, start, subset)
        stages = [Stage(EXPONENT, optimiser.max_evaluations, penalty=x, is_weighted=True) for x in PENALTIES]
        near = optimiser.run(start.iterates.take([0]), start.goal, stages, target=subset)
        found = [rounded, *(_settled(optimiser, x, subset) for x in (start, Candidate(near, start.goal)))]
        if not subset.phase_bits:
            found += [_settled(optimiser, each, subset) for each in _balanced(optimiser, start, subset)]
            found.append(_flipped(optimiser, subset, max(found, key=lambda each: each.value), restarts))
        start = max(found, key=lambda each: each.value)
    if surface.phase_bits and getattr(surface, "is_elementwise", True):
        best = max(found, key=lambda each: optimiser.result(each)[0].value)
        searched = (_coordinate_search if optimiser.elements.is_passive else _amplified_search)(
            optimiser, best
        )
        found += [_rounded(optimiser, searched, surface), _settled(optimiser, searched, surface)]
    return found


def _rounded(optimiser: LocalOptimiser, start: Candidate, subset: Surface) -> Candidate:
    """A copy, projected on to the subset and rated there. It keeps its multipliers."""
    copy = _settled(optimiser, start, subset, [Stage(HARD, 0, knee=LAST_KNEE)])
    copy.iterates.multipliers[:] = start.iterates.multipliers
    return copy


def _settled(
    optimiser: LocalOptimiser, start: Candidate, subset: Surface, stages: list[Stage] | None = None
) -> Candidate:
    """A copy, projected on to the subset and optimised in whatever can still move there."""
    stages = stages or [*optimiser.continuation(1e-4, WARM_DEPTH), *optimiser.last_stages(start.goal)]
    iterates = optimiser.run(start.iterates.take([0]), start.goal, stages, on=subset)
    coefficients = optimiser.coefficients(iterates.points[0])
    coefficients[:] = subset.project(coefficients)
    return Candidate(iterates, start.goal)


def _balanced(optimiser: LocalOptimiser, start: Candidate, subset: Surface) -> list[Candidate]:
    """A copy that rounds to as many transmitting elements as its energy is worth, and to some on each side.

    Plain rounding may leave one side dark, and a fair objective at 0. There is none if both round alike.
    """
    copy, n = Candidate(start.iterates.take([0]), start.goal), optimiser.sizes.n_elements
    setting = optimiser.coefficients(copy.point)
    if n == 1 or optimiser.reward.is_plain:
        return []
    count = min(max(round(float(np.sum(np.abs(setting[0]) ** 2))), 1), n - 1)
    transmits = np.argsort(np.argsort(np.abs(setting[1]) - np.abs(setting[0]))) < count
    rounded = subset.project(setting)
    setting[:] = np.exp(1j * np.angle(setting)) * np.where([transmits, ~transmits], 1.0, 0.5)
    return [] if np.allclose(abs(subset.project(setting)), abs(rounded)) else [copy]


def _flipped(optimiser: LocalOptimiser, subset: Surface, best: Candidate, restarts: int) -> Candidate:
    """Move the elements that are least sure of their choice to their other one, and optimise again."""
    ranking = Stage(16.0, optimiser.max_evaluations, is_weighted=True, tolerance=1e-4)
    quick = [*optimiser.continuation(3e-4, WARM_DEPTH), ranking]
    for _ in range(MAX_FLIP_ROUNDS):
        setting, gradient = optimiser.coefficients(best.point), optimiser.free_gradient(best)
        radial = (setting.conj() * gradient).sum(axis=0)
        energies = np.square(np.abs(setting)).sum(axis=0).clip(1e-9)
        others = subset.project(gradient - setting * radial / energies)
        losses = radial.real - (others.conj() * gradient).sum(axis=0).real
        unsure = np.argsort(losses)[: FLIPS * restarts + 2].tolist()
        for size in (1, 2):
            moves = [list(each) for each in itertools.combinations(unsure, size)] or [unsure]
            trials = best.iterates.take([0] * len(moves))
            for coefficients, elements in zip(optimiser.coefficients(trials.points), moves, strict=True):
                coefficients[:, elements] = others[:, elements]
            optimiser.run(trials, best.goal, quick, on=subset)
            top = Candidate(trials.take([int(trials.values.argmax())]), best.goal)
            top = _settled(optimiser, top, subset, optimiser.last_stages(best.goal))
            if top.value > best.value + 2e-4 * (1.0 if best.goal.positive else abs(best.value)):
                best = top
                break
        else:
            break
    return best


def _neighbours(surface: Surface, setting: np.ndarray) -> np.ndarray:
    """[C, 2, N]: each element as it is, with its phases turned, and with its sides swapped."""
    step = np.exp(2j * np.pi / 2 ** (surface.phase_bits or 2))
    turns = np.array([(t, r) for t in (1, step, 1 / step) for r in (1, step, 1 / step)] + [(1, -1), (-1, 1)])
    swaps = np.array([1, 1j, -1, -1j])[:, None, None] * setting[::-1]
    return surface.project(np.concatenate([turns[:, :, None] * setting, swaps]))


def _coordinate_search(optimiser: LocalOptimiser, start: Candidate) -> Candidate:
    """Give each element in turn its best neighbouring setting, until a sweep changes nothing."""
    point, surface, cascade = start.point.copy(), optimiser.surface, optimiser.cascade
    setting, beams = optimiser.coefficients(point), optimiser.beams(point)
    for _ in range(MAX_SWEEPS):
        neighbours, changed = _neighbours(surface, setting), False
        effective = optimiser.effective(point[None]).take(np.zeros(len(neighbours), int))
        channels, steps = effective.channels[0], surface.realise(neighbours) - surface.realise(setting)
        for n in range(optimiser.sizes.n_elements):
            by_path = (steps[:, None, :, n] * cascade.is_open)[..., cascade.sides] * cascade.onward[:, n]
            moves = by_path.reshape(len(steps), len(channels), -1, channels.shape[1]).sum(axis=2)
            trials = effective._replace(
                channels=np.ascontiguousarray(channels + moves[..., None] * cascade.feed[:, n])
            )
            values, reached = _best_beams(optimiser, start, trials, beams)
            best = values.argmax()
            if values[best] > values[0] + 1e-4 * abs(values[0]):
                channels, setting[:, n], changed = trials.channels[best], neighbours[best, :, n], True
            beams[:] = reached[best] if reached[best].any() else beams
        if not changed:
            break
    return Candidate(start.iterates._replace(points=point[None]), start.goal)


def _amplified_search(optimiser: LocalOptimiser, start: Candidate) -> Candidate:
    """`_coordinate_search` on an active surface. An element moves the noise too, so slots are set anew."""
    point = start.point.copy()
    setting, beams = optimiser.coefficients(point), optimiser.beams(point)
    for _ in range(MAX_SWEEPS):
        neighbours, changed = _neighbours(optimiser.surface, setting), False
        for n in range(optimiser.sizes.n_elements):
            trials = point[None].repeat(len(neighbours), axis=0)
            optimiser.coefficients(trials)[:, :, n] = neighbours[:, :, n]
            climbed = optimiser.climb_at(trials, start.goal, beams[None])
            best, values = climbed.values.argmax(), climbed.values
            if values[best] > values[0] + 1e-4 * abs(values[0]):
                setting[:, n], changed = neighbours[best, :, n], True
            beams[:] = climbed.beams[best] if climbed.beams[best].any() else beams
        if not changed:
            break
    return Candidate(start.iterates._replace(points=point[None]), start.goal)


def _best_beams(
    optimiser: LocalOptimiser, start: Candidate, effective: EffectiveSlots, beams: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values and beams of some trial channels: the environment's own for the sum rate, which is quick."""
    if optimiser.reward.is_plain and optimiser.table.is_plain:
        channels, slots = (
            np.ascontiguousarray(effective.channels[:, 0]),
            optimiser.slots(len(effective.channels)),
        )
        beams = solve_batch(effective.sizes, channels, effective.weights, searches=False)[0]
        return measure(effective.sizes, slots, channels, beams, WITHIN_LIMITS).sum_rate, beams
    climbed = climb(effective, start.goal, beams[None])
    return climbed.values, climbed.beams
