"""A stored result belongs to the code that really ran."""

import functools
import importlib
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from star_baselines import Oracle
from star_env import OBJECTIVES, SURFACES, StarCREnv
from star_env.evaluation import Method, score_slots
from star_env.evaluation.stored.identity import identify
from star_env.evaluation.stored.store import trial_key

ONE_SIDE = """import numpy as np, lab_helper
def choose(problem):
    return np.outer(lab_helper.sides(), np.ones(4))
"""
POLICY = """class Policy:
    @torch.no_grad()
    def act(self): return step()
@functools.cache
def step(): return {}
"""
OPTIONS = {"slots": 2, "add_joint": False, "n_elements": 4}


def rewards(method, workers=1, **options):
    return list(score_slots(method, workers=workers, **OPTIONS, **options)["reward"])


def one_side(problem, sides):
    return np.outer(sides, np.ones(4))


TRANSMIT, REFLECT = (functools.partial(one_side, sides=sides) for sides in ([1, 0], [0, 1]))


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A method in one module, which calls a helper in another. Returns the function that edits the helper."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "lab.py").write_text(ONE_SIDE)
    yield lambda sides: (tmp_path / "lab_helper.py").write_text(f"def sides():\n    return {sides}\n")
    for name in ("lab", "lab_helper"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_edit_counts_once_it_is_loaded_and_never_poisons_the_store(project, workers):
    project([1, 0])
    assert rewards("lab:choose", workers, out="out") == rewards(TRANSMIT) != rewards(REFLECT)
    project([0, 1])
    with pytest.warns(UserWarning, match="lab_helper was edited"):
        assert rewards("lab:choose", workers, out="out") == rewards(TRANSMIT)
    if workers == 1:
        call = f"e.score_slots('lab:choose', out='out', workers=1, **{OPTIONS})"
        script = f"import star_env.evaluation as e; print(list({call}.reward))"
        assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(
            rewards(REFLECT)
        )
    importlib.reload(sys.modules["lab_helper"])
    assert rewards("lab:choose", workers, out="out") == rewards(REFLECT)


def test_a_reused_worker_imports_anew_what_cannot_be_sent(project, tmp_path):
    source = ONE_SIDE.replace("    return", "    with LOCK: return")
    (tmp_path / "lab.py").write_text(source + "import threading\nLOCK = threading.Lock()\n")
    for sides, expected in (([1, 0], TRANSMIT), ([0.0, 1], REFLECT)):
        project(sides)
        with pytest.warns(UserWarning, match="lab"):
            assert rewards("lab:choose", 2, out="out") == rewards(expected)


def test_what_is_behind_a_partial_a_notebook_cell_or_an_option_counts(tmp_path):
    cell = {"__name__": "__main__", "np": np}
    exec("def choose(problem, scale): return np.outer(sides(), np.ones(4)) * scale", cell)
    for sides, expected in (([1, 0], TRANSMIT), ([0, 1], REFLECT)):
        exec(f"def sides(): return {sides}", cell)
        assert rewards(functools.partial(cell["choose"], scale=1), out=tmp_path) == rewards(expected)

    def act(observation, net):
        return net(torch.as_tensor(observation))

    torch.manual_seed(0)
    methods = [Method(act, name, {"net": torch.nn.Linear(244, 16)}) for name in "ab"]
    assert rewards(methods, out=tmp_path) == [each for method in methods for each in rewards(method)]


def test_equal_things_match_and_any_difference_tells():
    def made(weight=1.0, rows=2000, constant=1):
        cell = {"__name__": "__main__", "functools": functools, "torch": torch}
        exec(POLICY.format(constant), cell)
        policy = cell["Policy"]()
        policy.state = {"array": np.eye(rows, 3), "tensor": torch.full((9,), weight), "self": policy}
        return identify(policy)

    assert not made().obstacle
    digests = [
        each.digest for each in (made(), made(), made(weight=1.001), made(rows=2001), made(constant=2))
    ]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 4


def test_what_cannot_be_identified_is_run_again(tmp_path):
    class Locked:
        def __init__(self):
            self.lock, self.calls = threading.Lock(), 0

        def __call__(self, problem):
            self.calls += 1
            return TRANSMIT(problem)

    for _ in range(2):
        with pytest.warns(UserWarning, match="cannot be identified.*not reused"):
            rewards(method := Locked(), out=tmp_path)
        assert method.calls == 2
    with pytest.raises(TypeError, match="Use workers=1"):
        rewards(Locked(), workers=2)


def key(method, **keywords):
    env = StarCREnv(n_elements=4, **keywords)
    player = Method(method).load(env)
    assert not player.identity.obstacle
    return trial_key(player, env.blueprint, 0, 0, False)


def test_an_oracle_counts_by_the_function_that_it_names_and_by_the_files_round_it(project, tmp_path):
    source = "def solve(problem, surface, rng):\n    return {}\n"
    (tmp_path / "lab.py").write_text(source.format(1))
    sys.path.append(str(tmp_path))
    keys = [key(Oracle("lab:solve")), key(Oracle("lab:solve"))]
    project([1, 0])
    keys.append(key(Oracle("lab:solve")))
    (tmp_path / "lab.py").write_text(source.format(22))
    keys.append(key(Oracle("lab:solve")))
    assert keys[0] == keys[1]
    assert len(set(keys)) == 3


@pytest.mark.parametrize("held", ["in its code", "as a path", "as an option"])
def test_a_file_that_a_method_names_counts_by_its_content(held, tmp_path, monkeypatch):
    def read(problem, name="unused"):
        return one_side(problem, np.load(name))

    monkeypatch.chdir(tmp_path)
    method = {
        "in its code": lambda problem: one_side(problem, np.load("sides.npy")),
        "as a path": functools.partial(read, name=Path(tmp_path, "sides.npy")),
        "as an option": Method(read, options={"name": "sides.npy"}),
    }[held]
    for sides, expected in (([1, 0], TRANSMIT), ([0, 1], REFLECT)):
        np.save("sides.npy", sides)
        assert rewards(method, out="out") == rewards(expected)


def test_texts_that_are_no_names_of_files_do_no_harm():
    texts = ["", ".", "~\0", "~nobody-here", "a" * 5000, "\ud800"]
    assert identify(texts).with_files() == identify(texts).with_files()


@pytest.mark.parametrize(
    ("keyword", "parent"), [("objective", OBJECTIVES["min_rate"]), ("surface", type(SURFACES["coupled"]))]
)
def test_a_subclass_is_not_its_parent(keyword, parent):
    def child(constant):
        cell = {"__name__": "__main__", "Parent": parent}
        exec(f"class Child(Parent):\n    def mine(self): return {constant}", cell)
        return key("random", **{keyword: cell["Child"]()})

    assert len({child(1), child(1), child(2), key("random", **{keyword: parent.name})}) == 3


def test_saved_and_live_models_and_parts_have_one_key_in_every_process(tmp_path):
    script = f"""
import warnings, gymnasium as gym, star_agents, star_baselines, torch
from stable_baselines3 import PPO
from star_env import StarCREnv
from star_env.evaluation import Method, store
warnings.simplefilter("ignore")
env = StarCREnv(n_elements=4, it_window="episode")
model = PPO("MlpPolicy", star_baselines.JointSurface(env), seed=0)
folder = star_agents.trained.agent.agent_file("budget").parent
saved = {str(tmp_path / "a.zip")!r}
found = [
    store.trial_key(Method(each).load(env), env.blueprint, 0, 0, False)
    for each in ("joint", folder, star_agents.load("budget"), star_baselines.scheduled(model), saved)
]
"""
    PPO("MlpPolicy", StarCREnv(n_elements=4, it_window="episode")).save(tmp_path / "a.zip")
    with warnings.catch_warnings():
        exec(script, here := {})
    there = subprocess.check_output([sys.executable, "-c", script + "print(*found)"], text=True)
    assert there.split() == here["found"]
