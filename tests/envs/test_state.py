"""A state of one's own: `WithState` and `adjust`."""

import copy
import pickle
from typing import Any

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import star_env
from star_env import PartError, WithState
from star_env.envs.state import prepare, states_of
from support import ROOT, blocks

SMALL = {"n_elements": 4, "episode_slots": 4}


def small(**keywords):
    return gym.make("StarCR-v0", **SMALL | keywords)


class Battery(WithState):
    n_actions = 1

    def __init__(self, env, joules=0.5):
        super().__init__(env)
        self.full = joules

    def begin(self, rng):
        self.joules, self.luck, self.asked = self.full, rng.random(), 0

    def observe(self):
        return [self.joules, self.luck]

    def before(self, action):
        self.asked += 1
        self.unwrapped.adjust(power_dbm=10 + 10 * action[0])

    def after(self, reward, info):
        self.joules -= info["power_w"]
        info["joules"], self.terminated = self.joules, self.joules <= 0
        return reward


class Favour(WithState):
    n_actions = 2

    def begin(self, rng):
        self.luck = rng.random()

    def observe(self):
        return [self.luck, self.unwrapped.problem.power_w]

    def before(self, action):
        self.unwrapped.adjust(su_weight=1 + action)

    def after(self, reward, info):
        return 2 * reward


def play(env, actions, seed=0):
    return [env.reset(seed=seed)[0], *(x for action in actions for x in env.step(action)[:4])]


@pytest.mark.parametrize("keywords", [{}, {"traffic": "packets"}, {"control": "joint", "csi_nmse": 0.1}])
def test_an_idle_state_changes_nothing(keywords):
    plain, idle = small(**keywords), WithState(small(**keywords))
    assert (idle.observation_space, idle.action_space) == (plain.observation_space, plain.action_space)
    actions = np.random.default_rng(0).uniform(-1, 1, (4, *plain.action_space.shape))
    for seed in (0, None):
        np.testing.assert_equal(play(idle, actions, seed), play(plain, actions, seed))


@pytest.mark.parametrize(
    "keywords",
    [{}, {"it_window": "episode"}, {"pu_activity": "markov"}, {"traffic": "packets"}, {"control": "joint"}],
)
def test_adjust_is_the_keyword_for_one_slot(keywords):
    changes = {"power_dbm": 31, "it_limit_dbm": [-70, -80, -75, -85], "noise_dbm": -95, "su_weight": [1, 3]}
    keywords = keywords | {"noise_dbm": -80}
    plain, adjusted, made = small(**keywords), small(**keywords), small(**keywords | changes)
    for env in (plain, adjusted, made):
        env.reset(seed=3)
    for name, value in changes.items():
        adjusted.unwrapped.adjust(**{name: value})
    action = -np.random.default_rng(0).random(plain.action_space.shape)
    for env in (adjusted, made):
        assert env.unwrapped.future_problems[0].power_w == pytest.approx(10**0.1)
    np.testing.assert_equal(adjusted.unwrapped.problem.slots, made.unwrapped.problem.slots)
    np.testing.assert_equal(adjusted.unwrapped.informed[0].slots, made.unwrapped.informed[0].slots)
    np.testing.assert_equal(adjusted.step(action)[1:], made.step(action)[1:])
    plain.step(action)
    np.testing.assert_equal(*(env.unwrapped.future_problems[0].slots for env in (adjusted, plain)))


@pytest.mark.parametrize("keywords", [{"csi_nmse": 0.3}, {"observation": "pilots", "pilot_patterns": 2}])
def test_adjust_leaves_the_estimate_as_it_was(keywords):
    env = small(**keywords).unwrapped
    env.reset(seed=0)
    links = env.observed_problem.slots.links
    env.adjust(noise_dbm=-60, power_dbm=0)
    np.testing.assert_equal(env.observed_problem.slots.links, links)
    assert env.observed_problem.power_w == pytest.approx(1e-3)
    env.reset(seed=0)
    assert env.problem.power_w == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"power_dbm": -np.inf}, "power_dbm must be a finite"),
        ({"power_dbm": 0, "it_limit_dbm": [1, 2]}, "one per PU"),
        ({"su_weight": [1, -1]}, "su_weight"),
        ({"su_weight": [0, 0]}, "above 0"),
    ],
)
def test_a_bad_adjustment_changes_nothing(changes, words):
    env = small(objective="min_rate").unwrapped
    with pytest.raises(ResetNeeded):
        env.adjust(power_dbm=0)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=words):
        env.adjust(**changes)
    assert env.problem.power_w == pytest.approx(0.1)


