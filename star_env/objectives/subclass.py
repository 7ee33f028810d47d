"""A user's subclass of `Objective` that says what its values are, but not how to optimise them."""

import dataclasses
from typing import Any

import numpy as np

from star_env.common.parts import PartError, inherited_past, is_shipped

from .objective import Objective
from .own import OwnObjective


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
                self.under(own).values(each[None], own[None])
                for each, own in zip(metrics, weights, strict=True)
            ]
        )

    def tried_value(self, metrics: np.ndarray, weights: np.ndarray) -> float:
        return self.under(weights).value(metrics, len(weights))

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        return self.part.info(metrics, n_su)

    def served(self, weights: np.ndarray) -> np.ndarray:
        return self.part.served(weights)

    def under(self, weights: np.ndarray) -> OwnObjective:
        """Itself as a function, for one slot's weights."""

        def value(su_rates: np.ndarray, interference_w: np.ndarray, power_w: float) -> Any:
            metrics = np.concatenate([su_rates, interference_w, [power_w]])
            values = np.asarray(self.part.values(metrics[None], weights[None]))
            if values.shape != (1,):
                raise PartError(f"values() must return one number for each slot, not shape {values.shape}")
            return values[0]

        value.__name__ = self.name
        return OwnObjective(value)
