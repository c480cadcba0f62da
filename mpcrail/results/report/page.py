"""Fills in the page: punctuality, the trains, the plots, the events and the scripts' data."""

import json
from base64 import b64encode
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from mpcrail.text import clock

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 2000
PLOTS = ("speed", "time", "force", "graph", "delays", "couplers")
_ROUTINE = ("reach", "leave", "reverse")
_MOMENTS = ("time_s", "departure_s", "due_s", "arrival_s")
_FIRST = (
    "train",
    "category",
    "from",
    "to",
    "departure_s",
    "due_s",
    "arrival_s",
    "delay_s",
    "status",
)
_SCRIPTS = ("page", "graph", "train", "replay")
_WITHIN_MIN = (1, 3, 5)
_UNITS = {"s": "s", "m": "m", "ms": "m/s", "kmh": "km/h", "kwh": "kWh", "kw": "kW", "kn": "kN"}


def _heading(key: str) -> str:
    name, _, unit = key.rpartition("_")
    if key in _MOMENTS:
        return name
    return (f"{name} ({_UNITS[unit]})" if unit in _UNITS else key).replace("_", " ")


def _cell(key: str, value: Any) -> str:
    if isinstance(value, str):
        return f'<td class="text{" pick" * (key == "train")}">{escape(value)}'
    if value is None or value != value:
        return "<td>"
    if key in _MOMENTS:
        return f"<td>{clock(value):0>8}"
    if key.endswith("delay_s"):
        return f'<td class="{"late" * (value > 180)}">{round(value):+,}'
    return f"<td>{value:,.1f}" if isinstance(value, float) else f"<td>{value}"


def _table(frame: "pd.DataFrame", whole: str = "") -> str:
    """The first rows, without the empty columns. `whole` is the file that has them all."""
    shown = frame.head(MOST_ROWS).mask(lambda rows: rows == "").dropna(axis="columns", how="all")
    head = "".join(f"<th>{_heading(key)}" for key in shown.columns)
    rows = "".join(
        "<tr>" + "".join(map(_cell, shown.columns, row)) for row in shown.itertuples(index=False)
    )
    note = f"<p>The first {MOST_ROWS:,} of {len(frame):,} rows. {whole} has them all.</p>"
    table = f'<div class="scroll"><table><thead><tr>{head}<tbody>{rows}</table></div>'
    return table + (note if len(frame) > MOST_ROWS else "")


def _punctuality(trains: "pd.DataFrame") -> str:
    """Of the trains that are due at their end. One that never arrives is late."""
    import pandas as pd

    timed = trains[trains["due_s"].notna()]
    if timed.empty:
        return ""
    groups = [
        ("all", timed),
        *(timed.groupby("category") if timed["category"].nunique() > 1 else ()),
    ]
    rows = [
        {"trains": name, "count": len(group)}
        | {f"within {n} min": f"{(group['delay_s'] <= 60 * n).mean():.1%}" for n in _WITHIN_MIN}
        | {
            "mean_delay_s": group["delay_s"].clip(lower=0).mean(),
            "worst_delay_s": group["delay_s"].max(),
        }
        for name, group in groups
    ]
    latest = timed.sort_values("delay_s", ascending=False, na_position="first")
    latest = latest[~(latest["delay_s"] <= 60)].head(10)[list(_FIRST)]
    late = f"<p>The latest trains:</p>{_table(latest)}" if len(latest) else ""
    shares = _table(pd.DataFrame(rows))
    return f'<h2>Punctuality at the end of the run</h2><div id="punctuality">{shares}{late}</div>'


def write_report(
    path: Path,
    summary: dict[str, Any],
    ok: bool,
    timetable: "pd.DataFrame",
    events: "pd.DataFrame",
    drawing: object,
) -> None:
    """It shows the plots that lie beside `path`."""
    import pandas as pd

    trains, assets = (
        pd.DataFrame(summary["trains"]).rename(columns={"id": "train"}),
        files(__package__),
    )
    trains = trains.join(timetable, on="train").astype({"delay_s": float})
    counts = trains["status"].value_counts()
    plots = [plot for name in PLOTS if (plot := path.with_name(f"{name}.png")).exists()]
    page = Template(assets.joinpath("report.html").read_text("utf-8")).substitute(
        verdict=("Sound run: " if ok else "Unsound or unfinished run: ")
        + ", ".join(f"{count} {status}" for status, count in counts.items()),
        punctuality=_punctuality(trains),
        safety=_table(pd.DataFrame([summary["safety"] | summary["margins"]])),
        trains=_table(trains[list(dict.fromkeys([*_FIRST, *trains.columns]))], "summary.json"),
        events=_table(events[~events["event"].isin(_ROUTINE)], "events.csv"),
        plots="".join(
            f'<img alt="The {plot.stem} plot"'
            f' src="data:image/png;base64,{b64encode(plot.read_bytes()).decode()}">'
            for plot in plots
        )
        or "<p>None were drawn.</p>",
        data=json.dumps(drawing, separators=(",", ":")).replace("<", r"\u003c"),
        script="".join(assets.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    )
    path.write_text(page, "utf-8", "replace", newline="\n")
