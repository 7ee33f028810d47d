"""Agents and SB3 models act rightly, or refuse and name the cause."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from star_agents import StarPPOPolicy, StarSACPolicy, StarTD3Policy, StarVecEnv, load
from star_agents.entry_points import untrained
from star_agents.networks.actor import StructuredActor
from star_agents.training import Settings, train
from star_env.commands import launch
from star_env.evaluation import Method, score_slots
from star_env.evaluation.slot_sets import TEST_SEED

pytestmark = pytest.mark.filterwarnings("ignore:.*pickled code")
ZERO, ONE = np.float32(0), np.float32(1)
STRUCTURED = [
    (TD3, StarTD3Policy, {"buffer_size": 64, "learning_starts": 0, "batch_size": 4}),
    (SAC, StarSACPolicy, {"buffer_size": 64, "learning_starts": 0, "batch_size": 4}),
    (PPO, StarPPOPolicy, {"n_steps": 4, "batch_size": 4}),
]


def make(**keywords):
    return gym.make("StarCR-v0", **{"n_elements": 4} | keywords)


def rewards(method, **keywords):
    options = {"slots": 3, "workers": 1, "add_joint": False, "n_elements": 4} | keywords
    return list(score_slots([method], **options)["reward"])


@pytest.mark.parametrize(
    ("wrapped", "name"),
    [
        (lambda: wrappers.NormalizeObservation(make()), "NormalizeObservation"),
        (lambda: Monitor(wrappers.RescaleAction(make(), ZERO, ONE)), "RescaleAction"),
        (lambda: wrappers.RescaleObservation(make(), ZERO, ONE), "RescaleObservation"),
        (lambda: wrappers.FlattenObservation(make(observation="dict")), "FlattenObservation"),
        (lambda: wrappers.FrameStackObservation(make(), 2), "FrameStackObservation"),
        (lambda: VecMonitor(VecNormalize(StarVecEnv())), "VecNormalize"),
        (lambda: wrappers.vector.NormalizeObservation(gym.make_vec("StarCR-v0", 2)), "NormalizeObservation"),
        (
            lambda: make_vec_env("StarCR-v0", wrapper_class=wrappers.NormalizeObservation),
            "NormalizeObservation",
        ),
    ],
)
def test_a_wrapper_that_would_mislead_an_agent_is_named(wrapped, name):
    with pytest.raises(ValueError, match=f"The wrapper {name}"):
        load("rl-independent", wrapped())


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda: wrappers.NormalizeReward(wrappers.ClipAction(wrappers.FlattenObservation(make()))),
        lambda: VecNormalize(make_vec_env("StarCR-v0", 2, env_kwargs={"n_elements": 4}), norm_obs=False),
        lambda: gym.make_vec("StarCR-v0", 2, "sync", n_elements=4),
    ],
)
def test_harmless_wrappers_and_stock_vector_environments_pass(wrapped):
    assert load("rl-independent", wrapped()).observations.sizes.n_elements == 4


@pytest.mark.parametrize("wrapper", [wrappers.NormalizeObservation, wrappers.FlattenObservation])
def test_an_agent_loaded_without_the_environment_notices_too(wrapper):
    env = wrapper(gym.make("StarCR-v0", observation="dict" if "Flat" in wrapper.__name__ else "flat"))
    with pytest.raises(ValueError, match="not as star-env gives them"):
        load("rl-independent").predict(env.reset(seed=0)[0])


@pytest.mark.parametrize(("algorithm", "policy", "options"), STRUCTURED)
def test_structured_policies_refuse_what_they_cannot_do(algorithm, policy, options, tmp_path):
    with pytest.raises(ValueError, match="VecNormalize"):
        algorithm(policy, VecNormalize(StarVecEnv(n_elements=4)), **options).learn(8)
    with pytest.warns(UserWarning, match="net_arch has no effect"):
        algorithm(policy, make(), policy_kwargs={"net_arch": [8]}, **options)
    model = algorithm(policy, make(), **options)
    model.save(tmp_path / "a.zip")
    for other, message in (
        ({"surface": "coupled"}, "coupled"),
        ({"su_antennas": 4, "pu_antennas": 1}, "su_antennas=4"),
    ):
        with pytest.raises(ValueError, match=message):
            algorithm.load(tmp_path / "a.zip", make(**other))
        with pytest.raises(ValueError, match=message):
            model.set_env(make(**other))
        for method in (model, tmp_path / "a.zip"):
            with pytest.raises(ValueError, match="was made for"):
                rewards(method, **other)


def test_a_stock_model_is_refused_under_other_spaces():
    with pytest.raises(ValueError, match="action_space has bounds 0 to 1"):
        rewards(PPO("MlpPolicy", wrappers.RescaleAction(make(), ZERO, ONE)))
    with pytest.raises(ValueError, match="observation_space ris_pu has shape"):
        rewards(PPO("MultiInputPolicy", make(observation="dict", n_elements=8)), observation="dict")


@pytest.mark.parametrize(("algorithm", "options"), [(each[0], each[2]) for each in STRUCTURED[1:]])
@pytest.mark.parametrize(("policy", "observation"), [("MlpPolicy", "flat"), ("MultiInputPolicy", "dict")])
def test_vecnormalize_statistics_are_used_or_asked_for(algorithm, options, policy, observation, tmp_path):
    envs = VecNormalize(StarVecEnv(n_elements=4, seed=0, observation=observation))
    model = algorithm(policy, envs, seed=0, policy_kwargs={"net_arch": [8]}, **options).learn(16)
    env, expected = make(observation=observation), []
    for episode in range(3):
        seen = envs.normalize_obs(env.reset(seed=TEST_SEED + episode)[0])
        expected.append(env.step(model.predict(seen, deterministic=True)[0])[1])
    model.save(tmp_path / "a.zip")
    for method in (tmp_path / "a.zip", algorithm.load(tmp_path / "a.zip")):
        with pytest.raises(ValueError, match="trained under VecNormalize"):
            rewards(method, observation=observation)
    envs.save(tmp_path / "other.pkl")
    assert (
        rewards(
            Method(tmp_path / "a.zip", options={"vecnormalize": tmp_path / "other.pkl"}),
            observation=observation,
        )
        == expected
    )
    envs.save(tmp_path / "vecnormalize.pkl")
    assert (
        rewards(tmp_path / "a.zip", observation=observation)
        == rewards(model, observation=observation)
        == expected
    )


def test_the_untrained_actor_is_torchs_own_draw_and_leaves_the_shared_generator_alone():
    env = make().unwrapped
    torch.manual_seed(3)
    expected, state = (
        StructuredActor(env.blueprint.observations, env.blueprint.actions),
        torch.get_rng_state(),
    )
    torch.testing.assert_close(untrained(env, 3).network.state_dict(), expected.state_dict())
    load("rl-independent")
    assert torch.equal(state, torch.get_rng_state())


def test_the_vec_env_indexes_like_a_list_and_takes_configure():
    envs = StarVecEnv(num_envs=4.0, num_threads=2, seed=np.int64(0), max_episode_steps=1)
    envs.reset()
    assert (
        envs.get_attr("problem", -1) == envs.get_attr("problem", np.int64(3)) == envs.get_attr("problem")[3:]
    )
    VecMonitor(envs).env_method("configure", power_dbm=0)
    assert envs.get_attr("problem")[0].power_w == 0.1
    assert all(info["TimeLimit.truncated"] for info in envs.step(np.ones((4, 160)))[3])
    assert envs.get_attr("problem")[0].power_w == 0.001


def test_settings_take_numpy_numbers_and_tell_of_idle_ones(tmp_path):
    settings = Settings("Gradient", seed=np.int64(1), steps=32.0, rounds=1, validation_slots=2, gamma=0.9)
    with pytest.warns(UserWarning, match="gamma has no effect"):
        agent = train(tmp_path, settings, {"n_elements": np.int64(4)}, progress=False)
    assert agent.about["settings"]["seed"] == 1


def test_the_first_command_resumes_although_its_steps_were_rounded_up(tmp_path, capsys):
    command = (
        "--algo gradient --steps 1e2 --interval 64 --rounds 1 --surface-shape 2x2 --surface Coupled --quiet"
    )
    for extra in ([], ["--resume"]):
        launch.train([*command.split(), "--validation-slots", "2", "--out", str(tmp_path), *extra])
    assert capsys.readouterr().out.count("Best agent") == 2
