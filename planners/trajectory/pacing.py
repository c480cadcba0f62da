"""Keeps a timetable the simple way: cruise at the speed that meets the next timing point."""

from math import inf

import numpy as np

from planners.observation import Observation, TimingPoint
from planners.trajectory.grid import Node, make_grid, run_over
from plant.compiled import Table, kernel
from plant.physics.dynamics import Stock
from plant.physics.track import Interval
from plant.train.state import State

EASING = 0.2  # m/s2: the rate at which a train that is early slows down
SLOWEST = 1.0  # m/s
NODES = 300
EVERY = 2.0  # s between estimates


def stop_allowance(period: float) -> float:
    """What whole steps and the release of the brakes add to a stop."""
    return 0.3 + period / 2


def points_ahead(o: Observation) -> list[TimingPoint]:
    return [
        point
        for point in o.timing_points
        if (
            point.position_m >= o.stop_m if point.speed_ms == 0 else point.position_m > o.position_m
        )
    ]


class Pacer:
    def __init__(self, stock: Stock, line: Table[Interval], period: float) -> None:
        self._stock, self._line, self._period = stock, line, period
        self._points: tuple[TimingPoint, ...] = ()
        self._aim: TimingPoint | None = None
        self._stop, self._due, self._cap = -inf, -inf, inf

    def cap(self, o: Observation) -> float:
        """The speed not to exceed in the coming step."""
        passed = (
            self._aim is not None and o.position_m >= self._aim.position_m > self._nodes[0].position
        )
        if o.timing_points is not self._points or o.stop_m != self._stop or passed:
            self._lay_out(o)
        if self._aim is None:
            return inf
        if o.time_s >= self._due:
            first = int(np.searchsorted(self._nodes["position"], o.position_m, "right")) - 1
            first = min(max(first, 0), self._row - 1)
            state = State(
                o.time_s + o.dwell_s, min(o.position_m, self._nodes[first + 1].position), o.speed_ms
            )
            due = (self._aim.soonest_s or 0.0) - stop_allowance(self._period) * (
                self._aim.speed_ms < inf
            )
            self._cap = _cruising_speed(
                self._stock, self._nodes[first:], state, self._row - first, due
            )
            self._due = o.time_s + EVERY
        return max(self._cap, o.speed_ms - EASING * self._period)

    def _lay_out(self, o: Observation) -> None:
        self._points, self._stop, self._due = o.timing_points, o.stop_m, -inf
        ahead = points_ahead(o)
        self._aim = next(
            (p for p in ahead if p.soonest_s is not None and p.position_m > o.position_m), None
        )
        if self._aim is not None:
            stops = (p for p in ahead if p.position_m >= self._aim.position_m and p.speed_ms == 0)
            end = next(stops, ahead[-1])
            places = np.linspace(o.position_m, end.position_m, NODES)
            until = [p for p in ahead[: ahead.index(end) + 1] if p.position_m > o.position_m]
            self._nodes = make_grid(self._line, places, until)
            self._row = int(np.searchsorted(self._nodes["position"], self._aim.position_m))


@kernel
def _cruising_speed(stock: Stock, nodes: Table[Node], state: State, row: int, due: float) -> float:
    """The lowest cap at which the train is at a node in time; infinite if it is late anyway."""
    run_over(stock, nodes, state, inf, EASING)
    if not nodes[row].time < due:
        return inf
    low, high = SLOWEST, stock.max_speed
    for _ in range(14):
        run_over(stock, nodes, state, (low + high) / 2, EASING)
        low, high = ((low + high) / 2, high) if nodes[row].time > due else (low, (low + high) / 2)
    return high
