"""Rate-splitting multiple access (RSMA) with one layer, as in Mao, Clerckx and Li, arXiv 1710.11018."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .access import Access
from .scheme import Scheme


def rsma(n_su: int) -> Access:
    """Each SU decodes and removes the common stream, the last, and then decodes its private one."""
    sus = range(n_su)
    return Access([[n_su, su] for su in sus], owners=[*([su] for su in sus), sus])


@dataclasses.dataclass(frozen=True)
class Rsma(Scheme):
    """A private stream for each SU, and a common one whose rate they share."""

    name, label = "rsma", "RSMA"

    def choices(self, by_gain: Sequence[int], served: Sequence[bool]) -> list[Access]:
        return [rsma(len(served))]

    def info(self, access: Access, portions: np.ndarray) -> dict[str, np.ndarray]:
        return {"common_rates": portions[:, :, -1].copy()}
