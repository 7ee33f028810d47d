"""Where a method comes from: a registered name, a saved agent, an import, or an object in memory."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from star_env.common import plugins
from star_env.common.checks import check_choice, nearest_hint
from star_env.common.imports import import_named

from ..stored.sources import files_digest, packages_digest
from .calling import seen_by
from .networks import is_network, network_for
from .teams import Team

TRUTH = "@truth"
BEST_MODEL = "best_model.zip"
"""What a run on a user's environment keeps in place of an agent file."""
Loaded = tuple[Any, Mapping[str, Any]]
"""A callable or an agent, and the options that are still to be passed to it."""


class Origin:
    """An object in memory: a callable, a network, or an agent with `predict`.

    However it was named, every method is checked in `load`, here or by the loader of its file.
    """

    kind = "object"
    sees_truth = False
    is_ours = False
    """Whether all its code is star-env's own."""
    repeatable = False
    """Whether a decision can be made once more, to warm up, with no effect on any other."""

    def __init__(self, target: Any) -> None:
        self.target = adopted(target)

    @property
    def keywords(self) -> dict[str, Any]:
        """What it changes in the scenario."""
        return dict(getattr(self.target, "scenario_changes", {}))

    def essence(self, options: Mapping[str, Any]) -> Any:
        """What its results depend on, besides its options and our own code."""
        return self.target

    def training_purpose(self) -> Any:
        """What it was trained for, if it is a model that tells: its `scenario`, and `differences` to any."""
        return self.target.training_purpose() if hasattr(self.target, "training_purpose") else None

    def load(self, env: Any, options: Mapping[str, Any]) -> Loaded:
        """Make it ready for an environment, or say why it does not fit."""
        target = self.target
        if hasattr(target, "for_environment"):
            target, options = target.for_environment(seen_by(target, env), **options), {}
            if not self.is_ours and (made := adopted(target)) is not target:
                target = made.for_environment(seen_by(made, env))
        if is_network(target) and (network := network_for(target, options, env)) is not target:
            return network, {}
        if not (callable(target) or hasattr(target, "predict") or hasattr(target, "watching")):
            raise TypeError(f"A method must be a name, a path, a callable or an agent; got {target!r}.")
        return target, options


class Sb3Model(Origin):
    """An SB3 model or policy in memory. `Origin` takes one just as well."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)


class Registered(Origin):
    """A name that some package offers through an entry point."""

    def __init__(self, name: str) -> None:
        self.name, self.sees_truth = name.removesuffix(TRUTH), name.endswith(TRUTH)
        super().__init__(plugins.load(plugins.METHODS_GROUP, self.name))
        self.sees_truth |= getattr(self.target, "sees_truth", False)
        self.kind = getattr(self.target, "kind", "oracle")
        self.repeatable = self.is_ours = plugins.is_ours(plugins.offered(plugins.METHODS_GROUP)[self.name])

    def essence(self, options: Mapping[str, Any]) -> Any:
        files: list[Path] = getattr(self.target, "files", list)()
        return self.name, self.sees_truth, self.target, files_digest(files)


class Imported(Origin):
    """A "module:name" string."""

    kind = "import"

    def __init__(self, reference: str, folder: str) -> None:
        super().__init__(import_named("the method", reference, folder))
        self.module = reference.split(":")[0]

    def essence(self, options: Mapping[str, Any]) -> Any:
        return self.target, packages_digest([self.module])


class Saved(Origin):
    """A file or a folder, which the loader for its kind reads."""

    repeatable = True

    def __init__(self, path: Path) -> None:
        path = path / BEST_MODEL if (path / BEST_MODEL).is_file() else path
        self.path, self.kind = path, "sb3" if path.suffix.lower() == ".zip" else "agent"
        super().__init__(plugins.load(plugins.LOADERS_GROUP, self.kind))

    def essence(self, options: Mapping[str, Any]) -> Any:
        return self.kind, files_digest(self.target.files(self.path, **options))

    def training_purpose(self) -> Any:
        return self.target.training_purpose(self.path) if hasattr(self.target, "training_purpose") else None

    def load(self, env: Any, options: Mapping[str, Any]) -> Loaded:
        if self.kind == "sb3":
            warnings.warn(
                f"{self.path}: SB3's format runs pickled code. Load only files you trust.", stacklevel=2
            )
        return self.target.load(self.path, env, **options), {}


def _is_sb3(model: Any) -> bool:
    kinds = type(model).__mro__
    return any(each.__module__.startswith("stable_baselines3.") for each in kinds) and hasattr(
        model, "predict"
    )


def adopted(model: Any) -> Any:
    """An SB3 model, our agent or actor, or a dict of policies, with a `for_environment` that checks it."""
    if hasattr(model, "for_environment"):
        return model
    if isinstance(model, Mapping):
        return Team({name: adopted(each) if _is_sb3(each) else each for name, each in model.items()})
    modules = {each.__module__ for each in type(model).__mro__}
    if _is_sb3(model):
        return plugins.load(plugins.LOADERS_GROUP, "sb3").adopt(model)
    if "star_agents.trained.agent" in modules or type(model).__module__ == "star_agents.networks.actor":
        return plugins.load(plugins.LOADERS_GROUP, "agent").adopt(model)
    return model


def origin_of(source: Any, folder: str) -> Origin:
    """Tell what `source` is. Paths and modules are looked for in `folder`."""
    if not isinstance(source, str):
        return Origin(source)
    known = [name + end for name in plugins.offered(plugins.METHODS_GROUP) for end in ("", TRUTH)]
    path = Path(folder, os.path.expanduser(source))
    if source not in known and path.exists():
        return Saved(path)
    if source.strip().lower() in map(str.lower, known):
        return Registered(check_choice("method", source, known))
    if ":" in source:
        return Imported(source, folder)
    raise ValueError(
        f"Unknown method {source!r}.{nearest_hint(source, known)} Give a run folder, an SB3 .zip, "
        f"module:callable, or one of {', '.join(known[::2])}."
    )
