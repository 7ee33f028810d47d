"""A network's physics, against the compiled model and against its equations written out by hand."""

import dataclasses
import math

import numpy as np
import pytest

import star_env
from network_cases import by_hand, downlink, everything, started, uplink, watts
from star_baselines.autodiff.plain import as_network
from star_env import OBJECTIVES, Access, StarCREnv, get_objective, get_surface
from star_env.network import Link, Network, Node, Panel, Stream
from star_env.network.actions import Actions
from support import assert_on_surface, complex_normal


def random_action(env, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape)


@pytest.mark.parametrize("seed", range(4))
def test_every_feature_at_once_equals_the_equations(seed):
    env = started(everything(), seed)
    problem, info = env.problem, env.step(random_action(env, seed))[4]
    rates, received, outputs = by_hand(problem, info["coefficients"], info["beamformers"])
    assert rates[:3].any()
    np.testing.assert_allclose(info["rates"], rates, atol=1e-9)
    assert info["received_w"] == pytest.approx(received, rel=1e-9, abs=0)
    assert info["surface_power_w"] == pytest.approx(outputs["star"], rel=1e-9, abs=0)
    assert max(received["pu"] / watts(-75), outputs["star"] / watts(-15)) == pytest.approx(1.0, rel=1e-9)
    assert info["sum_rate"] == pytest.approx(rates @ [1, 2, 1, 1])
    assert not info["beamformers"][1][1].any()


