"""Local optimisation in one slot, on one surface, under one table of decodings."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from star_env import Problem, Surface, get_surface
from star_env.common.structs import scratch, struct
from star_env.model.decodings import Decodings, Table
from star_env.model.effective import EffectiveSlots
from star_env.model.sizes import Dimensions, Sizes
from star_env.model.slots import Slots
from star_env.objectives.goal import Goal
from star_env.problems import Reward
from star_env.solvers.climbed import Climbed
from star_env.solvers.lbfgs import Lbfgs, new_lbfgs
from star_env.solvers.starts import aim, aims
from star_env.surfaces.surface import Rules

from ..solution import Solution, Status
from .amplifiers import elements_of
from .anchors import Anchors
from .ascent import MEMORY, Ascent
from .cascade import Cascade, Signals
from .following import FREE, differentiate_following, follow, set_anchor
from .limits import Limits
from .model import NO_STEPS, Model, Steps
from .rates import Rates
from .results import Result
from .smoothing import GoalState
from .stages import Iterates, Stage, run_stages

FIRST_DEPTH, DEPTH_STEP = 2.0, 6.0
"""The continuation's null depths. With much longer steps, an ascent gives up signal to reach each one."""
WARM_DEPTH = 30.0
"""The first depth for a point that was already optimised for something else."""
EXPONENT, MAX_REPEATS = 4.0, 40
STRONG_EXPONENT = 32.0
"""For the lowest of high rates. Their logarithms differ so little that the multipliers would oscillate."""
LAST_EXPONENT, LAST_KNEE = 128.0, 0.002
LONG_CONTINUATION, LARGE_SURFACE, CAREFUL_TOLERANCE = 5, 128, 5e-7
"""With more stages or elements than these, the last stage cannot make up for a hasty continuation."""
STRONG_SNR = 300.0
"""If two SUs, or the only one, could have this, the beams follow the surface. Below, it does not pay."""
BACK_OFF = 0.2
"""Where a point's back-off starts: at none it would have no slope."""


@functools.lru_cache(maxsize=256)
def _even_multipliers(table: Table, n_loads: int, n_pieces: int) -> np.ndarray:
    """1 for each load and piece. A stream's decodings share 1, or it would lose by their mere number."""
    counts = np.diff(table.decodings.edges)
    return np.concatenate([np.ones(n_loads), 1.0 / counts.repeat(counts), np.ones(n_pieces)])


def _second_snr(cascade: Cascade, sizes: Sizes) -> float:
    """About what the second strongest SU, or the only one, would have with the surface to itself."""
    end = sizes.n_su * sizes.su_antennas
    onward, direct = (x[:end].view(float).reshape(sizes.n_su, -1) for x in (cascade.onward, cascade.direct))
    return sorted((sizes.n_elements * np.vecdot(onward, onward) + np.vecdot(direct, direct)).tolist())[-2:][0]


class _Work(NamedTuple):
    """What all optimisers under one table share of a `Model` and an `Ascent`."""

    sizes: Dimensions
    decodings: Decodings
    signals: Signals
    rates: Rates
    lbfgs: Lbfgs
    trial: np.ndarray
    gradient: np.ndarray
    image: np.ndarray


def _new_work(table: Table, length: int) -> _Work:
    sizes, lbfgs = table.sizes, new_lbfgs(2 * length, MEMORY, np.float32)
    trial, gradient = np.zeros((2, length), complex)
    signals, image = Signals.empty(sizes, table.n_streams), np.zeros((2, sizes.n_elements), complex)
    return _Work(sizes.dimensions, table.decodings, signals, Rates.of(table), lbfgs, trial, gradient, image)


class Candidate(NamedTuple):
    """One point, and the goal that it was optimised for."""

    iterates: Iterates
    goal: Goal

    @property
    def point(self) -> np.ndarray:
        """A view of it."""
        return self.iterates.points[0]

    @property
    def value(self) -> float:
        """Of the smooth objective."""
        return float(self.iterates.values[0])


