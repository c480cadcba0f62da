"""The least-energy run over a grid, by a primal-dual interior-point method in linear time.

The unknowns are E = v^2 / 2 at the nodes, and the waits at stops. Each interval's energy per metre
lies above that of traction, of regeneration and of the most that can be regenerated. Each time that
is missed costs a penalty, so there is always a solution. Energy and penalty are eliminated in
place. What is left is an optimal control problem in E and the time, for a Riccati recursion.
Only the curvature of the running time, and that of tables of losses in the force, go into the
Hessian.
"""

from math import inf, sqrt
from typing import NamedTuple

from planners.trajectory.grid import (
    ROWS,
    RUN_ROWS,
    Node,
    Terms,
    conditions_of,
    needed_force,
    run_times,
)
from planners.trajectory.table_energy import (
    HARDEST_REGEN,
    braking_drive,
    drawn_by,
    has_tables,
    idle_power,
    traction_drive,
)
from plant.compiled import Table, hot_rule, rule
from plant.physics.braking import BrakingPolicy, smooth_deceleration, varies_with_speed
from plant.physics.dynamics import Stock, effort_line, regenerative_effort, resistance, wheel_force

MAX_ITERATIONS = 200
CENTRING, TO_BOUNDARY, GREATEST_FALL = 0.15, 0.99, 0.8
LATENESS = 1e3  # J/kg for each second: far more than any energy that a second saves
THRIFTY = 50.0  # the same once a time is lost: a few seconds of a brisk train's full power
AIMING, LEAVING = (
    0.1,
    10.0,
)  # times that, for a second after an aim and before a departure or a window
FORCE_TOLERANCE, TIME_TOLERANCE = 1e-4, 1e-3  # m/s2, s
STEADYING = 2e-6  # per m: a cost on kinetic energy, which chooses among runs of equal energy
CURVED = 0.2  # s: an iteration that misjudges the running time by more has gone too far
ENERGY_ROWS = 3  # the first of a node's rows; the energy comes off each
SPEED_SPAN = 0.02  # of the speed, each way: a slope taken over this has no jump at a table's corner
AT_KINK = 0.002  # m/s2: two rows of the energy that are this near are both in force
NEVER = 1e4  # s: stands for a time that is not given


class Quadratic(NamedTuple):
    """The Hessian and gradient of a function of two unknowns, a and b."""

    aa: float
    ab: float
    bb: float
    a: float
    b: float


@hot_rule
def _is_timed(node: Node) -> bool:
    return node.earliest > -inf or node.latest < inf or node.aim < inf or node.clear > -inf


@hot_rule
def _set(node: Node, row: int, value: float, by_first: float, by_second: float) -> None:
    node.value[row], node.by_first[row], node.by_second[row] = value, by_first, by_second


@hot_rule
def _halves(before: Node, node: Node) -> tuple[float, float]:
    """The mean speed's derivatives by E at the two ends, where those can move."""
    return (
        0.5 / before.speed if before.speed > 0.0 else 0.0,
        0.5 / node.speed if node.speed > 0.0 else 0.0,
    )


@rule
def _table_energies(stock: Stock, node: Node, speed: float) -> tuple[float, float, float]:
    """Give the energy per metre of traction, of regeneration and of the most regeneration."""
    idle, brake = idle_power(stock, speed) / speed, braking_drive(stock, conditions_of(node), speed)
    return (
        idle + drawn_by(traction_drive(stock, speed), node.force)[0],
        idle + drawn_by(brake, -node.force)[0],
        idle + drawn_by(brake, brake.most)[0],
    )


