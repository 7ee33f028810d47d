"""Several surfaces in the generator: each is the surface that it would be alone, for the same users."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from star_env import Scenario, StarCREnv
from star_env.envs.blueprint import Blueprint
from star_env.envs.episodes import Episodes
from star_env.model.slots import Slots
from support import random_actions, started

N = 6
SMALL = {"n_elements": N, "n_pu": 1}
PLACES = [(0.0, 30.0), (15.0, 35.0), (-10.0, -20.0)]
SEVERAL = SMALL | {"ris_positions_m": PLACES}
PINNED = {"su_positions_m": [(4, 33), (-6, 20)], "pu_positions_m": [(9, -25)], "eve_positions_m": [(1, 40)]}
CONDITIONS = [
    {},
    {"placement": "disc", "speed_mps": 300.0, "csi_nmse": 0.1, "csi_delay_slots": 2, "csi_history": 2},
    {"user_area_m": ((-5, 5), (20, 40)), "speed_mps": 30.0, "fading": "clarke", "csi_delay_slots": 1},
    {"wavefront": "spherical", "spatial_correlation": True, "surface_shape": (2, 3), "element_spacing": 0.2},
    {"frozen_seed": 3, "n_eve": 2, "ris_height_m": 4.0, "observation": "cascaded"},
]


def links_by_way_of(surface, problem):
    elements = slice(surface * N, (surface + 1) * N)
    onward = {name: x[..., elements] for name, x in problem.as_dict().items() if name.startswith("ris_")}
    return onward | {"sbs_ris": problem.sbs_ris[elements], "sbs_su": problem.sbs_su, "sbs_pu": problem.sbs_pu}


def batch(count, **keywords):
    episodes = Episodes(Blueprint(keywords, count), count)
    episodes.reset(np.arange(count), np.random.default_rng(0).spawn(count))
    return episodes


def test_a_list_of_one_is_ris_position_m():
    listed, single = (
        started(**SMALL, **x) for x in ({"ris_positions_m": [(3, 25)]}, {"ris_position_m": (3, 25)})
    )
    for action in random_actions(single, 3):
        assert data_equivalence(listed.step(action), single.step(action), exact=True)


@pytest.mark.parametrize("keywords", CONDITIONS)
def test_further_surfaces_leave_the_first_as_it_was_and_sides_follow_from_positions(keywords):
    alone, env = started(**SMALL | keywords), started(**SEVERAL | keywords)
    foreseen, copy = env.future_problems, pickle.loads(pickle.dumps(env))
    for slot, action in enumerate(random_actions(env, 3)):
        assert env.problem == foreseen[slot] == copy.problem
        assert data_equivalence(
            links_by_way_of(0, env.problem), links_by_way_of(0, alone.problem), exact=True
        )
        if not keywords.get("csi_nmse"):
            seen = (links_by_way_of(0, each.observed_problem) for each in (env, alone))
            assert data_equivalence(*seen, exact=True)
        y = env.positions_m[:, 1]
        np.testing.assert_array_equal(env.problem.slots.sides[0].T, [y < 30, y < 35, y > -20])
        assert env.observation_space.contains(env.step(action)[0])
        copy.step(action)
        alone.step(np.zeros(4 * N))


def test_a_moving_user_changes_its_side_of_a_further_surface():
    env, seen = started(**SEVERAL, speed_mps=2000.0), set()
    for action in random_actions(env, 20):
        assert env.problem.su_side[0].tolist() == [0, env.positions_m[0, 1] < 35, 1]
        seen.add(env.problem.su_side[0, 1])
        env.step(action)
    assert seen == {0, 1}


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_each_surface_has_the_line_of_sight_that_it_would_have_alone(wavefront):
    places = [(*place, height) for place, height in zip(PLACES, (2, 9, 5), strict=True)]
    keywords = SMALL | PINNED | {"ris_rician_factor": 1e20, "wavefront": wavefront, "surface_shape": (2, 3)}
    together = started(**keywords, ris_positions_m=places).problem
    for surface, place in enumerate(places):
        for name, wanted in links_by_way_of(0, started(**keywords, ris_position_m=place).problem).items():
            np.testing.assert_allclose(links_by_way_of(surface, together)[name], wanted, rtol=1e-7)


def test_the_pbs_reaches_an_su_directly_once_and_by_way_of_each_surface():
    def gain(start, end, exponent):
        return 1e-3 * np.linalg.norm(np.subtract(start, end), axis=-1) ** -exponent

    problem, pbs = started(**SEVERAL | PINNED, direct_exponent=6.0).problem, (0, -50)
    for found, su in (
        *zip(problem.noise_w, [(4, 33), (-6, 20)], strict=True),
        (problem.eve_noise_w, (1, 40)),
    ):
        by_surfaces = N / 2 * gain(pbs, PLACES, 3.6) @ gain(PLACES, su, 2.3)
        np.testing.assert_allclose(found, 1e-13 + gain(pbs, su, 6.0) + by_surfaces, rtol=1e-12)


def test_scatter_is_correlated_within_a_surface_and_not_between_two():
    keywords = {"ris_rician_factor": 0.0, "spatial_correlation": True, "element_spacing": 0.2}
    episodes = batch(2000, **SEVERAL | PINNED | keywords)
    fields = episodes.slots.fields(slice(None), episodes.scenario.sizes)
    within = np.sinc(0.4 * np.subtract.outer(np.arange(N), np.arange(N)))
    for draws in (fields["sbs_ris"][..., 1], fields["ris_eve"][:, 0, 0]):
        np.testing.assert_allclose(np.corrcoef(draws.T), np.kron(np.eye(3), within), atol=0.08)


def test_estimation_errors_follow_the_power_of_each_surfaces_own_link():
    episodes = batch(300, **SEVERAL | PINNED, csi_nmse=0.1)
    true, seen = ([episodes.problem(row, observed) for row in range(300)] for observed in (False, True))
    true, seen = (Slots.pack(each).fields(slice(None), true[0].sizes) for each in (true, seen))
    for name, shape in (
        ("sbs_ris", (300, 1, 1, 3, -1)),
        ("ris_su", (300, 2, 2, 3, -1)),
        ("ris_eve", (300, 1, 2, 3, -1)),
    ):
        error, power = (np.abs(x.reshape(shape)) ** 2 for x in (seen[name] - true[name], true[name]))
        np.testing.assert_allclose(error.mean(axis=(0, 2, 4)) / power.mean(axis=(0, 2, 4)), 0.1, rtol=0.08)


def test_the_vector_environment_plays_what_single_ones_do():
    keywords = SEVERAL | CONDITIONS[1] | {"episode_slots": 2, "n_eve": 1, "control": "joint"}
    ours, stock = gym.make_vec("StarCR-v0", 3, **keywords), gym.make_vec("StarCR-v0", 3, "sync", **keywords)
    assert data_equivalence(ours.reset(seed=0)[0], stock.reset(seed=0)[0], exact=True)
    for step, action in enumerate(random_actions(ours, 5)):
        assert data_equivalence(ours.step(action)[:4], stock.step(action)[:4], exact=True)
        restarted = [
            each.reset(options={"reset_mask": np.arange(3) == step % 3})[0] for each in (ours, stock)
        ]
        assert data_equivalence(*restarted, exact=True)


@pytest.mark.parametrize("way", ["channels", "channel_model"])
def test_given_channels_tell_how_many_surfaces_they_have(way):
    problem = started(**SEVERAL).problem
    given = {way: [problem] if way == "channels" else lambda rng: [problem] * 32}
    with warnings.catch_warnings(action="error"):
        env = started(**given, n_elements=N)
    assert (env.scenario.n_surfaces, env.scenario.n_elements, env.problem) == (3, N, problem)
    sides = [[0, 1, 1], [1, 0, 0]]
    assert started(**given, su_side=sides).problem == problem.replace(su_side=sides)
    assert started(**given, su_side=1).problem == problem.replace(su_side=np.ones((2, 3)))
    for mistake, message in (
        ({"su_side": [0, 1]}, r"shape \(2, 3\)"),
        ({"n_elements": 3 * N}, "6 on each surface"),
        ({"n_surfaces": 2}, "the channels have 3"),
        ({"ris_positions_m": PLACES}, "steers the channel generator"),
    ):
        with pytest.raises(ValueError, match=message):
            StarCREnv(**given | mistake)


def test_a_tasks_own_surface_gives_way_to_the_list():
    with warnings.catch_warnings(action="error"):
        env = gym.make("StarCR-PlainRIS-v0", ris_positions_m=[(0, 0), (30, -20)], n_elements=4).unwrapped
    assert env.scenario.sizes.n_elements == 8
    assert env.scenario == Scenario(**{name: getattr(env, name) for name in Scenario.__dataclass_fields__})


def test_an_su_is_cut_off_only_if_it_is_behind_every_reflecting_surface():
    keywords = SMALL | {"surface": "reflect_only", "direct_links": "none", "objective": "min_rate"}
    with warnings.catch_warnings(action="error"):
        StarCREnv(**keywords, ris_positions_m=[(0, 30), (0, 45)])
    with pytest.warns(UserWarning, match="That concerns SU 0"):
        StarCREnv(**keywords, ris_positions_m=[(0, 30), (0, 35)])
    with pytest.raises(ValueError, match="sends nothing to SU 0's side"):
        StarCREnv(**keywords, ris_positions_m=[(0, 30), (20, 30)])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ris_position_m": (0, 20)}, "leave ris_position_m out"),
        ({"ris_position_m": (0, 30), "ris_positions_m": PLACES[1:]}, "leave ris_position_m out"),
        ({"n_surfaces": 1}, "has 3 positions"),
        ({"n_surfaces": 2, "ris_positions_m": None}, "Give ris_positions_m"),
        ({"ris_positions_m": (0, 30)}, "for each surface"),
        ({"ris_positions_m": [(0, 30), (0, 30)]}, "two surfaces at"),
        ({"ris_positions_m": [(0, 30), (0, 0)]}, "sbs_position_m must differ from ris_positions_m"),
        ({"ris_positions_m": [(0, 30, 2), (9, 30, 3)], "ris_height_m": 2}, "Give one of them"),
        ({"su_positions_m": [(1, 35)]}, "own plane, y = 35"),
        ({"user_area_m": ((0, 5), (35, 35))}, "own plane, y = 35"),
        ({"su_side": [[0, 1, 1], [1, 0, 0]]}, "side of the first surface"),
        ({"n_elements": 30_000}, "All surfaces together"),
        ({"surface": "time_switching"}, "there are 3 surfaces"),
    ],
)
def test_what_makes_no_sense_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        StarCREnv(**SEVERAL | keywords)
