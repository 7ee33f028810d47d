"""What a method covers. It declares its conditions, and `Coverage.check` is the one place that refuses it."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle


class Condition(NamedTuple):
    """What a method asks of one keyword of the scenario, or of one part, such as the `surface`."""

    name: str
    holds: Callable[[Any], bool]
    words: str | Callable[[Any], str]
    """What the refusal says of the method: "does not cover eavesdroppers". A function adds the value."""
    cure: str = ""
    """What to do instead, if that is not the method's usual cure."""
    shown: Callable[[Any], str] | None = None
    """How the refusal states the value, if not as name=value."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A method must pickle, and plain `pickle` takes no lambda."""
        return _unpickled, (cloudpickle.dumps(tuple(self)),)


def _unpickled(fields: bytes) -> Condition:
    return Condition(*cloudpickle.loads(fields))


def needs(name: str, *values: Any, cure: str = "") -> Condition:
    """A keyword must have one of these values."""
    return Condition(name, values.__contains__, f"needs {name}={' or '.join(map(repr, values))}", cure)


def excludes(name: str, value: Any, reason: str, cure: str = "") -> Condition:
    """A keyword must not have this value. `reason` goes on from the method's name."""
    return Condition(name, lambda given: given != value, reason, cure)


def at_most(name: str, most: int, reason: str) -> Condition:
    """A count must not exceed `most`. `reason` goes on from the method's name."""
    return Condition(name, lambda count: count <= most, f"{reason}, so {name} may be at most {most}")


def of_part(name: str, holds: Callable[[Any], bool], words: str, cure: str = "") -> Condition:
    """A condition on the `surface` or the `objective`, which the refusal calls by its name."""
    return Condition(name, holds, words, cure, lambda part: f"{name}={part.name!r}")


SUM_RATE = of_part("objective", lambda objective: objective.name == "sum_rate", "maximises the sum rate only")
SDMA_ONLY = Condition(
    "access",
    lambda scheme: scheme.name == "sdma",
    "is for access='sdma' only",
    shown=lambda scheme: f"access={getattr(scheme, 'access', scheme.name)!r}",
)
NO_EAVESDROPPERS = Condition("n_eve", lambda count: count == 0, "does not cover eavesdroppers")
ONE_SURFACE = Condition(
    "n_surfaces",
    lambda count: count == 1,
    "puts each user on one side of one surface",
    shown="{} surfaces (ris_positions_m)".format,
)
PASSIVE = Condition(
    "surface",
    lambda surface: surface.amplifier is None,
    "does not cover an active surface, with its noise and its power limit",
    shown="amplifier_gain_db={0.amplifier.amplifier_gain_db:g}".format,
)


@dataclasses.dataclass(frozen=True)
class Coverage:
    """The conditions under which a method works.

    Args:
        method: what a refusal calls it.
        conditions: the first that fails is reported.
        cure: what to do instead, unless that condition has a cure of its own.

    Example:
        >>> Coverage("bcd", (NO_EAVESDROPPERS,), "Use 'joint'.").refusal(n_eve=2)
        "bcd does not cover eavesdroppers; got n_eve=2. Use 'joint'."
    """

    method: str
    conditions: tuple[Condition, ...]
    cure: str = ""

    def refusal(self, *holders: object, **values: Any) -> str | None:
        """Why it does not cover a case, or None if it does.

        A condition reads its name from `values`, or else from the first of `holders` that has such an
        attribute: a `Scenario`, `Sizes`, a layout of a space, and so on.
        """
        for name, holds, words, cure, shown in self.conditions:
            value = values[name] if name in values else _attribute(name, holders)
            if not holds(value):
                got = shown(value) if shown else f"{name}={value!r}"
                fault = words(value) if callable(words) else f"{words}; got {got}"
                return f"{self.method} {fault}. {cure or self.cure}".rstrip()
        return None

    def check(self, *holders: object, **values: Any) -> None:
        """Raise the `refusal`, if there is one, as a `ValueError`."""
        if refusal := self.refusal(*holders, **values):
            raise ValueError(refusal)

    def check_environment(self, blueprint: Any) -> None:
        """`check` an environment's `blueprint`. Its n_elements is that of all surfaces together."""
        reward = blueprint.reward
        parts = {"surface": reward.surface, "objective": reward.objective, "access": reward.scheme}
        self.check(blueprint.sizes, blueprint.scenario, blueprint, **parts)


def _attribute(name: str, holders: tuple[object, ...]) -> Any:
    for holder in holders:
        if hasattr(holder, name):
            return getattr(holder, name)
    raise TypeError(f"A condition reads {name}, which the check was not given.")
