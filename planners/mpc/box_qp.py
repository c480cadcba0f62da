"""The damped Gauss-Newton step under linearised limits: a convex QP, solved in linear time.

The limits enter an augmented Lagrangian, which is piecewise quadratic. Each Newton step on it is
one Riccati recursion over (position, speed, last acceleration), and an exact line search follows.
The multipliers are then updated until the limits hold to `FEASIBLE`.
"""

from typing import NamedTuple

from planners.mpc.problem import LIMITS, Problem
from plant.compiled import Record, Table, hot_rule, rule

FEASIBLE = 1e-9  # m/s2
FIRST_PENALTY, LAST_PENALTY, PENALTY_GROWTH = 1e1, 1e9, 1e2  # in units of `curvature`
MAX_NEWTON_STEPS = 2000


class Node(Record):
    """A step of the horizon, linearised. The errors are kept current as `change` grows."""

    change: float  # of the acceleration
    position_error: float
    speed_error: float
    force: float
    force_by_speed: float
    force_by_acceleration: float
    # Newton's direction, as a feedback law and then as values
    feed: float
    by_position: float
    by_speed: float
    by_previous: float
    d_change: float
    d_position: float
    d_speed: float
    d_force: float
    trial: float  # the acceleration that Levenberg-Marquardt is trying


class Limit(Record):
    """A linearised limit: `excess` must not be positive."""

    excess: float
    by_speed: float
    by_acceleration: float
    by_previous: float
    multiplier: float
    d_excess: float


class Subproblem(NamedTuple):
    nodes: Table[Node]
    limits: Table[Limit]  # `LIMITS` rows for each node


@hot_rule
def curvature(problem: Problem) -> float:
    """The cost's least second derivative: the scale for damping and penalties."""
    square = problem.period**2
    return (
        square * (problem.weight_speed + square * problem.weight_position / 4)
        + problem.weight_force
    )


@rule
def minimise(problem: Problem, sub: Subproblem, damping: float, penalty: float) -> bool:
    """Leave the best changes in the nodes, starting from the multipliers in the limits."""
    scale = curvature(problem)
    for _ in range(MAX_NEWTON_STEPS):
        _backward_pass(problem, sub, damping, penalty * scale)
        if not _forward_pass(problem, sub, penalty * scale):
            _advance(sub, _line_search(problem, sub, damping, penalty * scale))
            continue
        _advance(sub, 1.0)
        if _update_multipliers(sub, penalty * scale) <= FEASIBLE:
            return True
        penalty = min(penalty * PENALTY_GROWTH, LAST_PENALTY)
    return False


@rule
def _backward_pass(problem: Problem, sub: Subproblem, damping: float, penalty: float) -> None:
    """Riccati's recursion. x, v and p are the state; a is the control."""
    period, half = problem.period, problem.period**2 / 2
    xx = xv = xp = vv = vp = pp = x = v = p = 0.0  # the cost to go: Hessian and gradient
    for k in range(len(sub.nodes) - 1, -1, -1):
        node = sub.nodes[k]
        xx, x = xx + problem.weight_position, x + problem.weight_position * node.position_error
        vv, v = vv + problem.weight_speed, v + problem.weight_speed * node.speed_error

        weight, by_v, by_a = problem.weight_force, node.force_by_speed, node.force_by_acceleration
        h_vv, h_va, h_aa = weight * by_v**2, weight * by_v * by_a, weight * by_a**2 + damping
        g_v, g_a = weight * node.force * by_v, weight * node.force * by_a + damping * node.change
        h_pp = h_pa = g_p = 0.0
        for row in range(k * LIMITS, (k + 1) * LIMITS):
            limit = sub.limits[row]
            pull = limit.multiplier + penalty * limit.excess
            if pull > 0.0:
                by_v, by_a, by_p = limit.by_speed, limit.by_acceleration, limit.by_previous
                h_vv, h_va = h_vv + penalty * by_v**2, h_va + penalty * by_v * by_a
                h_pp, h_pa = h_pp + penalty * by_p**2, h_pa + penalty * by_p * by_a
                h_aa += penalty * by_a**2
                g_v, g_a, g_p = g_v + pull * by_v, g_a + pull * by_a, g_p + pull * by_p

        xa = half * xx + period * xv + xp
        to_v = half * xv + period * vv + vp
        va = period * xa + to_v + h_va
        a = g_a + half * x + period * v + p
        inverse = -1.0 / (h_aa + half * xa + period * to_v + half * xp + period * vp + pp)
        node.feed, node.by_position = a * inverse, xa * inverse
        node.by_speed, node.by_previous = va * inverse, h_pa * inverse

        vv += period * (period * xx + 2.0 * xv) + h_vv + va * node.by_speed
        xv += period * xx + xa * node.by_speed
        xx += xa * node.by_position
        xp, vp, pp = xa * node.by_previous, va * node.by_previous, h_pp + h_pa * node.by_previous
        v += period * x + g_v + va * node.feed
        x, p = x + xa * node.feed, g_p + h_pa * node.feed


