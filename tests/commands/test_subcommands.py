import minari
import numpy as np
import pandas as pd
import pytest

from star_env.commands.launch import evaluate as command
from star_env.evaluation import evaluate
from star_env.evaluation.experiments import paper


@pytest.mark.slow
def test_the_papers_seven_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "CONVERGENCE_ITERATIONS", 2)
    shorter = {
        name: {key: [x for x in values if x != "coupled"][:2] for key, values in sweep.items()}
        for name, sweep in paper.SWEEPS.items()
    }
    monkeypatch.setattr(paper, "SWEEPS", shorter)
    command(["paper", "--slots", "2", "--workers", "1", "--quiet", "--out", str(tmp_path)])
    assert [len(list(tmp_path.glob(f"*.{suffix}"))) for suffix in ("png", "pdf", "csv")] == [7, 7, 7]
    table = pd.read_csv(tmp_path / "rate_against_elements.csv").set_index(["n_elements", "surface", "method"])
    line = table.loc[20, "equal_split", "joint"]
    direct = evaluate("joint", slots=2, workers=1, n_elements=20, surface="equal_split")
    assert line["sum_rate"] == pytest.approx(direct["sum_rate"][0], rel=1e-4)
    for column, other in (
        ("gap_to_first", (20, "independent", "joint")),
        ("rise", (10, "equal_split", "joint")),
    ):
        assert line[column] == pytest.approx(line["sum_rate"] - table["sum_rate"][other], abs=1e-3)


@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_demonstrations_load_back_and_replay_in_the_recovered_environment(
    tmp_path, monkeypatch, capsys, observation
):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    arguments = ["export", "star/joint-v0", "--episodes", "2", "--episode-slots", "3", "--surface", "coupled"]
    command([*arguments, "--observation", observation, "--seed", "5"])
    dataset = minari.load_dataset("star/joint-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    assert (dataset.total_steps, env.unwrapped.scenario.surface) == (6, "coupled")
    first, stored = env.reset(seed=6)[0], episode.observations
    np.testing.assert_array_equal(
        *((first, stored[0]) if observation == "flat" else (first["ris_su"], stored["ris_su"][0]))
    )
    assert [env.step(action)[1] for action in episode.actions] == list(episode.rewards)
    assert episode.rewards.min() > 1
    with pytest.raises(SystemExit):
        command(arguments)
    assert "exists" in capsys.readouterr().err


def test_the_trade_off_runs_from_the_best_sum_rate_to_the_fair_point(tmp_path):
    command(
        [
            "tradeoff",
            "--env",
            "StarCR-Coupled-v0",  # Its surface gives way to those that are compared.
            "--slots",
            "2",
            "--n-elements",
            "12",
            "--it-limit-dbm",
            "-70",
            "--workers",
            "1",
            "--out",
            str(tmp_path),
        ]
    )
    for _, curve in pd.read_csv(tmp_path / "tradeoff.csv").groupby("surface"):
        first, last = curve.iloc[0], curve.iloc[-1]
        assert first["sum_rate"] >= 0.99 * curve["sum_rate"].max()
        assert 2 * last["lowest_rate"] == pytest.approx(last["sum_rate"], rel=0.01)
        assert last["lowest_rate"] >= 0.99 * curve["lowest_rate"].max()


def test_tables_carry_each_objectives_unit(tmp_path, capsys):
    flags = ["--methods", "random", "--slots", "2", "--workers", "1", "--out", str(tmp_path)]
    command([*flags, "--objective", "energy_efficiency"])
    assert "bit/J/Hz" in capsys.readouterr().out.splitlines()[0]
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert (summary["reward"] > 1.4 * summary["sum_rate"]).all()
    command([*flags, "--sweep", "objective=sum_rate,energy_efficiency"])
    lines = capsys.readouterr().out.splitlines()[2:6]
    assert (
        ["bit/J/Hz" in line for line in lines]
        == ["bit/s/Hz" not in line for line in lines]
        == [False, False, True, True]
    )
