"""The policies, each with its tuned defaults for every algorithm, its limits, and how it is built."""

# ruff: noqa: RUF012  (The tables in these classes are constants.)

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from star_env.envs.blueprint import Blueprint
from star_env.evaluation.slot_sets import episode_length
from star_env.model.coverage import Condition, excludes, needs
from star_env.scenario import Scenario

from ...networks.actor import StructuredActor
from ...networks.graph import GraphNetwork
from ...sb3.policies import GraphPPOPolicy, StarPPOPolicy, StarSACPolicy, StarTD3Policy
from .algorithms import ALGORITHMS, log_std

if TYPE_CHECKING:
    from ..settings import Settings

PPO_ROLLOUT, SCHEDULER_GAMMA = 16, 0.95
LAYERS = [128, 128]
STEPS_PER_UPDATE = 4
"""For a stock network under an off-policy algorithm."""
OF_SOME_POLICIES = {
    **dict.fromkeys(("rounds", "width", "settling", "momentum"), "it shapes a new structured actor"),
    **dict.fromkeys(("components", "memory", "exploration"), "it is for policy='bayesian'"),
    "interim_weight": "it needs the rounds' own gradients",
    "sweeps": "it is for policy='elementwise'",
}
"""The settings that a policy ignores unless it `reads` them, with the reason."""
SHAPING = {"net_arch", "activation_fn"}
"""The arguments that only a stock network takes."""
_FUSED = {"optimizer_kwargs": {"fused": True}}
_NO_INIT = Condition("init", lambda init: init is None, "has no structured actor for init to hand over")
_NO_SHAPE = Condition(
    "arguments",
    lambda arguments: not arguments.keys() & SHAPING,
    "takes no argument that shapes a stock network",
    "Give policy='mlp'.",
)


class Tuned(NamedTuple):
    """The defaults of one policy under one algorithm. `policy_class` and `arguments` are for SB3."""

    steps: int
    learning_rate: float
    batch_size: int
    noise: float
    policy_class: Any = "MlpPolicy"
    arguments: Mapping[str, Any] = {}
    others: Mapping[str, Any] = {}
    """Settings in which it differs from the policy's `defaults`."""


