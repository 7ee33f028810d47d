"""A model that was trained under `JointSurface`, on its way through evaluation's checks."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from star_env.evaluation.players.calling import Asking
from star_env.evaluation.players.methods import Method
from star_env.evaluation.players.modules import Copies, module_of
from star_env.evaluation.players.origins import adopted


@dataclasses.dataclass(frozen=True)
class ModelChooser:
    """A model as the `choose` of a `Scheduled`."""

    method: Method

    @staticmethod
    def of(model: Any, options: Mapping[str, Any]) -> "ModelChooser":
        """From a path, or from a live model, which leaves its environment behind."""
        if not isinstance(model, str | os.PathLike):
            agent = model if hasattr(model, "predict") else getattr(model, "policy", None)
            if not hasattr(agent, "predict"):
                raise TypeError(f"model must have predict, or be the path of a .zip; got {model!r}.")
            return ModelChooser(Method(adopted(agent), type(model).__name__, options))
        return ModelChooser(Method(model, options=options))

    def for_environment(self, view: Any) -> Callable[..., tuple[Any, Any]]:
        """Load it as any method is loaded, for the short spaces."""
        agent, options = self.method.origin.load(view, self.method.options)
        asking = functools.partial(Asking, options=options, played=view.action_space, name=self.method.name)
        return asking(agent) if module_of(agent) is None else functools.partial(_ask, Copies(agent, asking))

    def __call__(self, observation: np.ndarray, state: Any, episode_start: Any) -> tuple[Any, Any]:
        """Ask a live model directly. With no environment, nothing is checked."""
        return Asking(self.method.source, {}, None, self.method.name)(observation, state, episode_start)


def _ask(copies: Copies, observation: np.ndarray, state: Any, episode_start: Any) -> tuple[Any, Any]:
    return copies.play(bool(np.any(episode_start)), None, observation, state, episode_start)
