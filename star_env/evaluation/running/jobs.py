"""One job plays one episode with one method, and is the same wherever it runs."""

import contextlib
import dataclasses
import math
import sys
import threading
import uuid
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from star_env.common.global_state import Override, seeded
from star_env.common.parts import PartError
from star_env.common.torch_modes import full_precision
from star_env.envs.overhead import data_share
from star_env.envs.single import StarCREnv

from ..players.calling import Bound, action_from
from ..players.methods import Method, Player
from ..slot_sets import Episode
from .clock import own_time

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Trial:
    """A method in a scenario. `key` is a digest of everything that its results depend on."""

    key: str
    method: Method | Player
    keywords: Mapping[str, Any]
    seed: int
    keep_history: bool
    identity: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)
    """Tells a worker that it has this very trial loaded."""
    recording: str | None = None
    """The digest of the recorded channels that the key was made for."""


class Job(NamedTuple):
    """One episode of a trial."""

    trial: Trial
    episode: Episode


class _Bench(threading.local):
    """The environment and method of this thread's last trial, which its next job most likely needs."""

    trial: Trial | None = None
    warmed: frozenset[str] = frozenset()
    """The methods that have decided here before, and so have imported and built what they need.

    Under pilots that includes a scenario's statistics, so it lasts only as long as the environment.
    """
    env: StarCREnv
    decide: Callable[[Any, int], Any]
    pools: ThreadpoolController


_bench = _Bench()


def decision_seed(episode_seed: int, step: int, seed: int = 0) -> int:
    """A method's seed in one slot, unrelated to the stream that drew the channels."""
    return int(np.random.SeedSequence([episode_seed, step, 1 + seed]).generate_state(1)[0])


def loaded_trial(identity: str) -> Trial | None:
    """The trial that this thread last ran, if it is this one."""
    return _bench.trial if _bench.trial and _bench.trial.identity == identity else None


def release_bench() -> None:
    """Let go of this thread's environment, and with it of any channels."""
    for name in ("trial", "env", "decide"):
        vars(_bench).pop(name, None)


def _load(trial: Trial) -> None:
    _bench.trial, _bench.env = None, StarCREnv.quietly(trial.keywords)
    if trial.recording not in (None, _bench.env.blueprint.recording_digest):
        raise OSError(f"{trial.keywords['channels']} is not the file that this run began with. Run it again.")
    if _bench.env.scenario.observation == "pilots":
        _bench.warmed -= {trial.method.name}
    _bench.decide = trial.method.bind(_bench.env)
    _bench.trial, _bench.pools = trial, ThreadpoolController()


def run_job(job: Job) -> tuple[str, int, list[Row]]:
    """Return the trial's key, the episode's index, and a row for each slot."""
    trial, episode = job
    if not loaded_trial(trial.identity):
        _load(trial)
    rows, repeatable = [], getattr(trial.method, "repeatable", False)
    own_draws = contextlib.nullcontext() if repeatable else seeded(decision_seed(episode.seed, 0, trial.seed))
    with _one_thread, full_precision(), own_draws:
        observation, _ = _bench.env.reset(seed=episode.seed, options=dict(episode.options))
        if repeatable and trial.method.name not in _bench.warmed:
            _bench.warmed |= {trial.method.name}
            with contextlib.suppress(Exception):  # The timed call will meet the same fault.
                _bench.decide(observation, 0)
        for step in range(episode.length):
            seed = decision_seed(episode.seed, step, trial.seed)
            observation, row = _play_slot(_bench.env, observation, seed, trial)
            rows.append({"episode": episode.index, "step": step, **row})
    return trial.key, episode.index, rows


def _play_slot(env: StarCREnv, observation: Any, seed: int, trial: Trial) -> tuple[Any, Row]:
    seeks_least_power = env.blueprint.reward.objective.lowers_budget
    problem, started = env.problem, own_time()
    try:
        answer = _bench.decide(observation, seed)
        seconds = own_time() - started
        if isinstance(answer, Bound):
            limit = answer.value * data_share(env.scenario)
            row: Row = {"reward": limit, "sum_rate": limit, "seconds": seconds, "status": "bound"}
            return env.step(np.zeros(env.blueprint.actions.length))[0], row
        observation, reward, _, _, info = env.step(action_from(env, answer, trial.method.sees_truth))
    except PartError:  # The scenario is at fault, not the method.
        raise
    except Exception as error:  # Whatever a method does wrong costs it this slot, and no more.
        observation, reward, _, _, info = env.step(np.zeros(env.blueprint.actions.length))
        return observation, {
            "reward": min(reward, 0.0),  # Where rewards are negative, a 0 would make failing pay.
            "sum_rate": 0.0,
            "lowest_rate": 0.0,
            "status": "failed",
            "error": f"{type(error).__name__}: {error}",
            **({"outage": 1} if seeks_least_power else {}),
            **({"collision": int(info["collision"])} if "collision" in info else {}),
        }
    loads = info["interference_w"] / problem.it_limit_w * info.get("pu_on", True)
    row = {
        "reward": reward,
        "sum_rate": info["sum_rate"],
        "lowest_rate": float(info["su_rates"].min()),
        "it_use": float(info.get("budget_used", loads).max(initial=0.0)),
        "power_use": info["power_w"] / problem.power_w,
        "served": int((info["su_rates"] > 0.01 * info["su_rates"].sum()).sum()),
        "seconds": seconds,
        "status": str(getattr(answer, "status", "ok")),
    }
    if (amplifier := env.blueprint.reward.surface.amplifier) is not None:
        row["surface_power_use"] = info["surface_power_w"] / amplifier.power_w
    if "collision" in info:
        row["collision"] = int(info["collision"])
    if seeks_least_power:
        row["outage"] = int(info["outage"])
        if not info["outage"]:  # The objective is what is saved of the budget, in dB.
            row["used_power_dbm"] = 10.0 * math.log10(1e3 * problem.power_w) - info["objective"]
    if trial.keep_history and hasattr(answer, "history"):
        row["history"] = {name: np.asarray(values).tolist() for name, values in answer.history.items()}
    return observation, row


@Override
def _one_thread(undo: contextlib.ExitStack) -> None:
    """One thread for each job avoids oversubscription, and sums that depend on the thread count."""
    if (torch := sys.modules.get("torch")) and torch.get_num_threads() != 1:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
    if any(pool.num_threads != 1 for pool in _bench.pools.lib_controllers):
        undo.enter_context(_bench.pools.limit(limits=1))
