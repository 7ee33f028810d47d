"""A Griffe extension: docstrings that are written for `help()`, in the form that mkdocstrings draws well."""

import re
from typing import Any

import griffe

_FIELD = re.compile(r"^(Observation|Action|Reward|Info|End): (.*(?:\n    .*)*)", re.MULTILINE)


class ForTheSite(griffe.Extension):
    """`Example:` becomes Griffe's `Examples:`, and an environment's five fields become a list."""

    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring is not None:
            text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = _FIELD.sub(r"- **\1.** \2", text)
