"""The schemes that another one contains, as rate splitting contains SDMA, and NOMA for two SUs.

With some of its streams off, the larger scheme is the smaller one. So the smaller one's optimum is a start
for it, and a floor under its result.
"""

import numpy as np

from star_env import Access, Problem
from star_env.model.access import SDMA, Scheme, get_access
from star_env.objectives import Reward

from .results import Result


def special_cases(scheme: Scheme, n_su: int) -> list[Scheme]:
    """Those of SDMA and NOMA that a scheme with further streams contains."""
    if scheme.n_streams(n_su) == n_su:
        return []
    noma = get_access("noma", scheme.sic_residual)
    simpler = [SDMA, noma] if n_su > 1 and not noma.sorts(n_su) else [SDMA]
    return [each for each in simpler if all(_embeddings(each, scheme, n_su))]


def embedded(problem: Problem, reward: Reward, simpler: Scheme, result: Result) -> Result:
    """A result under a simpler scheme, with the same beams under `reward`'s."""
    n_su, given = problem.sizes.n_su, result.beams(problem)
    options = []
    for streams in _embeddings(simpler, reward.scheme, n_su):
        options.append(np.zeros((1, reward.scheme.n_streams(n_su), given.shape[2]), complex))
        options[-1][:, streams] = given
    return Result.at(problem, reward, result.setting, options, result.solution.status)


def _embeddings(simpler: Scheme, scheme: Scheme, n_su: int) -> list[list[int]]:
    """For each choice of the simpler scheme, the other's streams that stand for its own; empty if none do."""
    outer = scheme.choices(range(n_su), [True] * n_su)[0]
    return [_embedding(inner, outer) for inner in simpler.choices(range(n_su), [True] * n_su)]


def _embedding(inner: Access, outer: Access) -> list[int]:
    def decoders(access: Access, stream: int) -> list[bool]:
        return [stream in order for order in access.decodes]

    streams = []
    for stream, owners in enumerate(inner.owners):
        alike = [
            other
            for other, others in enumerate(outer.owners)
            if decoders(outer, other) == decoders(inner, stream) and set(owners) <= set(others)
        ]
        if not alike:
            return []
        streams.append(alike[0])
    return streams
