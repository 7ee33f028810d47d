"""Warnings that a scenario's numbers may not mean what they seem to."""

import warnings
from collections.abc import Sequence

import numpy as np

from star_env.envs.blueprint import Blueprint
from star_env.envs.single import StarCREnv

from ..slot_sets import Episode, has_memory

NOISE_SHARE = 0.05
"""Above this share of an SU's noise, the path through an absent surface is worth a warning."""


def warn_of_episodes(
    blueprint: Blueprint, episodes: Sequence[Episode], slots: int | None, independent: bool, is_wrapped: bool
) -> None:
    """Tell where other slots are scored than were asked for, or too few episodes for an interval."""
    scenario, played = blueprint.scenario, sum(each.length for each in episodes)
    recorded = len(blueprint.recording.links) if blueprint.recording and scenario.frozen_seed is None else 0
    is_whole, kind = is_wrapped or has_memory(blueprint), "under wrappers" if is_wrapped else "with memory"
    whole = f"A task {kind} is scored on whole episodes, here of {episodes[0].length} slots"
    asked = min(slots or recorded, recorded) if recorded else slots
    if is_whole and 0 < recorded < played:
        message = (
            f"{whole}, so the {recorded} given are repeated. Give episode_slots={recorded} to avoid that."
        )
    elif is_whole and asked not in (None, played):
        message = f"{whole}, so {played} slots are scored and not {asked}."
    elif scenario.channel_model is not None and len(episodes) == 1 < played and not independent:
        message = (
            f"These {played} slots are one episode of the channel_model, and an interval needs several. "
            "Score more slots, or give episode_slots=1 if the model's slots are independent."
        )
    else:
        return
    warnings.warn(message, stacklevel=2)


def warn_of_absent_surface(blueprint: Blueprint) -> None:
    """The noise is drawn with the channels, and so stays as it is when the surface is taken away."""
    scenario = blueprint.scenario
    is_generated = scenario.channels is None and scenario.channel_model is None
    if scenario.surface != "none" or not is_generated or scenario.noise_dbm is not None:
        return
    noises_w = []
    for change in ({}, {"ris_user_exponent": 10.0}):  # With this path loss, the surface reaches nobody.
        env = StarCREnv.quietly({**blueprint.keywords, **change})
        env.reset(seed=0)
        noises_w.append(env.problem.noise_w)
    if np.max(1.0 - noises_w[1] / noises_w[0]) > NOISE_SHARE:
        warnings.warn(
            f"With pbs_interference={scenario.pbs_interference!r}, the SUs' noise here comes by way of the "
            "surface, in whole or in part. `none` has no surface but keeps that noise, so it earns less "
            "than a system with no surface would.",
            stacklevel=2,
        )
