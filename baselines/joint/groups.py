"""Which SUs to serve, and which of them leads. Local optima differ mainly in that, so the starts do too."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from star_env.common.rules import goal_rule
from star_env.model.beamforming.goal import Goal

from .climber import Candidate, Climber
from .stages import Points, Stage

MAX_EXHAUSTIVE_SUS = 4
"""Up to here every group of SUs is tried. Above, groups grow greedily."""
SCOUTING_STALL, RANKING_SHARPNESS = 6e-4, 16.0
FOLLOWERS, OPENING = 0.3, 10
"""The other SUs' starting amplitude against the leader's, and the evaluations in which all are kept on."""
STRONG_BITS = 8.0
"""Below this sum rate, one SU is nearly always best and local optima are few. Above, the search widens."""
MANY_STARTS, LARGE = 4, 128
"""It then takes this many starts for each of `restarts`; fewer above this N, where optima draw together."""
SKIPPED_RUNGS = 3
"""The whole ladder leads most starts to one optimum, so further starts skip this much of it."""
MAX_CONTENDERS, FINALISTS = 4, 2
# These are differences in the logarithm of the objective.
LEADING_IF_WEAK, LEADING_IF_STRONG = 0.05, 0.3
"""An SU leads a group only if it alone comes this close to the best SU: with weak signals, and strong."""
CONTENDING, CLOSE, AGREEING = 0.05, 0.01, 2e-3
"""This close to the best, a group gets further starts; a point is finished; two points count as one."""
CLOSE_IF_LARGE = 0.08
"""On a large surface a scout may end this far short, so each group's best point is finished within it."""

Group = tuple[int, ...]
"""The SUs served, the leader first."""


