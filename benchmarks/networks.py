"""Networks and `autodiff`, held to closed forms, published tables, the best known values, and their speed.

python benchmarks/networks.py [closed-forms] [zhao] [best-known] [pbs] [speed]
"""

import math
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import optimize, stats
from timing import median_ratio, seconds

import star_env
from star_baselines import solve
from star_baselines.autodiff.oracles import EVALUATIONS, STARTS
from star_baselines.autodiff.search import search
from star_env.evaluation.slot_sets import TEST_SEED
from star_env.network import Link, Network, NetworkProblem, Node, Panel, StarNetEnv, Stream
from star_env.network.physics import transmit
from star_env.network.problem import report

DATA = Path(__file__).parents[1] / "tests" / "data"
HERE, FRONT = (0, 0, 0), (0, 1, 0)
ZHAO_POWERS_DB = (-20, 0, 20)
ZHAO = {
    "1 by 1, diagonal": (0.8065, 6.1934, 12.8162),
    "1 by 1, fully connected": (1.0274, 6.6793, 13.3085),
    "4 by 4, diagonal": (1.8022, 15.8664, 42.5258),
    "two pairs, no surface": (1.2307, 8.3983, 19.6708),
    "two pairs, diagonal": (1.6468, 10.4095, 23.1733),
}


def with_interval(values: Any) -> str:
    return f"{np.mean(values):.2f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"


def slot_of(network: Network, seed: int = 0) -> NetworkProblem:
    return NetworkProblem(network, network.model.draw([np.random.default_rng(seed)]))


def best_values(network: Network, seeds: range, starts: int, at_once: int = 50) -> np.ndarray:
    """`autodiff`'s, in batches, which is quicker than slot by slot."""
    batches = (seeds[first : first + at_once] for first in range(0, len(seeds), at_once))
    drawn = (network.model.draw([np.random.default_rng(seed) for seed in each]) for each in batches)
    return np.concatenate(
        [search(network, x, np.random.default_rng(0), starts, EVALUATIONS).values for x in drawn]
    )


def rayleigh(gains_db: dict[tuple[str, str], float | None], **more: Any) -> dict[tuple[str, str], Link]:
    """Links of these gains at any distance. None blocks one."""
    flat = partial(Link, exponent=0, rician_factor=0, **more)
    return {pair: Link(blocked=True) if x is None else flat(gain_db=x) for pair, x in gains_db.items()}


def one_link(panel: Panel, gains_db: tuple, power_dbm: float, noise_dbm: float, antennas: int = 1) -> Network:
    """With the gains of the direct link, the link to the panel, and that from it."""
    nodes = {"t": Node(FRONT, antennas, power_dbm), "r": Node(FRONT, antennas, noise_dbm=noise_dbm)}
    links = rayleigh(dict(zip([("t", "r"), ("t", "ris"), ("ris", "r")], gains_db, strict=True)))
    return Network(nodes, {"ris": panel}, [Stream("t", "r")] * antennas, links=links)


def beyond_diagonal(group_size: int, seed: int = 0, n_elements: int = 64) -> float:
    """The received power over its optimum (Nerini and Clerckx)."""
    slot = slot_of(one_link(Panel(HERE, n_elements, group_size=group_size), (None, 0, 0), 30, 30), seed)
    feed, onward = (
        np.linalg.norm(slot.channels[x].reshape(-1, group_size), axis=1) for x in (("t", "ris"), ("ris", "r"))
    )
    return solve(slot, "autodiff", starts=1).info["received_w"]["r"] / (feed @ onward) ** 2


def uplink(seed: int = 0) -> float:
    """The sum rate for a random panel over log2 det(I + sum of p h h^H / noise)."""
    users = {
        name: Node((x, y, 0), power_dbm=20) for name, x, y in (("a", 5, 55), ("b", -5, 45), ("c", 9, 40))
    }
    nodes, panels = {"bs": Node((0, 0, 10), 4), **users}, {"ris": Panel((0, 50, 5), 16)}
    slot = slot_of(Network(nodes, panels, [Stream(name, "bs") for name in users]), seed)
    found, links = solve(slot, "random"), slot.channels
    sides = zip(users, found.coefficients["ris"][[0, 1, 1]], strict=True)
    h = np.hstack([(links[x, "bs"] + links["ris", "bs"] * v @ links[x, "ris"])[0] for x, v in sides])
    return found.value / np.log2(np.linalg.det(np.eye(4) + 0.1 * h @ h.conj().T / 1e-12).real)


def water_filling(seed: int = 0) -> float:
    """The rate over 16 subcarriers for a random panel, over that of water-filling."""
    network = one_link(Panel(HERE, 8, surface="reflect_only"), (0, -5, -5), 30, 33)
    network = network.replace(n_subcarriers=16, links={**(network.links or {}), ("*", "*"): Link(taps=6)})
    slot = slot_of(network, seed)
    found, links = solve(slot, "random"), slot.channels
    h = links["t", "r"] + links["ris", "r"] * found.coefficients["ris"][1] @ links["t", "ris"]
    floors = 10**0.3 / 16 / np.abs(h.ravel()) ** 2
    level = optimize.brentq(lambda level: np.maximum(level - floors, 0).sum() - 1, 0, floors.max() + 1)
    return found.value / np.log2(np.maximum(level / floors, 1)).mean()


