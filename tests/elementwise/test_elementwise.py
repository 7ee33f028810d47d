import copy
import pickle

import example_parts
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from star_env import OBJECTIVES, ElementWise, StarCREnv
from star_env.elementwise.layout import choices_of
from support import DATA, STILL_SURFACES

ID = "StarCR-ElementWise-v0"
SMALL = {"n_elements": 4, "power_dbm": 30}
SCENARIOS = [
    *({"surface": name} | ({"su_side": 1} if name == "reflect_only" else {}) for name in STILL_SURFACES),
    *({"objective": name} for name in OBJECTIVES if name != "sum_rate"),
    {"access": "noma", "n_su": 3},
    {"access": "rsma", "n_eve": 2, "eve_antennas": 3},
    {"ris_positions_m": [(0, 30), (6, 33)], "n_elements": 2, "amplifier_gain_db": 20},
    {"n_pu": 0, "su_antennas": 1, "su_weight": [1, 3], "action": "phases", "surface": "coupled"},
    {"csi_nmse": 0.2, "speed_mps": 10, "csi_delay_slots": 1, "amplitude_floor": 0.5, "observation": "dict"},
    {"observation": "pilots", "pilot_patterns": 3, "pilot_overhead": 0.1},
    {"phase_bits": 2, "discrete": True},
    {"channels": str(DATA / "many_users.npz"), "n_elements": None, "power_dbm": None},
]


def named(keywords):
    return "-".join(str(value)[-12:] for value in keywords.values())


def episode(env, seed=0):
    """Each step's observation, reward and info, after the first observation and info."""
    observation, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    steps, terminated = [(observation, None, info, None)], False
    while not terminated:
        observation, reward, terminated, truncated, info = env.step(action := env.action_space.sample())
        assert not truncated
        steps.append((observation, reward, info, action))
    return steps


@pytest.mark.parametrize("keywords", SCENARIOS, ids=named)
def test_the_return_is_what_the_whole_task_pays_for_the_last_surface_less_the_first_value(keywords):
    keywords = SMALL | keywords
    env = gym.make(ID, sweeps=2, **keywords)
    (_, _, first, _), *steps = episode(env)
    whole = StarCREnv(**{name: x for name, x in keywords.items() if name != "discrete"})
    whole.reset(seed=0)
    assert len(steps) == 2 * whole.problem.sizes.n_elements
    assert all(observation in env.observation_space for observation, *_ in steps)
    last = steps[-1][2]
    assert sum(step[1] for step in steps) == pytest.approx(last["objective"] - first["objective"])
    assert whole.step(whole.action_for(last["coefficients"]))[1] == pytest.approx(last["objective"], rel=2e-3)
    with pytest.raises(ResetNeeded):
        env.step(steps[0][3])


@pytest.mark.parametrize("keywords", SCENARIOS[-9:], ids=named)
def test_a_row_of_the_vector_form_is_the_single_environment(keywords):
    keywords = SMALL | keywords | {"sweeps": 1}
    single = episode(gym.make(ID, **keywords), 6)
    envs = gym.make_vec(ID, num_envs=3, num_threads=2, **keywords)
    assert np.allclose(envs.reset(seed=4)[0][2], single[0][0], atol=1e-5)
    for observation, reward, info, action in single[1:]:
        observations, rewards, terminated, _, infos = envs.step([action] * 3)
        assert np.allclose(observations[2], observation, atol=1e-4)
        assert rewards[2] == pytest.approx(reward, abs=1e-3 * abs(info["objective"]))
        assert {name for name in infos if name[0] != "_"} == set(info)
        assert terminated.all() == (info is single[-1][2])
    assert not envs.step([action] * 3)[1].any()