@pytest.mark.parametrize("seed", range(16))
def test_it_equals_the_compiled_model_on_random_scenarios(seed):
    """Against what the environment's kernels pay, and so with their turning down."""
    rng = np.random.default_rng(seed)
    keywords = {
        name: int(rng.integers(1, 4)) for name in ("n_su", "sbs_antennas", "su_antennas", "pu_antennas")
    }
    keywords |= {
        "n_pu": 1 + seed % 3,
        "n_elements": 5,
        "noise_dbm": rng.uniform(-130, -80),
        "control": "joint",
    }
    keywords |= [
        {},
        {"n_eve": 2, "eve_noise_dbm": -70},
        {"ris_positions_m": [(0, 30), (8, 34)]},
        {"amplifier_gain_db": 30, "surface_noise_dbm": -50},
    ][seed % 4]
    access = Access([[su] for su in range(keywords["n_su"])])
    if seed >= 8:
        keywords |= {
            "n_su": 2,
            "access": Access([[2, 0], [0, 1]], owners=[[0], [1], []]),
            "sic_residual": 0.1,
        }
        access = keywords["access"]
    env = StarCREnv(**keywords)
    env.reset(seed=seed)
    problem, action = env.problem, random_action(env, seed)
    slot = as_network(problem, env.scenario.surface_model, access, keywords.get("sic_residual", 0.0))
    info = env.step(action)[4]
    wanted, beams = (x.view(complex) for x in np.split(action, [4 * problem.sizes.n_elements]))
    panels = np.split(wanted.reshape(2, -1), problem.sizes.n_surfaces, axis=1)
    whole = np.concatenate([*(each.ravel() for each in panels), beams]).view(float)
    ours = Actions(slot.network).play(slot.slots, whole[None])
    np.testing.assert_allclose(ours.rates[0, : len(info["su_rates"])], info["su_rates"], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(
        ours.received_w[0, slot.slots.layout.protected], info["interference_w"], rtol=1e-9
    )
    np.testing.assert_allclose(ours.sent_w.sum(), info["power_w"], rtol=1e-9)
    np.testing.assert_allclose(ours.output_w.sum(), info.get("surface_power_w", 0.0), rtol=1e-9)


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("floor", [1e-4, 50.0])
def test_each_objective_pays_as_the_compiled_one(name, floor):
    constants = {"rate_floor": floor} if hasattr(get_objective(name), "rate_floor") else {}
    env = started(downlink(objective=get_objective(name, **constants), precoding="best"))
    compiled, slots, action = env.network.model.compiled, env.problem.slots, random_action(env)
    setting = get_surface("independent").project(action.view(complex).reshape(1, 2, -1))
    values, theirs = compiled.reward.score(compiled.sizes, compiled.slots(slots), setting)
    _, reward, _, _, info = env.step(action)
    assert reward == pytest.approx(values[0], rel=1e-8)
    assert info.get("outage") == (floor > 1 if constants else None)
    np.testing.assert_allclose(info["rates"], theirs["su_rates"][0], atol=1e-8)


def test_a_receivers_own_streams_earn_the_sum_capacity():
    env = started(
        uplink(nodes={name: x for name, x in uplink().nodes.items() if name != "pu"}, precoding="mrt")
    )
    links, action = env.problem.channels, random_action(env)
    action[-2:] = 1.0
    info = env.step(action)[4]
    v = info["coefficients"]["ris"]
    h = np.hstack(
        [(links[x, "bs"] + links["ris", "bs"] * v[side] @ links[x, "ris"])[0] for side, x in enumerate("ab")]
    )
    assert info["sum_rate"] == pytest.approx(
        np.log2(np.linalg.det(np.eye(4) + 0.1 * h @ h.conj().T / 1e-12).real)
    )


def test_strong_interference_does_not_swamp_the_noise():
    """The jammer is 160 dB above the noise along (1, 1), and the signal has the power 1 across it."""
    links = {("jammer", "r"): [[1e8], [1e8]], ("t", "r"): [[1.5**0.5 + 0.5**0.5], [1.5**0.5 - 0.5**0.5]]}
    nodes = {
        "t": Node((0, 0, 0), 1, 30),
        "jammer": Node((0, 0, 0), 1, 30, jams=True),
        "r": Node((0, 0, 0), 2, noise_dbm=30),
    }
    env = started(Network(nodes, streams=[Stream("t", "r")], channels=lambda rng, positions: links))
    assert env.step([1, 0])[1] == pytest.approx(1.0, rel=1e-6)


def test_each_sender_is_turned_into_its_own_budget():
    env = started(uplink(nodes=uplink().nodes | {"pu": Node((20, 40, 0))}))
    action = random_action(env)
    action[-4:] = 1, 1, 0.5, 0
    powers = [np.vdot(w, w).real for w in env.step(action)[4]["beamformers"]]
    assert powers == pytest.approx([0.1, 0.025])


@pytest.mark.parametrize("surface", [name for name in star_env.SURFACES if name != "time_switching"])
@pytest.mark.parametrize("more", [{}, {"phase_bits": 2}, {"amplitude_floor": 0.3}, {"amplifier_gain_db": 10}])
def test_a_panel_takes_the_nearest_setting_of_our_surfaces(surface, more):
    panel = Panel((0, 0, 0), 6, surface=surface, **more).model()
    wanted = 0.6 * complex_normal(np.random.default_rng(0), 3, 2, 6)
    wanted[0, :, 0] = 0
    np.testing.assert_allclose(panel.settings(wanted)[1:], panel.surface.project(wanted)[1:], atol=1e-12)
    if not more:
        assert_on_surface(panel.settings(wanted)[0], surface)


def test_beyond_diagonal_blocks_are_symmetric_and_unitary_and_any_can_be_set():
    env = started(everything())
    info = env.step(random_action(env))[4]
    blocks = info["coefficients"]["wall"]
    np.testing.assert_allclose(blocks, blocks.mT, atol=1e-12)
    np.testing.assert_allclose(blocks @ blocks.conj().mT, [np.eye(3)] * 2, atol=1e-12)
    for wanted in (blocks, -np.array([np.eye(3)] * 2), np.array([np.eye(3)[::-1]] * 2)):
        action = env.action_for(info["coefficients"] | {"wall": wanted}, info["beamformers"])
        np.testing.assert_allclose(env.step(action)[4]["coefficients"]["wall"], wanted, atol=1e-6)
    assert np.isfinite(env.step(np.zeros(env.action_space.shape))[1])


def test_the_default_links_are_those_of_the_scenario():
    """The lines of sight entry by entry, and the scatter's power."""
    places = {
        "su_positions_m": [(6, 38, 1)],
        "n_pu": 0,
        "surface_shape": (2, 3),
        "ris_position_m": (2, 30, 4),
    }
    nodes = {"sbs": Node((0, 0, 0), 4, 20), "su": Node((6, 38, 1), 2)}
    network = Network(nodes, {"ris": Panel((2, 30, 4), shape=(2, 3))}, [Stream("sbs", "su")])
    env = StarCREnv(**places, ris_rician_factor=1e15, direct_rician_factor=1e15)
    env.reset(seed=0)
    sight = started(network.replace(links={("*", "*"): Link(rician_factor=math.inf)})).problem.channels
    theirs = {
        ("sbs", "su"): env.problem.sbs_su[0],
        ("sbs", "ris"): env.problem.sbs_ris,
        ("ris", "su"): env.problem.ris_su[0],
    }
    slots = network.model.draw([np.random.default_rng(0)] * 2000)
    for (pair, link), drawn, share in zip(
        theirs.items(), (slots.direct, *slots.feeds, *slots.onward), (1, 1 / 6, 1 / 6), strict=True
    ):
        np.testing.assert_allclose(sight[pair][0], link, rtol=1e-6)
        assert np.mean(abs(drawn - (1 - share) ** 0.5 * link) ** 2) == pytest.approx(
            share * abs(link[0, 0]) ** 2, rel=0.04, abs=0
        )


def test_delay_taps_correlate_the_subcarriers_and_later_entries_win():
    links = {
        ("*", "*"): Link(taps=2, gain_db=0),
        ("bs", "a"): Link(taps=4, exponent=0),
        ("b", "bs"): Link(blocked=True),
    }
    network = uplink(n_subcarriers=8, links=links)
    direct = network.model.draw([np.random.default_rng(0)] * 2000).direct[:, :, :4]
    correlations = (direct[..., 0] * direct[:, :1, :, 0].conj()).mean(axis=(0, 2))
    np.testing.assert_allclose(correlations, np.fft.fft([0.25] * 4, 8), atol=0.04)
    assert not direct[..., 1].any()


@pytest.mark.parametrize("rule", ["mrt", "zf", "rzf"])
def test_the_rules_are_the_textbooks(rule):
    rng = np.random.default_rng(0)
    g, other = complex_normal(rng, 2, 3), complex_normal(rng, 1, 2)
    links = {("bs", "a"): g[:1], ("bs", "b"): g[1:], ("tx", "c"): other, ("tx", "a"): other}
    nodes = {"bs": Node((0, 0, 0), 3, 33), "tx": Node((0, 0, 0), 2, 30)} | dict.fromkeys(
        "abc", Node((0, 0, 0), noise_dbm=30)
    )
    streams = [Stream("bs", "a"), Stream("tx", "c"), Stream("bs", "b")]
    env = started(Network(nodes, {}, streams, precoding=rule, channels=lambda rng, positions: links))
    a, c, b = (each[0] for each in env.step([0, 1, 0.2])[4]["beamformers"])
    w = (
        g.conj().T
        @ {
            "mrt": np.eye(2),
            "zf": np.linalg.inv(g @ g.conj().T),
            "rzf": np.linalg.inv(g @ g.conj().T + 2 / watts(33) * np.eye(2)),
        }[rule]
    )
    np.testing.assert_allclose(
        np.c_[a, b], w / np.linalg.norm(w, axis=0) * [0.5, 0.6] * watts(33) ** 0.5, atol=1e-9
    )
    np.testing.assert_allclose(c, other[0].conj() / np.linalg.norm(other), atol=1e-9)


def test_a_rule_sends_a_mimo_links_streams_along_its_singular_vectors():
    h = complex_normal(np.random.default_rng(0), 2, 3)
    nodes = {"t": Node((0, 0, 0), 3, 30), "r": Node((0, 0, 0), 2, noise_dbm=30)}
    env = started(
        Network(nodes, {}, [Stream("t", "r")] * 2, precoding="mrt", channels=lambda *_: {("t", "r"): h})
    )
    np.testing.assert_allclose(env.step([1, 1])[4]["rates"], np.log2(1 + np.linalg.svd(h)[1] ** 2 / 2))


@pytest.mark.parametrize("network", [everything, lambda: downlink(precoding="zf", n_subcarriers=2)])
def test_torch_gives_the_same_and_has_first_and_second_derivatives(network):
    torch = pytest.importorskip("torch")
    env = started(network())
    actions, pay, action = (
        Actions(env.network),
        env.network.model.pay,
        torch.tensor(0.6 * random_action(env))[None],
    )
    slots = env.problem.slots.like(action)
    directions = torch.tensor(np.random.default_rng(1).standard_normal((3, action.shape[1])))

    def reward(steps):
        return pay(slots, actions.play(slots, action + steps @ directions))

    at = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    assert 0 < reward(at).item() == pytest.approx(env.step(action[0].numpy())[1], rel=1e-10)
    assert torch.autograd.gradcheck(reward, at)
    assert torch.autograd.gradgradcheck(reward, at)


def test_a_batch_is_its_slots_one_by_one():
    network = everything()
    envs = [started(network, seed) for seed in range(3)]
    chosen = np.array([random_action(env, seed) for seed, env in enumerate(envs)])
    rates = (
        Actions(network)
        .play(network.model.draw([np.random.default_rng(seed) for seed in range(3)]), chosen)
        .rates
    )
    np.testing.assert_allclose(
        rates, [env.step(x)[4]["rates"] for env, x in zip(envs, chosen, strict=True)], atol=1e-12
    )


def test_a_jammer_counts_against_no_limit():
    quiet = everything().nodes | {"jammer": dataclasses.replace(everything().nodes["jammer"], power_dbm=-200)}
    loud, quiet = (
        env.step(random_action(env))[4] for env in (started(everything()), started(everything(nodes=quiet)))
    )
    assert loud["power_w"] == quiet["power_w"]
    assert (loud["rates"] != quiet["rates"]).any()
