"""The training loop: learn for an interval, validate, save, and again.

Each interval is seeded from the run's seed and its own position, and the checkpoint holds all other
state. So a resumed run is the run that would have been.
"""

import contextlib
import dataclasses
import os
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from star_env.common.atomic import atomic_path
from star_env.common.checks import check_count, check_keywords
from star_env.common.parts import part_name, reference_to
from star_env.common.versions import software_versions
from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.envs.lagrangian import COST_NEEDED
from star_env.evaluation.slot_sets import TRAINING_SEEDS
from star_env.files.channels import save_problems
from star_env.files.containers import files_of
from star_env.model.sizes import MAX_ENVS
from star_env.objectives import CONSTANTS
from star_env.scenario import PARTS

from ..agent import FILE_NAME, Agent, load
from ..compiled.ahead import compiling_ahead
from .folder import RunFolder
from .gradient import GradientLearner
from .ranges import Ranges
from .sb3 import Sb3Learner
from .scheduling import SchedulerLearner
from .settings import Settings
from .starting import prepare_actor
from .validation import Validation, VariedValidation, split_channels

_QUALIFIERS = {"surface": ("phase_bits", "amplitude_floor"), "objective": tuple(CONSTANTS)}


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
        compiling_ahead(settings.policy == "structured" and settings.device == "cpu") as wait_for_kernels,
        _opened(out, settings, keywords, command, ranges) as run,
    ):
        run.find_oracle_reward()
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
    with _opened(out, settings, keywords, command, ranges):
        pass


@contextlib.contextmanager
def _opened(
    out: str | os.PathLike[str],
    settings: Settings,
    keywords: Mapping[str, Any] | None,
    command: str | None,
    ranges: Mapping[str, Any] | None,
) -> Iterator["_Run"]:
    folder = RunFolder(out)
    folder.check_unused()
    for name, reason in settings.idle().items():
        warnings.warn(f"{name} has no effect here: {reason}.", stacklevel=4)
    run = _Run(folder, settings, dict(keywords or {}), command, Ranges(ranges))
    prepare_actor(run.learner, settings)  # Bad settings have failed by here, before anything is written.
    with folder.locked():
        folder.check_unused()
        folder.write_record(run.about | {"scenario": _as_recorded(run.blueprint, folder)})
        yield run


def _as_recorded(blueprint: Blueprint, folder: RunFolder) -> dict[str, Any]:
    """The keywords, with channels as paths that hold from anywhere. Those in memory are saved in the run."""
    keywords = dict(blueprint.keywords)
    for name in blueprint.own_parts:
        keywords[name] = reference_to(keywords[name]) or {"in_memory": part_name(keywords[name])}
    for name in ("surface", "objective"):  # A built-in model may have been given as an object.
        if not isinstance(keywords.get(name), str | dict | None):
            keywords |= {each: getattr(blueprint.scenario, each) for each in (name, *_QUALIFIERS[name])}
    if files := [os.path.abspath(each) for each in files_of(keywords.get("channels"))]:
        keywords["channels"] = files if len(files) > 1 else files[0]
    elif keywords.get("channels") is not None:
        save_problems(folder.path / "channels.npz", blueprint.given_problems)
        keywords = {name: x for name, x in keywords.items() if name not in ("slot_axis", "channel_keys")}
        keywords["channels"] = "channels.npz"
    return keywords


def resume(
    path: str | os.PathLike[str], *, steps: int | None = None, progress: bool = True, **parts: Any
) -> Agent:
    """Go on from a run's last checkpoint, and return its best agent.

    Args:
        path: the run's folder.
        steps: lengthen the run to this many slots.
        progress: show a progress bar.
        **parts: your own `surface`, `objective` or `channel_model` again, if the run was given an object
            that cannot be imported.
    """
    check_keywords(parts, PARTS, "part")
    folder = RunFolder(path)
    record = folder.record()
    keywords = record["scenario"] | parts
    for name in PARTS:
        if isinstance(keywords.get(name), dict):
            raise ValueError(
                f"{path} was trained with the {name} {keywords[name]['in_memory']}, which cannot be "
                f"imported. Pass it again, as resume(path, {name}=...)."
            )
    if keywords.get("channels") is not None:
        keywords = keywords | {"channels": [folder.path / each for each in files_of(keywords["channels"])]}
    with folder.locked():
        settings = Settings(**record["settings"])
        if steps is not None:
            longer = dataclasses.replace(settings, steps=max(check_count("steps", steps), settings.interval))
            if longer.steps < settings.steps:
                raise ValueError(f"steps can only lengthen a run; got {steps}, and it has {settings.steps}.")
            settings = longer
        run = _Run(folder, settings, keywords, record["command"], Ranges(record.get("ranges")))
        if checkpoint := folder.load_checkpoint():
            run.restore(checkpoint)
        else:
            prepare_actor(run.learner, settings)
        folder.write_record(record | {"settings": dataclasses.asdict(settings)})
        return run.go(progress)


