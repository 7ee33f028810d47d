"""The training loop: learn for an interval, validate, save, and again.

Each interval is seeded from the run's seed and its own position, and the checkpoint holds all other
state. So a resumed run is the run that would have been.
"""

import contextlib
import dataclasses
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch

from star_env.common.atomic import atomic_path
from star_env.common.checks import check_count, check_keywords
from star_env.common.global_state import seeded
from star_env.common.progress import progress_bar
from star_env.common.torch_modes import full_precision, stock_modes
from star_env.common.versions import software_versions
from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.evaluation.players.tensors import copied, is_usable
from star_env.evaluation.running.once import warnings_once
from star_env.evaluation.slot_sets import TRAINING_SEEDS
from star_env.model.sizes import MAX_ENVS
from star_env.scenario import PARTS
from star_env.tasks import TASKS

from ...compiled.ahead import compiling_ahead
from ...sb3.models import standing_alone
from ...trained.agent import FILE_NAME, Agent, load
from ..learners.bayesian import BayesianLearner
from ..learners.elementwise import ElementLearner
from ..learners.gradient import GradientLearner
from ..learners.sb3 import Sb3Learner
from ..learners.scheduling import SchedulerLearner
from ..learners.starting import prepare_actor
from ..ranges import Ranges
from ..settings import POLICIES, Settings
from . import advice, inputs
from .folder import RunFolder
from .record import as_recorded, keywords_of
from .validation import Validation, VariedValidation, share_of, split_channels, standing

ORACLE_DRIFT, ORACLE_JUMP = 0.01, 0.25
"""Changes in `joint`'s validation reward: one worth a warning, and one that no better solver explains."""
_LEARNERS: dict[str, Any] = {
    "scheduler": SchedulerLearner,
    "bayesian": BayesianLearner,
    "elementwise": ElementLearner,
}
_training = threading.Lock()


@contextlib.contextmanager
def alone(threads: int) -> Iterator[None]:
    """Give training what is global, whatever the caller has set: torch's modes and threads.

    SB3 draws from the global generators, so two runs in one process would share them.
    """
    if not _training.acquire(blocking=False):
        raise RuntimeError(
            "Another thread is training in this process, and two runs would share one random generator. "
            "Train them in turn, or in processes of their own, as train_seeds does."
        )
    with contextlib.ExitStack() as stack:
        stack.callback(_training.release)
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads)
        with torch.inference_mode(False), torch.enable_grad(), full_precision(), warnings_once():
            yield


def train(
    out: str | os.PathLike[str],
    settings: Settings | None = None,
    keywords: Mapping[str, Any] | None = None,
    *,
    progress: bool = True,
    command: str | None = None,
    ranges: Mapping[str, Any] | None = None,
) -> Agent:
    """Train an agent, and return the best that validation saw.

    Args:
        out: a new folder for the run. docs/agents.md lists what it gets.
        settings: the algorithm and its settings; by default TD3 with the structured policy.
        keywords: the scenario, as for `gym.make`.
        progress: show a progress bar.
        command: the command line to record.
        ranges: keywords to draw anew all the time, each from a list or uniformly from a (low, high) tuple.
            Sizes and the surface may vary only with `algo="gradient"` and the structured policy.
    """
    settings = settings or Settings()
    with (
        compiling_ahead(settings.has_actor and settings.device == "cpu") as wait_for_kernels,
        _opened(out, settings, keywords, command, ranges) as run,
    ):
        wait_for_kernels()
        return run.go(progress)


def open_run(
    out: str | os.PathLike[str],
    settings: Settings,
    keywords: Mapping[str, Any] | None,
    command: str | None,
    ranges: Mapping[str, Any] | None,
) -> None:
    """Check a run and write its record, so that `resume` can carry it out."""
    with _opened(out, settings, keywords, command, ranges, find_oracle=False):
        pass


@contextlib.contextmanager
def _opened(
    out: str | os.PathLike[str],
    settings: Settings,
    keywords: Mapping[str, Any] | None,
    command: str | None,
    ranges: Mapping[str, Any] | None,
    find_oracle: bool = True,
) -> Iterator["_Run"]:
    folder = RunFolder(out)
    with alone(settings.threads), stock_modes(), seeded(settings.seed):
        folder.check_unused()
        with no_idle_warnings():  # Bad settings fail before anything is written.
            varied = Ranges(ranges)
            run = _Run(folder, settings, Blueprint(varied.make_room(keywords or {})), command, varied)
            advice.warn_of(settings, run.scenarios, varied.record)
            run.begin()
            found = inputs.fingerprints(run.blueprint, settings.init, varied.probes(run.blueprint.keywords))
            if find_oracle:
                run.oracle_reward = run.validation.oracle
        with folder.locked():
            folder.check_unused()
            folder.write_record(run.about | {"scenario": as_recorded(run.blueprint, folder), "inputs": found})
            yield run


