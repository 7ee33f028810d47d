import multiprocessing
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor

from star_agents import StarPPOPolicy, StarSACPolicy, StarTD3Policy, StarVecEnv, load
from star_agents.networks.actor import StructuredActor
from star_agents.networks.critic import ActionValues, StateValue
from star_env import ENVIRONMENTS, StarCREnv, StarCRVectorEnv
from star_env.evaluation import evaluate
from star_env.model.sizes import Sizes
from support import SIZES, STILL_SURFACES, random_actions, started

WEIGHTS = load("rl-independent").network.state_dict()


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_sb3_finds_nothing_to_warn_of(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id))


@pytest.mark.parametrize(
    ("method", "episode_slots"),
    [pytest.param("spawn", 3, marks=pytest.mark.slow), ("forkserver", 3), ("fork", 1)],
)
def test_the_native_vec_env_is_sb3s_own_over_single_environments(method, episode_slots):
    multiprocessing.set_forkserver_preload(["stable_baselines3"])  # Or each worker would import torch.
    ours = VecMonitor(StarVecEnv(num_envs=2, seed=4, num_threads=2, episode_slots=episode_slots))
    first = ours.reset()
    theirs = make_vec_env(
        StarCREnv,
        2,
        4,
        env_kwargs={"episode_slots": episode_slots},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": method},
    )
    try:
        np.testing.assert_array_equal(first, theirs.reset())
        assert theirs.observation_space.layout == ours.observation_space.layout
        for actions in random_actions(ours, 14).reshape(7, 2, -1):
            assert ours.get_attr("problem") == theirs.get_attr("problem")
            results = ours.step(actions), theirs.step(actions)
            for our, their in zip(results[0][:3], results[1][:3], strict=True):
                np.testing.assert_array_equal(our, their.astype(our.dtype))
            for our, their in zip(results[0][3], results[1][3], strict=True):
                assert our.keys() == their.keys()
                for name in our.keys() - {"episode"}:
                    np.testing.assert_array_equal(our[name], their[name])
    finally:
        theirs.close()


@pytest.mark.parametrize(
    ("algorithm", "policy", "options"),
    [
        (TD3, StarTD3Policy, {"learning_starts": 4, "buffer_size": 50}),
        (SAC, StarSACPolicy, {"learning_starts": 4, "buffer_size": 50}),
        (PPO, StarPPOPolicy, {"n_steps": 8, "n_epochs": 1}),
    ],
)
def test_a_policy_learns_saves_loads_and_is_scored(tmp_path, algorithm, policy, options):
    keywords = {"n_elements": 6, "n_su": 3, "n_pu": 1, "sbs_antennas": 2, "pu_antennas": 3}
    env = gym.make("StarCR-v0", **keywords)
    model = algorithm(policy, env, batch_size=4, seed=0, policy_kwargs={"rounds": 2}, **options)
    observation = env.reset(seed=0)[0]
    before = model.predict(observation, deterministic=True)[0]
    model.learn(8).save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    after = model.predict(observation, deterministic=True)[0]
    assert (after != before).any()
    np.testing.assert_allclose(
        after, model.policy.structured_actor(torch.tensor(observation[None])).detach()[0], atol=1e-6
    )
    for loaded in (algorithm.load(tmp_path / "model.zip", env), policy.load(tmp_path / "policy.pt")):
        np.testing.assert_array_equal(loaded.predict(observation, deterministic=True)[0], after)
    with pytest.warns(UserWarning, match="runs pickled code"):
        table = evaluate({"file": tmp_path / "model.zip", "live": model}, slots=2, workers=1, **keywords)
    assert table["sum_rate"][0] == table["sum_rate"][1] > 0


@pytest.mark.parametrize("surface", ["independent", "coupled"])
def test_actor_and_critics_respect_the_symmetries(surface):
    env, rng = started(surface=surface), np.random.default_rng(0)
    problem, order, turns = env.problem, rng.permutation(40), np.exp(2j * np.pi * rng.random(40))
    sbs, su, pu = (unitary_group.rvs(size, random_state=rng) for size in (4, 2, 2))
    su, pu = su * np.array([1, 1j])[:, None, None], pu * turns[:4, None, None]
    moved = problem.replace(
        sbs_su=(su @ problem.sbs_su @ sbs)[::-1],
        sbs_pu=(pu @ problem.sbs_pu @ sbs)[::-1],
        sbs_ris=(problem.sbs_ris @ sbs)[order],
        ris_su=(su @ problem.ris_su * turns)[::-1, :, order],
        ris_pu=(pu @ problem.ris_pu * turns)[::-1, :, order],
        **{name: getattr(problem, name)[::-1] for name in ("su_side", "pu_side", "noise_w")},
    )
    observations = torch.tensor(
        np.array([env.reset(options={"problem": each})[0] for each in (problem, moved)])
    ).double()
    actions = load(f"gradient-{surface}").network.double()(observations).detach()
    ours, theirs = env.blueprint.actions.coefficients(actions.numpy())
    np.testing.assert_allclose((ours / turns)[:, order], theirs, atol=1e-4)
    torch.manual_seed(0)
    (q,) = ActionValues(env.blueprint.observations, env.blueprint.actions, 1).double()(observations, actions)
    for values in (q, StateValue(env.blueprint.observations).double()(observations)):
        assert values[0].item() == pytest.approx(values[1].item(), abs=1e-4)


@settings(max_examples=25)
@given(
    SIZES,
    st.sampled_from(STILL_SURFACES),
    st.floats(-60, 100),
    st.floats(-160, 0),
    st.sampled_from(["cartesian", "polar"]),
)
@pytest.mark.filterwarnings("ignore:it_limit_dbm has no effect")
@pytest.mark.filterwarnings("ignore:.*sends nothing to its transmit side")
def test_the_networks_take_any_sizes_and_powers(sizes, surface, power_dbm, it_limit_dbm, action):
    envs = StarCRVectorEnv(
        2,
        **Sizes(*sizes)._asdict(),
        surface=surface,
        power_dbm=power_dbm,
        it_limit_dbm=it_limit_dbm,
        action=action,
    )
    observations, layouts = (
        torch.tensor(envs.reset(seed=0)[0]),
        (envs.blueprint.observations, envs.blueprint.actions),
    )
    torch.manual_seed(0)
    actor = StructuredActor(*layouts)
    actor.load_state_dict(WEIGHTS)
    actions = actor(observations)
    assert actions.abs().max() <= 1 + 1e-6
    ActionValues(*layouts, 1)(observations, actions)[0].sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in actor.parameters())


def test_the_actor_stays_on_its_device():
    system = StarCREnv().blueprint
    actor = StructuredActor(system.observations, system.actions, rounds=1).to("meta")
    assert actor(torch.empty(2, system.observations.length, device="meta")).shape == (2, 160)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"observation": "dict"}, "observation='flat'"), ({"control": "joint"}, "use MlpPolicy")],
)
def test_what_the_structured_policies_cannot_do_is_said(keywords, message):
    with pytest.raises(ValueError, match=message):
        TD3(StarTD3Policy, gym.make("StarCR-v0", **keywords), buffer_size=10)
