"""Other groups' published results, with ours beside them: the tables of docs/published.md.

To add a table, add a function to STUDIES, and its pair of markers to the page. To add a multiple access
scheme, add its keywords to SCHEMES, and its published values to LUO_MAO and MAO.
"""

import argparse
import itertools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import linalg, stats

import star_baselines
import star_env
from star_env import Problem
from star_env.common.atomic import atomic_path
from star_env.evaluation import score_slots

PAGE = Path(__file__).parents[1] / "docs" / "published.md"
FILES = ("luo_mao_1_1.npz", "luo_mao_1_0.3.npz", "mao_rate_region.csv", "guo_fig4.npz")
SCHEMES: dict[str, dict[str, Any]] = {name: {"access": name.lower()} for name in ("SDMA", "NOMA", "RSMA")}
"""The keywords of each multiple access scheme."""

LUO_MAO_SNRS_DB = (5, 10, 15, 20, 25, 30)
LUO_MAO = {
    1.0: {
        "SDMA": (1.2422, 2.1383, 3.3231, 4.7291, 6.2691, 7.8787),
        "NOMA": (1.3615, 2.2042, 3.0752, 3.9259, 4.7652, 5.6025),
        "RSMA": (1.4445, 2.4911, 3.7820, 5.2459, 6.8122, 8.4328),
    },
    0.3: {
        "SDMA": (0.8349, 1.5678, 2.5977, 3.8913, 5.3648, 6.9397),
        "NOMA": (0.9054, 1.6992, 2.6432, 3.5880, 4.4787, 5.3348),
        "RSMA": (0.9487, 1.8441, 3.0331, 4.4288, 5.9528, 7.5519),
    },
}
"""By the second user's variance: the mean lowest rate at each SNR."""
MAO_WEIGHTS = 10.0 ** np.array([-3, *np.linspace(-1, 1, 41), 3])
MAO = {
    "SDMA": (6.2104, 6.9871, 7.6334, 7.8866),
    "NOMA": (6.5396, 6.5396, 6.5395, 6.5395),
    "RSMA": (6.9296, 7.4677, 7.7153, 7.8989),
}
"""At 1 to 4 ninths of pi: the weighted sum rate over the sum of the weights, averaged over MAO_WEIGHTS."""
JIANG = (
    ("random phases", "random", 20, 2.791),
    ("alternating optimisation", "joint", 15, 3.347),
    ("alternating optimisation", "joint", 20, 5.446),
    ("alternating optimisation", "joint", 25, 8.529),
)
"""Their method, ours, the power in dBm, and their mean sum rate."""
JIANG_PATTERNS = (1, 2, 5, 10, 20, 40)
JIANG_PILOTS = (
    ("their graph network", "plain-pilots", (2.970, 3.657, 4.861, 5.242, 5.294, 5.295)),
    (
        "their linear estimate, then alternating optimisation",
        "joint",
        (2.844, 3.006, 3.361, 3.698, 4.177, 4.596),
    ),
)
"""Their method, ours, and their mean sum rate for each number of patterns."""
GUO = (("no surface", "none", 0.581), ("their best method", "joint", 0.935))
"""Their method, ours, and their mean weighted sum rate in nats."""

Row = list[str]


class Run(NamedTuple):
    """What was asked for on the command line."""

    folder: Path | None
    slots: int | None

    def count(self, whole: int) -> int:
        return min(whole, self.slots or whole)

    def mean(self, values: np.ndarray, digits: int) -> str:
        """On their draws the comparison is paired, and needs no interval."""
        return f"{values.mean():.{digits}f}" if self.folder else with_interval(values, 2)

    @property
    def ours(self) -> str:
        return "ours, on their draws" if self.folder else "ours, on new draws"


def with_interval(values: np.ndarray, digits: int) -> str:
    """The mean of independent draws, with its 95% interval."""
    half_width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{values.mean():.{digits}f} ± {half_width:.{digits}f}"


def rewards(method: Any, test_set: str = "default-v0", **keywords: Any) -> np.ndarray:
    """The environment's reward for a method, in each slot."""
    rows = score_slots([method], test_set, add_joint=False, workers=1, **keywords)
    if failed := int((rows["status"] == "failed").sum()):
        raise RuntimeError(f"{method} failed in {failed} of {len(rows)} slots.")
    return rows["reward"].to_numpy()


