"""A user's algorithm in a study: one function from an environment and a seed to a policy."""

import dataclasses
import functools
import os
import pickle
import re
import tempfile
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from stable_baselines3.common.vec_env import VecNormalize

from star_env.common.checks import check_choice
from star_env.common.global_state import seeded
from star_env.common.imports import import_named
from star_env.elementwise import ElementWise
from star_env.evaluation.environments import layers_of
from star_env.evaluation.players.calling import parameters_of
from star_env.evaluation.players.modules import module_of
from star_env.evaluation.players.networks import Network, is_network
from star_env.evaluation.players.origins import adopted
from star_env.evaluation.players.tensors import Pickler
from star_env.evaluation.running.shipping import by_value
from star_env.evaluation.slot_sets import TRAINING_SEEDS
from star_env.evaluation.stored.identity import identify

from ...sb3.models import statistics_from
from ..settings import Settings
from .recipes import Recipe, RecipeCell


class Metered(gym.Wrapper):
    """It holds an algorithm to its budget of steps and to training seeds, and seeds a first reset.

    Its copies share the budget, also in other processes, and each has a first seed of its own. They
    count in `folder`, by default a new temporary one.
    """

    def __init__(self, env: gym.Env, steps: int, seed: int, folder: str | None = None) -> None:
        super().__init__(env)
        self._budget, self._seed, self._folder = steps, seed, Path(folder or tempfile.mkdtemp())
        self._begun_as: tuple[int, int] | None = None
        self._by_element = any(isinstance(each, ElementWise) for each in layers_of(env))
        env.action_space.seed(seed)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        if seed is not None and seed >= TRAINING_SEEDS:
            raise ValueError(f"Seeds from 2**32 on are kept for validation and tests; got {seed}.")
        if self._begun_as != (itself := (os.getpid(), id(self))):
            self._begun_as, own = itself, self._seed
            if (number := self._append("copies")) > 1:
                own = int(np.random.default_rng([self._seed, number]).integers(TRAINING_SEEDS))
                self.action_space.seed(own)
            seed = own if seed is None else seed
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._append("steps") > self._budget:
            raise ValueError(
                f"The budget of {self._budget:,} steps is spent, by this environment and its copies. "
                "A function that has a parameter `steps` is told it. If it learns from whole rollouts, their "
                "length must divide it."
            )
        *_, terminated, truncated, info = outcome = self.env.step(action)
        reward = (
            outcome[1] if not self._by_element else info["objective"] if terminated or truncated else np.nan
        )
        self._append("rewards", np.float32(reward).tobytes())
        return outcome

    def curve(self) -> bytes:
        """progress.csv: the mean reward in each tenth of the steps taken, or that of the last surfaces."""
        self._append("rewards", b"")
        rewards = np.fromfile(self._folder / "rewards", np.float32)
        parts = [each for each in np.array_split(rewards, 10) if len(each)]
        table = {"steps": np.cumsum([*map(len, parts)]), "train_reward": [pd.Series(x).mean() for x in parts]}
        return pd.DataFrame(table).to_csv(index=False, lineterminator="\n").encode()

    def _append(self, name: str, content: bytes = b".") -> int:
        """Add to a tally, and return it. That is the length of a file, to which processes can append."""
        if not self._folder.exists():
            raise ValueError("The run has ended, and with it the budget of its environment and of any copy.")
        with (self._folder / name).open("ab", buffering=0) as file:
            file.write(content)
            return file.tell()


@dataclasses.dataclass(frozen=True)
class _Function:
    """A function of the observation, whatever it calls its parameter."""

    policy: Callable[[Any], Any]
    observation_space: Any = None
    """By this, evaluation knows a policy of `ElementWise`."""

    @property
    def scored_module(self) -> Any:
        """For `module_of`."""
        return module_of(self.policy)

    def predict(self, observation: Any) -> Any:
        return self.policy(observation)


