"""The state of a batch of episodes, on one thread. The single, vector and SB3 environments all step this."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from star_env.channels.recording import RecordedChannels
from star_env.common.checks import check_count, check_keywords
from star_env.ledgers import informed
from star_env.model import rates
from star_env.model.slots import Slots
from star_env.objectives import get_objective
from star_env.problems.problem import Problem, problems_in

from .blueprint import Blueprint
from .observer import Observer, PilotObserver


class Scene(NamedTuple):
    """A slot and what was set in it, for drawing."""

    problem: Problem
    coefficients: np.ndarray
    beamformers: np.ndarray
    user_angles: np.ndarray | None
    positions: np.ndarray | None = None
    """[L + K + E] of x + j y, in metres from the foot of the surface."""
    interference_w: np.ndarray | None = None
    reward: float | None = None
    ledgers: Mapping[str, np.ndarray] | None = None
    """Their parts of the observation, before the slot was played."""
    rates: Mapping[str, np.ndarray] | None = None
    """The slot's `info`."""


def check_options(system: Blueprint, options: Mapping[str, Any] | None) -> dict[str, Any]:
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
        if system.scenario.csi_delay_slots:
            raise ValueError(
                "options['problem'] is one slot with no past, so under csi_delay_slots the agent would see "
                "its true channels. Give the slots in order as `channels`, and pick one with options['slot']."
            )
    if "slot" in options:
        if system.recording is None:
            raise ValueError("options['slot'] picks a slot of `channels`, and this environment has none.")
        options["slot"] = check_count("options['slot']", options["slot"], 0, len(system.recording.links) - 1)
    return options


