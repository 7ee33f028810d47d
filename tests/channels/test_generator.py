"""The channel generator against theory."""

import numpy as np
import pytest
from scipy import special, stats

from star_env import StarCRVectorEnv
from star_env.common.units import w_to_dbm
from support import reference, started

FEED_GAIN, ONWARD_GAIN = 1e-3 * 30**-2.1, 1e-3 * 10**-2.3


def record(count, observed=False, **keywords):
    """The problems of one long episode."""
    env, problems = started(episode_slots=count, **keywords), []
    for _ in range(count):
        problems.append(env.observed_problem if observed else env.problem)
        env.step(np.zeros(env.action_space.shape))
    return problems


def placements(count, **keywords):
    envs = StarCRVectorEnv(count, **keywords)
    envs.reset(seed=0)
    return envs.problems


def stack(problems, name):
    return np.array([getattr(problem, name) for problem in problems])


def power(values):
    return np.mean(np.abs(values) ** 2)


@pytest.mark.parametrize(
    ("name", "gain"), [("sbs_ris", FEED_GAIN), ("ris_su", ONWARD_GAIN), ("ris_pu", ONWARD_GAIN)]
)
@pytest.mark.parametrize("factor", [5.0, 0.5])
def test_mean_power_and_rician_factor(name, gain, factor):
    links = stack(record(600, ris_rician_factor=factor), name)
    assert power(links) / gain == pytest.approx(1, rel=0.015)
    assert power(links.mean(0)) / links.var(0).mean() == pytest.approx(factor, rel=0.03)


def test_direct_links_are_rayleigh_at_the_users_distances():
    angles = np.linspace(0, np.pi, 1001)
    links = stack(placements(3000), "sbs_pu")
    for users, sign in ((links[:, :2], 1), (links[:, 2:], -1)):
        gain = np.mean(1e-3 * np.abs(30j + 10 * np.exp(1j * sign * angles)) ** -3.9)
        assert power(users) / gain == pytest.approx(1, rel=0.04)
        assert abs(users.mean()) < 0.02 * np.sqrt(gain)


def test_the_scatter_is_white_circular_gaussian():
    links = stack(record(600, ris_rician_factor=0), "sbs_ris").reshape(600, -1) / np.sqrt(FEED_GAIN)
    assert stats.kstest(np.abs(links.ravel()) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(links.ravel()), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    for products in (links**2, links[1:] * links[:-1].conj(), links[:, 1:] * links[:, :-1].conj()):
        assert abs(products.mean()) < 0.015


def test_users_stand_at_uniform_angles():
    onward = stack(placements(1000, ris_rician_factor=1e12), "ris_su")[:, :, 0]
    angles = np.arccos(np.angle(onward[..., 1] / onward[..., 0]) / np.pi)
    assert stats.kstest(angles.ravel(), "uniform", (0, np.pi)).pvalue > 0.01


def test_a_planar_surface_steers_along_rows_and_columns():
    problem = started(surface_shape=(3, 5), ris_height_m=10, ris_rician_factor=1e14).problem
    grid = problem.ris_su[0, 0].reshape(3, 5)
    np.testing.assert_allclose(grid[1:] / grid[:-1], np.exp(-1j * np.pi * np.sqrt(0.5)), atol=1e-5)
    np.testing.assert_allclose(grid[:, 1:] / grid[:, :-1], grid[0, 1] / grid[0, 0], atol=1e-5)
    assert started(surface_shape=(1, 40)).problem == started().problem


@pytest.mark.parametrize(
    ("reading", "dbm"),
    [
        ("physical", w_to_dbm(stack(reference("default")[0], "noise_w").mean())),
        ("cascade", w_to_dbm(1e-13 + FEED_GAIN * ONWARD_GAIN)),
        ("printed", w_to_dbm(1e-13 + FEED_GAIN + ONWARD_GAIN)),
        ("none", -100),
    ],
)
def test_each_reading_of_the_pbs_interference(reading, dbm):
    noise_w = stack(placements(200, pbs_interference=reading), "noise_w").mean()
    assert w_to_dbm(noise_w) == pytest.approx(dbm, abs=0.2 if reading == "physical" else 1e-9)


def test_the_printed_pbs_interference_leaves_no_rate():
    assert started(pbs_interference="printed").step(np.ones(160))[1] < 1e-4


def test_it_limits_are_drawn_for_each_pu_and_episode():
    limits = w_to_dbm(stack(placements(500, it_range_dbm=(-100, -80)), "it_limit_w"))
    assert stats.kstest(limits.ravel(), "uniform", (-100, 20)).pvalue > 0.01
    assert len(np.unique(stack(record(5, it_range_dbm=(-100, -80)), "it_limit_w"), axis=0)) == 1


@pytest.mark.parametrize("speed", [10.0, 30.0, 60.0])
def test_time_correlation_follows_jakes(speed):
    links = stack(record(1000, speed_mps=speed, ris_rician_factor=0), "ris_pu")
    jakes = special.j0(2 * np.pi * speed * 2.4e9 / 299_792_458 * 1e-3)
    assert power(links) / ONWARD_GAIN == pytest.approx(1, rel=0.04)
    for lag in (1, 3):
        assert np.mean(links[lag:] * links[:-lag].conj()) / power(links) == pytest.approx(
            jakes**lag, abs=0.015
        )


def test_users_move_at_their_speed():
    onward = stack(record(3, speed_mps=2.0, slot_s=0.05, ris_rician_factor=1e14), "ris_su")[:, :, 0]
    angles = np.arccos(np.angle(onward[..., 1] / onward[..., 0]) / np.pi)
    np.testing.assert_allclose(10 * np.abs(np.diff(angles, axis=0)), 0.1, rtol=1e-2)


@pytest.mark.parametrize("nmse", [0.01, 0.3])
def test_csi_errors_have_the_stated_power_and_leave_the_truth_alone(nmse):
    truth, seen = record(500, csi_nmse=nmse), record(500, observed=True, csi_nmse=nmse)
    assert truth == record(500)
    for name in truth[0].sizes.link_shapes:
        errors = stack(seen, name) - stack(truth, name)
        assert power(errors) / power(stack(truth, name)) == pytest.approx(nmse, rel=0.05)


def test_stale_csi_is_the_truth_of_earlier_slots():
    keywords = {"speed_mps": 5.0, "csi_delay_slots": 3}
    truth, seen = (stack(record(8, observed, **keywords), "sbs_ris") for observed in (False, True))
    np.testing.assert_array_equal(seen[3:], truth[:-3])
    np.testing.assert_array_equal(truth, stack(record(8, speed_mps=5.0), "sbs_ris"))
    # The slots from before the reset join on as smoothly as later ones do.
    changes = [power(change) for change in np.diff(seen, axis=0)]
    assert max(changes) < 1.6 * min(changes)
