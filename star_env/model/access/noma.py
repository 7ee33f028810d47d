"""Non-orthogonal multiple access (NOMA): superposition, and successive interference cancellation."""

import dataclasses
import itertools
import reprlib
from collections.abc import Iterable, Sequence

import numpy as np

from star_env.common.checks import check_choice, check_count

from .access import Access
from .scheme import Scheme

MAX_SEARCHED_SUS = 4
"""Up to here every order is tried."""


def noma(order: Sequence[int]) -> Access:
    """Each SU decodes and removes the streams of all SUs before it in the order, and then decodes its own."""
    return Access([order[: order.index(su) + 1] for su in range(len(order))])


@dataclasses.dataclass(frozen=True)
class Noma(Scheme):
    """All SUs in one decoding order."""

    name, label = "noma", "NOMA"
    decoding_order: str | tuple[int, ...] = "best"
    """"best" for the objective, up to 4 SUs; by "gain", the weakest first; or the SUs in order."""

    def __post_init__(self) -> None:
        super().__post_init__()
        order = self.decoding_order
        if isinstance(order, str):
            order = check_choice("decoding_order", order, ("best", "gain"))
        elif isinstance(order, Iterable) and not isinstance(order, set | frozenset | dict):
            order = tuple(check_count("each SU in decoding_order", su, 0) for su in order)
        else:
            raise TypeError(
                f"decoding_order must be 'best', 'gain' or SUs in order; got {reprlib.repr(order)}."
            )
        object.__setattr__(self, "decoding_order", order)

    def sorts(self, n_su: int) -> bool:
        return self.decoding_order == "gain" or (self.decoding_order == "best" and n_su > MAX_SEARCHED_SUS)

    def choices(self, by_gain: Sequence[int], served: Sequence[bool]) -> list[Access]:
        order, sus = self.decoding_order, range(len(served))
        if not isinstance(order, str):
            if sorted(order) != list(sus):
                raise ValueError(f"decoding_order must list each SU from 0 to {sus[-1]} once; got {order}.")
            return [noma(order)]
        if self.sorts(len(served)):
            return [noma(list(by_gain))]
        idle, others = [su for su in sus if not served[su]], [su for su in sus if served[su]]
        return [noma([*each, *idle]) for each in itertools.permutations(others)]

    def info(self, access: Access, portions: np.ndarray) -> dict[str, np.ndarray]:
        return {"decoding_order": np.array([max(access.decodes, key=len)]).repeat(len(portions), axis=0)}
