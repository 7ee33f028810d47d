"""The environment's and the oracles' speed, as ratios within one run. Run it on an idle machine.

python benchmarks/speed.py [steps] [options] [state] [papers] [oracles] [start]
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from timing import median_ratio, one_draw, seconds

import star_baselines
import star_env
from star_env.elementwise import ENV_ID, ElementForm
from star_env.envs.form import Form
from star_env.envs.observations import ObservationLayout
from star_env.evaluation import TEST_SETS

FIRST_STEP = (
    "import gymnasium as g; e = g.make('star_env:StarCR-v0'); e.reset(); e.step(e.action_space.sample())"
)
RNG = np.random.default_rng(0)


MANY_USERS, HIGH_SNR = (dict(TEST_SETS[name].keywords) for name in ("many-users-v0", "high-snr-v0"))
ACTIVE: dict[str, Any] = {"n_elements": 16, "amplifier_gain_db": 20.0}
"""The active task's keywords. release.py runs this file on releases that have no such task."""
SIGNAL_MODELS: dict[str, dict[str, Any]] = {
    "NOMA, lowest rate": {"access": "noma", "objective": "min_rate"},
    "RSMA, lowest rate": {"access": "rsma", "objective": "min_rate"},
    "NOMA, sum rate": {"access": "noma"},
    "RSMA, sum rate": {"access": "rsma"},
    "two eavesdroppers": {"n_eve": 2},
    "least power, floor 0.01": {"objective": "min_power", "rate_floor": 0.01},
}
GEOMETRY: dict[str, dict[str, Any]] = {
    "no direct links": {"direct_links": "none"},
    "users in a disc": {"placement": "disc"},
    "spherical waves": {"wavefront": "spherical"},
    "spatial correlation": {"element_spacing": 0.25, "spatial_correlation": True},
    "Clarke fading": {"fading": "clarke", "speed_mps": 5.0},
    "a history of 4": {"csi_history": 4},
    "three scatter paths": {"scatter_paths": 3},
    "two surfaces": {"n_elements": 20, "ris_positions_m": [(0, 30), (8, 34)]},
    "the cascaded observation": {"observation": "cascaded"},
}
PAPER: dict[str, Any] = {
    **{"n_elements": 64, "power_dbm": 30, "su_antennas": 1, "pbs_interference": "none"},
    **{"n_pu": 2, "pu_antennas": 1, "it_limit_dbm": -70},
}
PAPER_STEPS: list[tuple[int, int, dict[str, Any], int]] = [
    *(
        (4, 8, {"access": access, "objective": name}, 1500 if name in ("qos", "min_power") else 300)
        for access in ("noma", "rsma")
        for name in ("sum_rate", "min_rate", "qos", "min_power")
    ),
    *((4, 8, {"access": access, "n_eve": 2}, 300) for access in ("sdma", "noma", "rsma")),
    (8, 32, {"n_eve": 2}, 1500),
    (8, 32, {"access": "rsma"}, 1500),
    (8, 8, {"access": "noma"}, 1500),
    (8, 8, {"objective": "qos"}, 1500),
    (16, 8, {"access": "noma"}, 10_000),
    (16, 64, {"access": "rsma"}, 10_000),
    (16, 64, {"objective": "min_power"}, 10_000),
]
"""The numbers of SUs and of the SBS's antennas, further keywords, and the target in default steps."""


def lowest_rate(su_rates: np.ndarray) -> float:
    return float(su_rates.min())


def step_timer(
    count: int = 256, env_id: str = "StarCR-v0", wrap: Callable[[Any], Any] = lambda env: env, **keywords: Any
) -> Callable[[], float]:
    """Seconds for one `gym.make` step on random actions, resets included."""
    env = wrap(gym.make(env_id, **keywords))
    env.reset(seed=0)
    actions = RNG.uniform(-1, 1, (count, *(env.action_space.shape or ()))).astype(np.float32)

    def play() -> None:
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    return lambda: seconds(play) / len(actions)


def hard_slots() -> list[dict[str, Any]]:
    """The keywords that play each of the tests' hard slots."""
    slots: dict[str, dict[str, Any]] = {}
    with np.load(Path(__file__).parents[1] / "tests" / "data" / "hard_beams.npz") as file:
        for key in file.files:
            slot, field = key.split(".")
            if field not in ("value", "beamformers"):
                slots.setdefault(slot, {})[field] = file[key]
    return [
        {"objective": str(fields.pop("objective")), "channels": [star_env.Problem(**fields)]}
        for fields in slots.values()
    ]


def vector_timer(width: int = 256, **keywords: Any) -> Callable[[], float]:
    """Seconds for one scored slot, over a whole episode and its reset step."""
    envs = star_env.StarCRVectorEnv(width, num_threads=2, **keywords)
    envs.reset(seed=0)
    actions = RNG.uniform(-1, 1, envs.action_space.shape).astype(np.float32)
    length = keywords.get("form", Form()).ending(envs.blueprint)[0]
    return lambda: sum(seconds(lambda: envs.step(actions)) for _ in range(length + 1)) / (length * width)


