"""Which streams to send, and which of them leads. Local optima differ mainly in that, so the starts do too.

Each start is *screened*: optimised roughly, which is enough to rank it. Only the best are finished.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from star_env.common.rules import goal_rule
from star_env.model.decodings import Table
from star_env.objectives.goal import Goal
from star_env.solvers.general.table_starts import starts_for

from .optimiser import Candidate, LocalOptimiser
from .results import Result
from .stages import Iterates, Stage

MAX_EXHAUSTIVE_STREAMS = 4
"""Up to here every group of streams is tried. Above, groups grow greedily."""
SCREENING_TOLERANCE, RANKING_EXPONENT = 6e-4, 16.0
FOLLOWERS, OPENING = 0.3, 10
"""The other streams' first amplitude against the leader's, and the evaluations in which all are kept on."""
SUPERPOSITION = 0.5
"""A stream starts at this factor in amplitude for each one that is decoded before it."""
HIGH_SUM_RATE = 8.0
"""Below this, SDMA is nearly always best with one SU, and local optima are few. Above, the search widens."""
MANY_STARTS, LARGE = 4, 128
"""It then takes this many starts for each of `restarts`; fewer above this N, where optima draw together."""
FEWER_STARTS = 0.25
"""The share of them that is left where other decoding orders, or simpler schemes, are searched too."""
GROUP_SHARES = (0.7, 1.0)
"""With strong signals and many streams, the first groups fill these shares of the antennas."""
MAX_VARIED, WEAK = 3, 0.8
"""With strong signals, a perturbation adds one of so many streams, or drops one: the weakest, or
one of the next whose rate is below this share of the mean."""
SKIPPED_STAGES = 3
"""The whole continuation leads most starts to one optimum, so further starts skip this much of it."""
MAX_CONTENDERS, FINALISTS = 4, 2
# These are differences in the logarithm of the objective.
LEADING_IF_WEAK, LEADING_IF_STRONG = 0.05, 0.3
"""A stream leads a group only if it alone comes this close to the best: with weak signals, and strong."""
CONTENDING, CLOSE, AGREEING = 0.05, 0.01, 2e-3
"""This close to the best, a group gets further starts; a point is finished; two points count as one."""
CLOSE_IF_LARGE = 0.08
"""On a large surface screening may end this far short, so each group's best point is finished within it."""

Group = tuple[int, ...]
"""The streams that are sent, the leader first."""


