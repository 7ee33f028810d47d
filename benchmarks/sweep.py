"""The reward and `joint` on whole scenarios drawn at random, against what shares no code with them.

python benchmarks/sweep.py [--first SEED] [--scenarios COUNT] [--joint COUNT] [--workers COUNT] [--out FILE]

Each check is a ratio that is 1 or more if the solver is right. For `min_power` it is one of powers.
"""

import argparse
import math
import warnings
from typing import Any

import joblib
import numpy as np
import pandas as pd
import torch
from plain_methods import PlainModel
from tqdm import tqdm

import star_env
from star_baselines.oracles import AUTODIFF, JOINT
from star_env import SURFACES, StarCREnv, signal_model
from star_env.envs.blueprint import IdleKeywordWarning
from star_env.model.access import get_access

BEAM_EVALUATIONS, SURFACE_EVALUATIONS = 100, 250
MAX_ACTIVE_ANTENNAS = 32
"""On an active surface the solve takes time in the cube of their number."""
OBJECTIVES = ("min_rate", "proportional_fair", "qos", "sum_rate", "energy_efficiency", "min_power")
WITH_FLOORS = ("qos", "min_power", "energy_efficiency_qos")
WITHOUT_FLOORS = {"qos": "sum_rate", "energy_efficiency_qos": "energy_efficiency"}
CHECKS = {
    "zero_forcing": "reward / zero forcing, plain or regularised",
    "plain_beams": "reward / SciPy's beamformers",
    "over_sdma": "reward of RSMA / of SDMA",
    "no_eve": "reward without eavesdroppers / with them",
    "looser": "reward under limits 3 dB looser / reward",
    "no_floors": "reward with rate floors / without, where that keeps them",
    "plain_joint": "`joint` / SciPy's surface",
    "autodiff": "`joint` / `autodiff`",
    "at_joint": "reward at `joint`'s surface / `joint`",
    "as_action": "`joint` as a float32 action / `joint`",
}