def oracle_timer(
    count: int, scenario: dict[str, Any] | None = None, oracle: Any = star_baselines.solve, **options: Any
) -> Callable[[], float]:
    envs = star_env.StarCRVectorEnv(count, **scenario or {})
    envs.reset(seed=0)
    problems = envs.problems
    return lambda: seconds(lambda: [oracle(problem, **options) for problem in problems]) / count


def plain_like(keywords: dict[str, Any]) -> dict[str, Any]:
    """The default scenario with the same users and antennas, and an observation of the same length."""
    blueprint = star_env.StarCREnv(**keywords).blueprint
    plain = ObservationLayout(blueprint.sizes.core)
    per_element = plain.with_elements(blueprint.sizes.n_elements + 1).length - plain.length
    more = round((blueprint.observations.length - plain.length) / per_element)
    sizes = plain.sizes._replace(n_elements=max(plain.sizes.n_elements + more, 1))
    return sizes._asdict() | {"episode_slots": blueprint.scenario.episode_slots}


def cvxpy_timer() -> Callable[[], float]:
    """The beamformers for a fixed surface by WMMSE on a DPP QCQP, to the environment's tolerance."""
    envs = star_env.StarCRVectorEnv(16)
    envs.reset(seed=0)
    fixed = []
    for problem in envs.problems:
        su, pu = problem.effective_channels(star_env.get_surface("independent").sample(40, RNG))
        fixed.append(problem.replace(sbs_su=su, sbs_pu=pu))
    options: dict[str, Any] = {"method": "bcd", "surface": "none", "tolerance": 3e-4, "max_iterations": 200}
    return lambda: (
        seconds(lambda: [star_baselines.solve(problem, **options) for problem in fixed]) / len(fixed)
    )


def peak_bytes(n_elements: int, **keywords: Any) -> int:
    """The peak of what making, resetting and stepping an environment allocates."""
    tracemalloc.start()
    env = gym.make("StarCR-v0", n_elements=n_elements, disable_env_checker=True, **keywords)
    env.reset(seed=0)
    env.step(np.ones(env.action_space.shape or (), dtype=np.float32))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def first_steps() -> tuple[float, float]:
    """Seconds from starting Python to the end of a step: with an empty cache, then with that cache."""
    with tempfile.TemporaryDirectory() as cache:

        def launch() -> None:
            subprocess.run(
                [sys.executable, "-c", FIRST_STEP], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
            )

        return seconds(launch), seconds(launch)


def report(what: str, value: float, unit: str, target: float | None = None) -> None:
    verdict = "" if target is None else f"target {target:g}: {'met' if value <= target else 'MISSED'}"
    print(f"{what:44} {value:9.2f} {unit:12} {verdict}", flush=True)


def steps() -> None:
    step = step_timer()
    report("one gym.make step", median_ratio(step, one_draw, 200), "draws", 4.5)
    report("the same solve through cvxpy", median_ratio(cvxpy_timer(), step, 3), "steps")
    report("one slot of the vector environment", median_ratio(vector_timer(), one_draw, 40), "draws", 1.5)
    report("a step with many users", median_ratio(step_timer(**MANY_USERS), step, 40), "steps", 5)
    hard = [median_ratio(step_timer(16, **each), step, 5) for each in hard_slots()]
    report("a step on a hard slot, mean", float(np.mean(hard)), "steps", 20)
    for name, quantile in (("median", 0.5), ("nine in ten", 0.9), ("slowest", 1.0)):
        report(f"a step on a hard slot, {name}", float(np.quantile(hard, quantile)), "steps")
    report("a step at high SNR", median_ratio(step_timer(**HIGH_SNR), step, 40), "steps")
    report("a step at N=256", median_ratio(step_timer(n_elements=256), step, 40), "steps")
    report("a step at N=400, time", median_ratio(step_timer(n_elements=400), step, 40), "x N=40", 10)
    report("a step at N=400, memory", peak_bytes(400) / peak_bytes(40), "x N=40", 10)
    ten: dict[str, Any] = {"ris_positions_m": [(x, 30) for x in range(0, 50, 5)]}
    report(
        "ten surfaces of 40, time", median_ratio(step_timer(**ten), step_timer(n_elements=400), 21), "x N=400"
    )
    report("ten surfaces of 40, memory", peak_bytes(40, **ten) / peak_bytes(400), "x N=400")


def options() -> None:
    step = step_timer()
    for name in (name for name in star_env.OBJECTIVES if name != "sum_rate"):
        report(
            f"a step with {name}",
            median_ratio(step_timer(objective=name), step, 9),
            "steps",
            None if name == "energy_efficiency_qos" else 10,
        )
    report(
        "a step with a Python function",
        median_ratio(step_timer(32, objective=lowest_rate), step, 5),
        "steps",
        500,
    )
    for name, keywords in SIGNAL_MODELS.items():
        report(f"a step with {name}", median_ratio(step_timer(64, **keywords), step, 9), "steps", 20)
    report("a step with an active surface", median_ratio(step_timer(**ACTIVE), step, 21), "steps", 10)
    for name, keywords in GEOMETRY.items():
        ratio = median_ratio(step_timer(**keywords), step_timer(**plain_like(keywords)), 21)
        report(f"a step with {name}", ratio, "plain steps", 2)
    for name in ("Easy", "Fair", "Tracking", "Budget", "Queue", "Pilots", "Blind", "Sensing"):
        keywords = star_env.ENVIRONMENTS[f"StarCR-{name}-v0"]
        ratio = median_ratio(vector_timer(**keywords), vector_timer(**plain_like(keywords)), 5)
        report(f"a vector slot of StarCR-{name}-v0", ratio, "plain slots", 3)


