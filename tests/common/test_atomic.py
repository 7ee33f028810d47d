import errno
import os

import pytest

from star_env.common import atomic


@pytest.fixture
def held(tmp_path, monkeypatch):
    """A file, and a function that has it refuse so many replacements, as Windows does while it is open."""
    file, replace, refusals = tmp_path / "results.csv", os.replace, []
    file.write_text("old")

    def refusing(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: None)
    return file, lambda times: refusals.extend([PermissionError(13, "Access is denied")] * times)


def test_a_write_waits_for_a_reader(held):
    file, refuse = held
    refuse(4)
    atomic.write_text(file, "new")
    assert [each.read_text() for each in file.parent.iterdir()] == ["new"]


def test_it_gives_up_by_name_and_keeps_the_old_file(held):
    file, refuse = held
    refuse(100)
    with pytest.raises(PermissionError, match=r"results\.csv cannot be replaced \(Access is denied\).*close"):
        atomic.write_text(file, "new")
    assert [each.read_text() for each in file.parent.iterdir()] == ["old"]


def test_a_full_disk_is_named_and_keeps_the_old_file(held, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"results\.csv cannot be written \(No space left on device\).*Free"):
        atomic.write_text(held[0], "new")
    assert [each.read_text() for each in held[0].parent.iterdir()] == ["old"]
