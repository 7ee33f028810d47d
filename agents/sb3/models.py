"""Scoring Stable-Baselines3 models, saved or live, only where they act as they were trained to."""

import copy
import dataclasses
import io
import pickle
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from star_env.common.annotations import signature_of
from star_env.common.checks import check_keywords, check_path
from star_env.common.global_state import seeded
from star_env.common.reading import read_archive
from star_env.elementwise import ElementLayout, layout_of
from star_env.envs.blueprint import Blueprint
from star_env.envs.boxes import LaidOutBox
from star_env.evaluation.environments import Scored, layers_of
from star_env.evaluation.players.calling import Asking
from star_env.evaluation.players.tensors import copied
from star_env.scheduling.states import StateChoices
from star_env.scheduling.wrapper import ShortView

from ..trained.purpose import Purpose
from ..twin.guards import in_stock_modes
from .wrappers import blueprint_of, distortion

_LIBRARIES = ("torch", "stable_baselines3", "sb3_contrib", "star_agents")
SAME_WRAPPERS = "Pass the same wrappers, as a function that makes the environment."


@dataclasses.dataclass(frozen=True)
class Training:
    """What a model, or its environment, tells of how it was trained.

    SB3 keeps the last observation that a model saw. Under `VecNormalize` it keeps the original too, and
    off-policy models always keep one.
    """

    seen: Any = None
    has_original: bool = False
    on_policy: bool = False
    purpose: Purpose = dataclasses.field(default_factory=Purpose)
    action_wrappers: tuple[str, ...] = ()

    @staticmethod
    def of(state: dict[str, Any], on_policy: bool, **known: Any) -> "Training":
        """From a model's attributes."""
        return Training(
            state.get("_last_obs"), state.get("_last_original_obs") is not None, on_policy, **known
        )

    def saw_changed(self, env: Any) -> bool | None:
        """Whether its last observation is none that this environment gives; None if nothing tells."""
        if (
            self.seen is None
            or isinstance(env, StateChoices)
            or (isinstance(env, Scored) and not env.shows_own)
        ):
            return None
        if isinstance(self.seen, dict):
            peak = self.seen["su_weight"][0].max()
            feed = 2.0 * np.mean(self.seen["sbs_ris"][0] ** 2)
            return not (np.isclose(peak, [0.0, 1.0]).any() and np.isclose(feed, [0.0, 1.0], 1e-3).any())
        if hasattr(env, "could_show"):
            return not env.could_show(self.seen[0])
        layout = getattr(env.observation_space, "layout", None)
        return layout is not None and distortion(layout, self.seen[0]) > 0

    def was_normalised(self, env: Any, has_statistics: bool = False) -> bool:
        """Whether it was trained under `VecNormalize`. `load` with an environment drops `seen`."""
        changed = self.has_original and self.saw_changed(env)
        return self.on_policy or has_statistics if changed is None else changed


@dataclasses.dataclass
class Sb3Policy:
    """A policy, with the `VecNormalize` and the action masks that it was trained under, if any."""

    name: str
    policy: BasePolicy
    statistics: VecNormalize | None = None
    training: Training = Training()
    action_masks: Callable[[Any], Any] | None = None
    model: Any = None
    """A model whose `predict` is the user's own. It is asked in place of the policy."""
    about: dict[str, Any] | None = None
    """How it was made, if `train` made it."""
    sees_wrappers = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        """SB3's `predict`, on observations as the environment gives them."""
        seen = observation if self.statistics is None else self.statistics.normalize_obs(observation)
        masks = {"action_masks": np.asarray(self.action_masks(observation))} if self.action_masks else {}
        if self.model is not None:
            return Asking(self.model, masks, None, self.name)(seen, state, episode_start)
        return self.policy.predict(seen, state, episode_start, deterministic, **masks)

    @property
    def observation_space(self) -> spaces.Space:
        """Its policy's, by which evaluation knows a model of `ElementWise`."""
        return self.policy.observation_space

    def training_purpose(self) -> Purpose:
        """What it was trained for."""
        return self.training.purpose

    def for_environment(self, env: Any, **options: Any) -> "Sb3Policy":
        """Return it, or say how `env` differs from where it was trained. All SB3 models pass here."""
        is_maskable = "action_masks" in signature_of(self.policy.predict).parameters
        check_keywords(options, ["action_masks"] if is_maskable else [], "SB3 model option")
        blueprint, training, env = _blueprint(env), self.training, _as_met(self.name, self.policy, env)
        _check_spaces(self.name, self.policy, env)
        if self.statistics is None and training.was_normalised(env):
            raise ValueError(
                f"{self.name} was trained under VecNormalize, and has no such environment now. Load it with "
                "one, or score its .zip."
            )
        masks = options.get("action_masks", self.action_masks)
        if is_maskable and not (callable(masks) or masks is False):
            raise ValueError(
                f"{self.name} was trained with action masks, which it does not hold. Give the option "
                "action_masks, a function from the observation to the mask; or action_masks=False for none."
            )
        changed = ["observations"] if self.statistics is None and training.saw_changed(env) else []
        present = {type(each).__name__ for each in getattr(env, "wrappers", ())}
        for what in (*changed, *(f"actions ({x})" for x in training.action_wrappers if x not in present)):
            warnings.warn(
                f"{self.name} was trained under a wrapper that changes the {what}, and is scored without it. "
                + SAME_WRAPPERS,
                stacklevel=2,
            )
        if blueprint:
            training.purpose.warn_if_other(self.name, blueprint)
        # A copy on the CPU acts as the .zip does and starts no GPU in a worker. A user's code may need one.
        is_portable = self.model is None and _is_stock(*map(type, self.policy.modules()))
        policy = copied(self.policy, "cpu") if is_portable else self.policy
        return dataclasses.replace(self, policy=policy, action_masks=masks)


