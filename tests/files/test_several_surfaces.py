"""Channel files with several surfaces."""

import h5py
import numpy as np
import pytest
from files.writing import slots, stacked, without
from scipy.io import loadmat

from star_env import StarCREnv, load_problems, save_problems
from star_env.commands.inspection import describe_reading
from support import with_eves

SIDES = ("su_side", "pu_side")


def several(surfaces=3, count=5, sizes=(6, 2, 3, 4, 2, 2), n_eve=0):
    """Problems whose sides differ from surface to surface, and from slot to slot."""
    rng = np.random.default_rng(2)
    problems = [with_eves(each, rng, n_eve) if n_eve else each for each in slots(count, sizes)]
    groups = problems[0].sizes.groups.items()
    return [
        each.replace(**{f"{users}_side": rng.integers(2, size=(n, surfaces)) for users, (n, _) in groups})
        for each in problems
    ]


CASES = [
    several(),
    several(2, 2, n_eve=2),
    several(2, 1, (2, 1, 0, 1, 1, 1)),
    several(3, 3, (3, 1, 1, 2, 2, 1)),
]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("problems", CASES)
def test_they_are_saved_as_version_3_and_come_back(tmp_path, suffix, problems):
    path = tmp_path / f"saved{suffix}"
    save_problems(path, problems)
    assert (loadmat(path) if suffix == ".mat" else dict(np.load(path)))["format_version"] == 3
    assert load_problems(path) == problems
    sides = np.ones_like(problems[0].su_side)
    for given in ({"su_side": 1}, {"su_side": 1, "n_su": len(sides)}, {"su_side": sides}):
        env = StarCREnv(channels=path, **given)
        env.reset(options={"slot": 0})
        assert env.problem == problems[0].replace(su_side=sides)


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("problems", CASES[:2])
def test_stored_sides_with_three_axes_tell_of_them_in_every_container(write, axis, problems):
    assert load_problems(write(stacked(problems, axis)), slot_axis=axis) == problems


def test_in_plain_hdf5_and_under_inspection(tmp_path):
    with h5py.File(tmp_path / "lab.h5", "w") as file:
        file.update(stacked(several()))
    assert load_problems(tmp_path / "lab.h5") == several()
    assert "R=3" in describe_reading(tmp_path / "lab.h5", {})


def test_sides_for_all_slots_are_passed_or_need_n_surfaces():
    sides = {name: getattr(several()[0], name) for name in SIDES}
    problems = [each.replace(**sides) for each in several()]
    assert load_problems(without(stacked(problems), *SIDES), **sides) == problems
    with pytest.raises(ValueError, match="give n_surfaces"):
        load_problems(stacked(problems) | sides)
    assert load_problems(stacked(problems) | sides, n_surfaces=3) == problems
    assert StarCREnv(channels=stacked(problems) | sides, n_surfaces=3).scenario.n_elements == 2


def test_cascades_give_the_same_effective_channels():
    problems, coefficients = several(), np.exp(1j * np.arange(12.0)).reshape(2, 6)
    arrays = stacked(problems)
    for users in ("su", "pu"):
        arrays[f"via_{users}"] = arrays.pop(f"ris_{users}")[..., None] * arrays["sbs_ris"][:, None, None]
    read = load_problems(without(arrays, "sbs_ris"))[4]
    np.testing.assert_allclose(*(np.vstack(x.effective_channels(coefficients)) for x in (read, problems[4])))


def test_a_workspace_with_a_variable_n_surfaces_is_read_as_before():
    assert load_problems(stacked(slots()) | {"n_surfaces": 2}) == slots()


@pytest.mark.parametrize(
    ("stored", "given", "message"),
    [
        ({}, {"n_surfaces": 1}, "n_surfaces is 1, but the channels have 3"),
        ({}, {"n_surfaces": 2}, r"needs the axes \([LK], R\)"),
        ({}, {"su_side": [0, 1]}, r"have shape \(2, 3\)"),
        ({}, {"su_side": np.ones((3, 2))}, r"have shape \(2, 3\)"),
        ({"pu_side": np.ones((5, 3))}, {}, "pu_side"),
        ({"su_side": np.ones((5, 2, 4)), "pu_side": np.ones((5, 3, 4))}, {}, "cannot be divided among 4"),
    ],
)
def test_sides_that_do_not_agree_are_refused(stored, given, message):
    with pytest.raises(ValueError, match=message):
        load_problems(stacked(several()) | stored, **given)
