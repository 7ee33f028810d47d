"""The physics of any network, on NumPy's or torch's arrays. On each subcarrier,

    H[r, t] = D[r, t] + sum over panels of G[r] Theta[side] F[t]          the effective channels
    Y = H W                                                               a column for each stream
    SINR = y_s^H (noise I + Z Z^H)^-1 y_s                                 at an MMSE receiver

where the columns of Z are all else that the receiver hears: other streams, jammers and amplifiers.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from star_env.model.amplifier import NOISE_SHARE

from .arrays import Array, abs2, largest, namespace
from .layout import Decodings
from .slots import NetworkSlots

Precoder = Callable[[Array], Array]
"""Takes the effective channels, [B, C, R, M], to beamformers, [B, C, M, S], in root watts."""
STRONG = 1e5
"""Interference at this multiple of the noise costs a sum with it five of its sixteen digits."""


class Outcome(NamedTuple):
    """What B slots yield, within all budgets and limits. Powers are totals over the band."""

    rates: Array
    """[B, S], in bit/s/Hz."""
    sent_w: Array
    """[B, S]."""
    received_w: Array
    """[B, nodes]: from all streams and amplifiers, but from no jammer."""
    output_w: Array
    """[B, active panels]."""
    channels: Array
    """[B, C, R, M]: H."""
    beamformers: Array
    """[B, C, M, S]: W."""
    coefficients: list[Array]
    """Each panel's."""


def transmit(
    slots: NetworkSlots,
    coefficients: Sequence[Array],
    precoder: Precoder,
    sharpness: float = math.inf,
    backoff: Array = 1.0,
) -> Outcome:
    """Play B slots.

    An optimiser may round off every maximum and minimum by a finite `sharpness`, and keep only the [B, 1]
    share `backoff` of the power that the limits allow.
    """
    xp, layout = namespace(slots.direct), slots.layout
    coefficients, amplified = _amplifiers(slots, list(coefficients))
    h = _effective_channels(slots, coefficients)
    w = precoder(h)

    # Each sender is turned down into its budget,
    sender_loads = xp.sum(abs2(w), axis=(1, 2)) @ layout.siblings / slots.power_w[:, layout.senders]
    w = w * xp.where(sender_loads > 1.0, sender_loads, 1.0)[:, None, None, :] ** -0.5
    y = h @ w

    # and then all together into what the amplifiers' noise leaves of each limit.
    signal_w = xp.sum(abs2(y), axis=(1, 3)) @ layout.node_rows
    output_w = _outputs_w(slots, coefficients, w)
    loads = xp.concat([signal_w[:, layout.protected], output_w], axis=1) / amplified.room_w
    kept = backoff / largest(xp.concat([xp.ones_like(signal_w[:, :1]), loads], axis=1), sharpness)[:, None]
    factor = xp.sqrt(kept)[..., None, None]
    w, y = factor * w, factor * y

    jamming = [h @ jammers_beams(slots)] if len(layout.jamming) else []
    rates = _stream_rates(slots, y, [*jamming, *amplified.columns], sharpness)
    received_w, output_w = kept * signal_w + amplified.received_w, kept * output_w + amplified.output_w
    return Outcome(rates, xp.sum(abs2(w), axis=(1, 2)), received_w, output_w, h, w, coefficients)


def jammers_beams(slots: NetworkSlots) -> Array:
    """[B, 1, M, J]: white noise is a stream of its own from each of a jammer's antennas."""
    layout = slots.layout
    return slots.power_w[:, None, layout.column_nodes, None] ** 0.5 * layout.jamming.mT


def _effective_channels(slots: NetworkSlots, coefficients: Sequence[Array]) -> Array:
    xp, layout, h = namespace(slots.direct), slots.layout, slots.direct
    for p, panel in enumerate(layout.panels):
        transmitted, reflected = panel.cascades(slots.onward[p], coefficients[p], slots.feeds[p])
        in_front = slots.in_front[:, p]
        on_one_side = in_front[:, layout.row_nodes, None] == in_front[:, None, layout.column_nodes]
        h = h + xp.where(on_one_side[:, None], reflected, transmitted)
    return h * layout.hears


def _stream_rates(slots: NetworkSlots, y: Array, others: list[Array], sharpness: float) -> Array:
    """[B, S]: the lowest rate at a stream's receivers, less the highest at an eavesdropper, or 0."""
    xp, layout, count = namespace(y), slots.layout, y.shape[1]
    over_noise = (slots.noise_w[:, layout.row_nodes] / count)[:, None, :, None] ** -0.5
    y, others = y * over_noise, [each * over_noise for each in others]
    rates = [
        xp.sum(xp.log1p(_sinr(table, y, others)), axis=1) / (count * math.log(2.0))
        for table in layout.decodings
    ]
    decoded = xp.concat([xp.zeros_like(slots.weights[:, :1]), *rates], axis=1)
    lowest = -largest(-decoded[:, layout.by_receivers], sharpness)
    if not layout.by_eavesdroppers.shape[1]:
        return lowest
    secret = lowest - largest(decoded[:, layout.by_eavesdroppers], sharpness)
    return xp.where(secret > 0.0, secret, secret / sharpness) + 0.0


