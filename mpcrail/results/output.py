"""Writes results so that a failure, at any point, leaves the earlier ones whole."""

import json
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from time import perf_counter, sleep
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from mpcrail.errors import InputError
from mpcrail.readers.decoding import INPUTS
from plant.compiled import Table
from plant.train.state import Sample

if TYPE_CHECKING:
    import pandas as pd

    from mpcrail.scenario.scenario import Scenario

EARLIER, UNSAVED = "earlier", "unsaved"
PAUSES_S = (0.02, 0.1, 0.4)  # between tries to move a file, which a virus scanner holds briefly


def check_folder(folder: Path) -> None:
    """Refuse, before a run, a folder that cannot take its results."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"{folder}: cannot write the results: {error.strerror}") from None
    if not nearest.is_dir():
        raise InputError(f"{folder}: {nearest} is a file; give a folder for the results")


def _is_input(path: Path) -> bool:
    """On macOS and Windows, names that differ only by case are usually one file."""
    name = str(path.resolve()).casefold()
    namesakes = [read for read in INPUTS if str(read).casefold() == name]
    return any(read.is_file() and read.samefile(path) for read in namesakes)


def _spare_inputs(path: Path) -> None:
    if path.is_file() and _is_input(path):
        raise InputError(f"{path}: is an input, and a result would replace it; write elsewhere")


@contextmanager
def staged(folder: Path, names: tuple[str, ...], keep_earlier: bool = False) -> Iterator[Path]:
    """A scratch folder whose files replace those `names` in `folder` once all are written.

    The first name leaves first and comes last, so where it is, the rest belong to it.
    If another program holds one of them, none is replaced, and the new ones go to `unsaved-N`.
    """
    check_folder(folder)
    for name in names:
        _spare_inputs(folder / name)
    # Not by `mkdtemp`: on Windows, files that are made there stay closed to other users.
    scratch = folder / f".writing-{os.urandom(8).hex()}"
    new, old, unsaved = scratch / "new", scratch / "old", None
    try:
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        moves = [(folder / name, old / name) for name in names if (folder / name).is_file()]
        moves += [(new / name, folder / name) for name in names[::-1] if (new / name).exists()]
        try:
            _move_all(moves)
        except PermissionError as error:
            unsaved = _set_aside(new, folder, UNSAVED)
            held = folder / Path(error.filename or "").name
            raise InputError(
                f"{held}: cannot be replaced: {failure(error)}. The new results are in {unsaved}"
            ) from None
        if not keep_earlier:
            shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        name = Path(error.filename or "").name
        place = folder / name if name in names else folder
        raise InputError(f"{place}: cannot write the results: {failure(error)}") from None
    finally:
        if unsaved is None:
            shutil.rmtree(new, ignore_errors=True)
        with suppress(OSError):  # only folders that are empty are removed
            if any(old.iterdir()):  # they were to be kept, or could not be put back
                _set_aside(old, folder, EARLIER)
            else:
                old.rmdir()
        with suppress(OSError):
            scratch.rmdir()


def failure(error: OSError) -> str:
    """Why a file could not be written. Windows denies permission for one that is open."""
    if isinstance(error, PermissionError):
        return f"{error.strerror}; if a program has it open, close that"
    return str(error.strerror)


def _set_aside(files: Path, folder: Path, kind: str) -> Path:
    """Give a scratch folder the first free name of this kind, if it can, and say where it is."""
    numbered = (folder / f"{kind}-{number}" for number in count(1))
    free = next(path for path in numbered if not path.exists())
    try:
        _move(files, free)
    except OSError:
        return files
    return free


def _move(source: Path, target: Path) -> None:
    for pause in PAUSES_S:
        try:
            source.replace(target)
            return
        except PermissionError:
            sleep(pause)
    source.replace(target)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            _move(target, source)
        raise


def write_csv(frame: "pd.DataFrame", path: Path, append: bool = False) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        risky = [t for t in frame[column].unique() if str(t).startswith(tuple("=+-@\t\r"))]
        if risky:
            frame = frame.assign(
                **{str(column): frame[column].replace({t: f"'{t}" for t in risky})}
            )
    frame.to_csv(
        path, index=False, lineterminator="\n", mode="a" if append else "w", header=not append
    )


def timed_frame(ids: list[str], rows: Table[Any], **columns: Any) -> "pd.DataFrame":
    """The columns that the trajectory and the events start with, and some more."""
    import pandas as pd

    first = {
        "train": np.array(ids, object)[rows["train"]],
        "time_s": np.round(rows["time"], 9),
        "position_m": rows["position"],
        "speed_ms": rows["speed"],
    }
    return pd.DataFrame(first | columns)


def body_names(scenario: "Scenario") -> list[str]:
    """Name the trains, and then the parts that those which split leave behind."""
    splitting = (t for t in scenario.trains if t.faults and t.splits)
    return [train.id for train in scenario.trains] + [f"{train.id}/rear" for train in splitting]


def trajectory_frame(ids: list[str], samples: Table[Sample]) -> "pd.DataFrame":
    return timed_frame(ids, samples, force_n=samples["force"], authority_m=samples["authority"])


def partial_file(path: Path) -> Path:
    """Where a streamed trajectory is, until it is put at `path`."""
    return path.with_name(f"{path.name}.partial")


class Stream:
    """Writes a trajectory as it comes, beside `path`, and puts it there when it is closed."""

    def __init__(self, path: Path, ids: list[str]) -> None:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file for the trajectory")
        _spare_inputs(path)
        self.path, self.seconds, self.abandoned = path, 0.0, False
        self._partial = partial_file(path)
        self._closed = False
        self._ids, self._started = ids, False

    def __call__(self, samples: Table[Sample]) -> None:
        started = perf_counter()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            frame = trajectory_frame(self._ids, samples)
            write_csv(frame, self._partial, self._started)
        except OSError as error:
            raise InputError(
                f"{self._partial}: cannot write the trajectory: {failure(error)}"
            ) from None
        self._started = True
        self.seconds += perf_counter() - started

    def __reduce__(self) -> NoReturn:
        raise InputError(
            f"trajectory: a simulation that streams it to {self.path} cannot be copied or pickled,"
            " since both would write there; keep the trajectory in memory"
        )

    def abandon(self) -> None:
        """An unfinished trajectory stays beside `path`, and replaces nothing."""
        self.path, self.abandoned = self._partial, True

    def close(self, samples: Table[Sample]) -> None:
        """If `path` cannot be replaced, it warns, and the whole trajectory stays beside that."""
        if self._closed:
            return
        self(samples)
        self._closed = not self.abandoned
        try:
            _move(self._partial, self.path)
        except OSError as error:
            logging.getLogger("mpcrail").warning(
                "%s: cannot be replaced: %s. The new trajectory is in %s",
                self.path,
                failure(error),
                self._partial,
            )
            self.path = self._partial


def write_json(path: Path, summary: dict[str, Any]) -> None:
    path.write_text(json.dumps(summary, indent=1) + "\n", "utf-8", newline="\n")
