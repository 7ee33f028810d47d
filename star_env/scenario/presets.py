"""A task's own keywords, and how they give way to the user's."""

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any, Self

from star_env.common.parts import is_own_part
from star_env.model.sizes import Sizes

from .geometry import POSITIONS, check_positions
from .keywords import GENERATOR_ONLY, KEYWORDS, OVERRIDES
from .parts.receivers import OF_PBS, noise_keywords
from .parts.surface import is_square


def generator_only(keywords: Mapping[str, Any]) -> list[str]:
    """The keywords that only the built-in channel model reads, beside these others."""
    return [name for name in GENERATOR_ONLY if name != "thermal_noise_dbm" or name in _of_noise(keywords)]


def _of_noise(keywords: Mapping[str, Any]) -> set[str]:
    return set(noise_keywords(keywords.get("observation")))


class Presets(dict[str, Any]):
    """A dict of keywords that give way: `presets | keywords` drops those that `keywords` leave no room for.

    So does `update`, which is how `gym.make` and `gym.make_vec` add a user's keywords to an id's. What was
    added in either way is the user's own, and never gives way.

    Example:
        >>> Presets(n_elements=16, n_su=3) | {"su_positions_m": [(1, 2)]}
        {'n_elements': 16, 'su_positions_m': [(1, 2)]}
    """

    _typed: frozenset[str] = frozenset()
    _set_aside: Mapping[str, Any] = {}
    """The presets that have given way. They come back if their reason goes."""

    def update(self, *others: Any, **keywords: Any) -> None:
        added = dict(*others, **keywords)
        merged, self._typed = {**self._set_aside, **self, **added}, self._typed | added.keys()
        given = {name for name in self._typed if merged.get(name) is not None}
        merged |= _noise_in_parts(merged, self._typed, given)
        displaced = set(_displaced(merged, given)) - self._typed
        self._set_aside = {name: value for name, value in merged.items() if name in displaced}
        self.clear()
        super().update({name: value for name, value in merged.items() if name not in displaced})

    def __ior__(self, other: Any) -> Self:  # type: ignore[override]
        self.update(other)
        return self

    def __or__(self, other: Any) -> Self:  # type: ignore[override]
        return self.copy().__ior__(other)

    def making_room_for(self, name: str, values: Iterable[Any]) -> Self:
        """The presets as every one of a keyword's `values` leaves them, or unchanged if the values differ."""
        points = [self | {name: value} for value in values]
        for point in points:
            del point[name]
            dict.update(point, {name: self[name]} if name in self else {})
        return points[0] if points and all(point.keys() == points[0].keys() for point in points) else self

    def copy(self) -> Self:
        same = type(self)(self)
        vars(same).update(vars(self))
        return same

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        same = type(self)(deepcopy(dict(self), memo))
        vars(same).update(vars(self))
        return same

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # Stored data holds plain dicts.


def _noise_in_parts(keywords: Mapping[str, Any], typed: frozenset[str], given: set[str]) -> dict[str, Any]:
    """A preset `noise_dbm` as thermal noise with no PBS, where the user has `given` one part of the noise."""
    if "noise_dbm" not in keywords.keys() - typed or not given & _of_noise(keywords):
        return {}
    parts = {"thermal_noise_dbm": keywords["noise_dbm"]}
    parts |= {} if given & {*OF_PBS, "pbs_interference"} else {"pbs_interference": "none"}
    return {name: value for name, value in parts.items() if name not in keywords}


def _displaced(keywords: Mapping[str, Any], given: set[str]) -> Iterator[str]:
    """The names of the presets that the `given` keywords contradict, or leave with no effect.

    A budget and queues are never among them, nor are eavesdroppers that channels might lack: without those,
    the task would be another under its name.
    """

    def word(name: str) -> str:
        return "" if keywords.get(name) is None else str(keywords[name]).strip().lower()

    if given & {"channels", "channel_model"}:
        yield from (*generator_only(keywords), *OVERRIDES, *Sizes._fields, "eve_antennas", "surface_shape")
    if given & {"channels", "channel_model", "ris_position_m", "ris_positions_m"}:
        yield from ("ris_position_m", "ris_positions_m", "n_surfaces")
    if "surface_shape" in given and not is_square(keywords["surface_shape"]):
        yield "n_elements"
    fixed = given & POSITIONS.keys()
    yield from (POSITIONS[name] for name in fixed)
    counts = {name: word(count) or str(KEYWORDS[count].default) for name, count in POSITIONS.items()}
    if all(name in fixed or count == "0" for name, count in counts.items()):
        yield "user_area_m"
        pinned = (check_positions(name, keywords[name]) for name in fixed)
        if all(each.shape[1] == 3 for each in pinned):
            yield "user_height_m"
    if given & {"placement", "user_radius_m"}:
        yield "user_area_m"
    if "noise_dbm" in given:
        yield from _of_noise(keywords)
    if given & _of_noise(keywords):
        yield "noise_dbm"
    elif word("direct_links") == "none" and keywords.get("noise_dbm") is not None:
        yield "direct_gain_db"
    if "it_range_dbm" in given or word("n_pu") == "0":
        yield "it_limit_dbm"
    if "frozen_seed" in given or keywords.get("speed_mps") is None:
        yield "fading"
    if word("surface") == "none" or is_own_part(keywords.get("surface")):
        yield "phase_bits"
    if word("traffic") == "packets":
        yield "objective"
