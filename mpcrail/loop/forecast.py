"""The plan that a train shares: what its controller intends, and then its fastest run."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.loop.dispatching import undisturbed
from planners.cab import Waypoint, interpolate, row_before
from planners.observation import SharedPlan, shared_plan
from plant.compiled import Record, Table, kernel, rule, table
from plant.physics.air import Weather
from plant.simulator.simulator import Simulator
from plant.train.state import NOBODY, State

SAME_SPEED, SAME_STOP = 1.0, 5.0  # m/s, m
OFF_PROFILE = 10.0  # s for which a time-optimal train that has been slowed is taken to stay so


class Passage(Record):
    """A row of a train's fastest run."""

    time: float
    position: float
    speed: float
    waited: float  # so far, for departure times, which absorb a delay


class Report(NamedTuple):
    """What a plan starts from."""

    rear: State  # along the reader's route
    shift: float  # from the head on its own route to that
    resume: float  # a standing train waits until then
    until: float  # the plan may end once it has passed this time


def forecast(assembly: Assembly, number: int) -> Table[Passage]:
    """It knows nothing of the faults and delays that are still to come."""
    service = undisturbed(assembly.services[number])
    alone = replace(service, predecessor=NOBODY, feeds=())
    settings = assembly.settings(max(1, round(1 / assembly.scenario.step_s)))
    calm = replace(settings, window_steps=0, feeding_sections=0, weather=Weather())
    plant = Simulator([alone], [], calm)
    plant.finish()
    samples = plant.samples()
    moves = np.diff(samples["position"]) > 0.0
    kept = samples[np.flatnonzero(np.append(True, moves) | np.append(moves, True))]
    times, places, speeds = kept["time"], kept["position"], kept["speed"]
    starts = np.flatnonzero((speeds[:-1] == 0.0) & (speeds[1:] > 0.0))  # within their steps
    moved = 2.0 * (places[starts + 1] - places[starts]) / speeds[starts + 1]
    times[starts] = np.maximum(times[starts], times[starts + 1] - moved)
    stood = np.diff(times) * (np.diff(places) == 0.0)
    stops = [(call.position, call.dwell) for call in service.calls] or [(0.0, inf)]
    waits = np.maximum(stood - np.interp(places[1:], *np.transpose(stops)), 0.0)
    waited = np.append(0.0, np.cumsum(waits))
    return table(Passage, len(kept), time=times, position=places, speed=speeds, waited=waited)


@rule
def _add(plan: Table[Waypoint], rows: int, time: float, position: float, speed: float) -> int:
    point, last = plan[rows], plan[max(rows - 1, 0)]
    point.time, point.position, point.speed = time, position, speed
    point.time, point.position = max(time, last.time), max(position, last.position)
    return rows + 1


@rule
def _stop_near(run: Table[Passage], position: float) -> int:
    """The last row at a stop there, which is the departure from it."""
    row = row_before(run["position"], position + SAME_STOP)
    while row >= 0 and abs(run[row].position - position) <= SAME_STOP:
        if run[row].speed == 0.0:
            return row
        row -= 1
    return NOBODY


@rule
def _intended(
    run: Table[Passage], own: Table[Waypoint], report: Report, plan: Table[Waypoint]
) -> int:
    """The first rows of a plan: the state, and what the controller gave, made to start from it."""
    now, rear, speed = report.rear
    rows, shift = _add(plan, 0, now, rear, speed), report.shift
    if len(own) > 0 and own[0].time <= now + 1e-9:
        shift = rear - interpolate(own["time"], own["position"], now)
    for point in own:
        if point.time > now + 1e-9:
            rows = _add(plan, rows, point.time, point.position + shift, point.speed)
    usual = interpolate(run["position"], run["speed"], rear - report.shift)
    if len(own) == 0 and speed > 0.0 and abs(speed - usual) > SAME_SPEED:
        rows = _add(plan, rows, now + OFF_PROFILE, rear + speed * OFF_PROFILE, speed)
    return rows


@rule
def extend(run: Table[Passage], own: Table[Waypoint], report: Report, plan: Table[Waypoint]) -> int:
    """Write the way of a train's rear, from its `Passage`s and its controller's `Waypoint`s.

    The time-optimal driver has none of those. Gives the rows: 0 if nothing can be said.
    """
    (now, rear, _), shift, rows = report.rear, report.shift, _intended(run, own, report, plan)
    moving = rows - 1
    while moving >= 0 and not plan[moving].speed > 0.0:
        moving -= 1
    if moving < 0:
        row = _stop_near(run, rear - shift)
        if row == NOBODY:
            return 0
        rows = _add(plan, 1, max(now + 1e-6, report.resume), rear, 0.0)
        delay = plan[1].time - run[row].time
    else:
        halt, head = plan[rows - 1], plan[moving].position - shift
        if halt.speed == 0.0 and _stop_near(run, halt.position - shift) == NOBODY:
            return rows  # at a signal, for all that it knows
        row, rows = row_before(run["position"], head), moving + 1
        delay = plan[moving].time - interpolate(run["position"], run["time"], head)
    for later in run[row + 1 :]:
        if plan[rows - 1].time > report.until:
            break
        late = max(delay - (later.waited - run[row].waited), min(delay, 0.0))
        rows = _add(plan, rows, later.time + late, later.position + shift, later.speed)
    return rows


_extend = kernel(extend)


def whole_plan(run: Table[Passage], own: Table[Waypoint], report: Report) -> SharedPlan | None:
    plan = table(Waypoint, len(run) + len(own) + 2)
    return shared_plan(plan[: _extend(run, own, report, plan)])
