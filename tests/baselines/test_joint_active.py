"""The oracles on an active surface, and on several surfaces."""

import numpy as np
import pytest
from example_parts import Lossy

from star_baselines import Oracle, Solution, solve, upper_bound
from star_baselines.joint.amplifiers import elements_of
from star_baselines.joint.anchors import Anchors
from star_baselines.joint.optimiser import LocalOptimiser
from star_baselines.joint.stages import HARD, Stage
from star_env import Access, Amplifier, Problem, StarCREnv, get_objective, get_surface, signal_model
from star_env.model.access import get_access
from star_env.model.decodings import Table
from star_env.problems import Reward
from support import DATA, assert_on_surface, complex_normal, random_problem

RSMA = Access([[3, 0], [3, 1], [3, 2]], owners=[[0], [1], [2], [0, 1, 2]])
AMPLIFIERS = {
    "passive": None,
    "quiet": Amplifier(6.0, surface_noise_dbm=10.0, surface_power_dbm=45.0),
    "turned down": Amplifier(12.0, surface_noise_dbm=27.0, surface_power_dbm=38.0),
}
KEYWORDS = {"amplifier_gain_db": 6.0, "surface_noise_dbm": 10.0, "surface_power_dbm": 40.0}
"""For `random_problem`, whose powers are about a watt."""


def slot(n_surfaces=1, n_eve=0):
    """Three SUs and two PUs, with nine elements in all."""
    rng = np.random.default_rng(0)
    problem = random_problem(rng, (9, 3, 2, 3, 2, 1), inr_db=3)
    sides = np.array([[0, 1, 1], [0, 0, 1], [1, 0, 0], [0, 1, 0], [1, 1, 1], [0, 0, 1], [1, 0, 1]])
    sides = sides if n_surfaces == 3 else sides[:, 0]
    fields = {"su_side": sides[:3], "pu_side": sides[3:5], "su_weight": [1.0, 0.4, 0.7], "power_w": 2.0}
    if n_eve:
        fields |= {"sbs_eve": complex_normal(rng, 2, 3, 3), "ris_eve": complex_normal(rng, 2, 3, 9)}
        fields |= {"eve_side": sides[5:], "eve_noise_w": [90.0, 140.0]}
    return problem.replace(**fields)


def started(problem, amplifier, surface, count):
    """An optimiser of energy efficiency, which reads the loads too; its goal; and some random points."""
    rng, scheme = np.random.default_rng(1), get_access(RSMA, 0.1)
    reward = Reward(get_surface(surface, amplifier=amplifier), get_objective("energy_efficiency"), scheme)
    periods = tuple(problem.su_side) if reward.surface.in_periods else None
    table = Table(elements_of(problem, reward).sizes, RSMA, 0.1, su_periods=periods)
    optimiser = LocalOptimiser(problem, reward, table, reward.surface.passive, 1)
    goal = optimiser.elements.objective.goal(3)
    points = optimiser.random_points(np.ones((count, 4)), goal, rng)
    points.points.view(float)[:] *= rng.uniform(0.5, 1.5, points.points.view(float).shape)
    if amplifier:
        points.points[:, -5:] = complex_normal(rng, count, 5)
    return optimiser, goal, points


@pytest.mark.parametrize(("n_surfaces", "n_eve"), [(1, 0), (3, 2)])
@pytest.mark.parametrize("name", AMPLIFIERS)
def test_with_hard_maxima_the_objective_is_the_signal_model_at_the_limits(name, n_surfaces, n_eve):
    problem, amplifier = slot(n_surfaces, n_eve), AMPLIFIERS[name]
    optimiser, goal, points = started(problem, amplifier, "independent", 6)
    optimiser.run(points, goal, [Stage(HARD, 0, knee=0.0)])
    limits_w = np.array([problem.power_w, *problem.it_limit_w, amplifier.power_w if amplifier else 1.0])

    def loads(v, beams):
        sent = signal_model(problem, v, beams, RSMA, 0.1, amplifier=amplifier)
        return np.array([sent.power_w, *sent.interference_w, sent.surface_power_w]) / limits_w

    for point, value, stream_rates in zip(points.points, points.values, points.stream_rates, strict=True):
        v, beams = optimiser.reward.surface.realise(optimiser.setting(point)), optimiser.beams(point).T
        excess = max(2.0 * loads(v, 0.0 * beams).max(), 1.0)
        assert (excess > 1.0) == (name == "turned down")
        v = v / np.sqrt(excess)
        noise = loads(v, 0.0 * beams)
        gain = np.exp(-(point[30].real ** 2) / 18) / ((loads(v, beams) - noise) / (1.0 - noise)).max()
        sent = signal_model(problem, v, beams * np.sqrt(gain), RSMA, 0.1, amplifier=amplifier)
        np.testing.assert_allclose(stream_rates, sent.stream_rates, rtol=1e-8)
        claims = np.abs(point[32:35]) ** 2
        weights = [*problem.su_weight, claims @ problem.su_weight / claims.sum()]
        drawn_w = 2 * (sent.power_w + sent.surface_power_w) + 0.5
        assert np.exp(value) == pytest.approx(sent.stream_rates @ weights / drawn_w)
    assert points.stream_rates.any(axis=0).sum() >= 3


