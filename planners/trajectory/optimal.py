"""The speed profile that keeps a timetable on the least energy, by CasADi and IPOPT.

The unknowns are the speeds at the nodes of a grid, and the traction and the two brakes between
them. Each interval has one acceleration, so its time is exact and its force balance is the midpoint
rule. Nodes are about evenly spaced in time, which crowds them towards the stops.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import casadi
import numpy as np

from planners.observation import TimingPoint
from planners.trajectory.grid import SLOWEST_PLAN, Node, make_grid, quickest_run
from plant.compiled import Floats, Table
from plant.physics.dynamics import GRAVITY, Stock, friction_effort, reaction_under, resistance
from plant.physics.track import Interval
from plant.train.state import State

INTERVALS, LEG_INTERVALS = 400, 45
LATENESS = 1e3  # J/kg for each second: far more than any energy that a second saves
SMOOTHING = 2e-2  # against forces that flutter where the cost is flat
KNOTS, ROUNDING = 14, 0.05  # of a tabulated tractive effort; m/s
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-5, "mu_init": 1e-2, "max_iter": 400}


@dataclass
class Profile:
    """At each node; the force and the energy are those of the interval that follows."""

    converged: bool
    position: Floats
    speed: Floats
    time: Floats  # of arrival
    leaves: Floats
    force: Floats
    energy: Floats


def _grid(
    stock: Stock, line: Table[Interval], state: State, points: Sequence[TimingPoint], count: int
) -> Table[Node]:
    fine = make_grid(line, np.linspace(state.position, points[-1].position_m, 20 * count), points)
    quickest_run(stock, fine, state, inf, 0.0)
    moving = np.diff(fine["position"]) * 2 / np.maximum(fine["speed"][1:] + fine["speed"][:-1], 0.2)
    change = np.abs(np.diff(fine["speed"]))
    slopes = np.abs(np.diff(fine["grade"][:-1], prepend=fine["grade"][0]))
    density = sum(
        w * part / max(part.sum(), least)
        for w, part, least in ((1, moving, 1e-9), (0.3, change, 1.0), (0.4, slopes, 0.5))
    )
    measure = np.r_[0.0, np.cumsum(density)]
    places = np.interp(np.linspace(0, measure[-1], count), measure, fine["position"])
    nodes = make_grid(line, places, points)
    quickest_run(stock, nodes, state, inf, 0.0)
    return nodes


def _tractive_effort(stock: Stock, speed: Any) -> Any:
    """A table as a few straight pieces with rounded corners, which IPOPT can differentiate."""
    speeds, forces = stock.curve_speed[: stock.curve_rows], stock.curve_force[: stock.curve_rows]
    speeds = np.r_[speeds[0] - 1, speeds, speeds[-1] + 1]
    forces = np.r_[forces[0], forces, forces[-1]]
    kept = sorted({0, 1, len(speeds) - 2, len(speeds) - 1})
    while len(kept) < min(KNOTS, len(speeds)):
        errors = np.abs(np.interp(speeds, speeds[kept], forces[kept]) - forces) / (forces + 1.0)
        if errors.max() < 1e-4:
            break
        kept = sorted([*kept, int(errors.argmax())])
    bends = np.diff(np.diff(forces[kept]) / np.diff(speeds[kept]))
    effort = forces[0]
    for knot, bend in zip(speeds[kept][1:-1], bends, strict=True):
        effort = effort + bend * (speed - knot + casadi.sqrt((speed - knot) ** 2 + ROUNDING**2)) / 2
    return effort


def _curve_deceleration(stock: Stock, most: Any, speed: Any) -> Any:
    """That of `full_deceleration`, which keeps a reaction time in hand, without its jump."""
    scale = (speed**4 + (stock.approach_speed / 2) ** 4) ** 0.25
    braking = np.minimum(stock.deceleration, most)
    return scale / (scale + braking * reaction_under(stock, most)) * stock.braking_share * braking


class _Programme:
    """Collects unknowns and constraints, each a whole vector, so that building is quick."""

    def __init__(self) -> None:
        self._unknowns: list[tuple[Any, ...]] = []
        self._constraints: list[tuple[Any, ...]] = []

    def unknown(self, guess: Any, low: Any, high: Any) -> Any:
        guess, low, high = np.broadcast_arrays(np.atleast_1d(guess), low, high)
        symbol = casadi.MX.sym("x", len(guess))
        self._unknowns.append((symbol, np.clip(guess, low, high), low, high))
        return symbol

    def require(self, low: Any, expression: Any, high: Any) -> None:
        if np.isfinite(low).any() or np.isfinite(high).any():
            bounds = (np.broadcast_to(bound, expression.numel()) for bound in (low, high))
            self._constraints.append((expression, *bounds))

    def solve(self, cost: Any, wanted: list[Any]) -> tuple[bool, list[Floats]]:
        (symbols, *xs), (rows, *gs) = (
            zip(*part, strict=True) for part in (self._unknowns, self._constraints)
        )
        x = casadi.vertcat(*symbols)
        options = {"ipopt": IPOPT, "print_time": False, "show_eval_warnings": False}
        solver = casadi.nlpsol(
            "plan", "ipopt", {"x": x, "f": cost, "g": casadi.vertcat(*rows)}, options
        )
        bounds = dict(
            zip(("x0", "lbx", "ubx", "lbg", "ubg"), map(np.concatenate, (*xs, *gs)), strict=True)
        )
        values = casadi.Function("wanted", [x], wanted)(solver(**bounds)["x"])
        return bool(solver.stats()["success"]), [value.full()[:, 0] for value in values]


def least_energy(
    stock: Stock,
    line: Table[Interval],
    state: State,
    points: Sequence[TimingPoint],
    intervals: int = INTERVALS,
) -> Profile:
    """Plan from a state through the points, of which the last has a time.

    Slack goes to whichever leg saves most by it. A time that cannot be met is missed by the least.
    """
    nodes = _grid(stock, line, state, points, max(intervals, LEG_INTERVALS * len(points)))
    position, fastest, lengths = nodes["position"], nodes["speed"], np.diff(nodes["position"])
    rows = np.searchsorted(position, [point.position_m for point in points])
    standing = sum(point.dwell_s for point in points[:-1]) + state.time
    pace = (nodes["time"][-1] - standing) / max((points[-1].arrive_s or 0.0) - standing, 1e-9)
    guess = np.r_[fastest[0], fastest[1:] * min(pace, 1.0)]

    def opposing(speeds: Any) -> Any:
        grades: Any = nodes["grade"][:-1]
        return resistance(stock, speeds, grades)

    programme, per_inertia = _Programme(), 1.0 / stock.inertia
    low = np.minimum(fastest, SLOWEST_PLAN)
    high = np.maximum(np.minimum(nodes["limit"], 1.02 * fastest + 0.1), fastest)
    low[0] = high[0] = state.speed
    speed = programme.unknown(guess, low, high)
    needed = np.diff(guess**2) / (2 * lengths) + per_inertia * opposing(guess[1:])
    pull = programme.unknown(needed, 0.0, min(stock.max_force * per_inertia, 5.0))
    regen = programme.unknown(
        -needed, 0.0, min(stock.regen_force * per_inertia, 5.0) * (stock.regen_power > 0)
    )
    strongest = np.array([friction_effort(stock, speed) for speed in fastest[:-1]])
    friction = programme.unknown(0 * needed, 0.0, np.minimum(strongest * per_inertia, 5.0))

    first, last = speed[:-1], speed[1:]
    mean, acceleration = (first + last) / 2, (last**2 - first**2) / (2 * lengths)
    drag = stock.davis_a + stock.davis_b * mean + stock.davis_c * (first**2 + last**2) / 2
    load = stock.mass * GRAVITY * nodes["grade"][:-1]
    push = pull - regen - friction
    programme.require(0.0, acceleration + per_inertia * (drag + load) - push, 0.0)
    coasting = per_inertia * opposing(high[1:])
    most = nodes["curve_braking"][:-1]
    braking = np.minimum(stock.deceleration, most)
    forced = -np.diff(fastest**2) / (2 * lengths)  # it may start too fast
    hardest = np.maximum(np.maximum(braking * stock.braking_share, coasting), forced)
    programme.require(
        -hardest, acceleration, np.maximum(stock.max_acceleration, -per_inertia * load)
    )
    if stock.reaction > 0.0 and np.isfinite(braking).all():
        beyond = forced - _curve_deceleration(stock, most, (fastest[1:] + fastest[:-1]) / 2)
        curve = _curve_deceleration(stock, most, mean)
        programme.require(-np.maximum(beyond, 0.0), acceleration + curve, inf)
    programme.require(-inf, pull * mean, stock.max_power * per_inertia)
    programme.require(-inf, regen * mean, stock.regen_power * per_inertia or inf)
    if stock.curve_rows:
        programme.require(-inf, pull - per_inertia * _tractive_effort(stock, mean), 0.0)

    durations, leaves, lateness, departures = lengths / mean, state.time, 0.0, []
    for point, start, row in zip(points, [0, *rows], rows, strict=False):
        arrives = leaves + casadi.sum1(durations[int(start) : int(row)])
        expected = state.time + (nodes["time"][row] - state.time) / min(pace, 1.0)
        if point.soonest_s is not None:
            late, early = (programme.unknown(0.0, 0.0, inf) for _ in range(2))
            latest = inf if point.arrive_s is None else point.arrive_s
            programme.require(point.soonest_s, arrives - late + early, latest)
            lateness += late + early
        leaves = programme.unknown(expected + point.dwell_s, point.depart_s or 0.0, inf)
        programme.require(point.dwell_s, leaves - arrives, inf if point.depart_s else point.dwell_s)
        departures.append(leaves)
    energy = lengths * (pull / stock.traction_efficiency - stock.regen_efficiency * regen)
    cost = casadi.sum1(energy + 1e-4 * lengths * friction) + LATENESS * lateness
    cost += SMOOTHING * casadi.sumsqr(casadi.diff(push))
    converged, (speeds, times, forces, energies, left) = programme.solve(
        cost, [speed, durations, push, energy, casadi.vertcat(*departures)]
    )
    time = state.time + np.r_[0.0, np.cumsum(times)]
    leaving = time.copy()
    for row, departure in zip(rows, left, strict=True):
        waited = departure - time[row]
        time[row + 1 :] += waited
        leaving[row:] += waited
    forces, energies = (stock.inertia * np.r_[values, 0.0] for values in (forces, energies))
    energies += stock.auxiliary_power * np.diff(time, append=time[-1])
    return Profile(converged, position, speeds, time, leaving, forces, energies)