def rayleigh(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


def without_surface(direct: np.ndarray, power_w: float, weights: Any = 1.0) -> Problem:
    """(L, 1, M) direct links at unit noise, and one element that nobody hears."""
    n_su, _, sbs_antennas = direct.shape
    silent: dict[str, Any] = {"sbs_ris": np.zeros((1, sbs_antennas)), "ris_su": np.zeros((n_su, 1, 1))}
    return Problem(direct, **silent, su_side=1, noise_w=1.0, power_w=power_w, su_weight=weights)


def mirror(problem: Problem) -> np.ndarray:
    """Any setting will do for that element. The environment finds the beamformers."""
    return np.array([[0.0], [1.0]])


def luo_mao(run: Run) -> list[Row]:
    rows = [["variances", "scheme", "", *(f"{snr} dB" for snr in LUO_MAO_SNRS_DB)]]
    rng = np.random.default_rng(0)
    for variance, published in LUO_MAO.items():
        if run.folder:
            with np.load(run.folder / f"luo_mao_1_{variance:g}.npz") as file:
                draws = file["sbs_su"][: run.slots]
        else:
            draws = rayleigh(rng, run.count(100), 2, 1, 2) * np.sqrt([1, variance])[:, None, None]
        sets = [[without_surface(each, 10 ** (snr / 10)) for each in draws] for snr in LUO_MAO_SNRS_DB]
        for scheme, theirs in published.items():
            ours = [rewards(mirror, channels=each, objective="min_rate", **SCHEMES[scheme]) for each in sets]
            rows.append([f"1, {variance:g}", scheme, "theirs", *(f"{each:.4f}" for each in theirs)])
            rows.append(["", "", run.ours, *(run.mean(each, 4) for each in ours)])
    return rows


def mao(run: Run) -> list[Row]:
    rows = [["scheme", r"$\theta$", "theirs", "ours"]]
    if run.folder:
        cases = pd.read_csv(run.folder / "mao_rate_region.csv").sort_values("second_weight")
        rows[0] += ["cases below 99.9% of theirs", "worst case, % of theirs"]
    for scheme, published in MAO.items():
        for ninths, theirs in enumerate(published, 1):
            direct = np.exp(1j * np.pi / 9 * np.outer([0, ninths], np.arange(4)))[:, None]
            problems = [without_surface(direct, 100.0, [1, weight]) for weight in MAO_WEIGHTS]
            ours = rewards(mirror, channels=problems, **SCHEMES[scheme])
            mean = np.mean(ours / (1 + MAO_WEIGHTS))
            rows.append([scheme, rf"${ninths}\pi/9$", f"{theirs:.4f}", f"{mean:.4f}"])
            if run.folder:
                own = cases[(cases["access"] == scheme.lower()) & (cases["theta_in_ninths_of_pi"] == ninths)]
                if len(own) != len(ours) or not np.allclose(own["second_weight"], MAO_WEIGHTS):
                    raise ValueError(f"mao_rate_region.csv lacks the 43 weights of {scheme} at {ninths}.")
                shares = ours / own["weighted_sum_rate"].to_numpy()
                rows[-1] += [f"{np.sum(shares < 0.999)} of {len(shares)}", f"{100 * shares.min():.2f}"]
    return rows


def jiang(run: Run) -> list[Row]:
    rows = [["their method", "our method", "power", "theirs", "ours, on `plain-ris-v0`"]]
    for name, method, power_dbm, theirs in JIANG:
        ours = rewards(method, "plain-ris-v0", slots=run.count(1000), power_dbm=power_dbm)
        rows.append([name, f"`{method}`", f"{power_dbm} dBm", f"{theirs:.3f}", with_interval(ours, 3)])
    return rows


def jiang_pilots(run: Run) -> list[Row]:
    rows = [["patterns", *map(str, JIANG_PATTERNS)]]
    keywords: dict[str, Any] = {"observation": "pilots", "pilot_power_dbm": 19.77, "control": "joint"}
    for name, method, theirs in JIANG_PILOTS:
        ours = [
            rewards(method, "plain-ris-v0", slots=run.count(1000), pilot_patterns=count, **keywords)
            for count in JIANG_PATTERNS
        ]
        rows.append([name, *(f"{each:.3f}" for each in theirs)])
        rows.append([f"ours: `{method}`", *(with_interval(each, 3) for each in ours)])
    return rows


def draw_like_guo(rng: np.random.Generator) -> Problem:
    """A slot with the mean gains, Rician factor, directions and weights that their draws show."""

    def steering(sines: Any, count: int) -> np.ndarray:
        return np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(count)))

    def rician(sight: np.ndarray) -> np.ndarray:
        return (math.sqrt(10) * sight + rayleigh(rng, *sight.shape)) / math.sqrt(11)

    weights = np.array([0.2745, 0.2179, 0.2336, 0.2740])  # Inverse to the direct links' gains.
    onward_gains = np.array([1.47e-4, 1.93e-4, 3.88e-4, 2.99e-4])
    onward = np.sqrt(onward_gains)[:, None] * rician(steering([-0.184, -0.344, -0.605, -0.840], 100))
    return Problem(
        sbs_su=np.sqrt(0.25 / weights)[:, None, None] * rayleigh(rng, 4, 1, 4),
        sbs_ris=rician(np.outer(steering(0.417, 100), steering(-0.028, 4))),
        ris_su=onward[:, None],
        su_side=1,
        noise_w=1.0,
        power_w=1.0,
        su_weight=weights,
    )


