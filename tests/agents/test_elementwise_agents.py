import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

import star_agents
from star_agents import StarVecEnv
from star_agents.training import Settings, resume, train
from star_agents.training.commands import train as cli
from star_env.evaluation import Method, SlotSet, score_slots
from star_env.evaluation.running.jobs import decision_seed

ID = "StarCR-ElementWise-v0"
EASY = {"n_elements": 8, "n_su": 1, "n_pu": 0, "sbs_antennas": 1, "su_antennas": 1, "direct_links": "none"}
QUICK = {"sweeps": 1, "num_envs": 4, "validation_slots": 4}


def rewards(method, slots=3, **keywords):
    rows = score_slots([method], SlotSet(EASY | keywords), slots=slots, workers=1, add_joint=False)
    assert (rows["status"] != "failed").all()
    return rows["reward"].to_numpy()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elementwise") / "run"
    settings = Settings(
        "ppo", "elementwise", steps=15_360, interval=7680, sweeps=2, num_envs=32, validation_slots=8
    )
    train(folder, settings, EASY, progress=False)
    return folder


def test_a_stock_network_learns_and_carries_over_to_another_size(run):
    for n_elements in (8, 20):
        ours, best, chance = (rewards(x, 16, n_elements=n_elements).mean() for x in (run, "joint", "random"))
        assert ours > 0.85 * best > 2 * chance


def test_the_folder_the_agent_and_the_zip_score_alike(run):
    expected = rewards(run)
    assert np.allclose(rewards(star_agents.load(run)), expected)
    assert np.allclose(rewards(PPO.load(run / "model.zip", device="cpu")), expected, rtol=1e-4)
    with pytest.warns(UserWarning, match="pickled code"):
        longer = rewards(Method(run / "model.zip", options={"sweeps": 1}))
    assert np.allclose(rewards(Method(run, options={"sweeps": 1})), longer, rtol=1e-4)
    assert not np.allclose(longer, expected)


def test_the_score_is_the_last_value_of_an_episode_from_the_methods_own_random_surface(run):
    agent, seed = star_agents.load(run), SlotSet({}).first_seed
    env = gym.make(ID, sweeps=2, **EASY)
    env.reset(seed=seed)
    problem = env.unwrapped.problem
    env.unwrapped.np_random = rng = np.random.default_rng(0)
    env.unwrapped.reset = lambda **_: (None, {})  # Its slot stays, and only the surface is drawn anew.
    rng.bit_generator.state = np.random.default_rng(decision_seed(seed, 0)).bit_generator.state
    observation, terminated = env.reset()[0], False
    assert env.unwrapped.problem is problem
    while not terminated:
        observation, _, terminated, _, info = env.step(agent.predict(observation)[0])
    assert rewards(run, 1)[0] == pytest.approx(info["objective"])


def test_a_model_is_refused_where_its_inputs_would_mean_something_else(run):
    for model in (run, PPO.load(run / "model.zip", device="cpu")):
        with pytest.raises(ValueError, match="n_su=1, not 2"):
            rewards(model, n_su=2)
        with pytest.raises(ValueError, match="leaves the beamformers"):
            rewards(model, control="joint")
        with pytest.warns(UserWarning, match="trained with objective='sum_rate'"):
            rewards(model, objective="energy_efficiency")
    with pytest.raises(ValueError, match="one element a step"):
        star_agents.load(run).predict(gym.make("StarCR-v0", **EASY).reset(seed=0)[0])


def test_a_users_own_model_is_scored_with_its_statistics():
    envs = VecNormalize(StarVecEnv(ID, 2, seed=0, sweeps=1, discrete=True, phase_bits=1, **EASY))
    model = DQN("MlpPolicy", envs, buffer_size=64, learning_starts=32, seed=0, device="cpu").learn(64)
    normalised = rewards(model, phase_bits=1)
    envs.obs_rms.mean += 3.0
    assert not np.allclose(rewards(model, phase_bits=1), normalised)
    model._vec_normalize_env = None
    with pytest.raises(ValueError, match="VecNormalize"):
        rewards(model, phase_bits=1)


def test_sb3s_vector_form_is_the_single_environment():
    envs, env = StarVecEnv(ID, 2, seed=3, sweeps=1, **EASY), gym.make(ID, sweeps=1, **EASY)
    assert np.array_equal(envs.reset()[1], env.reset(seed=4)[0])
    for action in np.random.default_rng(0).uniform(-1, 1, (8, 4)):
        observations, paid, dones, infos = envs.step(np.array([action] * 2))
        observation, reward, terminated, *_ = env.step(action)
        assert (paid[1], dones[1]) == (pytest.approx(reward, abs=1e-6), terminated)
    assert np.array_equal(infos[1]["terminal_observation"], observation)
    assert np.array_equal(observations[1], env.reset()[0])


