"""Narrowband links between arrays, from Sionna RT. This is the only module that knows its interface."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from star_env.common.checks import check_path, nearest_hint, require_extra

LLVM_LIBRARY, OLDEST_LLVM = "libLLVM-19.so", 16
"""The library that is tested, and the version after those that are known to crash."""
RECEIVERS_AT_ONCE = 64
"""Sionna shares one store of paths among the receivers of a trace, and drops those that do not fit."""
PACKET = 64
"""A multiple of the number of rays that any processor traces at once."""
EFFECTS = {
    "edge_diffraction": False,
    "diffraction": False,
    "diffuse_reflection": False,
    "refraction": True,
    "specular_reflection": True,
}
"""The solver's options that each add a kind of path, with Sionna's defaults."""


class Paths(NamedTuple):
    """The P paths from a transmitter to one receiver, shortest first."""

    gains: np.ndarray
    """[P, receive antennas, transmit antennas], between isotropic, vertically polarised antennas."""
    departures: np.ndarray
    """[P, 3]: unit vectors along which the paths leave."""
    arrivals: np.ndarray
    """[P, 3]: unit vectors towards where they come from."""


def import_sionna() -> ModuleType:
    """`sionna.rt`, on an LLVM that works. Left alone, Dr.Jit may pick one that takes the process down."""
    if "drjit" not in sys.modules and "DRJIT_LIBLLVM_PATH" not in os.environ:
        with contextlib.suppress(OSError):
            ctypes.CDLL(LLVM_LIBRARY)
            os.environ["DRJIT_LIBLLVM_PATH"] = LLVM_LIBRARY
    drjit = require_extra("drjit", "rt")
    if not (drjit.has_backend(drjit.JitBackend.CUDA) or sys.platform == "darwin"):
        found = drjit.detail.llvm_version()[0] if drjit.has_backend(drjit.JitBackend.LLVM) else None
        if found is None or found < OLDEST_LLVM:
            raise ImportError(
                f"Sionna RT needs a recent LLVM to run on the CPU; it found {found or 'none'}. Install "
                f"LLVM 19 (on Debian, libllvm19), and start Python with DRJIT_LIBLLVM_PATH={LLVM_LIBRARY}."
            )
    return require_extra("sionna.rt", "rt")


class Tracer:
    """Traces in one scene, which it leaves as it found it.

    Args:
        scene: the name of a scene that ships with Sionna RT, a Mitsuba file, or a `sionna.rt.Scene`.
        carrier_hz: by default the scene's. A `Scene` keeps its own.
        options: for Sionna's `PathSolver`.
    """

    def __init__(self, scene: Any, carrier_hz: float | None, options: dict[str, Any]) -> None:
        self._rt = rt = import_sionna()
        if not isinstance(scene, rt.Scene):
            scene = _load_on_one_thread(rt, _scene_file(rt, scene))
            if carrier_hz is not None:
                scene.frequency = carrier_hz
        elif carrier_hz is not None:
            raise ValueError("carrier_hz cannot change a Scene of yours. Set its frequency instead.")
        if devices := [*scene.transmitters, *scene.receivers]:
            raise ValueError(f"scene must have no transmitters or receivers; got {', '.join(devices)}.")
        self._scene, self._options, self._solver = scene, options, _repeatable_solver(rt)
        self.wavelength_m = float(scene.wavelength[0])

    def trace(
        self, source: np.ndarray, source_array: np.ndarray, targets: np.ndarray, target_array: np.ndarray
    ) -> Iterator[Paths]:
        """The paths from a point to each of [R, 3] others, in metres.

        Each array is [antennas, 3]: offsets from its point, in wavelengths.
        """
        for first in range(0, len(targets), RECEIVERS_AT_ONCE):
            batch = targets[first : first + RECEIVERS_AT_ONCE]
            with self._placed(source, source_array, batch, target_array):
                paths = self._solver(self._scene, synthetic_array=True, **self._options)
            # By default Sionna would start each link's delays at 0, and so lose the phases between links.
            gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
            angles = [each.numpy() for each in (paths.theta_t, paths.phi_t, paths.theta_r, paths.phi_r)]
            geometry = np.stack([delays, *angles], axis=-1)[:, 0]
            self._check_finite(source, batch, gains, geometry)
            yield from map(in_canonical_order, np.moveaxis(gains[:, :, 0, :, :, 0], -1, 1), geometry)

    def _check_finite(self, source: np.ndarray, targets: np.ndarray, *results: np.ndarray) -> None:
        """Refuse a trace with NaN or infinity. Each of `results` has a row for each target."""
        for target, *rows in zip(targets, *results, strict=True):
            if not all(np.isfinite(row).all() for row in rows):
                effects = [name for name, default in EFFECTS.items() if self._options.get(name, default)]
                raise ValueError(
                    f"Sionna RT gave NaN or infinity for a path from {source.tolist()} to {target.tolist()}, "
                    f"with solver_options={self._options}. In solver_options, give another seed or "
                    f"samples_per_src{''.join(f', or {name}=False' for name in effects)}."
                )

    @contextlib.contextmanager
    def _placed(
        self, source: np.ndarray, source_array: np.ndarray, targets: np.ndarray, target_array: np.ndarray
    ) -> Iterator[None]:
        rt, scene = self._rt, self._scene
        arrays = scene.tx_array, scene.rx_array
        devices = [rt.Transmitter("star-env-source", source.tolist())]
        devices += [rt.Receiver(f"star-env-{index}", each.tolist()) for index, each in enumerate(targets)]
        scene.tx_array, scene.rx_array = self._array(source_array), self._array(target_array)
        for device in devices:
            scene.add(device)
        try:
            yield
        finally:
            for device in devices:
                scene.remove(device.name)
            scene._tx_array, scene._rx_array = arrays  # Their setters refuse None.

    def _array(self, offsets: np.ndarray) -> Any:
        isotropic = self._rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        points = type(isotropic.normalized_positions)(np.ascontiguousarray(offsets.T, np.float32))
        return self._rt.AntennaArray(isotropic.antenna_pattern, points)


def _repeatable_solver(rt: ModuleType) -> Any:
    """Sionna's deterministic `PathSolver`, made to shoot the same packets of rays in both of its passes.

    Its first pass reserves a record for each path, and its second fills them, with only the rays that found
    one. But a CPU traces rays in packets, and where two faces coincide, as a building's floor and the ground
    do, the one that a ray hits depends on the other rays in its packet. A ray that so goes another way in the
    second pass leaves its records empty. Its paths are lost, and each record passes for one more line of
    sight to the first receiver, which leaves in the direction 0 / 0.
    """
    drjit, solver = require_extra("drjit", "rt"), rt.PathSolver(deterministic=True)
    generator = getattr(solver, "_candidate_generator", None)
    if shoot := getattr(generator, "_shoot_and_bounce_loop", None):  # Private, so a later Sionna may lack it.

        def shoot_whole_packets(*arguments: Any, **options: Any) -> Any:
            if (wanted := options.get("thread_has_output")) is not None:
                counts = drjit.uint32_array_t(wanted)
                packets = drjit.arange(counts, len(wanted)) // PACKET
                in_each = drjit.block_sum(counts(wanted), PACKET)
                options["thread_has_output"] = drjit.gather(counts, in_each, packets) > 0
            return shoot(*arguments, **options)

        vars(generator)["_shoot_and_bounce_loop"] = shoot_whole_packets
    return solver


def _load_on_one_thread(rt: ModuleType, path: Path) -> Any:
    """On several threads, Mitsuba 3.9 now and then corrupts the heap while it loads a scene."""
    drjit = require_extra("drjit", "rt")
    threads = drjit.thread_count()
    drjit.set_thread_count(1)
    try:
        return rt.load_scene(str(path))
    finally:
        drjit.set_thread_count(threads)


def _scene_file(rt: ModuleType, scene: Any) -> Path:
    shipped = {name: x for name, x in vars(rt.scene).items() if isinstance(x, str) and x.endswith(".xml")}
    path = check_path("scene", shipped.get(scene, scene) if isinstance(scene, str) else scene)
    if not path.is_file():
        raise FileNotFoundError(
            f"No scene at {str(scene)!r}.{nearest_hint(scene, shipped)} Give a Mitsuba file, or one of "
            f"{', '.join(shipped)}."
        )
    return path


def in_canonical_order(gains: np.ndarray, geometry: np.ndarray) -> Paths:
    """One receiver's paths, in an order that depends on their values alone, so that sums over them repeat.

    Sionna lists them as its threads finish, and pads the list to the length of the longest in the trace.

    Args:
        gains: [P, receive antennas, transmit antennas].
        geometry: [P, 5]: the delay, which is negative in the padding, then zenith and azimuth at each end.
    """
    found = geometry[:, 0] >= 0
    gains, geometry = gains[found].astype(complex), geometry[found].astype(float)
    order = np.lexsort([gains[:, 0, 0].imag, gains[:, 0, 0].real, *geometry.T[::-1]])
    angles = geometry[order, 1:].T.copy()
    return Paths(gains[order], _directions(*angles[:2]), _directions(*angles[2:]))


def _directions(down: np.ndarray, around: np.ndarray) -> np.ndarray:
    return np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], axis=-1)
