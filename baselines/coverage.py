"""Refusing, by name, the signal models that a method was not made for."""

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
