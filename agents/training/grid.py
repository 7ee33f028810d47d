"""Training the cells of a grid interval by interval, in this process, on local cores or on Dask."""

import collections
import concurrent.futures
import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

import joblib
from joblib.externals import loky

from star_env.common.checks import check_count, require_extra
from star_env.common.progress import progress_bar

from .cells import Cell

Submit = Callable[[Callable[[], bytes]], Future]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def train_cells(
    cells: Sequence[Cell], workers: int | None, scheduler: str | None, progress: bool
) -> dict[int, BaseException]:
    """Finish every cell. One that raises does not stop the others: its error is returned, by its index."""
    workers = joblib.cpu_count() if workers is None else check_count("workers", workers)
    for cell in cells:
        cell.check()
    waiting = collections.deque(index for index, cell in enumerate(cells) if not cell.result.exists())
    errors: dict[int, BaseException] = {}
    if not waiting:
        return errors
    total, done = sum(cell.recipe.steps for cell in cells), sum(cell.done() for cell in cells)
    running: dict[Future, tuple[int, int, int]] = {}
    with (
        _on_cluster(scheduler) if scheduler else _locally(min(workers, len(waiting))) as (submit, capacity),
        progress_bar(None, "Training", total=total, initial=done, unit="step", disable=not progress) as bar,
    ):
        while waiting or running:
            for _ in range(min(capacity() - len(running), len(waiting))):
                interval = cells[index := waiting.popleft()].next_interval()
                running[submit(interval.run)] = index, interval.done, interval.until
            for future in concurrent.futures.wait(running, 10.0, concurrent.futures.FIRST_COMPLETED).done:
                index, done, until = running.pop(future)
                if isinstance(error := future.exception(), loky.BrokenProcessPool):
                    raise OSError("A worker process died. The same command goes on from here.") from error
                if error is not None:
                    errors[index] = error
                    continue
                cells[index].keep(until, future.result())
                bar.update(until - done)
                if until < cells[index].recipe.steps:
                    waiting.appendleft(index)  # Few runs are under way at once, and so few replay buffers.
    return errors


def _at_once(job: Callable[[], bytes]) -> Future:
    future: Future = Future()
    try:
        future.set_result(job())
    except Exception as error:  # Whatever an algorithm raises.
        future.set_exception(error)
    return future


@contextlib.contextmanager
def _locally(workers: int) -> Iterator[tuple[Submit, Callable[[], int]]]:
    """How to start a job, and how many may be under way. One worker is this process."""
    if workers == 1:
        yield _at_once, lambda: 1
        return
    executor = loky.ProcessPoolExecutor(workers, timeout=300, env=_ONE_THREAD)
    try:
        with warnings.catch_warnings():
            # loky replaces a worker that has grown by 300 MB, as compiling makes it. No job is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield executor.submit, lambda: workers
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


@contextlib.contextmanager
def _on_cluster(address: str) -> Iterator[tuple[Submit, Callable[[], int]]]:
    """The scheduler holds each job with its checkpoint, and so can give it to another worker.

    No job waits behind another, so a worker's last result is on our disk before it starts the next.
    """
    distributed = require_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from error

    def submit(job: Callable[[], bytes]) -> Future:
        def fetch(remote: Any) -> None:
            try:
                content = remote.result()
            except BaseException as error:  # The job's own, or Dask's if it gave the job up.
                future.set_exception(error)
            else:
                remote.release()  # Or Dask would run it again if its worker died.
                future.set_result(content)

        future: Future = Future()
        client.submit(job, pure=False).add_done_callback(fetch)
        return future

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield submit, lambda: max(len(client.nthreads()), 1)  # A cluster may grow while it works.
