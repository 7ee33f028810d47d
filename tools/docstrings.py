"""A Griffe extension: docstrings that are written for `help()`, in the form that mkdocstrings draws well."""

import ast
import re
from typing import Any

import griffe

_FIELD = re.compile(r"^(Observation|Action|Reward|Info|End): (.*(?:\n    .*)*)", re.MULTILINE)


class ForTheSite(griffe.Extension):
    """`Example:` becomes Griffe's `Examples:`, and an environment's five fields become a list."""

    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring is not None:
            text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = _FIELD.sub(r"- **\1:** \2", text)

    def on_class_members(self, *, cls: griffe.Class, **kwargs: Any) -> None:
        """The fields of `Settings` get their plain defaults, and their descriptions."""
        lines = []
        fields = {name: each for name, each in cls.members.items() if isinstance(each, griffe.Attribute)}
        for name, field in fields.items():
            if isinstance(call := field.value, griffe.ExprCall) and str(call.function) == "_setting":
                field.value = call.arguments[0]
                lines.append(f"    {name}: {ast.literal_eval(str(call.arguments[2]))}")
        if lines and cls.docstring is not None:
            cls.docstring.value += "\n\nArgs:\n" + "\n".join(lines)