def resume(
    path: str | os.PathLike[str],
    *,
    steps: int | None = None,
    progress: bool = True,
    device: str | None = None,
    **parts: Any,
) -> Agent:
    """Go on from a run's last checkpoint, and return its best agent.

    It is refused if its channel files, its own parts or the `init` that it still needs have changed.

    Args:
        path: the run's folder.
        steps: lengthen the run to this many slots.
        progress: show a progress bar.
        device: for torch; by default the run's own, or the CPU if that is not here.
        **parts: your own `surface`, `objective` or `channel_model` again, if the run was given an object
            that cannot be imported.
    """
    with reopened(path, steps, device, **parts) as run:
        return run.go(progress)


@contextlib.contextmanager
def reopened(
    path: str | os.PathLike[str], steps: int | None = None, device: str | None = None, **parts: Any
) -> Iterator["_Run"]:
    """A run as its folder has it, checked and locked. The arguments are those of `resume`."""
    check_keywords(parts, PARTS, "part")
    folder = RunFolder(path)
    record = folder.record()
    keywords = keywords_of(folder, record, parts)
    settings = Settings.recorded(record["settings"])
    if device is None and not is_usable(settings.device):
        warnings.warn(f"{path} goes on on the CPU, since there is no {settings.device} here.", stacklevel=2)
        device = "cpu"
    settings = dataclasses.replace(settings, device=device or settings.device)
    with alone(settings.threads), stock_modes(), seeded(settings.seed), folder.locked():
        if steps is not None:
            longer = dataclasses.replace(settings, steps=max(check_count("steps", steps), settings.interval))
            if longer.steps < settings.steps:
                raise ValueError(f"steps can only lengthen a run; got {steps}, and it has {settings.steps}.")
            settings = longer
        checkpoint = folder.load_checkpoint()
        with no_idle_warnings():
            blueprint = Blueprint(keywords)
            inputs.check_passed(path, record, parts, blueprint)
            ranges, init = Ranges(record.get("ranges")), None if checkpoint else settings.init
            inputs.check_unchanged(path, record, blueprint, init, ranges.probes(blueprint.keywords))
            run = _Run(folder, settings, blueprint, record["command"], ranges, bool(checkpoint))
            if checkpoint:
                run.restore(checkpoint, record)
            found = record["inputs"] if "inputs" in record else inputs.fingerprints(blueprint, None)
        folder.write_record(record | {"settings": dataclasses.asdict(settings), "inputs": found})
        yield run