@rule
def _linearise_tables(
    stock: Stock, before: Node, node: Node, by_first: float, by_second: float
) -> None:
    """Set the energy's rows from tables of losses, given the force's derivatives by E."""
    mean, (first, second) = (before.speed + node.speed) / 2, _halves(before, node)
    motors, brake = traction_drive(stock, mean), braking_drive(stock, conditions_of(node), mean)
    by_force = (drawn_by(motors, node.force)[1], -drawn_by(brake, -node.force)[1], 0.0)
    span = SPEED_SPAN * mean
    energies = _table_energies(stock, node, mean)
    slower = _table_energies(stock, node, mean - span)
    faster = _table_energies(stock, node, mean + span)
    for row in range(ENERGY_ROWS):
        by_speed = (faster[row] - slower[row]) / (2.0 * span)
        _set(
            node,
            row,
            energies[row] - node.energy,
            by_force[row] * by_first + by_speed * first,
            by_force[row] * by_second + by_speed * second,
        )
    curvature = 2.0 * (node.dual[0] * motors.square + node.dual[1] * brake.square)
    node.stiffness = curvature / (node.position - before.position) ** 2
    node.idling = idle_power(stock, mean)


@rule
def _linearise(stock: Stock, policy: BrakingPolicy, before: Node, node: Node) -> None:
    if _is_timed(node):
        early = LEAVING if node.standing else 1.0
        for row, slope, time in (
            (0, 1.0, node.latest),
            (1, -early, node.earliest),
            (2, AIMING, node.aim),
        ):
            given = abs(time) < inf
            missed = slope * (node.time - time) if given else -NEVER
            _set(node, RUN_ROWS + row, missed - node.penalty, slope * given, 0.0)
        _set(node, RUN_ROWS + 3, -node.penalty, 0.0, 0.0)
        _set(node, RUN_ROWS + 4, -NEVER - node.penalty, 0.0, 0.0)
        if node.clear > -inf:
            later = node.clear_slope * (node.speed**2 - node.clear_speed**2) / 2
            missed = LEAVING * (node.clear + later - node.time)
            _set(node, RUN_ROWS + 4, missed - node.penalty, -LEAVING, LEAVING * node.clear_slope)
    if node.standing:
        node.time_by_first, node.time_by_second = 0.0, 1.0
        for row in range(RUN_ROWS - 1):  # so that every node has the same rows
            _set(node, row, -node.energy if row < ENERGY_ROWS else -1.0, 0.0, 0.0)
        _set(node, RUN_ROWS - 1, -node.wait, 0.0, -1.0)
        return
    per_length, per_inertia = 1.0 / (node.position - before.position), 1.0 / stock.inertia
    mean, (first, second) = (before.speed + node.speed) / 2, _halves(before, node)
    by_mean = (before.time - node.time) / mean
    node.time_by_first, node.time_by_second = by_mean * first, by_mean * second

    node.force = force = needed_force(stock, before, node)
    here = conditions_of(node)
    by_first = (stock.davis_b * first + here.drag * stock.davis_c) * per_inertia - per_length
    by_second = (stock.davis_b * second + here.drag * stock.davis_c) * per_inertia + per_length
    if has_tables(stock) and here.supply > 0.0:
        _linearise_tables(stock, before, node, by_first, by_second)
    else:
        node.stiffness = node.idling = 0.0
        drawn, returned = 1.0 / stock.traction_efficiency, stock.regen_efficiency
        _set(node, 0, drawn * force - node.energy, drawn * by_first, drawn * by_second)
        _set(node, 1, returned * force - node.energy, returned * by_first, returned * by_second)
        regen = min(regenerative_effort(stock, here, mean) * per_inertia, HARDEST_REGEN)
        fading = (
            returned * regen / mean * (regen < min(stock.regen_force * per_inertia, HARDEST_REGEN))
        )
        _set(node, 2, -returned * regen - node.energy, fading * first, fading * second)

    opposing = resistance(stock, here, mean)
    effort, slope = effort_line(stock, mean)
    if effort * mean > stock.max_power:
        effort, slope = stock.max_power / mean, -stock.max_power / mean**2
    most = wheel_force(stock, here, inf, mean, opposing)
    if most < effort * (1.0 - 1e-12):  # something else than the motors limits it
        effort, slope = most, 0.0
    excess, slope = force - effort * per_inertia - node.extra_traction, slope * per_inertia
    _set(node, 3, excess, by_first - slope * first, by_second - slope * second)

    braking = smooth_deceleration(stock, policy, node.stretch, mean)
    fading = (
        (smooth_deceleration(stock, policy, node.stretch, mean * 1.001) - braking) / (0.001 * mean)
        if varies_with_speed(stock, policy)
        else 0.0
    )
    fading = fading if abs(fading) * mean < 2.0 * abs(braking) else 0.0  # not across a step
    slowing = (before.speed**2 - node.speed**2) / 2 * per_length
    excess = slowing - max(braking, opposing * per_inertia) - node.extra_braking
    _set(node, 4, excess, per_length - fading * first, -per_length - fading * second)
    top = max(node.limit, node.fastest * (1.001 if node.extra_braking > 0.0 else 1.0))
    halts = 1.0 * (node.fastest == 0.0)  # then the speed is fixed, and needs no bounds
    _set(node, 5, (node.speed**2 - top**2) / 2 * per_length - halts, 0.0, per_length)
    _set(node, 6, (node.slowest**2 - node.speed**2) / 2 * per_length - halts, 0.0, -per_length)


