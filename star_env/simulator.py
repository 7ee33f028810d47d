"""A batch of episodes on one thread. The single, vector and SB3 environments all step this."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import reward
from .checks import check_count, check_keywords
from .csi import Estimates
from .observations import write_observations
from .problem import Problem, problems_in
from .recording import RecordedChannels
from .slots import Slots
from .system import System


class Scene(NamedTuple):
    """A slot and what was set in it, for drawing."""

    problem: Problem
    coefficients: np.ndarray
    beamformers: np.ndarray
    user_angles: np.ndarray | None


def check_options(system: System, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Check the options of `reset`, before anything changes."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict or None; got {type(options).__name__}.")
    options = {name: value for name, value in (options or {}).items() if value is not None}
    check_keywords(options, ("problem", "slot"), "reset option")
    if "problem" in options:
        problem = options["problem"]
        if not isinstance(problem, Problem):
            raise TypeError(f"options['problem'] must be a star_env.Problem; got {type(problem).__name__}.")
        if differences := problem.sizes.differences(system.sizes):
            raise ValueError(f"options['problem'] does not fit this environment: {', '.join(differences)}.")
    if "slot" in options:
        if system.recording is None:
            raise ValueError("options['slot'] picks a slot of `channels`, and this environment has none.")
        options["slot"] = check_count("options['slot']", options["slot"], 0, len(system.recording.links) - 1)
    return options


class Simulator:
    """Holds the current slot of `count` episodes. Its callers check their inputs and count the slots."""

    def __init__(self, system: System, count: int, keep_scenes: bool = False) -> None:
        self._system, self.scenario, self._sizes = system, system.scenario, system.sizes
        self._edges = self._sizes.block_edges
        self._source = system.new_source(count)
        self.slots = Slots.zeros(count, self._sizes)
        self._estimates = None if self.scenario.perfect_csi else Estimates(self.scenario, count)
        self._resting = system.actions.surface.project(np.zeros((2, self._sizes.n_elements)))
        self._coefficients = np.zeros((count, *self._resting.shape), dtype=complex)
        self._tracks_coefficients = self.scenario.observe_coefficients or self.scenario.reconfiguration_cost
        self._overridden = False
        self.scenes: dict[int, Scene] | None = {} if keep_scenes else None

    def problem(self, row: int, observed: bool = False) -> Problem:
        return problems_in((self._observed() if observed else self.slots).take(np.array([row])), self._sizes)[
            0
        ]

    def reset(
        self,
        rows: np.ndarray,
        rngs: Sequence[np.random.Generator],
        problem: Problem | None = None,
        slot: int | None = None,
    ) -> None:
        """Begin new episodes in some rows. Only here is anything drawn from the generators."""
        self._source.start(rows, rngs, self.slots)
        # Drawn even with perfect CSI, so that a seed gives the same true channels either way.
        error_keys = [rng.bit_generator.random_raw() for rng in rngs]
        if slot is not None and isinstance(self._source, RecordedChannels):
            self._source.seek(rows, slot, self.slots)
        if problem is not None:
            self.slots.put(rows, problem.slots)
            self._overridden = True
        if self._estimates is not None:
            now, depth = self.slots.links[rows][None], self.scenario.csi_delay_slots
            past = self._source.past(rows, depth) if problem is None else now.repeat(depth, axis=0)
            self._estimates.start(rows, error_keys, np.concatenate([now, past]))
        self._coefficients[rows] = self._resting
        if self.scenes is not None:
            for row in rows:
                self._keep_scene(row, self._resting, self.problem(row).best_beamformers(self._resting))

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Score [B, length] actions on the current slots, then move on. Return rewards and infos."""
        coefficients = self._system.actions.coefficients(actions)
        info = self._score(coefficients, actions)
        rewards = info["sum_rate"].copy()
        if self._tracks_coefficients:
            if self.scenario.reconfiguration_cost:
                change = (coefficients - self._coefficients).view(float).reshape(len(actions), -1)
                reversed_share = np.square(change).sum(axis=1) / (4 * self._sizes.n_elements)
                info["reconfiguration_cost"] = self.scenario.reconfiguration_cost * reversed_share
                rewards -= info["reconfiguration_cost"]
            self._coefficients[:] = coefficients
        if self.scenes is not None:
            for row in range(len(actions)):
                self._keep_scene(row, coefficients[row], info["beamformers"][row])
        self._advance()
        return rewards, info

    def observe(self, observations: np.ndarray) -> None:
        """Fill [B, length] float32 observations."""
        write_observations(self._edges, tuple(self._observed()), observations)
        if self.scenario.observe_coefficients:
            part = self._system.observations.slices["coefficients"]
            observations[:, part] = self._coefficients.view(float).reshape(len(observations), -1)

    def _score(self, coefficients: np.ndarray, actions: np.ndarray) -> dict[str, np.ndarray]:
        costed = self.scenario.constraint == "cost"
        if self.scenario.control == "surface":
            outcome = reward.score(self._sizes, self.slots, coefficients)
        else:
            beams = self._system.actions.beams(actions)
            enforce = reward.WITHIN_POWER if costed else reward.WITHIN_LIMITS
            outcome = reward.score_beams(self._sizes, self.slots, coefficients, beams, enforce)
        info = outcome._asdict()
        info["coefficients"] = coefficients
        if costed:
            loads = outcome.interference_w / self.slots.floors_w[:, self._sizes.n_su :]
            info["cost"] = np.maximum(loads - 1.0, 0.0).sum(axis=1)
        return info

    def _advance(self) -> None:
        self._source.advance(self.slots)
        if self._overridden:
            self._source.restore_budgets(np.arange(len(self.slots.links)), self.slots)
            self._overridden = False
        if self._estimates is not None:
            self._estimates.advance(self.slots.links)

    def _observed(self) -> Slots:
        return self.slots if self._estimates is None else self.slots._replace(links=self._estimates.links)

    def _keep_scene(self, row: int, coefficients: np.ndarray, beamformers: np.ndarray) -> None:
        if self.scenes is not None:
            angles = self._source.user_angles()
            self.scenes[row] = Scene(
                self.problem(row),
                coefficients.copy(),
                beamformers.copy(),
                None if angles is None else angles[row],
            )
