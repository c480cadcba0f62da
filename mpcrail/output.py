"""Writes results so that a failure, at any point, leaves the earlier ones whole."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp
from typing import TYPE_CHECKING

from mpcrail.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mpcrail.result import Result

SUMMARY = "summary.json"
RUN_FILES = (SUMMARY, "trajectory.csv", "events.csv", "speed.png", "time.png", "force.png")
EARLIER = "earlier"


def check_folder(folder: Path) -> None:
    """Refuse, before a run, a folder that cannot take its results."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{folder}: {nearest} is a file; give a folder for the results")


@contextmanager
def staged(folder: Path, names: tuple[str, ...], keep_earlier: bool = False) -> Iterator[Path]:
    """A scratch folder whose files replace those `names` in `folder` once all are written.

    The first name leaves first and comes last, so where it is, the rest belong to it.
    """
    check_folder(folder)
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


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        risky = [t for t in frame[column].unique() if str(t).startswith(tuple("=+-@\t\r"))]
        if risky:
            frame = frame.assign(
                **{str(column): frame[column].replace({t: f"'{t}" for t in risky})}
            )
    frame.to_csv(path, index=False, lineterminator="\n")


def save(result: "Result", folder: Path, plots: bool) -> None:
    """A run that is not `ok` moves the results that it finds into a folder `earlier-N`."""
    with staged(folder, RUN_FILES, keep_earlier=not result.ok) as stage:
        (stage / SUMMARY).write_text(json.dumps(result.summary, indent=1) + "\n", "utf-8")
        write_csv(result.trajectory, stage / "trajectory.csv")
        write_csv(result.events, stage / "events.csv")
        if plots and len(result.trajectory):
            from matplotlib.figure import Figure

            from mpcrail.plots import PLOTS, draw

            for name in PLOTS:
                draw(result, name, Figure).savefig(stage / f"{name}.png", dpi=110)
