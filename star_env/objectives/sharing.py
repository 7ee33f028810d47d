"""Sharing out the rates of streams that have several owners.

In B slots, each of L SUs has a rate of its `own`, [B, L], and J such streams have the rates `pools`, [B, J].
`claims`, [L, J], says who owns which. Each function returns the [B, L, J] portions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MAX_SWEEPS = 200
GRID, ZOOMS = 9, 8
"""A line search tries so many points, and then as many round the best, so many times."""


class Shared(NamedTuple):
    """What there is to share."""

    own: np.ndarray
    pools: np.ndarray
    claims: np.ndarray

    def take(self, rows: np.ndarray) -> "Shared":
        """Some of the slots."""
        return Shared(self.own[rows], self.pools[rows], self.claims)


def to_heaviest(shared: Shared, weights: np.ndarray) -> np.ndarray:
    """For a weighted sum: each rate goes to the owners of the largest weight, in equal parts."""
    claimed = np.where(shared.claims, weights[:, :, None], -1.0)
    wins = claimed == claimed.max(axis=1, keepdims=True)
    return wins * (shared.pools / wins.sum(axis=1))[:, None]


def water_filled(shared: Shared, weights: np.ndarray) -> np.ndarray:
    """For fairness: the lowest rates are raised to one level, in proportion to the weights.

    That maximises both min_l R_l / w_l and sum_l w_l log R_l. Several streams take turns until they settle.
    """
    own, pools, claims = shared
    if claims.shape[1] == 1 and claims.all():
        return _poured(pools, own, weights)[:, :, None]
    portions = np.zeros((*own.shape, pools.shape[1]))
    for _ in range(MAX_SWEEPS):
        before = portions.copy()
        for pool, owners in enumerate(claims.T):
            portions[:, :, pool] = 0.0
            held = (own + portions.sum(axis=2))[:, owners]
            portions[:, owners, pool] = _poured(pools[:, pool, None], held, weights[:, owners])
        if pools.shape[1] == 1 or np.abs(portions - before).max() <= 1e-12 * pools.max():
            break
    return portions


def _poured(pool: np.ndarray, held: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """max(level w_l - held_l, 0), at the level where these add up to the [B, 1] pool. No weight is 0."""
    order = np.arange(len(held))[:, None], (held / weights).argsort(axis=1)
    levels = (pool + held[order].cumsum(axis=1)) / weights[order].cumsum(axis=1)
    return np.maximum(levels.min(axis=1, keepdims=True) * weights - held, 0.0)


def above_floor(shared: Shared, weights: np.ndarray, floor: float) -> np.ndarray:
    """For a weighted sum with a floor under every rate. Where that is out of reach, the best lowest rate."""
    own, pools, claims = shared
    portions, floor = water_filled(shared, np.ones_like(weights)), floor * (1.0 + 1e-12)
    rows = np.flatnonzero((own + portions.sum(axis=2)).min(axis=1) >= floor)
    needs = np.maximum(floor - own, 0.0)
    if pools.shape[1] == 1:
        left = shared._replace(pools=np.maximum(pools - needs.sum(axis=1, keepdims=True), 0.0))
        portions[rows] = (needs[:, :, None] + to_heaviest(left, weights))[rows]
        return portions
    from scipy.optimize import linprog  # It is slow to load, and seldom needed.

    sus, streams = np.nonzero(claims)
    by_su, by_stream = (
        1.0 * (sus == np.arange(len(claims))[:, None]),
        1.0 * (streams == np.arange(claims.shape[1])[:, None]),
    )
    for row in rows:
        found = linprog(-weights[row, sus], -by_su, -needs[row] * (1.0 + 1e-6), by_stream, pools[row])
        if found.success and (own[row] + by_su @ found.x).min() >= floor:
            portions[row, sus, streams] = found.x.clip(0.0)
    return portions


def giving(shared: Shared, su_rates: np.ndarray) -> np.ndarray:
    """Portions that come as close as they can to some [B, L] rates."""
    own, pools, claims = shared
    portions = np.maximum(su_rates - own, 0.0)[:, :, None] * claims + 1e-300 * claims
    for _ in range(MAX_SWEEPS if pools.shape[1] > 1 else 0):  # Iterative proportional fitting.
        portions *= (pools / (portions.sum(axis=1) + 1e-300))[:, None]
        portions *= (np.maximum(su_rates - own, 0.0) / (portions.sum(axis=2) + 1e-300))[:, :, None]
        portions += 1e-300 * claims
    return portions / portions.sum(axis=1, keepdims=True) * pools[:, None]


def searched(shared: Shared, starts: list[np.ndarray], value: Callable[[np.ndarray], float]) -> np.ndarray:
    """For any function of one slot's L rates: line searches from the best of some [1, L, J] starts."""
    own, claims = shared.own[0], shared.claims

    def rated(portions: np.ndarray) -> float:
        return value(own + portions.sum(axis=1))

    best = max((each[0] for each in starts), key=rated)
    top, moves = rated(best), []
    for pool, owners in enumerate(claims.T):
        units = np.eye(len(own))[owners][:, :, None] * (np.arange(claims.shape[1]) == pool)
        moves += [(pool, a - b) for i, a in enumerate(units) for b in units[:i]]
        moves += [(pool, a - units.mean(axis=0)) for a in units if len(units) > 2]
    for _ in range(MAX_SWEEPS // 10 if len(moves) > 1 else 1):
        before = top
        for pool, move in moves:
            low, high = (-best[move > 0] / move[move > 0]).max(), (-best[move < 0] / move[move < 0]).min()
            start, ends = best, (low, high)
            for _ in range(ZOOMS if high - low > 1e-12 * shared.pools[0, pool] else 0):
                steps = np.linspace(*ends, GRID)
                values = [rated(np.maximum(start + step * move, 0.0)) for step in steps]
                index = int(np.argmax(values))
                if values[index] > top:
                    top, best = values[index], np.maximum(start + steps[index] * move, 0.0)
                ends = steps[max(index - 1, 0)], steps[min(index + 1, GRID - 1)]
        if not top > before + 1e-7 * abs(top):
            break
    return best[None]
