"""From slots to observations: each link at unit RMS, with its strength beside it on a log scale."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from gymnasium import spaces

from star_env.model.amplifier import Amplifier
from star_env.model.receivers import ROLES
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots

from .boxes import LaidOutBox, NamedParts
from .frames import MAX_LOG_GAIN, MIN_LOG_GAIN, write_amplifier, write_cascaded, write_observations

GAIN_PARTS = {role.name: f"{role.name}_gain" for role in ROLES} | {"pu": "it_budget"}
"""For each kind of user, the part that has the strengths of its two paths."""
_Parts = dict[str, tuple[tuple[int, ...], Any, Any]]
"""Each one's shape, and its entries' least and greatest values."""


@dataclasses.dataclass(frozen=True)
class ObservationLayout(NamedParts):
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
    def _frame(self) -> tuple[dict[str, tuple[int, ...]], _Parts, dict[str, Any]]:
        """The shapes of a frame's complex parts, the parts that follow them, and any keywords of its own."""
        sizes, table, links = self.sizes, self.sizes.receivers, self.sizes.link_shapes
        levels = {False: (MIN_LOG_GAIN, MAX_LOG_GAIN), True: (-MAX_LOG_GAIN, -MIN_LOG_GAIN)}
        tail: _Parts = {GAIN_PARTS[x.role.name]: ((x.number, 2), *levels[x.role.is_limited]) for x in table}
        tail |= {x.role.side: ((x.number, *sizes.side_shape), 0.0, 1.0) for x in table}
        tail["su_weight"] = (sizes.n_su,), 0.0, 1.0
        direct = {x.role.name: links[x.role.direct] for x in table}
        if self.pilots is not None:
            tail |= {f"{x.role.name}_pilot_noise": ((x.number,), *levels[False]) for x in table}
            links = {f"pilots_{users}": (*shape, self.pilots) for users, shape in direct.items()}
            links |= {f"last_{users}": shape for users, shape in direct.items()}
            return links, tail, {"observation": "pilots", "pilot_patterns": self.pilots}
        if self.cascaded:
            paths = {f"via_{x.role.name}": (*links[x.role.onward], sizes.sbs_antennas) for x in table}
            links = {f"sbs_{users}": shape for users, shape in direct.items()} | paths
        return links, tail, {}

    @functools.cached_property
    def _parts(self) -> _Parts:
        parts: _Parts = {}
        for name, shape in self.link_shapes.items():  # No entry exceeds its whole block's norm.
            bound = math.sqrt(math.prod(shape if name == "sbs_ris" else shape[1:])) * (1 + 1e-6)
            parts[name] = (*shape, 2), -bound, bound
        parts |= self._frame[1]
        if self.with_coefficients:
            parts["coefficients"] = (2, self.sizes.n_elements, 2), -1.0, 1.0
        if self.history > 1:
            parts["history"] = (self.history - 1, self.frame_length), *self.frame._bounds()
        if self.amplified:
            parts["amplifier"] = (2,), -MAX_LOG_GAIN, MAX_LOG_GAIN
        return parts | {name: (shape, 0.0, 1.0) for name, shape in self.extras}

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each part's shape, in order."""
        return {name: shape for name, (shape, _, _) in self._parts.items()}

    @property
    def link_shapes(self) -> dict[str, tuple[int, ...]]:
        """The complex parts of a frame."""
        return self._frame[0]

    @functools.cached_property
    def frame(self) -> "ObservationLayout":
        """The layout of one frame, which splits the rows of the part `history`."""
        return ObservationLayout(self.sizes, cascaded=self.cascaded, pilots=self.pilots)

    @functools.cached_property
    def frame_length(self) -> int:
        """How many numbers a frame has."""
        return self.frame.length

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        return self.sizes.block_edges

    @property
    def meaning(self) -> dict[str, Any]:
        """The keywords that decide what each entry stands for."""
        sizes = self.sizes._replace(pu_antennas=self.sizes.pu_antennas if self.sizes.n_pu else 0)
        return sizes._asdict() | {
            "observe_coefficients": self.with_coefficients,
            "observation": "cascaded" if self.cascaded else "flat",
            "csi_history": self.history,
            **({"amplifier": True} if self.amplified else {}),
            **self._frame[2],
            **dict(self.extras),
        }

    def with_elements(self, n_elements: int) -> "ObservationLayout":
        """The same layout for another N."""
        return dataclasses.replace(self, sizes=self.sizes._replace(n_elements=n_elements))

    def write_frames(self, slots: Slots, observations: np.ndarray) -> None:
        """Write the links of B slots, as the frame that opens each of [B, any] float32 observations."""
        if self.cascaded:
            write_cascaded(self.sizes[:6], slots[:], observations)
        else:
            write_observations(self._edges, slots[:], observations)

    def write_amplifier(self, slots: Slots, amplifier: Amplifier | None, observations: np.ndarray) -> None:
        """Write the part "amplifier", if there is one."""
        if amplifier is not None:
            part = observations[:, self.slices["amplifier"]]
            write_amplifier(self.sizes[:6], slots[:], amplifier.noise_w, amplifier.power_w, part)

    def log_gains(self, parts: dict[str, Any]) -> dict[str, Any]:
        """For each kind of user, log10 of its paths' [..., users, 2] amplitudes over its noise or limit."""
        roles = (each.role for each in self.sizes.receivers)
        return {x.name: parts[GAIN_PARTS[x.name]] * (-1.0 if x.is_limited else 1.0) for x in roles}

    def measurements(self, flat: Any) -> dict[str, Any]:
        """The complex parts of [..., length] observations of pilots, and their noise's standard deviations.

        They are in scaled units: each user's times sqrt(power budget / its noise, or its IT limit).
        It takes an array or a tensor.
        """
        if self.pilots is None:
            raise ValueError("Only observation='pilots' has measurements. Use split() for the links.")
        parts, found = self.split(flat), {}
        for users, log_gains in self.log_gains(parts).items():
            gains = 10.0**log_gains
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
        low, high = self._bounds()
        if kind == "dict":
            highs = self.split(high)
            return spaces.Dict({name: spaces.Box(x, highs[name]) for name, x in self.as_dict(low).items()})
        space = ObservationBox(low, high)
        space.layout = self
        return space

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.empty((2, self.length), np.float32)
        lows, highs = self.split(low), self.split(high)
        for name, (_, least, most) in self._parts.items():
            lows[name][:], highs[name][:] = least, most
        return low, high


class ObservationBox(LaidOutBox):
    """A Box that carries its layout, which is how a structured policy learns the sizes."""

    layout: ObservationLayout
