"""The bound as a row of star-evaluate's table."""

import dataclasses
import functools
from collections.abc import Callable

from star_env import Problem, StarCREnv, Surface
from star_env.common.checks import check_keywords
from star_env.evaluation.players.calling import Bound
from star_env.model.coverage import NO_EAVESDROPPERS, SDMA_ONLY, SUM_RATE, Condition, Coverage, excludes

from .limit import check_boundable, upper_bound

_ONE_SLOT = Condition(
    "ledgers",
    lambda ledgers: not ledgers,
    "is on one slot",
    shown=lambda _: "a task with a budget, queues or sensing",
)
_COVERAGE = Coverage(
    "The bound",
    (
        SUM_RATE._replace(words="is on the sum rate only"),
        SDMA_ONLY,
        NO_EAVESDROPPERS,
        _ONE_SLOT,
        excludes("constraint", "cost", "holds only where the IT limits are enforced"),
    ),
    "Leave it out.",
)


@dataclasses.dataclass(frozen=True)
class BoundRow:
    """What the entry points `bound` and `bound-one-su` name."""

    one_su: bool
    sees_truth = True

    def for_environment(self, env: StarCREnv, **options: object) -> Callable[..., Bound]:
        """What evaluation calls in each slot."""
        check_keywords(options, (), "bound option")
        surface = env.blueprint.reward.surface
        check_boundable(env.blueprint.sizes.n_elements, surface)
        _COVERAGE.check_environment(env.blueprint)
        return functools.partial(_bound, surface, self.one_su)


def _bound(model: Surface, one_su: bool, /, problem: Problem) -> Bound:
    return Bound(upper_bound(problem, model, one_su=one_su))


ALL_POINTS, ONE_SU = BoundRow(False), BoundRow(True)
