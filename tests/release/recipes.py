"""What the fixtures of each release hold. The release makes them from these, and later code replays them."""

import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

import star_env

ROOT = Path(__file__).parents[2]
TOLERANCE = 1e-3
"""The solvers': the share by which a reward may differ between two optima that count as equal."""


class Run(NamedTuple):
    """A training run of two intervals."""

    settings: dict
    scenario: dict
    metrics: tuple = ("train_reward", "validation_reward")
    """Those that a third interval must repeat."""
    ranges: dict | None = None
    seeds: tuple = ()

    @property
    def interval(self):
        return 64 if self.settings.get("policy") == "scheduler" else 32

    def folders(self, name):
        return [f"{name}/seed-{seed}" for seed in self.seeds] or [name]


class Model(NamedTuple):
    """An untrained SB3 model. A policy that is not SB3's own is one of `star_agents`."""

    algorithm: str
    policy: str
    arguments: dict
    scenario: dict
    schedules: bool = False
    """Whether it acts under `JointSurface`."""


class Release(NamedTuple):
    """All that one release made."""

    scenarios: dict
    """An id and its keywords. Channel files are named from their own folder."""
    vector_width: int
    channel_files: dict
    """Each file, and the arguments of `load_problems` that read it."""
    pickled_scenario: dict
    runs: dict
    models: dict
    results: str
    """The arguments of star-evaluate."""
    suite: str | None
    dataset: dict
    commands: tuple
    internal: tuple
    """The starts of the names that are no part of its interface."""
    slow_pages: tuple = ()
    """The starts of the pages whose examples run in tests/integration."""
    pins_all_names: bool = True
    """Whether every module's names are held, or only those that it offered."""
    near: tuple = ()
    """The starts of the scenarios, and of "results", that hold a solve only to its `TOLERANCE`."""
    short_forms: tuple = ()
    shipped: tuple = ()
    """Each new agent's name, and the id of its task."""
    grids: tuple = ()
    """Each folder of `train_suite`, with its algorithm and the steps at which it was stopped."""


