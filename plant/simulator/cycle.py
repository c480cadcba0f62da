"""One train's step, in cycles of five stages: conditions, sense, protect, actuate and move.

A train whose sensors are exact and whose forces come at once needs no samples. For it, the three
middle stages happen at every instant, and the mover gives their result in closed form: the
driver's command beneath ATP's ceiling. Without gusts or faults, its whole step is one cycle.
"""

from math import inf

from plant.compiled import call, hot_rule, is_set, kernel, rule
from plant.physics.air import wind_at
from plant.physics.conditions import Interval, known_at, locate
from plant.physics.dynamics import Stock, holding_force, resistance, wheel_force
from plant.protection.atp import Situation, basic_atp, etcs, targets_of
from plant.protection.etcs import Estimate
from plant.protection.guard import begin_with, bound_of, follow
from plant.protection.onboard import Onboard, OnboardTables
from plant.train.actuator import actuate, settle
from plant.train.controls import ForceLimits, Side, change_over, move_handle
from plant.train.faults import NEVER, FaultKind, lost, next_change
from plant.train.journey import (
    Line,
    drive,
    end_step,
    envelope_in_force,
    fail_if_stopped,
    keep_cruising,
)
from plant.train.motion import met
from plant.train.sensors import Reading, measure, past_speed, remember_speed
from plant.train.state import INSTANT, Brake, Kind, Log, Status, Train, log_event, rows


@hot_rule
def run_step(number: int, train: Train, fleet: OnboardTables, line: Line, log: Log) -> None:
    """Carry a running train through the step."""
    stock, clock = fleet.stocks[train.stock], log.clock
    if keep_cruising(train, stock, line, clock.step):
        return
    if train.control.out_of_contact and train.controlled:
        train.control.command, train.control.overridden = -inf, True
    wanted, cycle = train.control.command, clock.step / train.cycles
    for count in range(train.cycles):
        time = clock.time + count * cycle
        _take_conditions(number, train, fleet, line, log, time, cycle)
        if train.status != Status.RUNNING:
            break
        if train.sampled and not train.control.emergency_stop:
            call(fleet.command_in_cycles, number, train, fleet, line, log, time, wanted)
        elif train.controlled:
            _note_applied(train, stock, line)
        _move(number, train, fleet, line, log, time, cycle)
    if train.control.overridden and not train.sampled:
        _note_overridden(train, clock.step)
    end_step(train, line)


@kernel
def command_in_cycles(
    number: int,
    train: Train,
    fleet: OnboardTables,
    line: Line,
    log: Log,
    time: float,
    wanted: float,
) -> int:
    """Sense, protect and actuate: turn the driver's command into the force for this cycle."""
    onboard, stock = fleet.units[train.onboard], fleet.stocks[train.stock]
    now = _sense(onboard, train, stock, line, time)
    command = move_handle(stock.controls, onboard.handle, now.limits, wanted, time)
    if train.control.out_of_contact:  # ATP does not wait for the handle
        command = now.limits.braking
    command = _protect(number, train, onboard, stock, line, log, now, command)
    _actuate(onboard, train, stock, now, command)
    return 0


@hot_rule
def _take_conditions(
    number: int, train: Train, fleet: OnboardTables, line: Line, log: Log, time: float, cycle: float
) -> None:
    """Set the influences of the moment. The conditions by place are in the train's intervals."""
    if not train.undisturbed:
        train.influences.wind = wind_at(fleet.wind, time + cycle / 2)
        _suffer_faults(number, train, line, log, time)


@rule
def _suffer_faults(number: int, train: Train, line: Line, log: Log, time: float) -> None:
    faults, influences = line.faults[rows(train.rating.faults)], train.influences
    traction_lost = lost(faults, FaultKind.TRACTION_LOSS, time)
    influences.traction = train.rating.traction_factor * (1.0 - traction_lost)
    influences.braking = train.rating.brake_factor * (
        1.0 - lost(faults, FaultKind.BRAKE_LOSS, time)
    )
    train.control.recovering = traction_lost > lost(faults, FaultKind.TRACTION_LOSS, NEVER)
    if lost(faults, FaultKind.EMERGENCY_BRAKE, time) > 0.0:
        influences.emergency = train.control.emergency_stop = True
        train.control.supervised = False
        train.control.command = -inf
        fail_if_stopped(number, train, log, time)
    if lost(faults, FaultKind.STOP_DEAD, time) > 0.0 and train.status == Status.RUNNING:
        log_event(log, Kind.FAULT, time, number, train)
        train.motion.speed = 0.0
        train.status = Status.FAILED


@hot_rule
def _interval_under(train: Train, line: Line) -> Interval:
    intervals = line.intervals[envelope_in_force(train)]
    interval = intervals[train.motion.interval]
    if train.motion.position < interval.end:
        return interval
    return intervals[locate(intervals, train.motion.position)]