@rule
def _forward_pass(problem: Problem, sub: Subproblem, penalty: float) -> bool:
    """Turn the feedback laws into a direction. True if a whole step keeps the active limits."""
    x = v = p = 0.0
    settled = True
    for k in range(len(sub.nodes)):
        node = sub.nodes[k]
        a = node.feed + node.by_position * x + node.by_speed * v + node.by_previous * p
        for row in range(k * LIMITS, (k + 1) * LIMITS):
            limit = sub.limits[row]
            limit.d_excess = limit.by_speed * v + limit.by_acceleration * a + limit.by_previous * p
            pull = limit.multiplier + penalty * limit.excess
            after = pull + penalty * limit.d_excess
            settled &= (-after if pull > 0.0 else after) <= penalty * FEASIBLE * 1e-4
        node.d_change, node.d_force = a, node.force_by_speed * v + node.force_by_acceleration * a
        x, v, p = x + problem.period * (v + problem.period * a / 2), v + problem.period * a, a
        node.d_position, node.d_speed = x, v
    return settled


@rule
def _line_search(problem: Problem, sub: Subproblem, damping: float, penalty: float) -> float:
    """The step at which the slope, piecewise linear and rising, is zero."""
    smooth_slope = smooth_bend = 0.0
    for node in sub.nodes:
        for weight, value, change in (
            (problem.weight_position, node.position_error, node.d_position),
            (problem.weight_speed, node.speed_error, node.d_speed),
            (problem.weight_force, node.force, node.d_force),
            (damping, node.change, node.d_change),
        ):
            smooth_slope += weight * value * change
            smooth_bend += weight * change**2
    low, high, step = 0.0, 1.0, 1.0
    for _ in range(60):
        slope, bend = smooth_slope + step * smooth_bend, smooth_bend
        for limit in sub.limits:
            pull = limit.multiplier + penalty * (limit.excess + step * limit.d_excess)
            if pull > 0.0:
                slope += pull * limit.d_excess
                bend += penalty * limit.d_excess**2
        if slope > 0.0:
            high = step
        else:
            low = step
        if abs(slope) <= 1e-12 * step * bend or high - low <= 1e-14:
            break
        step -= slope / bend
        if not low < step < high:
            step = (low + high) / 2
    return step


@rule
def _advance(sub: Subproblem, step: float) -> None:
    for node in sub.nodes:
        node.change += step * node.d_change
        node.position_error += step * node.d_position
        node.speed_error += step * node.d_speed
        node.force += step * node.d_force
    for limit in sub.limits:
        limit.excess += step * limit.d_excess


@rule
def _update_multipliers(sub: Subproblem, penalty: float) -> float:
    """Returns the worst breach of feasibility or of complementarity."""
    worst = 0.0
    for limit in sub.limits:
        multiplier = max(0.0, limit.multiplier + penalty * limit.excess)
        worst = max(worst, abs(multiplier - limit.multiplier))
        limit.multiplier = multiplier
    return worst / penalty
