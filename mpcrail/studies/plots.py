"""A study's plots."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mpcrail.results.figures import COLOURS, finish, text

MARGINS = {
    "least_gap_m": "least gap (m)",
    "least_time_to_collision_s": "least time to collision (s)",
    "least_braking_reserve_m": "least braking reserve (m)",
    "overspeed_kmh": "overspeed (km/h)",
}
DEMAND = {"peak_kw": "peak demand (kW)", "load_factor": "load factor"}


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


def draw_margins(figure: Figure, runs: pd.DataFrame) -> None:
    shown = MARGINS | DEMAND if "load_factor" in runs else MARGINS
    for axes, (key, label) in zip(
        figure.subplots(2, len(shown) // 2).flat, shown.items(), strict=True
    ):
        values = runs.reindex(columns=[key])[key].dropna().astype(float).round(6)
        axes.hist(values, bins=40, color=COLOURS[0])
        finish(axes, label, "runs")
