"""Writes results so that a failure, at any point, leaves the earlier ones whole."""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.errors import InputError
from mpcrail.readers.decoding import INPUTS
from mpcrail.report.page import write_report

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mpcrail.result import Result
    from mpcrail.scenario.scenario import Scenario
    from plant.compiled import Table
    from plant.train.state import Sample

SUMMARY = "summary.json"
RUN_FILES = (
    SUMMARY,
    "trajectory.csv",
    "events.csv",
    "stops.csv",
    "conflicts.csv",
    "report.html",
    *(f"{name}.png" for name in ("speed", "time", "force", "graph", "delays")),
)
SIZE, DPI = (10, 5.5), 110  # inches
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


def timed_frame(ids: list[str], rows: "Table[Any]", **columns: Any) -> "pd.DataFrame":
    """The columns that the trajectory and the events start with, and some more."""
    import pandas as pd

    first = {
        "train": np.array(ids, object)[rows["train"]],
        "time_s": np.round(rows["time"], 9),
        "position_m": rows["position"],
        "speed_ms": rows["speed"],
    }
    return pd.DataFrame(first | columns)


class Stream:
    """Writes a trajectory as it comes, beside `path`, and puts it there when it is closed."""

    def __init__(self, path: Path, scenario: "Scenario") -> None:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file for the trajectory")
        _spare_inputs(path)
        self.path, self.seconds, self.abandoned = path, 0.0, False
        self._partial = path.with_name(f"{path.name}.partial")
        self._ids, self._started = [train.id for train in scenario.trains], False

    def __call__(self, samples: "Table[Sample]") -> None:
        started = perf_counter()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            frame = timed_frame(self._ids, samples, force_n=samples["force"])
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

    def close(self, samples: "Table[Sample]") -> None:
        if not self._started or self._partial.exists():
            self(samples)
            self._partial.replace(self.path)


def write_json(path: Path, summary: dict[str, Any]) -> None:
    path.write_text(json.dumps(summary, indent=1) + "\n", "utf-8")


def show(draw: "Callable[[Figure], None]") -> "Figure":
    """Draw on a pyplot figure, which `pyplot.show` and notebooks know of."""
    from matplotlib import pyplot

    draw(figure := pyplot.figure(figsize=SIZE, layout="constrained"))
    return figure


def write_plot(path: Path, draw: "Callable[[Figure], None]") -> None:
    from matplotlib.figure import Figure

    draw(figure := Figure(figsize=SIZE, layout="constrained"))
    figure.savefig(path, dpi=DPI)


def save_with_plot(
    folder: Path,
    name: str,
    summary: dict[str, Any],
    draw: "Callable[[Figure], None]",
    **tables: "pd.DataFrame",
) -> None:
    """Write `name.json`, `name.png` and some tables."""
    with staged(folder, (f"{name}.json", f"{name}.png", *(f"{t}.csv" for t in tables))) as stage:
        write_json(stage / f"{name}.json", summary)
        write_plot(stage / f"{name}.png", draw)
        for table, frame in tables.items():
            write_csv(frame, stage / f"{table}.csv")


def save(result: "Result", folder: Path, plots: bool) -> None:
    """A run that is not `ok` moves the results that it finds into a folder `earlier-N`."""
    with staged(folder, RUN_FILES, keep_earlier=not result.ok) as stage:
        write_json(stage / SUMMARY, result.summary)
        if result._streamed:
            shutil.copyfile(result._streamed, stage / "trajectory.csv")
        else:
            write_csv(result.trajectory, stage / "trajectory.csv")
        for name in ("events", "stops", "conflicts"):
            write_csv(getattr(result, name), stage / f"{name}.csv")
        if plots:
            from matplotlib.figure import Figure

            from mpcrail.plots import draw, worth_drawing

            for name in worth_drawing(result):
                draw(result, name, Figure).savefig(stage / f"{name}.png", dpi=DPI)
        drawn = [stage / name for name in RUN_FILES if name.endswith(".png")]
        write_report(result, stage / "report.html", [path for path in drawn if path.exists()])
