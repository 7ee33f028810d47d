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

from .objective import Objective, built_in_names

ARGUMENTS = ("su_rates", "interference_w", "power_w")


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

    def _fault(self, what: str, metrics: np.ndarray, n_su: int) -> PartError:
        return PartError(f"The objective {self.name} {what} at su_rates={metrics[:n_su].round(4).tolist()}.")
