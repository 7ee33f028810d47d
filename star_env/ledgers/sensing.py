"""PUs that come and go: each is on or off as a Markov chain, which the agent senses with errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from star_env.model.slots import Slots
from star_env.propagation.normals import draw_uniforms
from star_env.scenario import Scenario
from star_env.scenario.parts.memory import PuActivity

from .ledger import Ledger

OUT_OF_REACH = 1e15
"""A lifted limit is this times the SBS's power budget, which no channel's gain makes up."""
OVER_LIMIT = 1.0 + 2e-9
"""A limit holds to 1e-9, so a load above this is a breach and no rounding."""
_OWN_STREAM = 0xA5A5_5A5A_C3C3_3C3C


def with_lifted(slots: Slots, lifted: np.ndarray) -> Slots:
    """The slots with no limit at the PUs of a [B, K] mask."""
    played = slots.with_own_budgets()
    np.copyto(played.it_limit_w, OUT_OF_REACH * slots.power_w[:, None], where=lifted)
    return played


def subsets(n_pu: int) -> np.ndarray:
    """[2^K, K]: every mask of PUs. Row i has PU k if bit k of i is set."""
    return (np.arange(2**n_pu)[:, None] >> np.arange(n_pu)) % 2 == 1


class Activity:
    """The K Markov chains of each of `count` episodes, and their sensing.

    Attributes:
        on, sensed: [count, K] masks for the current slot.
    """

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario, self._streams, self._all = scenario, np.zeros(count, np.uint64), np.arange(count)
        self.on, self.sensed = np.zeros((2, count, scenario.n_pu), bool)

    def start(self, rows: np.ndarray, keys: Sequence[int] | np.ndarray) -> None:
        """Begin some episodes from 64-bit keys, in the steady state: each PU is on half of the time."""
        self._streams[rows] = keys
        self._draw(rows, False, 0.5)

    def advance(self) -> None:
        """Move on to the next slot."""
        self._draw(self._all, self.on, self._scenario.pu_stay_probability)

    def collisions(self, loads: np.ndarray) -> np.ndarray:
        """[count]: whether a PU is on and over its limit, for [count, K] interferences over the limits."""
        return np.asarray((self.on & (loads > OVER_LIMIT)).any(axis=1))

    def _draw(self, rows: np.ndarray, before: np.ndarray | bool, stay: float) -> None:
        scenario, n_pu = self._scenario, self._scenario.n_pu
        uniforms = np.empty((len(rows), 2 * n_pu))
        draw_uniforms(self._streams, rows, uniforms)
        self.on[rows] = on = before ^ (uniforms[:, :n_pu] >= stay)
        chances = np.where(on, scenario.detection_probability, scenario.false_alarm_probability)
        self.sensed[rows] = uniforms[:, n_pu:] < chances


class Sensing(Ledger):
    """The slots that it shows keep every limit, so only what was sensed tells of the PUs' states."""

    part, action_name = PuActivity, "lifts"
    hides_state = True

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self._activity = Activity(scenario, count)

    @staticmethod
    def shapes(scenario: Scenario) -> dict[str, tuple[int, ...]]:
        return {"pu_sensed": (scenario.n_pu,)}

    @staticmethod
    def n_actions(scenario: Scenario) -> int:
        return scenario.n_pu

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        """The generators are put back, so later episodes too have the channels that they would without it."""
        states = [rng.bit_generator.state for rng in rngs]
        self._activity.start(rows, [rng.bit_generator.random_raw() ^ _OWN_STREAM for rng in rngs])
        for rng, state in zip(rngs, states, strict=True):
            rng.bit_generator.state = state

    def informed_actions(self, row: int) -> np.ndarray:
        return np.where(self._activity.on[row], -1.0, 1.0)

    def apply(self, actions: np.ndarray, drawn: Slots, shown: Slots) -> Slots:
        return with_lifted(shown, actions > 0.0)

    def settle(self, drawn: Slots, played: Slots, rewards: np.ndarray, info: dict[str, np.ndarray]) -> None:
        info["pu_on"], info["pu_lifted"] = self._activity.on.copy(), played.it_limit_w != drawn.it_limit_w
        info["it_load"] = info["interference_w"] / drawn.it_limit_w
        info["collision"] = self._activity.collisions(info["it_load"])
        rewards[info["collision"]] = -self.scenario.collision_cost
        self._activity.advance()

    def observe(self, parts: Mapping[str, np.ndarray]) -> None:
        parts["pu_sensed"][:] = self._activity.sensed


LEDGER = Sensing
