"""Argument checks. Every message names the argument, what it got and what would do."""

import difflib
import importlib
import math
import numbers
import os
import reprlib
from collections.abc import Collection, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np


def nearest_hint(name: object, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name closest to `name`, or "" if none is close."""
    spellings = {each.lower(): each for each in known}
    matches = difflib.get_close_matches(str(name).lower(), spellings, n=1, cutoff=0.55)
    return f" Did you mean {spellings[matches[0]]!r}?" if matches else ""


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that `value` is, in any letter case."""
    for choice in choices if isinstance(value, str) else ():
        if choice == value or (value not in choices and choice.lower() == str(value).strip().lower()):
            return choice
    listed = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {listed}; got {value!r}.{nearest_hint(value, choices)}")


def check_keywords(given: Iterable[str], known: Collection[str], what: str = "keyword") -> None:
    """Refuse a name that is not known. Some libraries probe for a keyword, and look for Python's words."""
    for key in given:
        if key not in known:
            raise TypeError(
                f"Unknown {what} {key!r}.{nearest_hint(key, known)} Known: {', '.join(known) or 'none'}; "
                f"got an unexpected keyword argument {key!r}."
            )


def check_count(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return a plain int. NumPy's integers and whole floats will do."""
    wanted = f"an integer of at least {low}" if high is None else f"an integer from {low} to {high:,}"
    value = _scalar(value)
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and value % 1 == 0):
        raise TypeError(f"{name} must be {wanted}; got {value!r}.")
    count = int(value)  # type: ignore[call-overload]
    if count < low or (high is not None and count > high):
        raise ValueError(f"{name} must be {wanted}; got {value}.")
    return count


def check_switch(name: str, value: Any) -> bool:
    """Return a plain bool. NumPy's, 0 and 1 will do."""
    value = _scalar(value)
    if not (isinstance(value, numbers.Real) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_path(name: str, value: Any) -> Path:
    """Return a path, with ~ as the home folder."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path; got {reprlib.repr(value)}.")
    return Path(os.path.expanduser(value))


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a plain float from `low` to `high`."""
    if type(value) in (float, int, np.float64) and low <= value <= high and math.isfinite(value):
        return float(value)  # The usual case, which a step may meet.
    value, wanted = _scalar(value), "a finite number"
    if math.isfinite(low):
        wanted += f" from {low:g} to {high:g}" if math.isfinite(high) else f" of at least {low:g}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}; got {value!r}.")
    if not (math.isfinite(value) and low <= float(value) <= high):
        raise ValueError(f"{name} must be {wanted}; got {value}.")
    return float(value)


def check_array(name: str, value: Any, dtype: type, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return a fresh, finite, C-ordered copy of `value` as `dtype` (float or complex)."""
    kinds, wanted = ("biufc", "numbers") if dtype is complex else ("biuf", "real numbers")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of {wanted}; got ragged rows.") from error
    if array.dtype.kind not in kinds:
        raise TypeError(f"{name} must hold {wanted}; got {reprlib.repr(value)}.")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}.")
    array = array.astype(dtype, order="C")
    finite = np.isfinite(array)
    if 0 in finite.tobytes():  # Faster than all(), on every step.
        index = tuple(int(i) for i in np.argwhere(~finite)[0])
        raise ValueError(f"{name} must be finite; got {array[index]} (NaN or infinity) at index {index}.")
    return array


def require_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which of star-env's extras brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{error.name or module} is not installed. It comes with star-env's {extra!r} extra: "
            f'run pip install ".[{extra}]" in a clone of star-env.',
            name=error.name,
        ) from error
