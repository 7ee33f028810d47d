"""`StarNet-OFDM-v0`: a downlink over subcarriers, which all share one setting of the STAR-RIS."""

import numpy as np

from star_env.network import Link, Network, Node, Panel, Stream


def ofdm(n_elements: int = 32, power_dbm: float = 20.0, n_subcarriers: int = 16) -> Network:
    """One user has the even subcarriers, and the other the odd ones. Every link has four delay taps."""

    def behind(rng: np.random.Generator) -> tuple[float, ...]:
        return rng.uniform(-8, 8), rng.uniform(53, 58), 0

    def before(rng: np.random.Generator) -> tuple[float, ...]:
        return rng.uniform(-8, 8), rng.uniform(42, 47), 0

    return Network(
        nodes={
            "bs": Node((20, 0, 10), antennas=2, power_dbm=power_dbm),
            "a": Node(behind),
            "b": Node(before),
        },
        panels={"ris": Panel((0, 50, 5), n_elements)},
        streams=[
            Stream("bs", "a", subcarriers=range(0, n_subcarriers, 2)),
            Stream("bs", "b", subcarriers=range(1, n_subcarriers, 2)),
        ],
        n_subcarriers=n_subcarriers,
        links={("*", "*"): Link(taps=4), ("bs", "a"): Link(gain_db=-40), ("bs", "b"): Link(gain_db=-40)},
        precoding="mrt",
    )
