"""Eavesdroppers are drawn as SUs are, and leave the other users' channels and estimates as they were."""

import pickle

import numpy as np
import pytest

from star_env import StarCREnv
from star_env.channels.eavesdroppers import eve_columns
from star_env.common.units import dbm_to_w
from star_env.envs.blueprint import Blueprint
from star_env.envs.episodes import Episodes
from star_env.model.slots import Slots
from star_env.problems.problem import EVE_FIELDS
from support import started

SMALL = {"n_elements": 6, "n_pu": 1}
EVES = {"n_eve": 3, "eve_antennas": 3}
CONDITIONS = [
    {},
    {"n_pu": 0, "su_antennas": 1, "direct_links": "none", "noise_dbm": -80},
    {"placement": "disc", "speed_mps": 30.0, "csi_nmse": 0.1, "csi_delay_slots": 2, "csi_history": 2},
    {"user_area_m": ((-5, 5), (20, 40)), "speed_mps": 30.0, "fading": "clarke", "csi_delay_slots": 1},
    {"wavefront": "spherical", "spatial_correlation": True, "surface_shape": (2, 3), "element_spacing": 0.2},
    {"it_range_dbm": (-100, -80), "it_window": "episode", "traffic": "packets", "observation": "cascaded"},
    {"frozen_seed": 3, "csi_nmse": 0.1, "observation": "dict"},
]


def without_eves(problem):
    return problem.replace(**dict.fromkeys(EVE_FIELDS))


def parts_of(env, observation):
    return observation if isinstance(observation, dict) else env.observation_space.layout.split(observation)


@pytest.mark.parametrize("keywords", CONDITIONS)
def test_a_seed_gives_the_others_the_same_channels_and_estimates(keywords):
    plain, watched = StarCREnv(**SMALL | keywords), StarCREnv(**SMALL | keywords | EVES)
    for seed in (4, None):  # The second episode shows that nothing more was drawn from the generator.
        wanted, found = (parts_of(env, env.reset(seed=seed)[0]) for env in (plain, watched))
        for name in wanted.keys() - {"history"}:
            np.testing.assert_array_equal(found[name], wanted[name])
        assert [*map(without_eves, watched.future_problems[:4])] == plain.future_problems[:4]
        assert [*map(without_eves, watched.observed_history)] == plain.observed_history
        np.testing.assert_array_equal(watched.positions_m[:-3], plain.positions_m)
        assert watched.observation_space.contains(watched.reset()[0])
        plain.reset()


def drawn(count, slots, **keywords):
    """The fields of `count` episodes' first slots, as [slots, count, ...] arrays."""
    blueprint = Blueprint(SMALL | keywords, count)
    episodes = Episodes(blueprint, count)
    episodes.reset(np.arange(count), np.random.default_rng(0).spawn(count))
    fields = [each.fields(slice(None), blueprint.sizes) for each in episodes.future(slots)]
    return {name: np.array([each[name] for each in fields]) for name in fields[0]}


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_at_an_sus_place_it_has_that_sus_noise_and_line_of_sight(wavefront):
    places = [(3.0, 35.0, 1.5), (-4.0, 22.0, 0.0)]
    sight = {"ris_rician_factor": 1e30, "direct_rician_factor": 1e30, "wavefront": wavefront}
    problem = started(su_positions_m=places, eve_positions_m=places[::-1], **SMALL, **sight).problem
    for eve, su in zip(EVE_FIELDS, ("sbs_su", "ris_su", "su_side", "noise_w"), strict=True):
        np.testing.assert_allclose(getattr(problem, eve)[::-1], getattr(problem, su), rtol=1e-9)


