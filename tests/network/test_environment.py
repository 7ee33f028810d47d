"""`StarNet-v0` as Gymnasium's users meet it: its spaces, its vector form, moving, and what it refuses."""

import copy
import pickle
import subprocess
import sys
import warnings

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from network_cases import downlink, everything, started, uplink, watts
from star_env import ElementWise, PartError, WithState
from star_env.network import Link, Node, Panel, Steered, Stream
from star_env.network.steered import flight_power_w
from star_env.tasks.networks import EXAMPLES

IDS = [*EXAMPLES, "StarNet-UAV-v0"]


def made(name):
    if name == "elementwise":
        return gym.make("StarNet-ElementWise-v0", network=downlink(precoding="rzf"))
    return gym.make("StarNet-v0", network=everything()) if name == "everything" else gym.make(name)


@pytest.mark.parametrize("name", [*IDS, "everything", "elementwise"])
def test_it_passes_both_checkers(name):
    env = made(name)
    env = env.env.env  # What gym.make's own two wrappers hold.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*different from the unwrapped")
        check_env(env, skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


def test_the_base_install_steps_it_without_torch():
    script = (
        "import sys, gymnasium as gym, star_env\n"
        "env = gym.make('StarNet-ISAC-v0'); env.reset(seed=0); env.step(env.action_space.sample())\n"
        "assert not {'torch', 'matplotlib', 'cvxpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("StarNet-v0", {"network": everything(), "episode_slots": 2}),
        ("StarNet-v0", {"network": downlink(precoding="best"), "episode_slots": 1}),
        ("StarNet-ElementWise-v0", {"network": downlink({"n_elements": 2}, precoding="zf"), "sweeps": 1}),
    ],
)
def test_the_vector_form_equals_single_environments(env_id, keywords, mode):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords)
    plain = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **keywords)
    np.testing.assert_allclose(native.reset(seed=5)[0], plain.reset(seed=5)[0], atol=1e-5)
    for step in range(7):
        actions = np.random.default_rng(step).uniform(-1, 1, native.action_space.shape)
        (*ours, info), (*theirs, other) = native.step(actions), plain.step(actions)
        for one, two in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(one, two, atol=1e-5)
        info, other = (each.get("final_info", each) for each in (info, other))
        if "rates" in other:
            np.testing.assert_array_equal(info["_rates"], has := other["_rates"])
            np.testing.assert_allclose(info["rates"][has], other["rates"][has], atol=1e-5)
            row = other["_rates"].argmax()
            np.testing.assert_allclose(info["beamformers"][row][0], other["beamformers"][row][0], atol=1e-5)
        if step == 2:
            masks = ({"reset_mask": np.array([False, True, False])} for _ in range(2))
            np.testing.assert_allclose(*(x.reset(options=next(masks))[0] for x in (native, plain)), atol=1e-5)


@pytest.mark.parametrize(
    "network", [everything, downlink, lambda: downlink({"amplitude_floor": 0.4}, precoding="rzf")]
)
def test_action_for_repeats_a_step(network):
    env = started(network())
    twin = copy.deepcopy(env)
    info = env.step(np.random.default_rng(0).uniform(-1, 1, env.action_space.shape))[4]
    action = twin.action_for(info["coefficients"], info["beamformers"])
    assert action in twin.action_space
    np.testing.assert_allclose(twin.step(action)[4]["rates"], info["rates"], atol=1e-5)