class _Run:
    oracle_reward: float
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
        self.folder, self.settings, self.ranges = folder, settings, ranges
        self.blueprint = blueprint  # While it is held, nothing reads the channel files again.
        self.about: dict[str, Any] = {
            "command": command,
            "settings": dataclasses.asdict(settings),
            "versions": software_versions(),
            **({"ranges": ranges.record} if ranges else {}),
            "unit": blueprint.scenario.payoff[1],
            "objective": blueprint.reward.objective.name,
            "access": blueprint.reward.scheme.name,
            "n_eve": blueprint.sizes.n_eve,
        }
        training, validation = split_channels(blueprint.keywords)
        drawn = ranges.probes(training)
        advice.check_scenarios(settings, Blueprint(training), drawn)
        self.scenarios = drawn or [blueprint]
        if not is_usable(settings.device):
            raise ValueError(f"device must be one that torch can use here; got {settings.device!r}.")
        torch.manual_seed(settings.seed)
        if has_begun and settings.policy == "scheduler":  # Its own agent holds the actor that it began with.
            settings = dataclasses.replace(settings, init=str(folder.path / FILE_NAME))
        usual = GradientLearner if settings.algo == "gradient" else Sb3Learner
        self.learner = _LEARNERS.get(settings.policy, usual)(settings, training, ranges)
        slots = settings.validation_slots
        self.validation = (
            VariedValidation(validation, slots, ranges) if ranges else Validation(validation, slots)
        )
        self.history: list[dict[str, float]] = []

    @property
    def done(self) -> int:
        """The steps up to its last checkpoint."""
        return int(self.history[-1]["steps"]) if self.history else 0

    def begin(self) -> None:
        """Give the actor what it has before its first update."""
        if not self._is_prepared:
            prepare_actor(self.learner, self.settings, self.ranges)
            self._is_prepared = True

    def restore(self, checkpoint: dict[str, Any], record: Mapping[str, Any]) -> None:
        """A run that another version began has its oracle scored again, since rewards may have risen."""
        self.learner.restore(checkpoint["learner"])
        self.history = checkpoint["history"]
        then = self.oracle_reward = self.history[-1]["oracle_reward"]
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

    def go(self, progress: bool) -> Agent:
        """Train to the end, and return the best agent."""
        settings = self.settings
        method = f"{settings.algo} ({settings.policy})"
        task = f"Training {method} on {_task_of(self.blueprint)}, seed {settings.seed}"
        span = {"total": settings.steps, "initial": self.done, "unit": POLICIES[settings.policy].step}
        with progress_bar(None, task, disable=not progress, **span) as bar:
            while self.done < settings.steps:
                self.advance(bar.update)
                bar.set_postfix_str(f"validation {standing(self.history[-1], self.about['unit'])}")
        return load(self.folder.path)

    def advance(self, count: Callable[[int], Any] = int) -> None:
        """Train for one interval, validate and save. A new run only validates its first agent."""
        if not self.history:
            with no_idle_warnings():
                self.begin()
                self.oracle_reward = self.validation.oracle
            self._finish_interval({"steps": 0, "seconds": 0.0})
            return
        started = time.perf_counter()
        seed = int(np.random.default_rng([self.settings.seed, self.done]).integers(TRAINING_SEEDS - MAX_ENVS))
        with seeded(seed):
            metrics = self.learner.learn(self.done, seed, count)
        seconds = self.history[-1]["seconds"] + time.perf_counter() - started
        self._finish_interval({"steps": self.done + self.settings.interval, "seconds": seconds}, metrics)

    def _finish_interval(self, line: dict[str, float], metrics: Mapping[str, float] | None = None) -> None:
        """Validate and save. The checkpoint goes last, so whatever a kill cuts short is done again."""
        settings, agent = self.settings, self.learner.agent()
        agent.about = self.about
        line |= {"oracle_reward": self.oracle_reward, **(metrics or {})}
        with no_idle_warnings():
            line |= self.validation.score(agent)
        line.setdefault("validation_share", share_of(line["validation_reward"], self.oracle_reward))
        self.history.append(line)
        if max(self.history, key=self._merit) is line:
            agent.about = self.about | {"best": line}
            agent.save(self.folder.path / FILE_NAME)
        if isinstance(self.learner, Sb3Learner):
            with atomic_path(self.folder.path / "model.zip") as scratch:
                self._on_cpu(standing_alone(self.learner.model)).save(scratch, exclude=["lr_schedule"])
        self.folder.log(
            self.history,
            f"{settings.algo}, {settings.policy} policy, seed {settings.seed}",
            settings.cost_limit,
            "{} ({})".format(*self.blueprint.scenario.payoff).removesuffix(" ()"),
        )
        self.folder.save_checkpoint({"learner": self._on_cpu(self.learner.state()), "history": self.history})

    def _on_cpu(self, saved: Any) -> Any:
        return saved if self.settings.device == "cpu" else copied(saved, "cpu")

    def _merit(self, line: dict[str, float]) -> tuple[float, ...]:
        """Under a cost limit, keeping to it comes before any reward. Varied scenarios count by share."""
        limit = self.settings.cost_limit
        excess = 0.0 if limit is None else max(line["validation_cost"] - limit, 0.0)
        share = np.nan_to_num(line["validation_share"], nan=-1.0) if self.ranges else 0.0
        return -excess, share, line["validation_reward"]


def _task_of(blueprint: Blueprint) -> str:
    """The id whose keywords these are, or else the objective and N."""
    given = {name: x for name, x in blueprint.keywords.items() if x is not None}
    for task in TASKS:
        if given.keys() == task.keywords.keys() and all(
            np.array_equal(x, task.keywords[name]) for name, x in given.items()
        ):
            return str(task.env_id or task.test_set)
    return f"{blueprint.scenario.payoff[0]}, N={blueprint.sizes.n_elements}"
