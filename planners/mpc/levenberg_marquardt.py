"""Levenberg-Marquardt for the MPC's problem, with the force limits inside each step.

Zhou et al. (section 4.4) do not say how the limits enter, and clipping each step ends far from the
optimum. Here each damped step solves a QP within them, and an exact line search follows, since the
step may meet a soft constraint. Every iterate keeps the limits and costs less than the last.
"""

from math import inf, isfinite
from typing import Annotated, NamedTuple

from planners.mpc.box_qp import BoxQp, minimise
from planners.mpc.problem import (
    CEILING,
    MAX_STAGES,
    RESIDUALS,
    Motion,
    Problem,
    Stage,
    command_range,
    early_share,
    gain,
    predict,
    residuals,
)
from plant.compiled import (
    Bundle,
    Floats,
    Record,
    Table,
    hot_rule,
    kernel,
    rule,
    table,
    values,
)

MAX_ITERATIONS = 200
FIRST_DAMPING, DAMPING_RATE = 1e-9, 10.0  # mu, in units of the weight on speed, and r_mu
TOLERANCE = 1e-8  # stop when a step promises less than this share of the cost
NEGLIGIBLE_PULL = 1e-5  # a constraint's multiplier
NEGLIGIBLE_COST = 1e-11  # L_min


class Outcome(NamedTuple):
    """What a solve gives. If it did not converge, its commands are the best that it found."""

    converged: bool
    cost: float
    iterations: int


class Row(Record):
    """A residual at the commands that were last rolled out."""

    value: float
    low: float
    high: float
    weight: float
    change: float  # along the step
    first: int  # the commands that it depends on: these, up to its stage's
    by: Annotated[Floats, (float, MAX_STAGES)]


class Verdict(Record):
    """An `Outcome`, for compiled code."""

    converged: bool
    cost: float
    iterations: int


class Workspace(Bundle):
    rows: Table[Row]
    qp: BoxQp
    verdict: Verdict
    iterations: int  # at most
    problem: Problem
    stages: Table[Stage]
    commands: Floats


class LevenbergMarquardt:
    def __init__(self, stages: int, iterations: int = MAX_ITERATIONS) -> None:
        self._stages, self._iterations = stages, iterations
        self.work: Workspace | None = None

    def pose(self, problem: Table[Problem], stages: Table[Stage], commands: Floats) -> Workspace:
        """Give the workspace for this problem. Its room is made when it is first needed."""
        if self.work is None:
            self.work = Workspace(
                rows=table(Row, self._stages * RESIDUALS),
                qp=table(BoxQp, 1)[0],
                verdict=table(Verdict, 1)[0],
                iterations=self._iterations,
                problem=problem[0],
                stages=stages,
                commands=commands,
            )
        else:
            self.work.problem, self.work.stages, self.work.commands = problem[0], stages, commands
        return self.work

    def solve(self, problem: Table[Problem], stages: Table[Stage], commands: Floats) -> Outcome:
        """`commands` is the first guess, and then the solution."""
        work = self.pose(problem, stages, commands)
        solve(work)
        return Outcome(*values(work.verdict))


@hot_rule
def _excess(row: Row, value: float) -> float:
    return value - min(max(value, row.low), row.high)


@rule
def roll_out(problem: Problem, stages: Table[Stage], commands: Floats, rows: Table[Row]) -> float:
    """Fill in the residuals, and give the cost."""
    state, previous, cost = Motion(0.0, problem.speed, problem.acceleration), problem.command, 0.0
    for k in range(len(stages)):
        stage = stages[k]
        force, moment = stage.committed, stage.committed_moment
        for j in range(stage.first, k + 1):
            mode = int(stages[j].braking)
            force += stage.response[mode, j] * commands[j]
            moment += stage.moments[mode, j] * commands[j]
        after, at = predict(problem, stage, state, force, moment), k * RESIDUALS
        for residual in residuals(problem, stage, state, after, (previous, commands[k]), force):
            row = rows[at]
            row.value, row.low, row.high, row.weight = residual
            cost, at = cost + row.weight * _excess(row, row.value) ** 2, at + 1
        state, previous = after, commands[k]
    return cost / 2


@rule
def overspeed(stages: Table[Stage], rows: Table[Row]) -> float:
    """The most by which the last roll-out is over a limit or a braking curve."""
    worst = 0.0
    for k in range(len(stages)):
        worst = max(worst, rows[k * RESIDUALS + CEILING].value - stages[k].ceiling)
    return worst


