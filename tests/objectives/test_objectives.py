import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star_baselines import solve
from star_env import OBJECTIVES, PartError, StarCREnv
from support import (
    DATA,
    SEEDS,
    SIZES,
    assert_feasible,
    assert_within_limits,
    random_problem,
    reference,
    started,
)

OTHERS = [name for name in OBJECTIVES if name != "sum_rate"]
OF_RATES = [name for name in OBJECTIVES if name not in ("min_power", "energy_efficiency_qos")]
"""Those two are held to other solvers in test_signal_models.py and test_efficiency_with_floors.py."""
BUDGET_W = 0.1
"""The default scenario's."""
DEFINITIONS = {
    "sum_rate": lambda su_rates: su_rates.sum(),
    "min_rate": lambda su_rates: su_rates.min(),
    "proportional_fair": lambda su_rates: su_rates.prod() ** (1 / len(su_rates)),
    "energy_efficiency": lambda su_rates, power_w: su_rates.sum() / (power_w / 0.5 + 0.5),
    "qos": lambda su_rates: su_rates.sum() if su_rates.min() >= 1 else len(su_rates) * su_rates.min(),
    "energy_efficiency_qos": lambda su_rates, power_w: (
        su_rates.sum() / (power_w / 0.5 + 0.5) if su_rates.min() >= 1 else su_rates.min() - 1
    ),
    "min_power": lambda su_rates, power_w: (
        10 * np.log10(BUDGET_W / power_w) if su_rates.min() >= 1 else su_rates.min() - 1
    ),
}


@functools.cache
def best_known(name, objective):
    with np.load(DATA / f"{name}_objectives.npz") as file:
        values = file[f"{objective}_value"]
        return reference(name)[0][: len(values)], file[f"{objective}_coefficients"], values


def played(problems, coefficients, **keywords):
    env, steps = StarCREnv(channels=problems, **keywords), []
    env.reset(options={"slot": 0})
    for each in coefficients:
        steps.append(env.step(env.action_for(each)))
    return np.array([step[1] for step in steps]), [step[4] for step in steps]


@pytest.mark.parametrize("name", ["default", "many_users"])
@pytest.mark.parametrize("objective", [name for name in OF_RATES if name in OTHERS])
def test_the_reward_and_joint_reach_the_best_known(name, objective):
    problems, coefficients, values = best_known(name, objective)
    rewards, infos = played(problems, coefficients, objective=objective)
    for problem, reward, info in zip(problems, rewards, infos, strict=True):
        assert_within_limits(problem, info["coefficients"], info["beamformers"])
        rates = problem.su_rates(info["coefficients"], info["beamformers"])
        power = (
            {"power_w": np.linalg.norm(info["beamformers"]) ** 2} if objective == "energy_efficiency" else {}
        )
        assert reward == pytest.approx(DEFINITIONS[objective](rates, **power)) == info["objective"]
        assert info["sum_rate"] == pytest.approx(rates.sum())
        assert info.get("outage") == (rates.min() < 1 if objective == "qos" else None)
    solutions = [solve(problem, objective=objective) for problem in problems]
    paid = played(problems, [each.coefficients for each in solutions], objective=objective)[0]
    assert (
        min(rewards.mean(), np.mean([each.value for each in solutions]), paid.mean()) >= 0.98 * values.mean()
    )


@pytest.mark.parametrize("name", ["default", "many_users"])
@pytest.mark.parametrize("objective", OF_RATES)
def test_a_function_that_equals_a_built_in_one_gets_as_much(name, objective):
    problems, coefficients, _ = best_known(name, objective.replace("sum_rate", "qos"))
    ours, theirs = (
        played(problems, coefficients, objective=each)[0] for each in (objective, DEFINITIONS[objective])
    )
    assert theirs.mean() == pytest.approx(ours.mean(), rel=0.02)
    ours, theirs = (
        [solve(p, objective=each).value for p in problems[:4]] for each in (objective, DEFINITIONS[objective])
    )
    assert np.mean(theirs) == pytest.approx(np.mean(ours), rel=0.02)