def _blueprint(env: Any) -> Blueprint | None:
    """Scoring passes the user's wrappers on purpose. Elsewhere, one that would mislead a model is refused."""
    return env.blueprint if isinstance(env, Scored | StateChoices) else blueprint_of(env)


def _as_met(name: str, policy: BasePolicy, env: Any) -> Any:
    """The environment, or for a model of `ElementWise` the spaces in which it would act there."""
    if (layout := layout_of(policy)) is None or getattr(env, "by_element", False):
        return env
    blueprint: Any = _blueprint(env)
    if blueprint and isinstance(layout, ElementLayout):  # Any other misfit shows when it is to play.
        layout = layout.for_blueprint(blueprint, name)
    return ShortView(blueprint, layout.observation_space(), layout.action_space(), layout.could_show)


def _check_spaces(name: str, policy: BasePolicy, env: Any) -> None:
    for space in ("observation_space", "action_space"):
        if difference := _difference(getattr(policy, space), getattr(env, space)):
            raise ValueError(f"{name} does not fit: its {space} {difference}.")


def _difference(saved: spaces.Space, present: spaces.Space) -> str:
    if isinstance(saved, LaidOutBox) and isinstance(present, LaidOutBox):
        was, now = saved.layout.meaning, present.layout.meaning
        changed = [
            f"{key}={was.get(key)!r}, not {now.get(key)!r}"
            for key in was | now
            if was.get(key) != now.get(key)
        ]
        if changed:
            return "was made for " + "; ".join(changed)
    if isinstance(saved, spaces.Discrete) != isinstance(present, spaces.Discrete):
        return f"is {saved}, the environment's {present}"
    if saved.shape != present.shape:
        text = f"has shape {saved.shape or 'dict'}, the environment's {present.shape or 'dict'}"
        return (
            f"{text}. If a wrapper added a state or stacked frames in training, {SAME_WRAPPERS.lower()[:-1]}"
        )
    if isinstance(saved, spaces.Dict) and isinstance(present, spaces.Dict):
        if saved.keys() != present.keys():
            return f"has the parts {', '.join(saved)}, the environment's {', '.join(present)}"
        return next((f"{key} {text}" for key in saved if (text := _difference(saved[key], present[key]))), "")
    if saved != present and isinstance(saved, spaces.Box):
        return (
            f"has bounds {saved.low.min():g} to {saved.high.max():g}, so it was trained under a wrapper that "
            f"rescales or normalises. {SAME_WRAPPERS[:-1]}"
        )
    return "" if saved == present else f"is {saved}, the environment's {present}"


class Sb3Files:
    """The loader of SB3's .zip files, and the way in for a model in memory."""

    @staticmethod
    def files(path: Path, vecnormalize: Any = None, **options: Any) -> list[Path]:
        """The .zip, then the file of its `VecNormalize` statistics if there is one."""
        if vecnormalize is not None:
            return [path, check_path("vecnormalize", vecnormalize)]
        checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
        names = f"{checkpoint}.pkl", f"{path.stem}_vecnormalize.pkl", f"{path.stem}/vecnormalize.pkl"
        places = [path.parent / name for name in (*names, "vecnormalize.pkl", "vec_normalize.pkl")]
        return [path, *[place for place in places if place.is_file()][:1]]

    @staticmethod
    def training_purpose(path: Path) -> Purpose:
        """What the model in a .zip was trained for. This runs the file's pickled code."""
        data = _read_zip(path)[0]
        return _purpose(data.get("observation_space"), data.get("action_space"), path)

    @staticmethod
    def load(path: Path, env: Any, **options: Any) -> Any:
        """`load_sb3`, with its options checked."""
        check_keywords(options, ["vecnormalize", "action_masks"], ".zip option")
        return load_sb3(str(path), env, **options)

    @staticmethod
    def adopt(model: Any) -> Sb3Policy:
        """A live model's policy and statistics, without its environment and log files."""
        if isinstance(model, BasePolicy):
            training = Training(purpose=_purpose(model.observation_space, model.action_space))
            return Sb3Policy(type(model).__name__, model, None, training)
        envs = model.get_env()
        first = envs and vars(envs.unwrapped).get("envs", [envs.unwrapped])[0]
        blueprint = first and getattr(first.unwrapped, "blueprint", None)
        changing = (each for each in layers_of(first) if isinstance(each, gym.ActionWrapper))
        training = Training.of(
            vars(model),
            isinstance(model, OnPolicyAlgorithm),
            purpose=_purpose(
                model.observation_space, blueprint.actions.space() if blueprint else model.action_space
            ),
            action_wrappers=tuple(type(each).__name__ for each in changing if not _is_harmless(each)),
        )
        alone, name = standing_alone(model), f"The {type(model).__name__} model"
        own = None if _is_stock(model.predict) else alone
        return Sb3Policy(name, model.policy, alone.get_vec_normalize_env(), training, model=own)


