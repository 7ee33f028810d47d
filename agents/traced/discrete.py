"""The nearest points and the tangents of the built-in discrete surfaces, in operations that a trace follows.

Outside a trace these come from the surfaces' own compiled rules, and a test holds the two equal.
"""

import math
from typing import Any

import torch
from torch import Tensor

from star_env import Surface
from star_env.surfaces import EnergyRule
from star_env.surfaces.elements import smooth_phasors

from .pairs import joined


def nearest(surface: Surface, unit: Any) -> Any:
    """`surface.project` for [B, 2, N] elements of unit energy, complex or as a `Pair`."""
    _check_known(surface)
    bits, rule, (t, r) = surface.phase_bits, surface.energy_rule, unit.unbind(1)
    if surface.coupled and rule is EnergyRule.FIXED:
        leading, lagging = t - 1j * r, t + 1j * r
        lead, lag = _phasors(leading, bits), _phasors(lagging, bits)
        leads = (_inner(lead, leading) >= _inner(lag, lagging))[:, None]
        options = torch.stack([lead, 1j * lead], 1), torch.stack([lag, -1j * lag], 1)
        return torch.where(leads, *options) * math.sqrt(0.5)
    if surface.coupled:
        shared = _on_grid(smooth_phasors(t * t - r * r, torch).angle() / 2.0, bits, unit)
        phases = torch.stack([shared, 1j * shared], 1)
    else:
        phases = _phasors(unit, bits)
    amplitudes = _inner(phases, unit)
    if rule is EnergyRule.FREE:
        return phases * (amplitudes * amplitudes.square().sum(1, keepdim=True).rsqrt())
    if rule is EnergyRule.ONE_SIDE:
        transmits = amplitudes[:, 0] >= amplitudes[:, 1]
        return phases * torch.stack([transmits, ~transmits], 1).to(amplitudes.dtype)
    fixed = surface.relaxed().project_smoothly(unit, torch)
    return phases * _inner(fixed, fixed).sqrt()


def along(surface: Surface, points: Any, moves: Any) -> Any:
    """`surface.along` for [B, 2, T, N] moves from feasible [B, 2, N] points."""
    _check_known(surface)
    points = points[:, :, None]
    energies = _inner(points, points)
    if not surface.phase_bits:  # The phases turn: together if they are coupled, and else each by itself.
        turns = _inner(1j * points, moves)
        return 1j * points * (turns.sum(1, keepdim=True) if surface.coupled else turns / (energies + 1e-30))
    if surface.energy_rule is not EnergyRule.FREE:
        return moves * 0.0
    t, r = energies.unbind(1)
    ratio = ((r + 1e-30) / (t + 1e-30)).sqrt()
    slide = points * torch.where((t * r < 1e-20)[:, None], 0.0, torch.stack([-ratio, 1.0 / ratio], 1))
    return slide * _inner(slide, moves).sum(1, keepdim=True)


def _check_known(surface: Surface) -> None:
    if not surface.is_built_in:
        raise ValueError(f"The surface {surface.name} is rounded by a kernel, which a trace cannot follow.")


def _inner(a: Any, b: Any) -> Tensor:
    return a.real * b.real + a.imag * b.imag


def _phasors(z: Any, bits: int) -> Any:
    unit = smooth_phasors(z, torch)
    return _on_grid(unit.angle(), bits, z) if bits else unit


def _on_grid(angles: Tensor, bits: int, like: Any) -> Any:
    step = 2.0 * math.pi / (1 << bits)
    rounded = step * (angles / step + 0.5).floor()
    return joined(rounded.cos(), rounded.sin(), like)
