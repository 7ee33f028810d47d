"""Pickling and copying objects that hold torch's tensors, wherever those are."""

import copy
import sys
from typing import Any

from star_env.common import annotations


class Pickler(annotations.Pickler):
    """What it writes opens on any machine: on its own devices where they exist, and else on the CPU."""

    def reducer_override(self, value: Any) -> Any:
        torch = sys.modules.get("torch")
        if torch and type(value) is torch.device and value.type not in ("cpu", "meta"):
            return _device_or_cpu, (str(value),)
        if torch and isinstance(value, torch.Tensor) and value.device.type not in ("cpu", "meta"):
            is_parameter = isinstance(value, torch.nn.Parameter)
            return _placed, (value.detach().cpu(), value.device, value.requires_grad, is_parameter)
        return super().reducer_override(value)


def is_usable(device: str) -> bool:
    """Whether torch can put tensors on it here."""
    import torch

    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError, ImportError):  # Each kind of absence has its own.
        return False
    return True


def _device_or_cpu(name: str) -> Any:
    found = name if is_usable(name) else "cpu"
    return sys.modules["torch"].device(found)


def _placed(values: Any, device: Any, requires_grad: bool, is_parameter: bool) -> Any:
    tensor = values.to(device).requires_grad_(requires_grad)
    return sys.modules["torch"].nn.Parameter(tensor, requires_grad) if is_parameter else tensor


def copied(value: Any, device: str | None = None) -> Any:
    """A deep copy, with its tensors on `device` if one is given.

    Torch itself refuses those that training has left with a graph, such as a last hidden state.
    """
    torch = sys.modules["torch"]

    class Detaching(torch.overrides.TorchFunctionMode):  # type: ignore[name-defined]
        def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            if function is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
                return args[0].detach().to(device, copy=True)
            made = function(*args, **(kwargs or {}))
            is_copy = function in (torch.Tensor.__deepcopy__, torch.Tensor.clone)  # A parameter uses clone.
            return made.detach().to(device).requires_grad_(made.requires_grad) if device and is_copy else made

    with Detaching():
        return copy.deepcopy(value)
