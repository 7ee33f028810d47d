"""What every surface model offers. An element is a pair (v_t, v_r), and a surface is (2, N) of them."""

import copy
import enum
import functools
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from star_env.common.checks import check_array
from star_env.common.jit import kernel
from star_env.common.parts import inherited_past, is_shipped, name_apart
from star_env.common.pipes import send_with_script
from star_env.common.rules import Rule, call_rule
from star_env.model.amplifier import Amplifier
from star_env.model.sizes import Sizes

from . import amplitude_floor
from .released import FLAGS

MAX_PHASE_BITS = 16
SURFACES: dict[str, "Surface"] = {}
"""The built-in models by name. A subclass of `Surface` in this folder, with a `name`, enters itself."""


class EnergyRule(enum.Enum):
    """How an element's energy is split, for the methods that state the set as quadratic constraints."""

    FREE = "in any way"
    FIXED = "as the model fixes it for each element"
    ONE_SIDE = "all to one side, by choice"
    ABSENT = "there is none"


class Rules(NamedTuple):
    """A surface for compiled code: the addresses of its rules, 0 where it has none, and their constants."""

    project: int
    """Moves a point on to the feasible set."""
    along: int
    """Keeps of a move what stays on the set, to first order."""
    realise: int
    """Writes the coefficients that the hardware makes of a point."""
    pull_back: int
    """Turns a gradient in those coefficients into one in the point."""
    constants: np.ndarray