def scenario(seed: int) -> dict[str, Any]:
    """The keywords of one frozen slot. Its SNR is the SUs' mean, at full power through a random surface."""
    rng = np.random.default_rng([30, seed])

    def pick(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    n_su = pick(1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 4, 4, 6, 6, 8, 8, 8, 12, 16)
    keywords: dict[str, Any] = {
        "n_su": n_su,
        "su_antennas": pick(1, 1, 1, 2),
        "sbs_antennas": pick(2, 4, 4, 8, 8, 12, 16, 32, 64, 128),
        "n_elements": pick(8, 16, 16, 32, 32, 64, 128, 256),
        "n_pu": pick(0, 0, 1, 2, 4),
        "pu_antennas": pick(1, 2),
        "access": pick("sdma", "sdma", "noma", "rsma"),
        "objective": pick("sum_rate", *OBJECTIVES),
        "surface": pick("independent", "independent", *(name for name in SURFACES if name != "none")),
        "ris_rician_factor": pick(0.0, 2.0, 5.0),
        "direct_links": pick("all", "none"),
        "power_dbm": 30.0,
        "noise_dbm": -90.0,
        "frozen_seed": seed,
    }
    if keywords["objective"] == "energy_efficiency" and seed % 2:
        keywords["objective"] += "_qos"
    if keywords["surface"] == "reflect_only":
        keywords["su_side"] = 1
    if rng.random() < 0.35:
        keywords |= {"n_eve": pick(1, 2), "eve_antennas": pick(1, 2), "eve_side": keywords.get("su_side")}
    if rng.random() < 0.3 and keywords["objective"] != "min_power":
        keywords["su_weight"] = (10 ** rng.uniform(-1, 0, n_su)).round(2).tolist()
    if rng.random() < 0.2 and keywords["access"] != "sdma":
        keywords["sic_residual"] = pick(0.001, 0.01, 0.1)
    extra = pick(*[None] * 12, "active", "active", "several", "bits", "lossy")
    if extra == "several" and keywords["surface"] not in ("time_switching", "conventional"):
        keywords |= {"ris_positions_m": [(0, 30), (8, 34)], "n_elements": keywords["n_elements"] // 2}
        keywords |= {"su_side": None, "eve_side": None}
    keywords |= {"bits": {"phase_bits": pick(2, 3)}, "lossy": {"amplitude_floor": 0.6}}.get(extra, {})
    return _with_levels(keywords, extra == "active", rng)


def _with_levels(keywords: dict[str, Any], is_active: bool, rng: np.random.Generator) -> dict[str, Any]:
    """Set the noise for an SNR of -10 to 60 dB, and limits that unaimed power exceeds by -10 to 40 dB."""

    def dbm(watts: float) -> float:
        return round(10.0 * math.log10(watts) + 30.0, 1)

    if is_active:
        keywords["sbs_antennas"] = min(keywords["sbs_antennas"], MAX_ACTIVE_ANTENNAS)
    env, gain_db, snr_db = _made(keywords), float(is_active * rng.uniform(10, 30)), rng.uniform(-10, 60)
    problem, antennas = env.problem, keywords["sbs_antennas"]
    surface = star_env.get_surface("independent").sample(problem.sizes.n_elements, rng)
    su, pu = (np.square(np.abs(x)).sum() for x in problem.effective_channels(surface * 10 ** (gain_db / 20)))
    keywords["noise_dbm"] = dbm(su / keywords["n_su"] / 10 ** (snr_db / 10))
    if keywords["n_pu"]:
        keywords["it_limit_dbm"] = dbm(pu / keywords["n_pu"] / antennas / 10 ** rng.uniform(-1, 4))
    if keywords["objective"] in WITH_FLOORS:
        crowding = max(keywords["n_su"] / (1 if keywords["access"] == "noma" else antennas), 1.0)
        fair = math.log2(1.0 + 10 ** (snr_db / 10) / keywords["n_su"]) / crowding
        keywords["rate_floor"] = float(f"{rng.uniform(0.05, 0.6) * fair:.2g}")
    if is_active:
        output_w = np.square(np.abs(problem.sbs_ris)).sum() / antennas * 10 ** (gain_db / 10)
        keywords["amplifier_gain_db"] = round(gain_db, 1)
        keywords["surface_power_dbm"] = dbm(output_w * 10 ** rng.uniform(-1, 1.5))
        incident_w = np.square(np.abs(problem.sbs_ris)).mean()
        keywords["surface_noise_dbm"] = dbm(incident_w / 10 ** (snr_db / 10 + rng.uniform(0, 2)))
    return keywords


def suits_joint(keywords: dict[str, Any]) -> bool:
    """Whether `joint` takes seconds and not minutes: few of the costly features may come together."""
    costly = [
        keywords["access"] == "noma" and keywords["n_su"] > 2,
        "n_eve" in keywords,
        keywords["objective"] in WITH_FLOORS,
        "phase_bits" in keywords or keywords["surface"] in ("mode_switching", "equal_split_coupled"),
        "amplifier_gain_db" in keywords,
        keywords["n_su"] > 4,
        keywords["n_su"] > 8,
        keywords["sbs_antennas"] > 32,
        keywords["n_elements"] > 64,
    ]
    return sum(costly) <= 2


def suits_autodiff(keywords: dict[str, Any]) -> bool:
    """It has no time switching, and takes as long again for each decoding order."""
    many_orders = keywords["access"] == "noma" and keywords["n_su"] in (3, 4)
    return keywords["surface"] != "time_switching" and not many_orders


def _made(keywords: dict[str, Any], **changes: Any) -> StarCREnv:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdleKeywordWarning)  # As of NOMA for one SU.
        env = StarCREnv(**keywords | changes, episode_slots=10**6)
    env.reset(seed=0)
    return env


def _paid(env: StarCREnv, coefficients: np.ndarray, beamformers: np.ndarray | None = None) -> float:
    return float(env.step(env.action_for(coefficients, beamformers))[1])


def _paid_at_best_power(env: StarCREnv, coefficients: np.ndarray, beamformers: np.ndarray) -> float:
    """Turned down, where the objective rewards that: by bisection to a floor, or by steps of 3 dB."""
    if not (np.isfinite(beamformers).all() and np.isfinite(coefficients).all()):
        return -math.inf
    best, meets, misses = _paid(env, coefficients, beamformers), 0.0, -8.0
    if str(env.scenario.objective).startswith("energy_efficiency"):
        return max(best, *(_paid(env, coefficients, beamformers * 0.5 ** (k / 2)) for k in range(1, 12)))
    for _ in range(14 if env.scenario.objective == "min_power" and best >= 0.0 else 0):
        middle = (meets + misses) / 2.0
        value = _paid(env, coefficients, beamformers * math.exp(middle))
        best, meets, misses = (value, middle, misses) if value >= 0.0 else (best, meets, middle)
    return best


def _check_paid(env: StarCREnv, value: float, info: dict[str, Any]) -> None:
    """Raise unless the value is finite, and the plain signal model confirms the rates and the limits."""
    problem, reward = env.problem, env.blueprint.reward
    rate, loads = (
        info["su_rates"].sum(),
        [info["power_w"] / problem.power_w, *info["interference_w"] / problem.it_limit_w],
    )
    if not reward.surface.in_periods:
        scheme, sus = reward.scheme, range(problem.sizes.n_su)
        if "decoding_order" in info:
            scheme = get_access("noma", decoding_order=info["decoding_order"].tolist())
        (access,) = scheme.choices(sus, [True for _ in sus])
        beams, residual = info["beamformers"], reward.scheme.sic_residual
        model = signal_model(
            problem, info["coefficients"], beams, access, residual, True, reward.surface.amplifier
        )
        rate = model.stream_rates.sum()
        loads = [model.power_w / problem.power_w, *model.interference_w / problem.it_limit_w]
    is_confirmed = math.isclose(rate, info["su_rates"].sum(), rel_tol=1e-5, abs_tol=1e-6)
    if not (math.isfinite(value) and is_confirmed and max(loads) < 1.0 + 1e-6):
        raise AssertionError(f"{env.scenario} pays {value} for the sum rate {rate}, with the loads {loads}.")


def ratios(seed: int, with_joint: bool, with_autodiff: bool = False) -> dict[str, Any]:
    """The checks of one scenario."""
    torch.set_num_threads(1)
    keywords = scenario(seed)
    env, given = _made(keywords), _made(keywords, control="joint")
    problem, name = env.problem, keywords["objective"]

    def ratio(ours: float, other: float) -> float:
        if name == "energy_efficiency_qos" and ours < 0.0:  # In an outage, of the lowest rates.
            ours, other = 1.0 + ours, 1.0 + min(other, 0.0)
        if name == "min_power":
            ours, other = (10 ** (each / 10) if each >= 0 else 1.0 + each for each in (ours, other))
        return (ours + 1e-9) / (max(other, 0.0) + 1e-9)

    action = np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape or ())
    _, paid, _, _, info = env.step(action)
    reward = float(paid)
    _check_paid(env, reward, info)
    plain = PlainModel(problem, keywords, info["coefficients"])
    found: dict[str, Any] = {
        "zero_forcing": ratio(reward, max(_paid_at_best_power(given, *x) for x in plain.zero_forcing())),
        "plain_beams": ratio(reward, _paid_at_best_power(given, *plain.optimised(BEAM_EVALUATIONS, False))),
    }

    def reward_with(**changes: Any) -> float:
        return float(_made(keywords, **changes).step(action)[1])

    if keywords["access"] == "rsma":
        found["over_sdma"] = ratio(reward, reward_with(access="sdma", sic_residual=None))
    if problem.sizes.n_eve:
        found["no_eve"] = ratio(reward_with(eve_noise_dbm=160.0), reward)
    elif problem.sizes.n_pu and "amplifier_gain_db" not in keywords:
        found["looser"] = ratio(reward_with(it_limit_dbm=keywords["it_limit_dbm"] + 3.0), reward)
    if name in WITHOUT_FLOORS:
        free = _made(keywords, objective=WITHOUT_FLOORS[name], rate_floor=None)
        _, unfloored, _, _, outcome = free.step(action)
        if outcome["su_rates"].min() >= keywords["rate_floor"]:
            found["no_floors"] = ratio(reward, float(unfloored))
    if with_joint and suits_joint(keywords):
        best = JOINT.for_environment(env)(problem, np.random.default_rng(seed))
        _check_paid(
            env, best.value, {**best.info, "coefficients": best.coefficients, "beamformers": best.beamformers}
        )
        rival = plain.optimised(SURFACE_EVALUATIONS, True)
        found["plain_joint"] = ratio(
            best.value, max(_paid_at_best_power(given, *rival), _paid(env, rival[0]))
        )
        if with_autodiff and suits_autodiff(keywords):
            other = AUTODIFF.for_environment(env)(problem, np.random.default_rng(seed))
            found["autodiff"] = ratio(best.value, other.value)
        found["at_joint"] = ratio(_paid(env, best.coefficients), best.value)
        found["as_action"] = ratio(_paid(given, best.coefficients, best.beamformers), best.value)
    return {"seed": seed, "access": keywords["access"], "eves": bool(problem.sizes.n_eve)} | found


