"""Rolls the configurer's rule out over the horizon: each step's setpoints and limits."""

from planners.configurer.rules import (
    JERK_SHARE,
    Configurer,
    highest_acceleration,
    reference_acceleration,
    sweep_ahead,
)
from planners.mpc.problem import Problem, Stage, acceleration_range, gain, predict, set_limits
from plant.compiled import Table, rule
from plant.physics.track import mean_grade


@rule
def configure(
    configurer: Configurer, problem: Problem, stages: Table[Stage], origin: float
) -> bool:
    """Write the setpoints and limits of each step from `origin` on. False if room ran out."""
    approach, model, period = configurer.approach, configurer.model, problem.period
    position, speed, previous = origin, problem.speed, problem.acceleration
    row = sweep_ahead(configurer, origin, speed, len(stages))
    if row < 0:
        return False
    for stage in stages:
        while position >= configurer.pieces[row].end and row < len(configurer.pieces) - 1:
            row += 1
        expected = predict(problem, position, speed, previous)[0]
        set_limits(
            problem, stage, model, speed, mean_grade(configurer.profile, position, expected)[0]
        )
        low, high = acceleration_range(problem, stage, speed)
        low = max(low, -speed / period)
        high = min(high, max(low, previous + approach.jerk_step))
        if configurer.reference.shape[1] > 0:
            gentle = max(low, previous - JERK_SHARE * approach.jerk_step)
            high = min(high, max(gentle, reference_acceleration(configurer, position, speed, high)))
        acceleration = highest_acceleration(configurer, row, position, speed, low, high)

        expected = predict(problem, position, speed, acceleration)[0]
        set_limits(
            problem, stage, model, speed, mean_grade(configurer.profile, position, expected)[0]
        )
        low, high = acceleration_range(problem, stage, speed)
        if high < -speed / period:  # too weak for the climb: it will stop, but not roll back
            stage.load += (high + speed / period) * gain(problem, speed)
            high = -speed / period
        acceleration = min(max(acceleration, low), high)
        change = abs(acceleration - previous)  # comfort yields to safety and to the force limits
        stage.jerk_step = (
            approach.jerk_step if change <= approach.jerk_step + 1e-9 else 1.1 * change
        )
        position, speed = predict(problem, position, speed, acceleration)
        speed, previous = max(speed, 0.0), acceleration
        stage.position, stage.speed = position - origin, speed
    return True
