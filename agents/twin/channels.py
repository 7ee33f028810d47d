"""A batch of slots as tensors, and their effective channels."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from star_env import Amplifier, Problem
from star_env.envs.observations import GAIN_PARTS, ObservationLayout
from star_env.files.channels import as_problems
from star_env.model.coverage import Condition, Coverage
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots

from ..traced.pairs import Pair
from .guards import eagerly, in_stock_modes

EACH_LINK = Condition("observation", lambda kind: kind == "flat", "needs each link apart")
_DECODING = Coverage(
    "Channels.from_observations", (EACH_LINK,), "Use Channels.from_problems, or a batch's channels."
)


def abs2(z: Tensor | Pair) -> Tensor:
    """The squared magnitude, with a gradient at 0 too."""
    return z.real.square() + z.imag.square()


def gain_signs(sizes: Sizes) -> list[float]:
    """For each user, the sign of its logarithmic gains in an observation. A limit is shown over the gain."""
    return [-1.0 if each.role.is_limited else 1.0 for each in sizes.receivers for _ in range(each.number)]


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
        _DECODING.check(**layout.meaning)
        parts, roles = layout.split(observations), [each.role for each in layout.sizes.receivers]
        links = {name: join(*parts[name].unbind(-1)) for name in layout.sizes.link_shapes}
        direct, onward = (
            torch.cat([links[name].flatten(1, 2) for name in names], dim=1)
            for names in ([role.direct for role in roles], [role.onward for role in roles])
        )
        sides = torch.cat([parts[role.side] for role in roles], dim=1)
        unscaled = Channels(layout.sizes, direct, links["sbs_ris"], onward, sides, parts["su_weight"])
        logs = torch.cat([parts[GAIN_PARTS[role.name]] for role in roles], dim=1)
        gains = unscaled.per_row(10.0 ** (logs * logs.new_tensor(gain_signs(layout.sizes))[:, None]))
        # The clamp holds an amplifier's levels to what float32 can state.
        levels = 100.0 ** parts["amplifier"].clamp(-15.0, 15.0) if layout.amplified else None
        return unscaled._replace(
            direct=direct * gains[..., :1], onward=onward * gains[..., 1:], amplifier=levels
        )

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
        if self.sizes.n_surfaces == 1:  # Spelled out for each element, the actor takes 15% longer in torch.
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
