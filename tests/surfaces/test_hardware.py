"""Time switching, the ordinary RIS and amplitude floors, in the environment and in `joint`."""

import numpy as np
import pytest

from star_baselines import solve
from star_env import StarCREnv, get_surface
from support import assert_periods_within_limits, assert_within_limits, random_actions, reference, started


@pytest.mark.parametrize(
    "keywords", [{}, {"objective": "min_rate"}, {"control": "joint"}, {"su_side": (0, 1, 1), "n_su": 3}]
)
def test_time_switching_follows_its_definition(keywords):
    env = started(surface="time_switching", **keywords)
    for action in random_actions(env, 4):
        problem, (_, reward, _, _, info) = env.problem, env.step(action)
        rates = assert_periods_within_limits(problem, info["coefficients"], info["beamformers"])
        assert info["su_rates"] == pytest.approx(rates)
        assert reward == pytest.approx(rates.min() if "objective" in keywords else rates.sum())
        periods = [
            (
                np.exp(1j * np.angle(info["coefficients"])) * side[:, None],
                info["beamformers"] * side[problem.su_side],
            )
            for side in np.eye(2)
        ]
        np.testing.assert_allclose(
            info["interference_w"], np.max([problem.interference(*each) for each in periods], 0)
        )
        assert info["power_w"] == pytest.approx(max(np.linalg.norm(beams) ** 2 for _, beams in periods))


def test_joint_finds_time_switchings_closed_form():
    """The periods are independent problems, so both ends of the rate region follow from their optima."""
    for problem in reference("default")[0][:4]:
        flipped = problem.replace(su_side=1 - problem.su_side, pu_side=1 - problem.pu_side)
        alone = np.array(
            [
                solve(p.replace(su_weight=p.su_side), surface="reflect_only").sum_rate
                for p in (flipped, problem)
            ]
        )
        assert solve(problem, surface="time_switching").value == pytest.approx(alone.max(), rel=0.01)
        fair, env = (
            solve(problem, surface="time_switching", objective="min_rate"),
            StarCREnv(surface="time_switching", objective="min_rate"),
        )
        env.reset(options={"problem": problem})
        assert fair.value == pytest.approx(1 / np.sum(1 / alone), rel=0.01)
        assert env.step(env.action_for(fair.coefficients))[1] == pytest.approx(fair.value, rel=1e-3)


def test_an_amplitude_floor_follows_its_formula():
    lossy, ideal = started(amplitude_floor=0.2), started()
    action, problem = random_actions(ideal, 1)[0], ideal.problem
    _, reward, _, _, info = lossy.step(action)
    wanted = ideal.step(action)[4]["coefficients"]
    scaled = wanted * (0.8 * ((np.sin(np.angle(wanted) - 0.43 * np.pi) + 1) / 2) ** 1.6 + 0.2)
    np.testing.assert_allclose(info["coefficients"], scaled, atol=1e-12)
    assert reward == pytest.approx(problem.sum_rate(scaled, problem.best_beamformers(scaled)))
    np.testing.assert_allclose(lossy.action_for(scaled), lossy.action_for(wanted), atol=1e-6)
    assert started(amplitude_floor=1).step(action)[1] == started().step(action)[1]


@pytest.mark.parametrize(
    "keywords",
    [{}, {"surface": "coupled"}, {"surface": "reflect_only", "phase_bits": 2}, {"surface": "time_switching"}],
)
@pytest.mark.filterwarnings("ignore:.*sends nothing to its transmit side")
def test_with_a_floor_joint_beats_the_ideal_solution_on_that_hardware(keywords):
    env, aware, ideal = StarCREnv(amplitude_floor=0.2, **keywords), [], []
    for problem in reference("default")[0][:4]:
        solution = solve(problem, amplitude_floor=0.2, **keywords)
        for paid, each in ((aware, solution), (ideal, solve(problem, **keywords))):
            env.reset(options={"problem": problem})
            paid.append(env.step(env.action_for(each.coefficients))[1])
        assert aware[-1] == pytest.approx(solution.sum_rate, rel=5e-3)
    assert np.mean(aware) > 1.1 * np.mean(ideal)


def test_the_bcd_takes_the_ordinary_ris_and_refuses_what_is_not_quadratic():
    problem = reference("default")[0][0]
    solution = solve(problem, "bcd", "reflect_only", max_iterations=2)
    assert_within_limits(problem, solution.coefficients, solution.beamformers)
    np.testing.assert_allclose(np.abs(solution.coefficients), np.outer([0, 1], np.ones(40)), atol=1e-12)
    for keywords, name in (
        ({"surface": "time_switching"}, "time_switching"),
        ({"amplitude_floor": 0.2}, "amplitude_floor"),
    ):
        with pytest.raises(ValueError, match=f"The BCD needs.*{name}"):
            solve(problem, "bcd", **keywords)


def test_the_released_flags_still_make_surfaces():
    from star_env.surfaces import FREE, Surface

    assert (
        Surface(FREE, coupled=True, phase_bits=2)
        == get_surface("coupled", 2)
        == Surface(*get_surface("coupled", 2))
    )
    assert get_surface("coupled", 2)._replace(coupled=False, phase_bits=0) == get_surface("independent")
