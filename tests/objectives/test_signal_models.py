"""The reward under NOMA, rate splitting, eavesdroppers and the least power: published values, and theory."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.linalg

from direct_slots import direct_problem, two_user_problem
from star_env import OBJECTIVES, Access, Amplifier, Problem, get_objective, get_surface, signal_model
from star_env.model import rates
from star_env.model.access import get_access
from star_env.model.slots import Slots
from star_env.problems import Reward
from support import DATA, ROOT, complex_normal

EXTERNAL = ROOT.parent / "shared" / "external"
theirs = pytest.mark.skipif(
    not EXTERNAL.exists(), reason="another group's data, which the project may not hold"
)
LUO_AND_MAO = {
    ("1_1", "noma"): [1.3615, 2.2042, 3.0752, 3.9259, 4.7652, 5.6025],
    ("1_1", "rsma"): [1.4445, 2.4911, 3.7820, 5.2459, 6.8122, 8.4328],
    ("1_0.3", "noma"): [0.9054, 1.6992, 2.6432, 3.5880, 4.4787, 5.3348],
    ("1_0.3", "rsma"): [0.9487, 1.8441, 3.0331, 4.4288, 5.9528, 7.5519],
}
LAYERED = Access([[4, 3, 0], [4, 3, 1], [4, 2]], owners=[[0], [1], [2], [0, 1], [0, 1, 2]])
WITH_NOISE = Access([[0], [1]], owners=[[0], [1], []])


def paid(
    problems,
    objective="sum_rate",
    access="sdma",
    settings=None,
    beams=None,
    residual=0.0,
    gain_db=None,
    **constants,
):
    """The rewards and infos of some slots, by default for a surface that plays no part."""
    surface = get_surface("independent", amplifier=gain_db and Amplifier(gain_db))
    reward = Reward(surface, get_objective(objective, **constants), get_access(access, residual))
    settings = np.full((len(problems), 2, 1), np.sqrt(0.5 + 0j)) if settings is None else settings
    return reward.score(problems[0].sizes, Slots.pack(problems), settings, beams, rates.WITHIN_LIMITS)


def drawn(seed, n_su=2, n_eve=0, su_antennas=None, n_pu=None):
    """Up to 4 antennas and 2 PUs, from -10 to 50 dB, with weights over up to two decades."""
    rng = np.random.default_rng(seed)
    m, gain, fields = rng.integers(1, 5), 10 ** rng.uniform(-0.5, 2.5), {}
    su = (
        complex_normal(rng, n_su, su_antennas or rng.integers(1, 3), m)
        * gain
        * 10 ** rng.uniform(-0.5, 0, (n_su, 1, 1))
    )
    pu = complex_normal(rng, rng.integers(3) if n_pu is None else n_pu, 1, m) * 10 ** rng.uniform(-0.5, 1.5)
    weights = 10 ** (rng.uniform(-1, 0, n_su) * rng.choice([0, 1, 2]))
    if n_eve:
        eve = complex_normal(rng, n_eve, rng.integers(1, 3), m) * gain * 10 ** rng.uniform(-1, 0.3)
        fields = {"sbs_eve": eve, "ris_eve": eve[:, :, :1] * 0, "eve_side": 1, "eve_noise_w": 1.0}
    return direct_problem(su, pu, su_weight=weights, **fields)


def reference_groups():
    groups = {}
    with np.load(DATA / "signal_models.npz") as file:
        for key in file.files:
            groups.setdefault(key.split(".")[0], {})[key.split(".")[1]] = file[key]
    return groups


@pytest.mark.parametrize("name", reference_groups())
def test_it_reaches_the_reference_at_the_given_surfaces(name):
    fields = reference_groups()[name]
    values, settings, _ = (fields.pop(key) for key in ("value", "coefficients", "beamformers"))
    problems = [Problem(**{key: each[i] for key, each in fields.items()}) for i in range(len(values))]
    objective = "min_power" if name == "least_power" else "min_rate" if name.endswith("min") else "sum_rate"
    access = next((each for each in ("noma", "rsma") if each in name), "sdma")
    gain_db, gain = (20.0, 10.0) if name == "active_sum" else (None, 1.0)
    assert (paid(problems, objective, access, settings / gain, gain_db=gain_db)[0] >= 0.995 * values).all()


@theirs
@pytest.mark.parametrize(("variances", "access"), LUO_AND_MAO)
def test_it_reaches_luo_and_maos_means(variances, access):
    draws = np.load(EXTERNAL / f"luo_mao_{variances}.npz")["sbs_su"]
    for snr_db, mean in zip(range(5, 35, 5), LUO_AND_MAO[variances, access], strict=True):
        problems = [direct_problem(each, power_w=10 ** (snr_db / 10)) for each in draws]
        assert paid(problems, "min_rate", access)[0].mean() >= 0.998 * mean


@theirs
@pytest.mark.parametrize("access", ["noma", "rsma"])
def test_it_reaches_mao_et_als_rate_region(access):
    cases = pd.read_csv(EXTERNAL / "mao_rate_region.csv").query("access == @access")
    problems = [
        two_user_problem(each.theta_in_ninths_of_pi, each.second_weight) for each in cases.itertuples()
    ]
    assert len(cases) == 172
    assert (paid(problems, access=access)[0] >= 0.995 * cases["weighted_sum_rate"]).all()


def test_one_streams_secrecy_rate_is_the_top_generalised_eigenvalues():
    for seed in range(40):
        problem = drawn(seed, n_su=1, n_eve=1, n_pu=0).replace(su_weight=1)
        su, eve = (np.eye(h.shape[1]) + h.conj().T @ h for h in (problem.sbs_su[0], problem.sbs_eve[0]))
        best = max(np.log2(scipy.linalg.eigh(su, eve)[0][-1]), 0.0)
        assert paid([problem])[0][0] == pytest.approx(best, rel=1e-3, abs=1e-9)
        mirror = [[0], [1]]
        assert problem.sum_rate(mirror, problem.best_beamformers(mirror)) == pytest.approx(
            best, rel=1e-3, abs=1e-9
        )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_least_power_is_the_cone_programs():
    feasible = 0
    for seed, floor in itertools.product(range(12), (0.3, 2.0)):
        problem = drawn(seed, n_su=3, su_antennas=1)
        gain = np.linalg.norm(problem.sbs_su[:, 0], axis=1)
        beams = cp.Variable((problem.sizes.sbs_antennas, 3), complex=True)
        received = problem.sbs_su[:, 0] / gain[:, None] @ beams
        limits = [cp.norm(each @ beams, "fro") <= 1 for each in problem.sbs_pu]
        for su in range(3):
            rest = cp.hstack([*(received[su, j] for j in range(3) if j != su), 1 / gain[su]])
            limits.append(np.sqrt(2**floor - 1) * cp.norm(rest) <= cp.real(received[su, su]))
        power = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), limits).solve("CLARABEL") ** 2
        (reward,), info = paid([problem], "min_power", rate_floor=floor)
        assert info["outage"][0] == (power > 1)
        if power > 1:
            lowest = paid([problem.replace(su_weight=1)], "min_rate")[0][0]
            assert reward == pytest.approx(lowest / floor - 1)
        else:
            assert info["power_w"][0] == pytest.approx(power, rel=1e-3)
            assert reward == pytest.approx(-10 * np.log10(info["power_w"][0]))
            feasible += 1
    assert 6 < feasible < 22


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_rate_splitting_holds_sdma_and_noma_and_an_eavesdropper_never_pays(objective):
    def at_least(high, low):
        return high >= low - 0.005 * abs(low) - 1e-9

    for seed in range(12):
        n_su = 3 if seed % 4 == 3 else 2
        quiet, tapped = drawn(seed, n_su), drawn(seed, n_su, n_eve=1 + seed % 2)
        rewards = {
            each: [paid([slot], objective, each)[0][0] for slot in (quiet, tapped)]
            for each in ("sdma", "rsma", "noma")[: 5 - n_su]
        }
        for access, (without, within) in rewards.items():
            assert at_least(without, within), (seed, access)
            assert at_least(rewards["rsma"][0], without), (seed, access)
            assert at_least(rewards["rsma"][1], within), (seed, access)


@pytest.mark.parametrize(("access", "n_su"), [(LAYERED, 3), (WITH_NOISE, 2), ("rsma", 3), ("noma", 3)])
@pytest.mark.parametrize("n_eve", [0, 2])
def test_what_is_paid_is_what_the_plain_model_gives_for_its_beams(access, n_su, n_eve):
    for seed, objective in enumerate(OBJECTIVES):
        problem = drawn(seed, n_su, n_eve)
        problem = problem.replace(su_weight=problem.su_weight * (np.arange(n_su) != seed % 4))
        info = {name: each[0] for name, each in paid([problem], objective, access, residual=0.01)[1].items()}
        served = get_objective(objective).served(problem.su_weight)
        order = tuple(info["decoding_order"]) if access == "noma" else None
        (table,) = get_access(access, 0.01, order).choices(range(n_su), served)
        model = signal_model(problem, [[0], [1]], info["beamformers"], table, 0.01, served)
        alone = [
            sum(rate for rate, sus in zip(model.stream_rates, table.owners, strict=True) if sus == (su,))
            for su in range(n_su)
        ]
        assert info["su_rates"].sum() == pytest.approx(model.stream_rates.sum(), rel=1e-7, abs=1e-9)
        assert info["su_rates"] - info.get("common_rates", 0.0) == pytest.approx(alone, rel=1e-7, abs=1e-9)
        assert (info.get("common_rates", np.zeros(1)) >= 0).all()
        assert not info["su_rates"][~served].any()
        assert info.get("eve_rates", model.eve_rates) == pytest.approx(model.eve_rates, rel=1e-7, abs=1e-9)
        assert max([model.power_w, *model.interference_w]) <= 1 + 1e-9


def test_artificial_noise_keeps_a_secret_from_a_stronger_eavesdropper():
    eves = {
        "sbs_eve": [[[20, 20]], [[20, -20]]],
        "ris_eve": [[[0]], [[0]]],
        "eve_side": 1,
        "eve_noise_w": 1.0,
    }
    problem = direct_problem(np.array([[[10.0, 0.0]]]), **eves)
    assert paid([problem])[0][0] < 1e-9
    assert paid([problem], access=Access([[0]], [[0], []]))[0][0] > 4.0


def lowest_weighted(su_rates):
    return (su_rates / [1.0, 0.5, 0.2]).min()


@pytest.mark.parametrize("access", ["rsma", LAYERED])
@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "proportional_fair", "qos", lowest_weighted])
def test_given_beams_shared_rates_are_shared_as_is_best(access, objective):
    table = get_access(access).choices(range(3), [True] * 3)[0]
    owns, weights = (
        np.array([[su in each for each in table.owners] for su in range(3)]),
        np.array([1.0, 0.5, 0.2]),
    )
    for seed in range(3):
        rng = np.random.default_rng(seed)
        problem = direct_problem(30 * complex_normal(rng, 3, 2, 3), su_weight=weights)
        beams = (
            complex_normal(rng, 1, table.n_streams, 3) * 0.2 ** np.maximum(4 - owns.sum(axis=0), 0)[:, None]
        )
        (reward,), info = paid([problem], objective, access, beams=beams)
        portions = cp.Variable(owns.shape, nonneg=True)
        streams = signal_model(problem, [[0], [1]], info["beamformers"][0], table).stream_rates
        limits, su_rates = (
            [cp.sum(portions, axis=0) == streams, portions <= 100 * owns],
            cp.sum(portions, axis=1),
        )

        def best(goal, more=(), limits=limits):
            return cp.Problem(cp.Maximize(goal), [*limits, *more]).solve("CLARABEL")

        if objective == "proportional_fair":
            exact = np.exp(best(weights @ cp.log(su_rates) / weights.sum()))
        elif objective == "qos" and best(cp.min(su_rates)) < 1:
            exact = weights.sum() * best(cp.min(su_rates))
        elif objective in ("sum_rate", "qos"):
            exact = best(weights @ su_rates, [su_rates >= (objective == "qos")])
        else:
            exact = best(cp.min(su_rates / weights))
        assert reward == pytest.approx(exact, rel=1e-3 if callable(objective) else 1e-5)


@pytest.mark.parametrize("access", ["noma", "rsma"])
def test_a_users_function_earns_what_the_built_in_objective_does(access):
    for seed in range(4):
        problem = drawn(seed, 3, n_eve=seed // 3).replace(su_weight=[1.0, 0.5, 0.2])
        assert paid([problem], lowest_weighted, access)[0] == pytest.approx(
            paid([problem], "min_rate", access)[0], rel=0.02
        )


def test_a_slot_earns_the_same_alone_and_in_a_batch_of_other_orders_and_weights():
    rng = np.random.default_rng(0)
    problems = [
        direct_problem(3 * complex_normal(rng, 3, 1, 2), su_weight=rng.integers(3, size=3)) for _ in range(8)
    ]
    problems.append(problems[0].replace(su_weight=0))
    for access in ("noma", get_access("noma", 0.0, "gain"), "rsma"):
        rewards, info = paid(problems, access=access)
        for row, problem in enumerate(problems):
            alone, own = paid([problem], access=access)
            assert alone[0] == pytest.approx(rewards[row], rel=1e-9)
            assert all(own[name][0] == pytest.approx(info[name][row], abs=1e-6) for name in info)
    assert rewards[-1] == 0


@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
def test_under_time_switching_each_period_gets_its_own_least_power(access):
    problem = direct_problem(10 * complex_normal(np.random.default_rng(0), 3, 1, 2), su_side=[1, 1, 0])
    setting = np.sqrt([[[0.25], [0.75]]]) + 0j
    reward = Reward(
        get_surface("time_switching"), get_objective("min_power", rate_floor=0.5), get_access(access)
    )
    mean_w = 0.0
    for share, sus in ((0.25, [2]), (0.75, [0, 1])):
        mean_w += (
            share
            * paid([direct_problem(problem.sbs_su[sus])], "min_power", access, rate_floor=0.5 / share)[1][
                "power_w"
            ][0]
        )
    assert reward.score(problem.sizes, problem.slots, setting)[0][0] == pytest.approx(
        -10 * np.log10(mean_w), abs=0.01
    )
