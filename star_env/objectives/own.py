"""A user's own objective: a Python function of the metrics, checked at every call."""

import dataclasses
import math
import numbers
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from star_env.common.annotations import signature_of
from star_env.common.parts import PartError, free_name, part_name
from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import Climbed, Goal, Links
from star_env.model.beamforming.starts import MAX_LEADERS

from .bundle import TOLERANCE, Steps, refine
from .min_rate import MinRate
from .objective import STRONG_BITS, Ascent, Objective, built_in_names
from .proportional_fair import ProportionalFair
from .qos import QualityOfService
from .sum_rate import SumRate
from .wanted_power import aimed_at, wanted_receivers

ARGUMENTS = ("su_rates", "interference_w", "power_w")
_Rated = tuple[Any, np.ndarray]
"""An optimiser's point, with its metrics."""
OUTLINES = (SumRate(), MinRate(), ProportionalFair())
"""Their optima mark out what a slot can give. The search for the user's optimum starts from the best."""


def _led_by_each(slot: Links, plain: Climbed) -> list[Climbed]:
    """Where signals are strong, local optima differ in who leads. These are the sum rate's for each."""
    n_su = slot.sizes.n_su
    leaders = min(n_su, MAX_LEADERS) if plain.metrics[0, :n_su].sum() > STRONG_BITS * n_su else 0
    led = (slot._replace(weights=1.0 + 2.0 * each[None]) for each in np.eye(leaders, n_su))
    return [SumRate().first_climbs(each)[0] for each in led]


