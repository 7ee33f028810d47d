"""Channel files as other groups publish them."""

import struct
import tracemalloc
from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

from star_env import StarCREnv, load_problems, load_scenario, save_problems
from star_env.channels import recording
from star_env.commands import launch
from star_env.files import reader
from support import DATA, ROOT, complex_normal, reference

BUDGETS = {"noise_dbm": 30, "power_dbm": 30}
SIDES = {"su_side": [1, 1], **BUDGETS}
RNG = np.random.default_rng(0)
G, HR, HD = (complex_normal(RNG, *shape) for shape in [(8, 3, 5), (8, 2, 5), (3, 2, 5)])
"""Five slots, last, with two users as columns."""
COLUMNS = {"G": G, "Hr": HR, "Hd": HD}
HERMITIAN = {"sbs_ris": "G", "ris_su": "Hr'", "sbs_su": "Hd'"}
FLAGS = ["--channel-keys", "sbs_ris=G", "ris_su=Hr'", "sbs_su=Hd'", "--su-side", "1,1"]
FLAGS += ["--noise-dbm", "30", "--power-dbm", "30"]


def assert_authors_channel(problems, g=G, hr=HR, hd=HD):
    """The effective channel is Hr' * diag(v) * G + Hd', as their code forms it."""
    assert len(problems) == hr.shape[-1]
    v = np.exp(1j * np.arange(len(g)))
    for slot, problem in enumerate(problems):
        theirs = hr[..., slot].conj().T @ np.diag(v) @ g[..., slot] + hd[..., slot].conj().T
        np.testing.assert_allclose(problem.effective_channels([v, v])[0][:, 0], theirs)


@pytest.fixture
def columns(tmp_path):
    savemat(tmp_path / "columns.mat", COLUMNS)
    return tmp_path / "columns.mat"


@pytest.mark.parametrize(
    "expression", ["Hr'", "conj(Hr.')", "conj(Hr).'", " pagectranspose(Hr) ", "ch.Hr'", "A{2}'", "hr\u2019"]
)
@pytest.mark.parametrize("in_memory", [False, True])
def test_expressions_give_the_authors_channel(tmp_path, expression, in_memory):
    cells = np.empty(2, object)
    cells[:] = "text", HR
    content = {"G": G, "Hd": HD, "Hr": HR, "ch": {"Hr": HR}, "A": cells}
    savemat(tmp_path / "a.mat", content, do_compression=True)
    for source in [content, loadmat(tmp_path / "a.mat")] if in_memory else [tmp_path / "a.mat"]:
        keys = HERMITIAN | {"ris_su": expression}
        assert_authors_channel(load_problems(source, keys=keys, n_pu=0, **SIDES))


def test_a_transpose_is_of_each_slots_matrix_wherever_the_slots_are():
    first = {name: np.moveaxis(array, -1, 0) for name, array in COLUMNS.items()}
    assert_authors_channel(load_problems(first, keys=HERMITIAN, **SIDES))
    one = load_problems({name: array[..., 0] for name, array in COLUMNS.items()}, keys=HERMITIAN, **SIDES)
    assert_authors_channel(one, G, HR[..., :1], HD)
    plain = load_problems(COLUMNS, keys=HERMITIAN | {"ris_su": "Hr.'"}, **SIDES)
    np.testing.assert_array_equal(plain[1].ris_su[:, 0], HR[..., 1].T)


@pytest.mark.parametrize("order", [(2, 1, 0), (0, 2, 1)])
def test_users_with_several_antennas_may_come_first_or_last(order):
    link = complex_normal(RNG, 2, 4, 8)
    arrays = {"sbs_ris": G[..., 0], "H": link.transpose(order).conj()}
    np.testing.assert_array_equal(
        load_problems(arrays, slot_axis="none", keys={"ris_su": "H'"}, **SIDES)[0].ris_su, link
    )


def test_a_variable_of_that_very_name_wins():
    arrays = COLUMNS | {"Hr'": np.ones((2, 8, 5))}
    assert (load_problems(arrays, keys=HERMITIAN, n_pu=0, **SIDES)[0].ris_su == 1).all()