def test_states_stack_and_leave_the_channels_alone():
    env, plain = Favour(gym.wrappers.TimeLimit(Battery(small()), 9)), small(power_dbm=15, su_weight=[2, 0.5])
    observation, _ = env.reset(seed=1)
    plain.reset(seed=1)
    battery, favour = states_of(env)
    assert battery.luck != favour.luck
    assert observation in env.observation_space
    np.testing.assert_allclose(observation[-4:], [0.5, battery.luck, favour.luck, 0.1], rtol=1e-6)
    for _ in range(3):
        _, reward, _, _, info = env.step([*np.ones(16), 0.5, 7.0, -0.5])
        assert reward == 2 * plain.step(np.ones(16))[1]
    assert info["joules"] == battery.joules < 0.5
    np.testing.assert_equal(env.reset()[0][:32], plain.reset()[0][:32])
    assert env.observed[0] != observation[-2] == env.reset(seed=1)[0][-2]


def test_a_dict_has_all_states_in_one_entry():
    env = Favour(Battery(small(observation="dict")))
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert observation["state"].shape == (4,)


def test_after_may_end_the_episode():
    env = Battery(small(n_pu=0), joules=0.15)
    for _ in range(2):
        assert play(env, np.ones((2, 17)))[3::4] == [False, True]


def test_an_oracle_solves_the_slot_after_before():
    env = Favour(battery := Battery(small()))
    with pytest.raises(ResetNeeded):
        prepare(env)
    env.reset(seed=0)
    zeros = prepare(env)
    assert env.unwrapped.problem.power_w == pytest.approx(0.01)
    with pytest.raises(ValueError, match=r"Favour\.before has run"):
        env.step(np.ones(19))
    env.step([*np.ones(16), *zeros])
    assert battery.asked == 1
    prepare(env, [1.0, 0.0, -1.0])
    assert (env.unwrapped.problem.power_w, *env.unwrapped.problem.su_weight) == pytest.approx((0.1, 1, 0))
    assert prepare(small()).shape == (0,)


@pytest.mark.parametrize(
    ("hook", "body", "words"),
    [
        ("begin", lambda self, rng: 1 / 0, "raised ZeroDivisionError"),
        ("before", lambda self, action: self.unwrapped.adjust(power_w=1), "raised TypeError.*power_w"),
        ("after", lambda self, reward, info: info["joule"], "raised KeyError"),
        ("after", lambda self, reward, info: None, "returns must be a finite number; got None"),
        ("after", lambda self, reward, info: np.nan, "returns must be a finite number"),
        ("observe", lambda self: [np.inf], "returns must be finite"),
        ("observe", lambda self: [0.0] * (1 + self.unwrapped.elapsed_slots), "returned 2 numbers"),
    ],
)
def test_an_error_names_the_class(hook, body, words):
    env = type("Mine", (WithState,), {hook: body})(small())
    with pytest.raises(PartError, match=rf"Mine\.{hook} {words}"):
        play(env, np.ones((1, 16)))


def test_a_step_that_failed_can_be_taken_again():
    class Flaky(WithState):
        fails = True

        def before(self, action):
            if self.fails:
                raise OSError("no")

    env, sound = Battery(flaky := Flaky(small())), Battery(WithState(small()))
    env.reset(seed=0), sound.reset(seed=0)
    with pytest.raises(ValueError, match=r"action must have shape \(17,\)"):
        env.step(np.ones(16))
    with pytest.raises(PartError, match=r"^Flaky\.before") as caught:
        env.step(np.ones(17))
    assert isinstance(caught.value.__cause__, OSError)
    flaky.fails = False
    np.testing.assert_equal(env.step(np.ones(17)), sound.step(np.ones(17)))
    assert env.asked == 1


def test_what_cannot_be_wrapped_is_refused():
    with pytest.raises(TypeError, match=r"wrappers=\[Battery\]"):
        Battery(gym.make_vec("StarCR-v0", 2, **SMALL))
    with pytest.raises(TypeError, match="Battery adds its numbers to a Box"):
        Battery(star_env.ElementWise(small(phase_bits=1), discrete=True)).action_space  # noqa: B018


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_is_checked_copied_and_made_again_with_its_arguments():
    env = Battery(small(), 0.25)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    others = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    step = env.step(np.ones(17))
    for other in others:
        np.testing.assert_equal(other.step(np.ones(17)), step)
    assert gym.make(env.spec).reset(seed=0)[0][-2] == 0.25


def test_vectorisers_give_what_single_environments_give():
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 2, 17)).astype(np.float32)
    single = np.transpose([play(Battery(small()), actions[:, row], row)[2::4] for row in range(2)])
    for mode in ("sync", "async"):
        envs = gym.make_vec("StarCR-v0", 2, mode, wrappers=[Battery], **SMALL)
        np.testing.assert_equal(play(envs, actions)[2::4], single)
        envs.close()
    make_vec_env = pytest.importorskip("stable_baselines3.common.env_util").make_vec_env
    envs = make_vec_env(small, 2, seed=0, wrapper_class=Battery)
    envs.reset()
    np.testing.assert_allclose([envs.step(each)[1] for each in actions], single, rtol=1e-6)


