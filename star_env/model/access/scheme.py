"""What every access scheme offers."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from star_env.common.checks import check_number

from .access import Access

SCHEMES: dict[str, type["Scheme"]] = {}
"""The built-in schemes by name. A subclass of `Scheme` with a `name` of its own enters itself."""


@dataclasses.dataclass(frozen=True)
class Scheme:
    """A rule that gives the `Access` of a slot, or several of which the best counts. See `get_access`."""

    name: ClassVar[str]
    label: ClassVar[str]
    """What plots call it."""
    sic_residual: float = 0.0
    """The share of a removed stream's power that stays as noise."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and cls.name != "own":
            SCHEMES[cls.name] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, "sic_residual", check_number("sic_residual", self.sic_residual, 0.0, 1.0))

    def choices(self, by_gain: Sequence[int], served: Sequence[bool]) -> list[Access]:
        """The ways in which a slot may be decoded.

        Args:
            by_gain: all SUs, the one of the weakest effective channel first. It is in order only if `sorts`.
            served: for each SU, whether it decodes at all.
        """
        raise NotImplementedError

    def sorts(self, n_su: int) -> bool:
        """Whether `choices` reads the order of the gains."""
        return False

    def info(self, access: Access, portions: np.ndarray) -> dict[str, np.ndarray]:
        """What it adds to the `info` of B slots, from each SU's [B, L, S] portion of each stream's rate."""
        shared = [len(owners) > 1 for owners in access.owners]
        return {"common_rates": portions[:, :, shared].sum(axis=2)} if any(shared) else {}

    def n_streams(self, n_su: int) -> int:
        """How many columns the beamformers have. It refuses a number of SUs that the scheme does not fit."""
        return self.choices(range(n_su), [False] * n_su)[0].n_streams


@dataclasses.dataclass(frozen=True)
class OwnScheme(Scheme):
    """A user's own `Access`, in every slot."""

    name, label = "own", "own access"
    access: Access = dataclasses.field(kw_only=True)

    def choices(self, by_gain: Sequence[int], served: Sequence[bool]) -> list[Access]:
        if self.access.n_su != len(served):
            raise ValueError(f"access is for {self.access.n_su} SUs, and there are {len(served)}.")
        return [self.access]
