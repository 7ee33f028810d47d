"""A run on a scenario, which our keywords state. It may use all that star-env knows of that scenario."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.envs.blueprint import Blueprint
from star_env.scenario import PARTS
from star_env.tasks import TASKS

from ...trained.agent import FILE_NAME, Agent, load
from ..learners.bayesian import BayesianLearner
from ..learners.elementwise import ElementLearner
from ..learners.gradient import GradientLearner
from ..learners.sb3 import Sb3Learner
from ..learners.scheduling import SchedulerLearner
from ..learners.starting import prepare_actor
from ..ranges import Ranges
from ..settings import Settings
from . import advice, inputs
from .folder import RunFolder
from .record import as_recorded
from .run import Run
from .validation import Validation, VariedValidation, split_channels

ORACLE_DRIFT, ORACLE_JUMP = 0.01, 0.25
"""Changes in `joint`'s validation reward: one worth a warning, and one that no better solver explains."""
_LEARNERS: dict[str, Any] = {
    "scheduler": SchedulerLearner,
    "bayesian": BayesianLearner,
    "elementwise": ElementLearner,
}


class ScenarioRun(Run):
    """`has_begun` says that it has a checkpoint."""

    _is_prepared = False

    def __init__(
        self,
        folder: RunFolder,
        settings: Settings,
        blueprint: Blueprint,
        command: str | None,
        ranges: Ranges,
        has_begun: bool = False,
    ) -> None:
        super().__init__(folder, settings, command, _task_of(blueprint), blueprint.scenario.payoff)
        self.ranges, self.blueprint = ranges, blueprint  # While that is held, nothing reads its files again.
        self.about |= {
            **({"ranges": ranges.record} if ranges else {}),
            "objective": blueprint.reward.objective.name,
            "access": blueprint.reward.scheme.name,
            "n_eve": blueprint.sizes.n_eve,
        }
        training, validation = split_channels(blueprint.keywords)
        drawn = ranges.probes(training)
        advice.check_scenarios(settings, Blueprint(training), drawn)
        self.scenarios = drawn or [blueprint]
        if has_begun and settings.policy == "scheduler":  # Its own agent holds the actor that it began with.
            settings = dataclasses.replace(settings, init=str(folder.path / FILE_NAME))
        usual = GradientLearner if settings.algo == "gradient" else Sb3Learner
        self.learner = _LEARNERS.get(settings.policy, usual)(settings, training, ranges)
        slots = settings.validation_slots
        self.validation = (
            VariedValidation(validation, slots, ranges) if ranges else Validation(validation, slots)
        )

    def record(self) -> dict[str, Any]:
        """What `run.json` holds of a new run. A bad `init` is refused here."""
        advice.warn_of(self.settings, self.scenarios, self.ranges.record)
        self._prepare()
        drawn = self.ranges.probes(self.blueprint.keywords)
        found = inputs.fingerprints(self.blueprint, self.settings.init, drawn)
        return self.about | {"scenario": as_recorded(self.blueprint), "inputs": found}

    def begin(self) -> None:
        self._prepare()
        super().begin()

    def keep_best(self, agent: Agent) -> None:
        agent.save(self.folder.path / FILE_NAME)

    def best(self) -> Agent:
        return load(self.folder.path)

    def restore(self, checkpoint: dict[str, Any], record: Mapping[str, Any]) -> None:
        """A run that another version began has its oracle scored again, since rewards may have risen."""
        super().restore(checkpoint, record)
        then = self.oracle_reward
        began_with, has = (each["versions"].get("star-env") for each in (record, self.about))
        if "inputs" in record and began_with == has:
            return
        now = self.oracle_reward = self.validation.oracle
        change = f"joint earns {now:.4g} in the validation of {self.folder.path}, where it earned {then:.4g}"
        outside = [name for name in ("channels", *PARTS) if name in inputs.fingerprints(self.blueprint, None)]
        may_rise = "objective" in outside and now > then  # A better solve can multiply a user's objective.
        if outside and "inputs" not in record and abs(now - then) > ORACLE_JUMP * abs(then) and not may_rise:
            raise ValueError(f"{change}, so its {' or '.join(outside)} must have changed. Start a new run.")
        if abs(now - then) > ORACLE_DRIFT * abs(then):
            warnings.warn(f"{change}. The shares from here on are of the new value.", stacklevel=2)

    def _prepare(self) -> None:
        if not self._is_prepared:
            prepare_actor(self.learner, self.settings, self.ranges)
            self._is_prepared = True


def _task_of(blueprint: Blueprint) -> str:
    """The id whose keywords these are, or else the objective and N."""
    given = {name: x for name, x in blueprint.keywords.items() if x is not None}
    for task in TASKS:
        if given.keys() == task.keywords.keys() and all(
            np.array_equal(x, task.keywords[name]) for name, x in given.items()
        ):
            return str(task.env_id or task.test_set)
    return f"{blueprint.scenario.payoff[0]}, N={blueprint.sizes.n_elements}"
