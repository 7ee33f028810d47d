"""Scoring's jobs on the runner. Results come as they finish."""

import collections
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

from .jobs import Job, Row, run_job
from .shipping import Parcel
from .workers import runner_for

Finished = tuple[str, int, list[Row]]
Parcels = Mapping[str, Parcel]
"""By a trial's identity. A job whose trial has none is pickled whole."""


def run_locally(jobs: Iterator[Job], workers: int, parcels: Parcels | None = None) -> Iterator[Finished]:
    """One worker is this process."""
    return _run(jobs, parcels or {}, workers)


def run_on_cluster(jobs: Iterator[Job], address: str, parcels: Parcels | None = None) -> Iterator[Finished]:
    """`address` is a Dask scheduler's."""
    return _run(jobs, parcels or {}, 1, address)


def _run(jobs: Iterator[Job], parcels: Parcels, *where: Any) -> Iterator[Finished]:
    def job_of(job: Job) -> tuple[Any, ...]:
        if (parcel := parcels.get(job.trial.identity)) is None:
            return (functools.partial(run_job, job),)
        return functools.partial(dataclasses.replace(parcel, content=b"").run, job.episode), shared[
            parcel.identity
        ]

    with runner_for(*where) as runner:
        shared = {each.identity: runner.share(each.read()) for each in parcels.values()}
        for _, finished, error in runner.run(collections.deque(jobs), job_of, short=True):
            if error:
                raise error
            yield finished