def best_place(height: float, distance: float = 100.0) -> float:
    """Where a panel between two ends earns most under `joint`, over where the closed form puts it."""
    nodes = {"t": Node(HERE, power_dbm=30), "r": Node((distance, 0, 0))}
    panels = {"uav": Panel((0, 0, height), 8, normal=(0, 0, -1), surface="reflect_only")}
    links = {("*", "*"): Link(exponent=2, rician_factor=math.inf), ("t", "r"): Link(blocked=True)}
    env = StarNetEnv(Network(nodes, panels, [Stream("t", "r")], links=links))
    env.reset(seed=0)

    def loss(x: float) -> float:
        env.move("uav", (x, 0, height))
        env.step(env.action_space.sample())
        return -solve(env.problem).value

    found = optimize.minimize_scalar(loss, bounds=(0, 0.6 * distance), options={"xatol": 1e-3}).x
    return found / (distance / 2 - math.sqrt(max(distance**2 / 4 - height**2, 0)))


def zhang_snr_db(active: bool, draws: int) -> float:
    """The mean SNR of Zhang et al.'s single link, whose surface and receiver have noises of -100 dBm."""
    amplifier: Any = {"amplifier_gain_db": 60, "surface_noise_dbm": -100, "surface_power_dbm": 30}
    panel = Panel(HERE, 256, surface="reflect_only", **amplifier if active else {})
    network = one_link(panel, (None, -70, -70), 30 if active else 10 * math.log10(2000), -100)
    return 10 * math.log10(np.mean(2 ** best_values(network, range(draws), 1) - 1))


def closed_forms() -> Iterator[str]:
    cases: dict[str, Callable[[int], float]] = {
        **{f"beyond-diagonal, groups of {size}": partial(beyond_diagonal, size) for size in (1, 4, 64)},
        "uplink": uplink,
        "water-filling": water_filling,
        "best place, at heights of 10 to 70 m": lambda seed: best_place((10, 25, 40, 60, 70)[seed]),
    }
    for name, ratio in cases.items():
        yield f"{name}: within {max(abs(ratio(seed) - 1) for seed in range(5)):.1e} of the closed form"
    for name, theirs in (("passive", 39.08), ("active", 78.97)):
        yield f"Zhang et al., {name}: {zhang_snr_db(name == 'active', 50):.2f} dB ({theirs})"


def zhao_network(name: str, power_db: float) -> Network:
    """Their levels in dB are taken as dBW."""
    panel = Panel(HERE, 128, surface="reflect_only", group_size=128 if "fully" in name else None)
    if "pairs" not in name:
        return one_link(panel, (-65, -54, -46), power_db + 30, -45, int(name[0]))
    senders, receivers, panels = ("t0", "t1"), ("r0", "r1"), {} if "no surface" in name else {"ris": panel}

    def channels(rng: np.random.Generator, positions: Any) -> dict:
        """Their surface has no sides, so the nodes' true places are drawn here."""
        at = {x: 20 * rng.random() ** 0.5 * np.exp(2j * np.pi * rng.random()) for x in senders + receivers}

        def link(distance: complex, exponent: float, *shape: int) -> np.ndarray:
            return (1e-3 * abs(distance) ** -exponent / 2) ** 0.5 * (
                rng.standard_normal((*shape, 2)) @ [1, 1j]
            )

        links = {(t, r): link(at[t] - at[r], 3, 2, 2) for t in senders for r in receivers}
        links |= {(t, p): link(at[t], 2.4, 128, 2) for t in senders for p in panels}
        return links | {(p, r): link(at[r], 2.4, 2, 128) for r in receivers for p in panels}

    nodes = dict.fromkeys(senders, Node(FRONT, 2, power_db + 30)) | dict.fromkeys(
        receivers, Node(FRONT, 2, noise_dbm=-45)
    )
    return Network(nodes, panels, [*map(Stream, senders, receivers)] * 2, channels=channels)


def zhao() -> Iterator[str]:
    for name, theirs in ZHAO.items():
        draws, starts = (40, 1) if "fully" in name or "4 by 4" in name else (100, 1 + ("pairs" in name))
        networks, at_once = (zhao_network(name, db) for db in ZHAO_POWERS_DB), 2 if "fully" in name else 50
        ours = (best_values(network, range(draws), starts, at_once) for network in networks)
        cells = (f"{with_interval(mine)} ({other:.2f})" for mine, other in zip(ours, theirs, strict=True))
        yield f"| {name} | {' | '.join(cells)} |"


