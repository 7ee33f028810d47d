"""`StarNet-UAV-v0`: a surface under an unmanned aerial vehicle relays to a user, and flying costs energy."""

from typing import Any

import numpy as np

from star_env.network import Link, Network, Node, Panel, StarNetEnv, Steered, Stream

HEIGHT_M, AREA_M = 50.0, ((-50, 300), (-200, 200))


def relay(n_elements: int = 64, power_dbm: float = 30.0) -> Network:
    """The direct path is blocked. The panel faces the ground, and starts far from both ends."""
    return Network(
        nodes={
            "bs": Node((0, 0, 0), antennas=4, power_dbm=power_dbm),
            "user": Node(lambda rng: (rng.uniform(150, 250), rng.uniform(-100, 100), 0)),
        },
        panels={"uav": Panel((150, -180, HEIGHT_M), n_elements, normal=(0, 0, -1), surface="reflect_only")},
        streams=[Stream("bs", "user")],
        links={("bs", "user"): Link(blocked=True)},
        precoding="best",
    )


class Flight(Steered):
    """Each 100 W of flight costs 1 bit/s/Hz."""

    payoff = "rate less the cost of flight", "bit/s/Hz"

    def after(self, reward: float, info: dict[str, Any]) -> float:
        return super().after(reward, info) - info["flight_power_w"] / 100.0


def make(episode_slots: int = 40, **keywords: Any) -> Flight:
    """What `gym.make` calls."""
    return Flight(StarNetEnv(relay, episode_slots, **keywords), "uav", area_m=AREA_M)


def hover(observation: np.ndarray) -> np.ndarray:
    """A rule for `star_baselines.scheduled`: stay where the flight began."""
    return np.zeros(2)


def straight(observation: np.ndarray) -> np.ndarray:
    """Another: fly at full speed to the fixed place with the least path loss, and hover there."""
    to_bs, to_user = 100.0 * observation[2:].reshape(2, 2)
    places = np.linspace(to_bs, to_user, 1001)
    to_ends = (np.hypot(np.linalg.norm(places - end, axis=1), HEIGHT_M) for end in (to_bs, to_user))
    way = places[np.argmin(next(to_ends) ** 2.1 * next(to_ends) ** 2.3)] / 20.0
    return way / max(float(np.linalg.norm(way)), 1.0)
