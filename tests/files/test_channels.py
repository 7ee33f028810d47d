import io
import zipfile

import numpy as np
import pytest
from files.writing import LINKS, slots, stacked, without
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from star_env import load_problems, save_problems
from star_env.common.units import w_to_dbm
from support import DATA, SEEDS, SIZES, random_problem, reference


def test_files_without_a_version_are_version_1():
    assert load_problems(DATA / "default.npz") == reference("default")[0]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@given(SEEDS, SIZES, st.integers(1, 4))
def test_what_is_saved_loads_unchanged(tmp_path_factory, suffix, seed, sizes, count):
    rng = np.random.default_rng(seed)
    problems = [
        random_problem(rng, sizes, *rng.uniform(-9, 9, 2)).replace(su_weight=rng.random(sizes[1]))
        for _ in range(count)
    ]
    path = tmp_path_factory.getbasetemp() / f"saved{suffix}"
    save_problems(path, problems)
    assert load_problems(path) == problems


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize(
    "sizes", [(7, 2, 3, 4, 2, 2), (7, 2, 3, 4, 1, 1), (7, 1, 1, 4, 3, 2), (7, 2, 0, 1, 1, 1)]
)
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("squeeze", [np.asarray, np.squeeze])
@pytest.mark.filterwarnings("ignore:.*_side is one number")
def test_slots_first_last_or_absent_with_or_without_singleton_axes(write, axis, sizes, count, squeeze):
    problems = slots(count, sizes)
    loaded = load_problems(write({name: squeeze(value) for name, value in stacked(problems, axis).items()}))
    assert len(loaded) == count
    for ours, theirs in zip(loaded, problems, strict=True):
        np.testing.assert_array_equal(ours.slots.links, theirs.slots.links)
        assert ours.sizes.differences(theirs.sizes) == []


@given(SEEDS, SIZES, st.integers(1, 4), st.sampled_from([0, -1]))
@pytest.mark.filterwarnings("ignore:.*_side is one number")
def test_a_squeezed_file_is_read_rightly_or_refused(tmp_path_factory, seed, sizes, count, axis):
    problems, path = slots(count, sizes, seed), tmp_path_factory.getbasetemp() / "squeezed.npz"
    np.savez(path, **{name: value.squeeze() for name, value in stacked(problems, axis).items()})
    try:
        outcome = [each.slots.links.tolist() for each in load_problems(path)]
    except ValueError as error:
        outcome = (
            "ambiguous" if "can be read as" in str(error) or "could be one for each" in str(error) else error
        )
    assert outcome in ("ambiguous", [each.slots.links.tolist() for each in problems])


def test_an_ordinary_matlab_workspace(write):
    problems = slots()
    first, arrays = problems[0], stacked(problems, -1)
    content = {name.upper(): arrays[name] for name in LINKS if name != "sbs_ris"} | {
        "G": arrays["sbs_ris"],
        "Su_Side": first.su_side[None] * 1.0,
        "pu_side": first.pu_side[:, None] * 1.0,
        "noise_dBm": [[20.0]],
        "it_limit_w": first.it_limit_w[None],
        "unrelated": np.eye(3),
    }
    assert load_problems(write(content), keys={"sbs_ris": "G"}, power_dbm=30) == problems


def test_budgets_for_each_slot_and_as_arguments(write):
    problems = [each.replace(power_w=i + 1.0, noise_w=[i + 2.0] * 2) for i, each in enumerate(slots())]
    content = without(stacked(problems), "su_side", "noise_w") | {"noise_w": np.arange(5) + 2.0}
    assert load_problems(write(content), su_side=problems[0].su_side) == problems
    limits = w_to_dbm(load_problems(write(content), su_side=[0, 1], it_limit_dbm=[-1, -2, -3])[4].it_limit_w)
    np.testing.assert_allclose(limits, [-1, -2, -3])


@pytest.mark.parametrize("convert", [np.real, np.complex64])
def test_real_and_single_precision_channels(write, convert):
    arrays = stacked(slots())
    loaded = load_problems(write(arrays | {name: convert(arrays[name]) for name in LINKS}))
    np.testing.assert_array_equal(loaded[3].ris_pu, convert(arrays["ris_pu"][3]))


