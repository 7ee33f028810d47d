"""Heights, users in a rectangle, and the direct links' own gain, each against its formula."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

from star_env import Scenario, StarCREnv, load_scenario
from star_env.commands.flags import Parser, add_scenario_flags, scenario_keywords
from star_env.scenario.geometry import EITHER_SIDE, sides_by_surface
from support import random_actions, started

WAVELENGTH = 299_792_458 / 2.4e9
RIS, SBS, PBS = np.array([1, 30, 6]), np.array([-4, 2, 11]), np.array([9, -50, 25])
SUS, PU = np.array([(3, 34, 1.5), (-2, 21, 9)]), np.array([8, 35, -2])
RAISED = {
    "ris_position_m": RIS,
    "sbs_position_m": SBS,
    "pbs_position_m": PBS,
    "su_positions_m": SUS,
    "pu_positions_m": [PU[:2]],
    "user_height_m": PU[2],
    "surface_shape": (3, 4),
    "direct_gain_db": -36.0,
    "ris_rician_factor": 1e24,
    "direct_rician_factor": 1e24,
}
ACROSS = {"user_area_m": ((-2, 6), (27, 31)), "n_elements": 2}


def array(centre, columns, rows=1):
    z, x = np.divmod(np.arange(rows * columns), columns)
    return centre + WAVELENGTH / 2 * np.stack([x - (columns - 1) / 2, 0 * x, z - (rows - 1) / 2], 1)


@pytest.mark.parametrize("wavefront", ["spherical", "plane"])
def test_every_link_follows_the_distances_in_three_dimensions(wavefront):
    env = started(wavefront=wavefront, **RAISED)
    problem, surface, sbs = env.problem, array(RIS, 4, 3), array(SBS, 4)
    np.testing.assert_array_equal(env.positions_m, [*SUS, PU])
    for link, near, far, gain_db, exponent in (
        (problem.sbs_ris, surface, sbs, -30, 2.1),
        (problem.ris_su[1], array(SUS[1], 2), surface, -30, 2.3),
        (problem.ris_pu[0], array(PU, 2), surface, -30, 2.3),
        (problem.sbs_su[0], array(SUS[0], 2), sbs, -36, 3.9),
        (problem.sbs_pu[0], array(PU, 2), sbs, -36, 3.9),
    ):
        offsets, between = near[:, None] - far, near.mean(axis=0) - far.mean(axis=0)
        paths = distances = np.linalg.norm(offsets, axis=2)
        if wavefront == "plane":
            distances = np.linalg.norm(between)
            paths = (offsets - offsets[0, 0]) @ between / distances
        amplitudes = np.sqrt(10 ** (gain_db / 10) * distances**-exponent)
        np.testing.assert_allclose(link, amplitudes * np.exp(-2j * np.pi * paths / WAVELENGTH), rtol=1e-8)


def test_the_noise_from_the_pbs_follows_the_heights_and_the_direct_gain():
    direct = 10**-3.6 * np.linalg.norm(SUS - PBS, axis=1) ** -3.9
    onward = 1e-6 * np.linalg.norm(RIS - PBS) ** -3.6 * np.linalg.norm(SUS - RIS, axis=1) ** -2.3
    np.testing.assert_allclose(started(**RAISED).problem.noise_w, 1e-13 + direct + 6 * onward, rtol=1e-12)


def test_only_differences_of_height_count():
    plain = started(surface_shape=(2, 3), ris_height_m=4).problem
    raised = {"sbs_position_m": (0, 0, 8), "pbs_position_m": (0, -50, 8), "ris_position_m": (0, 30, 12)}
    assert started(surface_shape=(2, 3), user_height_m=8, **raised).problem == plain
    assert started(surface_shape=(2, 3), user_height_m=8).problem != plain


def test_users_cover_the_rectangle_evenly_and_keep_their_sides_as_they_move():
    env, starts, ends = StarCREnv(speed_mps=1700.0, **ACROSS), [], []
    for seed in range(150):
        env.reset(seed=seed)
        starts.append(env.positions_m)
        for _ in range(3):
            env.step(np.ones(8))
            sides = [*env.problem.su_side, *env.problem.pu_side]
            assert sides == list(env.positions_m[:, 1] < 30) == list(starts[-1][:, 1] < 30)
        ends.append(env.positions_m)
    for places in (starts, ends):
        for shares in ((np.concatenate(places) - (-2, 27)) / (8, 4)).T:
            assert stats.kstest(shares, "uniform").pvalue > 0.01
            assert 0 <= shares.min() < shares.max() <= 1


@pytest.mark.parametrize("area", [((-50, 50), (40, 90)), ((-50, 50), (40, 40))])
def test_users_move_at_their_speed_and_came_from_behind(area):
    keywords = {"user_area_m": area, "speed_mps": 5.0, "ris_rician_factor": 1e24, "n_elements": 2}
    env = started(csi_delay_slots=1, pu_positions_m=[(0, 1)], **keywords)
    before, now, first = env.observed_problem.ris_su, env.problem.ris_su, env.positions_m
    env.step(np.ones(8))
    np.testing.assert_allclose(np.linalg.norm(env.positions_m - first, axis=1), [5e-3, 5e-3, 0], rtol=1e-6)
    np.testing.assert_allclose(now - before, env.problem.ris_su - now, rtol=1e-2)
    assert (list(env.problem.su_side), list(env.problem.pu_side)) == ([0, 0], [1])


@pytest.mark.parametrize(
    "keywords",
    [
        {"speed_mps": 30.0, "fading": "clarke", "csi_delay_slots": 2, "wavefront": "spherical"},
        {"spatial_correlation": True, "element_spacing": 0.2, "surface": "time_switching"},
        {"frozen_seed": 3, "it_window": "episode"},
    ],
)
def test_a_rectangle_is_the_same_in_a_vector_and_in_a_pickle(keywords):
    keywords = ACROSS | keywords | {"episode_slots": 2, "user_height_m": 1.5, "ris_position_m": (0, 30, 5)}
    ours = gym.make_vec("StarCR-v0", 3, num_threads=2, **keywords)
    stock = gym.make_vec("StarCR-v0", 3, "sync", **keywords)
    assert data_equivalence(ours.reset(seed=0)[0], stock.reset(seed=0)[0], exact=True)
    stock.envs[0] = pickle.loads(pickle.dumps(stock.envs[0]))
    for action in random_actions(ours, 5):
        assert data_equivalence(ours.step(action)[:4], stock.step(action)[:4], exact=True)


def test_flags_and_scenario_files_take_them(tmp_path):
    parser, file = Parser(), tmp_path / "site.toml"
    add_scenario_flags(parser)
    flags = "--user-area-m -2,6,27,31 --user-height-m -1.5 --ris-position-m 0,30,5 --direct-gain-db -33"
    file.write_text(
        "user_area_m = [[-2, 6], [27, 31]]\nuser_height_m = -1.5\n"
        "ris_position_m = [0, 30, 5]\ndirect_gain_db = -33"
    )
    typed = Scenario(**scenario_keywords(parser.parse(flags.split())))
    assert typed == Scenario(**load_scenario(file))
    assert (typed.user_area_m, typed.ris_position_m) == (((-2, 6), (27, 31)), (0, 30, 5))


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"user_area_m": ((5, 1), (0, 1))}, "x0 <= x1"),
        ({"user_area_m": (1, 2)}, r"\(\(x0, x1\), \(y0, y1\)\)"),
        ({"user_area_m": ((0, 1), (30, 30))}, "own plane"),
        ({"su_side": (0, 1), **ACROSS}, "su_side cannot set it"),
        ({"placement": "disc", **ACROSS}, "both place the users"),
        ({"su_positions_m": SUS, "n_pu": 0, **ACROSS}, "draws positions"),
        ({"ris_position_m": RIS, "ris_height_m": 2}, "Give one of them"),
        ({"sbs_position_m": (0, 30, 2), "ris_height_m": 2}, "must differ"),
        ({"sbs_position_m": (0, 1, 2, 3)}, "with a height"),
        ({"direct_gain_db": 32.6}, "from -200 to 0"),
        (
            {"user_area_m": ((0, 1), (30, 31)), "surface": "reflect_only", "direct_links": "none"},
            "user_area_m",
        ),
        ({"user_height_m": 1, "channel_model": "example_parts:rayleigh"}, "`channel_model` replaces"),
    ],
)
def test_a_geometry_that_makes_no_sense_is_refused(keywords, reason):
    with pytest.raises(ValueError, match=reason):
        StarCREnv(**keywords)


@pytest.mark.parametrize(
    "users",
    [
        {"su_positions_m": [(5, 4), (-5, -9)]},
        {"su_side": (1, 0), "n_eve": 2, "speed_mps": 300.0},
        {"placement": "disc"},
        {"user_area_m": ((-2, 6), (-4, 3))},
        {"user_area_m": ((-2, 6), (-9, -1))},
    ],
)
@pytest.mark.parametrize("surfaces", [[(1, -5)], [(1, -5), (9, -3), (9, 20)], [(9, 20), (1, -5)]])
def test_a_surface_reflects_to_the_users_on_the_side_of_the_sbs(surfaces, users):
    env, planes = started(ris_positions_m=surfaces, n_elements=2, **users), np.array(surfaces)[:, 1]
    for action in random_actions(env, 4):
        beside_sbs = (env.positions_m[:, 1:2] > planes) == (planes < 0)
        sides = env.problem.slots.sides[0].reshape(beside_sbs.shape)
        np.testing.assert_array_equal(sides, beside_sbs)
        foreseen = sides_by_surface(env.scenario)
        assert ((foreseen == sides) | (foreseen == EITHER_SIDE)).all()
        env.step(action)


def test_a_site_and_its_mirror_image_pay_the_same():
    def reward(sign):
        places = {"ris_position_m": (1, 5 * sign), "su_positions_m": [(5, 2 * sign), (-5, 9 * sign)]}
        sight = {"ris_rician_factor": 1e24, "direct_rician_factor": 1e24}
        env = started(n_pu=0, noise_dbm=-90, n_elements=4, **places, **sight)
        return env.step(random_actions(env, 1)[0])[1]

    assert reward(-1) == pytest.approx(reward(1))


def test_the_plain_ris_has_the_published_path_losses():
    """In the paper's own axes and decibels."""
    env = gym.make("StarCR-PlainRIS-v0", ris_rician_factor=1e24, direct_rician_factor=1e24).unwrapped
    env.reset(seed=0)
    users, problem = env.positions_m[:, [1, 0, 2]] * (-1, 1, 1), env.problem
    assert ((users >= (5, -35, -20)) & (users <= (35, 35, -20))).all()
    for link, offset, at_1_m, slope in (
        (problem.sbs_ris[0, 0], (100, -100, 0), 30, 22),
        (problem.ris_su[:, 0, 0], users, 30, 22),
        (problem.sbs_su[:, 0, 0], users - (100, -100, 0), 32.6, 36.7),
    ):
        loss_db = at_1_m + slope * np.log10(np.linalg.norm(offset, axis=-1))
        np.testing.assert_allclose(-20 * np.log10(np.abs(link)), loss_db)
    assert (problem.sizes[:5], list(problem.su_side)) == ((100, 3, 0, 8, 1), [1, 1, 1])
