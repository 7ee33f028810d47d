"""The tables of decodings under which a slot is optimised. NOMA has one for each decoding order."""

import itertools
from collections.abc import Sequence

import numpy as np

from star_env import Problem
from star_env.model.access.noma import MAX_SEARCHED_SUS
from star_env.model.decodings import Table, tables
from star_env.problems import Reward

from .amplifiers import elements_of
from .results import Result


def starting_tables(problem: Problem, reward: Reward, settings: np.ndarray) -> list[Table]:
    """Each distinct choice of the scheme.

    Where the order follows the gains, any may arise. With many SUs, it is those of some [B, 2, N] settings.
    """
    sus = range(problem.sizes.n_su)
    if not reward.scheme.sorts(len(sus)):
        found = _tables(problem, reward, sus)
    elif len(sus) <= MAX_SEARCHED_SUS:
        found = [_tables(problem, reward, order)[0] for order in itertools.permutations(sus)]
    else:
        found = [table_of(problem, reward, Result.at(problem, reward, each)) for each in settings]
    if len(found) == 1:
        return found
    distinct = {(each.users.tobytes(), each.decodings.noise_shares.tobytes()): each for each in found}
    return list(distinct.values())


def table_of(problem: Problem, reward: Reward, result: Result) -> Table:
    """The table under which a result was scored."""
    order = result.solution.info.get("decoding_order")
    order = tuple(range(problem.sizes.n_su) if order is None else order.tolist())
    choices = _tables(problem, reward, order)
    return next((each for each in choices if order in each.access.decodes), choices[0])


def _tables(problem: Problem, reward: Reward, by_gain: Sequence[int]) -> list[Table]:
    objective, n_su = reward.objective, problem.sizes.n_su
    served = objective.served(problem.su_weight if objective.uses_weights else np.ones(n_su))
    periods = tuple(problem.su_side.tolist()) if reward.surface.in_periods else (0,) * n_su
    return tables(
        elements_of(problem, reward).sizes, reward.scheme, tuple(served.tolist()), periods, tuple(by_gain)
    )