def guo(run: Run) -> list[Row]:
    if run.folder:
        problems = star_env.load_problems(run.folder / "guo_fig4.npz")[: run.slots]
    else:
        rng = np.random.default_rng(0)
        problems = [draw_like_guo(rng) for _ in range(run.count(100))]
    rows = [["their method", "our method", "theirs", run.ours]]
    for name, method, theirs in GUO:
        nats = math.log(2) * rewards(method, channels=problems, surface="reflect_only")
        rows.append([name, f"`{method}`", f"{theirs:.3f}", run.mean(nats, 3)])
    return rows


def closed_form(run: Run) -> list[Row]:
    rows = [["N", "closed form", "`joint`", "largest gap", "slots with a gap above 0.002"]]
    rng, snr = np.random.default_rng(0), 1e3
    for n in (16, 128):
        exact, found = np.empty((2, run.count(100)))
        for slot in range(len(exact)):
            direct, feed, onward = rayleigh(rng, 4, 1, 1), rayleigh(rng, n, 1), rayleigh(rng, 4, 1, n)
            problem = Problem(
                direct, sbs_ris=feed, ris_su=onward, su_side=[0, 1, 0, 1], noise_w=1.0, power_w=snr
            )
            exact[slot] = math.log2(1 + snr * np.max(abs(direct) + abs(onward) @ abs(feed)) ** 2)
            found[slot] = star_baselines.solve(problem).value
        gaps = exact - found
        figures = (f"{each:.4f}" for each in (exact.mean(), found.mean(), abs(gaps).max()))
        rows.append([str(n), *figures, f"{np.sum(abs(gaps) > 0.002)} of {len(gaps)}"])
    return rows


def rayleigh_links(rng: np.random.Generator, users: str, count: int, antennas: int) -> dict[str, Any]:
    """For some users, from four antennas and by way of eight elements. Both paths have a variance of 1."""
    return {
        f"sbs_{users}": rayleigh(rng, count, antennas, 4),
        f"ris_{users}": rayleigh(rng, count, antennas, 8) / math.sqrt(8),
        f"{users}_side": np.arange(count) % 2,
    }


def secrecy_capacity(problem: Problem, coefficients: np.ndarray) -> float:
    """log2 of the top generalised eigenvalue of the SU's and the eavesdropper's I + P H^H H."""
    fields, pencil = problem.as_dict(), []
    for user in ("su", "eve"):
        onward = fields[f"ris_{user}"][0] * coefficients[fields[f"{user}_side"][0]]
        channel = fields[f"sbs_{user}"][0] + onward @ problem.sbs_ris
        pencil.append(np.eye(channel.shape[1]) + problem.power_w * channel.conj().T @ channel)
    return max(math.log2(linalg.eigvalsh(*pencil)[-1]), 0.0)


def secrecy(run: Run) -> list[Row]:
    rows = [["user's antennas", "eavesdropper's", "SNR", "closed form", "ours", "largest gap, %"]]
    rng = np.random.default_rng(0)
    for (su_antennas, eve_antennas), snr_db in itertools.product([(1, 1), (2, 2), (2, 4)], [0, 30]):
        exact, found = np.empty((2, run.count(100)))
        for slot in range(len(exact)):
            links = rayleigh_links(rng, "su", 1, su_antennas) | rayleigh_links(rng, "eve", 1, eve_antennas)
            feed, power_w = rayleigh(rng, 8, 4), 10 ** (snr_db / 10)
            problem = Problem(**links, sbs_ris=feed, noise_w=1.0, eve_noise_w=1.0, power_w=power_w)
            ours = star_baselines.solve(problem, "random", seed=rng)
            exact[slot], found[slot] = secrecy_capacity(problem, ours.coefficients), ours.value
        gap = np.max(abs(found - exact) / np.maximum(exact, 1e-9))
        figures = f"{exact.mean():.4f}", f"{found.mean():.4f}", f"{100 * gap:.3f}"
        rows.append([str(su_antennas), str(eve_antennas), f"{snr_db} dB", *figures])
    return rows


