"""Where jobs run: on local cores through joblib, or on a Dask cluster. Results come as they finish."""

import dataclasses
import itertools
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import joblib

from star_env.common.checks import require_extra

from .jobs import Job, Row, run_job
from .once import Said, warnings_once
from .shipping import Parcel

Finished = tuple[str, int, list[Row]]
Parcels = Mapping[str, Parcel]
"""By a trial's identity. A job whose trial has none is pickled whole."""


def run_locally(jobs: Iterator[Job], workers: int, parcels: Parcels | None = None) -> Iterator[Finished]:
    """One worker is this process. Others read each parcel from a file, once."""
    if workers == 1:
        yield from map(run_job, jobs)
        return
    with tempfile.TemporaryDirectory() as folder:
        filed = {}
        for identity, parcel in (parcels or {}).items():
            filed[identity] = dataclasses.replace(parcel, content=Path(folder, identity))
            Path(folder, identity).write_bytes(parcel.content)  # type: ignore[arg-type]
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            parallel = joblib.Parallel(
                workers, return_as="generator_unordered", batch_size=1, pre_dispatch="4 * n_jobs"
            )
        packed = ((filed.get(job.trial.identity), job) for job in jobs)
        results = parallel(joblib.delayed(_Packed(job, parcel))(parcel) for parcel, job in packed)
        yield from itertools.starmap(_received, results)


def run_on_cluster(jobs: Iterator[Job], address: str, parcels: Parcels | None = None) -> Iterator[Finished]:
    """Keep a few jobs for each worker in flight. Dask moves those of a worker that dies to the others."""
    distributed = require_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        # As a task's result, a parcel travels to each worker once, and is made again if its holder dies.
        sent = {
            identity: client.submit(_Held(each), pure=False) for identity, each in (parcels or {}).items()
        }
        running = distributed.as_completed(loop=client.loop)
        for finished in itertools.count():
            if finished % 64 == 0:  # A cluster may grow while it works.
                window = 4 * max(sum(client.nthreads().values()), 2)
            for job in itertools.islice(jobs, max(window - running.count(), 0)):
                parcel = sent.get(job.trial.identity)
                running.add(client.submit(_Packed(job, parcel), parcel, pure=False))
            if running.is_empty():
                return
            yield _received(*next(running).result())


def _received(finished: Finished, said: list[Said]) -> Finished:
    """A worker's warnings are raised here, where the caller's filters hold and repeats can be dropped."""
    for each in said:
        warnings.warn_explicit(*each)
    return finished


class _Packed:
    """A job as a callable, which Dask passes on without looking inside its mappings and tuples."""

    __name__ = "star-env"

    def __init__(self, job: Job, parcel: Any) -> None:
        self.episode, self.trial = job.episode, job.trial if parcel is None else None

    def __call__(self, parcel: Any) -> tuple[Finished, list[Said]]:
        with warnings_once(show=False) as heard:
            done = parcel.run(self.episode) if self.trial is None else run_job(Job(self.trial, self.episode))
        return done, list(heard.values())


class _Held:
    """A callable that returns a parcel."""

    __name__ = "star-env-trial"

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel

    def __call__(self) -> Parcel:
        return self.parcel
