"""`mpcrail.plan`: each train's best run, open loop and as if it were alone."""

from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mpcrail.assembly.assembly import Assembly
from mpcrail.errors import InputError, unknown
from mpcrail.files.loading import as_scenario
from mpcrail.loop.runs import run_alone
from mpcrail.loop.schedule import timing_points
from mpcrail.results.figures import COLOURS, GREY, finish, save_with_plot, show, text, write_plot
from mpcrail.results.result import FORMAT, Result
from mpcrail.scenario.scenario import Scenario
from planners.observation import TimingPoint
from planners.trajectory.planner import SOLVERS, Profile, least_energy
from plant.physics.dynamics import KMH, KWH, rescale
from plant.physics.envelope import driving_profile
from plant.physics.track import widened
from plant.train.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HAIR = 2e-4  # of the least time: with less slack than this, the plan is the fastest run
COLUMNS = ["train", "time_s", "position_m", "speed_ms", "force_n"]
SLACKS = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)


def optimal_run(
    assembly: Assembly,
    number: int,
    points: tuple[TimingPoint, ...],
    actual: bool = False,
    jerk: float = inf,
    solver: str = SOLVERS[0],
) -> Profile:
    """The least-energy run of the nominal train, or of the actual one."""
    nominal, service = assembly.briefing(number).nominal, assembly.services[number]
    stocks = nominal.stock.copy()
    stock, factors = stocks[0], assembly.scenario.trains[number].actual
    if actual:
        rescale(stock, stock, factors.mass_factor, factors.resistance_factor)
    policy = nominal.predictive_policy[0]
    limits = widened(nominal.limits, nominal.limits.values * (policy.reaction + policy.settling))
    line = driving_profile(stock, policy, nominal.ground, limits)
    state = State(service.depart, service.start, service.start_speed)
    return least_energy(stock, policy, line, state, points, nominal.imperfections, jerk, solver)


