"""Levenberg-Marquardt for the MPC's problem, with the limits inside each step.

Zhou et al. (section 4.4) do not say how the force limits enter, and clipping each step ends far
from the optimum. Here each damped step solves a QP under the linearised limits.
"""

from math import isfinite
from typing import NamedTuple

import numpy as np

from planners.mpc.problem import (
    LIMITS,
    Problem,
    Stage,
    acceleration_range,
    excesses,
    force,
    gain,
    power_scale,
    predict,
    stage_cost,
)
from planners.mpc.subproblem import FIRST_PENALTY, Limit, Node, Subproblem, curvature, minimise
from plant.compiled import Floats, Table, hot_rule, kernel, rule, table

MAX_ITERATIONS = 100
FIRST_DAMPING, DAMPING_RATE = 1e-9, 10.0  # mu, in units of `curvature`, and r_mu
WARM_PENALTY = 1e5  # once the multipliers are known
TOLERANCE = 1e-8  # stop when a step promises less than this share of the cost
NEGLIGIBLE_COST = 1e-13  # L_min
NEGLIGIBLE_BREACH = 1e-8  # m/s2


class Outcome(NamedTuple):
    """What a solve gives. If it did not converge, its accelerations must not be used."""

    converged: bool
    cost: float
    iterations: int


class LevenbergMarquardt:
    """Solves problems of one horizon. `accelerations` is the first guess and then the solution."""

    def __init__(self, horizon: int) -> None:
        self.accelerations = np.zeros(horizon)
        self._nodes, self._limits = table(Node, horizon), table(Limit, horizon * LIMITS)

    def solve(self, problem: Table[Problem], stages: Table[Stage]) -> Outcome:
        return Outcome(*_solve(problem, stages, self.accelerations, self._nodes, self._limits))

    def shift(self) -> None:
        """Make the last solution the next guess (section 4.4, step 3)."""
        self.accelerations[:-1] = self.accelerations[1:]

    def forget(self) -> None:
        self.accelerations[:] = 0.0


@kernel
def _solve(
    problems: Table[Problem],
    stages: Table[Stage],
    accelerations: Floats,
    nodes: Table[Node],
    limits: Table[Limit],
) -> tuple[bool, float, int]:
    problem, sub = problems[0], Subproblem(nodes, limits)
    for limit in limits:
        limit.multiplier = 0.0
    for node in nodes:
        node.change = 0.0
    cost, breach = _try_step(problem, stages, accelerations, nodes)
    _accept(accelerations, nodes)
    damping, penalty = FIRST_DAMPING * curvature(problem), FIRST_PENALTY
    for iteration in range(MAX_ITERATIONS):
        if not isfinite(cost + breach):
            break
        if cost <= NEGLIGIBLE_COST and breach <= NEGLIGIBLE_BREACH:
            return True, cost, iteration
        _linearise(problem, stages, accelerations, sub)
        if not minimise(problem, sub, damping, penalty):
            break
        promised, penalty = cost - _model_cost(problem, nodes), WARM_PENALTY
        if promised <= TOLERANCE * cost + NEGLIGIBLE_COST and breach <= NEGLIGIBLE_BREACH:
            return True, cost, iteration + 1
        new_cost, new_breach = _try_step(problem, stages, accelerations, nodes)
        if (
            cost - new_cost > 0.1 * promised > 0.0
            or new_breach < breach / 2 > NEGLIGIBLE_BREACH / 2
        ):
            cost, breach, damping = new_cost, new_breach, damping / DAMPING_RATE
            _accept(accelerations, nodes)
        else:
            damping = max(damping * DAMPING_RATE, curvature(problem))
    return False, cost, MAX_ITERATIONS


@rule
def _try_step(
    problem: Problem, stages: Table[Stage], accelerations: Floats, nodes: Table[Node]
) -> tuple[float, float]:
    """Roll the changed accelerations out within the true limits: the cost, and any excess jerk."""
    position, speed, previous = 0.0, problem.speed, problem.acceleration
    cost = breach = 0.0
    for k in range(len(stages)):
        stage = stages[k]
        low, high = acceleration_range(problem, stage, speed)
        wanted = accelerations[k] + nodes[k].change
        smooth = min(max(wanted, previous - stage.jerk_step), previous + stage.jerk_step)
        nodes[k].trial = trial = min(max(smooth, low), high)
        breach = max(breach, abs(trial - previous) - stage.jerk_step)
        push = force(problem, stage, speed, trial)
        position, speed = predict(problem, position, speed, trial)
        cost, previous = cost + stage_cost(problem, stage, position, speed, push), trial
    return cost, breach


@rule
def _accept(accelerations: Floats, nodes: Table[Node]) -> None:
    for k in range(len(nodes)):
        accelerations[k] = nodes[k].trial


@rule
def _model_cost(problem: Problem, nodes: Table[Node]) -> float:
    cost = 0.0
    for node in nodes:
        cost += problem.weight_position * node.position_error**2
        cost += problem.weight_speed * node.speed_error**2 + problem.weight_force * node.force**2
    return cost / 2


@hot_rule
def _set(limit: Limit, excess: float, gradient: tuple[float, float, float]) -> None:
    limit.excess = excess
    limit.by_speed, limit.by_acceleration, limit.by_previous = gradient


@rule
def _linearise(
    problem: Problem, stages: Table[Stage], accelerations: Floats, sub: Subproblem
) -> None:
    """The residuals and limits with their analytic derivatives, step by step (eqs. 16 to 19)."""
    position, speed, previous = 0.0, problem.speed, problem.acceleration
    for k in range(len(stages)):
        stage, node, acceleration = stages[k], sub.nodes[k], accelerations[k]
        push, by_a = force(problem, stage, speed, acceleration), gain(problem, speed)
        by_v = problem.davis_b + problem.davis_c * (2.0 * speed + problem.period * acceleration)
        node.change, node.force = 0.0, push
        node.force_by_speed, node.force_by_acceleration = by_v, by_a

        excess, scale = excesses(problem, stage, speed, acceleration, previous), power_scale(stage)
        power_v, power_a = (by_v * speed + push) * scale, by_a * speed * scale
        limits, row = sub.limits, k * LIMITS
        _set(limits[row], excess[0], (by_v - stage.traction_slope, by_a, 0.0))
        _set(limits[row + 1], excess[1], (power_v, power_a, 0.0))
        _set(limits[row + 2], excess[2], (-by_v, -by_a, 0.0))
        _set(limits[row + 3], excess[3], (-power_v - problem.friction * scale, -power_a, 0.0))
        _set(limits[row + 4], excess[4], (0.0, 1.0, 0.0))
        _set(limits[row + 5], excess[5], (0.0, -1.0, 0.0))
        _set(limits[row + 6], excess[6], (0.0, 1.0, -1.0))
        _set(limits[row + 7], excess[7], (0.0, -1.0, 1.0))

        position, speed = predict(problem, position, speed, acceleration)
        node.position_error, node.speed_error = position - stage.position, speed - stage.speed
        previous = acceleration
