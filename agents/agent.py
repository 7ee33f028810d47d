"""A trained deterministic actor, and its one-file format: safetensors weights with JSON in the header."""

import copy
import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import nn

from star_env import SURFACES
from star_env.common.atomic import atomic_path, plain
from star_env.common.checks import check_array, check_path, nearest_hint
from star_env.common.versions import check_format_version
from star_env.envs.actions import ActionLayout
from star_env.envs.observations import ObservationLayout
from star_env.model.sizes import Sizes
from star_env.surfaces import OwnSurface

from .networks.actor import StructuredActor, check_layouts
from .wrappers import blueprint_of, check_unwrapped

FORMAT_VERSION = 1
FILE_NAME = "agent.safetensors"
SHIPPED = ("rl-independent", "rl-coupled", "gradient-independent", "gradient-coupled")
_ACTIVATIONS = {"ReLU": nn.ReLU, "Tanh": nn.Tanh, "Hardtanh": nn.Hardtanh}
_CHUNK = 64
"""Larger batches fall out of the cache, and run slower for each slot."""


class Agent:
    """A trained, deterministic policy with SB3's `predict`. `star_agents.load` returns one.

    Args:
        network: a `StructuredActor`, or an `nn.Sequential` of linear layers and activations.
        observations, actions: the layouts that it reads and writes.
        about: how it was made.
    """

    def __init__(
        self,
        network: nn.Module,
        observations: ObservationLayout,
        actions: ActionLayout,
        about: Mapping[str, Any] | None = None,
    ) -> None:
        self.network, self.observations, self.actions = network, observations, actions
        self.about = dict(about or {})
        """How it was made: the command, settings, versions and validation score."""

    @property
    def structured(self) -> bool:
        """Whether its weights fit any sizes."""
        return isinstance(self.network, StructuredActor)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """SB3's `predict`, for one observation or a batch, flat or dict. It is always deterministic."""
        flat = self._flatten(observation)
        agent = self._for_length(flat.shape[-1])
        check_unwrapped(agent.observations, np.atleast_2d(flat)[0])
        batch = torch.as_tensor(flat.reshape(-1, flat.shape[-1])).to(next(self.network.parameters()))
        with torch.no_grad():
            actions = torch.cat([agent.network(chunk) for chunk in batch.split(_CHUNK)])
        return actions.cpu().numpy().reshape(*flat.shape[:-1], -1), None

    def fitted_to(self, env: Any) -> "Agent":
        """Return this agent for an environment's layout, or say what keeps it from fitting."""
        blueprint = blueprint_of(env)
        observations, actions = blueprint.observations, blueprint.actions
        now, was = actions.meaning | observations.meaning, self.actions.meaning | self.observations.meaning
        compared = ("surface", "control") if self.structured else now
        differences = [
            f"{name} is {now[name]!r}, not {was[name]!r}" for name in compared if now[name] != was[name]
        ]
        if self.structured and not differences:
            check_layouts(observations, actions)
        if differences:
            raise ValueError(f"The agent does not fit this environment, where {'; '.join(differences)}.")
        return self._with_layouts(observations, actions)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one safetensors file, atomically."""
        network: dict[str, Any]
        if isinstance(self.network, StructuredActor):
            network = {"rounds": len(self.network.rounds), "width": self.network.width}
        else:
            network = {"layers": [_describe(layer) for layer in self.network.children()]}
        added: dict[str, Any] = {  # Optional entries.
            "own_surface": isinstance(self.actions.surface, OwnSurface),
            "cascaded": self.observations.cascaded,
            "earlier_frames": self.observations.history - 1,
        }
        added = {name: value for name, value in added.items() if value}
        header = {
            "format_version": FORMAT_VERSION,
            **added,
            "network": network,
            "sizes": self.observations.sizes._asdict(),
            "observe_coefficients": self.observations.with_coefficients,
            "surface": self.actions.surface.name,
            "phase_bits": self.actions.surface.phase_bits,
            "action": self.actions.encoding,
            "sets_beamformers": self.actions.with_beamformers,
            "about": self.about,
        }
        weights = {name: tensor.cpu().contiguous() for name, tensor in self.network.state_dict().items()}
        with atomic_path(path) as scratch:
            scratch.write_bytes(
                safetensors.torch.save(weights, {"star_agents": json.dumps(header, default=plain)})
            )

    def _with_layouts(self, observations: ObservationLayout, actions: ActionLayout) -> "Agent":
        network = copy.copy(self.network)  # The weights stay shared.
        if isinstance(network, StructuredActor):
            network.observations, network.actions = observations, actions
        return Agent(network, observations, actions, self.about)

    def _flatten(self, observation: Any) -> np.ndarray:
        if isinstance(observation, Mapping):
            leading = np.shape(observation["su_side"])[:-1]
            names = [
                name
                for name in (*self.observations.frame.shapes, "coefficients", "history")
                if name in observation
            ]
            parts = [np.reshape(observation[name], (*leading, -1)) for name in dict.fromkeys(names)]
            observation = np.concatenate(parts, axis=-1)
        flat = check_array("observation", observation, float)
        if flat.ndim not in (1, 2):
            raise ValueError(f"observation must be one vector or a batch of them; got shape {flat.shape}.")
        return flat

    def _for_length(self, length: int) -> "Agent":
        """A structured agent reads a changed N off the observation's length."""
        layout = self.observations
        if length == layout.length:
            return self
        n = layout.sizes.n_elements
        per_element = layout.with_elements(n + 1).length - layout.length
        extra, rest = divmod(length - layout.length, per_element)
        if self.structured and not rest and n + extra > 0:
            resized = layout.with_elements(n + extra)
            actions = dataclasses.replace(self.actions, sizes=resized.sizes)
            return self._with_layouts(resized, actions)
        found = f"n_elements is {n + extra}, not {n}" if not rest else "a count of users or antennas differs"
        cure = (
            "Pass the environment, as load(name, env)." if self.structured else "Its network fits no other."
        )
        raise ValueError(
            f"The observation has {length} entries, so {found}: the agent expects {layout.length}, "
            f"for {layout.sizes}. {cure}"
        )


