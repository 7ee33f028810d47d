"""The values that each keyword may take, and the plain form in which a `Scenario` keeps them."""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_array, check_choice, check_count, check_number, check_switch
from star_env.common.parts import is_own_part
from star_env.common.units import DBM_RANGE
from star_env.model.amplifier import Amplifier
from star_env.model.problem import check_sides, check_weights
from star_env.model.sizes import MAX_ANTENNAS, MAX_ELEMENTS, MAX_SURFACES, MAX_USERS
from star_env.objectives import CONSTANTS, OBJECTIVES, constants_of
from star_env.propagation.fading import FADINGS
from star_env.propagation.noise import READINGS
from star_env.propagation.placement import PLACEMENTS
from star_env.propagation.wavefront import WAVEFRONTS
from star_env.surfaces import SURFACES

from .access import checked_access
from .geometry import USERS, checked_geometry, checked_surfaces, is_generated

CHOICES = {
    "pbs_interference": tuple(READINGS),
    "direct_links": ("all", "pu", "none"),
    "placement": tuple(PLACEMENTS),
    "wavefront": tuple(WAVEFRONTS),
    "fading": tuple(FADINGS),
    "observation": ("flat", "dict", "cascaded", "pilots"),
    "action": ("cartesian", "polar", "phases"),
    "control": ("surface", "joint"),
    "constraint": ("scale", "cost"),
    "it_window": ("slot", "episode"),
    "traffic": ("full", "packets"),
    "pu_activity": ("always", "markov"),
}
RANGES = {
    "power_dbm": DBM_RANGE,
    "pbs_power_dbm": DBM_RANGE,
    "thermal_noise_dbm": DBM_RANGE,
    "ris_height_m": (0.0, 1e6),
    "user_radius_m": (1e-2, 1e6),
    "reference_gain_db": (-200.0, 0.0),
    "sbs_ris_exponent": (0.0, 10.0),
    "pbs_ris_exponent": (0.0, 10.0),
    "ris_user_exponent": (0.0, 10.0),
    "direct_exponent": (0.0, 10.0),
    "ris_rician_factor": (0.0, math.inf),
    "direct_rician_factor": (0.0, math.inf),
    "csi_nmse": (0.0, 1e6),
    "carrier_hz": (1.0, 1e15),
    "slot_s": (1e-12, 1e6),
    "reconfiguration_cost": (0.0, math.inf),
    "element_spacing": (1e-3, 1e3),
    "it_peak_db": (0.0, 60.0),
    "packet_size": (1e-6, 1e6),
    "arrival_probability": (0.0, 1.0),
    "pilot_power_dbm": DBM_RANGE,
    "pilot_overhead": (0.0, 1.0),
    "pu_stay_probability": (0.0, 1.0),
    "detection_probability": (0.0, 1.0),
    "false_alarm_probability": (0.0, 1.0),
    "collision_cost": (0.0, math.inf),
}
MAX_CSI_DELAY = 1024
_OPTIONAL_RANGES = {"speed_mps": (0.0, 1e5), "direct_gain_db": RANGES["reference_gain_db"]}
_COUNTS = {
    "episode_slots": (1, None),
    "csi_delay_slots": (0, MAX_CSI_DELAY),
    "csi_history": (1, MAX_CSI_DELAY),
    "deadline_slots": (1, MAX_CSI_DELAY),
    "frozen_seed": (0, None),
    "scatter_paths": (1, 1024),
    "pilot_patterns": (0, MAX_ELEMENTS),
}

Checked = Iterator[tuple[str, Any]]


def checked_values(scenario: Any) -> Checked:
    """Each keyword of a `Scenario` with its checked value, which the caller sets before taking the next."""
    yield "n_eve", check_count("n_eve", scenario.n_eve, 0, MAX_USERS)
    yield "eve_antennas", check_count("eve_antennas", scenario.eve_antennas, 1, MAX_ANTENNAS)
    yield "n_elements", check_count("n_elements", scenario.n_elements, 1, MAX_ELEMENTS)
    yield "n_surfaces", check_count("n_surfaces", scenario.n_surfaces, 1, MAX_SURFACES)
    yield from checked_surfaces(scenario)
    yield from list(scenario.sizes.checked().core._asdict().items())[1:]
    for name, choices in CHOICES.items():
        yield name, check_choice(name, getattr(scenario, name), choices)
    for name, (low, high) in (RANGES | _OPTIONAL_RANGES).items():
        if getattr(scenario, name) is not None:
            yield name, check_number(name, getattr(scenario, name), low, high)
    for name, (fewest, most) in _COUNTS.items():
        if getattr(scenario, name) is not None:
            yield name, check_count(name, getattr(scenario, name), fewest, most)
    for name in ("observe_coefficients", "spatial_correlation"):
        yield name, check_switch(name, getattr(scenario, name))
    yield from _checked_surface(scenario)
    yield from _checked_objective(scenario)
    yield from checked_access(scenario)
    yield from _checked_users(scenario)
    yield from checked_geometry(scenario)


def own_constants(scenario: Any) -> tuple[str, ...]:
    """The keywords that are constants of a scenario's objective. A user's own has none."""
    return () if is_own_part(scenario.objective) else constants_of(scenario.objective)


def is_square(surface_shape: Any) -> bool:
    """Whether a shape is the word "square", which leaves N to `n_elements`."""
    return isinstance(surface_shape, str) and surface_shape.strip().lower() == "square"


def squarest_shape(n_elements: int) -> tuple[int, int]:
    """The rows and columns that are nearest to a square, with no more rows than columns."""
    rows = max(each for each in range(1, math.isqrt(n_elements) + 1) if n_elements % each == 0)
    return rows, n_elements // rows


