"""What several test files share: the reference sets, random problems and an independent physics."""

import contextlib
import functools
import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from star_env import SURFACES, Problem, StarCREnv

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
STILL_SURFACES = [name for name, model in SURFACES.items() if not model.in_periods]
"""Those that keep one setting through a slot."""
REFERENCE_SETS = ("default", "high_snr", "loose_it", "many_users")
SEEDS = st.integers(0, 2**32)
SIZES = st.tuples(
    *(st.integers(low, high) for low, high in ((1, 12), (1, 4), (0, 5), (1, 6), (1, 3), (1, 3)))
)
DOWNLINK = {
    "n_elements": 8,
    "n_su": 3,
    "su_antennas": 1,
    "n_pu": 0,
    "power_dbm": 40,
    "pbs_interference": "none",
}
"""A small downlink with strong signals, and no primary network."""
VARIANTS = [
    {"surface": "coupled", "observation": "dict", "it_range_dbm": (-100, -80)},
    {"n_elements": 5, "n_su": 3, "n_pu": 0, "sbs_antennas": 1, "observation": "dict", "episode_slots": 1},
    {"action": "polar", "phase_bits": 2, "surface_shape": (2, 3), "ris_height_m": 3.0},
    {
        "speed_mps": 20.0,
        "csi_nmse": 0.1,
        "csi_delay_slots": 2,
        "reconfiguration_cost": 1.0,
        "observe_coefficients": True,
    },
    {"control": "joint", "constraint": "cost"},
    {"channels": str(DATA / "many_users.npz"), "csi_delay_slots": 1, "it_range_dbm": (-100, -80)},
    {
        "observation": "pilots",
        "pilot_patterns": 3,
        "pilot_overhead": 0.1,
        "n_elements": 6,
        "pu_activity": "markov",
    },
    {"ris_positions_m": [(0, 30), (6, 33)], "n_elements": 3, "amplifier_gain_db": 10, "scatter_paths": 2},
]
"""Scenarios that between them switch every condition on."""


@functools.cache
def reference(name):
    """The problems of a reference set, and the values that a separate implementation found for them."""
    with np.load(DATA / f"{name}.npz") as file, np.load(DATA / f"{name}_expected.npz") as expected:
        arrays = dict(file)
        count = len(arrays["power_w"])
        return [Problem(**{key: value[i] for key, value in arrays.items()}) for i in range(count)], dict(
            expected
        )


def started(seed=0, **keywords):
    env = StarCREnv(**keywords)
    env.reset(seed=seed)
    return env


def random_actions(env, count):
    return np.random.default_rng(0).uniform(-1, 1, (count, *env.action_space.shape)).astype(np.float32)


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_problem(rng, sizes=(6, 2, 2, 3, 2, 2), snr_db=10.0, inr_db=10.0):
    """Rayleigh channels for sizes (N, L, K, M, Us, Up), that far above the noise and the IT limits."""
    n, n_su, n_pu, m, su_antennas, pu_antennas = sizes
    return Problem(
        sbs_su=complex_normal(rng, n_su, su_antennas, m),
        sbs_pu=complex_normal(rng, n_pu, pu_antennas, m),
        sbs_ris=complex_normal(rng, n, m),
        ris_su=complex_normal(rng, n_su, su_antennas, n) / np.sqrt(n),
        ris_pu=complex_normal(rng, n_pu, pu_antennas, n) / np.sqrt(n),
        su_side=rng.integers(2, size=n_su),
        pu_side=rng.integers(2, size=n_pu),
        noise_w=np.full(n_su, 10 ** (-snr_db / 10)),
        it_limit_w=np.full(n_pu, 10 ** (-inr_db / 10)),
        power_w=1.0,
    )


def with_eves(problem, rng, n_eve=2, antennas=3, snr_db=0.0):
    """The problem with eavesdroppers on Rayleigh channels, that far above their noise."""
    n, m = problem.sbs_ris.shape
    return problem.replace(
        sbs_eve=complex_normal(rng, n_eve, antennas, m),
        ris_eve=complex_normal(rng, n_eve, antennas, n) / np.sqrt(n),
        eve_side=np.arange(n_eve) % 2,
        eve_noise_w=10 ** (-snr_db / 10) * problem.power_w * (1.0 + np.arange(n_eve)),
    )


def assert_within_limits(problem, coefficients, beamformers):
    """Check power and interference in plain NumPy, apart from the code under test."""
    assert np.sum(np.abs(beamformers) ** 2) <= problem.power_w * (1 + 1e-9)
    for direct, onward, side, limit in zip(
        problem.sbs_pu, problem.ris_pu, problem.pu_side, problem.it_limit_w, strict=True
    ):
        channel = direct + (onward * coefficients[side]) @ problem.sbs_ris
        assert np.sum(np.abs(channel @ beamformers) ** 2) <= limit * (1 + 1e-9)


