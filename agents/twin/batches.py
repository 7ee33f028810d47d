"""Batches of slots with a differentiable reward, for your own network and your own PyTorch loop."""

import functools
import itertools
import operator
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import IterableDataset, get_worker_info

from star_env import ENVIRONMENTS, Problem
from star_env.common.checks import check_choice, check_count
from star_env.envs.blueprint import Blueprint
from star_env.envs.episodes import Episodes
from star_env.evaluation.slot_sets import TRAINING_SEEDS
from star_env.model.coverage import Condition, Coverage, excludes
from star_env.model.effective import EffectiveSlots
from star_env.model.sizes import MAX_ENVS
from star_env.model.slots import Slots
from star_env.network.episodes import network_from
from star_env.problems.problem import problems_in
from star_env.tasks.networks import EXAMPLES

from .. import twin
from .amplified import Effective, effective_of
from .given_beams import linearised
from .guards import Final, eagerly
from .networks import network_batches
from .rewards import NO_SECOND, lagrangian, solve

_Surrogate = Callable[[Tensor], Tensor]
"""Takes [B, length] actions to [B] numbers that have the reward's gradient at the actions that were paid."""
_ALONE = "draws slots that do not depend on the actions before them"
_COVERAGE = Coverage(
    "batches",
    (
        excludes("it_window", "episode", _ALONE),
        excludes("traffic", "packets", _ALONE),
        Condition("reconfiguration_cost", operator.not_, _ALONE),
        Condition("observe_coefficients", operator.not_, _ALONE),
        excludes("pu_activity", "markov", _ALONE),
        excludes("pilots", 0, _ALONE)._replace(shown="pilot_patterns={}".format),
        Condition("ledgers", operator.not_, _ALONE),
        excludes("constraint", "cost", "gives no cost to keep the IT limits", "Use constraint='scale'."),
    ),
    "Train on the environment itself, with reinforcement learning.",
)


class Batch:
    """Independent channel realisations (slots): what an agent would see of them, and what actions earn there.

    `batches` makes them. A batch stays valid after the next is drawn.

    Attributes:
        observations: [B, length] float32, as the environment gives them; a dict under `observation="dict"`.
        action_length: how many numbers an action has.
    """

    def __init__(
        self, blueprint: Blueprint, slots: Slots, observations: np.ndarray, device: torch.device | str
    ) -> None:
        self._blueprint, self._slots, self._device = blueprint, slots, device
        self.observations: Any = blueprint.present(torch.as_tensor(observations, device=device))  # type: ignore[arg-type]
        self.action_length = blueprint.actions.length

    def __len__(self) -> int:
        return len(self._slots.links)

    @functools.cached_property
    def channels(self) -> twin.Channels:
        """The true links as complex64 tensors, scaled so that the noise, the limits and the power are 1."""
        return self._channels(self._device, torch.float32)

    @property
    def problems(self) -> list[Problem]:
        """The true slots in physical units, for `star_baselines.solve` or an environment's `reset`."""
        return problems_in(self._slots.take(np.arange(len(self))), self._blueprint.sizes)

    @eagerly
    def reward(self, actions: Tensor) -> Tensor:
        """The [B] rewards that the environment pays for [B, action_length] actions, and their gradient."""
        twin.check_untraced()
        if not (isinstance(actions, Tensor) and actions.is_floating_point()):
            found = getattr(actions, "dtype", "")
            raise TypeError(
                f"actions must be a torch tensor of real floats; got {type(actions).__name__} {found}."
            )
        if actions.shape != (len(self), self.action_length):
            raise ValueError(
                f"actions must have shape ({len(self)}, {self.action_length}); got {tuple(actions.shape)}."
            )
        numbers = np.ascontiguousarray(actions.detach().cpu().double().numpy())
        if not np.isfinite(numbers).all():
            raise ValueError("actions must be finite; got NaN or infinity.")
        pay = self._with_given_beams if self._blueprint.actions.with_beamformers else self._with_best_beams
        return _Paid.apply(actions, *pay(numbers))

    def _with_best_beams(self, actions: np.ndarray) -> tuple[np.ndarray, _Surrogate]:
        reward = self._blueprint.reward
        links, noise_w = self._links(self._blueprint.actions.coefficients(actions))
        solved = solve(links, reward.objective, reward.scheme, noise_w)
        scale = twin.reward_scale(reward)
        return scale * solved.values, lambda at: scale * lagrangian(self._effective(at), solved)

    def _with_given_beams(self, actions: np.ndarray) -> tuple[np.ndarray, _Surrogate]:
        layout, reward, sizes = self._blueprint.actions, self._blueprint.reward, self._blueprint.sizes
        settings = layout.coefficients(actions)

        def surrogate(at: Tensor) -> Tensor:
            parts = at[:, layout.surface_length :].unflatten(1, (-1, sizes.sbs_antennas, 2))
            links, beams = self._links(settings)[0], torch.complex(*parts.unbind(-1))
            slopes = linearised(reward.objective, reward.scheme, links, self._effective(at), beams)
            return twin.reward_scale(reward) * slopes

        return reward.score(sizes, self._slots, settings, layout.beams(actions))[0], surrogate

    def _links(self, settings: np.ndarray) -> tuple[EffectiveSlots, np.ndarray | None]:
        """For an active surface those of the equivalent slots, and what its noise takes of their limits."""
        links = self._blueprint.reward.links(self._blueprint.sizes, self._slots, settings)
        return links, None if links.noise is None else links.noise.noise_w[:, 0]

    def _effective(self, actions: Tensor) -> Effective:
        """In double precision, since the slopes depend on what is left in the nulls at the PUs."""
        channels = self._channels(actions.device, torch.float64)
        return effective_of(channels, twin.coefficients_of(self._blueprint.actions, actions))

    def _channels(self, device: torch.device | str, dtype: torch.dtype) -> twin.Channels:
        sizes, amplifier = self._blueprint.sizes, self._blueprint.reward.surface.amplifier
        return twin.Channels.from_slots(sizes, self._slots, device, dtype, amplifier)


