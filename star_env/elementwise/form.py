"""One element a step in the native vector environments."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from star_env.envs.blueprint import Blueprint
from star_env.envs.episodes import Episodes
from star_env.envs.form import Form
from star_env.envs.vector import StarCRVectorEnv

from .layout import SWEEPS, ElementLayout
from .sweeps import Sweeps


class _ElementEpisodes(Episodes):
    """Its rows stay on their first slot. It gives what `ElementWise` round a single environment gives."""

    def __init__(self, blueprint: Blueprint, layout: ElementLayout, count: int, keep_scenes: bool) -> None:
        super().__init__(blueprint, count, keep_scenes)
        self._sweeps, self.observation_length = Sweeps(blueprint, layout, count), layout.length

    def reset(
        self, rows: np.ndarray, rngs: Sequence[np.random.Generator], *given: Any, **options: Any
    ) -> None:
        if len(rows):
            super().reset(rows, rngs, *given, **options)
            self._sweeps.start(rows, self.observed(rows), rngs)
            self.show(self._sweeps.slots, self._sweeps.info, rows)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        sweeps = self._sweeps
        rises = sweeps.step(actions)
        info = {name: values.copy() for name, values in sweeps.info.items()}
        if not self.scenario.perfect_csi and len(last := np.flatnonzero(sweeps.elapsed == sweeps.length)):
            for name, values in sweeps.scored(self.slots.take(last), sweeps.settings[last]).items():
                info[name][last] = values
            rises += info["objective"] - sweeps.info["objective"]
        self.show(sweeps.slots, sweeps.info, np.arange(len(rises)))
        return rises, info

    def observe(self, observations: np.ndarray) -> None:
        self._sweeps.observe(observations)


@dataclasses.dataclass(frozen=True)
class ElementForm(Form):
    """The arguments are those of `ElementWise`."""

    sweeps: int = SWEEPS
    discrete: bool = False

    def layout(self, blueprint: Blueprint) -> ElementLayout:
        """That of a scenario, which is refused if it has none."""
        return ElementLayout.of(blueprint, self.sweeps, self.discrete)

    def episodes(self, blueprint: Blueprint, count: int, keep_scenes: bool) -> Episodes:
        return _ElementEpisodes(blueprint, self.layout(blueprint), count, keep_scenes)

    def spaces(
        self, blueprint: Blueprint, like: spaces.Space | None = None
    ) -> tuple[spaces.Space, spaces.Space]:
        layout = self.layout(blueprint)
        return layout.observation_space(), layout.action_space() if like is None else like

    def check_change(self, before: Blueprint, after: Blueprint) -> None:
        check_same_spaces(self.layout(before), self.layout(after))

    def ending(self, blueprint: Blueprint) -> tuple[int, bool]:
        return self.layout(blueprint).sweeps * blueprint.sizes.n_elements, True

    def checker(self, blueprint: Blueprint) -> Any:
        return self.layout(blueprint).checked

    def present(self, blueprint: Blueprint, observations: np.ndarray) -> Any:
        return observations


def check_same_spaces(before: ElementLayout, after: ElementLayout) -> None:
    """Refuse a `configure` that changes the number of discrete settings."""
    if before.n_choices != after.n_choices:
        raise ValueError(
            f"configure cannot change the action space, and an element would have {after.n_choices} settings "
            f"in place of {before.n_choices}. Make a new environment."
        )


def make_vector(sweeps: int = SWEEPS, discrete: bool = False, **keywords: Any) -> StarCRVectorEnv:
    """What `gym.make_vec` calls."""
    return StarCRVectorEnv(form=ElementForm(sweeps, discrete), **keywords)
