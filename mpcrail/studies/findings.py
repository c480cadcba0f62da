"""What a study found: its table of runs, rates with exact intervals, plots and worst runs."""

import heapq
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from math import inf, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from mpcrail.errors import unknown
from mpcrail.files.writing import write_scenario
from mpcrail.release import code
from mpcrail.results.figures import show, write_plot
from mpcrail.results.output import staged, write_csv, write_json
from mpcrail.scenario.scenario import Scenario
from mpcrail.studies.design import Design
from mpcrail.studies.journal import Journal, Row
from mpcrail.studies.paths import changed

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
SPREADS = {
    "least_gap_m": "least gap (m)",
    "least_time_to_collision_s": "least time to collision (s)",
    "least_braking_reserve_m": "least braking reserve (m)",
    "overspeed_kmh": "overspeed (km/h)",
    "peak_kw": "peak demand (kW)",
    "load_factor": "load factor",
    "punctuality": "punctuality",
    "delay_s": "worst delay (s)",
    "max_tension_kn": "largest tension (kN)",
    "max_compression_kn": "largest compression (kN)",
}
CHUNK, BINS = 5000, 40  # runs in memory at a time
UNNAMED = "an earlier release"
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


def interval(count: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval. With no events, a one-sided upper bound."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    if count == 0:
        return 0.0, 1 - (1 - CONFIDENCE) ** (1 / runs) if runs else 1.0
    high = betaincinv(count + 1, runs - count, 1 - tail) if count < runs else 1.0
    return float(betaincinv(count, runs - count + 1, tail)), float(high)


def hazards(demands_per_hour: float | None, probability: float, *ends: float) -> dict[str, float]:
    """Return a probability for each demand, and perhaps its interval, as hazards an hour."""
    if demands_per_hour is None:
        return {}
    names = ("hazards_per_hour", "hazards_per_hour_low", "hazards_per_hour_high")
    shares = zip(names, (probability, *ends), strict=False)
    return {name: demands_per_hour * share for name, share in shares}


def _label(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) or value is None else value


class Answer(NamedTuple):
    """What a search gives."""

    found: Row | None = None
    independent: int | None = None  # the first so many runs are plain samples, which give rates
    typical: Sequence[dict[str, Any]] = ()  # the changes of failing runs
    plots: dict[str, dict[str, Any]] = {}  # by name, the arguments of each


class _Tally:
    """What the runs come to, taken one at a time."""

    def __init__(self, design: Design, by: list[str]) -> None:
        self._by, self._keep, self._key = (
            by,
            design.keep,
            design.search.worst if design.search else None,
        )
        self._demands_per_hour = design.demands_per_hour
        self.columns: dict[str, None] = {}
        self.outcomes, self.codes = Counter[str](), Counter[str]()
        self.points: dict[tuple[Any, ...], defaultdict[str, float]] = {}
        self.worst: list[tuple[tuple[float, ...], Row]] = []
        self.ranges: dict[str, tuple[float, float]] = {}

    def add(self, row: Row, counts: bool) -> None:
        if len(row) > len(self.columns):
            self.columns = dict.fromkeys(row) | self.columns
        self.outcomes[row["outcome"]] += 1
        self.codes[row.get("code", UNNAMED)] += 1
        point = (
            self.points.setdefault(tuple(_label(row[key]) for key in self._by), defaultdict(float))
            if counts
            else None
        )
        if row["outcome"] == "crashed":
            return
        heapq.heappush(self.worst, (severity(row, self._key), row))
        if len(self.worst) > self._keep:
            heapq.heappop(self.worst)
        for key in SPREADS:
            if (value := row.get(key)) is not None:
                low, high = self.ranges.get(key, (value, value))
                self.ranges[key] = min(low, value), max(high, value)
        if point is not None:
            point["runs"] += 1
            point["unfinished"] += row["outcome"] == "unfinished"
            for event, column in RATES.items():
                point[event] += row[column] > 0
            if row.get("punctuality") is not None:
                point["timed"], point["punctual"] = (
                    point["timed"] + 1,
                    point["punctual"] + row["punctuality"],
                )

    def rates(self) -> pd.DataFrame:
        rows = []
        for values, point in self.points.items():
            runs = int(point["runs"])
            for event in RATES:
                count = int(point[event])
                rate = count / runs if runs else nan
                low, high = interval(count, runs)
                numbers = {
                    "event": event,
                    "runs": runs,
                    "count": count,
                    "rate": rate,
                }
                numbers |= {"low": low, "high": high, "unfinished": int(point["unfinished"])}
                numbers["punctuality"] = (
                    point["punctual"] / point["timed"] if point["timed"] else nan
                )
                numbers |= hazards(self._demands_per_hour, rate, low, high)
                rows.append(dict(zip(self._by, values, strict=True)) | numbers)
        return pd.DataFrame(rows)


class Findings:
    """`runs` and `rates` are DataFrames; `worst` has the worst runs as scenarios, by number.

    `typical` lists failing runs of a rare event, as scenarios.
    """

    def __init__(self, design: Design, paths: list[str], journal: Journal, answer: Answer) -> None:
        search, self._answer = design.search, answer
        self._by = [search.least] if search and search.least else list(design.sweep)
        self._varied = list(dict.fromkeys([*self._by, *paths, "seed"]))
        self._rows: Iterable[Row] = journal
        if journal.finished <= CHUNK:
            self._rows = list(journal)
            journal.close()
        else:
            journal.detach()
        tally = _Tally(design, self._by)
        for row in self._rows:
            tally.add(row, row["run"] < (answer.independent or inf))
        self._columns = list(dict.fromkeys(["run", *self._varied, "outcome", *tally.columns]))
        self._ranges, self.rates = tally.ranges, tally.rates()

        def replay(row: Row) -> Scenario:  # the changes, in the order in which the run made them
            changes = {key: value for key, value in row.items() if key in self._varied}
            return Scenario.model_validate(changed(design.scenario, changes))

        self.worst = {row["run"]: replay(row) for _, row in sorted(tally.worst, reverse=True)}
        self.typical = [replay(changes) for changes in answer.typical]
        self.summary: dict[str, Any] = {
            "format": FORMAT,
            "runs": journal.finished,
            "outcomes": {
                name: tally.outcomes[name] for name in ("ok", "unsafe", "unfinished", "crashed")
            },
            "rates": json.loads(self.rates.to_json(orient="records", double_precision=15)),
            "worst_runs": list(self.worst),
            "search": answer.found,
            "code": code(),
            "runs_by_code": dict(tally.codes),
            "message": None,
        }
        if list(tally.codes) != [code()]:
            parts = ", ".join(f"{runs} by {name}" for name, runs in tally.codes.items())
            what = "mixes releases" if len(tally.codes) > 1 else "was run by another release"
            self.summary["message"] = f"this study {what}: of its runs, {parts}; this is {code()}"

    def _chunks(self) -> Iterator[pd.DataFrame]:
        rows = iter(self._rows)
        while chunk := list(islice(rows, CHUNK)):
            frame = pd.DataFrame(chunk, columns=self._columns)
            for key in self._varied:
                frame[key] = [_label(row[key]) for row in chunk]
            yield frame

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A large study's are read from its journal only now."""
        return pd.concat(self._chunks(), ignore_index=True)

    def _spreads(self, each: Callable[[pd.DataFrame], None] = lambda _: None) -> dict[str, Any]:
        """The histograms of the outputs, from one pass over the runs."""
        edges = {
            key: np.histogram_bin_edges(np.round(ends, 6), BINS)
            for key, ends in self._ranges.items()
        }
        counts = {key: np.zeros(BINS) for key in edges}
        for chunk in self._chunks():
            each(chunk)
            for key in edges:
                counts[key] += np.histogram(chunk[key].dropna().astype(float).round(6), edges[key])[
                    0
                ]
        return {key: (counts[key], edges[key]) for key in edges}

    def _plots(
        self, spreads: Callable[[], dict[str, Any]]
    ) -> "dict[str, Callable[[Figure], None]]":
        from mpcrail.studies.plots import SEARCHES, draw_margins, draw_rates

        usual: dict[str, Callable[[Figure], None]] = {
            "rates": partial(draw_rates, rates=self.rates, by=self._by),
            "margins": lambda figure: draw_margins(figure, spreads(), SPREADS),
        }
        return usual | {
            name: partial(SEARCHES[name], **what) for name, what in self._answer.plots.items()
        }

    def plot(self, name: str = "rates") -> "Figure":
        """Draw the `rates`, the spread of the `margins`, or a search's `rare` or `sensitivity`."""
        if name not in (plots := self._plots(self._spreads)):
            raise unknown("plot", name, plots)
        return show(plots[name])

    def save(self, folder: str | Path) -> None:
        """Write the summary, tables and plots, and `worst-1.yaml` and `typical-1.yaml` onwards."""
        kept = {
            f"worst-{rank}.yaml": (case, f"Run {run} of the study")
            for rank, (run, case) in enumerate(self.worst.items(), 1)
        }
        kept |= {
            f"typical-{rank}.yaml": (case, "A typical failing run")
            for rank, case in enumerate(self.typical, 1)
        }
        stale = [
            p.name for kind in ("worst", "typical") for p in Path(folder).glob(f"{kind}-*.yaml")
        ]
        plots = [f"{name}.png" for name in self._answer.plots]
        with staged(Path(folder), tuple(dict.fromkeys([*FILES, *plots, *kept, *stale]))) as stage:
            write_json(stage / FILES[0], self.summary)
            table = stage / "runs.csv"
            spreads = self._spreads(lambda chunk: write_csv(chunk, table, table.exists()))
            write_csv(self.rates, stage / "rates.csv")
            for name, draw in self._plots(lambda: spreads).items():
                write_plot(stage / f"{name}.png", draw)
            for name, (scenario, title) in kept.items():
                write_scenario(scenario, stage / name, title)
