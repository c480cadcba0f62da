"""What all plots share. Matplotlib is imported only when one is drawn."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcrail.results.output import staged, write_csv, write_json
from mpcrail.text import plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE, DPI = (10, 5.5), 110  # inches
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#777777"


def text(name: str) -> str:
    """A user's name as a label: not mathematics, and not hidden by a leading underscore."""
    return "\u200b" * name.startswith("_") + plain(name).replace("$", r"\$")


def finish(axes: "Axes", x: str, y: str) -> None:
    from matplotlib.ticker import MaxNLocator

    axes.set(xlabel=x, ylabel=y)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_label_text() == "time (min)" and axis.get_data_interval()[1] > 120:
            axis.set_major_formatter(
                lambda minutes, _: "{:02d}:{:02d}".format(*divmod(round(minutes), 60))
            )
            axis.set_major_locator(MaxNLocator(steps=[1, 1.5, 3, 6, 10], integer=True))
            axis.set_label_text("time (h:min)")
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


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
