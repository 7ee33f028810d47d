"""Where jobs run: on local cores through joblib, or on a Dask cluster. Results come as they finish."""

import itertools
from collections.abc import Iterator

import joblib

from ..checks import require_extra
from .jobs import Job, Row, run_job

Finished = tuple[str, int, list[Row]]


def run_locally(jobs: Iterator[Job], workers: int) -> Iterator[Finished]:
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(
            workers, return_as="generator_unordered", batch_size=1, pre_dispatch="4 * n_jobs"
        )
    return parallel(joblib.delayed(run_job)(job) for job in jobs)


def run_on_cluster(jobs: Iterator[Job], address: str) -> Iterator[Finished]:
    """Keep a few jobs for each worker in flight. Dask moves those of a worker that dies to the others."""
    distributed = require_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        running = distributed.as_completed(loop=client.loop)
        for finished in itertools.count():
            if finished % 64 == 0:  # A cluster may grow while it works.
                window = 4 * max(sum(client.nthreads().values()), 2)
            for job in itertools.islice(jobs, max(window - running.count(), 0)):
                running.add(client.submit(_Packed(job), pure=False))
            if running.is_empty():
                return
            yield next(running).result()


class _Packed:
    """A job as a callable, which Dask passes on without looking inside its mappings and tuples."""

    __name__ = "star-env"

    def __init__(self, job: Job) -> None:
        self.job = job

    def __call__(self) -> Finished:
        return run_job(self.job)