def own_channels(rng):
    def rayleigh(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    while True:
        links = rayleigh(2, 1, 3), rayleigh(1, 2, 3), rayleigh(4, 3), rayleigh(2, 1, 4), rayleigh(1, 2, 4)
        yield star_env.Problem(*links, [0, 1], [1], 1.0, 0.5, 1.0)


class OwnSurface:
    def project(self, coefficients):
        return 0.8 * coefficients / np.linalg.norm(coefficients, axis=-2, keepdims=True)


def own_objective(su_rates, power_w):
    return float(np.sqrt(su_rates).sum() - 0.5 * power_w)


def own_algorithm(env, seed):
    import torch

    torch.manual_seed(seed)
    return torch.nn.Sequential(
        torch.nn.Linear(*env.observation_space.shape, *env.action_space.shape), torch.nn.Tanh()
    )


SMALL = {"n_elements": 6, "episode_slots": 3}
_FIRST_SCENARIOS = {
    **{
        name: (name, {})
        for name in ("StarCR-v0", "StarCR-Coupled-v0", "StarCR-Static-v0", "StarCR-Mobile-v0")
    },
    **{
        f"{surface}-{bits}": ("StarCR-v0", SMALL | {"surface": surface, "phase_bits": bits})
        for surface in (
            "independent",
            "coupled",
            "equal_split",
            "equal_split_coupled",
            "conventional",
            "mode_switching",
            "none",
        )
        for bits in (None, 2)
    },
    **{
        name: ("StarCR-v0", SMALL | keywords)
        for name, keywords in {
            "dict": {"observation": "dict", "it_range_dbm": (-100, -80), "observe_coefficients": True},
            "no-pus": {"n_su": 3, "n_pu": 0, "sbs_antennas": 1, "su_antennas": 1, "episode_slots": 1},
            "planar": {"action": "polar", "surface_shape": (2, 3), "ris_height_m": 3.0},
            "stale": {"speed_mps": 20.0, "carrier_hz": 5e9, "csi_nmse": 0.1, "csi_delay_slots": 2},
            "delayed": {"csi_delay_slots": 1, "reconfiguration_cost": 1.0},
            "joint": {"control": "joint"},
            "cost": {"control": "joint", "constraint": "cost"},
            "many": {"n_su": 4, "n_pu": 2, "sbs_antennas": 6, "su_weight": (1, 2, 0.5, 1)},
            "high-snr": {"pbs_interference": "none", "su_side": (1, 1), "pu_side": (0, 1, 1, 1)},
            "cascade": {"pbs_interference": "cascade", "it_limit_dbm": (-90, -80, -70, -60)},
            "printed": {"pbs_interference": "printed", "direct_rician_factor": 2.0, "power_dbm": 30},
            "moved": {"noise_dbm": -85, "sbs_position_m": (5, 3), "user_radius_m": 4.0, "frozen_seed": 7},
            "file": {"channels": "saved.npz", "csi_delay_slots": 1, "it_range_dbm": (-100, -80)},
            "mat": {"channels": "saved.mat", "power_dbm": 10, "su_weight": (2, 1)},
        }.items()
    },
}

_LOUD = {"pbs_interference": "none", "power_dbm": 36, "it_limit_dbm": -70}
_CROWDED = _LOUD | {"n_su": 4, "n_pu": 1, "sbs_antennas": 2, "su_antennas": 1}
_WEIGHTED = _LOUD | {"n_su": 3, "n_pu": 2, "su_weight": (1, 0.2, 5)}
_PACKETS = {"traffic": "packets", "arrival_probability": 0.7, "deadline_slots": 2, "packet_size": 0.5}
_OBJECTIVES = ("sum_rate", "min_rate", "proportional_fair", "energy_efficiency", "qos")
_SECOND_KEYWORDS = {
    **{objective: {"objective": objective} for objective in _OBJECTIVES[1:]},
    **{f"{objective}-crowded": _CROWDED | {"objective": objective} for objective in _OBJECTIVES},
    **{f"{objective}-weighted": _WEIGHTED | {"objective": objective} for objective in _OBJECTIVES},
    "qos-low": _LOUD | {"objective": "qos", "rate_floor": 0.25, "surface": "coupled", "phase_bits": 2},
    "efficient": {"objective": "energy_efficiency", "amplifier_efficiency": 0.3, "static_power_w": 0.01},
    "unserved": _WEIGHTED | {"objective": "min_rate", "su_weight": (1, 0, 2)},
    "six-users": _LOUD | {"n_su": 6, "n_pu": 0, "su_antennas": 1, "it_limit_dbm": None},
    "many-users": {"n_su": 4, "n_pu": 2, "sbs_antennas": 6},
    "joint-fair": {"control": "joint", "objective": "min_rate"},
    "joint-qos": {"control": "joint", "constraint": "cost", "objective": "qos", "rate_floor": 0.01},
    "reflect-only": {"surface": "reflect_only", "su_side": (1, 1), "phase_bits": 1},
    "time-switching": {"surface": "time_switching"},
    "time-switching-fair": _LOUD | {"surface": "time_switching", "objective": "min_rate", "action": "polar"},
    "amplitude-floor": {"amplitude_floor": 0.3},
    "amplitude-floor-coupled": {"amplitude_floor": 0.6, "surface": "coupled", "phase_bits": 3},
    "no-direct-links": {"direct_links": "none"},
    "direct-to-pus": {"direct_links": "pu"},
    "disc": {"placement": "disc", "speed_mps": 10.0},
    "positions": {"su_positions_m": ((3, 35), (-4, 22)), "pu_positions_m": ((6, 24),)},
    "spherical": {"wavefront": "spherical", "carrier_hz": 28e9, "surface_shape": (2, 3), "ris_height_m": 2.0},
    "correlated": {"element_spacing": 0.25, "spatial_correlation": True, "speed_mps": 5.0},
    "clarke": {"fading": "clarke", "speed_mps": 15.0, "slot_s": 0.002},
    "history": {"csi_history": 3, "csi_delay_slots": 1, "csi_nmse": 0.01, "speed_mps": 5.0, "n_pu": 1},
    "cascaded": {"observation": "cascaded", "observe_coefficients": True, "n_pu": 1},
    "budget": {"it_window": "episode", "it_peak_db": 6.0, "observation": "dict"},
    "budget-weighted": _WEIGHTED | {"it_window": "episode"},
    "budget-fair": {"it_window": "episode", "objective": "min_rate", "n_pu": 2},
    "budget-joint": {"it_window": "episode", "control": "joint", "n_pu": 2},
    "queues": _PACKETS | {"n_pu": 2, "it_limit_dbm": -70},
    "queues-crowded": _PACKETS | _CROWDED | {"packet_size": 3.0, "su_weight": (1, 2, 1, 0.5)},
    "queues-budget": _PACKETS | _WEIGHTED | {"it_window": "episode", "packet_size": 4.0},
    "own-surface": {"surface": OwnSurface()},
    "own-objective": _LOUD | {"objective": own_objective},
    "file-fair": {"channels": "saved.npz", "objective": "min_rate", "csi_history": 2},
}
_SECOND_SCENARIOS = {
    **{
        f"StarCR-{name}v0": (f"StarCR-{name}v0", {})
        for name in ("", "Coupled-", "Static-", "Mobile-", "Easy-", "Fair-", "Tracking-", "Budget-", "Queue-")
    },
    **{name: ("StarCR-v0", SMALL | keywords) for name, keywords in _SECOND_KEYWORDS.items()},
    **{
        name: ("StarCR-v0", {"channel_model": own_channels, "episode_slots": 3} | keywords)
        for name, keywords in {
            "own-channels": {},
            "own-channels-stale": {"csi_delay_slots": 1, "power_dbm": 50, "su_weight": (1, 0.3)},
            "own-parts": {"surface": OwnSurface(), "objective": own_objective},
        }.items()
    },
}

_TWO_SURFACES = {"ris_positions_m": ((0, 30, 0), (8, 34, 2))}
_ACTIVE = {"amplifier_gain_db": 20.0}
_PILOTS = {"observation": "pilots", "pilot_patterns": 3}
_JAMMING = {"decodes": [[0], [1]], "owners": [[0], [1], []]}
_SENSING = {"pu_activity": "markov", "n_pu": 2}
_SIGNAL_MODELS = {
    "noma": _LOUD | {"access": "noma", "n_su": 3, "n_pu": 1},
    "noma-gain": _LOUD | {"access": "noma", "decoding_order": "gain", "sic_residual": 0.05},
    "noma-ordered": _LOUD | {"access": "noma", "decoding_order": (1, 0), "objective": "proportional_fair"},
    "rsma": _CROWDED | {"access": "rsma", "n_su": 3, "objective": "min_rate", "sic_residual": 0.01},
    "pairs": _CROWDED | {"access": [[0], [0, 1], [2], [2, 3]]},
    "jamming": _LOUD | {"access": _JAMMING, "n_eve": 1, "eve_antennas": 1},
    "eavesdroppers": _LOUD | {"n_eve": 2, "eve_antennas": 1, "eve_side": (1, 1), "eve_noise_dbm": (-70, -75)},
    "placed-eavesdropper": _LOUD | {"eve_positions_m": ((15, 50),), "access": "rsma"},
    "least-power": _LOUD | {"objective": "min_power", "rate_floor": 0.25},
    "active": _ACTIVE | {"surface_noise_dbm": -80, "surface_power_dbm": -25},
    "two-surfaces": _TWO_SURFACES | {"n_pu": 2},
    "overhead": _PILOTS | {"pilot_power_dbm": 25, "pilot_overhead": 0.02},
    "sensing": _SENSING
    | {"pu_stay_probability": 0.6, "detection_probability": 0.9, "false_alarm_probability": 0.3}
    | {"collision_cost": 2.0},
}
"""Each is also played with the agent's own beamformers, where no reward may move at all."""
_THIRD_KEYWORDS = {
    **_SIGNAL_MODELS,
    **{f"{name}-joint": keywords | {"control": "joint"} for name, keywords in _SIGNAL_MODELS.items()},
    "noma-qos": _LOUD | {"access": "noma", "objective": "qos", "rate_floor": 0.5},
    "rsma-least-power": _LOUD | {"access": "rsma", "objective": "min_power", "rate_floor": 0.5},
    "rsma-budget-joint": {"access": "rsma", "it_window": "episode", "control": "joint", "n_pu": 2},
    "outage": {"objective": "min_power", "rate_floor": 4.0},
    "active-coupled": _ACTIVE | {"surface": "coupled", "phase_bits": 2, "objective": "min_rate"},
    "area": {"user_area_m": ((-9, 9), (20, 40)), "user_height_m": 1.5, "direct_gain_db": -35},
    "heights": {"sbs_position_m": (0, 0, 10), "pbs_position_m": (0, -50, 20), "ris_position_m": (0, 30, 4)},
    "square": {"n_elements": 9, "surface_shape": "square"},
    "sparse": {"scatter_paths": 3, "speed_mps": 5.0},
    "blind": _PILOTS | {"pilot_patterns": 0, "speed_mps": 3.0},
    "file-eavesdroppers": {"channels": "eavesdroppers.mat", "eve_noise_dbm": -80, "control": "joint"},
    "file-surfaces": {"channels": "surfaces.npz", "n_elements": 3, "n_surfaces": 2},
}
_THIRD_IDS = ("NOMA", "RSMA", "Secrecy", "Active", "Pilots", "Blind", "Sensing", "PlainRIS", "Medium", "Hard")
_THIRD_SCENARIOS = {
    **{f"StarCR-{name}-v0": (f"StarCR-{name}-v0", {}) for name in _THIRD_IDS},
    **{name: ("StarCR-v0", SMALL | keywords) for name, keywords in _THIRD_KEYWORDS.items()},
}
NEWER_CHANNELS = {
    "eavesdroppers": {"n_elements": 6, "n_pu": 1, "n_eve": 2},
    "surfaces": {"n_elements": 3, "n_pu": 1} | _TWO_SURFACES,
    "both": {"n_elements": 3, "n_pu": 0, "n_eve": 1} | _TWO_SURFACES,
}
"""The scenarios of the channel files of versions 2 and 3."""
GRID = {"tasks": ["easy-v0"], "seeds": [0], "steps": 1024, "interval": 512, "slots": 8}
"""What every folder of `train_suite` was trained with, besides the tuned settings."""

_ACTOR = {"rounds": 1, "width": 4}
_SCHEDULER = {"algo": "ppo", "policy": "scheduler", "init": "runs/varied", "num_envs": 1, "batch_size": 32}
_STOCK = {"policy_kwargs": {"net_arch": [4]}}
_COUPLED = {"n_elements": 4, "surface": "coupled"}
_FAIR = {"n_elements": 4, "objective": "min_rate"}
_TRACKING = {"n_elements": 4, "fading": "clarke", "speed_mps": 5.0, "csi_delay_slots": 1, "csi_history": 2}
_BUDGET = {"n_elements": 4, "it_window": "episode", "episode_slots": 4}
_QUEUES = {"n_elements": 4, "episode_slots": 4, "it_limit_dbm": -70} | _PACKETS
_OPTIMISERS = ("star_env.model.beamforming.", "star_baselines.joint.", "star_agents.compiled.")
"""Their modules are free to get better. What each package itself exports, such as `solve_joint`, is held."""
_TUNING = (
    "qos:PENALTIES",
    "qos:MARGIN",
    "own:OUTLINES",
    "objective:STRONG_BITS",
    "bundle:MAX_ROUNDS",
    "bundle:MARGIN",
)
_COMMANDS = ("train", "evaluate", "evaluate paper", "evaluate export")
_MORE_COMMANDS = (*_COMMANDS, "evaluate inspect", "evaluate suite", "evaluate tradeoff", "train curves")
_GRADIENT = {"algo": "gradient"} | _ACTOR
_TINY = {"n_elements": 4, "n_pu": 1}

RELEASES = {
    "2527c30": Release(
        scenarios=_FIRST_SCENARIOS,
        vector_width=2,
        channel_files={
            "saved.npz": {},
            "saved.mat": {},
            "workspace.mat": {"keys": {"sbs_ris": "G", "ris_su": "Hr"}, "power_dbm": 20},
            "one_slot.npz": {"su_side": [0, 1], "noise_dbm": -80, "power_w": 2.0},
            "one_user.npz": {"su_side": [1], "noise_w": 1e-9, "power_w": 1.0},
            "v73.mat": {"keys": {"sbs_su": None}},
        },
        pickled_scenario={"n_elements": 6, "surface": "coupled", "phase_bits": 2},
        runs={
            "td3": Run({"algo": "td3", "buffer_size": 64, "num_envs": 8} | _ACTOR, _COUPLED),
            "gradient": Run({"algo": "gradient"} | _ACTOR, _COUPLED),
            "ppo": Run({"algo": "ppo", "num_envs": 2, "batch_size": 16} | _ACTOR, _COUPLED),
        },
        models={
            "mlp": Model("PPO", "MlpPolicy", _STOCK, _COUPLED),
            "sac": Model("SAC", "StarSACPolicy", {"buffer_size": 1, "policy_kwargs": _ACTOR}, _COUPLED),
        },
        results="--methods none random --slots 3 --n-elements 4 --sweep phase_bits=null,2",
        suite=None,
        dataset=_COUPLED,
        commands=_COMMANDS,
        internal=(
            "star_env.batch:Result",  # A type variable.
            *(f"star_env.kernels.{name}:" for name in ("ascent", "beamforming", "qcqp")),
            *_OPTIMISERS,
        ),
    ),
    "44e9014": Release(
        scenarios=_SECOND_SCENARIOS,
        vector_width=8,
        channel_files={
            "saved.npz": {},
            "nested.mat": {
                "keys": {"sbs_ris": "ch.G", "ris_su": "ch.Hr'", "sbs_su": "conj(A{2})"},
                "su_side": [0, 1],
                "noise_dbm": -90,
                "power_dbm": 20,
            },
            "plain.h5": {},
        },
        pickled_scenario=SMALL
        | {"objective": "qos", "rate_floor": 0.5, "amplitude_floor": 0.4, "it_window": "episode"}
        | {"csi_history": 2, "su_positions_m": ((3, 35), (-4, 22)), "wavefront": "spherical"},
        runs={
            "varied": Run(
                {"algo": "gradient", "rounds": 4, "width": 4, "momentum": 0.3, "interim_weight": 0.5},
                {"n_elements": 4},
                ranges={"n_elements": [4, 6], "it_limit_dbm": [-90, -80]},
            ),
            "tracking": Run({"algo": "gradient"} | _ACTOR, _TRACKING | {"episode_slots": 4}),
            # A better beamformer solve changes all that these go on to learn.
            "fair": Run({"algo": "gradient"} | _ACTOR, _FAIR, ()),
            "budget": Run(_SCHEDULER, _BUDGET, ()),
            "queue": Run(_SCHEDULER, _QUEUES, ()),
            "seeds": Run({"algo": "gradient"} | _ACTOR, {"n_elements": 4}, seeds=(0, 1)),
        },
        models={
            "cascaded": Model("PPO", "MlpPolicy", _STOCK, _FAIR | {"observation": "cascaded", "n_pu": 1}),
            "structured": Model("PPO", "StarPPOPolicy", {"policy_kwargs": _ACTOR}, _BUDGET),
            "limits": Model("PPO", "MlpPolicy", _STOCK, _BUDGET, schedules=True),
            "priorities": Model("DQN", "MlpPolicy", _STOCK | {"buffer_size": 1}, _QUEUES, schedules=True),
        },
        results="--methods random --test-set fair-v0 --slots 3 --n-elements 4 --sweep power_dbm=10,20",
        suite="--methods mine=runs/seeds --slots 8",
        dataset={"n_elements": 4, "objective": "proportional_fair", "observation": "cascaded", "n_pu": 1},
        commands=_MORE_COMMANDS,
        internal=(*_OPTIMISERS, *(f"star_env.objectives.{name}" for name in _TUNING)),
        slow_pages=("README.md", "libraries.md", "tutorials/"),
        near=(
            *("StarCR-Fair-v0", "min_rate", "energy_efficiency", "qos-crowded", "efficient"),
            *("time-switching-fair", "budget-fair", "own-objective", "file-fair", "own-parts"),
        ),
    ),
    "11c02f7": Release(
        scenarios=_THIRD_SCENARIOS,
        vector_width=2,
        channel_files={
            "saved.npz": {},
            **{f"{name}.{suffix}": {} for name in NEWER_CHANNELS for suffix in ("npz", "mat")},
            "cascades.npz": {"slot_axis": "none", "su_side": [0, 1], "noise_dbm": -90, "power_dbm": 20},
        },
        pickled_scenario=SMALL
        | {"access": "noma", "sic_residual": 0.01, "n_eve": 1, "objective": "min_power", "scatter_paths": 2}
        | _ACTIVE
        | _TWO_SURFACES
        | _SENSING,
        runs={
            "active": Run(_GRADIENT, _TINY | _ACTIVE),
            "surfaces": Run(_GRADIENT, _TINY | _TWO_SURFACES),
            "graph": Run(_GRADIENT | {"policy": "graph"}, _TINY | _PILOTS),
            "bayesian": Run(_GRADIENT | {"policy": "bayesian", "components": 2}, _TINY | _PILOTS),
            # A better beamformer solve changes all that these go on to learn.
            "noma": Run(_GRADIENT, _TINY | {"access": "noma", "objective": "min_rate"}, ()),
            "secrecy": Run(_GRADIENT, _TINY | {"n_eve": 1, "eve_antennas": 1}, ()),
            "actor": Run(_GRADIENT, _TINY | {"n_pu": 2}),
            "sensing": Run(_SCHEDULER | {"init": "runs/actor"}, _TINY | _SENSING | {"episode_slots": 4}, ()),
        },
        models={
            "graph-ppo": Model("PPO", "GraphPPOPolicy", {"policy_kwargs": _ACTOR}, _TINY | _PILOTS),
            "ddpg": Model("DDPG", "MlpPolicy", _STOCK | {"buffer_size": 1}, _TINY | _ACTIVE | _TWO_SURFACES),
            "splitting": Model(
                "PPO", "MlpPolicy", _STOCK, _TINY | {"access": "rsma", "n_eve": 1, "control": "joint"}
            ),
        },
        results="--methods random --test-set noma-v0 --slots 3 --n-elements 4 --sweep access=sdma,noma",
        suite=None,
        dataset=_TINY | _TWO_SURFACES | {"access": _JAMMING, "n_eve": 1, "control": "joint"},
        commands=(*_MORE_COMMANDS, "train suite"),
        internal=(),
        slow_pages=("README.md", "libraries.md", "tutorials/"),
        pins_all_names=False,
        near=("",),
        short_forms=("StarCR-BudgetShort-v0", "StarCR-QueueShort-v0", "StarCR-SensingShort-v0"),
        shipped=tuple(
            (name.lower(), f"StarCR-{name}-v0")
            for name in ("NOMA", "RSMA", "Secrecy", "Active", "Pilots", "Blind", "Sensing")
        ),
        grids=(("finished", "ppo", 1024), ("stopped", "td3", 512)),
    ),
}


def made(release):
    """The folder of a release's fixtures."""
    return Path(__file__).parent / release


def read(release, name):
    return json.loads((made(release) / name).read_text(encoding="utf-8"))


def code_of(page):
    """A page's examples, by language."""
    text = page.read_text(encoding="utf-8")
    return {each: re.findall(rf"^```{each}\n(.*?)^```", text, re.DOTALL | re.M) for each in ("python", "sh")}


def is_near(release, name):
    return name.startswith(RELEASES[release].near)


def runs_elsewhere(release, page):
    """Whether the same Python is run anyway: as today's page, or as an earlier release's."""
    path = ROOT / page if page == "README.md" else ROOT / "docs" / page
    earlier = [read(each, "examples.json").get(page) for each in [*RELEASES][: [*RELEASES].index(release)]]
    others = [*filter(None, earlier), *([code_of(path)] if path.exists() else [])]
    return any(each["python"] == read(release, "examples.json")[page]["python"] for each in others)


def is_slow(release, page):
    return page.startswith(RELEASES[release].slow_pages)
