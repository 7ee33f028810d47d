"""The generated links of a system with one of its surfaces: each is a line of sight plus scatter."""

import copy
import math
from typing import Any, Self

import numpy as np

from star_env.common.units import dbm_to_w
from star_env.model.sizes import check_bytes
from star_env.propagation.correlation import correlate, mixing_matrix
from star_env.propagation.fading import FADINGS
from star_env.propagation.noise import READINGS
from star_env.propagation.normals import leap
from star_env.propagation.site import LIGHT_MPS, Site, write_strengths
from star_env.propagation.sparse import SparseScatter
from star_env.propagation.wavefront import WAVEFRONTS
from star_env.scenario import Scenario
from star_env.scenario.geometry import given_points, point_of, surface_points


class SurfaceLinks:
    """The flat links of `count` episodes, as if surface number `index` were the only one.

    Attributes:
        offset: x + j y of its foot, from the first surface's. Users' positions count from that one too.
        noise_w: [B, L]: its part of the SUs' noise. The first surface's has all that comes by way of none.
    """

    offset, _index = 0j, 0
    _sparse: SparseScatter | None = None

    def __init__(self, scenario: Scenario, count: int, index: int) -> None:
        self._scenario, self._index = scenario, index
        self._sizes = sizes = scenario.sizes.changed(n_elements=scenario.n_elements, n_surfaces=1)
        points, self._edges = surface_points(scenario), sizes.block_edges
        self.offset = complex(*(points[index] - points[0])[:2])
        site, self._fixed_noise_w = _site(scenario, index)
        self._site: tuple[Any, ...] = tuple(site)
        fading, timing, faded = (
            FADINGS[scenario.fading],
            (scenario.doppler, scenario.episode_slots),
            sizes.n_links,
        )
        if scenario.scatter_paths is not None:
            faded = (len(self._edges) - 1) * scenario.scatter_paths
            check_bytes(
                f"The {scenario.scatter_paths} plane waves of each link, in {count:,} environments,",
                int(16 * count * scenario.n_surfaces * faded * (5 + fading.copies(*timing))),
                "Use fewer environments, users or scatter_paths.",
            )
            self._sparse = SparseScatter(count, sizes, scenario.scatter_paths, site.columns, site.spacing)
        self._fading = fading(count, faded, *timing)
        self._sight = np.zeros((count, sizes.n_links), dtype=complex)
        self._steady, self._spread = np.zeros((2, count, len(self._edges) - 1))
        self.noise_w = np.zeros((count, scenario.n_su))
        self._mixing = None
        if scenario.spatial_correlation:
            self._mixing = mixing_matrix(scenario.n_elements, site.columns, site.spacing)
            self._white = self._edges, np.zeros_like(self._sight), np.ones_like(self._spread)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """From the pickled state of a released generator, which held all this itself, with a shorter site."""
        links = cls.__new__(cls)
        vars(links).update(state, _site=tuple(Site(*state["_site"])), noise_w=state["_noise_w"])
        return links

    @property
    def site(self) -> Site:
        """The fixed geometry, from this surface's foot."""
        return Site(*self._site)

    @property
    def least_noise_w(self) -> float:
        """Its part of an SU's noise is at least this, wherever the SU stands."""
        return float(self._fixed_noise_w.min())

    def seed(self, rows: np.ndarray, keys: np.ndarray) -> None:
        """Begin some episodes. All surfaces get the same keys, and each takes its own part of a stream."""
        self._fading.streams[rows] = leap(keys, self._index) if self._index else keys
        if self._sparse is not None:
            self._sparse.draw_directions(rows, self._fading.streams)

    def place(self, rows: np.ndarray, positions: np.ndarray) -> None:
        """Set the gains, the lines of sight and the noise of some episodes, from all [B, users] positions."""
        site, positions = self._site, positions - self.offset if self._index else positions
        write_strengths(rows, site, positions, self._fixed_noise_w, self._steady, self._spread, self.noise_w)
        WAVEFRONTS[self._scenario.wavefront](
            rows, tuple(self._sizes), site, positions, self._steady, self._sight
        )

    def draw(self, rows: np.ndarray, links: np.ndarray, first: bool) -> None:
        """Write some rows of [B, n_links] `links`: an episode's `first` slot, or its next."""
        draw = self._fading.start if first else self._fading.advance
        if self._sparse is not None:
            draw(rows, self._sparse.unit, self._sparse.amplitudes)
            self._sparse.add_up(rows, self._sight, self._spread, links)
        elif self._mixing is None:
            draw(rows, (self._edges, self._sight, self._spread), links)
        else:
            draw(rows, self._white, links)
            correlate(rows, self._edges, self._mixing, self._sight, self._spread, links)

    def backwards(self, rows: np.ndarray) -> Self:
        """A copy of some episodes, in which time runs the other way."""
        earlier = copy.copy(self)
        earlier._fading = self._fading.backwards(rows)
        earlier._sparse = self._sparse and self._sparse.of(rows)
        for name in ("_sight", "_steady", "_spread", "noise_w"):
            setattr(earlier, name, getattr(self, name)[rows])
        return earlier


def _site(scenario: Scenario, index: int) -> tuple[Site, np.ndarray]:
    """A surface's fixed geometry, and the part of each SU's noise that does not depend on where the SU is."""
    *foot, height = surface_points(scenario)[index].tolist()
    (sbs, sbs_height), (pbs, pbs_height) = (
        (complex(x, y) - complex(*foot), z)
        for x, y, z in (point_of(scenario, node) for node in ("sbs", "pbs"))
    )
    reference = 10.0 ** (scenario.reference_gain_db / 10.0)
    direct_db = scenario.reference_gain_db if scenario.direct_gain_db is None else scenario.direct_gain_db
    sbs_ris = reference * math.hypot(abs(sbs), height - sbs_height) ** -scenario.sbs_ris_exponent
    pbs_ris = reference * math.hypot(abs(pbs), height - pbs_height) ** -scenario.pbs_ris_exponent
    reading = READINGS[scenario.pbs_interference if scenario.noise_dbm is None else "none"]
    shares = np.array(reading(scenario.n_elements, sbs_ris, pbs_ris))
    fixed, direct, onward = (float(dbm_to_w(scenario.pbs_power_dbm)) * shares).tolist()
    site = Site(
        sbs,
        pbs,
        height,
        scenario.user_radius_m,
        scenario.columns,
        reference,
        scenario.sbs_ris_exponent,
        scenario.ris_user_exponent,
        scenario.direct_exponent,
        scenario.ris_rician_factor,
        scenario.direct_rician_factor,
        0.0 if index else direct,
        onward,
        {"all": 0, "pu": scenario.n_su, "none": scenario.n_su + scenario.n_pu}[scenario.direct_links],
        scenario.element_spacing,
        LIGHT_MPS / scenario.carrier_hz,
        sbs_height,
        pbs_height,
        given_points(scenario)[:, 2].copy(),
        10.0 ** ((direct_db - scenario.reference_gain_db) / 10.0),
    )
    own_w = dbm_to_w(scenario.thermal_noise_dbm if scenario.noise_dbm is None else scenario.noise_dbm)
    return site, np.full(scenario.n_su, fixed + (0.0 if index else own_w))