def test_its_scatter_is_its_own_and_is_correlated_as_an_sus():
    places = {"su_positions_m": [(3, 35)], "eve_positions_m": [(3, 35)], "ris_rician_factor": 0.0}
    fields = drawn(300, 2, speed_mps=20.0, spatial_correlation=True, element_spacing=0.2, **places)
    su, eve = fields["ris_su"], fields["ris_eve"]

    def moments(links):
        pairs = (links, links), (links[0], links[1]), (links[..., 1:], links[..., :-1])
        return np.array([np.mean(a * b.conj()) for a, b in pairs]) / np.mean(np.abs(su) ** 2)

    assert moments(su).real.min() > 0.6
    np.testing.assert_allclose(moments(eve), moments(su), atol=0.1)
    assert abs(np.mean(su * eve.conj())) < 0.1 * np.mean(np.abs(su) ** 2)


def test_sides_noise_and_direct_links_follow_the_keywords():
    assert started(n_eve=2).problem.eve_side.tolist() == [0, 1]
    problem = started(n_eve=2, eve_side=1, eve_noise_dbm=[-70, -60], direct_links="pu").problem
    assert problem.eve_side.tolist() == [1, 1]
    np.testing.assert_allclose(problem.eve_noise_w, dbm_to_w([-70, -60]))
    assert problem.sbs_pu.all()
    assert not problem.sbs_eve.any()
    np.testing.assert_allclose(started(n_eve=3, noise_dbm=-75).problem.eve_noise_w, dbm_to_w([-75] * 3))
    env = started(n_eve=9, user_area_m=((-5, 5), (20, 40)))
    np.testing.assert_array_equal(env.problem.eve_side, env.positions_m[6:, 1] < 30)
    assert set(env.problem.eve_side) == {0, 1}


def test_a_moving_eavesdroppers_noise_follows_it_and_its_estimates_are_late():
    env = started(n_eve=2, speed_mps=50.0, csi_delay_slots=2, csi_history=2, **SMALL)
    now, following = env.future_problems[:2]
    assert (now.eve_noise_w != following.eve_noise_w).all()
    for seen in env.observed_history:
        assert (seen.ris_eve != now.ris_eve).all()
    assert pickle.loads(pickle.dumps(env)).future_problems[1] == following


def test_its_estimates_have_the_same_relative_error_and_one_of_their_own():
    env = started(n_eve=2, n_elements=400, csi_nmse=0.1)
    errors = {
        name: (getattr(env.observed_problem, name) - links) / np.sqrt(np.mean(np.abs(links) ** 2))
        for name in ("ris_su", "ris_eve")
        for links in [getattr(env.problem, name)]
    }
    assert np.mean(np.abs(errors["ris_eve"]) ** 2) == pytest.approx(0.1, rel=0.1)
    assert abs(np.mean(errors["ris_eve"] * errors["ris_su"].conj())) < 0.01


@pytest.mark.parametrize("observation", ["flat", "dict", "cascaded"])
def test_it_is_observed_as_an_su_with_its_links_would_be(observation):
    env = StarCREnv(observation=observation, **SMALL | EVES)
    parts, problem = parts_of(env, env.reset(seed=1)[0]), env.problem
    as_sus = without_eves(problem).replace(
        sbs_su=problem.sbs_eve,
        ris_su=problem.ris_eve,
        su_side=problem.eve_side,
        noise_w=problem.eve_noise_w,
        su_weight=None,
    )
    other = StarCREnv(observation=observation, channels=[as_sus])
    wanted = parts_of(other, other.reset(seed=0)[0])
    names = [name for name in parts if "eve" in name]
    assert {*names} == {
        "sbs_eve",
        "via_eve" if observation == "cascaded" else "ris_eve",
        "eve_gain",
        "eve_side",
    }
    for name in names:
        np.testing.assert_allclose(parts[name], wanted[name.replace("eve", "su")], rtol=1e-6, atol=1e-6)


def test_the_columns_are_those_of_the_fields():
    sizes = Blueprint(SMALL | EVES).sizes
    fields = Slots.zeros(1, sizes)._replace(links=eve_columns(sizes)[None]).fields(0, sizes)
    for name in sizes.link_shapes:
        assert (fields[name] == name.endswith("eve")).all()
