import subprocess

import pytest

from star_agents.compiled import ahead
from star_agents.compiled.entries import play_round
from star_env.common.jit import is_cached, kernel


def test_a_kernel_counts_as_cached_once_it_is_compiled(tmp_path):
    source = tmp_path / "own_kernel.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    variables = {"__name__": __name__}
    exec(compile(source.read_text(), str(source), "exec"), variables)
    double = kernel(entry=True)(variables["double"])
    assert is_cached(double) is False
    assert double(2) == 4
    assert is_cached(double) is True


@pytest.fixture
def started(monkeypatch):
    """The processes that are started, on a machine with two cores and an empty cache."""
    processes, start = [], subprocess.Popen
    monkeypatch.setattr(ahead, "is_cached", lambda _: False)
    monkeypatch.setattr(ahead.joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: processes.append(start(*a, **k)) or processes[-1]
    )
    return processes


def test_the_other_process_leaves_the_kernels_in_the_cache(started):
    with ahead.compiling_ahead(True) as wait:
        assert wait() == 0
    assert is_cached(play_round)


def test_it_ends_with_a_run_that_fails_and_starts_only_when_wanted(started):
    with ahead.compiling_ahead(False):
        assert not started
    with pytest.raises(KeyError), ahead.compiling_ahead(True):
        raise KeyError
    assert started[0].returncode < 0
