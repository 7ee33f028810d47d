"""Which of a channel file's variables holds each field."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from star_env.model.receivers import ROLES, Role
from star_env.model.sizes import check_bytes

from .axes import BUDGETS, CASCADES, CHANNELS, STORED_AXES
from .expressions import Term, evaluate, named
from .variables import CELL, STRUCT, Variable

FIELD_OF = {field: field for field in STORED_AXES} | {field.replace("_w", "_dbm"): field for field in BUDGETS}
"""Each name that a file or an argument may use, and the field that it sets."""
ARGUMENTS = [name for name, field in FIELD_OF.items() if field not in CHANNELS]
APART = ("sbs_ris", *(role.onward for role in ROLES))


class Stored(NamedTuple):
    name: str
    """The field's name as it was found, which may end in _dbm."""
    term: Term

    @property
    def shape(self) -> tuple[int, ...]:
        return self.term.variable.shape

    def values(self) -> np.ndarray:
        """A cascade as it is stored, conjugated if asked."""
        check_bytes(f"{self.label}, unpacked,", math.prod(self.shape) * 16, "Split it into several files.")
        array = self.term.variable.load()
        return array.conj() if self.term.conjugated else array

    @property
    def label(self) -> str:
        return self.name if str(self.term) == self.name else f"{self.term} (read as {self.name})"


def surface_fields(variables: list[Variable], keys: Mapping[str, str | None]) -> dict[Role, str]:
    """For each role, the field that has its paths through the surface: its link, or else its cascade."""

    def holds(field: str) -> bool:
        term = find(variables, field, keys) if field in keys else None
        found = [term.variable] if term else [each for each in variables if each.name.lower() == field]
        return keys.get(field, field) is not None and any(0 not in each.shape for each in found)

    links, cascades = ([field for field in fields if keys.get(field)] for fields in (APART, CASCADES))
    if links and cascades:
        raise ValueError(f"keys names both {links[0]} and {cascades[0]}. Give the links, or their cascades.")
    is_cascaded = bool(cascades) or (not links and holds("via_su") and not holds("ris_su"))
    used, other = (tuple(CASCADES), APART[1:])[:: 1 if is_cascaded else -1]
    for role, field, instead in list(zip(ROLES, used, other, strict=True))[1:]:
        if field not in keys and not holds(field) and holds(instead):
            raise ValueError(
                f"it has {used[0]} for the SUs, but {instead} for the {role.label}s. Give both in one form."
            )
    return dict(zip(ROLES, used, strict=True))


def spare_arrays(variables: list[Variable], stored: Mapping[str, Stored]) -> list[Variable]:
    """The arrays that are not read, at any depth."""
    used = {(each.term.variable.file, each.term.variable.name) for each in stored.values()}
    every = (each for variable in variables for each in variable.walk() if not each.unusable)
    return [each for each in every if (each.file, each.name) not in used and each.name not in FIELD_OF]


def find(variables: list[Variable], name: str, keys: Mapping[str, str | None]) -> Term | None:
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


def by_field(by_name: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    fields: dict[str, tuple[str, Any]] = {}
    for name, value in by_name.items():
        if value is None:
            continue
        if FIELD_OF[name] in fields:
            raise ValueError(f"both {fields[FIELD_OF[name]][0]} and {name} are given. Keep one of them.")
        fields[FIELD_OF[name]] = name, value
    return fields


def check_present(present: set[str], through: Mapping[Role, str], variables: list[Variable]) -> None:
    """Refuse a file that lacks a field which these roles need."""
    needed: dict[str, Role | None] = {"sbs_ris": None} if "ris_su" in through.values() else {}
    needed |= {field: role for role, link in through.items() for field in (link, role.side, role.unit)}
    for field in (field for field in (*needed, "power_w") if field not in present):
        names = [each.name + (f" ({each.unusable})" if each.unusable else "") for each in variables]
        spellings = " or ".join(name for name in FIELD_OF if FIELD_OF[name] == field)
        cure = f"Add it, or give its name in the file as keys={{{field!r}: 'NAME'}}"
        cure += f", or pass {spellings} as an argument." if field in ARGUMENTS else "."
        if field in APART[:2]:
            cure += " Cascaded channels go under via_su, in place of sbs_ris and ris_su."
        if (role := needed.get(field)) and role.is_optional:
            cure += (
                f" To leave the {role.label}s out, give keys={dict.fromkeys((through[role], role.direct))}."
            )
        if field in CHANNELS and any(each.unusable in (STRUCT, CELL) for each in variables):
            cure += (
                " NAME may be a field or a cell, as in data.G or A{2}, so saving with '-struct' is optional."
            )
        raise ValueError(f"{spellings} is missing or empty; it has {', '.join(names) or 'nothing'}. {cure}")
