"""An imperfect train: late actuators, faults, rough sensors, a radio, and ATP in cycles.

Only trains that need it have this equipment. The others keep the exact ATP of `plant.train.motion`.
"""

from math import inf

from plant.cars.consist import Consist
from plant.compiled import Bundle, Bundles, Link, Record, Table, call, is_set, kernel, rule
from plant.physics.air import Wind, expose, wind_at
from plant.physics.dynamics import GRAVITY, Stock, holding_force, resistance, wheel_force
from plant.physics.speed_steps import least_between
from plant.physics.track import Interval, grade_at, locate
from plant.protection.etcs import Estimate, Etcs, Supervision, supervise
from plant.protection.guard import Guard, bound_of, is_safe, observe
from plant.protection.targets import Targets
from plant.train.actuator import Actuator, actuate, settle
from plant.train.faults import Fault, FaultKind, lost
from plant.train.journey import INSTANT, Line, drive
from plant.train.sensors import Sensors, measure, transmit
from plant.train.state import (
    Brake,
    Clock,
    Index,
    Kind,
    Log,
    RowSpan,
    Status,
    Train,
    log_event,
    rows,
)

NEVER = 1e18  # s


class Onboard(Record):
    actuator: Actuator
    sensors: Sensors
    guard: Guard
    etcs: Etcs
    protected: bool  # by ATP
    disclosed: bool  # whether ATP knows of the position's error bound
    healthy_stock: Index  # the train's own stock row changes with its faults; this one does not
    grades: RowSpan  # rows of the line's intervals
    gradients: RowSpan
    adhesions: RowSpan  # whose limit is the adhesion
    tunnels: RowSpan  # whose grade is the share of drag that they add
    exposures: RowSpan  # and the share of the wind that blows against the train
    wind: Wind
    faults: RowSpan
    acceleration: float  # over the last cycle
    overlap: float  # from the end of authority to the supervised location
    end_leeway: float  # by which it may pass its run's end, where the line is clear
    setback: float  # by which the controller is told of a shorter authority
    # The commands of ATP
    brake: Index
    ordered: float  # when the emergency brake was
    service_due: bool  # to an SBI
    emergency_due: bool  # to an EBI
    traction_cut: bool


class OnboardTables(Bundle):
    units: Table[Onboard]
    stocks: Table[Stock]
    faults: Table[Fault]
    drive: Link  # `drive_onboard`, if there are any
    consists: Bundles[Consist]  # by train, for those of cars
    carry: Link  # and what moves those


@rule
def receive(onboards: OnboardTables, train: Train, clock: Clock) -> None:
    """Replace a new authority by the last one that the radio has brought."""
    onboard, authority, fresh = onboards.units[train.onboard], train.authority, train.authority.end
    silent = lost(onboards.faults[rows(onboard.faults)], FaultKind.RADIO_OUTAGE, clock.time) > 0.0
    authority.end = transmit(onboard.sensors, fresh, silent)
    awaited = authority.end < min(fresh, train.journey.end) and train.motion.speed == 0.0
    authority.timer_runs |= awaited or train.control.recovering


