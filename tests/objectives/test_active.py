"""An active surface, against the plain model and a convex solver."""

import math
import pickle

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

from star_env import SURFACES, Access, Amplifier, Problem, get_objective, get_surface, signal_model
from star_env.envs.blueprint import IdleKeywordWarning
from star_env.model.linalg import add_row
from star_env.problems import Reward
from support import complex_normal

RSMA = Access([[2, 0], [2, 1]], owners=[[0], [1], [0, 1]])


def played(seed=0, scale=1.0, **keywords):
    """An environment, its first slot, and the reward and info of a random action in it."""
    env = gym.make("StarCR-Active-v0", **keywords).unwrapped
    env.reset(seed=seed)
    problem, action = env.problem, np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape)
    _, reward, _, _, info = env.step(scale * action)
    return env, problem, reward, info


def test_a_row_is_added_to_a_triangular_factor():
    rows, factor = complex_normal(np.random.default_rng(0), 2, 4), np.zeros((4, 4), complex)
    for row in rows.copy():
        add_row(factor, row)
    assert np.allclose(factor.conj().T @ factor, rows.conj().T @ rows)
    assert not np.tril(factor, -1).any()


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"surface_noise_dbm": -55, "su_weight": (1, 0.2)},
        {"surface_noise_dbm": -20, "amplifier_gain_db": 40},
        {"surface_power_dbm": -60, "n_elements": 2, "sbs_antennas": 6},
        {"n_pu": 0, "n_su": 5, "su_antennas": 1, "sbs_antennas": 2, "power_dbm": 50},
        {"pu_antennas": 3, "sbs_antennas": 1, "n_elements": 160},
        {"n_eve": 2, "eve_antennas": 3, "surface_noise_dbm": -60, "access": "rsma", "objective": "min_rate"},
        {"control": "joint", "surface_noise_dbm": -50, "surface_power_dbm": -25},
        {"surface": "coupled", "phase_bits": 2, "amplitude_floor": 0.2, "objective": "qos"},
        {"objective": "min_power", "rate_floor": 0.01},
    ],
    ids=str,
)
@pytest.mark.parametrize("scale", [0.0, 0.3, 1e200])
def test_a_step_is_the_plain_models_and_keeps_every_limit(keywords, scale):
    env, problem, _, info = played(scale=scale, **keywords)
    amplifier, access = env.scenario.amplifier, RSMA if "access" in keywords else None
    signals = signal_model(problem, info["coefficients"], info["beamformers"], access, amplifier=amplifier)
    assert info["su_rates"].sum() == pytest.approx(signals.stream_rates.sum(), rel=1e-7, abs=1e-12)
    assert info["interference_w"] == pytest.approx(signals.interference_w, rel=1e-7, abs=0)
    assert info["surface_power_w"] == pytest.approx(signals.surface_power_w, rel=1e-9, abs=0)
    assert (signals.interference_w <= problem.it_limit_w * (1 + 1e-9)).all()
    assert signals.surface_power_w <= amplifier.power_w * (1 + 1e-9)
    assert signals.power_w <= problem.power_w * (1 + 1e-9)


@pytest.mark.parametrize("keywords", [{"surface_noise_dbm": -40}, {"surface_power_dbm": -70}], ids=str)
def test_noise_alone_takes_at_most_half_of_a_limit(keywords):
    env, problem, _, info = played(scale=10.0, **keywords)
    amplifier, v = env.scenario.amplifier, info["coefficients"]
    silent = signal_model(problem, v, 0 * info["beamformers"], amplifier=amplifier)
    shares = *silent.interference_w / problem.it_limit_w, silent.surface_power_w / amplifier.power_w
    assert max(shares) == pytest.approx(0.5)
    assert np.ptp(np.linalg.norm(v, axis=0)) < 1e-12


@pytest.mark.parametrize("name", [name for name in SURFACES if name != "none"])
def test_an_elements_length_is_its_share_of_the_gain(name):
    wanted = complex_normal(np.random.default_rng(1), 2, 12) * np.geomspace(0.01, 10, 12)
    active = get_surface(name, amplifier=Amplifier(20))
    setting, shares = active.project(wanted), np.minimum(np.linalg.norm(wanted, axis=0), 1)
    assert np.allclose(active.realise(setting), 10 * shares * get_surface(name).project(wanted))
    assert np.allclose(active.setting_for(active.realise(setting)), setting)
    assert pickle.loads(pickle.dumps(active)) == active != get_surface(name, amplifier=Amplifier(10))


