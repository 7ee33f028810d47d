"""The signal model in plain NumPy. Every kernel, and the twin, is tested against it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from star_env.common.checks import check_array, check_number
from star_env.model.access import Access
from star_env.model.access.sdma import sdma
from star_env.model.amplifier import Amplifier

from .problem import Problem


class Signals(NamedTuple):
    """What `signal_model` returns. Rates are in bit/s/Hz, and powers in watts."""

    stream_rates: np.ndarray
    """(S,). An SU's rate is the sum of its portions of the streams that it owns."""
    decoding_rates: np.ndarray
    """(L, S): the rate at which each SU can decode each stream; NaN where it does not try."""
    eve_rates: np.ndarray
    """(E, S)."""
    interference_w: np.ndarray
    """(K,)."""
    power_w: float
    surface_power_w: float = 0.0
    """What an active surface puts out."""


def signal_model(
    problem: Problem,
    coefficients: ArrayLike,
    beamformers: ArrayLike,
    access: Access | None = None,
    sic_residual: float = 0.0,
    served: ArrayLike = True,
    amplifier: Amplifier | None = None,
) -> Signals:
    """The rates and the interference that one setting of the surface and of the beamformers yields.

    It states the model, and is written to be read. It enforces no limit.

    Args:
        problem: the channels of one slot.
        coefficients: (2, N) complex, transmit row first.
        beamformers: (M, S) complex, in root watts, with a column for each stream.
        access: who decodes what. By default each secondary user (SU) decodes its own stream alone.
        sic_residual: the share of a removed stream's power that stays as noise.
        served: (L,): false for an SU that decodes nothing.
        amplifier: an active surface's, of which only the noise counts here. The gain is in the coefficients.

    Example:
        >>> links = {"sbs_su": [[[1]], [[3]]], "sbs_ris": [[0]], "ris_su": [[[0]], [[0]]]}
        >>> slot = Problem(**links, su_side=1, noise_w=1, power_w=7)
        >>> noma = Access([[0], [0, 1]])  # The strong SU removes the weak one's stream.
        >>> signal_model(slot, [[0], [1]], [[6**0.5, 1]], noma).stream_rates.round(3).tolist()
        [2.0, 3.322]
    """
    sizes = problem.sizes
    access = sdma(sizes.n_su) if access is None else access
    if not isinstance(access, Access):
        raise TypeError(f"access must be a star_env.Access; got {access!r}.")
    if access.n_su != sizes.n_su:
        raise ValueError(f"access is for {access.n_su} SUs, and there are {sizes.n_su}.")
    v = check_array("coefficients", coefficients, complex, (2, sizes.n_elements))
    w = check_array("beamformers", beamformers, complex, (sizes.sbs_antennas, access.n_streams))
    residual = check_number("sic_residual", sic_residual, 0.0, 1.0)
    decoding = np.broadcast_to(served, sizes.n_su).astype(bool)

    surface_noise_w = 0.0 if amplifier is None else amplifier.noise_w

    def received(kind: str) -> np.ndarray:
        """[Y_i, sigma B_i] for each user i of a kind: a column for each stream, then each element's noise.

        Y_i = (D_i + B_i G_s) W, where B_i = G_i diag(v[side_i]).
        """
        direct, onward, side = (
            getattr(problem, name) for name in (f"sbs_{kind}", f"ris_{kind}", f"{kind}_side")
        )
        by_element = side.reshape(-1, sizes.n_surfaces).repeat(sizes.n_elements // sizes.n_surfaces, axis=1)
        b = onward * np.where(by_element, v[1], v[0])[:, None]
        return np.concatenate([(direct + b @ problem.sbs_ris) @ w, surface_noise_w**0.5 * b], axis=2)

    def rate(y: np.ndarray, stream: int, removed: tuple[int, ...], noise_w: float) -> float:
        """log2(1 + y_s^H R^-1 y_s), with R = noise I + sum_(j != s) c_j y_j y_j^H."""
        c = np.where(np.isin(range(y.shape[1]), removed), residual, 1.0)
        c[stream] = 0.0
        covariance = noise_w * np.eye(len(y)) + (y * c) @ y.conj().T
        return float(
            np.log1p(np.vdot(y[:, stream], np.linalg.solve(covariance, y[:, stream])).real) / np.log(2)
        )

    decoding_rates = np.full((sizes.n_su, access.n_streams), np.nan)
    for su, (y, order) in enumerate(zip(received("su"), access.decodes, strict=True)):
        for place, stream in enumerate(order if decoding[su] else ()):
            decoding_rates[su, stream] = rate(y, stream, order[:place], problem.noise_w[su])

    stream_rates, eve_rates = np.zeros(access.n_streams), np.zeros((sizes.n_eve, access.n_streams))
    for stream, owners in enumerate(access.owners):
        if decoding[list(owners)].any():  # Any other stream is artificial noise.
            if problem.eve_noise_w is not None:
                eves = zip(received("eve"), problem.eve_noise_w, strict=True)
                eve_rates[:, stream] = [rate(y, stream, (), noise_w) for y, noise_w in eves]
            secret = np.nanmin(decoding_rates[:, stream]) - eve_rates[:, stream].max(initial=0.0)
            stream_rates[stream] = max(secret, 0.0)

    interference_w = np.square(np.abs(received("pu"))).sum(axis=(1, 2))
    incident_w = np.square(np.abs(problem.sbs_ris @ w)).sum(axis=1) + surface_noise_w
    output_w = 0.0 if amplifier is None else float(np.square(np.abs(v)).sum(axis=0) @ incident_w)
    power_w = float(np.square(np.abs(w)).sum())
    return Signals(stream_rates, decoding_rates, eve_rates, interference_w, power_w, output_w)
