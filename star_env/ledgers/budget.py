"""An interference budget: each PU's limit holds on average over the episode."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from star_env.model.slots import Slots
from star_env.scenario import Scenario
from star_env.scenario.parts.memory import ItBudget

from .ledger import Ledger

RESERVE = 1e-6
"""This share of a slot's limit is kept for each slot to come, since a limit of 0 has no scale."""
HEADROOM = 1.0 - 1e-8
"""A limit holds to 1e-9, so it is set this far inside what may be spent."""
CUTS_TO_WARN = 3
"""So many overspent episodes that were all reset after the same slot are taken for a time limit."""


def limits_for(
    left: np.ndarray, to_go: np.ndarray, actions: np.ndarray | float, peak_db: float
) -> np.ndarray:
    """A slot's [B, K] limits, in units of the PUs' own.

    Args:
        left: [B, K] of the budget, in the same units.
        to_go: [B, 1] slots, this one included.
        actions: 0 for an even share of what is left, and -1 and 1 for `peak_db` below and above that.
    """
    to_go, peak = np.maximum(to_go, 1), 10.0 ** (peak_db / 10.0)
    wanted = np.maximum(left / to_go * peak**actions, RESERVE)
    allowed = np.minimum(left - RESERVE * (to_go - 1), peak)
    return HEADROOM * np.maximum(np.minimum(wanted, allowed), 0.5 * RESERVE)


class Budget(Ledger):
    """What is spent is the interference that a PU really got, so a limit that is not reached saves some."""

    part, action_name = ItBudget, "limits"
    _cut_after, _cuts = 0, 0

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self._left, self._to_go = np.zeros((count, scenario.n_pu)), np.zeros((count, 1), np.int64)

    @staticmethod
    def shapes(scenario: Scenario) -> dict[str, tuple[int, ...]]:
        return {"budget_left": (scenario.n_pu,), "slots_left": (1,)}

    @staticmethod
    def n_actions(scenario: Scenario) -> int:
        return scenario.n_pu

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        self._notice_cuts(self._left[rows], self._to_go[rows])
        self._left[rows] = self._to_go[rows] = self.scenario.episode_slots

    def show(self, drawn: Slots, shown: Slots) -> None:
        shown.it_limit_w[:] = self._limits_w(0.0, drawn)

    def apply(self, actions: np.ndarray, drawn: Slots, shown: Slots) -> Slots:
        played = shown.with_own_budgets()
        played.it_limit_w[:] = self._limits_w(actions, drawn)
        return played

    def settle(self, drawn: Slots, played: Slots, rewards: np.ndarray, info: dict[str, np.ndarray]) -> None:
        spent_w = info.get("mean_interference_w", info["interference_w"])  # They differ under time switching.
        self._left -= spent_w / drawn.it_limit_w
        self._to_go -= 1
        info["it_limit_w"] = played.it_limit_w.copy()
        info["budget_used"] = 1.0 - self._left / self.scenario.episode_slots

    def observe(self, parts: Mapping[str, np.ndarray]) -> None:
        parts["budget_left"][:] = np.maximum(self._left, 0.0) / self.scenario.episode_slots
        parts["slots_left"][:] = np.maximum(self._to_go, 0) / self.scenario.episode_slots

    def _notice_cuts(self, left: np.ndarray, to_go: np.ndarray) -> None:
        """Warn, once, if something that the environment cannot see keeps ending episodes early."""
        overspent = to_go[(to_go[:, 0] > 0) & (left < to_go - 1e-6).any(axis=1)]
        played = self.scenario.episode_slots - int(overspent[0, 0]) if len(overspent) else 0
        if self._cuts >= CUTS_TO_WARN or played < 2:  # Gymnasium's and SB3's checkers reset after one step.
            return
        self._cut_after, self._cuts = played, self._cuts + 1 if played == self._cut_after else 1
        if self._cuts == CUTS_TO_WARN:
            warnings.warn(
                f"Episodes keep being reset after {played} of their {self.scenario.episode_slots} slots, "
                "with the budget of later slots already spent, so the PUs get more than their limits. "
                f"Give episode_slots={played}.",
                stacklevel=2,
            )

    def _limits_w(self, actions: np.ndarray | float, drawn: Slots) -> np.ndarray:
        return drawn.it_limit_w * limits_for(self._left, self._to_go, actions, self.scenario.it_peak_db)


LEDGER = Budget
