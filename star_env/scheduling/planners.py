"""Which planner an environment takes."""

from star_env.envs.blueprint import Blueprint

from .lifts import LiftPlanner
from .limits import LimitPlanner
from .planner import Planner, Setter
from .priorities import PriorityPlanner

PLANNERS: dict[str, type[Planner]] = {
    "limits": LimitPlanner,
    "priorities": PriorityPlanner,
    "lifts": LiftPlanner,
}
"""By the name of the action's part that each chooses."""


def planner_for(blueprint: Blueprint, setter: Setter, discrete: bool) -> Planner:
    """The planner of an environment's ledger, or the reason why it has none."""
    scenario, names = blueprint.scenario, [name for name, _ in blueprint.actions.extras]
    if len(names) != 1:
        raise ValueError(
            "A scheduler chooses one of three: the limits, with it_window='episode'; the priorities, with "
            "traffic='packets'; or the lifts, with pu_activity='markov'. This environment has "
            f"{'both ' + ' and '.join(names) if names else 'neither'}."
        )
    for name, wanted in (("observation", "flat"), ("control", "surface")):
        if getattr(scenario, name) != wanted:
            raise ValueError(f"A scheduler needs {name}={wanted!r}; got {getattr(scenario, name)!r}.")
    if scenario.surface_model.in_periods:
        raise ValueError(
            f"A scheduler needs one setting for the whole slot; got surface={scenario.surface!r}."
        )
    kind = PLANNERS[names[0]]
    constants = {name: getattr(scenario, name) for name in kind.CONSTANTS}
    return kind(blueprint.observations, blueprint.actions, setter, discrete, **constants)
