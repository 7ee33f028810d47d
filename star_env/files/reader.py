"""From a channel file's variables to slots: read the axes of each field, and check the values."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from star_env.common.checks import check_array, check_count
from star_env.common.units import dbm_to_w
from star_env.common.versions import check_format_version
from star_env.model.receivers import PU, ROLES, SU, Role
from star_env.model.sizes import Sizes, check_bytes
from star_env.model.slots import Slots
from star_env.problems.problem import check_slots

from .axes import (
    AXES,
    BUDGETS,
    CASCADES,
    CHANNELS,
    LINKS,
    PLACEMENTS,
    SIDES,
    Reading,
    only_reading,
    possible_readings,
    readings_of,
    transposes_that_fit,
)
from .cascades import cascade_reading, fill_links
from .fields import APART, FIELD_OF, Stored, by_field, check_present, find, spare_arrays, surface_fields
from .fields import ARGUMENTS as ARGUMENTS
from .leftovers import check_really_absent, doubts_on_pus
from .variables import Variable

FORMAT_VERSION = 3
"""Version 2 adds eavesdroppers, and 3 several surfaces. A file is written in the lowest that can hold it."""
_Loaders = Mapping[str, Callable[[], np.ndarray]]


class Contents(NamedTuple):
    """What was read, and how."""

    slots: Slots
    sizes: Sizes
    reading: Reading
    origins: dict[str, str]
    """Where each field came from."""
    doubts: list[str]
    """What was read in the likely way, and deserves a warning."""


def placement_of(slot_axis: Any) -> str | None:
    """Check a `slot_axis`, and return it as a word."""
    known: dict[Any, str | None] = {0: "first", -1: "last", None: None} | {name: name for name in PLACEMENTS}
    key = slot_axis.strip().lower() if isinstance(slot_axis, str) else slot_axis
    if not isinstance(key, str | int | float | np.integer | None) or key not in known:
        raise ValueError(f"slot_axis must be 'first' (or 0), 'last' (or -1) or 'none'; got {slot_axis!r}.")
    return known[key]


def read_channels(
    variables: list[Variable],
    placement: str | None,
    keys: Mapping[str, str | None],
    given: Mapping[str, Any],
    n_pu: int | None = None,
    n_surfaces: int | None = None,
) -> Contents:
    """Read the variables as slots. The other arguments are those of `load_problems`, already checked."""
    for version in _markers(variables, "format_version"):
        check_format_version("it", version, FORMAT_VERSION)
    placement = placement or _stored_placement(variables)
    arguments = by_field({name: value for name, value in given.items() if value is not None})
    through = surface_fields(variables, keys)
    to_pus, unused = through[PU], APART if through[SU] in CASCADES else CASCADES
    skipped = {*arguments, *unused}
    found = {name: find(variables, name, keys) for name in FIELD_OF if FIELD_OF[name] not in skipped}
    stored = {field: Stored(*each) for field, each in by_field(found).items()}
    usable = {field: each for field, each in stored.items() if math.prod(each.shape)}
    needed = {
        role: link for role, link in through.items() if _is_there(role, link, {*usable}, {*arguments}, keys)
    }
    for role in through.keys() - needed.keys():
        for field in (role.side, role.unit):
            usable.pop(field, None)
            if role.is_optional:
                arguments.pop(field, None)
    check_present({*usable, *arguments}, needed, variables)

    cascades = {field: functools.cache(usable[field].values) for field in CASCADES if field in usable}
    surfaces = _surface_counts(variables, usable, arguments, n_surfaces)
    reading = _reading(usable, arguments, placement, cascades, surfaces)
    sizes = reading.sizes.checked()
    for name, told in (("n_pu", n_pu), ("n_surfaces", n_surfaces)):
        if told not in (None, getattr(sizes, name)):
            raise ValueError(f"{name} is {told}, but the channels have {getattr(sizes, name)}. Leave it out.")
    if sizes.n_elements % sizes.n_surfaces:
        raise ValueError(
            f"its {sizes.n_elements} elements cannot be divided among {sizes.n_surfaces} equal surfaces."
        )
    if sizes.n_pu:
        check_present({*usable, *arguments}, {PU: to_pus}, variables)
    elif "ris_pu" in stored and len(empty := stored["ris_pu"].shape) == 4:
        sizes = sizes._replace(pu_antennas=empty[1 if reading.placement == "last" else 2] or 1)
    check_bytes("its channels, unpacked,", reading.slots * sizes.n_links * 16, "Split it into several files.")
    doubts = list(_doubts_on_users(usable, reading))
    spare = functools.cache(lambda: spare_arrays(variables, stored))
    settled = {*stored, *keys, *(("sbs_pu", to_pus) if n_pu == 0 else ())}
    for field in (each.role.direct for each in sizes.receivers if each.role.direct not in settled):
        doubts += check_really_absent(field, spare(), reading)
    slots = _filled(usable, arguments, reading, sizes, cascades)
    if not {"ris_pu", "via_pu"} & settled:
        are_real, has_limits = not slots.links[0].imag.any(), "it_limit_w" in {*stored, *arguments}
        doubts += doubts_on_pus(to_pus, spare(), reading, are_real, has_limits)

    origins = {field: f"{each.term} {each.shape}" for field, each in usable.items()}
    for field in cascades:
        origins[field.replace("via", "ris")] = f"a factor of {origins.pop(field)}"
        origins["sbs_ris"] = "the other factor"
    origins |= {field: f"given as {name}" for field, (name, _) in arguments.items()}
    return Contents(slots, sizes, reading, origins, doubts)


def _is_there(role: Role, link: str, stored: set[str], given: set[str], keys: Mapping[str, Any]) -> bool:
    """Sides tell of a role too, whose links may be there under other names."""
    if not role.is_optional:
        return role is SU or bool({link, role.direct, role.side} & stored)
    return bool(
        {link, role.direct, *([role.side] if keys.get(link, "") is not None else [])} & (stored | given)
    )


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


def _surface_counts(
    variables: list[Variable],
    usable: Mapping[str, Stored],
    arguments: Mapping[str, tuple[str, Any]],
    told: int | None,
) -> set[int]:
    """What R may be; nothing if the sides have no such axis. Two stored axes alone are slots and users."""
    if any(version >= 3 for version in _markers(variables, "format_version")):
        for count in _markers(variables, "n_surfaces"):
            return {check_count("n_surfaces", count)}
    if told not in (None, 1):
        return {told}
    stored = [usable[field].shape for field in SIDES if field in usable]
    given = [np.shape(arguments[field][1]) for field in SIDES if field in arguments]
    return {length for shape in stored if len(shape) == 3 for length in shape[1:]} or {
        shape[1] for shape in given if len(shape) == 2 and min(shape) > 1
    }


def _reading(
    usable: Mapping[str, Stored],
    arguments: Mapping[str, tuple[str, Any]],
    placement: str | None,
    cascades: _Loaders,
    surfaces: set[int],
) -> Reading:
    shapes = {field: each.shape for field, each in usable.items()}
    labels = {field: each.label for field, each in usable.items()}
    listed = {}
    for field in SIDES:
        # A list of sides tells users from antennas. One number stands for all users, and tells nothing.
        if field in arguments and np.ndim(sides := arguments[field][1]) and np.size(sides):
            listed[field] = len(sides) if surfaces else np.size(sides)
            if not surfaces:
                shapes[field], labels[field] = np.shape(sides), f"the argument {field}"
    transposed = {field for field in CHANNELS if field in usable and usable[field].term.transposed}
    readings = possible_readings(shapes, placement, transposed, surfaces)
    # Two plain matrices that disagree still fit as a series of slots: with one `sbs_ris` for all, or
    # with a surface of one element. Far more often they are one slot, and transposed.
    is_matrix = (
        not cascades and sum(length > 1 for length in shapes["ris_su"]) <= 2 and len(shapes["sbs_ris"]) <= 2
    )
    as_series = (each.one_feed or each.sizes.n_elements == 1 < each.slots for each in readings)
    doubtful = bool(readings) and is_matrix and not placement and all(as_series)
    if (doubtful or not readings) and (fits := transposes_that_fit(shapes, placement, transposed, surfaces)):
        series = " or ".join(sorted(map(str, readings)))
        series = series and f" As it stands, it can be read as {series}: for that, give slot_axis."
        raise ValueError(_transposes_offered(usable, fits) + series)
    readings = readings_of(shapes, labels, placement, transposed, surfaces)
    for field, count in listed.items():  # An argument has no axis over slots.
        readings = {each for each in readings if (AXES[field][0], count) in each.lengths} or readings
    if cascades:
        return cascade_reading(readings, shapes["via_su"], placement, functools.partial(_arranged, cascades))
    return only_reading(readings)


def _arranged(cascades: _Loaders, reading: Reading) -> dict[str, np.ndarray]:
    return {field: reading.arrange(field, field, load()) for field, load in cascades.items()}


def _transposes_offered(usable: Mapping[str, Stored], fits: list[tuple[str, ...]]) -> str:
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


def _doubts_on_users(usable: Mapping[str, Stored], reading: Reading) -> Iterator[str]:
    """MATLAB stores one number and a list of one alike, so a stored side of 1 may be meant for all users."""
    lengths, surfaces = dict(reading.lengths), reading.sizes.n_surfaces
    for role in ROLES:
        antennas = AXES[role.onward][1]
        side, link = usable.get(role.side), usable.get(role.onward) or usable.get(f"via_{role.name}")
        if (
            side
            and link
            and math.prod(side.shape) == surfaces
            and lengths[antennas] > 1
            and 1 not in link.shape
        ):
            yield (
                f"{side.label} is one number{' for each surface' * (surfaces > 1)}, so {link.label} "
                f"{link.shape} was read as one user with {lengths[antennas]} antennas. Give {role.side} "
                "as a list, with one entry for each user."
            )


def _filled(
    usable: Mapping[str, Stored],
    arguments: Mapping[str, tuple[str, Any]],
    reading: Reading,
    sizes: Sizes,
    cascades: _Loaders,
) -> Slots:
    """Copy the variables into slots one at a time, so that only one is ever held twice."""
    slots = Slots.zeros(reading.slots, sizes)
    slots.weights[:] = 1.0
    targets = slots.fields(slice(None), sizes)
    for field, (name, value) in arguments.items():
        values, shape = _values(field, name, f"the argument {name}", value), targets[field].shape[1:]
        if len(shape) == 2 and values.shape == shape[:1] and len(np.unique(values)) <= 1:
            values = values.repeat(shape[1]).reshape(shape)  # One side for all users, of all surfaces.
        if values.ndim and values.shape != shape and (values.squeeze().shape or (1,)) != (shape or (1,)):
            raise ValueError(
                f"the argument {name} must be one value, or have shape {shape}; got {values.shape}."
            )
        targets[field][:] = values.reshape(shape) if values.ndim else values
    labels = {field: each.label for field, each in usable.items()}
    if cascades:
        fill_links(targets, _arranged(cascades, reading), labels)
    for field, each in usable.items():
        if field in cascades:
            continue
        array = each.term.variable.load()
        if field not in LINKS:
            array = _values(field, each.name, each.label, array)
        targets[field][:] = reading.arrange(field, each.label, array)
        del array
        if field in LINKS and each.term.conjugated:
            np.conjugate(targets[field], out=targets[field])
    check_slots(slots, sizes, labels)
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
