"""`runs.jsonl`: each finished run as a line, under a line that says which study it belongs to.

A stored run is known by its inputs, so a study can grow and keep it. Memory holds only where each
line begins.
"""

import json
import platform
import shutil
import weakref
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from types import FunctionType
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mpcrail.errors import InputError
from mpcrail.results.output import failure

Row = dict[str, Any]
MISSING = -1
# A run that failed like this says something of its worker, and nothing of its scenario.
PASSING = (
    "cannot load",
    "ModuleNotFoundError",
    "ImportError",
    "MemoryError",
    "KilledWorker",
    "BrokenProcessPool",
    "TerminatedWorkerError",
)


class Job(NamedTuple):
    run: int
    changes: dict[str, Any]


def _text(value: object) -> str:
    """A value that JSON lacks. A function goes by name, as its address differs by worker."""
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:  # no lambda, no closure
        return f"<function {value.__module__}.{value.__qualname__}>"
    return str(value)


def line_of(job: Job, outputs: Row) -> bytes:
    """The outputs begin with the outcome."""
    return json.dumps({"run": job.run} | job.changes | outputs, default=_text).encode() + b"\n"


def _key(changes: dict[str, Any]) -> int:
    return hash(json.dumps(sorted(changes.items()), default=_text))


def _inputs(row: Row) -> Row:
    return {key: row[key] for key in list(row)[1 : list(row).index("outcome")]}


class Journal:
    """`name` is the study's. A file with another is taken up only if `earlier` owns to that."""

    def __init__(
        self,
        path: Path | None = None,
        name: str = "",
        earlier: Callable[[str, Iterable[Row]], bool] = lambda *_: False,
    ) -> None:
        self._path, self._starts = path, array("q")
        self.finished = self.retries = 0
        self._keys = self._stored = np.zeros(0, np.int64)
        try:
            if path is not None:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._file: BinaryIO = path.open("a+b") if path else TemporaryFile()  # noqa: SIM115
        except OSError as error:
            raise self._unwritable(error) from None
        self._closing = weakref.finalize(self, self._file.close)
        try:
            self._take_up(name, earlier)
        except OSError as error:
            self.close()
            raise self._unwritable(error) from None
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, ValueError) as error:
            self.close()
            if isinstance(error, InputError):
                raise
            raise InputError(f"{path}: is damaged; delete it to start afresh") from None

    def close(self) -> None:
        """Windows lets nobody move or delete a file that is open, nor its folder."""
        with suppress(OSError):  # a write that failed has been reported already
            self._closing()

    def detach(self) -> None:
        """Keep the runs readable, whatever becomes of the file. Windows needs a copy for that."""
        if self._path and platform.system() == "Windows":
            copy = TemporaryFile()  # noqa: SIM115
            self._file.seek(0)
            shutil.copyfileobj(self._file, copy)
            self.close()
            self._file = copy
            self._closing = weakref.finalize(self, copy.close)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"{self._path or 'the temporary folder'}: cannot keep the runs there: {failure(error)}"
        )

    def _lines(self) -> Iterator[tuple[int, int, Row]]:
        """Where each starts and ends. A last one that was cut short is left out."""
        start = self._file.seek(0)
        for line in self._file:
            if line.endswith(b"\n"):
                yield start, (start := start + len(line)), json.loads(line)

    def _take_up(self, name: str, earlier: Callable[[str, Iterable[Row]], bool]) -> None:
        names, keys, starts, whole = [], array("q"), array("q"), 0
        for start, end, row in self._lines():
            whole = end
            if start == 0 or "run" not in row:
                names.append(row["study"])
            elif any(cause in row["message"] for cause in PASSING):
                self.retries += 1
            else:
                keys.append(_key(_inputs(row)))
                starts.append(start)
        runs = (_inputs(row) for *_, row in self._lines() if "run" in row)
        if self._path and names and name not in names and not earlier(names[0], runs):
            raise InputError(
                f"{self._path.parent} holds another study; choose another folder, or delete"
                f" {self._path.name}"
            )
        self._file.truncate(whole)
        if name not in names:
            self._write(json.dumps({"study": name}).encode() + b"\n")
        order = np.argsort(keys, kind="stable")
        self._keys, self._stored = np.array(keys)[order], np.array(starts)[order]

    def _write(self, text: bytes) -> int:
        start = self._file.seek(0, 2)
        self._file.write(text)
        self._file.flush()
        return start

    def _note(self, run: int, start: int) -> None:
        self._starts.extend([MISSING] * (run + 1 - len(self._starts)))
        self._starts[run], self.finished = start, self.finished + 1

    def has(self, job: Job) -> bool:
        """Whether the file held this run when it was opened. It then has the job's number."""
        if len(self._keys):
            row = self._keys.searchsorted(key := _key(job.changes))
            if row < len(self._keys) and self._keys[row] == key:
                self._note(job.run, int(self._stored[row]))
                return True
        return False

    def add(self, jobs: list[Job], lines: list[bytes]) -> None:
        try:
            start = self._write(b"".join(lines))
        except OSError as error:
            raise self._unwritable(error) from None
        for job, line in zip(jobs, lines, strict=True):
            self._note(job.run, start)
            start += len(line)

    def row(self, run: int) -> Row:
        self._file.seek(self._starts[run])
        return {**json.loads(self._file.readline()), "run": run}

    def __iter__(self) -> Iterator[Row]:
        """The finished runs, in order."""
        return (self.row(run) for run, start in enumerate(self._starts) if start != MISSING)