@hot_rule
def _condensed(
    node: Node, first: int, own: int, last: int, price: float, barrier: float
) -> tuple[Quadratic, float, float, float]:
    """The barrier's model for some rows, without the unknown that those before `own` share.

    Also that unknown's step: a constant, and its derivatives by the other two.
    """
    aa = ab = bb = a = b = az = bz = zz = 0.0
    z = price
    for row in range(first, last):
        by_a, by_b = node.by_first[row], node.by_second[row]
        node.d_slack[row] = per_slack = 1.0 / node.slack[row]  # for the forward pass
        weight = node.dual[row] * per_slack
        pull = barrier * per_slack + weight * (node.value[row] + node.slack[row])
        aa, ab, bb = aa + weight * by_a**2, ab + weight * by_a * by_b, bb + weight * by_b**2
        a, b = a + pull * by_a, b + pull * by_b
        if row < own:
            az, bz, zz, z = az - weight * by_a, bz - weight * by_b, zz + weight, z - pull
    share = -1.0 / zz if zz > 0.0 else 0.0
    aa, ab, bb = aa + share * az**2, ab + share * az * bz, bb + share * bz**2
    model = Quadratic(max(aa, 0.0), ab, max(bb, 0.0), a + share * az * z, b + share * bz * z)
    return model, share * z, share * az, share * bz


@rule
def _backward_pass(
    terms: Terms, nodes: Table[Node], lateness: float, barrier: float, damping: float
) -> None:
    """Riccati's recursion. The state is E and the time; the control is the next E, or a wait."""
    ee = et = tt = e = t = price = 0.0  # the cost to go, and what a second costs
    for row in range(len(nodes) - 1, 0, -1):
        before, node = nodes[row - 1], nodes[row]
        if _is_timed(node):
            timing, node.d_penalty, node.penalty_by_time, node.penalty_by_square = _condensed(
                node, RUN_ROWS, ROWS, ROWS, lateness, barrier
            )
            tt, t = tt + timing.aa, t + timing.a
            ee, et, e = ee + timing.bb, et + timing.ab, e + timing.b
            for each in range(RUN_ROWS, ROWS):
                price += node.dual[each] * node.by_first[each]
        length = 1.0 if node.standing else node.position - before.position
        model, node.d_energy, node.energy_by_first, node.energy_by_second = _condensed(
            node, 0, ENERGY_ROWS, RUN_ROWS, length, barrier
        )
        pp, pu, uu, p, u = model
        by_p, by_u = node.time_by_first, node.time_by_second
        if node.standing:
            ee = et = e = 0.0
        else:
            pp, pu, uu = pp + node.stiffness, pu - node.stiffness, uu + node.stiffness
            weight = abs(price + node.idling) + damping
            cost = (terms.cruising + STEADYING) * length / 2
            bend = 2.0 * weight / (node.time - before.time)
            first, second = _halves(before, node)
            pp += bend * by_p**2 - 4.0 * weight * by_p * first**2
            uu += bend * by_u**2 - 4.0 * weight * by_u * second**2
            pu, p, u = pu + bend * by_p * by_u, p + cost, u + cost
        ut = et + by_u * tt
        uu, pu, u = uu + ee + by_u * (et + ut), pu + by_p * ut, u + e + by_u * t
        inverse = -1.0 / uu if node.standing or node.fastest > 0.0 else 0.0
        node.feed, node.by_square, node.by_time = u * inverse, pu * inverse, ut * inverse
        ee = max(pp + by_p**2 * tt + pu * node.by_square, 0.0)
        et, e = by_p * tt + pu * node.by_time, p + by_p * t + pu * node.feed
        tt, t = max(tt + ut * node.by_time, 0.0), t + ut * node.feed


