"""What a part of a scenario is: some keywords, their checks, and the keyword that turns them on."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, dataclass_transform

from star_env.common.checks import check_choice, check_count, check_number, check_switch

if TYPE_CHECKING:
    from .keywords import Scenario

NOT_NEGATIVE, SHARE = (0.0, math.inf), (0.0, 1.0)
MAX_CSI_DELAY = 1024
Checked = Iterator[tuple[str, Any]]
Idle = list[tuple[Any, tuple[str, ...], str]]
"""Each rule has whether it applies, the keywords that then have no effect, and the reason."""


def keyword(default: Any, text: str, takes: Iterable[Any] = (), generator_only: bool = False) -> Any:
    """Declare a keyword.

    Args:
        text: its label in figures, and after a colon or a semicolon any more that the flag's help and the
            manual should say.
        takes: the words that it may be; or its least and greatest value, in integers if it is a count.
        generator_only: only the built-in channel model reads it.
    """
    metadata = {"help": text, "takes": tuple(takes), "generator_only": generator_only}
    return dataclasses.field(default=default, metadata=metadata)


of_generator = functools.partial(keyword, generator_only=True)


def checked_value(field: dataclasses.Field, value: Any) -> Any:
    """A keyword's value, if it is one that the keyword takes. None, as JSON's null, asks for the default."""
    value, takes = field.default if value is None else value, field.metadata["takes"]
    if isinstance(field.default, bool):
        return check_switch(field.name, value)
    if value is None or not takes:
        return value
    if isinstance(takes[0], str):
        return check_choice(field.name, value, takes)
    return (check_count if isinstance(takes[0], int) else check_number)(field.name, value, *takes)


class When:
    """Some keywords with certain values, and what a message says of that. `...` is any but the default."""

    def __init__(self, reason: str = "", **settings: Any) -> None:
        self.reason, self.settings = reason, settings
        self.words = [name if value is ... else f"{name}={value!r}" for name, value in settings.items()]

    def holds(self, scenario: "Scenario") -> bool:
        """Whether a scenario has them all."""
        return all(
            scenario.given(name) is not None if value is ... else getattr(scenario, name) == value
            for name, value in self.settings.items()
        )


@dataclass_transform(frozen_default=True)
class Part:
    """A feature's keywords, as class attributes. `Scenario` inherits from every part, and so has them all.

    A keyword of a part that is off has no effect, and is warned of. Only `checked` is asked of such a part.
    """

    switch: ClassVar[When] = When()
    """What turns it on."""
    refuses: ClassVar[Sequence[When]] = ()
    """The settings that make no sense with it."""
    link_copies: ClassVar[int] = 0
    """How many more copies of its links an episode holds with it."""

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """Its keywords."""
        return tuple(inspect.get_annotations(cls))

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        """The checked values that `takes` cannot give. The caller sets each before it takes the next."""
        yield from ()

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        """Why it makes no sense in a scenario, where `refuses` cannot say."""
        yield from ()

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        """Which keywords it leaves with no effect."""
        return []

    @staticmethod
    def shown(scenario: "Scenario") -> dict[str, Any]:
        """What it puts into an observation, as arguments of `ObservationLayout`."""
        return {}


def refuse_senseless(scenario: "Scenario") -> None:
    """Raise a ValueError, with the reason, if a scenario's keywords do not go together."""
    for part in scenario.parts():
        for clash in (each for each in part.refuses if each.holds(scenario)):
            if part.switch.settings.keys() & scenario.idle_keywords():  # As a gain is, with no surface.
                break
            name = next(iter(part.switch.settings | clash.settings))
            raise ValueError(
                f"{' and '.join(part.switch.words + clash.words)} do not go together: {clash.reason}. To do "
                f"without the first, give {name}={getattr(type(scenario), name)!r}."
            )
        if reason := next(part.faults(scenario), None):
            raise ValueError(reason)


def idle_rules(scenario: "Scenario") -> list[tuple[tuple[str, ...], str]]:
    """The keywords that have no effect in a scenario, in groups, each with its reason."""
    off = [(part.names(), f"it needs {part.switch.words[0]}") for part in scenario.parts(on=False)]
    rules = (rule for part in scenario.parts() for rule in part.idle(scenario))
    return off + [(names, reason) for applies, names, reason in rules if applies]
