"""Runs a study's jobs in this process, on local cores or on Dask, and saves each as it comes."""

import json
import logging
import os
import pickle
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from mpcrail.errors import InputError

Row = dict[str, Any]
LARGEST_BATCH = 20


class Job(NamedTuple):
    run: int
    changes: dict[str, Any]


Measuring = Callable[[Any, dict[str, Any]], Row]


def _work(measure: Measuring, base: Any, jobs: list[Job]) -> list[Row]:
    """It needs nothing but its arguments, so workers share no disk."""
    logger = logging.getLogger("mpcrail")
    level, rows = logger.level, []
    logger.setLevel(logging.ERROR)  # what goes wrong is in the rows
    try:
        for job in jobs:
            try:
                rows.append({"run": job.run} | job.changes | measure(base, job.changes))
            except Exception as error:
                rows.append(_crashed(job, error))
    finally:
        logger.setLevel(level)
    return rows


def _can_be_sent(base: Any) -> bool:
    """A lambda or a local class cannot go to another process."""
    try:
        return bool(pickle.dumps(base))
    except (pickle.PicklingError, AttributeError, TypeError):
        return False


def _crashed(job: Job, error: BaseException) -> Row:
    message = f"{type(error).__name__}: {error}"
    return {"run": job.run} | job.changes | {"outcome": "crashed", "message": message}


class Journal:
    """Finished runs, a line each, under a first line that says which study they belong to."""

    def __init__(
        self, path: Path | None, fingerprint: str, former: Callable[[], str] = str
    ) -> None:
        self.rows: dict[int, Row] = {}
        self._path = path
        if path is None:
            return
        try:
            whole = path.read_bytes().rpartition(b"\n")[0] if path.exists() else b""
            lines = whole.decode().splitlines()
            found = lines[0] if lines else json.dumps({"study": fingerprint})
            if found != json.dumps({"study": fingerprint}) and found != json.dumps(
                {"study": former()}
            ):
                raise InputError(
                    f"{path.parent} holds another study; choose another folder, or delete"
                    f" {path.name}"
                )
            self.rows = {row["run"]: row for row in map(json.loads, lines[1:])}
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.truncate(len(whole) + bool(whole))  # a line that was cut short
                file.write(b"" if lines else json.dumps({"study": fingerprint}).encode() + b"\n")
        except OSError as error:
            raise InputError(f"{path}: cannot keep the runs there: {error.strerror}") from None
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError):
            raise InputError(f"{path}: is damaged; delete it to start afresh") from None

    def add(self, rows: list[Row]) -> None:
        lines = [json.dumps(row, default=str) for row in rows]
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as file:
                file.write("".join(f"{line}\n" for line in lines))
        for row in map(json.loads, lines):  # as a resumed study will have them
            self.rows[row["run"]] = {
                _KEYS.setdefault(key, key): value for key, value in row.items()
            }


_KEYS: dict[str, str] = {}  # one copy of each column's name


class Runner:
    """A context manager. `workers` is by default the number of cores; one means this process."""

    def __init__(
        self,
        measure: Measuring,
        base: Any,
        journal: Journal,
        workers: int | None,
        scheduler: str | None,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers: should be 1 or more, not {workers}")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._measure, self._base, self.journal = measure, base, journal
        self._workers = workers or cores or 1
        self._client = _connect(scheduler) if scheduler else None
        self._pool: Executor | None = None

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._client.close()
        elif self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def run(self, jobs: Iterable[Job], count: int, progress: Callable[[], None]) -> None:
        """Run those of about `count` jobs that the journal lacks."""
        missing = (job for job in jobs if job.run not in self.journal.rows)
        local = self._client is None
        if local and not _can_be_sent(self._base):
            self._workers = 1
        if local and self._pool is None:  # the first one here, so that the code is compiled once
            for job in islice(missing, 1 if self._workers > 1 else None):
                self.journal.add(_work(self._measure, self._base, [job]))
                progress()
        size = max(1, min(LARGEST_BATCH, count // (8 * self._workers)))
        self._spread(iter(lambda: list(islice(missing, size)), []), progress)

    def _spread(self, batches: Iterator[list[Job]], progress: Callable[[], None]) -> None:
        """If a worker dies, its jobs are tried again one at a time, to find the one to blame."""
        running: dict[Future[list[Row]], tuple[list[Job], bool]] = {}
        suspects: deque[Job] = deque()
        while True:
            if suspects and not running:
                self._submit(running, [suspects.popleft()], True)
            alone = bool(suspects) or any(retried for _, retried in running.values())
            for batch in () if alone else islice(batches, max(0, 3 * self._slots() - len(running))):
                self._submit(running, batch, False)
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch, retried = running.pop(future)
                if (error := future.exception()) is None:
                    self.journal.add(future.result())
                elif self._client is not None and type(error).__name__ != "KilledWorker":
                    raise InputError(
                        f"scheduler: {error!r}; check that it runs, and that its workers have"
                        " this mpcrail"
                    )
                elif retried:
                    self.journal.add([_crashed(batch[0], error)])
                else:
                    suspects += batch
                progress()

    def _slots(self) -> int:
        return (
            self._workers if self._client is None else max(1, sum(self._client.nthreads().values()))
        )

    def _submit(self, running: dict[Any, Any], batch: list[Job], retried: bool) -> None:
        while True:
            if self._pool is None and self._client is not None:
                self._pool = self._client.get_executor(pure=False)
            elif self._pool is None:
                deaf = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
                self._pool = ProcessPoolExecutor(self._workers, initializer=deaf)
            try:
                running[self._pool.submit(_work, self._measure, self._base, batch)] = batch, retried
                return
            except BrokenProcessPool:
                self._pool.shutdown()
                self._pool = None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: this needs Dask; install mpcrail with its `dask` extra"
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address}: {error}") from None
