"""What every objective offers."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np

from star_env.model.beamforming.goal import Climbed, Goal, Links
from star_env.model.beamforming.goal_ascent import climb

OBJECTIVES: dict[str, type["Objective"]] = {}
"""The built-in objectives by name. A subclass of `Objective` with a `name` enters itself."""
NO_CONSTANTS = np.zeros(0)
Ascent = Callable[[Goal, Any], tuple[Any, np.ndarray]]
"""Climbs a goal from a point of some optimiser, and returns the point reached with its metrics."""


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

    def __init_subclass__(cls) -> None:
        if isinstance(vars(cls).get("name"), str):
            OBJECTIVES[cls.name] = cls

    @property
    def caption(self) -> str:
        """Its label with its unit, for an axis."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The [B] values of [B, L + K + 1] metrics, under [B, L] weights."""
        raise NotImplementedError

    def goal(self, n_su: int) -> Goal:
        """Itself, for the compiled optimisers."""
        raise NotImplementedError

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        """What it adds to a step's `info`, as [B] arrays."""
        return {}

    def best_beams(self, links: Links) -> Climbed:
        """The best beams that a few climbs find in each of B slots."""
        return self.best_of(
            links, (climb(links, self.goal(links.sizes.n_su), each) for each in self.starts(links))
        )

    def starts(self, links: Links) -> Iterable[np.ndarray]:
        """What `best_beams` climbs from: here, beams that are aimed at all SUs."""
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
            better = self.values(other.metrics, links.weights) > self.values(best.metrics, links.weights)
            best.put(better, other.take(better))
        return best
