"""Rows that come back: joined with others, or from a CSV file that a spreadsheet has saved."""

import numpy as np
import pandas as pd
import pytest

from star_env.evaluation import (
    score_slots,
    score_suite,
    summarise,
    summarise_suite,
    write_report,
    write_suite,
)
from star_env.evaluation.suite.versions import STOCK

CSV = """method,run,task,reward,score,cannot,failures,ceiling,suite
None,0,easy-v0,2.5,0.75,,0,,suite-v1-stock
None,1,easy-v0,2.0,-0.25,,0,,suite-v1-stock
'-1e-3,0,easy-v0,1.5,0.5,,0,,suite-v1-stock
None,0,hard-v0,1.5,0.125,,0,,suite-v1-stock
None,1,hard-v0,1.0,0.375,,0,,suite-v1-stock
'-1e-3,0,hard-v0,,0.0,no model,0,,suite-v1-stock
"""
SAVED = {
    "as written": CSV.encode(),
    "by a German Excel": CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
    "as Unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "with a title and empty cells": ("Table 2\n\n" + CSV.replace("\n", ",,\n,,\n")).encode(),
}


@pytest.fixture(scope="module")
def runs():
    return {n: score_slots("random", slots=3, workers=1, add_joint=False, n_elements=n) for n in (2, 8)}


def test_joined_runs_are_told_apart_by_a_column_that_is_a_keyword(runs, tmp_path):
    summary = write_report(pd.concat(rows.assign(n_elements=n) for n, rows in runs.items()), tmp_path)
    assert summary["n_elements"].tolist() == [2, 8]
    assert summary["reward"].tolist() == pytest.approx([rows["reward"].mean() for rows in runs.values()])
    assert (tmp_path / "sweep.png").exists()


def test_without_one_their_mean_gets_a_warning(runs):
    with pytest.warns(UserWarning, match="rows of random come from several runs, and are averaged"):
        summarise(pd.concat(runs.values()))
    assert summarise(pd.concat([runs[2], runs[2]]))["reward"][0] == pytest.approx(runs[2]["reward"].mean())


@pytest.mark.parametrize("form", SAVED)
def test_suite_csv_is_read_however_it_was_saved(form, tmp_path):
    (tmp_path / "suite.csv").write_bytes(SAVED[form])
    summary = summarise_suite(tmp_path / "suite.csv")
    assert summary["method"].tolist() == ["None", "-1e-3"]
    np.testing.assert_allclose(summary[["runs", "easy-v0", "hard-v0"]], [[2, 0.25, 0.25], [1, 0.5, 0.0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line that names the columns"),
        (CSV[:-30], "line 7 has 5 cells"),
        (CSV[:-2], "differ in suite"),
        (CSV[: CSV.index("None,1,hard")], "Run 1 of None has no score on hard-v0"),
        (CSV + CSV, "Run 0 of None has two scores on easy-v0"),
        (CSV.replace("0.75", "75%"), "line 2: score must be a plain number"),
        (CSV.replace("0.75", ""), "Row 1 needs"),
        (CSV.replace(",", ";").replace("0.75", "1,075"), "line 2: score must be a plain number"),
        (CSV.replace("hard", "hart"), "Did you mean 'hard-v0'"),
    ],
)
def test_a_damaged_one_is_refused_by_name(text, message, tmp_path):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(ValueError, match=rf"mine\.csv.*{message}"):
        write_suite(tmp_path / "mine.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("form", "message"), [("as written", "no label"), ("as Unicode text", "no column")])
def test_what_pandas_misreads_is_refused(form, message, tmp_path):
    (tmp_path / "suite.csv").write_text(SAVED[form].decode("utf-16" if "Unicode" in form else "utf-8"))
    with pytest.raises(ValueError, match=f"{message}.*Give the path"):
        write_suite(pd.read_csv(tmp_path / "suite.csv"), tmp_path)


def test_a_quick_look_stays_marked_and_joins_no_other(tmp_path):
    scores = score_suite("none", suite=STOCK, tasks=["easy-v0"], slots=4, workers=1)
    text = write_suite(scores, tmp_path)
    assert "On 4 slots" in text
    assert write_suite(pd.read_csv(tmp_path / "suite.csv"), tmp_path / "again") == text
    with pytest.raises(ValueError, match="differ in slots"):
        summarise_suite(pd.concat([scores, scores.drop(columns="slots").assign(run=1)]))
