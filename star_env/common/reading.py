"""Reading files that editors have saved or that a copy has cut short. Each error names the file."""

import contextlib
import io
import json
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .versions import check_format_version


def read_text(path: Path) -> str:
    """A file's text, with plain line ends. It is UTF-8, unless a byte-order mark or zeros say otherwise."""
    raw = path.read_bytes()
    try:
        text = raw.decode(json.detect_encoding(raw)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(
            f"{path}, line {line}: the text is not UTF-8 or UTF-16. Save it as UTF-8."
        ) from error
    return re.sub("[\u2212\u2013](?=\\.?\\d)(?<![\\w\"'/].)", "-", text)  # A minus, as papers print it.


def parse_json(text: str) -> Any:
    """JSON, in which no key may be given twice."""
    return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    for key in keys:
        if keys.count(key) > 1:
            raise ValueError(f"{key!r} is given twice")
    return dict(pairs)


def read_record(path: Path, newest: int, objects: tuple[str, ...], cure: str) -> dict[str, Any]:
    """A JSON file of ours, of a format up to `newest`, with an object under each of the keys `objects`."""
    text = read_text(path)
    try:
        record = parse_json(text)
    except ValueError as error:
        raise ValueError(f"{path} is damaged: it is not valid JSON ({error}). {cure}") from error
    if not isinstance(record, dict) or "format_version" not in record:
        raise ValueError(f"{path} has no format_version, so star-env did not write it. {cure}")
    check_format_version(path, record["format_version"], newest)
    for key in objects:
        if not isinstance(record.get(key), dict):
            raise ValueError(f"{path} must have an object {key!r}. {cure}")
    return record


def read_archive(path: Path, cure: str) -> bytes:
    """The bytes of a ZIP file, as torch and SB3 write them. torch itself compares no checksums."""
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.infolist():
                if member.CRC:  # torch can be told to write none.
                    archive.read(member)
    except Exception as error:  # Whatever wrong lengths and offsets lead to.
        raise ValueError(f"{path} is cut short or damaged ({error}). {cure}") from error
    return content


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Say where the values came from that a check in the block refuses."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source}: {error}") from error
