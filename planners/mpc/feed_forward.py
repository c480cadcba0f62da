"""The paper's rule alone: the force for the highest next speed that leaves room to brake."""

from math import inf, sqrt

from planners.cab import Need
from planners.configurer.following import kept_gap
from planners.configurer.rules import (
    JERK_SHARE,
    Configurer,
    highest_acceleration,
    sweep_ahead,
    timetable_acceleration,
)
from planners.mpc.ato import Ato, gain_for
from planners.mpc.control import FULL_BRAKE, intend, is_blind, prepare
from planners.mpc.terms import PARKING
from planners.trajectory.timekeeping import node_after
from plant.compiled import kernel, rule
from plant.physics.conditions import mean_conditions
from plant.physics.dynamics import resistance, wheel_force
from plant.train.sensors import Observed

WHOLE_STOP = 0.998  # of a step: a stop that ran a hair over would cost another
LAST_INCH = 0.015  # m: a train that has reached its target stops within this
STILL = 0.01  # m/s, and less with a short period, whose last steps are that slow
CLOSING = 2.0  # s in which it makes good a speed that is off the one behind a train


@rule
def _wanted(configurer: Configurer, seen: Observed, coasting: float) -> float:
    """Give the most acceleration that the train ahead and the timetable leave."""
    keeper, period = configurer.keeper, configurer.approach.period
    time = max(CLOSING, period)
    state = (time, seen.position + seen.speed * time, seen.speed)
    gap = kept_gap(
        configurer.following, configurer.cautious, configurer.policy, configurer.profile, state
    )
    wanted = (sqrt(max(gap.square, 0.0)) - seen.speed) / time
    if seen.position + seen.speed * period < keeper.timing.until:
        node = node_after(keeper, keeper.timing.first + 1, seen.position + seen.speed * period / 2)
        timed = timetable_acceleration(configurer, node, seen.position, seen.speed, coasting)
        wanted = min(wanted, timed)
    return wanted


@rule
def _acceleration(
    configurer: Configurer,
    row: int,
    seen: Observed,
    previous: float,
    reach: tuple[float, float, float],
) -> float:
    """Comfort yields to safety, and the timetable to both."""
    (least, coasting, most), approach, speed = reach, configurer.approach, seen.speed
    short = max(approach.target - seen.position, LAST_INCH)
    if approach.target_speed == 0.0 and short < speed * approach.period / 2 - LAST_INCH / 3:
        return max(-(speed**2) / (2.0 * short), FULL_BRAKE * least)  # within the step
    low = max(least, -speed / approach.period)
    gentle = max(low, previous - JERK_SHARE * approach.jerk_step)
    wanted = max(gentle, _wanted(configurer, seen, coasting))
    high = max(low, min(most, previous + approach.jerk_step, wanted))
    rate = highest_acceleration(configurer, row, seen.position, speed, low, high)
    return rate / WHOLE_STOP if speed + rate * approach.period <= 1e-9 else rate


@kernel
def feed_forward(ato: Ato) -> int:
    """Leave the force on the desk, or say what is needed first."""
    configurer, setpoint, estimate = ato.configurer, ato.setpoints[1], ato.memory.estimate
    desk, model, line = configurer.cab.desk, configurer.model, configurer.profile
    seen, period = desk.seen, configurer.approach.period
    need = prepare(ato, configurer, seen)
    if need != Need.NOTHING or is_blind(seen):
        return need
    row = sweep_ahead(configurer, seen.position, seen.speed, 1)
    if row < 0:
        return Need.PIECES.value
    start = ato.setpoints[0]
    previous = (seen.speed - start.speed) / period if start.duration > 0.0 else 0.0
    rate, opposing = previous, 0.0
    for _ in range(2):  # the way covered and the resistance on it set each other
        mean = max(seen.speed + rate * period / 2, seen.speed / 2)
        here = mean_conditions(line, seen.position, seen.position + mean * period)[0]
        opposing = resistance(model, here, mean)
        least = (wheel_force(model, here, -inf, mean, opposing) - opposing) / model.inertia
        most = (wheel_force(model, here, inf, mean, opposing) - opposing) / model.inertia
        reach = (least, -opposing / model.inertia, most)
        rate = _acceleration(configurer, row, seen, previous, reach)
    force = opposing + model.inertia * rate
    short = configurer.approach.target - seen.position
    creeps = (
        configurer.approach.target_speed == 0.0
        and short < LAST_INCH
        and seen.speed < STILL * min(period, 1.0) ** 2
    )
    if ato.memory.parked or creeps:
        force = min(0.0, opposing - model.inertia * PARKING)
    start.duration, start.speed, start.load = period, seen.speed, opposing / model.inertia
    setpoint.time, setpoint.command = period, force / model.inertia
    setpoint.speed = setpoint.target = max(seen.speed + rate * period, 0.0)
    setpoint.position = seen.position + (seen.speed + setpoint.speed) / 2 * period
    if force > 0.0 and rate >= most:  # that limit falls on the way
        force = wheel_force(model, here, inf, seen.speed, opposing) * gain_for(estimate, force)
    desk.force = estimate.command = force / gain_for(estimate, force)
    if desk.watched:
        intend(ato, configurer.cab)
    return Need.NOTHING.value
