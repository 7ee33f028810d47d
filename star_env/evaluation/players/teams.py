"""A dict of policies, one for each agent of `parallel_env`, as one method."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from star_env.common.checks import check_keywords
from star_env.envs.blueprint import Blueprint
from star_env.envs.roles import Roles
from star_env.envs.single import StarCREnv

from .calling import Asking, Decide, in_episodes, predictor
from .networks import Network, is_network


class _Seat(NamedTuple):
    """What a model is checked against, in place of an environment."""

    observation_space: spaces.Space
    action_space: spaces.Space
    blueprint: Blueprint

    @property
    def unwrapped(self) -> "_Seat":
        return self


@dataclasses.dataclass(frozen=True)
class Team:
    """Each policy has `predict`, or is a torch module or a function. It gets its agent's observation."""

    policies: Mapping[str, Any]

    def for_environment(self, env: StarCREnv, **options: Any) -> "Team":
        """Check the policies against their agents' spaces."""
        check_keywords(options, (), "option of a dict of policies")
        roles, checked = Roles(env.blueprint), {}
        roles.check_names(self.policies, "policy")
        for name, policy in self.policies.items():
            if hasattr(policy, "for_environment"):
                policy = policy.for_environment(
                    _Seat(roles.observation_spaces[name], roles.action_spaces[name], env.blueprint)
                )
            if not (callable(policy) or hasattr(policy, "predict")):
                raise TypeError(
                    f"The policy of {name} must be a function of its observation, a torch module or an "
                    f"object with predict; got {policy!r}."
                )
            checked[name] = policy
        return Team(checked)

    def watching(self, env: StarCREnv) -> Decide:
        """The function that decides for all agents in `env`."""
        roles = Roles(env.blueprint)
        members = {
            name: in_episodes(self.policies[name], functools.partial(_member, name, space, env), env)
            for name, space in roles.action_spaces.items()
        }

        def decide(observation: Any, seed: int) -> np.ndarray:
            seen, seeds = (
                roles.observations(env, observation),
                np.random.SeedSequence(seed).generate_state(len(members)),
            )
            return roles.join(
                {
                    name: members[name](seen[name], own)
                    for name, own in zip(members, seeds.tolist(), strict=True)
                }
            )

        return decide


def _member(name: str, space: spaces.Space, env: StarCREnv, policy: Any) -> Decide:
    """One agent's decisions. Its state is its own, even where several agents share a policy."""
    if hasattr(policy, "predict"):
        return predictor(Asking(policy, {}, space, name), env)
    function = Network(policy, {}) if is_network(policy) else policy
    return lambda observation, seed: function(observation)
