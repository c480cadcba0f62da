"""The trajectory planner: the speed profile that keeps a timetable on the least energy."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from time import perf_counter

import numpy as np

from planners.observation import TimingPoint
from planners.trajectory.grid import (
    Node,
    Point,
    Terms,
    conditions_of,
    keep_clear_of_etcs,
    lay_out,
    needed_force,
    quickest_run,
    set_bounds,
)
from planners.trajectory.interior_point import minimise
from planners.trajectory.table_energy import has_tables
from plant.compiled import Floats, Table, kernel, rule, table
from plant.physics.braking import BrakingPolicy, station_policy
from plant.physics.conditions import Interval
from plant.physics.dynamics import Stock, electric_power, tractive_effort
from plant.protection.equipment import Imperfections
from plant.train.state import State

SOLVERS = ("interior-point", "ipopt")
NO_FORCE = 1e-3  # m/s2: less is the solver's rounding, whose sign must not choose a table of losses
_SCRATCH = threading.local()  # fresh memory would take a third of a plan's time
FINE = {"intervals": 400, "leg_intervals": 45, "longest": 4.0, "tolerance": 1e-5}


def points_of(points: Sequence[TimingPoint]) -> Table[Point]:
    rows = table(Point, len(points))
    rows[:] = [
        (
            p.position_m,
            p.speed_ms,
            -inf if p.soonest_s is None else p.soonest_s,
            inf if p.arrive_s is None else p.arrive_s,
            p.dwell_s,
            p.depart_s or -inf,
        )
        for p in points
    ]
    return rows


def terms_of(
    stock: Stock,
    policy: BrakingPolicy,
    known: Imperfections,
    jerk: float,
    period: float,
    flared: float = 1.0,
    **others: float,
) -> Terms:
    """With the time that a jerk limit and the lags cost, for a force that is held for `period`.

    On the way, a controller starts each change of force early, so only starts and stops lose time.
    `flared` is the share of its braking that it lets off before it stops.
    """
    pull = min(tractive_effort(stock, 1.0) / stock.inertia, stock.max_acceleration)
    braking = min(stock.deceleration, policy.steepest_braking, 1.0)
    restart, stop = (max(0.0, rate / jerk - period) / 2 for rate in (pull, braking))
    stop *= flared
    stop += braking * known.brake_lag**2 / 40  # the brakes come on gently, from about 20 m/s
    stop += 2.0 * known.odometry * (20.0 / braking + 4.0 * policy.reaction)  # and it aims short
    start = known.traction_delay + max(restart, known.traction_lag)
    # A real train leaves at the step after its dwell, and its traction still has to build up.
    restart += (1.0 - flared) * (period / 2 + known.traction_lag)
    return table(Terms, 1, start_loss=start, restart_loss=restart, stop_loss=stop, **others)[0]


@rule
def optimise(
    terms: Terms, stock: Stock, policy: BrakingPolicy, nodes: Table[Node], state: State, warm: bool
) -> int:
    """Gives the iterations, or -1 for a plan that can be driven but is not the best."""
    for node in nodes:
        node.last_speed, node.last_wait = node.speed, node.wait
    quickest_run(stock, policy, nodes, state, False)
    set_bounds(stock, nodes)
    last, timed, standing = nodes[len(nodes) - 1], 0, 0.0
    for node in nodes[1:]:
        timed += (node.earliest > -inf and not node.standing) or node.latest < inf
        timed += node.clear > -inf
        standing += node.dwell + node.wait
    due, iterations = min(last.latest, last.aim), 0
    if timed > 1 or last.time < due or last.earliest == -inf or terms.thrifty:  # else flat out
        pace = (last.time - state.time - standing) / max(due - state.time - standing, 1e-9)
        for node in nodes[1:]:
            guess = min(node.last_speed, node.fastest) if warm else node.fastest * min(pace, 0.99)
            node.speed = max(guess, min(1.5 * node.slowest, node.fastest))
            node.wait = node.last_wait if warm else node.wait
        iterations = minimise(terms, stock, policy, nodes, warm)
    if iterations < 0 and not (last.time < inf and quickest_run(stock, policy, nodes, state, True)):
        quickest_run(stock, policy, nodes, state, False)
    for row in range(1, len(nodes)):
        node = nodes[row]
        node.force = 0.0 if node.standing else needed_force(stock, nodes[row - 1], node)
    return iterations


@kernel
def _plan(
    terms: Terms,
    stock: Stock,
    policy: BrakingPolicy,
    own: BrakingPolicy,
    line: Table[Interval],
    points: Table[Point],
    state: State,
    nodes: Table[Node],
) -> tuple[int, int]:
    count = lay_out(terms, line, points, state, nodes)
    if count > len(nodes):
        return count, 0
    keep_clear_of_etcs(stock, policy, nodes[:count])
    return count, optimise(terms, stock, own, nodes[:count], state, False)


@kernel
def _energy_per_metre(stock: Stock, nodes: Table[Node], out: Floats) -> None:
    """Write what the plan draws on the way to each node, as the plant would meter it."""
    for row in range(1, len(nodes)):
        node, mean = nodes[row], (nodes[row - 1].speed + nodes[row].speed) / 2
        force = node.force
        if has_tables(stock) and abs(force) < NO_FORCE:
            force = 0.0
        power = electric_power(stock, conditions_of(node), stock.inertia * force, mean)
        out[row] = 0.0 if node.standing else power / mean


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
    seconds: float  # that the solver took


def least_energy(
    stock: Stock,
    policy: BrakingPolicy,
    line: Table[Interval],
    state: State,
    points: Sequence[TimingPoint],
    known: Imperfections,
    jerk: float = inf,
    solver: str = SOLVERS[0],
) -> Profile:
    """Plan from a state through the points.

    Slack goes to whichever leg saves most by it. A time that cannot be met is missed by the least.
    """
    terms = terms_of(stock, policy, known, jerk if solver == SOLVERS[0] else inf, 0.0, **FINE)
    rows, terms.end = points_of(points), points[-1].position_m
    policies = table(BrakingPolicy, 1)
    policies[:] = policy
    own = station_policy(policies)[0]

    def optimised_for(planned: Stock) -> Profile:
        started, nodes = perf_counter(), vars(_SCRATCH).get("nodes", table(Node, 2))
        count, iterations = _plan(terms, planned, policy, own, line, rows, state, nodes)
        if count > len(nodes):
            _SCRATCH.nodes = nodes = table(Node, count)
            count, iterations = _plan(terms, planned, policy, own, line, rows, state, nodes)
        nodes, seconds = nodes[:count], perf_counter() - started
        if solver != SOLVERS[0]:
            from planners.trajectory.casadi_plan import solve_with_ipopt

            iterations, seconds = solve_with_ipopt(planned, own, nodes, jerk)
        return _profile(terms, stock, nodes, iterations >= 0, seconds)

    if not has_tables(stock):
        return optimised_for(stock)
    # The solvers see a fit of the tables, so the plan for their mean efficiency can be the better.
    plans = optimised_for(stock), optimised_for(_without_tables(stock))
    best = min(plans, key=lambda plan: (not plan.converged, plan.energy.sum()))
    return replace(best, seconds=sum(plan.seconds for plan in plans))


def _without_tables(stock: Stock) -> Stock:
    """Give a copy that has only the mean efficiencies."""
    copies = table(Stock, 1)
    copies[:] = stock
    copies["traction_losses"]["loads"] = copies["regen_losses"]["loads"] = 0
    return copies[0]


def _profile(
    terms: Terms, stock: Stock, nodes: Table[Node], converged: bool, seconds: float
) -> Profile:
    standing, speeds = nodes["standing"], nodes["speed"]
    arrivals, departures = np.flatnonzero(~standing), np.flatnonzero(~np.r_[standing[1:], False])
    position, speed = nodes["position"][arrivals], speeds[arrivals]
    time = nodes["time"][arrivals] + terms.stop_loss * (speed == 0.0) * (arrivals > 0)
    losses = np.where(arrivals > 0, terms.restart_loss, terms.start_loss) * standing[departures]
    leaves = np.maximum(nodes["time"][departures] - losses, time)
    force, per_metre = stock.inertia * nodes["force"][arrivals[1:]], np.empty(len(nodes))
    _energy_per_metre(stock, nodes, per_metre)
    per_metre = per_metre[arrivals[1:]]
    energy = per_metre * np.diff(position) + stock.auxiliary_power * np.diff(time)
    return Profile(
        converged, position, speed, time, leaves, np.r_[force, 0.0], np.r_[energy, 0.0], seconds
    )
