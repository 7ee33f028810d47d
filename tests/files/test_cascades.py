"""Files that hold cascaded channels in place of the surface's links."""

import gymnasium as gym
import h5py
import numpy as np
import pytest
from files.writing import slots, stacked, without
from hypothesis import given
from hypothesis import strategies as st

from star_baselines import solve
from star_env import load_problems
from star_env.commands import launch
from star_env.files import cascades
from support import SEEDS, complex_normal

BUDGETS = {"noise_w": 0.1, "power_w": 1.0}
ONE_ANTENNA_EACH = (7, 3, 0, 4, 1, 1)


def cascaded(problems, axis=0):
    arrays = stacked(problems)
    for users in ("su", "pu"):
        arrays[f"via_{users}"] = arrays.pop(f"ris_{users}")[..., None] * arrays["sbs_ris"][:, None, None]
    return {name: np.moveaxis(x, 0, axis) for name, x in without(arrays, "sbs_ris").items()}


def assert_same_channels(found, wanted, tolerance=1e-12):
    """Each path through each element, which is all that an effective channel depends on."""
    assert [each.sizes for each in found] == [each.sizes for each in wanted]
    got, expected = cascaded(found), cascaded(wanted)
    for name in ("via_su", "via_pu", "sbs_su", "sbs_pu", "su_side", "pu_side"):
        np.testing.assert_allclose(got[name], expected[name], rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("sizes", [(7, 2, 3, 4, 2, 1), (6, 3, 2, 1, 2, 1), (6, 1, 0, 4, 1, 1)])
def test_in_every_container_with_the_slots_first_or_last(write, axis, sizes):
    problems = slots(5, sizes)
    assert_same_channels(load_problems(write(cascaded(problems, axis))), problems)


@pytest.mark.parametrize("sizes", [(7, 2, 3, 4, 2, 1), (6, 1, 0, 4, 1, 1)])
def test_plain_hdf5_as_python_and_as_matlab_write_it(tmp_path, sizes):
    problems = slots(5, sizes)
    arrays = {name: x for name, x in cascaded(problems).items() if x.size}
    with h5py.File(tmp_path / "python.h5", "w") as file:
        file.update(arrays)
    assert_same_channels(load_problems(tmp_path / "python.h5"), problems)
    with h5py.File(tmp_path / "matlab.h5", "w") as file:
        file.update({name: x.T for name, x in arrays.items()})
    with pytest.warns(UserWarning, match="only in reverse"):
        assert_same_channels(load_problems(tmp_path / "matlab.h5"), problems)


@pytest.mark.parametrize("sizes", [ONE_ANTENNA_EACH, (7, 4, 0, 4, 1, 1)])
@pytest.mark.parametrize(
    ("key", "order"),
    [("H", "lnm"), ("H", "nml"), ("H.'", "mnl"), ("H.'", "lmn"), ("H'", "mnl"), ("conj(H)", "nml")],
)
@pytest.mark.parametrize("slot_axis", ["first", "last", "none"])
def test_users_first_or_last_transposed_or_not_with_no_direct_link_to_go_by(sizes, key, order, slot_axis):
    count = 1 if slot_axis == "none" else 5
    problems = [each.replace(sbs_su=0 * each.sbs_su) for each in slots(count, sizes)]
    axes = {"first": f"t{order}", "last": f"{order}t", "none": order}[slot_axis]
    stored = np.einsum(f"tlunm->{axes}", cascaded(problems)["via_su"])
    stored = stored.conj() if key in ("H'", "conj(H)") else stored
    sides = problems[0].su_side
    found = load_problems({"H": stored}, keys={"via_su": key}, su_side=sides, slot_axis=slot_axis, **BUDGETS)
    assert_same_channels(found, problems)


@pytest.mark.filterwarnings("ignore:.*side is one number")
@given(
    SEEDS, st.tuples(*(st.integers(low, 4) for low in (2, 1, 0, 1, 1, 1))), st.integers(1, 4), st.booleans()
)
def test_a_squeezed_file_is_read_rightly_or_refused(seed, sizes, count, last):
    problems = slots(count, (*sizes[:5], sizes[5] if sizes[2] else 1), seed)
    arrays = {name: x.squeeze() for name, x in cascaded(problems, -last).items()}
    try:
        found = load_problems(arrays, slot_axis=-last if count > 1 else "none")
    except ValueError as error:
        assert "can be read as" in str(error)  # noqa: PT017
    else:
        assert_same_channels(found, problems)


@pytest.mark.parametrize("sizes", [(7, 4, 0, 2, 1, 1), (7, 1, 0, 2, 1, 1), (7, 2, 0, 1, 1, 1)])
def test_slot_axis_and_a_list_of_sides_settle_a_squeezed_series(sizes):
    problems = [each.replace(sbs_su=0 * each.sbs_su) for each in slots(4, sizes)]
    arrays, sides = {"via_su": cascaded(problems, -1)["via_su"].squeeze()}, problems[0].su_side
    assert_same_channels(load_problems(arrays, slot_axis="last", su_side=sides, **BUDGETS), problems)


def test_zeros_single_precision_and_users_of_very_different_strength(monkeypatch):
    monkeypatch.setattr(cascades, "ENTRIES_AT_ONCE", 500)
    problems = slots()
    links = {name: np.array(x) for name, x in problems[1].as_dict().items() if "ris" in name}
    links["sbs_ris"][2] = links["sbs_ris"][:, 0] = links["ris_su"][0] = links["ris_pu"][..., 4] = 0
    links["ris_su"] *= 1e-12
    problems[1] = problems[1].replace(**links)
    problems[3] = problems[3].replace(sbs_ris=0 * problems[3].sbs_ris)
    arrays = cascaded(problems)
    assert_same_channels(load_problems(arrays), problems)
    single = {name: arrays[name].astype(np.complex64) for name in ("via_su", "via_pu")}
    assert_same_channels(load_problems(arrays | single), problems, 1e-6)


def test_the_reward_is_that_of_the_links(tmp_path):
    problems, played = slots(), []
    arrays = cascaded(problems)
    np.savez(tmp_path / "lab.npz", Hs=arrays.pop("via_su"), Hp=arrays.pop("via_pu"), **arrays)
    keys = {"via_su": "Hs", "via_pu": "Hp"}
    for keywords in ({"channels": problems}, {"channels": tmp_path / "lab.npz", "channel_keys": keys}):
        env = gym.make("StarCR-v0", observation="cascaded", **keywords)
        played.append(np.append(env.reset(seed=0)[0], env.step(np.cos(np.arange(28)))[1]))
    np.testing.assert_allclose(*played, atol=1e-5)


def test_inspect_shows_the_factors(tmp_path, capsys):
    np.savez(tmp_path / "lab.npz", **cascaded(slots()))
    launch.evaluate(["inspect", str(tmp_path / "lab.npz"), "--channel-keys", "via_su=via_su"])
    assert "a factor of via_pu (5, 3, 2, 7, 4)" in capsys.readouterr().out


def test_links_win_over_cascades_beside_them():
    problems = slots()
    assert load_problems(cascaded(slots(seed=1)) | stacked(problems)) == problems
    named = load_problems(stacked(slots(seed=1)) | cascaded(problems), keys={"via_su": "via_su"})
    assert_same_channels(named, problems)


def noisy(via):
    return via + 1e-2 * complex_normal(np.random.default_rng(0), *via.shape)


@pytest.mark.parametrize(
    ("spoil", "keys", "message"),
    [
        (lambda a: a | {"via_su": noisy(a["via_su"])}, {}, "no product.*slot 0 is off by 0.0"),
        (
            lambda a: a | {"via_pu": 1e-9 * cascaded(slots(seed=1))["via_pu"]},
            {},
            "via_su with via_pu.*no product",
        ),
        (lambda a: a | {"via_pu": a["via_pu"] * np.nan}, {}, "via_pu must be finite.*drop its slot"),
        (lambda a: a | {"via_pu": a["via_pu"][..., :6, :]}, {}, "via_pu has shape .* does not agree"),
        (lambda a: a | {n: a[n].swapaxes(-1, -2) for n in ("via_su", "via_pu")}, {}, "would if transposed"),
        (lambda a: without(a, "via_pu"), {}, "via_pu is missing"),
        (lambda a: without(a, "via_pu") | {"ris_pu": np.ones((5, 3, 2, 7))}, {}, "both in one form"),
        (lambda a: a | {"G": np.ones((7, 4))}, {"via_su": "via_su", "sbs_ris": "G"}, "names both"),
    ],
)
def test_what_is_no_such_cascade_is_refused(spoil, keys, message):
    with pytest.raises(ValueError, match=message):
        load_problems(spoil(cascaded(slots())), keys=keys)


@pytest.mark.parametrize("spoil", [noisy, lambda via: via.swapaxes(1, 2)])
def test_a_bad_cascade_is_not_taken_for_one_antenna_at_the_sbs(spoil):
    via = spoil(cascaded(slots(1, ONE_ANTENNA_EACH))["via_su"][0, :, 0])
    with pytest.raises(ValueError, match=r"(no product|can be read as).*add ' or \.'"):
        load_problems({"via_su": via}, su_side=[1, 1, 1], slot_axis="none", **BUDGETS)


def test_an_active_surface_refuses_cascades_by_whatever_way_they_come(tmp_path):
    np.savez(file := tmp_path / "via.npz", **cascaded(slots(5, (7, 2, 3, 4, 2, 1))))
    problems = load_problems(file)
    for given_as in ({"channels": file}, {"channels": problems}, {"channel_model": lambda rng: problems}):
        gym.make("StarCR-v0", **given_as)
        with pytest.raises(ValueError, match=r"factor of cascaded channels.*amplifier_gain_db"):
            gym.make("StarCR-Active-v0", **given_as)
    with pytest.raises(ValueError, match="factor of cascaded channels"):
        solve(problems[0], amplifier_gain_db=20)


def test_with_one_antenna_the_factor_is_all_ones_and_gets_a_warning():
    problems = load_problems(cascaded(slots(5, (6, 3, 2, 1, 2, 1))))
    with pytest.warns(UserWarning, match="wrong if sbs_ris is a factor of cascaded channels"):
        gym.make("StarCR-Active-v0", channels=problems)
