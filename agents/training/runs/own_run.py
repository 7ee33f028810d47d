"""A run on a user's own environment. It needs only Gymnasium's interface, and keeps SB3's own files."""

import dataclasses
import functools
import json
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.common.parts import part_name, reference_to
from star_env.elementwise import ElementWise, layout_of
from star_env.envs.single import StarCREnv
from star_env.evaluation import Method, SlotSet, score_slots
from star_env.evaluation.environments import Scored, layers_of, make, maker_of
from star_env.evaluation.players.origins import BEST_MODEL
from star_env.evaluation.slot_sets import VALIDATION_SEED
from star_env.model.coverage import Condition, Coverage, excludes, needs

from ...sb3.models import Sb3Policy, load_sb3
from ..learners.sb3 import OwnLearner
from ..ranges import Ranges
from ..settings import SCHEDULER_GAMMA, Settings
from .folder import RunFolder
from .run import Run

PROBE_STEPS = 64
_COVERAGE = Coverage(
    "Training on your own environment",
    (
        needs("policy", "mlp"),
        excludes(
            "algo", "gradient", "has no gradient of the reward", "Give algo='ppo', 'sac', 'td3' or 'ddpg'."
        ),
        needs("cost_limit", None, cure="Wrap it in star_env.Lagrangian."),
        Condition("ranges", lambda ranges: not ranges, "varies no keyword", "Draw them in its reset."),
    ),
)


def resolved(settings: Settings, given: SlotSet) -> tuple[Settings, SlotSet]:
    """With the defaults for a user's environment; or as keywords, if it is no more than a scenario."""
    if given.env is None:
        return settings, given
    env: Any = make(maker_of(given.env), given.keywords)
    layers, core = layers_of(env), env.unwrapped
    if type(core) is StarCREnv and [type(each) for each in layers] in ([], [ElementWise]):
        if layout := layout_of(env):
            settings = settings.changed(policy="elementwise", sweeps=layout.sweeps)
        return settings, dataclasses.replace(given, keywords=core.blueprint.keywords, env=None)
    looks_ahead = layers or not getattr(core, "independent_slots", False)
    defaults: dict[str, Any] = {"policy": "mlp", "gamma": SCHEDULER_GAMMA if looks_ahead else 0.0}
    return Settings(**defaults | settings.given), given


class _Validation:
    """Whole episodes from the validation seeds. No oracle is scored, since it may be slow, or not fit."""

    oracle = math.nan

    def __init__(self, given: SlotSet, slots: int) -> None:
        self._set = dataclasses.replace(given, slots=slots, first_seed=VALIDATION_SEED)

    def score(self, agent: Any) -> dict[str, float]:
        rows = score_slots(Method(agent, "The agent"), self._set, workers=1, add_joint=False)
        return {"validation_reward": float(rows["reward"].mean())}


class OwnRun(Run):
    """It is known by what it shows and pays in one episode, so it may be moved or tidied, but not changed."""

    def __init__(
        self, folder: RunFolder, settings: Settings, given: SlotSet, command: str | None, ranges: Ranges
    ) -> None:
        _COVERAGE.check(settings, ranges=ranges.record)
        self._given, self._env = given, Scored(maker := maker_of(given.env), given.keywords)
        self._name = given.env if isinstance(given.env, str) else part_name(given.env)
        super().__init__(folder, settings, command, self._name, self._env.payoff)
        self.for_workers = dataclasses.replace(given, env=maker)
        """Its environment as the very function, since a worker may know neither the module nor the id."""
        self._make = functools.partial(make, maker, given.keywords)
        self.learner = OwnLearner(settings, self._make)
        self.validation = _Validation(given, settings.validation_slots)

    @staticmethod
    def again(folder: RunFolder, settings: Settings, record: Mapping[str, Any], env: Any) -> "OwnRun":
        """The run of a record. `env` is its function, if that cannot be imported, or a `SlotSet` with it."""
        name, keywords = record["env"]["name"], record["env"]["keywords"]
        if env is None and not record["env"]["importable"]:
            raise ValueError(
                f"{folder.path} was trained on the environment {name}, which cannot be imported. Pass it "
                "again, as resume(path, env=...)."
            )
        given = env if isinstance(env, SlotSet) else SlotSet(keywords or {}, env=env or name)
        run = OwnRun(folder, settings, given, record["command"], Ranges(None))
        then, now = record["inputs"].get("env"), run._behaviour()
        if then and not _agree(then, now):
            raise ValueError(
                f"{folder.path} began with other observations or rewards than the environment {name} gives "
                "now. Put that back, or start a new run."
            )
        return run

    def record(self) -> dict[str, Any]:
        """What `run.json` holds of a new run. What does not repeat itself has no fingerprint."""
        for name, reason in self.settings.idle().items():
            warnings.warn(f"{name} has no effect here: {reason}.", stacklevel=2)
        blueprint, reference = self._env.blueprint, reference_to(self._given.env)
        if blueprint and blueprint.scenario.channels is not None:
            warnings.warn(
                f"{self._name} has recorded channels, so validation sees those of training.", stacklevel=2
            )
        try:
            keywords = json.loads(json.dumps(self._given.keywords))
        except TypeError:
            keywords = reference = None
        first, second = self._behaviour(), self._behaviour()
        return self.about | {
            "format_version": 2,
            "env": {"name": reference or self._name, "keywords": keywords, "importable": bool(reference)},
            "scenario": blueprint.actions.made_for if blueprint else {},
            "inputs": {"env": first} if _agree(first, second) else {},
        }

    def keep_best(self, agent: Any) -> None:
        self._save_model(BEST_MODEL)

    def best(self) -> Any:
        """An object with SB3's `predict`, and `about` as an `Agent` has it."""
        policy = load_sb3(str(self.folder.path / BEST_MODEL), self._env)
        best = max(self.history, key=self._merit)
        return Sb3Policy("The agent", getattr(policy, "policy", policy), about=self.about | {"best": best})

    def _behaviour(self) -> list[list[float]]:
        """The reward and the size of the observation in each step, under seeded random actions."""
        env, found = self._make(), []
        env.reset(seed=0)
        env.action_space.seed(0)
        for _ in range(PROBE_STEPS):
            seen, reward, terminated, truncated, _ = env.step(env.action_space.sample())
            parts = seen.values() if isinstance(seen, Mapping) else [seen]
            found.append([float(reward), float(sum(np.abs(each, dtype=float).sum() for each in parts))])
            if terminated or truncated:
                break
        return found


def _agree(one: list[list[float]], other: list[list[float]]) -> bool:
    """To the solvers' tolerance, since another machine or version rounds otherwise."""
    return len(one) == len(other) and bool(
        (np.abs(np.subtract(one, other)) <= 2e-3 * np.abs(one).max(axis=0)).all()
    )
