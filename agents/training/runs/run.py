"""A run in progress: learn for an interval, validate, save, and again.

Each interval is seeded from the run's seed and its own position, and the checkpoint holds all other
state. So a resumed run is the run that would have been.
"""

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from star_env.common.atomic import atomic_path
from star_env.common.global_state import seeded
from star_env.common.progress import progress_bar
from star_env.common.versions import software_versions
from star_env.envs.blueprint import no_idle_warnings
from star_env.evaluation.players.tensors import copied, is_usable
from star_env.evaluation.slot_sets import TRAINING_SEEDS
from star_env.model.sizes import MAX_ENVS

from ...sb3.models import standing_alone
from ..learners.sb3 import Sb3Learner
from ..settings import POLICIES, Settings
from .folder import RunFolder
from .validation import share_of, standing


class Run:
    """What all runs share. A subclass makes the `learner` and the `validation`, and keeps the best agent.

    Args:
        task: what the progress bar says that it trains on.
        payoff: what the reward is, and its unit.
    """

    learner: Any
    validation: Any
    oracle_reward: float

    def __init__(
        self, folder: RunFolder, settings: Settings, command: str | None, task: str, payoff: tuple[str, str]
    ) -> None:
        if not is_usable(settings.device):
            raise ValueError(f"device must be one that torch can use here; got {settings.device!r}.")
        torch.manual_seed(settings.seed)
        self.folder, self.settings, self._task, self._payoff = folder, settings, task, payoff
        self.about: dict[str, Any] = {
            "command": command,
            "settings": dataclasses.asdict(settings),
            "versions": software_versions(),
            "unit": payoff[1],
        }
        self.history: list[dict[str, float]] = []

    @property
    def done(self) -> int:
        """The steps up to its last checkpoint."""
        return int(self.history[-1]["steps"]) if self.history else 0

    def begin(self) -> None:
        """Do what comes before the first update, unless it is done."""
        self.oracle_reward = self.validation.oracle

    def keep_best(self, agent: Any) -> None:
        """Save the agent that has done best so far."""
        raise NotImplementedError

    def best(self) -> Any:
        """That agent, as it was saved."""
        raise NotImplementedError

    def restore(self, checkpoint: dict[str, Any], record: Mapping[str, Any]) -> None:
        """Go back to a checkpoint."""
        self.learner.restore(checkpoint["learner"])
        self.history = checkpoint["history"]
        self.oracle_reward = self.history[-1]["oracle_reward"]

    def go(self, progress: bool) -> Any:
        """Train to the end, and return the best agent."""
        settings = self.settings
        method = f"{settings.algo} ({settings.policy})"
        task = f"Training {method} on {self._task}, seed {settings.seed}"
        span = {"total": settings.steps, "initial": self.done, "unit": POLICIES[settings.policy].step}
        with progress_bar(None, task, disable=not progress, **span) as bar:
            while self.done < settings.steps:
                self.advance(bar.update)
                bar.set_postfix_str(f"validation {standing(self.history[-1], self.about['unit'])}")
        return self.best()

    def advance(self, count: Callable[[int], Any] = int) -> None:
        """Train for one interval, validate and save. A new run only validates its first agent."""
        if not self.history:
            with no_idle_warnings():
                self.begin()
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
            self.keep_best(agent)
        if isinstance(self.learner, Sb3Learner):
            self._save_model("model.zip")
        self.folder.log(
            self.history,
            f"{settings.algo}, {settings.policy} policy, seed {settings.seed}",
            settings.cost_limit,
            "{} ({})".format(*self._payoff).removesuffix(" ()"),
        )
        self.folder.save_checkpoint({"learner": self._on_cpu(self.learner.state()), "history": self.history})

    def _save_model(self, name: str) -> None:
        with atomic_path(self.folder.path / name) as scratch:
            self._on_cpu(standing_alone(self.learner.model)).save(scratch, exclude=["lr_schedule"])

    def _on_cpu(self, saved: Any) -> Any:
        return saved if self.settings.device == "cpu" else copied(saved, "cpu")

    def _merit(self, line: dict[str, float]) -> tuple[float, ...]:
        """Under a cost limit, keeping to it comes before any reward. Varied scenarios count by share."""
        limit = self.settings.cost_limit
        excess = 0.0 if limit is None else max(line["validation_cost"] - limit, 0.0)
        share = np.nan_to_num(line["validation_share"], nan=-1.0) if "ranges" in self.about else 0.0
        return -excess, share, line["validation_reward"]