class _Run:
    def __init__(
        self,
        folder: RunFolder,
        settings: Settings,
        keywords: dict[str, Any],
        command: str | None,
        ranges: Ranges,
    ) -> None:
        self.folder, self.settings, self.ranges = folder, settings, ranges
        self.about: dict[str, Any] = {
            "command": command,
            "settings": dataclasses.asdict(settings),
            "versions": software_versions(),
            **({"ranges": ranges.record} if ranges else {}),
        }
        self.blueprint = Blueprint(keywords)  # While it is held, nothing reads the channel files again.
        self.about["unit"] = self.blueprint.scenario.payoff[1]
        with no_idle_warnings():
            self._prepare(self.blueprint.keywords)

    def _prepare(self, keywords: Mapping[str, Any]) -> None:
        settings = self.settings
        training, validation = split_channels(keywords)
        if settings.cost_limit is not None and keywords.get("constraint") != "cost":
            raise ValueError(f"cost_limit is given. {COST_NEEDED}")
        try:
            torch.empty(0, device=settings.device)
        except (RuntimeError, AssertionError) as error:
            raise ValueError(
                f"device must be one that torch can use here; got {settings.device!r}."
            ) from error
        torch.set_num_threads(settings.threads)
        torch.manual_seed(settings.seed)
        if (settings.algo, settings.policy) != ("gradient", "structured"):
            self._check_fixed_spaces(training)
        kind: Any = SchedulerLearner if settings.policy == "scheduler" else Sb3Learner
        self.learner = (GradientLearner if settings.algo == "gradient" else kind)(
            settings, training, self.ranges
        )
        slots = settings.validation_slots
        self.validation = (
            VariedValidation(validation, slots, self.ranges) if self.ranges else Validation(validation, slots)
        )
        self.history: list[dict[str, float]] = []

    def _check_fixed_spaces(self, keywords: Mapping[str, Any]) -> None:
        own = self.blueprint.observations.meaning | self.blueprint.actions.meaning
        for probe in self.ranges.probes(keywords):
            for name, value in (probe.observations.meaning | probe.actions.meaning).items():
                if value != own.get(name):
                    raise ValueError(
                        f"{name} can vary only with algo='gradient' and policy='structured': the others are "
                        "built for one observation space and one action space."
                    )

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.learner.restore(checkpoint["learner"])
        self.history = checkpoint["history"]

    def find_oracle_reward(self) -> float:
        with no_idle_warnings():
            return self.validation.oracle

    def go(self, progress: bool) -> Agent:
        settings = self.settings
        if not self.history:
            with no_idle_warnings():
                self._finish_interval(
                    {"steps": 0, "seconds": 0.0, "oracle_reward": self.find_oracle_reward()}
                )
        first = int(self.history[-1]["steps"])
        with tqdm(
            desc="Training", total=settings.steps, initial=first, unit="slot", disable=not progress
        ) as bar:
            for done in range(first, settings.steps, settings.interval):
                last, started = self.history[-1], time.perf_counter()
                bar.set_postfix_str(f"validation {last['validation_share']:.1%} of joint")
                seed = np.random.default_rng([settings.seed, done]).integers(TRAINING_SEEDS - MAX_ENVS)
                metrics = self.learner.learn(done, int(seed), bar.update)
                seconds = last["seconds"] + time.perf_counter() - started
                line = {
                    "steps": done + settings.interval,
                    "seconds": seconds,
                    "oracle_reward": last["oracle_reward"],
                }
                self._finish_interval(line | metrics)
        return load(self.folder.path)

    def _finish_interval(self, line: dict[str, float]) -> None:
        """Validate and save. The checkpoint goes last, so whatever a kill cuts short is done again."""
        settings, agent = self.settings, self.learner.agent()
        agent.about = self.about
        line |= self.validation.score(agent)
        line["validation_share"] = line["validation_reward"] / (line["oracle_reward"] or float("nan"))
        self.history.append(line)
        if max(self.history, key=self._merit) is line:
            agent.about = self.about | {"best": line}
            agent.save(self.folder.path / FILE_NAME)
        if isinstance(self.learner, Sb3Learner):
            with atomic_path(self.folder.path / "model.zip") as scratch:
                self.learner.model.save(scratch, exclude=["lr_schedule"])
        self.folder.log(
            self.history,
            f"{settings.algo}, {settings.policy} policy, seed {settings.seed}",
            settings.cost_limit,
            "{} ({})".format(*self.blueprint.scenario.payoff).removesuffix(" ()"),
        )
        self.folder.save_checkpoint({"learner": self.learner.state(), "history": self.history})

    def _merit(self, line: dict[str, float]) -> tuple[float, float]:
        """Under a cost limit, keeping to it comes before any reward."""
        limit = self.settings.cost_limit
        excess = 0.0 if limit is None else max(line["validation_cost"] - limit, 0.0)
        return -excess, line["validation_reward"]
