"""The readings of the paper's formula for the PBS's interference at an SU. docs/model.md compares them."""

from collections.abc import Callable

READINGS: dict[str, Callable[[int, float, float], tuple[float, float, float]]] = {
    "physical": lambda n_elements, sbs_ris, pbs_ris: (0.0, 1.0, n_elements / 2 * pbs_ris),
    "cascade": lambda n_elements, sbs_ris, pbs_ris: (0.0, 0.0, sbs_ris),
    "printed": lambda n_elements, sbs_ris, pbs_ris: (sbs_ris, 0.0, 1.0),
    "none": lambda n_elements, sbs_ris, pbs_ris: (0.0, 0.0, 0.0),
}
"""From N and the two stations' path gains to the surface, the share of the PBS's power that an SU hears:
a constant, a factor on its path gain from the PBS, and a factor on its path gain from the surface."""
