"""A torch module as a method."""

import copy
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch import nn

from star_env import StarCREnv
from star_env.evaluation import jobs, score_slots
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
