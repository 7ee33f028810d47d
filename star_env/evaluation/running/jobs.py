"""One job plays one episode with one method, and is the same wherever it runs."""

import contextlib
import dataclasses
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

from ..environments import Maker, Scored, UnreachableError
from ..players.calling import Bound, action_from
from ..players.methods import Method, Player
from ..slot_sets import Episode
from .clock import own_time

Row = dict[str, Any]
MAX_STEPS = 100_000
"""An episode that a wrapper has not ended by then never ends."""
_NOTHING: Row = {"reward": 0.0, "sum_rate": 0.0, "lowest_rate": 0.0}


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
    maker: Maker | None = None
    """The user's function that makes the environment of the `keywords`."""


class Job(NamedTuple):
    """One episode of a trial."""

    trial: Trial
    episode: Episode


class _Bench(threading.local):
    """The environment and method of this thread's last trial, which its next job most likely needs."""

    trial: Trial | None = None
    warmed: frozenset[str] = frozenset()
    """The methods that have decided here before, and so have imported and built what they need.

    An estimate's statistics last only as long as the environment, so there each trial warms up anew.
    """
    env: Scored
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
    _bench.trial, _bench.env = None, Scored.quietly(trial.maker, trial.keywords)
    if trial.recording not in (None, _bench.env.blueprint and _bench.env.blueprint.recording_digest):
        file = trial.keywords.get("channels", "The channel file")
        raise OSError(f"{file} is not the file that this run began with. Run it again.")
    if _bench.env.blueprint and not _bench.env.blueprint.scenario.perfect_csi:
        _bench.warmed -= {trial.method.name}
    _bench.decide = trial.method.bind(_bench.env)
    _bench.trial, _bench.pools = trial, ThreadpoolController()


def run_job(job: Job) -> tuple[str, int, list[Row]]:
    """Return the trial's key, the episode's index, and a row for each slot."""
    trial, episode = job
    if not loaded_trial(trial.identity):
        _load(trial)
    repeatable = getattr(trial.method, "repeatable", False) and not _bench.env.wrappers
    own_draws = contextlib.nullcontext() if repeatable else seeded(decision_seed(episode.seed, 0, trial.seed))
    with _one_thread, full_precision(), own_draws:
        if _bench.env.wrappers:  # What they keep must not depend on which episodes this worker has played.
            _bench.env = _bench.env.again()
            _bench.decide = trial.method.bind(_bench.env)
        observation, _ = _bench.env.reset(seed=episode.seed, options=dict(episode.options))
        if repeatable and trial.method.name not in _bench.warmed:
            _bench.warmed |= {trial.method.name}
            with contextlib.suppress(Exception):  # The timed call will meet the same fault.
                _bench.decide(observation, 0)
        rows = _play_episode(_bench.env, observation, episode, trial)
    return trial.key, episode.index, [{"episode": episode.index, "step": i, **x} for i, x in enumerate(rows)]


def _play_episode(env: Scored, observation: Any, episode: Episode, trial: Trial) -> list[Row]:
    """Under wrappers it lasts until it ends. If one terminates it early, the slots that are left earn 0."""
    rows, seconds = list[Row](), 0.0
    for step in range(MAX_STEPS if env.wrappers else episode.length):
        seed = decision_seed(episode.seed, step, trial.seed)
        observation, row, terminated, truncated = _play_slot(env, observation, seed, trial)
        seconds += row.get("seconds", 0.0)
        if not env.by_element:
            rows.append(row)
        elif row["status"] == "failed" or terminated or truncated:  # All its steps are one decision.
            return [{"reward": 0.0} | row | {"seconds": seconds}]
        if env.wrappers and (terminated or truncated):
            left = episode.length - len(rows) if terminated and not env.tap.ended else 0
            return rows + [_NOTHING | {"status": "ended"}] * left
    if env.wrappers:
        raise PartError(f"An episode has not ended after {MAX_STEPS:,} steps. Wrap it in a TimeLimit.")
    return rows


def _play_slot(env: Scored, observation: Any, seed: int, trial: Trial) -> tuple[Any, Row, bool, bool]:
    env.core.problem  # noqa: B018  (Making it is no part of a decision.)
    answer: Any = None
    started = own_time()
    try:
        answer = _bench.decide(observation, seed)
        notes = {"seconds": own_time() - started, "status": str(getattr(answer, "status", "ok"))}
        given = (
            env.idle_action()
            if isinstance(answer, Bound)
            else action_from(env, answer, trial.method.sees_truth)
        )
        action = env.checked(given)
    except (PartError, UnreachableError):  # The environment is at fault, not the method.
        raise
    except Exception as error:  # Whatever a method does wrong costs it this slot, and no more.
        action, notes = env.idle_action(), {"status": "failed", "error": f"{type(error).__name__}: {error}"}
    observation, reward, terminated, truncated, info = env.step(action)
    row = env.row_of(reward, info)
    if notes["status"] == "failed":
        lost = {name: 1 if name == "outage" else row[name] for name in row.keys() & {"outage", "collision"}}
        # Where rewards are negative, a 0 would make failing pay.
        row = _NOTHING | lost | {"reward": min(row.get("reward", 0.0), 0.0)}
    elif isinstance(answer, Bound):
        if env.wrappers:
            raise ValueError(f"{trial.method.name} bounds the rate, and no wrapper's reward. Leave it out.")
        limit = answer.value * data_share(env.core.scenario)
        row, notes["status"] = {"reward": limit, "sum_rate": limit}, "bound"
    elif trial.keep_history and hasattr(answer, "history"):
        row["history"] = {name: np.asarray(values).tolist() for name, values in answer.history.items()}
    return observation, row | notes, terminated, truncated


@Override
def _one_thread(undo: contextlib.ExitStack) -> None:
    """One thread for each job avoids oversubscription, and sums that depend on the thread count."""
    if (torch := sys.modules.get("torch")) and torch.get_num_threads() != 1:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
    if any(pool.num_threads != 1 for pool in _bench.pools.lib_controllers):
        undo.enter_context(_bench.pools.limit(limits=1))