@rule
def _linearise(problem: Problem, stages: Table[Stage], rows: Table[Row], qp: BoxQp) -> None:
    """The residuals' derivatives by the commands, stage by stage (eqs. 16 to 19)."""
    speed, by_position, by_speed, by_rate = problem.speed, qp.spare[0], qp.spare[1], qp.spare[2]
    for k in range(len(stages)):
        stage, at = stages[k], k * RESIDUALS
        positions, speeds, forces, changes = (
            rows[at].by,
            rows[at + 1].by,
            rows[at + 2],
            rows[at + 3],
        )
        ceilings, jerks, holds = rows[at + 4].by, rows[at + 5].by, rows[at + 6].by
        duration, early, cube = stage.moving * stage.duration, early_share(stage), stage.moving**3
        final = rows[at + 1].value + stage.speed
        per_force, per_spacing = 1.0 / gain(problem, speed, duration), 1.0 / stage.spacing
        drag = problem.davis_b + problem.davis_c * (speed + final)
        by_position[k] = by_speed[k] = by_rate[k] = 0.0
        for j in range(k + 1):
            mode = int(stages[j].braking)
            holds[j], moment = stage.response[mode, j], stage.moments[mode, j]
            rate = (holds[j] + early * moment - drag * by_speed[j]) * per_force
            positions[j] = (
                by_position[j] + (by_speed[j] + rate * duration / 2) * duration + cube * moment
            )
            speeds[j] = by_speed[j] + rate * duration
            ceilings[j] = speeds[j] + stage.ceiling_slope * positions[j]
            jerks[j] = (rate * stage.moving - by_rate[j]) * per_spacing
            by_position[j], by_speed[j], by_rate[j] = positions[j], speeds[j], rate * stage.moving
        forces.first, forces.by[k], changes.first = k, 1.0, max(k - 1, 0)
        changes.by[changes.first] = -per_spacing
        changes.by[k], speed = per_spacing, final


@rule
def _normal_equations(count: int, rows: Table[Row], damping: float, qp: BoxQp) -> None:
    """Eq. 15, with the residuals that are not within their bounds."""
    for i in range(count):
        qp.gradient[i] = 0.0
        for j in range(i):
            qp.hessian[i, j] = 0.0
        qp.hessian[i, i] = damping
    for at in range(count * RESIDUALS):
        row = rows[at]
        if row.weight > 0.0 and not row.low < row.value < row.high:
            excess = _excess(row, row.value)
            for i in range(row.first, at // RESIDUALS + 1):
                weighted = row.weight * row.by[i]
                qp.gradient[i] += weighted * excess
                for j in range(row.first, i + 1):
                    qp.hessian[i, j] += weighted * row.by[j]


@rule
def _project(count: int, rows: Table[Row], step: Floats) -> bool:
    """Fill in each residual's change. True if a whole step keeps the same constraints active."""
    same = True
    for at in range(count * RESIDUALS):
        row, change = rows[at], 0.0
        if row.weight > 0.0 and row.high < inf:
            for i in range(row.first, at // RESIDUALS + 1):
                change += row.by[i] * step[i]
        row.change, excess = change, _excess(row, row.value)
        modelled = excess + change * (not row.low < row.value < row.high)
        same &= row.weight * abs(_excess(row, row.value + change) - modelled) <= NEGLIGIBLE_PULL
    return same


@rule
def _line_search(count: int, rows: Table[Row]) -> float:
    """The share of the step at which the slope, piecewise linear and rising, is zero."""
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(60):
        slope = bend = 0.0
        for row in rows[: count * RESIDUALS]:
            excess = _excess(row, row.value + share * row.change)
            if excess != 0.0:
                slope += row.weight * excess * row.change
                bend += row.weight * row.change**2
        low, high = (low, share) if slope > 0.0 else (share, high)
        if abs(slope) <= 1e-10 * share * bend or high - low <= 1e-14:
            break
        share -= slope / bend
        if not low < share < high:
            share = (low + high) / 2
    return share


@rule
def _iterate(work: Workspace) -> tuple[bool, float, int]:
    problem, stages, commands, iterations = (
        work.problem,
        work.stages,
        work.commands,
        work.iterations,
    )
    count, rows, qp = len(stages), work.rows, work.qp
    for k in range(count):
        low, high = command_range(problem, stages[k])
        commands[k] = min(max(commands[k], low), high)
    cost = roll_out(problem, stages, commands, rows)
    damping = FIRST_DAMPING * problem.weight_speed
    for iteration in range(iterations):
        if cost <= NEGLIGIBLE_COST or not isfinite(cost):
            return isfinite(cost), cost, iteration
        _linearise(problem, stages, rows, qp)
        _normal_equations(count, rows, damping, qp)
        for k in range(count):
            low, high = command_range(problem, stages[k])
            qp.low[k], qp.high[k] = low - commands[k], high - commands[k]
        enough = TOLERANCE * cost + NEGLIGIBLE_COST
        promised = minimise(qp, count)
        exact = _project(count, rows, qp.step)
        if promised <= enough and exact:
            return True, cost, iteration + 1
        share, trial = 1.0 if exact else _line_search(count, rows), qp.spare[0]
        for k in range(count):
            trial[k] = commands[k] + share * qp.step[k]
        found = roll_out(problem, stages, trial, rows)
        if not found <= cost + 1e-3 * enough:
            damping = max(damping * DAMPING_RATE, 1e-3 * problem.weight_speed)
            roll_out(problem, stages, commands, rows)
            continue
        for k in range(count):
            commands[k] = trial[k]
        as_promised = exact and abs(cost - promised - found) <= 10.0 * TOLERANCE * found
        if as_promised and damping <= FIRST_DAMPING * problem.weight_speed:
            return True, found, iteration + 1
        cost, damping = found, max(damping / DAMPING_RATE, FIRST_DAMPING * problem.weight_speed)
    return False, cost, iterations


@kernel
def solve(work: Workspace) -> int:
    work.verdict.converged, work.verdict.cost, work.verdict.iterations = _iterate(work)
    return 0
