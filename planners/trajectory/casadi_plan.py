"""The planner's problem on the same grid in CasADi, solved by IPOPT: its check.

The unknowns are the speeds at the nodes, and the traction and the two brakes between them. Where
the planner allows for a jerk limit by the time that it costs, here it is a constraint.
"""

from math import inf
from time import perf_counter
from typing import Any

import casadi
import numpy as np

from planners.trajectory.grid import CREEPING, Node
from planners.trajectory.interior_point import AIMING, LATENESS
from planners.trajectory.table_energy import braking_drive, has_tables, idle_power, traction_drive
from plant.compiled import Floats, Table
from plant.physics.braking import BrakingPolicy, smooth_deceleration
from plant.physics.conditions import Conditions
from plant.physics.dynamics import GRAVITY, Stock, resistance

KNOTS, ROUNDING = 14, 0.05  # of a tabulated tractive effort; m/s
LOSS_KNOTS = 60  # of a spline over the speeds: more than twice the columns that a table can have
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-5, "mu_init": 1e-2, "max_iter": 1000}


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


def _table_energy(stock: Stock, pull: Any, regen: Any, speed: Any) -> Any:
    """Give the energy per metre by tables of losses, with the fit's terms as splines in speed."""
    knots = np.linspace(CREEPING, stock.max_speed, LOSS_KNOTS)
    inside = casadi.fmin(casadi.fmax(speed, knots[0]), knots[-1])

    def per_metre(powers: Any) -> Any:
        return casadi.interpolant("losses", "bspline", [knots], powers)(inside.T).T / inside

    energy = per_metre([idle_power(stock, knot) for knot in knots])
    for force, drives in (
        (pull, [traction_drive(stock, knot) for knot in knots]),
        (regen, [braking_drive(stock, Conditions(), knot) for knot in knots]),
    ):
        energy += force * per_metre(knots * [drive.linear for drive in drives])
        energy += force**2 * per_metre(knots * [drive.square for drive in drives])
    return energy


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

    def solve(self, cost: Any, wanted: list[Any]) -> tuple[bool, float, list[Floats]]:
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
        started = perf_counter()
        solution = solver(**bounds)["x"]
        seconds, values = perf_counter() - started, casadi.Function("wanted", [x], wanted)(solution)
        return bool(solver.stats()["success"]), seconds, [value.full()[:, 0] for value in values]


def solve_with_ipopt(
    stock: Stock, policy: BrakingPolicy, nodes: Table[Node], jerk: float
) -> tuple[int, float]:
    """Replace the plan in the nodes, from a cold start. Gives -1 if it failed, and IPOPT's time."""
    runs = np.flatnonzero(~nodes["standing"][1:]) + 1
    lengths, fastest, grades = (
        np.diff(nodes["position"])[runs - 1],
        nodes["fastest"],
        nodes["stretch"]["grade"][runs],
    )
    quickest = np.sum(2 * lengths / (fastest[runs] + fastest[runs - 1]))
    guess = np.r_[fastest[0], fastest[1:] * quickest / np.sum(np.diff(nodes["time"])[runs - 1])]
    programme, per_inertia = _Programme(), 1.0 / stock.inertia
    low, high = nodes["slowest"].copy(), np.maximum(nodes["limit"], fastest) * (fastest > 0)
    low[0] = high[0] = fastest[0]
    speed = programme.unknown(guess, low, high)
    stretches = nodes["stretch"][runs]
    air, supply = 1.0 + stretches["tunnel"], 1.0 - stretches["neutral"]
    opposing = per_inertia * resistance(stock, Conditions(grades, air), guess[runs])  # type: ignore[arg-type]
    grip = stretches["adhesion"] * stock.mass * GRAVITY * stock.driven_share
    needed = (guess[runs] ** 2 - guess[runs - 1] ** 2) / (2 * lengths) + opposing
    pull = programme.unknown(
        needed,
        0.0,
        np.minimum(supply * stock.max_force, grip) * per_inertia + nodes["extra_traction"][runs],
    )
    regen = programme.unknown(
        -needed, 0.0, min(stock.regen_force * per_inertia, 10.0) * (stock.regen_power > 0) * supply
    )
    friction = programme.unknown(0 * needed, 0.0, inf)

    first, last = speed[(runs - 1).tolist()], speed[runs.tolist()]
    mean, acceleration = (first + last) / 2, (last**2 - first**2) / (2 * lengths)
    drag = stock.davis_a + stock.davis_b * mean + air * stock.davis_c * (first**2 + last**2) / 2
    push = pull - regen - friction
    programme.require(
        0.0, acceleration + per_inertia * (drag + stock.mass * GRAVITY * grades) - push, 0.0
    )
    speeds = (nodes["speed"][runs] + nodes["speed"][runs - 1]) / 2  # the brakes are taken at these
    braking = [
        smooth_deceleration(stock, policy, nodes[int(row)].stretch, v)
        for v, row in zip(speeds, runs, strict=True)
    ]
    hardest = np.maximum(braking, opposing) + nodes["extra_braking"][runs]
    programme.require(-hardest, acceleration, np.maximum(stock.max_acceleration, -opposing))
    programme.require(-inf, pull * mean, stock.max_power * per_inertia)
    programme.require(-inf, regen * mean, stock.regen_power * per_inertia or inf)
    if stock.curve_rows:
        programme.require(-inf, pull - per_inertia * _tractive_effort(stock, mean), 0.0)

    stands = np.flatnonzero(nodes["standing"])
    places = np.argsort(np.r_[0, runs, stands]).tolist()  # of the nodes, in a list in that order
    waits = programme.unknown(np.zeros(len(stands) + 1), 0.0, inf)[:-1, 0]
    durations = casadi.vertcat(nodes[0].time, lengths / mean, nodes["dwell"][stands] + waits)[
        places
    ]
    if jerk < inf:
        rates = casadi.vertcat(0.0, acceleration, np.zeros(len(stands) + 1))[[*places, len(places)]]
        halves = casadi.vertcat(0.0, lengths / mean / 2, np.zeros(len(stands) + 1))[
            [*places, len(places)]
        ]
        rows = np.flatnonzero(
            np.r_[fastest[0] == 0, np.ones(len(nodes) - 2), fastest[-1] == 0]
        ).tolist()
        for sign in (1, -1):
            programme.require(
                -inf, (sign * casadi.diff(rates) - jerk * (halves[1:] + halves[:-1]))[rows], 0.0
            )
    energy = lengths * (pull / stock.traction_efficiency - stock.regen_efficiency * regen)
    if has_tables(stock):
        energy = lengths * supply * _table_energy(stock, pull, regen, mean)
    cost, time, summed = casadi.sum1(energy), 0.0, 0
    for row in np.flatnonzero(
        np.isfinite([nodes["earliest"], nodes["latest"], nodes["aim"]]).any(axis=0)
    ).tolist():
        node = nodes[row]
        reached, summed = time + casadi.sum1(durations[summed : row + 1]), row + 1
        time, missed = programme.unknown(node.time, -inf, inf), programme.unknown(0.0, 0.0, inf)
        programme.require(0.0, time - reached, 0.0)
        programme.require(node.earliest, time + missed * (not node.standing), inf)
        programme.require(-inf, time - missed, node.latest)
        programme.require(-inf, time - missed / AIMING, node.aim)
        cost += LATENESS * missed
    converged, seconds, (speeds, forces, taken) = programme.solve(cost, [speed, push, durations])
    nodes["speed"], nodes["force"][runs], nodes["time"] = speeds, forces, np.cumsum(taken)
    return 1 if converged else -1, seconds