@hot_rule
def _step_row(
    node: Node, row: int, change: float, barrier: float, primal: float, dual: float
) -> tuple[float, float]:
    """A constraint's steps, given its value's; and the reciprocals of the longest shares so far."""
    per_slack, multiplier = node.d_slack[row], node.dual[row]
    node.d_slack[row] = change = -node.value[row] - node.slack[row] - change
    node.d_dual[row] = rise = (barrier - multiplier * change) * per_slack - multiplier
    if -rise > dual * multiplier:
        dual = -rise / multiplier
    return primal if -change * per_slack < primal else -change * per_slack, dual


@rule
def _forward_pass(nodes: Table[Node], barrier: float) -> tuple[float, float]:
    """Newton's direction, and how far the primal and the dual unknowns can go along it."""
    square = time = primal = dual = 0.0  # the last two as reciprocals
    for row in range(1, len(nodes)):
        node = nodes[row]
        node.d_control = control = node.feed + node.by_square * square + node.by_time * time
        node.d_duration = node.time_by_first * square + node.time_by_second * control
        time += node.d_duration
        node.d_energy += node.energy_by_first * square + node.energy_by_second * control
        for each in range(RUN_ROWS):
            change = node.by_first[each] * square + node.by_second[each] * control
            primal, dual = _step_row(
                node, each, change - node.d_energy * (each < ENERGY_ROWS), barrier, primal, dual
            )
        if _is_timed(node):
            node.d_penalty += node.penalty_by_time * time + node.penalty_by_square * control
            for each in range(RUN_ROWS, ROWS):
                change = node.by_first[each] * time + node.by_second[each] * control
                primal, dual = _step_row(node, each, change - node.d_penalty, barrier, primal, dual)
        square = 0.0 if node.standing else control
        if -square * 2.0 > primal * GREATEST_FALL * node.speed**2:
            primal = -square * 2.0 / (GREATEST_FALL * node.speed**2)
    return TO_BOUNDARY / max(primal, TO_BOUNDARY), TO_BOUNDARY / max(dual, TO_BOUNDARY)


@rule
def _advance(nodes: Table[Node], primal: float, dual: float) -> float:
    """Take the step. Gives the last time that the linear model expects."""
    expected = nodes[len(nodes) - 1].time
    for node in nodes[1:]:
        expected += primal * node.d_duration
        if node.standing:
            node.wait += primal * node.d_control
        else:
            node.speed = sqrt(node.speed**2 + 2.0 * primal * node.d_control)
        node.energy += primal * node.d_energy
        node.penalty += primal * node.d_penalty * _is_timed(node)
        for each in range(ROWS):
            if each < RUN_ROWS or _is_timed(node):
                node.slack[each] += primal * node.d_slack[each]
                node.dual[each] += dual * node.d_dual[each]
    return expected


