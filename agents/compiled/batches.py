"""The kernels that Python calls, over a batch of frames, and the room that they work in."""

import functools
import threading
from typing import Any

import numpy as np

from star_env import Surface
from star_env.common.jit import kernel
from star_env.model.sizes import Sizes

from ..networks.users import N_STATIC
from .mixer import mix
from .point import (
    N_MOVING,
    Ground,
    as_point,
    carry_on,
    carry_on_back,
    land,
    land_back,
    open_point,
    open_point_back,
    point_length,
)
from .slot import Slot, decode, new_slot, write_aims, write_static
from .step import Step, new_step, take_step, write_tension
from .step_back import Slopes, new_slopes, take_step_back


class Bench:
    """One thread's room for some sizes and a surface."""

    def __init__(self, sizes: Sizes, smooth: Surface, exact: Surface) -> None:
        rules, finish = smooth.rules(sizes.n_elements), exact.rules(sizes.n_elements)
        maps = tangent_maps(smooth)
        step = new_step(sizes, len(maps))
        ground = rules.project, rules.constants, finish.project, finish.along, finish.constants, maps
        self.sizes, self.users, self.order = sizes, sizes.n_su + sizes.n_pu, len(step.effects)
        self.room = tuple(sizes), ground, tuple(new_slot(sizes)), tuple(step)
        self.slopes = tuple(new_slopes(step))
        self.aims_shape = sizes.n_su, sizes.n_elements + sizes.sbs_antennas
        self._own: dict[int, tuple] = {}

    def decide(self, frames: np.ndarray, weights: np.ndarray, width: int, course: np.ndarray) -> np.ndarray:
        """The [B, 2, N] coefficients for float32 frames. `course` has a row for each point on the way."""
        if width not in self._own:
            shapes = (width,), (N_STATIC,), (N_STATIC + N_MOVING,), (2,), (6,)
            self._own[width] = (
                np.empty(point_length(self.sizes)),
                np.empty((self.order, self.order)),
                np.empty(self.aims_shape, complex),
                np.empty(self.users * (7 * width + 12), np.float32),
                *(np.empty((self.users, *shape), np.float32) for shape in shapes),
            )
        coefficients = np.empty((len(frames), 2 * self.sizes.n_elements), complex)
        _decide(self.room, self._own[width], frames, weights, course, coefficients)
        return coefficients.reshape(len(frames), 2, -1)


class _Benches(threading.local):
    def __init__(self) -> None:
        self.made = functools.lru_cache(maxsize=8, typed=True)(Bench)


_benches = _Benches()


def bench_for(sizes: Sizes, smooth: Surface, exact: Surface) -> Bench:
    """This thread's bench."""
    return _benches.made(sizes, smooth, exact)


@functools.lru_cache(maxsize=None, typed=True)
def tangent_maps(surface: Surface) -> np.ndarray:
    """[T, 4, 4]: a surface's tangents as linear maps, read off the four axes of an element."""

    def tangents(reals: np.ndarray) -> np.ndarray:
        found = surface.tangents(reals.view(complex)[..., None], np)[..., 0]
        return np.ascontiguousarray(found.swapaxes(1, 2)).view(float)

    maps = np.ascontiguousarray(tangents(np.eye(4)).transpose(1, 2, 0))
    probe = np.array([[0.1, 0.7, -0.5, 0.5]])
    if not np.allclose(maps @ probe[0], tangents(probe)[0]):
        raise ValueError(f"The tangents of {surface.name} are not linear in the point; use backend='torch'.")
    return maps


@kernel(entry=True)
def _decide(
    room: tuple,
    own: tuple,
    frames: np.ndarray,
    weights: np.ndarray,
    course: np.ndarray,
    coefficients: np.ndarray,
) -> None:
    sizes, ground, slot, step = Sizes(*room[0]), Ground(*room[1]), Slot(*room[2]), Step(*room[3])
    flat, factor, aims, scratch, state, static, features, opening, outputs = own
    point, raw = as_point(sizes, flat), step.pairs[2]
    for row in range(len(frames)):
        decode(sizes, frames[row], slot)
        write_static(sizes, slot, static)
        write_aims(sizes, slot, aims)
        for user in range(len(state)):
            for i in range(state.shape[1]):
                state[user, i] = 0.0
            for i in range(N_STATIC):
                features[user, i] = static[user, i]
        used = mix(weights, sizes.n_su, slot.sides, static, state, scratch, opening)
        open_point(sizes, slot, aims, opening, raw, point)
        for index in range(len(course)):
            if index:
                used += mix(weights[used:], sizes.n_su, slot.sides, features, state, scratch, outputs)
                take_step(sizes, slot, ground, point, outputs, step, factor, False)
                write_tension(sizes, step, point)
                carry_on(sizes, course[index, 1], outputs, point, raw, point)
            land(sizes, slot, ground, course[index, 0], raw, step.spare, point, features)
        for i in range(coefficients.shape[1]):
            coefficients[row, i] = point.pair[i]


@kernel(entry=True)
def read_frames(room: tuple, frames: np.ndarray, static: np.ndarray, aims: np.ndarray) -> None:
    """Write each frame's static features and aims."""
    sizes, slot = Sizes(*room[0]), Slot(*room[2])
    for row in range(len(frames)):
        decode(sizes, frames[row], slot)
        write_static(sizes, slot, static[row])
        write_aims(sizes, slot, aims[row])


@kernel(entry=True)
def play_round(
    room: tuple, slope_fields: tuple, given: tuple, made: tuple, back: Any, leg: np.ndarray
) -> None:
    """One round of a batch, or the opening if `before` is empty. Unless `back` is empty, its adjoint instead.

    Args:
        given: the frames, their aims, the flat points before, and the network's outputs.
        made: the flat points after, their features, and the Cholesky factors.
        back: the derivatives in the points after, which are overwritten, and in the features; then zeros for
            those in the points before and in the outputs.
        leg: the share for `land`, and the momentum.
    """
    sizes, ground, slot, step = Sizes(*room[0]), Ground(*room[1]), Slot(*room[2]), Step(*room[3])
    (frames, aims, before, outputs), (after, features, factors), slopes = given, made, Slopes(*slope_fields)
    raw, opens, backwards = step.pairs[2], not len(before), len(back[0]) > 0
    for row in range(len(frames)):
        decode(sizes, frames[row], slot)
        reached = as_point(sizes, after[row])
        point = reached if opens else as_point(sizes, before[row])
        if opens:
            open_point(sizes, slot, aims[row], outputs[row], raw, reached)
        else:
            take_step(sizes, slot, ground, point, outputs[row], step, factors[row], backwards)
            write_tension(sizes, step, reached)
            carry_on(sizes, leg[1], outputs[row], point, raw, reached)
        if not backwards:
            land(sizes, slot, ground, leg[0], raw, step.spare, reached, features[row])
            continue
        by_reached = as_point(sizes, back[0][row])
        land_back(sizes, slot, ground, raw, step.spare, reached, back[1][row], by_reached)
        if opens:
            open_point_back(sizes, slot, aims[row], outputs[row], by_reached.pair, back[3][row])
        else:
            points = point, reached, as_point(sizes, back[2][row]), by_reached
            carry_on_back(sizes, leg[1], outputs[row], points, back[3][row])
            take_step_back(
                sizes, slot, ground, points, outputs[row], step, factors[row], slopes, back[3][row]
            )
