"""One time slot of the system."""

import dataclasses
import functools
import math
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from star_env.common.checks import check_array
from star_env.model import rates
from star_env.model.receivers import EVE
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.objectives.sum_rate import SumRate
from star_env.surfaces import get_surface

from .reward import Reward

MAX_GAIN_DB = 400.0
"""The most by which full power through a link may exceed a user's noise or IT limit."""
EVE_FIELDS = EVE.fields
_SUM_RATE = Reward(get_surface("independent"), SumRate())


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """The channels and budgets of one slot: immutable, validated, in physical units.

    It is one channel realisation. A secondary base station (SBS) of M antennas serves L secondary users (SUs)
    of Us antennas each, by way of a surface of N elements, beside K primary users (PUs) of Up antennas.
    User i's effective channel is `direct + onward @ diag(v[side_i]) @ sbs_ris`. Its methods take
    coefficients v as (2, N) complex, transmit row first, and beamformers as (M, L) complex, in root watts.

    Without PUs, leave out `sbs_pu`, `ris_pu`, `pu_side` and `it_limit_w`. With E eavesdroppers of Ue
    antennas, its rates are secrecy rates. Its methods are for SDMA: for another access, see `signal_model`.

    With R surfaces, N counts all their elements, surface by surface, and the sides have a last axis of R.

    Args:
        sbs_su, sbs_pu: the direct links, (L, Us, M) and (K, Up, M) complex amplitude gains.
        sbs_ris: the link to the surface, (N, M).
        ris_su, ris_pu: the onward links, (L, Us, N) and (K, Up, N).
        su_side, pu_side: (L,) and (K,): 0 on the transmit side, 1 on the reflect side.
        noise_w: (L,), in watts, with the primary station's interference included.
        it_limit_w: (K,), the most interference that each PU may get, in watts.
        power_w: the SBS's power budget, in watts.
        su_weight: (L,); ones if left out.
        sbs_eve, ris_eve, eve_side, eve_noise_w: as for the SUs, with E and Ue. Give all four, or none.

    Example:
        >>> slot = Problem(sbs_su=[[[1]]], sbs_ris=[[1]], ris_su=[[[1j]]], su_side=1, noise_w=1, power_w=0.75)
        >>> mirror = [[0], [-1j]]  # One element, which reflects in phase with the direct path.
        >>> round(slot.sum_rate(mirror, slot.best_beamformers(mirror)), 6)
        2.0
    """

    sbs_su: np.ndarray
    sbs_pu: np.ndarray
    sbs_ris: np.ndarray
    ris_su: np.ndarray
    ris_pu: np.ndarray
    su_side: np.ndarray
    pu_side: np.ndarray
    noise_w: np.ndarray
    it_limit_w: np.ndarray
    power_w: float
    su_weight: np.ndarray = None  # type: ignore[assignment]
    sbs_eve: np.ndarray | None = None
    ris_eve: np.ndarray | None = None
    eve_side: np.ndarray | None = None
    eve_noise_w: np.ndarray | None = None

    def __init__(
        self,
        sbs_su: ArrayLike,
        sbs_pu: ArrayLike | None = None,
        sbs_ris: ArrayLike | None = None,
        ris_su: ArrayLike | None = None,
        ris_pu: ArrayLike | None = None,
        su_side: ArrayLike | None = None,
        pu_side: ArrayLike | None = None,
        noise_w: ArrayLike | None = None,
        it_limit_w: ArrayLike | None = None,
        power_w: float | None = None,
        su_weight: ArrayLike | None = None,
        sbs_eve: ArrayLike | None = None,
        ris_eve: ArrayLike | None = None,
        eve_side: ArrayLike | None = None,
        eve_noise_w: ArrayLike | None = None,
    ) -> None:
        # The PUs' arguments stand among the others, so all after the first need a default.
        of_pus = {"sbs_pu": sbs_pu, "ris_pu": ris_pu, "pu_side": pu_side, "it_limit_w": it_limit_w}
        needed = {
            "sbs_ris": sbs_ris,
            "ris_su": ris_su,
            "su_side": su_side,
            "noise_w": noise_w,
            "power_w": power_w,
        }
        if missing := [name for name, value in needed.items() if value is None]:
            raise TypeError(f"Problem needs {', '.join(missing)}.")
        of_eves = _eves(dict(zip(EVE_FIELDS, (sbs_eve, ris_eve, eve_side, eve_noise_w), strict=True)))
        vars(self).update(needed, **of_pus, **of_eves, sbs_su=sbs_su, su_weight=su_weight)
        if any(value is None for value in of_pus.values()):
            vars(self).update(_without_pus(of_pus, check_array("sbs_ris", sbs_ris, complex).shape))
        self.__post_init__()

    def __post_init__(self) -> None:
        sizes = self._read_sizes()
        weights = np.ones(sizes.n_su) if self.su_weight is None else self.su_weight
        checked = {
            name: check_array(name, getattr(self, name), complex, x) for name, x in sizes.link_shapes.items()
        }
        for role, number, *_ in sizes.receivers:
            checked[role.side] = check_sides(role.side, getattr(self, role.side), (number, *sizes.side_shape))
            checked[role.unit] = _check_positive(role.unit, getattr(self, role.unit), (number,))
        checked["su_weight"] = check_weights(weights, (sizes.n_su,))
        for name, array in checked.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "power_w", float(_check_positive("power_w", self.power_w, ())))
        self._check_gains()

    def __getattr__(self, name: str) -> Any:
        """A problem from `problems_in` makes its fields, as views of its row, when one is first asked for."""
        state = vars(self)
        if name in EVE_FIELDS and not ("_origin" in state and state["sizes"].n_eve):
            return None
        if name not in _FIELDS or "_origin" not in state:
            raise AttributeError(f"'Problem' object has no attribute {name!r}")
        slots, row = state["_origin"]
        fields = slots.fields(row, state["sizes"])
        power_w = float(fields.pop("power_w"))
        for view in fields.values():
            view.flags.writeable = False
        state.update(fields, power_w=power_w)
        return state[name]

    def _read_sizes(self) -> Sizes:
        shapes = []
        named = {"sbs_su": "L, Us, M", "sbs_pu": "K, Up, M", "sbs_ris": "N, M"}
        for name, axes in (named if self.sbs_eve is None else named | {"sbs_eve": "E, Ue, M"}).items():
            value = getattr(self, name)
            shape = (value if isinstance(value, np.ndarray) else check_array(name, value, complex)).shape
            never_empty = shape[1:] if name == "sbs_pu" else shape
            if len(shape) != axes.count(",") + 1 or 0 in never_empty:
                raise ValueError(f"{name} must have shape ({axes}), where only K may be 0; got {shape}.")
            shapes.append(shape)
        (n_su, su_antennas, sbs_antennas), (n_pu, pu_antennas, _), (n_elements, _) = shapes[:3]
        of_eves, sides = (
            shapes[3][:2] if shapes[3:] else (),
            check_array("su_side", self.su_side, float).shape,
        )
        n_surfaces = sides[1] if len(sides) == 2 and sides[0] == n_su and sides[1] else 1
        if n_elements % n_surfaces:
            raise ValueError(
                f"su_side has shape {sides}, which tells of {n_surfaces} surfaces of equal size, and the "
                f"{n_elements} elements cannot be divided among them."
            )
        core = n_elements, n_su, n_pu, sbs_antennas, su_antennas, pu_antennas
        return Sizes.of(*core, *of_eves, n_surfaces=n_surfaces).checked()

    def _check_gains(self) -> None:
        """Refuse magnitudes whose squares the solvers could not hold in double precision."""

        def peak_db(array: np.ndarray) -> float:
            return 20.0 * math.log10(np.abs(array).max(initial=1e-300))

        for role, *_ in self.sizes.receivers:
            cascade_db = peak_db(getattr(self, role.onward)) + peak_db(self.sbs_ris)
            gain_db = max(peak_db(getattr(self, role.direct)), cascade_db)
            gain_db += 10.0 * (
                math.log10(self.power_w) - math.log10(getattr(self, role.unit).min(initial=1e300))
            )
            if gain_db > MAX_GAIN_DB:
                raise ValueError(
                    f"power_w through {role.direct} or {role.onward} arrives {gain_db:.0f} dB above "
                    f"{role.unit}; at most {MAX_GAIN_DB:.0f} dB would do. Check the units."
                )

    @functools.cached_property
    def sizes(self) -> Sizes:
        """N, L, K, M, Us and Up; E and Ue with eavesdroppers; and R with several surfaces."""
        return self._read_sizes()

    @functools.cached_property
    def slots(self) -> Slots:
        """This slot as a batch of one, for the kernels."""
        return Slots.pack([self])

    def as_dict(self) -> dict[str, Any]:
        """Its fields by name. Those of eavesdroppers are there only if they are."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in fields.items() if value is not None}

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def scaled(self) -> "Problem":
        """Return the same problem with noise, limits and power all 1, and `sbs_ris` at unit RMS.

        Coefficients carry over as they are; its beamformers times sqrt(power_w) are this one's.
        """
        feed = math.sqrt(np.mean(np.abs(self.sbs_ris) ** 2)) or 1.0
        fields = self.as_dict()
        for role, *_ in self.sizes.receivers:
            scale = np.sqrt(self.power_w / fields[role.unit])[:, None, None]
            fields[role.direct] = fields[role.direct] * scale
            fields[role.onward] = fields[role.onward] * scale * feed
            fields[role.unit] = np.ones_like(fields[role.unit])
        return self.replace(**fields | {"sbs_ris": self.sbs_ris / feed, "power_w": 1.0})

    def effective_channels(self, coefficients: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return H_i = D_i + G_i diag(v[side_i]) G_s for the SUs, (L, Us, M), and the PUs, (K, Up, M)."""
        rows = rates.scaled_channels(self.sizes, self.slots, self._batch(coefficients))[0]
        su, pu, _ = np.split(rows, [self.sizes.n_su * self.sizes.su_antennas, self.sizes.core.n_rows])
        return (
            su.reshape(self.sbs_su.shape) * np.sqrt(self.noise_w / self.power_w)[:, None, None],
            pu.reshape(self.sbs_pu.shape) * np.sqrt(self.it_limit_w / self.power_w)[:, None, None],
        )

    def sum_rate(self, coefficients: ArrayLike, beamformers: ArrayLike) -> float:
        """Return the sum of weight_l log2(1 + SINR_l), in bit/s/Hz."""
        return float(self._outcome(coefficients, beamformers).sum_rate[0])

    def su_rates(self, coefficients: ArrayLike, beamformers: ArrayLike) -> np.ndarray:
        """Return each SU's unweighted rate, (L,), in bit/s/Hz."""
        return self._outcome(coefficients, beamformers).su_rates[0]

    def interference(self, coefficients: ArrayLike, beamformers: ArrayLike) -> np.ndarray:
        """Return the power that each PU receives from the SBS, (K,), in watts."""
        return self._outcome(coefficients, beamformers).interference_w[0]

    def within_limits(self, coefficients: ArrayLike, beamformers: ArrayLike) -> np.ndarray:
        """Return the beamformers, turned down by one factor if they break the power or an IT limit."""
        return self._outcome(coefficients, beamformers, rates.WITHIN_LIMITS).beamformers[0]

    def best_beamformers(self, coefficients: ArrayLike) -> np.ndarray:
        """Return the beamformers that the environment sets for these coefficients."""
        return _SUM_RATE.score(self.sizes, self.slots, self._batch(coefficients))[1]["beamformers"][0]

    def _batch(self, coefficients: ArrayLike) -> np.ndarray:
        return check_array("coefficients", coefficients, complex, (2, self.sizes.n_elements))[None]

    def _outcome(
        self, coefficients: ArrayLike, beamformers: ArrayLike, enforce: int = rates.AS_GIVEN
    ) -> rates.Outcome:
        matrix = check_array("beamformers", beamformers, complex, (self.sizes.sbs_antennas, self.sizes.n_su))
        beams = np.ascontiguousarray(matrix.T[None]) / math.sqrt(self.power_w)
        return rates.score_beams(self.sizes, self.slots, self._batch(coefficients), beams, enforce)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _FIELDS)

    def __hash__(self) -> int:
        return hash((self.sizes, self.power_w, complex(self.sbs_ris[0, 0]), complex(self.sbs_su[0, 0, 0])))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Problem, tuple(self.as_dict().values())

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{name}={size}' for name, size in self.sizes._asdict().items())})"


