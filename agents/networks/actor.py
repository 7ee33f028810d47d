"""The structured actor: a fixed number of learned rounds, each moving the surface and a set of trial beams.

Before each round, a small network over the users sets that round's penalties and step sizes. Only invariants
reach the network, so the actor respects the order of elements and users and every phase reference, and none
of its weights depends on a size. Its trial beams are one for each SU under any access scheme: a scheme shapes
the weights through the reward. An active surface is played as a passive one: see `amplifier`.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from star_env import Surface
from star_env.common.structs import scratch
from star_env.envs.actions import ActionLayout
from star_env.envs.observations import ObservationLayout
from star_env.model.coverage import PASSIVE, Coverage, excludes
from star_env.model.sizes import Sizes

from .. import twin
from ..compiled.entries import Workspace, decide
from ..compiled.iterate import N_MOVING
from ..compiled.rounds import Rounds
from ..compiled.weights import FlatWeights, altered_part
from ..compiled.workspace import new_workspace
from ..traced import is_traced, is_watched
from ..traced.pairs import Pair
from ..twin.channels import EACH_LINK
from ..twin.guards import eagerly, warn_of_rounded_gradient
from .amplifier import as_passive
from .predictor import Predictor
from .rounds import (
    Hyperparameters,
    extrapolated,
    features_at,
    first_point,
    projected,
    smooth_surface,
    take_step,
)
from .users import N_STATIC, UserMixer, factors, pooling, pooling_by_side, static_features

ROUNDS, WIDTH = 6, 32
ACTION_SCALE = 0.7
"""Cartesian actions are this share of the coefficients, which leaves noise room inside [-1, 1].

