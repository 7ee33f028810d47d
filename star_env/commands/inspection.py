"""What `star-evaluate inspect` prints: a channel file's variables, and how they are read."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from star_env.common.units import w_to_dbm
from star_env.files.axes import AXES, BUDGETS, LINKS
from star_env.files.channels import read_contents
from star_env.files.containers import Source, describe_source, open_variables
from star_env.files.expressions import named
from star_env.files.reader import Contents
from star_env.files.variables import Variable

MAX_MEMBERS = 12


def list_variables(source: Source) -> str:
    """A line for each variable, and for the first few parts of each struct and cell array."""
    with open_variables(source) as variables:
        several = len({each.file for each in variables}) > 1
        lines = [line for variable in variables for line in _listed(variable, several)]
    width = max((len(name) for name, _ in lines), default=0)
    return "\n".join([describe_source(source), *(f"  {name:{width}}  {text}" for name, text in lines)])


def _listed(variable: Variable, with_file: bool) -> Iterator[tuple[str, str]]:
    members = variable.members()
    shape = " x ".join(map(str, variable.shape)) or "one number"
    text = variable.unusable or shape
    if len(members) > MAX_MEMBERS:
        text += f" of {len(members)} parts, of which the first follow"
    yield variable.name, text + (f"  (in {variable.file})" if with_file else "")
    for member in members[:MAX_MEMBERS]:
        yield from _listed(member, False)


def holds_our_names(source: Source) -> bool:
    """Whether the file can be read without keys."""
    with open_variables(source) as variables:
        return any(named(variables, name) is not None for name in ("sbs_ris", "via_su"))


def describe_reading(source: Source, arguments: Mapping[str, Any]) -> str:
    """The sizes, where each field came from, the links' mean gains, and what full power brings each user.

    `arguments` are those of `load_problems`. Budgets that are nowhere to be found are left out.
    """
    given = {name: value for name, value in arguments.items() if name not in ("slot_axis", "keys")}
    keys = arguments.get("keys") or {}
    with open_variables(source) as variables:
        present = {each.name.lower() for each in variables} | set(given) | set(keys)
    unknown = [field for field in BUDGETS if not {field, field.replace("_w", "_dbm")} & present]
    contents = read_contents(source, arguments.get("slot_axis"), keys, given | dict.fromkeys(unknown, 1.0))
    for doubt in contents.doubts:
        warnings.warn(doubt, stacklevel=2)
    fields = contents.slots.fields(slice(None), contents.sizes)
    lines = [f"Read as {contents.reading}:"]
    for field in (field for field in AXES if field in fields and fields[field].size):
        origin = "not given" if field in unknown else contents.origins.get(field, "left out")
        lines.append(
            f"  {field:11}  {origin:28}  {'' if field in unknown else _summary(field, fields[field])}"
        )
    return "\n".join(line.rstrip() for line in [*lines, *_strengths(contents, unknown)])


def _db(power: Any) -> str:
    with np.errstate(divide="ignore"):
        return " ".join(f"{level:.1f}" for level in np.ravel(10.0 * np.log10(power))) + " dB"


def _summary(field: str, values: np.ndarray) -> str:
    if field in LINKS:
        return f"mean gain {_db(np.mean(np.abs(values) ** 2))}" if values.any() else "no such link"
    mean = np.ravel(values.mean(axis=0))
    if field.endswith("_w"):
        return " ".join(f"{level:.1f}" for level in w_to_dbm(mean)) + " dBm"
    return " ".join(f"{value:g}" for value in mean)


def _strengths(contents: Contents, unknown: list[str]) -> Iterator[str]:
    fields = contents.slots.fields(slice(None), contents.sizes)
    feed = np.mean(np.abs(fields["sbs_ris"]) ** 2, axis=2)[:, None, None]
    for role, number, *_ in contents.sizes.receivers:
        if number and not {role.unit, "power_w"} & set(unknown):
            scale = fields["power_w"][:, None] / fields[role.unit]
            direct = np.mean(np.abs(fields[role.direct]) ** 2, axis=(2, 3))
            onward = (np.abs(fields[role.onward]) ** 2 * feed).sum(axis=3).mean(axis=2)
            title = (
                f"Each {role.label}, over its limit" if role.is_limited else f"Mean SNR of each {role.label}"
            )
            yield f"{title}, at full power from one antenna to one:"
            yield f"  direct                           {_db(np.mean(scale * direct, axis=0))}"
            yield f"  through a surface set at random  {_db(np.mean(scale * onward, axis=0))}"