_FIELDS = {field.name for field in dataclasses.fields(Problem)}
# The default, None, would stay on the class and hide the field from __getattr__. __init__ has its own copy.
for _name in ("su_weight", *EVE_FIELDS):
    _field = functools.cached_property(operator.methodcaller("__getattr__", _name))
    _field.__set_name__(Problem, _name)
    setattr(Problem, _name, _field)


def _eves(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The eavesdroppers' fields: all four, or None for each if there are none."""
    present = [name for name, x in given.items() if x is not None and check_array(name, x, complex).size]
    if not {"sbs_eve", "ris_eve"} & set(present) and (given["sbs_eve"] is not None or not present):
        return dict.fromkeys(given)
    if missing := [name for name, value in given.items() if value is None]:
        raise TypeError(f"Problem got {present[0]}, so it needs {', '.join(missing)} too.")
    return given


def _without_pus(given: Mapping[str, Any], feed_shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The PUs' fields where there are none. Those that were given must not tell of any."""
    present = [name for name, x in given.items() if x is not None and check_array(name, x, complex).size]
    if present:
        missing = ", ".join(name for name, value in given.items() if value is None)
        raise TypeError(
            f"Problem got {present[0]}, so it needs {missing} too. Without PUs, leave out all four."
        )
    n_elements, sbs_antennas = feed_shape if len(feed_shape) == 2 else (1, 1)  # Else it is refused later.
    empty = np.zeros((0, 1, sbs_antennas)), np.zeros((0, 1, n_elements)), np.zeros(0), np.zeros(0)
    return dict(zip(given, empty, strict=True))


def problems_in(slots: Slots, sizes: Sizes) -> list[Problem]:
    """Each of some valid slots as a `Problem`, with nothing copied. The slots must not change afterwards."""
    problems = [Problem.__new__(Problem) for _ in slots.power_w]
    for row, problem in enumerate(problems):
        vars(problem).update(_origin=(slots, row), sizes=sizes)
    return problems


def check_slots(slots: Slots, sizes: Sizes, labels: Mapping[str, str]) -> None:
    """Refuse slots that are not valid `Problem`s, in one pass if all are. `labels` names the links."""
    budgets = np.column_stack([slots.unit_w, slots.power_w])
    with np.errstate(all="ignore"):
        energy = np.vdot(slots.links, slots.links).real  # It bounds every entry's, and keeps a NaN.
        gain = energy * max(energy, 1.0) * slots.power_w.max() / slots.unit_w.min()
    if (
        gain < 10 ** (MAX_GAIN_DB / 10)
        and 0 < budgets.min() <= budgets.max() < np.inf
        and slots.weights.min() >= 0
    ):
        return
    for row in range(len(budgets)):
        fields = slots.fields(row, sizes)
        for name in sizes.link_shapes:
            if not np.isfinite(fields[name]).all():
                raise ValueError(
                    f"{labels.get(name, name)} must be finite; got NaN or infinity in slot {row}. "
                    "Mend that entry, or drop its slot."
                )
        try:
            Problem(**fields)
        except ValueError as error:
            raise ValueError(f"in slot {row}, {error}") from error


def check_sides(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return an integer array of 0 and 1."""
    if len(shape) == 2 and not shape[0] and not check_array(name, value, float).size:
        return np.zeros(shape, np.int64)
    sides = _check_per_user(name, value, shape)
    if ((sides != 0) & (sides != 1)).any():
        raise ValueError(f"{name} must hold 0 (transmit) or 1 (reflect); got {sides.tolist()}.")
    return sides.astype(np.int64)


def check_weights(value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return the SUs' weights, none of them negative."""
    weights = _check_per_user("su_weight", value, shape)
    if (weights < 0).any():
        raise ValueError(f"su_weight must hold numbers of at least 0; got {weights.tolist()}.")
    return weights


def _check_positive(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    watts = _check_per_user(name, value, shape)
    if (watts <= 0).any():
        raise ValueError(f"{name} must be above 0, in watts; got {watts.tolist()}.")
    return watts


def _check_per_user(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """One value for each user. A single number stands for them all."""
    values = check_array(name, value, float)
    if values.ndim and values.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {values.shape}.")
    return values if values.ndim else np.full(shape, values)
