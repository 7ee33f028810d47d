"""An active surface: any passive model, with an amplifier at each element."""

from typing import Any

import numpy as np

from star_env.common.pipes import send_with_script
from star_env.model.amplifier import Amplifier

from . import amplitude_floor
from .surface import Rules, Surface


def lengths_of(points: np.ndarray) -> np.ndarray:
    """[..., 1, N]: the length of each element of [..., 2, N] points."""
    sizes = np.abs(points)
    return np.hypot(sizes[..., :1, :], sizes[..., 1:, :])


@send_with_script
class Amplifying(Surface):
    """A setting is a point of the `passive` model, with each element times its share of the largest gain.

    The share is the length of what was asked of the element, cut at 1. A user's elements need not have a
    length of 1, so theirs is measured against the feasible point's: a setting then projects on to itself.
    """

    amplifier: Amplifier
    _passive: Surface

    @staticmethod
    def around(passive: Surface, amplifier: Amplifier) -> "Amplifying":
        """Give amplifiers to a passive model."""
        surface = Amplifying()
        shared = ("name", "phase_bits", "amplitude_floor", "coupled", "in_periods", "is_by_element")
        vars(surface).update({name: getattr(passive, name) for name in shared})
        vars(surface).update(_passive=passive, amplifier=amplifier)
        return surface

    @property
    def passive(self) -> Surface:
        return self._passive

    @property
    def is_built_in(self) -> bool:
        return self._passive.is_built_in

    @property
    def own_part(self) -> Any:
        return self._passive.own_part

    @property
    def has_twin(self) -> bool:
        return self._passive.has_twin

    def project_in_place(self, points: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            shares = lengths_of(points)
            self._passive.project_in_place(points)
            if not self.is_built_in:
                shares /= np.maximum(lengths_of(points), 1e-300)
        points *= np.minimum(shares, 1.0)

    def realise(self, settings: Any, xp: Any = np) -> Any:
        return self._passive.realise(settings, xp) * self.amplifier.gain

    def setting_for(self, coefficients: np.ndarray) -> np.ndarray:
        shares = coefficients / self.amplifier.gain
        if self.amplitude_floor is not None:
            shares /= np.maximum(amplitude_floor.amplitudes(shares, self.amplitude_floor, np), 1e-100)
        return self.project(shares)

    def periods(self, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.in_periods:
            return super().periods(settings)
        shares, each_period = self._passive.periods(self._passive.project(settings))
        return shares, each_period * lengths_of(settings)[:, None]

    def relaxed(self) -> Surface:
        return Amplifying.around(self._passive.relaxed(), self.amplifier)

    def changed(self, **attributes: Any) -> Any:
        return Amplifying.around(self._passive.changed(**attributes), self.amplifier)

    def rules(self, n_elements: int) -> Rules:
        raise ValueError("An active surface has no compiled rules of its own. Use those of its `passive`.")

    def _key(self) -> tuple[Any, ...]:
        return self._passive._key(), self.amplifier

    def __repr__(self) -> str:
        return f"{repr(self._passive)[:-1]}, amplifier={self.amplifier})"
