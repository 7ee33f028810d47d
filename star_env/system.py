"""A scenario made ready to run: its channels loaded, its size checked, its spaces laid out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .actions import ActionLayout
from .checks import check_count
from .generator import GeneratedChannels
from .observations import ObservationLayout
from .recording import RecordedChannels, resolve_scenario
from .sizes import MAX_ENVS, check_bytes
from .slots import Slots


class System:
    """What all episodes of an environment share. It does not change once built."""

    def __init__(self, keywords: Mapping[str, Any], num_envs: int = 1) -> None:
        check_count("num_envs", num_envs, 1, MAX_ENVS)
        scenario, self.recording = resolve_scenario(keywords)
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

    def new_source(self, count: int) -> GeneratedChannels | RecordedChannels:
        if self.recording is None:
            return GeneratedChannels(self.scenario, count)
        return RecordedChannels(self.scenario, self.recording, count)

    def present(self, observations: np.ndarray) -> Any:
        """Flat observations in the form that the scenario asks for."""
        return (
            observations if self.scenario.observation == "flat" else self.observations.as_dict(observations)
        )
