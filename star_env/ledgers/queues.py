"""Packets with deadlines: each SU has a queue, and the reward is the packets completed."""

from collections.abc import Mapping, Sequence

import numpy as np

from star_env.model.slots import Slots
from star_env.propagation.normals import draw_uniforms
from star_env.scenario import Scenario
from star_env.scenario.parts.memory import Packets

from .ledger import Ledger

PRIORITY_RANGE = 10.0
"""An action of 1 multiplies an SU's weight by this, and one of -1 divides it."""


class Queues(Ledger):
    """A packet can be sent in the slot in which it arrives, and in the `deadline_slots` - 1 after it.

    An SU's rate goes to its oldest packet first, and whatever is over to the next.
    """

    part, action_name = Packets, "priorities"

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self._unsent = np.zeros((count, scenario.n_su, scenario.deadline_slots))
        """The share of each packet that is still to send. Column i has i + 1 slots left."""
        self._streams, self._all = np.zeros(count, np.uint64), np.arange(count)

    @staticmethod
    def shapes(scenario: Scenario) -> dict[str, tuple[int, ...]]:
        return {"queues": (scenario.n_su, scenario.deadline_slots)}

    @staticmethod
    def n_actions(scenario: Scenario) -> int:
        return scenario.n_su

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        self._streams[rows], self._unsent[rows] = [rng.bit_generator.random_raw() for rng in rngs], 0.0
        self._draw_arrivals(rows)

    def show(self, drawn: Slots, shown: Slots) -> None:
        shown.weights[:] = drawn.weights * self._unsent.any(axis=2)

    def apply(self, actions: np.ndarray, drawn: Slots, shown: Slots) -> Slots:
        return shown._replace(weights=shown.weights * PRIORITY_RANGE**actions)

    def settle(self, drawn: Slots, played: Slots, rewards: np.ndarray, info: dict[str, np.ndarray]) -> None:
        before, sent = self._unsent, info["su_rates"][..., None] / self.scenario.packet_size
        after = np.minimum(np.maximum(before.cumsum(axis=2) - sent, 0.0), before)
        info["completed"] = np.count_nonzero((before > 0.0) & (after == 0.0), axis=2)
        info["expired"] = (after[..., 0] > 0.0).astype(np.int64)
        info["sum_rate"] = (drawn.weights * info["su_rates"]).sum(axis=1)
        rewards[:] = info["completed"].sum(axis=1)
        self._unsent[..., :-1] = after[..., 1:]
        self._draw_arrivals(self._all)

    def observe(self, parts: Mapping[str, np.ndarray]) -> None:
        parts["queues"][:] = self._unsent

    def _draw_arrivals(self, rows: np.ndarray) -> None:
        uniforms = np.empty((len(rows), self.scenario.n_su))
        draw_uniforms(self._streams, rows, uniforms)
        self._unsent[rows, :, -1] = uniforms < self.scenario.arrival_probability


LEDGER = Queues
