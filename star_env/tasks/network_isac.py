"""`StarNet-ISAC-v0`: integrated sensing and communication, with a floor on a radar target's illumination."""

from typing import Any

import numpy as np

from star_env.network import Link, Network, Node, Panel, Stream


def isac(n_elements: int = 32, power_dbm: float = 30.0, floor_dbm: float = -70.0) -> Network:
    """Two users stand before the STAR-RIS. The target is behind it, where the base station cannot see it."""

    def before(rng: np.random.Generator) -> tuple[float, ...]:
        return rng.uniform(-10, 10), rng.uniform(40, 47), 0

    def behind(rng: np.random.Generator) -> tuple[float, ...]:
        return rng.uniform(-10, 10), rng.uniform(55, 60), 10

    def rate_with_illumination(rates: Any, received_w: dict[str, Any]) -> Any:
        """The sum rate, times the share of the floor that the target gets, up to 1."""
        return rates.sum(-1) * (received_w["target"] / 10 ** (floor_dbm / 10 - 3)).clip(max=1)

    rate_with_illumination.unit = "bit/s/Hz"  # type: ignore[attr-defined]
    return Network(
        nodes={
            "bs": Node((20, 0, 10), 4, power_dbm),
            "a": Node(before),
            "b": Node(before),
            "target": Node(behind),
        },
        panels={"ris": Panel((0, 50, 5), n_elements)},
        streams=[Stream("bs", "a"), Stream("bs", "b")],
        links={("bs", "target"): Link(blocked=True), ("ris", "target"): Link(rician_factor=np.inf)},
        objective=rate_with_illumination,
        precoding="rzf",
    )
