"""Training a `BayesianActor`: its prior by maximum likelihood, then its actor on the reward's gradient."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from star_env.channels.measurements import pilot_noise
from star_env.envs.blueprint import Blueprint
from star_env.envs.episodes import Episodes
from star_env.model.coverage import Coverage, excludes

from ...networks.bayesian import BayesianActor, Memory, channel_keywords
from ..ranges import Ranges
from ..settings import Settings
from .gradient import GradientLearner

SAMPLES_PER_COMPONENT, DRAWN_AT_ONCE = 48, 512
_WITHOUT_MEMORY = Coverage(
    "With memory=0 the agent", (excludes("pilot_patterns", 0, "would see nothing"),), "Give a memory."
)


class BayesianLearner(GradientLearner):
    """The actor sees the estimate and is paid on the true channels, under their best beamformers.

    With a memory it plays whole episodes, and climbs each slot's reward with no thought of the next.
    """

    network: BayesianActor
    _state: Memory | None = None

    def __init__(self, settings: Settings, keywords: Mapping[str, Any], ranges: Ranges | None = None) -> None:
        if ranges:
            raise ValueError("policy='bayesian' learns the prior of one scenario, so no keyword can vary.")
        super().__init__(settings, keywords, ranges)
        self._sets_beams = False

    def _new_network(self) -> nn.Module:
        settings, blueprint, scenario = self.settings, self.blueprint, self.blueprint.scenario
        if not settings.memory:
            _WITHOUT_MEMORY.check(pilot_patterns=blueprint.observations.pilots)
        network = BayesianActor(
            blueprint.observations,
            blueprint.actions,
            settings.components,
            settings.memory,
            settings.exploration,
            pilot_noise(scenario),
            channel_keywords(scenario, settings.memory > 0),
            **settings.actor_shape(1),
        )
        network.fit_to(scenario)
        return network

    def fit_prior(self, rng: np.random.Generator) -> None:
        """To the true links of fresh episodes' first slots, and with a memory to how they change."""
        blueprint = Blueprint(self.blueprint.keywords, DRAWN_AT_ONCE)
        episodes, sizes, drawn = Episodes(blueprint, DRAWN_AT_ONCE), blueprint.sizes, []
        for _ in range(-(-SAMPLES_PER_COMPONENT * self.settings.components // DRAWN_AT_ONCE)):
            episodes.reset(np.arange(DRAWN_AT_ONCE), [rng] * DRAWN_AT_ONCE)
            slots = episodes.future(min(self._length, 2))
            drawn.append([each.fields(slice(None), sizes) for each in slots])
        self.network.prior.fit(
            *(
                {
                    name: torch.from_numpy(
                        np.concatenate([each[name] for each in fields], dtype=np.complex64)
                    )
                    for name in sizes.link_shapes
                }
                for fields in zip(*drawn, strict=True)
            )
        )

    def _act(self, observations: np.ndarray) -> tuple[Tensor, list[Tensor]]:
        slots, self._state = self.network.estimate(observations, self._state)
        return self._with_interim(self.network.setter(), self.network.frames(slots))
