"""A route cut into points, and the quickest run over them: the planners' own sense of time."""

from collections.abc import Sequence
from math import inf, sqrt

import numpy as np

from planners.observation import TimingPoint
from plant.compiled import Floats, Record, Table, kernel, rule, table
from plant.physics.dynamics import Stock, full_deceleration, resistance, wheel_force
from plant.physics.track import Interval, heights
from plant.train.state import State

CREEPING = 0.05  # m/s: keeps times finite where a train would stall
SLOWEST_PLAN = 0.1  # m/s: a plan is no slower between stops, nor is it followed below this


class Node(Record):
    position: float
    limit: float
    grade: float  # the mean up to the next node
    curve_braking: float  # the least up to it
    dwell: float
    depart: float
    speed: float  # results
    time: float  # of arrival


def make_grid(line: Table[Interval], places: Floats, points: Sequence[TimingPoint]) -> Table[Node]:
    """Nodes at `places`, at each change of limit and at each point, up to the last point."""
    start, end = places[0], points[-1].position_m
    edges = line["start"][1:][np.diff(line["limit"]) != 0]
    fixed = np.unique(np.r_[start, edges, [point.position_m for point in points]])
    fixed = fixed[(fixed >= start) & (fixed <= end)]
    stops = np.array([start, *(point.position_m for point in points)])
    places = np.r_[places[places < end], (stops[1:] + stops[:-1]) / 2]  # a run needs a middle
    after = np.clip(np.searchsorted(fixed, places), 1, len(fixed) - 1)
    apart = np.minimum(np.abs(places - fixed[after]), np.abs(places - fixed[after - 1])) > 1e-2
    positions = np.union1d(fixed, np.round(places[apart], 2))
    limits = line["limit"][np.searchsorted(line["start"], (positions[1:] + positions[:-1]) / 2) - 1]
    nodes = table(Node, len(positions), position=positions)
    nodes["limit"] = np.minimum(np.r_[limits, inf], np.r_[inf, limits])
    nodes["grade"][:-1] = np.diff(heights(line, positions)) / np.diff(positions)
    rows = np.maximum(np.searchsorted(line["start"], positions, "right") - 1, 0)
    least = np.minimum.reduceat(line["curve_braking"][: rows[-1] + 1], rows)
    nodes["curve_braking"] = np.minimum(least, line["curve_braking"][np.r_[rows[1:], rows[-1]]])
    for point in points:
        node = nodes[int(np.searchsorted(positions, point.position_m))]
        node.limit = min(node.limit, point.speed_ms)
        node.dwell, node.depart = point.dwell_s, point.depart_s or 0.0
    return nodes


@rule
def _acceleration(stock: Stock, speed: float, grade: float) -> float:
    opposing = resistance(stock, speed, grade)
    return (wheel_force(stock, inf, speed, opposing) - opposing) / stock.inertia


@rule
def _deceleration(stock: Stock, speed: float, node: Node) -> float:
    return full_deceleration(stock, speed, node.grade, node.curve_braking)


@rule
def run_over(stock: Stock, nodes: Table[Node], state: State, cap: float, easing: float) -> None:
    """Fill in the quickest run from a state before the second node.

    It slows to `cap` at the rate `easing`, or to a limit as hard as it can. Midpoint rule in v^2.
    """
    time, position, speed = state
    nodes[len(nodes) - 1].speed = nodes[len(nodes) - 1].limit
    for row in range(len(nodes) - 2, 0, -1):
        node, after = nodes[row], nodes[row + 1]
        twice = 2.0 * (after.position - node.position)
        middle = after.speed**2 + twice / 2 * _deceleration(stock, after.speed, node)
        middle = min(sqrt(max(middle, 0.0)), stock.max_speed)
        squared = after.speed**2 + twice * _deceleration(stock, middle, node)
        node.speed = min(node.limit, sqrt(max(squared, CREEPING**2)))
    nodes[0].speed, nodes[0].time = speed, time
    for row in range(1, len(nodes)):
        node, grade = nodes[row], nodes[row - 1].grade
        twice = 2.0 * (node.position - position)
        middle = sqrt(max(speed**2 + twice / 2 * _acceleration(stock, speed, grade), 0.0))
        squared = speed**2 + twice * _acceleration(
            stock, min(middle, max(node.speed, speed)), grade
        )
        squared = min(
            max(squared, CREEPING**2), max(cap**2, speed**2 - twice * easing), node.speed**2
        )
        if node.limit > 0.0:  # it may start above a curve
            hardest = 1.1 * _deceleration(stock, speed, nodes[row - 1])
            squared = max(squared, speed**2 - twice * hardest)
        node.speed = sqrt(squared)
        node.time = time = time + twice / max(speed + node.speed, CREEPING)
        time, position, speed = max(time + node.dwell, node.depart), node.position, node.speed


quickest_run = kernel(run_over)
