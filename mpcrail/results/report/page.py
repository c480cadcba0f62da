"""Fills in the page: the summary, the replay, the plots and the events."""

import json
from base64 import b64encode
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 2000
PLOTS = ("speed", "time", "force", "graph", "delays")
_ROUTINE = ("reach", "leave", "reverse")
_UNITS = {"s": "s", "m": "m", "ms": "m/s", "kmh": "km/h", "kwh": "kWh", "kw": "kW"}


def _heading(key: str) -> str:
    name, _, unit = key.rpartition("_")
    return (f"{name} ({_UNITS[unit]})" if unit in _UNITS else key).replace("_", " ")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f'<td class="text">{escape(value)}'
    if value is None or value != value:
        return "<td>"
    return f"<td>{value:,.2f}" if isinstance(value, float) else f"<td>{value}"


def _table(frame: "pd.DataFrame", whole: str = "") -> str:
    """The first rows, without the empty columns. `whole` is the file that has them all."""
    shown = frame.head(MOST_ROWS).dropna(axis="columns", how="all")
    head = "".join(f"<th>{_heading(key)}" for key in shown.columns)
    rows = "".join("<tr>" + "".join(map(_cell, row)) for row in shown.itertuples(index=False))
    note = f"<p>The first {MOST_ROWS:,} of {len(frame):,} rows. {whole} has them all.</p>"
    table = f'<div class="scroll"><table><thead><tr>{head}<tbody>{rows}</table></div>'
    return table + (note if len(frame) > MOST_ROWS else "")


def write_report(
    path: Path, summary: dict[str, Any], ok: bool, events: "pd.DataFrame", replay: object
) -> None:
    """It shows the plots that lie beside `path`."""
    import pandas as pd

    trains, assets = pd.DataFrame(summary["trains"]), files(__package__)
    counts = trains["status"].value_counts()
    plots = [plot for name in PLOTS if (plot := path.with_name(f"{name}.png")).exists()]
    page = Template(assets.joinpath("report.html").read_text("utf-8")).substitute(
        verdict=("Sound run: " if ok else "Unsound or unfinished run: ")
        + ", ".join(f"{count} {status}" for status, count in counts.items()),
        safety=_table(pd.DataFrame([summary["safety"] | summary["margins"]])),
        trains=_table(trains, "summary.json"),
        events=_table(events[~events["event"].isin(_ROUTINE)], "events.csv"),
        plots="".join(
            f'<img alt="The {plot.stem} plot"'
            f' src="data:image/png;base64,{b64encode(plot.read_bytes()).decode()}">'
            for plot in plots
        )
        or "<p>None were drawn.</p>",
        data=json.dumps(replay, separators=(",", ":")).replace("<", r"\u003c"),
        script=assets.joinpath("replay.js").read_text("utf-8"),
    )
    path.write_text(page, "utf-8", "replace")
