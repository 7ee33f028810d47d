"""Kernels and rules: what Python gets from them, what their cache covers, and how they are interrupted."""

import copy
import errno
import importlib
import os
import pickle
import shutil
import signal
import sys
import threading
from pathlib import Path

import cloudpickle
import numba.core.caching
import numba.core.codegen
import numpy as np
import pytest
from example_parts import Lossy

from star_baselines import solve
from star_env import get_surface
from star_env.common import linking, waiting
from star_env.common.digests import code_digest
from star_env.common.jit import kernel
from star_env.common.rules import call_rule, surface_rule
from star_env.model.linalg import energy
from support import reference

FILES = {
    "__init__": "",
    "widths": "import enum\nBASE = 3\nOFFSET = 1\nUNUSED = 0\nPART = slice(1, 3)\n"
    "class Mode(enum.IntEnum):\n    ON = 7\nMODE = Mode.ON\n",
    "derived": "from .widths import BASE\nWIDTH = 2 * BASE\n",
    "records": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int\n",
    "helpers": "from star_env.common.jit import kernel\n@kernel()\ndef twice(x):\n    return 2 * x\n"
    "def report():\n    return 'old'\n",
    "entries": "from star_env.common.jit import kernel\nfrom . import widths\nfrom .derived import WIDTH\n"
    "from .helpers import twice\nfrom .records import Pair\n"
    "@kernel(entry=True)\ndef total(pair: Pair):\n    return twice(pair.a) + WIDTH + widths.OFFSET + LATER\n"
    "def sliced(x):\n    return x[2:4] + x[widths.PART] + widths.MODE\n"
    "LATER = 100\n",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Writes `FILES`, with at most one edit, and imports them anew."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv(waiting.ANNOUNCED, "")
    (tmp_path / "lab_part").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.startswith("lab_part")]:
            del sys.modules[name]

    def load(old="", new=""):
        for name, text in FILES.items():
            file, edited = tmp_path / "lab_part" / f"{name}.py", text.replace(old, new)
            if not file.exists() or file.read_text() != edited:
                file.write_text(edited)
        forget()
        return importlib.import_module("lab_part.entries")

    yield load
    forget()


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("BASE = 3", "BASE = 4", True),
        ("OFFSET = 1", "OFFSET = 2", True),
        ("LATER = 100", "LATER = 101", True),
        ("2 * x", "x * x", True),
        ("@kernel()", "@kernel(simd=True)", True),
        ("a: int\n    b: int", "b: int\n    a: int", True),
        ("UNUSED = 0", "UNUSED = 1", False),
        ("'old'", "'new'", False),
        ("@kernel()", "# A comment.\n@kernel()", False),
    ],
)
def test_the_digest_changes_with_all_that_is_compiled_in_and_nothing_else(package, old, new, matters):
    before = code_digest(package().total.py_func)
    assert (code_digest(package(old, new).total.py_func) != before) == matters


@pytest.mark.parametrize("edit", [("x[2:4]", "x[5:7]"), ("slice(1, 3)", "slice(1, 4)"), ("ON = 7", "ON = 8")])
def test_the_digest_covers_slices_and_enumerations(package, edit):
    """From Python 3.14, a slice in the code is a constant too."""
    assert code_digest(package().sliced) != code_digest(package(*edit).sliced)


DAMAGE = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros inside": lambda content: content[:200] + bytes(len(content) - 300) + content[-100:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_costs_one_compilation(package, files, damage):
    module = package()
    module.total(module.Pair(5, 0))
    (file,) = Path(module.total.cache_folder()).glob(files)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    for hits in (0, 1):
        module = package()
        assert module.total(module.Pair(5, 0)) == 117
        assert sum(module.total.stats.cache_hits.values()) == hits


def test_one_build_is_never_taken_for_another(package):
    module = package()
    assert [module.total(module.Pair(a, a)) for a in (5, 0.25)] == [117, 107.5]
    shutil.copy(*sorted(Path(module.total.cache_folder()).glob("*.nbc")))
    module = package()
    assert module.total(module.Pair(0.25, 0.25)) == 107.5


def test_on_a_full_disk_kernels_and_rules_run_and_say_once_that_they_are_not_kept(package, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    module = package()
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", full)
    rule = surface_rule(lambda point, _, constants: 3)
    with pytest.warns(UserWarning, match="No space left on device.*NUMBA_CACHE_DIR") as said:
        assert (module.total(module.Pair(5, 0)), call_rule(rule.address, None, None, None)) == (117, 3)
    assert len(said) == 1


def test_a_kernel_is_cached_until_a_constant_changes_and_says_once_that_it_compiles(package, capsys):
    for edit, expected, hits in (((), 117, 0), ((), 117, 1), (("BASE = 3", "BASE = 4"), 119, 0)):
        module = package(*edit)
        assert module.total(module.Pair(5, 0)) == expected
        assert sum(module.total.stats.cache_hits.values()) == hits
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("compiling")) == ("", 1)
    os.environ[waiting.ANNOUNCED] = ""
    module = package()
    assert module.total(module.Pair(5, 0)) == 117
    assert not capsys.readouterr().err


