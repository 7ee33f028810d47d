"""What the pictures show of active surfaces, several surfaces, pilots and PUs that come and go."""

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from star_env.envs import panels, rendering
from support import started

SMALL = {"n_elements": 8, "n_pu": 3, "render_mode": "rgb_array"}
PLACES = [(0, 30), (25, 35), (-20, -20)]


def scene_of(env):
    return env._episodes.scenes[0]


def drawn(panel, env):
    axes = Figure().add_subplot()
    panel(axes, env.scenario, scene_of(env))
    return axes


@pytest.mark.parametrize(
    "keywords",
    [
        {"amplifier_gain_db": 20, "ris_positions_m": PLACES[:2]},
        {"observation": "pilots", "pilot_patterns": 0},
        {"pu_activity": "markov"},
    ],
)
def test_each_has_a_panel_that_follows_the_slot(keywords):
    env = started(**SMALL | keywords)
    before = env.render()
    env.step(np.full(env.action_space.shape, 0.3))
    after = env.render()
    assert before.shape == after.shape == (400, 1480, 3)
    assert (before[50:, 1120:] != after[50:, 1120:]).any()


def test_each_surfaces_pattern_peaks_at_the_user_that_it_is_aimed_at():
    keywords = {"su_positions_m": [(8, 10)], "n_pu": 0, "sbs_antennas": 1, "ris_rician_factor": 1e9}
    env = started(**SMALL | keywords, ris_positions_m=PLACES, surface="reflect_only")
    aimed = np.exp(-1j * np.angle(env.problem.ris_su[0, 0] * env.problem.sbs_ris[:, 0]))
    env.step(env.action_for([0 * aimed, aimed]))
    for surface, (x, y) in enumerate(PLACES):
        power, angles = rendering.pattern_of(env.scenario, scene_of(env), surface)
        half, index = np.unravel_index(power.argmax(), power.shape)
        for angle in (angles[0], (1 - 2 * half) * rendering.ANGLES[index]):
            assert abs(np.angle(complex(8 - x, 10 - y) / np.exp(1j * angle))) < 0.01
    assert started(channels=[env.problem], render_mode="rgb_array").render().shape == (400, 1120, 3)


def test_the_gains_and_the_output_are_the_slots():
    env = started(**SMALL, amplifier_gain_db=20)
    info = env.step(np.linspace(0.05, 0.5, 32))[4]
    axes = drawn(panels._draw_gains, env)
    gains = np.square(np.abs(info["coefficients"])).sum(axis=0)
    np.testing.assert_allclose(10 ** (axes.patches[0].get_data().values / 10), gains)
    assert f"output {10 * np.log10(1e3 * info['surface_power_w']):.1f} dBm" in axes.get_title()


def test_a_measurements_snr_is_the_effective_channels_power_over_a_pilots_noise():
    env = started(**SMALL, observation="pilots", pilot_patterns=2, ris_positions_m=PLACES)
    dots = drawn(panels._draw_pilots, env).collections[0].get_offsets()[:, 1].reshape(2, 5)
    for pattern, found in zip(env.pilot_patterns_used, dots, strict=True):
        powers = np.square(np.abs(np.vstack(env.problem.effective_channels(pattern)))).mean(axis=(1, 2))
        np.testing.assert_allclose(found, 10 * np.log10(powers) + 15 + 100)


def test_a_lifted_limit_is_drawn_where_it_was_and_a_pu_that_is_off_is_grey():
    env = started(**SMALL, pu_activity="markov", seed=3)
    sensed = scene_of(env).ledgers["pu_sensed"] > 0
    info = env.step(np.r_[np.ones(32), 1, -1, 1])[4]
    assert 0 < info["pu_on"].sum() < 3
    bars = drawn(rendering._draw_interference, env).patches
    over_db = np.maximum(10 * np.log10(info["interference_w"] / 1e-12), -20)
    np.testing.assert_allclose([bar.get_y() + bar.get_height() for bar in bars], over_db, atol=1e-9)
    assert [to_hex(bar.get_facecolor()) == panels.PU_COLOUR for bar in bars] == info["pu_on"].tolist()
    filled = [
        to_hex(box.get_facecolor()) == panels.PU_COLOUR for box in drawn(panels._draw_sensing, env).patches
    ]
    assert filled == [*info["pu_on"], *sensed, True, False, True]
