import sys
import types

from star_env.common import progress


def test_a_log_gets_the_first_line_the_last_and_one_a_minute(capsys, monkeypatch):
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with progress.progress_bar(None, "Scoring", total=150, mininterval=0) as bar:
        for _ in range(150):
            clock.now += 1.0
            bar.update()
            bar.set_postfix_str("validation")
    lines = capsys.readouterr().err.splitlines()
    assert [line.split("|")[2].split()[0] for line in lines] == ["0/150", "60/150", "120/150", "150/150"]
    assert list(progress.progress_bar("ab", "Scoring", disable=True)) == ["a", "b"]
    assert not capsys.readouterr().err


def test_a_terminal_gets_one_line_that_is_redrawn(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert list(progress.progress_bar("abc", "Scoring", mininterval=0)) == ["a", "b", "c"]
    written = capsys.readouterr().err
    assert (written.count("\n"), written.count("\r")) == (1, 5)
