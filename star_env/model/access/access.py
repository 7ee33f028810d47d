"""Who decodes what, as data."""

import dataclasses
import reprlib
from collections.abc import Iterable
from typing import Any

from star_env.common.checks import check_count

MAX_STREAMS = 1024


@dataclasses.dataclass(frozen=True, init=False)
class Access:
    """A multiple-access scheme: which streams each secondary user (SU) decodes, and whose data they carry.

    An SU decodes its streams in order, and removes each before the next. All that it has not yet removed are
    noise. A stream's rate is the lowest at which any SU decodes it. Each stream has a beamformer.

    Args:
        decodes: for each SU, the streams that it decodes, in order.
        owners: for each stream, the SUs that share its rate, as is best for the objective. By default
            stream s is SU s's alone. A stream with no owner is artificial noise.

    Example:
        >>> Access([[0], [0, 1], [2], [2, 3]]).n_streams  # Non-orthogonal multiple access in two pairs.
        4
        >>> Access([[2, 0], [2, 1]], owners=[[0], [1], [0, 1]]).n_streams  # Rate splitting for two SUs.
        3
    """

    decodes: tuple[tuple[int, ...], ...]
    owners: tuple[tuple[int, ...], ...]

    def __init__(
        self, decodes: Iterable[Iterable[int]], owners: Iterable[Iterable[int]] | None = None
    ) -> None:
        decoded = _lists("decodes", decodes, "SU", "stream")
        owned = (
            tuple((su,) for su in range(len(decoded)))
            if owners is None
            else _lists("owners", owners, "stream", "SU")
        )
        owned = tuple(tuple(sorted(each)) for each in owned)
        for su, streams in enumerate(decoded):
            if streams and max(streams) >= len(owned):
                cure = (
                    "Give `owners`, with an entry for each stream."
                    if owners is None
                    else "Add it to `owners`."
                )
                raise ValueError(
                    f"SU {su} decodes stream {max(streams)}, but the last stream is {len(owned) - 1}. {cure}"
                )
        for stream, sus in enumerate(owned):
            for su in sus:
                if su >= len(decoded):
                    raise ValueError(
                        f"Stream {stream} is owned by SU {su}, but the last SU is {len(decoded) - 1}."
                    )
                if stream not in decoded[su]:
                    raise ValueError(
                        f"SU {su} owns stream {stream}, so it must decode it. Add it to decodes[{su}]."
                    )
        for su, streams in enumerate(decoded):
            if not any(su in owned[stream] for stream in streams):
                raise ValueError(
                    f"SU {su} owns no stream, so it gets no rate. To leave it out, give it a weight of 0."
                )
        vars(self).update(decodes=decoded, owners=owned)

    @property
    def n_su(self) -> int:
        """L."""
        return len(self.decodes)

    @property
    def n_streams(self) -> int:
        """S."""
        return len(self.owners)

    def __repr__(self) -> str:
        return f"Access({[*map(list, self.decodes)]}, owners={[*map(list, self.owners)]})"


def _lists(name: str, value: Any, index: str, entry: str) -> tuple[tuple[int, ...], ...]:
    def listed(items: Any) -> list[Any]:
        if isinstance(items, str | bytes | set | frozenset | dict) or not isinstance(items, Iterable):
            raise TypeError(
                f"{name} must hold a list of {entry}s for each {index}; got {reprlib.repr(value)}."
            )
        return list(items)

    lists = tuple(
        tuple(check_count(f"each {entry} in {name}[{i}]", x, 0) for x in listed(each))
        for i, each in enumerate(listed(value))
    )
    if not 0 < len(lists) <= MAX_STREAMS:
        raise ValueError(f"{name} must have from 1 to {MAX_STREAMS:,} entries; got {len(lists)}.")
    for i, each in enumerate(lists):
        if len(set(each)) < len(each):
            raise ValueError(f"{name}[{i}] lists one {entry} twice: {list(each)}.")
    return lists
