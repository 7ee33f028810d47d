"""Refusing, by name, the signal models that a method was not made for."""

from star_env import Surface
from star_env.model.access import Scheme


def check_sdma(method: str, access: Scheme, cure: str = "Use 'joint'.") -> None:
    """Refuse any access but SDMA."""
    if access.name != "sdma":
        given = repr(getattr(access, "access", access.name))
        raise ValueError(f"{method} is for access='sdma' only; got access={given}. {cure}")


def check_no_eavesdroppers(method: str, n_eve: int, cure: str = "Use 'joint'.") -> None:
    """Refuse eavesdroppers."""
    if n_eve:
        raise ValueError(f"{method} does not cover eavesdroppers; got n_eve={n_eve}. {cure}")


def check_passive(method: str, surface: Surface, cure: str = "Use 'joint'.") -> None:
    """Refuse an active surface."""
    if surface.amplifier is not None:
        raise ValueError(
            f"{method} does not cover an active surface, with its noise and its power limit; got "
            f"amplifier_gain_db={surface.amplifier.amplifier_gain_db:g}. {cure}"
        )


def check_one_surface(method: str, n_surfaces: int, cure: str = "Use 'joint'.") -> None:
    """Refuse several surfaces."""
    if n_surfaces > 1:
        raise ValueError(
            f"{method} puts each user on one side of one surface; got {n_surfaces} surfaces "
            f"(ris_positions_m). {cure}"
        )
