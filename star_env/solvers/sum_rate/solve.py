"""The beamformers of the best weighted sum rate, for given effective channels.

Every slot gets the ascents of `leaders`. Where two SUs or more could have a strong signal, local maxima are
many and those ascents crawl, so the search of `duality` follows.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from star_env.common.jit import INTERPRETED, build_for
from star_env.common.lanes import LINE, aligned
from star_env.model.effective import EffectiveSlots
from star_env.model.sizes import Dimensions, Sizes

from ..duality.boundary import SUM
from ..duality.search import QUICK, SKIP, THOROUGH, search
from ..qcqp import new_qcqp
from ..span import FEW_ANTENNAS, is_wide, span_of
from .ascent import new_wmmse
from .leaders import solve_from_starts

TOLERANCE = 3e-4
UNROLLED = (
    Dimensions(n_elements=0, n_su=2, n_limited=4, sbs_antennas=4, su_antennas=2, limited_antennas=2),
    Dimensions(n_elements=0, n_su=4, n_limited=2, sbs_antennas=6, su_antennas=2, limited_antennas=2),
)
"""The sizes of the paper and of `many-users-v0` get unrolled builds, for any N. One serves all others."""
GATES, GATES_FOR_TWO = np.log1p(10.0 ** (np.array([[3.0, 18.0], [16.0, 18.0]]) / 10.0)).tolist()
"""The second strongest SU's rate alone, from which the search is quick, and from which it is thorough."""
_LEVELS = np.array([SKIP, QUICK, THOROUGH], np.int64)


class _Scratch(threading.local):
    """Each thread's working arrays, for the sizes that it last solved. No result depends on them."""

    sizes: Sizes | None = None
    solve: Callable[..., float]
    n_loads: int
    runners_up = np.empty(0)


_scratch = _Scratch()


def _laid_out(arrays: Any, unrolled: bool) -> Any:
    """A sequence of one scratch. If `unrolled`, it is a NumPy record, whose shapes are constants to Numba."""
    if not unrolled:
        return (type(arrays)(*map(aligned, arrays)),)
    *offsets, size = np.cumsum([0, *(-(-each.nbytes // LINE) * LINE for each in arrays)]).tolist()
    formats = [(each.dtype, each.shape) for each in arrays]
    fields: Any = {"names": arrays._fields, "formats": formats, "offsets": offsets, "itemsize": size}
    record = np.zeros(1, np.dtype(fields, align=True))
    record[0] = tuple(arrays)
    return aligned(record)


def build(sizes: Sizes) -> Callable[..., float]:
    """`solve_from_starts` for these sizes, with scratch of its own."""
    if sizes.n_eve:
        raise ValueError("This solve would ignore the eavesdroppers. Give it `sizes.core` and its rows.")
    dimensions = sizes.dimensions._replace(n_elements=0)
    unrolled = dimensions in UNROLLED and not INTERPRETED
    arrays = [_laid_out(each, unrolled) for each in (new_wmmse(dimensions), new_qcqp(dimensions))]
    beams, reals = np.empty((0, 0, 0), complex), np.empty((0, 0))
    return functools.partial(
        build_for(solve_from_starts, *arrays, beams, reals, 0.0, beams, reals, np.empty(0)), *arrays
    )


def solve_batch(
    sizes: Sizes,
    channels: np.ndarray,
    weights: np.ndarray,
    tolerance: float = TOLERANCE,
    searches: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Return [B, L, M] beams and the [B, K + 1] multipliers of the limits, in nats and power first.

    The channels are scaled. Without `searches` the beams are those of the first ascents, which may end
    at a poor local maximum.
    """
    channels, weights = np.ascontiguousarray(channels, complex), np.ascontiguousarray(weights, float)
    count, n_su = len(channels), sizes.n_su
    if channels.ndim != 3 or weights.ndim != 2:
        raise ValueError(f"channels and weights need 3 and 2 axes; got {channels.shape} and {weights.shape}.")
    if sizes.sbs_antennas > FEW_ANTENNAS and is_wide(*channels.shape[1:]):
        channels, span = span_of(channels)
        narrow = sizes.changed(sbs_antennas=channels.shape[2])
        beams, multipliers = solve_batch(narrow, channels, weights, tolerance, searches)
        return span.leave(beams), multipliers
    beams = np.empty((count, n_su, sizes.sbs_antennas), complex)
    if _scratch.sizes != sizes:
        _scratch.solve, _scratch.sizes, _scratch.n_loads = build(sizes), sizes, sizes.n_limited + 1
    multipliers, runners_up = np.empty((count, _scratch.n_loads)), _scratch.runners_up
    if len(runners_up) < count:
        runners_up = _scratch.runners_up = np.empty(count)
    gates = GATES_FOR_TWO if n_su == 2 else GATES
    if _scratch.solve(channels, weights, tolerance, beams, multipliers, runners_up) > gates[0] and searches:
        levels = _LEVELS.take(np.searchsorted(gates, runners_up[:count]))
        found = search(sizes, SUM, channels, weights, beams, multipliers, levels)
        if found.improved.any():
            rows = found.improved
            sum_rates = (found.rates[rows] * weights[rows]).sum(1, keepdims=True)
            multipliers[rows] = found.by_limit[rows] * sum_rates
    return beams, multipliers


def sum_rate_beams(links: EffectiveSlots, searches: bool = True) -> np.ndarray:
    """The [B, L, M] beams of `solve_batch`, period by period."""
    beams = np.zeros((*links.weights.shape, links.sizes.sbs_antennas), complex)
    for period in range(links.shares.shape[1]):
        served = (links.periods == period) & (links.shares[:, period, None] > 0)
        channels, weights = np.ascontiguousarray(links.channels[:, period]), links.weights * served
        beams += solve_batch(links.sizes, channels, weights, searches=searches)[0] * served[..., None]
    return beams
