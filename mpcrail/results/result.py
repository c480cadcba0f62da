"""What a run gives: the summary, the trajectory and the events."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.errors import unknown
from mpcrail.release import code
from mpcrail.results.couplers import couplers_of
from mpcrail.results.demand import Demand
from mpcrail.results.logbook import Entries, flattened, horizons, log_frame
from mpcrail.results.messages import describe, few, why_unfinished
from mpcrail.results.output import (
    Stream,
    body_names,
    staged,
    timed_frame,
    trajectory_frame,
    write_csv,
    write_json,
)
from mpcrail.results.report.drawing import drawing_of
from mpcrail.results.report.page import PLOTS, write_report
from planners.observation import TimingPoint
from plant.physics.dynamics import KMH, KWH
from plant.simulator.simulator import Simulator
from plant.train.state import NOBODY, Kind, Status

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mpcrail.results.plots import PlotData

FORMAT = 1
MARGINS = {
    "least_gap": ("m", 1.0),
    "least_headway": ("s", 1.0),
    "least_time_to_collision": ("s", 1.0),
    "least_braking_reserve": ("m", 1.0),
    "impact_speed": ("kmh", KMH),
    "overrun": ("m", 1.0),
}
TABLES = ("events", "stops", "conflicts", "trajectory")
FILES = (
    "summary.json",
    "report.html",
    "controller-log.csv",
    "joints.csv",
    *(f"{t}.csv" for t in TABLES),
    *(f"{p}.png" for p in PLOTS),
)
INCIDENTS = (
    Kind.STALL,
    Kind.COLLISION,
    Kind.FAULT,
    Kind.MISSED_STOP,
    Kind.OVERSPEED,
    Kind.COUPLER_OVERLOAD,
    Kind.TRAIN_SPLIT,
)
NOTED = np.array([kind in (*INCIDENTS, Kind.SIGNAL_PASSED_AT_DANGER) for kind in Kind])
SOUND = (Status.ARRIVED, Status.HELD, Status.FAILED)


def _lateness(time: float, point: TimingPoint) -> float:
    """Negative before the point's window, zero within it, and NaN if it has no time."""
    if point.soonest_s is None:
        return nan
    return time - min(max(time, point.soonest_s), inf if point.arrive_s is None else point.arrive_s)


@dataclass
class Driver:
    """What the closed loop knows of a train's controller."""

    name: str
    solver_failures: int = 0
    errors: int = 0  # steps at which it raised or gave no number
    lapses: int = 0  # steps lost to an ordered fault
    error: str | None = None  # the first of them


def _word(member: Status | Kind) -> str:
    return member.name.lower().replace("_", "-")


def _known(value: float) -> float | None:
    return float(value) if isfinite(value) else None


