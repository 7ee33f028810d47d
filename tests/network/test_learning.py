"""Networks under the tools for learning and scoring."""

import gymnasium as gym
import numpy as np
import pytest

from network_cases import downlink, everything, started
from star_baselines import JointSurface, scheduled, solve
from star_env import ElementWise
from star_env.evaluation import score_slots
from star_env.evaluation.slot_sets import TEST_SEED
from star_env.tasks.network_uav import hover, straight
from star_env.tasks.networks import NETWORK_TEST_SETS

torch = pytest.importorskip("torch")
star_agents = pytest.importorskip("star_agents")
study = pytest.importorskip("star_agents.training").study
PINNED = {
    "uplink-v0": [1.542962, 3.543790],
    "ofdm-v0": [0.07898517, 73.09919],
    "d2d-v0": [0.3013396, 8.417181],
    "isac-v0": [5.727638e-4, -4.123411],
    "uav-v0": [-1.465490, -3.747862],
}


@pytest.mark.parametrize(
    "network", [everything, lambda: downlink({"amplifier_gain_db": 10}, precoding="best")]
)
def test_a_batch_pays_what_the_environment_does_and_has_its_slope(network):
    batch = next(star_agents.batches("StarNet-v0", 2, seed=3, network=network()))
    env = gym.make("StarNet-v0", network=network()).unwrapped
    actions = torch.tensor(np.random.default_rng(0).uniform(-0.6, 0.6, (2, batch.action_length)))
    rewards = batch.reward(actions.requires_grad_())
    (slopes,) = torch.autograd.grad(rewards[1], actions)

    def paid(step):
        env.reset(seed=0)
        env._episodes.slots = batch.problems[1].slots
        return env.step((actions + step * slopes)[1].detach().numpy())[1]

    assert batch.observations[0].numpy() in env.observation_space
    assert rewards[1].item() == pytest.approx(paid(0.0), rel=1e-3)
    step = 3e-3 / slopes.norm().item()
    assert (paid(step) - paid(-step)) / (2 * step) == pytest.approx(slopes.square().sum().item(), rel=0.05)
    with pytest.raises(ValueError, match="in shape"):
        batch.reward(actions[:1])


def test_sb3s_native_form_equals_its_own_vectoriser():
    from stable_baselines3.common.vec_env import DummyVecEnv

    keywords = {"n_elements": 2, "episode_slots": 2}
    native = star_agents.StarVecEnv("StarNet-D2D-v0", 2, seed=4, **keywords)
    plain = DummyVecEnv([lambda: gym.make("StarNet-D2D-v0", **keywords)] * 2)
    plain.seed(4)
    np.testing.assert_allclose(native.reset(), plain.reset(), atol=1e-6)
    for step in range(3):
        actions = np.random.default_rng(step).uniform(-1, 1, (2, *native.action_space.shape))
        (*ours, infos), (*theirs, others) = native.step(actions), plain.step(actions)
        for one, two in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(one, two, atol=1e-6)
        for name in ("rates", "TimeLimit.truncated", "terminal_observation"):
            np.testing.assert_allclose(infos[1].get(name, -1), others[1].get(name, -1), atol=1e-6)


def test_evaluate_sweeps_a_functions_keywords_and_pays_as_the_environment_does():
    def cell(n_elements=2):
        return downlink({"n_elements": n_elements}, precoding="best")

    methods, sweep = ["none", "random", "random-action"], {"n_elements": [2, 8]}
    rows = score_slots(methods, "StarNet-v0", network=cell, sweep=sweep, slots=2, workers=1)
    assert (rows["status"] != "failed").all()
    means = rows.groupby(["method", "n_elements"])["reward"].mean()
    assert means["joint", 8] > max(means["random", 8], means["none", 8])
    best = solve(started(cell(8), TEST_SEED + 1).problem).value
    assert rows.query("method == 'joint' and n_elements == 8")["reward"].iloc[1] == pytest.approx(
        best, rel=0.01
    )
    with pytest.raises(ValueError, match="bcd does not cover networks"):
        score_slots("bcd", "uplink-v0")


@pytest.mark.filterwarnings("ignore:.*runs pickled code")
def test_a_study_trains_on_one_element_a_step_and_scores_the_whole_slot(tmp_path):
    def make(**keywords):
        return ElementWise(gym.make("StarNet-v0", network=downlink({"n_elements": 2}, precoding="best")), 1)

    settings = {
        "steps": 64,
        "num_envs": 1,
        "validation_slots": 2,
        "arguments": {"n_steps": 32, "batch_size": 32},
    }
    study(
        tmp_path,
        "ppo",
        make,
        seeds=[0],
        methods=["random"],
        settings=settings,
        slots=2,
        workers=1,
        progress=False,
    )
    (model,) = tmp_path.rglob("best_model.zip")
    rows = score_slots({"ppo": model}, "StarNet-v0", network=downlink(precoding="best"), slots=2, workers=1)
    assert (rows["status"] != "failed").all()
    assert (rows["reward"][:2].to_numpy() > 0).all()
    for test_set in ("uplink-v0", "default-v0"):
        with pytest.raises(ValueError, match="does not fit"):
            score_slots({"ppo": model}, test_set, slots=1, workers=1)


def test_flying_straight_beats_hovering_and_the_flight_is_reported():
    methods = {"hover": scheduled(hover), "straight": scheduled(straight)}
    rows = score_slots(methods, "uav-v0", slots=20, episode_slots=20, n_elements=32, workers=1)
    means = rows.groupby("method")[["reward", "sum_rate", "flight_power_w"]].mean()
    np.testing.assert_allclose(means["reward"], means["sum_rate"] - means["flight_power_w"] / 100)
    assert (
        means["reward"]["straight"]
        > means["reward"]["hover"]
        == pytest.approx(means["reward"]["joint"], abs=0.01)
    )


def test_the_test_sets_are_pinned():
    """Published numbers rest on these. If this fails, the example needs a new id, not new values here."""
    found = {}
    for name, (env_id, _) in NETWORK_TEST_SETS.items():
        env = gym.make(env_id)
        env.reset(seed=TEST_SEED)
        observation, reward, *_ = env.step(np.cos(np.arange(env.action_space.shape[0])))
        found[name] = pytest.approx([reward, observation @ np.cos(np.arange(len(observation)))], rel=1e-4)
    assert found == PINNED


def test_under_jointsurface_the_agent_only_steers_and_each_slot_is_solved():
    env, whole = (
        JointSurface(gym.make("StarNet-UAV-v0", n_elements=8)),
        gym.make("StarNet-UAV-v0", n_elements=8),
    )
    assert env.action_space.shape == (2,)
    env.reset(seed=0), whole.reset(seed=0)
    for velocity in ([1.0, 0.0], [0.0, -0.5]):
        best = solve(env.unwrapped.problem).value
        _, reward, _, _, info = env.step(np.array(velocity, np.float32))
        assert reward == pytest.approx(best - info["flight_power_w"] / 100, abs=1e-4)
    start = whole.unwrapped.problem.positions["uav"]
    assert env.unwrapped.problem.positions["uav"] - start == pytest.approx([20, -10, 0])
