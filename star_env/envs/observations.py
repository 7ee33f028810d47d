"""From slots to observations: each link at unit RMS, with its strength beside it on a log scale."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from gymnasium import spaces

from star_env.model.sizes import Sizes

from .boxes import LaidOutBox
from .frames import MAX_LOG_GAIN, MIN_LOG_GAIN

__all__ = ["MAX_LOG_GAIN", "MIN_LOG_GAIN", "ObservationBox", "ObservationLayout"]

GAIN_PARTS = {"su": "su_gain", "pu": "it_budget", "eve": "eve_gain"}
"""For each kind of user, the part that has the strengths of its two paths."""


@dataclasses.dataclass(frozen=True)
class ObservationLayout:
    """Names the parts of a flat observation. Complex parts end in an axis of (real, imaginary).

    It opens with a *frame*: one estimate of the links, with their gains, the sides and the weights.
    docs/environment.md describes each part.

    Attributes:
        with_coefficients: the coefficients last set follow the frame.
        cascaded: the frame has each path through an element as one product.
        history: how many frames there are. The earlier ones follow, the latest of them first.
        extras: the names and shapes of the ledgers' parts, which come last.
        amplified: the part `amplifier` stands before those, for an active surface.
        pilots: if not None, the frame has measurements in place of links, under so many patterns.
    """

    sizes: Sizes
    with_coefficients: bool = False
    cascaded: bool = False
    history: int = 1
    extras: tuple[tuple[str, tuple[int, ...]], ...] = ()
    amplified: bool = False
    pilots: int | None = None

    @functools.cached_property
    def link_shapes(self) -> dict[str, tuple[int, ...]]:
        """The complex parts of a frame."""
        shapes = self.sizes.link_shapes
        if self.pilots is not None:
            channels = {users: shapes[f"sbs_{users}"] for users in self.sizes.groups}
            pilots = {f"pilots_{users}": (*shape, self.pilots) for users, shape in channels.items()}
            return pilots | {f"last_{users}": shape for users, shape in channels.items()}
        if not self.cascaded:
            return shapes
        kinds = self.sizes.groups
        paths = {f"via_{users}": (*shapes[f"ris_{users}"], self.sizes.sbs_antennas) for users in kinds}
        return {f"sbs_{users}": shapes[f"sbs_{users}"] for users in kinds} | paths

    @functools.cached_property
    def frame_length(self) -> int:
        """How many numbers a frame has."""
        of_users = (
            2 + self.sizes.n_surfaces + (self.pilots is not None)
        ) * self.sizes.n_users + self.sizes.n_su
        return 2 * sum(map(math.prod, self.link_shapes.values())) + of_users

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each part's shape, in order."""
        counts = {users: count for users, (count, _) in self.sizes.groups.items()}
        shapes = {name: (*shape, 2) for name, shape in self.link_shapes.items()}
        shapes |= {GAIN_PARTS[users]: (count, 2) for users, count in counts.items()}
        shapes |= {f"{users}_side": (count, *self.sizes.side_shape) for users, count in counts.items()}
        shapes["su_weight"] = (self.sizes.n_su,)
        if self.pilots is not None:
            shapes |= {f"{users}_pilot_noise": (count,) for users, count in counts.items()}
        if self.with_coefficients:
            shapes["coefficients"] = (2, self.sizes.n_elements, 2)
        if self.history > 1:
            shapes["history"] = (self.history - 1, self.frame_length)
        if self.amplified:
            shapes["amplifier"] = (2,)
        return shapes | dict(self.extras)

    @functools.cached_property
    def frame(self) -> "ObservationLayout":
        """The layout of one frame, which splits the rows of the part `history`."""
        return ObservationLayout(self.sizes, cascaded=self.cascaded, pilots=self.pilots)

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """Where each part is."""
        edges = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        return {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(self.shapes)}

    @functools.cached_property
    def length(self) -> int:
        """How many numbers an observation has."""
        return sum(map(math.prod, self.shapes.values()))

    @property
    def meaning(self) -> dict[str, Any]:
        """The keywords that decide what each entry stands for."""
        sizes = self.sizes._replace(pu_antennas=self.sizes.pu_antennas if self.sizes.n_pu else 0)
        return sizes._asdict() | {
            "observe_coefficients": self.with_coefficients,
            "observation": "cascaded" if self.cascaded else "flat",
            "csi_history": self.history,
            **({"amplifier": True} if self.amplified else {}),
            **({} if self.pilots is None else {"observation": "pilots", "pilot_patterns": self.pilots}),
            **dict(self.extras),
        }

    def with_elements(self, n_elements: int) -> "ObservationLayout":
        """The same layout for another N."""
        return dataclasses.replace(self, sizes=self.sizes._replace(n_elements=n_elements))

    def split(self, flat: Any) -> dict[str, Any]:
        """View a [..., length] array or tensor by name."""
        return {
            name: flat[..., self.slices[name]].reshape(*flat.shape[:-1], *shape)
            for name, shape in self.shapes.items()
        }

    def measurements(self, flat: Any) -> dict[str, Any]:
        """The complex parts of [..., length] observations of pilots, and their noise's standard deviations.

        They are in scaled units: each user's times sqrt(power budget / its noise, or its IT limit).
        It takes an array or a tensor.
        """
        if self.pilots is None:
            raise ValueError("Only observation='pilots' has measurements. Use split() for the links.")
        parts, found = self.split(flat), {}
        for users in self.sizes.groups:
            gains = 10.0 ** (parts[GAIN_PARTS[users]] * (-1.0 if users == "pu" else 1.0))
            for name, gain in (
                (f"pilots_{users}", gains[..., 0, None, None, None]),
                (f"last_{users}", gains[..., 1, None, None]),
            ):
                found[name] = (parts[name][..., 0] + 1j * parts[name][..., 1]) * gain
            found[f"{users}_pilot_noise"] = 10.0 ** parts[f"{users}_pilot_noise"]
        return found

    def as_dict(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The observation of `observation="dict"`, which leaves empty parts out."""
        return {name: part for name, part in self.split(flat).items() if math.prod(self.shapes[name])}

    def space(self, kind: str) -> spaces.Space:
        """The observation space: a Dict if `kind` is "dict", and else a Box."""
        low, high = np.zeros(self.length, dtype=np.float32), np.ones(self.length, dtype=np.float32)
        lows, highs = self.split(low), self.split(high)
        for name, shape in self.link_shapes.items():  # No entry exceeds its whole block's norm.
            bound = math.sqrt(math.prod(shape if name == "sbs_ris" else shape[1:])) * (1 + 1e-6)
            lows[name][:], highs[name][:] = -bound, bound
        for name in {"su_gain", "eve_gain", *(f"{users}_pilot_noise" for users in GAIN_PARTS)} & lows.keys():
            lows[name][:], highs[name][:] = MIN_LOG_GAIN, MAX_LOG_GAIN
        lows["it_budget"][:], highs["it_budget"][:] = -MAX_LOG_GAIN, -MIN_LOG_GAIN
        if self.with_coefficients:
            lows["coefficients"][:] = -1.0
        if self.amplified:
            lows["amplifier"][:], highs["amplifier"][:] = -MAX_LOG_GAIN, MAX_LOG_GAIN
        if self.history > 1:
            lows["history"][:], highs["history"][:] = low[: self.frame_length], high[: self.frame_length]
        if kind == "dict":
            return spaces.Dict({name: spaces.Box(lows[name], highs[name]) for name in self.as_dict(low)})
        space = ObservationBox(low, high)
        space.layout = self
        return space


class ObservationBox(LaidOutBox):
    """A Box that carries its layout, which is how a structured policy learns the sizes."""

    layout: ObservationLayout
