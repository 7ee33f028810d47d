"""What every ledger offers."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from star_env.model.slots import Slots
from star_env.scenario import Scenario
from star_env.scenario.part import Part


class Ledger:
    """The state of `count` episodes beyond their channels. It sets each slot's IT limits or SU weights.

    In each slot, `show` is called on the slots as their source drew them, and the agent sees the result.
    `apply` then changes them as the action says, they are scored, and `settle` books what came of it.
    """

    part: ClassVar[type[Part]]
    """What has its keywords."""
    action_name: ClassVar[str]
    """What its part of an action is called."""
    hides_state: ClassVar[bool] = False
    """Whether it keeps something that no observation shows, so that a method with the truth can earn more."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self.scenario = scenario

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """Whether a scenario keeps it."""
        return cls.part.switch.holds(scenario)

    @staticmethod
    def shapes(scenario: Scenario) -> dict[str, tuple[int, ...]]:
        """Its parts of an observation. Every entry is from 0 to 1."""
        raise NotImplementedError

    @staticmethod
    def n_actions(scenario: Scenario) -> int:
        """How many numbers it takes from an action. Zeros are the plain choice."""
        raise NotImplementedError

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        """Begin some episodes."""
        raise NotImplementedError

    def show(self, drawn: Slots, shown: Slots) -> None:
        """Write into `shown` the limits or weights that hold if its actions are zero, if it sets any."""

    def informed_actions(self, row: int) -> np.ndarray:
        """Its part of a row's action, for a method that knows its hidden state but plans for one slot."""
        return np.zeros(self.n_actions(self.scenario))

    def apply(self, actions: np.ndarray, drawn: Slots, shown: Slots) -> Slots:
        """The slots to score, for [B, n_actions] actions from -1 to 1. It changes nothing."""
        raise NotImplementedError

    def settle(self, drawn: Slots, played: Slots, rewards: np.ndarray, info: dict[str, np.ndarray]) -> None:
        """Book a slot, and move on to the next. It may change `rewards` and add to `info`."""
        raise NotImplementedError

    def observe(self, parts: Mapping[str, np.ndarray]) -> None:
        """Fill its parts of a batch of observations."""
        raise NotImplementedError


def informed(ledgers: Sequence[Ledger], drawn: Slots, shown: Slots, row: int) -> tuple[Slots, np.ndarray]:
    """A row's slot as a method with the truth plays it, and the ledgers' part of the action that does so."""
    parts = [ledger.informed_actions(row) for ledger in ledgers]
    for ledger, part in zip(ledgers, parts, strict=True):
        shown = ledger.apply(np.tile(part, (len(shown.links), 1)), drawn, shown)
    return shown.take(np.array([row])), np.concatenate([np.zeros(0), *parts])