def _sinr(table: Decodings, y: Array, others: list[Array]) -> Array:
    """[B, C, D]: y_s^H (I + Z Z^H)^-1 y_s, for signals in units of the noise.

    Where interference is so strong that this matrix would lose its I to rounding, it is never formed: it is
    T^H T, with T from the QR factorisation of [I, Z]^H.
    """
    xp, received, antennas = namespace(y), y[:, :, table.rows], table.rows.shape[1]
    signal = xp.sum(received * table.wanted, axis=-1, keepdims=True)
    z = xp.concat([received * table.heard, *(each[:, :, table.rows] for each in others)], axis=-1)
    if antennas == 1:
        return abs2(signal[..., 0, 0]) / (1.0 + xp.sum(abs2(z), axis=(-2, -1)))
    identity, interference = xp.eye(antennas, dtype=y.dtype, device=y.device), z @ z.conj().mT
    if xp.max(interference.real, axis=None) < STRONG:
        return xp.sum(signal.conj() * xp.linalg.solve(identity + interference, signal), axis=(-2, -1)).real
    t = xp.linalg.qr(xp.concat([xp.broadcast_to(identity, interference.shape), z.conj()], axis=-1).mT)[1]
    return xp.sum(abs2(xp.linalg.solve(t.conj().mT, signal)), axis=(-2, -1))


class _Noise(NamedTuple):
    """That of the active panels."""

    columns: list[Array]
    """[B, C, R, N] each: every element's noise as it arrives."""
    received_w: Array
    """[B, nodes]."""
    output_w: Array
    """[B, active panels]."""
    room_w: Array
    """[B, K + active panels]: what it leaves of each limit."""


def _amplifiers(slots: NetworkSlots, coefficients: list[Array]) -> tuple[list[Array], _Noise]:
    """The coefficients, turned down where noise alone would take over half of a limit, and that noise.

    An active element adds noise on each of its two faces that has a sender, and passes it on as a signal.
    """
    xp, layout = namespace(slots.direct), slots.layout
    active = {p: panel.amplifier for p, panel in enumerate(layout.panels) if panel.amplifier}
    if not active:
        return coefficients, _Noise([], 0.0, 0.0, slots.limit_w)
    columns, outputs_w, limits_w = [], [], [slots.limit_w]
    for p, amplifier in active.items():
        v, in_front = coefficients[p], slots.in_front[:, p]
        output_w = xp.zeros_like(slots.weights[:, :1])
        for face in (in_front, ~in_front):
            noise_w = amplifier.noise_w * xp.astype(xp.any(face[:, layout.column_nodes], axis=1), xp.float64)
            passed = xp.where(face[:, layout.row_nodes, None], v[:, None, 1], v[:, None, 0])
            amplitude = xp.sqrt(noise_w / slots.direct.shape[1])[:, None, None, None]
            columns.append(slots.onward[p] * passed[:, None] * amplitude)
            output_w = output_w + (noise_w * xp.sum(abs2(v), axis=(1, 2)))[:, None]
        outputs_w.append(output_w)
        limits_w.append(xp.full_like(output_w, amplifier.power_w))
    received_w = sum(xp.sum(abs2(each), axis=(1, 3)) for each in columns) @ layout.node_rows
    taken_w = xp.concat([received_w[:, layout.protected], *outputs_w], axis=1)
    limit_w = xp.concat(limits_w, axis=1)
    excess = xp.max(taken_w / (NOISE_SHARE * limit_w), axis=1, keepdims=True)
    kept = 1.0 / xp.where(excess > 1.0, excess, 1.0)
    factor = xp.sqrt(kept)[..., None]
    return [v * factor if p in active else v for p, v in enumerate(coefficients)], _Noise(
        [each * factor[..., None] for each in columns],
        kept * received_w,
        kept * xp.concat(outputs_w, axis=1),
        limit_w - kept * taken_w,
    )


def _outputs_w(slots: NetworkSlots, coefficients: Sequence[Array], w: Array) -> Array:
    """[B, active panels]: sum_n (|v_tn|^2 + |v_rn|^2) |f_n W|^2."""
    xp = namespace(w)
    outputs_w = [
        xp.sum(abs2(v) * xp.sum(abs2(feed @ w), axis=(1, 3))[:, None], axis=(1, 2))[:, None]
        for panel, v, feed in zip(slots.layout.panels, coefficients, slots.feeds, strict=True)
        if panel.amplifier
    ]
    return xp.concat([slots.weights[:, :0], *outputs_w], axis=1)
