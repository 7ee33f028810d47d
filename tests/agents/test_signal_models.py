"""The twin, batches and the agents under other access schemes, with eavesdroppers, and for least power."""

import numpy as np
import pytest
import torch

import star_agents
from star_agents import batches, twin
from star_agents.training import Settings, resume, train
from star_agents.training.learners.gradient import GradientLearner
from star_agents.training.learners.sb3 import Sb3Learner
from star_agents.training.runs.validation import Validation
from star_env import ENVIRONMENTS, Access, StarCREnv, StarCRVectorEnv, signal_model
from star_env.evaluation import Method
from star_env.model.access import ACCESS_KEYWORDS
from star_env.model.decodings import Table
from support import complex_normal, random_actions

WITH_NOISE = Access([[2, 0], [0, 1]], owners=[[0], [1], [0], []])
SMALL = {"n_elements": 6, "it_limit_dbm": -70}
MODELS = [
    {"access": "noma", "objective": "min_rate"},
    {"access": "noma", "n_su": 3, "su_weight": [1.0, 0.0, 0.4], "sic_residual": 0.05},
    {"access": "noma", "decoding_order": "gain", "objective": "proportional_fair", "n_su": 3},
    {"access": "rsma", "objective": "min_rate", "su_weight": [1.0, 0.5], "n_pu": 1},
    {"access": "rsma", "objective": "proportional_fair", "n_su": 3, "sbs_antennas": 2, "su_antennas": 1},
    {"access": WITH_NOISE, "n_eve": 1, "eve_antennas": 1},
    {"n_eve": 2, "eve_antennas": 1, "objective": "energy_efficiency"},
    {"objective": "min_power", "rate_floor": 0.05},
    {"objective": "min_power", "rate_floor": 20.0},
    {"objective": "min_power", "rate_floor": 0.1, "access": "rsma"},
]


@pytest.mark.parametrize("eve_antennas", [1, 3])
@pytest.mark.parametrize("served", [(True, True), (False, True), (False, False)])
@pytest.mark.parametrize("access", [Access([[0], [1]]), Access([[0], [0, 1]]), WITH_NOISE], ids=str)
def test_each_decodings_rate_is_the_signal_models(access, served, eve_antennas):
    envs, rng = StarCRVectorEnv(1, n_eve=2, eve_antennas=eve_antennas, **SMALL), np.random.default_rng(0)
    envs.reset(seed=0)
    (problem,), coefficients = envs.problems, complex_normal(rng, 1, 2, 6)
    beams, table = complex_normal(rng, 1, access.n_streams, 4), Table(problem.sizes, access, 0.1, served)
    effective = twin.Channels.from_problems([problem]).effective(torch.tensor(coefficients))
    rates, loads = twin.rates_and_loads(table, effective, torch.tensor(beams))
    model = signal_model(problem, coefficients[0], beams[0].T * problem.power_w**0.5, access, 0.1, served)
    by_user = np.vstack([model.decoding_rates, np.full((4, access.n_streams), np.nan), model.eve_rates])
    np.testing.assert_allclose(rates[0], by_user[table.users, table.decodings.streams], rtol=1e-9)
    np.testing.assert_allclose(loads[0], model.interference_w / problem.it_limit_w, rtol=1e-9)


@pytest.mark.parametrize("control", ["surface", "joint"])
@pytest.mark.parametrize("keywords", MODELS, ids=str)
def test_batches_have_the_environments_reward_and_its_slope(keywords, control):
    keywords = SMALL | keywords | {"control": control}
    batch, envs = next(batches(batch_size=12, **keywords)), StarCRVectorEnv(12, **keywords)
    envs.reset(seed=0, options={"problem": batch.problems})
    actions = (0.9 * torch.tensor(random_actions(envs, 1)[0]).double()).requires_grad_()
    rewards = batch.reward(actions)
    np.testing.assert_allclose(rewards.detach(), envs.step(actions.detach().numpy())[1], rtol=1e-9)
    (gradient,) = torch.autograd.grad(rewards.sum(), actions)
    slopes = gradient.norm(dim=1)
    move = 1e-2 * gradient / slopes[:, None].clamp(min=1e-300)
    measured = (batch.reward(actions + move) - batch.reward(actions - move)).detach() / 2e-2
    earns = rewards.abs() > 1e-6  # A secrecy rate of 0 has no slope.
    assert earns.sum() >= 3
    assert (measured / slopes - 1)[earns].abs().median() < 0.02


