"""A user's annotations, which from Python 3.14 are evaluated on demand, and may name what does not exist."""

import inspect
import io
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle

if sys.version_info >= (3, 14):
    import annotationlib


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """`inspect.signature`, which here lets an unknown name in an annotation pass."""
    if sys.version_info >= (3, 14):
        return inspect.signature(function, annotation_format=annotationlib.Format.FORWARDREF)
    return inspect.signature(function)


class Pickler(cloudpickle.Pickler):
    """cloudpickle evaluates a function's annotations. Those that cannot be evaluated become their text."""

    @classmethod
    def dumps(cls, value: Any) -> bytes:
        """As `pickle.dumps`."""
        cls(file := io.BytesIO()).dump(value)
        return file.getvalue()

    def reducer_override(self, obj: Any) -> Any:
        try:
            return super().reducer_override(obj)
        except NameError:
            if sys.version_info >= (3, 14):
                obj.__annotations__ = annotationlib.get_annotations(obj, format=annotationlib.Format.STRING)
            return super().reducer_override(obj)
