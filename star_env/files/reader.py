"""From a channel file's variables to slots: find each field, read the axes, and check the values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from star_env.common.checks import check_array
from star_env.common.units import dbm_to_w
from star_env.common.versions import check_format_version
from star_env.model.problem import check_slots
from star_env.model.sizes import Sizes, check_bytes
from star_env.model.slots import Slots

from .axes import (
    AXES,
    BUDGETS,
    LINKS,
    PLACEMENTS,
    Reading,
    only_reading,
    possible_readings,
    readings_of,
    transposes_that_fit,
)
from .expressions import Term, evaluate, named
from .leftovers import check_really_absent
from .variables import CELL, STRUCT, Variable

FORMAT_VERSION = 1
FIELD_OF = {field: field for field in AXES} | {field.replace("_w", "_dbm"): field for field in BUDGETS}
"""Each name that a file or an argument may use, and the field that it sets."""
ARGUMENTS = [name for name, field in FIELD_OF.items() if field not in LINKS]
_PU_FIELDS = ("ris_pu", "sbs_pu", "pu_side", "it_limit_w")


class Contents(NamedTuple):
    """What was read, and how."""

    slots: Slots
    sizes: Sizes
    reading: Reading
    origins: dict[str, str]
    """Where each field came from."""
    doubts: list[str]
    """What was read in the likely way, and deserves a warning."""


class _Stored(NamedTuple):
    name: str
    """The field's name as it was found, which may end in _dbm."""
    term: Term

    @property
    def shape(self) -> tuple[int, ...]:
        return self.term.variable.shape

    @property
    def label(self) -> str:
        return self.name if str(self.term) == self.name else f"{self.term} (read as {self.name})"


def placement_of(slot_axis: Any) -> str | None:
    """Check a `slot_axis`, and return it as a word."""
    known: dict[Any, str | None] = {0: "first", -1: "last", None: None} | {name: name for name in PLACEMENTS}
    key = slot_axis.strip().lower() if isinstance(slot_axis, str) else slot_axis
    if not isinstance(key, str | int | float | np.integer | None) or key not in known:
        raise ValueError(f"slot_axis must be 'first' (or 0), 'last' (or -1) or 'none'; got {slot_axis!r}.")
    return known[key]


def read_channels(
    variables: list[Variable], placement: str | None, keys: Mapping[str, str | None], given: Mapping[str, Any]
) -> Contents:
    """Read the variables as slots. `keys` and `given` are those of `load_problems`, already checked."""
    for version in _markers(variables, "format_version"):
        check_format_version("it", version, FORMAT_VERSION)
    placement = placement or _stored_placement(variables)
    arguments = _by_field({name: value for name, value in given.items() if value is not None})
    found = {name: _find(variables, name, keys) for name in FIELD_OF if FIELD_OF[name] not in arguments}
    stored = {field: _Stored(*each) for field, each in _by_field(found).items()}
    usable = {field: each for field, each in stored.items() if math.prod(each.shape)}
    if not {"ris_pu", "sbs_pu", "pu_side"} & usable.keys():
        usable.pop("it_limit_w", None)
    _check_present({*usable, *arguments}, usable, variables)

    reading = _reading(usable, arguments, placement)
    sizes = reading.sizes.checked()
    if sizes.n_pu:
        _check_present({*usable, *arguments}, {"ris_pu"}, variables)
    elif "ris_pu" in stored and len(empty := stored["ris_pu"].shape) == 4:
        sizes = sizes._replace(pu_antennas=empty[1 if reading.placement == "last" else 2] or 1)
    check_bytes("its channels, unpacked,", reading.slots * sizes.n_links * 16, "Split it into several files.")
    doubts = list(_doubts_on_users(usable, reading))
    absent = [field for field in ("sbs_su", "sbs_pu", "ris_pu") if field not in {*stored, *keys}]
    if absent:
        used = {(each.term.variable.file, each.term.variable.name) for each in stored.values()}
        every = (each for variable in variables for each in variable.walk())
        spare = [each for each in every if (each.file, each.name) not in used and each.name not in FIELD_OF]
        doubts += [doubt for field in absent for doubt in check_really_absent(field, spare, reading)]

    origins = {field: f"{each.term} {each.shape}" for field, each in usable.items()}
    origins |= {field: f"given as {name}" for field, (name, _) in arguments.items()}
    return Contents(_filled(usable, arguments, reading, sizes), sizes, reading, origins, doubts)