class LocalOptimiser:
    """It makes points, moves them, and reads results off them.

    Args:
        table: for the sizes of its `elements`.
        surface: the passive one that points live on: `reward`'s own, or a stand-in for it. One that serves
            its sides in turn is, within its periods, one of two free phases, and its split is in the timing.
        gain: the factor from a stand-in's coefficients to the true ones.
        may_follow: whether the beams follow the surface if signals are strong.
    """

    def __init__(
        self,
        problem: Problem,
        reward: Reward,
        table: Table,
        surface: Surface,
        iterations: int,
        gain: float = 1.0,
        may_follow: bool = True,
    ) -> None:
        self.problem, self.reward, self.table, self.iterations = problem, reward, table, iterations
        self.sizes = sizes = table.sizes
        self.elements = elements = elements_of(problem, reward)
        self.stand_in, self.surface, self.gain, is_open = (
            (surface, gain),
            surface,
            gain,
            np.ones((1, 2), bool),
        )
        if surface.in_periods:
            self.surface = get_surface("equal_split", surface.phase_bits or None, surface.amplitude_floor)
            self.gain, is_open = math.sqrt(2.0), np.eye(2, dtype=bool)
        self.su_weights = problem.su_weight if reward.objective.uses_weights else np.ones(sizes.n_su)
        self.max_evaluations = math.ceil(iterations / 2)
        """Of one run of L-BFGS."""
        self.cascade = elements.cascade(self.gain, is_open, table.n_streams)
        first_pu, n_pu = sizes.n_su * sizes.su_antennas, problem.sizes.n_pu
        by_antenna = self.cascade.onward.reshape(-1, problem.sizes.n_rows, sizes.n_elements)
        pu_rows = by_antenna[:, first_pu : first_pu + n_pu * problem.sizes.pu_antennas]
        self._random_load = float(np.vdot(pu_rows, pu_rows).real) / max(n_pu, 1)
        self._is_quick = reward.is_plain and not sizes.n_eve
        self._first_beam = 2 * sizes.n_elements
        self._first_timing = self._first_beam + table.n_streams * sizes.sbs_antennas
        self._length = self._first_timing + (0 if self._is_quick else 2 + len(table.shared) * sizes.n_su)
        self._length += len(elements.attenuations())
        self._relaxed_rules = struct(self.surface.relaxed().rules(sizes.n_elements))
        self._limits = Limits.of(elements.limits_w, table.periods, len(is_open))
        self._work = work = scratch(_new_work, table, self._length)
        self._parts: tuple = (
            work.sizes,
            struct(self.cascade),
            work.decodings,
            work.signals,
            struct(self._limits),
            work.rates,
        )
        self.gradient = work.lbfgs.gradient.view(complex)
        """Along the surface, at the last point that was run."""
        self._ascents: dict[tuple, tuple] = {}
        """By the identities of a goal and two sets of rules: those, and their `Ascent`."""
        self._slots: dict[int, Slots] = {}
        self.follows = may_follow and _second_snr(self.cascade, sizes) > STRONG_SNR
        """Whether the beams follow the surface."""
        self._anchors = Anchors(problem, table, self.cascade, elements) if self.follows else None

    def random_points(self, amplitudes: np.ndarray, goal: Goal, rng: np.random.Generator) -> Iterates:
        """Points whose beams have about the amplitudes in the rows of a [B, S] array."""
        points = rng.standard_normal((len(amplitudes), 2 * self._length)).view(complex)
        self.beams(points)[:] *= amplitudes[..., None]
        if not self._is_quick:
            points[:, self._first_timing :] = self._end(math.pi / 4)
        return self._fresh(points, goal)

    def aim(self, points: np.ndarray, amplitudes: np.ndarray, rng: np.random.Generator) -> None:
        """Give [B, length] points zero-forcing beams of [B, S] amplitudes, under the loosest IT limits.

        With strong signals, random beams drown each other, and an ascent drops SUs that it should serve.
        Each SU listens through a random combiner, and the power is shared among the beams that are on.
        """
        self.coefficients(points)[:] = self.surface.relaxed().project(self.coefficients(points))
        effective, beams = self.effective(points), np.zeros_like(self.beams(points))
        channels, (sus, pus, *_) = effective.channels, self.sizes.receivers
        combiners = rng.standard_normal((len(points), 1, sus.number, 1, 2 * sus.antennas)).view(complex)
        combiners /= np.linalg.norm(combiners, axis=-1, keepdims=True)
        by_su = channels[:, :, sus.rows].reshape(*channels.shape[:2], sus.number, sus.antennas, -1)
        channels[:, :, sus.rows] = (combiners.conj().swapaxes(3, 4) @ combiners @ by_su).reshape(
            *channels.shape[:2], -1, beams.shape[2]
        )
        channels[:, :, pus.rows.start : pus.rows.start + self.sizes.n_limited * pus.antennas] /= math.sqrt(
            max(self._random_load / FIRST_DEPTH, 1.0)
        )
        channels /= np.sqrt((amplitudes > 0.0).sum(axis=1))[:, None, None, None]
        aimed = aims(amplitudes, 1.0, ~self.table.decodings.owners.any(axis=0))
        aim(self.table, channels, effective.periods, aimed, beams)
        self.beams(points)[:] = beams * (amplitudes / (np.linalg.norm(beams, axis=2) + 1e-300))[..., None]

    def point_of(self, result: Result, goal: Goal) -> Iterates:
        """The point of a result's setting, beams and shares."""
        setting, beams = self.elements.factorised(result.setting)[0], result.solution.beamformers.T.ravel()
        angle = math.atan2(abs(setting[1, 0]), abs(setting[0, 0]))
        claims = np.sqrt(np.maximum(result.solution.info.get("common_rates", 1.0), 1e-12))
        parts = setting.ravel() / self.gain, beams / (np.abs(beams).max() or 1.0)
        return self._fresh(np.concatenate([*parts, self._end(angle, claims, result)])[None], goal)

    def coefficients(self, points: np.ndarray) -> np.ndarray:
        """A [..., 2, N] view of points' coefficients."""
        return points[..., : self._first_beam].reshape(*points.shape[:-1], 2, -1)

    def beams(self, points: np.ndarray) -> np.ndarray:
        """A [..., S, M] view of points' beams."""
        beams = points[..., self._first_beam : self._first_timing]
        return beams.reshape(*points.shape[:-1], self.table.n_streams, -1)

    def setting(self, point: np.ndarray) -> np.ndarray:
        """The (2, N) setting of `reward`'s surface that a point stands for."""
        return self.reward.surface.passive.project(self._unprojected(point)) * self.elements.shares(point)

    def continuation(
        self, tolerance: float, first_depth: float = FIRST_DEPTH, max_evaluations: int = 0
    ) -> list[Stage]:
        """The stages from loose IT limits to the true ones."""
        count = math.ceil(math.log(max(self._random_load / first_depth, 1.0), DEPTH_STEP))
        depths = [*(first_depth * DEPTH_STEP**step for step in range(count)), math.inf]
        evaluations = max_evaluations or self.max_evaluations
        return [Stage(2.0, evaluations, depth, tolerance=tolerance) for depth in depths]

    def last_stages(self, goal: Goal, repeats: int = MAX_REPEATS) -> list[Stage]:
        """They settle the point and its multipliers, and then bring it on to the true limits."""
        evaluations = self.max_evaluations
        stage = Stage(
            STRONG_EXPONENT if self.follows and goal.positive and goal.n_pieces > 1 else EXPONENT,
            3 * evaluations,
            is_weighted=True,
            tolerance=self.elements.tolerance,
            knee=LAST_KNEE,
            least_amplitude=0.0,
        )
        return [
            stage._replace(repeats=repeats, align_before=1),
            stage._replace(exponent=LAST_EXPONENT, max_evaluations=math.ceil(evaluations / 2)),
        ]

    def finish(self, iterates: Iterates, goal: Goal) -> Candidate:
        """Take one roughly optimised point to the end. `iterates` is overwritten."""
        stages = self.last_stages(goal)
        careful = self.continuation(CAREFUL_TOLERANCE, max_evaluations=3 * self.max_evaluations)
        if len(careful) <= LONG_CONTINUATION and self.sizes.n_elements <= LARGE_SURFACE:
            return Candidate(self.run(iterates, goal, stages), goal)
        # Under loose limits an active surface's amplitudes may lead the point to another optimum.
        ends = [self.run(iterates.take([0]), goal, stages)] if not self.elements.is_passive else []
        ends.append(self.run(iterates, goal, [x._replace(beam_energy=1.0) for x in (*careful, *stages)]))
        return Candidate(max(ends, key=lambda each: each.values[0]), goal)

    def run(
        self,
        iterates: Iterates,
        goal: Goal,
        stages: Sequence[Stage],
        on: Surface | None = None,
        target: Surface | None = None,
    ) -> Iterates:
        """Take points through stages in place, `on` a set that is by default the relaxed surface."""
        rules = target_rules = on.rules(self.sizes.n_elements) if on else self._relaxed_rules
        if target:
            target_rules = target.rules(self.sizes.n_elements)
            target_rules = target_rules._replace(project=target_rules.project or target_rules.realise)
        self._run(iterates, goal, stages, rules, target_rules)
        return iterates

    def free_gradient(self, candidate: Candidate) -> np.ndarray:
        """The (2, N) gradient at a point, with no regard to the surface's feasible set."""
        rules, stage = (
            self.surface.relaxed().rules(self.sizes.n_elements)._replace(along=0),
            Stage(EXPONENT, 0, is_weighted=True),
        )
        self.gradient[:] = 0.0
        self._run(candidate.iterates.take([0]), candidate.goal, [stage], rules, rules)
        return self.coefficients(self.gradient).copy()

    def ascend(self, goal: Goal, start: Candidate) -> tuple[Candidate, np.ndarray]:
        """Maximise another goal from a point, and return the point reached with its metrics."""
        point, back_off = start.point.copy(), BACK_OFF * (1 + 1j) * math.sqrt(self._first_beam)
        if abs(point[self._first_timing]) < abs(back_off):
            point[self._first_timing] = back_off
        stages = [*self.continuation(1e-4, WARM_DEPTH), *self.last_stages(goal, 12)]
        return self.with_metrics(Candidate(self.run(self._fresh(point[None], goal), goal, stages), goal))

    def with_metrics(self, candidate: Candidate) -> tuple[Candidate, np.ndarray]:
        """A point on the relaxed surface, and its metrics once its beams are polished to the exact limits."""
        point = candidate.point
        return candidate, self.climb_at(point[None], candidate.goal, self.beams(point)[None]).metrics[0]

    def climb_at(self, points: np.ndarray, goal: Goal, beams: np.ndarray) -> Climbed:
        """Climb from some beams at [B, length] points, whether or not they are on `reward`'s surface."""
        return self.elements.climb(self.effective(points), goal, beams)

    def effective(self, points: np.ndarray) -> EffectiveSlots:
        """The slot at each of [B, length] points, whether or not they are on `reward`'s surface."""
        return self._effective_at(np.array([self._unprojected(x) * self.elements.shares(x) for x in points]))

    def slots(self, count: int) -> Slots:
        """The slot, so many times, with the weights that the objective uses."""
        if count not in self._slots:
            slots = self.problem.slots._replace(weights=self.su_weights[None])
            self._slots[count] = slots.take(np.zeros(count, int))
        return self._slots[count]

    def result(self, candidate: Candidate) -> tuple[Result, float]:
        """A point's setting with the better of the environment's beams and its own; and what its own earn."""
        problem, setting = self.problem, self.setting(candidate.point)
        status = Status.CONVERGED if candidate.iterates.settled[0] else Status.MAX_ITERATIONS
        # Far over the power budget, they are scaled into it.
        beams = self.beams(candidate.point)[None].copy()
        if not self._is_quick:
            beams = self.elements.climb(self._effective_at(setting[None]), candidate.goal, beams).beams
        scores = [self.reward.score(problem.sizes, problem.slots, setting[None], x) for x in (None, beams)]
        return Result(Solution.best_scored(problem, self.reward, scores, status), setting), float(
            scores[1][0][0]
        )

    def _run(
        self, iterates: Iterates, goal: Goal, stages: Sequence[Stage], rules: Rules, target: Rules
    ) -> None:
        even = _even_multipliers(self.table, self._limits.loads.size, goal.n_pieces)
        if (key := (id(goal), id(rules), id(target))) not in self._ascents:
            self._ascents[key] = goal, rules, target, self._ascent(goal, len(even), rules, target)
        run_stages(self._ascents[key][-1], even, stages, iterates)

    def _ascent(self, goal: Goal, n_terms: int, rules: Rules, target: Rules) -> Ascent:
        state, anchors = GoalState.of(goal, self.su_weights, self.sizes.n_limited), self._anchors
        own = state, self.elements.amplifiers, anchors.following if anchors else FREE, *np.zeros((2, n_terms))
        model, following = struct(Model(*self._parts, *own)), NO_STEPS
        if anchors:
            anchors.model, following = model, Steps.of(model, follow, differentiate_following, set_anchor)
        work, elements = self._work, Steps.of(model, *self.elements.rules)
        return struct(
            Ascent(
                model, elements, following, rules, target, work.lbfgs, work.trial, work.gradient, work.image
            )
        )

    def _fresh(self, points: np.ndarray, goal: Goal) -> Iterates:
        count = len(points)
        multipliers = _even_multipliers(self.table, self._limits.loads.size, goal.n_pieces)[None].repeat(
            count, 0
        )
        rates = np.zeros((count, self.table.n_streams))
        return Iterates(points, multipliers, np.zeros(count), np.zeros(count, bool), rates)

    def _effective_at(self, settings: np.ndarray) -> EffectiveSlots:
        return self.reward.links(self.problem.sizes, self.slots(len(settings)), settings).under(self.table)

    def _unprojected(self, point: np.ndarray) -> np.ndarray:
        setting = self.coefficients(point) * self.gain
        if self.reward.surface.in_periods:
            angle = point[self._first_timing + 1].real / math.sqrt(self._first_beam)
            setting *= np.abs([[math.cos(angle)], [math.sin(angle)]])
        return setting

    def _end(
        self, angle: float, claims: np.ndarray | float = 1.0, result: Result | None = None
    ) -> np.ndarray:
        """What follows a point's beams. Each SU makes its claim on every shared stream that it owns."""
        if self._is_quick:
            return np.zeros(0, complex)
        timing = np.array([BACK_OFF * (1 + 1j), angle]) * math.sqrt(self._first_beam)
        claims = (self.table.decodings.owners.T[self.table.shared] * claims).ravel()
        return np.concatenate([timing, claims, self.elements.attenuations(result)])
