"""`StarNet-Uplink-v0`: two users, either side of a STAR-RIS, send to a base station near a primary user."""

import numpy as np

from star_env.network import Link, Network, Node, Panel, Stream


def uplink(n_elements: int = 32, power_dbm: float = 20.0, it_limit_dbm: float = -80.0) -> Network:
    """The base station decodes a and then b. Both are turned down into the primary user's limit."""

    def behind(rng: np.random.Generator) -> tuple[float, ...]:
        return rng.uniform(-8, 8), rng.uniform(53, 58), 0

    def before(rng: np.random.Generator) -> tuple[float, ...]:
        return rng.uniform(-8, 8), rng.uniform(42, 47), 0

    return Network(
        nodes={
            "bs": Node((0, 0, 10), antennas=4),
            "a": Node(behind, power_dbm=power_dbm),
            "b": Node(before, power_dbm=power_dbm),
            "pu": Node((30, 30, 0), limit_dbm=it_limit_dbm),
        },
        panels={"ris": Panel((0, 50, 5), n_elements, surface="coupled")},
        streams=[Stream("a", "bs"), Stream("b", "bs")],
        links={("a", "bs"): Link(gain_db=-40), ("b", "bs"): Link(gain_db=-40)},  # Through a wall.
        precoding="mrt",  # With one antenna, that only leaves each user's power to the agent.
    )