def test_one_file_for_each_link(tmp_path):
    np.save(tmp_path / "G.npy", G)
    savemat(tmp_path / "user.mat", {"H": HR})
    np.savez(tmp_path / "direct.npz", H=HD)
    files = [tmp_path / name for name in ("G.npy", "user.mat", "direct.npz")]
    keys = {"sbs_ris": "G", "ris_su": "user.H'", "sbs_su": "direct.H'"}
    assert_authors_channel(load_problems(files, keys=keys, **SIDES))
    with pytest.raises(ValueError, match=r"several files hold H.*user\.H or direct\.H"):
        load_problems(files, keys=keys | {"ris_su": "H'"}, **SIDES)
    (tmp_path / "lab.toml").write_text('channels = ["G.npy", "user.mat", "direct.npz"]')
    env = gym.make("StarCR-v0", **load_scenario(tmp_path / "lab.toml"), channel_keys=keys, **SIDES)
    env.reset(options={"slot": 0})
    assert_authors_channel([env.unwrapped.problem], G, HR[..., :1], HD)


@pytest.mark.parametrize("axis", [0, -1])
def test_one_feed_may_serve_all_slots(axis):
    arrays = {"G": G[..., 0], "Hr": np.moveaxis(HR, -1, axis), "Hd": np.moveaxis(HD, -1, axis)}
    assert_authors_channel(load_problems(arrays, keys=HERMITIAN, **SIDES), G[..., [0] * 5])


@pytest.mark.parametrize("sides", [[1], [1] * 5])
def test_one_transposed_slot_is_not_taken_for_a_series(sides):
    arrays = {"sbs_ris": G[..., 0], "ris_su": HR[:, 0]}
    with pytest.raises(ValueError, match=r"channels: ris_su has shape.*if transposed.*slot_axis"):
        load_problems(arrays, su_side=sides, **BUDGETS)
    assert len(load_problems(arrays, slot_axis="Last", su_side=[1], **BUDGETS)) == 5


def test_plain_hdf5_in_either_order(tmp_path):
    for name, turn in (("python.h5", np.asarray), ("julia.h5", np.transpose)):
        with h5py.File(tmp_path / name, "w") as file:
            file["sbs_ris"], file["ris_su"] = turn(G), turn(HR.transpose(1, 0, 2))
            file["run/note"] = "text"
    problems = load_problems(tmp_path / "python.h5", **SIDES)
    np.testing.assert_array_equal(problems[4].sbs_ris, G[..., 4])
    with pytest.warns(UserWarning, match="only in reverse"):
        assert load_problems(tmp_path / "julia.h5", **SIDES) == problems
    with h5py.File(tmp_path / "square.h5", "w") as file:
        file["sbs_ris"], file["ris_su"] = complex_normal(RNG, 2, 2, 2)
    with pytest.raises(ValueError, match="does not record the order"):
        load_problems(tmp_path / "square.h5", slot_axis="none", **SIDES)


@pytest.mark.parametrize("form", ["v6", "v7", "hdf5"])
@pytest.mark.parametrize("keys", [HERMITIAN, {"sbs_ris": "ch.G", "ris_su": "ch.Hr'", "sbs_su": "A{1,2}'"}])
def test_files_that_octave_wrote(form, keys):
    def ramp(*shape):
        return np.arange(1, np.prod(shape) + 1).reshape(shape, order="F")

    problems = load_problems(DATA / "octave" / f"{form}.mat", keys=keys | {"ris_pu": None})
    assert_authors_channel(
        problems, ramp(5, 4, 3) * (1 + 2j), ramp(5, 2, 3) * (3 - 1j), ramp(4, 2, 3) * (2 + 5j)
    )
    last = problems[-1]
    assert (list(last.su_side), list(last.su_weight), last.power_w) == ([0, 1], [1, 3], 2)
    assert last.noise_w == pytest.approx([1e-12] * 2, abs=0)


