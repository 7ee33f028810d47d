"""The design: imports that run one way, public names that teach, and methods that others can add."""

import ast
import doctest
import importlib
import inspect
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import star_agents
import star_agents.training
import star_baselines
import star_env
import star_env.evaluation
from star_env.aliases import ALIASES
from support import ROOT

LAYERS = [
    "aliases",
    "common",
    "model",
    "surfaces",
    "objectives",
    "solvers",
    "problems",
    "files",
    "propagation",
    "scenario",
    "channels",
    "ledgers",
    "envs",
    "network",
    "elementwise",
    "scheduling",
    "tasks",
    "evaluation",
    "commands",
]
PACKAGES = [star_env, star_env.evaluation, star_baselines, star_agents, star_agents.training]
PUBLIC = {
    name: value
    for package in PACKAGES
    for name in package.__all__
    if callable(value := getattr(package, name))
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            yield ".".join([*base, *filter(None, [node.module])])


def test_imports_run_one_way():
    assert {each.stem for each in (ROOT / "star_env").iterdir() if each.stem[0] != "_"} == {*LAYERS, "py"}
    for layer in LAYERS:
        allowed = {f"star_env.{each}" for each in LAYERS[: LAYERS.index(layer) + 1]}
        for path in (ROOT / "star_env" / layer).rglob("*.py"):
            ours = {".".join(name.split(".")[:2]) for name in imported_by(path) if name.startswith("star_")}
            assert ours <= allowed, path
    for folder, other in (("baselines", "star_agents"), ("agents", "star_baselines")):
        for path in (ROOT / folder).rglob("*.py"):
            assert not [name for name in imported_by(path) if name.startswith(other) or name in ALIASES], path


@pytest.mark.parametrize("name", PUBLIC)
def test_help_teaches_each_public_name(name):
    value, text = PUBLIC[name], PUBLIC[name].__doc__
    assert text
    assert not text.startswith(f"{name}(")  # What a dataclass has if it has none.
    members = [key for key, each in vars(value).items() if key[0] != "_" and inspect.isfunction(each)]
    assert [key for key in members if not inspect.getdoc(getattr(value, key))] == []
    scope = vars(sys.modules[value.__module__]) | {
        "gym": gym,
        "np": np,
        "star_env": star_env,
        "star_baselines": star_baselines,
    }
    for example in doctest.DocTestFinder().find(value, name, globs=scope):
        assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed


def test_an_old_path_reads_and_writes_through(monkeypatch):
    monkeypatch.setattr("star_env.sizes.MAX_ELEMENTS", 3)
    assert importlib.import_module("star_env.model.sizes").MAX_ELEMENTS == 3
    assert star_env.env.StarCREnv is star_env.StarCREnv
    assert gym.make("StarCR-v0", n_elements=2).unwrapped.system.sizes.n_elements == 2


def test_another_package_adds_methods_by_name(tmp_path):
    (tmp_path / "lab-1.0.dist-info").mkdir()
    (tmp_path / "lab-1.0.dist-info" / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: lab\nVersion: 1.0\n"
    )
    points = "[star_env.methods]\nmirror = lab:mirror\nbest-of = lab:BEST_OF\njoint = lab:mirror\n"
    (tmp_path / "lab-1.0.dist-info" / "entry_points.txt").write_text(points)
    (tmp_path / "lab.py").write_text(
        "import numpy as np\nfrom star_baselines import Oracle, solve\n"
        "def mirror(problem): return np.outer([0, 1], np.ones(problem.sizes.n_elements))\n"
        "def solve_best_of(problem, surface, rng, *, tries=4):\n"
        "    return max((solve(problem, 'random', surface, rng) for _ in range(tries)), "
        "key=lambda s: s.value)\n"
        "BEST_OF = Oracle('lab:solve_best_of')\n"
    )
    script = (
        "import star_env.evaluation as e, star_baselines as b, star_env\n"
        "table = e.evaluate(['mirror', 'best-of@truth', 'lab.joint'], slots=2, workers=1)\n"
        "assert not table.failures.any() and table.share[0] == table.share[2] != table.share[1]\n"
        "assert table.method[3] == 'joint' and table.share[3] == 1 > 3 * table.share[:3].max()\n"
        "env = star_env.StarCREnv(); env.reset(seed=0); assert b.solve(env.problem, 'best-of', "
        "tries=2).value > 0"
    )
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": path}, check=True)
