"""A trained agent, and loading one."""

import contextlib
import copy
import dataclasses
import os
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from star_env.common.checks import check_array, check_choice, check_path, nearest_hint
from star_env.elementwise import ElementLayout
from star_env.envs.actions import ActionLayout
from star_env.envs.live import Configurable
from star_env.envs.observations import ObservationLayout
from star_env.evaluation.players.modules import evaluating
from star_env.scheduling import planner_for
from star_env.scheduling.planners import PLANNERS

from ..networks import graph
from ..networks.actor import StructuredActor, check_layouts
from ..networks.bayesian import BayesianActor
from ..networks.graph import GraphNetwork
from ..sb3.wrappers import blueprint_of, check_unwrapped, innermost
from ..twin.guards import eagerly, in_stock_modes
from .scheduler import ActorSetter, schedule_on
from .storage import FORMAT_VERSION, Scheduler, Stored, read_agent, write_agent

__all__ = ["FILE_NAME", "FORMAT_VERSION", "SHIPPED", "Agent", "agent_file", "load"]

FILE_NAME = "agent.safetensors"
SHIPPED = (
    "rl-independent",
    "rl-coupled",
    "gradient-independent",
    "gradient-coupled",
    "generalist",
    "fair",
    "tracking",
    "budget",
    "queue",
    "noma",
    "rsma",
    "secrecy",
    "sensing",
    "active",
    "pilots",
    "plain-pilots",
    "blind",
)
"""The names of the trained agents in the package, for `load` and as methods to score."""
BACKENDS = ("torch", "compiled")
_CHUNK = 64
"""Larger batches fall out of the cache, and run slower for each slot."""


