"""Writing frames: each link at unit RMS, with its strength beside it on a log scale."""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import abs2, energy, times
from star_env.model.physics import count_surfaces, side_of, split_links, unit_scale, user_rows
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots

MIN_LOG_GAIN, MAX_LOG_GAIN = -10.0, 25.0
"""Bounds on log10 of an amplitude over the noise or the IT limit. An absent link reads as the lower."""


@kernel(simd=True)
def _normalise(block: np.ndarray, target: np.ndarray) -> float:
    """Write a block of (real, imaginary) pairs at unit RMS, and return the RMS that it had."""
    total = 0.0
    for i in range(len(block)):
        total += block[i] * block[i]
    rms = math.sqrt(2.0 * total / len(block)) if total > 1e-290 else 0.0
    scale = 1.0 / rms if rms else 0.0
    for i in range(len(block)):
        target[i] = block[i] * scale
    return rms


@kernel()
def _log_gain(amplitude: float) -> float:
    return min(max(math.log10(amplitude + 1e-300), MIN_LOG_GAIN), MAX_LOG_GAIN)


@kernel(inline=True)
def _write_gain(slots: Slots, slot: int, user: int, path: int, rms: float, tail: np.ndarray) -> None:
    gain = _log_gain(rms * unit_scale(slots, slot, user))
    is_pu = slots.weights.shape[1] <= user < slots.floors_w.shape[1]
    tail[2 * user + path] = -gain if is_pu else gain


@kernel(inline=True)
def _write_users(slots: Slots, slot: int, tail: np.ndarray) -> None:
    users, n_su, peak = slots.sides.shape[1], slots.weights.shape[1], 1e-300
    n_surfaces = count_surfaces(slots.sides)
    for user in range(users):
        for surface in range(n_surfaces):
            tail[2 * users + user * n_surfaces + surface] = side_of(slots.sides, slot, user, surface)
    for su in range(n_su):
        peak = max(peak, slots.weights[slot, su])
    for su in range(n_su):
        tail[(2 + n_surfaces) * users + su] = slots.weights[slot, su] / peak


@kernel(entry=True)
def write_observations(edges: np.ndarray, slot_fields: tuple, observations: np.ndarray) -> None:
    """Write a frame at the start of each of [B, length] observations. `edges` is `Sizes.block_edges`."""
    slots = Slots(*slot_fields)
    users = slots.sides.shape[1]
    for slot in range(len(observations)):
        parts, target = slots.links[slot].view(np.float64), observations[slot]
        tail = target[len(parts) :]
        start, stop = 2 * edges[users], 2 * edges[users + 1]
        feed = _normalise(parts[start:stop], target[start:stop])
        for user in range(users):
            for path in range(2):
                block = user + path * (users + 1)
                start, stop = 2 * edges[block], 2 * edges[block + 1]
                rms = _normalise(parts[start:stop], target[start:stop]) * (feed if path else 1.0)
                _write_gain(slots, slot, user, path, rms, tail)
        _write_users(slots, slot, tail)


@kernel(entry=True)
def write_measurements(
    size_fields: tuple,
    slot_fields: tuple,
    measured: tuple[np.ndarray, np.ndarray],
    noise: float,
    observations: np.ndarray,
) -> None:
    """Write a frame of `Measurements.pilots` and `.last`, each as [B, reals]. It reads no link."""
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    users, n_rows = slots.sides.shape[1], measured[1].shape[1] // (2 * sizes.sbs_antennas)
    noise_at = (2 + count_surfaces(slots.sides)) * users + sizes.n_su
    for slot in range(len(observations)):
        tail = observations[slot, measured[0].shape[1] + measured[1].shape[1] :]
        for user in range(users):
            first, end = user_rows(sizes, users, n_rows, user)
            for kind in range(2):
                width, target = (
                    measured[kind].shape[1] // n_rows,
                    observations[slot, kind * measured[0].shape[1] :],
                )
                start, stop = first * width, end * width
                rms = _normalise(measured[kind][slot, start:stop], target[start:stop])
                _write_gain(slots, slot, user, kind, rms, tail)
            tail[noise_at + user] = _log_gain(noise * unit_scale(slots, slot, user))
        _write_users(slots, slot, tail)


@kernel(entry=True)
def write_amplifier(
    size_fields: tuple, slot_fields: tuple, noise_w: float, limit_w: float, parts: np.ndarray
) -> None:
    """Write [B, 2]: an active element's noise and the surface's limit, over what reaches an element.

    That is the SBS's budget times the mean gain of `sbs_ris`. Both are log10 of amplitudes.
    """
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    for slot in range(len(parts)):
        feed, incident_w = split_links(sizes, slots.links[slot])[1], 1e-300
        for n in range(len(feed)):
            incident_w += energy(feed[n]) * slots.power_w[slot] / feed.size
        for index, level_w in enumerate((noise_w, limit_w)):
            parts[slot, index] = min(max(0.5 * math.log10(level_w / incident_w), -MAX_LOG_GAIN), MAX_LOG_GAIN)


@kernel(entry=True)
def write_cascaded(size_fields: tuple, slot_fields: tuple, observations: np.ndarray) -> None:
    """The same for cascaded frames.

    Each receive antenna's paths are turned so that its direct link from the SBS's first antenna is real
    and positive; if it has none, its path through the first element.
    """
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    n, m, users = sizes.n_elements, sizes.sbs_antennas, slots.sides.shape[1]
    for slot in range(len(observations)):
        direct, feed, onward = split_links(sizes, slots.links[slot])
        length = len(direct) * m * (n + 1)
        target, tail = observations[slot, : 2 * length].view(np.complex64), observations[slot, 2 * length :]
        for user in range(users):
            first, last = user_rows(sizes, users, len(direct), user)
            straight, through = 0.0, 0.0
            for row in range(first, last):
                straight += energy(direct[row]) / ((last - first) * m)
                for element in range(n):
                    through += abs2(onward[row, element]) * energy(feed[element]) / ((last - first) * m * n)
            _write_gain(slots, slot, user, 0, math.sqrt(straight), tail)
            _write_gain(slots, slot, user, 1, math.sqrt(through), tail)
            straight = 1.0 / math.sqrt(straight) if straight > 1e-290 else 0.0
            through = 1.0 / math.sqrt(through) if through > 1e-290 else 0.0
            for row in range(first, last):
                reference = direct[row, 0] if direct[row, 0] != 0.0 else onward[row, 0] * feed[0, 0]
                turn = (
                    times(reference.conjugate(), 1.0 / abs(reference))
                    if abs(reference) > 1e-290
                    else 1.0 + 0j
                )
                paths = target[(len(direct) + row * n) * m :]
                for antenna in range(m):
                    target[row * m + antenna] = times(direct[row, antenna] * turn, straight)
                for element in range(n):
                    leaving = times(onward[row, element] * turn, through)
                    for antenna in range(m):
                        paths[element * m + antenna] = leaving * feed[element, antenna]
        _write_users(slots, slot, tail)