On an active surface, an action's length is the amplitude, so there it is left as it is.
"""
_COVERAGE = Coverage(
    "A structured policy",
    (excludes("control", "joint", "sets the surface only"), EACH_LINK),
    "So use MlpPolicy, which is policy='mlp' in the settings of training.",
)
_ON_FRAMES = Coverage("StructuredActor.settings", (PASSIVE,), "Frames do not tell that limit: use decide.")


def check_layouts(observations: ObservationLayout, actions: ActionLayout, any_surface: bool = False) -> None:
    """Refuse spaces that the structured networks cannot work with."""
    _COVERAGE.check(**observations.meaning, control=actions.meaning["control"])
    if not any_surface:
        twin.check_followed(actions.surface)


class StructuredActor(nn.Module):
    """Maps flat observations to actions. The layouts may be swapped for others at any time.

    Args:
        observations, actions: the layouts that it reads and writes.
        rounds, width: how many rounds there are, and the width of their networks.
        settling: further rounds for a discrete surface, in which more and more elements settle on it while
            the others make up for them. With none, the environment rounds the action.
        taps: if not 0, it acts on a learned prediction from this many of the latest estimates.
        momentum: how far the middle rounds carry on along the last step. It pays with ten rounds or more.

    Attributes:
        compiled: whether the rounds run as kernels. They do only in float32 on the CPU, with no gradient
            in the observations, and where torch neither records nor counts operations. They have no
            second derivative.
    """

    compiled = True

    def __init__(
        self,
        observations: ObservationLayout,
        actions: ActionLayout,
        rounds: int = ROUNDS,
        width: int = WIDTH,
        settling: int = 0,
        taps: int = 0,
        momentum: float = 0.0,
    ) -> None:
        super().__init__()
        self.observations, self.actions, self.width = observations, actions, width
        self.opening = UserMixer(N_STATIC, width, 2)
        self.rounds, self.settling = (
            nn.ModuleList(UserMixer(N_STATIC + N_MOVING, width, 6) for _ in range(count))
            for count in (rounds, settling)
        )
        self.momentum, self._flat = momentum, FlatWeights()
        self.predictor = Predictor(taps) if taps else None
        check_layouts(observations, actions)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that release 2527c30 pickled whole has none of the optional parts."""
        super().__setstate__({"_flat": FlatWeights()} | state)
        if not hasattr(self, "settling"):
            self.settling, self.momentum, self.predictor = nn.ModuleList(), 0.0, None

    @property
    def shape(self) -> dict[str, float]:
        """The arguments after the layouts, without those that are 0."""
        taps = self.predictor.taps if self.predictor else 0
        counts = {
            "rounds": len(self.rounds),
            "width": self.width,
            "settling": len(self.settling),
            "taps": taps,
            "momentum": self.momentum,
        }
        return {name: count for name, count in counts.items() if count}

    def forward(self, observations: Tensor) -> Tensor:
        return self.with_interim(observations, ())[0]

    @eagerly
    def with_interim(self, observations: Tensor, after: Sequence[int]) -> tuple[Tensor, list[Tensor]]:
        """The actions, and the [B, 2, N] settings after each of some numbers of rounds."""
        if self.predictor is not None:  # It learns from its own errors.
            observations = self.predictor(self.observations, observations.detach())
        fits = observations.dtype == torch.float32 and observations.is_cpu and not observations.requires_grad
        by_kernels = self.compiled and fits and not is_watched()
        if (
            by_kernels
            and not (torch.is_grad_enabled() or after)
            and (weights := self._flat.of(self)) is not None
        ):
            return torch.from_numpy(self.decide(observations.contiguous().numpy(), weights)), []
        observations, shares, scale = self._as_passive(observations)
        if by_kernels:
            settings = self._trail_by_kernels(observations.contiguous().numpy(), [-1, *after])
        else:
            trail = self._trail(observations)
            settings = [trail[index] for index in (-1, *after)]
        last, *interim = (each * shares for each in settings)
        if not is_traced() and last.grad_fn is not None:
            last.grad_fn.register_prehook(warn_of_rounded_gradient)
        actions = scale * twin.actions_for(self.actions, last)
        extra = self.actions.extra_length  # A ledger's part is zero.
        return nn.functional.pad(actions, (0, extra)) if extra else actions, interim

    def flat_weights(self) -> np.ndarray:
        """A copy of the rounds' present weights end to end, for `decide`."""
        if (weights := self._flat.of(self)) is None:
            part = altered_part(self)
            fault = f"{part} has other layers, or hooks" if part else "weights are not float32 on the CPU"
            raise ValueError(f"The compiled kernel cannot run this actor, whose {fault}.")
        return weights

    def kernel_weights(self) -> np.ndarray | None:
        """`flat_weights`, if `decide` with them acts as a call does: not in a subclass or under a hook."""
        is_plain = type(self) is StructuredActor and not (self._forward_hooks or self._forward_pre_hooks)
        return self._flat.of(self) if is_plain else None

    def decide(self, frames: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The actions for float32 observations or frames, from one kernel and with no predictor."""
        actions, layout = np.zeros((len(frames), self.actions.length), np.float32), self.actions
        passive, shares, scale = self._as_passive(frames)
        settings = self._settings(self.observations.sizes, np.asarray(passive), weights)
        actions[:, : layout.surface_length] = scale * layout.encode(settings * np.asarray(shares))
        return actions

    def settings(self, sizes: Sizes, frames: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The same as [B, 2, N] coefficients, for frames of any sizes."""
        _ON_FRAMES.check(surface=self.actions.surface)
        return self._settings(sizes, frames, weights)

    def _settings(self, sizes: Sizes, frames: np.ndarray, weights: np.ndarray) -> np.ndarray:
        workspace, schedule = self._plan(sizes)
        settings = np.empty((len(frames), 2, sizes.n_elements), complex)
        decide(workspace, _for_kernels(sizes, frames), weights, schedule, settings)
        return settings

    def _plan(self, sizes: Sizes) -> tuple[Workspace, np.ndarray]:
        """The kernels' workspace, and the schedule of `_schedule`."""
        smooth, exact, schedule = _schedule(
            self.actions.surface.passive, len(self.rounds), len(self.settling), self.momentum
        )
        return scratch(new_workspace, sizes, smooth, exact, self.width), schedule

    def _as_passive(self, observations: Any) -> tuple[Any, Any, float]:
        """What the rounds read, the factors from their setting to the surface's, and that on to an action."""
        if (amplifier := self.actions.surface.amplifier) is None:
            return observations, 1.0, 1.0 if self.actions.phases else ACTION_SCALE
        frames, shares = as_passive(self.observations, torch.as_tensor(observations), amplifier.gain)
        return frames, shares[:, None, None], 1.0

    def _trail(self, observations: Tensor) -> list[Tensor]:
        """The settings before the first round and after each: their definition, in torch alone."""
        join = Pair if is_traced() else torch.complex
        channels = twin.Channels.from_observations(self.observations.frame, observations, join)
        surface, n_su = self.actions.surface.passive, channels.sizes.n_su
        schedule = _schedule(surface, len(self.rounds), len(self.settling), self.momentum)[2].tolist()
        static, pools = static_features(channels), pooling(channels)
        state, outputs = self.opening(static.new_zeros(self.width), static, pools, n_su)
        proposal = point = projected(surface, 0.0, first_point(channels, factors(outputs[:, :n_su])))
        trail = [point.coefficients]
        for mixer, (share, momentum) in zip((*self.rounds, *self.settling), schedule[1:], strict=False):
            effective = channels.effective(point.coefficients)
            features = torch.cat([static, features_at(channels, effective, point)], dim=-1)
            state, outputs = mixer(state, features, pools, n_su)
            hyperparameters, last = Hyperparameters.of(outputs, n_su), proposal
            proposal = take_step(channels, surface, effective, point, hyperparameters)
            moved = extrapolated(proposal, last, momentum, outputs[:, n_su:]) if momentum else proposal
            point = projected(surface, share, moved)
            trail.append(point.coefficients)
        return trail

    def _trail_by_kernels(self, frames: np.ndarray, wanted: list[int]) -> list[Tensor]:
        sizes = self.observations.sizes
        (workspace, schedule), frames, n_su = self._plan(sizes), _for_kernels(sizes, frames), sizes.n_su
        rounds, parts = Rounds(workspace, frames), self.observations.frame.split(frames)
        sides = np.hstack([parts[each.role.side] for each in sizes.receivers])
        pools = pooling_by_side(torch.from_numpy(sides), n_su)
        state, trail, features = rounds.static.new_zeros(self.width), list[Tensor](), rounds.static
        for mixer, row in zip((self.opening, *self.rounds, *self.settling), schedule, strict=False):
            state, outputs = mixer(state, features, pools, n_su)
            points, moving = rounds.play(trail[-1] if trail else None, outputs, row)
            trail.append(points)
            features = torch.cat([rounds.static, moving], dim=-1)
        return [rounds.coefficients(trail[index]) for index in wanted]


@functools.lru_cache(maxsize=64, typed=True)
def _frame_length(sizes: Sizes) -> int:
    return ObservationLayout(sizes).frame_length


def _for_kernels(sizes: Sizes, frames: np.ndarray) -> np.ndarray:
    """The kernels check nothing."""
    length = _frame_length(sizes)
    if frames.ndim != 2 or frames.shape[1] < length:
        raise ValueError(f"observations must have shape (B, {length}) for {sizes}; got {frames.shape}.")
    return np.ascontiguousarray(frames, np.float32)


@functools.lru_cache(maxsize=64, typed=True)
def _schedule(
    surface: Surface, rounds: int, settling: int, momentum: float
) -> tuple[Surface, Surface, np.ndarray]:
    """The set to move on, the set to end on, and for each point its share for `projected` and its momentum.

    The first steps are too wild to follow, and the last must leave the nulls at the PUs deep.
    """
    smooth = smooth_surface(surface)
    settles = settling > 0 and smooth != surface and smooth == surface.relaxed()
    schedule = np.zeros((rounds + 1 + (settling if settles else 0), 2))
    schedule[3 : rounds - 2, 1] = momentum
    if settles:
        schedule[rounds:, 0] = (np.arange(1, settling + 2) / max(settling - 1, 1)).clip(max=1.0) ** 2
    return smooth, surface if settles else smooth, schedule