class Agent:
    """A trained, deterministic policy with SB3's `predict`. `star_agents.load` returns one.

    Args:
        network: a `StructuredActor`, `GraphNetwork` or `BayesianActor`, or an `nn.Sequential` of linear
            layers and activations.
        observations, actions: the layouts that it reads and writes.
        about: how it was made.
        scheduler: the network that chooses its limits or priorities, if it has one.
        backend: as for `load`.
    """

    scheduler: Scheduler | None = None
    backend = "torch"
    elementwise: ElementLayout | None = None
    """The spaces of an agent that sets one element a step."""
    _followed: tuple[weakref.ref, weakref.ref] | None = None
    """The environment that it was fitted to, and that environment's blueprint then."""

    def __init__(
        self,
        network: nn.Module,
        observations: ObservationLayout,
        actions: ActionLayout,
        about: Mapping[str, Any] | None = None,
        scheduler: Scheduler | None = None,
        backend: str = "torch",
    ) -> None:
        self.scheduler, self.backend = scheduler, backend
        self.network, self.observations, self.actions = network, observations, actions
        self.about = dict(about or {})
        """How it was made: the command, settings, versions and validation score."""

    @property
    def structured(self) -> bool:
        """Whether its weights fit any sizes."""
        return isinstance(self.network, StructuredActor)

    @eagerly
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        """SB3's `predict`, for one observation or a batch, flat or dict. It is always deterministic.

        An agent that remembers returns a state. Pass it back, and None or `episode_start` at a reset.
        """
        self._follow()
        flat = self._flatten(observation)
        agent = self._for_length(flat.shape[-1])
        check_unwrapped(agent.observations, np.atleast_2d(flat)[0])
        actions, state = agent._act(flat.reshape(-1, flat.shape[-1]).astype(np.float32), state, episode_start)
        return actions.reshape(*flat.shape[:-1], -1), state

    def fitted_to(self, env: Any) -> "Agent":
        """Return this agent for an environment's layout, or say what keeps it from fitting.

        It then follows that environment's `configure`, unless the environment is in another process.
        """
        blueprint = blueprint_of(env)
        observations, actions = blueprint.observations, blueprint.actions
        now, was = actions.meaning | observations.meaning, self.actions.meaning | self.observations.meaning
        any_surface = self.structured and "surface" in self.about.get("ranges", ())
        if self.observations.pilots is not None:  # The patterns are settings of this hardware.
            now, was = (
                now | {"phase_bits": actions.surface.phase_bits},
                was | {"phase_bits": self.actions.surface.phase_bits},
            )
        compared = ["control"] if self.structured else [x for x in now | was if x not in self._free()]
        compared += ["surface"] if self.structured and not any_surface else []
        compared += [*dict(self.observations.extras), *dict(self.actions.extras)] if self.scheduler else []
        differences = [
            f"{name} is {now.get(name)!r}, not {was.get(name)!r}"
            for name in compared
            if now.get(name) != was.get(name)
        ]
        if differences:
            raise ValueError(f"The agent does not fit this environment, where {'; '.join(differences)}.")
        agent = self._with_layouts(observations, actions)
        if isinstance(network := agent.network, StructuredActor):
            check_layouts(observations, actions, any_surface)
            if network.predictor is not None:
                network.predictor.check(observations)
            if self.scheduler is not None:
                planner = planner_for(blueprint, ActorSetter.of(network), self.scheduler.discrete)
                agent.scheduler = self.scheduler._replace(constants=planner.constants)
        elif isinstance(network, GraphNetwork):
            graph.check_layouts(observations, actions)
        elif isinstance(network, BayesianActor):
            network.fit_to(blueprint.scenario)
        inner = innermost(env)
        is_live = isinstance(inner, Configurable)
        agent._followed = (weakref.ref(inner), weakref.ref(blueprint)) if is_live else None
        return agent

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one safetensors file, atomically. A layer that the file cannot hold is refused."""
        parts = self.network, self.observations, self.actions, self.about, self.scheduler, self.elementwise
        write_agent(path, Stored(*parts))

    def without_scheduler(self) -> "Agent":
        """The same agent with its limits, priorities or lifts at 0, and so with no thought of later."""
        if self.scheduler is None:
            raise ValueError("This agent has no scheduler: its extra actions are 0 already.")
        return self._changed(scheduler=self.scheduler._replace(head=None))

    def _free(self) -> tuple[str, ...]:
        """Those keywords of the layouts that its weights do not depend on, unless it is structured."""
        if isinstance(self.network, BayesianActor):
            return "n_su", "n_pu", "pilot_patterns", "phase_bits", "action", "control", "n_streams"
        if isinstance(self.network, GraphNetwork):
            return "n_su", "n_pu", *(("n_elements",) if self.observations.pilots is None else ())
        return ()

    def _follow(self) -> None:
        """Fit it anew if its environment has taken on other keywords."""
        if self._followed is not None:
            env, blueprint = self._followed[0](), self._followed[1]()
            if env is not None and env.blueprint is not blueprint:
                vars(self).update(vars(self.fitted_to(env)))

    def _act(self, observations: np.ndarray, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        """The actions and the next state, for [B, length] float32 observations."""
        network = self.network
        if isinstance(network, BayesianActor):
            return network.act(observations, state)
        if self.scheduler is not None and isinstance(network, StructuredActor):
            head, discrete, constants = self.scheduler
            setter, kind = ActorSetter.of(network), PLANNERS[self.actions.extras[0][0]]
            planner = kind(self.observations, self.actions, setter, discrete, **constants)
            return schedule_on(planner, head, observations, state, starts)
        if isinstance(network, StructuredActor) and self.backend == "compiled":
            weights = network.kernel_weights()
            if weights is not None and network.predictor is not None:
                observations = network.predictor(self.observations, torch.from_numpy(observations)).numpy()
            if weights is not None:
                return network.decide(observations, weights), None
        batch = torch.as_tensor(observations).to(next(network.parameters()))
        with torch.no_grad(), contextlib.nullcontext() if self.structured else evaluating(network, None):
            return torch.cat([network(chunk) for chunk in batch.split(_CHUNK)]).cpu().numpy(), None

    def _changed(self, **changes: Any) -> "Agent":
        other = copy.copy(self)
        vars(other).update({"_followed": self._followed} | changes)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_followed": None}

    def _with_layouts(self, observations: ObservationLayout, actions: ActionLayout) -> "Agent":
        network = copy.copy(self.network)  # The weights stay shared.
        if isinstance(network, StructuredActor | GraphNetwork | BayesianActor):
            network.observations, network.actions = observations, actions
        return self._changed(network=network, observations=observations, actions=actions)

    def _flatten(self, observation: Any) -> np.ndarray:
        if isinstance(observation, Mapping):
            self._check_parts(observation)
            leading = np.shape(observation["su_weight"])[:-1]
            names = [
                name
                for name in (
                    *self.observations.frame.shapes,
                    "coefficients",
                    "history",
                    *self.observations.shapes,
                )
                if name in observation
            ]
            parts = [np.reshape(observation[name], (*leading, -1)) for name in dict.fromkeys(names)]
            observation = np.concatenate(parts, axis=-1)
        flat = check_array("observation", observation, float)
        if flat.ndim not in (1, 2):
            raise ValueError(f"observation must be one vector or a batch of them; got shape {flat.shape}.")
        return flat

    def _check_parts(self, observation: Mapping[str, Any]) -> None:
        """Refuse a dict whose parts would be read as others."""
        sizes, axes = self.observations.sizes, np.ndim(observation["su_weight"])
        faults = {
            "eavesdroppers, and the agent expects none": "eve_side" in observation and not sizes.n_eve,
            "an active surface, and the agent expects a passive one": (
                "amplifier" in observation and not self.observations.amplified
            ),
            f"another number of surfaces than the agent's {sizes.n_surfaces}": (
                np.shape(observation["su_side"])[axes:] != sizes.side_shape
            ),
        }
        if fault := next((text for text, applies in faults.items() if applies), None):
            raise ValueError(f"The observation has {fault}. Pass the environment, as load(name, env).")

    def _for_length(self, length: int) -> "Agent":
        """A structured agent reads a changed N off the observation's length."""
        layout = self.observations
        if length == layout.length:
            return self
        n, n_surfaces = layout.sizes.n_elements, layout.sizes.n_surfaces
        per_element = layout.with_elements(n + n_surfaces).length - layout.length
        extra, rest = divmod(length - layout.length, per_element)
        extra *= n_surfaces
        if (self.structured or "n_elements" in self._free()) and not rest and n + extra > 0:
            resized = layout.with_elements(n + extra)
            actions = dataclasses.replace(self.actions, sizes=resized.sizes)
            return self._with_layouts(resized, actions)
        found = f"n_elements is {n + extra}, not {n}" if not rest else "a count of users or antennas differs"
        found += "" if not rest else ", or the number or kind of surfaces"
        found = found if layout.pilots is None else "pilot_patterns or a size differs"
        can_adapt = self.structured or self._free()
        cure = "Pass the environment, as load(name, env)." if can_adapt else "Its network fits no other."
        raise ValueError(
            f"The observation has {length} entries, so {found}: the agent expects {layout.length}, "
            f"for {layout.sizes}. {cure}"
        )


