"""The compiled rounds inside torch's graph, so that training differentiates the networks between them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..networks.users import N_STATIC
from .batches import Bench, play_round, read_frames
from .point import N_MOVING, point_length

_NO_POINTS, _NO_FEATURES = np.zeros((0, 0)), np.zeros((0, 0, 0), np.float32)


class Rounds:
    """A batch of float32 frames on its way through the actor.

    Attributes:
        static: [B, L + K, N_STATIC] features.
    """

    def __init__(self, bench: Bench, frames: np.ndarray) -> None:
        self.bench, self.frames = bench, frames
        self.aims = np.empty((len(frames), *bench.aims_shape), complex)
        static = np.empty((len(frames), bench.users, N_STATIC), np.float32)
        read_frames(bench.room, frames, static, self.aims)
        self.static = torch.from_numpy(static)

    def play(self, points: Tensor | None, outputs: Tensor, leg: np.ndarray) -> tuple[Tensor, Tensor]:
        """The flat points after a round, or after the opening if there are none yet, and their features."""
        return _Round.apply(self, points, outputs, leg)

    def coefficients(self, points: Tensor) -> Tensor:
        """The [B, 2, N] coefficients of flat points."""
        n = self.bench.sizes.n_elements
        return torch.view_as_complex(points[:, : 4 * n].float().reshape(-1, 2, n, 2))


class _Round(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rounds: Rounds, points: Tensor | None, outputs: Tensor, leg: np.ndarray) -> Any:
        bench, count = rounds.bench, len(outputs)
        before = _NO_POINTS if points is None else points.detach().numpy()
        given = rounds.frames, rounds.aims, before, outputs.detach().contiguous().numpy()
        made = (
            np.zeros((count, point_length(bench.sizes))),
            np.empty((count, bench.users, N_MOVING), np.float32),
            np.empty((len(before), bench.order, bench.order)),
        )
        play_round(bench.room, bench.slopes, given, made, (_NO_POINTS, _NO_FEATURES) * 2, leg)
        context.tape = bench, given, made, leg
        return torch.from_numpy(made[0]), torch.from_numpy(made[1])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, by_point: Tensor, by_feature: Tensor) -> Any:
        bench, given, made, leg = context.tape
        by_before, by_output = np.zeros_like(given[2]), np.zeros_like(given[3])
        back = by_point.numpy().copy(), by_feature.contiguous().numpy(), by_before, by_output
        play_round(bench.room, bench.slopes, given, made, back, leg)
        return (
            None,
            torch.from_numpy(by_before) if len(by_before) else None,
            torch.from_numpy(by_output),
            None,
        )
