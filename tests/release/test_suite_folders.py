"""The folders that a release's `train_suite` left, and its tuned settings, are taken up where they stood."""

import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3

from release.recipes import GRID, RELEASES, TOLERANCE, made, read
from star_agents.training import train_suite

GRIDS = [(name, *grid) for name, release in RELEASES.items() for grid in release.grids]


def first_observation():
    return gym.make("StarCR-Easy-v0").reset(seed=0)[0]


@pytest.mark.parametrize(("release", "name", "algorithm", "stop"), GRIDS)
def test_a_folder_goes_on_as_the_release_would(release, name, algorithm, stop, tmp_path):
    grids, expected = made(release) / "grids", read(release, "grids/expected.json")[name]
    out, run = shutil.copytree(grids / name, tmp_path / name), f"{algorithm}/easy-v0/seed-0"
    scores = train_suite(out, algorithm, settings=grids / "settings.json", workers=1, progress=False, **GRID)
    assert scores.attrs["untuned"] == {}
    assert scores["reward"].item() == pytest.approx(expected["reward"], rel=TOLERANCE)
    model = getattr(stable_baselines3, algorithm.upper()).load(out / run / "model.zip")
    assert model.num_timesteps == GRID["steps"]
    action = model.predict(first_observation(), deterministic=True)[0]
    np.testing.assert_allclose(action, expected["action"], atol=1e-4 if stop == GRID["steps"] else 1e-3)
    if stop == GRID["steps"]:
        assert (out / run / "model.zip").read_bytes() == (grids / name / run / "model.zip").read_bytes()


@pytest.mark.parametrize("release", [name for name, release in RELEASES.items() if release.grids])
def test_the_policy_of_a_users_algorithm_opens(release):
    policy = pickle.loads((made(release) / "grids/own/mine/easy-v0/seed-0/policy.pkl").read_bytes())
    expected = read(release, "grids/expected.json")["own"]["action"]
    np.testing.assert_allclose(policy.predict(first_observation()), expected, atol=1e-4)