@goal_rule
def _sum_of_roots(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    for su in range(len(metrics) - pieces.shape[1] + 1):
        if metrics[su] > 0.0:
            pieces[0, 0] += math.sqrt(metrics[su])
            pieces[0, 1 + su] = 0.5 / math.sqrt(metrics[su])
    return 1


_KEEP_ALL = Goal(_sum_of_roots, np.zeros(0), 1)
"""On a random surface signals are weak, and the sum rate would drop all SUs but one at once."""


class _Streams(NamedTuple):
    data: Group
    jammers: Group
    """Those with no owner, if there is an eavesdropper to jam. They are in every start."""
    spare: Group
    """Those whose owners all have another."""
    levels: tuple[float, ...]
    """Each one's first amplitude."""


@functools.lru_cache(maxsize=256)
def _streams(table: Table) -> _Streams:
    owns, levels = table.decodings.owners > 0, [1.0] * table.n_streams
    for order in table.access.decodes:
        for place, stream in enumerate(order):
            levels[stream] = min(levels[stream], SUPERPOSITION**place)
    data = tuple(np.flatnonzero(owns.any(axis=0)).tolist())
    jammers = tuple(np.flatnonzero(~owns.any(axis=0) & starts_for(table).unowned["jams"]).tolist())
    spare = tuple(each for each in data if (owns[owns[:, each]].sum(axis=1) > 1).all())
    return _Streams(data or (0,), jammers, spare, tuple(levels))


class _Screened(NamedTuple):
    value: float
    group: Group
    """The streams that ended up carrying data."""
    rates: list[float]
    iterates: Iterates
    row: int


class GroupSearch:
    """Screens groups of streams for one goal, and takes the best points to the end.

    Args:
        serves_all: whether the goal needs a rate for every SU that is served.
    """

    def __init__(
        self, optimiser: LocalOptimiser, goal: Goal, rng: np.random.Generator, restarts: int, serves_all: bool
    ) -> None:
        self._optimiser, self._goal, self._rng = optimiser, goal, rng
        self._restarts, self._serves_all = restarts, serves_all
        self._is_plain, self._has_eves = optimiser.table.is_plain, optimiser.sizes.n_eve > 0
        self._data, self._jammers, self._spare, self._levels = _streams(optimiser.table)
        tolerance = SCREENING_TOLERANCE * (100 / optimiser.iterations) ** 2
        stages = optimiser.continuation(tolerance)
        ranking = Stage(RANKING_EXPONENT, optimiser.max_evaluations, is_weighted=True, tolerance=tolerance)
        # A turn of a side would undo the nulls that tight limits need.
        self._stages = [*stages, ranking._replace(align_before=0 if len(stages) == 1 else -1)]
        self._late_stages = self._stages[-max(2, len(self._stages) - SKIPPED_STAGES) :]
        self._found: list[_Screened] = []
        """The best first."""
        self._tried: dict[Group, float] = {}

    def estimate(self) -> float:
        """The logarithm of the goal after a few starts with all streams on. `run` builds on them."""
        return self._tried[self._best_of([_led_by(each, self._data) for each in self._data[:2]])]

    def run(self, known: Sequence[Result], has_rivals: bool) -> list[Candidate]:
        """Return the finished points, the best first.

        Args:
            known: further starts, which may have some streams off.
            has_rivals: whether other tables are searched too.
        """
        for result in known:
            self._go_on_from(result)
        if self._serves_all:
            leaders = self._restarts * (1 if self._optimiser.follows else 2)
            self._best_of([_led_by(each, self._data) for each in self._data[:leaders]])
            self._best_of([tuple(each for each in self._data if each != off) for off in self._spare])
        elif self._optimiser.follows and len(self._data) > MAX_EXHAUSTIVE_STREAMS:
            self._fill_antennas()
        else:
            self._find_groups()
        if self._is_wide():
            self._restart_contenders(FEWER_STARTS if known or has_rivals else 1.0)
        if (len(self._data) > 2 and len(self._found[0].group) > 1) or self._has_eves:
            self._perturb()
        return sorted(self._finalists(), key=lambda each: -each.value)

    def _finalists(self) -> list[Candidate]:
        chosen: list[_Screened] = []
        finished: list[Candidate] = []
        for each in self._found:  # A screened value is rough, so the bar is the best that has been finished.
            is_new = all(each.group != other.group for other in chosen)
            is_rough = self._optimiser.sizes.n_elements > LARGE and not self._optimiser.follows
            reach = CLOSE_IF_LARGE if is_new and is_rough else CLOSE
            beaten = any(each.value < other.value - reach for other in finished)
            if beaten or len(finished) >= FINALISTS * self._restarts:
                continue
            apart = AGREEING if len(each.group) > 1 else CLOSE
            if all(each.group != other.group or other.value - each.value > apart for other in chosen):
                chosen.append(each)
                finished.append(self._optimiser.finish(each.iterates.take([each.row]), self._goal))
        return finished

    def _is_wide(self) -> bool:
        if self._serves_all or self._restarts > 3 or not self._is_plain or self._optimiser.follows:
            return True
        return sum(self._found[0].rates) > HIGH_SUM_RATE

    def _find_groups(self) -> None:
        data = self._data
        group = self._best_of([(each,) for each in data])
        ranked = sorted(data, key=lambda each: -self._tried[each,])
        reach = LEADING_IF_STRONG if self._is_wide() or len(data) > 2 else LEADING_IF_WEAK
        leaders = [each for each in ranked if self._tried[each,] >= self._tried[group] - reach]
        if len(data) <= MAX_EXHAUSTIVE_STREAMS:
            subsets = (
                each for size in range(1, len(data)) for each in itertools.combinations(data, size + 1)
            )
            self._best_of(
                [_led_by(x, each) for each in subsets for x in [x for x in leaders if x in each][:2]]
            )
            return
        for leader in leaders[: self._restarts - 1 or 1]:
            group = (leader,)
            while group != (grown := self._best_of([group, *((*group, x) for x in data if x not in group)])):
                group = grown
        self._best_of([_led_by(each, data) for each in ranked[: self._restarts]])

    def _fill_antennas(self) -> None:
        """With strong signals the best group is large, and an ascent drops what is too much."""
        optimiser, cascade, sizes = self._optimiser, self._optimiser.cascade, self._optimiser.sizes
        in_phase = np.abs(cascade.onward) @ np.linalg.norm(cascade.feed, axis=0)
        by_row = np.bincount(cascade.rows, in_phase + np.linalg.norm(cascade.direct, axis=1))
        snrs = np.square(by_row[: sizes.n_su * sizes.su_antennas]).reshape(sizes.n_su, -1).sum(axis=1)
        promise = (optimiser.su_weights * np.log1p(snrs)) @ optimiser.table.decodings.owners
        ranked = sorted(self._data, key=lambda each: -promise[each])
        room = min(len(ranked), sizes.sbs_antennas)
        counts = sorted({len(ranked), *(math.ceil(room * share) for share in GROUP_SHARES)})
        self._best_of([*((each,) for each in ranked[:MAX_VARIED]), *(tuple(ranked[:x]) for x in counts)])

    def _best_of(self, groups: list[Group]) -> Group:
        if new := [group for group in dict.fromkeys(groups) if group not in self._tried]:
            self._tried |= dict(zip(new, self._start(new, led=True).values.tolist(), strict=True))
        return max(groups, key=self._tried.__getitem__, default=())

    def _restart_contenders(self, effort: float) -> None:
        near = dict.fromkeys(
            each.group for each in self._found if each.value > self._found[0].value - CONTENDING
        )
        groups = [*dict.fromkeys(tuple(sorted(each)) for each in near if len(each) > 1)][:MAX_CONTENDERS]
        strong = tuple(
            x for x in self._data if any(each.rates[x] > HIGH_SUM_RATE - 1.0 for each in self._found)
        )
        if self._serves_all or (self._has_eves and not groups):  # A stream with no rate may still jam.
            groups = [self._data]
        elif not groups and len(strong) > 1:
            groups = [strong]
        if self._has_eves and self._optimiser.follows and self._data not in groups:
            groups.append(self._data)  # Few of its starts keep every stream, but those may be far better.
        extra, share = max(self._restarts - 3, 0), min(LARGE / self._optimiser.sizes.n_elements, 1.0) ** 1.5
        if self._optimiser.follows:  # Its starts end closer together.
            share = share ** (1 / 3) * min(MAX_EXHAUSTIVE_STREAMS / len(self._data), 1.0) ** 0.75
        count = max(round(MANY_STARTS * self._restarts * share * effort), extra)
        starts = [group for group in groups for _ in range(math.ceil(count / math.sqrt(len(groups))))]
        alone = [each for each in near if len(each) == 1][:MAX_CONTENDERS] * extra
        for some, led in ((starts[::3], True), (starts[1::3] + starts[2::3] + alone, False)):
            if some:
                self._start(some, led)

    def _perturb(self) -> None:
        """From the best point, aim one beam anew, or drop it, for as long as that finds a better one."""
        for _ in range(self._restarts):
            best = self._found[0]
            if self._optimiser.follows and not self._has_eves:
                if not self._regroup(best):
                    break
                continue
            dropped = () if self._serves_all or len(best.group) < 3 else best.group
            aimed = [*self._data, *self._jammers]
            points = self._varied(best.iterates.take([best.row]), len(best.group), aimed, dropped)
            if self._screen(points, self._late_stages, opened=True).values.max() < best.value + AGREEING:
                break

    def _regroup(self, best: _Screened) -> bool:
        """On the best point's surface, add a stream, drop one, or both. Return whether that gained."""
        weakest = sorted(best.group, key=best.rates.__getitem__)[: 0 if self._serves_all else MAX_VARIED]
        silent = self._rng.permutation([x for x in self._data if x not in best.group])[:MAX_VARIED].tolist()
        if not (weakest and len(best.group) > 1):
            return False
        weakest[1:] = [x for x in weakest[1:] if best.rates[x] < WEAK * sum(best.rates) / len(best.group)]
        groups = [(*best.group, x) for x in silent] + [
            tuple(x for x in best.group if x != y) for y in weakest
        ]
        groups += [(*(x for x in best.group if x != weakest[0]), y) for y in silent]
        points = best.iterates.take([best.row] * len(groups))
        self._optimiser.aim(points.points, self._amplitudes(groups, led=False), self._rng)
        return self._screen(points, self._stages, opened=False).values.max() > best.value + AGREEING

    def _go_on_from(self, result: Result) -> None:
        """Screen a result as it is, and with each of its silent streams aimed at random."""
        start = self._optimiser.point_of(result, self._goal)
        is_on = np.abs(result.solution.beamformers).sum(axis=0) > 0.0
        if silent := [each for each in (*self._data, *self._jammers) if not is_on[each]]:
            self._screen(self._varied(start, max(is_on.sum(), 1), silent), self._late_stages, opened=False)
        self._screen(start, self._stages[-2:], opened=False)

    def _varied(self, start: Iterates, n_on: int, aimed: Sequence[int], dropped: Group = ()) -> Iterates:
        """A copy of one point for each stream to be aimed at random, and for each to be dropped."""
        copies = start.take([0] * (len(aimed) + len(dropped)))
        beams = self._optimiser.beams(copies.points)
        size = np.linalg.norm(beams[0]) / math.sqrt(2 * n_on * beams.shape[2])
        draws = self._rng.standard_normal((len(aimed), 2 * beams.shape[2])).view(complex)
        beams[np.arange(len(beams)), [*aimed, *dropped]] = np.pad(size * draws, ((0, len(dropped)), (0, 0)))
        return copies

    def _start(self, groups: list[Group], led: bool) -> Iterates:
        """Led starts go through all stages. The others give all their streams an equal, unaided chance."""
        amplitudes = self._amplitudes(groups, led)
        points = self._optimiser.random_points(amplitudes, self._goal, self._rng)
        if self._optimiser.follows:  # Streams may do better to mask each other at the eavesdroppers.
            some = slice(None, None, 2 if self._has_eves and not led else 1)
            self._optimiser.aim(points.points[some], amplitudes[some], self._rng)
        return self._screen(
            points, self._stages if led else self._late_stages, led and max(map(len, groups)) > 1
        )

    def _amplitudes(self, groups: list[Group], led: bool) -> np.ndarray:
        amplitudes = np.zeros((len(groups), len(self._levels)))
        for row, group in enumerate(groups):
            for stream in (*group, *self._jammers):
                amplitudes[row, stream] = self._levels[stream] * (
                    FOLLOWERS if led and stream != group[0] else 1.0
                )
        return amplitudes

    def _screen(self, iterates: Iterates, stages: list[Stage], opened: bool) -> Iterates:
        if opened and self._goal.n_pieces == 1 and not self._optimiser.follows:
            self._optimiser.run(iterates, _KEEP_ALL, [stages[0]._replace(max_evaluations=OPENING)])
        self._optimiser.run(iterates, self._goal, stages)
        ends = zip(iterates.values.tolist(), iterates.stream_rates.tolist(), strict=True)
        for row, (value, rates) in enumerate(ends):
            sent = [stream for stream, rate in enumerate(rates) if rate >= 0.01 * sum(rates)] or [0]
            # Where all SUs have equal rates, the leader is a matter of chance.
            leader = max(sent, key=rates.__getitem__) if self._is_plain or not self._serves_all else sent[0]
            self._found.append(_Screened(value, _led_by(leader, sent), rates, iterates, row))
        self._found.sort(key=lambda each: -each.value)
        return iterates


def _led_by(leader: int, group: Sequence[int]) -> Group:
    return (leader, *(stream for stream in group if stream != leader))
