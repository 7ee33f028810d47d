"""A torch module as a method."""

import copy
import pickle
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch import nn

from star_agents import Agent
from star_agents.training.studies.own_algorithm import train_own
from star_baselines import scheduled
from star_env import StarCREnv
from star_env.evaluation import score_slots
from star_env.evaluation.players import modules
from star_env.evaluation.running import jobs
from star_env.evaluation.slot_sets import TEST_SEED

OPTIONS = {"slots": 3, "workers": 1, "add_joint": False, "n_elements": 4}


def rewards(method, **options):
    rows = score_slots(method, **OPTIONS | options)
    assert set(rows["status"]) == {"ok"}
    return list(rows["reward"])


def by_hand(act):
    env = StarCREnv(n_elements=4)
    return [env.step(act(env.reset(seed=TEST_SEED + i)[0]))[1] for i in range(3)]


@pytest.fixture
def layer():
    torch.manual_seed(0)
    return nn.Linear(244, 16)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_it_gets_a_batch_in_evaluation_mode_and_is_left_as_it_was(layer, dtype):
    network = nn.Sequential(layer, nn.BatchNorm1d(16), nn.Dropout(0.5), nn.Dropout(0.1).eval()).to(dtype)
    still, state = copy.deepcopy(network).eval(), torch.get_rng_state()
    expected = by_hand(lambda seen: still(torch.tensor(seen[None]).to(dtype))[0].detach().double().numpy())
    assert rewards(network) == expected
    assert [each.training for each in network] == [True, True, True, False]
    assert network[1].num_batches_tracked == 0
    assert torch.equal(state, torch.get_rng_state())


class ByName(nn.Module):
    """Random, and with complex coefficients for an answer."""

    def forward(self, obs):
        assert obs["sbs_ris"].size(0) == 1
        assert not torch.is_grad_enabled()
        return torch.view_as_complex(obs["ris_su"][:, :, 0]).conj() + torch.randn(1, 2, 4)


def test_dicts_coefficients_and_random_draws_are_the_same_in_workers():
    first = rewards(ByName(), observation="dict")
    assert first == rewards(ByName(), observation="dict", workers=2)
    assert first != rewards(ByName(), observation="dict", seed=1)


def test_two_threads_do_not_share_a_networks_random_draws():
    class Slow(nn.Module):
        def forward(self, obs):
            time.sleep(0.01)  # The other thread would now seed the generator anew.
            return torch.randn(1, 16)

    def with_seed(seed):
        return rewards(Slow(), seed=seed)

    with ThreadPoolExecutor(2) as threads:
        together = list(threads.map(with_seed, (0, 1)))
    assert together == [with_seed(0), with_seed(1)]


def test_results_are_reused_until_a_weight_changes(layer, tmp_path, monkeypatch):
    before = rewards(layer, out=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_play_slot", None)
        assert rewards(copy.deepcopy(layer), out=tmp_path) == before
    layer.bias.data += 1.0
    assert before != rewards(layer, out=tmp_path) == rewards(layer)


def test_a_module_that_takes_what_a_function_does_still_gets_that(layer):
    class FromNumpy(nn.Module):
        def __init__(self):
            super().__init__()
            self.layers = nn.Sequential(layer, nn.Dropout(0.5))

        def forward(self, observation):
            return self.layers(torch.from_numpy(observation))

    class FromProblem(nn.Module):
        def forward(self, slot):
            return torch.ones(2, slot.sizes.n_elements)

    assert rewards(FromNumpy()) == pytest.approx(rewards(layer), rel=1e-4)
    assert rewards(FromProblem()) == rewards(lambda: np.ones((2, 4)))


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (nn.Linear(10, 16), r"n_elements=4.*shape \(1, 244\), it fails with RuntimeError"),
        (nn.Linear(244, 8), r"action has shape \(8,\), not \(16,\)"),
        (nn.LSTM(244, 16), "must return one tensor; got a tuple"),
    ],
)
def test_one_that_does_not_fit_is_refused_before_the_run(network, message):
    with pytest.raises(ValueError, match=message):
        rewards(network)


