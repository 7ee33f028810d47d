"""A link may be left out of a channel file. One that is there under another name must not pass for that."""

import difflib
import itertools
from collections.abc import Iterator

import numpy as np

from .axes import AXES, Reading
from .variables import Variable


def check_really_absent(field: str, spare: list[Variable], reading: Reading) -> Iterator[str]:
    """Refuse an unused variable that looks like the link `field`. Yield a warning for one that only might."""
    if field == "sbs_pu" and not reading.sizes.n_pu:
        spare = [each for each in spare if _similar(each, field)]
    for each in (each for each in spare if not each.unusable and 0 not in each.shape):
        long_axes = tuple(length for length in each.shape if length > 1)
        as_stored = len(long_axes) > 1 and _fits(reading, reading.forms(field)[0], each.shape)
        if not (as_stored or _similar(each, field) or _fits_in_any_order(reading, field, long_axes)):
            continue
        name = each.name
        spellings = [name] if as_stored else [name, f"{name}'", f"{name}.'"]
        message = (
            f"{field} is missing, and {name} {each.shape} looks like it. Pass "
            f"{' or '.join(f'keys={ {field: spelling} }' for spelling in spellings)}, "
            f"or keys={ {field: None} } if there is no such link."
        )
        if as_stored or _similar(each, field):
            raise ValueError(message)
        # Channels are nearly always complex, and positions, weights and results real. The number
        # of PUs is unknown here, so far more shapes fit their link than a direct one.
        if np.iscomplexobj(each.load()):
            if field != "ris_pu":
                raise ValueError(message)
            yield message
        elif len(long_axes) > 1 and field != "ris_pu":
            yield message


def _similar(variable: Variable, field: str) -> bool:
    return difflib.SequenceMatcher(None, variable.name.split(".")[-1].lower(), field).ratio() > 0.8


def _fits(reading: Reading, axes: tuple[str, ...], shape: tuple[int, ...]) -> bool:
    return any(reading.extended(axes, shape))


def _fits_in_any_order(reading: Reading, field: str, long_axes: tuple[int, ...]) -> bool:
    """Whether it has the link's axes in some order, with or without the slots'."""
    if not 0 < len(long_axes) <= 4:
        return False
    forms = (("T", *AXES[field]), AXES[field])
    return any(
        _fits(reading, axes, shape) for axes in forms for shape in set(itertools.permutations(long_axes))
    )
