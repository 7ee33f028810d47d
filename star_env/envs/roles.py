"""Dividing an environment among agents: one for each surface, and one for the SBS if it has a choice."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.common.checks import check_array, check_keywords
from star_env.model.slots import Slots

from .blueprint import Blueprint
from .single import StarCREnv

SBS = "sbs"


class Roles:
    """What each agent sees and sets.

    A surface's agent has the spaces of an environment with that surface alone. Pilots pass through all
    surfaces at once, so of those it sees all. The SBS sees everything, and sets the rest of the action.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        sizes, whole, kind = blueprint.sizes, blueprint.actions, blueprint.scenario.observation
        self._blueprint, self._sees_all = blueprint, sizes.n_surfaces == 1 or kind == "pilots"
        self._own_sizes = sizes.changed(n_elements=sizes.n_elements // sizes.n_surfaces, n_surfaces=1)
        self._seen = blueprint.observations
        if not self._sees_all:
            self._seen = dataclasses.replace(self._seen, sizes=self._own_sizes)
        self._set = dataclasses.replace(whole, sizes=self._own_sizes, with_beamformers=False, extras=())
        rows = self._set.surface_length // self._own_sizes.n_elements if whole.phases else 2
        self._rows = rows if sizes.n_surfaces > 1 else 1
        """An action has so many rows, in each of which the surfaces lie end to end."""
        self.surfaces = [f"surface_{index}" for index in range(sizes.n_surfaces)]
        self.observation_spaces = {name: self._seen.space(kind) for name in self.surfaces}
        self.action_spaces = {name: self._set.space() for name in self.surfaces}
        if whole.length > whole.surface_length:
            self.observation_spaces[SBS] = blueprint.observations.space(kind)
            self.action_spaces[SBS] = dataclasses.replace(whole, sizes=sizes.changed(n_elements=0)).space()
        self.names = list(self.action_spaces)

    def check_names(self, given: Any, what: str) -> None:
        """Refuse anything but a dict with an entry for each agent."""
        if not isinstance(given, Mapping):
            raise TypeError(
                f"Give a dict of one {what} for each of {', '.join(self.names)}; got {type(given).__name__}."
            )
        check_keywords(given, self.names, "agent")
        if missing := [name for name in self.names if name not in given]:
            raise ValueError(f"There is no {what} for {', '.join(missing)}.")

    def join(self, actions: Mapping[str, Any]) -> np.ndarray:
        """The single environment's action, from each agent's."""
        self.check_names(actions, "action")
        parts = [
            check_array(f"the action of {name}", actions[name], float, space.shape)
            for name, space in self.action_spaces.items()
        ]
        of_surfaces = np.hstack([each.reshape(self._rows, -1) for each in parts[: len(self.surfaces)]])
        return np.concatenate([of_surfaces.ravel(), *parts[len(self.surfaces) :]])

    def split(self, action: Any) -> dict[str, np.ndarray]:
        """Each agent's part of the single environment's action."""
        layout = self._blueprint.actions
        whole = check_array("action", action, float, (layout.length,)).astype(np.float32)
        by_row = whole[: layout.surface_length].reshape(self._rows, -1)
        parts = [each.ravel() for each in np.split(by_row, len(self.surfaces), axis=1)]
        return dict(zip(self.names, [*parts, whole[layout.surface_length :]], strict=False))

    def observations(self, env: StarCREnv, observation: Any) -> dict[str, Any]:
        """Each agent's, where `observation` is the one that `env` last gave."""
        if self._sees_all:
            return {name: copy.deepcopy(observation) for name in self.names}
        own = np.zeros((len(self.surfaces), self._seen.length), np.float32)
        parts, n_each = self._seen.split(own), self._own_sizes.n_elements
        shared = (
            observation
            if isinstance(observation, Mapping)
            else self._blueprint.observations.split(observation)
        )
        for age, problem in enumerate(env.observed_history):
            apart, frames = self._apart(problem.slots), np.empty((len(own), self._seen.frame_length), "f4")
            self._seen.write_frames(apart, frames)
            (parts["history"][:, age - 1] if age else own[:, : frames.shape[1]])[:] = frames
            if not age:
                self._seen.write_amplifier(apart, env.scenario.amplifier, own)
        if "coefficients" in parts:
            parts["coefficients"][:] = shared["coefficients"].reshape(2, -1, n_each, 2).swapaxes(0, 1)
        for name, _ in self._seen.extras:
            parts[name][:] = shared.get(name, 0.0)
        is_dict = isinstance(observation, Mapping)
        seen = {
            name: self._seen.as_dict(row) if is_dict else row
            for name, row in zip(self.surfaces, own, strict=True)
        }
        return seen | {SBS: copy.deepcopy(observation)} if SBS in self.names else seen

    def _apart(self, slot: Slots) -> Slots:
        """One slot as a batch with a row for each surface, as if that were alone."""
        apart, count = Slots.zeros(len(self.surfaces), self._own_sizes), len(self.surfaces)
        source = slot.fields(0, self._blueprint.sizes)
        for name, target in apart.fields(slice(None), self._own_sizes).items():
            if name == "sbs_ris":
                target[:] = source[name].reshape(target.shape)
            elif name.startswith("ris_"):
                target[:] = np.split(source[name], count, axis=2)
            else:
                target[:] = source[name].T if name.endswith("_side") else source[name]
        return apart
