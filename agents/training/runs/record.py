"""A scenario as a run's record holds it, and back."""

import os
from collections.abc import Mapping
from typing import Any

from star_env.common.parts import part_name, reference_to
from star_env.envs.blueprint import Blueprint
from star_env.files.containers import files_of
from star_env.objectives import CONSTANTS
from star_env.scenario import PARTS

from .folder import RunFolder

_QUALIFIERS = {"surface": ("phase_bits", "amplitude_floor"), "objective": tuple(CONSTANTS)}


def as_recorded(blueprint: Blueprint) -> dict[str, Any]:
    """The keywords, with channels as paths that hold from anywhere. Those in memory go in channels.npz."""
    keywords = dict(blueprint.keywords)
    for name, part in blueprint.own_parts.items():
        keywords[name] = reference_to(keywords[name]) or {"in_memory": part_name(part)}
    for name in ("surface", "objective"):  # A built-in model may have been given as an object.
        if not isinstance(keywords.get(name), str | dict | None):
            keywords |= {each: getattr(blueprint.scenario, each) for each in (name, *_QUALIFIERS[name])}
    if files := [os.path.abspath(each) for each in files_of(keywords.get("channels"))]:
        keywords["channels"] = files if len(files) > 1 else files[0]
    elif keywords.get("channels") is not None:
        keywords = {name: x for name, x in keywords.items() if name not in ("slot_axis", "channel_keys")}
        keywords["channels"] = "channels.npz"
    return keywords


def keywords_of(folder: RunFolder, record: Mapping[str, Any], parts: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a record, with the parts that were passed again."""
    keywords = record["scenario"] | parts
    for name in PARTS:
        if isinstance(keywords.get(name), dict):
            raise ValueError(
                f"{folder.path} was trained with the {name} {keywords[name]['in_memory']}, which cannot be "
                f"imported. Pass it again, as resume(path, {name}=...)."
            )
    if keywords.get("channels") is not None:
        keywords["channels"] = [folder.path / each for each in files_of(keywords["channels"])]
    return keywords
