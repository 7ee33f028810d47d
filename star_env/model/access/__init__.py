"""The multiple-access schemes, one in each file. Each is plain Python on the public `Access`."""

from collections.abc import Mapping
from typing import Any

from star_env.common.checks import check_choice, check_keywords
from star_env.common.parts import import_folder, own_part

from .access import Access
from .noma import Noma
from .scheme import SCHEMES, OwnScheme, Scheme
from .sdma import Sdma

__all__ = ["ACCESS_KEYWORDS", "SCHEMES", "SDMA", "Access", "OwnScheme", "Scheme", "get_access"]

import_folder(__name__)
SDMA = Sdma()
ACCESS_KEYWORDS = ("access", "sic_residual", "decoding_order")


def get_access(access: Any = "sdma", sic_residual: float = 0.0, decoding_order: Any = None) -> Scheme:
    """Look a scheme up.

    Args:
        access: a key of `SCHEMES`; or an `Access`, its arguments as a mapping, or "module:name" of one.
        sic_residual: the share of a removed stream's power that stays as noise.
        decoding_order: for "noma": "best", "gain", or the SUs in order.
    """
    if isinstance(access, Scheme):
        return access
    if isinstance(access, str) and ":" in access:
        access = own_part("access", access)
    if isinstance(access, Mapping):
        check_keywords(access, ("decodes", "owners"), "key of access")
        access = Access(access.get("decodes", ()), access.get("owners"))
    kind = OwnScheme if isinstance(access, Access) else SCHEMES[check_choice("access", access, SCHEMES)]
    if decoding_order is None:
        return OwnScheme(sic_residual, access=access) if kind is OwnScheme else kind(sic_residual)
    if kind is not Noma:
        raise ValueError(f"decoding_order is for access='noma'; got access={access!r}.")
    return Noma(sic_residual, decoding_order)
