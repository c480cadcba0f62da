"""Runs a study's jobs in this process, on local cores or on Dask, and saves each as it comes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from time import monotonic
from typing import Any

from mpcrail.errors import InputError
from mpcrail.studies.cluster import Cluster
from mpcrail.studies.journal import Job, Journal
from mpcrail.studies.processes import Pool, pack, worker_count
from mpcrail.studies.working import Task, crashed, identity, work, work_for
from plant.compiled import Spares

BATCH_S, FIRST_BATCH, LARGEST_BATCH = 0.25, 4, 200  # a batch is to last about so long
POLL_S = 1.0


class Runner:
    """A context manager. `workers` is by default the number of cores; one means this process."""

    def __init__(
        self, task: Task, journal: Journal, workers: int | None, scheduler: str | None
    ) -> None:
        count = worker_count(workers)
        self._task, self.journal, self._spares = task, journal, Spares()
        self._cluster = Cluster(scheduler) if scheduler else None
        pickled = None
        if scheduler:
            pickled = Cluster.pickled(task)
        elif count > 1:
            pickled = pack(task, task.controllers)
        self._workers = count if pickled else 1
        self._work = partial(work_for, pickled or b"", identity(task))
        self._pool: Executor | Pool | None = None
        self._size, self._counted = FIRST_BATCH, -POLL_S

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._cluster:
            self._cluster.close()
        elif isinstance(self._pool, Pool):
            self._pool.close(abandon=failure is not None)

    def run(self, jobs: Iterable[Job], count: int, progress: Callable[[], None]) -> None:
        """Run those of about `count` jobs that the journal lacks."""
        missing = (job for job in jobs if not self.journal.has(job))
        if self._cluster is None and self._pool is None:
            first = not self.journal.retries  # here, so that the code is compiled once
            for job in islice(missing, int(first) if self._workers > 1 else None):
                self.journal.add([job], work(self._task, [job], self._spares))
                progress()

        def batch() -> list[Job]:
            return list(islice(missing, max(1, min(self._size, count // (4 * self._workers)))))

        self._spread(iter(batch, []), progress)

    def _spread(self, batches: Iterator[list[Job]], progress: Callable[[], None]) -> None:
        """If a worker dies, its jobs are tried again one at a time, to find the one to blame."""
        running: dict[Future[list[bytes]], tuple[list[Job], bool]] = {}
        suspects: deque[Job] = deque()
        began, before = monotonic(), self.journal.finished
        while True:
            if suspects and not running:
                self._submit(running, [suspects.popleft()], True)
            alone = bool(suspects) or any(retried for _, retried in running.values())
            for batch in () if alone else islice(batches, max(0, 3 * self._workers - len(running))):
                self._submit(running, batch, False)
            if not running:
                return
            for future in wait(running, POLL_S, FIRST_COMPLETED).done:
                batch, retried = running.pop(future)
                if (error := self._failure(future)) is None:
                    self.journal.add(batch, future.result())
                elif retried:
                    self.journal.add(batch, [crashed(batch[0], error)])
                else:
                    suspects += batch
                progress()
            rate = (self.journal.finished - before) / (monotonic() - began) / self._workers
            self._size = min(max(FIRST_BATCH, int(BATCH_S * rate)), 2 * self._size, LARGEST_BATCH)
            if self._cluster and monotonic() > self._counted + POLL_S:
                self._workers, self._counted = self._cluster.threads(), monotonic()

    def _failure(self, future: "Future[list[bytes]]") -> BaseException | None:
        """The death of its worker, if that was all that went wrong."""
        if self._cluster and future.cancelled():
            raise self._cluster.lost()
        error = future.exception()
        if error and self._cluster and type(error).__name__ != "KilledWorker":
            raise self._cluster.refusal(error)
        if isinstance(error, InputError):
            raise InputError(f"a worker is refused: {error}")
        return error

    def _submit(self, running: dict[Any, Any], batch: list[Job], retried: bool) -> None:
        while True:
            if self._pool is None and self._cluster:
                self._cluster.check(partial(self._work, []))
                self._pool, self._workers = self._cluster.executor, self._cluster.threads()
            elif self._pool is None:
                self._pool = Pool(self._workers, self._task.controllers)
            try:
                running[self._pool.submit(self._work, batch)] = batch, retried
                return
            except BrokenProcessPool:
                if isinstance(self._pool, Pool):
                    self._pool.close()
                self._pool = None
            except Exception:
                if self._cluster:
                    self._cluster.threads()  # which says if the scheduler is lost
                raise