def _describe(layer: nn.Module) -> str | list[int]:
    return [layer.in_features, layer.out_features] if isinstance(layer, nn.Linear) else type(layer).__name__


def agent_file(source: str | os.PathLike[str]) -> Path:
    """Where the weights of a shipped name, a run folder or an agent file are."""
    if isinstance(source, str) and source in SHIPPED:
        return Path(__file__).parent / "shipped" / source / FILE_NAME
    path = check_path("source", source)
    if not path.exists() and str(source).lower() in SHIPPED:
        return agent_file(str(source).lower())
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise FileNotFoundError(
            f"No agent at {str(source)!r}. Give a run folder that holds {FILE_NAME}, or one of "
            f"{', '.join(SHIPPED)}.{nearest_hint(source, SHIPPED)}"
        )
    return path


def load(source: str | os.PathLike[str], env: Any = None, device: torch.device | str = "cpu") -> Agent:
    """Load a shipped agent by name, or the best agent of a run folder. Nothing is unpickled.

    Args:
        source: a name in `SHIPPED`, a run folder, or an agent file.
        env: the environment, single or vector, wrapped or not. The agent is checked against it, and a
            structured one takes on its sizes.
        device: for torch.

    Example:
        >>> env = gym.make("StarCR-v0", n_elements=64)
        >>> load("gradient-independent", env).predict(env.reset(seed=0)[0])[0].shape
        (256,)
    """
    path = agent_file(source)
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})["star_agents"])
        weights = safetensors.torch.load_file(path)
    except (safetensors.SafetensorError, KeyError, json.JSONDecodeError) as error:
        cure = "Load it with SB3 itself." if path.suffix == ".zip" else "Copy it again, or train anew."
        raise ValueError(f"{path} is not a whole agent file ({error}). {cure}") from error
    check_format_version(path, header.get("format_version"), FORMAT_VERSION)
    try:
        agent = _build(header)
        agent.network.to_empty(device="cpu").load_state_dict(weights)
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path}: the weights do not match their description: {error}") from error
    agent.network.to(device)
    return agent if env is None else agent.fitted_to(env)


def _build(header: dict[str, Any]) -> Agent:
    sizes, shape = Sizes(**header["sizes"]).checked(), header["network"]
    surface = (
        OwnSurface.named(header["surface"]) if header.get("own_surface") else SURFACES[header["surface"]]
    )
    surface = surface.changed(phase_bits=header["phase_bits"])
    frames = header.get("cascaded", False), 1 + header.get("earlier_frames", 0)
    observations = ObservationLayout(sizes, header["observe_coefficients"], *frames)
    actions = ActionLayout(sizes, surface, header["action"], header["sets_beamformers"])
    network: nn.Module
    with torch.device("meta"):  # Built empty, it leaves the caller's random stream alone.
        if "layers" in shape:
            layers = (
                _ACTIVATIONS[each]() if isinstance(each, str) else nn.Linear(*each)
                for each in shape["layers"]
            )
            network = nn.Sequential(*layers)
        else:
            network = StructuredActor(observations, actions, **shape)
    return Agent(network, observations, actions, header["about"])
