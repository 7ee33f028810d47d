"""`sdr`, the field's usual baseline: the semidefinite relaxation, Gaussian randomisation, and the best SU."""

from typing import Any

import numpy as np

from star_env import Problem, Surface, get_objective
from star_env.common.checks import check_count, check_keywords
from star_env.problems import Reward

from ..solution import Solution, Status
from .lifting import holding_set
from .limit import certificates


def solve_sdr(problem: Problem, surface: Surface, rng: np.random.Generator, *, draws: int = 100) -> Solution:
    """Relax each SU's problem, and try its principal eigenvector and `draws` Gaussian vectors.

    Each gives a surface, by projection, that is scored with the environment's beamformers.
    """
    reward, sizes = Reward(surface, get_objective()), problem.sizes
    candidates, settled = [surface.project(np.zeros((1, 2, sizes.n_elements)))], True
    for su, lifted, certificate in certificates(problem, surface):
        values, vectors = np.linalg.eigh(certificate.moments)
        normals = rng.standard_normal((len(values), 2 * int(draws))).view(complex)
        points = np.column_stack([vectors[:, -1], vectors * np.sqrt(values.clip(0.0)) @ normals]).T
        wanted = np.zeros((len(points), 2, sizes.n_elements), complex)
        wanted[:, lifted.leaves] = points[:, sizes.sbs_antennas :]
        if surface.in_periods:
            wanted[:, 1 - problem.su_side[su]] = 0.0
        arriving = points[:, : sizes.sbs_antennas] @ problem.sbs_ris.T
        candidates.append(surface.project(wanted * np.exp(-1j * np.angle(arriving))[:, None]))
        settled &= certificate.settled
    settings = np.concatenate(candidates)
    rates = reward.score(sizes, problem.slots.take(np.zeros(len(settings), int)), settings)[0]
    status = Status.CONVERGED if settled else Status.SOLVER_INACCURATE
    return Solution.best_at(problem, reward, settings[rates.argmax()], [None], status)


def check_sdr(surface: Surface, options: dict[str, Any]) -> None:
    """Refuse a surface that is not quadratic, or a wrong option, before any slot is solved."""
    holding_set(surface)
    check_keywords(options, ["draws"], "sdr option")
    check_count("draws", options.get("draws", 0), 0)