def test_with_no_gain_and_no_noise_it_is_passive():
    quiet = {"amplifier_gain_db": 0, "surface_noise_dbm": -math.inf, "surface_power_dbm": 60}
    for seed in range(5):
        passive = played(seed, 1e3, amplifier_gain_db=None)[2]
        assert played(seed, 1e3, **quiet)[2] == pytest.approx(passive, rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_one_su_gets_the_optimum_of_a_cone_program(seed):
    keywords = {"n_su": 1, "su_antennas": 1, "n_pu": 1, "it_limit_dbm": -70, "surface_noise_dbm": -60}
    env, slot, reward, info = played(seed, surface_power_dbm=-22, **keywords)
    v, amplifier = info["coefficients"], env.scenario.amplifier
    su, pu = (each[0] for each in slot.effective_channels(v))
    silent = signal_model(slot, v, np.zeros((4, 1)), amplifier=amplifier)
    noise_w = slot.noise_w[0] + amplifier.noise_w * np.sum(
        np.abs(slot.ris_su[0, 0] * v[slot.su_side[0]]) ** 2
    )
    w, root = cp.Variable(4, complex=True), math.sqrt(slot.power_w)
    to_pu = pu * root / np.sqrt(slot.it_limit_w - silent.interference_w)
    output = (
        np.linalg.norm(v, axis=0)[:, None]
        * slot.sbs_ris
        * root
        / math.sqrt(amplifier.power_w - silent.surface_power_w)
    )
    limits = [cp.norm(each) <= 1 for each in (w, to_pu @ w, output @ w)]
    best = cp.Problem(cp.Maximize(cp.real(su[0] * root / math.sqrt(noise_w) @ w)), limits).solve()
    assert reward == pytest.approx(math.log2(1 + best**2), rel=1e-3)
    assert info["surface_power_w"] == pytest.approx(amplifier.power_w, rel=1e-2)


def test_time_switching_keeps_the_limits_in_each_period():
    loud = {"surface_noise_dbm": -52, "surface_power_dbm": -17, "it_window": "episode"}
    env, problem, _, info = played(surface="time_switching", **loud)
    v, amplifier = info["coefficients"], env.scenario.amplifier
    shares = np.square(np.abs(v)).sum(axis=1) / np.square(np.abs(v)).sum()
    periods = [
        signal_model(
            problem, v * own[:, None] / np.sqrt(own @ shares), info["beamformers"] * own, amplifier=amplifier
        )
        for own in np.eye(2)
    ]
    received = np.array([each.interference_w for each in periods])
    assert info["su_rates"] == pytest.approx(shares @ [each.stream_rates for each in periods])
    assert info["interference_w"] == pytest.approx(received.max(axis=0), rel=1e-9, abs=0)
    assert info["mean_interference_w"] == pytest.approx(shares @ received, rel=1e-9, abs=0)
    assert info["surface_power_w"] == pytest.approx(
        max(each.surface_power_w for each in periods), rel=1e-9, abs=0
    )


def test_a_cost_frees_the_it_limits_and_not_the_surfaces():
    _, _, _, info = played(control="joint", constraint="cost", surface_power_dbm=-25)
    assert info["cost"] > 0
    assert info["surface_power_w"] == pytest.approx(10**-5.5, rel=1e-9)


def test_energy_efficiency_pays_for_the_surfaces_output():
    keywords = {"n_pu": 0, "amplifier_gain_db": 50, "surface_power_dbm": 30, "surface_noise_dbm": -50}
    env, problem, reward, info = played(objective="energy_efficiency", **keywords)

    def efficiency(factor):
        own = signal_model(
            problem, info["coefficients"], factor * info["beamformers"], amplifier=env.scenario.amplifier
        )
        return own.stream_rates.sum() / (2 * (own.power_w + own.surface_power_w) + 0.5)

    assert info["surface_power_w"] > info["power_w"]
    assert reward == pytest.approx(efficiency(1.0))
    assert reward > max(efficiency(0.9), efficiency(1.1))


def test_a_users_objective_gets_the_pus_interference_with_the_noise():
    def careful(su_rates, interference_w):
        assert interference_w.shape == (4,)
        return su_rates.sum() - 2e11 * interference_w.sum()

    _, _, reward, info = played(objective=careful, surface_noise_dbm=-75)
    _, _, _, greedy = played(surface_noise_dbm=-75)
    assert reward == pytest.approx(careful(info["su_rates"], info["interference_w"]))
    assert reward > careful(greedy["su_rates"], greedy["interference_w"])


@pytest.mark.parametrize("objective", ["sum_rate", "energy_efficiency", "min_power", "proportional_fair"])
def test_a_vector_environment_pays_the_same(objective):
    keywords = {"objective": objective, "access": "noma", "n_elements": 4, "surface_noise_dbm": -70}
    envs = gym.make_vec("StarCR-Active-v0", num_envs=3, **keywords)
    envs.reset(seed=0)
    actions = [np.random.default_rng(seed).uniform(-1, 1, 16) for seed in range(3)]
    assert envs.step(np.array(actions))[1].tolist() == [played(seed, **keywords)[2] for seed in range(3)]


def test_several_surfaces_each_have_a_side_for_each_user():
    rng, amplifier = np.random.default_rng(0), Amplifier(10, 20, 50)
    shapes = {
        "sbs_su": (2, 2, 3),
        "sbs_pu": (1, 1, 3),
        "sbs_ris": (6, 3),
        "ris_su": (2, 2, 6),
        "ris_pu": (1, 1, 6),
    }
    links = {name: complex_normal(rng, *shape) for name, shape in shapes.items()}
    sides = {"su_side": [[0, 1, 1], [1, 1, 0]], "pu_side": [[1, 0, 1]]}
    problem = Problem(**links, **sides, noise_w=1, it_limit_w=30, power_w=1)
    surface = get_surface("independent", amplifier=amplifier)
    info = Reward(surface, get_objective()).score(problem.sizes, problem.slots, surface.sample(6, rng)[None])[
        1
    ]
    v = info["coefficients"][0]
    signals = signal_model(problem, v, info["beamformers"][0], amplifier=amplifier)
    assert info["su_rates"][0] == pytest.approx(signals.stream_rates)
    assert info["interference_w"][0] == pytest.approx(signals.interference_w)
    by_hand = links["sbs_su"][0] + links["ris_su"][0] * np.r_[v[0, :2], v[1, 2:]] @ links["sbs_ris"]
    assert np.allclose(problem.effective_channels(v)[0][0], by_hand)
    with pytest.raises(ValueError, match="cannot be divided"):
        problem.replace(su_side=np.zeros((2, 4)))


def test_what_makes_no_sense_is_refused_or_pointed_out():
    with pytest.raises(ValueError, match="polar action has no length"):
        gym.make("StarCR-Active-v0", action="polar")
    with pytest.raises(ValueError, match="amplifier_gain_db"):
        gym.make("StarCR-Active-v0", amplifier_gain_db=-3)
    with pytest.warns(IdleKeywordWarning, match="surface_power_dbm has no effect"):
        gym.make("StarCR-v0", surface_power_dbm=0)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "qos"])
