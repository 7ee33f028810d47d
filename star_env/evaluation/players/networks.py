"""A `torch.nn.Module` as a method. Whoever made one has imported torch, so this file never does."""

import contextlib
import dataclasses
import itertools
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..environments import Scored
from .calling import action_from, decider, parameters_of
from .modules import Copies, evaluating


def is_network(target: Any) -> bool:
    """Whether it is a torch module. One that has `predict` counts as an agent."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(target, torch.nn.Module) and not hasattr(target, "predict")


@dataclasses.dataclass(frozen=True)
class Network:
    """A module from a batch of observations to a batch of actions, as a function of one observation."""

    module: Any
    options: Mapping[str, Any]

    @property
    def scored_module(self) -> Any:
        """For `module_of`."""
        return self.module

    def __call__(self, observation: Any, seed: int | None = None) -> np.ndarray:
        torch = sys.modules["torch"]
        held = itertools.chain(self.module.parameters(), self.module.buffers())
        like = next((each for each in held if each.is_floating_point() or each.is_complex()), torch.empty(0))

        def batch(array: np.ndarray) -> Any:
            return torch.tensor(array[None], dtype=like.dtype.to_real(), device=like.device)

        by_name = isinstance(observation, Mapping)
        given = {name: batch(part) for name, part in observation.items()} if by_name else batch(observation)
        with evaluating(self.module, seed), torch.no_grad():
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
            shape = Copies(self, lambda each: each).play(True, 0, observation).shape
        except Exception as error:  # Whatever the user's layers raise.
            fault = f"fails with {type(error).__name__}: {error}"
            raise ValueError(f"The network {name} does not fit {where}. Given {given}, it {fault}") from error
        if shape not in shapes:
            raise ValueError(
                f"The network {name} does not fit {where}: its action has shape {shape}, not {shapes[0]}."
            )


def network_for(module: Any, options: Mapping[str, Any], env: Any) -> Any:
    """A `Network`; or the module itself, if its `forward` takes what any function may, such as the problem.

    A trial slot tells whether it takes tensors, and whether it fits.
    """
    if "problem" in parameters_of(module):
        return module
    trial = env.again() if isinstance(env, Scored) else Scored.quietly(None, env.blueprint.keywords)
    observation = trial.reset(seed=0)[0]
    with contextlib.suppress(Exception):  # As any module that takes tensors will.
        trial.step(action_from(trial, decider(module, options, trial, "", False)(observation, 0)))
        return module
    network, shapes, where = Network(module, options), [env.action_space.shape], "this environment"
    if trial.blueprint:
        shapes, where = [*shapes, (2, trial.blueprint.sizes.n_elements)], str(trial.blueprint.sizes)
    network.check(observation, shapes, where)
    return network
