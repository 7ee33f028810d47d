"""Compiling in a second process."""

import importlib
import sys

import joblib
import pytest

from star_env.common import ahead

SOURCE = """from star_env.common.jit import kernel
@kernel(entry=True)
def double(x):
    return 2 * x
def use():
    double(1)
def fail():
    raise KeyError
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "lab_kernel.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    yield importlib.import_module("lab_kernel")
    del sys.modules["lab_kernel"]


@pytest.mark.parametrize(("use", "hits"), [("use", 1), ("fail", 0)])
def test_the_first_call_loads_what_the_other_process_built_or_else_builds_it(module, use, hits):
    ahead.compile_ahead(module.double, getattr(module, use))
    assert module.double(2) == 4
    assert sum(module.double.stats.cache_hits.values()) == hits


def test_nothing_starts_on_one_core_or_for_a_kernel_that_is_there(module, monkeypatch):
    monkeypatch.setattr(ahead, "_start", None)
    with monkeypatch.context() as one_core:
        one_core.setattr(joblib, "cpu_count", lambda: 1)
        one_core.setattr(ahead, "_started", {})
        ahead.compile_ahead(module.double, module.use)
    module.use()
    ahead.compile_ahead(module.double, module.use)
    assert ahead._started[module.double] is None
