"""Telling when a wrapper has changed the observations or actions that an agent was made for."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from star_env.envs.blueprint import Blueprint
from star_env.envs.observations import ObservationLayout

CURE = "Our observations are scaled already, and actions are in [-1, 1]: leave that wrapper out."


def blueprint_of(env: Any) -> Blueprint:
    """The blueprint inside any environment, single or vector. Wrappers that mislead agents are refused."""
    while True:
        inner = _inside(env)
        if inner is None:
            break
        if fault := _fault_of(env, inner):
            raise ValueError(
                f"The wrapper {type(env).__name__} {fault}, so the agent would act wrongly. {CURE}"
            )
        env = inner
    if isinstance(blueprint := getattr(env, "blueprint", None), Blueprint):
        return blueprint
    if hasattr(env, "get_attr"):  # Its environments live in other processes.
        outer = _spaces(env)
        blueprint = env.get_attr("blueprint")[0]
        own = blueprint.observations.space(blueprint.scenario.observation), blueprint.actions.space()
        if outer[0] != own[0] or (outer[1] != own[1] and np.isfinite(outer[1].low).all()):
            raise ValueError(f"A wrapper has changed the spaces, so the agent would act wrongly. {CURE}")
        return blueprint
    raise TypeError(f"env must be one of star-env's environments, wrapped or not; got {env!r}.")


def innermost(env: Any) -> Any:
    """The environment inside all wrappers; of several in one process, the first."""
    return env if (inner := _inside(env)) is None else innermost(inner)


def _inside(env: Any) -> Any:
    state = vars(env) if hasattr(env, "__dict__") else {}
    return state["envs"][0] if "envs" in state else state.get("venv", state.get("env"))


def _spaces(env: Any) -> tuple[Any, Any]:
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def _fault_of(wrapper: Any, inner: Any) -> str:
    """What a wrapper does to the observations or actions of the environment inside it; "" if nothing."""
    (seen, played), (inner_seen, inner_played) = _spaces(wrapper), _spaces(inner)
    if wrapper.norm_obs if isinstance(wrapper, VecNormalize) else "NormalizeObs" in type(wrapper).__name__:
        return "normalises the observations"
    if seen.shape != inner_seen.shape:
        return "reorders or reshapes the observations"
    if seen.shape and np.isfinite(seen.low).all() and not np.allclose(seen.low, inner_seen.low):
        return "rescales the observations"
    if played.shape != inner_played.shape:
        return "reshapes the actions"
    if (
        played != inner_played
        and np.isfinite(played.low).all()
        and not np.allclose([played.low, played.high], [[-1], [1]])
    ):
        return "rescales the actions"
    return ""


def distortion(layout: ObservationLayout, observation: np.ndarray) -> int:
    """How far one flat observation is from any that the environment gives: 0 not, 1 somewhat, 2 wholly."""
    parts = layout.split(observation)
    # The link that all users share, or else the first of one user's that the observation has.
    own = (parts[name][0] for name in ("via_su", "pilots_su", "last_su") if np.size(parts.get(name, ())))
    block = parts["sbs_ris"] if "sbs_ris" in parts else next(own)
    feed = 2.0 * np.mean(np.square(block))
    weight = parts["su_weight"].max()
    sides = np.concatenate([parts["su_side"], parts["pu_side"]])
    side_error = np.minimum(np.abs(sides), np.abs(sides - 1.0)).max()
    if min(feed, abs(feed - 1.0)) < 1e-2 and min(abs(weight), abs(weight - 1.0)) < 1e-2 and side_error < 1e-2:
        return 2 if weight < 0.5 and parts["su_weight"].any() else 0
    return 2 if max(abs(weight - 1.0), side_error) > 0.3 else 1


def check_unwrapped(layout: ObservationLayout, observation: np.ndarray) -> None:
    """A policy cannot see its environment, but each link has unit RMS, and the largest weight is 1."""
    message = "These observations are not as star-env gives them: a wrapper has normalised or changed them"
    level = distortion(layout, observation)
    if level == 2:
        raise ValueError(f"{message} (VecNormalize, NormalizeObservation, a flattened dict). {CURE}")
    if level:
        warnings.warn(f"{message}. The agent reads them as channels all the same.", stacklevel=2)