@pytest.mark.parametrize(
    ("form", "named"), [("text", "text form"), ("binary", "-binary"), ("zip", "-zip"), ("v4", "-v4")]
)
def test_octaves_other_forms_are_named_with_the_cure(form, named):
    with pytest.raises(ValueError, match=f"{named}.*'-v7'"):
        load_problems(DATA / "octave" / f"{form}.mat")


def test_strings_tables_and_sparse_arrays_are_no_obstacle(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(tmp_path / "a.mat", COLUMNS | {"note": "text", "mask": sparse.eye(7).tocsc()})
    inner = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    opaque = [element(1, text) for text in (b"log", b"MCOS", b"table")]
    opaque = [element(6, struct.pack("<II", 17, 0)), *opaque, element(14, inner + element(6, bytes(4)))]
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(element(14, b"".join(opaque)))
    assert_authors_channel(load_problems(tmp_path / "a.mat", keys=HERMITIAN, **SIDES))
    with pytest.raises(ValueError, match="log is a MATLAB object"):
        load_problems(tmp_path / "a.mat", keys=HERMITIAN | {"sbs_su": "log"}, **SIDES)


def test_a_torch_file_is_told_from_an_npz(tmp_path):
    import torch

    torch.save(torch.ones(2), tmp_path / "a.pt")
    with pytest.raises(ValueError, match=r"not a \.npz.*torch\.save"):
        load_problems(tmp_path / "a.pt")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ris_su": "Hr", "sbs_su": "Hd"}, r"""Hr .* and Hd .*conjugate.*"Hr'".*"Hd'".*"Hr\.'".*"Hd\.'\""""),
        ({"sbs_su": "Hd"}, r"channels: Hd \(read as sbs_su\) has shape \(3, 2, 5\).*Hd'.*Hd\.'"),
        ({"sbs_ris": "G'"}, r"channels: G' \(read as sbs_ris\) has shape .*'sbs_ris': 'G'"),
        ({"sbs_ris": "G(:,:,1)"}, "lacks.*forms that are read"),
        ({"sbs_ris": "G{1}"}, "G is an array, so it has no cells"),
    ],
)
def test_the_right_variable_is_blamed_and_both_transposes_are_offered(keys, message):
    with pytest.raises(ValueError, match=message):
        load_problems(COLUMNS, keys=HERMITIAN | keys, **SIDES)


def test_the_odd_one_out_is_blamed_even_if_it_comes_first():
    arrays = reference("default")[0][0].as_dict()
    with pytest.raises(ValueError, match=r"channels: sbs_ris has shape \(39, 4\)"):
        load_problems(arrays | {"sbs_ris": arrays["sbs_ris"][1:]})


@pytest.mark.parametrize(
    "direct",
    [HD, HD[:, None, :, None], HD.T, HD[..., 0], {"inner": HD}],
    ids=lambda each: str(np.shape(each)),
)
def test_an_unmapped_direct_link_is_never_dropped_in_silence(direct):
    arrays, keys = {"G": G, "Hr": HR, "Hd": direct}, {"sbs_ris": "G", "ris_su": "Hr'"}
    with pytest.raises(ValueError, match="sbs_su is missing, and Hd"):
        load_problems(arrays, keys=keys, **SIDES)
    assert not load_problems(arrays, keys=keys | {"sbs_su": None}, **SIDES)[0].sbs_su.any()


def test_one_users_direct_link_is_not_dropped_either():
    with pytest.raises(ValueError, match="sbs_su is missing, and hd"):
        load_problems(
            {"sbs_ris": G[..., 0], "ris_su": HR[:, 0, 0], "hd": HD[:, :1, 0]},
            slot_axis="none",
            su_side=1,
            **BUDGETS,
        )


