"""The slots on which a run chooses its best checkpoint. Training and the test sets never see them."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.batch import Batch
from star_env.evaluation import SlotSet, score_slots
from star_env.evaluation.slot_sets import VALIDATION_SEED, episodes_of
from star_env.problem import problems_in
from star_env.system import System

from ..agent import Agent

HELD_OUT = 0.1


def split_channels(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return keywords for training and for validation, which takes the last tenth of a channel file."""
    keywords = {**keywords, "observation": "flat"}
    system = System(keywords)
    count = 0 if system.recording is None else len(system.recording.links)
    if system.recording is None or count < 2:
        return keywords, keywords
    problems = problems_in(system.recording, system.sizes)
    cut = count - max(1, round(HELD_OUT * count))
    keywords |= {"slot_axis": None, "channel_keys": None}
    return keywords | {"channels": problems[:cut]}, keywords | {"channels": problems[cut:]}


class Validation:
    def __init__(self, keywords: Mapping[str, Any], slots: int) -> None:
        self._set = SlotSet(keywords, slots, VALIDATION_SEED)
        self._episodes = episodes_of(System(keywords), slots, VALIDATION_SEED)
        self._batch = Batch(len(self._episodes), keywords, num_threads=1)

    @functools.cached_property
    def oracle(self) -> float:
        """The mean reward of `joint`, on the true channels."""
        rows = score_slots(["joint@truth"], self._set, slots=self._set.slots, workers=1, add_joint=False)
        return float(rows["reward"].mean())

    def score(self, agent: Agent) -> dict[str, float]:
        episodes = self._episodes
        observations = self._batch.reset(
            [each.seed for each in episodes], [each.options for each in episodes]
        )
        lengths = np.array([each.length for each in episodes])
        rewards: list[float] = []
        costs: list[float] = []
        for step in range(lengths.max()):
            observations, reward, infos = self._batch.step(agent.predict(observations)[0])
            rewards.extend(reward[step < lengths])
            costs.extend(infos["cost"][step < lengths] if "cost" in infos else ())
        scores = {"validation_reward": float(np.mean(rewards))}
        return scores | ({"validation_cost": float(np.mean(costs))} if costs else {})