def test_no_pus_and_no_direct_link(write):
    problems = slots()
    (loaded, *_) = load_problems(
        write(without(stacked(problems), "sbs_su", "sbs_pu", "ris_pu", "pu_side", "it_limit_w"))
    )
    assert loaded.sizes.n_pu == 0
    np.testing.assert_array_equal(loaded.sbs_su, np.zeros((2, 2, 4)))
    np.testing.assert_array_equal(loaded.ris_su, problems[0].ris_su)


@pytest.mark.parametrize(("axis", "name"), [(0, "first"), (-1, "last")])
def test_ambiguous_axes_ask_for_slot_axis(write, axis, name):
    problems = slots(4, (4,) * 6)
    path = write(stacked(problems, axis))
    with pytest.raises(ValueError, match=r"lab\..*can be read as.*slot_axis='first', 'last'"):
        load_problems(path)
    assert load_problems(path, slot_axis=name) == load_problems(path, slot_axis=axis) == problems


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: without(a, "sbs_ris"), "sbs_ris is missing.*keys="),
        (lambda a: without(a, "ris_pu"), "ris_pu is missing"),
        (lambda a: without(a, "power_w"), "power_w or power_dbm is missing.*as an argument"),
        (lambda a: without(a, "sbs_su") | {"Hd": a["sbs_su"]}, "sbs_su is missing, and Hd .* looks like it"),
        (
            lambda a: a | {"ris_pu": a["ris_pu"][..., :6]},
            r"ris_pu has shape \(3, 3, 2, 6\), which does not agree",
        ),
        (lambda a: a | {"sbs_ris": a["sbs_ris"] * np.nan}, "sbs_ris must be finite.*drop its slot"),
        (lambda a: a | {"su_side": [1, 2]}, "su_side must hold 0.*subtract 1"),
        (lambda a: a | {"noise_w": -90}, "noise_w must be above 0.*name it noise_dbm"),
        (lambda a: a | {"noise_dbm": -90}, "both noise_w and noise_dbm"),
        (lambda a: a | {"it_limit_w": [1, 2, 3]}, "one for each slot or one for each user"),
        (lambda a: a | {"format_version": 4}, "format_version 4.*Upgrade"),
    ],
)
def test_a_fault_names_the_file_the_variable_and_the_cure(write, spoil, message):
    with pytest.raises(ValueError, match=r"lab\.(npz|mat): .*" + message):
        load_problems(write(spoil(stacked(slots(3)))))


def test_a_truncated_file_is_never_half_read(write):
    path = write(stacked(slots()))
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 397), len(whole) - 9]:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"lab\..*truncated"):
            load_problems(path)


def test_nothing_is_unpickled_and_structs_get_a_cure(tmp_path):
    np.savez(tmp_path / "a.npz", **stacked(slots()) | {"sbs_ris": np.array([{}])})
    with pytest.raises(ValueError, match="sbs_ris is pickled objects"):
        load_problems(tmp_path / "a.npz")
    savemat(tmp_path / "a.mat", {"data": stacked(slots())})
    with pytest.raises(ValueError, match="'-struct'"):
        load_problems(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("count", "n", "message"), [(10**8, 40, "the limit is 8 GiB"), (2, 10**6, "n_elements")]
)
def test_an_oversized_file_is_refused_from_its_headers(tmp_path, count, n, message):
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive:
        for name, shape in {"sbs_ris": (count, n, 4), "ris_su": (count, 3, 2, n)}.items():
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(
                header, {"descr": "<c16", "fortran_order": False, "shape": shape}
            )
            archive.writestr(f"{name}.npy", header.getvalue())
    with pytest.raises(ValueError, match=message):
        load_problems(tmp_path / "big.npz", su_side=[0, 0, 1], noise_w=1, power_w=1)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    save_problems(tmp_path / "a.npz", slots())
    with pytest.raises(ValueError, match="in slot 5, n_elements is 40"):
        save_problems(tmp_path / "a.npz", slots() + reference("default")[0])
    monkeypatch.setattr(np, "savez", lambda file, **_: (file.write(b"PK"), 1 / 0))
    with pytest.raises(ZeroDivisionError):
        save_problems(tmp_path / "a.npz", slots(2))
    assert load_problems(tmp_path / "a.npz") == slots()
    assert len(list(tmp_path.iterdir())) == 1
