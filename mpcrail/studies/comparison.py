"""`mpcrail.compare`: controllers by scenarios by seeds, on the machinery of a study."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mpcrail.analyses.planning import HAIR, optimal_run
from mpcrail.assembly.assembly import Assembly
from mpcrail.assembly.controllers import (
    BASELINE,
    controller_name,
    distinct_choices,
    make_controller,
)
from mpcrail.errors import InputError, unknown, within
from mpcrail.files.loading import examples, load
from mpcrail.interruption import Interrupted
from mpcrail.loop.runs import run_alone
from mpcrail.loop.schedule import timing_points
from mpcrail.loop.simulation import Simulation
from mpcrail.release import code
from mpcrail.results.figures import COLOURS, finish, show, text, write_plot
from mpcrail.results.output import staged, write_csv
from mpcrail.scenario.scenario import Scenario
from mpcrail.studies.journal import Job, Journal, Row
from mpcrail.studies.running import Runner
from mpcrail.studies.working import Task
from planners.interface import JERK
from plant.physics.dynamics import KMH, KWH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONTROLLERS = (BASELINE, "mpc", "eco", "pid", "proportional", "notch", "bang-bang")
COLUMNS = {  # heading, decimals, and how seeds are combined
    "time_over_least_percent": ("Time over least, %", 1, "mean"),
    "delay_s": ("Late, s", 1, "mean"),
    "energy_kwh": ("Energy, kWh", 1, "mean"),
    "energy_over_optimum_percent": ("Over optimum, %", 1, "mean"),
    "stop_error_m": ("Stop error, m", 2, "max"),
    "jerk_ms3": ("Jerk, m/s³", 2, "max"),
    "overspeed_kmh": ("Overspeed, km/h", 2, "max"),
    "atp_interventions": ("ATP trips", 0, "sum"),
    "solver_failures": ("Failed solves", 0, "sum"),
    "solve_median_us": ("Solve, µs", 0, "median"),
    "solve_p99_us": ("99 %, µs", 0, "median"),
}
COUPLER_COLUMNS = {
    "max_tension_kn": ("Tension, kN", 0, "max"),
    "max_compression_kn": ("Compression, kN", 0, "max"),
}
PLOTTED_POINTS = 1500


def _subject(scenario: Scenario) -> int:
    """The train under test: the last that is not time-optimal, or else the last."""
    driven = [n for n, train in enumerate(scenario.trains) if train.controller != BASELINE]
    return driven[-1] if driven else len(scenario.trains) - 1


def _measure(
    base: tuple[dict[str, Scenario], dict[str, Any]], entry: dict[str, Any], _: object
) -> Row:
    scenario, number = base[0][entry["scenario"]], _subject(base[0][entry["scenario"]])
    trains = list(scenario.trains)
    trains[number] = trains[number].model_copy(update={"controller": base[1][entry["controller"]]})
    scenario = scenario.model_copy(update={"trains": trains, "seed": scenario.seed + entry["seed"]})
    simulation = Simulation(scenario)
    durations = simulation.solve_times(trains[number].id)
    result = simulation.finish()
    train = result.summary["trains"][number]
    fastest = run_alone(scenario, number).summary["trains"][0]
    path = result.trajectory[result.trajectory["train"] == train["id"]]
    row = {key: train.get(key) for key in COLUMNS | COUPLER_COLUMNS} | {
        "outcome": train["status"],
        "message": train["message"] or "",
    }
    if train["missed_stops"] and train["status"] == "arrived":
        row["outcome"] = "missed-stop"
    if any(result.summary["safety"].values()):
        row["outcome"] = "unsafe"
    if durations:
        row["solve_median_us"], row["solve_p99_us"] = (
            1e6 * np.percentile(durations, [50, 99])
        ).tolist()
    if train["running_time_s"] and fastest["running_time_s"] and not train["missed_stops"]:
        slack = train["running_time_s"] / fastest["running_time_s"] - 1
        least = fastest["energy_kwh"]
        if slack > HAIR:
            assembly = Assembly(scenario, [train["controller"] != BASELINE] * len(trains))
            points = [
                replace(p, earliest_s=None, arrive_s=None)
                for p in timing_points(assembly.itineraries[number], delayed=True)
            ]
            end = replace(points[-1], arrive_s=fastest["departure_s"] + train["running_time_s"])
            best = optimal_run(assembly, number, (*points[:-1], end), True, JERK)
            least = best.energy.sum() / KWH if best.converged else None
        row["time_over_least_percent"] = 100 * slack
        row["energy_over_optimum_percent"] = (
            100 * (train["energy_kwh"] - least) / abs(least) if least else None
        )
    if entry["seed"] == 0:
        thinned = path.iloc[:: 1 + len(path) // PLOTTED_POINTS]
        row["path"] = thinned[["position_m", "speed_ms", "force_n"]].to_numpy().T.tolist()
    return row


class Comparison:
    """`table` has a row for each scenario and controller; `runs` has one for each seed too."""

    def __init__(self, rows: list[Row]) -> None:
        self._paths = {
            (row["scenario"], row["controller"]): row.pop("path") for row in rows if "path" in row
        }
        more = {k: c for k, c in COUPLER_COLUMNS.items() if any(r.get(k) is not None for r in rows)}
        self._columns = COLUMNS | more
        self.runs = pd.DataFrame(rows).reindex(
            columns=["scenario", "controller", "seed", "outcome", *COLUMNS, "message", *more]
        )
        self.runs = self.runs.astype(dict.fromkeys(self._columns, float))
        groups = self.runs.groupby(["scenario", "controller"], sort=False)
        outcome: Any = {
            "outcome": lambda seen: next((o for o in seen if o != "arrived"), "arrived")
        }
        message = {"message": lambda told: next(filter(None, told), "")}
        self.table = groups.agg(
            outcome
            | {key: how for key, (*_, how) in COLUMNS.items()}
            | message
            | dict.fromkeys(more, "max")
        ).reset_index()
        self.summary = {
            "format": 1,
            "table": json.loads(self.table.to_json(orient="records")),
            "code": code(),
        }

    def cells(self) -> list[list[str]]:
        """The table as text, headings first."""
        rows = [
            [
                "Scenario",
                "Controller",
                "Outcome",
                *(heading for heading, *_ in self._columns.values()),
            ]
        ]
        for row in self.summary["table"]:
            numbers = [
                "-" if row[k] is None else f"{round(row[k], d) + 0:.{d}f}"
                for k, (_, d, _) in self._columns.items()
            ]
            rows.append([row["scenario"], row["controller"], row["outcome"], *numbers])
        return rows

    def markdown(self) -> str:
        escaped = str.maketrans({c: f"\\{c}" for c in "\\|<>[]*`"} | {"\n": " "})
        header, *rows = ([cell.translate(escaped) for cell in row] for row in self.cells())
        return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))

    def plot(self, scenario: str | None = None) -> "Figure":
        """The controllers' speed and force overlaid, for a scenario or the first."""
        names = list(self.table["scenario"].unique())
        if scenario is not None and scenario not in names:
            raise unknown("scenario", scenario, names)
        return show(partial(self._draw, scenario or names[0]))

    def save(self, folder: str | Path) -> None:
        """Write `compare.csv`, `compare.md`, `runs.csv` and a numbered plot for each scenario."""
        plots = {
            f"compare-{n + 1}.png": name for n, name in enumerate(self.table["scenario"].unique())
        }
        with staged(Path(folder), ("compare.csv", "compare.md", "runs.csv", *plots)) as stage:
            write_csv(self.table, stage / "compare.csv")
            write_csv(self.runs, stage / "runs.csv")
            (stage / "compare.md").write_text(self.markdown(), "utf-8", newline="\n")
            for file, name in plots.items():
                write_plot(stage / file, partial(self._draw, name))

    def _draw(self, scenario: str, figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        paths = [
            (name, np.array(path)) for (case, name), path in self._paths.items() if case == scenario
        ]
        for number, (name, (position, speed, force)) in enumerate(paths):
            colour = ("#000000", *COLOURS)[number % (len(COLOURS) + 1)]
            style: dict[str, Any] = {"color": colour, "lw": 1.0, "zorder": 50 - number}
            above.plot(position / 1e3, speed / KMH, label=text(name), **style)
            below.plot(position / 1e3, force / 1e3, alpha=0.8, **style)
        above.set_title(text(scenario))
        finish(above, "", "speed (km/h)")
        finish(below, "distance along the route (km)", "force (kN)")
        figure.legend(loc="outside right upper", frameon=False)


def _named(items: Any, name: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return dict(items)
    named: dict[str, Any] = {}
    for item in [items] if isinstance(items, str | Path | Scenario | type) else items:
        named[name(item) + (f" ({len(named) + 1})" if name(item) in named else "")] = item
    return named


def compare(
    scenarios: Iterable[Scenario | str | Path] | Mapping[str, Scenario | str | Path] = (),
    controllers: Iterable[Any] | Mapping[str, Any] = CONTROLLERS,
    *,
    seeds: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_code: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Put each controller in charge of the last train of each scenario that is not time-optimal.

    Without scenarios it runs the built-in suite. A mapping gives the entries names of your own.
    """
    if not 1 <= seeds <= 100_000:
        raise InputError(f"seeds: should be from 1 to 100,000, not {seeds}")
    suite = {name.removeprefix("suite-"): name for name in examples() if name.startswith("suite-")}
    cases = (
        _named(scenarios, lambda s: "scenario" if isinstance(s, Scenario) else Path(s).stem)
        or suite
    )
    cases = {
        n: s if isinstance(s, Scenario) else load(s, allow_code=allow_code)
        for n, s in cases.items()
    }
    entrants = _named(controllers, controller_name)
    for entrant in entrants.values():
        with within("controller"):
            make_controller(entrant)
    entries = [
        {"scenario": s, "controller": c, "seed": n}
        for s, c, n in product(cases, entrants, range(seeds))
    ]
    if not entries:
        raise InputError("controllers: there are none; give at least one")
    others = [train.controller for case in cases.values() for train in case.trains]
    journal, task = (
        Journal(),
        Task(_measure, (cases, entrants), distinct_choices([*entrants.values(), *others])),
    )
    try:
        with Runner(task, journal, workers, scheduler) as runner:
            runner.run(
                (Job(*job) for job in enumerate(entries)),
                len(entries),
                lambda: progress(journal.finished / len(entries)) if progress else None,
            )
    except KeyboardInterrupt:
        rows = list(journal)
        raise Interrupted(Comparison(rows)) if rows else KeyboardInterrupt from None
    return Comparison(list(journal))
