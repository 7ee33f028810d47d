"""Training's files after an editor, a cloud drive or a full disk, and a folder without locks."""

import errno
import json
import os
import shutil
from unittest.mock import Mock

import example_algorithms
import pandas as pd
import pytest
import safetensors.torch
import torch

import star_agents
from star_agents.training import Settings, plot_curves, resume, train, train_suite
from star_agents.training.runs.folder import seed_folders
from star_agents.training.suite.stock_settings import SHIPPED_SETTINGS, read_tuned

ALGORITHMS = {"ppo": "ppo", "own": example_algorithms.best_constant}
ONE_RUN = {"tasks": ["easy-v0"], "slots": 4, "workers": 1, "progress": False, "seeds": [0], "steps": 512}
TINY = Settings("gradient", "mlp", steps=16, interval=8, batch_size=8, validation_slots=2)
DAMAGE = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros inside": lambda content: (
        content[: len(content) // 2].ljust(len(content) * 3 // 4, b"\0") + content[len(content) * 3 // 4 :]
    ),
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    train(folder / "run", TINY, {"n_elements": 2}, progress=False)
    return folder, train_suite(folder / "suite", ALGORITHMS, **ONE_RUN)


@pytest.fixture
def copied(whole, tmp_path):
    return shutil.copytree(whole[0], tmp_path / "copy")


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["recipe.json", "model.zip", "policy.pkl"])
def test_a_damaged_file_of_the_suite_is_named(copied, name, damage):
    file = min((copied / "suite").rglob(name))
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    with pytest.raises(ValueError, match=rf"{name}\b.*(delete|Save) "):
        train_suite(copied / "suite", ALGORITHMS, **ONE_RUN)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["run.json", "checkpoint.pt"])
def test_a_damaged_file_of_a_run_is_named(copied, name, damage):
    (file := copied / "run" / name).write_bytes(DAMAGE[damage](file.read_bytes()))
    with pytest.raises(ValueError, match=rf"{name} is .*damaged.*opy it again"):
        resume(copied / "run", progress=False)


def test_a_second_copy_of_a_checkpoint_or_a_run_is_left_alone(whole, copied):
    model = next((copied / "suite").rglob("model.zip"))
    second = model.rename(model.with_name("checkpoint-512 (1).zip"))
    pd.testing.assert_frame_equal(train_suite(copied / "suite", ALGORITHMS, **ONE_RUN), whole[1])
    assert second.exists()
    for name in ("seed-3", "seed-3 (1)"):
        shutil.copytree(copied / "run", copied / name)
    assert seed_folders(copied) == [copied / "seed-3"]


def test_a_run_opens_after_notepad_and_a_spreadsheet(copied):
    def curve():
        return plot_curves(copied / "run").axes[0].lines[0].get_xydata().tolist()

    before, record, table = curve(), copied / "run" / "run.json", copied / "run" / "progress.csv"
    record.write_text(record.read_text(), encoding="utf-16")
    table.write_text(text := table.read_text().replace(",", ";").replace(".", ","))
    assert curve() == before
    table.write_text(text + text)
    with pytest.raises(ValueError, match=r"progress\.csv: the steps must rise"):
        curve()
    record.write_text(record.read_text("utf-16").replace('"gamma": 0.0', '"gamma": 99'))
    with pytest.raises(ValueError, match=r"run\.json: gamma must be"):
        resume(copied / "run")


def test_a_run_that_a_full_disk_stopped_goes_on_to_the_same_agent(whole, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", Mock(side_effect=[*[None] * 7, OSError(errno.ENOSPC, "")]))
        with pytest.raises(OSError, match=r"cannot be written.*Free some space"):
            train(tmp_path, TINY, {"n_elements": 2}, progress=False)
    agents = resume(tmp_path, progress=False), star_agents.load(whole[0] / "run")
    torch.testing.assert_close(*(each.network.state_dict() for each in agents), rtol=0, atol=0)


def test_a_folder_without_locks_gets_a_warning_and_its_results(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOLCK, "No locks available")))
    with pytest.warns(UserWarning, match=f"{tmp_path} has no locks"):
        scores = train_suite(tmp_path, {"own": ALGORITHMS["own"]}, **ONE_RUN)
    assert scores["reward"][0] == whole[1]["reward"][1]


def test_a_whole_file_of_another_kind_is_not_called_damaged(tmp_path):
    torch.save(network := torch.nn.Linear(2, 2), tmp_path / "network.pt")
    safetensors.torch.save_file(network.state_dict(), tmp_path / "network.safetensors")
    for file in tmp_path.iterdir():
        with pytest.raises(ValueError, match=f"{file.name} is no agent file.*pass the module"):
            star_agents.load(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_are_read_as_windows_saves_them(encoding, tmp_path):
    (tmp_path / "mine.json").write_text(SHIPPED_SETTINGS.read_text(), encoding, newline="\r\n")
    assert read_tuned(tmp_path / "mine.json") == json.loads(SHIPPED_SETTINGS.read_text())["tuned"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('{"settings": {"gamma": 99}}', "sac on easy-v0: gamma must be .* from 0 to 1"),
        ('{"settings": {"gamma": NaN}}', "gamma must be"),
        ('{"settings": {"learning_rate": null}}', "learning_rate must be"),
        ('{"settings": {"learning_rate": 0}}', "learning_rate must be"),
        ('{"settings": {"ent_coef": "automatic"}}', "ent_coef must be"),
        ('{"settings": {"gama": 0.9}}', "Did you mean 'gamma'"),
        ('{"settings": {"gamma": 0.9, "gamma": 0.8}}', "'gamma' is given twice"),
        ('{"settings": {}, "learning_rate": 0.01}', 'learning_rate belongs inside "settings"'),
        ('{"settings": [0.9]}', "settings must be an object"),
        ("0.9", "entry must be an object"),
    ],
)
def test_a_bad_setting_is_refused_by_file_and_name(entry, message, tmp_path):
    file = tmp_path / "mine.json"
    file.write_text('{"format_version": 1, "tuned": {"sac": {"easy-v0": ' + entry + "}}}")
    with pytest.raises(ValueError, match=rf"mine\.json.*{message}"):
        read_tuned(file)
