import collections
import contextlib
import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from star_env.evaluation import score_slots
from star_env.evaluation.running.workers import runner_for
from support import ROOT, running, wait_until

LOGGED = "example_methods:logged"


def assert_same_numbers(ours, theirs):
    pd.testing.assert_frame_equal(
        ours.drop(columns="seconds"), theirs.drop(columns="seconds"), check_exact=True
    )


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """The process id and the seed of each call so far."""
    log = tmp_path / "calls"
    log.touch()
    monkeypatch.setenv("CALL_LOG", str(log))
    return lambda: [line.split() for line in log.read_text().splitlines()]


def test_the_worker_count_changes_no_number():
    methods = ["bcd", "joint", "gradient-independent"]
    assert_same_numbers(*(score_slots(methods, slots=4, workers=workers) for workers in (1, 2)))


@pytest.mark.slow
def test_a_local_worker_that_has_grown_is_replaced_without_a_warning(recwarn):
    def grow():
        from joblib.externals.loky import process_executor

        process_executor._MEMORY_LEAK_CHECK_DELAY, process_executor._MAX_MEMORY_LEAK_SIZE = 0, -(2**60)
        time.sleep(0.05)
        return os.getpid()

    with pytest.raises(LookupError), runner_for(2) as runner:  # noqa: PT012
        assert len({pid for _, pid, _ in runner.run(collections.deque(range(8)), lambda _: (grow,))}) > 2
        raise LookupError("So that no other test takes over these workers.")
    assert not [each for each in recwarn if each.category is UserWarning]


def test_a_killed_run_resumes_with_nothing_lost_or_done_twice(tmp_path, calls):
    arguments = "--methods", LOGGED, "--slots", 40, "--workers", 1, "--no-joint", "--quiet", "--out", tmp_path
    with running(ROOT / "evaluate.py", *arguments):
        wait_until(lambda: len(calls()) >= 10)
    before = len(calls())
    resumed = score_slots(LOGGED, slots=40, workers=1, add_joint=False, out=tmp_path)
    assert before < 40 == len({seed for _, seed in calls()})
    assert len(calls()) <= 41  # The slot under way at the kill may not have been stored.
    assert_same_numbers(resumed, score_slots(LOGGED, slots=40, workers=1, add_joint=False))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_although_a_worker_is_killed(tmp_path, calls, monkeypatch):
    contact, local = (
        tmp_path / "scheduler.json",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.enter_context(
            running("-m", "dask", "scheduler", *local, "--port", 0, "--scheduler-file", contact)
        )
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        flags = "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path
        workers = [
            stack.enter_context(running("-m", "dask", "worker", address, *local, *flags)) for _ in range(2)
        ]
        future = pool.submit(
            score_slots, [LOGGED], slots=150, scheduler=address, n_elements=40, add_joint=False
        )
        wait_until(
            lambda: future.done() or {pid for pid, _ in calls()} == {str(each.pid) for each in workers}
        )
        workers[0].kill()
        assert len(calls()) < 150
        survived = future.result(timeout=240)
        distributed, fetchers = pytest.importorskip("distributed"), set()
        fetch = distributed.Future.result
        monkeypatch.setattr(
            distributed.Future, "result", lambda x: fetchers.add(threading.current_thread()) or fetch(x)
        )
        oracles = score_slots(["bcd", "joint"], slots=2, scheduler=address)
    assert fetchers == {threading.current_thread()}  # Another thread could outlive the client, and hang.
    assert_same_numbers(survived, score_slots([LOGGED], slots=150, workers=1, add_joint=False))
    assert_same_numbers(oracles, score_slots(["bcd", "joint"], slots=2, workers=1))