def _markers(variables: list[Variable], name: str) -> list[Any]:
    """The value of a variable such as `format_version`, in each file that has it."""
    marked = [each for each in variables if each.name.lower() == name]
    for each in marked:
        if each.unusable or math.prod(each.shape) != 1:
            raise ValueError(f"{each.name} must be one number; got {each.unusable or f'shape {each.shape}'}.")
    return [each.load().item() for each in marked]


def _stored_placement(variables: list[Variable]) -> str | None:
    placements = {placement_of(each) for each in _markers(variables, "slot_axis")}
    if len(placements) > 1:
        raise ValueError("the files differ in slot_axis. Store the slots on the same axis in all of them.")
    return placements.pop() if placements else None


def _find(variables: list[Variable], name: str, keys: Mapping[str, str | None]) -> Term | None:
    if name in keys:
        expression = keys[name]
        term = None if expression is None else evaluate(variables, expression)
    elif any(FIELD_OF[key] == FIELD_OF[name] and keys[key] for key in keys):
        term = None
    else:
        variable = named(variables, name)
        term = Term(variable) if variable else None
    if term and (kind := term.variable.unusable):
        inside = ", ".join(each.name for each in term.variable.members()[:8])
        cure = (
            f"Name one of its parts in keys: {inside}." if inside else "Save it as a plain array of numbers."
        )
        raise ValueError(f"{term.variable.name} is {kind}. {cure}")
    return term