@pytest.mark.parametrize("change", ["gone", "more parameters", "another step"])
def test_other_internals_of_numba_are_noticed(change, monkeypatch):
    assert linking.fits_numba()
    library = numba.core.codegen.CPUCodeLibrary
    if change == "gone":
        monkeypatch.delattr(library, "_finalize_dynamic_globals")
    elif change == "more parameters":
        monkeypatch.setattr(library, "_optimize_final_module", lambda self, level: None)
    else:
        monkeypatch.setattr(library, "_finalize_final_module", lambda self: self._register_unwinding())
    assert not linking.fits_numba()


def test_kernels_then_compile_plainly(package, monkeypatch):
    monkeypatch.setattr(linking, "FITS", False)
    for compiler in (linking.EntryCompiler, linking.LinkedCompiler):
        monkeypatch.setattr(compiler, "compile_extra", None)
    module = package()
    assert module.total(module.Pair(5, 0)) == 117


def test_a_kernel_that_is_only_linked_answers_python_or_raises():
    assert energy(np.full(3, 2j)) == cloudpickle.loads(cloudpickle.dumps(energy))(np.full(3, 2j)) == 12.0
    with pytest.raises(IndexError):
        kernel()(lambda row: row[3])(np.ones(3))
    rules, point = get_surface("independent").rules(1), np.array([[3j], [4]])
    project = kernel()(lambda address: call_rule(address, point, point, rules.constants))
    project(rules.project)
    np.testing.assert_allclose(point, [[0.6j], [0.8]])
    with pytest.raises(ValueError, match="No rule of this process"):
        project(rules.project + 1)


def test_no_pickle_or_copy_of_a_rule_has_its_address():
    @surface_rule
    def count(point, _, constants):
        return point.shape[1]

    unused, address = cloudpickle.dumps(count), count.address
    assert cloudpickle.dumps(count) == unused
    for other in (pickle.loads(unused), copy.deepcopy(count)):
        assert address not in vars(other).values()
        assert call_rule(other.address, np.ones((2, 5), complex), None, None) == 5
    built_in = get_surface("coupled").project_rule
    assert pickle.loads(pickle.dumps(built_in)) is built_in


@pytest.fixture
def ctrl_c():
    """A test runner may have started with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_compiled_ascent_in_its_middle(ctrl_c):
    from star_baselines.joint.optimiser import LocalOptimiser
    from star_baselines.joint.stages import Stage
    from star_env import get_objective
    from star_env.model.decodings import sdma_table
    from star_env.problems import Reward

    problem, surface, objective = reference("default")[0][0], get_surface("independent"), get_objective()
    optimiser = LocalOptimiser(problem, Reward(surface, objective), sdma_table(problem.sizes), surface, 100)
    goal = objective.goal(2)
    points = optimiser.random_points(np.ones((1, 2)), goal, np.random.default_rng(0))
    optimiser.run(points, goal, [Stage(2.0, 1)])
    points.values[:] = np.nan
    threading.Timer(0.05, ctrl_c).start()
    with pytest.raises(KeyboardInterrupt):
        optimiser.run(points, goal, [Stage(2.0, 50, tolerance=-1.0, repeats=10**6)])
    assert np.isnan(points.values).all()


@pytest.mark.parametrize("part", ["surface", "objective"])
def test_ctrl_c_in_a_users_part_stops_joint_at_once(part, ctrl_c):
    calls = []

    def pressing(result):
        calls.append(None)
        if len(calls) == 60:
            ctrl_c()
        return result

    class Pressing(Lossy):
        def project(self, coefficients):
            return pressing(super().project(coefficients))

    own = {"surface": Pressing(), "objective": lambda su_rates: pressing(np.sqrt(su_rates).sum())}
    with pytest.raises(KeyboardInterrupt):
        solve(reference("default")[0][0], **{part: own[part]})
    assert len(calls) == 60


def test_ctrl_c_during_compilation_waits_for_a_safe_place(ctrl_c):
    reached = []

    def compile_something():
        with waiting.holding_interrupts():
            ctrl_c()
            reached.append("the end")

    with pytest.raises(KeyboardInterrupt):
        compile_something()
    assert reached
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