@pytest.mark.parametrize(
    ("keywords", "function"),
    [
        ({"objective": "min_rate", "su_weight": (1, 3)}, lambda su_rates: min(su_rates / [1, 3])),
        (
            {"objective": "proportional_fair", "su_weight": (1, 3)},
            lambda su_rates: np.prod(su_rates ** [0.25, 0.75]),
        ),
        (
            {"objective": "energy_efficiency", "static_power_w": 1e-3, "su_weight": (1, 2)},
            lambda su_rates, power_w: su_rates @ [1, 2] / (2 * power_w + 1e-3),
        ),
        (
            {"objective": "qos", "rate_floor": 3.0, "su_weight": (1, 2)},
            lambda su_rates: su_rates @ [1, 2] if min(su_rates) >= 3 else 3 * min(su_rates),
        ),
    ],
)
def test_weights_and_constants_enter_as_documented_at_high_snr(keywords, function):
    problems, expected = reference("high_snr")
    rewards, infos = played(problems, expected["independent_coefficients"], **keywords)
    wanted = function.__code__.co_varnames[: function.__code__.co_argcount]
    assert rewards == pytest.approx([function(*(info[name] for name in wanted)) for info in infos])
    theirs = played(problems, expected["independent_coefficients"], objective=function)[0]
    assert theirs.mean() == pytest.approx(rewards.mean(), rel=0.02)


@given(
    SEEDS,
    SIZES,
    st.sampled_from(OTHERS),
    st.sampled_from(["coupled", "time_switching", "none"]),
    st.floats(-60, 80),
    st.floats(-60, 80),
)
def test_any_slot_keeps_the_limits_and_pays_at_least_the_sum_rates_beams(
    seed, sizes, objective, surface, snr_db, inr_db
):
    problem = random_problem(np.random.default_rng(seed), sizes, snr_db, inr_db)
    solution = solve(problem, "joint", surface, seed, objective=objective, restarts=1, iterations=10)
    assert_feasible(problem, solution, surface, rising=False)
    if surface != "time_switching":
        beams = problem.best_beamformers(solution.coefficients)
        used = np.linalg.norm(beams) ** 2
        powers = {"energy_efficiency": used, "min_power": used / problem.power_w * BUDGET_W}
        power = powers.get(objective.removesuffix("_qos"))
        rates = problem.su_rates(solution.coefficients, beams)
        plain = DEFINITIONS[objective](rates) if power is None else DEFINITIONS[objective](rates, power)
        assert solution.value >= plain - 0.03 * abs(plain)


@pytest.mark.parametrize("objective", [*OTHERS, DEFINITIONS["min_rate"]])
def test_under_joint_control_the_agents_own_beams_are_scored(objective):
    env, free = started(objective=objective, control="joint"), started(objective=objective)
    coefficients = solve(env.problem, objective="min_rate").coefficients
    assert env.step(env.action_for(coefficients))[1] == pytest.approx(
        free.step(free.action_for(coefficients))[1], rel=1e-4
    )
    _, reward, _, _, info = env.step(np.ones(176))
    definition = DEFINITIONS.get(objective, objective)
    assert reward == pytest.approx(definition(*(info[name] for name in definition.__code__.co_varnames)))


def test_a_function_may_price_interference_and_take_logarithms():
    coefficients = solve(started().problem).coefficients

    def interference(objective):
        env = started(objective=objective)
        return env.step(env.action_for(coefficients))[4]["interference_w"].sum()

    assert interference(
        lambda su_rates, interference_w: sum(su_rates) - 1e13 * sum(interference_w)
    ) < 0.5 * interference("sum_rate")
    with np.errstate(divide="ignore"):
        logs = started(objective=lambda su_rates: np.log(su_rates).mean()).step(np.ones(160))[1]
    assert np.exp(logs) == pytest.approx(
        started(objective="proportional_fair").step(np.ones(160))[1], rel=0.01
    )


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda rates: 1 / 0, "raised ZeroDivisionError"),
        (lambda rates: np.nan, "returned NaN"),
        (np.copy, "must return one number"),
    ],
)
def test_a_faulty_function_is_named_and_changes_nothing(fault, message):
    broken = []

    def mine(su_rates):
        return fault(su_rates) if broken else su_rates.sum()

    env, twin = started(objective=mine), started(objective=mine)
    broken.append(True)
    for attempt in (lambda: env.step(np.ones(160)), lambda: solve(env.problem, objective=mine)):
        with pytest.raises(PartError, match=f"The objective mine {message}"):
            attempt()
    broken.clear()
    assert env.step(np.ones(160))[1] == twin.step(np.ones(160))[1]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda p: StarCREnv(objective=lambda rates: 0.0), "must name what it wants among su_rates"),
        (lambda p: StarCREnv(objective="minrate"), "Did you mean 'min_rate'"),
        (lambda p: StarCREnv(objective="energy_efficiency", static_power_w=0), "static_power_w must be"),
        (lambda p: solve(p, "bcd", objective="qos"), "bcd maximises the sum rate only; got objective='qos'"),
        (lambda p: solve(p, rate_floor=2), "Unknown constant of sum_rate 'rate_floor'"),
    ],
)
def test_what_cannot_work_is_refused_by_name(attempt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        attempt(reference("default")[0][0])
