"""What every objective offers."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np

from star_env.common.parts import is_shipped, name_apart
from star_env.model.beamforming.general import priced_climb
from star_env.model.beamforming.general.many_starts import best_of_starts, from_simpler
from star_env.model.beamforming.goal import Climbed, Goal, Links
from star_env.model.beamforming.sum_rate import solve_batch

from . import sharing

OBJECTIVES: dict[str, type["Objective"]] = {}
"""The built-in objectives by name. A subclass of `Objective` with a `name` of its own enters itself."""
NO_CONSTANTS = np.zeros(0)
STRONG_BITS = 4.0
"""Above this mean rate local optima are many, and the sum rate's beams are a start too."""
Ascent = Callable[[Goal, Any], tuple[Any, np.ndarray]]
"""Climbs a goal from a point of some optimiser, and returns the point reached with its metrics."""


def built_in_names() -> list[str]:
    """The names that no objective of a user's may have."""
    return [name for name, kind in OBJECTIVES.items() if is_shipped(kind)]


def sum_rate_beams(links: Links, searches: bool = True) -> np.ndarray:
    """The [B, L, M] beams of the sum rate's own solver, which is the quickest, period by period."""
    beams = np.zeros((*links.weights.shape, links.sizes.sbs_antennas), complex)
    for period in range(links.shares.shape[1]):
        served = (links.periods == period) & (links.shares[:, period, None] > 0)
        channels, weights = np.ascontiguousarray(links.channels[:, period]), links.weights * served
        beams += solve_batch(links.sizes, channels, weights, searches=searches)[0] * served[..., None]
    return beams


@dataclasses.dataclass(frozen=True)
class Objective:
    """A function of a slot's metrics, to be maximised within the power and IT limits.

    The metrics are [..., L + K + 1]: each SU's rate in bit/s/Hz, each PU's interference in watts, and the
    SBS's power in watts, all as means over the slot. Get an objective from `get_objective`.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    """What plots call it."""
    unit: ClassVar[str] = "bit/s/Hz"
    serves_all: ClassVar[bool] = False
    """Whether its optimum serves every SU that has a weight."""
    has_twin: ClassVar[bool] = True
    uses_weights: ClassVar[bool] = True
    needs_finishing: ClassVar[bool] = False
    """Whether `goal` is only a first stage, from which `finish` goes on."""
    lowers_budget: ClassVar[bool] = False
    """Whether its optimum is that of `goal` under a lower power budget: the one that the optimum uses."""

    def __init_subclass__(cls) -> None:
        name = vars(cls).get("name")
        if not is_shipped(cls):
            name_apart(cls, built_in_names())
        if isinstance(name, str) and name == cls.name:
            OBJECTIVES[name] = cls

    @property
    def is_built_in(self) -> bool:
        """Whether its name and constants say all about it."""
        return self.own_part is None

    @property
    def own_part(self) -> Any:
        """The user's own function or object that decides its values; None for a built-in objective."""
        return getattr(self, "function", None) if is_shipped(type(self)) else self

    @property
    def caption(self) -> str:
        """Its label with its unit, for an axis."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The [B] values of [B, L + K + 1] metrics, under [B, L] weights."""
        raise NotImplementedError

    def rewards(self, metrics: np.ndarray, links: Links) -> np.ndarray:
        """`values`, for an objective that may also read the slots' limits."""
        return self.values(metrics, links.weights)

    def share(self, shared: sharing.Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each SU's best [B, L, J] portion of J shared streams. The rates in `metrics` are a first guess."""
        n_su, alike = weights.shape[1], np.ones_like(weights)
        starts = [sharing.giving(shared, metrics[:, :n_su]), sharing.water_filled(shared, alike)]

        def in_slot(row: np.ndarray) -> np.ndarray:
            def value(su_rates: np.ndarray) -> float:
                return self.tried_value(np.concatenate([su_rates, metrics[row[0], n_su:]]), weights[row[0]])

            return sharing.searched(shared.take(row), [each[row] for each in starts], value)

        return np.concatenate([in_slot(row) for row in np.arange(len(weights))[:, None]])

    def tried_value(self, metrics: np.ndarray, weights: np.ndarray) -> float:
        """One slot's value at a point that a search only tries, where it may be minus infinity."""
        return float(self.values(metrics[None], weights[None])[0])

    def goal(self, n_su: int) -> Goal:
        """Itself, for the compiled optimisers."""
        raise NotImplementedError

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        """What it adds to a step's `info`, as [B] arrays."""
        return {}

    def best_beams(self, links: Links) -> Climbed:
        """The best beams that are found in each of B slots: a few climbs, then a search where it can pay."""
        found, elasticity = self.first_climbs(links)
        return self.search(links, found, elasticity) if links.is_plain else found

    def first_climbs(self, links: Links) -> tuple[Climbed, np.ndarray]:
        """The best of a few climbs, and the goal's elasticity: d ln(goal) / d ln(all limits)."""
        n_su, goal = links.sizes.n_su, self.goal(links.sizes.n_su)
        if not links.is_plain:
            best = best_of_starts(links, goal, self.serves_all, self.seeds(links))
            return best, np.ones(len(best.values))
        climbs, prices = zip(*(priced_climb(links, goal, each) for each in self.starts(links)), strict=True)
        elasticity = prices[0] / (abs(climbs[0].values) + 1e-300)
        best = self.best_of(links, climbs)
        is_hard = best.metrics[:, :n_su].sum(axis=1) > STRONG_BITS * n_su
        if self.serves_all and is_hard.any():
            some, found = links.take(is_hard), best.take(is_hard)
            start = sum_rate_beams(some, searches=False)
            start += 0.1 * found.beams * ~start.any(axis=2, keepdims=True)
            best.put(is_hard, self.best_of(some, [found, priced_climb(some, goal, start)[0]]))
        return best, elasticity

    def seeds(self, links: Links) -> list[np.ndarray]:
        """For links that are not plain, [B, S, M] beams to start from beside the usual."""
        return from_simpler(links, lambda each: self.best_beams(each).beams)

    def search(self, links: Links, found: Climbed, elasticity: np.ndarray) -> Climbed:
        """For plain links, from the first climbs' beams to the best. `found` may be overwritten."""
        return found

    def starts(self, links: Links) -> Iterable[np.ndarray]:
        """What `best_beams` climbs from under SDMA: here, beams that are aimed at all SUs."""
        yield self.served(links.weights) * (1 + 0.1j)

    def served(self, weights: np.ndarray) -> np.ndarray:
        """Which SUs are worth a stream."""
        return weights > 0

    def outlines(self) -> tuple["Objective", ...]:
        """The objectives whose goals a search over the surface begins with."""
        return (self,)

    def finish(self, ascend: Ascent, starts: list[tuple[Any, np.ndarray]], weights: np.ndarray) -> list[Any]:
        """From the best point of each outline, with its metrics, to the points to try, the best first."""
        return [point for point, _ in starts]

    def best_of(self, links: Links, candidates: Iterable[Climbed]) -> Climbed:
        """In each slot, the candidate of the highest value."""
        best, *others = candidates
        for other in others:
            better = self.rewards(other.metrics, links) > self.rewards(best.metrics, links)
            best.put(better, other.take(better))
        return best