class _Paid(torch.autograd.Function):
    """The values come from the environment's kernels. Torch works only when the gradient is asked for."""

    @staticmethod
    def forward(context: Any, actions: Tensor, values: np.ndarray, surrogate: _Surrogate) -> Tensor:
        context.save_for_backward(actions)
        context.surrogate = surrogate
        dtype = torch.promote_types(actions.dtype, torch.float32)
        return torch.tensor(values, dtype=dtype, device=actions.device)

    @staticmethod
    @eagerly
    def backward(context: Any, by_reward: Tensor) -> tuple[Tensor, None, None]:
        (actions,) = context.saved_tensors
        at = actions.detach().cpu().double().requires_grad_()
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(context.surrogate(at), at, by_reward.detach().cpu().double())
        return Final.apply(gradient.to(actions), NO_SECOND, actions, by_reward), None, None


def batches(
    env_id: str = "StarCR-v0",
    batch_size: int = 128,
    seed: int = 0,
    *,
    device: torch.device | str = "cpu",
    **keywords: Any,
) -> Iterator[Any]:
    """Fresh batches without end, for unsupervised training: a network climbs the reward's own gradient.

    Tasks in which an action bears on later slots are refused, and so is what the torch twin cannot follow.
    Under `observation="pilots"` the reward is that of the true channels. Generated slots each begin an
    episode, so their observations hold no measurement from a slot before.

    Args:
        env_id: one of `star_env.ENVIRONMENTS`; or "StarNet-v0", with its `network`, or an example of one.
        batch_size: slots in each batch.
        seed: below 2**32, so that no validation or test slot is ever drawn. Each worker of a `DataLoader`
            gets a part of its own of the seed's stream.
        device: of the tensors. The slots are drawn and scored on the CPU.
        **keywords: as for `gym.make`. Of `channels`, any slot may be drawn: keep test slots in another file.

    Example:
        >>> batch = next(batches("StarCR-Easy-v0", batch_size=16))
        >>> network = torch.nn.Linear(batch.observations.shape[1], batch.action_length)
        >>> loss = -batch.reward(network(batch.observations)).mean()
        >>> loss.backward()
    """
    count = check_count("batch_size", batch_size, 1, MAX_ENVS)
    rng = np.random.default_rng(check_count("seed", seed, 0, TRAINING_SEEDS - 1))
    env_id = check_choice("env_id", env_id, [*ENVIRONMENTS, "StarNet-v0", *EXAMPLES])
    rngs, device = _streams(rng, os.getpid()), torch.empty(0, device=device).device
    if env_id not in ENVIRONMENTS:
        network = network_from(keywords.pop("network", EXAMPLES.get(env_id)), keywords)
        return network_batches(network, count, rngs, device)
    blueprint = Blueprint(ENVIRONMENTS[env_id] | keywords, count)
    _COVERAGE.check(blueprint.observations, blueprint.scenario, blueprint)
    twin.check_followed(blueprint.reward.surface, blueprint.reward.objective)
    return _drawn(blueprint, rngs, device)


def _streams(rng: np.random.Generator, maker: int) -> Iterator[np.random.Generator]:
    """The generator for each batch. It jumps where a loader's workers would all have a copy of it.

    In a dataset that is read by index, a worker that makes its own is left the seed that it asked for.
    """
    while not (
        (worker := get_worker_info())
        and (os.getpid() != maker or isinstance(worker.dataset, IterableDataset))
    ):
        yield rng
    yield from itertools.repeat(np.random.Generator(rng.bit_generator.jumped(worker.id)))  # type: ignore[attr-defined]


def _drawn(
    blueprint: Blueprint, rngs: Iterator[np.random.Generator], device: torch.device
) -> Iterator[Batch]:
    """Each slot begins an episode. Only a user's model may have later slots that differ from its first."""
    count = blueprint.num_envs
    episodes, rows = Episodes(blueprint, count), np.arange(count)
    later = 0 if blueprint.scenario.channel_model is None else blueprint.scenario.episode_slots - 1
    for rng in rngs:
        episodes.reset(rows, [rng] * count)
        for left in range(later, -1, -1):
            observations = np.empty((count, blueprint.observations.length), np.float32)
            episodes.observe(observations)
            yield Batch(blueprint, episodes.slots.take(rows), observations, device)
            if left:
                episodes.step(np.zeros((count, blueprint.actions.length)))
