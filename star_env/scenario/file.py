"""Scenario files: the keywords of `gym.make`, in TOML or JSON."""

import json
import os
import re
import tomllib
from typing import Any

from star_env.common.checks import check_keywords, check_path
from star_env.common.imports import look_in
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
    raw = path.read_bytes()
    try:
        # The encoding is whatever a byte-order mark, or the zero bytes of UTF-16, say; else UTF-8.
        text = raw.decode(json.detect_encoding(raw)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(
            f"{path}, line {line}: the text is not UTF-8 or UTF-16. Save it as UTF-8."
        ) from error
    if not text.strip():
        raise ValueError(f"{path} is empty. Write it again, or leave it out to get the defaults.")
    text = re.sub("[\u2212\u2013](?=\\.?\\d)(?<![\\w\"'/].)", "-", text)  # A minus, as papers print it.
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        keywords = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise ValueError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}.") from error
    if not isinstance(keywords, dict):
        raise ValueError(f"{path} must hold one object of keywords; got a {type(keywords).__name__}.")
    check_format_version(path, keywords.pop("format_version", 1), FORMAT_VERSION)
    try:
        check_keywords(keywords, KEYWORDS)
    except TypeError as error:
        raise ValueError(f"{path}: {error}") from None
    if files := [str(path.parent / each) for each in files_of(keywords.get("channels"))]:
        keywords["channels"] = files[0] if isinstance(keywords["channels"], str) else files
    if any(":" in each for name in (*PARTS, "access") if isinstance(each := keywords.get(name), str)):
        look_in(str(path.parent.absolute()))
    # Some programs write every number with a point, counts too.
    return {key: int(x) if isinstance(x, float) and x.is_integer() else x for key, x in keywords.items()}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    for key in keys:
        if keys.count(key) > 1:
            raise ValueError(f"{key!r} is given twice")
    return dict(pairs)
