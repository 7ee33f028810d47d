"""`autodiff` on a plain `Problem`, which it states as a network. It shares no solver with `joint`."""

import math
from typing import Any

import numpy as np

from star_env import Access, Objective, Problem, Surface, get_objective
from star_env.model.access import SDMA, Scheme
from star_env.network import Network, NetworkProblem, Node, Panel, Stream
from star_env.network.arrays import Array
from star_env.network.objectives import BuiltIn
from star_env.network.physics import Outcome
from star_env.network.slots import NetworkSlots
from star_env.objectives import OwnObjective
from star_env.problems import Reward

from ..evolution import solve_evolution
from ..solution import Solution
from .oracles import EVALUATIONS, STARTS, climbed, status_of


def as_network(
    problem: Problem, surface: Surface, access: Access, sic_residual: float = 0.0
) -> NetworkProblem:
    """The same slot, as one of a network with the nodes "sbs", "su0", ..., "pu0", ..., "eve0", ..."""
    sizes, here = problem.sizes, (0.0, 0.0, 0.0)
    if surface.amplifier and sizes.n_surfaces > 1:
        raise ValueError("A network's active panels do not share one limit on their output. Use 'joint'.")
    panels = [f"ris{p}" for p in range(sizes.n_surfaces)]
    links = dict(
        zip((("sbs", panel) for panel in panels), np.split(problem.sbs_ris, len(panels)), strict=True)
    )
    nodes, sides = {"sbs": Node(here, sizes.sbs_antennas, 0.0)}, [np.ones(len(panels))]
    roles: dict[str, Any] = {"su": {}, "pu": {"limit_dbm": 0.0}, "eve": {"eavesdrops": True}}
    for kind in sizes.groups:
        given = (getattr(problem, name) for name in (f"sbs_{kind}", f"ris_{kind}", f"{kind}_side"))
        for i, (direct, onward, side) in enumerate(zip(*given, strict=True)):
            nodes[name := f"{kind}{i}"] = Node(here, len(direct), noise_dbm=160.0, **roles[kind])
            links["sbs", name] = direct
            links |= zip(
                ((panel, name) for panel in panels), np.split(onward, len(panels), axis=1), strict=True
            )
            sides.append(np.ravel(side))
    network = Network(
        nodes,
        {panel: Panel(here, sizes.n_elements // len(panels), surface=surface) for panel in panels},
        [Stream("sbs", [f"su{su}" for su in owners]) for owners in access.owners],
        sic_residual=sic_residual,
        decodes={f"su{su}": order for su, order in enumerate(access.decodes)},
        channels=lambda rng, positions: links,
    )
    eves_w = () if problem.eve_noise_w is None else problem.eve_noise_w
    slots = network.model.draw([np.random.default_rng(0)])._replace(  # With the levels in watts, unrounded.
        in_front=np.array(sides, bool).T[None],
        power_w=problem.power_w * np.eye(1, len(nodes)),
        noise_w=np.array([[1.0, *problem.noise_w, *problem.it_limit_w, *eves_w]]),
        limit_w=problem.it_limit_w[None].copy(),
    )
    return NetworkProblem(network, slots)


def solve_autodiff(
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    *,
    starts: int = STARTS,
    evaluations: int = EVALUATIONS,
    objective: Objective | None = None,
    access: Scheme = SDMA,
) -> Solution:
    """Climb the objective's gradient, under each of the scheme's decoding orders.

    Args:
        starts: how many points it climbs from, at once.
        evaluations: of the objective and its gradient, at most.
    """
    reward, sus = Reward(surface, objective or get_objective(), access), range(problem.sizes.n_su)
    gains = np.square(np.abs(problem.effective_channels(surface.sample(problem.sizes.n_elements, rng))[0]))
    by_gain, solutions = np.argsort(gains.sum(axis=(1, 2)) / problem.noise_w).tolist(), []
    for choice in access.choices(by_gain, [True for _ in sus]):
        goal = _UsersGoal(reward.objective, choice, problem.su_weight)
        slot = as_network(problem, surface, choice, access.sic_residual)
        if not (found := climbed(slot, rng, starts, evaluations, goal=goal, n_extras=goal.n_extras)):
            return solve_evolution(problem, surface, rng, objective=objective, access=access)
        beams = np.ascontiguousarray(found.beamformers[:, 0].mT) / math.sqrt(problem.power_w)
        setting = np.concatenate(found.settings, axis=2)[0]
        solutions.append(Solution.best_at(problem, reward, setting, [beams], status_of(found)))
    return max(solutions, key=lambda solution: solution.value)


class _UsersGoal:
    """An objective of the users' rates. Each one's portion of a stream that it shares is a variable too."""

    def __init__(self, objective: Objective, access: Access, weights: np.ndarray) -> None:
        self._owned = np.array([[su in owners for su in range(access.n_su)] for owners in access.owners])
        self._objective, self._weights, self.n_extras = objective, weights, self._owned.size

    def __call__(self, slots: NetworkSlots, outcome: Outcome, sharpness: float, extras: Array) -> Array:
        import torch

        claims = (1.0 + extras.reshape(-1, *self._owned.shape)) ** 2 * torch.tensor(self._owned)
        rates = (outcome.rates[..., None] * claims / (claims.sum(2, keepdim=True) + 1e-150)).sum(1)
        if self._objective.is_built_in:
            weights = torch.tensor(self._weights).expand_as(rates)
            return BuiltIn(self._objective).of_rates(rates, weights, slots, outcome, sharpness)
        if not isinstance(self._objective, OwnObjective):
            return None
        interference_w, own = outcome.received_w[:, slots.layout.protected], self._objective
        known = {"su_rates": rates, "interference_w": interference_w, "power_w": outcome.sent_w.sum(1)}
        return torch.stack([own.function(**{x: known[x][b] for x in own.wanted}) for b in range(len(rates))])
