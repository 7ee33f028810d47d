"""Channel files with eavesdroppers."""

import h5py
import numpy as np
import pytest
from files.writing import slots, stacked, without
from scipy.io import loadmat

from star_env import StarCREnv, load_problems, save_problems
from star_env.commands import launch
from star_env.common.units import dbm_to_w
from star_env.problems.problem import EVE_FIELDS
from support import started, with_eves


def watched(n_eve=2, antennas=3, sizes=(7, 2, 3, 4, 2, 2)):
    rng = np.random.default_rng(1)
    return [with_eves(each, rng, n_eve, antennas) for each in slots(5, sizes)]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("problems", "version"), [(slots(), 1), (watched(), 2), (watched(1, 1, (7, 1, 0, 1, 1, 1))[:1], 2)]
)
def test_only_a_file_with_eavesdroppers_has_the_new_version(tmp_path, suffix, problems, version):
    path = tmp_path / f"saved{suffix}"
    save_problems(path, problems)
    stored = loadmat(path) if suffix == ".mat" else dict(np.load(path))
    assert stored["format_version"] == version
    assert [name in stored for name in EVE_FIELDS] == [version == 2] * 4
    assert load_problems(path) == problems


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("shape", [(2, 3), (1, 1), (3, 1), (1, 2)])
def test_in_every_container_with_the_slots_first_or_last(write, axis, shape):
    problems = watched(*shape)
    assert load_problems(write(stacked(problems, axis))) == problems


def test_in_plain_hdf5(tmp_path):
    with h5py.File(tmp_path / "lab.h5", "w") as file:
        file.update(stacked(watched()))
    assert load_problems(tmp_path / "lab.h5") == watched()


def test_under_a_papers_names_with_the_rest_as_keywords():
    problems = watched(3, 1)
    arrays = without(stacked(problems, -1), *EVE_FIELDS)
    for name, field in (("He", "ris_eve"), ("De", "sbs_eve")):  # A column for each eavesdropper.
        arrays[name] = stacked(problems, -1)[field][:, 0].swapaxes(0, 1).conj()
    keys, given = {"ris_eve": "He'", "sbs_eve": "De'"}, {"eve_noise_dbm": 20, "eve_side": 1}
    with pytest.raises(ValueError, match="Give eve_side as a list, with one entry for each eavesdropper"):
        StarCREnv(channels=arrays, channel_keys=keys, **given)
    with pytest.raises(ValueError, match=r"sbs_eve is missing, and De .* looks like it"):
        StarCREnv(channels=arrays, channel_keys={"ris_eve": "He'"}, n_eve=3, **given)
    env = StarCREnv(channels=arrays, channel_keys=keys, n_eve=3, **given)
    env.reset(options={"slot": 2})
    assert env.problem == problems[2].replace(eve_side=1, eve_noise_w=dbm_to_w(20))


def test_as_cascades():
    def cascades(problems):
        arrays = stacked(problems)
        feed = arrays.pop("sbs_ris")[:, None, None]
        return {
            name.replace("ris", "via"): x[..., None] * feed if "ris" in name else x
            for name, x in arrays.items()
        }

    wanted = cascades(watched())
    for name, found in cascades(load_problems(wanted)).items():
        np.testing.assert_allclose(found, wanted[name], rtol=1e-12)
    with pytest.raises(ValueError, match="via_su for the SUs, but ris_eve for the eavesdroppers"):
        load_problems(without(wanted, "via_eve") | {"ris_eve": stacked(watched())["ris_eve"]})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: without(a, "eve_noise_w"), "eve_noise_w or eve_noise_dbm is missing"),
        (lambda a: without(a, "eve_side"), "eve_side is missing"),
        (lambda a: without(a, "ris_eve", "sbs_eve"), "ris_eve is missing"),
        (lambda a: a | {"ris_eve": a["ris_eve"][..., :6]}, "ris_eve has shape"),
        (lambda a: a | {"eve_side": a["eve_side"] + 1}, "eve_side must hold 0 .* subtract 1"),
        (lambda a: a | {"eve_noise_w": -90}, "name it eve_noise_dbm"),
        (lambda a: a | {"sbs_eve": a["sbs_eve"] * np.nan}, "sbs_eve must be finite"),
    ],
)
def test_half_an_eavesdropper_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        load_problems(change(stacked(watched())))


def test_keys_can_leave_them_out():
    assert load_problems(stacked(watched()), keys={"ris_eve": None, "sbs_eve": None}) == slots()


@pytest.mark.parametrize("kind", ["channels", "channel_model"])
def test_the_channels_set_their_number_and_keywords_replace_their_noise_and_sides(kind):
    def given(problems):
        return {kind: problems if kind == "channels" else lambda rng: problems, "episode_slots": 5}

    problem = started(**given(watched()), eve_noise_dbm=[0, 10], eve_side=1).problem
    assert (problem.sizes.n_eve, problem.sizes.eve_antennas, problem.eve_side.tolist()) == (2, 3, [1, 1])
    np.testing.assert_allclose(problem.eve_noise_w, [1e-3, 1e-2])
    for problems, n_eve in ((watched(), 0), (watched(), 1), (slots(), 2)):
        with pytest.raises(ValueError, match=f"give n_eve={problems[0].sizes.n_eve}"):
            StarCREnv(**given(problems), n_eve=n_eve)
    with pytest.warns(UserWarning, match="eve_noise_dbm has no effect"):
        started(**given(slots()), eve_noise_dbm=0)


def test_inspect_shows_what_they_hear(tmp_path, capsys):
    arrays = without(stacked(watched()), "eve_noise_w")
    np.savez(tmp_path / "lab.npz", **arrays)
    launch.evaluate(["inspect", str(tmp_path / "lab.npz")])
    assert "each eavesdropper" not in capsys.readouterr().out
    launch.evaluate(["inspect", str(tmp_path / "lab.npz"), "--eve-noise-dbm", "10"])
    direct = capsys.readouterr().out.partition("each eavesdropper")[2].splitlines()[1].split()[1:3]
    wanted = 10 * np.log10(np.mean(np.abs(arrays["sbs_eve"]) ** 2, axis=(0, 2, 3)) / 0.01)
    np.testing.assert_allclose(np.array(direct, float), wanted, atol=0.06)
