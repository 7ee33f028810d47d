"""What a step of a vector environment is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from .blueprint import Blueprint
from .episodes import Episodes


class Form:
    """Here a step is a slot, with the blueprint's spaces. A subclass may divide it further."""

    def episodes(self, blueprint: Blueprint, count: int, keep_scenes: bool) -> Episodes:
        """What steps `count` rows on one thread."""
        return Episodes(blueprint, count, keep_scenes)

    def spaces(
        self, blueprint: Blueprint, like: spaces.Space | None = None
    ) -> tuple[spaces.Space, spaces.Space]:
        """Those of one row's observations and actions. The second continues the random stream of `like`."""
        return blueprint.observations.space(blueprint.scenario.observation), blueprint.actions.space(like)

    def check_change(self, before: Blueprint, after: Blueprint) -> None:
        """Refuse a `configure` that the blueprints allow, and this form does not."""

    def ending(self, blueprint: Blueprint) -> tuple[int, bool]:
        """How many steps an episode has, and whether nothing could follow its last."""
        return blueprint.scenario.episode_slots, blueprint.scenario.terminates

    def checker(self, blueprint: Blueprint) -> Callable[[str, Any, int], np.ndarray]:
        """What checks the actions of some rows, given their name and the number of rows."""
        return blueprint.actions.checked

    def present(self, blueprint: Blueprint, observations: np.ndarray) -> Any:
        """Flat observations as the agent gets them."""
        return blueprint.present(observations)
