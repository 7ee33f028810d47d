import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import star_baselines
from star_env import load_problems, trace_problems
from star_env.propagation import rays

SBS, RIS = np.array([60.0, -25.0, 12.0]), np.array([0.0, 0.0, 4.0])
SUS = np.array([[[-30.0, 14.0, 1.5], [35.0, 40.0, 1.5]]])
PUS = np.array([[[-22.0, -31.0, 9.0]]])
PLACES = {"sbs_position_m": SBS, "ris_position_m": RIS, "su_positions_m": SUS, "pu_positions_m": PUS}
STREET = {"sbs_position_m": [-45, 0, 10], "ris_position_m": [15, 0, 5], "su_positions_m": [[[25, 3, 1.5]]]}


def free_space(carrier_hz=3.5e9):
    scene = rays.import_sionna().load_scene()
    scene.frequency = carrier_hz
    return scene


@pytest.mark.parametrize(
    ("carrier_hz", "shape", "spacing", "azimuth"), [(3.5e9, (4, 8), 0.5, 0), (28e9, (20, 16), 0.25, 200)]
)
def test_the_cascade_has_the_scale_of_the_free_space_formula(carrier_hz, shape, spacing, azimuth):
    (slot,) = trace_problems(
        free_space(carrier_hz),
        **PLACES,
        surface_shape=shape,
        element_spacing=spacing,
        ris_azimuth_deg=azimuth,
    )
    wavelength = 299_792_458 / carrier_hz
    area = np.prod(shape) * (spacing * wavelength) ** 2
    normal = np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0])
    links = zip([*SUS[0], *PUS[0]], [*slot.ris_su, *slot.ris_pu], [*slot.sbs_su, *slot.sbs_pu], strict=True)
    for user, onward, direct in links:
        first, second = np.linalg.norm(SBS - RIS), np.linalg.norm(user - RIS)
        cosines = abs((SBS - RIS) @ normal / first * (user - RIS) @ normal / second)
        in_phase = (np.abs(onward) @ np.abs(slot.sbs_ris)) ** 2
        np.testing.assert_allclose(in_phase, area**2 * cosines / (4 * np.pi * first * second) ** 2, rtol=1e-4)
        np.testing.assert_allclose(
            abs(direct), wavelength / (4 * np.pi * np.linalg.norm(user - SBS)), rtol=1e-4
        )
    assert (slot.su_side.tolist(), slot.pu_side.tolist()) == ([0, 1], [0])


def test_phases_follow_each_paths_length_with_elements_row_by_row():
    (slot,) = trace_problems(free_space(), **PLACES, surface_shape=(2, 3), sbs_antennas=1, pu_antennas=3)
    wavelength = 299_792_458 / 3.5e9
    elements = RIS + wavelength / 2 * np.array([[0, y, z] for z in (-0.5, 0.5) for y in (-1, 0, 1)])
    for antenna in range(3):
        user = PUS[0, 0] + [antenna * wavelength / 2, 0, 0]
        via = np.linalg.norm(elements - SBS, axis=1) + np.linalg.norm(elements - user, axis=1)
        wanted = np.exp(-2j * np.pi * (via - np.linalg.norm(user - SBS)) / wavelength)
        found = slot.ris_pu[0, antenna] * slot.sbs_ris[:, 0] / slot.sbs_pu[0, antenna, 0]
        assert np.abs(np.angle(found / wanted)).max() < 0.02


def test_an_eavesdropper_at_an_sus_place_has_its_links_side_and_noise():
    eves = {"eve_positions_m": SUS[:, ::-1], "eve_antennas": 3, "noise_dbm": -80}
    (slot,), (alone,) = (trace_problems(free_space(), **PLACES, **each) for each in (eves, {}))
    assert (slot.sizes.n_eve, slot.sizes.eve_antennas, slot.eve_side.tolist()) == (2, 3, [1, 0])
    np.testing.assert_allclose(slot.eve_noise_w, 1e-11)
    for link in ("sbs", "ris"):
        np.testing.assert_allclose(
            getattr(slot, f"{link}_eve")[::-1, :2], getattr(alone, f"{link}_su"), rtol=1e-3
        )
        np.testing.assert_allclose(getattr(slot, f"{link}_pu"), getattr(alone, f"{link}_pu"), rtol=1e-3)


