"""Scenario files: the keywords of `gym.make`, in TOML or JSON."""

import os
import tomllib
from typing import Any

from star_env.common.checks import check_keywords, check_path
from star_env.common.imports import look_in
from star_env.common.reading import naming, parse_json, read_text
from star_env.common.versions import check_format_version
from star_env.files.containers import files_of

from .keywords import KEYWORDS, PARTS

FORMAT_VERSION = 1


def load_scenario(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML or JSON file of scenario keywords, for `gym.make("StarCR-v0", **load_scenario(path))`.

    A relative `channels` path in it counts from the file's own folder, and a "module:name" is looked for
    there too. Making the environment imports that module, so use only files that you trust.
    """
    path = check_path("path", path)
    text = read_text(path)
    if not text.strip():
        raise ValueError(f"{path} is empty. Write it again, or leave it out to get the defaults.")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        keywords = parse_json(text) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise ValueError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}.") from error
    if not isinstance(keywords, dict):
        raise ValueError(f"{path} must hold one object of keywords; got a {type(keywords).__name__}.")
    check_format_version(path, keywords.pop("format_version", 1), FORMAT_VERSION)
    with naming(path):
        check_keywords(keywords, KEYWORDS)
    if files := [str(path.parent / each) for each in files_of(keywords.get("channels"))]:
        keywords["channels"] = files[0] if isinstance(keywords["channels"], str) else files
    if any(":" in each for name in (*PARTS, "access") if isinstance(each := keywords.get(name), str)):
        look_in(str(path.parent.absolute()))
    # Some programs write every number with a point, counts too.
    return {key: int(x) if isinstance(x, float) and x.is_integer() else x for key, x in keywords.items()}
