"""What a network pays: the built-in objectives as array code, or a user's own function."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star_env.common.annotations import signature_of
from star_env.common.parts import PartError, free_name, is_own_part, own_part, part_name
from star_env.objectives import OBJECTIVES, Objective, get_objective

from .arrays import TINY, Array, largest, namespace
from .physics import Outcome
from .slots import NetworkSlots

ARGUMENTS = ("rates", "received_w", "power_w", "channels", "beamformers", "coefficients", "positions")
PENALTY = 30.0
"""What a smoothed floor charges for a relative shortfall, in units of the logarithm of the objective."""


@dataclasses.dataclass(frozen=True)
class BuiltIn:
    """One of `star_env.OBJECTIVES`, in which each stream that has a receiver stands for a user."""

    objective: Any

    @property
    def payoff(self) -> tuple[str, str]:
        """What the reward is, and its unit."""
        return self.objective.label, self.objective.unit

    @property
    def rate_floor(self) -> float | None:
        """The rate below which there is an outage, if there is one."""
        return getattr(self.objective, "rate_floor", None)

    def __call__(self, slots: NetworkSlots, outcome: Outcome, sharpness: float = math.inf) -> Array:
        data = slots.layout.data
        return self.of_rates(outcome.rates[:, data], slots.weights[:, data], slots, outcome, sharpness)

    def of_rates(
        self, rates: Array, weights: Array, slots: NetworkSlots, outcome: Outcome, sharpness: float
    ) -> Array:
        """The [B] values for [B, users] rates. With a finite `sharpness`, a smooth goal in their place."""
        xp, name, floor = namespace(rates), self.objective.name, self.rate_floor
        total = xp.sum(weights * rates, axis=1)
        if name == "sum_rate":
            return total
        counts, all_weights = weights > 0.0, xp.sum(weights, axis=1)
        power_w = xp.sum(outcome.sent_w, axis=1)
        if name == "min_rate":
            scaled = rates / xp.where(counts, weights, 1.0)
            highest = xp.max(scaled * counts, axis=1, keepdims=True)
            return -largest(-xp.where(counts, scaled, highest), sharpness)
        if name == "proportional_fair":  # A smoothed secrecy rate may be below 0, and is then raised first.
            lowest = xp.min(xp.where(counts, rates, 1.0), axis=1)
            logs = xp.sum(weights * xp.log(xp.where(rates > 0.0, rates, 1.0)), axis=1)
            return xp.where(lowest > 0.0, xp.exp(logs / (all_weights + TINY)), lowest) * (all_weights > 0.0)
        if name.startswith("energy_efficiency"):
            paid_w = power_w + xp.sum(outcome.output_w, axis=1)
            total = total / (paid_w / self.objective.amplifier_efficiency + self.objective.static_power_w)
        if name == "min_power":  # The senders' budgets, each counted once, over the power that they use.
            budgets_w = slots.power_w[:, slots.layout.senders] / xp.sum(slots.layout.siblings, axis=0)
            total = xp.sum(budgets_w, axis=1) / (power_w + TINY)
        if not floor:
            return total
        lowest = -largest(-rates, sharpness)
        surplus = lowest / floor - 1.0
        if sharpness < math.inf:  # The penalty sets in just above the floor, so the optimum keeps that.
            shortfall = xp.logaddexp(xp.zeros_like(surplus), -sharpness * surplus) / sharpness
            return xp.log(xp.where(total > TINY, total, TINY)) - PENALTY * shortfall
        met = 10.0 * xp.log10(total) if name == "min_power" else total
        return xp.where(lowest >= floor, met, lowest * all_weights if name == "qos" else surplus)


class Own:
    """A user's function, which names what it wants among `ARGUMENTS`. It is checked at every call."""

    rate_floor = None

    def __init__(self, function: Callable[..., Any], nodes: Sequence[str], panels: Sequence[str]) -> None:
        self._function, self._nodes, self._panels = function, list(nodes), list(panels)
        self.name = free_name(part_name(function), OBJECTIVES)
        self.payoff = self.name.replace("_", " "), str(getattr(function, "unit", ""))
        parameters = (signature := signature_of(function)).parameters
        takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        self._wanted = [each for each in ARGUMENTS if takes_all or each in parameters]
        try:
            signature.bind(**dict.fromkeys(self._wanted or ["rates"]))
        except TypeError as error:
            raise TypeError(
                f"The objective {self.name} must name what it wants among {', '.join(ARGUMENTS)}: {error}."
            ) from None

    def __call__(self, slots: NetworkSlots, outcome: Outcome, sharpness: float = math.inf) -> Array:
        *arrays, coefficients = outcome
        copy = Outcome._make(
            [*(1 * x for x in arrays), [1 * x for x in coefficients]]
        )  # A user may write to it.
        given = {name: named(name, self._nodes, self._panels, slots, copy) for name in self._wanted}
        try:
            values = self._function(**given)
        except Exception as error:
            raise PartError(f"The objective {self.name} raised {type(error).__name__}: {error}") from error
        shape, is_numpy = tuple(outcome.rates.shape[:1]), isinstance(outcome.rates, np.ndarray)
        values = np.asarray(values) if is_numpy else values
        if tuple(getattr(values, "shape", ())) != shape or (is_numpy and values.dtype.kind not in "biuf"):
            raise PartError(
                f"The objective {self.name} must return a real number for each slot of the batch, here in "
                f"shape {shape}, as rates.sum(-1) does; got {values!r}."
            )
        if is_numpy and not np.isfinite(values).all():
            raise PartError(f"The objective {self.name} returned NaN or infinity.")
        return values.astype(float) if is_numpy else values


def named(what: str, nodes: list[str], panels: list[str], slots: NetworkSlots, outcome: Outcome) -> Any:
    """One of `ARGUMENTS`, by the names of the nodes and panels."""
    layout = slots.layout
    match what:
        case "rates":
            return outcome.rates
        case "power_w":
            return outcome.sent_w.sum(-1)
        case "received_w":
            return {name: outcome.received_w[:, i] for i, name in enumerate(nodes) if name in layout.rows}
        case "channels":
            return {
                (t, r): outcome.channels[:, :, rows, columns]
                for t, columns in layout.columns.items()
                for r, rows in layout.rows.items()
            }
        case "beamformers":
            senders = (nodes[sender] for sender in layout.senders.tolist())
            return [outcome.beamformers[:, :, layout.columns[t], s] for s, t in enumerate(senders)]
        case "coefficients":
            return dict(zip(panels, outcome.coefficients, strict=True))
    return {name: 1 * slots.positions[:, i] for i, name in enumerate([*nodes, *panels])}


def payer_of(objective: Any, nodes: Mapping[str, Any], panels: Mapping[str, Any]) -> BuiltIn | Own:
    """For a built-in objective or its name, or a function or "module:name" of one."""
    part = own_part("objective", objective) if is_own_part(objective) else get_objective(objective)
    if isinstance(part, Objective) and part.is_built_in:
        return BuiltIn(part)
    if not callable(part):
        raise TypeError(f"objective must be a built-in one, or a function of a batch of slots; got {part!r}.")
    return Own(part, list(nodes), list(panels))
