"""The one-file format of an agent: safetensors weights, with JSON in the header."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.torch
import torch
from torch import nn

from star_env import SURFACES, Amplifier
from star_env.common.atomic import atomic_path, plain
from star_env.common.versions import check_format_version
from star_env.elementwise import ElementLayout
from star_env.envs.actions import ActionLayout
from star_env.envs.observations import ObservationLayout
from star_env.model.access import SDMA, get_access
from star_env.model.sizes import Sizes
from star_env.scenario.access import plain_access
from star_env.surfaces import OwnSurface
from star_env.surfaces.amplifying import Amplifying

from ..compiled.weights import altered_part
from ..networks.actor import StructuredActor
from ..networks.bayesian import BayesianActor
from ..networks.graph import GraphNetwork
from . import layers

FORMAT_VERSION = 3
"""A file is written at the lowest version that can hold it, which older releases may read."""
_KINDS: dict[str, Any] = {"graph": GraphNetwork, "bayesian": BayesianActor}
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
    elementwise: ElementLayout | None = None


def write_agent(path: str | os.PathLike[str], agent: Stored) -> None:
    """Write it atomically, or refuse a network that would not be read back as it is."""
    network, observations, actions, about, scheduler, elementwise = agent
    shape, weights = _taken_apart(network)
    optional: dict[str, Any] = {
        "own_surface": not actions.surface.is_built_in,
        "cascaded": observations.cascaded,
        "earlier_frames": observations.history - 1,
        "observation_extras": observations.extras,
        "action_extras": actions.extras,
        "scheme": actions.scheme != SDMA and vars(actions.scheme) | {"access": plain_access(actions.scheme)},
    }
    if amplifier := actions.surface.amplifier:
        optional["amplifier"] = dataclasses.asdict(amplifier)
    newer = {} if observations.pilots is None else {"pilot_patterns": observations.pilots}
    is_newer = newer or amplifier or "kind" in shape or observations.sizes.n_surfaces > 1
    if scheduler is not None:
        head, head_weights = ({}, {}) if scheduler.head is None else _taken_apart(scheduler.head)
        optional["scheduler"] = scheduler._asdict() | {"head": head.get("layers")}
        weights |= {_HEAD + name: tensor for name, tensor in head_weights.items()}
    if elementwise is not None:
        optional["elementwise"] = dataclasses.asdict(dataclasses.replace(elementwise, made_for=None))
    header = {
        "format_version": 3 if elementwise or actions.encoding == "phases" else 2 if is_newer else 1,
        **{name: value for name, value in optional.items() if value},
        **newer,
        "network": shape,
        "sizes": observations.sizes._asdict(),
        "observe_coefficients": observations.with_coefficients,
        "surface": actions.surface.name,
        "phase_bits": actions.surface.phase_bits,
        "action": actions.encoding,
        "sets_beamformers": actions.with_beamformers,
        "about": about,
    }
    tensors = {name: tensor.cpu().contiguous().clone() for name, tensor in weights.items()}
    with atomic_path(path) as scratch:
        scratch.write_bytes(
            safetensors.torch.save(tensors, {"star_agents": json.dumps(header, default=plain)})
        )


@torch.inference_mode(False)  # Weights that are made in that mode could never be trained.
def read_agent(path: Path) -> Stored:
    """Read it, on to the CPU. Nothing is unpickled."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})["star_agents"])
        weights = {name: mapped.clone() for name, mapped in safetensors.torch.load_file(path).items()}
    except (safetensors.SafetensorError, KeyError, json.JSONDecodeError) as error:
        raise ValueError(f"{path} {_fault(path, error)}") from error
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
            agent.scheduler.head.load_state_dict(own, assign=True)
        agent.network.load_state_dict(weights, assign=True)
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path}: the weights do not match their description: {error}") from error
    return agent


def _fault(path: Path, error: Exception) -> str:
    """Why a file was not read. Ours open with the length of their header, and then its JSON."""
    with path.open("rb") as file:
        may_be_ours = path.suffix == ".safetensors" or file.read(10)[8:] == b'{"'
    if may_be_ours and not isinstance(error, KeyError):
        return f"is not a whole agent file ({error}). Copy it again, or train anew."
    if path.suffix == ".zip":
        return "is no agent file. Load it with SB3 itself."
    return (
        "is no agent file, as star-train and Agent.save write them. Load a network of your own yourself, and "
        "pass the module, or its module:name. For a run's agent, give the run's folder."
    )


def _taken_apart(network: nn.Module) -> tuple[dict[str, Any], dict[str, torch.Tensor]]:
    """Its description and its weights."""
    for name, kind in _KINDS.items():
        if type(network) is kind:
            _check_as_built(network)
            return {"kind": name, **network.shape}, network.state_dict()  # type: ignore[dict-item]
    if type(network) is not StructuredActor:
        flat = layers.flattened(network)
        return {"layers": layers.describe(flat)}, flat.state_dict()
    if part := "forward" if network._forward_hooks or network._forward_pre_hooks else altered_part(network):
        raise ValueError(
            f"An agent file holds a StructuredActor as it was built, and this one's {part} has other layers, "
            "or hooks. Save its state_dict with torch instead."
        )
    return network.shape, network.state_dict()


def _check_as_built(network: Any) -> None:
    with torch.device("meta"):
        built = type(network)(network.observations, network.actions, **network.shape)
    has_hooks = any(each._forward_hooks or each._forward_pre_hooks for each in network.modules())
    if has_hooks or repr(network) != repr(built):
        raise ValueError(
            f"An agent file holds a {type(network).__name__} as it was built, and this one has other layers, "
            "or hooks. Save its state_dict with torch instead."
        )


def _build(header: dict[str, Any]) -> Stored:
    sizes, shape = Sizes.of(**header["sizes"]).checked(), header["network"]
    surface = (
        OwnSurface.named(header["surface"]) if header.get("own_surface") else SURFACES[header["surface"]]
    )
    if "amplifier" in header:
        surface = Amplifying.around(surface, Amplifier(**header["amplifier"]))
    observations = ObservationLayout(
        sizes,
        header["observe_coefficients"],
        header.get("cascaded", False),
        1 + header.get("earlier_frames", 0),
        tuple((name, tuple(part)) for name, part in header.get("observation_extras", ())),
        amplified="amplifier" in header,
        pilots=header.get("pilot_patterns"),
    )
    actions = ActionLayout(
        sizes,
        surface.changed(phase_bits=header["phase_bits"]),
        header["action"],
        header["sets_beamformers"],
        tuple(map(tuple, header.get("action_extras", ()))),
        scheme=get_access(**header.get("scheme", {})),
    )
    network: nn.Module
    if "layers" in shape:
        network = layers.build(shape["layers"])
    elif "kind" in shape:
        network = _KINDS[shape.pop("kind")](observations, actions, **shape)
    else:  # One that takes any surface may have been saved on one that it could not be built for.
        plain = dataclasses.replace(actions, surface=SURFACES["independent"])
        network = StructuredActor(dataclasses.replace(observations, amplified=False), plain, **shape)
        network.observations, network.actions = observations, actions
    planned = header.get("scheduler")
    head = planned and planned["head"] and layers.build(planned["head"])
    scheduler = planned and Scheduler(**(planned | {"head": head}))
    elementwise = ElementLayout(**header["elementwise"]) if "elementwise" in header else None
    return Stored(network, observations, actions, header["about"], scheduler, elementwise)
