"""Local optimisation in one slot, on one surface, under one table of decodings."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from star_env import Problem, Surface, get_surface
from star_env.model.amplifier import Equivalent
from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import Climbed, Goal, Links
from star_env.model.decodings import Table
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.objectives import Reward
from star_env.surfaces.surface import Rules

from ..solution import Solution, Status
from . import equivalent
from .aiming import aimed_beams
from .amplifiers import PASSIVE, Amplifiers, attenuations_of, shares_of
from .anchors import Anchors
from .cascade import Cascade, Signals
from .following import FREE
from .lbfgs import Lbfgs, Manifold
from .limits import Limits
from .objective import Model
from .rates import Rates
from .results import Result
from .smoothing import GoalState
from .stages import Iterates, Stage, plain_fields, run_stages

FIRST_DEPTH, DEPTH_STEP = 2.0, 6.0
"""The continuation's null depths. With much longer steps, an ascent gives up signal to reach each one."""
WARM_DEPTH = 30.0
"""The first depth for a point that was already optimised for something else."""
EXPONENT, TOLERANCE, MAX_REPEATS = 4.0, 1e-5, 40
STRONG_EXPONENT = 32.0
"""For the lowest of high rates. Their logarithms differ so little that the multipliers would oscillate."""
ACTIVE_TOLERANCE = 1e-6
"""Amplitudes and beam power trade against each other along a flat ridge, on which the gains are slow."""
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
        table: for `equivalent.sizes_of` the problem.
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
        self.objective, self.amplifier = equivalent.objective_of(problem, reward), reward.surface.amplifier
        self.stand_in = surface, gain
        self.n_periods, self.surface, self.gain = 1, surface, gain
        if surface.in_periods:
            self.surface = get_surface("equal_split", surface.phase_bits or None, surface.amplitude_floor)
            self.n_periods, self.gain = 2, math.sqrt(2.0)
        self.su_weights = problem.su_weight if reward.objective.uses_weights else np.ones(sizes.n_su)
        self.max_evaluations = math.ceil(iterations / 2)
        """Of one run of L-BFGS."""
        if self.amplifier is None:
            self.cascade, self._amplifiers = Cascade.of(sizes, problem.slots, self.gain), PASSIVE
            self._first_share = 1.0
        else:
            self.cascade, self._amplifiers, self._first_share = Amplifiers.of(
                problem, self.amplifier, self.gain, table.periods, self.n_periods
            )
        first_pu, n_pu = sizes.n_su * sizes.su_antennas, problem.sizes.n_pu
        by_antenna = self.cascade.onward.reshape(-1, problem.sizes.n_rows, sizes.n_elements)
        pu_rows = by_antenna[:, first_pu : first_pu + n_pu * problem.sizes.pu_antennas]
        self._random_load = float(np.vdot(pu_rows, pu_rows).real) / max(n_pu, 1)
        self._is_quick = reward.is_plain and not sizes.n_eve
        self._first_beam = 2 * sizes.n_elements
        self._first_timing = self._first_beam + table.n_streams * sizes.sbs_antennas
        self._length = self._first_timing + (0 if self._is_quick else 2 + len(table.shared) * sizes.n_su)
        self._length += self._amplifiers.length
        self._relaxed_rules = self.surface.relaxed().rules(sizes.n_elements)
        self._signals, self._rates = Signals.empty(sizes, table.n_streams), Rates.of(table)
        self._limits = Limits.of(problem.slots, self.amplifier, table.periods, self.n_periods)
        self._lbfgs, self._image = Lbfgs.empty(self._length), np.zeros((2, sizes.n_elements), complex)
        self.gradient = self._lbfgs.gradient.view(complex)
        """Along the surface, at the last point that was run."""
        self._goal: Goal | None = None
        self._model_fields: tuple = ()
        self._slots: dict[int, Slots] = {}
        self.follows = may_follow and _second_snr(self.cascade, sizes) > STRONG_SNR
        """Whether the beams follow the surface."""
        if self.follows:
            gain = self.gain * self._first_share * (self.amplifier.gain if self.amplifier else 1.0)
            self._anchors = Anchors(
                problem, table, self.cascade, self.n_periods, self.amplifier, gain, self._first_share
            )

    def random_points(self, amplitudes: np.ndarray, goal: Goal, rng: np.random.Generator) -> Iterates:
        """Points whose beams have about the amplitudes in the rows of a [B, S] array."""
        points = rng.standard_normal((len(amplitudes), 2 * self._length)).view(complex)
        self.beams(points)[:] *= amplitudes[..., None]
        if not self._is_quick:
            points[:, self._first_timing :] = self._end(math.pi / 4)
        return self._fresh(points, goal)

    def aim(self, points: np.ndarray, amplitudes: np.ndarray, rng: np.random.Generator) -> None:
        """Give [B, length] points zero-forcing beams of [B, S] amplitudes, under the loosest IT limits."""
        self.coefficients(points)[:] = self.surface.relaxed().project(self.coefficients(points))
        channels = self._links_at(self._settings(points))[0].channels
        pu_weight = 1.0 / max(self._random_load / FIRST_DEPTH, 1.0)
        self.beams(points)[:] = aimed_beams(self.table, channels, amplitudes, pu_weight, rng)

    def point_of(self, result: Result, goal: Goal) -> Iterates:
        """The point of a result's setting, beams and shares."""
        setting, beams = result.setting, result.solution.beamformers.T.ravel()
        shares = None
        if self.amplifier is not None:
            setting, shares = equivalent.factorised(self.reward.surface, setting)
            shares = shares * equivalent.turn_down(self.reward.surface, result)
        angle = math.atan2(abs(setting[1, 0]), abs(setting[0, 0]))
        claims = np.sqrt(np.maximum(result.solution.info.get("common_rates", 1.0), 1e-12))
        parts = setting.ravel() / self.gain, beams / (np.abs(beams).max() or 1.0)
        return self._fresh(np.concatenate([*parts, self._end(angle, claims, shares)])[None], goal)

    def coefficients(self, points: np.ndarray) -> np.ndarray:
        """A [..., 2, N] view of points' coefficients."""
        return points[..., : self._first_beam].reshape(*points.shape[:-1], 2, -1)

    def beams(self, points: np.ndarray) -> np.ndarray:
        """A [..., S, M] view of points' beams."""
        beams = points[..., self._first_beam : self._first_timing]
        return beams.reshape(*points.shape[:-1], self.table.n_streams, -1)

    def setting(self, point: np.ndarray) -> np.ndarray:
        """The (2, N) setting of `reward`'s surface that a point stands for."""
        return self._amplified(point, self.reward.surface.passive.project(self._unprojected(point)))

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
        tolerance = TOLERANCE if self.amplifier is None else ACTIVE_TOLERANCE
        stage = Stage(
            STRONG_EXPONENT if self.follows and goal.positive and goal.n_pieces > 1 else EXPONENT,
            3 * evaluations,
            is_weighted=True,
            tolerance=tolerance,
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
        ends = [self.run(iterates.take([0]), goal, stages)] if self.amplifier else []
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
        rules, stage = self._relaxed_rules._replace(along=0), Stage(EXPONENT, 0, is_weighted=True)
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
        return self._climb(self._settings(points), goal, beams)

    def links(self, point: np.ndarray) -> Links:
        """A point's effective channels, whether or not it is on `reward`'s surface, which must be passive."""
        return self._links_at(self._settings(point[None]))[0]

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
            beams = self._climb(setting[None], candidate.goal, beams).beams
        scores = [self.reward.score(problem.sizes, problem.slots, setting[None], x) for x in (None, beams)]
        return Result(Solution.best_scored(problem, self.reward, scores, status), setting), float(
            scores[1][0][0]
        )

    def _run(
        self, iterates: Iterates, goal: Goal, stages: Sequence[Stage], rules: Rules, target: Rules
    ) -> None:
        even = _even_multipliers(self.table, self._limits.loads.size, goal.n_pieces)
        if goal is not self._goal:
            parts = self.cascade, self.table.decodings, self._signals, self._limits, self._rates
            state = GoalState.of(goal, self.su_weights, self.sizes.n_pu)
            terms = np.empty(len(even)), np.zeros(len(even))
            following = self._anchors.following if self.follows else FREE
            model = Model(self.sizes.core, *parts, state, self._amplifiers, following, *terms)
            if self.follows:
                self._anchors.model = model
            self._goal, self._model_fields = goal, plain_fields(model)
        run_stages(
            self._model_fields, Manifold(rules, target, self._image), self._lbfgs, even, stages, iterates
        )

    def _fresh(self, points: np.ndarray, goal: Goal) -> Iterates:
        count = len(points)
        multipliers = _even_multipliers(self.table, self._limits.loads.size, goal.n_pieces)[None].repeat(
            count, 0
        )
        rates = np.zeros((count, self.table.n_streams))
        return Iterates(points, multipliers, np.zeros(count), np.zeros(count, bool), rates)

    def _climb(self, settings: np.ndarray, goal: Goal, beams: np.ndarray) -> Climbed:
        links, passive = self._links_at(settings)
        if passive is None:
            return climb(links, goal, beams)
        return equivalent.climb_with_noise(self.reward, links, passive, goal, beams)

    def _settings(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._amplified(x, self._unprojected(x)) for x in points])

    def _links_at(self, settings: np.ndarray) -> tuple[Links, Equivalent | None]:
        slots = self.slots(len(settings))
        if self.amplifier is None:
            return self._with_table(self.reward.links(self.sizes, slots, settings)), None
        links, passive = self.reward.equivalent_links(self.problem.sizes, slots, settings)
        return self._with_table(links), passive

    def _with_table(self, links: Links) -> Links:
        if self.table.is_plain:
            return links
        return links._replace(table=self.table, periods=self.table.periods[None].repeat(len(links.shares), 0))

    def _amplified(self, point: np.ndarray, setting: np.ndarray) -> np.ndarray:
        """A passive setting, times the point's shares of the gain if it has any."""
        if self.amplifier is None:
            return setting
        return setting * shares_of(point[-self._amplifiers.length :], self.sizes.n_elements)

    def _unprojected(self, point: np.ndarray) -> np.ndarray:
        setting = self.coefficients(point) * self.gain
        if self.n_periods > 1:
            angle = point[self._first_timing + 1].real / math.sqrt(self._first_beam)
            setting *= np.abs([[math.cos(angle)], [math.sin(angle)]])
        return setting

    def _end(
        self, angle: float, claims: np.ndarray | float = 1.0, shares: np.ndarray | None = None
    ) -> np.ndarray:
        """What follows a point's beams. Each SU makes its claim on every shared stream that it owns."""
        if self._is_quick:
            return np.zeros(0, complex)
        timing = np.array([BACK_OFF * (1 + 1j), angle]) * math.sqrt(self._first_beam)
        parts = [timing, (self.table.decodings.owners.T[self.table.shared] * claims).ravel()]
        if self.amplifier is not None:
            shares = np.full(self.sizes.n_elements, self._first_share) if shares is None else shares
            parts.append(attenuations_of(shares))
        return np.concatenate(parts)
