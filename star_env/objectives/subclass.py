"""A user's subclass of `Objective` that says what its values are, but not how to optimise them."""

import dataclasses
from typing import Any

import numpy as np

from star_env.common.parts import PartError, inherited_past, is_shipped
from star_env.model.beamforming.goal import Climbed, Links

from .objective import Ascent, Objective
from .own import OUTLINES, OwnObjective


def with_own_solver(objective: Objective) -> Objective:
    """The objective itself, unless the solver that it inherits was written for a parent's values."""
    if is_shipped(type(objective)) or isinstance(objective, OwnObjective):
        return objective
    older = inherited_past(type(objective), ["values"], ["goal", "best_beams", "outlines", "finish"])
    is_whole = "goal" not in older and all(owner is Objective for owner in older.values())
    return objective if is_whole else KnownByValues(objective)


@dataclasses.dataclass(frozen=True)
class KnownByValues(Objective):
    """It is optimised as a user's function is, with each slot's weights."""

    part: Objective
    has_twin, needs_finishing = False, True

    def __post_init__(self) -> None:
        part, older = self.part, inherited_past(type(self.part), ["values"], ["label"])
        label = part.name if "label" in older else part.label
        vars(self).update(name=part.name, label=label, unit=part.unit, uses_weights=part.uses_weights)

    @property
    def own_part(self) -> Objective:
        return self.part

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [
                self._under(own).values(each[None], own[None])
                for each, own in zip(metrics, weights, strict=True)
            ]
        )

    def tried_value(self, metrics: np.ndarray, weights: np.ndarray) -> float:
        return self._under(weights).value(metrics, len(weights))

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        return self.part.info(metrics, n_su)

    def served(self, weights: np.ndarray) -> np.ndarray:
        return self.part.served(weights)

    def outlines(self) -> tuple[Objective, ...]:
        return OUTLINES

    def best_beams(self, links: Links) -> Climbed:
        rows = np.arange(len(links.weights))[:, None]
        found = [self._under(links.weights[row[0]]).best_beams(links.take(row)) for row in rows]
        best = Climbed(*map(np.concatenate, zip(*found, strict=True)))
        try:
            return self.best_of(links, [best, self.part.best_beams(links)])  # The parent's may be as good.
        except NotImplementedError:
            return best

    def finish(self, ascend: Ascent, starts: list[tuple[Any, np.ndarray]], weights: np.ndarray) -> list[Any]:
        return self._under(weights).finish(ascend, starts, weights)

    def _under(self, weights: np.ndarray) -> OwnObjective:
        def value(su_rates: np.ndarray, interference_w: np.ndarray, power_w: float) -> Any:
            metrics = np.concatenate([su_rates, interference_w, [power_w]])
            values = np.asarray(self.part.values(metrics[None], weights[None]))
            if values.shape != (1,):
                raise PartError(f"values() must return one number for each slot, not shape {values.shape}")
            return values[0]

        value.__name__ = self.name
        return OwnObjective(value)
