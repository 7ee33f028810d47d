"""Going over the elements of a batch of surfaces. Every element-wise environment, and scoring, steps this."""

from collections.abc import Sequence

import numpy as np

from star_env.envs.blueprint import Blueprint
from star_env.model.amplifier import Amplifier
from star_env.model.slots import Slots

from .layout import ElementLayout, choices_of
from .signals import write_observations

_SIDES, _UNIT_GAIN = np.arange(2), Amplifier(0.0)


class Sweeps:
    """It knows only the slots that it is given, and so, under imperfect CSI, only their estimates.

    A user's own part may raise in `start` or `step`. Each calls those before it changes anything.

    Attributes:
        settings: [B, 2, N], feasible.
        info: what the whole environment's step would say of them, and their "objective". Hand out copies.
        elapsed: [B]: the steps that each row has taken.
    """

    def __init__(self, blueprint: Blueprint, layout: ElementLayout, count: int) -> None:
        self._reward, self._sizes, self.layout = blueprint.reward, blueprint.sizes, layout
        sizes, surface = self._sizes, self._reward.surface
        self.length = layout.sweeps * sizes.n_elements
        self.slots, self._rows = Slots.zeros(count, sizes), np.arange(count)
        self.elapsed = np.zeros(count, int)
        self.settings = np.zeros((count, 2, sizes.n_elements), complex)
        self.info: dict[str, np.ndarray] = {}
        self._choices = choices_of(surface) if layout.discrete else None
        (access, *_) = self._reward.scheme.choices(range(sizes.n_su), [False] * sizes.n_su)
        self._owned = np.array([[su in owners for owners in access.owners] for su in range(sizes.n_su)])
        self._scratch = (
            np.empty((2, sizes.sbs_antennas, sizes.n_elements), complex),
            np.empty((sizes.n_rows, sizes.sbs_antennas), complex),
            np.empty((sizes.n_su + sizes.n_users, 5), complex),
            np.empty(sizes.n_users),
            np.zeros(sizes.n_users, int),
        )

    def start(self, rows: np.ndarray, slots: Slots, rngs: Sequence[np.random.Generator]) -> None:
        """Begin some rows, each on one of these slots, from a random surface."""
        settings = np.array([self._reward.surface.sample(self._sizes.n_elements, rng) for rng in rngs])
        for name, values in self.scored(slots, settings).items():
            if name not in self.info:
                self.info[name] = np.zeros((len(self._rows), *values.shape[1:]), values.dtype)
            self.info[name][rows] = values
        self.slots.put(rows, slots)
        self.settings[rows], self.elapsed[rows] = settings, 0
        self._turn()

    def step(self, actions: np.ndarray) -> np.ndarray:
        """Move each row's element by a checked action, and return the objective's [B] rises."""
        settings, at = self.settings.copy(), self._at
        if self._choices is None:
            settings[at] += actions.clip(-1.0, 1.0).view(complex) * self._frames
        else:
            settings[at] = self._choices[actions]
        self._reward.surface.project_in_place(settings)
        before, self.info = self.info["objective"], self.scored(self.slots, settings)
        self.settings = settings
        self.elapsed += 1
        self._turn()
        return self.info["objective"] - before

    def observe(self, observations: np.ndarray) -> None:
        """Fill [B, length] float32 observations."""
        info, amplifier = self.info, self._reward.surface.amplifier or _UNIT_GAIN
        loads = info.get("surface_power_w", np.zeros(len(observations))) / amplifier.power_w
        scored = info["coefficients"], info["beamformers"], info["su_rates"], info["power_w"], loads
        turn = self._elements, self._sides, self._frames * amplifier.gain, self._in_frames
        scored = tuple(map(np.ascontiguousarray, scored))  # type: ignore[assignment]
        write_observations(
            self._sizes[:6], self.slots[:], scored, turn, self._owned, self._scratch, observations
        )

    def scored(self, slots: Slots, settings: np.ndarray) -> dict[str, np.ndarray]:
        """The `info` of some settings."""
        values, info = self._reward.score(self._sizes, slots, settings.copy())
        info.pop("mean_interference_w", None)
        return info | {"objective": values}

    def _turn(self) -> None:
        """Find each row's next element, and how the agent sees it.

        A move's first side is that of the SU with the highest rate, so that a network need not learn each
        case and its mirror image. It is measured from the present phases. A choice is of the setting itself.
        """
        rows, sizes, is_move = self._rows, self._sizes, self._choices is None
        self._elements = self.elapsed % sizes.n_elements
        surfaces = self._elements // (sizes.n_elements // sizes.n_surfaces)
        sides = np.atleast_3d(self.slots.sides)[rows, :, surfaces]
        first = sides[rows, self.info["su_rates"].argmax(axis=1), None] * is_move
        self._sides, self._at = sides ^ first, (rows[:, None], first ^ _SIDES, self._elements[:, None])
        present = self.settings[self._at]
        self._frames, size = np.ones_like(present), np.abs(present)
        if is_move:
            np.divide(present, size, out=self._frames, where=size > 1e-100)
        self._in_frames = present * self._frames.conj()
