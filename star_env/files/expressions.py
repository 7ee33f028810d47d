"""The values of `keys`: a variable's name, or a MATLAB expression such as ch.Hr' or conj(A{2})."""

import math
import re
from typing import NamedTuple

import numpy as np

from star_env.common.checks import nearest_hint

from .variables import CELL, STRUCT, Variable

_FUNCTIONS = {
    "conj": (False, True),
    "transpose": (True, False),
    "ctranspose": (True, True),
    "pagetranspose": (True, False),
    "pagectranspose": (True, True),
}
"""Whether each transposes, and whether it conjugates."""
_QUOTES = str.maketrans("\u2018\u2019\u2032", "'''")
FORMS = "NAME, NAME' (conjugate transpose), NAME.' (transpose), conj(NAME), NAME{2} or NAME.field"


class Term(NamedTuple):
    """A variable, and what is done to each slot's matrix in it."""

    variable: Variable
    transposed: bool = False
    conjugated: bool = False

    def toggled(self, transposes: bool, conjugates: bool) -> "Term":
        """This term, transposed or conjugated once more."""
        return Term(self.variable, self.transposed != transposes, self.conjugated != conjugates)

    def __str__(self) -> str:
        name = self.variable.name
        if self.transposed:
            return name + ("'" if self.conjugated else ".'")
        return f"conj({name})" if self.conjugated else name


def named(variables: list[Variable], name: str) -> Variable | None:
    """The variable of that name; failing that, the one with that name in another letter case."""
    matches = [each for each in variables if each.name == name]
    matches = matches or [each for each in variables if each.name.lower() == name.lower()]
    if len({each.file for each in matches}) > 1:
        spellings = " or ".join(f"{each.file}.{each.name}" for each in matches)
        raise ValueError(f"several files hold {name}. Say which in keys, as {spellings}.")
    if len(matches) > 1:
        raise ValueError(
            f"{' and '.join(each.name for each in matches)} could each be {name}. Name one in keys."
        )
    return matches[0] if matches else None


def evaluate(variables: list[Variable], expression: str) -> Term:
    """What an expression names. A variable of that very name wins."""
    if variable := named(variables, expression):
        return Term(variable)
    text = expression.translate(_QUOTES).strip()
    if text.endswith("'"):
        plain = text.endswith(".'")
        return evaluate(variables, text[: -2 if plain else -1]).toggled(True, not plain)
    if (call := re.fullmatch(r"(\w*)\s*\((.+)\)", text)) and call[1] in (*_FUNCTIONS, ""):
        return evaluate(variables, call[2]).toggled(*_FUNCTIONS.get(call[1], (False, False)))
    return Term(_locate(variables, text))


def _locate(variables: list[Variable], text: str) -> Variable:
    if variable := named(variables, text):
        return variable
    if cell := re.fullmatch(r"(.+)\{\s*(\d+(?:\s*,\s*\d+)*)\s*\}", text):
        return _cell(_locate(variables, cell[1]), [int(index) for index in cell[2].split(",")])
    names = [each.name for each in variables]
    if field := re.fullmatch(r"/?(.+)[./](\w+)", text):
        in_file = named([each for each in variables if each.file == field[1]], field[2])
        if in_file and not any(each.name == field[1] and each.unusable == STRUCT for each in variables):
            return in_file
        parent = _locate(variables, field[1])
        if parent.unusable != STRUCT:
            raise ValueError(f"keys names {text!r}, but {parent.name} is {parent.unusable or 'an array'}.")
        if variable := named(parent.members(), f"{parent.name}.{field[2]}"):
            return variable
        names = [each.name for each in parent.members()]
    forms = "" if re.fullmatch(r"[\w.]+", text) else f" The forms that are read: {FORMS}."
    raise ValueError(
        f"keys names {text!r}, which it lacks.{nearest_hint(text, names)} It has {', '.join(names)}.{forms}"
    )


def _cell(parent: Variable, indices: list[int]) -> Variable:
    if parent.unusable != CELL:
        raise ValueError(f"{parent.name} is {parent.unusable or 'an array'}, so it has no cells.")
    shape = (math.prod(parent.shape),) if len(indices) == 1 else parent.shape
    if len(indices) != len(shape) or not all(1 <= i <= n for i, n in zip(indices, shape, strict=True)):
        raise ValueError(
            f"{parent.name} has cells of shape {parent.shape}, counted from 1; "
            f"got {{{', '.join(map(str, indices))}}}."
        )
    return parent.members()[np.ravel_multi_index([i - 1 for i in indices], shape, order="F")]