def _by_field(by_name: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    by_field: dict[str, tuple[str, Any]] = {}
    for name, value in by_name.items():
        if value is None:
            continue
        if FIELD_OF[name] in by_field:
            raise ValueError(f"both {by_field[FIELD_OF[name]][0]} and {name} are given. Keep one of them.")
        by_field[FIELD_OF[name]] = name, value
    return by_field


def _check_present(present: set[str], in_file: Any, variables: list[Variable]) -> None:
    needed = ["sbs_ris", "ris_su", "su_side", "noise_w", "power_w"]
    needed += ["ris_pu", "pu_side", "it_limit_w"] if set(_PU_FIELDS) & set(in_file) else []
    for field in (field for field in needed if field not in present):
        names = [each.name + (f" ({each.unusable})" if each.unusable else "") for each in variables]
        spellings = " or ".join(name for name in FIELD_OF if FIELD_OF[name] == field)
        cure = f"Add it, or give its name in the file as keys={{{field!r}: 'NAME'}}"
        cure += f", or pass {spellings} as an argument." if field in ARGUMENTS else "."
        if field in LINKS and any(each.unusable in (STRUCT, CELL) for each in variables):
            cure += (
                " NAME may be a field or a cell, as in data.G or A{2}, so saving with '-struct' is optional."
            )
        raise ValueError(f"{spellings} is missing or empty; it has {', '.join(names) or 'nothing'}. {cure}")


def _reading(
    usable: Mapping[str, _Stored], arguments: Mapping[str, tuple[str, Any]], placement: str | None
) -> Reading:
    shapes = {field: each.shape for field, each in usable.items()}
    labels = {field: each.label for field, each in usable.items()}
    for field in ("su_side", "pu_side"):
        # A list of sides tells users from antennas. One number stands for all users, and tells nothing.
        if field in arguments and np.ndim(sides := arguments[field][1]) and np.size(sides):
            shapes[field], labels[field] = np.shape(sides), f"the argument {field}"
    transposed = {field for field in LINKS if field in usable and usable[field].term.transposed}
    readings = possible_readings(shapes, placement, transposed)
    # Two plain matrices that disagree still fit as a series of slots: with one `sbs_ris` for all, or
    # with a surface of one element. Far more often they are one slot, and transposed.
    is_matrix = sum(length > 1 for length in shapes["ris_su"]) <= 2 and len(shapes["sbs_ris"]) <= 2
    as_series = (each.one_feed or each.sizes.n_elements == 1 < each.slots for each in readings)
    doubtful = bool(readings) and is_matrix and not placement and all(as_series)
    if (doubtful or not readings) and (fits := transposes_that_fit(shapes, placement, transposed)):
        series = " or ".join(sorted(map(str, readings)))
        series = series and f" As it stands, it can be read as {series}: for that, give slot_axis."
        raise ValueError(_transposes_offered(usable, fits) + series)
    return only_reading(readings_of(shapes, labels, placement, transposed))


def _transposes_offered(usable: Mapping[str, _Stored], fits: list[tuple[str, ...]]) -> str:
    def keys(changed: tuple[str, ...], conjugates: bool) -> str:
        terms = {field: usable[field].term.toggled(True, conjugates) for field in changed}
        return f"keys={ {field: str(term) for field, term in terms.items()} }"

    blamed = " and ".join(f"{usable[field].label} has shape {usable[field].shape}" for field in fits[0])
    others = ", ".join(f"{each.label} {each.shape}" for field, each in usable.items() if field not in fits[0])
    alternatives = " or ".join(" with ".join(usable[field].label for field in each) for each in fits[1:])
    return (
        f"{blamed}, which does not agree with {others or 'the arguments'}, but would if transposed. If its "
        f"authors' model has h^H, as most do, take the conjugate transpose: {keys(fits[0], True)}. If it "
        f"has h^T, take the plain one: {keys(fits[0], False)}. Both load, and only one is their channel."
        + (f" Transposing {alternatives} instead would fit too." if alternatives else "")
    )


def _doubts_on_users(usable: Mapping[str, _Stored], reading: Reading) -> Iterator[str]:
    """MATLAB stores one number and a list of one alike, so a stored side of 1 may be meant for all users."""
    lengths = dict(reading.lengths)
    for users, antennas in (("su", "Us"), ("pu", "Up")):
        side, link = usable.get(f"{users}_side"), usable.get(f"ris_{users}")
        if side and link and math.prod(side.shape) == 1 < lengths[antennas] and 1 not in link.shape:
            yield (
                f"{side.label} is one number, so {link.label} {link.shape} was read as one user with "
                f"{lengths[antennas]} antennas. Give {users}_side as a list, with one entry for each user."
            )


def _filled(
    usable: Mapping[str, _Stored], arguments: Mapping[str, tuple[str, Any]], reading: Reading, sizes: Sizes
) -> Slots:
    """Copy the variables into slots one at a time, so that only one is ever held twice."""
    slots = Slots.zeros(reading.slots, sizes)
    slots.weights[:] = 1.0
    targets = slots.fields(slice(None), sizes)
    for field, (name, value) in arguments.items():
        values, shape = _values(field, name, f"the argument {name}", value), targets[field].shape[1:]
        if values.ndim and values.shape != shape and (values.squeeze().shape or (1,)) != (shape or (1,)):
            raise ValueError(
                f"the argument {name} must be one value, or have shape {shape}; got {values.shape}."
            )
        targets[field][:] = values.ravel()
    for field, each in usable.items():
        array = each.term.variable.load()
        if field not in LINKS:
            array = _values(field, each.name, each.label, array)
        targets[field][:] = reading.arrange(field, each.label, array)
        del array
        if field in LINKS and each.term.conjugated:
            np.conjugate(targets[field], out=targets[field])
    check_slots(slots, sizes, {field: each.label for field, each in usable.items()})
    return slots


def _values(field: str, name: str, label: str, stored: Any) -> np.ndarray:
    """The checked values of a field that is not a link, in watts where it was in dBm."""
    try:
        values = check_array(label, stored, float)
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
