"""What every source of slots offers."""

import copy
from collections.abc import Sequence

import numpy as np

from star_env.common.units import dbm_to_w
from star_env.model.slots import Slots
from star_env.scenario import Scenario


class Source:
    """Writes the current slot of a batch of episodes into `Slots`. If it raises, nothing has changed."""

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        """Begin some episodes, and write their first slots. Only here is anything drawn from `rngs`."""
        raise NotImplementedError

    def advance(self, slots: Slots) -> None:
        """Write every episode's next slot."""
        raise NotImplementedError

    def restore_budgets(self, rows: np.ndarray, slots: Slots) -> None:
        """Write whatever `advance` leaves as it is, after a caller has overwritten it."""

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        """[depth, rows, n_links]: the links of the slots before these episodes began, latest first."""
        raise NotImplementedError

    def fork(self) -> "Source":
        """A copy that can run ahead on its own."""
        return copy.deepcopy(self, {id(each): each for each in self._unchanging()})

    def _unchanging(self) -> tuple[object, ...]:
        """What a fork shares, because it is large or a user's."""
        return ()

    def positions(self) -> np.ndarray | None:
        """[B, L + K + E] of x + j y, in metres from the first surface's foot, if users have positions."""
        return None

    def user_angles(self) -> np.ndarray | None:
        """[B, L + K + E] radians from the x axis, round the first surface."""
        positions = self.positions()
        return None if positions is None else np.angle(positions) % (2 * np.pi)


def draw_limits_w(scenario: Scenario, uniforms: np.ndarray) -> np.ndarray:
    """The IT limits of some episodes, from one uniform draw for each of their PUs."""
    if scenario.it_range_dbm is None:
        return dbm_to_w(scenario.it_limit_dbm)
    low, high = scenario.it_range_dbm
    return dbm_to_w(low + (high - low) * uniforms)