def test_one_side_does_not_turn_users_into_antennas():
    arrays = {"sbs_ris": G, "ris_su": complex_normal(RNG, 4, 8, 5)}
    with pytest.raises(ValueError, match=r"L=1.*L=4.*one entry for each SU"):
        load_problems(arrays, su_side=1, **BUDGETS)
    with pytest.warns(UserWarning, match="one user with 4 antennas"):
        load_problems(arrays | {"su_side": 1}, **BUDGETS)
    assert StarCREnv(channels=arrays, su_side=1, n_su=4, **BUDGETS).scenario.sizes[:2] == (8, 4)
    explicit = arrays | {"ris_su": arrays["ris_su"][:, None]}
    assert list(load_problems(explicit, su_side=1, **BUDGETS)[0].su_side) == [1] * 4


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    problems = reference("many_users")[0][:2]
    save_problems("~/c.npz", problems)
    (tmp_path / "s.json").write_text('{"channels": "~/c.npz"}')
    assert load_problems(tmp_path / "c.npz") == load_problems("~/c.npz") == problems
    launch.evaluate(["--scenario", "~/s.json", "--out", "~/out", "--workers", "1", "--methods", "none"])
    assert (tmp_path / "out" / "summary.csv").exists()
    assert not Path("~").exists()


def test_loading_takes_under_twice_the_unpacked_size(tmp_path):
    save_problems(tmp_path / "a.npz", reference("default")[0][:20] * 50)
    tracemalloc.start()
    problems = load_problems(tmp_path / "a.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * len(problems) * problems[0].sizes.n_links * 16
    with pytest.raises(ValueError, match="read-only"):
        problems[0].sbs_ris[0] = 0


def test_running_out_of_memory_is_a_message(columns, monkeypatch, capsys):
    monkeypatch.setattr(reader.Slots, "zeros", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(SystemExit, match="2"):
        launch.evaluate(["--channels", str(columns), *FLAGS])
    assert "columns.mat: there is not enough memory" in capsys.readouterr().err


def test_both_commands_run_on_such_a_file_and_read_it_once(columns, tmp_path, monkeypatch):
    reads = []
    monkeypatch.setattr(
        recording, "load_problems", lambda *a, **k: reads.append(a[0]) or load_problems(*a, **k)
    )
    common = ["--channels", str(columns), *FLAGS, "--quiet", "--out"]
    launch.evaluate([*common, str(tmp_path / "out"), "--workers", "1", "--sweep", "power_dbm=20,30"])
    assert len(reads) == 1
    savemat(columns, COLUMNS | {"G": 2 * G})
    training = [*common, str(tmp_path / "run"), "--algo", "gradient", "--steps", "32", "--rounds", "1"]
    launch.train(training)
    assert [each for each in reads if "columns" in str(each)] == [str(columns)] * 2
    launch.train([*training, "--resume"])


def test_a_changed_file_is_read_again_although_an_environment_holds_it(tmp_path):
    envs = []
    for problem in reference("default")[0][:3]:
        np.savez(tmp_path / "a.npz", **problem.as_dict())
        envs.append(StarCREnv(channels=tmp_path / "a.npz"))
        envs[-1].reset()
        assert envs[-1].problem == problem


def test_inspect_lists_the_variables_and_shows_the_reading(columns, capsys):
    launch.evaluate(["inspect", str(columns)])
    assert "Hr  8 x 2 x 5" in capsys.readouterr().out
    launch.evaluate(["inspect", str(columns), *FLAGS[:-1], "40"])
    printed, snr = capsys.readouterr().out, 10 + 10 * np.log10(np.mean(np.abs(HD) ** 2, axis=(0, 2)))
    assert "5 slots (last axis), L=2, M=3, N=8, Us=1" in printed
    assert f"mean gain {10 * np.log10(np.mean(np.abs(G) ** 2)):.1f} dB" in printed
    assert f"{snr[0]:.1f} {snr[1]:.1f} dB" in printed


def test_another_groups_published_rates():
    file = ROOT.parent / "shared" / "external" / "guo_fig4.npz"
    if not file.exists():
        pytest.skip("The data is not ours to ship.")
    problems = load_problems(file)
    off = np.zeros((2, problems[0].sizes.n_elements))
    nats = np.log(2) * np.mean([each.sum_rate(off, each.best_beamformers(off)) for each in problems])
    assert nats == pytest.approx(0.581, rel=0.01)