@rule
def _centre(
    stock: Stock,
    policy: BrakingPolicy,
    before: Node,
    node: Node,
    lateness: float,
    room: float,
    warm: bool,
) -> None:
    """Move a node's own unknowns and slacks `room` inside their bounds, and give it duals."""
    node.energy = node.penalty = node.d_penalty = 0.0
    _linearise(stock, policy, before, node)
    node.energy = max(node.value[0], max(node.value[1], node.value[2])) + room
    if _is_timed(node):
        for each in range(RUN_ROWS, ROWS):
            node.penalty = max(node.penalty, node.value[each] + room)
    _linearise(stock, policy, before, node)
    length = max(node.position - before.position, 1.0)
    for each in range(ROWS):
        node.slack[each] = max(-node.value[each], room)
        centred = room * (length if each < RUN_ROWS else lateness) / node.slack[each] / 3
        kept = warm and node.dual[each] > 0.0
        node.dual[each] = max(node.dual[each], centred / 10) if kept else centred


@rule
def minimise(
    terms: Terms, stock: Stock, policy: BrakingPolicy, nodes: Table[Node], warm: bool
) -> int:
    """Start from the nodes' plan. Gives the iterations, or -1 if it did not converge."""
    top = 0.0
    for node in nodes:
        top = max(top, node.fastest)
    lateness = (THRIFTY if terms.thrifty else LATENESS) + 30.0 * terms.cruising * top**3
    run_times(nodes, True)
    for row in range(1, len(nodes)):
        _centre(stock, policy, nodes[row - 1], nodes[row], lateness, 0.003 if warm else 0.1, warm)
    centring = CENTRING
    unmet = 1.0  # the share of the first dual residual that is left
    damping = (
        0.0  # a price on time for the Hessian alone, where the true one is too low to steer by
    )
    for iteration in range(MAX_ITERATIONS):
        gap, breach, scale = 0.0, False, 0.0
        for row in range(1, len(nodes)):
            node = nodes[row]
            _linearise(stock, policy, nodes[row - 1], node)
            for each in range(RUN_ROWS):
                gap += node.slack[each] * node.dual[each]
                breach |= node.value[each] > FORCE_TOLERANCE
            for each in range(RUN_ROWS, ROWS if _is_timed(node) else 0):
                gap += node.slack[each] * node.dual[each]
                breach |= node.value[each] > TIME_TOLERANCE
            length = node.position - nodes[row - 1].position
            scale += (
                length * (abs(node.force) + 1e-3 + terms.cruising * node.speed**2 / 2)
                if length > 0.0
                else 0.0
            )
        if not gap < inf:
            break
        if gap <= terms.tolerance * scale and not breach and unmet <= 1e-2:
            return iteration
        barrier = max(centring * gap, terms.tolerance * scale / 10) / (RUN_ROWS * len(nodes))
        _backward_pass(terms, nodes, lateness, barrier, damping)
        primal, dual = _forward_pass(nodes, barrier)
        expected = _advance(nodes, primal, dual)
        run_times(nodes, True)
        curved = abs(nodes[len(nodes) - 1].time - expected) > CURVED and iteration >= 5
        damping = (
            max(3.0 * damping, 1e-4 * scale / (expected - nodes[0].time)) if curved else damping / 2
        )
        unmet *= 1.0 - min(primal, dual)
        centring = min(CENTRING, max(0.02, (1.0 - min(primal, dual)) / 2))
    return -1


@rule
def waste_of(before: Node, node: Node) -> tuple[float, float]:
    """Give the joules that are lost for each of less work than the plan's, and for each of more.

    The multipliers give the worth of a joule of kinetic energy, with the time that it saves. A plan
    coasts, or regenerates all that it can, where that lies between the prices on the two sides.
    """
    length, worth, least, most = node.position - before.position, 0.0, inf, -inf
    drawn = max(node.value[0], max(node.value[1], node.value[2]))
    for row in range(ENERGY_ROWS):
        worth += node.dual[row] * node.by_second[row]
        if node.value[row] >= drawn - AT_KINK:
            price = node.by_second[row] * length
            least, most = min(least, price), max(most, price)
    return (max(worth - least, 0.0), max(most - worth, 0.0)) if most > least else (0.0, 0.0)
