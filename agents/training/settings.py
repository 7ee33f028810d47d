"""The settings of a run. The same dataclass is star-train's command line."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

from star_env.common.checks import check_choice, check_count, check_number
from star_env.evaluation.slot_sets import TRAINING_SEEDS

from ..networks.actor import ROUNDS, WIDTH
from .arguments import checked_arguments

ALGORITHMS = ("td3", "sac", "ppo", "gradient", "ddpg", "a2c", "dqn")
ON_POLICY = ("ppo", "a2c")
POLICIES = ("structured", "mlp", "scheduler", "graph", "bayesian", "elementwise")
PPO_ROLLOUT, SCHEDULER_ROLLOUT, ELEMENT_ROLLOUT, A2C_ROLLOUT = 16, 64, 80, 5
"""Steps of each environment in one rollout."""
SCHEDULER_GAMMA, ELEMENT_GAMMA = 0.95, 0.7
SWEEPS = 12

_TUNED = ("steps", "learning_rate", "batch_size", "noise")
_COUNTS = (
    "components",
    "steps",
    "batch_size",
    "num_envs",
    "buffer_size",
    "rounds",
    "width",
    "validation_slots",
    "threads",
    "sweeps",
)
DEFAULTS: dict[tuple[str, str], tuple[int, float, int, float]] = {
    ("gradient", "structured"): (64_000, 3e-3, 32, 0.0),
    ("td3", "structured"): (32_000, 2e-3, 32, 0.04),
    ("ddpg", "structured"): (32_000, 2e-3, 32, 0.04),
    ("sac", "structured"): (32_000, 2e-3, 32, 0.04),
    ("ppo", "structured"): (51_200, 3e-4, 128, 0.2),
    ("gradient", "mlp"): (256_000, 1e-3, 32, 0.0),
    ("td3", "mlp"): (64_000, 3e-4, 128, 0.3),
    ("ddpg", "mlp"): (64_000, 3e-4, 128, 0.3),
    ("ppo", "scheduler"): (204_800, 1e-3, 256, 0.35),
    ("sac", "mlp"): (64_000, 1e-3, 128, 0.0),
    ("ppo", "mlp"): (256_000, 3e-4, 64, 1.0),
    ("gradient", "graph"): (128_000, 3e-3, 32, 0.0),
    ("ppo", "graph"): (51_200, 1e-3, 64, 0.3),
    ("gradient", "bayesian"): (32_000, 2e-3, 32, 0.0),
    ("ppo", "elementwise"): (614_400, 1e-3, 512, 0.35),
    ("a2c", "elementwise"): (307_200, 1e-3, 512, 0.35),
    ("td3", "elementwise"): (64_000, 1e-3, 256, 0.2),
    ("ddpg", "elementwise"): (64_000, 1e-3, 256, 0.2),
    ("sac", "elementwise"): (64_000, 1e-3, 256, 0.0),
    ("dqn", "elementwise"): (64_000, 1e-3, 256, 0.0),
}
"""For each algorithm and policy, the values of `_TUNED`."""


def _setting(default: Any, kind: type, text: str) -> Any:
    return dataclasses.field(default=default, metadata={"type": kind, "help": text})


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
        "structured",
        str,
        "structured; mlp, SB3's stock MlpPolicy; elementwise, the same setting one element a step; graph, a "
        "graph neural network; bayesian, which estimates the links from pilots; or "
        "scheduler, which chooses limits, priorities or lifts for --init",
    )
    seed: int = _setting(0, int, "the same seed gives the same run")
    steps: int = _setting(None, int, "slots to train on, or elementwise steps, rounded up to whole intervals")
    interval: int = _setting(
        None, int, "slots between validations and checkpoints; else a tenth of the steps"
    )
    learning_rate: float = _setting(None, float, "the peak rate; it falls in the second half of the run")
    batch_size: int = _setting(None, int, "slots in one update")
    noise: float = _setting(None, float, "standard deviation of the exploration noise")
    gamma: float = _setting(
        None,
        float,
        "discount; 0.95 for a scheduler, 0.7 for elementwise, and else 0, which suits slots that stand alone",
    )
    num_envs: int = _setting(None, int, "environments that SB3 steps at once")
    buffer_size: int = _setting(None, int, "steps in the replay buffer of an off-policy algorithm")
    rounds: int = _setting(ROUNDS, int, "rounds of the structured actor or the graph network")
    width: int = _setting(WIDTH, int, "width of its networks")
    init: str | None = _setting(None, str, "start from this run folder's or shipped agent's structured actor")
    cost_limit: float | None = _setting(None, float, "with constraint=cost: the bound on the mean cost")
    validation_slots: int = _setting(
        None, int, "slots on which the best checkpoint is chosen; 4096 for a scheduler, and else 256"
    )
    threads: int = _setting(1, int, "torch threads; another number may round differently")
    device: str = _setting("cpu", str, "torch device")
    settling: int = _setting(0, int, "further rounds of the actor, in which it settles on a discrete surface")
    momentum: float = _setting(
        0.0, float, "of the actor's middle rounds, from 0 to 1; for ten rounds or more"
    )
    interim_weight: float = _setting(
        0.0, float, "for gradient: how much the reward after every third round counts too"
    )
    components: int = _setting(512, int, "for bayesian: Gaussians in the prior of a user's link")
    memory: int = _setting(0, int, "for bayesian: earlier measurements that it uses besides a slot's pilots")
    exploration: float = _setting(
        0.0, float, "for bayesian: the share of a draw from its uncertainty that it adds to its estimate"
    )
    sweeps: int = _setting(SWEEPS, int, "for elementwise: how often an episode sets each element")
    arguments: Mapping[str, Any] = dataclasses.field(default=None, hash=False)  # type: ignore[arg-type]
    """Any others of the SB3 algorithm or its policy, such as `tau` or `net_arch`."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is None:
                self._set(field.name, field.default)
        self._set("algo", check_choice("algo", self.algo, ALGORITHMS))
        stock = str(self.policy).lower() == "mlppolicy"
        self._set("policy", "mlp" if stock else check_choice("policy", self.policy, POLICIES))
        if self.policy == "scheduler" and (self.algo != "ppo" or self.init is None):
            raise ValueError(
                "policy='scheduler' needs algo='ppo', and init to name the actor that sets the surface."
            )
        if (self.algo, self.policy) not in DEFAULTS:
            algorithms = " or ".join(repr(algo) for algo, policy in DEFAULTS if policy == self.policy)
            raise ValueError(f"policy={self.policy!r} needs algo={algorithms}; got {self.algo!r}.")
        self._take_arguments()
        for name in ("settling", "memory"):
            self._set(name, check_count(name, getattr(self, name), 0))
        for name, value in self._tuned().items():
            if getattr(self, name) is None:
                self._set(name, value)
        for name in _COUNTS:
            self._set(name, check_count(name, getattr(self, name)))
        self._set("seed", check_count("seed", self.seed, 0, TRAINING_SEEDS - 1))
        for name, high in (
            ("learning_rate", math.inf),
            ("noise", math.inf),
            ("gamma", 1.0),
            ("momentum", 1.0),
            ("interim_weight", math.inf),
            ("exploration", math.inf),
        ):
            self._set(name, check_number(name, getattr(self, name), 0.0, high))
        if self.cost_limit is not None:
            self._set("cost_limit", check_number("cost_limit", self.cost_limit, 0.0))
        if self.init is not None:
            self._set("init", os.fspath(self.init))
        self._set("device", str(self.device))
        if self.policy == "bayesian" and self.device != "cpu":
            raise ValueError(f"policy='bayesian' runs on the CPU; got device={self.device!r}.")
        if self.init is not None and self.policy in ("mlp", "graph", "elementwise"):
            raise ValueError(f"init hands over a structured actor; got policy={self.policy!r}.")
        wanted = (
            self.steps / 10
            if self.interval is None
            else min(check_count("interval", self.interval), self.steps)
        )
        unit = self.num_envs * (self.rollout if self.algo in ON_POLICY else 1)
        unit = self.batch_size if self.algo == "gradient" else unit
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
        vars(self).update(vars(Settings.recorded(state)))

    def _take_arguments(self) -> None:
        """Those that are settings too become those."""
        arguments = checked_arguments(self.algo, {} if self.arguments is None else self.arguments)
        for name in arguments.keys() & vars(self).keys():
            self._set(name, arguments.pop(name))
        shaping = arguments.keys() & {"net_arch", "activation_fn"}
        if shaping and self.policy in ("structured", "graph"):
            raise ValueError(
                f"{min(shaping)} shapes a stock network; got policy={self.policy!r}. Give policy='mlp'."
            )
        self._set("arguments", arguments)

    def _tuned(self) -> dict[str, Any]:
        """The defaults that depend on the algorithm and the policy."""
        is_elementwise = self.policy == "elementwise"
        return dict(zip(_TUNED, DEFAULTS[self.algo, self.policy], strict=True)) | {
            "gamma": {"scheduler": SCHEDULER_GAMMA, "elementwise": ELEMENT_GAMMA}.get(self.policy, 0.0),
            "validation_slots": {"scheduler": 4096, "elementwise": 128}.get(self.policy, 256),
            "num_envs": (64 if self.algo in ON_POLICY else 8) if is_elementwise else 32,
            "buffer_size": 32_768 if is_elementwise else 4096,
        }

    @property
    def rollout(self) -> int:
        """Steps of each environment in one rollout."""
        usual = {"scheduler": SCHEDULER_ROLLOUT, "elementwise": ELEMENT_ROLLOUT}.get(self.policy, PPO_ROLLOUT)
        return check_count(
            "n_steps", self.arguments.get("n_steps", A2C_ROLLOUT if self.algo == "a2c" else usual)
        )

    @property
    def step(self) -> str:
        """What messages call one of its steps."""
        return "step" if self.policy == "elementwise" else "slot"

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
        rules = [
            (
                not self.has_actor,
                (*(() if self.policy == "graph" else ("rounds", "width")), "settling", "momentum"),
                "it shapes a new structured actor",
            ),
            (
                self.policy != "bayesian",
                ("components", "memory", "exploration"),
                "it is for policy='bayesian'",
            ),
            (
                self.algo == "gradient",
                ("noise", "gamma", "num_envs"),
                "the gradient comes from the reward itself",
            ),
            (
                not (self.algo == "gradient" and self.has_actor),
                ("interim_weight",),
                "it needs the rounds' own gradients",
            ),
            (self.algo in (*ON_POLICY, "gradient"), ("buffer_size",), f"{self.algo} has no replay buffer"),
            (self.algo == "sac" and not self.has_actor, ("noise",), "SAC's stock policy learns its own"),
            (self.algo == "dqn", ("noise",), "DQN explores by random choices"),
            (self.algo == "a2c", ("batch_size",), "A2C's batch is its rollout"),
            (self.policy != "elementwise", ("sweeps",), "it is for policy='elementwise'"),
        ]
        plain = Settings(self.algo, self.policy, init=self.init)
        return {
            name: reason
            for applies, names, reason in rules
            for name in names
            if applies and getattr(self, name) != getattr(plain, name)
        }

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def rate_at(self, done: int) -> float:
        """The learning rate for the interval that starts after `done` slots."""
        return self.learning_rate * min(1.0, 2.0 * (1.0 - (done + self.interval / 2) / self.steps))
