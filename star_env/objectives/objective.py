"""What every objective offers: its formula, and its pieces. `solvers/strategies/` optimises it."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from star_env.aliases import moved_names
from star_env.common.parts import is_shipped, name_apart
from star_env.model.effective import EffectiveSlots

from . import sharing
from .goal import Goal

OBJECTIVES: dict[str, type["Objective"]] = {}
"""The built-in objectives by name. A subclass of `Objective` with a `name` of its own enters itself."""
NO_CONSTANTS = np.zeros(0)
__getattr__ = moved_names(__name__)


def built_in_names() -> list[str]:
    """The names that no objective of a user's may have."""
    return [name for name, kind in OBJECTIVES.items() if is_shipped(kind)]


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
    """Whether `goal` is only a first stage, from which its strategy goes on."""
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

    def rewards(self, metrics: np.ndarray, links: EffectiveSlots) -> np.ndarray:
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

    def shortened(self, share: float) -> tuple["Objective", float]:
        """Where data is sent in a share of the slot: itself for that time, and the factor on its values."""
        return self, share

    def tried_value(self, metrics: np.ndarray, weights: np.ndarray) -> float:
        """One slot's value at a point that a search only tries, where it may be minus infinity."""
        return float(self.values(metrics[None], weights[None])[0])

    def goal(self, n_su: int) -> Goal:
        """Itself, for the compiled optimisers."""
        raise NotImplementedError

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        """What it adds to a step's `info`, as [B] arrays."""
        return {}

    def served(self, weights: np.ndarray) -> np.ndarray:
        """Which SUs are worth a stream."""
        return weights > 0
