"""The schemes that another one contains, as rate splitting contains SDMA, and NOMA for two SUs.

With some of its streams off, the larger scheme is the smaller one. So the smaller one's optimum is a start
for it, and a floor under its result.
"""

import functools

import numpy as np

from star_env import Access, Problem
from star_env.model.access import SDMA, Scheme, get_access
from star_env.problems import Reward

from .orders import table_of
from .results import Result


@functools.lru_cache(maxsize=64)
def special_cases(scheme: Scheme, n_su: int) -> tuple[Scheme, ...]:
    """Those of SDMA and NOMA that a scheme with further streams contains."""
    if scheme.n_streams(n_su) == n_su:
        return ()
    noma, outer = get_access("noma", scheme.sic_residual), _choices(scheme, n_su)[0]
    simpler = [SDMA, noma] if n_su > 1 and not noma.sorts(n_su) else [SDMA]
    return tuple(each for each in simpler if all(_embedding(x, outer) for x in _choices(each, n_su)))


def embedded(problem: Problem, reward: Reward, simpler: Reward, result: Result) -> Result:
    """A result under a simpler scheme, with the same beams under `reward`'s."""
    outer = _choices(reward.scheme, problem.sizes.n_su)[0]
    beams = np.zeros((1, outer.n_streams, problem.sizes.sbs_antennas), complex)
    beams[:, _embedding(table_of(problem, simpler, result).access, outer)] = result.beams(problem)
    return Result.at(problem, reward, result.setting, [beams], result.solution.status)


@functools.lru_cache(maxsize=64)
def _choices(scheme: Scheme, n_su: int) -> list[Access]:
    return scheme.choices(range(n_su), [True] * n_su)


def _embedding(inner: Access, outer: Access) -> list[int]:
    """The streams of `outer` that stand for those of `inner`; none if it does not contain it."""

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