class Plan:
    """`summary` has `trains` as in a run's; `profile` has the speed and force along the way."""

    def __init__(self, scenario: Scenario, jerk: float, solver: str) -> None:
        self._options, self._seconds = (False, jerk, solver), 0.0
        self._assembly = Assembly(scenario, [False] * len(scenario.trains))
        self._fastest = [
            run_alone(scenario, number, nominal=True) for number in range(len(scenario.trains))
        ]
        trains, profiles = zip(*map(self._plan, range(len(scenario.trains))), strict=True)
        self.summary: dict[str, Any] = {"format": FORMAT, "trains": list(trains)}
        self.summary["timing"] = {"solve_s": self._seconds}
        self.profile: pd.DataFrame = pd.concat(profiles, ignore_index=True)[COLUMNS]
        self.ok: bool = all(run.ok for run in self._fastest) and all(
            train["status"] == "arrived" and not train["solver_failures"] for train in trains
        )

    def _plan(self, number: int) -> tuple[dict[str, Any], pd.DataFrame]:
        fastest: Result = self._fastest[number]
        train = dict(fastest.summary["trains"][0])
        points = timing_points(self._assembly.itineraries[number], delayed=True)
        train |= {
            "baseline_running_time_s": train["running_time_s"],
            "baseline_energy_kwh": train["energy_kwh"],
        }
        ran = train["status"] == "arrived" and fastest.ok and train["running_time_s"]
        if not ran or all(p.soonest_s is None for p in points):
            return train, fastest.trajectory
        if points[-1].arrive_s is None and (points[-1].earliest_s or 0.0) > train["arrival_s"]:
            points = (*points[:-1], replace(points[-1], arrive_s=points[-1].earliest_s))
        due = points[-1].arrive_s
        if due is None or due <= train["arrival_s"] + HAIR * train["running_time_s"]:
            if all(point.soonest_s is None for point in points[:-1]):
                if due is not None and due < train["arrival_s"]:
                    train["message"] = (
                        f"cannot arrive by {due:g} s; the fastest run is {train['delay_s']:.1f} s"
                        " late"
                    )
                return train, fastest.trajectory
            points = (
                *points[:-1],
                replace(points[-1], earliest_s=None, arrive_s=due or train["arrival_s"]),
            )
        run = optimal_run(self._assembly, number, points, *self._options)
        self._seconds += run.seconds
        arrivals = np.interp([point.position_m for point in points], run.position, run.time)
        late = max(
            t - (p.arrive_s or inf)
            for t, p in zip(arrivals, points[:-1] if due is None else points, strict=False)
        )
        train |= {
            "controller": "energy-optimal",
            "arrival_s": float(run.time[-1]),
            "running_time_s": float(run.time[-1] - run.time[0]),
            "max_speed_kmh": float(run.speed.max() / KMH),
            "energy_kwh": float(run.energy.sum() / KWH),
            "delay_s": None if due is None else float(run.time[-1] - due),
            "message": f"cannot keep every time; it is up to {late:.1f} s late"
            if late > 0.05
            else None,
        }
        if not run.converged:
            train |= {"solver_failures": 1, "message": "the optimisation stopped short of the best"}
        columns = {"time_s": run.leaves, "position_m": run.position, "speed_ms": run.speed}
        return train, pd.DataFrame({"train": train["id"], **columns, "force_n": run.force})

    def tradeoff(self) -> pd.DataFrame:
        """The first train's least energy at running times from the least to half as long again."""
        train = self._fastest[0].summary["trains"][0]
        points = [
            replace(p, earliest_s=None, arrive_s=None)
            for p in timing_points(self._assembly.itineraries[0], delayed=True)
        ]
        rows = [(train["running_time_s"], train["energy_kwh"])]
        for slack in SLACKS if train["running_time_s"] else ():
            end = replace(points[-1], arrive_s=train["arrival_s"] + slack * train["running_time_s"])
            run = optimal_run(self._assembly, 0, (*points[:-1], end), *self._options)
            rows.append(
                (run.time[-1] - run.time[0], run.energy.sum() / KWH if run.converged else np.nan)
            )
        return pd.DataFrame(rows, columns=["running_time_s", "energy_kwh"])

    def plot(self) -> "Figure":
        return show(self._draw)

    def save(self, folder: str | Path, *, tradeoff: bool = False) -> None:
        """Write `plan.json`, `plan.png` and `profile.csv`, and perhaps the trade-off too."""
        tables = {"profile": self.profile} | ({"tradeoff": self.tradeoff()} if tradeoff else {})
        save_with_plot(Path(folder), "plan", self.summary, self._draw, **tables)
        if tradeoff:

            def draw(figure: "Figure") -> None:
                axes = figure.subplots()
                axes.plot(*tables["tradeoff"].to_numpy().T, "o-", color=COLOURS[0])
                finish(axes, "running time (s)", "least energy (kWh)")

            write_plot(Path(folder) / "tradeoff.png", draw)

    def _draw(self, figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        fastest = self._fastest[0].trajectory
        km, kmh = fastest["position_m"] / 1e3, fastest["speed_ms"] / KMH
        above.plot(km, kmh, ":", color=GREY, label="fastest run")
        for (name, rows), colour in zip(
            self.profile.groupby("train", sort=False), COLOURS, strict=False
        ):
            km = rows["position_m"] / 1e3
            above.plot(km, rows["speed_ms"] / KMH, color=colour, label=text(str(name)))
            below.plot(km, rows["force_n"] / 1e3, color=colour, drawstyle="steps-post")
        finish(above, "", "speed (km/h)")
        finish(below, "distance along the route (km)", "force (kN)")
        figure.legend(loc="outside upper center", ncols=4, frameon=False)


def plan(
    scenario: Scenario | str | Path, *, jerk_ms3: float | None = None, solver: str = SOLVERS[0]
) -> Plan:
    """The least energy for each train's `arrive` and other times, or else the least time."""
    if jerk_ms3 is not None and not 0.01 <= jerk_ms3 <= 1000:
        raise InputError(f"jerk_ms3: should be from 0.01 to 1000, not {jerk_ms3:g}")
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    return Plan(as_scenario(scenario), jerk_ms3 or inf, solver)
