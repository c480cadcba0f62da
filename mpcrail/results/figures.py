"""What all plots share. Matplotlib is imported only when one is drawn."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.results.output import staged, write_csv, write_json
from mpcrail.scenario.itinerary import Way
from mpcrail.text import plain
from plant.compiled import Floats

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


def onto(main: Way, way: Way, positions: Floats) -> Floats:
    """Positions on one route as places on another: exact on shared tracks, scaled between them."""
    if way is main:
        return positions
    legs = {name: leg for leg, (name, _) in enumerate(main.legs)}
    knots = sorted(
        (way.along(leg, at), main.along(legs[name], at))
        for leg, (name, _) in enumerate(way.legs)
        if name in legs
        for at in (0.0, way.tracks[leg].length_m)
    )
    if not knots:  # the other track of a double line has the same platforms
        places = {name: at for at, name in main.platforms}
        knots = [(at, places[name]) for at, name in way.platforms if name in places]
    if len(knots) < 2:
        return np.full(len(positions), np.nan)
    own, theirs = np.transpose(knots)
    direction = np.sign(theirs[-1] - theirs[0])
    return np.asarray(
        np.interp(positions, own, theirs)
        + direction * (positions - np.clip(positions, own[0], own[-1]))
    )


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
