import json
import sqlite3

import example_methods
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from star_env.commands.launch import evaluate as command
from star_env.evaluation import TEST_SETS, Method, evaluate, score_slots, summarise
from star_env.evaluation.reporting.report import latex_table, markdown_table
from star_env.evaluation.reporting.summary import ratio_interval
from star_env.evaluation.slot_sets import TEST_SEED, TRAINING_SEEDS, VALIDATION_SEED
from star_env.evaluation.stored.store import _folder_digest
from support import DATA, reference, started


@pytest.mark.parametrize("name", [name for name, each in TEST_SETS.items() if not each.env])
def test_the_test_sets_are_pinned(name):
    """Published numbers rest on these. If this fails, the generator needs a new id, not new values here."""
    chosen, found = TEST_SETS[name], []
    for episode in (0, 1, 31, chosen.slots - 1):
        env = started(chosen.first_seed + episode, **chosen.keywords)
        observation = env.step(np.ones(env.action_space.shape))[0]
        first = started(chosen.first_seed + episode, **chosen.keywords).problem.scaled().slots
        probe = np.cos(np.arange(len(observation) + 2 * first.links.size))
        found += [
            first.links.view(float)[0] @ probe[: 2 * first.links.size],
            observation @ probe[: len(observation)],
        ]
    pinned = json.loads((DATA / "test_sets.json").read_text())[name]
    assert chosen.slots == pinned["slots"]
    np.testing.assert_allclose(found, pinned["probes"], rtol=1e-7, atol=1e-5)
    assert TRAINING_SEEDS < VALIDATION_SEED < chosen.first_seed == TEST_SEED


def test_every_kind_of_method_is_scored_by_the_environment():
    methods = ["example_methods:flat", example_methods.boastful, "example_methods:from_observation", "none"]
    rows = score_slots(methods, slots=4, workers=1)
    rewards = rows.groupby("method", sort=False)["reward"].apply(list)
    assert list(rewards.index) == ["example_methods:flat", "boastful", methods[2], "none", "joint"]
    assert rewards["boastful"] == rewards.iloc[0]
    for name, keywords in (("boastful", {}), ("none", {"surface": "none"})):
        direct = [started(TEST_SEED + i, **keywords).step([1.0, 0.0] * 80)[1] for i in range(4)]
        assert rewards[name] == pytest.approx(direct, rel=1e-6)
    assert (rows["status"] != "failed").all()


def test_the_summary_is_what_the_rows_say_and_failures_earn_nothing():
    with pytest.warns(UserWarning, match="moody failed on"):
        rows = score_slots(["example_methods:moody"], slots=12, workers=1)
    with pytest.warns(UserWarning, match="moody failed on"):
        moody, joint = evaluate(["example_methods:moody"], slots=12, workers=1).to_dict("records")
    own = rows[rows["method"] != "joint"]
    failed = own[own["status"] == "failed"]
    assert 0 < moody["failures"] == len(failed) < 12
    assert set(failed["error"]) == {"RuntimeError: not today"}
    assert set(failed["reward"]) == {0}
    interval = stats.ttest_1samp(own["reward"], 0).confidence_interval()
    assert (moody["sum_rate_low"], moody["sum_rate_high"]) == pytest.approx(tuple(interval))
    assert moody["share"] == pytest.approx(moody["sum_rate"] / joint["sum_rate"])
    assert (joint["share_low"], joint["share_high"], joint["worst_it_use"]) == pytest.approx((1, 1, 1))


def test_where_rewards_are_negative_failing_does_not_pay():
    options = {"slots": 2, "workers": 1, "add_joint": False, "n_elements": 2}
    options["objective"] = lambda su_rates: su_rates.sum() - 50.0
    with pytest.warns(UserWarning, match="earned 0 or less there"):
        failed = score_slots(lambda: 1 / 0, **options)
    assert list(failed["reward"]) == list(score_slots(lambda: np.zeros(8), **options)["reward"])
    assert failed["reward"].max() < 0


def test_a_negative_mean_has_no_share():
    rows = score_slots("random", slots=2, workers=1, n_elements=2)
    rows.loc[rows["method"] == "random", "reward"] *= -1
    shares = summarise(rows).set_index("method")[["share", "share_low", "share_high"]]
    assert shares.loc["random"].isna().all()
    assert shares.loc["joint", "share"] == 1


def test_the_seed_moves_a_method_and_not_the_slots():
    first, second = (
        evaluate(["random", "none"], slots=2, workers=1, seed=seed)["sum_rate"] for seed in (0, 1)
    )
    assert first[0] != second[0]
    assert first[1] == second[1]


