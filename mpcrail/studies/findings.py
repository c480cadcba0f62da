"""What a study found: its table of runs, rates with exact intervals, plots and worst runs."""

import json
from collections.abc import Callable
from functools import partial
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mpcrail.errors import unknown
from mpcrail.files.writing import write_scenario
from mpcrail.results.figures import show, write_plot
from mpcrail.results.output import staged, write_csv, write_json
from mpcrail.scenario.scenario import Scenario
from mpcrail.studies.design import Design, changed
from mpcrail.studies.running import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
CONFIDENCE = 0.95
RATES = {
    "collision": "collisions",
    "overrun": "signals_passed_at_danger",
    "overspeed": "overspeeds",
    "intervention": "atp_interventions",
}
FILES = ("summary.json", "runs.csv", "rates.csv", "rates.png", "margins.png")


def severity(row: Row, key: str | None = None) -> tuple[float, ...]:
    """Larger is worse: by `key` if there is one, and then by harm."""
    keys = [key] if key else []
    keys += ["impact_speed_kmh", "signals_passed_at_danger", "overspeeds"]
    keys += ["least_gap_m", "overspeed_kmh"]
    signed = [
        -inf if row.get(k) is None else -row[k] if k.startswith("least") else row[k] for k in keys
    ]
    return (*signed, -row["run"])


def is_finished(row: Row) -> bool:
    """A run that crashed has no such column, nor has one that the first release made."""
    return bool(row.get("finished", row["outcome"] == "ok"))


def interval(count: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval. With no events, a one-sided upper bound."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    if count == 0:
        return 0.0, 1 - (1 - CONFIDENCE) ** (1 / runs) if runs else 1.0
    high = betaincinv(count + 1, runs - count, 1 - tail) if count < runs else 1.0
    return float(betaincinv(count, runs - count + 1, tail)), float(high)


def _label(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) or value is None else value


class Findings:
    """`runs` and `rates` are DataFrames; `worst` has the worst runs as scenarios, by number."""

    def __init__(self, design: Design, rows: list[Row], found: dict[str, Any] | None) -> None:
        search = design.search
        self._by = [search.least] if search and search.least else list(design.sweep)
        varied = [*self._by, *design.sample, "seed"]
        self.runs = pd.DataFrame(rows)
        for key in varied:
            self.runs[key] = [_label(row[key]) for row in rows]
        first = list(dict.fromkeys(["run", *varied, "outcome"]))
        rest = [key for key in max(rows, key=len) if key not in first]
        self.runs = self.runs[first + rest]
        self.rates = self._rates()
        ran = [row for row in rows if row["outcome"] != "crashed"]
        ran.sort(key=lambda row: severity(row, search.worst if search else None), reverse=True)
        base = design.scenario.model_dump()
        self.worst = {
            row["run"]: Scenario.model_validate(changed(base, {key: row[key] for key in varied}))
            for row in ran[: design.keep]
        }
        outcomes = self.runs["outcome"].value_counts()
        self.summary: dict[str, Any] = {
            "format": FORMAT,
            "runs": len(rows),
            "outcomes": {
                name: int(outcomes.get(name, 0))
                for name in ("ok", "unsafe", "unfinished", "crashed")
            },
            "rates": json.loads(self.rates.to_json(orient="records", double_precision=15)),
            "worst_runs": list(self.worst),
            "search": found,
        }

    def _rates(self) -> pd.DataFrame:
        rows = []
        groups: Any = self.runs.groupby(self._by, sort=False) if self._by else [((), self.runs)]
        for point, runs in groups:
            ran = runs[runs["outcome"] != "crashed"]
            unfinished = int((ran["outcome"] == "unfinished").sum())
            for event, column in RATES.items():
                count = int((ran[column] > 0).sum()) if len(ran) else 0
                low, high = interval(count, len(ran))
                rate = count / len(ran) if len(ran) else np.nan
                numbers = {"event": event, "runs": len(ran), "count": count, "rate": rate}
                numbers |= {"low": low, "high": high, "unfinished": unfinished}
                rows.append(dict(zip(self._by, point, strict=True)) | numbers)
        return pd.DataFrame(rows)

    def _plots(self) -> "dict[str, Callable[[Figure], None]]":
        from mpcrail.studies.plots import draw_margins, draw_rates

        rates = partial(draw_rates, rates=self.rates, by=self._by)
        return {"rates": rates, "margins": partial(draw_margins, runs=self.runs)}

    def plot(self, name: str = "rates") -> "Figure":
        """Draw the `rates` at each point, or the spread of the `margins`, with pyplot."""
        if name not in (plots := self._plots()):
            raise unknown("plot", name, plots)
        return show(plots[name])

    def save(self, folder: str | Path) -> None:
        """Write the summary, the tables, the plots and `worst-1.yaml` onwards."""
        worst = [f"worst-{rank + 1}.yaml" for rank in range(len(self.worst))]
        stale = [path.name for path in Path(folder).glob("worst-*.yaml") if path.name not in worst]
        with staged(Path(folder), (*FILES, *worst, *stale)) as stage:
            write_json(stage / FILES[0], self.summary)
            write_csv(self.runs, stage / "runs.csv")
            write_csv(self.rates, stage / "rates.csv")
            for name, draw in self._plots().items():
                write_plot(stage / f"{name}.png", draw)
            for name, (run, scenario) in zip(worst, self.worst.items(), strict=True):
                write_scenario(scenario, stage / name, f"Run {run} of the study")
