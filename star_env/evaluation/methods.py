"""Finding methods by name, by path or as `module:callable`, and calling them all in one way."""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
import os
import pickle
import pkgutil
import sys
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ..checks import nearest_hint
from ..env import StarCREnv
from ..files.atomic import plain

ORACLES = ("joint", "bcd", "bcd-priced", "random")
AGENTS = ("rl-independent", "rl-coupled", "gradient-independent", "gradient-coupled", "untrained")
NAMES = ("none", *ORACLES, *(f"{name}@truth" for name in ORACLES), *AGENTS)
ARGUMENTS = ("problem", "observation", "obs", "surface", "phase_bits", "seed", "rng")
"""What a callable may ask for, by naming its parameters so."""


@dataclasses.dataclass(frozen=True)
class Method:
    """A way to choose actions. Strings, paths, callables and agents are all turned into one of these."""

    source: Any
    """A name in `NAMES`, a run folder, an SB3 .zip, "module:callable", a callable, or has `predict`."""
    name: str = ""
    """Its label in the tables."""
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """More keywords for the oracle or the callable."""
    folder: str = dataclasses.field(default_factory=os.getcwd, repr=False)
    """Where paths and modules are looked for, by workers too."""

    def __post_init__(self) -> None:
        source = os.fspath(self.source) if isinstance(self.source, os.PathLike) else self.source
        label = source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)
        if hasattr(source, "learn"):  # An SB3 model holds its environment and log files; its policy travels.
            source = getattr(source, "policy", source)
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "name", self.name or label)

    @functools.cached_property
    def kind(self) -> str:
        source = self.source
        if not isinstance(source, str):
            if callable(source) or hasattr(source, "predict"):
                return "object"
            raise TypeError(f"A method must be a name, a path, a callable or an agent; got {source!r}.")
        if source in NAMES:
            return "agent" if source in AGENTS else "oracle"
        if Path(self.folder, source).exists():
            return "sb3" if source.endswith(".zip") else "agent"
        if ":" in source:
            return "import"
        raise ValueError(
            f"Unknown method {source!r}.{nearest_hint(source, NAMES)} Give a run folder, an SB3 .zip, "
            f"module:callable, or one of {', '.join(NAMES)}."
        )

    @property
    def location(self) -> str:
        """A shipped agent's name, or else a path that holds in any process."""
        return self.source if self.source in NAMES else os.path.join(self.folder, self.source)

    @property
    def sees_truth(self) -> bool:
        return self.kind == "oracle" and self.source.endswith("@truth")

    @property
    def keywords(self) -> dict[str, Any]:
        """What it changes in the scenario: "none" takes the surface away."""
        return {"surface": "none"} if self.kind == "oracle" and self.source == "none" else {}

    def fingerprint(self) -> str:
        """A digest of its options, and of the user's own weights or code behind it."""
        content = b""
        if self.kind == "agent" and self.source != "untrained":
            content = pkgutil.resolve_name("star_agents.agent:agent_file")(self.location).read_bytes()
        elif self.kind == "sb3":
            content = Path(self.location).read_bytes()
        elif self.kind in ("import", "object"):
            target = self._target()
            module = (
                sys.modules.get(self.source.split(":")[0])
                if self.kind == "import"
                else inspect.getmodule(target)
            )
            file = Path(getattr(module, "__file__", None) or "")
            content = file.read_bytes() if file.is_file() else b""
            content += _state_of(target) if self.kind == "object" else b""
        label = self.source if self.kind == "import" or self.source in NAMES else self.kind
        settings = json.dumps([label, dict(self.options)], sort_keys=True, default=plain)
        return hashlib.sha256(settings.encode() + content).hexdigest()

    def bind(self, env: StarCREnv) -> Callable[[Any, int], Any]:
        """Return `decide(observation, seed)` for this environment. A method that cannot fit fails here."""
        target: Any
        if self.kind == "oracle":
            name = "joint" if self.source == "none" else self.source.removesuffix("@truth")
            target = functools.partial(pkgutil.resolve_name("star_baselines:solve"), method=name)
        elif self.kind == "agent":
            untrained = self.source == "untrained"
            load = pkgutil.resolve_name(f"star_agents.scoring:{'untrained' if untrained else 'load'}")
            target = load(env, **self.options) if untrained else load(self.location, env)
        elif self.kind == "sb3":
            target = pkgutil.resolve_name("star_agents.scoring:load_sb3")(self.location, env)
        else:
            target = self._target()
        if hasattr(target, "predict"):
            return lambda observation, seed: target.predict(observation, deterministic=True)[0]
        return self._call_by_name(target, env)

    def _target(self) -> Any:
        if self.kind == "object":
            return self.source
        if self.folder not in sys.path:  # An installed command, unlike a script, does not look there.
            sys.path.append(self.folder)
        importlib.invalidate_caches()
        try:
            target = pkgutil.resolve_name(self.source)
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"Cannot import the method {self.source!r}: {error}.") from error
        if not (callable(target) or hasattr(target, "predict")):
            raise TypeError(f"The method {self.source!r} must be callable or have predict(); got {target!r}.")
        return target

    def _call_by_name(self, function: Callable[..., Any], env: StarCREnv) -> Callable[[Any, int], Any]:
        parameters = inspect.signature(function).parameters
        wanted = [name for name in ARGUMENTS if name in parameters]
        problem_goes_first = not {"problem", "observation", "obs"} & set(wanted) and len(parameters) > len(
            wanted
        )

        def decide(observation: Any, seed: int) -> Any:
            problem = env.problem if self.sees_truth else env.observed_problem
            values = (problem, observation, observation, env.scenario.surface, env.scenario.phase_bits, seed)
            known = dict(zip(ARGUMENTS, (*values, np.random.default_rng(seed)), strict=True))
            return function(
                *[problem] * problem_goes_first, **{name: known[name] for name in wanted}, **self.options
            )

        return decide


def action_from(env: StarCREnv, answer: Any) -> Any:
    """A method may answer with a solution, with (2, N) coefficients, or with an action."""
    if hasattr(answer, "coefficients"):
        return env.action_for(answer.coefficients, getattr(answer, "beamformers", None))
    return env.action_for(answer) if np.ndim(answer) == 2 else answer


def _state_of(target: Any) -> bytes:
    """What tells one object from another. One that cannot be pickled never shares results."""
    try:
        return cloudpickle.dumps(target)
    except (TypeError, pickle.PicklingError):
        return uuid.uuid4().bytes