@dataclasses.dataclass(frozen=True)
class OwnObjective(Objective):
    """Wraps a function that names what it wants among `ARGUMENTS`, and returns a number.

    It is also called at points that no beamformers reach, to find its slopes, kinks and steps. The SUs'
    weights do not enter it. If it has an attribute `unit`, tables and plots show that.
    """

    function: Callable[..., Any]
    has_twin, uses_weights, needs_finishing = False, False, True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"objective must be a name or a function; got {self.function!r}.")
        name = free_name(part_name(self.function), built_in_names())
        parameters = (signature := signature_of(self.function)).parameters
        takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        wanted = tuple(each for each in ARGUMENTS if takes_all or each in parameters)
        try:
            signature.bind(**dict.fromkeys(wanted or ["su_rates"]))
        except TypeError as error:
            raise TypeError(
                f"The objective {name} must name what it wants among {', '.join(ARGUMENTS)}: {error}."
            ) from None
        vars(self).update(name=name, label=name, unit=str(getattr(self.function, "unit", "")), _wanted=wanted)

    @property
    def wanted(self) -> tuple[str, ...]:
        """Those of `ARGUMENTS` that the function names."""
        return vars(self)["_wanted"]

    def value(self, metrics: np.ndarray, n_su: int) -> float:
        """Its value for one slot's metrics."""
        copy, wanted = metrics.copy(), self.wanted
        known = {"su_rates": copy[:n_su], "interference_w": copy[n_su:-1], "power_w": float(copy[-1])}
        try:
            value = self.function(**{name: known[name] for name in wanted})
        except Exception as error:
            raise self._fault(f"raised {type(error).__name__}: {error},", metrics, n_su) from error
        value = value.item() if getattr(value, "ndim", None) == 0 else value
        if not isinstance(value, numbers.Real):
            raise self._fault(f"must return one number; got {reprlib.repr(value)}", metrics, n_su)
        if math.isnan(value) or value == math.inf:
            raise self._fault(f"returned {'NaN' if math.isnan(value) else 'infinity'}", metrics, n_su)
        return float(value)

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values = np.array([self.value(each, weights.shape[1]) for each in metrics])
        if not np.isfinite(values).all():  # On the way, minus infinity only means a point to keep away from.
            raise self._fault("returned minus infinity", metrics[np.argmin(values)], weights.shape[1])
        return values

    def tried_value(self, metrics: np.ndarray, weights: np.ndarray) -> float:
        return self.value(metrics, len(weights))

    def outlines(self) -> tuple[Objective, ...]:
        return OUTLINES

    def best_beams(self, links: Links) -> Climbed:
        plain = links._replace(weights=np.ones_like(links.weights))
        rows, climbs = np.arange(len(links.channels)), [each.first_climbs(plain) for each in OUTLINES]
        optima = [
            each.search(plain, first.take(rows), elasticity) if links.is_plain else first
            for each, (first, elasticity) in zip(OUTLINES, climbs, strict=True)
        ]
        for seed in self.seeds(links):
            optima.append(climb(plain, OUTLINES[0].goal(links.sizes.n_su), seed, 0.0))
        best = optima[0].take(rows)
        for row in rows[:, None]:
            slot, starts = plain.take(row), [first.take(row) for first, _ in climbs]
            starts[1:1] = _led_by_each(slot, starts[0])

            def ascend(goal: Goal, start: Climbed, slot: Links = slot) -> tuple[Climbed, np.ndarray]:
                climbed = climb(slot, goal, start.beams)
                return climbed, climbed.metrics[0]

            def with_floor(floored: Objective, slot: Links = slot) -> tuple[Climbed, np.ndarray]:
                climbed = floored.best_beams(slot)
                return climbed, climbed.metrics[0]

            rated = [(each, each.metrics[0]) for each in starts]
            rivals = [(each.take(row), each.metrics[row[0]]) for each in optima]
            best.put(row, self._search(ascend, rated, rivals, links.sizes.n_su, with_floor))
        return best

    def finish(self, ascend: Ascent, starts: list[tuple[Any, np.ndarray]], weights: np.ndarray) -> list[Any]:
        def with_floor(floored: Objective) -> tuple[Any, np.ndarray]:
            point = floored.finish(ascend, [starts[1]], weights)[0]
            return ascend(point.goal, point)

        return [self._search(ascend, starts, [], len(weights), with_floor)]

    def _search(
        self,
        ascend: Ascent,
        starts: list[_Rated],
        rivals: list[_Rated],
        n_su: int,
        with_floor: Callable[[Objective], _Rated],
    ) -> Any:
        """Refine the best start; and the last two, which serve everyone, since a silent stream stays so.

        The best rival is refined if it beats every start. So are beams at the receivers where the function
        wants power. Floors under the rates make local optima, which differ in who gets the surplus. If the
        function turns out to have some, the best point with such a floor is a start too.
        """

        def value(metrics: np.ndarray) -> float:
            return self.value(metrics, n_su)

        wanted, n_pu = self.wanted, len(starts[0][1]) - n_su - 1
        used = np.flatnonzero(np.repeat([each in wanted for each in ARGUMENTS], [n_su, n_pu, 1]))
        indices = range(len(starts))
        chosen = {max(indices, key=lambda index: value(starts[index][1])), *indices[-2:]}
        steps: Steps = {}
        ends = [refine(value, used, n_su, ascend, *starts[index], steps) for index in sorted(chosen)]
        top = max(value(metrics) for _, metrics in starts)
        further = [
            each
            for each in rivals
            if value(each[1]) > (top + TOLERANCE * abs(top) if top > -math.inf else top)
        ]
        further = [max(further, key=lambda each: value(each[1]))] if further else []
        if "interference_w" in wanted:
            further += aimed_at(wanted_receivers(value, starts[-1][1], n_su), ascend, starts[-1][0])
        ends += [refine(value, used, n_su, ascend, *each, steps) for each in further]
        if floors := [place for (index, is_floor), place in steps.items() if is_floor and index < n_su]:
            ends.append(refine(value, used, n_su, ascend, *with_floor(QualityOfService(max(floors))), steps))
        return max(ends, key=lambda end: value(end[1]))[0]

    def _fault(self, what: str, metrics: np.ndarray, n_su: int) -> PartError:
        return PartError(f"The objective {self.name} {what} at su_rates={metrics[:n_su].round(4).tolist()}.")