def test_action_for_finds_the_best_beamformers_or_says_what_it_needs():
    free, best, mirror = started(downlink()), started(downlink(precoding="best")), {"ris": np.ones((2, 6))}
    assert free.step(free.action_for(mirror))[1] == pytest.approx(
        best.step(best.action_for(mirror))[1], rel=1e-5
    )
    env = started(everything())
    info = env.step(env.action_space.sample())[4]
    given, beams = info["coefficients"], info["beamformers"]
    for arguments, message in (
        ((given,), "Give beamformers too"),
        (({"star": given["star"]}, beams), "an array for each panel"),
        ((given | {"star": np.ones(4)}, beams), r"coefficients\['star'\] must have shape \(2, 4\)"),
        ((given, beams[:2]), "each of 4 streams"),
        ((given, [beams[0]] * 2 + beams[2:]), r"beamformers\[1\] must be 0 outside"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            env.action_for(*arguments)


def test_a_move_holds_from_the_next_slot_to_the_episodes_end_and_sides_follow():
    network = downlink(links={("*", "*"): Link(rician_factor=np.inf)})
    env, there = started(network), started(network.replace(nodes=network.nodes | {"b": Node((4, 45, 0))}))
    env.move("b", (4, 45, 0))
    assert env.problem.positions["b"][1] == 25
    action = env.action_space.sample()
    for _ in range(2):
        np.testing.assert_array_equal(env.step(action)[0], there.step(action)[0])
    assert env.step(action)[1] == there.step(action)[1]
    env.reset()
    assert env.problem.positions["b"][1] == 25
    with pytest.raises(ValueError, match="Did you mean 'ris'"):
        env.move("riss", (0, 0, 0))


def test_adjust_holds_for_one_slot():
    nodes = uplink().nodes | {"a": Node((5, 55, 0), power_dbm=3), "pu": Node((20, 40, 0), limit_dbm=-85)}
    nodes |= {"bs": Node((0, 0, 10), 4, noise_dbm=-95)}
    env, plain = started(uplink()), started(uplink())
    other = started(uplink(nodes=nodes, streams=[Stream("a", "bs", 3), Stream("b", "bs")]))
    env.adjust(power_dbm={"a": 3}, it_limit_dbm=-85, noise_dbm={"bs": -95}, su_weight=[3, 1])
    action = env.action_space.sample()
    assert env.step(action)[1] == other.step(action)[1] != plain.step(action)[1]
    with pytest.raises(ValueError, match=r"power_dbm can be adjusted for \['a', 'b'\]"):
        env.adjust(noise_dbm=0, power_dbm={"bs": 3})
    assert env.step(action)[1] == plain.step(action)[1]


def test_a_state_of_ones_own_wraps_it():
    class Battery(WithState):
        n_actions = 1

        def before(self, action):
            self.unwrapped.adjust(power_dbm=-20 + 10 * action[0])

    env = Battery(gym.make("StarNet-v0", network=uplink()))
    env.reset(seed=0)
    assert env.step(np.ones(env.action_space.shape))[4]["power_w"] == pytest.approx(2 * watts(-10))


def test_steering_keeps_to_the_top_speed_and_the_area_and_draws_the_path():
    env = gym.make("StarNet-v0", network=uplink(), render_mode="rgb_array")
    env = Steered(env, "ris", max_speed_mps=5, slot_s=2, area_m=((-1, 9), (0, 100)))
    assert env.reset(seed=0)[0][-10:-6] == pytest.approx([0, 0.5, 0, -0.5])
    first, action = env.render(), np.r_[np.ones(env.unwrapped.action_space.shape), 1, 1]
    assert env.step(action)[4]["flight_power_w"] == pytest.approx(flight_power_w(5))
    assert env.unwrapped.problem.positions["ris"] == pytest.approx([50**0.5, 50 + 50**0.5, 5])
    observation, _, _, _, info = env.step(action)
    assert observation[-10:-8] == pytest.approx([0.09, 0.5 + 0.02 * 50**0.5])
    assert info["flight_power_w"] == pytest.approx(flight_power_w(np.hypot(9 - 50**0.5, 50**0.5) / 2))
    pink = [(np.abs(x - np.array([0xCC, 0x79, 0xA7])).sum(2) < 9).sum() for x in (first, env.render())]
    assert pink[0] == 0 < pink[1]


def test_flight_power_has_the_shape_of_a_rotary_wings():
    """From the paper's own parameters: the hover's power, and the speed of the longest endurance."""
    hover = 0.012 / 8 * 1.225 * 0.05 * 0.503 * 300**3 * 0.4**3 + 1.1 * 20**1.5 / (2 * 1.225 * 0.503) ** 0.5
    assert flight_power_w(0) == pytest.approx(hover, rel=1e-4)
    assert min(np.arange(0, 30, 0.1), key=flight_power_w) == pytest.approx(10.2, abs=0.1)


def test_an_objective_gets_what_it_names_by_name():
    seen = {}

    def mine(**everything):
        seen.update(everything)
        everything["rates"][:] = 0
        return everything["received_w"]["target"] * 1e9

    env = started(everything(objective=mine))
    _, reward, _, _, info = env.step(env.action_space.sample())
    assert reward == info["received_w"]["target"] * 1e9
    assert seen["power_w"].shape == (1,)
    assert seen["positions"]["wall"].tolist() == [[10, 10, 2]]
    assert seen["coefficients"]["wall"].shape == (1, 2, 3, 3)
    y = seen["channels"]["bs", "b"][0] @ np.stack([seen["beamformers"][s][0] for s in (0, 1, 3)], axis=2)
    assert 0 < np.vdot(y, y).real < info["received_w"]["b"]
    assert not seen["channels"]["a", "a"].any()


def test_keywords_go_to_the_function_or_replace_the_networks_and_it_survives_pickling():
    env = gym.make("StarNet-OFDM-v0", n_elements=4, n_subcarriers=2, objective="min_rate", precoding=None)
    assert (env.action_space.shape, env.unwrapped.payoff[0]) == ((16 + 8,), "lowest rate")
    assert gym.make(type(env.spec).from_json(env.spec.to_json())).action_space == env.action_space
    env.reset(seed=0)
    action = env.action_space.sample()
    assert pickle.loads(cloudpickle.dumps(env)).step(action)[1] == env.step(action)[1]
    with pytest.raises(TypeError, match="Did you mean 'n_elements'"):
        gym.make("StarNet-OFDM-v0", n_element=4)
    with pytest.raises(TypeError, match="network must be"):
        gym.make("StarNet-v0")
    with pytest.raises(ResetNeeded):
        gym.make("StarNet-OFDM-v0").unwrapped.problem  # noqa: B018


@pytest.mark.parametrize("discrete", [False, True])
def test_elementwise_pays_the_rise_and_its_slopes_are_the_signals(discrete):
    network = uplink(
        precoding="mrt", panels={"ris": Panel((0, 50, 5), 3, phase_bits=2 if discrete else None)}
    )
    env = ElementWise(gym.make("StarNet-v0", network=network), sweeps=2, discrete=discrete)
    first, total, done = env.reset(seed=0)[1]["objective"], [], False
    env.action_space.seed(0)
    while not done:
        _, reward, done, _, info = env.step(env.action_space.sample())
        total.append(reward)
    assert len(total) == 6
    assert sum(total) == pytest.approx(info["objective"] - first)
    if (
        not discrete
    ):  # A turn of the transmit side's phase, which a hears through, against the slope at the PU.
        free = uplink(precoding="mrt", nodes=uplink().nodes | {"pu": Node((20, 40, 0))})
        env = ElementWise(gym.make("StarNet-v0", network=free))
        for seed in range(6):
            env.reset(seed=seed)
            observation, _, _, _, before = env.step(np.zeros(4))
            rise = env.step([0, 1e-4, 0, 0])[4]["received_w"]["pu"] - before["received_w"]["pu"]
            assert np.sign(rise) == np.sign(observation[:16].reshape(2, 4, 2)[0, 3, 1])
    with pytest.raises(ValueError, match="Give the network a precoding"):
        ElementWise(gym.make("StarNet-v0", network=uplink()))


def nodes_with(**nodes):
    return {"nodes": uplink().nodes | nodes}


def panel_with(**keywords):
    return {"panels": {"wall": Panel((0, 50, 5), **keywords)}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (nodes_with(a=Node((5, 55), power_dbm=20)), "Node 'a': position"),
        (nodes_with(a=Node((5, 55, 0))), "Node 'a' sends or jams, so it needs power_dbm"),
        (nodes_with(a=Node((5, 55, 0), 0, 20)), "Node 'a': antennas"),
        (nodes_with(a=Node((5, 55, 0), 1, float("nan"))), "Node 'a': power_dbm"),
        (nodes_with(a=(5, 55, 0)), "Node 'a': it must be a star_env.network.Node"),
        (nodes_with(a=Node(lambda rng: rng.random(2), 1, 20)), "position of 'a'"),
        (nodes_with(a=Node((5, 55, 0), 1, 20, jams=True)), "Stream 0, from 'a' to 'bs': its sender jams"),
        (nodes_with(bs=Node((0, 0, 0), eavesdrops=True)), "Stream 0.*eavesdrops"),
        (nodes_with(ris=Node((0, 0, 0))), "a name of its own"),
        (nodes_with(bs=Node((5, 55, 0), noise_dbm=-220)), "Node 'bs' hears a sender"),
        (panel_with(), "Panel 'wall': give n_elements or shape"),
        (panel_with(n_elements=5, shape=(2, 2)), "Panel 'wall': shape"),
        (panel_with(n_elements=6, group_size=4), "Panel 'wall': group_size=4 does not divide"),
        (panel_with(n_elements=4, group_size=2, surface="coupled"), "Panel 'wall': with group_size"),
        (panel_with(n_elements=4, surface="time_switching"), "Panel 'wall'.*mode_switching"),
        (panel_with(n_elements=4, surface_power_dbm=0), "Give amplifier_gain_db"),
        (panel_with(n_elements=4, normal=(0, 0, 0)), "Panel 'wall': normal"),
        ({"streams": []}, "at least one"),
        ({"streams": [Stream("a", "bss")]}, "Stream 0.*Did you mean 'bs'"),
        ({"streams": [Stream("a", "bs"), Stream("a", "a")]}, "Stream 1.*does not hear itself"),
        ({"streams": [Stream("a", "bs", subcarriers=[1])]}, "Stream 0: each of subcarriers"),
        ({"streams": [Stream("a", "bs", -1)]}, "Stream 0: weight"),
        ({"streams": [Stream("a", None)]}, "No stream has a receiver"),
        ({"streams": [Stream("a", "bs"), Stream("a", None)], "precoding": "zf"}, "Stream 1.*nowhere to aim"),
        ({"decodes": {"bs": [1]}}, r"decodes\['bs'\]: it leaves out stream 0"),
        ({"decodes": {"bs": [0, 1, 2]}}, r"decodes\['bs'\]: a stream's number"),
        ({"decodes": {"a": [0]}}, r"decodes\['a'\]: it lists stream 0"),
        ({"precoding": "best"}, r"several nodes that send or jam \(a, b\)"),
        ({"links": {("a", "riss"): Link()}}, "Did you mean 'ris'"),
        ({"links": {("a", "ris"): Link(taps=0)}}, r"Link \('a', 'ris'\): taps"),
        ({"links": {("*", "*"): Link(blocked=True)}}, "blocks every pair"),
        (
            {"channels": lambda rng, at: {("a", "bs"): np.ones((1, 4))}},
            r"\('a', 'bs'\) must have shape \(4, 1\)",
        ),
        ({"channels": lambda rng, at: {("bs", "a"): np.ones((1, 4))}}, r"Keys are \(from, to\)"),
        ({"channels": lambda rng, at: {("a", "bs"): np.full((4, 1), np.nan)}}, "must be finite"),
        ({"objective": lambda su_rates: su_rates}, "must name what it wants"),
        ({"objective": lambda rates: rates.sum()}, "for each slot of the batch"),
        ({"objective": lambda received_w: received_w["c"]}, "raised KeyError"),
        ({"objective": "sumrate"}, "Did you mean 'sum_rate'"),
        (panel_with(n_elements=65536, group_size=65536), "GiB"),
        (panel_with(n_elements=65536) | {"n_subcarriers": 4096}, "GiB"),
    ],
)
def test_a_malformed_network_is_refused_when_it_is_made(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        uplink(**changes)


def test_a_fault_in_the_objective_loses_no_slot():
    env = started(uplink(objective=lambda rates: np.where(rates.sum(-1) > 0, rates.sum(-1), np.nan)))
    with pytest.raises(PartError, match="NaN"):
        env.step(np.zeros(env.action_space.shape))
    action = env.action_space.sample()
    assert env.step(action)[1] == started(uplink()).step(action)[1]
    with pytest.raises(ValueError, match="GiB"):
        gym.make_vec("StarNet-OFDM-v0", 65536, n_elements=1024)
