"""The script behind docs/published.md."""

import importlib.util
import itertools
import math
import shutil

import numpy as np
import pytest

from star_env import Problem, save_problems
from support import ROOT

spec = importlib.util.spec_from_file_location("published", ROOT / "benchmarks" / "published.py")
published = importlib.util.module_from_spec(spec)
spec.loader.exec_module(published)


def table(capsys, name, *arguments):
    """The cells below the heading."""
    published.main(["--only", name, *map(str, arguments)])
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


@pytest.fixture
def draws(tmp_path):
    """Files of the authors' form, with channels whose best rates have a closed form."""
    for name in published.FILES[:2]:
        np.savez(tmp_path / name, sbs_su=np.tile(np.eye(2, dtype=complex)[:, None], (2, 1, 1, 1)))
    cases = itertools.product(("sdma", "noma", "rsma"), range(1, 5), published.MAO_WEIGHTS)
    lines = [f"{access},{ninths},{weight},1" for access, ninths, weight in cases]
    lines[0] = "sdma,1,0.001,100"
    heading = "access,theta_in_ninths_of_pi,second_weight,weighted_sum_rate"
    (tmp_path / "mao_rate_region.csv").write_text("\n".join([heading, *lines]))
    slot = Problem([[[1]]], sbs_ris=[[1], [1]], ris_su=[[[1j, -1]]], su_side=1, noise_w=1, power_w=1)
    save_problems(tmp_path / "guo_fig4.npz", [slot, slot])
    return tmp_path


def test_given_draws_are_the_ones_scored(draws, capsys, monkeypatch):
    monkeypatch.delitem(published.LUO_MAO, 0.3)
    for scheme in ("NOMA", "RSMA"):
        monkeypatch.setitem(published.MAO, scheme, published.MAO[scheme][:1])
    orthogonal = [math.log2(1 + 10 ** (snr / 10) / 2) for snr in published.LUO_MAO_SNRS_DB]
    sdma, noma, rsma = ([*map(float, row[3:])] for row in table(capsys, "luo-mao", "--draws", draws)[1:6:2])
    assert sdma == pytest.approx(orthogonal, abs=1e-3)
    assert rsma == pytest.approx(orthogonal, rel=1e-3)  # With no interference, there is nothing to remove.
    assert all(np.less(noma, sdma))
    nats = [float(row[-1]) for row in table(capsys, "guo", "--draws", draws)]
    assert nats == pytest.approx([math.log(1 + 1), math.log(1 + 3**2)], abs=1e-3)
    rows = table(capsys, "mao", "--draws", draws)
    assert [row[-2] for row in rows] == ["1 of 43"] + 5 * ["0 of 43"]
    assert float(rows[0][-1]) == pytest.approx(math.log2(1 + 4 * 100), abs=0.02)  # The first user alone.


def test_its_own_draws_agree_with_the_published_means(capsys):
    for name in ("guo", "jiang"):
        for *_, theirs, ours in table(capsys, name, "--slots", 8):
            mean, half_width = map(float, ours.split("±"))
            assert abs(mean - float(theirs)) < 2 * half_width
    for _, exact, found, *_ in table(capsys, "closed-form", "--slots", 2):
        assert float(found) == pytest.approx(float(exact), rel=0.005)


def test_secrecy_and_least_power_agree_with_their_closed_forms(capsys):
    for *_, gap in table(capsys, "secrecy", "--slots", 2):
        assert float(gap) < 0.1
    for *_, gap, outages, ours in table(capsys, "least-power", "--slots", 4):
        assert float(gap) < 0.1
        assert outages == ours


def test_it_writes_a_table_into_the_page_and_leaves_the_rest(draws, tmp_path, monkeypatch):
    before = published.PAGE.read_text(encoding="utf-8")
    monkeypatch.setattr(published, "PAGE", shutil.copy(published.PAGE, tmp_path / "page.md"))
    published.main(["--only", "guo", "--draws", str(draws), "--write"])
    after = published.PAGE.read_text(encoding="utf-8")
    assert "| no surface | `none` | 0.581 | 0.693 |" in after
    assert published.with_table(after, "guo", "") == published.with_table(before, "guo", "")
    assert all(f"<!-- table: {name} -->" in after for name in published.STUDIES)


def test_a_folder_that_lacks_a_file_is_refused(draws, capsys):
    (draws / "guo_fig4.npz").unlink()
    with pytest.raises(SystemExit):
        published.main(["--draws", str(draws)])
    assert "lacks guo_fig4.npz" in capsys.readouterr().err
