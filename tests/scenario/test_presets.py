"""An id's own keywords give way to the user's."""

import json
import pickle
import re
import warnings

import gymnasium as gym
import pytest

from star_env import ENVIRONMENTS, Scenario
from star_env.commands.flags import Parser, add_scenario_flags, scenario_keywords
from star_env.envs.blueprint import Blueprint
from star_env.scenario import KEYWORDS
from star_env.tasks import TASKS
from support import DATA, reference

PLAIN = "StarCR-PlainRIS-v0"
TYPED = [
    {"channels": DATA / "default.npz"},
    {"channel_model": "example_parts:rayleigh"},
    {"n_elements": 12},
    {"surface_shape": (2, 3)},
    {"n_su": 5},
    {"n_pu": 3},
    {"su_positions_m": [(3, -4), (-2, -9)]},
    {"su_positions_m": [(3, -4, 1)], "pu_positions_m": [(1, 1, 1), (2, 2, 2), (3, 3, 3)]},
    {"placement": "disc", "surface": "coupled"},
    {"user_radius_m": 4, "surface": "coupled"},
    {"user_area_m": ((0, 1), (-9, -1))},
    {"ris_position_m": (0, 0, 3)},
    {"ris_height_m": 3},
    {"direct_links": "none"},
    {"noise_dbm": -70},
    {"thermal_noise_dbm": -70},
    {"pbs_power_dbm": 10, "pbs_interference": "cascade"},
    {"it_range_dbm": (-90, -80), "n_pu": 1},
    {"frozen_seed": 2},
    {"speed_mps": None},
    {"traffic": "packets"},
    {"surface": "coupled"},
    {"access": "rsma", "sic_residual": 0.1},
    {"eve_positions_m": [(1, 2)]},
]


@pytest.mark.parametrize("task", TASKS, ids=lambda task: task.env_id or task.test_set)
def test_every_task_takes_what_the_default_one_takes(task):
    for typed in TYPED:
        if "n_eve" in task.keywords and typed.keys() & {"channels", "channel_model"}:
            typed = typed | {"n_eve": 0}  # These channels have none, and that has to be said.
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            scenario = Blueprint(task.keywords | typed).scenario
        alone = Scenario.from_keywords({} if typed.keys() & {"channels", "channel_model"} else typed)
        assert [
            name
            for name in typed
            if "channel" not in name and getattr(scenario, name) != getattr(alone, name)
        ] == []
        # These two still decide how slots are grouped and errors drawn, so they stay, with a word.
        # So does NOMA, where the keywords leave one SU.
        expected = "speed_mps|csi_delay|there is one SU"
        assert [str(x.message) for x in said if not re.search(expected, str(x.message))] == []


@pytest.mark.parametrize("task", TASKS, ids=lambda task: task.env_id or task.test_set)
def test_nothing_gives_way_to_a_keyword_that_does_not_concern_it(task):
    for typed in (
        {},
        {"power_dbm": 3},
        dict.fromkeys(KEYWORDS.keys() - task.keywords.keys()),
        dict(task.keywords),
    ):
        assert task.keywords | typed == {**task.keywords, **typed}


@pytest.mark.parametrize(
    ("env_id", "typed"),
    [
        ("StarCR-Budget-v0", {"n_pu": 0}),
        ("StarCR-Budget-v0", {"control": "joint", "constraint": "cost"}),
        ("StarCR-Queue-v0", {"objective": "min_rate"}),
        ("StarCR-Queue-v0", {"control": "joint"}),
    ],
)
def test_a_budget_or_queues_never_go_unasked_and_the_refusal_can_be_followed(env_id, typed):
    with pytest.raises(ValueError, match="give") as refusal:
        gym.make(env_id, **typed)
    name, value = re.search(r"give (\w+)='(\w+)'", str(refusal.value)).groups()
    assert not gym.make(env_id, **typed, **{name: value}).unwrapped.blueprint.ledgers


