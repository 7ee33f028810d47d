"""The cascaded channel: the map from coefficients and beams to what every antenna receives, and its adjoint.

Throughout this package, `by_x` is the derivative of the objective in x. For a complex x it is the real
gradient, 2 dF / d(conj x).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.model.linalg import energy
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots


class Cascade(NamedTuple):
    """One slot's links in scaled units, by *paths*: from one side of the elements to one receive antenna.

    Each antenna has one path. With several surfaces it has two, which divide the elements between them.
    """

    direct: np.ndarray
    """[paths, M]: D, in an antenna's first path."""
    feed: np.ndarray
    """[M, N]: G_s transposed, at unit RMS."""
    onward: np.ndarray
    """[paths, N]: G."""
    sides: np.ndarray
    """[paths]."""
    rows: np.ndarray
    """[paths]: the antennas."""
    is_open: np.ndarray
    """[P, 2]: the sides on which the surface works in each period."""

    @staticmethod
    def of(sizes: Sizes, slots: Slots, is_open: np.ndarray, gain: float) -> "Cascade":
        """Of the first slot. `gain` is a factor on every coefficient."""
        (users, rows), m = _antennas(sizes), sizes.sbs_antennas
        end = (len(rows) + sizes.n_elements) * m  # Of D and G_s, which have the same number of columns.
        from_sbs, onward = slots.links[0, :end].reshape(-1, m), slots.links[0, end:].reshape(len(rows), -1)
        direct, feed = from_sbs[: len(rows)], from_sbs[len(rows) :]
        scale = np.sqrt(slots.power_w[0] / slots.unit_w[0])[users, None]
        rms, sides = rms_of(feed), slots.sides[0][users]
        direct, onward = direct * scale, onward * (scale * rms * gain)
        if sides.ndim > 1:
            as_first = (sides == sides[:, :1]).repeat(sizes.n_elements // sizes.n_surfaces, axis=1)
            direct = np.vstack([direct, np.zeros_like(direct)])
            onward = np.vstack([onward * as_first, onward * ~as_first])
            sides, rows = np.hstack([sides[:, 0], 1 - sides[:, 0]]), np.tile(rows, 2)
        return Cascade(direct, np.ascontiguousarray(feed.T / rms), onward, sides, rows, is_open)


@functools.lru_cache(maxsize=64)
def _antennas(sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """Each receive antenna's user, and its row."""
    return np.arange(sizes.n_users).repeat(sizes.user_antennas), np.arange(sizes.n_rows)


def rms_of(feed: np.ndarray) -> float:
    """The unit of G_s: its root mean square, unless that is 0."""
    return math.sqrt(np.vdot(feed, feed).real / feed.size) or 1.0


class Signals(NamedTuple):
    """The S streams on their way, and the derivatives on the way back."""

    listening: np.ndarray
    """[rows]: whether what the antenna receives matters."""
    incident: np.ndarray
    """[S, N]: G_s w_s."""
    received: np.ndarray
    """[S, rows]: y_s."""
    by_received: np.ndarray
    by_incident: np.ndarray
    """[N], for one stream at a time."""
    real_work: np.ndarray
    imag_work: np.ndarray
    """[N] each: the two vectors of `_two_dots` and `_two_sums`."""

    @staticmethod
    def empty(sizes: Sizes, n_streams: int) -> "Signals":
        """New arrays."""
        n, rows = sizes.n_elements, sizes.n_rows
        shapes = (n_streams, n), (n_streams, rows), (n_streams, rows), n, n, n
        return Signals(np.ones(rows, bool), *[np.empty(shape, complex) for shape in shapes])


# The long loops below see complex rows as twice as many reals, which vectorises with no shuffling.


@kernel(simd=True, inline=True)
def _two_dots(row: np.ndarray, for_real: np.ndarray, for_imag: np.ndarray) -> complex:
    """row . for_real + j row . for_imag."""
    real = imag = 0.0
    for i in range(len(row)):
        real += row[i] * for_real[i]
        imag += row[i] * for_imag[i]
    return complex(real, imag)


@kernel(inline=True)
def _two_sums(
    row: np.ndarray, factor: complex, of_real: np.ndarray, of_imag: np.ndarray, is_first: bool
) -> None:
    """of_real += Re(factor) row and of_imag += Im(factor) row, from zero if `is_first`."""
    real, imag = factor.real, factor.imag
    if is_first:
        for i in range(len(row)):
            of_real[i], of_imag[i] = real * row[i], imag * row[i]
    else:
        for i in range(len(row)):
            of_real[i] += real * row[i]
            of_imag[i] += imag * row[i]


@kernel(inline=True)
def propagate(
    cascade: Cascade,
    signals: Signals,
    coefficients: np.ndarray,
    beam: np.ndarray,
    stream: int,
    is_open: np.ndarray,
) -> None:
    """y_s = (D + G diag(v[side]) G_s) w_s, at the antennas that listen. A silent stream costs nothing."""
    feed, onward = cascade.feed.view(np.float64), cascade.onward.view(np.float64)
    real_work, imag_work = signals.real_work, signals.imag_work
    real_flat, imag_flat = real_work.view(np.float64), imag_work.view(np.float64)
    incident, received = signals.incident[stream], signals.received[stream]
    clear(received)
    if energy(beam) == 0.0:
        return
    for m in range(len(beam)):
        _two_sums(feed[m], beam[m], real_flat, imag_flat, m == 0)
    for n in range(len(incident)):
        incident[n] = complex(real_work[n].real - imag_work[n].imag, real_work[n].imag + imag_work[n].real)
    for side in range(2):
        for n in range(len(incident) if is_open[side] else 0):
            leaving = coefficients[side, n] * incident[n]
            real_work[n], imag_work[n] = leaving.conjugate(), complex(leaving.imag, leaving.real)
        for path in range(len(onward)):
            if cascade.sides[path] == side and signals.listening[cascade.rows[path]]:
                total = _two_dots(onward[path], real_flat, imag_flat) if is_open[side] else 0j
                for m in range(len(beam)):
                    total += cascade.direct[path, m] * beam[m]
                received[cascade.rows[path]] += total


@kernel(inline=True)
def backpropagate(
    cascade: Cascade,
    signals: Signals,
    coefficients: np.ndarray,
    stream: int,
    is_open: np.ndarray,
    by_coefficient: np.ndarray,
    by_beam: np.ndarray,
) -> None:
    """The adjoint of `propagate`. With b = G^H by_y over each side's antennas:

    by_v[side] += b conj(G_s w_s), and by_w_s += D^H by_y + G_s^H sum_side conj(v[side]) b.
    """
    feed, onward = cascade.feed.view(np.float64), cascade.onward.view(np.float64)
    real_work, imag_work = signals.real_work, signals.imag_work
    real_flat, imag_flat = real_work.view(np.float64), imag_work.view(np.float64)
    incident, by_incident = signals.incident[stream], signals.by_incident
    by_received = signals.by_received[stream]
    clear(by_incident)
    for side in range(2):
        is_first = True
        for path in range(len(onward)):
            by_signal = by_received[cascade.rows[path]]
            if cascade.sides[path] == side and by_signal != 0.0:
                for m in range(len(by_beam)):
                    by_beam[m] += by_signal * cascade.direct[path, m].conjugate()
                if is_open[side]:
                    _two_sums(onward[path], by_signal, real_flat, imag_flat, is_first)
                    is_first = False
        for n in range(0 if is_first else len(incident)):
            by_leaving = complex(real_work[n].real + imag_work[n].imag, imag_work[n].real - real_work[n].imag)
            by_coefficient[side, n] += by_leaving * incident[n].conjugate()
            by_incident[n] += by_leaving * coefficients[side, n].conjugate()
    for n in range(len(incident)):
        imag_work[n] = complex(by_incident[n].imag, -by_incident[n].real)
    for m in range(len(by_beam)):
        by_beam[m] += _two_dots(feed[m], by_incident.view(np.float64), imag_flat)


@kernel(inline=True)
def set_channels(
    cascade: Cascade,
    signals: Signals,
    rows: np.ndarray,
    coefficients: np.ndarray,
    is_open: np.ndarray,
    channels: np.ndarray,
) -> None:
    """channels <- H = D + G diag(v[side]) G_s. Each path adds to the row that `rows` gives it."""
    feed, real_work, imag_work = cascade.feed.view(np.float64), signals.real_work, signals.imag_work
    clear(channels)
    for path in range(len(rows)):
        side = cascade.sides[path]
        for n in range(len(real_work)):
            entry = cascade.onward[path, n] * coefficients[side, n]
            real_work[n], imag_work[n] = entry.conjugate(), complex(entry.imag, entry.real)
        for m in range(len(feed)):
            channels[rows[path], m] += cascade.direct[path, m]
            if is_open[side]:
                channels[rows[path], m] += _two_dots(
                    feed[m], real_work.view(np.float64), imag_work.view(np.float64)
                )


@kernel(inline=True)
def backpropagate_channels(
    cascade: Cascade,
    signals: Signals,
    rows: np.ndarray,
    by_channel: np.ndarray,
    is_open: np.ndarray,
    by_coefficient: np.ndarray,
) -> None:
    """The adjoint of `set_channels`: by_v[side] += diag(G^H by_H G_s^H)."""
    feed, real_work, imag_work = cascade.feed.view(np.float64), signals.real_work, signals.imag_work
    real_flat, imag_flat = real_work.view(np.float64), imag_work.view(np.float64)
    for path in range(len(rows)):
        side = cascade.sides[path]
        if is_open[side]:
            for m in range(len(feed)):
                _two_sums(feed[m], by_channel[rows[path], m], real_flat, imag_flat, m == 0)
            for n in range(len(real_work)):
                total = complex(real_work[n].real + imag_work[n].imag, imag_work[n].real - real_work[n].imag)
                by_coefficient[side, n] += total * cascade.onward[path, n].conjugate()