class Surface:
    """A surface model: the set of coefficients that the hardware can be set to.

    Get one from `get_surface`. Models are immutable, and equal if they describe the same hardware.

    Attributes:
        name: its key in `SURFACES`. A user's subclass never has a built-in model's name.
        coupled: whether an element's two phases are a quarter turn apart.
        phase_bits: bits per phase; 0 for continuous phases.
        amplitude_floor: if not None, each amplitude depends on its phase: see `realise`.
        amplifier: if not None, the surface is active, and `passive` is the model without its amplifiers.
    """

    name: str
    coupled: ClassVar[bool] = False
    n_phases: ClassVar[int] = 2
    """How many phases of an element can be chosen freely."""
    energy_rule: ClassVar[EnergyRule | None] = None
    """None if the set is not made of such elements."""
    smooth_superset: ClassVar[str | None] = None
    """If the model has a discrete choice, the name of the smallest one that holds it and has none."""
    in_periods: ClassVar[bool] = False
    """Whether it serves its two sides in turn. It then has `periods`."""
    is_by_element: ClassVar[bool] = True
    """Whether its rule is the same for every element, so that it holds for several surfaces end to end."""
    project_rule: ClassVar[Rule]
    along_rule: ClassVar[Rule]
    phase_bits: int = 0
    amplitude_floor: float | None = None
    amplifier: Amplifier | None = None

    def __init_subclass__(cls) -> None:
        if not is_shipped(cls):
            name_apart(cls, [name for name, each in SURFACES.items() if each.is_built_in])
            send_with_script(cls)
        elif "name" in vars(cls):
            SURFACES[cls.name] = cls()

    def __new__(cls, split: int | None = None, coupled: bool = False, phase_bits: int = 0) -> Any:
        if cls is not Surface:
            return super().__new__(cls)
        for name, flags in FLAGS.items():
            if flags == (split, coupled):
                return SURFACES[name].changed(phase_bits=phase_bits)
        raise ValueError(f"No surface has split={split} and coupled={coupled}. Use get_surface(name).")

    def project(self, coefficients: ArrayLike) -> np.ndarray:
        """Return the feasible setting nearest to `coefficients`, which are (2, N) or (..., 2, N) complex."""
        points = check_array("coefficients", coefficients, complex)
        if points.ndim < 2 or points.shape[-2] != 2 or not points.size:
            raise ValueError(f"coefficients must have shape (2, N) or (..., 2, N); got {points.shape}.")
        self.project_in_place(points.reshape(-1, *points.shape[-2:]))
        return points

    def project_in_place(self, points: np.ndarray) -> None:
        """`project` for a checked, C-ordered [B, 2, N] array."""
        _apply_each(self.project_rule.address, points, points, self._constants)

    def along(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """What stays on the set, to first order, of [B, 2, N] moves from feasible [B, 2, N] points."""
        points, kept = np.array(points, complex, order="C"), np.array(moves, complex, order="C")
        if points.ndim != 3 or points.shape[1] != 2 or kept.shape != points.shape:
            raise ValueError(f"points and moves must both be (B, 2, N); got {points.shape} and {kept.shape}.")
        _apply_each(self.along_rule.address, points, kept, self._constants)
        return kept

    def sample(self, n_elements: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a feasible setting, (2, N), with uniform phases."""
        return self.project(rng.standard_normal((2, n_elements, 2)).view(complex)[..., 0])

    def realise(self, settings: Any, xp: Any = np) -> Any:
        """The coefficients that the hardware makes of feasible settings: the same, unless it has a floor."""
        if self.amplitude_floor is None:
            return settings
        return settings * amplitude_floor.amplitudes(settings, self.amplitude_floor, xp)

    def setting_for(self, coefficients: np.ndarray) -> np.ndarray:
        """The setting that gives these (2, N) coefficients if one does, and else the one nearest to them."""
        if self.amplitude_floor is not None:
            factors = amplitude_floor.amplitudes(coefficients, self.amplitude_floor, np)
            undone = self.project(coefficients / np.maximum(factors, 1e-100))
            if np.allclose(self.realise(undone), coefficients, atol=1e-5):
                return undone
        return self.project(coefficients)

    def relaxed(self) -> "Surface":
        """The smallest of these sets that holds this one and has no discrete choice in it."""
        smooth = SURFACES[self.smooth_superset] if self.smooth_superset else self
        if smooth is self and not self.phase_bits:
            return self
        return smooth.changed(phase_bits=0, amplitude_floor=self.amplitude_floor)

    def continuous(self) -> "Surface":
        """This model with continuous phases."""
        return self.changed(phase_bits=0)

    def periods(self, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For [B, 2, N] settings: each period's share of the slot, [B, P], and its setting, [B, P, 2, N]."""
        return np.ones((len(settings), 1)), settings[:, None]

    def project_smoothly(self, unit: Any, xp: Any) -> Any:
        """`project` for [B, 2, N] elements of unit energy, in operations that torch, as `xp`, can follow."""
        raise NotImplementedError(self._no_twin())

    def tangents(self, points: Any, xp: Any) -> Any:
        """[B, 2, T, N]: the T directions in which each element of feasible [B, 2, N] points can move."""
        raise NotImplementedError(self._no_twin())

    def check_sizes(self, sizes: Sizes) -> None:
        """Refuse a system that this model does not describe."""
        if sizes.n_surfaces > 1 and not self.is_by_element:
            raise ValueError(
                f"surface={self.name!r} divides the time or the elements of one surface between its sides, "
                f"and there are {sizes.n_surfaces} surfaces, of which a user may be on different sides. "
                "Choose another surface, such as 'mode_switching'."
            )

    @property
    def passive(self) -> "Surface":
        """This model without amplifiers."""
        return self

    @property
    def is_built_in(self) -> bool:
        """Whether its name, `phase_bits` and `amplitude_floor` say all about it."""
        return is_shipped(type(self))

    @property
    def own_part(self) -> Any:
        """The user's own object that decides its feasible set; None for a built-in model."""
        return None if self.is_built_in else self

    @property
    def has_twin(self) -> bool:
        """Whether the torch twin, and so the structured policies, can follow it."""
        return type(self.relaxed()).tangents is not Surface.tangents

    def rules(self, n_elements: int) -> Rules:
        """Its rules, for a compiled optimiser."""
        if not self.is_built_in and inherited_past(type(self), ["realise"], ["rules"]):
            raise ValueError(
                f"The surface {self.name} has a realise() of its own, which compiled code cannot follow. "
                "Build that into project()."
            )
        lossy = amplitude_floor.RULES if self.amplitude_floor is not None else ()
        hardware = [rule.address for rule in lossy] or [0, 0]
        return Rules(
            self.project_rule.address, self.along_rule.address, hardware[0], hardware[1], self._constants
        )

    def changed(self, **attributes: Any) -> Self:
        """This model with other `phase_bits` or another `amplitude_floor`."""
        other = copy.copy(self)
        vars(other).update(attributes)
        vars(other).pop("_constants", None)
        return other

    @functools.cached_property
    def _constants(self) -> np.ndarray:
        return np.array([self.phase_bits, self.amplitude_floor or 0.0], float)

    def _no_twin(self) -> str:
        return f"The torch twin and the structured policies cannot follow the surface {self.name}."

    def _key(self) -> tuple[Any, ...]:
        own = {name: id(value) for name, value in self.__getstate__().items() if not hasattr(Surface, name)}
        return type(self), self.name, self.phase_bits, self.amplitude_floor, own

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Surface) and self._key() == other._key())

    def __hash__(self) -> int:
        return hash((self.name, self.phase_bits, self.amplitude_floor))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A surface model is immutable; use changed({name}=...).")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_constants"}

    def __repr__(self) -> str:
        changes = (
            f", {name}={x}" for name, x in self.__getstate__().items() if x != getattr(Surface, name, x)
        )
        given = repr(self.name) if self.is_built_in else f"{type(self).__name__}()"
        return f"get_surface({given}{''.join(changes)})"

    # A surface was the named tuple (split, coupled, phase_bits), and can still be used as that.

    @property
    def split(self) -> int | None:
        """Its flag in `released.FLAGS`, if it has one."""
        return FLAGS[self.name][0] if self.name in FLAGS else None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.split, self.coupled, self.phase_bits))

    def _replace(self, **fields: Any) -> "Surface":
        flags: dict[str, Any] = {
            "split": self.split,
            "coupled": self.coupled,
            "phase_bits": self.phase_bits,
        } | fields
        return self.changed(**fields) if set(fields) == {"phase_bits"} else Surface(**flags)


@kernel(entry=True)
def _apply_each(address: int, points: np.ndarray, results: np.ndarray, constants: np.ndarray) -> None:
    for slot in range(len(points)):
        call_rule(address, points[slot], results[slot], constants)
