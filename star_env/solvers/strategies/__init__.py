"""How the best beams are found for each objective: one strategy in each file."""

from star_env.common.parts import import_folder

from .strategy import Strategy, strategy_for

__all__ = ["Strategy", "strategy_for"]

import_folder(__name__)
