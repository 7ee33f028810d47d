"""Optimising on a user's own surface, of which only `project` is known.

The compiled optimiser calls it back. It maximises the objective of project(x), with the projection's
derivatives from finite differences. If the set has discrete choices, which no ascent can cross, it also
starts on the smallest built-in surface that holds the set, as it would for a built-in discrete one.
"""

from typing import Any

import numpy as np

from star_env import SURFACES, PartError, Surface
from star_env.common.arrays import copy
from star_env.common.jit import kernel
from star_env.common.rules import Callback, call_back, surface_rule
from star_env.surfaces import OwnSurface
from star_env.surfaces.surface import Rules

STEP = 1e-6
AXES = np.array([[1, 0], [1j, 0], [0, 1], [0, 1j]])[:, :, None]
"""The four real directions of an element."""
SUPERSETS = ("conventional", "reflect_only", "equal_split", "coupled", "independent")
_PROJECT, _PULL_BACK = 1.0, 2.0


@kernel()
def _ask(question: float, given: np.ndarray, answer: np.ndarray, constants: np.ndarray) -> int:
    """The constants are the callback's address, what is asked of it, and a buffer for a point."""
    buffer, constants[1] = constants[2:].view(np.complex128).reshape(given.shape), question
    copy(given, buffer)
    status = call_back(int(constants[0]))
    copy(buffer, answer)
    return status


@surface_rule
def _project_by_callback(point: np.ndarray, result: np.ndarray, constants: np.ndarray) -> int:
    return _ask(_PROJECT, point, result, constants)


@surface_rule
def _pull_back_by_callback(point: np.ndarray, gradient: np.ndarray, constants: np.ndarray) -> int:
    """At the point last projected."""
    return _ask(_PULL_BACK, gradient, gradient, constants)


class CalledBack(Surface):
    """A user's surface, scaled to elements of unit energy, with rules for the compiled optimiser."""

    own: OwnSurface
    gain: float
    superset: Surface | None
    is_elementwise: bool
    state: dict[str, Any]

    def project_in_place(self, points: np.ndarray) -> None:
        points *= self.gain
        self.own.project_in_place(points)
        points /= self.gain

    def relaxed(self) -> Surface:
        return self.superset or self

    def continuous(self) -> Surface:
        return self

    def rules(self, n_elements: int) -> Rules:
        if "constants" not in self.state:
            self.state["callback"] = callback = Callback(self._answer)
            self.state["constants"] = np.zeros(2 + 4 * n_elements)
            self.state["constants"][0] = callback.address
        project = _project_by_callback.address
        return Rules(0, 0, project, _pull_back_by_callback.address, self.state["constants"])

    def _answer(self) -> None:
        state = self.state
        buffer = state["constants"][2:].view(complex).reshape(2, -1)
        if not np.isfinite(buffer).all():
            buffer[:] = 0.0
        elif state["constants"][1] == _PROJECT:
            state["point"] = buffer.copy()
            buffer[:] = state["projected"] = self.project(buffer)
        else:
            buffer[:] = self._pulled_back(state["point"], state["projected"], buffer)

    def _pulled_back(self, point: np.ndarray, projected: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        if self.is_elementwise:
            slopes = (self.project(point + STEP * AXES) - projected) / STEP
            slopes *= np.abs(slopes) < 1e3  # A jump between two choices is no slope.
            return (AXES * (slopes.conj() * gradient).real.sum(axis=1, keepdims=True)).sum(axis=0)
        step = STEP / (np.abs(gradient).max() or 1.0)  # A nearest point's derivative is symmetric.
        return (self.project(point + step * gradient) - projected) / step

    def _key(self) -> tuple[Any, ...]:
        return self.name, self.superset


def stand_ins(own: OwnSurface, n_elements: int) -> list[tuple[Surface, float]]:
    """The surfaces to search on for a user's, each with the factor from its points to the user's."""
    rng = np.random.default_rng(0)  # It only probes the set, and the same probes serve every time.
    wanted = rng.standard_normal((max(256 // n_elements, 4), 2, 2 * n_elements)).view(complex)
    samples = own.project(wanted)
    if not np.allclose(own.project(samples), samples, atol=1e-6 * np.abs(samples).max()):
        raise PartError(
            f"The surface {own.name}.project moves points that it returned itself, so it is not a "
            "projection, and the environment would not play what joint finds."
        )
    gain = float(np.sqrt(2.0 * np.mean(np.abs(samples) ** 2))) or 1.0
    moved = wanted.copy()
    moved[..., 0] = moved[::-1, :, 0] * 1j
    is_elementwise = np.allclose(own.project(moved)[..., 1:], samples[..., 1:], atol=1e-9 * gain)
    direct = CalledBack().changed(
        name=own.name, own=own, gain=gain, superset=None, is_elementwise=is_elementwise, state={}
    )
    unit = samples / gain
    holders = (
        SURFACES[name] for name in SUPERSETS if np.allclose(SURFACES[name].project(unit), unit, atol=1e-6)
    )
    superset = next(holders, SURFACES["independent"])
    if not is_elementwise or _freedom(direct, unit) >= _freedom(superset, superset.project(unit)) - 0.1:
        return [(direct, gain)]
    return [
        (direct, gain),
        (direct.changed(superset=superset, phase_bits=_phase_bits(direct, unit), state={}), gain),
    ]


def _freedom(surface: Surface, points: np.ndarray) -> float:
    """In how many directions an element can move, on average: the trace of the projection's derivative."""
    slopes = (surface.project(points + STEP * AXES[:, None]) - points) / STEP
    return float(np.mean((slopes * AXES[:, None].conj()).real.sum(axis=(0, 2)).clip(0.0, 4.0)))


def _phase_bits(surface: Surface, points: np.ndarray) -> int:
    """About how many bits its phases have, from the least turn that they follow; 0 if they follow any."""
    for bits in range(10, 0, -1):
        turned = surface.project(points * np.exp(2j * np.pi / 2**bits * 0.9))
        if np.mean(np.abs(np.angle((turned * points.conj()).sum(axis=1))) > np.pi / 2**bits) > 0.5:
            return 0 if bits == 10 else bits
    return 1
