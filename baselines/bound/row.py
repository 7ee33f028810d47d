"""The bound as a row of star-evaluate's table."""

import dataclasses
import functools
from collections.abc import Callable

from star_env import Problem, StarCREnv, Surface
from star_env.common.checks import check_keywords
from star_env.evaluation.players.calling import Bound

from ..coverage import check_no_eavesdroppers, check_sdma
from .limit import check_boundable, upper_bound


@dataclasses.dataclass(frozen=True)
class BoundRow:
    """What the entry points `bound` and `bound-one-su` name."""

    one_su: bool
    sees_truth = True

    def for_environment(self, env: StarCREnv, **options: object) -> Callable[..., Bound]:
        """What evaluation calls in each slot."""
        check_keywords(options, (), "bound option")
        scenario = env.scenario
        surface = env.blueprint.reward.surface
        check_boundable(scenario.sizes.n_elements, surface)
        if scenario.objective_model.name != "sum_rate":
            raise ValueError(
                f"The bound is on the sum rate only; got objective={scenario.objective_model.name!r}."
            )
        check_sdma("The bound", env.blueprint.reward.scheme, "Leave it out.")
        check_no_eavesdroppers("The bound", scenario.sizes.n_eve, "Leave it out.")
        if env.blueprint.ledgers:
            raise ValueError("The bound is on one slot, and says nothing of an episode's budget or queues.")
        if scenario.constraint == "cost":
            raise ValueError(
                "The bound holds within the IT limits, which constraint='cost' does not enforce."
            )
        return functools.partial(_bound, surface, self.one_su)


def _bound(model: Surface, one_su: bool, /, problem: Problem) -> Bound:
    return Bound(upper_bound(problem, model, one_su=one_su))


ALL_POINTS, ONE_SU = BoundRow(False), BoundRow(True)