@pytest.mark.parametrize("keywords", [{}, {"control": "joint"}, {"it_window": "episode", "csi_nmse": 0.1}])
def test_a_scheduler_chooses_only_the_states_actions(keywords):
    from star_baselines import JointSurface, scheduled, solve

    env = JointSurface(Favour(Battery(small(**keywords))))
    observation, _ = env.reset(seed=0)
    assert (env.observation_space.shape, env.action_space.shape) == ((4,), (3,))
    assert observation in env.observation_space
    assert observation[0] == 0.5
    plain = small(power_dbm=15, su_weight=[1.5, 1], **keywords).unwrapped
    plain.reset(seed=0)
    best = solve(plain.observed_problem)
    expected = 2 * plain.step(plain.action_for(best.coefficients, best.beamformers))[1]
    assert env.step([0.5, 0.5, 0.0])[1] == expected

    whole = Favour(Battery(small(**keywords)))
    player = scheduled(lambda seen: [seen[0], seen[0], 0.0]).for_environment(whole).watching(whole)
    assert whole.step(player.predict(whole.reset(seed=0)[0])[0])[1] == expected


def test_a_scheduler_is_made_again_and_refuses_other_actions():
    from star_baselines import JointSurface

    env = JointSurface(Battery(small(), 0.25))
    for other in (gym.make(env.spec), pickle.loads(pickle.dumps(env))):
        assert other.reset(seed=0)[0][0] == 0.25
    with pytest.raises(ValueError, match="Leave discrete out"):
        JointSurface(Battery(small()), discrete=True)
    with pytest.raises(ValueError, match="changed the actions"):
        JointSurface(gym.wrappers.RescaleAction(Battery(small()), np.float32(0), np.float32(1)))


@pytest.fixture(scope="module")
def recipes():
    names = {"gym": gym, "np": np, "star_env": star_env}
    exec("".join(blocks(ROOT / "docs" / "state.md", "python")[1:3]), names)
    return names


def test_the_manuals_plain_wrapper_is_scored_by_its_own_reward() -> None:
    names: dict[str, Any] = {}
    exec(blocks(ROOT / "docs" / "state.md", "python")[0], names)
    table = names["table"].set_index("method")
    np.testing.assert_allclose(table["reward"], table["sum_rate"] - table["charge"])
    assert table.loc["joint", "reward"] > table.loc["random", "reward"]


def test_the_manuals_ages_count_slots_since_an_update_and_serving_the_oldest_lowers_them(recipes):
    from star_baselines import JointSurface

    env, totals = JointSurface(recipes["with_ages"](n_elements=16)), []
    for rule in (np.zeros_like, lambda ages: np.where(np.arange(3) == ages.argmax(), 1.0, -1.0)):
        seen, last, total = env.reset(seed=2)[0], np.zeros(3), 0.0
        for slot in range(1, 13):
            seen, reward, _, _, info = env.step(rule(seen))
            last[info["su_rates"] >= 0.25] = slot
            assert (-reward, info["peak_age"]) == pytest.approx(
                (slot + 1 - last.mean(), slot + 1 - last.min())
            )
            total += reward
        totals.append(total)
    assert totals[1] > totals[0]


def test_the_manuals_offloading_trades_energy_for_waiting(recipes):
    env, found = recipes["Offloading"](small(n_pu=0, n_su=1, episode_slots=20)), {}
    for effort in (-1.0, 1.0):
        env.reset(seed=0)
        found[effort] = [env.step([*np.ones(16), effort, effort])[4] for _ in range(20)][-1]
    assert [each["energy_mj"] for each in found.values()] == pytest.approx([0.01, 0.8 + 1.0])
    assert found[1.0]["waiting_bits"] < 4e3 < 2e4 < found[-1.0]["waiting_bits"]


def test_a_network_takes_a_state_and_a_scheduler():
    from star_baselines import JointSurface

    class Weighed(WithState):
        n_actions = 1

        def observe(self):
            return [self.unwrapped.elapsed_slots]

        def after(self, reward, info):
            return reward + 1.0

    plain, env = gym.make("StarNet-Uplink-v0"), Weighed(gym.make("StarNet-Uplink-v0"))
    plain.reset(seed=0), env.reset(seed=0)
    action = np.ones(plain.action_space.shape)
    assert env.step([*action, 0.0])[1] == plain.step(action)[1] + 1.0
    assert JointSurface(env).reset(seed=0)[0].tolist() == [0.0]
