"""A hint on the command line shows a flag that works, and a warning appears once."""

import re
import warnings

import numpy as np
import pytest

from star_env.commands.flags import Parser, add_scenario_flags, run_command
from star_env.commands.launch import evaluate as command


def test_following_each_hint_in_turn_reads_a_bare_file(tmp_path, capsys):
    np.savez(tmp_path / "a.npz", H=np.ones((20, 8)), h=np.ones((1, 20)))
    arguments = ["--channels", str(tmp_path / "a.npz"), "--channel-keys", "sbs_ris=H", "ris_su=h"]
    arguments += [
        "--methods",
        "random",
        "--no-joint",
        "--workers",
        "1",
        "--quiet",
        "--out",
        str(tmp_path / "o"),
    ]
    for flag in ("--su-side", "--noise-dbm", "--power-dbm"):
        with pytest.raises(SystemExit):
            command(arguments)
        message = capsys.readouterr().err
        assert "As flags" not in message
        arguments += [flag, re.search(rf"pass {flag} (\S+)", message)[1]]
    with pytest.raises(SystemExit):
        command(arguments)
    assert "--slot-axis first or --slot-axis last or --slot-axis none" in capsys.readouterr().err
    command([*arguments, "--slot-axis", "none"])
    assert "random" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("message", "hint"),
    [
        ("It needs control='joint'; got control='surface'.", "--control joint"),
        ("Give csi_nmse=0.25 or power_dbm=-3.", "--csi-nmse 0.25, --power-dbm -3"),
        ("Too much: Sizes(n_elements=9, n_su=2).", None),
        ("Pass keys={'power_dbm': 'P'}.", None),
    ],
)
def test_only_what_may_be_typed_is_shown_as_flags(message, hint):
    parser = Parser()
    add_scenario_flags(parser)
    assert re.findall(r"As flags: (.*)\)", parser.in_flags(message)) == ([hint] if hint else [])


def test_a_warning_appears_once(capsys):
    def repeat():
        warnings.simplefilter("always")
        for text in ("one", "two", "one"):
            warnings.warn(text, stacklevel=1)

    run_command("star", repeat, "")
    assert capsys.readouterr().err == "warning: one\nwarning: two\n"
