"""What a structured actor has before its first update: another's weights, and a fitted predictor or prior."""

from typing import Any

import numpy as np
import torch

from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.envs.episodes import Episodes

from ...networks.actor import StructuredActor
from ...networks.bayesian import BayesianActor
from ...trained.agent import load
from ..ranges import Ranges
from ..settings import Settings

PREDICTOR_BATCHES, PREDICTOR_EPISODES = 8, 32


def prepare_actor(learner: Any, settings: Settings, ranges: Ranges | None = None) -> None:
    """Change the learner's actor in place, and its target network if it has one."""
    if not settings.has_actor:
        return
    actor, rng = _actor_in(learner.network), np.random.default_rng([settings.seed, 1, 0])
    if settings.init is not None:
        source = _actor_in(load(settings.init, learner if settings.policy == "structured" else None).network)
        shapes = [
            each.shape | {"taps": 0} if isinstance(each, StructuredActor) else None
            for each in (source, actor)
        ]
        if shapes[0] != shapes[1]:
            found = f"has {_described(source)}" if shapes[0] else "is not a structured actor"
            raise ValueError(f"init {settings.init!r} {found}; this run has {_described(actor)}.")
        weights = source.state_dict().items()
        actor.load_state_dict(
            {name: x for name, x in weights if not name.startswith("predictor.")}, strict=False
        )
    if actor.predictor is not None:
        _fit_predictor(actor, learner.blueprint.keywords, ranges or Ranges(None), rng)
    if settings.policy == "bayesian":
        learner.fit_prior(rng)
    if target := getattr(getattr(learner, "model", None), "actor_target", None):
        target.network.load_state_dict(actor.state_dict())


def _actor_in(network: Any) -> Any:
    return network.actor if isinstance(network, BayesianActor) else network


def _described(actor: Any) -> str:
    others = "".join(f", {name} {x}" for name, x in actor.shape.items() if name in ("settling", "momentum"))
    return f"rounds and width {len(actor.rounds), actor.width}{others}"


def _fit_predictor(actor: Any, keywords: dict[str, Any], ranges: Ranges, rng: np.random.Generator) -> None:
    """From observations alone: the estimate of a slot arrives `csi_delay_slots` later, and is the target."""
    for _ in range(PREDICTOR_BATCHES * (4 if ranges else 1)):
        with no_idle_warnings():
            blueprint = Blueprint(keywords | ranges.draw(rng), PREDICTOR_EPISODES)
        episodes = Episodes(blueprint, PREDICTOR_EPISODES)
        pair = np.empty((2, PREDICTOR_EPISODES, blueprint.observations.length), np.float32)
        episodes.reset(np.arange(PREDICTOR_EPISODES), [rng] * PREDICTOR_EPISODES)
        episodes.observe(pair[0])
        for _ in range(blueprint.scenario.csi_delay_slots):
            episodes.step(np.zeros((PREDICTOR_EPISODES, blueprint.actions.length)))
        episodes.observe(pair[1])
        actor.predictor.learn(
            blueprint.observations, *torch.as_tensor(pair, device=actor.predictor.filters.device)
        )