def test_a_path_that_meets_the_other_face_is_left_out():
    rt = rays.import_sionna()
    scene = rt.load_scene(rt.scene.floor_wall)  # Its wall stands at x = 0, behind the surface.
    places = {"sbs_position_m": [9, 0, 1], "ris_position_m": [2, 0, 1], "su_positions_m": [[[8, 0.5, 1]]]}
    floor_only = rt.load_scene(rt.scene.floor_wall, merge_shapes=False)
    floor_only.edit(remove="wall")
    (walled,), (bare,), (free,) = (
        trace_problems(each, **places) for each in (scene, floor_only, free_space())
    )
    np.testing.assert_allclose(walled.sbs_ris, bare.sbs_ris, rtol=1e-3)
    np.testing.assert_allclose(walled.ris_su, bare.ris_su, rtol=1e-3)
    assert not np.allclose(walled.sbs_su, bare.sbs_su, rtol=0.02, atol=0)
    assert not np.allclose(walled.sbs_su, free.sbs_su, rtol=0.02, atol=0)
    assert (scene.tx_array, scene.transmitters, scene.receivers) == (None, {}, {})


def test_slots_repeat_whatever_is_traced_with_them_and_play_in_the_environment():
    users = np.random.default_rng(0).uniform([20, -6, 1.5], [45, 6, 1.5], (40, 2, 3))
    users[::2, 0, 0] -= 40
    users[-1, 0] = [-20, 0, -5]  # Underground.
    street = STREET | {"solver_options": {"samples_per_src": 100_000, "refraction": False}}
    slots = trace_problems("simple_street_canyon", **street | {"su_positions_m": users})
    assert slots == trace_problems("simple_street_canyon", **street | {"su_positions_m": users})
    (alone,) = trace_problems("simple_street_canyon", **street | {"su_positions_m": users[36:37]})
    np.testing.assert_allclose(alone.ris_su, slots[36].ris_su, rtol=1e-3)
    assert not slots[-1].ris_su[0].any()

    env = gym.make("StarCR-v0", channels=slots)
    env.reset(options={"slot": 39})
    best = star_baselines.solve(env.unwrapped.problem)
    assert env.step(env.unwrapped.action_for(best.coefficients))[1] == pytest.approx(best.sum_rate, rel=1e-3)


def test_another_process_with_other_threads_traces_the_same_bits(tmp_path):
    users = np.random.default_rng(1).uniform([20, -6, 1.5], [45, 6, 1.5], (6, 2, 3)).tolist()
    options = {"samples_per_src": 2000, "diffraction": True, "diffuse_reflection": True}
    street = STREET | {"su_positions_m": users, "solver_options": options}
    script = (
        "import star_env; star_env.propagation.rays.import_sionna(); import drjit; drjit.set_thread_count(7);"
        f"star_env.save_problems('slots.npz', star_env.trace_problems('simple_street_canyon', **{street}))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert load_problems(tmp_path / "slots.npz") == trace_problems("simple_street_canyon", **street)


def test_a_process_with_many_threads_survives_loading_scenes_and_keeps_its_threads():
    script = (
        "from star_env.propagation import rays; rays.import_sionna(); import drjit\n"
        "drjit.set_thread_count(7)\n"
        "for _ in range(60): rays.Tracer('simple_street_canyon', None, {})\n"
        "print(drjit.thread_count())"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout.strip()) == (0, "7"), result.stderr


@pytest.mark.parametrize("effects", [{}, {"diffraction": True, "diffuse_reflection": True}])
def test_rays_that_meet_coincident_faces_give_the_paths_of_a_trace_in_one_pass(effects):
    """The buildings' floors lie in the ground. Which seeds that upsets depends on the processor."""
    rt, point = rays.import_sionna(), np.zeros((1, 3))
    source = np.array(STREET["sbs_position_m"], float)
    users = np.random.default_rng(1).uniform([20, -6, 1.5], [45, 6, 1.5], (12, 3))
    ours, scene = (rt.load_scene(rt.scene.simple_street_canyon) for _ in range(2))
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("source", source.tolist()))
    for index, user in enumerate(users):
        scene.add(rt.Receiver(f"user-{index}", user.tolist()))
    for seed in (42, *range(6)):
        options = {"samples_per_src": 2000, "seed": seed} | effects
        found = list(rays.Tracer(ours, None, options).trace(source, point, users, point))
        gains, delays = rt.PathSolver()(scene, **options).cir(normalize_delays=False, out_type="numpy")
        assert [len(each.gains) for each in found] == (delays >= 0).sum(axis=(1, 2)).tolist()
        # Single precision leaves a milliradian in the phase of a path of 80 m.
        np.testing.assert_allclose(
            [each.gains.sum() for each in found], gains.reshape(len(users), -1).sum(axis=1), rtol=2e-3
        )
        for user, paths in zip(users, found, strict=True):
            distance = np.linalg.norm(user - source)
            is_straight = np.linalg.norm(paths.departures - (user - source) / distance, axis=1) < 1e-5
            (line_of_sight,) = np.abs(paths.gains[is_straight, 0, 0])
            assert line_of_sight == pytest.approx(299_792_458 / 3.5e9 / (4 * np.pi * distance), rel=1e-4)


