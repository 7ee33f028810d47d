"""No result depends on torch's global modes, and a derivative is right or is refused."""

import contextlib

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

import star_agents
from star_agents import twin
from star_agents.entry_points import untrained
from star_agents.networks.actor import StructuredActor
from star_agents.networks.critic import ActionValues, StateValue
from star_agents.networks.graph import GraphNetwork
from star_agents.training import Settings, train, train_suite
from star_env import StarCREnv
from star_env.common.torch_modes import full_precision
from star_env.evaluation import score_slots

SMALL = {"n_elements": 4}
ENV = StarCREnv(**SMALL)
LAYOUTS = ENV.blueprint.observations, ENV.blueprint.actions


@contextlib.contextmanager
def switched(setter, value, usual):
    setter(value)
    try:
        yield
    finally:
        setter(usual)


MODES = {
    "bfloat16": lambda: torch.autocast("cpu", torch.bfloat16),
    "float16": lambda: torch.autocast("cpu", torch.float16),
    "float64": lambda: switched(torch.set_default_dtype, torch.float64, torch.float32),
    "device": lambda: torch.device("meta"),
    "products": lambda: switched(torch.set_float32_matmul_precision, "medium", "highest"),
}


@pytest.fixture
def batch():
    torch.manual_seed(0)
    return next(star_agents.batches(batch_size=4, **SMALL))


def small_actor(compiled):
    actor = StructuredActor(*LAYOUTS, rounds=2, width=4)
    actor.compiled = compiled
    return actor


@pytest.mark.parametrize("mode", MODES)
def test_networks_and_rewards_give_the_same_under_any_mode(mode, batch):
    actors = small_actor(True), small_actor(False), GraphNetwork(*LAYOUTS, 1, 4)
    value, critic = StateValue(LAYOUTS[0]), ActionValues(*LAYOUTS, 1)

    def results():
        found = [value(batch.observations)]
        for actor in actors:
            actions = actor(batch.observations)
            paid = batch.reward(actions)
            rate = twin.sum_rate(batch.channels, twin.coefficients_of(LAYOUTS[1], actions))
            found += [actions, paid, rate, *critic(batch.observations, actions)]
            found += torch.autograd.grad(paid.sum(), actions)
        return found

    with MODES[mode]():
        inside = results()
    torch.testing.assert_close(inside, results(), rtol=0, atol=0)


def test_agents_load_and_act_the_same_under_any_mode():
    envs = {name: gym.make(f"StarCR-{name.title()}-v0") for name in ("active", "tracking", "budget", "blind")}

    def actions():
        agents = [(star_agents.load(name, env), env) for name, env in envs.items()]
        return [agent.predict(env.reset(seed=0)[0])[0] for agent, env in [*agents, (untrained(ENV), ENV)]]

    plain = actions()
    for mode in ("bfloat16", "float64", "device"):
        with MODES[mode]():
            inside = actions()
        np.testing.assert_equal(inside, plain, mode)


