"""What a run is refused or warned of before it starts, in its own scenario and in all that it may draw."""

import warnings
from collections.abc import Collection, Sequence

from star_env.envs.blueprint import Blueprint, IdleKeywordWarning
from star_env.envs.lagrangian import COST_NEEDED
from star_env.evaluation.slot_sets import episode_length
from star_env.scenario import KEYWORDS

from ..settings import POLICIES, Settings

_OF_LATER_SLOTS = ("episode_slots", "reconfiguration_cost", "it_peak_db", "packet_size", "deadline_slots")
"""Keywords that do not enter the objective of an episode's first slot, which `gradient` climbs."""


def check_scenarios(settings: Settings, base: Blueprint, drawn: Sequence[Blueprint]) -> None:
    """Refuse a drawn scenario that some part of the learner could not follow."""
    if settings.cost_limit is not None and any(x.scenario.constraint != "cost" for x in (base, *drawn)):
        raise ValueError(f"cost_limit is given. {COST_NEEDED}")
    policy = POLICIES[settings.policy]
    for name, value in (item for probe in drawn for item in policy.built_for(settings, probe).items()):
        if value != policy.built_for(settings, base).get(name):
            raise ValueError(
                "csi_history cannot vary: a network reads a fixed number of estimates."
                if name == "csi_history"
                else f"{name} can vary only with algo='gradient' and policy='structured': the others are "
                "built for one observation space and one action space."
            )


def warn_of(settings: Settings, scenarios: Sequence[Blueprint], varied: Collection[str]) -> None:
    """Warn of what has no effect in any scenario that is trained on, and of a future that is ignored."""
    for name, reason in settings.idle().items():
        warnings.warn(f"{name} has no effect here: {reason}.", stacklevel=2)
    for name, reason in _idle_in_all(settings, scenarios, varied).items():
        warnings.warn(f"{name} has no effect here: {reason}.", IdleKeywordWarning, stacklevel=2)
    future = next(filter(None, map(future_of, scenarios)), "")
    if future and settings.algo == "gradient":
        warnings.warn(
            f"algo='gradient' climbs one slot's objective, as with a discount of 0, but here {future}. "
            "To learn that too, use ppo with a gamma above 0.",
            stacklevel=2,
        )
    elif future and not settings.gamma:
        warnings.warn(
            f"gamma, the discount, is 0, so the agent ignores later slots, but here {future}. Give a gamma "
            "such as 0.95.",
            stacklevel=2,
        )


def future_of(blueprint: Blueprint) -> str:
    """How an action bears on later rewards; "" if it does not."""
    if blueprint.scenario.episode_slots == 1:
        return ""
    if extras := [name for name, _ in blueprint.actions.extras if name != "lifts"]:  # Those leave no trace.
        return f"its {' and '.join(extras)} decide what is left for later slots"
    if blueprint.scenario.reconfiguration_cost:
        return "its surface sets the next slot's reconfiguration cost"
    return ""


def _idle_in_all(
    settings: Settings, scenarios: Sequence[Blueprint], varied: Collection[str]
) -> dict[str, str]:
    idle = [each.scenario.idle_keywords() for each in scenarios]
    reasons = {name: reason for each in idle for name, reason in each.items()}
    for blueprint, own in zip(scenarios, idle, strict=True):
        for name in reasons.keys() - own.keys():
            if getattr(blueprint.scenario, name) != KEYWORDS[name].default:
                del reasons[name]
    if "episode_slots" in varied and all(episode_length(each.scenario) == 1 for each in scenarios):
        reasons["episode_slots"] = "the slots are independent, so training gives each an episode of its own"
    if settings.algo == "gradient":
        reason = "algo='gradient' trains on the objective of each episode's first slot alone"
        reasons = {name: reason for name in varied if name in _OF_LATER_SLOTS} | reasons
    return reasons
