"""A batch of slots as tensors, and their effective channels."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from star_env import Amplifier, Problem
from star_env.envs.observations import GAIN_PARTS, ObservationLayout
from star_env.files.channels import as_problems
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots

from ..traced.pairs import Pair
from .guards import eagerly, in_stock_modes


def abs2(z: Tensor | Pair) -> Tensor:
    """The squared magnitude, with a gradient at 0 too."""
    return z.real.square() + z.imag.square()


def amplifier_levels(layout: ObservationLayout, observations: Tensor) -> Tensor | None:
    """`Channels.amplifier` from [B, length] observations, held to what float32 can state."""
    if not layout.amplified:
        return None
    return 100.0 ** observations[:, layout.slices["amplifier"]].clamp(-15.0, 15.0)


class Channels(NamedTuple):
    """B slots in scaled units, where noise, limits and power are 1.

    Rows are receive antennas: the SUs', then the PUs', then the eavesdroppers'.
    """

    sizes: Sizes
    direct: Tensor
    """[B, rows, M]."""
    feed: Tensor
    """[B, N, M], at unit RMS."""
    onward: Tensor
    """[B, rows, N]."""
    sides: Tensor
    """[B, L + K + E]: 0 or 1, as floats. With R surfaces, [B, L + K + E, R]."""
    weights: Tensor
    """[B, L]."""
    power_w: np.ndarray | None = None
    """[B]: the power budgets, where they are known. Observations do not tell them."""
    incident_w: np.ndarray | None = None
    """[B]: the budget times the mean gain of the link to the surface. Observations do not tell it."""
    amplifier: Tensor | None = None
    """[B, 2]: for an active surface, an element's noise and the limit on the output, over `incident_w`."""

    @staticmethod
    def from_problems(
        problems: Sequence[Problem], device: torch.device | str = "cpu", dtype: torch.dtype = torch.float64
    ) -> "Channels":
        """Slots of equal sizes as tensors. `dtype` is the real type."""
        listed = as_problems("problems", problems)
        return Channels.from_slots(listed[0].sizes, Slots.pack(listed), device, dtype)

    @staticmethod
    @eagerly
    def from_slots(
        sizes: Sizes,
        slots: Slots,
        device: torch.device | str,
        dtype: torch.dtype,
        amplifier: Amplifier | None = None,
    ) -> "Channels":
        """The same from the kernels' flat form."""
        fields, count = slots.fields(slice(None), sizes), len(slots.links)
        direct, onward = (
            np.hstack([fields[f"{at}_{kind}"].reshape(count, -1, columns) for kind in sizes.groups])
            for at, columns in (("sbs", sizes.sbs_antennas), ("ris", sizes.n_elements))
        )
        scale = np.sqrt(slots.power_w[:, None] / slots.unit_w).repeat(sizes.user_antennas, axis=1)[..., None]
        rms = np.sqrt(np.mean(np.abs(fields["sbs_ris"]) ** 2, axis=(1, 2), keepdims=True))
        rms[rms == 0.0] = 1.0  # An active surface that nothing reaches still sends its noise.
        links = direct * scale, fields["sbs_ris"] / rms, onward * (scale * rms)
        tensors = [torch.as_tensor(link).to(device, dtype.to_complex()) for link in links]
        sides, weights = (torch.tensor(array).to(device, dtype) for array in (slots.sides, slots.weights))
        watts = slots.power_w.copy(), slots.power_w * rms.ravel() ** 2
        channels = Channels(sizes, tensors[0], tensors[1], tensors[2], sides, weights, *watts)
        return channels if amplifier is None else channels.amplified(amplifier)

    @staticmethod
    def from_observations(
        layout: ObservationLayout, observations: Tensor, join: Callable[[Tensor, Tensor], Any] = torch.complex
    ) -> "Channels":
        """Decode [B, length] observations. Their weights are relative to the largest."""
        if layout.cascaded or layout.pilots is not None:
            raise ValueError(
                f"observation={layout.meaning['observation']!r} does not tell the links apart: use "
                "Channels.from_problems, or a batch's channels."
            )
        parts = layout.split(observations)
        links = {name: join(*parts[name].unbind(-1)) for name in layout.sizes.link_shapes}
        logs = {kind: parts[GAIN_PARTS[kind]] for kind in layout.sizes.groups}
        gains = {kind: 10.0 ** (-each if kind == "pu" else each) for kind, each in logs.items()}
        direct, onward = (
            torch.cat(
                [(links[f"{at}_{to}"] * gains[to][..., i, None, None]).flatten(1, 2) for to in gains], 1
            )
            for i, at in enumerate(("sbs", "ris"))
        )
        sides = torch.cat([parts[f"{kind}_side"] for kind in gains], dim=1)
        channels = Channels(layout.sizes, direct, links["sbs_ris"], onward, sides, parts["su_weight"])
        return channels._replace(amplifier=amplifier_levels(layout, observations))

    def amplified(self, amplifier: Amplifier) -> "Channels":
        """The same slots with an active surface."""
        if self.incident_w is None:
            raise ValueError(
                "The observations of a passive surface do not tell the power that reaches it, which an "
                "amplifier needs. Use those of an active one, or Channels.from_problems."
            )
        levels = np.array([amplifier.noise_w, amplifier.power_w]) / self.incident_w[:, None]
        return self._replace(amplifier=torch.as_tensor(levels).to(self.weights))

    @property
    def reflects(self) -> Tensor:
        """[B, L + K + E, N]: whether each user is on each element's reflect side. N is 1 for one surface."""
        if self.sizes.n_surfaces == 1:
            return self.sides[..., None] > 0.5
        each = self.sizes.n_elements // self.sizes.n_surfaces
        return self.sides[..., [element // each for element in range(self.sizes.n_elements)]] > 0.5

    def per_row(self, values: Tensor) -> Tensor:
        """Repeat [B, L + K + E, ...] values for each antenna."""
        return values[:, [user for user, count in enumerate(self.sizes.user_antennas) for _ in range(count)]]

    def by_user(self, rows: Tensor) -> list[Tensor]:
        """Split [B, rows, ...] into [B, L, Us, ...], [B, K, Up, ...] and, unless E is 0, [B, E, Ue, ...]."""
        shapes = self.sizes.groups.values()
        parts = rows.split([count * antennas for count, antennas in shapes], dim=1)
        return [part.unflatten(1, shape) for part, shape in zip(parts, shapes, strict=True)]

    def user_energy(self, rows: Tensor) -> Tensor:
        """The squared norm of each user's part of [B, rows, X], as [B, L + K + E]."""
        return torch.cat([part.sum(2) for part in self.by_user(abs2(rows).sum(2))], dim=1)

    def cascade(self, coefficients: Tensor) -> Tensor:
        """G diag(v[side]), [B, rows, N], for [B, 2, N] coefficients."""
        reflects = self.per_row(self.reflects)
        return self.onward * torch.where(reflects, coefficients[:, 1:], coefficients[:, :1])

    @in_stock_modes
    def effective(self, coefficients: Tensor) -> Tensor:
        """H = D + G diag(v[side]) G_s, [B, rows, M], for [B, 2, N] coefficients."""
        return self.direct + self.cascade(coefficients) @ self.feed
