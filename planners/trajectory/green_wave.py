"""Time windows from the train ahead, so that a plan arrives as the line clears.

The authority passes each of some places at a known time. Until then, the train's stopping point,
x + D(v), must stay short of that place. Each such condition is linearised at the node where the
last plan's stopping point reaches the place, and so ties that node's time to its speed.
"""

from math import inf
from typing import Annotated

import numpy as np

from planners.nominal import Signalling
from planners.observation import TrainAhead
from planners.trajectory.grid import Node
from plant.compiled import Floats, Record, Table, rule
from plant.physics.dynamics import Stock, full_deceleration
from plant.physics.envelope import SLIGHTEST_BRAKING
from plant.physics.track import Interval, locate, mean_grade
from plant.train.state import State

WINDOWS = 256
TOO_NEAR = 10.0  # s: for what clears sooner, a plan holds back but leaves any braking to the curves
STEADY, UNSTEADY = 120.0, 30.0  # s beyond what it has shared, for which a leader is predicted
SLOWEST = 2.0  # m/s, for turning a distance into a time
SLICES = 4  # of a braking curve


class Clearing(Record):
    count: int
    buffer: float  # s by which the plan keeps behind
    places: Annotated[Floats, (float, WINDOWS)]
    times: Annotated[Floats, (float, WINDOWS)]


def clearing_times(ahead: TrainAhead, now: float, signalling: Signalling) -> tuple[Floats, Floats]:
    """Places that the authority has still to pass, ascending, and when it will."""
    steady = ahead.speed_ms > 1.0 and abs(ahead.acceleration_ms2) < 0.05
    plan, until = ahead.plan, now + (STEADY if steady else UNSTEADY)
    if plan is not None:
        leaves = plan.position_m[-1] >= ahead.leaves_m - 1.0
        until = plan.time_s[-1] + (0.0 if leaves else UNSTEADY)
    shares = np.linspace(0.0, 1.0, WINDOWS if signalling.moving else 8 * WINDOWS)
    times = now + max(until - now, 0.0) * shares * (shares + 0.5) / 1.5  # closer at first
    rears, speeds = ahead.predict(times)
    gone = rears >= ahead.leaves_m - 1.0
    if gone.any():
        times, rears, speeds = (each[: gone.argmax() + 1] for each in (times, rears, speeds))
    if signalling.moving:
        places = rears - signalling.margin + speeds**2 / (2.0 * signalling.leader_braking)
        return np.maximum.accumulate(places), times
    signals = np.asarray(signalling.signals)
    needed = signals[1:] + signalling.margin  # of the rear, for the signal before
    held = (needed > rears[0]) & (signals[:-1] < rears[-1] + ahead.length_m)
    cleared = np.interp(needed[held], rears, times) + signalling.release_time
    return signals[:-1][held][:WINDOWS], cleared[:WINDOWS]


@rule
def stopping(
    stock: Stock, line: Table[Interval], position: float, speed: float
) -> tuple[float, float]:
    """The length of the braking curve from a speed, and its derivative by the speed."""
    first = locate(line, position)
    most, grade = line[first].curve_braking, mean_grade(line, position, position)[0]
    distance = rate = 0.0
    for _ in range(2):
        distance = 0.0
        for part in range(SLICES):
            middle = speed * (part + 0.5) / SLICES
            rate = max(full_deceleration(stock, middle, grade, most), SLIGHTEST_BRAKING)
            distance += middle / rate * speed / SLICES
        grade = mean_grade(line, position, position + distance)[0]
        for row in range(first, locate(line, position + distance) + 1):
            most = min(most, line[row].curve_braking)
    return distance, speed / rate


@rule
def set_windows(
    clearing: Clearing, stock: Stock, line: Table[Interval], nodes: Table[Node], state: State
) -> bool:
    """Give the nodes their windows, at the speeds that they hold. True if there are any."""
    window, stop, found, first = 0, 0, False, nodes[0]
    present = first.position + stopping(stock, line, first.position, state.speed)[0]
    for row in range(1, len(nodes)):
        node = nodes[row]
        node.clear = -inf
        while stop < len(nodes) - 1 and (stop < row or nodes[stop].limit > 0.0):
            stop += 1
        if node.standing or node.speed == 0.0 or window == clearing.count:
            continue
        distance, slope = stopping(stock, line, node.position, node.speed)
        stops_at, pace = node.position + distance, max(node.speed, SLOWEST)
        reach = stops_at + (nodes[min(row + 1, len(nodes) - 1)].position - node.position) / 2
        reach = min(reach, nodes[stop].position)  # it needs no authority beyond its stop
        while window < clearing.count and clearing.places[window] < reach:
            place, time = clearing.places[window], clearing.times[window] + clearing.buffer
            if time < state.time + TOO_NEAR:
                place = max(place, present + state.speed * (time - state.time))
            earliest = time + (stops_at - place) / pace
            if time > state.time and earliest > node.clear:
                node.clear, node.clear_speed, found = earliest, node.speed, True
                node.clear_slope = slope / (node.speed * pace)
            window += 1
    return found