@kernel
def drive_onboard(number: int, train: Train, onboards: OnboardTables, line: Line, log: Log) -> int:
    """Carry a train through the step, one cycle of its equipment at a time."""
    motion, control, onboard = train.motion, train.control, onboards.units[train.onboard]
    stock, healthy, guard = (
        onboards.stocks[train.stock],
        onboards.stocks[onboard.healthy_stock],
        onboard.guard,
    )
    wanted, cycle, targets = control.command, onboard.actuator.cycle, _targets(onboard, train, line)
    adhesions = line.intervals[rows(onboard.adhesions)]
    faults = onboards.faults[rows(onboard.faults)]
    tunnels, exposures = (
        line.intervals[rows(onboard.tunnels)],
        line.intervals[rows(onboard.exposures)],
    )
    lasting = lost(faults, FaultKind.TRACTION_LOSS, NEVER)
    if log.clock.time <= train.journey.departure + INSTANT:
        _begin_steadily(onboard, train, healthy, targets)
    for count in range(round(log.clock.step / cycle)):
        time, speed = log.clock.time + count * cycle, motion.speed
        adhesion = adhesions[locate(adhesions, motion.position)].limit
        stock.adhesion_force = adhesion * stock.mass * GRAVITY
        head_wind = wind_at(onboard.wind, time + cycle / 2) * _under(exposures, train)
        expose(stock, healthy, speed, head_wind, 1.0 + _under(tunnels, train))
        stock.traction_left = 1.0 - lost(faults, FaultKind.TRACTION_LOSS, time)
        stock.braking_left = 1.0 - lost(faults, FaultKind.BRAKE_LOSS, time)
        stock.deceleration, stock.friction_force = healthy.deceleration, healthy.friction_force
        control.recovering = stock.traction_left < 1.0 - lasting
        waited = 0.0  # since the emergency brake was ordered, by the cycle's end
        if lost(faults, FaultKind.EMERGENCY_BRAKE, time) > 0.0:
            control.emergency_stop, control.supervised, waited = True, False, inf
        elif train.controlled:
            air = resistance(stock, speed, 0.0) - resistance(healthy, speed, 0.0)
            command = _within(healthy, targets, train, wanted, air)
            if onboard.protected:
                command = _protect(number, train, onboard, healthy, targets, command, log, time)
            control.command = actuate(onboard.actuator, command)
            waited = time - onboard.ordered + cycle if onboard.brake == Brake.EMERGENCY else 0.0
        if waited > guard.emergency.build_up + INSTANT:  # it is no weaker than the service brake
            braking = stock.inertia * least_between(guard.emergency.deceleration, speed, speed)
            opposing = resistance(healthy, speed, _under(targets.grades, train))
            braking = max(braking, -wheel_force(healthy, -inf, speed, opposing))
            stock.deceleration, stock.friction_force, control.command = inf, inf, -braking
        elif waited > guard.emergency.cut_off + INSTANT:
            control.command = min(control.command, 0.0)
        if not is_set(onboards.consists[number]):
            drive(number, train, stock, line, log, time, time + cycle)
        elif train.status == Status.RUNNING:
            consist = onboards.consists[number]
            consist.coupling.cut_off = waited > guard.emergency.cut_off + INSTANT
            consist.coupling.tripped = guard.emergency.build_up + INSTANT < waited < inf
            call(onboards.carry, number, train, stock, consist, line, log, time, cycle)
        onboard.acceleration = (motion.speed - speed) / cycle
        if control.emergency_stop and motion.speed == 0.0 and train.status == Status.RUNNING:
            log_event(log, Kind.FAULT, time + cycle, number, train).brake = Brake.EMERGENCY
            train.status = Status.FAILED
    return 0


@rule
def _targets(onboard: Onboard, train: Train, line: Line) -> Targets:
    authority = train.authority
    beyond = (
        authority.leeway if authority.end_speed > 0.0 else min(authority.leeway, onboard.end_leeway)
    )
    surge = min(train.rating.surge, inf if authority.end < train.journey.end else beyond / 2)
    return Targets(
        line.intervals[rows(train.rating.limits)],
        line.restrictions[rows(authority.restrictions)],
        line.intervals[rows(onboard.grades)],
        line.intervals[rows(onboard.gradients)],
        authority.end,
        authority.end_speed,
        authority.end + beyond - surge,
    )


@rule
def _under(intervals: Table[Interval], train: Train) -> float:
    """A profile's grade, averaged over the train."""
    position = train.motion.position
    return grade_at(intervals[locate(intervals, position)], position)


@rule
def _begin_steadily(onboard: Onboard, train: Train, stock: Stock, targets: Targets) -> None:
    """A train comes onto the track holding its speed, or held by as much brake as ATP asks."""
    speed, grade = train.motion.speed, _under(targets.grades, train)
    force = resistance(stock, speed, grade) if speed > 0.0 else holding_force(stock, grade)
    force = _within(
        stock, targets, train, force / onboard.guard.share if force < 0.0 else force, 0.0
    )
    settle(onboard.actuator, force)
    settle(onboard.guard.model, force)
    onboard.guard.cylinder = max(-force, 0.0)
    for row in range(len(onboard.guard.forces)):
        onboard.guard.forces[row] = force


