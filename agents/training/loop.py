"""The training loop: learn for an interval, validate, save, and again.

Each interval is seeded from the run's seed and its own position, and the checkpoint holds all other
state. So a resumed run is the run that would have been.
"""

import dataclasses
import os
import time
import warnings
from collections.abc import Mapping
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
from ..networks.actor import StructuredActor
from .folder import RunFolder
from .gradient import GradientLearner
from .sb3 import Sb3Learner
from .settings import Settings
from .validation import Validation, split_channels

_QUALIFIERS = {"surface": ("phase_bits", "amplitude_floor"), "objective": tuple(CONSTANTS)}


def train(
    out: str | os.PathLike[str],
    settings: Settings | None = None,
    keywords: Mapping[str, Any] | None = None,
    *,
    progress: bool = True,
    command: str | None = None,
) -> Agent:
    """Train an agent, and return the best that validation saw.

    Args:
        out: a new folder for the run. docs/agents.md lists what it gets.
        settings: the algorithm and its settings; by default TD3 with the structured policy.
        keywords: the scenario, as for `gym.make`.
        progress: show a progress bar.
        command: the command line to record.
    """
    folder, keywords = RunFolder(out), dict(keywords or {})
    folder.check_unused()
    settings = settings or Settings()
    for name, reason in settings.idle().items():
        warnings.warn(f"{name} has no effect here: {reason}.", stacklevel=2)
    run = _Run(folder, settings, keywords, command)  # Bad settings fail before anything is written.
    run.take_initial_actor()
    with folder.locked():
        folder.check_unused()
        folder.write_record(run.about | {"scenario": _as_recorded(run.blueprint, folder)})
        return run.go(progress)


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
                f"{path} was trained with the {name} {keywords[name]['in_memory']}, which "
                "cannot be imported. "
                f"Pass it again, as resume(path, {name}=...)."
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
        run = _Run(folder, settings, keywords, record["command"])
        if checkpoint := folder.load_checkpoint():
            run.restore(checkpoint)
        else:
            run.take_initial_actor()
        folder.write_record(record | {"settings": dataclasses.asdict(settings)})
        return run.go(progress)


class _Run:
    def __init__(
        self, folder: RunFolder, settings: Settings, keywords: dict[str, Any], command: str | None
    ) -> None:
        self.folder, self.settings = folder, settings
        self.about: dict[str, Any] = {
            "command": command,
            "settings": dataclasses.asdict(settings),
            "versions": software_versions(),
        }
        self.blueprint = Blueprint(keywords)  # While it is held, nothing reads the channel files again.
        self.about["unit"] = self.blueprint.reward.objective.unit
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
        self.learner = (GradientLearner if settings.algo == "gradient" else Sb3Learner)(settings, training)
        self.validation = Validation(validation, settings.validation_slots)
        self.history: list[dict[str, float]] = []

    def take_initial_actor(self) -> None:
        if self.settings.init is None:
            return
        source = load(self.settings.init, self.learner).network
        shape = (len(source.rounds), source.width) if isinstance(source, StructuredActor) else None
        if shape != (wanted := (self.settings.rounds, self.settings.width)):
            found = f"has rounds and width {shape}" if shape else "is not a structured actor"
            raise ValueError(f"init {self.settings.init!r} {found}; this run has {wanted}.")
        self.learner.network.load_state_dict(source.state_dict())
        if target := getattr(getattr(self.learner, "model", None), "actor_target", None):
            target.network.load_state_dict(source.state_dict())

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.learner.restore(checkpoint["learner"])
        self.history = checkpoint["history"]

    def go(self, progress: bool) -> Agent:
        settings = self.settings
        if not self.history:
            with no_idle_warnings():
                self._finish_interval({"steps": 0, "seconds": 0.0, "oracle_reward": self.validation.oracle})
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
        blueprint, settings = self.learner.blueprint, self.settings
        agent = Agent(self.learner.network, blueprint.observations, blueprint.actions)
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
            self.blueprint.reward.objective.caption,
        )
        self.folder.save_checkpoint({"learner": self.learner.state(), "history": self.history})

    def _merit(self, line: dict[str, float]) -> tuple[float, float]:
        """Under a cost limit, keeping to it comes before any reward."""
        limit = self.settings.cost_limit
        excess = 0.0 if limit is None else max(line["validation_cost"] - limit, 0.0)
        return -excess, line["validation_reward"]
