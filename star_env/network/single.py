"""The Gymnasium environment of a network."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from star_env.common.checks import check_choice, check_count, check_keywords, check_number
from star_env.common.units import DBM_RANGE, dbm_to_w
from star_env.envs.single import METADATA, check_render_mode

from .episodes import EPISODE_SLOTS, NetworkEpisodes, network_from
from .parts import check_point
from .problem import NetworkProblem, row_of

_ONLY_ROW = np.arange(1)


class StarNetEnv(gym.Env):
    """Set a network's panels and beamformers in each slot, and earn its objective. It is `StarNet-v0`.

    Observation: a float32 vector: each link at unit RMS, its gain over the noise on a log scale, the limits,
        each node's side of each panel, and the streams' weights.
    Action: numbers in [-1, 1]: each panel's coefficients, and then the beamformers, or under a precoding
        rule the powers. `action_for` makes one.
    Reward: the objective, after each sender is turned down into its budget, and then all into the limits.
    Info: `rates` (S,), `sum_rate`, `lowest_rate`, `objective`, `power_w` (of all senders), `received_w` (by
        node), `interference_w` (K,), `coefficients` and `beamformers`; `power_use` and `it_use`, the largest
        shares of a budget and of a limit; and `served`, the streams with over 1% of the rate. Where they
        apply, also `outage` and `surface_power_w`.
    End: truncated after `episode_slots` slots. An episode of one slot terminates.

    Args:
        network: a `Network`; or a function that makes one, or "module:name" of either.
        episode_slots: positions are drawn for each episode, and the fading anew in each slot.
        render_mode: None or "rgb_array".
        **keywords: those that the function names go to it. The others replace the `Network`'s arguments, or
            each panel's `n_elements`, `surface`, `phase_bits` or `group_size`.

    Example:
        >>> env = gym.make("StarNet-Uplink-v0", n_elements=16)
        >>> observation, _ = env.reset(seed=0)
        >>> env.step(env.action_space.sample())[4]["rates"].shape
        (2,)
    """

    metadata = METADATA
    independent_slots = True
    """No action bears on a later slot, so scoring may give each slot an episode of its own."""

    def __init__(
        self,
        network: Any = None,
        episode_slots: int = EPISODE_SLOTS,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.render_mode, self.network = check_render_mode(render_mode), network_from(network, keywords)
        self._episodes = NetworkEpisodes(self.network, 1, episode_slots)
        self.episode_slots, self.elapsed_slots = self._episodes.length, 0
        self.observation_space, self.action_space = self._episodes.spaces()
        self._track: list[np.ndarray] = []
        self._shown: dict[str, Any] | None = None

    @property
    def payoff(self) -> tuple[str, str]:
        """What the reward is, and its unit."""
        return self.network.model.pay.payoff

    @property
    def problem(self) -> NetworkProblem:
        """The slot that the next action will be scored on."""
        self._require_reset()
        return NetworkProblem(self.network, self._episodes.slots)

    observed_problem = problem

    @property
    def informed(self) -> tuple[NetworkProblem, None]:
        """`problem`, as scoring asks any environment for the truth. A network hides nothing."""
        return self.problem, None

    def action_for(self, coefficients: Any, beamformers: Any = None, extras: None = None) -> np.ndarray:
        """Return the action that sets these coefficients, or the nearest feasible ones, and beamformers.

        Args:
            coefficients: `{panel: array}`: (2, N), transmit row first, or with `group_size` the blocks, in
                shape (groups, size, size).
            beamformers: a (subcarriers, antennas) array for each stream, in root watts. Under a precoding
                rule only their powers count, which by default are equal. Otherwise the default is the best,
                where the compiled solve covers the network.
            extras: a network has none.
        """
        return self._episodes.actions.action_for(self.problem.slots, coefficients, beamformers)

    def move(self, name: str, position: ArrayLike) -> None:
        """Move a node or a panel, from the next slot to the episode's end. Channels and sides follow."""
        self._require_reset()
        names = self.network.model.site.names
        self._episodes.move(names.index(check_choice("name", name, names)), check_point("position", position))

    def adjust(self, **changes: Any) -> None:
        """Change `power_dbm`, `noise_dbm`, `it_limit_dbm` or `su_weight` for the coming slot alone.

        Each is one number for all, or a dict for some: by the node's name, or for the weights by the
        stream's number. One number for `power_dbm` leaves the jammers as they are.
        """
        check_keywords(changes, ("power_dbm", "noise_dbm", "it_limit_dbm", "su_weight"), "adjustment")
        slots, names = self.problem.slots, list(self.network.nodes)
        layout, nodes = slots.layout, {name: i for i, name in enumerate(names)}
        targets: dict[str, tuple[str, dict[Any, int], Any]] = {
            "power_dbm": ("power_w", {name: nodes[name] for name in layout.columns}, layout.senders),
            "noise_dbm": ("noise_w", nodes, slice(None)),
            "it_limit_dbm": ("limit_w", {names[i]: k for k, i in enumerate(layout.protected)}, slice(None)),
            "su_weight": ("weights", {s: s for s in range(len(layout.senders))}, slice(None)),
        }
        for keyword, given in changes.items():
            field, places, everywhere = targets[keyword]
            if keyword == "su_weight" and isinstance(given, list | tuple | np.ndarray) and np.ndim(given):
                check_count("the length of su_weight", len(given), len(places), len(places))
                given = dict(enumerate(given))
            values = getattr(slots, field).copy()
            for key, value in given.items() if isinstance(given, Mapping) else [(None, given)]:
                if key is not None and key not in places:
                    raise ValueError(f"{keyword} can be adjusted for {list(places)}; got {key!r}.")
                values[0, everywhere if key is None else places[key]] = (
                    check_number(keyword, value, 0.0)
                    if keyword == "su_weight"
                    else dbm_to_w(check_number(keyword, value, *DBM_RANGE))
                )
            slots = slots._replace(**{field: values})
        self._episodes.slots = slots

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Begin an episode, with every node and panel at its own position."""
        check_keywords(options or {}, (), "option")
        super().reset(seed=None if seed is None else check_count("seed", seed, 0))
        self._episodes.reset(_ONLY_ROW, [self.np_random])
        self.elapsed_slots, self._track, self._shown = 0, [self._episodes.slots.positions[0]], None
        return self._episodes.observe()[0], {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Score an action on the current slot, and move to the next."""
        self._require_reset()
        episodes = self._episodes
        info = row_of(episodes.step(episodes.checked("action", action)[None], _ONLY_ROW)[1], 0)
        self.elapsed_slots += 1
        if self.render_mode:
            self._track.append(episodes.slots.positions[0])
            self.show(info)
        ended, terminates = self.elapsed_slots >= self.episode_slots, episodes.terminates
        return episodes.observe()[0], info["objective"], ended and terminates, ended and not terminates, info

    def show(self, info: Mapping[str, Any]) -> None:
        """For a wrapper that scores surfaces itself: let `render` draw this outcome."""
        self._shown = dict(info)

    def render(self) -> Any:
        """Draw a map of the nodes, the links and any path flown, as an RGB array."""
        if not self.render_mode:
            gym.logger.warn('Nothing to render: make the environment with render_mode="rgb_array".')
            return None
        self._require_reset()
        from .rendering import draw

        return draw(self.network, np.array(self._track), self._shown)

    def _require_reset(self) -> None:
        if not self._track:
            raise ResetNeeded("There is no slot yet: call reset() first.")