def least_power_w(problem: Problem, coefficients: np.ndarray, rate: float) -> float:
    """By the second-order cone program, for single antennas and unit noise. NaN in an outage."""
    su, pu = (each[:, 0] for each in problem.effective_channels(coefficients))
    w = cp.Variable((su.shape[1], len(su)), complex=True)
    cones = [
        cp.norm(cp.hstack([h @ w, np.ones(1)]))
        <= math.sqrt(1 + 1 / (2**rate - 1)) * cp.real(h @ w[:, stream])
        for stream, h in enumerate(su)
    ]
    cones += [cp.norm(g @ w) <= math.sqrt(limit_w) for g, limit_w in zip(pu, problem.it_limit_w, strict=True)]
    power_w = cp.Problem(cp.Minimize(cp.norm(w, "fro")), cones).solve(cp.CLARABEL) ** 2
    return power_w if power_w <= problem.power_w else math.nan


def least_power(run: Run) -> list[Row]:
    rows = [
        ["users", "primary users", "rate", "cone program", "ours", "largest gap, %", "outages", "our outages"]
    ]
    rng = np.random.default_rng(0)
    for n_su, n_pu, rate in ((2, 0, 1.0), (4, 0, 4.0), (2, 2, 4.0), (3, 2, 2.0)):
        exact, found = np.empty((2, run.count(100)))
        for slot in range(len(exact)):
            links = rayleigh_links(rng, "su", n_su, 1) | rayleigh_links(rng, "pu", n_pu, 1)
            problem = Problem(
                **links, sbs_ris=rayleigh(rng, 8, 4), noise_w=1.0, it_limit_w=1.0, power_w=100.0
            )
            ours = star_baselines.solve(problem, "random", seed=rng, objective="min_power", rate_floor=rate)
            exact[slot] = least_power_w(problem, ours.coefficients, rate)
            found[slot] = math.nan if ours.info["outage"] else ours.info["power_w"]
        met = ~np.isnan(exact + found)
        means = (f"{10 * np.log10(each[met]).mean():.3f} dB" for each in (exact, found))
        gap = f"{100 * abs(found / exact - 1)[met].max():.3f}"
        outages = (str(np.isnan(each).sum()) for each in (exact, found))
        rows.append([str(n_su), str(n_pu), f"{rate:g}", *means, gap, *outages])
    return rows


STUDIES: dict[str, Callable[[Run], list[Row]]] = {
    "luo-mao": luo_mao,
    "mao": mao,
    "jiang": jiang,
    "jiang-pilots": jiang_pilots,
    "guo": guo,
    "closed-form": closed_form,
    "secrecy": secrecy,
    "least-power": least_power,
}


def markdown(rows: list[Row]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def with_table(page: str, name: str, table: str) -> str:
    """The page, with a new table between that study's markers."""
    marked = rf"(<!-- table: {name} -->\n).*?(<!-- end of table -->)"
    page, count = re.subn(marked, lambda found: f"{found[1]}\n{table}\n{found[2]}", page, flags=re.DOTALL)
    if count != 1:
        raise ValueError(f"{PAGE.name} needs one pair of markers for {name}; it has {count}.")
    return page


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Print the tables of docs/published.md.")
    parser.add_argument("--draws", type=Path, metavar="FOLDER", help="the authors' draws; else new ones")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES), help="these tables")
    parser.add_argument("--slots", type=int, help="at most this many draws for each figure, for a quick look")
    parser.add_argument("--write", action="store_true", help="also put the tables into the page")
    options = parser.parse_args(arguments)
    if options.draws and (missing := [name for name in FILES if not (options.draws / name).is_file()]):
        parser.error(f"{options.draws} lacks {', '.join(missing)}. docs/published.md describes them.")
    if options.slots is not None and (options.slots < 2 or options.write):
        parser.error("--slots must be at least 2, and cannot go with --write: the page is of all draws.")
    for name in options.only:
        table = markdown(STUDIES[name](Run(options.draws, options.slots)))
        print(f"{name}\n\n{table}", flush=True)
        if options.write:
            page = with_table(PAGE.read_text(encoding="utf-8"), name, table)
            with atomic_path(PAGE) as scratch:
                scratch.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
