"""The Gymnasium environment."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from star_env.common.checks import check_choice, check_count, check_number, check_switch
from star_env.common.parts import PartError
from star_env.common.units import DBM_RANGE, dbm_to_w
from star_env.model.receivers import PU, SU
from star_env.model.slots import Slots
from star_env.problems.problem import Problem, check_weights, problems_in
from star_env.scenario.geometry import given_points, users_have_heights
from star_env.scenario.parts.receivers import check_levels

from .blueprint import Blueprint, no_idle_warnings
from .episodes import Episodes, check_options
from .live import Configurable
from .time_limit import time_limit_of

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}
_ONLY_ROW = np.arange(1)


def check_render_mode(render_mode: str | None) -> str | None:
    """Return None or "rgb_array"."""
    return None if render_mode is None else check_choice("render_mode", render_mode, METADATA["render_modes"])


def as_reals(infos: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The same in floats: truth as 0 or 1, and complex numbers with a last axis of (real, imaginary)."""
    return {
        name: np.stack([values.real, values.imag], axis=-1)
        if values.dtype.kind == "c"
        else values.astype(float)
        for name, values in infos.items()
        if values.dtype != object
    }


def info_of_row(infos: Mapping[str, np.ndarray], real_info: bool) -> dict[str, Any]:
    """A single environment's `info`, from that of a batch of one."""
    if real_info:
        return {name: values[0] for name, values in as_reals(infos).items()}
    return {name: values[0] if values.ndim > 1 else values.item() for name, values in infos.items()}


