"""Released import paths, and where each now leads. Programs, pickled SB3 models and Minari specs use them."""

import importlib
import importlib.abc
import importlib.machinery
import pkgutil
import sys
import types
from collections.abc import Callable
from typing import Any

ALIASES = {
    "star_env.actions": "star_env.envs.actions",
    "star_env.batch": "star_env.envs.pool",
    "star_env.batch:Batch": "star_env.envs.pool:EpisodePool",
    "star_env.checks": "star_env.common.checks",
    "star_env.commandline": "star_env.commands.flags",
    "star_env.csi": "star_env.channels.estimates",
    "star_env.env": "star_env.envs.single",
    "star_env.evaluation.cli": "star_env.commands.evaluate",
    "star_env.files.atomic": "star_env.common.atomic",
    "star_env.files.scenarios": "star_env.scenario.file",
    "star_env.files.versions": "star_env.common.versions",
    "star_env.generator": "star_env.channels.generator",
    "star_env.generator:LIGHT_MPS": "star_env.propagation.site:LIGHT_MPS",
    "star_env.kernels": "",
    "star_env.kernels.ascent": "star_env.model.beamforming.ascent",
    "star_env.kernels.beamforming": "star_env.model.beamforming.sum_rate",
    "star_env.kernels.fading": "star_env.propagation.fading.gauss_markov",
    "star_env.kernels.fading:estimate_links": "star_env.channels.estimates:estimate_links",
    "star_env.kernels.geometry": "star_env.propagation.site",
    "star_env.kernels.jit": "star_env.common.jit",
    "star_env.kernels.linalg": "star_env.model.linalg",
    "star_env.kernels.physics": "star_env.model.physics",
    "star_env.kernels.qcqp": "star_env.model.beamforming.qcqp",
    "star_env.kernels.scoring": "star_env.model.outcomes",
    "star_env.lagrangian": "star_env.envs.lagrangian",
    "star_env.launch": "star_env.commands.launch",
    "star_env.observations": "star_env.envs.observations",
    "star_env.observations:write_observations": "star_env.envs.frames:write_observations",
    "star_env.problem": "star_env.model.problem",
    "star_env.recording": "star_env.channels.recording",
    "star_env.rendering": "star_env.envs.rendering",
    "star_env.reward": "star_env.model.rates",
    "star_env.simulator": "star_env.envs.episodes",
    "star_env.simulator:Simulator": "star_env.envs.episodes:Episodes",
    "star_env.sizes": "star_env.model.sizes",
    "star_env.slots": "star_env.model.slots",
    **{
        f"star_env.surfaces:{flag}": f"star_env.surfaces.released:{flag}"
        for flag in ("FREE", "EQUAL", "HALVES", "BINARY", "OFF")
    },
    "star_env.system": "star_env.envs.blueprint",
    "star_env.system:System": "star_env.envs.blueprint:Blueprint",
    "star_env.units": "star_env.common.units",
    "star_env.vector": "star_env.envs.vector",
    "star_baselines.bcd.paper": "star_baselines.bcd.descent",
    "star_baselines.methods": "star_baselines.oracles",
    "star_agents.scoring": "star_agents.entry_points",
}
"""A "module" is its new place, or "" for a folder that is gone. A "module:name" went elsewhere."""


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that has kept its path, but not all its names or submodules."""

    def find(name: str) -> Any:
        if f"{module}:{name}" in ALIASES:
            return pkgutil.resolve_name(ALIASES[f"{module}:{name}"])
        if f"{module}.{name}" in ALIASES:
            return importlib.import_module(f"{module}.{name}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> Any:
        if fullname not in ALIASES:
            return None
        return importlib.machinery.ModuleSpec(fullname, self, is_package=not ALIASES[fullname])

    def exec_module(self, module: types.ModuleType) -> None:
        """Put the new module in the old one's place, with the names that it had."""
        old = module.__name__
        if not ALIASES[old]:
            vars(module)["__getattr__"] = moved_names(old)
            return
        sys.modules[old] = new = importlib.import_module(ALIASES[old])
        for alias, target in ALIASES.items():
            if alias.startswith(f"{old}:"):
                setattr(new, alias.partition(":")[2], pkgutil.resolve_name(target))


sys.meta_path.append(_Finder())
