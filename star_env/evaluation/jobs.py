"""One job plays one episode with one method, and is the same wherever it runs."""

import contextlib
import dataclasses
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..env import StarCREnv
from .methods import Method, action_from
from .slot_sets import Episode

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Trial:
    """A method in a scenario. `key` is a digest of everything that its results depend on."""

    key: str
    method: Method
    keywords: Mapping[str, Any]
    seed: int
    keep_history: bool
    identity: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)
    """Tells a worker that it has this very trial loaded."""


class Job(NamedTuple):
    trial: Trial
    episode: Episode


class _Bench(threading.local):
    """The environment and method of this thread's last trial, which its next job most likely needs."""

    identity = ""
    env: StarCREnv
    decide: Callable[[Any, int], Any]
    pools: ThreadpoolController


_bench = _Bench()


def decision_seed(episode_seed: int, step: int, seed: int = 0) -> int:
    """A method's seed in one slot, unrelated to the stream that drew the channels."""
    return int(np.random.SeedSequence([episode_seed, step, 1 + seed]).generate_state(1)[0])


def run_job(job: Job) -> tuple[str, int, list[Row]]:
    """Return the trial's key, the episode's index, and a row for each slot."""
    trial, episode = job
    if _bench.identity != trial.identity:
        _bench.identity, _bench.env = "", StarCREnv(**trial.keywords)
        _bench.decide = trial.method.bind(_bench.env)
        _bench.identity, _bench.pools = trial.identity, ThreadpoolController()
    rows = []
    with _one_thread():
        observation, _ = _bench.env.reset(seed=episode.seed, options=dict(episode.options))
        for step in range(episode.length):
            seed = decision_seed(episode.seed, step, trial.seed)
            observation, row = _play_slot(_bench.env, observation, seed, trial.keep_history)
            rows.append({"episode": episode.index, "step": step, **row})
    return trial.key, episode.index, rows


def _play_slot(env: StarCREnv, observation: Any, seed: int, keep_history: bool) -> tuple[Any, Row]:
    problem, started = env.problem, time.perf_counter()
    try:
        answer = _bench.decide(observation, seed)
        seconds = time.perf_counter() - started
        observation, reward, _, _, info = env.step(action_from(env, answer))
    except Exception as error:  # Whatever a method does wrong costs it this slot, and no more.
        observation = env.step(np.zeros(env.system.actions.length))[0]
        return observation, {
            "reward": 0.0,
            "sum_rate": 0.0,
            "status": "failed",
            "error": f"{type(error).__name__}: {error}",
        }
    row = {
        "reward": reward,
        "sum_rate": info["sum_rate"],
        "it_use": float((info["interference_w"] / problem.it_limit_w).max(initial=0.0)),
        "power_use": info["power_w"] / problem.power_w,
        "served": int((info["su_rates"] > 0.01 * info["su_rates"].sum()).sum()),
        "seconds": seconds,
        "status": str(getattr(answer, "status", "ok")),
    }
    if keep_history and hasattr(answer, "history"):
        row["history"] = {name: np.asarray(values).tolist() for name, values in answer.history.items()}
    return observation, row


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """One thread for each job avoids oversubscription, and sums that depend on the thread count."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        stack.enter_context(_bench.pools.limit(limits=1))
        yield
