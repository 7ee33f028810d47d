"""Stable-Baselines3 policies round the structured networks: `TD3(StarTD3Policy, env)` and so on.

Each takes `rounds` and `width` through `policy_kwargs`, and keeps its deterministic actor, whose
weights fit any sizes, as `policy.structured_actor`.
"""

import warnings
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import (
    DiagGaussianDistribution,
    Distribution,
    SquashedDiagGaussianDistribution,
)
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from star_env.common.checks import check_count, check_number
from star_env.envs.actions import ActionBox, ActionLayout
from star_env.envs.observations import ObservationBox, ObservationLayout

from ..networks.actor import ROUNDS, WIDTH, StructuredActor
from ..networks.critic import ActionValues, StateValue
from ..networks.graph import GraphEncoder, GraphNetwork
from ..traced import is_traced
from ..twin.guards import eagerly, in_stock_modes
from .wrappers import check_unwrapped

LOG_STD = -3.0
"""Where exploration starts. Much more noise than this fills in the nulls at the PUs."""
GRAPH_LOG_STD = -1.2
_OPTIONAL: tuple[str, ...] = ("settling", "taps")
_STOCK_OPTIONS: dict[str, tuple[Any, ...]] = {
    "net_arch": (None,),
    "activation_fn": (nn.ReLU, nn.Tanh),
    "features_extractor_class": (FlattenExtractor,),
    "features_extractor_kwargs": (None, {}),
}
"""Each with the values that SB3 itself may pass."""


def layouts_of(
    observation_space: spaces.Space, action_space: spaces.Space
) -> tuple[ObservationLayout, ActionLayout]:
    """The layouts that star-env's own spaces carry."""
    if not (isinstance(observation_space, ObservationBox) and isinstance(action_space, ActionBox)):
        raise ValueError(
            "The structured policies need star-env's own flat spaces, which carry the layout; got "
            f"{type(observation_space).__name__} and {type(action_space).__name__}. Use observation='flat', "
            "and no wrapper that changes observations or actions."
        )
    if not action_space.layout.surface_length:
        raise ValueError("The structured policies set a surface, and the agent sbs has none. Use MlpPolicy.")
    return observation_space.layout, action_space.layout


@eagerly
def _checked(actor: StructuredActor | GraphNetwork, observations: Tensor) -> Tensor:
    """`VecNormalize` keeps the spaces, so only the observations themselves give it away."""
    if not is_traced():
        check_unwrapped(actor.observations, observations[0].detach().cpu().numpy())
    return observations.float()


class _Actor(BasePolicy):
    """TD3's actor."""

    def __init__(self, observation_space: spaces.Space, action_space: spaces.Space, **shape: Any) -> None:
        super().__init__(observation_space, action_space, squash_output=True)
        self.network = StructuredActor(*layouts_of(observation_space, action_space), **shape)

    def forward(self, obs: Tensor) -> Tensor:
        return self.network(_checked(self.network, obs))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation)


class _GaussianActor(_Actor):
    """SAC's actor. Its mean undoes SAC's tanh, so that the deterministic action keeps the symmetries."""

    def __init__(self, *args: Any, log_std: float, **shape: Any) -> None:
        super().__init__(*args, **shape)
        self.log_std = nn.Parameter(torch.tensor(float(log_std)))
        self.action_dist = SquashedDiagGaussianDistribution(self.network.actions.length)

    def forward(self, obs: Tensor, deterministic: bool = False) -> Tensor:
        return self.action_dist.actions_from_params(self._mean(obs), self.log_std, deterministic)

    def action_log_prob(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        return self.action_dist.log_prob_from_params(self._mean(obs), self.log_std)

    def _mean(self, obs: Tensor) -> Tensor:
        return self.network(_checked(self.network, obs)).clamp(-0.9999, 0.9999).atanh()

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)


class _Critic(BaseModel):
    def __init__(self, observation_space: spaces.Space, action_space: spaces.Space, count: int) -> None:
        super().__init__(observation_space, action_space)
        self.network = ActionValues(*layouts_of(observation_space, action_space), count)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return self.network(obs.float(), actions)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        return self(obs, actions)[0]


