"""`joint-predicted`: `joint` on the Wiener prediction from the estimates in the observation."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import j0

from star_env import Scenario, StarCREnv
from star_env.model.coverage import ONE_SURFACE, Condition, excludes
from star_env.model.slots import Slots
from star_env.problems.problem import problems_in
from star_env.propagation.fading import FADINGS

from ..solution import Solution
from .baseline import Baseline, joint_on


def wiener_filters(scenario: Scenario) -> np.ndarray:
    """[csi_history, n_links]: each entry's best linear predictor, from the scenario's own statistics.

    An entry is a line of sight plus scatter. As a user walks round the surface, the line of sight turns at
    each element, at a rate that grows with its column and with the sine of the user's unknown angle.
    """
    sizes, lags = scenario.sizes, np.arange(scenario.csi_delay_slots + scenario.csi_history)
    scatter = FADINGS[scenario.fading].correlations(scenario.doppler or 0.0, lags)
    turn = (scenario.speed_mps or 0.0) * scenario.slot_s / scenario.user_distance_m
    columns = np.arange(sizes.n_elements) % scenario.columns
    from_sbs = still = np.ones((1, len(lags)))
    from_ris = j0(2 * math.pi * scenario.element_spacing * turn * columns[:, None] * lags)
    if scenario.wavefront != "plane":  # The phase then follows the distance, and so has a Doppler shift too.
        from_sbs = from_ris = j0(2 * math.pi * (scenario.doppler or 0.0) * lags)[None]
    direct = from_sbs, scenario.direct_rician_factor
    feed, onward = (still, scenario.ris_rician_factor), (from_ris, scenario.ris_rician_factor)
    ages, filters = np.arange(scenario.csi_history), []
    for name, shape in sizes.link_shapes.items():
        sight, factor = feed if name == "sbs_ris" else direct if name.startswith("sbs_") else onward
        correlations = sight + (scatter - sight) / (1.0 + factor)
        known = correlations[:, np.abs(ages - ages[:, None])] + (scenario.csi_nmse + 1e-12) * np.eye(
            len(ages)
        )
        solved = np.linalg.solve(known, correlations[:, scenario.csi_delay_slots :, None])[..., 0]
        filters.append(np.broadcast_to(solved, (*shape, len(ages))).reshape(-1, len(ages)))
    return np.concatenate(filters).T


def _make(env: StarCREnv) -> Callable[..., Solution]:
    scenario = env.scenario
    filters = wiener_filters(scenario)

    def decide(rng: np.random.Generator) -> Solution:
        history = Slots.pack(env.observed_history)
        predicted = history.take(slice(1))._replace(
            links=(filters * history.links).sum(axis=0, keepdims=True)
        )
        return joint_on(env, problems_in(predicted, scenario.sizes)[0], rng)

    return decide


_TOLD = "is told the statistics of the built-in channel model at some speed_mps"
_CONDITIONS = (
    excludes("speed_mps", None, _TOLD),
    Condition("recording", lambda slots: slots is None, _TOLD, shown=lambda _: "channels or frozen_seed"),
    Condition("channel_model", lambda model: model is None, _TOLD),
    excludes("observation", "pilots", "filters estimates of each link", "Use kalman."),
    ONE_SURFACE._replace(words="is told how users move round one surface"),
)
JOINT_PREDICTED = Baseline("joint-predicted", None, _make, _CONDITIONS)