def any_anchor(anchors):
    """The same arbitrary change of variables at every point, so that differences can be taken in xi."""
    following, rng = anchors.following, np.random.default_rng(3)
    following.ranks[:] = 4
    for array in (following.weights, following.anchored, following.factors):
        array[:] = 0.3 * complex_normal(rng, *array.shape)
    following.factors[:, range(3), range(3)] = rng.uniform(0.5, 2.0, (4, 3))


@pytest.mark.parametrize(
    ("surface", "n_surfaces", "n_eve"),
    [("independent", 1, 0), ("coupled", 3, 2), ("time_switching", 1, 0), ("time_switching", 1, 2)],
)
@pytest.mark.parametrize("name", AMPLIFIERS)
@pytest.mark.parametrize("follows", [False, True])
def test_the_gradient_matches_finite_differences(follows, name, surface, n_surfaces, n_eve, monkeypatch):
    monkeypatch.setattr("star_baselines.joint.optimiser.STRONG_SNR", 0.0 if follows else np.inf)
    monkeypatch.setattr(Anchors, "_anchor", any_anchor)
    optimiser, goal, start = started(slot(n_surfaces, n_eve), AMPLIFIERS[name], surface, 1)
    stage, rng = Stage(2.0, 0, knee=0.3), np.random.default_rng(2)
    centre = optimiser.run(start.take([0]), goal, [stage]).points
    beams = optimiser.beams(centre)[0]
    for period in set(optimiser.table.periods):  # A run begins by giving them this norm.
        own = optimiser.table.periods == period
        beams[own] *= np.sqrt(stage.beam_energy * 9) / np.linalg.norm(beams[own])
    optimiser.run(start.take([0])._replace(points=centre.copy()), goal, [stage])
    gradient = optimiser.gradient.copy()
    for part in (slice(0, 18), slice(18, 30), slice(30, None)):
        move = np.zeros_like(centre)
        move[:, part] = complex_normal(rng, *move[:, part].shape)
        move[:, 32:35] = move[:, 32:35].real * (centre[:, 32:35] != 0)  # Only an owner has a claim.
        ahead, behind, _ = (
            optimiser.run(start.take([0])._replace(points=centre + step * move), goal, [stage]).values[0]
            for step in (1e-5, -1e-5, 0.0)
        )
        assert np.vdot(gradient, move).real == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


def test_it_reaches_the_best_known_rate_and_the_environment_pays_it():
    with np.load(DATA / "signal_models.npz") as file:
        fields = {key.split(".")[1]: file[key] for key in file if key.startswith("active_sum.")}
    best_known, _, _ = map(fields.pop, ("value", "beamformers", "coefficients"))
    problems = [Problem(**{name: each[i] for name, each in fields.items()}) for i in range(len(best_known))]
    solutions = [solve(problem, amplifier_gain_db=20) for problem in problems]
    assert np.mean([each.value for each in solutions]) >= 0.995 * best_known.mean()
    env = StarCREnv(channels=problems[:1], amplifier_gain_db=20)
    env.reset(seed=0)
    assert env.step(env.action_for(solutions[0].coefficients))[1] == pytest.approx(
        solutions[0].value, rel=1e-3
    )


@pytest.mark.parametrize("surface", ["independent", "mode_switching"])
def test_with_no_gain_and_no_noise_it_is_never_below_the_passive_surface(surface):
    env, idle = StarCREnv(n_elements=6), {"surface_noise_dbm": -220, "surface_power_dbm": 60}
    for seed in range(4):
        env.reset(seed=seed)
        passive = solve(env.problem, surface=surface, seed=seed, restarts=1)
        active = solve(env.problem, surface=surface, seed=seed, restarts=1, amplifier_gain_db=0, **idle)
        assert active.value >= passive.value * (1 - 1e-9)


@pytest.mark.parametrize(("noise_w", "output_w"), [(0.5, 1e3), (0.5, 10.0), (8.0, 40.0)])
@pytest.mark.filterwarnings("ignore:The rates are wrong if sbs_ris is a factor")
def test_one_element_gets_the_amplitude_of_the_closed_form(noise_w, output_w):
    """SINR = e P / (1 + e sigma^2), for an energy e <= 100 with e (P + sigma^2) <= the limit, and P <= 1."""
    problem = Problem(sbs_su=[[[0]]], sbs_ris=[[1]], ris_su=[[[1]]], su_side=1, noise_w=1, power_w=1)
    levels = {
        "surface_noise_dbm": 30 + 10 * np.log10(noise_w),
        "surface_power_dbm": 30 + 10 * np.log10(output_w),
    }
    energy = min(100.0, output_w / (1 + noise_w), output_w / (2 * noise_w))
    found = solve(problem, amplifier_gain_db=20, **levels)
    assert found.value == pytest.approx(np.log2(1 + energy / (1 + energy * noise_w)), rel=1e-3)


