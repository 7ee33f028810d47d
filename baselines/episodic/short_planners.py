"""The planners of the short forms. What an observation tries in a slot is solved only once."""

import hashlib

import numpy as np

from star_env import get_objective, get_surface
from star_env.envs.observations import ObservationLayout
from star_env.problems import Reward
from star_env.scheduling.lifts import LiftPlanner
from star_env.scheduling.limits import LimitPlanner
from star_env.scheduling.planner import Planner, Preview, Trial
from star_env.scheduling.prices import Priced
from star_env.scheduling.priorities import PriorityPlanner

from .wrapper import JointSetter

MAX_SOLVED = 2**17
"""About 100 MB. The three pools and test sets together have fewer."""
LIMIT_GRID = 2.0**-12
"""The logarithm of a limit is rounded to this, so that a slot is known again whatever was spent before it."""
_solved: dict[tuple, np.ndarray] = {}
"""By a frame's sizes and digest: its trial, as one row."""


class _Remembering(Planner):
    """A trial depends on its frame alone, so all planners of a process share what they have solved."""

    def _try(self, layout: ObservationLayout, frames: np.ndarray) -> Trial:
        rows, sizes = [], layout.sizes
        for frame in frames:
            key = sizes, hashlib.blake2b(frame.tobytes(), digest_size=16).digest()
            if (row := _solved.get(key)) is None:
                settings, outcome = super()._try(layout, frame[None])
                row = np.concatenate([settings.real, settings.imag, *outcome], axis=None)
                if len(_solved) >= MAX_SOLVED:
                    _solved.clear()
                _solved[key] = row
            rows.append(row)
        table, n = np.array(rows), 2 * sizes.n_elements
        settings = (table[:, :n] + 1j * table[:, n : 2 * n]).reshape(len(table), 2, -1)
        su_rates, of_pus = table[:, 2 * n + 1 :][:, : sizes.n_su], table[:, 2 * n + 1 + sizes.n_su :]
        loads, prices = of_pus[:, : sizes.n_pu], of_pus[:, sizes.n_pu :]
        return Trial(settings, Priced(table[:, 2 * n], su_rates, loads, prices))


class _Limits(_Remembering, LimitPlanner):
    """The surface is still solved for the chosen limits: with it held, spending well gains little."""

    def _scaled(self, observations: np.ndarray, factors: np.ndarray) -> np.ndarray:
        frames = super()._scaled(observations, factors)
        limits = frames[:, self.frame.slices["it_budget"]]
        limits[:] = np.round(limits / LIMIT_GRID) * LIMIT_GRID
        return frames


class _Priorities(_Remembering, PriorityPlanner):
    """Of the SUs that wait, the one with the highest priority is served, on the surface set for it alone."""

    def actions_for(self, preview: Preview, choices: np.ndarray) -> np.ndarray:
        order, waiting, settings = preview.notes
        rows, priorities = np.arange(len(order)), np.full(order.shape, -1.0)
        chosen = order[rows, np.where(waiting[rows[:, None], order], choices, -np.inf).argmax(axis=1)]
        priorities[rows, chosen] = 1.0
        return self._whole(self.actions.surface.project(settings[rows, chosen]), priorities)


class _Lifts(_Remembering, LiftPlanner):
    """As under `JointSurface`, whose observation has tried every choice."""


_SHORT = {LimitPlanner: _Limits, PriorityPlanner: _Priorities, LiftPlanner: _Lifts}


def shortened(planner: Planner) -> Planner:
    """The short form of `JointSurface`'s planner for continuous actions. Its spaces are the same."""
    if planner.setter != JointSetter(Reward(get_surface("independent"), get_objective())):
        raise ValueError(
            "A short form has the default surface, objective and access. For others, train under "
            "star_baselines.JointSurface, and score with star_baselines.scheduled."
        )
    return _SHORT[type(planner)](
        planner.observations, planner.actions, planner.setter, False, **planner.constants
    )
