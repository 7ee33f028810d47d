"""A scenario made ready to run: its channels loaded, its size checked, its spaces laid out."""

import contextlib
import contextvars
import hashlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .actions import ActionLayout
from .checks import check_count
from .generator import GeneratedChannels
from .observations import ObservationLayout
from .problem import Problem, problems_in
from .recording import RecordedChannels, resolve_channels
from .sizes import MAX_ENVS, check_bytes
from .slots import Slots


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


class System:
    """What all episodes of an environment share. It does not change once built."""

    def __init__(self, keywords: Mapping[str, Any], num_envs: int = 1) -> None:
        self.num_envs = num_envs = check_count("num_envs", num_envs, 1, MAX_ENVS)
        scenario, self.recording, self._loaded = resolve_channels(keywords)
        self.keywords = {**keywords, **({"channels": scenario.channels} if "channels" in keywords else {})}
        for name, reason in scenario.idle_keywords().items() if _warns_of_idle.get() else ():
            warnings.warn(f"{name} has no effect here: {reason}.", IdleKeywordWarning, stacklevel=3)
        self.scenario, self.sizes = scenario, scenario.sizes
        # A slot's links, line of sight, scatter and observation, and each estimate on its way.
        copies = 4 + (0 if scenario.perfect_csi else scenario.csi_delay_slots + 1)
        check_bytes(
            f"The channels of num_envs={num_envs} with {self.sizes}",
            num_envs * copies * self.sizes.n_links * 16,
            "Use fewer environments, elements, antennas or users.",
        )
        self.observations = ObservationLayout(self.sizes, scenario.observe_coefficients)
        self.actions = ActionLayout(
            self.sizes, scenario.surface_model, scenario.action, scenario.control == "joint"
        )
        if scenario.frozen_seed is not None:
            frozen = Slots.zeros(1, self.sizes)
            self.new_source(1).start(np.arange(1), [np.random.default_rng(scenario.frozen_seed)], frozen)
            self.recording = frozen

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

    def changed(self, changes: Mapping[str, Any]) -> "System":
        """The system with some keywords changed. Its spaces must keep their shapes."""
        new = System({**self.keywords, **changes}, self.num_envs)
        if new._spaces() != self._spaces():
            raise ValueError(
                f"configure cannot change the observation or action space, and {', '.join(changes)} would. "
                "Make a new environment."
            )
        return new

    def _spaces(self) -> tuple[Any, ...]:
        return self.observations.shapes, self.scenario.observation, self.actions.encoding, self.actions.length

    def new_source(self, count: int) -> GeneratedChannels | RecordedChannels:
        if self.recording is None:
            return GeneratedChannels(self.scenario, count)
        return RecordedChannels(self.scenario, self.recording, count)

    def present(self, observations: np.ndarray) -> Any:
        """Flat observations in the form that the scenario asks for."""
        return (
            observations if self.scenario.observation == "flat" else self.observations.as_dict(observations)
        )
