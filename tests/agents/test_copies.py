"""Copies of a source of slots: in a loader's workers, and of the suite's environment."""

import copy
import functools
import itertools
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from torch.utils.data import DataLoader, IterableDataset

from star_agents import batches
from star_agents.training import train_suite
from star_agents.training.studies.own_algorithm import Metered, train_own
from star_env.evaluation import score_slots
from star_env.evaluation.running import jobs
from star_env.evaluation.slot_sets import TEST_SEED

EASY = "StarCR-Easy-v0"
SCORING = {"slots": 3, "workers": 1, "progress": False}
drawn = functools.partial(batches, EASY, 2)
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*use of fork.. may lead to deadlocks"),
    pytest.mark.filterwarnings("ignore:This DataLoader will create"),
]


class Stream(IterableDataset):
    def __init__(self, source):
        self.source = source

    def __iter__(self):
        return self.source()


class Indexed:
    def __init__(self, source):
        self.source = source

    def __len__(self):
        return 4

    def __getitem__(self, index):
        return next(self.source(index))


def sums_of(source):
    return [batch.reward(torch.ones(2, 32)).sum().item() for batch in itertools.islice(source, 4)]


def loaded(dataset):
    return sums_of(DataLoader(dataset, batch_size=None, num_workers=2, multiprocessing_context="fork"))


def test_each_worker_of_a_loader_draws_other_slots():
    alone, inherited = sums_of(drawn(seed=3)), drawn(seed=3)
    found = loaded(Stream(lambda: drawn(seed=3)))
    assert len(set(found)) == 4
    assert found[::2] == alone[:2]
    assert found == loaded(Stream(lambda: inherited)) == loaded(Indexed(lambda index: inherited))
    assert loaded(Indexed(drawn)) == sums_of(next(drawn(index)) for index in range(4))


def test_copies_share_the_budget_and_not_the_channels(tmp_path):
    env, action = Metered(gym.make(EASY), 5, 7, tmp_path), np.ones(32)
    copies = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    seen = [each.reset()[0] for each in copies]
    np.testing.assert_array_equal(seen[0], gym.make(EASY).reset(seed=7)[0])
    assert len({each.action_space.sample()[0] for each in copies}) == 3
    for each in copies:
        each.step(action)
    elsewhere = gym.vector.AsyncVectorEnv([lambda: env] * 2, context="fork")
    seen.extend(elsewhere.reset()[0])
    elsewhere.step(np.stack([action] * 2))
    elsewhere.close()
    assert len(np.unique(seen, axis=0)) == 5
    with pytest.raises(ValueError, match="budget of 5 steps is spent"):
        copies[1].step(action)


def global_draws():
    return np.array([random.random(), np.random.random(), torch.rand(()).item()])  # noqa: NPY002


def test_a_runs_seed_covers_the_global_generators_and_the_callers_go_on():
    def guess(env, seed):
        draws = global_draws()
        return lambda observation: draws

    state = random.getstate()
    first, again, other = (
        pickle.loads(train_own(guess, EASY, 1, seed)["model"]).predict(None) for seed in (0, 0, 1)
    )
    assert (first == again).all()
    assert (first != other).all()
    assert random.getstate() == state


def normalised(env, seed, steps=8):
    envs = VecNormalize(DummyVecEnv([lambda: env]))
    return PPO("MlpPolicy", envs, n_steps=8, batch_size=8, n_epochs=1, seed=seed, device="cpu").learn(8)


def as_function(env, seed):
    model = normalised(env, seed)
    policy, statistics = model.policy, model.get_vec_normalize_env()
    return lambda observation: policy.predict(statistics.normalize_obs(observation), deterministic=True)[0]


def test_a_model_under_vecnormalize_is_scored_with_its_statistics_and_reused(tmp_path, monkeypatch):
    env, act = gym.make(EASY), as_function(gym.make(EASY), 0)
    expected = np.mean([env.step(act(env.reset(seed=TEST_SEED + index)[0]))[1] for index in range(3)])
    options = {"tasks": ["easy-v0"], "seeds": [0], "steps": 512, **SCORING}
    scores = train_suite(tmp_path / "suite", [normalised, as_function], **options)
    assert scores["reward"].tolist() == pytest.approx([expected] * 2)

    model = normalised(gym.make(EASY), 0)
    model.save(tmp_path / "model.zip")
    model.get_vec_normalize_env().save(tmp_path / "vecnormalize.pkl")
    for _ in range(2):
        with pytest.warns(UserWarning, match="pickled code"):
            rows = score_slots([model, tmp_path / "model.zip"], "easy-v0", out=tmp_path / "out", **SCORING)
        assert rows["reward"][:6].mean() == pytest.approx(expected)
        monkeypatch.setattr(jobs, "_play_slot", None)
