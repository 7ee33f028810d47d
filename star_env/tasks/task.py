"""What a task is."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from star_env.scenario.presets import Presets


@dataclasses.dataclass(frozen=True)
class Task:
    """The one environment with some keywords preset.

    Args:
        env_id: its Gymnasium id, if it has one.
        test_set: the name of its test set, if it has one.
        keywords: those of `gym.make`. They are kept as `Presets`, which give way to a user's keywords.
        test_slots: how many slots its test set has.
    """

    env_id: str | None
    test_set: str | None
    keywords: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    test_slots: int = 1000

    def __post_init__(self) -> None:
        object.__setattr__(self, "keywords", Presets(self.keywords))
