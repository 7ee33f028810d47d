"""Limited-memory BFGS for many starts in step, since torch evaluates a batch nearly as fast as one point."""

from collections.abc import Callable

import numpy as np

Evaluate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Takes [B, n] points to their values and gradients."""
MEMORY, LONGEST_STEP, FIRST_STEP = 24, 0.5, 0.1
PATIENCE, TOLERANCE = 7, 1e-3
"""A climb has settled when so many evaluations, or a sixth of all, raise no value by this share."""


class Ascent:
    """There is no line search. A step that does not gain is not taken, and the next is shorter.

    Its change of gradient is remembered all the same, which teaches the climb where a kink runs.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.points, self.values = points, np.zeros(len(points))
        self._steps, self._changes = np.zeros((2, len(points), MEMORY, points.shape[1]))

    def keep(self, rows: np.ndarray) -> None:
        """Go on with only these starts."""
        self.points, self.values = self.points[rows], self.values[rows]
        self._steps, self._changes = self._steps[rows], self._changes[rows]

    def climb(self, evaluate: Evaluate, evaluations: int) -> bool:
        """Move the points uphill, and return whether they have settled."""
        values, gradients = _finite(*evaluate(self.points))
        lengths, earlier, patience = np.ones(len(values)), [values], max(PATIENCE, evaluations // 6)
        for _ in range(evaluations - 1):
            steps = self._directions(gradients) * lengths[:, None]
            steps *= LONGEST_STEP / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), LONGEST_STEP)
            tried, slopes = _finite(*evaluate(self.points + steps))
            is_curved = self._remember(steps, (gradients - slopes) * np.isfinite(tried)[:, None])
            gains = tried > values
            self.points[gains] += steps[gains]
            values, gradients = np.where(gains, tried, values), np.where(gains[:, None], slopes, gradients)
            longer = np.where(is_curved, np.minimum(2.0 * lengths, 1.0), 2.0 * lengths)
            lengths = np.where(gains, longer, np.minimum(lengths, 1.0) / 2.0)
            self.values = values
            earlier.append(values)
            if len(earlier) > patience and np.allclose(values, earlier[-patience], TOLERANCE, 0.0):
                return True
        return False

    def _remember(self, steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Keep the pairs along which the function is concave, and return which those are."""
        sizes = np.linalg.norm(steps, axis=1) * np.linalg.norm(changes, axis=1)
        is_curved = np.vecdot(steps, changes) > 1e-8 * sizes + 1e-300
        for memory, latest in ((self._steps, steps), (self._changes, changes)):
            memory[is_curved] = np.concatenate([memory[is_curved, 1:], latest[is_curved, None]], axis=1)
        return is_curved

    def _directions(self, gradients: np.ndarray) -> np.ndarray:
        """The inverse Hessian times the gradient, in the compact form of Byrd, Nocedal and Schnabel."""
        s, y, g = self._steps, self._changes, gradients[..., None]
        products, grams = s @ y.mT, y @ y.mT
        curvatures = np.where(s.any(axis=2), np.diagonal(products, 0, 1, 2), 1.0)[..., None]
        first = FIRST_STEP / (np.linalg.norm(gradients, axis=1) + 1e-300)
        gamma = np.divide(products[:, -1, -1], grams[:, -1, -1], first, where=grams[:, -1, -1] > 0.0)[
            :, None, None
        ]
        r = np.triu(products, 1) + curvatures * np.eye(MEMORY)
        q = np.linalg.solve(r, s @ g)
        p = np.linalg.solve(r.mT, curvatures * q + gamma * (grams @ q - y @ g))
        return (gamma * (g - y.mT @ q) + s.mT @ p)[..., 0]


def _finite(values: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point where either is not finite is worse than any other."""
    is_finite = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
    return np.where(is_finite, values, -np.inf), np.where(is_finite[:, None], gradients, 0.0)
