"""The compiled rounds inside torch's graph, so that training differentiates the networks between them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from star_env import get_surface
from star_env.common.ahead import compile_ahead
from star_env.common.structs import struct
from star_env.model.sizes import Sizes

from ..twin.guards import Final, eagerly
from .entries import Workspace, decide, play_round, read_frames
from .iterate import N_MOVING
from .workspace import new_workspace

_NO_POINTS, _NO_FEATURES = np.zeros((0, 0)), np.zeros((0, 0, 0), np.float32)
_NO_SECOND = (
    "The structured actor's compiled rounds have only a first derivative. For a second one, set its "
    "attribute compiled to False."
)


class Rounds:
    """A batch of float32 frames on its way through the actor.

    Attributes:
        static: [B, users, N_STATIC] features.
    """

    def __init__(self, workspace: Workspace, frames: np.ndarray) -> None:
        self.workspace, self.frames = workspace, frames
        self.starts = np.empty((len(frames), *workspace.decision.starts.shape), complex)
        static = np.empty((len(frames), *workspace.decision.static.shape), np.float32)
        read_frames(workspace, frames, static, self.starts)
        self.static = torch.from_numpy(static)

    def play(self, points: Tensor | None, outputs: Tensor, scheduled: np.ndarray) -> tuple[Tensor, Tensor]:
        """The flat points after a round, or after the opening if there are none yet, and their features.

        `scheduled` is the round's row of the schedule.
        """
        return _Round.apply(self, points, outputs, scheduled)

    def coefficients(self, points: Tensor) -> Tensor:
        """The [B, 2, N] coefficients of flat points."""
        n = self.workspace.sizes.n_elements
        return torch.view_as_complex(points[:, : 4 * n].float().reshape(-1, 2, n, 2))


class _Round(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, rounds: Rounds, points: Tensor | None, outputs: Tensor, scheduled: np.ndarray
    ) -> Any:
        workspace, count = rounds.workspace, len(outputs)
        before = _NO_POINTS if points is None else points.detach().numpy()
        after = np.zeros((count, len(workspace.decision.flat)))
        features = np.empty((count, len(workspace.slot.sides), N_MOVING), np.float32)
        factors = np.empty((len(before), *workspace.decision.factor.shape))
        given = rounds.frames, rounds.starts, before, outputs.detach().contiguous().numpy()
        made, no_grads = (after, features, factors), (_NO_POINTS, _NO_FEATURES) * 2
        play_round(workspace, given, made, no_grads, scheduled)
        context.tape = workspace, given, made, scheduled
        context.save_for_backward(outputs)
        return torch.from_numpy(after), torch.from_numpy(features)

    @staticmethod
    @eagerly
    def backward(context: Any, grad_after: Tensor, grad_features: Tensor) -> Any:
        workspace, given, made, scheduled = context.tape
        _, _, before, outputs = given
        grad_before, grad_outputs = np.zeros_like(before), np.zeros_like(outputs)
        incoming = grad_after.detach().numpy().copy(), grad_features.detach().contiguous().numpy()
        grads = *incoming, grad_before, grad_outputs
        play_round(workspace, given, made, grads, scheduled)
        grad_points = torch.from_numpy(grad_before) if len(before) else None
        sources = *context.saved_tensors, grad_after, grad_features
        return None, grad_points, Final.apply(torch.from_numpy(grad_outputs), _NO_SECOND, *sources), None


def compile_actor_ahead() -> None:
    """Start on the actor's kernels in a second process, while this one compiles the environment's."""
    compile_ahead(play_round, _run_on_no_frames)


def _run_on_no_frames() -> None:
    """The kernels' builds do not depend on the sizes, the surface or the values."""
    surface, frames = get_surface("independent"), np.zeros((0, 0), np.float32)
    workspace = struct(new_workspace(Sizes(1, 1, 1, 1, 1, 1), surface, surface, 1))
    decide(workspace, frames, np.zeros(0, np.float32), np.zeros((0, 2)), np.zeros((0, 2, 1), complex))
    Rounds(workspace, frames).play(None, torch.zeros(0, 2, 2), np.zeros(2))
