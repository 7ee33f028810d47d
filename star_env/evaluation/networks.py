"""A `torch.nn.Module` as a method. Whoever made one has imported torch, so this file never does."""

import contextlib
import copy
import dataclasses
import itertools
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from star_env.envs.single import StarCREnv

from .calling import action_from, decider, parameters_of

_one_at_a_time = threading.RLock()
"""Threads share torch's generator, and may share a module with its modes."""


def is_network(target: Any) -> bool:
    """Whether it is a torch module. One that has `predict` counts as an agent."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(target, torch.nn.Module) and not hasattr(target, "predict")


@contextlib.contextmanager
def _evaluating(module: Any, seed: int) -> Iterator[None]:
    """Evaluation mode, with the CPU's random numbers from `seed`. Both are put back: training may go on."""
    torch = sys.modules["torch"]
    with _one_at_a_time, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        layers = list(module.modules())
        modes = [layer.training for layer in layers]
        with contextlib.suppress(NotImplementedError):  # What torch.export made has one mode only.
            if any(modes):
                module.eval()
        try:
            yield
        finally:
            for layer, mode in zip(layers, modes, strict=True):
                if layer.training != mode:
                    layer.training = mode


@dataclasses.dataclass(frozen=True)
class Network:
    """A module from a batch of observations to a batch of actions, as a function of one observation."""

    module: Any
    options: Mapping[str, Any]

    def __call__(self, observation: Any, seed: int = 0) -> np.ndarray:
        torch = sys.modules["torch"]
        held = itertools.chain(self.module.parameters(), self.module.buffers())
        like = next((each for each in held if each.is_floating_point() or each.is_complex()), torch.empty(0))

        def batch(array: np.ndarray) -> Any:
            return torch.tensor(array[None], dtype=like.dtype.to_real(), device=like.device)

        by_name = isinstance(observation, Mapping)
        given = {name: batch(part) for name, part in observation.items()} if by_name else batch(observation)
        with _evaluating(self.module, seed), torch.no_grad():
            output = self.module(given, **self.options)
        if not isinstance(output, torch.Tensor):
            raise TypeError(f"it must return one tensor; got a {type(output).__name__}")
        output = output.detach().cpu().to(torch.complex128 if output.is_complex() else torch.float64)
        return (output[0] if output.ndim > 1 and len(output) == 1 else output).resolve_conj().numpy()

    def check(self, observation: Any, shapes: list[tuple[int, ...]], where: str) -> None:
        """Refuse it, unless it answers this observation in one of these shapes."""
        name, given = type(self.module).__name__, "a dict of tensors"
        if not isinstance(observation, Mapping):
            given = f"a tensor of shape {(1, *observation.shape)}"
        try:
            shape = dataclasses.replace(self, module=_spare(self.module))(observation).shape
        except Exception as error:  # Whatever the user's layers raise.
            fault = f"fails with {type(error).__name__}: {error}"
            raise ValueError(f"The network {name} does not fit {where}. Given {given}, it {fault}") from error
        if shape not in shapes:
            raise ValueError(
                f"The network {name} does not fit {where}: its action has shape {shape}, not {shapes[0]}."
            )


@dataclasses.dataclass(frozen=True)
class _AsFunction:
    """A module whose `forward` takes what any function may, such as the problem or a NumPy observation."""

    module: Any
    options: Mapping[str, Any]

    def watching(self, env: StarCREnv) -> Any:
        decide = decider(self.module, self.options, env, type(self.module).__name__, False)

        def evaluated(observation: Any, seed: int) -> Any:
            with _evaluating(self.module, seed):
                return decide(observation, seed)

        return evaluated


def network_for(module: Any, options: Mapping[str, Any], env: StarCREnv) -> Any:
    """The module as a method. A trial slot tells whether it takes tensors, and whether it fits."""
    if "problem" in parameters_of(module):
        return _AsFunction(module, options)
    trial = StarCREnv.quietly(env.blueprint.keywords)
    observation = trial.reset(seed=0)[0]
    with contextlib.suppress(Exception):  # As any module that takes tensors will.
        trial.step(action_from(trial, _AsFunction(_spare(module), options).watching(trial)(observation, 0)))
        return _AsFunction(module, options)
    network, sizes = Network(module, options), env.blueprint.sizes
    assert isinstance(env.action_space, spaces.Box)
    network.check(observation, [env.action_space.shape, (2, sizes.n_elements)], str(sizes))
    return network


def _spare(module: Any) -> Any:
    """A copy to try out, so that a module with a state keeps it. Not all modules can be copied."""
    try:
        return copy.deepcopy(module)
    except Exception:
        return module
