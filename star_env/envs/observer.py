"""What an agent sees of a batch of episodes: estimates of the slots, as observations."""

from collections.abc import Sequence

import numpy as np

from star_env.channels.estimates import Estimates
from star_env.channels.measurements import Measurements
from star_env.model.amplifier import Amplifier
from star_env.model.slots import Slots
from star_env.scenario import Scenario

from .blueprint import Blueprint
from .frames import write_measurements
from .observations import ObservationLayout


class Observer:
    """Follows the true `slots` of some episodes, which its owner changes in place."""

    _amplifier: Amplifier | None = None

    def __init__(self, scenario: Scenario, layout: ObservationLayout, slots: Slots) -> None:
        self._layout = layout
        self._slots, self._amplifier = slots, scenario.amplifier
        count = len(slots.links)
        self._estimates = None if scenario.perfect_csi and layout.history == 1 else Estimates(scenario, count)
        self._frames = np.zeros(
            (layout.history if layout.history > 1 else 0, count, layout.frame_length), np.float32
        )
        """A ring of the latest frames, so that each is worked out once."""
        self._newest = 0

    @property
    def depth(self) -> int:
        """How many slots before an episode's first it needs."""
        return self._estimates.depth if self._estimates else 0

    def seen(self, age: int = 0) -> Slots:
        """The slots as they were estimated `age` slots ago, with today's budgets."""
        return (
            self._slots
            if self._estimates is None
            else self._slots._replace(links=self._estimates.earlier(age))
        )

    def estimate(self, row: int, age: int) -> Slots:
        """One episode's slot as it was estimated `age` slots ago."""
        return self.seen(age).take(np.array([row]))

    def start(self, rows: np.ndarray, keys: Sequence[int], past: np.ndarray | None) -> None:
        """Begin some episodes, whose true links in the `depth` slots before were `past`, latest first."""
        if self._estimates is None:
            return
        now = self._slots.links[rows][None]
        self._estimates.start(
            rows, keys, np.concatenate([now, now.repeat(self.depth, 0) if past is None else past])
        )
        frames = np.empty((len(rows), self._layout.frame_length), np.float32)
        for age in range(len(self._frames)):
            self._layout.write_frames(self.seen(age).take(rows), frames)
            self._frames[self._newest - age, rows] = frames

    def note(self, coefficients: np.ndarray) -> None:
        """Be told what was set in the current slots. It changes nothing that is seen before `advance`."""

    def advance(self) -> None:
        """Take in every episode's new slot."""
        if self._estimates is not None:
            self._estimates.advance(self._slots.links)
        if len(self._frames):
            self._newest = (self._newest + 1) % len(self._frames)
            self._layout.write_frames(self.seen(), self._frames[self._newest])

    def write(self, observations: np.ndarray) -> None:
        """Write the frames of [B, length] float32 observations."""
        seen = self.seen()
        self._layout.write_amplifier(seen, self._amplifier, observations)
        if not len(self._frames):
            self._layout.write_frames(seen, observations)
            return
        length, first = self._layout.frame_length, self._layout.slices["history"].start
        observations[:, :length] = self._frames[self._newest]
        for age in range(1, len(self._frames)):
            start = first + (age - 1) * length
            observations[:, start : start + length] = self._frames[self._newest - age]


class PilotObserver:
    """An `Observer` that shows measurements, and estimates the links from them when it is asked to."""

    depth = 0

    def __init__(self, blueprint: Blueprint, slots: Slots) -> None:
        self._blueprint, self._slots = blueprint, slots
        self._measured = Measurements(blueprint.scenario, blueprint.pilot_patterns, len(slots.links))

    def estimate(self, row: int, age: int) -> Slots:
        slot = self._slots.take(np.array([row]))
        pilots = self._measured.pilots[row]
        slot.links[0] = self._blueprint.estimator.links(pilots, slot.sides[0], slot.unit_w[0])
        return slot

    def start(self, rows: np.ndarray, keys: Sequence[int], past: np.ndarray | None) -> None:
        self._measured.start(rows, keys, self._slots)

    def note(self, coefficients: np.ndarray) -> None:
        self._measured.note(self._slots, coefficients)

    def advance(self) -> None:
        self._measured.advance(self._slots)

    def write(self, observations: np.ndarray) -> None:
        measured, count = self._measured, len(observations)
        reals = measured.pilots.reshape(count, -1).view(float), measured.last.reshape(count, -1).view(float)
        write_measurements(self._blueprint.sizes[:6], self._slots[:], reals, measured.noise, observations)
