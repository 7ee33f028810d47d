"""Channel files: a sequence of `Problem`s in a .npz or a MATLAB .mat file."""

import difflib
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import check_array, check_keywords, nearest_hint
from ..problem import Problem
from ..sizes import check_bytes
from ..units import dbm_to_w
from .atomic import atomic_path
from .axes import AXES, BUDGETS, PLACEMENTS, Reading, only_reading, readings_of
from .containers import Variable, open_variables
from .versions import check_format_version

FORMAT_VERSION = 1
_FIELD_OF = {field: field for field in AXES} | {field.replace("_w", "_dbm"): field for field in BUDGETS}
"""Each name that a file or an argument may use, and the field that it sets."""
_ARGUMENTS = [name for name, field in _FIELD_OF.items() if len(AXES[field]) < 2]
_PU_FIELDS = ("ris_pu", "sbs_pu", "pu_side", "it_limit_w")


def save_problems(path: str | os.PathLike[str], problems: Problem | Iterable[Problem]) -> None:
    """Write slots of equal sizes to a .npz or a .mat (v5) file, slots first, with a format version."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise ValueError(f"path must end in .npz or .mat; got {os.fspath(path)!r}.")
    listed = as_problems("problems", problems)
    arrays = {field: np.stack([getattr(problem, field) for problem in listed]) for field in AXES}
    content: dict[str, Any] = {"format_version": FORMAT_VERSION, "slot_axis": 0, **arrays}
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npz":
            np.savez(file, **content)
        else:
            from scipy.io import savemat

            savemat(file, content, oned_as="column")


def as_problems(name: str, problems: Any) -> tuple[Problem, ...]:
    """Check that `problems` is one `Problem`, or several of equal sizes."""
    listed = tuple(problems) if isinstance(problems, Iterable) else (problems,)
    if not listed:
        raise ValueError(f"{name} must hold at least one Problem; got none.")
    for slot, problem in enumerate(listed):
        if not isinstance(problem, Problem):
            raise TypeError(f"{name} must hold star_env.Problems; got {type(problem).__name__}.")
        if differences := problem.sizes.differences(listed[0].sizes):
            raise ValueError(
                f"{name} must all have the same sizes; in slot {slot}, {', '.join(differences)}."
            )
    return listed


def load_problems(
    path: str | os.PathLike[str],
    *,
    slot_axis: str | int | None = None,
    keys: Mapping[str, str | None] | None = None,
    **given: Any,
) -> list[Problem]:
    """Read a channel file. docs/channels.md lists the forms that it may take. Nothing is unpickled.

    slot_axis: "first" (or 0), "last" (or -1) or "none". Needed only where the shapes leave it open.
    keys: the file's own name for a field, as {"sbs_ris": "G"}; None says that there is no such link.
    given: noise, limits and power (each as `_w` or `_dbm`), sides or weights, in place of the file's.
    """
    check_keywords(given, _ARGUMENTS, "argument")
    if not isinstance(keys, Mapping | None):
        raise TypeError(f"keys must map fields to the file's names, as {{'sbs_ris': 'G'}}; got {keys!r}.")
    check_keywords(keys or (), _FIELD_OF, "field (keys maps each field to the file's name for it)")
    placement = _placement(slot_axis)
    try:
        with open_variables(Path(path)) as variables:
            return _read(variables, placement, keys or {}, given)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


def _placement(slot_axis: Any) -> str | None:
    known: dict[Any, str | None] = {0: "first", -1: "last", None: None} | {name: name for name in PLACEMENTS}
    if not isinstance(slot_axis, str | int | float | np.integer | None) or slot_axis not in known:
        raise ValueError(f"slot_axis must be 'first' (or 0), 'last' (or -1) or 'none'; got {slot_axis!r}.")
    return known[slot_axis]


def _read(
    variables: list[Variable], placement: str | None, keys: Mapping[str, str | None], given: dict[str, Any]
) -> list[Problem]:
    check_format_version("it", _marker(variables, "format_version", 1), FORMAT_VERSION)
    placement = placement or _placement(_marker(variables, "slot_axis", None))
    arguments = _by_field({name: value for name, value in given.items() if value is not None})
    found = {name: _find(variables, keys.get(name, name), name in keys) for name in _FIELD_OF}
    stored = _by_field(
        {name: each for name, each in found.items() if each and _FIELD_OF[name] not in arguments}
    )
    usable = {field: each for field, (_, each) in stored.items() if math.prod(each.shape)}
    if not {"ris_pu", "sbs_pu", "pu_side"} & usable.keys():
        usable.pop("it_limit_w", None)
    _check_present({*usable, *arguments}, usable, variables)

    labels = {
        field: name if each.name == name else f"{each.name} (read as {name})"
        for field, (name, each) in stored.items()
    }
    shapes = {field: each.shape for field, each in usable.items()}
    for field in {"su_side", "pu_side"} & arguments.keys():
        if np.size(sides := arguments[field][1]):  # Their number tells users from antennas.
            shapes[field], labels[field] = np.shape(sides), f"the argument {field}"
    reading = only_reading(readings_of(shapes, labels, placement))
    sizes = reading.sizes.checked()
    if not sizes.n_pu and "ris_pu" in stored and len(empty := stored["ris_pu"][1].shape) == 4:
        sizes = sizes._replace(pu_antennas=empty[1 if reading.placement == "last" else 2] or 1)
    check_bytes("its channels, unpacked,", reading.slots * sizes.n_links * 16, "Split it into several files.")
    spare = [each for each in variables if each not in found.values() and not each.unusable]
    for field in {"sbs_su", "sbs_pu", "ris_pu"} - stored.keys() - keys.keys():
        _check_really_absent(field, spare, reading)

    arrays = {
        field: reading.arrange(
            field, labels[field], _values(field, stored[field][0], labels[field], each.load())
        )
        for field, each in usable.items()
    }
    fixed: dict[str, Any] = {field: np.zeros(shape) for field, shape in sizes.link_shapes.items()} | {
        "pu_side": [],
        "it_limit_w": [],
    }
    for field, (name, value) in arguments.items():
        shape = tuple({"L": sizes.n_su, "K": sizes.n_pu}[axis] for axis in AXES[field])
        values = _values(field, name, f"the argument {name}", value)
        if values.shape not in ((), shape):
            raise ValueError(
                f"the argument {name} must be one value, or have shape {shape}; got {values.shape}."
            )
        fixed[field] = np.broadcast_to(values, shape)
    return [
        _problem(slot, fixed | {field: array[slot] for field, array in arrays.items()})
        for slot in range(reading.slots)
    ]


def _problem(slot: int, fields: dict[str, Any]) -> Problem:
    try:
        return Problem(**fields)
    except ValueError as error:
        raise ValueError(f"in slot {slot}, {error}") from error


def _find(variables: list[Variable], name: str | None, required: bool = False) -> Variable | None:
    """The variable of that name; failing that, the one with that name in another letter case."""
    if name is None:
        return None
    matches = [each for each in variables if each.name == name]
    matches = matches or [each for each in variables if each.name.lower() == str(name).lower()]
    if len(matches) > 1:
        raise ValueError(
            f"{' and '.join(each.name for each in matches)} could each be {name}. Name one in keys."
        )
    if required and not matches:
        names = [each.name for each in variables]
        raise ValueError(
            f"keys names {name!r}, which it lacks.{nearest_hint(name, names)} It has {', '.join(names)}."
        )
    if matches and matches[0].unusable:
        raise ValueError(f"{matches[0].name} is {matches[0].unusable}. Save it as a plain array of numbers.")
    return matches[0] if matches else None


def _marker(variables: list[Variable], name: str, default: Any) -> Any:
    variable = _find(variables, name)
    if variable and math.prod(variable.shape) != 1:
        raise ValueError(f"{variable.name} must be one number; got shape {variable.shape}.")
    return variable.load().item() if variable else default


def _by_field(by_name: dict[str, Any]) -> dict[str, tuple[str, Any]]:
    by_field: dict[str, tuple[str, Any]] = {}
    for name, value in by_name.items():
        if _FIELD_OF[name] in by_field:
            raise ValueError(f"both {by_field[_FIELD_OF[name]][0]} and {name} are given. Keep one of them.")
        by_field[_FIELD_OF[name]] = name, value
    return by_field


def _check_present(present: set[str], in_file: Mapping[str, Variable], variables: list[Variable]) -> None:
    needed = ["sbs_ris", "ris_su", "su_side", "noise_w", "power_w"]
    needed += ["ris_pu", "pu_side", "it_limit_w"] if set(_PU_FIELDS) & in_file.keys() else []
    for field in (field for field in needed if field not in present):
        names = [each.name + (f" ({each.unusable})" if each.unusable else "") for each in variables]
        spellings = " or ".join(name for name in _FIELD_OF if _FIELD_OF[name] == field)
        cure = f"Add it, or give its name in the file as keys={{{field!r}: NAME}}"
        cure += f", or pass {spellings} as an argument." if field in _ARGUMENTS else "."
        cure += " A struct's fields are saved with save(file, '-struct', name)." * ("struct" in str(names))
        raise ValueError(f"{spellings} is missing or empty; it has {', '.join(names) or 'nothing'}. {cure}")


def _check_really_absent(field: str, spare: list[Variable], reading: Reading) -> None:
    """A link may be left out. One that is there under another name must not pass as left out."""
    for each in spare:
        similar = difflib.SequenceMatcher(None, each.name.lower(), field).ratio() > 0.8
        fits = sum(length > 1 for length in each.shape) > 1 and any(
            reading.extended(reading.forms(field)[0], each.shape)
        )
        if similar or (fits and (field != "sbs_pu" or reading.sizes.n_pu)):
            raise ValueError(
                f"{field} is missing, and {each.name} {each.shape} looks like it. Pass "
                f"keys={{{field!r}: {each.name!r}}}, or keys={{{field!r}: None}} if there is no such link."
            )


def _values(field: str, name: str, label: str, stored: Any) -> np.ndarray:
    """A variable's checked values, in watts where it was in dBm."""
    try:
        values = check_array(label, stored, complex if len(AXES[field]) > 1 else float)
    except ValueError as error:
        raise ValueError(f"{error} Mend that entry, or drop its slot.") from error
    if field.endswith("_side") and not np.isin(values, (0, 1)).all():
        cure = "If they are coded 1 and 2, subtract 1." if np.isin(values, (1, 2)).all() else "Recode them."
        raise ValueError(
            f"{label} must hold 0 (transmit) or 1 (reflect); got {np.unique(values).tolist()}. {cure}"
        )
    if name in BUDGETS and (values <= 0).any():
        cure = f"If it is in dBm, name it {name.replace('_w', '_dbm')}."
        raise ValueError(f"{label} must be above 0, in watts; got {values.min()}. {cure}")
    return dbm_to_w(values) if name.endswith("_dbm") else values