def report(found: pd.DataFrame) -> None:
    """For each check: how many scenarios it had, how many fell 2% and 10% short, and the lowest ratio."""
    print("| ratio | eavesdroppers | scenarios | below 0.98 | below 0.9 | lowest |")
    print("|---|---|---:|---:|---:|---:|")
    for check, text in CHECKS.items():
        for has_eves, group in found.groupby("eves") if check in found else ():
            if len(x := group[check].dropna()):
                counts = f"{len(x):,} | {(x < 0.98).sum()} | {(x < 0.9).sum()} | {x.min():.3f}"
                print(f"| {text} | {'yes' if has_eves else 'no'} | {counts} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=70_000, help="lower seeds guided the solvers' design")
    parser.add_argument("--scenarios", type=int, default=2000)
    parser.add_argument("--joint", type=int, default=600, help="among so many, `joint` solves those it suits")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--out", help="a file for each scenario's ratios")
    parsed = parser.parse_args()
    jobs = (joblib.delayed(ratios)(parsed.first + i, i < parsed.joint, True) for i in range(parsed.scenarios))
    rows = []
    for row in tqdm(joblib.Parallel(parsed.workers, return_as="generator")(jobs), total=parsed.scenarios):
        rows.append(row)
        if short := {check: round(row[check], 3) for check in CHECKS if row.get(check, 1.0) < 0.98}:
            tqdm.write(f"seed {row['seed']}: {short}")
    found = pd.DataFrame(rows)
    if parsed.out:
        found.to_csv(parsed.out, index=False)
    report(found)


if __name__ == "__main__":
    main()
