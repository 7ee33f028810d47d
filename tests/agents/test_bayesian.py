"""The Bayesian actor: its prior, its estimate against plain NumPy and the truth, and its memory."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import star_agents
from star_agents.networks.posterior import Measured, estimate
from star_agents.networks.prior import Mixture, Prior
from star_agents.training import Settings, train
from star_env.evaluation import score_slots
from star_env.model.sizes import Sizes

SMALL = {"observation": "pilots", "n_elements": 6, "n_pu": 1, "pilot_patterns": 3, "speed_mps": 1.0}
JIANG = {"observation": "pilots", "pilot_patterns": 10, "pilot_power_dbm": 19.77, "control": "joint"}
QUICK = {"steps": 16, "interval": 16, "batch_size": 4, "rounds": 2, "width": 8, "validation_slots": 4}


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bayesian") / "run"
    settings = Settings("gradient", "bayesian", components=16, memory=8, **QUICK)
    train(folder, settings, SMALL | {"episode_slots": 3, "n_eve": 1}, progress=False)
    return folder


def test_em_finds_the_means_weights_and_variances_of_a_mixture():
    rng = np.random.default_rng(0)
    means, variances = 1e-6 * normal(rng, 2, 1, 8), np.array([1e-14, 1e-13])
    which = np.array([0, 1, *(rng.random(4000) < 0.75)], int)
    onward = means[which] + np.sqrt(variances)[which, None, None] * normal(rng, len(which), 1, 8)
    mixture = Mixture(2, 1, 8)
    mixture.fit(torch.as_tensor(3e-5 * normal(rng, 4000, 1, 2)), torch.as_tensor(onward))
    np.testing.assert_allclose(torch.view_as_complex(mixture.means), means, atol=2e-8)
    np.testing.assert_allclose(mixture.weights, [0.25, 0.75], atol=0.02)
    np.testing.assert_allclose([*mixture.variances, mixture.direct], [*variances, 9e-10], rtol=0.05)


def test_with_a_known_link_to_the_surface_the_estimate_is_the_mixtures_conditional_mean():
    rng, n, rho, direct, variance = np.random.default_rng(1), 5, 0.9, 2.0, 0.3
    ages, weights = np.array([0.0, 0.0, 1.0, 3.0]), np.array([0.2, 0.3, 0.5])
    feed, means = np.exp(2j * np.pi * rng.random(n)), 0.4 * normal(rng, 3, n)
    settings, values = normal(rng, 4, n), normal(rng, 4)
    prior = Prior(Sizes(n, 1, 0, 1, 1, 1), 3)
    state = {"feed": feed[:, None], "feed_variance": 1e-9, "correlation": rho, "users.su.direct": direct}
    state |= {"users.su.means": means[:, None], "users.su.weights": weights}
    tensors = {name: torch.tensor(x) for name, x in (state | {"users.su.variances": [variance] * 3}).items()}
    prior.load_state_dict({k: torch.view_as_real(x) if x.is_complex() else x for k, x in tensors.items()})
    padded = np.append(values, 0), np.vstack([settings, np.zeros(n)]), np.append(ages, -1)
    measured = padded[0][None, None, None, :, None], padded[1][None, None], padded[2][None]
    found = estimate(prior, {"su": Measured(*map(torch.as_tensor, measured))}, 1.0)

    sensing = settings * feed
    covariance = rho ** abs(ages[:, None] - ages) * (direct + variance * sensing @ sensing.conj().T)
    misses = values - means @ sensing.T
    solved = np.linalg.solve(covariance + np.eye(4), misses.T).T
    shares = weights * np.exp(-(misses.conj() * solved).sum(1).real)
    shares /= shares.sum()
    assert shares.max() < 0.9
    onward = shares @ (means + variance * (solved * rho**ages) @ sensing.conj())
    np.testing.assert_allclose(found.onward["su"].ravel(), onward, atol=1e-5)
    np.testing.assert_allclose(found.direct["su"].item(), direct * shares @ solved @ rho**ages, atol=1e-5)


def test_with_many_clean_pilots_it_finds_the_true_channels_and_the_beams_for_them(run):
    keywords = SMALL | {"n_eve": 1, "pilot_patterns": 12, "pilot_power_dbm": 70, "n_su": 3, "n_pu": 2}
    joint, plain = (gym.make("StarCR-v0", **keywords, control=each) for each in ("joint", "surface"))
    observation, agent = joint.reset(seed=0)[0], star_agents.load(run, joint)
    plain.reset(seed=0)
    sizes, truth = agent.observations.sizes, joint.unwrapped.problem
    found = agent.network.estimate(observation[None])[0].fields(0, sizes)
    for kind, unit_w in (("su", truth.noise_w), ("pu", truth.it_limit_w), ("eve", truth.eve_noise_w)):
        scale = np.sqrt(truth.power_w / unit_w)[:, None, None]
        paths = (scale * getattr(truth, f"ris_{kind}"))[..., None] * truth.sbs_ris
        error = found[f"ris_{kind}"][..., None] * found["sbs_ris"] - paths
        assert np.linalg.norm(error) < 0.1 * np.linalg.norm(paths)
        direct = scale * getattr(truth, f"sbs_{kind}")
        assert np.linalg.norm(found[f"sbs_{kind}"] - direct) < 0.01 * np.linalg.norm(direct)
    action = agent.predict(observation)[0]
    assert joint.step(action)[1] > 0.9 * plain.step(action[: plain.action_space.shape[0]])[1] > 0.0


def test_its_memory_is_used_is_each_episodes_own_and_ends_with_the_episode(run):
    env = gym.make("StarCR-v0", **SMALL, n_eve=1)
    agent, state = star_agents.load(run, env), None
    first = observation = env.reset(seed=0)[0]
    for _ in range(3):
        action, state = agent.predict(observation, state)
        observation = env.step(action)[0]
    action = agent.predict(observation, state)[0]
    with pytest.warns(UserWarning, match="no state in mid-episode"):
        assert np.abs(agent.predict(observation)[0] - action).max() > 1e-3
    twice = type(state)(*(each.repeat(2, 0) for each in state))
    both = agent.predict(np.stack([first, observation]), twice)[0]
    np.testing.assert_allclose(both, [agent.predict(first)[0], action], atol=1e-3)
    with pytest.raises(ValueError, match="state is of 2 episodes"):
        agent.predict(observation, twice)


def test_other_channels_are_warned_of_and_other_sizes_refused(run):
    keywords = SMALL | {"n_eve": 1}
    with pytest.warns(UserWarning, match="user_radius_m=5.0, not 10.0"):
        star_agents.load(run, gym.make("StarCR-v0", **keywords, user_radius_m=5))
    for changes, text in (
        ({"n_elements": 7}, "n_elements is 7"),
        ({"control": "joint", "objective": "min_rate"}, "for the sum rate"),
    ):
        with pytest.raises(ValueError, match=text):
            star_agents.load(run, gym.make("StarCR-v0", **keywords | changes))


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        ({"n_elements": 4}, "needs observation='pilots'"),
        (SMALL | {"pilot_patterns": 0}, "would see nothing"),
        (SMALL | {"ris_rician_factor": 0}, "line of sight"),
        (SMALL | {"ris_positions_m": [(0, 30), (4, 33)]}, "one surface"),
    ],
)
def test_what_it_cannot_learn_is_refused_before_anything_is_written(keywords, text, tmp_path):
    with pytest.raises(ValueError, match=text):
        train(tmp_path / "run", Settings("gradient", "bayesian", components=4, **QUICK), keywords)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("name", "test_set", "keywords", "baseline", "slots", "factor"),
    [
        ("pilots", "pilots-v0", {}, "joint", 24, 1.5),
        ("plain-pilots", "plain-ris-v0", JIANG, "joint", 12, 1.25),
        pytest.param("blind", "blind-v0", {}, "kalman", 512, 1.0, marks=pytest.mark.slow),
    ],
)
def test_a_shipped_agent_beats_its_baseline(name, test_set, keywords, baseline, slots, factor):
    rows = score_slots([name, baseline], test_set, slots=slots, workers=1, add_joint=False, **keywords)
    means = rows.groupby("method")["reward"].mean()
    assert means[name] > factor * means[baseline] > 0.0


@pytest.mark.parametrize(("name", "env_id"), [("blind", "StarCR-Blind-v0"), ("pilots", "StarCR-Pilots-v0")])
def test_the_shipped_estimates_take_nothing_from_an_sus_noise_but_their_unit(name, env_id):
    env = gym.make(env_id)
    network = star_agents.load(name, env).network
    env.reset(seed=0)
    observations = np.repeat(env.step(np.ones(env.action_space.shape))[0][None], 2, axis=0).astype(float)
    quieter = network.observations.split(observations[1])
    quieter["su_gain"] += 1.0
    quieter["su_pilot_noise"] += 1.0
    links = network.estimate(observations)[0].fields(slice(None), network.observations.sizes)
    for field, factor in (("sbs_ris", 1), ("ris_pu", 1), ("ris_su", 10), ("sbs_su", 10)):
        np.testing.assert_allclose(links[field][1], factor * links[field][0], rtol=1e-4)
