"""The surface: its model and size, how many there are, and whether its elements amplify."""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from star_env.common.checks import check_count
from star_env.model.amplifier import MAX_GAIN_DB, Amplifier
from star_env.model.sizes import MAX_ELEMENTS, MAX_SURFACES
from star_env.surfaces import SURFACES

from ..geometry import check_positions, first_surface, is_generated
from ..part import Checked, Idle, Part, When, keyword

if TYPE_CHECKING:
    from ..keywords import Scenario


class Elements(Part):
    """One surface."""

    surface: Any = keyword("independent", "surface model: by name, or as module:name of your own")
    phase_bits: int | None = keyword(None, "phase resolution (bits); by default continuous")
    amplitude_floor: float | None = keyword(None, "least amplitude: if given, amplitudes depend on the phase")
    n_elements: int = keyword(40, "number of surface elements, N: on each surface", (1, MAX_ELEMENTS))
    surface_shape: tuple[int, int] | None = keyword(
        None, "rows and columns of the surface: they set N; or square, for the squarest shape"
    )

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        model = scenario.surface_model.passive
        if model.name in SURFACES and type(model) is type(SURFACES[model.name]):  # Not a user's subclass.
            yield "surface", model.name
        yield "phase_bits", model.phase_bits or None
        yield "amplitude_floor", model.amplitude_floor
        if is_square(scenario.surface_shape):
            count = scenario.n_elements
            rows = max(each for each in range(1, math.isqrt(count) + 1) if count % each == 0)
            yield "surface_shape", (rows, count // rows)
        elif scenario.surface_shape is not None:
            yield "surface_shape", check_shape(scenario.surface_shape)

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        if (shape := scenario.surface_shape) and math.prod(shape) != scenario.n_elements:
            yield (
                f"surface_shape {shape} has {math.prod(shape)} elements, but n_elements is "
                f"{scenario.n_elements}. Make them agree, or leave n_elements out."
            )
        scenario.surface_model.passive.check_sizes(scenario.sizes)

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        names = ("phase_bits", "amplitude_floor", "reconfiguration_cost", *Amplifiers.names())
        return [(scenario.surface == "none", names, "there is no surface")]


class Several(Part):
    """Several equal surfaces, which are one long surface to everything but the channels."""

    switch, link_copies = When(n_surfaces=...), 1
    n_surfaces: int = keyword(
        1, "number of surfaces, R: it follows from positions or channels", (1, MAX_SURFACES)
    )

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        if (listed := scenario.ris_positions_m) is not None:
            given = map(scenario.given, ("ris_position_m", "n_surfaces"))
            yield "ris_position_m", first_surface(listed, *given)
            yield "ris_positions_m", check_positions("ris_positions_m", listed)
            yield "n_surfaces", len(listed)

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        count = scenario.n_surfaces
        if scenario.ris_positions_m is None and is_generated(scenario):
            yield f"n_surfaces is {count}, and nothing says where they stand. Give ris_positions_m."
        if scenario.sizes.n_elements > MAX_ELEMENTS:
            yield (
                f"All surfaces together may have {MAX_ELEMENTS:,} elements, and there are {count} of "
                f"n_elements={scenario.n_elements}."
            )


class Amplifiers(Part):
    """An active surface."""

    switch = When(amplifier_gain_db=...)
    amplifier_gain_db: float | None = keyword(
        None, "largest gain of an active element; without it the surface is passive", (0.0, MAX_GAIN_DB)
    )
    surface_noise_dbm: float = keyword(-90.0, "noise of an active element: it is added before the gain")
    surface_power_dbm: float = keyword(-10.0, "power budget of the surface: for all active elements together")

    refuses = (
        When("a polar action has no length for a gain, as 'cartesian' and 'phases' do", action="polar"),
        When("an active surface's noise is not white, as a pilot's is. Try csi_nmse", observation="pilots"),
    )

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        levels = Amplifier(0.0, scenario.surface_noise_dbm, scenario.surface_power_dbm)
        yield "surface_noise_dbm", levels.surface_noise_dbm
        yield "surface_power_dbm", levels.surface_power_dbm
        if (own := scenario.surface_model.amplifier) is not None:  # A surface may be given with its own.
            yield from dataclasses.asdict(own).items()

    @staticmethod
    def shown(scenario: "Scenario") -> dict[str, Any]:
        return {"amplified": True}


def is_square(surface_shape: Any) -> bool:
    """Whether a shape is the word "square", which leaves N to `n_elements`."""
    return isinstance(surface_shape, str) and surface_shape.strip().lower() == "square"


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