@rule
def _within(stock: Stock, targets: Targets, train: Train, command: float, air: float) -> float:
    """A command made finite. The plant clips it again, against the true gradient."""
    gradient = targets.gradients[locate(targets.gradients, train.motion.position)].grade
    opposing = resistance(stock, train.motion.speed, gradient) + (command > 0.0) * stock.mass
    return wheel_force(stock, command, train.motion.speed, opposing + air)


@rule
def _protect(
    number: int,
    train: Train,
    onboard: Onboard,
    stock: Stock,
    targets: Targets,
    command: float,
    log: Log,
    time: float,
) -> float:
    """One cycle of ATP: the command that reaches the actuators."""
    guard, reading = onboard.guard, measure(onboard.sensors, train)
    error, at_end = reading.error * onboard.disclosed, targets.end >= train.journey.end
    brake = Brake.NONE
    if guard.etcs:
        seen = Estimate(reading.position, error, reading.speed, onboard.acceleration)
        was_cut = onboard.traction_cut
        brake = _etcs_commands(onboard, targets, seen, 0.0 if at_end else onboard.overlap)
        if onboard.traction_cut and not was_cut:
            log_event(log, Kind.TRACTION_CUT_OFF, time, number, train)
        command = min(command, 0.0) if onboard.traction_cut else command
    bound = bound_of(guard, reading.position, error, reading.speed)
    tolerance = guard.tolerance * (onboard.brake == Brake.NONE)  # it brakes on, down to the limit
    if brake == Brake.NONE and not is_safe(guard, stock, targets, bound, command, tolerance):
        brake = Brake.EMERGENCY if guard.etcs and not onboard.etcs.service_brake else Brake.SERVICE
    backed_up = guard.etcs and brake == Brake.SERVICE
    if backed_up and not is_safe(guard, stock, targets, bound, -guard.full_brake, 0.0):
        brake, onboard.emergency_due = Brake.EMERGENCY, True
    if brake != onboard.brake and (onboard.brake == Brake.NONE or brake == Brake.EMERGENCY):
        train.totals.interventions += onboard.brake == Brake.NONE
        log_event(log, Kind.ATP_INTERVENTION, time, number, train).brake = brake
        onboard.ordered = time
    onboard.brake, train.control.intervening = brake, brake != Brake.NONE
    train.control.overridden |= brake != Brake.NONE or onboard.traction_cut
    command = command if brake == Brake.NONE else -guard.full_brake
    observe(guard, stock, targets, bound, command)
    return command


@rule
def _etcs_commands(onboard: Onboard, targets: Targets, seen: Estimate, overlap: float) -> Brake:
    """Each command holds until it is revoked (SUBSET-026, 3.13.10.2.2).

    The emergency brake is revoked at standstill, and the other two once no permitted limit is
    exceeded (tables 6, 10 and 11). Without a service brake, the emergency brake stands in for it
    and is revoked like it (3.13.10.2.3 and 4).
    """
    exceeded, targeting = supervise(onboard.etcs, targets, seen, overlap)
    holds = exceeded >= Supervision.PERMITTED.value
    onboard.emergency_due = exceeded >= Supervision.EBI.value or (
        onboard.emergency_due and seen.speed > 0.0
    )
    onboard.service_due = exceeded >= Supervision.SBI.value or (onboard.service_due and holds)
    warned = exceeded >= Supervision.WARNING.value or (onboard.traction_cut and holds)
    onboard.traction_cut = warned and targeting  # 3.13.10.6.3
    if onboard.emergency_due or (onboard.service_due and not onboard.etcs.service_brake):
        return Brake.EMERGENCY
    return Brake.SERVICE if onboard.service_due else Brake.NONE
