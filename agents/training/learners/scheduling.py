"""Training a scheduler with SB3's PPO, while a trained actor sets the surface."""

from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from star_env.scheduling import planner_for
from star_env.scheduling.lifts import LiftPlanner

from ...networks.actor import StructuredActor
from ...trained.agent import Agent, load
from ...trained.scheduler import ActorSetter, VecScheduling
from ...trained.storage import Scheduler
from .rehearsal import VecRehearsal, can_rehearse
from .sb3 import Sb3Learner, Tally


class SchedulerLearner(Sb3Learner):
    """It chooses whom to serve or whose limits to lift, which are discrete, or else the limits themselves.

    The actor is held still.
    """

    def _wrapped(self, env: VecEnv) -> VecEnv:
        actor = load(str(self.settings.init), self, backend="compiled")
        if not isinstance(actor.network, StructuredActor) or actor.network.predictor is not None:
            raise ValueError(f"init {self.settings.init!r} must be a structured actor that does not predict.")
        self._actor, discrete = actor.network, self.blueprint.scenario.it_window != "episode"
        self._planner = planner_for(self.blueprint, ActorSetter.of(self._actor), discrete)
        if isinstance(self._planner, LiftPlanner) and can_rehearse(self.blueprint) and not self._ranges:
            self._tally = Tally(VecRehearsal(self._envs, self._planner, self.blueprint))
            return self._tally
        return VecScheduling(env, self._planner)

    @property
    def network(self) -> nn.Module:
        """The actor."""
        return self._actor

    def agent(self) -> Agent:
        """The actor, with the policy's deterministic part as its scheduler."""
        policy, planner = self.model.policy, self._planner
        head = nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        scheduler = Scheduler(head, planner.discrete, planner.constants)
        return Agent(self._actor, planner.observations, planner.actions, scheduler=scheduler)
