"""Sending objects through multiprocessing's pipes, though they hold parts that a script defines.

A worker of `SubprocVecEnv` or `AsyncVectorEnv` gets the script's classes by value, and answers with plain
pickle, which then cannot find them by name. An action space holds its surface, so that happens at the start;
the objective and the channel model follow when an agent asks for the blueprint.
"""

import pickle
import sys
import types
from multiprocessing.reduction import ForkingPickler
from typing import Any, TypeVar

from .annotations import Pickler

Kind = TypeVar("Kind", bound=type)


def send_with_script(kind: Kind) -> Kind:
    """Let a class's instances take along, through those pipes, what they hold of the script."""
    ForkingPickler.register(kind, lambda value: (pickle.loads, (_Packer.dumps(value),)))
    return kind


class _Packer(Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | types.FunctionType) and obj.__module__ in ("__main__", "__mp_main__"):
            return _unpacked, (obj.__qualname__, Pickler.dumps(obj))
        return super().reducer_override(obj)


def _unpacked(name: str, copy: bytes) -> Any:
    """The receiver's own, if it has it. Opening a copy would freeze the globals that its methods see."""
    found = getattr(sys.modules["__main__"], name, None)
    return found if getattr(found, "__qualname__", None) == name else pickle.loads(copy)
