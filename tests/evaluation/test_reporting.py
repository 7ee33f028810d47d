"""Intervals that cover, labels that stay as typed, and messages in the command's own flags."""

import csv
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from star_env import StarCREnv
from star_env.commands import launch
from star_env.commands.typed import parse_keyword, parse_sweeps
from star_env.evaluation import score_slots, summarise, write_report
from star_env.evaluation.reporting import plots
from star_env.evaluation.reporting.report import cells
from star_env.evaluation.reporting.summary import ratio_interval
from support import DATA

OPTIONS = {"slots": 2, "workers": 1, "add_joint": False, "n_elements": 4}


@pytest.mark.parametrize(
    ("count", "correlation", "noise"),
    [(100, 0, 0), (100, 0.5, 0), (100, 0.98, 0), (1000, 0.95, 0), (1000, 0.98, 2)],
)
def test_the_interval_of_a_series_covers(count, correlation, noise):
    rng = np.random.default_rng(0)
    slow = signal.lfilter(
        [np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(1000, count + 500))
    )
    series = slow[:, 500:] + noise * rng.normal(size=(1000, count))
    intervals = [ratio_interval(each, np.ones(count), in_order=True) for each in series]
    assert 0.9 < np.mean([low < 0 < high for _, low, high in intervals]) < 0.98


def test_a_recording_is_a_series():
    env, problems = StarCREnv(n_elements=4, speed_mps=2.0), []
    env.reset(seed=0)
    for _ in range(60):
        problems.append(env.problem)
        env.step(np.ones(16))
    rows = score_slots("none", channels=problems, workers=1, add_joint=False)
    ours, naive = (summarise(each).iloc[0] for each in (rows, rows.drop(columns="recorded")))
    assert ours["sum_rate_high"] - ours["sum_rate"] > 3 * (naive["sum_rate_high"] - naive["sum_rate"])


def test_shares_pair_by_episode_whatever_rows_are_left():
    rows = score_slots(["random", "joint"], **OPTIONS | {"slots": 5})
    own, joint = (rows["reward"][rows["method"] == name].to_numpy() for name in ("random", "joint"))
    share = summarise(rows.drop([0, 9])[::-1]).set_index("method")["share"]["random"]
    assert share == pytest.approx(own[1:4].sum() / joint[1:4].sum())


def test_labels_stay_as_typed(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "linesep", "\r\n")
    sweep = {"phase_bits": [None, 2], "power_dbm": [-3, 2.5]}
    summary = write_report(score_slots({"=1+1": "random", 0: "none"}, sweep=sweep, **OPTIONS), tmp_path)
    expected = [
        [bits, power, name] for bits in ("null", "2") for power in ("-3", "2.5") for name in ("=1+1", "0")
    ]
    assert [line[:3] for line in cells(summary)[1:]] == expected
    text = (tmp_path / "summary.csv").read_bytes().decode()
    assert "\r" not in text
    guarded = [[*line[:2], line[2].replace("=", "'=")] for line in expected]
    assert [line[:3] for line in csv.reader(text.splitlines())][1:] == guarded
    assert len(summarise(pd.read_csv(tmp_path / "slots.csv"))) == 8


def test_the_latex_table_compiles_with_greek_in_it(tmp_path):
    labels = ["\u03b1=0.5 \u0394\u03bb\u00b2", "[a]_b--c & 5% \u2264 \u00b5 \u00e9", '*\\x{}~^#$<>|"`']
    write_report(score_slots(dict.fromkeys(labels, "random"), **OPTIONS), tmp_path)
    assert r"$\alpha$=0.5 $\Delta$$\lambda$$^2$ &" in (tmp_path / "table.tex").read_text()
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed.")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("texts", "sweep"),
    [
        (["power_dbm=0:5:30"], {"power_dbm": [0, 5, 10, 15, 20, 25, 30]}),
        (["csi-nmse=0:0.1:0.3", "n_su=2:3"], {"csi_nmse": [0, 0.1, 0.2, 0.3], "n_su": [2, 3]}),
        (["power_dbm=3,7", "power-dbm=7,\u221220"], {"power_dbm": [3, 7, -20]}),
        (["surface=None,coupled", "phase_bits=NULL"], {"surface": ["None", "coupled"], "phase_bits": [None]}),
    ],
)
def test_sweeps_as_typed(texts, sweep):
    assert parse_sweeps(texts) == sweep


def test_values_as_typed():
    assert parse_keyword("su_side", "[0 1 1]") == (0, 1, 1)
    assert parse_keyword("it_range_dbm", "\u2212100,\u221280") == (-100, -80)
    assert parse_keyword("observe_coefficients", "TRUE") is True


@pytest.mark.parametrize(
    ("arguments", "parts"),
    [
        (["--it-limit-dbm", "-90dBm"], ["must hold real numbers", "You gave: --it-limit-dbm -90dBm"]),
        (["--n-su", "2.50"], ["You gave: --n-su 2.50"]),
        (["--constraint", "cost"], ["--control joint"]),
        (["--sweep", "power_dbm=0:30:5"], ["first:step:last"]),
        (["--channels", DATA / "octave" / "v7.mat"], ["--channel-keys sbs_ris=NAME"]),
        (
            ["--channels", DATA / "octave" / "v7.mat", "--channel-keys", "sbs_ris=G,ris_su=Hr,sbs_su=Hd'"],
            ['--channel-keys "ris_su=Hr\'"', '--channel-keys "ris_su=Hr.\'"'],
        ),
    ],
)
def test_messages_name_the_flags_and_quote_what_was_typed(arguments, parts, capsys):
    with pytest.raises(SystemExit, match="2"):
        launch.evaluate(list(map(str, arguments)))
    message = capsys.readouterr().err
    assert all(part in message for part in parts), message


@pytest.mark.parametrize("times_ms", [(0.17, 2.9), (0.17, 0.47), (0.17, 0.18), (0.12, 8.0), (0.17, 3000.0)])
def test_the_labels_of_the_time_axis_stay_apart(times_ms):
    summary = summarise(score_slots(["none", "random"], **OPTIONS)).assign(ms_per_decision=times_ms)
    figure = plots.rate_against_time(summary)
    figure.draw_without_rendering()
    low, high = figure.axes[0].get_xlim()
    labels = figure.axes[0].get_xticklabels(which="both")
    boxes = [x.get_window_extent() for x in labels if x.get_text() and low <= x.get_position()[0] <= high]
    assert len(boxes) >= 2
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