@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync"])
def test_gymnasium_lets_them_give_way_and_its_spec_makes_the_same_again(mode):
    env = gym.make_vec(PLAIN, 2, mode, surface_shape="3x6") if mode else gym.make(PLAIN, surface_shape="3x6")
    assert "n_elements" not in env.spec.kwargs
    assert (gym.make_vec if mode else gym.make)(env.spec).observation_space == env.observation_space
    assert json.loads(env.spec.to_json())["kwargs"]["surface_shape"] == "3x6"
    assert type(pickle.loads(pickle.dumps(env.spec)).kwargs) is dict
    assert gym.spec(PLAIN).kwargs["n_elements"] == ENVIRONMENTS[PLAIN]["n_elements"] == 100


def test_what_was_typed_never_gives_way_even_if_the_id_has_the_same():
    def limit(**typed):
        env = gym.make("StarCR-Easy-v0", channels=DATA / "default.npz", **typed)
        env.reset(options={"slot": 0})
        return env.unwrapped.problem.it_limit_w

    assert limit() == pytest.approx(reference("default")[0][0].it_limit_w, abs=0)
    assert limit(it_limit_dbm=-60.0) == pytest.approx(1e-9, abs=1e-20)
    with pytest.raises(ValueError, match="n_elements is 8"):
        limit(n_elements=8)


def test_a_part_of_the_noise_leaves_the_other_parts_as_the_task_had_them():
    quiet, loud = (
        Scenario.from_keywords(ENVIRONMENTS[PLAIN] | {x: -70}) for x in ("thermal_noise_dbm", "pbs_power_dbm")
    )
    assert (quiet.noise_dbm, quiet.thermal_noise_dbm, quiet.pbs_interference) == (None, -70, "none")
    assert (loud.noise_dbm, loud.thermal_noise_dbm, loud.pbs_interference) == (None, -85, "physical")


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_under_configure_they_give_way_and_come_back(make):
    env = make(PLAIN, n_elements=4)
    for positions, area in (([(1, -1)] * 3, None), (None, ((-35, 35), (-35, -5)))):
        env.unwrapped.configure(su_positions_m=positions)
        env.reset(seed=0)
        assert (env.unwrapped.user_area_m, env.unwrapped.n_su) == (area, 3)


def test_flags_files_and_sweeps(tmp_path):
    parser, file = Parser(), tmp_path / "lab.toml"
    parser.add_argument("--sweep", action="append", default=[])
    add_scenario_flags(parser)
    file.write_text("su_positions_m = [[1, -2]]")
    flags = ["--env", PLAIN, "--scenario", str(file), "--sweep", "thermal_noise_dbm=-90,-80"]
    keywords = scenario_keywords(parser.parse(flags))
    assert keywords.keys() <= KEYWORDS.keys() - {"n_su", "user_area_m", "noise_dbm"}
    assert keywords["pbs_interference"] == "none"
    flags = ["--env", PLAIN, "--sweep", "direct_links=none,all"]
    assert scenario_keywords(parser.parse(flags))["direct_gain_db"] == -32.6
    plain, test_set = parser.parse([]), ENVIRONMENTS[PLAIN]
    assert scenario_keywords(plain, test_set, {"n_elements": (8, 64)}) == test_set
    assert "n_elements" not in scenario_keywords(plain, test_set, {"surface_shape": ["2x3", "4x4"]})
    assert "surface" not in scenario_keywords(plain, test_set, without=["surface"])


@pytest.mark.parametrize(("n_elements", "shape"), [(None, (5, 8)), (64, (8, 8)), (50, (5, 10)), (7, (1, 7))])
def test_a_square_surface_follows_the_number_of_elements(n_elements, shape):
    assert (
        Scenario.from_keywords({"surface_shape": "Square", "n_elements": n_elements}).surface_shape == shape
    )
    assert gym.make(PLAIN, n_elements=n_elements).unwrapped.surface_shape == shape


def test_with_pilots_the_thermal_noise_is_theirs_and_displaces_nothing():
    pilots = {"observation": "pilots", "thermal_noise_dbm": -110, "n_elements": 4}
    env = gym.make("StarCR-PlainRIS-v0", **pilots).unwrapped
    assert (env.noise_dbm, env.thermal_noise_dbm) == (-85, -110)
    env.reset(seed=0)
    assert gym.make("StarCR-v0", channels=[env.problem], **pilots).unwrapped.thermal_noise_dbm == -110
