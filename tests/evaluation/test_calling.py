"""Every way to give a method, and what is refused before the run."""

import functools
import sqlite3
import time

import distributed
import numba
import numpy as np
import pytest

from star_env import Problem
from star_env.evaluation import Method, evaluate, export_minari, score_slots, write_report
from star_env.evaluation.stored.store import Store

OPTIONS = {"slots": 2, "workers": 1, "add_joint": False, "n_elements": 4}
ONES = np.ones(16)


def given_problem(problem):
    assert isinstance(problem, Problem)
    return ONES


class NotSb3:
    policy = "a name"

    def learn(self): ...

    def predict(self, observation):
        return ONES


class Recurrent:
    def __init__(self):
        self.seen = []

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.seen.append((state, bool(episode_start[0]), deterministic))
        return ONES[None], (state or 0) + 1


@pytest.mark.parametrize(
    "method",
    [
        lambda rng, scale=1.0: scale * ONES,
        lambda slot, seed, /, scale=1.0: given_problem(slot),
        lambda *arguments: given_problem(*arguments),
        lambda *, obs, surface, phase_bits, **others: ONES,
        lambda: ONES.tolist(),
        functools.partial(lambda problem, seed: ONES * (seed == 7), seed=7),
        Method(lambda seed, scale: scale * ONES, options={"scale": 2.0}),
        NotSb3(),
    ],
)
def test_every_calling_form_works(method):
    rows = score_slots({"theirs": method, "plain": given_problem}, **OPTIONS)
    assert set(rows["status"]) == {"ok"}
    assert list(rows["reward"][:2]) == pytest.approx(list(rows["reward"][2:]))


def test_a_recurrent_policy_keeps_its_state_through_an_episode():
    score_slots(policy := Recurrent(), **OPTIONS | {"slots": 6}, speed_mps=1, episode_slots=3)
    assert policy.seen == [(None, True, True), (1, False, True), (2, False, True)] * 2


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Method("joint", "j", {"restart": 2}), "Did you mean 'restarts'"),
        (Method("joint", "j", {"restarts": 0}), "restarts must be"),
        (Method("bcd", options={"max_iteration": 2}), "Did you mean 'max_iterations'"),
        (Method("bcd", options={"solver": "absent"}), "solver must be"),
        (Method("rl-independent", options={"seed": 1}), "Unknown agent option 'seed'"),
        (Method(lambda problem, scale=1: ONES, options={"scal": 2}), "Did you mean 'scale'"),
        (Method(NotSb3(), options={"greedy": True}), "Unknown NotSb3 option"),
        (lambda problem, scale: ONES, "missing a required argument: 'scale'"),
        ("rl-independent@truth", "acts on observations"),
        (Method("random", "joint"), "yardstick's"),
        (Method("joint", "Joint@truth"), "yardstick's"),
    ],
)
def test_a_mistake_is_refused_before_the_run(method, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        score_slots([method], out=tmp_path / "out", **OPTIONS)
    assert not (tmp_path / "out").exists()


def test_joint_with_options_is_not_the_yardstick():
    table = evaluate([Method("joint", options={"iterations": 1})], slots=2, workers=1)
    assert list(table["method"]) == ["joint(iterations=1)", "joint"]
    assert table["share"][0] < table["share"][1] == 1


def test_a_method_that_always_fails_gets_its_row_and_a_loud_warning(tmp_path):
    with pytest.warns(UserWarning, match="broken FAILED ON EVERY SLOT.*ZeroDivisionError: division by zero"):
        rows = score_slots({"broken": lambda: 1 / 0}, **OPTIONS)
    assert write_report(rows, tmp_path)[["method", "sum_rate", "failures"]].values.tolist() == [
        ["broken", 0, 2]
    ]


def test_compilation_is_not_decision_time(monkeypatch):
    jumps, clock = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(jumps))

    def ones(): ...

    @numba.extending.overload(ones)
    def compile_ones():
        jumps.append(1e6)  # As if compiling took this long.
        return lambda: np.ones(16)

    compiled = numba.njit(lambda: ones())
    assert score_slots(lambda: compiled(), **OPTIONS)["seconds"].max() < 1e5 < sum(jumps)


def test_threads_in_a_dask_worker_change_no_number(tmp_path):
    options = {"slots": 6, "add_joint": False, "sweep": {"n_elements": [4, 5]}}
    methods = ["untrained", "rl-independent", Method("bcd", options={"max_iterations": 1})]
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=4,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        local_directory=tmp_path,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        remote = score_slots(methods, scheduler=cluster.scheduler_address, **options)
    assert list(remote["reward"]) == list(score_slots(methods, workers=1, **options)["reward"])


def test_a_busy_store_is_not_called_damaged(tmp_path, monkeypatch):
    Store(tmp_path / "store").close()
    other, connect = sqlite3.connect(tmp_path / "store", isolation_level=None), sqlite3.connect
    other.execute("BEGIN EXCLUSIVE")
    monkeypatch.setattr(sqlite3, "connect", lambda path, **options: connect(path, **options | {"timeout": 0}))
    with pytest.raises(TimeoutError, match="is busy"):
        Store(tmp_path / "store")
    other.close()
    (tmp_path / "store").write_text("not a database, though long enough to hold a header" * 9)
    with pytest.raises(ValueError, match="not a store of results"):
        Store(tmp_path / "store")


def test_arguments_are_checked_before_any_decision(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match=r"out must be a folder.*is a file"):
        score_slots(policy := Recurrent(), out=tmp_path / "file" / "out", **OPTIONS)
    for name in ("star/joint", "star/my.data-v0", "a b-v0"):
        with pytest.raises(ValueError, match="dataset_id must be"):
            export_minari(name, policy, n_elements=4)
    assert (policy.seen, [each.name for each in tmp_path.iterdir()]) == ([], ["file"])
    dataset = export_minari("ours/a-v0", policy, np.int64(1), 2.0, n_elements=np.int64(4), episode_slots=2)
    assert dataset.recover_environment().unwrapped.n_elements == 4
