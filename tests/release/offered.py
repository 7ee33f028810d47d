"""The names that a release offers, which are its public interface. docs/upgrading.md says so to users."""

import base64
import dataclasses
import importlib
import inspect
import io
import json
import pickle
import pkgutil
import re
import zipfile

import gymnasium as gym
import torch

PACKAGES = ("star_env", "star_env.evaluation", "star_baselines", "star_agents", "star_agents.training")
"""Each has a reference page."""
OF_THE_INSIDE = ("architecture.md", "algorithms.md")
"""Pages for those who change the code."""
WITHOUT_A_PATH = (
    "star_agents.twin:coefficients_of",
    "star_agents.twin:project",
    "star_agents.twin:reward",
    "star_agents.zoo.ppo:hyperparams",
    "star_agents.zoo.td3:hyperparams",
    "star_env.envs.observations:ObservationLayout.measurements",
    "star_env.envs.observations:ObservationLayout.split",
    "star_env.evaluation.plots:keyword_label",
)
"""What the manual names by its last part alone, or has another library read."""
_OURS = r"star_(?:env|baselines|agents)\b"


def parameters(value):
    """The names of a function's parameters, or None for anything else."""
    is_function = inspect.isfunction(value) or inspect.ismethod(value)
    return list(inspect.signature(value).parameters) if is_function else None


def offered(pages, folder):
    """Each name with its parameters, given the manual's pages and the folder of the release's fixtures."""
    listed = [f"{each}:{name}" for each in PACKAGES for name in importlib.import_module(each).__all__]
    members = [f"{name}.{member}" for name in listed for member in _members(pkgutil.resolve_name(name))]
    manual = "".join(page.read_text(encoding="utf-8") for page in pages if page.name not in OF_THE_INSIDE)
    names = {*listed, *members, *WITHOUT_A_PATH, *_in_the_manual(manual), *_in_specs(), *_in_files(folder)}
    return {name: parameters(pkgutil.resolve_name(name)) for name in names}


def _members(value):
    """A class's constructor and public members, with those that it inherits from classes of ours."""
    ours = [each for each in getattr(value, "__mro__", ()) if re.match(_OURS, each.__module__)]
    names = {name for each in ours for name in vars(each) if name == "__init__" or name[0] != "_"}
    # A field with no default is no attribute of its class. The constructor's parameters hold it.
    fields = {each.name for each in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    return [name for name in names - fields if hasattr(value, name)]


def _in_the_manual(text):
    for module, names in re.findall(rf"from ({_OURS}[\w.]*) import ([\w, ]+)", text):
        yield from (f"{module}:{name.split()[0]}" for name in names.split(","))
    for path in re.findall(rf"{_OURS}(?:\.\w+)+", text):
        if path not in ("star_env.methods", "star_env.loaders"):  # Groups of entry points.
            is_module = inspect.ismodule(pkgutil.resolve_name(path))
            yield f"{path}:" if is_module else ":".join(path.rsplit(".", 1))


def _in_specs():
    """Gymnasium's specs, which Minari stores, name their classes."""
    points = (x for spec in gym.registry.values() for x in (spec.entry_point, spec.vector_entry_point))
    return [each for each in points if isinstance(each, str) and re.match(_OURS, each)]


def _in_files(folder):
    names = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            if re.match(_OURS, module):
                names.add(f"{module}:{name}")
            return super().find_class(module, name)

    for path in folder.rglob("*"):
        for content in _pickles(path):
            Noting(io.BytesIO(content)).load()
    return names


def _pickles(path):
    if path.suffix in (".pickle", ".pkl"):
        yield path.read_bytes()
    elif path.suffix == ".pt":  # This raises if it names any class.
        torch.load(path, weights_only=True)
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            yield from (archive.read(name) for name in archive.namelist() if name.endswith(".pkl"))
            for each in json.loads(archive.read("data")).values():
                if isinstance(each, dict) and ":serialized:" in each:
                    yield base64.b64decode(each[":serialized:"])
