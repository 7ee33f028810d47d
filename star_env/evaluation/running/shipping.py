"""Sending work to another process, so that it runs the very code that is loaded in this one."""

import dataclasses
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from star_env.common.imports import look_in

from ..players.methods import Method
from ..players.tensors import Pickler
from ..slot_sets import Episode
from ..stored.identity import Identity
from ..stored.sources import is_users
from ..stored.store import code_digest
from .jobs import Job, Row, Trial, loaded_trial, run_job

_registry_lock = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Parcel:
    """A pickled trial, or other work. A worker opens a trial only when it does not have it loaded already."""

    identity: str
    content: bytes | Path
    folder: str = dataclasses.field(default_factory=os.getcwd)
    code: bytes | None = dataclasses.field(default_factory=code_digest)
    """The sender's `code_digest`."""
    imports_anew: bool = False
    """The worker imports the user's modules itself, and must first forget what it had of them."""
    sender: int = dataclasses.field(default_factory=os.getpid)

    def run(self, episode: Episode, content: bytes | Path | None = None) -> tuple[str, int, list[Row]]:
        """Play one episode. `content` takes the place of its own, if that was sent apart."""
        trial = (
            loaded_trial(self.identity) or dataclasses.replace(self, content=content or self.content).open()
        )
        return run_job(Job(trial, episode))

    def read(self) -> bytes:
        """The pickle."""
        return self.content if isinstance(self.content, bytes) else self.content.read_bytes()

    def open(self) -> Any:
        """What it holds."""
        if self.code is not None and code_digest() != self.code:
            raise OSError(
                "A worker runs another star-env, or other library versions, than this process. Give it the "
                "same install, and restart it."
            )
        if self.imports_anew and os.getpid() != self.sender:
            for name in [name for name in list(sys.modules) if not name.startswith("_") and is_users(name)]:
                if str(getattr(sys.modules[name], "__file__", "")).endswith(".py"):
                    del sys.modules[name]
            sys.path[:] = dict.fromkeys([self.folder, *sys.path])  # An earlier run's may hold the same names.
        look_in(self.folder)
        return pickle.loads(self.read())


class Shipment(NamedTuple):
    """A trial, and its parcel."""

    trial: Trial
    parcel: Parcel


def ship(trial: Trial, method: Method, identity: Identity, keywords: Mapping[str, Any]) -> Shipment:
    """Pack the user's modules by value. Failing that, the worker imports them, and nothing is reused.

    `method` and `keywords` are as they were given, with any "module:name" still a string.
    """
    identified = not identity.obstacle
    try:
        content = by_value(trial, identity.modules)
    except Exception:  # Whatever an object's own pickling raises.
        as_given = {**keywords, **method.keywords}
        trial = dataclasses.replace(trial, key=uuid.uuid4().hex, method=method, keywords=as_given)
        identified = False
        try:
            content = Pickler.dumps(trial)
        except Exception as error:
            raise TypeError(f"{method.name} cannot be sent to workers ({error}). Use workers=1.") from error
    return Shipment(trial, Parcel(trial.identity, content, method.folder, code_digest(), not identified))


def by_value(value: Any, names: Iterable[str]) -> bytes:
    """Pickle it, with the code that it takes from these modules as that is loaded here."""
    with _registry_lock:
        wanted = set(names) - cloudpickle.list_registry_pickle_by_value() - {"__main__"}
        loaded = [sys.modules[name] for name in wanted if name in sys.modules]
        modules = [each for each in loaded if str(getattr(each, "__file__", "")).endswith(".py")]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return Pickler.dumps(value)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