def standing_alone(model: Any) -> Any:
    """The model without its environment, buffers and logs. The weights stay shared."""
    bare = copy.copy(model)
    vars(bare).update(dict.fromkeys(("env", "replay_buffer", "rollout_buffer", "_logger")))
    if (statistics := model.get_vec_normalize_env()) is not None:
        bare._vec_normalize_env = statistics_from(type(statistics), statistics.__getstate__())
    return bare


def _is_stock(*parts: Any) -> bool:
    """Whether these classes or functions are all ours, torch's or SB3's."""
    return all(str(getattr(each, "__module__", "")).split(".")[0] in _LIBRARIES for each in parts)


def statistics_from(kind: type[VecNormalize], state: dict[str, Any]) -> VecNormalize:
    """A `VecNormalize` with no environment. Unlike one that SB3 has unpickled, it can be pickled again."""
    statistics = kind.__new__(kind)
    vars(statistics).update(state, venv=None, class_attributes={}, returns=None)
    return statistics


def _purpose(observation_space: Any, action_space: Any, file: Path | None = None) -> Purpose:
    """One of an environment's spaces tells its scenario, and a model keeps those that it was made with."""
    layout = getattr(action_space, "layout", None) or getattr(observation_space, "layout", None)
    return Purpose.of({}, file=file, scenario=getattr(layout, "made_for", None))


def _is_harmless(wrapper: gym.ActionWrapper) -> bool:
    """`RescaleAction` changes nothing, unless it changes the bounds, and that is refused."""
    return isinstance(wrapper, gym.wrappers.ClipAction | gym.wrappers.RescaleAction)


@in_stock_modes
def load_sb3(path: str, env: Any, vecnormalize: Any = None, **options: Any) -> Any:
    """The policy in a .zip of any SB3 algorithm. That format is pickled, so this runs the file's code.

    Args:
        path: the .zip.
        env: the environment that it is to act in. If that is not where it was trained, this refuses.
        vecnormalize: the file from `VecNormalize.save`, if it was trained so. By default it is looked
            for beside the .zip.
        **options: `action_masks`, for a maskable policy: a function from the observation to the mask.
    """
    file = check_path("path", path)
    data, parameters = _read_zip(file)
    built = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    with seeded(0):  # Its first weights are drawn, and the caller's random stream is to be left alone.
        policy = data["policy_class"](data["observation_space"], data["action_space"], lambda _: 0.0, **built)
    policy.load_state_dict(parameters["policy"])
    _blueprint(env)
    _check_spaces(path, policy, met := _as_met(path, policy, env))
    purpose = _purpose(data["observation_space"], data["action_space"], file)
    training = Training.of(data, "n_steps" in data and "buffer_size" not in data, purpose=purpose)
    is_normalised = vecnormalize is not None or training.was_normalised(met, len(Sb3Files.files(file)) > 1)
    statistics = _statistics(file, vecnormalize, policy) if is_normalised else None
    checked = Sb3Policy(path, policy, statistics, training).for_environment(env, **options)
    return checked if is_normalised or checked.action_masks else policy


def _read_zip(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A model's attributes, and its weights on the CPU."""
    with path.open("rb") as file:
        is_zip = b"PK".startswith(file.read(2))
    if is_zip:
        data, parameters, _ = load_from_zip_file(
            io.BytesIO(read_archive(path, "Copy it again.")), device="cpu"
        )
        if data and "policy" in parameters:
            return data, parameters
    raise ValueError(f"{path} is not a model saved by Stable-Baselines3's `save`.")


def _statistics(path: Path, given: Any, policy: BasePolicy) -> VecNormalize:
    files = Sb3Files.files(path, given)
    if len(files) < 2:
        raise ValueError(
            f"{path} was trained under VecNormalize, and its statistics are not beside it. Save them as "
            f"{path.stem}_vecnormalize.pkl with VecNormalize.save, or give the option vecnormalize=PATH."
        )
    try:
        statistics = pickle.loads(files[1].read_bytes())
    except (pickle.UnpicklingError, EOFError):
        statistics = None
    if not isinstance(statistics, VecNormalize) or statistics.observation_space != policy.observation_space:
        raise ValueError(f"{files[1]} is damaged, or does not hold the VecNormalize statistics of {path}.")
    return statistics_from(type(statistics), vars(statistics))
