"""One slot and one surface, ready to climb on: making points, moving them, and reading solutions off them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from star_env import Problem, Surface, get_surface
from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import Goal, Links
from star_env.model.slots import Slots
from star_env.objectives import Reward

from ..solution import Solution, Status
from .landscape import Landscape
from .stages import Points, Stage, climb_stages

FIRST_DEPTH, DEEPENING = 2.0, 6.0
"""The ladder of IT limits. With much longer steps, a climb gives up signal to reach each one."""
SHARPNESS, STALL, MAX_REPEATS = 4.0, 1e-5, 40
LONG_LADDER, LARGE_SURFACE, CAREFUL_STALL = 5, 128, 5e-7
"""With more rungs or elements than these, the last stage is too stiff to make up for a hasty ladder."""
BACK_OFF = 0.2
"""Where a climb's back-off starts: at none it would have no slope."""


class Candidate(NamedTuple):
    """One point, and the goal that it was climbed for."""

    points: Points
    goal: Goal


class Climber:
    """`surface` is the one that points live on: `reward`'s own, or a stand-in for it.

    A surface that serves its sides in turn is, within its periods, one of two free phases. Its split is then
    one more variable of the point.
    """

    def __init__(
        self, problem: Problem, reward: Reward, surface: Surface, iterations: int, gain: float = 1.0
    ) -> None:
        self.problem, self.sizes, self.reward, self.iterations = problem, problem.sizes, reward, iterations
        self.n_periods, self.cut = 2 if surface.in_periods else 1, 2 * self.sizes.n_elements
        self.surface, self.gain = surface, gain
        if surface.in_periods:
            self.surface = get_surface("equal_split", surface.phase_bits or None, surface.amplitude_floor)
            self.gain = math.sqrt(2.0)
        self._end = self.cut + self.sizes.n_su * self.sizes.sbs_antennas
        self._has_extras = not reward.is_plain
        self.weights = problem.su_weight if reward.objective.uses_weights else np.ones(self.sizes.n_su)
        self._slots: dict[int, Slots] = {}
        self.budget = math.ceil(iterations / 2)
        """The evaluations of one run of L-BFGS."""
        self._land = Landscape.of(problem, None, self.n_periods, self.gain)
        self._land.weights[:] = self.weights
        pu_rows = self._land.onward[self.sizes.n_su * self.sizes.su_antennas :]
        self._natural_load = float(np.vdot(pu_rows, pu_rows).real) / max(self.sizes.n_pu, 1)
        self._smooth_rules = self.surface.relaxed().rules(self.sizes.n_elements)

    def starts(self, served: np.ndarray, goal: Goal, rng: np.random.Generator) -> Points:
        """Random points, each with beams of the amplitudes in one row of the [S, L] array `served`."""
        count = len(served)
        length = self._end + (2 if self._has_extras else 0)
        points = rng.standard_normal((count, 2 * length)).view(complex)
        points[:, self.cut : self._end] *= served.repeat(self.sizes.sbs_antennas, axis=1)
        points[:, self._end :] = self._extras(math.pi / 4)
        return self.fresh(points, goal)

    def fresh(self, points: np.ndarray, goal: Goal) -> Points:
        """Flat points that have not been climbed yet."""
        multipliers = np.ones((len(points), self.n_periods * (self.sizes.n_pu + 1) + goal.n_pieces))
        return Points(
            points,
            multipliers,
            np.zeros(len(points)),
            np.zeros(len(points), bool),
            np.zeros((len(points), self.sizes.n_su)),
        )

    def point_at(self, setting: np.ndarray, beams: np.ndarray, goal: Goal) -> Points:
        """The point of a setting of `reward`'s surface, with (L, M) beams."""
        angle = math.atan2(abs(setting[1, 0]), abs(setting[0, 0]))
        beams = beams.ravel() / (np.abs(beams).max() or 1.0)
        return self.fresh(
            np.concatenate([setting.ravel() / self.gain, beams, self._extras(angle)])[None], goal
        )

    def beams(self, points: np.ndarray) -> np.ndarray:
        """A view of flat points' beams, [..., L, M]."""
        return points[..., self.cut : self._end].reshape(*points.shape[:-1], self.sizes.n_su, -1)

    def setting(self, point: np.ndarray) -> np.ndarray:
        """The (2, N) setting of `reward`'s surface that a flat point stands for."""
        return self.reward.surface.project(self._unprojected(point))

    def ladder(self, stall: float, first_depth: float = FIRST_DEPTH, budget: int = 0) -> list[Stage]:
        """The stages from loose IT limits to the true ones."""
        count = math.ceil(math.log(max(self._natural_load / first_depth, 1.0), DEEPENING))
        depths = [*(first_depth * DEEPENING**step for step in range(count)), math.inf]
        return [Stage(2.0, budget or self.budget, depth, stall=stall) for depth in depths]

    def finishing(self, repeats: int = MAX_REPEATS) -> list[Stage]:
        """The last stages, which settle the point and its multipliers, and bring it on to the true limits."""
        settling = Stage(SHARPNESS, 3 * self.budget, exact=True, stall=STALL, repeats=repeats, turning=1)
        return [settling, Stage(128.0, math.ceil(self.budget / 2), exact=True, stall=STALL)]

    def finish(self, points: Points, goal: Goal) -> Points:
        """Climb scouted points to the end."""
        ladder = self.ladder(CAREFUL_STALL, budget=3 * self.budget)
        is_stiff = len(ladder) > LONG_LADDER or self.sizes.n_elements > LARGE_SURFACE
        stages = [each._replace(beam_energy=1.0) for each in (*ladder, *self.finishing())]
        return self.climb(points, goal, stages if is_stiff else self.finishing())

    def climb(
        self,
        points: Points,
        goal: Goal,
        stages: Sequence[Stage],
        on: Surface | None = None,
        target: Surface | None = None,
    ) -> Points:
        """Climb in place, `on` a set that is by default the relaxed surface. Return the points."""
        rules = pulled = on.rules(self.sizes.n_elements) if on else self._smooth_rules
        if target:
            pulled = target.rules(self.sizes.n_elements)
            pulled = pulled._replace(project=pulled.project or pulled.realise)
        climb_stages(self.sizes, self.landscape(goal), rules, pulled, stages, points)
        return points

    def free_gradient(self, candidate: Candidate) -> np.ndarray:
        """The (2, N) gradient at a point, with no regard to the surface's feasible set."""
        rules = self._smooth_rules._replace(along=0)
        stages, points = [Stage(SHARPNESS, 0, exact=True)], candidate.points.take([0])
        gradient = climb_stages(self.sizes, self.landscape(candidate.goal), rules, rules, stages, points)
        return gradient[: self.cut].reshape(2, -1)

    def ascend(self, goal: Goal, start: Candidate) -> tuple[Candidate, np.ndarray]:
        """Climb another goal from a point, and return the point reached with its metrics."""
        points = self.fresh(start.points.points.copy(), goal)
        back_off = self._extras(0.0)[0]
        if abs(points.points[0, -2]) < abs(back_off):
            points.points[0, -2] = back_off
        self.climb(points, goal, [*self.ladder(1e-4, 30.0), *self.finishing(12)])
        return self.rated(Candidate(points, goal))

    def rated(self, candidate: Candidate) -> tuple[Candidate, np.ndarray]:
        """A point on the relaxed surface, and its metrics once its beams are polished to the exact limits."""
        point = candidate.points.points[0]
        climbed = climb(self.links(point[None]), candidate.goal, self.beams(point)[None])
        return candidate, climbed.metrics[0]

    def links(self, points: np.ndarray) -> Links:
        """The effective channels of flat points, whether or not they are on `reward`'s surface."""
        settings = np.stack([self._unprojected(each) for each in points])
        return self.reward.links(self.sizes, self.slots(len(points)), settings)

    def slots(self, count: int) -> Slots:
        """The slot, so many times, with the weights that the objective uses."""
        if count not in self._slots:
            self._slots[count] = self.problem.slots._replace(weights=self.weights[None]).take(
                np.zeros(count, int)
            )
        return self._slots[count]

    def landscape(self, goal: Goal) -> Landscape:
        """The slot, with this goal."""
        self._land = self._land.for_goal(goal)
        return self._land

    def solution(self, candidate: Candidate) -> tuple[Solution, float]:
        """A point's setting with the better of the environment's beams and its own; and what its own earn."""
        point = candidate.points.points[0]
        setting = self.setting(point)
        status = Status.CONVERGED if candidate.points.settled[0] else Status.MAX_ITERATIONS
        beams = self.beams(point)[None].copy()  # Far over the power budget, they will be scaled into it.
        if not self.reward.is_plain:
            beams = climb(
                self.reward.links(self.sizes, self.slots(1), setting[None]), candidate.goal, beams
            ).beams
        scores = [
            self.reward.score(self.sizes, self.problem.slots, setting[None], each) for each in (None, beams)
        ]
        return Solution.best_scored(self.problem, self.reward, scores, status), float(scores[1][0][0])

    def _unprojected(self, point: np.ndarray) -> np.ndarray:
        setting = point[: self.cut].reshape(2, -1) * self.gain
        if self.n_periods > 1:
            angle = point[-1].real / math.sqrt(self.cut)
            setting *= np.abs([[math.cos(angle)], [math.sin(angle)]])
        return setting

    def _extras(self, angle: float) -> np.ndarray:
        return np.array([BACK_OFF * (1 + 1j), angle] if self._has_extras else [], complex) * math.sqrt(
            self.cut
        )
