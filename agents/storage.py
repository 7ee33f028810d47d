"""The one-file format of an agent: safetensors weights, with JSON in the header."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.torch
import torch
from torch import nn

from star_env import SURFACES
from star_env.common.atomic import atomic_path, plain
from star_env.common.versions import check_format_version
from star_env.envs.actions import ActionLayout
from star_env.envs.observations import ObservationLayout
from star_env.model.sizes import Sizes
from star_env.surfaces import OwnSurface

from .networks.actor import StructuredActor

FORMAT_VERSION = 1
_ACTIVATIONS = {"ReLU": nn.ReLU, "Tanh": nn.Tanh, "Hardtanh": nn.Hardtanh}
_HEAD = "scheduler."
"""What the names of a scheduler's weights begin with."""


class Scheduler(NamedTuple):
    """A network on a planner's short observation, and what that planner is made with."""

    head: nn.Module | None
    discrete: bool
    constants: dict[str, Any]


class Stored(NamedTuple):
    """What a file holds."""

    network: nn.Module
    observations: ObservationLayout
    actions: ActionLayout
    about: dict[str, Any]
    scheduler: Scheduler | None


def write_agent(path: str | os.PathLike[str], agent: Stored) -> None:
    """Write it atomically."""
    network, observations, actions, about, scheduler = agent
    weights = dict(network.state_dict())
    optional: dict[str, Any] = {
        "own_surface": isinstance(actions.surface, OwnSurface),
        "cascaded": observations.cascaded,
        "earlier_frames": observations.history - 1,
        "observation_extras": observations.extras,
        "action_extras": actions.extras,
    }
    if scheduler is not None and scheduler.head is not None:
        optional["scheduler"] = scheduler._asdict() | {"head": _describe(scheduler.head)}
        weights |= scheduler.head.state_dict(prefix=_HEAD)
    header = {
        "format_version": FORMAT_VERSION,
        **{name: value for name, value in optional.items() if value},
        "network": network.shape if isinstance(network, StructuredActor) else {"layers": _describe(network)},
        "sizes": observations.sizes._asdict(),
        "observe_coefficients": observations.with_coefficients,
        "surface": actions.surface.name,
        "phase_bits": actions.surface.phase_bits,
        "action": actions.encoding,
        "sets_beamformers": actions.with_beamformers,
        "about": about,
    }
    tensors = {name: tensor.cpu().contiguous() for name, tensor in weights.items()}
    with atomic_path(path) as scratch:
        scratch.write_bytes(
            safetensors.torch.save(tensors, {"star_agents": json.dumps(header, default=plain)})
        )


def read_agent(path: Path) -> Stored:
    """Read it, on to the CPU. Nothing is unpickled."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})["star_agents"])
        weights = safetensors.torch.load_file(path)
    except (safetensors.SafetensorError, KeyError, json.JSONDecodeError) as error:
        cure = "Load it with SB3 itself." if path.suffix == ".zip" else "Copy it again, or train anew."
        raise ValueError(f"{path} is not a whole agent file ({error}). {cure}") from error
    check_format_version(path, header.get("format_version"), FORMAT_VERSION)
    try:
        with torch.device("meta"):  # Built empty, it leaves the caller's random stream alone.
            agent = _build(header)
        if agent.scheduler is not None and agent.scheduler.head is not None:
            own = {
                name.removeprefix(_HEAD): weights.pop(name)
                for name in list(weights)
                if name.startswith(_HEAD)
            }
            agent.scheduler.head.to_empty(device="cpu").load_state_dict(own)
        agent.network.to_empty(device="cpu").load_state_dict(weights)
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path}: the weights do not match their description: {error}") from error
    return agent


def _describe(network: nn.Module) -> list[str | list[int]]:
    return [
        [layer.in_features, layer.out_features] if isinstance(layer, nn.Linear) else type(layer).__name__
        for layer in network.children()
    ]


def _layers(described: list[Any]) -> nn.Sequential:
    return nn.Sequential(
        *(_ACTIVATIONS[each]() if isinstance(each, str) else nn.Linear(*each) for each in described)
    )


def _build(header: dict[str, Any]) -> Stored:
    sizes, shape = Sizes(**header["sizes"]).checked(), header["network"]
    surface = (
        OwnSurface.named(header["surface"]) if header.get("own_surface") else SURFACES[header["surface"]]
    )
    observations = ObservationLayout(
        sizes,
        header["observe_coefficients"],
        header.get("cascaded", False),
        1 + header.get("earlier_frames", 0),
        tuple((name, tuple(part)) for name, part in header.get("observation_extras", ())),
    )
    actions = ActionLayout(
        sizes,
        surface.changed(phase_bits=header["phase_bits"]),
        header["action"],
        header["sets_beamformers"],
        tuple(map(tuple, header.get("action_extras", ()))),
    )
    network = (
        _layers(shape["layers"]) if "layers" in shape else StructuredActor(observations, actions, **shape)
    )
    planned = header.get("scheduler")
    scheduler = planned and Scheduler(**(planned | {"head": _layers(planned["head"])}))
    return Stored(network, observations, actions, header["about"], scheduler)