class _Shaped(BasePolicy):
    """What the policies share: they take the actor's shape, and keep it when SB3 saves them."""

    _defaults: ClassVar[dict[str, Any]] = {"log_std_init": LOG_STD}

    def __init__(self, *args: Any, rounds: int = ROUNDS, width: int = WIDTH, **kwargs: Any) -> None:
        self.shape = _shape(rounds, width, kwargs)
        super().__init__(*args, **self._defaults | kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.shape | {"net_arch": None}


class StarTD3Policy(_Shaped, TD3Policy):
    """The structured actor and critics, as a policy for SB3's TD3 or DDPG.

    It needs star-env's flat observation and `control="surface"`. Its deterministic actor, whose weights fit
    any sizes, is `policy.structured_actor`.

    Args:
        rounds: of the actor, through `policy_kwargs`.
        width: of its networks, likewise. So are `StructuredActor`'s `settling`, `taps` and `momentum`.

    Example:
        >>> from stable_baselines3 import TD3
        >>> model = TD3(StarTD3Policy, gym.make("StarCR-v0"), gamma=0, buffer_size=4096)
    """

    critic_kwargs: dict[str, Any]
    _defaults: ClassVar[dict[str, Any]] = {}

    @property
    def structured_actor(self) -> StructuredActor:
        """The deterministic actor."""
        return self.actor.get_submodule("network")  # type: ignore[return-value]

    def make_actor(self, features_extractor: Any = None) -> Any:
        """For SB3: a new actor."""
        return _Actor(self.observation_space, self.action_space, **self.shape).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> Any:
        """For SB3: new critics."""
        return _Critic(self.observation_space, self.action_space, self.critic_kwargs["n_critics"]).to(
            self.device
        )


class StarSACPolicy(_Shaped, SACPolicy):
    """The structured actor and critics, as a policy for SB3's SAC.

    It needs star-env's flat observation and `control="surface"`. Its deterministic actor, whose weights fit
    any sizes, is `policy.structured_actor`.

    Args:
        rounds: of the actor, through `policy_kwargs`.
        width: of its networks, likewise. So are `StructuredActor`'s `settling`, `taps` and `momentum`.

    Example:
        >>> from stable_baselines3 import SAC
        >>> model = SAC(StarSACPolicy, gym.make("StarCR-v0"), gamma=0, buffer_size=4096)
    """

    actor_kwargs: dict[str, Any]

    structured_actor = StarTD3Policy.structured_actor
    make_critic = StarTD3Policy.make_critic

    def make_actor(self, features_extractor: Any = None) -> Any:
        """For SB3: a new actor."""
        log_std = self.actor_kwargs["log_std_init"]
        return _GaussianActor(self.observation_space, self.action_space, log_std=log_std, **self.shape).to(
            self.device
        )


class _ActorAndValue(nn.Module):
    """Stands where SB3 expects its MLP extractor, and gives the action's mean and the value outright."""

    def __init__(self, actor: nn.Module, value: nn.Module) -> None:
        super().__init__()
        self.forward_actor, self.forward_critic = actor, value

    def forward(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(obs), self.forward_critic(obs)


class StarPPOPolicy(_Shaped, ActorCriticPolicy):
    """The structured actor and value network, as a policy for SB3's PPO.

    It needs star-env's flat observation and `control="surface"`. Its deterministic actor, whose weights fit
    any sizes, is `policy.structured_actor`.

    Args:
        rounds: of the actor, through `policy_kwargs`.
        width: of its networks, likewise. So are `StructuredActor`'s `settling`, `taps` and `momentum`.

    Example:
        >>> from stable_baselines3 import PPO
        >>> model = PPO(StarPPOPolicy, gym.make("StarCR-v0"), gamma=0)
    """

    @property
    def structured_actor(self) -> StructuredActor:
        """The deterministic actor."""
        return self.mlp_extractor.get_submodule("forward_actor")  # type: ignore[return-value]

    def _networks(
        self, observations: ObservationLayout, actions: ActionLayout
    ) -> tuple[nn.Module, nn.Module]:
        return StructuredActor(observations, actions, **self.shape), StateValue(observations)

    def _build(self, lr_schedule: Schedule) -> None:
        networks: Any = _ActorAndValue(
            *self._networks(*layouts_of(self.observation_space, self.action_space))
        )
        self.mlp_extractor, self.value_net = networks, nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def extract_features(self, obs: Any, features_extractor: Any = None) -> Any:
        return super().extract_features(_checked(self.structured_actor, obs), features_extractor)

    def get_distribution(self, obs: Any) -> Distribution:
        return super().get_distribution(_checked(self.structured_actor, obs))

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        return DiagGaussianDistribution(latent_pi.shape[1]).proba_distribution(latent_pi, self.log_std)


class _GraphValue(nn.Module):
    """V(observation), from the mean of all edges."""

    def __init__(self, observations: ObservationLayout, width: int) -> None:
        super().__init__()
        self.observations = observations
        self.encoder, self.write = GraphEncoder(observations, 2, width), nn.Linear(width, 1)

    @in_stock_modes
    def forward(self, observations: Tensor) -> Tensor:
        return self.write(self.encoder(self.observations, observations)[0].mean((1, 2)))


class GraphPPOPolicy(StarPPOPolicy):
    """The graph network, and a value network of the same kind, as a policy for SB3's PPO.

    It takes links, cascaded channels or pilots, and either `control`. Its deterministic actor is
    `policy.network`. For an architecture of your own, subclass it and change `_networks`.

    Args:
        rounds: of message passing, through `policy_kwargs`.
        width: of an edge's state, likewise.

    Example:
        >>> from stable_baselines3 import PPO
        >>> model = PPO(GraphPPOPolicy, gym.make("StarCR-Easy-v0"), gamma=0)
    """

    def __init__(self, *args: Any, log_std_init: float = GRAPH_LOG_STD, **kwargs: Any) -> None:
        super().__init__(*args, log_std_init=log_std_init, **kwargs)

    @property
    def network(self) -> GraphNetwork:
        """The deterministic actor."""
        return self.mlp_extractor.get_submodule("forward_actor")  # type: ignore[return-value]

    def _networks(
        self, observations: ObservationLayout, actions: ActionLayout
    ) -> tuple[nn.Module, nn.Module]:
        return GraphNetwork(observations, actions, **self.shape), _GraphValue(
            observations, self.shape["width"]
        )


def _shape(rounds: int, width: int, kwargs: dict[str, Any]) -> dict[str, Any]:
    """The actor's checked shape. SB3's options for its own networks would do nothing, and are told so."""
    if kwargs.get("use_sde"):
        raise ValueError(
            "The structured policies have no state-dependent exploration; use_sde must be False."
        )
    for name, defaults in _STOCK_OPTIONS.items():
        if name in kwargs and kwargs[name] not in defaults:
            warnings.warn(
                f"{name} has no effect on a structured policy; rounds and width set its size.", stacklevel=3
            )
    optional: dict[str, Any] = {
        name: check_count(name, kwargs.pop(name), 0) for name in _OPTIONAL if name in kwargs
    }
    if "momentum" in kwargs:
        optional["momentum"] = check_number("momentum", kwargs.pop("momentum"), 0.0, 1.0)
    return {"rounds": check_count("rounds", rounds), "width": check_count("width", width), **optional}