class Counting(nn.Module):
    """It acts by how many slots it has seen, and holds a tensor that training has left with a graph."""

    def __init__(self, length=16):
        super().__init__()
        self.dropout, self.seen = nn.Dropout(0.5), []
        self.hidden = 0.0 * torch.ones(1, requires_grad=True)
        self.register_buffer("steps", torch.arange(1.0, length + 1))

    def forward(self, observations):
        self.seen.append(observations.size(0))
        self.hidden = self.hidden.detach() + 1.0
        self.steps += 1.0
        return self.dropout((self.hidden * len(self.seen) * self.steps).cos())[None]

    def act(self, observation):
        return self(torch.tensor(observation)[None])[0].numpy()


class Predicting(Counting):
    def predict(self, observation):
        return self.act(observation)


class ByHand:
    def __init__(self, length=16):
        self.length = length

    def predict(self, observation, state=None):
        slots = 1 + (state or 0)
        return np.cos(slots**2 * (np.arange(1.0, self.length + 1) + slots)), slots


EPISODES = {"slots": 6, "episode_slots": 2, "reconfiguration_cost": 0.01}


@pytest.mark.parametrize(
    ("kind", "as_method"),
    [
        (Counting, lambda module: module),
        (Counting, lambda module: module.act),
        (Counting, lambda module: {"surface_0": module}),
        (
            Counting,
            lambda module: pickle.loads(train_own(lambda env, seed: module, "StarCR-v0", 1, 0)["model"]),
        ),
        (Predicting, lambda module: module),
        (Predicting, lambda module: {"surface_0": module}),
    ],
)
def test_a_module_keeps_its_state_through_an_episode_and_no_further(kind, as_method):
    module = kind()
    found = rewards({"module": as_method(module)}, **EPISODES)
    assert found == pytest.approx(rewards(ByHand(), **EPISODES), abs=1e-5)
    assert (module.seen, module.hidden.item(), module.steps[0].item(), module.training) == ([], 0, 1, True)


def test_a_copy_has_each_tensor_that_training_has_left_with_a_graph():
    state = [count * torch.ones(1, requires_grad=True) for count in range(8)]
    assert [each.item() for each in modules.copied(state)] == list(range(8))


def test_an_agent_round_a_module_acts_in_evaluation_mode(layer):
    blueprint, network = StarCREnv(n_elements=4).blueprint, nn.Sequential(layer, nn.Dropout(0.5))
    assert rewards(Agent(network, blueprint.observations, blueprint.actions)) == rewards(layer)
    assert network.training


def test_a_module_that_only_schedules_begins_each_episode_anew_too():
    options = {"slots": 4, "episode_slots": 2, "it_window": "episode"}
    expected = rewards(scheduled(ByHand(4)), **options)
    assert rewards(scheduled(Predicting(4)), **options) == pytest.approx(expected, rel=1e-4)


def test_a_module_without_a_state_is_not_copied_for_each_episode(layer, monkeypatch):
    made = []
    monkeypatch.setattr(modules, "copied", lambda method: made.append(method) or copy.deepcopy(method))
    rewards(layer, slots=1)
    at_least = len(made)
    rewards(layer, slots=5)
    assert len(made) == 2 * at_least


def test_one_that_cannot_be_copied_is_scored_in_evaluation_mode_with_a_warning(layer):
    network = nn.Sequential(layer, nn.Dropout(0.5))
    network.lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be copied.*any state"):
        found = rewards(network)
    assert found == rewards(layer)
    assert network[1].training


def test_the_seed_covers_the_global_generators_and_the_callers_go_on():
    def guess():
        return np.random.randn(16) + random.random() + torch.randn(16).numpy()  # noqa: NPY002

    state = random.getstate()
    assert rewards(guess) == rewards(guess) != rewards(guess, seed=1)
    assert random.getstate() == state