def polite(su_rates, interference_w):
    return np.sqrt(su_rates).sum() - 0.1 * interference_w.sum()


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"surface": "coupled", "phase_bits": 2},
        {"objective": "energy_efficiency"},
        pytest.param({"objective": polite}, marks=pytest.mark.slow),
        pytest.param({"objective": "min_power", "rate_floor": 0.3}, marks=pytest.mark.slow),
    ],
)
def test_a_solution_is_what_the_signal_model_says_and_beats_evolution(keywords):
    problem, amplifier = slot(), Amplifier(**KEYWORDS)
    found = solve(problem, restarts=1, **KEYWORDS, **keywords)
    rival = solve(problem, "evolution", evaluations=10, population=5, **KEYWORDS, **keywords)
    assert found.value > rival.value
    for each in (found, rival):
        sent = signal_model(problem, each.coefficients, each.beamformers, amplifier=amplifier)
        assert each.sum_rate == pytest.approx(sent.stream_rates @ problem.su_weight)
        assert each.info["surface_power_w"] == pytest.approx(sent.surface_power_w)
        spent_w = np.array([sent.power_w, *sent.interference_w, sent.surface_power_w])
        assert (spent_w <= np.array([2.0, *problem.it_limit_w, amplifier.power_w]) * (1 + 1e-9)).all()
        amplitudes = np.linalg.norm(each.coefficients, axis=0)
        assert amplitudes.max() <= amplifier.gain * (1 + 1e-12)
        model = keywords.get("surface", "independent"), keywords.get("phase_bits")
        assert_on_surface(each.coefficients / amplitudes, *model)


@pytest.mark.parametrize("keywords", [{}, {"phase_bits": 1}, KEYWORDS])
def test_surfaces_on_which_each_user_has_one_side_are_one_surface(keywords):
    one = slot()
    three = one.replace(su_side=one.su_side[:, None].repeat(3, 1), pu_side=one.pu_side[:, None].repeat(3, 1))
    assert solve(three, **keywords).value == pytest.approx(solve(one, **keywords).value, rel=1e-3)


def test_a_surface_that_is_turned_round_changes_nothing():
    """Every user is then on its other side, so the sides differ between the surfaces."""
    one, turned = slot().replace(su_weight=[1.0, 0.0, 0.0]), np.array([0, 1, 0])
    three = one.replace(su_side=one.su_side[:, None] ^ turned, pu_side=one.pu_side[:, None] ^ turned)
    found = solve(three)
    assert found.value == pytest.approx(solve(one).value, rel=2e-3)
    back = np.where(turned.repeat(3), found.coefficients[::-1], found.coefficients)
    assert one.sum_rate(back, found.beamformers) == pytest.approx(found.value)
    assert upper_bound(three) == pytest.approx(upper_bound(one), rel=1e-3)
    assert solve(three, "sdr").value == pytest.approx(found.value, rel=0.05)


def solve_mine(problem, surface, rng):
    return Solution.best_at(problem, Reward(surface, get_objective()), surface.sample(9, rng), [None])


def test_what_an_oracle_does_not_cover_is_refused_by_name():
    for method in ("bcd", "bcd-priced", "sdr"):
        with pytest.raises(
            ValueError, match=f"^{method} does not cover an active surface.*amplifier_gain_db=6"
        ):
            solve(slot(), method, **KEYWORDS)
    for method in ("bcd", "bcd-priced"):
        with pytest.raises(ValueError, match=f"^{method} puts each user on one side of one surface; got 3"):
            solve(slot(3), method)
    with pytest.raises(ValueError, match="divides the time or the elements of one surface"):
        solve(slot(3), surface="time_switching")
    with pytest.raises(ValueError, match="Only an active surface has surface_noise_dbm"):
        solve(slot(), surface_noise_dbm=-80)
    active, mine = get_surface("independent", amplifier=Amplifier(**KEYWORDS)), f"{__name__}:solve_mine"
    with pytest.raises(ValueError, match=r"^The bound does not cover an active surface"):
        upper_bound(slot(), active)
    with pytest.raises(ValueError, match=r"^mine does not cover an active surface.*covers_amplifiers=True"):
        Oracle(mine).prepare(active, get_objective(), {})
    heeding = Oracle(mine, covers_amplifiers=True).prepare(active, get_objective(), {})
    assert heeding(slot(), np.random.default_rng(0)).value == solve(slot(), "random", **KEYWORDS).value


@pytest.mark.slow
def test_the_environment_pays_what_it_finds_on_ones_own_lossy_surface():
    env = StarCREnv(channels=[slot()], surface=Lossy(), **KEYWORDS)
    env.reset(seed=0)
    found = solve(env.problem, surface=Lossy(), restarts=1, iterations=30, **KEYWORDS)
    assert env.step(env.action_for(found.coefficients))[1] == pytest.approx(found.value, rel=1e-2)