@pytest.mark.parametrize("algo", ["ddpg", "td3", "sac", "a2c", "dqn"])
def test_every_stock_algorithm_trains_and_a_resumed_run_is_the_whole_one(algo, tmp_path):
    keywords, arguments = EASY | {"phase_bits": 2 * (algo == "dqn") or None}, {"net_arch": [8]}
    settings = Settings(algo, "elementwise", steps=240, interval=120, arguments=arguments, **QUICK)
    train(tmp_path / "whole", settings, keywords, progress=False)
    with pytest.MonkeyPatch.context() as patch:
        rate_at = Settings.rate_at
        patch.setattr(Settings, "rate_at", lambda self, done: rate_at(self, done) / (not done))
        with pytest.raises(ZeroDivisionError):
            train(tmp_path / "cut", settings, keywords, progress=False)
    resume(tmp_path / "cut", progress=False)
    whole, cut = (
        torch.load(tmp_path / x / "checkpoint.pt")["learner"]["parameters"] for x in ("whole", "cut")
    )
    torch.testing.assert_close(whole["policy"], cut["policy"], rtol=0, atol=0)
    assert np.isfinite(rewards(tmp_path / "cut", 1, **keywords)).all()


def test_any_sb3_argument_reaches_the_model_from_the_command_line(tmp_path, capsys):
    flags = f"--env {ID} --algo sac --policy mlp --sweeps 1 --n-elements 4 --steps 16 --interval 16 --quiet"
    sets = "net_arch=[7,5]", "tau=0.001", "activation_fn=nn.ELU", "gamma=0.5", "train_freq=[1,'step']"
    arguments = [*flags.split(), "--validation-slots", "2", *(x for each in sets for x in ("--set", each))]
    cli.main([*arguments, "--out", str(tmp_path)])
    model = SAC.load(tmp_path / "model.zip", device="cpu")
    assert (model.tau, model.gamma, model.policy.net_arch) == (0.001, 0.5, [7, 5])
    assert isinstance(star_agents.load(tmp_path).network[1], torch.nn.ELU)
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["policy"] == "elementwise"
    assert f"star-evaluate --env {ID} --n-elements 4" in capsys.readouterr().out
    cli.main([*arguments, "--resume", str(tmp_path)])
    with pytest.raises(ValueError, match="has arguments="):
        cli.main(["--resume", str(tmp_path), "--set", "tau=0.1"])


@pytest.mark.parametrize(
    ("algo", "policy", "arguments", "message"),
    [
        ("td3", "mlp", {"tua": 0.1}, "tau"),
        ("ppo", "mlp", {"tau": 0.1}, "argument of PPO"),
        ("sac", "mlp", {"tau": "small"}, "takes no text"),
        ("td3", "mlp", {"action_noise": object()}, "record it"),
        ("td3", "mlp", {"activation_fn": "Rleu"}, "ReLU"),
        ("td3", "structured", {"policy_kwargs": {"net_arch": [4]}}, "shapes a stock network"),
        ("gradient", "mlp", {"tau": 0.1}, "is none"),
    ],
)
def test_a_bad_argument_is_refused_before_training(algo, policy, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Settings(algo, policy, arguments=arguments)


@pytest.mark.parametrize(("algo", "widths"), [("sac", [256, 256]), ("td3", [400, 300])])
def test_a_stock_run_of_an_earlier_release_keeps_its_network(algo, widths, tmp_path):
    arguments = {"net_arch": widths, "activation_fn": "ReLU"}
    settings = Settings(algo, "mlp", steps=32, validation_slots=2, arguments=arguments)
    train(tmp_path, settings, EASY, progress=False)
    record = json.loads((file := tmp_path / "run.json").read_text())
    del record["settings"]["arguments"], record["settings"]["sweeps"]
    file.write_text(json.dumps(record))
    resume(tmp_path, steps=64, progress=False)
    model = {"sac": SAC, "td3": TD3}[algo].load(tmp_path / "model.zip", device="cpu")
    assert (model.num_timesteps, model.gradient_steps, model.policy.activation_fn) == (64, 1, torch.nn.ReLU)