def test_a_trace_that_is_not_finite_is_refused_with_the_options_to_change(monkeypatch):
    paths = rays.import_sionna().Paths
    cir = paths.cir

    def spoilt(*arguments, **options):
        gains, delays = cir(*arguments, **options)
        return np.where(np.arange(len(gains)).reshape(-1, 1, 1, 1, 1, 1) == 1, np.nan, gains), delays

    monkeypatch.setattr(paths, "cir", spoilt)
    options = {"samples_per_src": 2000, "diffraction": True, "refraction": False}
    message = r"to \[35.0, 40.0, 1.5\].*solver_options.*, or diffraction=False, or specular_reflection=False"
    with pytest.raises(ValueError, match=message):
        trace_problems(free_space(), **PLACES, solver_options=options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scene": "simple_street_canon"}, "simple_street_canyon"),
        ({"su_positions_m": [[1, 2, 3]]}, r"\(slots, L, 3\)"),
        ({"pu_positions_m": np.ones((2, 1, 3))}, r"\(1, K, 3\)"),
        ({"eve_positions_m": [[1, 2, 3]]}, r"\(1, E, 3\)"),
        ({"eve_noise_dbm": -90}, "Give eve_positions_m"),
        ({"ris_azimuth_deg": 90}, "in the surface's plane"),
        ({"noise_dbm": [-90, -90]}, "one value, or one per SU"),
        ({"surface_shape": (0, 4)}, "surface_shape"),
        ({"sbs_position_m": [-45, 0, -9], "solver_options": {"refraction": False}}, "No path leads"),
        ({"solver_options": {"synthetic_array": False}}, "synthetic_array"),
        ({"su_positions_m": [[[15, 0, 5]]]}, "same place"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        trace_problems(**{"scene": "simple_street_canyon"} | STREET | change)


def test_a_scene_of_the_users_is_not_changed_and_the_near_field_gets_a_warning():
    scene = free_space()
    with pytest.raises(ValueError, match="Set its frequency"):
        trace_problems(scene, **PLACES, carrier_hz=28e9)
    with pytest.warns(UserWarning, match="far field begins"):
        trace_problems(scene, **PLACES, surface_shape=(32, 32))
    scene.add(rays.import_sionna().Receiver("mine", [0, 0, 1]))
    with pytest.raises(ValueError, match="got mine"):
        trace_problems(scene, **PLACES)


def test_without_a_working_llvm_it_says_what_to_install():
    script = "import star_env.propagation.rays as rays; rays.OLDEST_LLVM = 1000; rays.import_sionna()"
    variables = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    result = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
    assert "ImportError: Sionna RT needs a recent LLVM" in result.stderr


def test_each_of_several_surfaces_has_the_links_that_it_has_alone():
    centres, azimuths, users = [RIS, [10.0, 20.0, 6.0]], [0, 90], PLACES | {"sbs_antennas": 1}
    (slot,) = trace_problems(
        free_space(), **users | {"ris_position_m": None}, ris_positions_m=centres, ris_azimuth_deg=azimuths
    )
    for index, (centre, azimuth) in enumerate(zip(centres, azimuths, strict=True)):
        (alone,) = trace_problems(free_space(), **users | {"ris_position_m": centre}, ris_azimuth_deg=azimuth)
        elements = slice(32 * index, 32 * (index + 1))
        np.testing.assert_allclose(slot.sbs_ris[elements], alone.sbs_ris, rtol=1e-6)
        np.testing.assert_allclose(slot.ris_pu[..., elements], alone.ris_pu, rtol=1e-6)
        np.testing.assert_allclose(slot.sbs_su, alone.sbs_su, rtol=1e-6)
    assert (slot.su_side.tolist(), slot.pu_side.tolist()) == ([[0, 1], [1, 0]], [[0, 1]])
    with pytest.raises(TypeError, match="Give either ris_position_m"):
        trace_problems(free_space(), **users, ris_positions_m=centres)