def test_the_paired_interval_covers_the_true_share():
    rng = np.random.default_rng(0)
    bottoms = rng.gamma(4, 1, (2000, 100))
    intervals = [ratio_interval(bottom * rng.uniform(0.6, 1, 100), bottom) for bottom in bottoms]
    assert np.mean([low < 0.8 < high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("keywords", [{"csi_nmse": 0.2}, {"test_set": "mobile-v0", "episode_slots": 4}])
def test_with_imperfect_csi_the_oracle_is_shown_twice(keywords):
    table = evaluate(["joint"], slots=8, workers=1, **keywords).set_index("method")
    assert table["share"]["joint@truth"] == 1 > 0.95 > table["share"]["joint"]
    assert set(table["slots"]) == {8}


def test_own_channels_are_each_scored_once():
    problems, expected = reference("loose_it")
    for channels in (problems, DATA / "loose_it.npz"):
        rows = score_slots("none", channels=channels, workers=1, add_joint=False)
        np.testing.assert_allclose(rows["reward"], expected["no_ris_sum_rate"], rtol=2e-3)


def test_results_are_reused_only_when_all_that_they_depend_on_is_the_same(tmp_path, monkeypatch):
    log = tmp_path / "calls"
    monkeypatch.setenv("CALL_LOG", str(log))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab_method.py").write_text("from example_methods import logged\n")

    def calls_of(**options):
        log.write_text("")
        score_slots("lab_method:logged", out=tmp_path, workers=1, add_joint=False, **options)
        return len(log.read_text().splitlines())

    assert [calls_of(slots=2), calls_of(slots=2, power_dbm=20.0), calls_of(slots=3)] == [2, 0, 1]
    assert calls_of(slots=2, seed=1) == 2
    assert calls_of(slots=2, sweep={"power_dbm": [20, 21]}) == 2
    assert [calls_of(channels=reference("default")[0][i : i + 2]) for i in (0, 1, 0)] == [2, 2, 0]
    (tmp_path / "lab_method.py").write_text("from example_methods import logged  # edited\n")
    assert calls_of(slots=2) == 2
    sqlite3.connect(tmp_path / "store.sqlite").execute("PRAGMA user_version = 7").connection.close()
    with pytest.raises(ValueError, match="format_version 7"):
        calls_of(slots=2)


@pytest.mark.parametrize(
    ("name", "matters"), [("bcd/paper.py", True), ("evaluation/reporting/plots.py", False)]
)
def test_only_code_that_numbers_depend_on_retires_them(tmp_path, name, matters):
    before = _folder_digest(tmp_path)
    (tmp_path / name).parent.mkdir(parents=True)
    (tmp_path / name).write_text("changed = True")
    assert (_folder_digest(tmp_path) != before) == matters


def test_names_are_escaped():
    summary = evaluate([Method("random", r"a_b|50% & $x^2\ #<")], slots=2, workers=1, add_joint=False)
    assert r"| a\_b\|50% \& \$x^2\\ \#\< |" in markdown_table(summary)
    assert r"a\_b\textbar{}50\% \& \$x\textasciicircum{}2\textbackslash{} \#\textless{} &" in latex_table(
        summary
    )


def test_the_command_sweeps_and_writes_every_file(tmp_path, capsys):
    sweeps = ["--sweep", "it_limit_dbm=-90,[-80,-80,-70,-70]", "--sweep", "phase_bits=null,2"]
    command(
        [
            "--methods",
            "$x_1=random",
            "example_methods:moody",
            "--slots",
            "3",
            "--workers",
            "1",
            "--out",
            str(tmp_path),
            *sweeps,
        ]
    )
    printed = capsys.readouterr()
    assert printed.out.count("$x_1") == 4
    assert "not today" in printed.err
    record = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    assert (record["format_version"], record["first_seed"], record["scenario"]["n_su"]) == (1, TEST_SEED, 2)
    assert "numba" in record["versions"]
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert [line["sum_rate"] for line in record["summary"]] == pytest.approx(list(summary["sum_rate"]))
    assert len(pd.read_csv(tmp_path / "slots.csv")) == 3 * len(summary) == 36
    for name in ("table.md", "table.tex", "distribution.png", "rate_against_time.png", "sweep.png"):
        assert (tmp_path / name).stat().st_size > 200


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--methods", "jont"], "Did you mean 'joint'"),
        (["--methods", "no_such_module:f"], "Cannot import"),
        (["--methods", "random", "random"], "Two methods are named"),
        (["--sweep", "n_element=1,2"], "Did you mean 'n_elements'"),
        (["--sweep", "n_elements=4,0"], "n_elements must be"),
        (["--n-elemnts", "4"], "Did you mean '--n-elements'"),
        (["--channels", "absent.mat"], "absent.mat"),
        (["--slots", "0"], "slots must be"),
    ],
)
def test_bad_input_ends_the_command_before_anything_is_written(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        command([*arguments, "--out", str(tmp_path / "out")])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
