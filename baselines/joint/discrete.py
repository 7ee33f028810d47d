"""From a solution on the relaxed surface to one on a set with discrete choices."""

import itertools

import numpy as np

from star_env import Problem, Surface, get_objective
from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import Links
from star_env.model.beamforming.sum_rate import solve_batch
from star_env.model.rates import WITHIN_LIMITS, measure
from star_env.objectives import Reward

from .climber import SHARPNESS, Candidate, Climber
from .stages import Stage

PULLS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
MAX_SWEEPS = 6
MAX_JUMP_ROUNDS, JUMPERS = 12, 2
"""A round tries the jumps of `JUMPERS` times `restarts` elements, alone and in pairs."""


def confine(climber: Climber, candidates: list[Candidate], restarts: int) -> list[Candidate]:
    """Bring the best candidate on to the surface's own set.

    A model's choices come first, and then its bits.
    """
    surface, start, found = climber.surface, candidates[0], []
    for subset in dict.fromkeys((surface.continuous(), surface)):
        if subset == surface.relaxed():
            continue
        rounded = _settled(climber, start, subset, [])
        pulls = [Stage(SHARPNESS, climber.budget, pull=pull, exact=True) for pull in PULLS]
        pulled = Candidate(
            climber.climb(start.points.take([0]), start.goal, pulls, target=subset), start.goal
        )
        found = [rounded, _settled(climber, start, subset), _settled(climber, pulled, subset)]
        if not subset.phase_bits:
            found += [_settled(climber, each, subset) for each in _balanced(climber, start, subset)]
            found.append(_jump(climber, subset, max(found, key=_value), restarts))
        start = max(found, key=_value)
    if surface.phase_bits and getattr(surface, "is_elementwise", True):
        best = max(found, key=lambda each: climber.solution(each)[0].value)
        searched = _search_elements(climber, best)
        found += [_settled(climber, searched, surface, []), _settled(climber, searched, surface)]
    return found


def _value(candidate: Candidate) -> float:
    return float(candidate.points.values[0])


def _settled(
    climber: Climber, start: Candidate, subset: Surface, stages: list[Stage] | None = None
) -> Candidate:
    """A copy, projected on to the subset and climbed along whatever can still move there."""
    if stages is None:
        stages = [*climber.ladder(1e-4, 30.0), *climber.finishing()]
    points = climber.climb(start.points.take([0]), start.goal, stages, on=subset)
    points.points[0, : climber.cut] = subset.project(points.points[0, : climber.cut].reshape(2, -1)).ravel()
    return Candidate(points, start.goal)


def _balanced(climber: Climber, start: Candidate, subset: Surface) -> list[Candidate]:
    """A copy that rounds to as many transmitting elements as its energy is worth, and to some on each side.

    Plain rounding may leave one side dark, and a fair objective at 0. There is none if both round alike.
    """
    points, n = start.points.take([0]), climber.sizes.n_elements
    setting = points.points[0, : climber.cut].reshape(2, -1)
    if n == 1 or climber.reward.is_plain:
        return []
    count = min(max(round(float(np.sum(np.abs(setting[0]) ** 2))), 1), n - 1)
    transmits = np.argsort(np.argsort(np.abs(setting[1]) - np.abs(setting[0]))) < count
    rounded = subset.project(setting)
    setting[:] = np.exp(1j * np.angle(setting)) * np.where([transmits, ~transmits], 1.0, 0.5)
    return [] if np.allclose(abs(subset.project(setting)), abs(rounded)) else [Candidate(points, start.goal)]


def _jump(climber: Climber, subset: Surface, best: Candidate, restarts: int) -> Candidate:
    """Move the elements that are least sure of their choice to their other one, and climb again."""
    quick = [*climber.ladder(3e-4, 30.0), Stage(16.0, climber.budget, exact=True, stall=1e-4)]
    for _ in range(MAX_JUMP_ROUNDS):
        setting, slope = best.points.points[0, : climber.cut].reshape(2, -1), climber.free_gradient(best)
        held = (setting.conj() * slope).sum(axis=0)
        others = subset.project(slope - setting * held / np.square(np.abs(setting)).sum(axis=0).clip(1e-9))
        regrets = held.real - (others.conj() * slope).sum(axis=0).real
        unsure = np.argsort(regrets)[: JUMPERS * restarts + 2].tolist()
        for size in (1, 2):
            moves = [list(each) for each in itertools.combinations(unsure, size)] or [unsure]
            trials = best.points.take([0] * len(moves))
            for point, elements in zip(trials.points, moves, strict=True):
                point[: climber.cut].reshape(2, -1)[:, elements] = others[:, elements]
            climber.climb(trials, best.goal, quick, on=subset)
            top = Candidate(trials.take([int(trials.values.argmax())]), best.goal)
            top = _settled(climber, top, subset, climber.finishing())
            if _value(top) > _value(best) + 2e-4 * (1.0 if best.goal.positive else abs(_value(best))):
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


def _search_elements(climber: Climber, start: Candidate) -> Candidate:
    """Give each element in turn its best neighbouring setting, until a sweep changes nothing."""
    point, surface, land = start.points.points[0].copy(), climber.surface, climber.landscape(start.goal)
    setting, beams = point[: climber.cut].reshape(2, -1), climber.beams(point)
    # Which rows hear the surface in each period.
    hears = np.ones((1, 1)) if climber.n_periods == 1 else land.sides == np.arange(2)[:, None]
    for _ in range(MAX_SWEEPS):
        neighbours, changed = _neighbours(surface, setting), False
        links = climber.links(point[None]).take(np.zeros(len(neighbours), int))
        channels, steps = links.channels[0], surface.realise(neighbours) - surface.realise(setting)
        for n in range(climber.sizes.n_elements):
            moves = (steps[:, land.sides, n] * land.onward[:, n])[:, None] * hears
            trials = links._replace(
                channels=np.ascontiguousarray(channels + moves[..., None] * land.feed[:, n])
            )
            values, reached = _rate(climber, start, trials, beams)
            best = values.argmax()
            if values[best] > values[0] + 1e-4 * abs(values[0]):
                channels, setting[:, n], changed = trials.channels[best], neighbours[best, :, n], True
            beams[:] = reached[best] if reached[best].any() else beams
        if not changed:
            break
    return Candidate(start.points._replace(points=point[None]), start.goal)


def _rate(
    climber: Climber, start: Candidate, links: Links, beams: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values and beams of some trial channels: the environment's own for the sum rate, which is quick."""
    if climber.reward.is_plain:
        channels, slots = np.ascontiguousarray(links.channels[:, 0]), climber.slots(len(links.channels))
        beams = solve_batch(links.sizes, channels, links.weights, searches=False)[0]
        return measure(links.sizes, slots, channels, beams, WITHIN_LIMITS).sum_rate, beams
    climbed = climb(links, start.goal, beams[None])
    return climbed.values, climbed.beams


def local_search(problem: Problem, surface: Surface, coefficients: np.ndarray) -> np.ndarray:
    """Improve (2, N) coefficients one element at a time, on the environment's sum rate."""
    climber = Climber(problem, Reward(surface, get_objective()), surface, 1)
    goal = get_objective().goal(problem.sizes.n_su)
    start = Candidate(climber.point_at(coefficients, problem.best_beamformers(coefficients).T, goal), goal)
    return climber.setting(_search_elements(climber, start).points.points[0])