def check_shape(value: Any) -> tuple[int, int]:
    """Return a planar surface's rows and columns."""
    if isinstance(value, str) and (typed := re.fullmatch(r"\s*(\d+)\s*[xX*,\u00d7]\s*(\d+)\s*", value)):
        value = int(typed[1]), int(typed[2])
    if not isinstance(value, Sequence | np.ndarray) or isinstance(value, str) or len(value) != 2:
        raise TypeError(
            f"surface_shape must be (rows, columns), or text such as 8x5, or 'square'; got {value!r}."
        )
    rows, columns = (check_count("surface_shape", count, 1, MAX_ELEMENTS) for count in value)
    return rows, columns


def _checked_surface(scenario: Any) -> Checked:
    gain_db = 0.0 if scenario.amplifier_gain_db is None else scenario.amplifier_gain_db
    levels = Amplifier(gain_db, scenario.surface_noise_dbm, scenario.surface_power_dbm)
    yield "surface_noise_dbm", levels.surface_noise_dbm
    yield "surface_power_dbm", levels.surface_power_dbm
    if scenario.amplifier_gain_db is not None:
        yield "amplifier_gain_db", check_number("amplifier_gain_db", scenario.amplifier_gain_db)
    if scenario.surface_model.amplifier is not None:  # The surface may have been given with its amplifiers.
        yield from dataclasses.asdict(scenario.surface_model.amplifier).items()
    model = scenario.surface_model.passive
    model.check_sizes(scenario.sizes)
    if model.name in SURFACES and type(model) is type(SURFACES[model.name]):  # Not a user's subclass.
        yield "surface", model.name
    yield "phase_bits", model.phase_bits or None
    yield "amplitude_floor", model.amplitude_floor
    if is_square(scenario.surface_shape):
        yield "surface_shape", squarest_shape(scenario.n_elements)
    elif scenario.surface_shape is not None:
        shape = check_shape(scenario.surface_shape)
        if math.prod(shape) != scenario.n_elements:
            raise ValueError(
                f"surface_shape {shape} has {math.prod(shape)} elements, but n_elements is "
                f"{scenario.n_elements}. Make them agree, or leave n_elements out."
            )
        yield "surface_shape", shape


def _checked_objective(scenario: Any) -> Checked:
    objective = scenario.objective
    if type(objective) in OBJECTIVES.values():  # Anything else, a subclass too, is the user's own.
        yield from dataclasses.asdict(objective).items()
        yield "objective", objective.name
    elif not is_own_part(objective):
        yield "objective", check_choice("objective", objective, OBJECTIVES)
    for name, first in CONSTANTS.items():
        owner = scenario.objective if name in own_constants(scenario) else first
        yield name, getattr(OBJECTIVES[owner](**{name: getattr(scenario, name)}), name)
    scenario.objective_model  # noqa: B018  (A user's function is checked as it is wrapped.)


def _checked_users(scenario: Any) -> Checked:
    for name in () if scenario.n_eve else ("eve_side", "eve_noise_dbm"):
        if isinstance(listed := getattr(scenario, name), list | tuple) and listed:
            raise ValueError(f"{name} lists eavesdroppers, and there are none. Give n_eve={len(listed)}.")
    for name, count in ((f"{users}_side", getattr(scenario, f"n_{users}")) for users in USERS):
        if getattr(scenario, name) is not None:
            yield name, _checked_sides(scenario, name, count)
    if scenario.su_weight is not None:
        yield "su_weight", check_weights(scenario.su_weight, (scenario.n_su,))
    yield "it_limit_dbm", check_dbm("it_limit_dbm", scenario.it_limit_dbm, scenario.n_pu, "PU")
    if scenario.noise_dbm is not None:
        yield "noise_dbm", check_dbm("noise_dbm", scenario.noise_dbm, scenario.n_su, "SU")
    if scenario.eve_noise_dbm is not None:
        yield (
            "eve_noise_dbm",
            check_dbm("eve_noise_dbm", scenario.eve_noise_dbm, scenario.n_eve, "eavesdropper"),
        )
    if scenario.it_range_dbm is not None:
        check_array("it_range_dbm", scenario.it_range_dbm, float, (2,))
        low, high = (check_number("it_range_dbm", x, *DBM_RANGE) for x in scenario.it_range_dbm)
        if low > high:
            raise ValueError(f"it_range_dbm must be (low, high); got {scenario.it_range_dbm}.")
        yield "it_range_dbm", (low, high)


def _checked_sides(scenario: Any, name: str, count: int) -> tuple[Any, ...]:
    """The generator takes each user's side of the first surface, and given channels its side of each."""
    value = getattr(scenario, name)
    if scenario.n_surfaces > 1 and not is_generated(scenario):
        return tuple(map(tuple, check_sides(name, value, (count, scenario.n_surfaces)).tolist()))
    if scenario.n_surfaces > 1 and check_array(name, value, float).ndim > 1:
        raise ValueError(
            f"{name} gives each user's side of the first surface, and its other sides follow from where it "
            f"stands. Give one number for each user, or {name.replace('side', 'positions_m')}."
        )
    return tuple(check_sides(name, value, (count,)).tolist())


def check_dbm(name: str, value: Any, count: int, user: str) -> float | tuple[float, ...]:
    """Return one level, or one for each of `count` users."""
    levels = check_array(name, value, float)
    if levels.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one value, or one per {user} ({count}); got shape {levels.shape}.")
    checked = tuple(check_number(name, level, *DBM_RANGE) for level in np.array(value, object).ravel())
    return checked if levels.ndim else checked[0]