def elementwise() -> None:
    """On random actions, which keep the surface random, as it is in the steps that it is compared with."""
    step = median_ratio(step_timer(160, ENV_ID), step_timer(), 100)
    report("a step of ElementWise", step, "steps", 2.5)
    report("its vector slot", median_ratio(vector_timer(form=ElementForm()), vector_timer(), 9), "slots", 2.5)


def state() -> None:
    class Watching(star_env.WithState):
        n_actions = 1

        def observe(self) -> list[float]:
            return [0.0]

    step, env = step_timer(), star_env.StarCREnv()
    for name, wrap in (("that does nothing", star_env.WithState), ("of one entry and one action", Watching)):
        report(f"a state {name}", median_ratio(step_timer(wrap=wrap), step, 60), "steps", 1.5)
    env.reset(seed=0)
    adjust = partial(env.adjust, power_dbm=9, it_limit_dbm=[-80] * 4, noise_dbm=-90, su_weight=[1, 2])
    ratio = median_ratio(lambda: seconds(lambda: [adjust() for _ in range(256)]) / 256, step, 60)
    report("adjust, with all four keywords", ratio, "steps", 1)


def papers() -> None:
    """At the sizes and powers of a typical paper. Each round of a step has another slot."""
    step, joint = step_timer(), oracle_timer(16)
    for n_su, antennas, keywords, target in PAPER_STEPS:
        timer = step_timer(1, n_su=n_su, sbs_antennas=antennas, **PAPER | keywords)
        name = " ".join(
            value if isinstance(value, str) else f"{key}={value}" for key, value in keywords.items()
        )
        report(f"a step, {n_su} by {antennas}, {name}", median_ratio(timer, step, 9), "steps", target)
    for name, sizes, objective, target in (
        ("8 by 8, qos", {"n_su": 8, "sbs_antennas": 8}, "qos", 100),
        ("16 by 32 at N=256", {"n_su": 16, "sbs_antennas": 32, "n_elements": 256}, "sum_rate", 300),
    ):
        envs = star_env.StarCRVectorEnv(10, **dict[str, Any](PAPER | sizes))
        envs.reset(seed=0)
        solves = (partial(star_baselines.solve, each, objective=objective) for each in envs.problems)
        report(f"joint, {name}", median_ratio(map(seconds, solves).__next__, joint, 9), "x joint", target)


def oracles() -> None:
    joint = oracle_timer(32)
    report("joint, one slot", median_ratio(joint, one_draw, 21), "draws", 250)
    report("joint, coupled", median_ratio(oracle_timer(32, surface="coupled"), one_draw, 11), "draws")
    for name, scenario, limit in (
        ("with many users", MANY_USERS, None),
        ("at high SNR", HIGH_SNR, None),
        ("at N=256", {"n_elements": 256}, None),
        ("at N=1,024", {"n_elements": 1024}, None),
    ):
        report(f"joint {name}", median_ratio(oracle_timer(8, scenario), joint, 3), "x joint", limit)
    for name, keywords in (SIGNAL_MODELS | {"least power": {"objective": "min_power"}}).items():
        options = {key: value for key, value in keywords.items() if key != "n_eve"}
        report(f"joint, {name}", median_ratio(oracle_timer(8, keywords, **options), joint, 3), "x joint", 20)
    active = oracle_timer(8, ACTIVE, amplifier_gain_db=ACTIVE["amplifier_gain_db"])
    report("joint, an active surface", median_ratio(active, joint, 3), "x joint")
    bound = oracle_timer(8, oracle=star_baselines.upper_bound)
    report("upper_bound", median_ratio(bound, one_draw, 3), "draws", 10_000)
    for name, target, given in (
        ("bcd with SCA", 2.0, {"method": "bcd"}),
        ("bcd with PDD", 10.0, {"method": "bcd", "surface": "coupled"}),
        ("bcd-priced", None, {"method": "bcd-priced"}),
    ):
        each = oracle_timer(4, None, star_baselines.solve, **given)()
        report(f"{name}, one slot", each, "s", target)
        report("", each / joint(), "x joint")


def start() -> None:
    for name, value, target in zip(("ever", "of a later process"), first_steps(), (30, 2), strict=True):
        report(f"first step {name}", value, "s", target)


def main() -> None:
    parts = {part.__name__: part for part in (steps, options, elementwise, state, papers, oracles, start)}
    report("a draw", 1e6 * float(np.median([one_draw() for _ in range(100)])), "us")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
