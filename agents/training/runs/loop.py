"""Starting a run, and going on with one."""

import contextlib
import dataclasses
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import torch

from star_env.common.checks import check_count, check_keywords
from star_env.common.global_state import seeded
from star_env.common.torch_modes import full_precision, stock_modes
from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.evaluation.environments import slot_set_of
from star_env.evaluation.players.tensors import is_usable
from star_env.evaluation.running.once import warnings_once
from star_env.evaluation.slot_sets import SlotSet
from star_env.files.channels import save_problems
from star_env.scenario import PARTS

from ...compiled.rounds import compile_actor_ahead
from ..ranges import Ranges
from ..settings import Settings
from . import inputs
from .folder import RunFolder
from .own_run import OwnRun, resolved
from .record import keywords_of
from .run import Run
from .scenario_run import ScenarioRun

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
    keywords: Any = None,
    *,
    progress: bool = True,
    command: str | None = None,
    ranges: Mapping[str, Any] | None = None,
) -> Any:
    """Train an agent, and return the best that validation saw.

    Args:
        out: a new folder for the run. docs/agents.md lists what it gets.
        settings: the algorithm and its settings; by default TD3 with the structured policy.
        keywords: the scenario, as for `gym.make`. Or a function that makes an environment round one of ours,
            its "module:name", or a registered id: SB3's stock policy is then trained on that.
        progress: show a progress bar.
        command: the command line to record.
        ranges: keywords to draw anew all the time, each from a list or uniformly from a (low, high) tuple.
            Sizes and the surface may vary only with `algo="gradient"` and the structured policy.
    """
    settings, given = resolved(settings or Settings(), slot_set_of(keywords or {}))
    if settings.has_actor and settings.device == "cpu":
        compile_actor_ahead()
    with _opened(out, settings, given, command, ranges, begin=True) as run:
        return run.go(progress)


def open_run(
    out: str | os.PathLike[str],
    settings: Settings,
    keywords: Any,
    command: str | None,
    ranges: Mapping[str, Any] | None,
) -> None:
    """Check a run and write its record, so that `resume` can carry it out."""
    with _opened(out, *resolved(settings, slot_set_of(keywords or {})), command, ranges, begin=False):
        pass


@contextlib.contextmanager
def _opened(
    out: str | os.PathLike[str],
    settings: Settings,
    given: SlotSet,
    command: str | None,
    ranges: Mapping[str, Any] | None,
    begin: bool,
) -> Iterator[Run]:
    folder, varied = RunFolder(out), Ranges(ranges)
    with alone(settings.threads), stock_modes(), seeded(settings.seed):
        folder.check_unused()
        with no_idle_warnings():  # Bad settings fail before anything is written.
            run: Any = (
                OwnRun(folder, settings, given, command, varied)
                if given.env
                else ScenarioRun(
                    folder, settings, Blueprint(varied.make_room(given.keywords)), command, varied
                )
            )
            record = run.record()
            if begin:
                run.begin()
        with folder.locked():
            folder.check_unused()
            if record["scenario"].get("channels") == "channels.npz" and not given.env:
                save_problems(folder.path / "channels.npz", run.blueprint.given_problems)
            folder.write_record(record)
            yield run


def resume(
    path: str | os.PathLike[str],
    *,
    steps: int | None = None,
    progress: bool = True,
    device: str | None = None,
    **parts: Any,
) -> Any:
    """Go on from a run's last checkpoint, and return its best agent.

    It is refused if its channel files, its own parts or the `init` that it still needs have changed.

    Args:
        path: the run's folder.
        steps: lengthen the run to this many slots.
        progress: show a progress bar.
        device: for torch; by default the run's own, or the CPU if that is not here.
        **parts: your own `surface`, `objective`, `channel_model` or `env` again, if the run was given
            an object that cannot be imported.
    """
    with reopened(path, steps, device, **parts) as run:
        return run.go(progress)


@contextlib.contextmanager
def reopened(
    path: str | os.PathLike[str], steps: int | None = None, device: str | None = None, **parts: Any
) -> Iterator[Run]:
    """A run as its folder has it, checked and locked. The arguments are those of `resume`."""
    folder = RunFolder(path)
    record = folder.record()
    check_keywords(parts, ["env"] if "env" in record else PARTS, "part")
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
            if "env" in record:
                run: Run = OwnRun.again(folder, settings, record, parts.get("env"))
            else:
                blueprint = Blueprint(keywords_of(folder, record, parts))
                inputs.check_passed(path, record, parts, blueprint)
                ranges, init = Ranges(record.get("ranges")), None if checkpoint else settings.init
                inputs.check_unchanged(path, record, blueprint, init, ranges.probes(blueprint.keywords))
                run = ScenarioRun(folder, settings, blueprint, record["command"], ranges, bool(checkpoint))
            if checkpoint:
                run.restore(checkpoint, record)
            found = record["inputs"] if "inputs" in record else inputs.fingerprints(blueprint, None)
        folder.write_record(record | {"settings": dataclasses.asdict(settings), "inputs": found})
        yield run
