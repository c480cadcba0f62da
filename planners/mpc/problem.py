"""The MPC's problem (Zhou et al., eq. 5), stated once for both solvers.

The unknowns are the mean accelerations of the steps. Each fixes a force through the force balance,
so this is the paper's problem in other variables, and the jerk limit becomes linear. Forces are per
unit of inertia (m/s2). The rules here are plain arithmetic, so CasADi can call them on symbols.
"""

from math import inf

from plant.compiled import Record, hot_rule, rule
from plant.physics.dynamics import CREEP, GRAVITY, Stock, effort_line, friction_effort

ABSENT = 1e6  # stands for a limit that does not apply
LIMITS = 8  # constraints in a step


class Problem(Record):
    """What holds for the whole horizon. Floats only: CasADi takes it as a vector."""

    period: float
    weight_position: float
    weight_speed: float
    weight_force: float
    speed: float  # now
    acceleration: float  # over the last step
    davis_a: float
    davis_b: float
    davis_c: float
    power: float
    braking: float  # both brakes
    friction: float
    regen_power: float


class Stage(Record):
    """One step of the horizon. Floats only."""

    position: float  # setpoints for its end; the position counts from the train's
    speed: float
    load: float  # gradient and curves, previewed along the setpoints
    traction: float  # force <= traction + traction_slope * speed: a table's piece at the setpoint
    traction_slope: float
    least: float  # bounds on the net acceleration
    most: float
    jerk_step: float  # the most that the acceleration changes by


@rule
def set_model(problem: Problem, stock: Stock) -> None:
    per_inertia = 1.0 / stock.inertia
    problem.davis_a = stock.davis_a * per_inertia
    problem.davis_b = stock.davis_b * per_inertia
    problem.davis_c = stock.davis_c * per_inertia
    problem.power = min(stock.max_power * per_inertia, ABSENT)
    friction = friction_effort(stock, problem.speed)
    problem.braking = min((friction + stock.regen_force) * per_inertia, ABSENT)
    problem.friction = min(friction * per_inertia, ABSENT)
    problem.regen_power = min(stock.regen_power * per_inertia, ABSENT)


@rule
def set_limits(problem: Problem, stage: Stage, stock: Stock, speed: float, grade: float) -> None:
    """Describe a step that is expected to start at `speed` and to run over `grade`."""
    force, slope = effort_line(stock, speed)
    stage.traction = (force - slope * speed) / stock.inertia
    stage.traction_slope = slope / stock.inertia
    stage.load = GRAVITY * grade * stock.mass / stock.inertia
    coasting = -holding(problem, stage, speed) / gain(problem, speed)
    stage.least = max(min(-stock.deceleration, coasting), -ABSENT)
    stage.most = min(max(stock.max_acceleration, coasting), ABSENT)


@hot_rule
def holding(problem: Problem, stage: Stage, speed: float) -> float:
    """The force that holds a speed."""
    return problem.davis_a + speed * (problem.davis_b + speed * problem.davis_c) + stage.load


@hot_rule
def gain(problem: Problem, speed: float) -> float:
    """Force per acceleration: above 1, since the resistance changes on the way."""
    return 1.0 + problem.period * (problem.davis_b / 2 + problem.davis_c * speed)


@hot_rule
def force(problem: Problem, stage: Stage, speed: float, acceleration: float) -> float:
    """The steady force that gives this mean acceleration over a step (eq. 4, to second order)."""
    return holding(problem, stage, speed) + gain(problem, speed) * acceleration


@hot_rule
def predict(
    problem: Problem, position: float, speed: float, acceleration: float
) -> tuple[float, float]:
    """The state a step later. Eq. 3 uses the final speed, which is off by aT^2/2 each step."""
    final = speed + acceleration * problem.period
    return position + (speed + final) / 2 * problem.period, final


@hot_rule
def stage_cost(problem: Problem, stage: Stage, position: float, speed: float, push: float) -> float:
    """One term of eq. 5."""
    return (
        problem.weight_position * (position - stage.position) ** 2
        + problem.weight_speed * (speed - stage.speed) ** 2
        + problem.weight_force * push**2
    ) / 2


@hot_rule
def excesses(
    problem: Problem, stage: Stage, speed: float, acceleration: float, previous: float
) -> tuple[float, float, float, float, float, float, float, float]:
    """By how much a step breaks each limit: none may be positive. Powers are scaled like forces."""
    push, scale = force(problem, stage, speed, acceleration), power_scale(stage)
    return (
        push - stage.traction - stage.traction_slope * speed,
        (push * speed - problem.power) * scale,
        -push - problem.braking,
        ((-push - problem.friction) * speed - problem.regen_power) * scale,
        acceleration - stage.most,
        stage.least - acceleration,
        acceleration - previous - stage.jerk_step,
        previous - acceleration - stage.jerk_step,
    )


@hot_rule
def power_scale(stage: Stage) -> float:
    return 1.0 / (1.0 + stage.speed)


@hot_rule
def acceleration_range(problem: Problem, stage: Stage, speed: float) -> tuple[float, float]:
    """The accelerations that keep every limit but the one on jerk."""
    per_speed = 1.0 / speed if speed > CREEP else inf
    most = min(stage.traction + stage.traction_slope * speed, problem.power * per_speed)
    least = -min(problem.braking, problem.friction + max(problem.regen_power, CREEP) * per_speed)
    held, per_force = holding(problem, stage, speed), 1.0 / gain(problem, speed)
    return max((least - held) * per_force, stage.least), min((most - held) * per_force, stage.most)