class Result:
    """A run's results. `summary` is what `summary.json` holds; the tables are DataFrames."""

    def __init__(
        self,
        assembly: Assembly,
        plant: Simulator,
        drivers: list[Driver],
        points: list[tuple[TimingPoint, ...]],
        seconds: float,
        stream: Stream | None,
        logs: dict[int, Entries] | None = None,
        spacings: dict[int, dict[str, float | None]] | None = None,
    ) -> None:
        self._logs = {number: entries[:] for number, entries in (logs or {}).items() if entries}
        self.scenario = assembly.scenario
        self.baseline: Result | None = None
        """The same scenario under the time-optimal driver, where `run` has run it."""
        self._assembly, self._points = assembly, list(points)
        self._ids = [train.id for train in self.scenario.trains]
        events, self._samples = plant.events(), plant.samples()
        metered = events["kind"] >= Kind.ENERGY.value
        self._events = events[np.flatnonzero(~metered)] if metered.any() else events
        supply = self.scenario.supply
        self.demand = Demand(supply, self._ids, events[np.flatnonzero(metered)]) if supply else None
        """The power drawn from the substations, if the scenario has a `supply`."""
        self._streamed = None
        if stream and (plant.done or stream.abandoned):
            stream.close(self._samples)
            self._streamed, self._samples = stream.path, self._samples[:0]
        self._rows = self._samples  # the plots leave out what trains have left behind
        if len(plant.trains) < len(plant.world.trains):
            self._samples = self._rows[np.flatnonzero(self._rows["train"] < len(plant.trains))]
        statuses, margins = plant.statuses(), plant.margins
        self.summary: dict[str, Any] = {
            "format": FORMAT,
            "trains": self._trains(plant, statuses, drivers),
            "safety": plant.safety,
            "margins": {
                f"{name}_{unit}": _known(margins[name] / factor)
                for name, (unit, factor) in MARGINS.items()
            },
            "timing": {"simulate_s": seconds},
        }
        for number, figures in (spacings or {}).items():
            self.summary["trains"][number] |= figures
        self._couplers = couplers_of(plant, self.scenario.step_s)
        for number, couplers in self._couplers.items():
            self.summary["trains"][number] |= couplers.peaks
        if self.demand:
            self.summary["demand"] = self.demand.totals
        self.summary["code"] = code()
        missed = any(train["missed_stops"] for train in self.summary["trains"])
        self.finished = all(s in SOUND for s in statuses) and not (
            missed or any(d.errors for d in drivers)
        )
        """Whether each train made its stops and got as far as it could; no controller raised."""
        self.ok = self.finished and not any(plant.safety.values())
        """Whether it finished, and safely."""

    def _trains(
        self, plant: Simulator, statuses: list[Status], drivers: list[Driver]
    ) -> list[dict[str, Any]]:
        events, count = self._events, len(statuses)
        stop_errors = np.full(count, np.nan)
        stops = events[(events["kind"] == Kind.ARRIVE.value) & (events["speed"] == 0)]
        np.fmax.at(stop_errors, stops["train"], np.abs(stops["stop_error"]))
        shortfalls = np.zeros(count)
        np.maximum.at(shortfalls, stops["train"], -stops["stop_error"])
        missed = np.bincount(
            events["train"][events["kind"] == Kind.MISSED_STOP.value], minlength=count
        )
        messages: list[list[str]] = [[driver.error] if driver.error else [] for driver in drivers]
        for event in events[NOTED[events["kind"]]]:
            messages[event.train].append(describe(self._assembly, event))
        journey, motion, totals = (plant.trains[part] for part in ("journey", "motion", "totals"))
        columns = [journey["departure"], journey["arrival"], motion["position"]]
        columns += [totals[name] for name in ("max_speed", "energy", "overspeed", "interventions")]
        jerks = (totals["gain_change"] / self.scenario.step_s**2).tolist()
        rows = []
        for number, values in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
            departure, arrival, position, speed, energy, overspeed, interventions = values
            train, driver, status = self.scenario.trains[number], drivers[number], statuses[number]
            if status in (Status.HELD, Status.DEADLOCKED, Status.TIMED_OUT):
                messages[number].append(why_unfinished(self._assembly, plant, number, status))
            if shortfalls[number] > self.scenario.stop_tolerance_m and interventions:
                messages[number].append(f"ATP held it {shortfalls[number]:.1f} m from a stop")
            began = departure
            if self._assembly.itineraries[number].part_of:  # with its turn
                began = journey["powered"][number]
            rows.append(
                {
                    "id": train.id,
                    "controller": driver.name,
                    "status": _word(status),
                    "departure_s": _known(departure),
                    "arrival_s": _known(arrival),
                    "running_time_s": _known(arrival - began),
                    "final_position_m": position,
                    "max_speed_kmh": speed / KMH,
                    "energy_kwh": energy / KWH,
                    "atp_interventions": interventions,
                    "solver_failures": driver.solver_failures + driver.errors + driver.lapses,
                    "stop_error_m": _known(stop_errors[number]),
                    "missed_stops": int(missed[number]),
                    "overspeed_kmh": overspeed / KMH,
                    "delay_s": _known(_lateness(arrival, self._points[number][-1])),
                    "message": "; ".join(few(messages[number])) or None,
                    "jerk_ms3": jerks[number],
                }
            )
        return rows

    def journey_times_s(self) -> dict[str, float]:
        """Give the running time of each train that has arrived, over all its parts if it turns."""
        times: dict[str, float] = {}
        for itinerary, train in zip(
            self._assembly.itineraries, self.summary["trains"], strict=True
        ):
            whole, part = itinerary.part_of or train["id"], train["running_time_s"]
            times[whole] = times.get(whole, 0.0) + (nan if part is None else part)
        return {whole: time for whole, time in times.items() if isfinite(time)}

    def punctuality(self, within_s: float = 180.0) -> float | None:
        """The share of the trains with an arrival time that end their run at most so much late."""
        pairs = zip(self.summary["trains"], self._points, strict=True)
        delays = [train["delay_s"] for train, points in pairs if points[-1].arrive_s is not None]
        return (
            sum(d is not None and d <= within_s for d in delays) / len(delays) if delays else None
        )

    def compare_with(self, baseline: "Result") -> None:
        """Put a baseline's time and energy beside each train's."""
        self.baseline = baseline
        for train, other in zip(self.summary["trains"], baseline.summary["trains"], strict=True):
            train["baseline_running_time_s"] = other["running_time_s"]
            train["baseline_energy_kwh"] = other["energy_kwh"]
            for key in list(train)[
                list(train).index("jerk_ms3") :
            ]:  # keys keep their released places
                if not key.startswith("baseline"):
                    train[key] = train.pop(key)

    @cached_property
    def trains(self) -> "pd.DataFrame":
        """The summary's trains, by id."""
        import pandas as pd

        return pd.DataFrame(self.summary["trains"]).set_index("id")

    @cached_property
    def trajectory(self) -> "pd.DataFrame":
        """A row a step for each train on the track, and one for where it ended."""
        if self._streamed:
            import pandas as pd

            return pd.read_csv(self._streamed, dtype={"train": str}, keep_default_na=False)
        return trajectory_frame(body_names(self.scenario), self._rows)

    @cached_property
    def log(self) -> "pd.DataFrame":
        """What the controllers have logged: a row for each train and step that has any."""
        return log_frame(self._ids, self._logs)

    @cached_property
    def events(self) -> "pd.DataFrame":
        """Departures, stops, switching points, interventions and incidents, in order of time."""
        events = self._events[self._events["kind"] != Kind.HELD]
        events = events[np.argsort(events["time"], kind="stable")]
        plain = (Kind.DEPART, Kind.ARRIVE, Kind.REACH, Kind.LEAVE, Kind.REVERSE)
        details = np.full(len(events), "", object)
        for row in np.flatnonzero(~np.isin(events["kind"], plain)):
            details[row] = describe(self._assembly, events[int(row)])
        words = np.array([_word(kind) for kind in Kind], object)
        return timed_frame(self._ids, events, event=words[events["kind"]], detail=details)

    @cached_property
    def stops(self) -> "pd.DataFrame":
        """Each train's start, stops and end: the times, and the delays against the timetable."""
        import pandas as pd

        events, call, rows = self._events, 0, []
        times: dict[tuple[int, int, float], float] = {}
        for event in events[np.isin(events["kind"], (Kind.ARRIVE, Kind.DEPART, Kind.PASS))]:
            which = round(event.position, 2) if event.kind == Kind.PASS else event.stop
            times[event.kind, event.train, which] = event.time
        for number, itinerary in enumerate(self._assembly.itineraries):
            train = itinerary.train
            names = dict(itinerary.way.platforms)
            points = self._points[number]
            left = times.get((Kind.DEPART, number, call), nan)
            due = nan if train.formed_from and not itinerary.depart else itinerary.depart
            at = itinerary.start
            if itinerary.predecessor is not None:  # it may have turned
                before = self._assembly.itineraries[itinerary.predecessor]
                names.setdefault(at, dict(before.way.platforms).get(before.end, ""))
            rows.append((train.id, names.get(at, ""), at, nan, left, nan, left - due))
            for point in points:
                at, last, left = point.position_m, point is points[-1], nan
                came = times.get((Kind.PASS, number, round(at, 2)), nan)
                if last or point.speed_ms == 0:
                    came = times.get((Kind.ARRIVE, number, NOBODY if last else call), nan)
                    call += not last
                    left = nan if last else times.get((Kind.DEPART, number, call), nan)
                late = (
                    _lateness(came, point),
                    nan if point.depart_s is None else left - point.depart_s,
                )
                rows.append((train.id, names.get(at, ""), at, came, left, *late))
        times_and_delays = ("arrival_s", "departure_s", "arrival_delay_s", "departure_delay_s")
        return pd.DataFrame(rows, columns=["train", "platform", "position_m", *times_and_delays])

    @cached_property
    def conflicts(self) -> "pd.DataFrame":
        """Who had to brake or stand, from when and where, for how long, and for whom."""
        held = self._events[self._events["kind"] == Kind.HELD]
        held = held[np.argsort(held["time"], kind="stable")]
        ways = [self._assembly.itineraries[number].way for number in held["train"]]
        tracks = [w.legs[w.leg_at(at)][0] for w, at in zip(ways, held["position"], strict=True)]
        by = np.array([*self._ids, ""], object)[held["other_train"]]
        frame = timed_frame(self._ids, held, track=tracks, held_by=by, duration_s=held["duration"])
        return frame.drop(columns="speed_ms")

    @cached_property
    def joints(self) -> "pd.DataFrame":
        """For the trains of cars: the largest tension and compression at each joint."""
        import pandas as pd

        parts = [each.joints(self._ids[number]) for number, each in self._couplers.items()]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def coupler_forces_kn(self, train_id: str) -> "pd.DataFrame":
        """A train's, by time and joint. Tension is positive."""
        found = {self._ids[number]: each for number, each in self._couplers.items()}
        if train_id not in found:
            raise unknown("train of cars", train_id, found)
        return found[train_id].forces()

    def plot(self, name: str = "speed") -> "Figure":
        """Draw `speed`, `time`, `force`, `graph`, `delays` or `couplers`, with pyplot."""
        from matplotlib import pyplot

        from mpcrail.results.plots import draw

        return draw(self._plot_data(), name, pyplot.figure)

    def _plot_data(self) -> "PlotData":
        from mpcrail.results.plots import PlotData

        baseline = self.baseline._samples if self.baseline else None  # noqa: SLF001
        return PlotData(
            self._assembly,
            self.summary["trains"],
            self._samples,
            baseline,
            self.stops,
            self._couplers,
        )

    def save(self, folder: str | Path, *, plots: bool = True) -> None:
        """Write the summary, the tables, the plots and the report, all or nothing.

        A run that is not `ok` moves the results that it finds into a folder `earlier-N`.
        """
        with staged(Path(folder), FILES, keep_earlier=not self.ok) as stage:
            write_json(stage / "summary.json", self.summary)
            for name in TABLES:
                if name == "trajectory" and self._streamed:
                    shutil.copyfile(self._streamed, stage / "trajectory.csv")
                else:
                    write_csv(getattr(self, name), stage / f"{name}.csv")
            if self._couplers:
                write_csv(self.joints, stage / "joints.csv")
            if self._logs:
                write_csv(flattened(self.log), stage / "controller-log.csv")
            if plots:
                from mpcrail.results.plots import write_plots

                write_plots(self._plot_data(), stage)
            drawn = (
                drawing_of(self._assembly, self._samples, self.stops)
                if len(self._samples)
                else None
            )
            if drawn:
                predicted = horizons(self.log)
                for train in drawn["trains"]:
                    train["horizons"] = predicted.get(train["id"], [])
            write_report(
                stage / "report.html", self.summary, self.ok, self._timetable(), self.events, drawn
            )

    def _timetable(self) -> "pd.DataFrame":
        """By train: what it is, where it runs, and when it is due at its end."""
        ends = self.stops.groupby("train", sort=False)["platform"].agg(["first", "last"])
        return ends.set_axis(["from", "to"], axis="columns").assign(
            category=np.array([train.category for train in self.scenario.trains], object),
            due_s=np.array([points[-1].arrive_s for points in self._points], float),
        )