@pytest.mark.parametrize("keywords", [SCENARIOS[0], *SCENARIOS[-7:-4]], ids=named)
def test_the_observation_is_what_plain_numpy_makes_of_the_slot(keywords):
    env = gym.make(ID, **SMALL | keywords)
    env.reset(seed=1)
    problem, scenario = env.unwrapped.problem, env.unwrapped.scenario
    for _ in range(3):
        observation, _, _, _, info = env.step(np.array([0.1, 0.4, -0.3, 0.2], np.float32))
    sizes, v, w, n = problem.sizes, info["coefficients"], info["beamformers"], 3
    frames = np.exp(1j * np.angle(v[:, n])) * (scenario.amplifier.gain if scenario.amplifier else 1.0)
    users, by_rate = [], np.argsort(-info["su_rates"], kind="stable")
    first = np.ravel(problem.su_side[by_rate[0]])[-1]
    for kind, unit_w in (("su", problem.noise_w), ("pu", problem.it_limit_w), ("eve", problem.eve_noise_w)):
        for i in range(getattr(sizes, f"n_{kind}")):
            direct, onward = (getattr(problem, f"{x}_{kind}")[i] / unit_w[i] ** 0.5 for x in ("sbs", "ris"))
            sides = np.repeat(getattr(problem, f"{kind}_side")[i], sizes.n_elements // sizes.n_surfaces)
            h = direct + (onward * v[sides, range(sizes.n_elements)]) @ problem.sbs_ris
            c = frames[sides[n]] * np.outer(onward[:, n], problem.sbs_ris[n] @ w)
            users.append((kind, h @ w, c, sides[n] ^ first, np.sum(np.abs(h) ** 2) * problem.power_w))
    others = sorted(users[sizes.n_su :], key=lambda user: (user[0] == "eve", user[3]))
    users = [*(users[su] for su in by_rate), *others]
    own = (np.eye(sizes.n_su, w.shape[1], dtype=bool) | (np.arange(w.shape[1]) >= sizes.n_su))[by_rate]
    signals = [
        *((y[:, mask], c[:, mask], side) for (_, y, c, side, _), mask in zip(users, own, strict=False)),
        *((y[:, ~mask], c[:, ~mask], side) for (_, y, c, side, _), mask in zip(users, own, strict=False)),
        *((y, c, side) for _, y, c, side, _ in users[sizes.n_su :]),
    ]
    slope, power, reach = np.array([(np.vdot(c, y), np.vdot(y, y), np.vdot(c, c)) for y, c, _ in signals]).T
    power, reach, sus = power.real, reach.real, slice(sizes.n_su)
    kinds = np.repeat(range(4), [sizes.n_su, sizes.n_su, sizes.n_pu, sizes.n_eve])
    units = np.where(kinds == 2, 1.0, 1.0 + power)
    units[sus] = np.minimum(units[sus] + power[kinds == 1], power[sus].sum())
    on_side = np.eye(2)[[side for *_, side in signals]]
    slopes = ((3 * slope / units / np.sqrt(np.sum(reach / units)))[:, None] * on_side).view(float)
    levels = np.where(kinds == 2, 2 * power - 1, np.log10(power + 0.01) / 2)
    load = info["power_w"] / problem.power_w
    surface_load = info["surface_power_w"] / scenario.amplifier.power_w if scenario.amplifier else 0.0
    expected = {
        "signals": np.column_stack([slopes, levels, np.log10(reach / units + 1e-4) / 2 + 1]),
        "summed_slopes": [slopes[kinds == kind].sum(axis=0) for kind in range(3 + bool(sizes.n_eve))],
        "pu_reach": np.log10((reach * (kinds == 2)) @ on_side + 1e-4) / 2 + 1,
        "channel_gains": [np.log10(gain + 0.01) / 2 - 1 for *_, gain in users],
        "rate_shares": info["su_rates"][by_rate] / (info["su_rates"].sum() + 1e-300),
        "weights": problem.su_weight[by_rate] / problem.su_weight.sum(),
        "totals": [
            np.log10(load + 1e-4) / 2 + 0.5,
            load > 0.999,
            np.log10(np.sum(reach / units) + 1e-8) / 2,
            surface_load,
        ],
    }
    parts = env.observation_space.layout.split(observation)
    for name, values in expected.items():
        assert np.allclose(parts[name], np.clip(values, -5, 5), atol=1e-5), name
    if not scenario.amplifier:
        assert np.allclose(parts["element"], [abs(v[first, n]), 0, abs(v[1 - first, n]), 0], atol=1e-6)


@pytest.mark.parametrize("side", [0, 1])
def test_a_move_is_measured_from_the_present_phase_and_begins_with_the_leading_sus_side(side):
    env = gym.make(ID, su_weight=np.eye(2)[side], **SMALL)
    env.reset(seed=0)
    before = env.step(np.zeros(4, np.float32))[4]["coefficients"][:, 1]
    before[side] += 0.5j * before[side] / abs(before[side])
    after = env.step(np.array([0.0, 0.5, 0.0, 0.0], np.float32))[4]["coefficients"][:, 1]
    assert np.allclose(after, before / np.linalg.norm(before))


@pytest.mark.parametrize("surface", STILL_SURFACES)
def test_zeros_leave_the_surface_and_an_action_moves_only_its_element(surface):
    env = gym.make(ID, surface=surface, su_side=1, **SMALL)
    env.reset(seed=0)
    _, reward, _, _, before = env.step(np.zeros(4, np.float32))
    assert reward == pytest.approx(0.0, abs=1e-9)
    after = env.step(np.array([0.0, 0.5, 0.0, 0.5], np.float32))[4]
    moved = np.abs(after["coefficients"] - before["coefficients"]).sum(axis=0) > 1e-9
    assert moved.tolist() == [False, surface != "none", False, False]


@pytest.mark.parametrize(
    ("surface", "count"), [("independent", 24), ("reflect_only", 4), ("equal_split", 16)]
)
def test_a_discrete_action_picks_one_of_the_elements_distinct_settings(surface, count):
    env = gym.make(ID, surface=surface, su_side=1, phase_bits=2, discrete=True, **SMALL)
    assert env.action_space == gym.spaces.Discrete(count)
    reached = []
    for choice in range(count):
        env.reset(seed=choice)
        reached.append(env.step(choice)[4]["coefficients"][:, 0])
    model = env.unwrapped.scenario.surface_model
    assert np.allclose(reached, model.project(choices_of(model)[:, :, None])[:, :, 0])
    assert len(np.unique(np.round(reached, 6) + 0.0, axis=0)) == count
    for bad in (count, -1, 0.5):
        with pytest.raises(ValueError, match=f"from 0 to {count - 1}"):
            env.step(bad)


def test_under_imperfect_csi_nothing_but_the_last_reward_depends_on_the_truth():
    """Two slots have the same noise and past, which is all that the agent is told, and other channels."""
    source = StarCREnv(**SMALL)
    past, one, other = ((source.reset(seed=seed), source.problem)[1] for seed in range(3))
    runs = []
    for truth in (one, other.replace(noise_w=one.noise_w)):
        env = gym.make(ID, sweeps=2, channels=[past, truth], csi_delay_slots=1)
        env.action_space.seed(0)
        first = env.reset(seed=0, options={"slot": 1})
        runs.append([first, *(env.step(env.action_space.sample()) for _ in range(8))])
        last = runs[-1][-1][4]
        assert last["objective"] == pytest.approx(truth.sum_rate(last["coefficients"], last["beamformers"]))
    np.testing.assert_equal(runs[0][:-1], runs[1][:-1])
    np.testing.assert_equal(runs[0][-1][0], runs[1][-1][0])
    assert runs[0][-1][1] != runs[1][-1][1]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("keywords", [{}, {"phase_bits": 1, "discrete": True}], ids=named)
def test_it_passes_both_checkers_and_draws_the_present_surface(keywords):
    env = gym.make(ID, sweeps=1, render_mode="rgb_array", **SMALL, **keywords)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    before = env.render()
    env.step(2 if keywords else np.ones(4, np.float32))
    assert (env.render() != before).any()
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


def test_the_observation_does_not_grow_with_the_surface_or_the_antennas():
    large = gym.make(ID, n_elements=400, sbs_antennas=64, su_antennas=1, power_dbm=40)
    assert large.observation_space == gym.make(ID).observation_space
    assert large.reset(seed=0)[0] in large.observation_space


def test_a_copy_goes_on_alike_and_configure_is_followed():
    env = gym.make(ID, surface=example_parts.Lossy(), **SMALL)
    env.reset(seed=0)
    action = np.array([0.3, 1.0, -1.0, 0.2], np.float32)
    env.step(action)[4]["coefficients"][:] = 0.0  # What it hands out is the caller's.
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    assert len({each.step(action)[1] for each in twins}) == 1
    before = env.reset(seed=0)[1]["objective"]
    env.unwrapped.configure(it_limit_dbm=-60)
    assert env.reset(seed=0)[1]["objective"] > 1.5 * before
    assert gym.make(env.spec).reset(seed=0)[1] == env.reset(seed=0)[1]


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"control": "joint"}, "leaves the beamformers"),
        ({"surface": "time_switching"}, "share one split"),
        ({"it_window": "episode"}, "tie each slot"),
        ({"reconfiguration_cost": 1.0}, "tie each slot"),
        ({"discrete": True}, "needs phase_bits"),
        ({"sweeps": 0}, "sweeps must"),
    ],
)
def test_what_it_cannot_state_is_refused_with_the_reason(keywords, reason):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=reason):
            make(ID, **keywords)


def test_a_wrapper_that_would_be_passed_by_is_refused():
    with pytest.raises(ValueError, match="changed the spaces"):
        ElementWise(gym.wrappers.NormalizeObservation(StarCREnv()))
    with pytest.raises(ValueError, match="changed the reward"):
        episode(ElementWise(gym.wrappers.TransformReward(StarCREnv(**SMALL), lambda x: 2 * x), sweeps=1))
    with pytest.raises(TypeError, match="single environments"):
        ElementWise(gym.make("CartPole-v1"))
