"""First beams for strong signals, by regularised zero forcing.

Random beams drown each other there, and an ascent from them drops SUs that it should have served.
"""

import numpy as np

from star_env.model.decodings import Table


def aimed_beams(
    table: Table, channels: np.ndarray, amplitudes: np.ndarray, pu_weight: float, rng: np.random.Generator
) -> np.ndarray:
    """[B, S, M] beams of the given [B, S] amplitudes, for [B, P, rows, M] channels.

    Each is aimed at the SUs that decode its stream, through a random combiner, and away from the other SUs
    that are served, from the eavesdroppers, and with `pu_weight` from the PUs. Artificial noise is random,
    and avoids no eavesdropper.
    """
    sizes, decodings, (count, _, _, antennas) = table.sizes, table.decodings, channels.shape
    n_su, first_pu, is_su = sizes.n_su, sizes.n_su * sizes.su_antennas, table.users < sizes.n_su
    combiners = rng.standard_normal((count, 1, n_su, 1, 2 * sizes.su_antennas)).view(complex)
    combiners /= np.linalg.norm(combiners, axis=-1, keepdims=True)
    of_sus = combiners @ channels[:, :, :first_pu].reshape(count, -1, n_su, sizes.su_antennas, antennas)
    rows = np.concatenate([of_sus[..., 0, :], channels[:, :, first_pu:]], axis=2)[:, table.periods]

    decodes = np.zeros((table.n_streams, n_su))
    decodes[decodings.streams[is_su], table.users[is_su]] = 1.0
    has_data = decodes.sum(axis=1) > 0.0
    avoided = np.empty(rows.shape[:3])
    avoided[..., :n_su] = (amplitudes @ decodings.owners.T > 0.0)[:, None] * (1.0 - decodes)
    avoided[..., n_su:] = has_data[:, None]
    avoided[..., n_su : n_su + sizes.n_pu * sizes.pu_antennas] = pu_weight

    gram = rows.conj().swapaxes(2, 3) @ (avoided[..., None] * rows)
    ridge = (amplitudes > 0.0).sum(axis=1)[:, None] + 1e-12 * np.einsum("bsii->bs", gram).real
    gram += ridge[..., None, None] * np.eye(antennas)
    towards = _unit(np.linalg.solve(gram, rows[:, :, :n_su].conj().swapaxes(2, 3)).swapaxes(2, 3))
    beams = (decodes[..., None] * towards).sum(axis=2)
    if not has_data.all():
        noise = rng.standard_normal((*beams.shape[:2], 2 * antennas)).view(complex)
        beams += ~has_data[:, None] * np.linalg.solve(gram, noise[..., None])[..., 0]
    return amplitudes[..., None] * _unit(beams)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)
