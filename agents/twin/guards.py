"""Keeping our torch code right, whatever the caller has switched on and however it is differentiated."""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from star_env.common.torch_modes import is_full_precision, stock_modes

from ..traced import is_exported

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def in_stock_modes(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run it under `stock_modes`. `torch.compile` can follow only the part of that which ends autocast."""

    @functools.wraps(function)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if torch.compiler.is_dynamo_compiling():
            with torch.autocast("cpu", enabled=False), torch.autocast("cuda", enabled=False):
                return function(*args, **kwargs)
        with stock_modes():
            return function(*args, **kwargs)

    return guarded


def eagerly(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The same for a function that calls kernels: `torch.compile` also breaks its graph there."""
    guarded = in_stock_modes(function)
    uncompiled = torch._disable_dynamo(guarded)  # Unlike torch.compiler.disable, it imports nothing yet.

    @functools.wraps(function)
    def chosen(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        may_compile = "torch._dynamo" in sys.modules and not is_exported()
        return (uncompiled if may_compile else guarded)(*args, **kwargs)

    return chosen


def warn_of_rounded_gradient(*_: Any) -> None:
    """A hook for a backward pass, which runs under the modes of whoever calls it."""
    if not is_full_precision():
        warnings.warn(
            "The structured actor's gradient can be far off under autocast or TensorFloat-32. Call backward "
            "outside autocast, and with torch.set_float32_matmul_precision('highest').",
            stacklevel=1,
        )


def solved_where_possible(function: Callable[..., Any], *matrices: Any, **options: Any) -> Any:
    """A function of `torch.linalg`, by way of the CPU on devices such as Apple's, which lack complex ones."""
    device = matrices[0].device
    if has_double_and_complex(device):
        return function(*matrices, **options)
    found = function(*(each.cpu() for each in matrices), **options)
    return found.to(device) if isinstance(found, Tensor) else [each.to(device) for each in found]


def has_double_and_complex(device: torch.device) -> bool:
    """Whether a device is known to have float64, and complex linear algebra."""
    return device.type in ("cpu", "cuda", "meta")


class Final(torch.autograd.Function):
    """`Final.apply(gradient, refusal, *sources)`: a gradient that must not be differentiated by its sources.

    Torch's `once_differentiable` cuts it off from them, so that a second derivative silently lacks a term.
    """

    @staticmethod
    def forward(context: Any, gradient: Tensor, refusal: str, *sources: Tensor) -> Tensor:
        context.refusal = refusal
        return gradient.clone()

    @staticmethod
    def backward(context: Any, *_: Tensor) -> Any:
        raise RuntimeError(context.refusal)
