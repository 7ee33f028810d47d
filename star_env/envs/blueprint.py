"""A scenario made ready to run: its channels loaded, its size checked, its spaces laid out."""

import contextlib
import contextvars
import functools
import hashlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from star_env.channels.eavesdroppers import WithEavesdroppers
from star_env.channels.generator import GeneratedChannels
from star_env.channels.linear_estimate import LinearEstimator, training_slots
from star_env.channels.measurements import pilot_noise, pilot_patterns
from star_env.channels.own import ChannelModel, OwnChannels
from star_env.channels.recording import RecordedChannels, resolve_channels
from star_env.channels.source import Source
from star_env.common.checks import check_count
from star_env.common.parts import part_name
from star_env.common.pipes import send_with_script
from star_env.files.cascades import check_not_factorised
from star_env.ledgers import ledgers_of
from star_env.model.sizes import MAX_ENVS, check_bytes
from star_env.model.slots import Slots
from star_env.problems.problem import Problem, problems_in
from star_env.propagation.fading import FADINGS
from star_env.scenario import KEYWORDS, PARTS
from star_env.scenario.access import with_plain_access
from star_env.scenario.geometry import sides_by_surface
from star_env.scenario.reach import cautions

from .actions import ActionLayout
from .observations import ObservationLayout
from .overhead import reward_of

TRAINING_EPISODES, OWN_TRAINING_EPISODES = 8192, 1024
"""How many give an estimator its statistics: of the generator, and of a user's slower `channel_model`."""


class IdleKeywordWarning(UserWarning):
    """A keyword was given that changes nothing in this scenario, or less than its user expects."""


_warns_of_idle = contextvars.ContextVar("warns_of_idle", default=True)


@contextlib.contextmanager
def no_idle_warnings() -> Iterator[None]:
    """Silence `IdleKeywordWarning` in this thread alone, which `warnings.catch_warnings` cannot."""
    token = _warns_of_idle.set(False)
    try:
        yield
    finally:
        _warns_of_idle.reset(token)


