"""`StarNet-D2D-v0`: two device-to-device pairs reuse the band of a cell's downlink."""

from collections.abc import Callable

import numpy as np

from star_env.network import Link, Network, Node, Panel, Stream


def near(x: float, y: float) -> Callable[[np.random.Generator], tuple[float, ...]]:
    """Anywhere on the ground within 2 m of a place, along each axis."""
    return lambda rng: (x + rng.uniform(-2, 2), y + rng.uniform(-2, 2), 0)


def d2d(n_elements: int = 32, power_dbm: float = 20.0, device_power_dbm: float = 0.0) -> Network:
    """Each pair has the STAR-RIS between its ends, and every receiver hears every sender."""
    return Network(
        nodes={
            "bs": Node((0, 0, 10), antennas=2, power_dbm=power_dbm),
            "user": Node(near(0, 42)),
            "tx1": Node(near(-12, 45), power_dbm=device_power_dbm),
            "rx1": Node(near(-6, 57)),
            "tx2": Node(near(14, 55), power_dbm=device_power_dbm),
            "rx2": Node(near(9, 43)),
        },
        panels={"ris": Panel((0, 50, 3), n_elements)},
        streams=[Stream("bs", "user"), Stream("tx1", "rx1"), Stream("tx2", "rx2")],
        links={
            ("*", "*"): Link(gain_db=-45),
            ("*", "ris"): Link(gain_db=-30),
        },  # Only the panel is in plain view.
        precoding="mrt",
    )
