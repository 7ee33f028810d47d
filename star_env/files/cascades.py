"""Cascaded channels, via[r, n, m] = onward[r, n] sbs_ris[n, m], taken apart into those two links.

Here r is a receive antenna, n an element and m an antenna of the SBS. For each element, the matrix over r
and m has rank one. That fixes its factors up to one number, on which no effective channel depends.
"""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from .axes import Reading, only_reading

TOLERANCE = 1e-4
"""How far a receive antenna's paths may be from the product, over their norm. Single precision gives 1e-7."""
ENTRIES_AT_ONCE = 2**18
SLOTS_TRIED = 8
_IF_TRANSPOSED = "If each user's matrix is M x N, add ' or .' to its name in keys."


def factorise(via: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split finite [T, R, N, M] paths into [T, N, M] `sbs_ris` and [T, R, N] onward links.

    Each row of `sbs_ris` has unit RMS, and its first entry that is not 0 is real and positive. Also returns
    the [T, R] errors of the product, each over the norm of that antenna's paths.
    """
    peaks = np.abs(via).max(axis=(2, 3), keepdims=True)
    peaks[peaks == 0] = 1.0
    via = via / peaks  # So that a weak user counts as much as a strong one, and no square underflows.
    energies = np.square(np.abs(via)).sum(axis=3)
    feed = np.take_along_axis(via, energies.argmax(axis=1)[:, None, :, None], axis=1)[:, 0]
    feed[energies.max(axis=1) == 0] = 1.0  # Nobody hears this element.
    first = np.take_along_axis(feed, (feed != 0).argmax(axis=2)[..., None], axis=2)
    feed *= np.exp(-1j * np.angle(first)) / np.sqrt(np.square(np.abs(feed)).mean(axis=2, keepdims=True))
    onward = np.einsum("trnm,tnm->trn", via, feed.conj()) / via.shape[3]
    misfit = np.square(np.abs(via - onward[..., None] * feed[:, None])).sum(axis=(2, 3))
    return feed, onward * peaks[..., 0], np.sqrt(misfit / energies.sum(axis=2).clip(min=1.0))


def check_not_factorised(feed: np.ndarray) -> None:
    """Refuse for an active surface an [N, M] `sbs_ris` that `factorise` made. Its values give it away."""
    first = np.take_along_axis(feed, (feed != 0).argmax(axis=1)[:, None], axis=1)
    has_unit_rows = np.abs(np.square(np.abs(feed)).mean(axis=1) - 1.0).max() < 1e-6
    if not has_unit_rows or np.abs(np.angle(first)).max() > 1e-6:
        return
    message = (
        "sbs_ris is a factor of cascaded channels, with each row at unit RMS. An active surface's noise and "
        "output depend on the links to it and from it apart, which cascades do not tell. Give the true "
        "sbs_ris and ris_su, or leave amplifier_gain_db out."
    )
    if not np.allclose(feed, feed[0]):
        raise ValueError(message)
    # Equal rows, as with one antenna, may also be a link that somebody wrote down.
    warnings.warn(f"The rates are wrong if {message}", stacklevel=2)


def fill_links(
    targets: Mapping[str, np.ndarray], cascades: Mapping[str, np.ndarray], labels: Mapping[str, str]
) -> None:
    """Write the factors of each kind of user's cascades, [T, users, antennas, N, M], into the links."""
    count, _, _, n_elements, sbs_antennas = cascades["via_su"].shape
    at_once = max(ENTRIES_AT_ONCE * count // sum(each.size for each in cascades.values()), 1)
    owners = [field for field, each in cascades.items() for _ in range(each.shape[1] * each.shape[2])]
    for start in range(0, count, at_once):
        rows = slice(start, start + at_once)
        via = _stacked(cascades, rows)
        for slot, antenna in np.argwhere(~np.isfinite(via).all(axis=(2, 3)))[:1]:
            raise ValueError(
                f"{labels[owners[antenna]]} must be finite; got NaN or infinity in slot {start + slot}. "
                "Mend that entry, or drop its slot."
            )
        targets["sbs_ris"][rows], onward, errors = factorise(via)
        for slot in np.flatnonzero(errors.max(axis=1) > TOLERANCE)[:1]:
            raise ValueError(
                f"{' with '.join(labels[field] for field in cascades)}, read with N={n_elements} and "
                f"M={sbs_antennas}, is no product of each user's link from the surface and one link to "
                f"the surface: slot {start + slot} is off by {errors[slot].max():.2g} of its norm, and "
                f"{TOLERANCE:g} is allowed. Noisy estimates are no such product. {_IF_TRANSPOSED}"
            )
        for field in cascades:
            target = targets[field.replace("via", "ris")][rows]
            target[:] = onward[:, np.equal(owners, field)].reshape(target.shape)


def _stacked(cascades: Mapping[str, np.ndarray], rows: slice) -> np.ndarray:
    """Some slots of all users, as [T, R, N, M] in double precision."""
    parts = [each[rows] for each in cascades.values()]
    return np.concatenate([each.reshape(len(each), -1, *each.shape[3:]) for each in parts], 1, dtype=complex)


def cascade_reading(
    readings: set[Reading],
    shape: tuple[int, ...],
    placement: str | None,
    arranged: Callable[[Reading], Mapping[str, np.ndarray]],
) -> Reading:
    """Of the readings that the shapes allow, the one that the format's conventions and the values leave.

    A cascade has four axes, and no other link fixes N, so its `shape` often fits in several ways.
    """
    readings = {each for each in readings if each.sizes.n_elements > 1} or readings
    if placement in ("first", "last") and shape and shape[0 if placement == "first" else -1] > 1:
        readings = {each for each in readings if each.slots > 1} or readings
    if 1 not in shape:  # Then a tall matrix is N x M, and not Us x N with the SBS's one antenna left out.
        tall = {(each.placement, each.slots) for each in readings if _is_tall(each)}
        readings -= {
            each
            for each in readings
            if each.sizes.sbs_antennas == 1 < each.sizes.su_antennas and (each.placement, each.slots) in tall
        }
    if len(readings) > 1:
        # With one antenna at the SBS, or one in all at the users, anything is a product.
        testable = {each for each in readings if min(each.sizes.sbs_antennas, each.sizes.n_rows) > 1}
        refuted = {each for each in testable if not _is_product(arranged(each))}
        if refuted == readings:  # Filling the links then says by how much.
            return max(readings, key=lambda each: (not each.regrouped, each.sizes.n_elements, str(each)))
        if refuted < testable:
            readings -= refuted
    try:
        return only_reading(
            readings - {each._replace(regrouped=True) for each in readings if not each.regrouped}
        )
    except ValueError as error:
        raise ValueError(f"{error} {_IF_TRANSPOSED}") from error


def _is_tall(reading: Reading) -> bool:
    return reading.sizes.n_elements > reading.sizes.sbs_antennas > 1


def _is_product(cascades: Mapping[str, np.ndarray]) -> bool:
    via = _stacked(cascades, slice(SLOTS_TRIED))
    return not np.isfinite(via).all() or bool(factorise(via)[2].max() <= TOLERANCE)
