"""The anchor of `following.py`: the curvature of F in each beam, at the point where a run of L-BFGS begins.

It is WMMSE's. Decoding d has the weight kappa_d = |dF / d SINR_d|, and load c the price |dF / d load_c|:

    C_s C_s^H = price_0 I + H^H Q_s H,    Q_s = sum_d kappa_d c_ds u_d u_d^H + the PUs' prices on their rows

L^H L is the mean of a period's Q_s, over price_0. This runs once for many evaluations, so it is plain NumPy.
"""

import math

import numpy as np

from star_env import Problem
from star_env.common.rules import Callback
from star_env.model.decodings import Table
from star_env.model.physics import BITS_PER_NAT

from .cascade import Cascade
from .elements import Elements
from .following import Following
from .model import Model

LEAST_WEIGHT, LEAST_PRICE = 0.2, 0.05
"""A decoding or a limit with room to spare may soon have none, so each gets this share of the mean."""
STIFF = 1.0
"""L leaves out the directions whose curvature is below this many times the power's."""
ENERGY = 1.0
"""Of all xi in a period, for each element. It sets their curvature against v's."""


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


class Anchors:
    """Holds a `Following`, and sets its anchor whenever the stages call for one."""

    model: Model
    """The one that is being run."""

    def __init__(self, problem: Problem, table: Table, cascade: Cascade, elements: Elements) -> None:
        sizes, decodings = problem.sizes, table.decodings
        true_rows, rows = np.unique(cascade.rows, return_inverse=True)  # An equivalent slot has spare ones.
        self._callback = Callback(self._anchor)
        shape = len(cascade.is_open), table.n_streams, sizes.sbs_antennas, sizes.n_elements
        self.following = Following.empty(self._callback.address, 1.0 / elements.first_share, rows, *shape)
        self._table, self._is_eve = table, decodings.signs < 0.0
        antennas = np.arange(decodings.antennas.max(initial=1))[:, None]
        own_rows = decodings.first_rows[:, None, None] + antennas
        self._picks = 1.0 * ((own_rows == true_rows) & (antennas < decodings.antennas[:, None, None]))
        """[D, antennas, rows]: each decoding's rows of H."""
        users = np.arange(sizes.n_users).repeat(sizes.user_antennas)
        self._pu_rows = 1.0 * (users == sizes.n_su + np.arange(sizes.n_pu)[:, None])
        self._noise_gain, self._output_gain = elements.noise_gain, elements.output_gain

    def _anchor(self) -> None:
        """From the evaluation just made with w = xi, set the anchor, and leave xi in the place of w."""
        following, periods, n = self.following, self._table.periods, self.model.sizes.n_elements
        by_row, power_slope = self._curvature_of_rates()
        for period, channels in enumerate(following.channels):
            own = periods == period
            following.ranks[period], beams = 0, following.beams[own]
            is_on, identity = beams.any(axis=1), np.eye(channels.shape[1])
            if not (is_on.any() and 0.0 < power_slope[own].sum() < math.inf):
                following.factors[own] = identity
                continue
            prices = self._prices(period, power_slope[own].sum())
            q = by_row[own] + np.diag(prices[1 : 1 + len(self._pu_rows)] @ self._pu_rows)
            of_power = prices[0] * identity + prices[-1] * self._output_gram(period)
            curvature = of_power + _adjoint(channels) @ q @ channels
            curvature += 1e-12 * np.einsum("sii->s", curvature)[:, None, None] * identity
            factors = np.linalg.cholesky(curvature)
            xi = (_adjoint(factors) @ beams[..., None])[..., 0]
            scale = math.sqrt(ENERGY * n) / np.linalg.norm(xi)
            following.beams[own] = scale * xi
            following.factors[own] = scale * factors * (1.0 - identity) + identity / (
                scale * np.einsum("sii->si", factors)[:, None]
            )
            levels, directions = np.linalg.eigh(q[is_on].mean(axis=0) / np.mean(of_power.diagonal().real))
            weights = np.sqrt(levels.clip(0.0))[:, None] * _adjoint(directions)
            z = weights @ channels
            is_stiff = np.square(np.abs(z)).sum(axis=1) > STIFF
            following.ranks[period] = rank = is_stiff.sum()
            following.weights[period, :rank], following.anchored[period, :rank] = (
                weights[is_stiff],
                z[is_stiff],
            )

    def _curvature_of_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """The [S, rows, rows] Q_s without the PUs, and each stream's slope of F in the log of the power."""
        following, rates, limits = self.following, self.model.rates, self.model.limits
        streams, shares = self._table.decodings.streams, self._table.decodings.noise_shares
        each, periods = np.arange(len(streams)), self._table.periods[streams]
        gains = limits.gains[periods]
        y = np.sqrt(gains)[:, None, None] * self._picks @ (following.channels @ following.beams.T)[periods]
        inverses = np.linalg.inv(self._noise(periods) + (y * shares[:, None]) @ _adjoint(y))
        combiners = (inverses @ y[each, :, streams, None])[..., 0]
        by_rate = np.abs(rates.by_stream_rate[streams] * limits.durations[periods] * rates.slopes)
        is_heard = rates.sinr > 0.0
        by_rate += LEAST_WEIGHT * by_rate @ is_heard / max(is_heard.sum(), 1)
        kappa = is_heard * by_rate * BITS_PER_NAT / (1.0 + rates.sinr)

        # A stream's own SU adds little curvature, and an eavesdropper that of its SINR, y^H R^-1 y.
        factors = shares.T.copy()
        factors[streams, each] = ~self._is_eve / (1.0 + rates.sinr)
        u = (combiners[:, None] @ self._picks)[:, 0]
        by_row = (u.T * (factors * kappa * gains)[:, None]) @ u.conj()
        picks, eves = self._picks[self._is_eve], self._is_eve
        leaks = (kappa * gains)[eves, None, None] * (picks.swapaxes(1, 2) @ inverses[eves] @ picks)
        np.add.at(by_row, streams[eves], leaks)
        return by_row, np.bincount(streams, kappa * np.square(np.abs(combiners)).sum(axis=1), len(by_row))

    def _prices(self, period: int, power_slope: float) -> np.ndarray:
        limits = self.model.limits
        weights = self.model.weights[: limits.loads.size].reshape(limits.loads.shape)[period]
        return np.abs(limits.by_load[period]) + LEAST_PRICE * power_slope * weights * limits.gains[period]

    def _open(self) -> np.ndarray:
        """[P, 2, N]: the coefficients that work in each period."""
        return self.model.cascade.is_open[..., None] * self.following.coefficients

    def _noise(self, periods: np.ndarray) -> np.ndarray:
        """Each decoding's covariance of the noise: I, and an active surface's."""
        identity, cascade = np.eye(self._picks.shape[1]), self.model.cascade
        if not self._noise_gain:
            return identity
        adds = self.following.rows == np.arange(self._picks.shape[2])[:, None]
        onward = adds @ (cascade.onward * self._open()[:, cascade.sides])
        covariances = self._noise_gain * onward @ _adjoint(onward)
        return identity + self._picks @ covariances[periods] @ self._picks.swapaxes(1, 2)

    def _output_gram(self, period: int) -> np.ndarray | float:
        """The matrix whose quadratic form is the load on an active surface's output."""
        if not self._output_gain:
            return 0.0
        feed, energies = self.model.cascade.feed, np.square(np.abs(self._open()[period])).sum(axis=0)
        return self._output_gain * (feed.conj() * energies) @ feed.T
