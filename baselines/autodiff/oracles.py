"""The oracles on one slot of a network. Each plays by the network's `precoding`, as an agent must."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from star_env.common.checks import check_count, require_extra
from star_env.network import NetworkProblem
from star_env.network.actions import Actions
from star_env.network.physics import transmit
from star_env.network.problem import report, row_of
from star_env.problems.problem import problems_in

from ..evolution import evolve
from ..joint import solve_joint
from ..solution import Solution, Status

if TYPE_CHECKING:
    from .search import Found

STARTS, EVALUATIONS = 8, 200


def network_joint(problem: NetworkProblem, rng: np.random.Generator) -> Solution:
    """The compiled optimiser where it covers the slot, and else `autodiff`."""
    model = problem.network.model
    if not model.compiled or model.rule:
        return network_autodiff(problem, rng)
    reward, (plain,) = (
        model.compiled.reward,
        problems_in(model.compiled.slots(problem.slots), model.compiled.sizes),
    )
    found = solve_joint(plain, reward.surface, rng, objective=reward.objective, access=reward.scheme)
    coefficients = (
        np.split(found.coefficients[None], len(model.layout.panels), axis=2) if model.layout.panels else []
    )
    return _solution(problem, coefficients, found.beamformers[None, None], found.status)


def network_autodiff(
    problem: NetworkProblem, rng: np.random.Generator, *, starts: int = STARTS, evaluations: int = EVALUATIONS
) -> Solution:
    """Climb the objective's gradient in the panels and the beamformers at once.

    Args:
        starts: how many points it climbs from, at once.
        evaluations: of the objective and its gradient, at most; more for a panel with discrete settings.
    """
    found = climbed(problem, rng, starts, evaluations)
    return _of_found(problem, found) if found else network_evolution(problem, rng)


def network_random(problem: NetworkProblem, rng: np.random.Generator) -> Solution:
    """Random feasible panels, with the best beamformers or powers that are found for them."""
    model, panels = problem.network.model, problem.slots.layout.panels
    settings = [x.settings(1e3 * rng.standard_normal((1, *x.shape, 2)).view(complex)[..., 0]) for x in panels]
    if model.compiled and not model.rule:
        beamformers = model.compiled.beamformers(problem.slots, settings)
        return _solution(problem, problem.slots.layout.coefficients(settings), beamformers, Status.CONVERGED)
    found = climbed(problem, rng, STARTS, EVALUATIONS // 2, settings=settings)
    return _of_found(problem, found) if found else _evolved(problem, rng, 4000, 40, settings)


def network_evolution(
    problem: NetworkProblem, rng: np.random.Generator, *, evaluations: int = 10_000, population: int = 40
) -> Solution:
    """As `solve_evolution`, over the whole action."""
    return _evolved(problem, rng, evaluations, population, None)


def _evolved(
    problem: NetworkProblem,
    rng: np.random.Generator,
    evaluations: int,
    population: int,
    held: Sequence[np.ndarray] | None,
) -> Solution:
    actions, pay = Actions(problem.network), problem.network.model.pay
    length = actions.length if held is None else actions.length - actions.surface_length

    def played(columns: np.ndarray) -> tuple[Any, Any]:
        slots = problem.slots.take(rows := np.zeros(columns.shape[1], int))
        if held is None:
            return slots, actions.play(slots, columns.T)
        return slots, actions.play_settings(slots, [each[rows] for each in held], columns.T)

    action, status = evolve(lambda columns: -pay(*played(columns)), length, rng, evaluations, population)
    best = played(action[:, None])[1]
    return _solution(problem, best.coefficients, best.beamformers, status)


def climbed(
    problem: NetworkProblem, rng: np.random.Generator, starts: int, evaluations: int, **given: Any
) -> "Found | None":
    """`search` on one slot; or None, with a warning, where there is no gradient to climb."""
    require_extra("torch", "agents")
    from .search import NoGradient, search

    counts = check_count("starts", starts), check_count("evaluations", evaluations, 10)
    try:
        return search(problem.network, problem.slots, rng, *counts, **given)
    except NoGradient as error:
        warnings.warn(
            f"autodiff has no gradient to climb, since {error}. `evolution` takes its place, and may end far "
            "below the optimum. An objective has one if it uses only what NumPy's and torch's arrays share.",
            stacklevel=2,
        )
        return None


def status_of(found: "Found") -> Status:
    """Why a search stopped."""
    return Status.CONVERGED if found.has_settled else Status.MAX_ITERATIONS


def _of_found(problem: NetworkProblem, found: "Found") -> Solution:
    coefficients = problem.slots.layout.coefficients(found.settings)
    return _solution(problem, coefficients, found.beamformers, status_of(found), found.history[:, 0])


def _solution(
    problem: NetworkProblem,
    coefficients: Sequence[np.ndarray],
    beamformers: np.ndarray,
    status: Status,
    history: np.ndarray | None = None,
) -> Solution:
    """What a batch of one earns, worked out anew."""
    outcome = transmit(problem.slots, coefficients, lambda _: beamformers)
    info = row_of(report(problem.network, problem.slots, outcome), 0)
    *point, value = (info.pop(name) for name in ("coefficients", "beamformers", "sum_rate", "objective"))
    values = np.array([value]) if history is None else history
    return Solution(point[0], point[1], point[2], {"value": values}, status, value, info)
