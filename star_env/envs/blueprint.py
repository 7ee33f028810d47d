"""A scenario made ready to run: its channels loaded, its size checked, its spaces laid out."""

import contextlib
import contextvars
import hashlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from star_env.channels.generator import GeneratedChannels
from star_env.channels.own import ChannelModel, OwnChannels
from star_env.channels.recording import RecordedChannels, resolve_channels
from star_env.channels.source import Source
from star_env.common.checks import check_count
from star_env.ledgers import ledgers_of
from star_env.model.problem import Problem, problems_in
from star_env.model.sizes import MAX_ENVS, check_bytes
from star_env.model.slots import Slots
from star_env.objectives import Reward
from star_env.propagation.fading import FADINGS

from .actions import ActionLayout
from .observations import ObservationLayout


class IdleKeywordWarning(UserWarning):
    """A keyword was given that changes nothing in this scenario."""


_warns_of_idle = contextvars.ContextVar("warns_of_idle", default=True)


@contextlib.contextmanager
def no_idle_warnings() -> Iterator[None]:
    """Silence `IdleKeywordWarning` in this thread alone, which `warnings.catch_warnings` cannot."""
    token = _warns_of_idle.set(False)
    try:
        yield
    finally:
        _warns_of_idle.reset(token)


class Blueprint:
    """A scenario made ready to run: what all episodes of an environment share. It does not change once built.

    Args:
        keywords: those of `gym.make`.
        num_envs: how many episodes will run at once. Sizes that would not fit in memory are refused.

    Attributes:
        scenario: the checked keywords.
        observations, actions: the layouts of the two spaces.
        reward: the objective on the surface.
        ledgers: the kinds of state that its episodes carry from slot to slot.
        recording: the slots of `channels`, or the one of `frozen_seed`; else None.
    """

    def __init__(self, keywords: Mapping[str, Any], num_envs: int = 1) -> None:
        self.num_envs = check_count("num_envs", num_envs, 1, MAX_ENVS)
        self._model = None if keywords.get("channel_model") is None else ChannelModel(keywords)
        resolved = (self._model.scenario, None, None) if self._model else resolve_channels(keywords)
        scenario, self.recording, self._loaded = resolved
        self.scenario = scenario
        self.sizes = scenario.sizes
        self.keywords = {**keywords, **({"channels": scenario.channels} if "channels" in keywords else {})}
        if _warns_of_idle.get():
            for name, reason in scenario.idle_keywords().items():
                warnings.warn(f"{name} has no effect here: {reason}.", IdleKeywordWarning, stacklevel=3)
        self.ledgers = ledgers_of(scenario)
        self.observations = ObservationLayout(
            self.sizes,
            scenario.observe_coefficients,
            scenario.observation == "cascaded",
            scenario.csi_history,
            tuple(part for kind in self.ledgers for part in kind.shapes(scenario).items()),
        )
        self.actions = ActionLayout(
            self.sizes,
            scenario.surface_model,
            scenario.action,
            scenario.control == "joint",
            tuple((kind.action_name, kind.n_actions(scenario)) for kind in self.ledgers),
        )
        self.reward = Reward(scenario.surface_model, scenario.objective_model)
        self._check_memory()
        self._frozen_positions: np.ndarray | None = None
        if scenario.frozen_seed is not None:
            frozen, source = Slots.zeros(1, self.sizes), self.new_source(1)
            source.start(np.arange(1), [np.random.default_rng(scenario.frozen_seed)], frozen)
            self.recording, self._frozen_positions = frozen, source.positions()

    @property
    def own_parts(self) -> dict[str, Any]:
        """The user's own surface, objective and channel model, as objects, by keyword."""
        parts = {
            "surface": getattr(self.reward.surface, "part", None),
            "objective": getattr(self.reward.objective, "function", None),
            "channel_model": self._model and self._model.function,
        }
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def given_problems(self) -> list[Problem]:
        """The slots of `channels`, as they were given."""
        return [] if self._loaded is None else problems_in(self._loaded.slots, self._loaded.sizes)

    @property
    def recording_digest(self) -> str | None:
        """A digest of the channels that were given, as they were read."""
        if self._loaded is None or self.recording is None:
            return None
        budgets = b"".join(array.tobytes() for array in self.recording[1:])
        return hashlib.sha256(self._loaded.links_digest + budgets).hexdigest()

    def changed(self, changes: Mapping[str, Any]) -> "Blueprint":
        """The blueprint with some keywords changed. Its spaces must keep their shapes."""
        new = Blueprint({**self.keywords, **changes}, self.num_envs)
        if new._spaces() != self._spaces():
            raise ValueError(
                f"configure cannot change the observation or action space, and {', '.join(changes)} would. "
                "Make a new environment."
            )
        return new

    def _spaces(self) -> tuple[Any, ...]:
        return (
            self.observations.shapes,
            self.scenario.observation,
            self.actions.encoding,
            self.actions.length,
            self.actions.extras,
        )

    def new_source(self, count: int) -> Source:
        """A source of slots for `count` episodes."""
        if self.recording is not None:
            return RecordedChannels(self.scenario, self.recording, count, self._frozen_positions)
        return OwnChannels(self._model, count) if self._model else GeneratedChannels(self.scenario, count)

    def present(self, observations: np.ndarray) -> Any:
        """Flat observations in the form that the scenario asks for."""
        return (
            self.observations.as_dict(observations) if self.scenario.observation == "dict" else observations
        )

    def _check_memory(self) -> None:
        """An episode holds a slot's links, their line of sight, fading and estimates, and an observation."""
        scenario = self.scenario
        copies = 2 + FADINGS[scenario.fading].copies(scenario.doppler, scenario.episode_slots)
        copies += (0 if scenario.perfect_csi else scenario.csi_delay_slots + 1) + scenario.csi_history - 1
        check_bytes(
            f"The channels of num_envs={self.num_envs} with {self.sizes}",
            int(self.num_envs * (copies * self.sizes.n_links * 16 + 8 * self.observations.length)),
            "Use fewer environments, elements, antennas or users.",
        )
