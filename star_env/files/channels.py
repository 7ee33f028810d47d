"""Channel files: `load_problems` and `save_problems`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from star_env.common.atomic import atomic_path
from star_env.common.checks import check_count, check_keywords, check_path
from star_env.model.slots import Slots
from star_env.problems.problem import Problem, problems_in

from .axes import AXES
from .containers import Source, describe_source, has_two_axis_orders, open_variables
from .fields import ARGUMENTS, FIELD_OF
from .reader import FORMAT_VERSION, Contents, placement_of, read_channels

__all__ = ["FORMAT_VERSION", "as_problems", "load_problems", "read_contents", "save_problems"]

_COUNTS = {"n_pu": 0, "n_surfaces": 1}
"""The sizes that a reader may be told, with the least that each can be."""
_SINCE = {"ris_eve": 2, "n_surfaces": 3}
"""The version of the format that brought each later variable."""


def save_problems(path: str | os.PathLike[str], problems: Problem | Iterable[Problem]) -> None:
    """Write slots of equal sizes to a .npz or a .mat (v5) file, slots first, with a format version.

    That is 1; 2 with eavesdroppers; and 3 with several surfaces. So no older reader overlooks either.

    Args:
        path: where to write. An existing file is replaced only once the new one is whole.
        problems: one `Problem`, or several.
    """
    suffix = check_path("path", path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise ValueError(f"path must end in .npz or .mat; got {os.fspath(path)!r}.")
    listed = as_problems("problems", problems)
    sizes = listed[0].sizes
    fields = Slots.pack(listed).fields(slice(None), sizes)
    content = {field: fields[field] for field in AXES if field in fields}
    if sizes.n_surfaces > 1:
        content["n_surfaces"] = sizes.n_surfaces
    content = {"format_version": max(_SINCE.get(name, 1) for name in content), "slot_axis": 0} | content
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
        if problem.sizes != listed[0].sizes and (differences := problem.sizes.differences(listed[0].sizes)):
            raise ValueError(
                f"{name} must all have the same sizes; in slot {slot}, {', '.join(differences)}."
            )
    return listed


def load_problems(
    path: Source,
    *,
    slot_axis: str | int | None = None,
    keys: Mapping[str, str | None] | None = None,
    **given: Any,
) -> list[Problem]:
    """Read channels as they were published, as one `Problem` for each slot. Nothing is unpickled.

    docs/channels.md lists the forms that a file may take. Where it can be read in two ways, this
    raises a ValueError that says how to choose.

    Args:
        path: a .npz, .npy, .mat or HDF5 file; a list of them, whose variables are pooled; or a
            mapping of arrays.
        slot_axis: "first" (or 0), "last" (or -1) or "none". Needed only where the shapes leave it open.
        keys: for each field, the file's name for it or a MATLAB expression: `Hr'`, `Hr.'`, `conj(Hr)`,
            `A{2}`, `ch.G`. None says that there is no such link. `via_su`, `via_pu` and `via_eve` name
            cascaded channels, which are factorised into the surface's links.
        **given: noise, limits and power (each as `_w` or `_dbm`), sides or weights, in place of the file's.
            `n_pu=0` says that there are no primary users, so no other variable is taken for a link to them.
            `n_surfaces=R` says that sides have a last axis over R surfaces, where their shapes leave it open.

    Example:
        >>> arrays = {"G": np.ones((8, 3)), "Hr": np.ones((8, 2))}  # two users, as columns
        >>> keys = {"sbs_ris": "G", "ris_su": "Hr'"}
        >>> load_problems(arrays, slot_axis="none", keys=keys, su_side=[0, 1], noise_dbm=-90, power_dbm=20)
        [Problem(n_elements=8, n_su=2, n_pu=0, sbs_antennas=3, su_antennas=1, pu_antennas=1)]
    """
    contents = read_contents(path, slot_axis, keys, given)
    for doubt in contents.doubts:
        warnings.warn(f"{describe_source(path)}: {doubt}", stacklevel=2)
    return problems_in(contents.slots, contents.sizes)


def read_contents(source: Source, slot_axis: Any, keys: Any, given: Mapping[str, Any]) -> Contents:
    """What `load_problems` reads, with a record of how each field was read."""
    check_keywords(given, [*ARGUMENTS, *_COUNTS], "argument")
    given = dict(given)
    counts = [
        None if (count := given.pop(name, None)) is None else check_count(name, count, fewest)
        for name, fewest in _COUNTS.items()
    ]
    keys = {} if keys is None else keys
    if not (isinstance(keys, Mapping) and all(isinstance(each, str | None) for each in keys.values())):
        raise TypeError(f"keys must map fields to the file's names, as {{'sbs_ris': 'G'}}; got {keys!r}.")
    check_keywords(keys, FIELD_OF, "field (keys maps each field to the file's name for it)")
    request = placement_of(slot_axis), keys, given, *counts
    try:
        contents = (
            _in_either_order(source, request) if has_two_axis_orders(source) else _read(source, request)
        )
    except (ValueError, TypeError) as error:
        raise ValueError(f"{describe_source(source)}: {error}") from error
    except MemoryError as error:
        raise MemoryError(
            f"{describe_source(source)}: there is not enough memory to read it ({error}). "
            "Split it into several files, or free some memory."
        ) from None
    return contents


def _read(source: Source, request: tuple[Any, ...], reverse_plain: bool = False) -> Contents:
    with open_variables(source, reverse_plain) as variables:
        return read_channels(variables, *request)


def _in_either_order(source: Source, request: tuple[Any, ...]) -> Contents:
    """Plain HDF5 is read in the one axis order that fits. A transpose in `keys` speaks of h5py's."""
    try:
        backwards: Contents | None = _read(source, request, reverse_plain=True)
    except (ValueError, TypeError):
        backwards = None
    if backwards is None or backwards.reading.transposed:
        return _read(source, request)
    try:
        forwards = _read(source, request)
    except (ValueError, TypeError):
        doubt = (
            "its axes fit only in reverse, as MATLAB's h5write and Julia store them, and were read so. If "
            "Python wrote it, that is a plain transpose: say in keys which you mean, as G' or G.'."
        )
        return backwards._replace(doubts=[*backwards.doubts, doubt])
    if backwards.reading.regrouped and not forwards.reading.regrouped:  # The documented order wins.
        return forwards
    if forwards.sizes != backwards.sizes or not all(map(np.array_equal, forwards.slots, backwards.slots)):
        raise ValueError(
            "plain HDF5 does not record the order of its axes, and these shapes fit both h5py's and "
            "MATLAB's. Read the arrays yourself, and pass them as a mapping."
        )
    return forwards