def assert_periods_within_limits(problem, coefficients, beamformers):
    """Time switching, from its definition. Return each SU's rate."""
    rates = np.zeros(problem.sizes.n_su)
    for side in (0, 1):
        share, beams = np.abs(coefficients[side, 0]) ** 2, beamformers * (problem.su_side == side)
        alone = np.exp(1j * np.angle(coefficients)) * (np.arange(2) == side)[:, None]
        assert_within_limits(problem, alone, beams)
        rates += share * problem.su_rates(alone, beams)
    return rates


def assert_on_surface(coefficients, surface, phase_bits=None):
    """Check the feasible set from its definition."""
    energy = np.abs(coefficients) ** 2
    n = energy.shape[1]
    np.testing.assert_allclose(energy.sum(axis=0), 0.0 if surface == "none" else 1.0, atol=1e-12)
    if surface.endswith("coupled"):
        np.testing.assert_allclose((coefficients[0] * coefficients[1].conj()).real, 0, atol=1e-12)
    if surface.startswith("equal_split"):
        np.testing.assert_allclose(energy, 0.5, atol=1e-12)
    if surface == "conventional":
        np.testing.assert_allclose(energy[0], np.arange(n) < n / 2, atol=1e-12)
    if surface == "reflect_only":
        np.testing.assert_allclose(energy[1], 1, atol=1e-12)
    if surface == "time_switching":
        np.testing.assert_allclose(energy[0], energy[0, 0], atol=1e-12)
    if surface == "mode_switching":
        np.testing.assert_allclose(energy.min(axis=0), 0, atol=1e-12)
    if phase_bits:
        on_grid = coefficients * [[1], [1j if surface.endswith("coupled") else 1]]
        turns = np.angle(on_grid[energy > 1e-12]) / (2 * np.pi) * 2**phase_bits
        np.testing.assert_allclose(turns, np.round(turns), atol=1e-6)


def assert_feasible(problem, solution, surface, phase_bits=None, rising=True):
    """Check all that a `Solution` promises."""
    assert_on_surface(solution.coefficients, surface, phase_bits)
    if surface == "time_switching":
        rates = assert_periods_within_limits(problem, solution.coefficients, solution.beamformers)
        assert solution.sum_rate == pytest.approx(rates @ problem.su_weight, rel=1e-6)
    else:
        assert_within_limits(problem, solution.coefficients, solution.beamformers)
        assert solution.sum_rate == problem.sum_rate(solution.coefficients, solution.beamformers)
    assert solution.history["sum_rate"][-1] == pytest.approx(solution.sum_rate, rel=1e-8)
    assert (np.diff(solution.history["sum_rate" if rising else "value"]) >= 0).all()


@contextlib.contextmanager
def running(*arguments, **variables):
    """A Python process that can import the tests' helpers, and that ends with the block."""
    variables = (
        os.environ
        | {
            "PYTHONPATH": os.pathsep.join(
                [str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
            )
        }
        | {name: str(value) for name, value in variables.items()}
    )
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=variables, stdout=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "What the test waited for never happened."
        time.sleep(0.02)


class Reached(Exception):
    """A command got as far as its work."""


def assert_commands_parse(script, monkeypatch):
    """Run each of our commands in a shell script up to where its work would begin."""
    from star_agents.training.commands import study as study_cli
    from star_agents.training.commands import suite as suite_cli
    from star_agents.training.commands import train as training_cli
    from star_env.commands import evaluate as evaluation_cli

    def stop(*_, **__):
        raise Reached

    for name in (
        "score_slots",
        "reproduce_paper",
        "export_minari",
        "list_variables",
        "trade_off",
        "score_suite",
    ):
        monkeypatch.setattr(evaluation_cli, name, stop)
    for name in ("train", "train_seeds", "plot_curves", "_check_same_run"):
        monkeypatch.setattr(training_cli, name, stop)
    for name in ("train_suite", "tune_suite"):
        monkeypatch.setattr(suite_cli, name, stop)
    monkeypatch.setattr(study_cli, "study", stop)
    for line in script.replace("\\\n", " ").splitlines():
        if line.lstrip().startswith("star-"):
            program, *arguments = shlex.split(line, comments=True)
            with pytest.raises(Reached):
                {"star-train": training_cli, "star-evaluate": evaluation_cli}[program].main(arguments)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def run_python_of(page):
    """Run a page's examples as one script, and return its variables."""
    variables = {"__name__": "page"}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), variables)
    return variables


def agents_or_skip():
    """`star_agents`, which `make newest` runs without."""
    pytest.importorskip("stable_baselines3")
    import star_agents

    return star_agents
