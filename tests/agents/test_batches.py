import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from example_parts import Lossy, harmonic, rayleigh

from star_agents import batches
from star_env import ENVIRONMENTS, StarCRVectorEnv
from star_env.evaluation import evaluate
from support import DATA

WITH_MEMORY = {
    "StarCR-Budget-v0": "it_window",
    "StarCR-Queue-v0": "traffic",
    "StarCR-Mobile-v0": "reconfiguration_cost",
    "StarCR-Sensing-v0": "pu_activity",
    "StarCR-Blind-v0": "pilot_patterns=0",
}
SCENARIOS = [
    {"pbs_interference": "none", "su_weight": [1.0, 0.3]},
    {"n_su": 5, "sbs_antennas": 2, "n_pu": 0, "action": "polar"},
    {"surface": "coupled", "amplitude_floor": 0.2, "it_range_dbm": (-90, -60)},
    {"objective": "energy_efficiency", "power_dbm": 30},
    {"control": "joint"},
    {"control": "joint", "objective": "energy_efficiency", "n_pu": 0, "power_dbm": 30},
    {"control": "joint", "objective": "min_rate", "it_limit_dbm": -70},
    {"observation": "pilots", "pilot_patterns": 4, "pilot_overhead": 0.1},
    {"observation": "pilots", "pilot_patterns": 4, "pilot_overhead": 0.1, "control": "joint"},
    {"ris_positions_m": [(0, 30), (8, 27)]},
    {"ris_positions_m": [(0, 30), (8, 27)], "amplifier_gain_db": 30},
]


def some_actions(batch, dtype=torch.float64):
    return torch.tensor(
        np.random.default_rng(0).uniform(-1, 1, (len(batch), batch.action_length)), dtype=dtype
    )


def paid_for(batch, actions, keywords):
    envs = StarCRVectorEnv(len(batch), **keywords | {"csi_delay_slots": 0, "csi_nmse": 0.0})
    envs.reset(seed=0, options={"problem": batch.problems})
    return envs.step(actions.detach().numpy())[1]


@pytest.mark.parametrize("env_id", [each for each in ENVIRONMENTS if each not in WITH_MEMORY])
def test_the_first_slot_is_that_of_the_environment_with_the_same_seed(env_id):
    batch, env = next(batches(env_id, batch_size=1, seed=7)), gym.make(env_id)
    np.testing.assert_array_equal(batch.observations[0], env.reset(seed=7)[0])
    actions = some_actions(batch, torch.float32)
    assert batch.reward(actions).item() == pytest.approx(env.step(actions[0].numpy())[1], rel=1e-6)


@pytest.mark.parametrize(
    "keywords",
    [
        *SCENARIOS,
        {"phase_bits": 2},
        {"objective": "qos"},
        {"observation": "pilots", "pilot_overhead": 0.02, "objective": "qos", "rate_floor": 0.05},
        {"observation": "pilots", "pilot_overhead": 0.02, "objective": "min_power", "rate_floor": 0.01},
        {"channels": DATA / "default.npz", "n_elements": 40},
    ],
    ids=str,
)
def test_the_reward_is_the_environments_even_after_later_batches(keywords):
    keywords = {"n_elements": 6} | keywords
    batch, later = itertools.islice(batches(batch_size=8, **keywords), 2)
    actions = some_actions(batch)
    np.testing.assert_allclose(batch.reward(actions), paid_for(batch, actions, keywords), rtol=1e-9)
    assert not torch.equal(batch.observations, later.observations)


@pytest.mark.parametrize("keywords", SCENARIOS, ids=str)
def test_the_gradient_is_the_rewards_slope(keywords):
    batch = next(batches(batch_size=16, n_elements=6, **keywords))
    actions = (0.9 * some_actions(batch)).requires_grad_()
    (gradient,) = torch.autograd.grad(batch.reward(actions).sum(), actions)
    slopes = gradient.norm(dim=1)
    move = 1e-2 * gradient / slopes[:, None]
    measured = (batch.reward(actions + move) - batch.reward(actions - move)).detach() / 2e-2
    assert (measured / slopes - 1).abs().median() < 0.01


def test_observations_and_channels_come_as_tensors():
    batch = next(batches(batch_size=3, n_elements=5, observation="dict"))
    assert batch.observations["sbs_ris"].shape == (3, 5, 4, 2)
    np.testing.assert_allclose(
        torch.view_as_real(batch.channels.feed), batch.observations["sbs_ris"], atol=1e-5
    )


def test_a_channel_model_gives_its_later_slots_too():
    def fading_away(rng):
        first = next(rayleigh(rng))
        for slot in itertools.count():
            yield first.replace(sbs_su=first.sbs_su / 2**slot)

    drawn = itertools.islice(batches(batch_size=2, channel_model=fading_away, episode_slots=3), 4)
    links = [batch.problems[1].sbs_su for batch in drawn]
    np.testing.assert_allclose(links[0], 4 * links[2])
    assert not np.allclose(links[0], 8 * links[3])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        *(({"env_id": env_id}, keyword) for env_id, keyword in WITH_MEMORY.items()),
        ({"reconfiguration_cost": 1.0}, "reconfiguration_cost"),
        ({"observe_coefficients": True}, "observe_coefficients"),
        ({"control": "joint", "constraint": "cost"}, "constraint"),
        ({"surface": "time_switching"}, "time_switching"),
        ({"surface": Lossy()}, "Lossy"),
        ({"objective": harmonic}, "harmonic"),
        ({"seed": 2**41}, "seed must be"),
        ({"batch_size": 0}, "batch_size must be"),
    ],
)
def test_what_it_cannot_pay_is_refused_before_the_first_batch(arguments, named):
    with pytest.raises(ValueError, match=named):
        batches(**arguments)


def test_bad_actions_are_refused():
    batch = next(batches(batch_size=2, n_elements=2))
    for actions, message in (
        (torch.zeros(1, 8), r"shape \(2, 8\)"),
        (torch.full((2, 8), torch.nan), "finite"),
        (torch.zeros(2, 8, dtype=torch.complex64), "real floats"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            batch.reward(actions)


def test_a_linear_network_learns_the_easy_task():
    torch.manual_seed(0)
    network = torch.nn.Linear(gym.make("StarCR-Easy-v0").observation_space.shape[0], 32)
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-2)
    for batch in itertools.islice(batches("StarCR-Easy-v0", batch_size=128, seed=0), 100):
        optimizer.zero_grad()
        (-batch.reward(network(batch.observations)).mean()).backward()
        optimizer.step()
    table = evaluate({"linear": network}, "easy-v0", slots=200, workers=1)
    assert table["share_low"][0] > 0.85
