"""A node or a panel on a rotary-wing unmanned aerial vehicle (UAV), which the agent steers."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from star_env.common.checks import check_array, check_choice, check_number
from star_env.envs.state import WithState

from .single import StarNetEnv

UNIT_M = 100.0
"""That of the positions in an observation."""


def flight_power_w(speed_mps: float) -> float:
    """A rotary wing's power in level flight (Zeng, Xu and Zhang, arXiv 1804.02238), for a weight of 20 N.

    It is 168 W in a hover, and least, 126 W, near 10 m/s.
    """
    blade_profile = 79.86 * (1.0 + 3.0 * (speed_mps / 120.0) ** 2)  # The blades' tips move at 120 m/s.
    relative = (speed_mps / 4.03) ** 2 / 2.0  # In a hover the rotor moves the air at 4.03 m/s.
    induced = 88.63 * math.sqrt(math.hypot(1.0, relative) - relative)
    parasite = 0.5 * 0.6 * 1.225 * 0.05 * 0.503 * speed_mps**3  # Drag ratio, density, solidity, disc area.
    return blade_profile + induced + parasite


class Steered(WithState):
    """The agent also flies one node or panel, at a constant height.

    Action: two more numbers, the velocity along x and y over `max_speed_mps`, cut to a length of 1. The slot
        is played where the flight begins, and the next where it ends.
    Observation: x and y of what is flown, and then of each other node and panel from there, in 100 m.
    Info: also `flight_power_w`. To charge for that, subclass it and write `after`.

    Args:
        env: a single environment of a network.
        name: the node or the panel.
        max_speed_mps: the top speed.
        slot_s: how long a slot lasts.
        area_m: the rectangle ((x0, x1), (y0, y1)), at whose edges a flight stops.

    Example:
        >>> env = Steered(gym.make("StarNet-Uplink-v0"), "ris")
        >>> _ = env.reset(seed=0)
        >>> round(env.step(np.zeros(env.action_space.shape))[4]["flight_power_w"])
        168
    """

    n_actions = 2

    def __init__(
        self,
        env: gym.Env,
        name: str,
        max_speed_mps: float = 20,
        slot_s: float = 1,
        area_m: ArrayLike | None = None,
    ) -> None:
        super().__init__(env)
        if not isinstance(inner := env.unwrapped, StarNetEnv):
            raise TypeError(f"Steered needs the environment of a network, such as StarNet-v0; got {env!r}.")
        self._inner, self.name = inner, check_choice("name", name, inner.network.model.site.names)
        self.max_speed_mps = check_number("max_speed_mps", max_speed_mps, 0.0)
        self.slot_s = check_number("slot_s", slot_s, 1e-9)
        everywhere = np.array([[-np.inf, np.inf]] * 2)
        self.area_m = everywhere if area_m is None else check_array("area_m", area_m, float, (2, 2))
        if (self.area_m[:, 0] > self.area_m[:, 1]).any():
            raise ValueError(f"area_m must be ((x0, x1), (y0, y1)), each from low to high; got {area_m!r}.")
        self._speed_mps = 0.0

    def observe(self) -> ArrayLike:
        positions = self._inner.problem.positions
        here = positions.pop(self.name)[:2]
        return np.concatenate([here, *(each[:2] - here for each in positions.values())]) / UNIT_M

    def before(self, action: np.ndarray) -> None:
        *here, height = self._inner.problem.positions[self.name]
        if ((here < self.area_m[:, 0]) | (here > self.area_m[:, 1])).any():
            raise ValueError(
                f"{self.name!r} is at {np.array(here).tolist()}, outside area_m={self.area_m.tolist()}."
            )
        velocity = self.max_speed_mps * action / max(math.hypot(*action), 1.0)
        there = np.clip(here + velocity * self.slot_s, *self.area_m.T)
        self._speed_mps = math.dist(here, there) / self.slot_s
        self._inner.move(self.name, (*there, height))

    def after(self, reward: float, info: dict[str, Any]) -> float:
        info["flight_power_w"] = info.get("flight_power_w", 0.0) + flight_power_w(self._speed_mps)
        return reward
