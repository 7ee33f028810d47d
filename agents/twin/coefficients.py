"""From actions to a surface's feasible coefficients, and back."""

import math

import torch
from torch import Tensor

from star_env import Surface
from star_env.envs.actions import ActionLayout

from ..traced import discrete, is_traced
from .channels import abs2
from .feasible import check_followed
from .guards import eagerly


@eagerly
def project(surface: Surface, wanted: Tensor) -> Tensor:
    """The nearest feasible [B, 2, N] setting. Gradients pass straight through a discrete choice."""
    check_followed(surface)
    size = abs2(wanted).sum(1, keepdim=True)
    if surface.amplifier is not None:
        shares = size.clamp(torch.finfo(size.dtype).tiny, 1.0).sqrt()
        return project(surface.passive, wanted) * shares
    zero = size < torch.finfo(size.dtype).tiny ** 0.5
    unit = torch.where(zero, math.sqrt(0.5), wanted * torch.where(zero, 1.0, size).rsqrt())
    smooth = surface.relaxed().project_smoothly(unit, torch)
    if surface == surface.relaxed():
        return smooth
    if is_traced():
        exact = discrete.nearest(surface, unit.detach())
    else:
        exact = torch.as_tensor(surface.project(wanted.detach().cpu().numpy())).to(wanted)
    return exact + (smooth - smooth.detach())


def tangents(surface: Surface, coefficients: Tensor) -> Tensor:
    """[B, 2, T, N]: the T directions in which each element of a smooth surface can move."""
    return surface.passive.tangents(coefficients, torch)


@eagerly
def coefficients_of(layout: ActionLayout, actions: Tensor) -> Tensor:
    """The feasible [B, 2, N] coefficients that [B, length] actions set."""
    if actions.ndim != 2 or actions.shape[1] not in (layout.length, layout.surface_length):
        raise ValueError(f"actions must have shape (B, {layout.length}); got {tuple(actions.shape)}.")
    part = actions[:, : layout.surface_length].to(torch.promote_types(actions.dtype, torch.float32))
    if layout.phases:
        wanted = layout.phases.decode(part, torch)
    else:
        wanted = torch.complex(*part.unflatten(1, (2, -1, 2)).unbind(-1))
    return layout.surface.realise(project(layout.surface, wanted), torch)


def actions_for(layout: ActionLayout, coefficients: Tensor) -> Tensor:
    """The actions that ask for [B, 2, N] settings."""
    if layout.phases:
        return layout.phases.encode(coefficients, torch)
    return torch.view_as_real(coefficients).flatten(1)
