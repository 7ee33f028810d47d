"""How evaluation reaches agents: what pyproject.toml's entry points name."""

import copy
import dataclasses
import types
from pathlib import Path
from typing import Any

import torch

from star_env.common.checks import check_count, check_keywords, check_switch

from .networks.actor import StructuredActor
from .sb3.models import load_sb3
from .sb3.wrappers import blueprint_of
from .trained.agent import SHIPPED, Agent, agent_file, load
from .trained.purpose import Purpose
from .training.commands import train
from .training.runs.folder import RunFolder
from .twin.guards import in_stock_modes

__all__ = ["load", "load_sb3", "untrained"]


@in_stock_modes
def untrained(env: Any, seed: int = 0) -> Agent:
    """The structured actor with random weights: what its structure earns before any learning."""
    blueprint, generator = blueprint_of(env), torch.Generator().manual_seed(check_count("seed", seed, 0))
    with torch.device("meta"):  # Built empty, it draws nothing from the generator that all threads share.
        actor = StructuredActor(blueprint.observations, blueprint.actions)
    for mixer in (actor.to_empty(device="cpu").opening, *actor.rounds):
        mixer.initialise(generator)
    return Agent(actor, blueprint.observations, blueprint.actions, backend="compiled")


class AgentFiles:
    """The loader of run folders and agent files."""

    command = staticmethod(train.main)
    """star-train, which writes them."""

    @staticmethod
    def files(source: Any, **options: Any) -> list[Path]:
        """The files that its results depend on."""
        return [agent_file(source)]

    @staticmethod
    def records(folder: Path) -> dict[Path, dict[str, Any]]:
        """The record of each run in a folder, at any depth."""
        return {each.parent: RunFolder(each.parent).record() for each in sorted(folder.rglob("run.json"))}

    @staticmethod
    def training_purpose(source: Any) -> Purpose:
        """What the agent was trained for."""
        saved = load(source)
        return Purpose.of(saved.about, saved.actions.surface.name, agent_file(source))

    @staticmethod
    def load(source: Any, env: Any, **options: Any) -> Agent:
        """The agent, fitted to `env`: compiled unless given a device, and with `scheduler=False` at 0."""
        check_keywords(options, ["device", "backend", "scheduler"], "agent option")
        scheduled = check_switch("scheduler", options.pop("scheduler", True))
        saved = load(source, **{"backend": "torch" if "device" in options else "compiled", **options})
        agent = saved.fitted_to(env)
        purpose = Purpose.of(saved.about, saved.actions.surface.name, agent_file(source))
        purpose.warn_if_other(f"The agent {source}", blueprint_of(env))
        return agent if scheduled else agent.without_scheduler()

    @staticmethod
    def adopt(agent: Agent | StructuredActor) -> "_InMemory":
        """An agent in memory, or its bare actor, to be checked as one from a file is."""
        if isinstance(agent, StructuredActor):
            agent = Agent(agent, agent.observations, agent.actions)
        return _InMemory(agent)


@dataclasses.dataclass(frozen=True)
class _InMemory:
    agent: Agent
    sees_wrappers = True

    def training_purpose(self) -> Purpose:
        return Purpose.of(self.agent.about, self.agent.actions.surface.name)

    def for_environment(self, env: Any, **options: Any) -> Agent:
        check_keywords(options, ["deterministic"], "agent option")
        agent, blueprint = self.agent, blueprint_of(env)
        surface = agent.actions.surface
        try:
            fitted = agent.fitted_to(env)
        except ValueError:  # It may be tried on another surface, which takes its actions to feasible ones.
            on_its_own = copy.copy(blueprint)
            on_its_own.actions = dataclasses.replace(blueprint.actions, surface=surface)
            fitted = agent.fitted_to(types.SimpleNamespace(blueprint=on_its_own))
        self.training_purpose().warn_if_other("The agent", blueprint)
        return fitted


@dataclasses.dataclass(frozen=True)
class _Shipped:
    name: str
    kind = "agent"
    sees_wrappers = True

    def files(self) -> list[Path]:
        return AgentFiles.files(self.name)

    def training_purpose(self) -> Purpose:
        return AgentFiles.training_purpose(self.name)

    def for_environment(self, env: Any, **options: Any) -> Agent:
        return AgentFiles.load(self.name, env, **options)


class _Untrained:
    kind = "agent"
    sees_wrappers = True

    def for_environment(self, env: Any, **options: Any) -> Agent:
        check_keywords(options, ["seed"], "untrained option")
        return untrained(env, **options)


UNTRAINED = _Untrained()
SHIPPED_AGENTS = types.SimpleNamespace(**{name.replace("-", "_"): _Shipped(name) for name in SHIPPED})
