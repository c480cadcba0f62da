"""Writes results so that a failure, at any point, leaves the earlier ones whole."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.errors import InputError
from mpcrail.readers.decoding import INPUTS
from plant.compiled import Table
from plant.train.state import Sample

if TYPE_CHECKING:
    import pandas as pd

EARLIER = "earlier"


def check_folder(folder: Path) -> None:
    """Refuse, before a run, a folder that cannot take its results."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"{folder}: cannot write the results: {error.strerror}") from None
    if not nearest.is_dir():
        raise InputError(f"{folder}: {nearest} is a file; give a folder for the results")


def _spare_inputs(path: Path) -> None:
    if path.is_file() and path.resolve() in INPUTS:
        raise InputError(f"{path}: is an input, and a result would replace it; write elsewhere")


@contextmanager
def staged(folder: Path, names: tuple[str, ...], keep_earlier: bool = False) -> Iterator[Path]:
    """A scratch folder whose files replace those `names` in `folder` once all are written.

    The first name leaves first and comes last, so where it is, the rest belong to it.
    """
    check_folder(folder)
    for name in names:
        _spare_inputs(folder / name)
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(mkdtemp(prefix=".writing-", dir=folder))
        (new := scratch / "new").mkdir()
        (old := scratch / "old").mkdir()
        yield new
        moves = [(folder / name, old / name) for name in names if (folder / name).is_file()]
        moves += [(new / name, folder / name) for name in names[::-1] if (new / name).exists()]
        _move_all(moves)
        if keep_earlier and any(old.iterdir()):
            free = (folder / f"{EARLIER}-{number}" for number in range(1, 1 << 30))
            old.rename(next(path for path in free if not path.exists()))
    except OSError as error:
        raise InputError(f"{folder}: cannot write the results: {error.strerror}") from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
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


def trajectory_frame(ids: list[str], samples: Table[Sample]) -> "pd.DataFrame":
    return timed_frame(ids, samples, force_n=samples["force"], authority_m=samples["authority"])


class Stream:
    """Writes a trajectory as it comes, beside `path`, and puts it there when it is closed."""

    def __init__(self, path: Path, ids: list[str]) -> None:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file for the trajectory")
        _spare_inputs(path)
        self.path, self.seconds, self.abandoned = path, 0.0, False
        self._partial = path.with_name(f"{path.name}.partial")
        self._ids, self._started = ids, False

    def __call__(self, samples: Table[Sample]) -> None:
        started = perf_counter()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            frame = trajectory_frame(self._ids, samples)
            write_csv(frame, self._partial, self._started)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot write the trajectory: {error.strerror}"
            ) from None
        self._started = True
        self.seconds += perf_counter() - started

    def abandon(self) -> None:
        """An unfinished trajectory stays beside `path`, and replaces nothing."""
        self.path, self.abandoned = self._partial, True

    def close(self, samples: Table[Sample]) -> None:
        if not self._started or self._partial.exists():
            self(samples)
            self._partial.replace(self.path)


def write_json(path: Path, summary: dict[str, Any]) -> None:
    path.write_text(json.dumps(summary, indent=1) + "\n", "utf-8", newline="\n")
