"""A trained agent that sets one element a step."""

import dataclasses
import functools
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from star_env.common.checks import check_array
from star_env.elementwise import ElementLayout

from ..sb3.wrappers import innermost
from ..twin.guards import eagerly
from .agent import Agent


class ElementAgent(Agent):
    """A stock network for `star_env.ElementWise`. It fits any N, and any numbers of antennas.

    Its `observations` and `actions` are those of the whole task that it was trained on.
    """

    elementwise: ElementLayout

    @staticmethod
    def of(agent: Agent, layout: ElementLayout) -> "ElementAgent":
        """The agent whose network reads and writes that layout."""
        made = ElementAgent(agent.network, agent.observations, agent.actions, agent.about)
        made.elementwise = layout
        return made

    @property
    def observation_space(self) -> spaces.Box:
        """That of the environments in which it acts."""
        return self.elementwise.observation_space()

    @eagerly
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        """SB3's `predict`, for one observation of an element-wise environment or a batch."""
        seen, layout = check_array("observation", observation, float), self.elementwise
        if seen.ndim not in (1, 2) or seen.shape[-1] != self._length:
            raise ValueError(
                f"This agent sets one element a step, from {self._length} numbers; got shape {seen.shape}. "
                f"Give it star_env.ElementWise round a task with {layout.n_su} SUs and {layout.n_pu} PUs."
            )
        with torch.no_grad():
            outputs = self.network(torch.from_numpy(seen).to(next(self.network.parameters()))).cpu().numpy()
        return outputs.argmax(axis=-1) if layout.discrete else outputs, None

    def fitted_to(self, env: Any, sweeps: int | None = None) -> "Agent":
        """Return it for an environment, element-wise or whole, or say what keeps it from fitting."""
        inner = innermost(env)
        blueprint = inner.blueprint if hasattr(inner, "blueprint") else inner.get_attr("blueprint")[0]
        fitted = self.elementwise.for_blueprint(blueprint, "The agent", sweeps)
        return self._changed(elementwise=dataclasses.replace(fitted, made_for=self.elementwise.made_for))

    @functools.cached_property
    def _length(self) -> int:
        return self.elementwise.length
