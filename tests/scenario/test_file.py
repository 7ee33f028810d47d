import pytest

from star_env import Scenario, load_scenario
from star_env.commands.flags import Parser, add_scenario_flags, scenario_keywords

TEXTS = {
    "toml": '# Büro\nsurface = "coupled"\nit_limit_dbm = [-90, -80.5]\n',
    "json": '{\n"surface": "coupled",\n"it_limit_dbm": [-90, -80.5]\n}\n',
}


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_and_line_ends_change_nothing(tmp_path, suffix, encoding, newline):
    path = tmp_path / f"lab.{suffix}"
    path.write_text(TEXTS[suffix], encoding, newline=newline)
    assert load_scenario(path) == {"surface": "coupled", "it_limit_dbm": [-90, -80.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"n_elemnts = 4", "Did you mean 'n_elements'"),
        (b"n_su = = 4", "not valid TOML.*line 1"),
        (b'{"n_su": 2, "n_su": 3}', "'n_su' is given twice"),
        (b"\n# B\xfcro", "line 2.*Save it as UTF-8"),
        (b"format_version = 9", "Upgrade"),
        (b'format_version = "1"', "must be a number"),
        (b"\r\n", "is empty"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(tmp_path, content, message):
    (tmp_path / "lab.toml").write_bytes(content)
    with pytest.raises(ValueError, match=r"lab\.toml.*" + message):
        load_scenario(tmp_path / "lab.toml")


def test_a_count_may_be_written_with_a_point(tmp_path):
    (tmp_path / "lab.json").write_text('{"n_elements": 16.0}')
    assert Scenario(**load_scenario(tmp_path / "lab.json")).n_elements == 16


def test_flags_override_the_file_which_overrides_the_id(tmp_path):
    (tmp_path / "lab.toml").write_text('n_su = 3\nn_elements = 5\nchannels = "lab.mat"')
    parser = Parser()
    add_scenario_flags(parser)
    flags = [
        "--env",
        "StarCR-Static-v0",
        "--scenario",
        str(tmp_path / "lab.toml"),
        "--n_su",
        "4",
        "--it-range-dbm",
        "-100,-80",
    ]
    assert scenario_keywords(parser.parse(flags)) == {
        "frozen_seed": 0,
        "episode_slots": 1,
        "n_elements": 5,
        "n_su": 4,
        "channels": str(tmp_path / "lab.mat"),
        "it_range_dbm": (-100, -80),
    }