@send_with_script
class Blueprint:
    """A scenario made ready to run: what all episodes of an environment share. It does not change once built.

    Args:
        keywords: those of `gym.make`.
        num_envs: how many episodes will run at once. Sizes that would not fit in memory are refused.

    Attributes:
        scenario: the checked keywords.
        observations, actions: the layouts of the two spaces.
        reward: the objective on the surface, under the access scheme.
        ledgers: the kinds of state that its episodes carry from slot to slot.
        recording: the slots of `channels`, or the one of `frozen_seed`; else None.
    """

    _cut: "Blueprint | None" = None

    def __init__(self, keywords: Mapping[str, Any], num_envs: int = 1) -> None:
        self.num_envs = check_count("num_envs", num_envs, 1, MAX_ENVS)
        self._model = None if keywords.get("channel_model") is None else ChannelModel(keywords)
        resolved = (self._model.scenario, None, None) if self._model else resolve_channels(keywords)
        scenario, self.recording, self._loaded = resolved
        self.scenario = scenario
        self.sizes = scenario.sizes
        checked = {name: getattr(scenario, name) for name in ("channels", "access") if name in keywords}
        self.keywords = with_plain_access({**keywords, **checked})
        self.ledgers = ledgers_of(scenario)
        shown = {name: x for part in scenario.parts() for name, x in part.shown(scenario).items()}
        extras = tuple(part for kind in self.ledgers for part in kind.shapes(scenario).items())
        self.observations = ObservationLayout(self.sizes, extras=extras, **shown)
        changed = {
            name: f"own:{part_name(x)}" if name in (*PARTS, "channels") and not isinstance(x, str) else x
            for name, field in KEYWORDS.items()
            if (x := getattr(scenario, name)) is not None and x != field.default
        }
        self.actions = ActionLayout(
            self.sizes,
            scenario.surface_model,
            scenario.action,
            scenario.control == "joint",
            tuple((kind.action_name, kind.n_actions(scenario)) for kind in self.ledgers),
            with_plain_access(changed),
            scenario.access_model,
        )
        self.reward = reward_of(scenario)
        if scenario.control != "joint":
            self.reward.compile_ahead(scenario.sizes)
        if scenario.action == "polar" and "surface" in self.own_parts:
            self.actions.check_polar()
        if scenario.amplifier and (given := self._given_slots()) is not None:
            check_not_factorised(given.fields(slice(1), self.sizes)["sbs_ris"][0])
        self._check_memory()
        self._warn(self._cautions())
        self._frozen_positions: np.ndarray | None = None
        if scenario.frozen_seed is not None:
            frozen, source = Slots.zeros(1, self.sizes), self.new_source(1)
            source.start(np.arange(1), [np.random.default_rng(scenario.frozen_seed)], frozen)
            self.recording, self._frozen_positions = frozen, source.positions()

    def __getstate__(self) -> dict[str, Any]:
        cached = {name for name, x in vars(Blueprint).items() if isinstance(x, functools.cached_property)}
        return {name: x for name, x in vars(self).items() if name not in cached}

    @functools.cached_property
    def pilot_patterns(self) -> np.ndarray:
        """(P, 2, N): the coefficients under which each slot is measured. P is 0 without pilots."""
        return pilot_patterns(self.actions.surface, self.sizes.n_elements, self.observations.pilots or 0)

    @functools.cached_property
    def estimator(self) -> LinearEstimator:
        """What makes a `Problem` of a slot's pilots. It is fitted when it is first asked for."""
        training = self.training_slots(OWN_TRAINING_EPISODES if self._model else TRAINING_EPISODES)
        noise = pilot_noise(self.scenario)
        return LinearEstimator(self.sizes, self.pilot_patterns, noise, training[0] if training else None)

    def training_slots(self, episodes: int, length: int = 1) -> list[Slots]:
        """The first `length` slots of episodes from training seeds, for statistics.

        Given `channels` have none, since any of their slots may be scored. The frozen slot is left out.
        """
        if self._loaded:
            return []
        frozen = self.scenario.frozen_seed
        first_seed = frozen + 1 if frozen is not None and frozen < episodes else 0
        return training_slots(self._new_drawing_source, self.sizes, episodes, length, first_seed)

    @property
    def own_parts(self) -> dict[str, Any]:
        """The user's own surface, objective and channel model, as objects, by keyword."""
        parts = {
            "surface": self.reward.surface.own_part,
            "objective": self.reward.objective.own_part,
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
        with no_idle_warnings():
            new = Blueprint({**self.keywords, **changes}, self.num_envs)
        if new._spaces() != self._spaces():
            raise ValueError(
                f"configure cannot change the observation or action space, and {', '.join(changes)} would. "
                "Make a new environment."
            )
        known = self._cautions()
        self._warn(each for each in new._cautions() if each not in known)
        return new

    def cut_to(self, max_episode_steps: float | None) -> "Blueprint":
        """The blueprint for episodes that a time limit ends. A budget then covers only those slots."""
        if self.scenario.it_window != "episode" or self.scenario.episode_slots <= (
            max_episode_steps or np.inf
        ):
            return self
        if self._cut is None or self._cut.scenario.episode_slots != max_episode_steps:
            self._cut = self.changed({"episode_slots": max_episode_steps})
        return self._cut

    def _given_slots(self) -> Slots | None:
        """Those of `channels`, or the first of a `channel_model`."""
        if self._model and self._model.first:
            return self._model.first.slots
        return self.recording if self._loaded else None

    def _cautions(self) -> list[str]:
        given, recorded = self._given_slots(), len(self._loaded.slots.links) if self._loaded else 0
        by_keywords = sides_by_surface(self.scenario)[None]
        sides = by_keywords if given is None or self.scenario.su_side else np.atleast_3d(given.sides)
        sides_are_given = given is not None or self.keywords.get("su_side") is not None
        return list(cautions(self.scenario, sides[:, : self.sizes.n_su], sides_are_given, recorded))

    @staticmethod
    def _warn(messages: Iterable[str]) -> None:
        for message in messages if _warns_of_idle.get() else ():
            warnings.warn(message, IdleKeywordWarning, stacklevel=4)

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
        return self._new_drawing_source(count)

    def _new_drawing_source(self, count: int) -> Source:
        if self._model:
            return OwnChannels(self._model, count)
        return (WithEavesdroppers if self.sizes.n_eve else GeneratedChannels)(self.scenario, count)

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
        copies += sum(part.link_copies for part in scenario.parts())
        n_patterns, measured = self.observations.pilots or 0, self.sizes.n_rows * self.sizes.sbs_antennas
        check_bytes(  # The measurements, their scratch, and the patterns.
            f"pilot_patterns={n_patterns} for num_envs={self.num_envs} with {self.sizes}",
            16 * n_patterns * (2 * self.num_envs * measured + 6 * self.sizes.n_elements),
            "Use fewer patterns, environments, elements, antennas or users.",
        )
        check_bytes(
            f"The channels of num_envs={self.num_envs} with {self.sizes}",
            int(self.num_envs * (copies * self.sizes.n_links * 16 + 8 * self.observations.length)),
            "Use fewer environments, elements, antennas or users.",
        )
