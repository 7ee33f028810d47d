"""A saved workspace holds more than channels."""

import numpy as np
import pytest
from files.writing import slots, stacked

from star_env import load_problems
from support import complex_normal

RNG = np.random.default_rng(0)
N = 100
PROBLEMS = slots(1, (N, 2, 0, 4, 1, 1))
WORKSPACE = {name: x[0] for name, x in stacked(PROBLEMS).items() if x.size}
ANGLES = RNG.uniform(0, 2 * np.pi, (150, N))
PHASES = np.exp(1j * ANGLES)
LEFT_OVER = {
    "a phase matrix": np.diag(PHASES[0]),
    "a STAR-RIS's two": np.dstack([np.diag(RNG.random(N) * each) for each in PHASES[:2]]),
    "solutions": PHASES.astype(np.complex64),
    "solutions as columns": PHASES.T,
    "their angles": ANGLES,
    "an energy split": np.stack([np.cos(ANGLES[0]), np.sin(ANGLES[0])]) * PHASES[:2],
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", LEFT_OVER)
def test_a_saved_setting_is_not_taken_for_a_link_to_pus(write, name):
    path = write(WORKSPACE | {"theta": LEFT_OVER[name]})
    assert load_problems(path) == load_problems(path, it_limit_dbm=-90, n_pu=0) == PROBLEMS


def test_with_limits_even_unit_phases_get_a_warning():
    with pytest.warns(UserWarning, match="ris_pu is missing, and los"):
        assert load_problems(WORKSPACE | {"los": PHASES[:2]}, it_limit_dbm=-90) == PROBLEMS


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_copy_of_the_sus_links_is_not_taken_for_the_pus_by_its_name():
    assert load_problems(WORKSPACE | {"old": {"sbs_su": np.ones(3), "ris_su": np.ones(3)}}) == PROBLEMS


def test_phases_in_the_shape_of_a_missing_direct_link_get_a_warning():
    feed, onward = complex_normal(RNG, 8, 8), complex_normal(RNG, 1, 8)
    arrays = {"sbs_ris": feed, "ris_su": onward, "theta": PHASES[0, :8, None], "noise_w": 1, "power_w": 1}
    with pytest.warns(UserWarning, match="sbs_su is missing, and theta"):
        (problem,) = load_problems(arrays, slot_axis="none", su_side=1)
    assert not problem.sbs_su.any()


def test_n_pu_never_drops_pus_that_are_there():
    with pytest.raises(ValueError, match="n_pu is 0, but the channels have 3"):
        load_problems(stacked(slots()), n_pu=0)


@pytest.mark.filterwarnings("error::UserWarning")
def test_what_may_be_such_a_link_gets_a_warning_and_is_refused_only_on_a_sign_of_pus():
    link = complex_normal(RNG, 150, N)
    with pytest.warns(UserWarning, match=r"ris_pu is missing, and X \(150, 100\) looks like it"):
        assert load_problems(WORKSPACE | {"X": link}) == PROBLEMS
    for more in ({"X": link, "it_limit_dbm": -90}, {"ris_pus": link}):
        with pytest.raises(ValueError, match="ris_pu is missing"):
            load_problems(WORKSPACE | more)
        assert load_problems(WORKSPACE | more, keys={"ris_pu": None}) == PROBLEMS
        assert load_problems(WORKSPACE | more, n_pu=0) == PROBLEMS


def test_all_that_may_be_one_link_share_one_warning():
    spare = {"X": complex_normal(RNG, 150, N), "Y": complex_normal(RNG, N, N)}
    with pytest.warns(UserWarning, match=r"and X .* or n_pu=0 if there .* could also be Y\.") as said:
        assert load_problems(WORKSPACE | spare) == PROBLEMS
    assert len(said) == 1
