"""The two kinds of panel. Each takes any complex array of its `shape` to a feasible *setting*, and a setting
to the *coefficients* that the hardware makes of it. Arrays have a leading batch axis.
"""

import dataclasses

import numpy as np

from star_env.model.amplifier import Amplifier
from star_env.surfaces import Surface

from .arrays import TINY, Array, abs2, namespace, to_numpy


@dataclasses.dataclass(frozen=True)
class Diagonal:
    """Any of `star_env.SURFACES`. Its coefficients are (2, N), transmit row first."""

    n_elements: int
    surface: Surface

    @property
    def shape(self) -> tuple[int, ...]:
        return 2, self.n_elements

    @property
    def amplifier(self) -> Amplifier | None:
        return self.surface.amplifier

    @property
    def has_gradient(self) -> bool:
        return self.surface.is_built_in

    def relaxed(self) -> "Diagonal":
        """The smallest set that holds this one and has no discrete choice in it."""
        return Diagonal(self.n_elements, self.surface.relaxed())

    def settings(self, wanted: Array) -> Array:
        """The nearest feasible ones. Where there is a discrete choice, the gradient is the relaxed set's."""
        xp, passive = namespace(wanted), self.surface.passive
        if not self.has_gradient:
            return xp.asarray(self.surface.project(to_numpy(wanted)), device=wanted.device)
        energies = xp.sum(abs2(wanted), axis=1, keepdims=True)
        lengths, relaxed = xp.sqrt(energies + TINY), passive.relaxed()
        settings = relaxed.project_smoothly(xp.where(energies > 1e-100, wanted / lengths, 0.5**0.5), xp)
        if relaxed != passive:
            rounding = passive.project(to_numpy(wanted)) - to_numpy(settings)
            settings = settings + xp.asarray(rounding, device=wanted.device)
        return settings * xp.where(lengths < 1.0, lengths, 1.0) if self.amplifier else settings

    def coefficients(self, settings: Array) -> Array:
        return self.surface.realise(settings, namespace(settings))

    def setting_for(self, coefficients: np.ndarray) -> np.ndarray:
        """The setting that gives one slot's coefficients, or else the nearest."""
        return self.surface.setting_for(coefficients)

    def cascades(self, onward: Array, coefficients: Array, feed: Array) -> tuple[Array, Array]:
        """G diag(v_t) F and G diag(v_r) F, for [B, C, rows, N] G and [B, C, N, columns] F."""
        transmitted, reflected = (onward @ (coefficients[:, side, None, :, None] * feed) for side in (0, 1))
        return transmitted, reflected


@dataclasses.dataclass(frozen=True)
class BeyondDiagonal:
    """Its coefficients are the blocks Theta = Q Q^T, (groups, size, size), and the unitary Q its setting.

    Every symmetric unitary matrix has that form, which is Takagi's factorisation.
    """

    n_elements: int
    group_size: int
    amplifier = None
    has_gradient = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n_elements // self.group_size, self.group_size, self.group_size

    def relaxed(self) -> "BeyondDiagonal":
        return self

    def settings(self, wanted: Array) -> Array:
        """Q of each block's QR factorisation. Its columns' signs are arbitrary, and Q Q^T loses them."""
        return namespace(wanted).linalg.qr(wanted)[0]

    def coefficients(self, settings: Array) -> Array:
        return settings @ settings.mT

    def setting_for(self, coefficients: np.ndarray) -> np.ndarray:
        """Q for the symmetric unitary blocks nearest to one slot's: Theta conj(q) = sigma q, in real form."""
        theta, size = coefficients + coefficients.mT, self.group_size
        vectors = np.linalg.eigh(np.block([[theta.real, theta.imag], [theta.imag, -theta.real]]))[1]
        return vectors[:, :size, size:] + 1j * vectors[:, size:, size:]

    def cascades(self, onward: Array, coefficients: Array, feed: Array) -> tuple[Array, Array]:
        """Nothing is transmitted, and G blockdiag(Theta_g) F is reflected."""
        xp = namespace(feed)
        by_group = xp.reshape(feed, (*feed.shape[:2], *self.shape[:2], -1))
        reflected = onward @ xp.reshape(coefficients[:, None] @ by_group, feed.shape)
        return xp.zeros_like(reflected), reflected
