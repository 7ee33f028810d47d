"""Compiling the actor's kernels in a second process, while this one compiles the environment's."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator

import joblib
import torch

from star_env.common.jit import is_cached
from star_env.envs.blueprint import Blueprint

from ..networks.actor import StructuredActor
from .entries import play_round

_PROGRAM = f"import gc, os; gc.disable(); import {__name__} as own; own._run_each_kernel(); os._exit(0)"
"""The process is short, so it neither collects garbage nor tidies up."""


@contextlib.contextmanager
def compiling_ahead(wanted: bool) -> Iterator[Callable[[], object]]:
    """Yield a function that waits until the kernels are in Numba's cache.

    Nothing starts if they are there already, or if there is one core. If the other process fails, this one
    compiles them when it needs them.
    """
    if not wanted or is_cached(play_round) is not False or joblib.cpu_count() < 2:
        yield lambda: None
        return
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process.wait
        finally:
            process.kill()


def _run_each_kernel() -> None:
    """Their builds do not depend on the sizes, the surface or the values."""
    blueprint = Blueprint({"n_elements": 2})
    actor = StructuredActor(blueprint.observations, blueprint.actions, rounds=1)
    observations = torch.zeros(1, blueprint.observations.length)
    with torch.no_grad():
        actor(observations)
    actor(observations).sum().backward()