def test_training_is_the_same_under_all_modes_and_leaves_them_as_they_were(tmp_path):
    settings = Settings("gradient", steps=8, batch_size=8, rounds=1, width=4, validation_slots=2)

    def trained(name):
        options = {"tasks": ["easy-v0"], "seeds": [0], "steps": 512, "slots": 2, "workers": 1}
        scores = train_suite(tmp_path / name / "suite", "ppo", progress=False, **options)
        return scores["reward"].item(), train(tmp_path / name / "run", settings, SMALL, progress=False)

    state = torch.get_rng_state()
    with MODES["bfloat16"](), MODES["float64"](), MODES["products"](), torch.no_grad():
        reward, agent = trained("inside")
        assert torch.is_autocast_enabled("cpu")
        assert (torch.get_default_dtype(), torch.get_float32_matmul_precision()) == (torch.float64, "medium")
    assert torch.equal(state, torch.get_rng_state())
    plain_reward, plain = trained("plain")
    assert (reward, agent.about["best"]["validation_reward"]) == (
        plain_reward,
        plain.about["best"]["validation_reward"],
    )
    torch.testing.assert_close(agent.network.state_dict(), plain.network.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("mode", ["bfloat16", "products"])
@pytest.mark.parametrize("compiled", [True, False])
def test_the_actors_gradient_is_exact_after_a_mode_and_warns_inside_it(mode, compiled, batch):
    actor = small_actor(compiled)

    def gradient(actions):
        return torch.autograd.grad(actions.sum(), actor.opening.read.weight, retain_graph=True)[0]

    with MODES[mode]():
        actions = actor(batch.observations)
        with pytest.warns(UserWarning, match="gradient can be far off"):
            gradient(actions)
    assert torch.equal(gradient(actions), gradient(actor(batch.observations)))


def test_a_users_module_is_scored_without_autocast():
    layer, options = torch.nn.Linear(244, 16), {"slots": 2, "workers": 1, "add_joint": False, **SMALL}
    with MODES["bfloat16"]():
        inside = score_slots(layer, **options)["reward"].tolist()
    assert inside == score_slots(layer, **options)["reward"].tolist()


def test_tensor_float_32_is_off_inside_and_follows_its_switch_again_afterwards():
    matmul = torch.backends.cuda.matmul
    matmul.fp32_precision = "none"
    with torch.backends.flags(fp32_precision="tf32"):
        with full_precision():
            assert matmul.fp32_precision == "ieee"
        assert matmul.fp32_precision == "tf32"
    assert matmul.fp32_precision == "none"


def second_derivative(function, point):
    (slope,) = torch.autograd.grad(function(point).sum(), point, create_graph=True)
    return torch.autograd.grad(slope.square().sum(), point)[0]


def test_a_second_derivative_of_the_reward_is_refused_and_a_first_is_unchanged(batch):
    def by_twin(actions):
        return twin.reward(batch.channels, twin.coefficients_of(LAYOUTS[1], actions), "sum_rate")

    point = torch.randn(4, 16, requires_grad=True)
    for pay in (batch.reward, by_twin):
        with pytest.raises(RuntimeError, match="reward has only a first derivative"):
            second_derivative(lambda x, pay=pay: pay(x.tanh()), point)
        slopes = [
            torch.autograd.grad(pay(point).sum(), point, create_graph=each)[0] for each in (True, False)
        ]
        assert torch.equal(*slopes)
    along = torch.autograd.functional.jvp(by_twin, point, point.cos())[1]
    torch.testing.assert_close(along, (slopes[0] * point.cos()).sum(1))


def test_only_the_actors_definition_has_a_second_derivative(batch):
    actor, aim = small_actor(True), torch.randn(4, 16)

    def loss(bias):
        weights = {"rounds.0.write.bias": bias}
        return torch.func.functional_call(actor, weights, batch.observations.to(bias)) * aim

    with pytest.raises(RuntimeError, match="set its attribute compiled to False"):
        second_derivative(loss, torch.zeros(12, requires_grad=True))
    actor.double()
    bias = torch.zeros(12, dtype=torch.float64, requires_grad=True)
    found = second_derivative(loss, bias)
    move = 1e-5 * found / found.norm()
    ahead, behind = (torch.autograd.grad(loss(bias + each).sum(), bias)[0] for each in (move, -move))
    measured = (ahead.square().sum() - behind.square().sum()) / 2e-5
    assert found.norm().item() == pytest.approx(measured.item(), rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The .grad attribute")  # torch.compile reads it, and means to hide this.
def test_a_compiled_step_has_the_same_loss_and_gradient(batch):
    layer, actor = torch.nn.Linear(16, 16), small_actor(True)

    def loss():
        actions = layer(actor(batch.observations))
        rates = twin.sum_rate(batch.channels, twin.coefficients_of(LAYOUTS[1], actions))
        return -(batch.reward(actions) + rates).mean()

    weights = layer.weight, actor.opening.read.weight
    compiled, plain = torch.compile(loss, backend="eager")(), loss()
    assert compiled == plain
    torch.testing.assert_close(*(torch.autograd.grad(each, weights) for each in (compiled, plain)))


def test_a_count_of_operations_misses_none_of_the_actors_and_allows_a_reward(batch):
    counts = []
    for actor in (small_actor(True), small_actor(False)):
        with FlopCounterMode(display=False) as counter:
            actions = actor(batch.observations)
            counts.append(counter.get_total_flops())
            paid = batch.reward(actions)
        assert torch.equal(paid, batch.reward(actions))
    assert counts[0] == counts[1] > 0
