"""The settings of a run. The same dataclass is star-train's command line."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

from star_env.common.checks import check_choice, check_count, check_number
from star_env.evaluation.slot_sets import TRAINING_SEEDS
from star_env.model.coverage import Coverage, needs

from ..networks.actor import ROUNDS, WIDTH
from .learners.algorithms import ALGORITHMS
from .learners.arguments import checked_arguments
from .learners.policies import OF_SOME_POLICIES, POLICIES, PPO_ROLLOUT, SCHEDULER_GAMMA, SHAPING

__all__ = ["ALGORITHMS", "DEFAULTS", "POLICIES", "PPO_ROLLOUT", "SCHEDULER_GAMMA", "Settings"]

SWEEPS = 12
DEFAULTS = {(algo, name): each[:4] for name, x in POLICIES.items() for algo, each in x.tuned.items()}
"""For each algorithm and policy: the steps, the learning rate, the batch size and the noise."""
_CHECKS: dict[Any, Any] = {int: (check_count, 1), float: (check_number, 0.0)}


def _setting(default: Any, kind: type, text: str, *limits: float) -> Any:
    """`limits` are its least value and its largest. By default a count is at least 1, and a number 0."""
    return dataclasses.field(default=default, metadata={"type": kind, "help": text, "limits": limits})


@dataclasses.dataclass(frozen=True)
class Settings:
    """How to train. `star-train --help` describes each field, since they are also its flags.

    A setting left at None takes the tuned default of the algorithm and policy.

    Example:
        >>> Settings("gradient", steps=6400).interval
        640
    """

    algo: str = _setting(
        "td3",
        str,
        "td3, ddpg, sac or ppo from SB3, and for elementwise a2c or dqn too; or gradient: ascent on the "
        "reward's gradient",
    )
    policy: str = _setting(
        None,
        str,
        "structured (deep unfolding, the default); mlp (SB3's MlpPolicy, the default with net_arch or your "
        "own --env); elementwise (MlpPolicy, one element a step); graph; bayesian (for pilots); or scheduler "
        "(which leaves the surface to --init)",
    )
    seed: int = _setting(0, int, "the same seed gives the same run", 0, TRAINING_SEEDS - 1)
    steps: int = _setting(None, int, "slots to train on, or elementwise steps, rounded up to whole intervals")
    interval: int = _setting(
        None, int, "steps between validations and checkpoints (default: a tenth of the run)"
    )
    learning_rate: float = _setting(None, float, "the peak rate; it falls in the second half of the run")
    batch_size: int = _setting(None, int, "slots in one update")
    noise: float = _setting(None, float, "standard deviation of the exploration noise")
    gamma: float = _setting(
        None,
        float,
        "discount; 0.95 for a scheduler or under wrappers, 0.7 for elementwise, and else 0",
        0.0,
        1.0,
    )
    num_envs: int = _setting(None, int, "environments that SB3 steps at once")
    buffer_size: int = _setting(None, int, "steps in the replay buffer of an off-policy algorithm")
    rounds: int = _setting(ROUNDS, int, "rounds of the structured actor or the graph network")
    width: int = _setting(WIDTH, int, "width of those networks' hidden layers")
    init: str | None = _setting(None, str, "start from this run folder's or shipped agent's structured actor")
    cost_limit: float | None = _setting(None, float, "with constraint=cost: the bound on the mean cost")
    validation_slots: int = _setting(
        None, int, "slots on which the best checkpoint is chosen; 4096 for a scheduler, and else 256"
    )
    threads: int = _setting(1, int, "torch threads; another number may round differently")
    device: str = _setting("cpu", str, "torch device")
    settling: int = _setting(
        0, int, "further rounds of the actor, in which it settles on a discrete surface", 0
    )
    momentum: float = _setting(
        0.0, float, "of the actor's middle rounds, from 0 to 1; for ten rounds or more", 0.0, 1.0
    )
    interim_weight: float = _setting(
        0.0, float, "for gradient: how much the reward after every third round counts too"
    )
    components: int = _setting(512, int, "for bayesian: Gaussians in the prior of a user's link")
    memory: int = _setting(
        0, int, "for bayesian: earlier measurements that it uses besides a slot's pilots", 0
    )
    exploration: float = _setting(
        0.0, float, "for bayesian: the multiple of a random error that it adds to its estimate"
    )
    sweeps: int = _setting(SWEEPS, int, "for elementwise: how often an episode sets each element")
    arguments: Mapping[str, Any] = dataclasses.field(default=None, hash=False)  # type: ignore[arg-type]
    """Any others of the SB3 algorithm or its policy, such as `tau` or `net_arch`."""

    def __post_init__(self) -> None:
        self._set("_given", {name: value for name, value in vars(self).items() if value is not None})
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is None:
                self._set(field.name, field.default)
        self._set("algo", check_choice("algo", self.algo, ALGORITHMS))
        self._set("init", None if self.init is None else os.fspath(self.init))
        self._set("device", str(self.device))
        self._set("arguments", checked_arguments(self.algo, {} if self.arguments is None else self.arguments))
        for name in self.arguments.keys() & vars(self).keys():  # Those that are settings too become those.
            self._set(name, self.arguments.pop(name))  # type: ignore[attr-defined]
        name = self.policy or ("mlp" if self.arguments.keys() & SHAPING else "structured")
        self._set(
            "policy", "mlp" if str(name).lower() == "mlppolicy" else check_choice("policy", name, POLICIES)
        )
        policy = POLICIES[self.policy]
        Coverage(f"policy={self.policy!r}", (needs("algo", *policy.tuned), *policy.limits)).check(self)
        tuned = policy.defaults_for(self.algo)
        for field in dataclasses.fields(self):
            if (value := getattr(self, field.name)) is None:
                value = tuned.get(field.name)
            if value is not None and field.metadata.get("type") in _CHECKS:
                check, least = _CHECKS[field.metadata["type"]]
                self._set(field.name, check(field.name, value, *field.metadata["limits"] or [least]))
        wanted = self.steps / 10 if self.interval is None else min(self.interval, self.steps)
        unit = ALGORITHMS[self.algo].update_steps(self)
        self._set("interval", unit * math.ceil(wanted / unit))
        self._set("steps", self.interval * math.ceil(self.steps / self.interval))

    @staticmethod
    def recorded(fields: Mapping[str, Any]) -> "Settings":
        """Those of a run's record. Before version 0.3, a stock off-policy run had SB3's own arguments."""
        algo = fields.get("algo")
        if "arguments" in fields or fields.get("policy") != "mlp" or algo not in ("td3", "ddpg", "sac"):
            return Settings(**fields)
        own: dict[str, Any] = (
            {"net_arch": [256, 256], "ent_coef": "auto"} if algo == "sac" else {"net_arch": [400, 300]}
        )
        return Settings(
            **fields, arguments=own | {"activation_fn": "ReLU", "gradient_steps": 1, "learning_starts": 100}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = {name: value for name, value in state.items() if name != "_given"}
        vars(self).update(vars(Settings.recorded(fields)), _given=state.get("_given", fields))

    @property
    def given(self) -> dict[str, Any]:
        """The arguments that it was made with, without any tuned default."""
        return dict(vars(self)["_given"])

    def changed(self, **changes: Any) -> "Settings":
        """With some of those changed. Unlike `dataclasses.replace`, it tunes the others anew."""
        return Settings(**self.given | changes)

    @property
    def rollout(self) -> int:
        """Steps of each environment in one rollout."""
        usual = POLICIES[self.policy].defaults_for(self.algo)["rollout"]
        return check_count("n_steps", self.arguments.get("n_steps", usual))

    @property
    def has_actor(self) -> bool:
        """Whether it trains a `StructuredActor`."""
        return self.policy in ("structured", "bayesian")

    def actor_shape(self, history: int) -> dict[str, Any]:
        """The arguments of a `StructuredActor`. Given a history of estimates, it predicts from them."""
        optional = {
            "settling": self.settling,
            "momentum": self.momentum,
            "taps": history if history > 1 else 0,
        }
        return {"rounds": self.rounds, "width": self.width} | {name: x for name, x in optional.items() if x}

    def idle(self) -> dict[str, str]:
        """Each setting that was changed and has no effect with this algorithm and policy, with the reason."""
        reasons = {x: why for x, why in OF_SOME_POLICIES.items() if x not in POLICIES[self.policy].reads}
        if self.algo == "sac" and not self.has_actor:
            reasons["noise"] = "SAC's stock policy learns its own"
        reasons |= ALGORITHMS[self.algo].ignores
        plain = Settings(self.algo, self.policy, init=self.init)
        return {name: why for name, why in reasons.items() if getattr(self, name) != getattr(plain, name)}

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def rate_at(self, done: int) -> float:
        """The learning rate for the interval that starts after `done` slots."""
        return self.learning_rate * min(1.0, 2.0 * (1.0 - (done + self.interval / 2) / self.steps))