class Episodes:
    """Holds the current slot of `count` episodes. Its callers check their inputs and count the slots.

    A user's own part may raise in `reset` or `step`. Each calls those before it changes anything.
    """

    _gain = 1.0
    _adjusted: tuple[Slots, Slots] | None = None
    """What stands in for `_drawn` and `slots` until the next step, after `adjust`."""

    def __init__(self, system: Blueprint, count: int, keep_scenes: bool = False) -> None:
        self._blueprint, self.scenario, self._sizes = system, system.scenario, system.sizes
        self._source = system.new_source(count)
        self._ledgers = [kind(self.scenario, count) for kind in system.ledgers]
        self.slots = self._drawn = Slots.zeros(count, self._sizes)
        """`slots` share the links that the source draws, and have the ledgers' limits and weights."""
        if self._ledgers:
            self.slots = self._drawn.with_own_budgets()
        self._observer = (
            Observer(self.scenario, system.observations, self.slots)
            if system.observations.pilots is None
            else PilotObserver(system, self.slots)
        )
        self._resting = system.actions.surface.project(np.zeros((2, self._sizes.n_elements)))
        self._coefficients = np.zeros((count, *self._resting.shape), dtype=complex)
        self._tracks_coefficients = (
            system.observations.with_coefficients or self.scenario.reconfiguration_cost
        )
        self._gain = 10.0 ** ((self.scenario.amplifier_gain_db or 0.0) / 20.0)
        """The unit of `_coefficients`."""
        self._overridden = False
        self.scenes: dict[int, Scene] | None = {} if keep_scenes else None

    @functools.cached_property
    def observation_length(self) -> int:
        """How many numbers `observe` writes in a row."""
        return self._blueprint.observations.length

    def problem(self, row: int, observed: bool = False, age: int = 0) -> Problem:
        """A row's slot: as it is, or as it was `observed` `age` slots ago."""
        slot = self._current()[1].take(np.array([row]))
        if observed:
            slot.links[:] = self._observer.estimate(row, age).links
        return problems_in(slot, self._sizes)[0]

    def adjust(self, budgets: Mapping[str, Any]) -> None:
        """Replace some of the current slots' budgets, by their names in `Slots`, until they are played."""
        drawn = self._current()[0].with_own_budgets()
        drawn = drawn._replace(power_w=drawn.power_w.copy())
        for name, values in budgets.items():
            getattr(drawn, name)[:] = values
        shown = drawn.with_own_budgets() if self._ledgers else drawn
        for ledger in self._ledgers:
            ledger.show(drawn, shown)
        self._adjusted = drawn, shown

    def _current(self) -> tuple[Slots, Slots]:
        return self._adjusted or (self._drawn, self.slots)

    def observed(self, rows: np.ndarray) -> Slots:
        """Some rows' slots, as their agents see them."""
        slots = self.slots.take(rows)
        for index, row in enumerate(() if self.scenario.perfect_csi else rows.tolist()):
            slots.links[index] = self._observer.estimate(row, 0).links[0]
        return slots

    def show(self, slots: Slots, info: Mapping[str, np.ndarray], rows: np.ndarray) -> None:
        """Draw some rows, if any are drawn, as `info` has them on `slots`. Both have every row."""
        if self.scenes is not None:
            scenes = self._scenes(rows, slots, {name: values[rows] for name, values in info.items()})
            self.scenes |= {
                row: x._replace(reward=float(info["objective"][row])) for row, x in scenes.items()
            }

    def informed(self, row: int) -> tuple[Problem, np.ndarray]:
        """A row's slot as a method with the truth plays it, and the ledgers' part of that action."""
        slots, extras = informed(self._ledgers, *self._current(), row)
        return problems_in(slots, self._sizes)[0], extras

    def positions(self) -> np.ndarray | None:
        """[B, L + K + E] of x + j y, in metres from the foot of the surface, if the users have positions."""
        return self._source.positions()

    def reset(
        self,
        rows: np.ndarray,
        rngs: Sequence[np.random.Generator],
        problem: Problem | None = None,
        slot: int | None = None,
    ) -> None:
        """Begin new episodes in some rows. Only here is anything drawn from the generators."""
        self._source.start(rows, rngs, self._drawn)
        self._adjusted = None
        # Drawn even with perfect CSI, so that a seed gives the same true channels either way.
        error_keys = [rng.bit_generator.random_raw() for rng in rngs]
        if slot is not None and isinstance(self._source, RecordedChannels):
            self._source.seek(rows, slot, self._drawn)
        if problem is not None:
            self._drawn.put(rows, problem.slots)
            self._overridden = True
        for ledger in self._ledgers:
            ledger.start(rows, rngs)
        self._show()
        depth = self._observer.depth
        self._observer.start(
            rows, error_keys, self._source.past(rows, depth) if depth and problem is None else None
        )
        if self._tracks_coefficients:
            self._coefficients[rows] = self._blueprint.actions.surface.realise(self._resting)
        if self.scenes is not None:
            sum_rate = dataclasses.replace(self._blueprint.reward, objective=get_objective())
            info = sum_rate.score(
                self._sizes, self.slots.take(rows), self._resting[None].repeat(len(rows), 0)
            )[1]
            self.scenes |= self._scenes(rows, self.slots, info)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Score [B, length] actions on the current slots, then move on. Return rewards and infos."""
        drawn, played = self._current()
        if self._ledgers:
            drawn = drawn.with_own_budgets()
            for ledger, part in zip(self._ledgers, self._blueprint.actions.extras_of(actions), strict=True):
                played = ledger.apply(part, drawn, played)
        rewards, info = self._score(actions, played)
        if "mean_interference_w" in info and self.scenario.it_window != "episode":
            del info["mean_interference_w"]  # Only a budget is charged by it.
        scenes = None if self.scenes is None else self._scenes(np.arange(len(actions)), played, info)
        self._observer.note(info["coefficients"])

        self._source.advance(self._drawn)
        self._adjusted = None
        if self._overridden:
            self._source.restore_budgets(np.arange(len(actions)), self._drawn)
            self._overridden = False
        for ledger in self._ledgers:
            ledger.settle(drawn, played, rewards, info)
        self._show()
        if self.scenario.reconfiguration_cost:
            change = (
                (info["coefficients"] / self._gain - self._coefficients).view(float).reshape(len(actions), -1)
            )
            reversed_share = np.square(change).sum(axis=1) / (4 * self._sizes.n_elements)
            info["reconfiguration_cost"] = self.scenario.reconfiguration_cost * reversed_share
            rewards -= info["reconfiguration_cost"]
        self._observer.advance()
        if self._tracks_coefficients:
            self._coefficients[:] = info["coefficients"] / self._gain
        if scenes is not None:
            for row, scene in scenes.items():  # The ledgers have since added to `info`.
                booked = {name: values[row].copy() for name, values in info.items()}
                scenes[row] = scene._replace(reward=float(rewards[row]), rates=booked)
            self.scenes = scenes
        return rewards, info

    def observe(self, observations: np.ndarray) -> None:
        """Fill [B, length] float32 observations."""
        self._observer.write(observations)
        if self._blueprint.observations.with_coefficients:
            part = self._blueprint.observations.slices["coefficients"]
            observations[:, part] = (
                self._coefficients.view(float).reshape(len(observations), -1).clip(-1.0, 1.0)
            )
        for ledger in self._ledgers:
            ledger.observe(self._blueprint.observations.split(observations))

    def future(self, count: int) -> list[Slots]:
        """The current slots and the `count` - 1 after them, with the PUs' own limits. Nothing moves."""
        source, drawn, found = self._source.fork(), self._drawn, []
        for index in range(count):
            drawn = drawn.take(np.arange(len(drawn.links)))
            if index:
                source.advance(drawn)
            if index == 1 and self._overridden:
                source.restore_budgets(np.arange(len(drawn.links)), drawn)
            found.append(drawn)
        return [self._current()[0].take(np.arange(len(drawn.links))), *found[1:]]

    def _show(self) -> None:
        if self._ledgers:
            self.slots.noise_w[:], self.slots.it_limit_w[:] = self._drawn.noise_w, self._drawn.it_limit_w
            self.slots.weights[:] = self._drawn.weights
        for ledger in self._ledgers:
            ledger.show(self._drawn, self.slots)

    def _score(self, actions: np.ndarray, slots: Slots) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        layout, reward = self._blueprint.actions, self._blueprint.reward
        if not layout.with_beamformers:
            return reward.score(self._sizes, slots, layout.coefficients(actions))
        costed = self.scenario.constraint == "cost"
        enforce = rates.WITHIN_POWER if costed else rates.WITHIN_LIMITS
        rewards, info = reward.score(
            self._sizes, slots, layout.coefficients(actions), layout.beams(actions), enforce
        )
        if costed:
            loads = info["interference_w"] / slots.it_limit_w
            info["cost"] = np.maximum(loads - 1.0, 0.0).sum(axis=1)
        return rewards, info

    def _scenes(self, rows: np.ndarray, slots: Slots, info: Mapping[str, np.ndarray]) -> dict[int, Scene]:
        angles, positions = self._source.user_angles(), self._source.positions()
        ledgers = {
            name: np.empty((len(slots.links), *shape)) for name, shape in self._blueprint.observations.extras
        }
        for ledger in self._ledgers:
            ledger.observe(ledgers)
        return {
            row: Scene(
                problems_in(slots.take(np.array([row])), self._sizes)[0],
                info["coefficients"][index].copy(),
                info["beamformers"][index].copy(),
                None if angles is None else angles[row],
                None if positions is None else positions[row],
                info["interference_w"][index].copy(),
                ledgers={name: part[row] for name, part in ledgers.items()},
                rates={name: values[index].copy() for name, values in info.items()},
            )
            for index, row in enumerate(rows.tolist())
        }
