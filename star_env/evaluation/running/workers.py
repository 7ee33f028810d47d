"""The one runner, for scoring and for training: in this process, on local cores, or on a Dask cluster."""

import collections
import contextlib
import functools
import multiprocessing
import queue
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

import joblib
from joblib.externals import loky

from star_env.common.checks import check_count, require_extra

from .once import warnings_once

Item = TypeVar("Item")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")}
_idle: dict[int, Any] = {}
"""The last pool of processes, by its size. The next run takes it over, with all that it has loaded."""


class Runner:
    """Does jobs, and hands back each result as it comes. This one does them itself, in turn."""

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future:
        """Start `job(*arguments)`."""
        future: Future = Future()
        try:
            future.set_result((job(*arguments), []))
        except Exception as error:  # Whatever a job raises.
            future.set_exception(error)
        return future

    def fetch(self, submitted: Any) -> Future:
        """What `submit` returned, once it is done, with its result at hand."""
        return submitted

    def share(self, content: bytes) -> Any:
        """An argument that travels to each worker only once. Its job gets the bytes, or their file's path."""
        return content

    def capacity(self, short: bool) -> int:
        """How many jobs may be under way."""
        return 1

    def run(
        self, waiting: collections.deque[Item], job_of: Callable[[Item], tuple[Any, ...]], short: bool = False
    ) -> Iterator[tuple[Item, Any, BaseException | None]]:
        """Yield each item, with its job's result and its error, one of which is None.

        A worker's warnings are raised here, where the caller's filters hold and repeats can be dropped.

        Args:
            waiting: the caller may add to it meanwhile.
            job_of: gives a function and its arguments, when the item's turn has come.
            short: keep a few jobs queued for each thread. Otherwise a process has one at a time, so its
                last result is with the caller before it starts the next.
        """
        running, finished = dict[Future, Item](), queue.SimpleQueue[Future]()
        while waiting or running:
            while waiting and len(running) < self.capacity(short):
                future = self.submit(*job_of(item := waiting.popleft()))
                running[future] = item
                future.add_done_callback(finished.put)
            try:
                done = finished.get(timeout=10.0)
            except queue.Empty:  # A cluster may have grown.
                continue
            future = self.fetch(done)
            if isinstance(error := future.exception(), loky.BrokenProcessPool):
                raise OSError("A worker process died. The same command goes on from here.") from error
            result, said = (None, []) if error else future.result()
            for each in said:
                warnings.warn_explicit(*each)
            yield running.pop(done), result, error


class _Processes(Runner):
    def __init__(self, count: int, stack: contextlib.ExitStack) -> None:
        self._count, self._folder = count, Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            (pool := _idle.pop(count)).submit(int).result()
        except (KeyError, loky.BrokenProcessPool):  # Ctrl-C in a notebook also ends idle workers.
            pool = loky.ProcessPoolExecutor(count, timeout=300, env=_ONE_THREAD)
        self._pool = pool
        stack.push(self._close)
        # loky replaces a worker that has grown by 300 MB, as compiling makes it. No job is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future:
        return self._pool.submit(_Remote(job), *arguments)

    def share(self, content: bytes) -> Path:
        (path := self._folder / uuid.uuid4().hex).write_bytes(content)
        return path

    def capacity(self, short: bool) -> int:
        return self._count * (4 if short else 1)

    def _close(self, error: type[BaseException] | None, *_: Any) -> None:
        if error:
            self._pool.shutdown(kill_workers=True)
            return
        while _idle:
            _idle.popitem()[1].shutdown()
        _idle[self._count] = self._pool


class _Cluster(Runner):
    """The scheduler holds each job, and so can give those of a worker that dies to the others."""

    def __init__(self, address: str, stack: contextlib.ExitStack) -> None:
        distributed = require_extra("distributed", "dask")
        try:
            self._client = stack.enter_context(distributed.Client(address, timeout=15, set_as_default=False))
        except OSError as error:
            raise OSError(f"No Dask scheduler answers at {address}: {error}") from error
        self._threads, self._due = list[int](), 0.0
        warnings.filterwarnings("ignore", "Sending large graph")

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future:
        return self._client.submit(_Remote(job), *arguments, pure=False)

    def fetch(self, submitted: Any) -> Future:
        """Not in Dask's one thread for callbacks, which hangs if the client closes meanwhile."""
        future: Future = Future()
        try:
            future.set_result(submitted.result())
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # The job's own, or Dask's if it gave the job up.
            future.set_exception(error)
        submitted.release()  # Or Dask would run it again if its worker died.
        return future

    def share(self, content: bytes) -> Any:
        """As a task's result, it is made again if its holder dies."""
        return self._client.submit(functools.partial(bytes, content), pure=False)

    def capacity(self, short: bool) -> int:
        if time.monotonic() > self._due:
            self._threads, self._due = list(self._client.nthreads().values()), time.monotonic() + 1.0
        return 4 * max(sum(self._threads), 2) if short else max(len(self._threads), 1)


class _Remote:
    """A job that also returns its warnings. Dask passes it on without looking inside."""

    __name__ = "star-env"

    def __init__(self, job: Callable[..., Any]) -> None:
        self.job = job

    def __call__(self, *arguments: Any) -> tuple[Any, list[Any]]:
        with warnings_once(show=False) as heard:
            return self.job(*arguments), list(heard.values())


def count_workers(workers: int | None) -> int:
    """By default one for each core. A daemon can start no process."""
    count = joblib.cpu_count() if workers is None else check_count("workers", workers)
    return 1 if multiprocessing.current_process().daemon else count


@contextlib.contextmanager
def runner_for(workers: int, scheduler: str | None = None) -> Iterator[Runner]:
    """A Dask cluster, if there is a scheduler's address; or else local processes. One is this process."""
    with contextlib.ExitStack() as stack:
        yield (
            _Cluster(scheduler, stack)
            if scheduler
            else _Processes(workers, stack)
            if workers > 1
            else Runner()
        )
