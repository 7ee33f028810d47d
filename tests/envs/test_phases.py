import numpy as np
import pytest

from star_env import SURFACES, StarCREnv, parallel_env

N = 6
LENGTHS = {"independent": 3 * N, "reflect_only": N, "conventional": N, "none": N, "time_switching": 2 * N + 1}


def made(surface, **keywords):
    env = StarCREnv(action="phases", surface=surface, n_elements=N, su_side=1, **keywords)
    env.reset(seed=0)
    return env


def test_a_reflecting_surface_takes_its_phases_over_pi():
    action = np.linspace(-1.0, 0.9, N)
    coefficients = made("reflect_only").step(action)[4]["coefficients"]
    assert np.allclose(coefficients, [np.zeros(N), np.exp(1j * np.pi * action)])


@pytest.mark.parametrize("extra", [{}, {"phase_bits": 2}, {"amplifier_gain_db": 10}])
@pytest.mark.parametrize("surface", [name for name in SURFACES if name != "none"])
def test_every_setting_is_reached_and_every_number_counts(surface, extra):
    layout, rng = made(surface, **extra).blueprint.actions, np.random.default_rng(0)
    assert layout.length == LENGTHS.get(surface, 2 * N) + N * ("amplifier_gain_db" in extra)
    wanted = 0.5 * rng.standard_normal((20, 2, N, 2)).view(complex)[..., 0]
    wanted[0, 0, 0] = wanted[1, 1, 0] = 0.0
    settings = layout.surface.project(wanted)
    actions = layout.encode(settings)
    assert np.abs(actions).max() <= 1.0 + 1e-12
    assert np.allclose(layout.coefficients(actions), settings, atol=1e-7)
    base = np.full((layout.length, layout.length), 0.55)
    moved = layout.coefficients(base - 1.1 * np.eye(layout.length)) - layout.coefficients(base)
    assert (np.abs(moved).max(axis=(1, 2)) > 0.1).all()


@pytest.mark.parametrize("surface", ["independent", "coupled", "reflect_only", "conventional", "equal_split"])
def test_the_twin_and_a_structured_actor_read_and_write_them_alike(surface):
    torch = pytest.importorskip("torch")
    from star_agents import twin
    from star_agents.entry_points import untrained

    env = made(surface)
    layout, actions = (
        env.blueprint.actions,
        np.random.default_rng(0).uniform(-1, 1, (4, env.action_space.shape[0])),
    )
    coefficients = twin.coefficients_of(layout, given := torch.tensor(actions, requires_grad=True))
    assert np.allclose(coefficients.detach(), layout.coefficients(actions))
    assert np.allclose(twin.actions_for(layout, coefficients).detach(), actions)
    assert torch.autograd.gradcheck(lambda x: twin.coefficients_of(layout, x), given)
    paid = [
        each.step(untrained(each).predict(each.reset(seed=0)[0])[0])[1]
        for each in (env, StarCREnv(surface=surface, n_elements=N, su_side=1))
    ]
    assert paid[0] == pytest.approx(paid[1], rel=1e-3)


def test_each_surfaces_agent_sets_its_own_phases():
    pytest.importorskip("pettingzoo")
    env = parallel_env(action="phases", surface="coupled", n_elements=3, ris_positions_m=[(0, 30), (6, 33)])
    env.reset(seed=0)
    infos = env.step({"surface_0": np.zeros(6), "surface_1": np.array([1.0, 1, 1, 0, 0, 0])})[4]
    assert np.allclose(infos["surface_0"]["coefficients"], [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1j, 1j, 1j]])