@goal_rule
def _sum_of_roots(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    for su in range(len(metrics) - pieces.shape[1] + 1):
        if metrics[su] > 0.0:
            pieces[0, 0] += math.sqrt(metrics[su])
            pieces[0, 1 + su] = 0.5 / math.sqrt(metrics[su])
    return 1


_KEEP_ALL = Goal(_sum_of_roots, np.zeros(0), 1)
"""On a random surface signals are weak, and the sum rate would drop all SUs but one at once."""


class _Scouted(NamedTuple):
    value: float
    group: Group
    """Whom it ended up serving."""
    rates: list[float]
    points: Points
    row: int


class GroupSearch:
    """Scouts groups of SUs for one goal, and climbs the best points to the end."""

    def __init__(
        self, climber: Climber, goal: Goal, rng: np.random.Generator, restarts: int, serves_all: bool
    ) -> None:
        self._climber, self._goal, self._rng = climber, goal, rng
        self._restarts, self._serves_all = restarts, serves_all
        stall = SCOUTING_STALL * (100 / climber.iterations) ** 2
        rungs = climber.ladder(stall)
        turning = 0 if len(rungs) == 1 else -1  # A turn would undo the nulls that tight limits need.
        self._ladder = [
            *rungs,
            Stage(RANKING_SHARPNESS, climber.budget, exact=True, stall=stall, turning=turning),
        ]
        self._short_ladder = self._ladder[-max(2, len(self._ladder) - SKIPPED_RUNGS) :]
        self._found: list[_Scouted] = []
        """The best first."""
        self._tried: dict[Group, float] = {}

    def run(self, everyone: Group) -> list[Candidate]:
        """Return the finished points, the best first."""
        if self._serves_all:
            self._best_of([_led_by(su, everyone) for su in everyone[: 2 * self._restarts]])
        else:
            self._find_groups(everyone)
        if self._is_wide():
            self._restart_contenders(everyone)
        if len(everyone) > 2 and len(self._found[0].group) > 1:
            self._shake(everyone)
        finalists: list[_Scouted] = []
        finished: list[Points] = []
        for each in self._found:  # A scout's value is rough, so the bar is the best that has been finished.
            is_new = all(each.group != other.group for other in finalists)
            reach = CLOSE_IF_LARGE if is_new and self._climber.sizes.n_elements > LARGE else CLOSE
            beaten = any(each.value < other.values[0] - reach for other in finished)
            if beaten or len(finished) >= FINALISTS * self._restarts:
                continue
            apart = AGREEING if len(each.group) > 1 else CLOSE
            if all(each.group != other.group or other.value - each.value > apart for other in finalists):
                finalists.append(each)
                finished.append(self._climber.finish(each.points.take([each.row]), self._goal))
        return [Candidate(each, self._goal) for each in sorted(finished, key=lambda each: -each.values[0])]

    def _is_wide(self) -> bool:
        return self._serves_all or self._restarts > 3 or sum(self._found[0].rates) > STRONG_BITS

    def _find_groups(self, everyone: Group) -> None:
        group = self._best_of([(su,) for su in everyone])
        ranked = sorted(everyone, key=lambda su: -self._tried[su,])
        reach = LEADING_IF_STRONG if self._is_wide() or len(everyone) > 2 else LEADING_IF_WEAK
        leaders = [su for su in ranked if self._tried[su,] >= self._tried[group] - reach]
        if len(everyone) <= MAX_EXHAUSTIVE_SUS:
            groups = (
                each
                for size in range(1, len(everyone))
                for each in itertools.combinations(everyone, size + 1)
            )
            self._best_of(
                [
                    group,
                    *(_led_by(su, each) for each in groups for su in [x for x in leaders if x in each][:2]),
                ]
            )
            return
        for leader in leaders[: self._restarts - 1 or 1]:
            group = (leader,)
            while group != (
                grown := self._best_of([group, *((*group, su) for su in everyone if su not in group)])
            ):
                group = grown
        self._best_of([_led_by(su, everyone) for su in ranked[: self._restarts]])

    def _best_of(self, groups: list[Group]) -> Group:
        if new := [group for group in dict.fromkeys(groups) if group not in self._tried]:
            self._tried |= dict(zip(new, self._scout(new, led=True).values.tolist(), strict=True))
        return max(groups, key=self._tried.__getitem__)

    def _restart_contenders(self, everyone: Group) -> None:
        near = dict.fromkeys(
            each.group for each in self._found if each.value > self._found[0].value - CONTENDING
        )
        groups = [*dict.fromkeys(tuple(sorted(each)) for each in near if len(each) > 1)][:MAX_CONTENDERS]
        strong = tuple(
            su for su in everyone if any(each.rates[su] > STRONG_BITS - 1.0 for each in self._found)
        )
        if self._serves_all or (not groups and len(strong) > 1):
            groups = [everyone if self._serves_all else strong]
        extra, share = max(self._restarts - 3, 0), min(LARGE / self._climber.sizes.n_elements, 1.0) ** 1.5
        count = max(round(MANY_STARTS * self._restarts * share), extra)
        starts = [group for group in groups for _ in range(math.ceil(count / math.sqrt(len(groups))))]
        alone = [each for each in near if len(each) == 1][:MAX_CONTENDERS] * extra
        for some, led in ((starts[::3], True), (starts[1::3] + starts[2::3] + alone, False)):
            if some:
                self._scout(some, led)

    def _shake(self, everyone: Group) -> None:
        """From the best point, aim one SU's beam anew, or drop it, for as long as that finds a better one."""
        for _ in range(self._restarts):
            value, group, _, points, row = self._found[0]
            dropped = () if self._serves_all or len(group) < 3 else group
            shaken = points.take([row] * (len(everyone) + len(dropped)))
            beams = self._climber.beams(shaken.points)
            size = np.linalg.norm(beams[0]) / math.sqrt(2 * len(group) * beams.shape[2])
            draws = self._rng.standard_normal((len(everyone), 2 * beams.shape[2])).view(complex)
            beams[np.arange(len(beams)), [*everyone, *dropped]] = np.pad(
                size * draws, ((0, len(dropped)), (0, 0))
            )
            if self._note(shaken, self._short_ladder, opened=True).values.max() < value + AGREEING:
                break

    def _scout(self, groups: list[Group], led: bool) -> Points:
        """Led starts go down the whole ladder. The others give all their SUs an equal, unaided chance."""
        amplitudes = np.zeros((len(groups), self._climber.sizes.n_su))
        for row, group in enumerate(groups):
            for su in group:
                amplitudes[row, su] = FOLLOWERS if led and su != group[0] else 1.0
        points = self._climber.starts(amplitudes, self._goal, self._rng)
        return self._note(
            points, self._ladder if led else self._short_ladder, led and max(map(len, groups)) > 1
        )

    def _note(self, points: Points, stages: list[Stage], opened: bool) -> Points:
        if opened and self._goal.n_pieces == 1:
            self._climber.climb(points, _KEEP_ALL, [stages[0]._replace(iterations=OPENING)])
        self._climber.climb(points, self._goal, stages)
        for row, (value, rates) in enumerate(zip(points.values.tolist(), points.rates.tolist(), strict=True)):
            served = [su for su, rate in enumerate(rates) if rate >= 0.01 * sum(rates)] or [0]
            self._found.append(
                _Scouted(value, _led_by(max(served, key=rates.__getitem__), served), rates, points, row)
            )
        self._found.sort(key=lambda each: -each.value)
        return points


def _led_by(leader: int, group: Sequence[int]) -> Group:
    return (leader, *(su for su in group if su != leader))
