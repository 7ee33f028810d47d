"""What the single and the vector environments share: changing keywords with `configure`, and only so."""

import copy
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.scenario import KEYWORDS, Scenario
from star_env.scenario.access import with_plain_access

from .blueprint import Blueprint


class _Keyword:
    """Reads a keyword off the scenario. Setting it would change nothing, so that is refused."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        if self.name in vars(env):
            return vars(env)[self.name]
        return (
            env.blueprint.scenario if self.name == "scenario" else getattr(env.blueprint.scenario, self.name)
        )

    def __set__(self, env: Any, value: Any) -> None:
        keyword = "KEYWORD" if self.name == "scenario" else self.name
        message = f"Setting {self.name} does not change the environment. Call configure({keyword}=...)."
        if type(env).__module__.split(".")[0] in ("star_env", "star_agents"):
            raise AttributeError(message)
        warnings.warn(message, stacklevel=2)  # A user's subclass may mean an attribute of its own.
        vars(env)[self.name] = value


class Configurable:
    """An environment whose keywords can be read as attributes, and changed with `configure`."""

    blueprint: Blueprint
    scenario: Scenario
    _spec: Any = None

    def configure(self, **changes: Any) -> None:
        """Change keywords from the next reset on. In a vector environment, that is each episode's own.

        Args:
            **changes: any keywords that leave the spaces' shapes as they are. None restores a default.
                They are checked at once, and a mistake changes nothing.

        Example:
            >>> env = star_env.StarCREnv()
            >>> env.configure(power_dbm=10)
            >>> _ = env.reset(seed=0)
            >>> env.problem.power_w
            0.01
        """
        if self.spec is None:
            self._schedule(changes)
            return
        spec, before = copy.copy(self.spec), self.spec.kwargs
        spec.kwargs = after = before | changes  # An id's presets may give way, or come back.
        moved = {
            name: after.get(name) for name in {*before, *after} if before.get(name) is not after.get(name)
        }
        self._schedule(moved | changes)
        self.spec = spec

    @property
    def system(self) -> Blueprint:
        """Another name for `blueprint`."""
        return self.blueprint

    @property
    def pilot_patterns_used(self) -> np.ndarray:
        """(P, 2, N) complex: the coefficients under which `observation="pilots"` measures each slot."""
        return self.blueprint.pilot_patterns

    def _schedule(self, changes: Mapping[str, Any]) -> None:
        raise NotImplementedError

    @property
    def spec(self) -> Any:
        """Gymnasium's recipe for this environment, with keywords that JSON, and so Minari, can hold."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None:
            spec.kwargs = copy.copy(spec.kwargs)
            for name, value in with_plain_access(spec.kwargs).items():
                spec.kwargs[name] = _plain(value)
        self._spec = spec


for _name in ("scenario", *KEYWORDS):
    setattr(Configurable, _name, _Keyword(_name))


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