def agent_file(source: str | os.PathLike[str]) -> Path:
    """Where the weights of a shipped name, a run folder or an agent file are."""
    if isinstance(source, str) and source in SHIPPED:
        return Path(__file__).parents[1] / "shipped" / source / FILE_NAME
    path = check_path("source", source)
    if not path.exists() and str(source).lower() in SHIPPED:
        return agent_file(str(source).lower())
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file() and any(path.parent.glob("seed-*")):
        raise FileNotFoundError(
            f"{source} is a set of runs. Name one of its seed-N folders, or score the suite."
        )
    if not path.is_file():
        raise FileNotFoundError(
            f"No agent at {str(source)!r}. Give a run folder that holds {FILE_NAME}, or one of "
            f"{', '.join(SHIPPED)}.{nearest_hint(source, SHIPPED)}"
        )
    return path


@in_stock_modes
def load(
    source: str | os.PathLike[str],
    env: Any = None,
    device: torch.device | str = "cpu",
    backend: str = "torch",
) -> Agent:
    """Load a shipped agent by name, or the best agent of a run folder. Nothing is unpickled.

    Args:
        source: a name in `SHIPPED`, a run folder, or an agent file.
        env: the environment, single or vector, wrapped or not. The agent is checked against it, and a
            structured one takes on its sizes.
        device: for torch.
        backend: "torch", or "compiled" for the same actions from a kernel on the CPU, far sooner.
            A stock network runs in torch either way, and a scheduler's actor always in the kernel.

    Example:
        >>> env = gym.make("StarCR-v0", n_elements=64)
        >>> load("gradient-independent", env).predict(env.reset(seed=0)[0])[0].shape
        (256,)
    """
    backend, stored = check_choice("backend", backend, BACKENDS), read_agent(agent_file(source))
    has_kernels = backend == "compiled" or stored.scheduler or isinstance(stored.network, BayesianActor)
    if has_kernels and torch.device(device).type != "cpu":
        raise ValueError(f"The kernels run on the CPU; got device={device!r}.")
    if isinstance(stored.network, StructuredActor):
        stored.network.compiled = backend == "compiled"
    with torch.inference_mode(False):
        agent = Agent(stored.network.to(device), *stored[1:5], backend=backend)
    if stored.elementwise:
        from .elementwise import ElementAgent

        agent = ElementAgent.of(agent, stored.elementwise)
    return agent if env is None else agent.fitted_to(env)
