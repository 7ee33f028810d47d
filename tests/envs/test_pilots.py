"""Measurements in place of channels."""

import copy
import pickle

import example_parts
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from star_env import SURFACES, StarCREnv, StarCRVectorEnv
from support import assert_on_surface, complex_normal, random_actions, random_problem, started

SMALL = {"observation": "pilots", "n_elements": 6, "pilot_patterns": 3}


def in_physical_units(env, observation):
    """Each kind of measurement as (rows, M, ...), and the noise at each row."""
    found, problem = env.observation_space.layout.measurements(observation.astype(float)), env.problem
    scale = np.repeat(np.sqrt(problem.slots.unit_w[0] / problem.power_w), problem.sizes.user_antennas)
    groups = problem.sizes.groups
    pilots, last = (
        np.concatenate([each for users in groups for each in found[f"{kind}_{users}"]])
        for kind in ("pilots", "last")
    )
    noise = np.concatenate([found[f"{users}_pilot_noise"].repeat(u) for users, (_, u) in groups.items()])
    return pilots * scale[:, None, None], last * scale[:, None], noise * scale


def channels_under(problem, coefficients):
    """(rows, M), in plain NumPy."""
    sizes, rows = problem.sizes, []
    for users in sizes.groups:
        fields = (getattr(problem, name) for name in (f"sbs_{users}", f"ris_{users}", f"{users}_side"))
        for direct, onward, sides in zip(*fields, strict=True):
            side = np.repeat(sides, sizes.n_elements // sizes.n_surfaces)
            rows += list(direct + onward * coefficients[side, np.arange(sizes.n_elements)] @ problem.sbs_ris)
    return np.array(rows)


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_eve": 1, "eve_antennas": 3, "amplitude_floor": 0.5, "it_window": "episode"},
        {"n_pu": 0, "control": "joint", "surface": "mode_switching", "speed_mps": 30.0},
        pytest.param({"ris_positions_m": [(0, 30), (20, 35)], "scatter_paths": 2}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("pilot_power_dbm", [0.0, 60.0])
def test_a_measurement_is_the_effective_channel_in_white_noise(keywords, pilot_power_dbm):
    env, errors = StarCREnv(**SMALL, **keywords, pilot_power_dbm=pilot_power_dbm), ([], [])
    assert not in_physical_units(env, env.reset(seed=0)[0])[1].any()
    for action in random_actions(env, 30):
        before = env.problem
        observation, _, _, _, info = env.step(action)
        assert observation in env.observation_space
        pilots, last, noise = in_physical_units(env, observation)
        np.testing.assert_allclose(noise, 10 ** ((-100 - pilot_power_dbm) / 20), rtol=1e-5)
        shown = env.observation_space.layout.split(observation)["coefficients"] @ [1, 1j]
        np.testing.assert_allclose(shown, info["coefficients"], atol=1e-6)
        clean = np.stack([channels_under(env.problem, each) for each in env.pilot_patterns_used], axis=2)
        errors[0].append((pilots - clean).ravel() / noise[0])
        errors[1].append((last - channels_under(before, shown)).ravel() / noise[0])
    for error in map(np.ravel, errors):
        bound = 4 / np.sqrt(error.size)
        assert np.mean(np.abs(error) ** 2) == pytest.approx(1, abs=bound)
        assert max(abs(error.mean()), abs(np.mean(error[1:] * error[:-1].conj()))) < bound


def test_links_with_equal_measurements_give_equal_observations_and_estimates():
    rng, env = np.random.default_rng(0), StarCREnv(**SMALL, su_side=1, pu_side=1, control="joint")
    env.reset(seed=0)
    first, action = env.problem, random_actions(env, 1)[0]
    chosen = env.blueprint.actions.coefficients(action[None].astype(float))
    heard = np.concatenate([env.pilot_patterns_used, chosen])[:, 1]
    unheard = np.linalg.svd(np.hstack([np.ones((4, 1)), heard]))[2][-1].conj()
    # With a rank-one link to the surface, other onward and direct links can make up any such change.
    entering, leaving = 1e-3 * complex_normal(rng, 6), complex_normal(rng, 4)
    first = first.replace(sbs_ris=np.outer(entering, leaving))
    changes = {"sbs_ris": 7.0 * first.sbs_ris}
    for users in ("su", "pu"):
        size = 1e-4 * complex_normal(rng, *getattr(first, f"sbs_{users}").shape[:2], 1)
        changes[f"sbs_{users}"] = getattr(first, f"sbs_{users}") + size * unheard[0] * leaving
        changes[f"ris_{users}"] = (getattr(first, f"ris_{users}") + size * unheard[1:] / entering) / 7.0
    second, seen = first.replace(**changes), []
    for problem in (first, second):
        observation = env.reset(seed=1, options={"problem": problem})[0]
        (estimate,) = env.observed_history
        assert estimate == env.observed_problem != env.problem
        beams = np.abs(env.action_for(np.ones((2, 6))))
        seen.append(
            (observation, env.step(action)[0], 1e6 * channels_under(estimate, np.ones((2, 6))), beams)
        )
    for own, other in zip(*seen, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-4)
    truths = [channels_under(each, np.ones((2, 6))) for each in (first, second)]
    assert np.linalg.norm(truths[0] - truths[1]) > 0.3 * np.linalg.norm(truths[0])


@pytest.mark.parametrize("surface", [name for name, model in SURFACES.items() if not model.in_periods])
def test_patterns_are_feasible_and_a_longer_list_opens_with_a_shorter(surface):
    keywords = SMALL | {"surface": surface, "su_side": 1}
    few, many = StarCREnv(**keywords), StarCRVectorEnv(2, **keywords | {"pilot_patterns": 5})
    assert few.pilot_patterns_used.shape == (3, 2, 6)
    np.testing.assert_array_equal(many.pilot_patterns_used[:3], few.pilot_patterns_used)
    for pattern in many.pilot_patterns_used:
        assert_on_surface(pattern, surface)


def test_a_seed_gives_the_channels_and_rewards_that_it_gives_without_pilots():
    plain, measured = started(n_elements=6), started(**SMALL)
    for _ in range(2):
        for action in random_actions(plain, 3):
            assert plain.problem == measured.problem
            assert data_equivalence(plain.step(action)[1:], measured.step(action)[1:], exact=True)
        plain.reset()
        measured.reset()


@pytest.mark.parametrize("source", ["channels", "channel_model"])
def test_own_channels_are_measured_alike_in_vector_environments_and_in_copies(source):
    problems = [random_problem(np.random.default_rng(seed)) for seed in range(5)]
    keywords = {source: problems if source == "channels" else example_parts.rayleigh}
    keywords |= {"observation": "pilots", "pilot_patterns": 2, "episode_slots": 2, "thermal_noise_dbm": 0.0}
    native = gym.make_vec("StarCR-v0", 3, num_threads=2, **keywords)
    stock = gym.make_vec("StarCR-v0", 3, "sync", **keywords)
    assert data_equivalence(native.reset(seed=7), stock.reset(seed=7), exact=True)
    for actions in random_actions(native, 4):
        copies = [copy.deepcopy(native), pickle.loads(pickle.dumps(native))]
        wanted = stock.step(actions)
        assert all(data_equivalence(each.step(actions), wanted, exact=True) for each in (native, *copies))


def test_the_plain_ris_keeps_its_noise_beside_that_of_the_pilots():
    for keywords in ({}, {"thermal_noise_dbm": -100.0}):
        env = gym.make("StarCR-PlainRIS-v0", observation="pilots", **keywords).unwrapped
        noise = in_physical_units(env, env.reset(seed=0)[0])[2]
        np.testing.assert_allclose(20 * np.log10(noise), -115, atol=1e-4)
        np.testing.assert_allclose(10 * np.log10(1e3 * env.problem.noise_w), -85)


@pytest.mark.parametrize(
    ("objective", "floor"),
    [("sum_rate", 1), ("min_rate", 1), ("energy_efficiency", 1), ("qos", 0.1), ("min_power", 0.1)],
)
def test_an_overhead_shortens_every_rate_and_floors_hold_for_what_is_left(objective, floor):
    keywords = SMALL | {"objective": objective, "rate_floor": floor, "it_limit_dbm": -80.0}
    env, outages = started(**keywords, pilot_overhead=0.2), set()
    for action in random_actions(env, 20):
        problem = env.problem
        _, reward, _, _, info = env.step(action)
        rates = 0.4 * problem.su_rates(info["coefficients"], info["beamformers"])
        np.testing.assert_allclose(info["su_rates"], rates, atol=1e-12)
        assert info["sum_rate"] == pytest.approx(rates.sum())
        outages.add(outage := rates.min() < floor)
        wanted = {
            "sum_rate": rates.sum(),
            "min_rate": rates.min(),
            "energy_efficiency": rates.sum() / (info["power_w"] / 0.5 + 0.5),
            "qos": 2 * rates.min() if outage else rates.sum(),
            "min_power": rates.min() / floor - 1 if outage else 10 * np.log10(0.1 / info["power_w"]),
        }[objective]
        assert reward == info.get("objective", reward) == pytest.approx(wanted)
        assert info.get("outage", outage) == outage
    assert floor == 1 or outages == {True, False}


def test_an_overhead_shortens_shared_and_overheard_rates_and_what_queues_send():
    keywords = SMALL | {"access": "rsma", "n_eve": 1, "control": "joint"}
    infos = [started(**keywords, pilot_overhead=each).step(np.arange(48))[4] for each in (0.0, 0.25)]
    assert infos[0]["eve_rates"].any()
    for name, values in infos[0].items():
        np.testing.assert_allclose(infos[1][name], values * (0.25 if "rate" in name else 1))
    env = started(**SMALL, traffic="packets", arrival_probability=1.0, pilot_overhead=0.25)
    problem, (observation, _, _, _, info) = env.problem, env.step(np.ones(26))
    sent = 1 - env.observation_space.layout.split(observation)["queues"][:, -2]
    rates = problem.su_rates(info["coefficients"], info["beamformers"])
    np.testing.assert_allclose(8 * sent, 0.25 * rates, atol=1e-5)
    assert rates.any()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"csi_nmse": 0.1}, "csi_nmse"),
        ({"csi_delay_slots": 1}, "csi_delay_slots"),
        ({"csi_history": 2}, "csi_history"),
        ({"amplifier_gain_db": 10.0}, "amplifier_gain_db"),
        ({"surface": "time_switching"}, "time_switching"),
        ({"surface": example_parts.Like(gain=2.0)}, "Like has larger"),
        ({"pilot_patterns": 10, "pilot_overhead": 0.1}, "leave nothing"),
        ({"pilot_overhead": 0.1, "objective": example_parts.harmonic}, "pilot_overhead.*harmonic"),
        ({"pilot_patterns": 65_536, "n_elements": 65_536}, "pilot_patterns=65536.*GiB"),
    ],
)
def test_what_pilots_do_not_describe_is_refused_by_name(keywords, words):
    with pytest.raises(ValueError, match=words):
        StarCREnv(**SMALL | keywords)


def test_configure_changes_the_noise_and_not_the_number_of_patterns():
    env = started(**SMALL)
    with pytest.raises(ValueError, match="pilot_patterns"):
        env.configure(pilot_patterns=4)
    env.configure(pilot_power_dbm=0.0)
    np.testing.assert_allclose(in_physical_units(env, env.reset()[0])[2], 1e-5, rtol=1e-5)