class Policy:
    """SB3's stock `MlpPolicy`. The other policies say where they differ from it."""

    tuned: Mapping[str, Tuned] = {
        "gradient": Tuned(256_000, 1e-3, 32, 0.0),
        "td3": Tuned(64_000, 3e-4, 128, 0.3),
        "ddpg": Tuned(64_000, 3e-4, 128, 0.3),
        "sac": Tuned(64_000, 1e-3, 128, 0.0),
        "ppo": Tuned(256_000, 3e-4, 64, 1.0),
    }
    defaults: Mapping[str, Any] = {
        "gamma": 0.0,
        "validation_slots": 256,
        "num_envs": 32,
        "buffer_size": 4096,
        "rollout": PPO_ROLLOUT,
    }
    limits: tuple[Condition, ...] = (_NO_INIT,)
    """On the other settings."""
    reads: tuple[str, ...] = ()
    hardware: tuple[str, ...] = ()
    """The keywords of the surface that its networks are built for."""
    step = "slot"
    """What messages call one of its steps."""

    def defaults_for(self, algo: str) -> dict[str, Any]:
        """The value of each setting that is left out."""
        tuned = self.tuned[algo]
        return {**self.defaults, **dict(zip(Tuned._fields, tuned[:4], strict=False)), **tuned.others}

    def episode_slots(self, settings: "Settings", scenario: Scenario) -> int:
        """How many slots of each episode it trains on. The gradient is that of a first slot."""
        return episode_length(scenario) if ALGORITHMS[settings.algo].kind else 1

    def built_for(self, settings: "Settings", blueprint: Blueprint) -> dict[str, Any]:
        """What may not vary in training. Pilot patterns are settings of the surface's hardware."""
        hardware = _Structured.hardware if blueprint.observations.pilots is not None else self.hardware
        keywords = {name: getattr(blueprint.scenario, name) for name in ("observation", *hardware)}
        return blueprint.observations.meaning | blueprint.actions.meaning | keywords

    def new_network(self, settings: "Settings", blueprint: Blueprint) -> nn.Module:
        """What the gradient trains."""
        lengths = blueprint.observations.length, blueprint.actions.length
        return nn.Sequential(*create_mlp(*lengths, [400, 300], squash_output=True))

    def sb3_arguments(self, settings: "Settings", history: int) -> dict[str, Any]:
        """`history` is the number of channel estimates in an observation."""
        if not (own := ALGORITHMS[settings.algo].for_stock_networks):
            return {}
        updates = {"train_freq": 1, "gradient_steps": max(settings.num_envs // STEPS_PER_UPDATE, 1)}
        first = {"net_arch": LAYERS, "learning_starts": min(1000, settings.interval)}
        return {**_FUSED, **updates, **first, **own}

    def actor_in(self, settings: "Settings", policy: Any) -> nn.Module:
        """The deterministic part of SB3's policy, on its own weights."""
        return ALGORITHMS[settings.algo].stock_actor(policy)


class _Mlp(Policy):
    def episode_slots(self, settings: "Settings", scenario: Scenario) -> int:
        """Under pilots it reads the last measurement, and so must meet one: a first slot has none."""
        least = min(2, scenario.episode_slots) if scenario.observation == "pilots" else 1
        return max(least, super().episode_slots(settings, scenario))


class _Structured(Policy):
    # Uniformly random actions teach the structured critic nothing about the region that its actor is in.
    tuned = {
        "gradient": Tuned(64_000, 3e-3, 32, 0.0),
        "td3": Tuned(32_000, 2e-3, 32, 0.04, StarTD3Policy, {"learning_starts": 0, "policy_delay": 1}),
        "ddpg": Tuned(32_000, 2e-3, 32, 0.04, StarTD3Policy, {"learning_starts": 0}),
        "sac": Tuned(32_000, 2e-3, 32, 0.04, StarSACPolicy, {"learning_starts": 0, "ent_coef": 1e-4}),
        "ppo": Tuned(51_200, 3e-4, 128, 0.2, StarPPOPolicy, {"n_epochs": 2}),
    }
    limits = (_NO_SHAPE,)
    reads = ("rounds", "width", "settling", "momentum", "interim_weight")
    hardware = ("phase_bits", "amplitude_floor")

    def built_for(self, settings: "Settings", blueprint: Blueprint) -> dict[str, Any]:
        """Its actor fits any sizes, but predicts from a fixed number of estimates. A critic is less free."""
        others = super().built_for(settings, blueprint) if ALGORITHMS[settings.algo].kind else {}
        return {"csi_history": blueprint.scenario.csi_history} | others

    def new_network(self, settings: "Settings", blueprint: Blueprint) -> nn.Module:
        shape = settings.actor_shape(blueprint.observations.history)
        return StructuredActor(blueprint.observations, blueprint.actions, **shape)

    def sb3_arguments(self, settings: "Settings", history: int) -> dict[str, Any]:
        return _FUSED | settings.actor_shape(history) | (log_std(settings) if settings.algo == "sac" else {})

    def actor_in(self, settings: "Settings", policy: Any) -> nn.Module:
        return policy.structured_actor


class _Graph(Policy):
    tuned = {
        "gradient": Tuned(128_000, 3e-3, 32, 0.0),
        "ppo": Tuned(51_200, 1e-3, 64, 0.3, GraphPPOPolicy, {"n_epochs": 2}),
    }
    limits = (_NO_INIT, _NO_SHAPE)
    reads = ("rounds", "width")

    def new_network(self, settings: "Settings", blueprint: Blueprint) -> nn.Module:
        return GraphNetwork(blueprint.observations, blueprint.actions, settings.rounds, settings.width)

    def sb3_arguments(self, settings: "Settings", history: int) -> dict[str, Any]:
        return _FUSED | {"rounds": settings.rounds, "width": settings.width}

    def actor_in(self, settings: "Settings", policy: Any) -> nn.Module:
        return policy.network


class _Bayesian(Policy):
    tuned = {"gradient": Tuned(32_000, 2e-3, 32, 0.0)}
    limits = (needs("device", "cpu"),)
    reads = (*_Structured.reads, "components", "memory", "exploration")

    def episode_slots(self, settings: "Settings", scenario: Scenario) -> int:
        return scenario.episode_slots if settings.memory else 1


class _Scheduler(Policy):
    tuned = {"ppo": Tuned(204_800, 1e-3, 256, 0.35, arguments={"gae_lambda": 0.8})}
    defaults = {**Policy.defaults, "gamma": SCHEDULER_GAMMA, "validation_slots": 4096, "rollout": 64}
    limits = (excludes("init", None, "needs init, to name the actor that sets the surface"),)
    hardware = ("phase_bits",)


class _ElementWise(Policy):
    _off_policy = {"learning_starts": 100}
    _ppo, _a2c = {"gae_lambda": 0.8, "n_epochs": 5}, {"gae_lambda": 0.8, "normalize_advantage": True}
    tuned = {
        "ppo": Tuned(614_400, 1e-3, 512, 0.35, arguments=_ppo, others={"num_envs": 64}),
        "a2c": Tuned(307_200, 1e-3, 512, 0.35, arguments=_a2c, others={"num_envs": 64, "rollout": 5}),
        "td3": Tuned(64_000, 1e-3, 256, 0.2, arguments=_off_policy),
        "ddpg": Tuned(64_000, 1e-3, 256, 0.2, arguments=_off_policy),
        "sac": Tuned(64_000, 1e-3, 256, 0.0, arguments=_off_policy),
        "dqn": Tuned(64_000, 1e-3, 256, 0.0, arguments=_off_policy),
    }
    defaults = {"gamma": 0.7, "validation_slots": 128, "num_envs": 8, "buffer_size": 32_768, "rollout": 80}
    reads = ("sweeps",)
    step = "step"

    def episode_slots(self, settings: "Settings", scenario: Scenario) -> int:
        return scenario.episode_slots

    def sb3_arguments(self, settings: "Settings", history: int) -> dict[str, Any]:
        return super().sb3_arguments(settings, history) | {"net_arch": LAYERS}


POLICIES: dict[str, Policy] = {
    "structured": _Structured(),
    "mlp": _Mlp(),
    "scheduler": _Scheduler(),
    "graph": _Graph(),
    "bayesian": _Bayesian(),
    "elementwise": _ElementWise(),
}
