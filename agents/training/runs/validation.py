"""The slots on which a run chooses its best checkpoint. Training and the test sets never see them."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.elementwise import played
from star_env.envs.blueprint import Blueprint
from star_env.envs.pool import EpisodePool
from star_env.evaluation import SlotSet, score_slots
from star_env.evaluation.slot_sets import VALIDATION_SEED, episodes_of
from star_env.model.slots import Slots
from star_env.problems.problem import problems_in

from ...trained.agent import Agent
from ..ranges import Ranges

HELD_OUT = 0.1


def split_channels(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return keywords for training and for validation, which takes the last tenth of a channel file."""
    blueprint = Blueprint(keywords)
    keywords = {**keywords, "observation": blueprint.observations.meaning["observation"]}
    count = 0 if blueprint.recording is None else len(blueprint.recording.links)
    if blueprint.recording is None or count < 2:
        return keywords, keywords
    problems = problems_in(blueprint.recording, blueprint.sizes)
    cut = count - max(1, round(HELD_OUT * count))
    keywords |= {"slot_axis": None, "channel_keys": None}
    return keywords | {"channels": problems[:cut]}, keywords | {"channels": problems[cut:]}


def share_of(reward: float, oracle: float) -> float:
    """A reward over `joint`'s. Unless that is positive and this is not negative, there is no share: NaN."""
    return reward / oracle if oracle > 0.0 and reward >= 0.0 else math.nan


def standing(line: Mapping[str, float], unit: str) -> str:
    """A line's validation reward beside `joint`'s, in words."""
    reward, share = f"{line['validation_reward']:.3f} {unit}".strip(), line["validation_share"]
    if math.isnan(share):
        return reward + f", against joint's {line['oracle_reward']:.3f}" * math.isfinite(
            line["oracle_reward"]
        )
    return f"{reward}, {share:.1%} of joint"


class Validation:
    """At least `slots` slots: a task with memory is played in whole episodes."""

    def __init__(self, keywords: Mapping[str, Any], slots: int) -> None:
        self._episodes = episodes_of(Blueprint(keywords), slots, VALIDATION_SEED)
        self._set = SlotSet(keywords, sum(each.length for each in self._episodes), VALIDATION_SEED)
        self.pool = EpisodePool(len(self._episodes), keywords, num_threads=1)

    @functools.cached_property
    def oracle(self) -> float:
        """The mean reward of `joint`, on the true channels."""
        rows = score_slots(["joint@truth"], self._set, slots=self._set.slots, workers=1, add_joint=False)
        return float(rows["reward"].mean())

    def score(self, agent: Agent) -> dict[str, float]:
        episodes = self._episodes
        observations = self.pool.reset([each.seed for each in episodes], [each.options for each in episodes])
        lengths = np.array([each.length for each in episodes])
        rewards: list[float] = []
        costs: list[float] = []
        state = None
        for step in range(lengths.max()):
            if agent.elementwise:
                seen = Slots.pack([self.pool.problem(row, observed=True) for row in range(len(episodes))])
                rngs = [np.random.default_rng([each.seed, step, 1]) for each in episodes]
                actions = played(agent.predict, self.pool.blueprint, agent.elementwise, seen, rngs)
            else:
                actions, state = agent.predict(observations, state)
            observations, reward, infos = self.pool.step(actions)
            rewards.extend(reward[step < lengths])
            costs.extend(infos["cost"][step < lengths] if "cost" in infos else ())
        scores = {"validation_reward": float(np.mean(rewards))}
        return scores | ({"validation_cost": float(np.mean(costs))} if costs else {})


class VariedValidation:
    """`SCENARIOS` draws from some ranges, the same for every run. Each counts alike, whatever its rates."""

    SCENARIOS = 16

    def __init__(self, keywords: Mapping[str, Any], slots: int, ranges: Ranges) -> None:
        rng, each = np.random.default_rng(VALIDATION_SEED), -(-slots // self.SCENARIOS)
        self._parts = [Validation({**keywords, **ranges.draw(rng)}, each) for _ in range(self.SCENARIOS)]

    @property
    def oracle(self) -> float:
        """The mean reward of `joint`."""
        return float(np.mean([part.oracle for part in self._parts]))

    def score(self, agent: Agent) -> dict[str, float]:
        """The means over the scenarios. One in which `joint` earns nothing has no part in the share."""
        scores = [part.score(agent.fitted_to(part.pool)) for part in self._parts]
        shares = [
            share_of(each["validation_reward"], part.oracle)
            for each, part in zip(scores, self._parts, strict=True)
            if part.oracle
        ]
        means = {name: float(np.mean([each.get(name, 0.0) for each in scores])) for name in scores[0]}
        return means | {"validation_share": float(np.mean(shares or math.nan))}