def reference_groups() -> Iterator[tuple[str, list[star_env.Problem], dict[str, Any], np.ndarray]]:
    """Each group's name, slots, keywords and best known values."""
    known = np.load(DATA / "default_expected.npz")["independent_sum_rate"]
    yield "default", star_env.load_problems(DATA / "default.npz"), {}, known
    with np.load(DATA / "strong_signals.npz") as file:
        for group in dict.fromkeys(key.split(".")[0] for key in file):
            fields = {key.split(".")[1]: file[key] for key in file if key.startswith(f"{group}.")}
            keywords = {name: str(fields.pop(name)) for name in ("surface", "objective")}
            known, _ = fields.pop("value"), fields.pop("coefficients")
            problems = [star_env.Problem(**{k: x[i] for k, x in fields.items()}) for i in range(len(known))]
            yield group, problems, keywords, known


def best_known() -> Iterator[str]:
    for name, problems, keywords, known in reference_groups():
        found = np.array([solve(each, "autodiff", **keywords).value for each in problems])
        yield f"{name}: {found.mean() / known.mean():.2%} of the best, at worst {(found / known).min():.2%}"


def default(n_elements: int = 40, pbs_antennas: int = 0, noise_dbm: float = -100.0) -> Network:
    """The paper's scenario. With `pbs_antennas` the PBS is a sender, and the SUs' noise only thermal."""

    def on_circle(side: int) -> Callable[[np.random.Generator], tuple]:
        return lambda rng: (
            10 * math.cos(angle := rng.uniform(0, math.pi)),
            30 + side * 10 * math.sin(angle),
            0,
        )

    nodes = {"sbs": Node(HERE, 4, 20)}
    nodes |= {f"su{i}": Node(on_circle(side), 2, noise_dbm=noise_dbm) for i, side in enumerate((1, -1))}
    nodes |= {f"pu{i}": Node(on_circle(side), 2, limit_dbm=-90) for i, side in enumerate((1, 1, -1, -1))}
    nodes |= {"pbs": Node((0, -50, 0), pbs_antennas, 30, jams=True)} if pbs_antennas else {}
    links = {("pbs", "ris"): Link(exponent=3.6)} if pbs_antennas else {}
    streams = [Stream("sbs", "su0"), Stream("sbs", "su1")]
    return Network(nodes, {"ris": Panel((0, 30, 0), n_elements)}, streams, links=links)


def pbs() -> Iterator[str]:
    """The paper's PBS has four antennas."""
    network = default(pbs_antennas=4)
    slots = network.model.draw([np.random.default_rng(TEST_SEED + seed) for seed in range(100)])
    found = search(network, slots, np.random.default_rng(0), STARTS, EVALUATIONS)
    outcome = transmit(slots, found.settings, lambda _: found.beamformers)
    alone = np.mean(report(network, slots, outcome)["served"] == 1)
    yield f"the PBS as a sender: {with_interval(found.values)}, with one SU served in {alone:.1%}"


def stepper(env: Any, count: int) -> Callable[[], float]:
    """The time of one slot, from `count` steps."""
    env.reset(seed=0)
    action, slots = env.action_space.sample(), count * getattr(env, "num_envs", 1)
    return lambda: seconds(lambda: [env.step(action) for _ in range(count)]) / slots


def peak_bytes(**keywords: Any) -> int:
    tracemalloc.start()
    stepper(StarNetEnv(default, **keywords), 1)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed() -> Iterator[str]:
    endless: Any = {"episode_slots": 10**9}
    network = partial(default, noise_dbm=-73.0)
    for precoding in (None, "rzf", "best"):
        ours: Any = {"network": network, "precoding": precoding}
        single = (
            stepper(gym.make("StarNet-v0", **ours, **endless), 10),
            stepper(gym.make("StarCR-v0", **endless), 100),
        )
        vector = (
            stepper(gym.make_vec("StarNet-v0", 256, **ours), 3),
            stepper(gym.make_vec("StarCR-v0", 256), 11),
        )
        yield f"precoding={precoding}: a step {median_ratio(*single, 60):.1f} x"
        yield f"precoding={precoding}: a vector slot {median_ratio(*vector, 11):.1f} x"
    problems = star_env.load_problems(DATA / "default.npz")
    turns = iter(problems)
    ratio = median_ratio(
        lambda: seconds(lambda: solve(next(turns), "autodiff")),
        lambda: seconds(lambda: [solve(each) for each in problems]) / len(problems),
        9,
    )
    yield f"autodiff: {ratio:.0f} x joint"
    for name, small in (("n_elements", 40), ("n_elements", 400), ("n_subcarriers", 1), ("n_subcarriers", 16)):
        sizes: Any = [{name: 10 * small}, {name: small}]
        top, bottom = (stepper(StarNetEnv(default, **each, **endless), 5) for each in sizes)
        memory = peak_bytes(**sizes[0]) / peak_bytes(**sizes[1])
        yield f"{name}, ten times {small}: time {median_ratio(top, bottom, 21):.1f} x, memory {memory:.1f} x"


SECTIONS = {"closed-forms": closed_forms, "zhao": zhao, "best-known": best_known, "pbs": pbs, "speed": speed}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown section {unknown.pop()!r}.\n{__doc__}")
    for section in sys.argv[1:] or SECTIONS:
        for line in SECTIONS[section]():
            print(line, flush=True)
