"""Ledgers: what an episode carries from slot to slot, so that an action matters later. One in each file."""

from star_env.common.parts import import_folder
from star_env.scenario import Scenario

from .ledger import Ledger, informed

__all__ = ["Ledger", "informed", "ledgers_of"]

_KINDS: list[type[Ledger]] = [each.LEDGER for each in import_folder(__name__) if hasattr(each, "LEDGER")]


def ledgers_of(scenario: Scenario) -> list[type[Ledger]]:
    """The kinds that a scenario keeps, in the order of their parts of an observation and an action."""
    return [kind for kind in _KINDS if kind.applies(scenario)]
