"""`Method`: one way to name, identify and call whatever is to be scored."""

import dataclasses
import os
import uuid
from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from star_env.common import plugins
from star_env.common.imports import look_in

from ..stored.identity import Identity, identify
from .calling import ARGUMENTS, Decide, action_from, decider, seen_by
from .origins import TRUTH, Origin, origin_of

__all__ = ["ARGUMENTS", "Method", "Player", "action_from"]


@dataclasses.dataclass(frozen=True)
class Player:
    """A method as it was loaded for one scenario. Workers get this, and so run what was identified."""

    name: str
    target: Any
    options: Mapping[str, Any]
    sees_truth: bool
    repeatable: bool
    folder: str
    identity: Identity
    inner: bool = False
    """Whether it was made for the innermost environment, and knows nothing of any wrappers."""

    def fingerprint(self) -> str:
        """A digest of its code, weights and options."""
        return self.identity.with_files()

    def bind(self, env: gym.Env) -> Decide:
        """Return `decide(observation, seed)` for this environment."""
        look_in(self.folder)
        return decider(self.target, self.options, env, self.name, self.sees_truth, self.inner)


@dataclasses.dataclass(frozen=True)
class Method:
    """A way to choose actions, with a label and options. Evaluation turns all that it is given into these.

    Args:
        source: a registered name such as "joint", a run folder, an SB3 .zip, "module:callable", a
            callable, a `torch.nn.Module` from observations to actions, or an object with `predict`.
            docs/benchmarking.md says how each is called.
        name: its label in the tables; by default the source's own.
        options: more keywords for the oracle, the callable or `predict`.
        folder: where paths and modules are looked for; by default the working directory.

    Example:
        >>> Method("bcd", "short bcd", {"max_iterations": 2}).name
        'short bcd'
    """

    source: Any
    name: str = ""
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    folder: str = dataclasses.field(default_factory=os.getcwd, repr=False)

    def __post_init__(self) -> None:
        source = os.fspath(self.source) if isinstance(self.source, os.PathLike) else self.source
        named = getattr(source, "func", source)
        label = source if isinstance(source, str) else getattr(named, "__name__", type(source).__name__)
        if not isinstance(self.options, Mapping | None):
            raise TypeError(f"options must be a dict of keywords; got {self.options!r}.")
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "options", dict(self.options or {}))
        object.__setattr__(self, "name", label if self.name in ("", None) else str(self.name))

    @property
    def origin(self) -> Origin:
        """What the source is, looked up anew, since a file or a module may have changed."""
        return origin_of(self.source, self.folder)

    @property
    def kind(self) -> str:
        """One of "oracle", "agent", "sb3", "import" and "object"."""
        return self.origin.kind

    @property
    def location(self) -> str:
        """A registered name, or else a path that holds in any process."""
        return str(getattr(self.origin, "path", self.source))

    @property
    def sees_truth(self) -> bool:
        """Whether it is given the true channels, not the observed ones."""
        return self.origin.sees_truth

    @property
    def keywords(self) -> dict[str, Any]:
        """What it changes in the scenario: "none" takes the surface away."""
        return self.origin.keywords

    def fingerprint(self) -> str:
        """A digest of its code, weights and options, as they are now. It is random if they cannot be told."""
        return self._identify(self.origin).with_files()

    def load(self, env: gym.Env) -> Player:
        """Load it for an environment. A method that does not fit, or a misspelt option, fails here."""
        origin = self.origin
        identity = self._identify(origin)
        # How long a model of `ElementWise` plays is no matter for its loader.
        of_play = self.options.keys() & {"sweeps"} if hasattr(origin.target, "training_purpose") else set()
        target, options = origin.load(
            env, {name: x for name, x in self.options.items() if name not in of_play}
        )
        options = {**options, **{name: self.options[name] for name in of_play}}
        if hasattr(origin, "path") and self._identify(origin) != identity:
            identity = identity._replace(digest=uuid.uuid4().hex, obstacle="its file changed as it was read")
        if not origin.is_ours and target is not origin.target:  # What runs is whatever loading has made.
            identity = identity.with_(identify(target))
        inner = hasattr(origin.target, "for_environment") and seen_by(origin.target, env) is not env
        player = Player(
            self.name, target, options, origin.sees_truth, origin.repeatable, self.folder, identity, inner
        )
        player.bind(env)
        return player

    def bind(self, env: gym.Env) -> Decide:
        """Return `decide(observation, seed)` for this environment."""
        return self.load(env).bind(env)

    def _identify(self, origin: Origin) -> Identity:
        return identify((origin.essence(self.options), sorted(self.options.items())))


def __getattr__(name: str) -> tuple[str, ...]:
    """`ORACLES`, `AGENTS` and `NAMES`, read off the entry points."""
    if name not in ("ORACLES", "AGENTS", "NAMES"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    points = plugins.offered(plugins.METHODS_GROUP)
    agents = tuple(each for each, point in points.items() if "agents" in point.extras)
    oracles = tuple(each for each in points if each not in (*agents, "none"))
    every = ("none", *oracles, *(each + TRUTH for each in oracles), *agents)
    return {"ORACLES": oracles, "AGENTS": agents, "NAMES": every}[name]
