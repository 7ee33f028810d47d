"""The keywords of the signal model: the forms of `access`, and what does not go with it."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from star_env import Access, Scenario, StarCREnv, load_scenario
from star_env.commands.flags import Parser, add_scenario_flags, parse_sweeps, scenario_keywords
from star_env.common.atomic import plain

SPLIT = Access([[2, 0], [2, 1]], owners=[[0], [1], [0, 1]])
PAIR = Access([[0], [0, 1]])


def from_flags(*words):
    parser = Parser()
    add_scenario_flags(parser)
    return scenario_keywords(parser.parse(words))


@pytest.mark.parametrize(
    ("text", "access"),
    [
        ("RSMA", "rsma"),
        ("[[0],[0,1]]", PAIR),
        ("Access([[0], [0, 1]])", PAIR),
        (str(SPLIT), SPLIT),
        ('{"decodes": [[2,0],[2,1]], "owners": [[0],[1],[0,1]]}', SPLIT),
    ],
)
def test_as_a_flag_and_in_a_sweep(text, access):
    keywords = from_flags("--access", text)
    assert Scenario(**json.loads(json.dumps(keywords))).access == access
    assert parse_sweeps([f"access=noma,{text},sdma"]) == {"access": ["noma", access, "sdma"]}


def test_a_decoding_order_as_a_flag():
    for text, order in (("1,0", (1, 0)), ("Gain", "gain")):
        keywords = from_flags("--env", "StarCR-NOMA-v0", "--decoding-order", text, "--sic-residual", "0.1")
        scheme = StarCREnv(**keywords).blueprint.reward.scheme
        assert (scheme.name, scheme.decoding_order, scheme.sic_residual) == ("noma", order, 0.1)


@pytest.mark.parametrize(
    "text",
    [
        "access = {decodes = [[2, 0], [2, 1]], owners = [[0], [1], [0, 1]]}",
        '{"access": {"decodes": [[2.0, 0.0], [2, 1]], "owners": [[0], [1], [1, 0]]}}',
        'access = "tables_of_a_lab:SPLIT"',
    ],
)
def test_in_a_scenario_file(tmp_path, text):
    (tmp_path / "tables_of_a_lab.py").write_text(f"from star_env import Access\nSPLIT = {SPLIT}\n")
    (tmp_path / "lab.txt").write_text(text)
    env = StarCREnv(**load_scenario(tmp_path / "lab.txt"))
    assert env.access == SPLIT
    assert env.blueprint.keywords["access"]["decodes"] == [[2, 0], [2, 1]]  # A record needs no module.


@pytest.mark.parametrize("vector", [False, True])
def test_an_own_table_survives_specs_records_and_pickles(vector):
    def make(spec, **keywords):
        return gym.make_vec(spec, **keywords) if vector else gym.make(spec, **keywords)

    env = make("StarCR-v0", access=SPLIT)
    assert make(EnvSpec.from_json(env.spec.to_json())).unwrapped.access == SPLIT
    assert pickle.loads(pickle.dumps(env.unwrapped)).access == SPLIT
    blueprint = env.unwrapped.blueprint
    for record in (blueprint.keywords, blueprint.actions.made_for, {"access": SPLIT}):
        assert StarCREnv(**json.loads(json.dumps(record, default=plain))).access == SPLIT
    env.unwrapped.configure(access=PAIR)
    assert make(EnvSpec.from_json(env.unwrapped.spec.to_json())).unwrapped.access == PAIR


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"access": "rmsa"}, "Did you mean 'rsma'"),
        ({"access": 3}, "access must be one of"),
        ({"access": [0, 1]}, "a list of streams for each SU"),
        ({"access": [[1], [0]]}, "SU 0 owns stream 0, so it must decode it"),
        ({"access": "Access(range(2))"}, "plain lists"),
        ({"access": {"decode": [[0], [1]]}}, "Did you mean 'decodes'"),
        ({"access": PAIR, "n_su": 3}, "access is for 2 SUs, and there are 3"),
        ({"access": "rsma", "decoding_order": "gain"}, "decoding_order is for access='noma'"),
        ({"access": "noma", "decoding_order": (0, 2)}, "each SU from 0 to 1 once"),
        ({"access": "noma", "sic_residual": -20}, "sic_residual must be .* from 0 to 1"),
        ({"access": "noma", "n_su": 91}, "4,186 streams in all"),
        ({"n_su": 64, "n_eve": 64}, "4,160 streams in all"),
        ({"n_eve": -1}, "n_eve must be"),
        ({"n_eve": 1, "eve_antennas": 0}, "eve_antennas must be"),
        ({"eve_side": [0, 1]}, "Give n_eve=2"),
        ({"n_eve": 2, "eve_side": [0, 1, 1]}, "eve_side must have shape"),
        ({"n_eve": 2, "eve_noise_dbm": [-90] * 3}, "one per eavesdropper"),
        ({"n_eve": 2, "eve_positions_m": [(1, 2)]}, "has 1 positions, but n_eve is 2"),
        ({"eve_positions_m": [(1, 2)], "eve_side": 0}, "eve_side differs"),
        ({"n_eve": 1, "eve_side": 0, "user_area_m": ((0, 1), (1, 2))}, "eve_side cannot set it"),
        ({"n_eve": 1, "noise_dbm": (-90, -80)}, "Give eve_noise_dbm"),
        (
            {
                "n_eve": 1,
                "eve_noise_dbm": -220,
                "power_dbm": 160,
                "eve_positions_m": [(0, 0)],
                "reference_gain_db": 0,
                "it_limit_dbm": 0,
            },
            "Check the units",
        ),
        ({"objective": "min_power", "traffic": "packets"}, "takes no objective"),
        ({"objective": "min_power", "reconfiguration_cost": 1.0}, "in dB"),
        ({"objective": "min_power", "rate_floor": 0.0}, "rate_floor"),
    ],
)
def test_what_makes_no_sense_is_refused_when_it_is_made(keywords, words):
    with pytest.raises((ValueError, TypeError), match=words):
        StarCREnv(**keywords)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"sic_residual": 0.1}, "sic_residual has no effect"),
        ({"sic_residual": 0.1, "access": Access([[0], [1]], [[0], [1], []])}, "sic_residual has no effect"),
        ({"access": "noma", "n_su": 1}, "access has no effect"),
        ({"access": "noma", "surface": "time_switching"}, "on different sides"),
        ({"eve_antennas": 4}, "eve_antennas has no effect"),
        ({"eve_side": 1}, "eve_side has no effect"),
        (
            {"n_eve": 2, "surface": "reflect_only", "su_side": 1},
            "does not reach eavesdropper 0. Give eve_side=1",
        ),
        ({"objective": "min_power", "su_weight": (1, 2)}, "su_weight has no effect"),
        ({"rate_floor": 2.0}, "only energy_efficiency_qos or min_power or qos uses it"),
    ],
)
def test_what_has_no_effect_is_warned_of(keywords, words):
    with pytest.warns(UserWarning, match=words):
        StarCREnv(**keywords)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords",
    [
        {"access": "rsma", "n_su": 1, "sic_residual": 0.1},
        {"access": np.array([[0, 1], [1, 0]]), "sic_residual": 0.1},
        {"access": "noma", "surface": "time_switching", "su_side": 1},
        {"objective": "min_power", "rate_floor": 2.0, "it_window": "episode"},
        {"objective": "qos", "rate_floor": 0.0},
        {"n_eve": 2, "surface": "reflect_only", "su_side": 1, "eve_side": (0, 1)},
        {"n_eve": 1, "placement": "disc", "su_positions_m": [(1, 2)], "n_pu": 0},
    ],
)
def test_what_makes_sense_passes_in_silence(keywords):
    StarCREnv(**keywords)
