"""The time-switching protocol of Mu et al. (arXiv 2104.01421)."""

import numpy as np

from star_env.common.rules import surface_rule
from star_env.model.linalg import inner, times

from .elements import phasor, rescaled, turn_each_side
from .surface import Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    """All elements share one split. The nearest has its amplitudes in the ratio of the two sides' sums."""
    bits, peak = int(constants[0]), 0.0
    for n in range(point.shape[1]):
        peak = max(
            peak, abs(point[0, n].real), abs(point[0, n].imag), abs(point[1, n].real), abs(point[1, n].imag)
        )
    sums = 0j
    for n in range(point.shape[1]):
        t, r = rescaled(point[0, n], point[1, n])
        phase_t, phase_r = phasor(t, bits), phasor(r, bits)
        if peak:
            t = complex(point[0, n].real / peak, point[0, n].imag / peak)
            r = complex(point[1, n].real / peak, point[1, n].imag / peak)
        sums += complex(inner(phase_t, t), inner(phase_r, r))
        point[0, n], point[1, n] = phase_t, phase_r
    amplitudes = phasor(sums, 0)
    for n in range(point.shape[1]):
        point[0, n], point[1, n] = times(point[0, n], amplitudes.real), times(point[1, n], amplitudes.imag)
    return 0


class TimeSwitching(Surface):
    """For a share tau of the slot the surface only transmits, and for the rest it only reflects.

    A setting has |v_t|^2 = tau and |v_r|^2 = 1 - tau at every element. Within its period a side works
    at full amplitude, with those phases, and only its own SUs are served.
    """

    name, in_periods, is_by_element = "time_switching", True, False
    project_rule, along_rule = _project, turn_each_side

    def periods(self, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.abs(settings)
        phasors = settings / np.where(sizes > 0.0, sizes, 1.0)
        return sizes[:, :, 0] ** 2, np.eye(2)[:, :, None] * phasors[:, None]
