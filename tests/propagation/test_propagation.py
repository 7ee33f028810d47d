"""Each option of the built-in channel model, against its theory."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import special, stats

from star_env import StarCREnv, StarCRVectorEnv
from support import random_actions, started

WAVELENGTH = 299_792_458 / 2.4e9
SIGHT_ONLY = {"ris_rician_factor": 1e24, "direct_rician_factor": 1e24}
PINNED = {"su_positions_m": [(3, 34), (-2, 21)], "pu_positions_m": [(8, 35)]}
OPTIONS = [
    {"direct_links": "none", "observation": "cascaded", "csi_history": 3, "csi_nmse": 0.1},
    {
        "placement": "disc",
        "wavefront": "spherical",
        "speed_mps": 30.0,
        "fading": "clarke",
        "csi_delay_slots": 2,
    },
    {
        "surface_shape": (2, 3),
        "element_spacing": 0.25,
        "spatial_correlation": True,
        "speed_mps": 3.0,
        **PINNED,
    },
    {
        "observation": "dict",
        "csi_history": 2,
        "observe_coefficients": True,
        "amplitude_floor": 0.2,
        "objective": "qos",
    },
    {
        "surface": "time_switching",
        "objective": "energy_efficiency",
        "element_spacing": 0.3,
        "spatial_correlation": True,
        "csi_history": 2,
    },
]


def slots(count, steps=1, **keywords):
    """{link: [steps, count, ...]} of the true channels."""
    envs = StarCRVectorEnv(count, **keywords)
    envs.reset(seed=0)
    frames = []
    for _ in range(steps):
        frames.append(envs.problems)
        envs.step(np.ones(envs.action_space.shape))
    return {
        name: np.array([[getattr(p, name) for p in frame] for frame in frames])
        for name in ("sbs_su", "sbs_ris", "ris_su", "ris_pu")
    }


@pytest.mark.parametrize("keywords", OPTIONS)
def test_every_option_passes_the_checker_and_is_the_same_in_a_vector(keywords):
    keywords = {"n_elements": 6, "episode_slots": 3} | keywords
    check_env(gym.make("StarCR-v0", **keywords).unwrapped, skip_render_check=True)
    ours, stock = (
        gym.make_vec("StarCR-v0", 3, num_threads=2, **keywords),
        gym.make_vec("StarCR-v0", 3, "sync", **keywords),
    )
    assert data_equivalence(ours.reset(seed=0)[0], stock.reset(seed=0)[0], exact=True)
    for step, action in enumerate(random_actions(ours, 7)):
        assert data_equivalence(ours.step(action)[:4], stock.step(action)[:4], exact=True)
        if step == 0:
            assert data_equivalence(
                *(each.reset(options={"reset_mask": np.arange(3) == 1})[0] for each in (ours, stock)),
                exact=True,
            )
    assert started(render_mode="rgb_array", **keywords).render().shape == (400, 1120, 3)


@pytest.mark.parametrize(("links", "kept"), [("pu", ["sbs_pu"]), ("none", [])])
def test_blocked_links_are_zero_and_the_rest_is_unchanged(links, kept):
    blocked, whole = started(direct_links=links).problem, started().problem
    zeros = {name: 0 * getattr(whole, name) for name in ("sbs_su", "sbs_pu") if name not in kept}
    assert blocked == whole.replace(**zeros)


def test_users_cover_their_half_of_the_disc_evenly_and_move_at_their_speed():
    env = StarCREnv(placement="disc", n_elements=1, speed_mps=5.0)
    places = []
    for seed in range(500):
        env.reset(seed=seed)
        places.append(env.positions_m @ [1, 1j] - 30j)
    assert ((np.imag(places) < 0) == [0, 1, 0, 0, 1, 1]).all()
    assert stats.kstest(np.abs(places).ravel() ** 2 / 100, "uniform").pvalue > 0.01
    assert stats.kstest(np.abs(np.angle(places)).ravel() / np.pi, "uniform").pvalue > 0.01
    env.step(np.ones(4))
    np.testing.assert_allclose(np.abs(env.positions_m @ [1, 1j] - 30j - places[-1]), 5e-3, rtol=1e-3)


def test_given_positions_set_counts_sides_and_path_loss():
    env = started(**PINNED, **SIGHT_ONLY, speed_mps=50.0)
    env.step(np.ones(160))
    np.testing.assert_array_equal(env.positions_m, [*PINNED["su_positions_m"], *PINNED["pu_positions_m"]])
    assert (list(env.problem.su_side), list(env.problem.pu_side)) == ([0, 1], [0])
    np.testing.assert_allclose(np.abs(env.problem.ris_su[0]) ** 2, 1e-3 * 5**-2.3)
    np.testing.assert_allclose(np.abs(env.problem.sbs_su[1]) ** 2, 1e-3 * np.hypot(2, 21) ** -3.9)


def test_spherical_waves_follow_each_pairs_distance_and_become_plane_far_away():
    keywords = {"surface_shape": (3, 4), "element_spacing": 0.4, "ris_height_m": 2.0, **PINNED, **SIGHT_ONLY}
    problem = started(wavefront="spherical", **keywords).problem

    def array(centre, columns, rows=1, spacing=0.5):
        z, x = np.divmod(np.arange(rows * columns), columns)
        return centre + spacing * WAVELENGTH * np.stack([x - (columns - 1) / 2, 0 * x, z - (rows - 1) / 2], 1)

    surface, sbs, su = array([0, 30, 2], 4, 3, 0.4), array([0, 0, 0], 4), array([3, 34, 0], 2)
    for link, ends, exponent in (
        (problem.sbs_ris, (surface, sbs), 2.1),
        (problem.ris_su[0], (su, surface), 2.3),
        (problem.sbs_su[0], (su, sbs), 3.9),
    ):
        distance = np.linalg.norm(ends[0][:, None] - ends[1], axis=2)
        np.testing.assert_allclose(
            link, np.sqrt(1e-3 * distance**-exponent) * np.exp(-2j * np.pi * distance / WAVELENGTH), rtol=1e-8
        )
    far = keywords | {"su_positions_m": [(3e4, 4e4), (0, 0.5)], "ris_height_m": 1e4}
    spherical, plane = (started(wavefront=each, **far).problem.ris_su[0] for each in ("spherical", "plane"))
    np.testing.assert_allclose(spherical / spherical[0, 0], plane / plane[0, 0], atol=1e-4)


def test_scatter_is_correlated_as_a_sinc_across_the_surface_only():
    links = slots(
        3000, surface_shape=(2, 3), element_spacing=0.2, spatial_correlation=True, ris_rician_factor=0
    )
    row, column = np.divmod(np.arange(6), 3)
    theory = np.sinc(0.4 * np.hypot(row - row[:, None], column - column[:, None]))
    vectors = [
        links["sbs_ris"][0, :, :, 1] / np.sqrt(1e-3 * 30**-2.1),
        links["ris_pu"][0, :, 3, 1] / np.sqrt(1e-3 * 10**-2.3),
    ]
    samples = np.concatenate(vectors, axis=1)
    np.testing.assert_allclose(
        samples.T @ samples.conj() / len(samples), np.kron(np.eye(2), theory), atol=0.07
    )


@pytest.mark.parametrize(("speed", "episode_slots"), [(5.0, 40), (30.0, 40), (30.0, 100_000)])
def test_clarkes_correlation_is_j0_at_every_lag(speed, episode_slots):
    keywords = {"n_elements": 10, "n_pu": 0, "ris_rician_factor": 0, "episode_slots": episode_slots}
    series = slots(150, 40, fading="clarke", speed_mps=speed, **keywords)["sbs_ris"].reshape(
        40, -1
    ) / np.sqrt(1e-3 * 30**-2.1)
    measured = (series * series[0].conj()).mean(axis=1)
    np.testing.assert_allclose(
        measured, special.j0(2 * np.pi * speed / WAVELENGTH * 1e-3 * np.arange(40)), atol=0.04
    )
    assert stats.kstest(np.abs(series[17]) ** 2, "expon").pvalue > 0.01


def test_the_history_is_the_last_estimates_and_reaches_back_before_the_episode():
    keywords = {"fading": "clarke", "speed_mps": 5.0, "csi_delay_slots": 1}
    env, plain = StarCREnv(csi_history=3, **keywords), StarCREnv(**keywords)
    observation, frames = env.reset(seed=0)[0], [plain.reset(seed=0)[0]]
    latest, middle, oldest = (each.sbs_ris for each in env.observed_history)
    assert np.linalg.norm(latest - 2 * middle + oldest) < 0.3 * np.linalg.norm(
        latest - middle
    )  # A smooth path.
    for _ in range(4):
        np.testing.assert_array_equal(observation[:1396], frames[0])
        (observation, reward, *_), (frame, plain_reward, *_) = (
            env.step(np.ones(160)),
            plain.step(np.ones(160)),
        )
        frames.insert(0, frame)
        assert reward == plain_reward
    np.testing.assert_array_equal(env.observation_space.layout.split(observation)["history"], frames[1:3])


@pytest.mark.parametrize("links", ["all", "none"])
def test_the_cascaded_observation_holds_the_paths_without_their_phase_references(links):
    env, rng = started(observation="cascaded", direct_links=links), np.random.default_rng(0)
    problem, turns = env.problem.scaled(), np.exp(6j * rng.random((2, 2, 1)))
    observation = env.reset(options={"problem": problem})[0]
    turned = problem.replace(sbs_su=problem.sbs_su * turns, ris_su=problem.ris_su * turns)
    np.testing.assert_allclose(env.reset(options={"problem": turned})[0], observation, atol=1e-5)
    parts, coefficients = (
        env.observation_space.layout.split(observation),
        env.scenario.surface_model.sample(40, rng),
    )
    gains = 10.0 ** parts["su_gain"][1]
    seen = gains[0] * parts["sbs_su"][1] @ [1, 1j] + gains[1] * coefficients[1] @ (
        parts["via_su"][1] @ [1, 1j]
    )
    true = problem.effective_channels(coefficients)[0][1]
    np.testing.assert_allclose(
        seen / seen[:, :1] * np.abs(seen[:, :1]), true / true[:, :1] * np.abs(true[:, :1]), rtol=1e-4
    )


def test_memory_grows_with_n():
    def peak(n_elements):
        tracemalloc.start()
        started(n_elements=n_elements, **OPTIONS[0] | OPTIONS[1] | {"speed_mps": 5.0}).step(
            np.ones(4 * n_elements)
        )
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(4)
    assert peak(4000)[0] < 11 * peak(400)[0]


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"fading": "clarke"}, "give speed_mps too"),
        ({"placement": "disc", **PINNED}, "draws positions"),
        ({"su_positions_m": [(3, 30)]}, "in the surface's own plane"),
        ({"su_side": (1, 1), **PINNED}, "su_side differs"),
        ({"n_su": 3, **PINNED}, "has 2 positions"),
        ({"surface": "reflect_only", "direct_links": "none", "objective": "min_rate"}, "would always be 0"),
        ({"spatial_correlation": True, "n_elements": 5000}, "at most 4,096"),
        ({"channel_model": "example_parts:rayleigh", "wavefront": "spherical"}, "`channel_model` replaces"),
        ({"objective": "min_rate", "su_weight": 0}, "su_weight is above 0"),
    ],
)
def test_combinations_that_make_no_sense_are_refused_with_the_reason(keywords, reason):
    with pytest.raises(ValueError, match=reason):
        StarCREnv(**keywords)