class StarCREnv(Configurable, gym.Env):
    """Set a STAR-RIS each slot, and earn the SUs' sum rate within the power and interference limits.

    A secondary base station (SBS) serves L secondary users (SUs) with the help of a surface of N elements,
    and must keep its interference at each of K primary users (PUs) under a limit. `gym.make` returns this.

    Observation: a float32 vector, 1,396 long by default: each link at unit RMS, its gain over the noise or
        the limit on a log scale, the users' sides and the SUs' weights. `observation_space.layout.split`
        views it by name.
    Action: 4 N numbers in [-1, 1]. As (2, N, 2) they are the side (transmit first), the element, and the real
        and imaginary part of the wanted coefficient. Each element moves to the surface's nearest feasible
        point.
    Reward: the objective, by default the weighted sum rate in bit/s/Hz, with the SBS's beamformers optimised
        for it. The limits hold to 1e-9.
    Info: `sum_rate`, `su_rates` (L,), `interference_w` (K,), `power_w`, `coefficients` (2, N) and
        `beamformers` (M, S), with a column for each stream. Where they apply, also `decoding_order` (L,),
        `common_rates` (L,), `eve_rates` (E, S), `outage`, `surface_power_w` and `collision`.
    End: truncated after `episode_slots` slots. An episode of one slot, or with a budget, terminates.
        A `TimeLimit` that is shorter also shortens the budget.

    Args:
        render_mode: None or "rgb_array".
        real_info: put only NumPy floats in `info`, as TorchRL needs. Complex arrays get a last axis of
            (real, imaginary).
        **keywords: the fields of `star_env.Scenario`, listed in docs/environment.md.

    Example:
        >>> env = gym.make("StarCR-v0", n_elements=16, surface="coupled")
        >>> observation, _ = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.ones(64))
        >>> info["coefficients"].shape
        (2, 16)
    """

    metadata = METADATA
    real_info = False

    def __init__(self, render_mode: str | None = None, real_info: bool = False, **keywords: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.real_info = check_switch("real_info", real_info)
        self.blueprint = Blueprint(keywords)
        self._next_blueprint = self.blueprint
        self.observation_space = self.blueprint.observations.space(self.scenario.observation)
        self.action_space = self.blueprint.actions.space()
        self._episodes = Episodes(self.blueprint, 1, keep_scenes=render_mode is not None)
        self._elapsed: int | None = None
        self._problems: dict[bool, Problem] = {}

    @classmethod
    def quietly(cls, keywords: Mapping[str, Any]) -> "StarCREnv":
        """An environment whose keywords have been checked before, so that no warning is repeated."""
        with no_idle_warnings():
            return cls(**keywords)

    @property
    def problem(self) -> Problem:
        """The slot that the next action will be scored on."""
        return self._problem(observed=False)

    @property
    def observed_problem(self) -> Problem:
        """That slot as the agent sees it, with any CSI error and delay; or its estimate from the pilots."""
        return self._problem(observed=not self.scenario.perfect_csi)

    @property
    def informed(self) -> tuple[Problem, np.ndarray]:
        """`problem` with no limit at a PU that is off, and the `extras` for that. Only an oracle may look."""
        self._require_reset()
        return self._episodes.informed(0)

    @property
    def observed_history(self) -> list[Problem]:
        """The `csi_history` estimates in the observation, latest first."""
        return [
            self.observed_problem,
            *(self._episodes.problem(0, True, age) for age in range(1, self.scenario.csi_history)),
        ]

    @property
    def positions_m(self) -> np.ndarray | None:
        """(L + K + E, 2): x and y of each SU, PU and eavesdropper. None if the channels have no positions.

        Where users were given heights, those are a third column.
        """
        self._require_reset()
        positions = self._episodes.positions()
        if positions is None:
            return None
        points = given_points(self.scenario)
        points[:, :2] = positions[0].view(float).reshape(-1, 2) + self.scenario.ris_position_m[:2]
        return points if users_have_heights(self.scenario) else points[:, :2].copy()

    @property
    def elapsed_slots(self) -> int:
        """How many slots of this episode have been played."""
        return self._elapsed or 0

    @property
    def future_problems(self) -> list[Problem]:
        """This episode's slots from the current one on, with the PUs' own limits. Only an oracle may look."""
        self._require_reset()
        count = max(self.scenario.episode_slots - self.elapsed_slots, 1)
        return [problems_in(each, self.blueprint.sizes)[0] for each in self._episodes.future(count)]

    def action_for(
        self, coefficients: ArrayLike, beamformers: ArrayLike | None = None, extras: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the action that sets these (2, N) complex coefficients, or the nearest feasible ones.

        Args:
            beamformers: (M, S), for `control="joint"`; by default the best for the observed slot.
            extras: the action's K limits or lifts, or L priorities, where it has them; by default zeros.
        """
        seen = None
        if self.scenario.control == "joint":  # Given beamformers need only the power budget, and no estimate.
            seen = self.observed_problem if beamformers is None else self.problem
        return self.blueprint.actions.action_for(
            seen, coefficients, beamformers, self.blueprint.reward, extras
        )

    def adjust(
        self,
        *,
        power_dbm: float | None = None,
        it_limit_dbm: ArrayLike | None = None,
        noise_dbm: ArrayLike | None = None,
        su_weight: ArrayLike | None = None,
    ) -> None:
        """Change these keywords for the slot that is about to be played, and for that alone.

        `problem` and `observed_problem` show the change. The observation, which came before it, does not.
        """
        self._require_reset()
        sizes, budgets = self.blueprint.sizes, {}
        if power_dbm is not None:
            budgets["power_w"] = dbm_to_w(check_number("power_dbm", power_dbm, *DBM_RANGE))
        if it_limit_dbm is not None:
            budgets["it_limit_w"] = dbm_to_w(check_levels(PU, it_limit_dbm, sizes.n_pu))
        if noise_dbm is not None:
            budgets["noise_w"] = dbm_to_w(check_levels(SU, noise_dbm, sizes.n_su))
        if su_weight is not None:
            budgets["weights"] = weights = check_weights(su_weight, (sizes.n_su,))
            if self.blueprint.reward.objective.serves_all and not weights.any():
                raise ValueError(f"objective={self.scenario.objective!r} needs an su_weight above 0.")
        self._episodes.adjust(budgets)
        self._problems.clear()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Begin an episode: at `options["problem"]`, or at slot `options["slot"]` of `channels`, if given."""
        blueprint = self._next_blueprint
        if blueprint.scenario.it_window == "episode":
            blueprint = blueprint.cut_to(time_limit_of(self))
        options = check_options(blueprint, options)
        episodes = (
            self._episodes
            if blueprint is self.blueprint
            else Episodes(blueprint, 1, self.render_mode is not None)
        )
        before = copy.deepcopy((self._np_random, self._np_random_seed)) if blueprint.own_parts else None
        super().reset(seed=None if seed is None else check_count("seed", seed, 0))
        try:
            episodes.reset(_ONLY_ROW, [self.np_random], **options)
        except PartError:
            self._np_random, self._np_random_seed = before or (None, None)
            raise
        if blueprint is not self.blueprint:
            self.blueprint, self.action_space = blueprint, blueprint.actions.space(like=self.action_space)
            self._episodes = episodes
        self._elapsed = 0
        return self._observe(), {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Score an action on the current slot, and move to the next."""
        if self._elapsed is None:
            raise ResetNeeded("Call reset() before step().")
        scenario = self.blueprint.scenario
        if self._elapsed >= scenario.episode_slots and scenario.it_window == "episode":
            raise ResetNeeded("The episode has ended, and its interference budget with it. Call reset().")
        rewards, infos = self._episodes.step(self.blueprint.actions.checked("action", action)[None])
        info = info_of_row(infos, self.real_info)
        self._elapsed += 1
        ended = self._elapsed >= scenario.episode_slots
        terminated, truncated = ended and scenario.terminates, ended and not scenario.terminates
        return self._observe(), rewards.item(), terminated, truncated, info

    def show(self, slots: Slots, info: Mapping[str, np.ndarray]) -> None:
        """For a wrapper that scores surfaces itself: let `render` draw this batch of one."""
        self._episodes.show(slots, info, _ONLY_ROW)

    def render(self) -> Any:
        """Draw the slot last scored, as an RGB array."""
        if self._episodes.scenes is None:
            gym.logger.warn('Nothing to render: make the environment with render_mode="rgb_array".')
            return None
        if self._elapsed is None:
            raise ResetNeeded("Call reset() before render().")
        from .rendering import draw

        return draw(self.scenario, self._episodes.scenes[0])

    def _schedule(self, changes: Mapping[str, Any]) -> None:
        self._next_blueprint = self._next_blueprint.changed(changes)

    def _observe(self) -> Any:
        self._problems.clear()
        observations = np.empty((1, self.blueprint.observations.length), dtype=np.float32)
        self._episodes.observe(observations)
        return self.blueprint.present(observations[0])

    def _require_reset(self) -> None:
        if self._elapsed is None:
            raise ResetNeeded("There is no slot yet: call reset() first.")

    def _problem(self, observed: bool) -> Problem:
        self._require_reset()
        if observed not in self._problems:
            self._problems[observed] = self._episodes.problem(0, observed)
        return self._problems[observed]
