"""From slots to observations: each link at unit RMS, with its strength beside it on a log scale."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from gymnasium import spaces

from .boxes import LaidOutBox
from .kernels.jit import kernel
from .kernels.physics import unit_scale
from .sizes import Sizes
from .slots import Slots

MIN_LOG_GAIN, MAX_LOG_GAIN = -10.0, 25.0
"""Bounds on log10 of an amplitude over the noise or the IT limit. An absent link reads as the lower."""


@dataclasses.dataclass(frozen=True)
class ObservationLayout:
    """Names the parts of a flat observation. Complex parts end in an axis of (real, imaginary)."""

    sizes: Sizes
    with_coefficients: bool = False

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        n_su, n_pu = self.sizes.n_su, self.sizes.n_pu
        shapes = {name: (*shape, 2) for name, shape in self.sizes.link_shapes.items()}
        shapes |= {"su_gain": (n_su, 2), "it_budget": (n_pu, 2)}
        shapes |= {"su_side": (n_su,), "pu_side": (n_pu,), "su_weight": (n_su,)}
        return shapes | ({"coefficients": (2, self.sizes.n_elements, 2)} if self.with_coefficients else {})

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        edges = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        return {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(self.shapes)}

    @functools.cached_property
    def length(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    @property
    def meaning(self) -> dict[str, Any]:
        """The keywords that decide what each entry stands for."""
        sizes = self.sizes._replace(pu_antennas=self.sizes.pu_antennas if self.sizes.n_pu else 0)
        return sizes._asdict() | {"observe_coefficients": self.with_coefficients}

    def with_elements(self, n_elements: int) -> "ObservationLayout":
        return ObservationLayout(self.sizes._replace(n_elements=n_elements), self.with_coefficients)

    def split(self, flat: Any) -> dict[str, Any]:
        """View a [..., length] array or tensor by name."""
        return {
            name: flat[..., self.slices[name]].reshape(*flat.shape[:-1], *shape)
            for name, shape in self.shapes.items()
        }

    def as_dict(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The observation of `observation="dict"`, which leaves empty parts out."""
        return {name: part for name, part in self.split(flat).items() if math.prod(self.shapes[name])}

    def space(self, kind: str) -> spaces.Space:
        low, high = np.zeros(self.length, dtype=np.float32), np.ones(self.length, dtype=np.float32)
        lows, highs = self.split(low), self.split(high)
        for name, shape in self.sizes.link_shapes.items():  # No entry exceeds its whole block's norm.
            bound = math.sqrt(math.prod(shape[-2:])) * (1 + 1e-6)
            lows[name][:], highs[name][:] = -bound, bound
        lows["su_gain"][:], highs["su_gain"][:] = MIN_LOG_GAIN, MAX_LOG_GAIN
        lows["it_budget"][:], highs["it_budget"][:] = -MAX_LOG_GAIN, -MIN_LOG_GAIN
        if self.with_coefficients:
            lows["coefficients"][:] = -1.0
        if kind == "dict":
            return spaces.Dict({name: spaces.Box(lows[name], highs[name]) for name in self.as_dict(low)})
        space = ObservationBox(low, high)
        space.layout = self
        return space


class ObservationBox(LaidOutBox):
    """A Box that carries its layout, which is how a structured policy learns the sizes."""

    layout: ObservationLayout


@kernel(simd=True)
def _normalise(block: np.ndarray, target: np.ndarray) -> float:
    """Write a block of (real, imaginary) pairs at unit RMS, and return the RMS that it had."""
    total = 0.0
    for i in range(len(block)):
        total += block[i] * block[i]
    rms = math.sqrt(2.0 * total / len(block)) if total > 1e-290 else 0.0
    scale = 1.0 / rms if rms else 0.0
    for i in range(len(block)):
        target[i] = block[i] * scale
    return rms


@kernel()
def _log_gain(amplitude: float) -> float:
    return min(max(math.log10(amplitude + 1e-300), MIN_LOG_GAIN), MAX_LOG_GAIN)


@kernel(entry=True)
def write_observations(edges: np.ndarray, slot_fields: tuple, observations: np.ndarray) -> None:
    """Fill [B, length] observations, up to their coefficients. `edges` is `Sizes.block_edges`."""
    slots = Slots(*slot_fields)
    users, n_su = slots.sides.shape[1], slots.weights.shape[1]
    for slot in range(len(observations)):
        parts, target = slots.links[slot].view(np.float64), observations[slot]
        tail = target[len(parts) :]
        start, stop = 2 * edges[users], 2 * edges[users + 1]
        feed = _normalise(parts[start:stop], target[start:stop])
        for user in range(users):
            for path in range(2):
                block = user + path * (users + 1)
                start, stop = 2 * edges[block], 2 * edges[block + 1]
                rms = _normalise(parts[start:stop], target[start:stop]) * (feed if path else 1.0)
                gain = _log_gain(rms * unit_scale(slots, slot, user))
                tail[2 * user + path] = gain if user < n_su else -gain
            tail[2 * users + user] = slots.sides[slot, user]
        peak = 1e-300
        for su in range(n_su):
            peak = max(peak, slots.weights[slot, su])
        for su in range(n_su):
            tail[3 * users + su] = slots.weights[slot, su] / peak
