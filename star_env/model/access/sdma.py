"""Space-division multiple access (SDMA): each SU decodes its own stream, with all others as noise."""

import dataclasses
from collections.abc import Sequence

from .access import Access
from .scheme import Scheme


def sdma(n_su: int) -> Access:
    """Stream l is SU l's."""
    return Access([[su] for su in range(n_su)])


@dataclasses.dataclass(frozen=True)
class Sdma(Scheme):
    """Linear precoding alone."""

    name, label = "sdma", "SDMA"

    def choices(self, by_gain: Sequence[int], served: Sequence[bool]) -> list[Access]:
        return [sdma(len(served))]