class _Pickler(Pickler):
    """A policy may hold a `VecNormalize` anywhere, and scoring will pickle it again."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, VecNormalize):
            return statistics_from, (type(value), value.__getstate__())
        return super().reducer_override(value)


def train_own(function: Callable[..., Any], env: Any, steps: int, seed: int) -> dict[str, bytes]:
    """Run it on an id, or on what `env()` makes. Return its curve, and its pickled policy."""
    told = {"steps": steps} if "steps" in parameters_of(function) else {}
    with (
        tempfile.TemporaryDirectory() as folder,
        seeded(seed),
        Metered(gym.make(env) if isinstance(env, str) else env(), steps, seed, folder) as metered,
    ):
        policy, curve = function(metered, seed, **told), metered.curve()
    if hasattr(policy, "predict"):
        policy = adopted(policy)  # An SB3 model leaves its environment behind.
    elif callable(policy):
        policy = _Function(Network(policy, {}) if is_network(policy) else policy, metered.observation_space)
    else:
        raise TypeError(
            f"It must return an object with predict, or a function of the observation; got {policy!r}."
        )
    return {"progress.csv": curve, "model": _Pickler.dumps(policy)}


def own_cell(
    folder: Path, label: str, function: Callable[..., Any], env: Any, steps: int, seed: int
) -> RecipeCell:
    """A run of a user's function, as it is loaded now. Its digest stands for its settings."""
    identity = identify(function) if isinstance(env, str) else identify((function, env))
    if identity.obstacle:
        warnings.warn(
            f"{label} cannot be identified ({identity.obstacle}), so its finished runs are reused even if "
            "you edit it.",
            stacklevel=3,
        )
    try:
        content = by_value((function, env), identity.modules)
    except Exception as error:  # Whatever an object's own pickling raises.
        raise TypeError(f"{label} cannot be pickled, and so not be sent to a worker: {error}") from error
    code, env_id = None if identity.obstacle else identity.digest, env if isinstance(env, str) else None
    recipe = Recipe(label, {"code": code}, env_id, seed, steps, steps)
    return RecipeCell(folder, recipe, functools.partial(_train_copy, content, steps, seed), "policy.pkl")


def _train_copy(content: bytes, steps: int, seed: int, *_: Any) -> dict[str, bytes]:
    """Each run has its own copy, so that nothing which the function keeps passes to the next."""
    function, env = pickle.loads(content)
    return train_own(function, env, steps, seed)


def by_label(algorithms: Any, names: Collection[str]) -> dict[str, Any]:
    """One of `names`, `Settings` or a function, for each label."""
    if not isinstance(algorithms, Mapping):
        listed = algorithms if isinstance(algorithms, list | tuple) else [algorithms]
        algorithms = {default_label(each): each for each in listed}
        if len(algorithms) < len(listed):
            raise ValueError("Two algorithms have one name. Give each a label.")
    if not algorithms:
        raise ValueError("algorithms must name at least one; got none.")
    entries: dict[str, Any] = {}
    for label, each in algorithms.items():
        if isinstance(each, str) and ":" not in each:
            each = check_choice("algorithm", each, names)
        elif not isinstance(each, Settings) and not callable(
            each := import_named("the algorithm", each) if isinstance(each, str) else each
        ):
            raise TypeError(
                f"The algorithm {label} must be a function of an environment and a seed; got {each!r}."
            )
        if not re.fullmatch(r"\w[\w+-]*", str(label)):
            raise ValueError(
                f"A label names a folder, so it may have letters, digits, _, + and -; got {label!r}."
            )
        entries[str(label)] = each
    return entries


def default_label(algorithm: Any) -> str:
    """A stock algorithm's name, or a function's."""
    named = getattr(algorithm, "func", getattr(algorithm, "algo", algorithm))
    name = named if isinstance(named, str) else getattr(named, "__name__", type(named).__name__)
    return name.rpartition(":")[2].strip("<>").replace(".", "-")
