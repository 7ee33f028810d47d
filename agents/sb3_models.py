"""Scoring Stable-Baselines3 models, saved or live, only where they act as they were trained to."""

import copy
import dataclasses
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from star_env.common.checks import check_keywords, check_path
from star_env.envs.boxes import LaidOutBox

from .wrappers import blueprint_of, distortion


@dataclasses.dataclass(frozen=True)
class Sb3Policy:
    """A policy, and the `VecNormalize` that it was trained under, if any."""

    name: str
    policy: BasePolicy
    statistics: VecNormalize | None = None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        """SB3's `predict`, on observations as the environment gives them."""
        seen = observation if self.statistics is None else self.statistics.normalize_obs(observation)
        return self.policy.predict(seen, state, episode_start, deterministic)

    def for_environment(self, env: Any, **options: Any) -> "Sb3Policy":
        """Return it, or say how `env` differs from where it was trained."""
        check_keywords(options, (), "SB3 model option")
        blueprint_of(env)
        for name in ("observation_space", "action_space"):
            if difference := _difference(getattr(self.policy, name), getattr(env, name)):
                raise ValueError(f"{self.name} does not fit: its {name} {difference}.")
        return self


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
    if saved.shape != present.shape:
        return f"has shape {saved.shape or 'dict'}, the environment's {present.shape or 'dict'}"
    if isinstance(saved, spaces.Dict) and isinstance(present, spaces.Dict):
        if saved.keys() != present.keys():
            return f"has the parts {', '.join(saved)}, the environment's {', '.join(present)}"
        return next((f"{key} {text}" for key in saved if (text := _difference(saved[key], present[key]))), "")
    if saved != present and isinstance(saved, spaces.Box):
        return (
            f"has bounds {saved.low.min():g} to {saved.high.max():g}, so it was trained under a wrapper that "
            "rescales or normalises. Score a callable that applies the same wrapper's formula"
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
    def load(path: Path, env: Any, **options: Any) -> Any:
        """`load_sb3`, with its options checked."""
        check_keywords(options, ["vecnormalize"], ".zip option")
        return load_sb3(str(path), env, **options)

    @staticmethod
    def adopt(model: Any) -> Sb3Policy:
        """A live model's policy and statistics, without its environment and log files."""
        if isinstance(model, BasePolicy):
            return Sb3Policy(type(model).__name__, model)
        name, statistics = f"The {type(model).__name__} model", model.get_vec_normalize_env()
        if statistics is None and _saw_normalised(vars(model), isinstance(model, OnPolicyAlgorithm)):
            raise ValueError(
                f"{name} was trained under VecNormalize, and has no such environment now. Load it with one, "
                "or score its .zip."
            )
        return Sb3Policy(name, model.policy, copy.copy(statistics))  # The copy leaves the environment out.


def load_sb3(path: str, env: Any, vecnormalize: Any = None) -> Any:
    """The policy in a .zip of any SB3 algorithm. That format is pickled, so this runs the file's code.

    Args:
        path: the .zip.
        env: the environment that it is to act in. If that is not where it was trained, this refuses.
        vecnormalize: the file from `VecNormalize.save`, if it was trained so. By default it is looked
            for beside the .zip.
    """
    file = check_path("path", path)
    data, parameters, _ = (
        load_from_zip_file(file, device="cpu") if zipfile.is_zipfile(file) else (None, {}, None)
    )
    if not data or "policy" not in parameters:
        raise ValueError(f"{path} is not a model saved by Stable-Baselines3's `save`.")
    options = {"use_sde": True} if data.get("use_sde") else {}
    policy = data["policy_class"](
        data["observation_space"], data["action_space"], lambda _: 0.0, **(data["policy_kwargs"] | options)
    )
    policy.load_state_dict(parameters["policy"])
    Sb3Policy(path, policy).for_environment(env)
    if vecnormalize is None and not _saw_normalised(data, "n_steps" in data and "buffer_size" not in data):
        return policy
    return Sb3Policy(path, policy, _statistics(file, vecnormalize, policy))


def _saw_normalised(state: dict[str, Any], on_policy: bool) -> bool:
    """SB3 keeps the last observation that a model saw, and under `VecNormalize` the original too."""
    seen, original = state.get("_last_obs"), state.get("_last_original_obs")
    if seen is None:  # `load` with an environment drops it. Off-policy models always keep an original.
        return on_policy and original is not None
    if original is None:
        return False
    if isinstance(seen, dict):
        peak = seen["su_weight"][0].max() if "su_weight" in seen else 1.0
        return not (np.isclose(peak, 1.0) and np.isclose(2.0 * np.mean(seen["sbs_ris"][0] ** 2), 1.0, 1e-3))
    layout = getattr(state["observation_space"], "layout", None)
    return layout is not None and distortion(layout, seen[0]) > 0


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
        raise ValueError(f"{files[1]} does not hold the VecNormalize statistics of {path}.")
    return statistics