@pytest.mark.parametrize("keywords", MODELS, ids=str)
def test_the_twin_pays_as_batches_do(keywords):
    batch = next(batches(batch_size=4, **SMALL | keywords))
    envs = StarCRVectorEnv(4, **SMALL | keywords)
    actions = torch.tensor(random_actions(envs, 1)[0]).double().requires_grad_()
    given = {name: x for name, x in keywords.items() if name in (*ACCESS_KEYWORDS, "objective", "rate_floor")}
    coefficients = twin.coefficients_of(envs.blueprint.actions, actions)
    both = (
        twin.reward(twin.Channels.from_problems(batch.problems), coefficients, **given),
        batch.reward(actions),
    )
    np.testing.assert_allclose(both[0].detach(), both[1].detach(), rtol=1e-3, atol=1e-6)
    ours, theirs = (torch.autograd.grad(each.sum(), actions)[0] for each in both)
    assert (ours - theirs).norm() < 0.02 * theirs.norm()


@pytest.mark.parametrize("keywords", [{"eve_antennas": 1}, {"eve_antennas": 3}, {"n_pu": 0}], ids=str)
def test_observations_tell_an_eavesdroppers_links_over_its_noise(keywords):
    envs = StarCRVectorEnv(3, n_eve=2, n_elements=5, **keywords)
    observations, layout = torch.tensor(envs.reset(seed=0)[0]), envs.blueprint.observations
    true = twin.Channels.from_problems(envs.problems)
    setting = torch.tensor(complex_normal(np.random.default_rng(0), 3, 2, 5))
    wanted = true.user_energy(true.effective(setting))
    decoded = twin.Channels.from_observations(layout, observations)
    np.testing.assert_allclose(decoded.user_energy(decoded.effective(setting.cfloat())), wanted, rtol=1e-4)


@pytest.mark.parametrize(("name", "env_id"), [("noma", "NOMA"), ("rsma", "RSMA"), ("secrecy", "Secrecy")])
def test_a_shipped_agent_is_far_above_the_untrained_one(name, env_id):
    means = []
    for method in (name, "untrained"):
        envs = StarCRVectorEnv(32, **ENVIRONMENTS[f"StarCR-{env_id}-v0"])
        agent = Method(method).load(StarCREnv(**ENVIRONMENTS[f"StarCR-{env_id}-v0"])).target
        means.append(envs.step(agent.predict(envs.reset(seed=0)[0])[0])[1].mean())
    assert means[0] > 1.25 * means[1] > 0


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        (
            "fair",
            {"objective": "min_rate", "access": "noma"},
            "access='sdma', and is scored with access='noma'",
        ),
        ("rsma", {"objective": "min_rate"}, "access='rsma', and is scored with access='sdma'"),
        ("generalist", {"n_eve": 1}, "n_eve=0, and is scored with n_eve=1"),
    ],
)
def test_scoring_warns_of_a_model_that_the_agent_never_met(name, keywords, message):
    with pytest.warns(UserWarning, match=message):
        Method(name).load(StarCREnv(**keywords))


@pytest.mark.parametrize(
    ("env_id", "algo", "kind"),
    [("StarCR-NOMA-v0", "gradient", GradientLearner), ("StarCR-Secrecy-v0", "td3", Sb3Learner)],
)
def test_the_structured_policies_learn(env_id, algo, kind):
    torch.manual_seed(0)
    keywords = ENVIRONMENTS[env_id] | {"n_elements": 24}
    learner, validation = (
        kind(Settings(algo, steps=384, interval=384, rounds=2, learning_rate=5e-3), keywords),
        Validation(keywords, 32),
    )
    before = validation.score(learner.agent())["validation_reward"]
    learner.learn(0, 0, lambda _: None)
    assert validation.score(learner.agent())["validation_reward"] > 1.1 * before


def test_a_stock_policy_with_all_streams_is_resumed_and_loaded(tmp_path):
    keywords = {"n_elements": 2, "access": WITH_NOISE, "n_eve": 1, "control": "joint"}
    settings = Settings("ppo", "mlp", steps=32, num_envs=2, batch_size=8, validation_slots=2)
    train(tmp_path, settings, keywords, progress=False)
    resume(tmp_path, steps=64, progress=False)
    env = StarCREnv(**keywords)
    agent = star_agents.load(tmp_path, env)
    assert (agent.about["access"], agent.about["n_eve"]) == ("own", 1)
    assert env.step(agent.predict(env.reset(seed=0)[0])[0])[4]["beamformers"].shape == (4, 4)
    with pytest.raises(ValueError, match="does not fit"):
        star_agents.load(tmp_path, StarCREnv(**keywords | {"access": "sdma"}))