@hot_rule
def _within_limits(train: Train, stock: Stock, line: Line, command: float) -> float:
    """Hold a command to what the drive takes here and now. It knows nothing of any weakness."""
    interval, motion = _interval_under(train, line), train.motion
    opposing = resistance(stock, met(train, interval, motion.position), motion.speed)
    return wheel_force(stock, known_at(interval, motion.position), command, motion.speed, opposing)


@hot_rule
def _note_applied(train: Train, stock: Stock, line: Line) -> None:
    train.control.applied = _within_limits(train, stock, line, train.control.command)


@rule
def _note_overridden(train: Train, step: float) -> None:
    """ATP has changed the command within the step, so the one that was applied is its mean."""
    force = train.totals.impulse / step
    share = train.influences.traction if force > 0.0 else train.influences.braking
    train.control.applied = force / share if share > 0.0 else 0.0


@rule
def _sense(onboard: Onboard, train: Train, stock: Stock, line: Line, time: float) -> Situation:
    sensors, targets = onboard.sensors, targets_of(onboard, train, line)
    limits = ForceLimits(
        _within_limits(train, stock, line, -inf), _within_limits(train, stock, line, inf)
    )
    if sensors.cycles == 0:
        _begin_steadily(onboard, train, stock, line)
    position, error, speed = measure(sensors, train)
    reading = Reading(position, error if onboard.disclosed else 0.0, speed)
    acceleration = (train.motion.speed - past_speed(sensors, train, 1)) / onboard.actuator.cycle
    remember_speed(sensors, train)
    seen = Estimate(reading.position, reading.error, reading.speed, acceleration)
    return Situation(
        targets, seen, bound_of(onboard.guard, stock, targets.ground, reading), limits, time
    )


@rule
def _begin_steadily(onboard: Onboard, train: Train, stock: Stock, line: Line) -> None:
    """A train comes onto the track holding its speed, or held by as much brake as ATP asks."""
    here, speed = (
        met(train, _interval_under(train, line), train.motion.position),
        train.motion.speed,
    )
    force = resistance(stock, here, speed) if speed > 0.0 else holding_force(stock, here)
    if force < 0.0:
        force /= onboard.guard.braking.braking
    force = _within_limits(train, stock, line, force)
    settle(onboard.actuator, force)
    begin_with(onboard.guard, force)
    side = change_over(stock.controls, Side(0.0, 0.0), force, onboard.actuator.cycle)[1]
    onboard.side, onboard.idle = side


@rule
def _protect(
    number: int,
    train: Train,
    onboard: Onboard,
    stock: Stock,
    line: Line,
    log: Log,
    now: Situation,
    command: float,
) -> float:
    if not onboard.protected:
        return command
    if onboard.guard.etcs:
        return etcs(number, train, onboard, stock, log, now, command)
    return basic_atp(number, train, onboard, stock, line, log, now, command)


@rule
def _actuate(onboard: Onboard, train: Train, stock: Stock, now: Situation, command: float) -> None:
    """The emergency brake has a way of its own to the wheels, past the controls and actuators."""
    guard, cycle = onboard.guard, onboard.actuator.cycle
    train.control.applied = max(command, now.limits.braking)
    command, side = change_over(stock.controls, Side(onboard.side, onboard.idle), command, cycle)
    onboard.side, onboard.idle = side
    follow(guard, stock, now.targets.ground, now.bound, command)
    force = actuate(onboard.actuator, command)
    waited = now.time - onboard.ordered + cycle if onboard.brake == Brake.EMERGENCY else 0.0
    train.control.cut_off = waited > guard.cut_off + INSTANT
    train.influences.emergency = waited > guard.build_up + INSTANT
    if train.influences.emergency:
        force, guard.cylinder = -inf, 0.0  # what that leaves in the cylinders is not known
    train.control.command = min(force, 0.0) if train.control.cut_off else force


@hot_rule
def _move(
    number: int, train: Train, fleet: OnboardTables, line: Line, log: Log, time: float, cycle: float
) -> None:
    """A rigid train feels a fault from its very moment, and one of cars from the next cycle."""
    stock, finish = fleet.stocks[train.stock], time + cycle
    while time < finish - INSTANT and train.status == Status.RUNNING:
        until = finish
        if not train.undisturbed and is_set(fleet.consists[number]):
            call(fleet.carry, number, train, stock, fleet.consists[number], line, log, time, cycle)
        else:
            until = min(finish, next_change(line.faults[rows(train.rating.faults)], time))
            drive(number, train, stock, line, log, time, until)
        time = until
        if not train.undisturbed:
            _suffer_faults(number, train, line, log, time)
