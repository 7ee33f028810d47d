"""What a run is refused or warned of before it starts, in its own scenario and in all that it may draw."""

import warnings
from collections.abc import Collection, Sequence

from star_env.envs.blueprint import Blueprint, IdleKeywordWarning
from star_env.envs.lagrangian import COST_NEEDED
from star_env.evaluation.slot_sets import episode_length
from star_env.scenario import KEYWORDS, Scenario

from .settings import Settings

_OF_LATER_SLOTS = ("episode_slots", "reconfiguration_cost", "it_peak_db", "packet_size", "deadline_slots")
"""Keywords that do not enter the objective of an episode's first slot, which `gradient` climbs."""


def training_length(settings: Settings, scenario: Scenario) -> int:
    """How many slots of each episode a run trains on.

    A stock network reads the last measurement, and so must meet it: an episode's first slot has none.
    """
    if settings.policy == "elementwise":
        return scenario.episode_slots
    if settings.policy == "bayesian":
        return scenario.episode_slots if settings.memory else 1
    least = (
        min(2, scenario.episode_slots) if (scenario.observation, settings.policy) == ("pilots", "mlp") else 1
    )
    return least if settings.algo == "gradient" else max(least, episode_length(scenario))


def check_scenarios(settings: Settings, base: Blueprint, drawn: Sequence[Blueprint]) -> None:
    """Refuse a drawn scenario that some part of the learner could not follow."""
    if settings.cost_limit is not None and any(x.scenario.constraint != "cost" for x in (base, *drawn)):
        raise ValueError(f"cost_limit is given. {COST_NEEDED}")
    if drawn and settings.policy == "bayesian":
        raise ValueError("policy='bayesian' learns the prior of one scenario, so no keyword can vary.")
    for probe in drawn:
        if settings.policy == "structured" and probe.scenario.csi_history != base.scenario.csi_history:
            raise ValueError("csi_history cannot vary: the actor predicts from a fixed number of estimates.")
        if (settings.algo, settings.policy) == ("gradient", "structured"):
            continue
        for name, value in _built_for(settings, probe).items():
            if value != _built_for(settings, base).get(name):
                raise ValueError(
                    f"{name} can vary only with algo='gradient' and policy='structured': the others are "
                    "built for one observation space and one action space."
                )


def _built_for(settings: Settings, blueprint: Blueprint) -> dict[str, object]:
    """A structured actor or critic also models the surface's hardware."""
    hardware = {"structured": ("phase_bits", "amplitude_floor"), "scheduler": ("phase_bits",)}
    has_patterns = blueprint.observations.pilots is not None  # They are settings of that hardware.
    names = "observation", *hardware.get("structured" if has_patterns else settings.policy, ())
    keywords = {name: getattr(blueprint.scenario, name) for name in names}
    return blueprint.observations.meaning | blueprint.actions.meaning | keywords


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