@pytest.mark.parametrize("gain_db", [None, 10])
def test_several_surfaces_at_a_high_snr_are_the_plain_models(objective, gain_db):
    strong = {"pbs_interference": "none", "it_limit_dbm": 0, "n_su": 3, "sbs_antennas": 2, "n_elements": 4}
    two = {"ris_positions_m": [(0, 30), (5, 35)], "amplifier_gain_db": gain_db}
    env, problem, _, info = played(objective=objective, **strong, **two)
    signals = signal_model(
        problem, info["coefficients"], info["beamformers"], amplifier=env.scenario.amplifier
    )
    assert info["su_rates"] == pytest.approx(signals.stream_rates, abs=1e-9)
    assert info["sum_rate"] > 4.5  # With equal rates, three SUs on two antennas get at most 3 log2(3).


def test_a_users_lossy_surface_is_set_to_what_was_asked():
    class Lossy:
        def project(self, coefficients):
            return 0.8 * coefficients / np.linalg.norm(coefficients, axis=-2, keepdims=True)

    env, _, _, first = played(scale=0.6, surface=Lossy())
    again = env.step(env.action_for(first["coefficients"]))[4]
    assert np.allclose(again["coefficients"], first["coefficients"], atol=1e-5)
    assert np.linalg.norm(first["coefficients"], axis=0).max() == pytest.approx(8.0)
