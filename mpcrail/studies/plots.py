"""A study's plots."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mpcrail.results.figures import COLOURS, GREY, finish, text

MOST_INPUTS = 20


def draw_rates(figure: Figure, rates: pd.DataFrame, by: list[str]) -> None:
    axes = figure.subplots()
    if len(by) == 1 and rates[by[0]].dtype.kind == "f":
        rates = rates.sort_values(by, kind="stable")
    for number, (event, rows) in enumerate(rates.groupby("event", sort=False)):
        places = np.arange(len(rows)) + 0.12 * (number - 1.5)
        errors = 100 * np.abs([rows["rate"] - rows["low"], rows["high"] - rows["rate"]])
        style = {"fmt": "osD^"[number], "color": COLOURS[number], "capsize": 3}
        axes.errorbar(places, 100 * rows["rate"], errors, label=event, **style)  # type: ignore[arg-type]
    points = rates[by].drop_duplicates().itertuples(index=False) if by else [("all runs",)]
    labels = [
        text(", ".join(f"{v:g}" if isinstance(v, float) else f"{v!s:.40}" for v in point))
        for point in points
    ]
    crowded = sum(map(len, labels)) > 90
    axes.set_xticks(
        range(len(labels)), labels, rotation=30 * crowded, ha="right" if crowded else "center"
    )
    axes.set_xlim(-0.6, len(labels) - 0.4)
    finish(axes, text(", ".join(by)), "runs with the event (%), with the 95 % interval")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)


def draw_margins(figure: Figure, spreads: dict[str, Any], labels: dict[str, str]) -> None:
    """The first four always, and each further pair if the runs have it."""
    keys = list(labels)
    pairs = [keys[n : n + 2] for n in range(0, len(keys), 2)]
    shown = [key for n, pair in enumerate(pairs) if n < 2 or spreads.keys() & pair for key in pair]
    for axes, key in zip(figure.subplots(2, len(shown) // 2).flat, shown, strict=True):
        if key in spreads:
            axes.stairs(*spreads[key], fill=True, color=COLOURS[0])
        finish(axes, labels[key], "runs")


def draw_levels(figure: Figure, axis: str, curves: list[Any], found: dict[str, Any]) -> None:
    """Each repeat's levels, and the answer with its interval."""
    axes = figure.subplots()
    for number, curve in enumerate(filter(None, curves)):
        label = None if number else "the levels of each repeat"
        axes.plot(*np.transpose(curve), ".-", color=GREY, lw=0.8, label=label)
    style: dict[str, Any] = {
        "fmt": "o",
        "color": COLOURS[1],
        "capsize": 4,
        "label": "found, with the 95 % interval",
    }
    ends = [curve[-1] for curve in curves if curve]
    if axis in found:
        axes.axhline(found["probability"], color=COLOURS[0], lw=1, label="target")
        if found[axis] is not None:
            errors = [[found[axis] - found["low"]], [found["high"] - found[axis]]]
            axes.errorbar(found[axis], found["probability"], xerr=errors, **style)
    elif found["probability"] > 0:
        errors = [[found["probability"] - found["low"]], [found["high"] - found["probability"]]]
        event = min(ends, key=lambda end: end[0] if axis.startswith("least") else -end[0])[0]
        axes.errorbar(event, found["probability"], errors, **style)
    axes.set_yscale("log")
    finish(
        axes,
        text(axis),
        "probability of the event" if axis in found else "probability of that or worse",
    )
    if ends or axis in found:
        axes.legend(frameon=False)


def draw_sensitivity(figure: Figure, found: dict[str, Any]) -> None:
    axes, rows = figure.subplots(), found["indices"][:MOST_INPUTS]
    for number, (name, label) in enumerate(
        (("total", "with its interactions"), ("first_order", "alone"))
    ):
        values, lows, highs = (
            np.array([row[name + end] for row in rows]) for end in ("", "_low", "_high")
        )
        errors = np.maximum([values - lows, highs - values], 0.0)
        places = np.arange(len(rows)) + 0.38 * (number - 0.5)
        axes.barh(places, values, 0.36, xerr=errors, color=COLOURS[number], capsize=2, label=label)
    axes.set_yticks(range(len(rows)), [text(row["input"]) for row in rows])
    axes.invert_yaxis()
    finish(
        axes,
        f"share of the variance of {found['output']} (Sobol index, with the 95 % interval)",
        "",
    )
    figure.legend(loc="outside upper center", ncols=2, frameon=False)


SEARCHES: dict[str, Callable[..., None]] = {"rare": draw_levels, "sensitivity": draw_sensitivity}
