"""A link may be left out of a channel file. One that is there under another name must not pass for that."""

import difflib
import itertools
from collections.abc import Iterator

import numpy as np

from .axes import CHANNELS, STORED_AXES, Reading
from .variables import Variable


def check_really_absent(field: str, spare: list[Variable], reading: Reading) -> Iterator[str]:
    """Refuse an unused variable that looks like the direct link `field`. Yield a warning if it only might."""
    if field == "sbs_pu" and not reading.sizes.n_pu:
        spare = [each for each in spare if _similar(each, field)]
    doubts = {}
    for name, array, as_stored, message in _lookalikes(field, spare, reading):
        # Channels are nearly always complex, and positions, weights and results real.
        is_likely = as_stored or np.iscomplexobj(array)
        if is_likely and not _is_setting(array):
            raise ValueError(message)
        if is_likely or array.squeeze().ndim > 1:
            doubts[name] = message
    return _as_one(doubts)


def doubts_on_pus(
    field: str, spare: list[Variable], reading: Reading, are_real: bool, has_limits: bool
) -> Iterator[str]:
    """Yield a warning if unused variables may be the link `field`, in a file that has no PUs.

    With their number unknown, whatever has an axis of N fits that link, and so a shape alone refuses no file.

    Args:
        are_real: whether the file's other links are real.
        has_limits: whether there are IT limits, which tell of PUs.
    """
    doubts = {}
    for name, array, as_stored, message in _lookalikes(field, spare, reading):
        if np.iscomplexobj(array) or (are_real and as_stored):
            is_setting = _is_setting(array)
            if has_limits and as_stored and not is_setting:
                raise ValueError(message)
            if has_limits or not is_setting:  # A line of sight with no path loss looks like a setting.
                doubts[name] = message
    return _as_one(doubts)


def _as_one(doubts: dict[str, str]) -> Iterator[str]:
    """The first variable's message, with the names of the others."""
    if doubts:
        first, *others = doubts
        yield doubts[first] + (f" It could also be {' or '.join(others)}." if others else "")


def _is_setting(array: np.ndarray) -> bool:
    """Whether it holds a surface's coefficients: diagonal matrices, phases, or splits of unit energy."""
    energies = np.abs(array.astype(complex)) ** 2
    splits = [energies.sum(axis=axis) for axis, length in enumerate(array.shape) if length == 2]
    if any(np.allclose(each[each != 0], 1.0, atol=1e-3) for each in [energies, *splits]):
        return True
    places = np.nonzero(energies)
    return any(
        array.shape[axis] == array.shape[axis + 1] > 1 and np.array_equal(places[axis], places[axis + 1])
        for axis in range(array.ndim - 1)
    )


def _lookalikes(
    field: str, spare: list[Variable], reading: Reading
) -> Iterator[tuple[str, np.ndarray, bool, str]]:
    """Each array with a link's axes: its name, itself, whether it fits as it is stored, and a message.

    One that has nearly the link's name is refused.
    """
    no_pus = field.endswith("_pu") and not reading.sizes.n_pu
    if_absent = "n_pu=0" if no_pus else f"keys={ {field: None} }"
    for each in (each for each in spare if not each.unusable and 0 not in each.shape):
        long_axes = tuple(length for length in each.shape if length > 1)
        as_stored = len(long_axes) > 1 and _fits(reading, reading.forms(field)[0], each.shape)
        if as_stored or _similar(each, field) or _fits_in_any_order(reading, field, long_axes):
            name = each.name
            spellings = [name] if as_stored else [name, f"{name}'", f"{name}.'"]
            message = (
                f"{field} is missing, and {name} {each.shape} looks like it. Pass "
                f"{' or '.join(f'keys={ {field: spelling} }' for spelling in spellings)}, "
                f"or {if_absent} if there is no such link."
            )
            if _similar(each, field):
                raise ValueError(message)
            yield name, each.load(), as_stored, message


def _similar(variable: Variable, field: str) -> bool:
    """Whether its name is close to the field's, and no closer to another's, as `old.ris_su` is."""
    name = variable.name.split(".")[-1].lower()
    closeness = {each: difflib.SequenceMatcher(None, name, each).ratio() for each in CHANNELS}
    return closeness[field] == max(closeness.values()) > 0.8


def _fits(reading: Reading, axes: tuple[str, ...], shape: tuple[int, ...]) -> bool:
    return any(reading.extended(axes, shape))


def _fits_in_any_order(reading: Reading, field: str, long_axes: tuple[int, ...]) -> bool:
    """Whether it has the link's axes in some order, with or without the slots'."""
    if not 0 < len(long_axes) <= len(STORED_AXES[field]) + 1:
        return False
    forms = (("T", *STORED_AXES[field]), STORED_AXES[field])
    return any(
        _fits(reading, axes, shape) for axes in forms for shape in set(itertools.permutations(long_axes))
    )
