"""An imperfect train: late actuators, faults, rough sensors, a radio, and ATP in cycles.

Only trains that need it have this equipment. The others keep the exact ATP of `plant.train.motion`.
"""

from math import inf
from typing import NamedTuple

from plant.compiled import Record, Table, rule
from plant.physics.dynamics import GRAVITY, Stock, resistance, wheel_force
from plant.physics.track import Interval, locate
from plant.protection.supervision import (
    T_DRIVER,
    Limits,
    Supervisor,
    assumed_braking,
    beyond_sbi,
    breaks_a_target,
    ceiling_margin,
    emergency_application,
    emergency_step,
)
from plant.train.actuator import Actuator, actuate, highest_to_come, settle
from plant.train.faults import Fault, FaultKind, lost
from plant.train.journey import INSTANT, Line, drive
from plant.train.sensors import Sensors, measure, transmit
from plant.train.state import Brake, Clock, Index, Kind, Log, Status, Train, log_event

NEVER = 1e18  # s


class Onboard(Record):
    actuator: Actuator
    sensors: Sensors
    supervisor: Supervisor
    protected: bool  # by ATP
    disclosed: bool  # whether ATP knows of the delays and error bounds
    healthy_stock: Index  # the train's own stock row changes with its faults; this one does not
    line_first: Index  # rows of the line's intervals, with the lowest gradient under the train
    line_last: Index
    adhesion_first: Index  # more such rows, whose limit is the adhesion
    adhesion_last: Index
    fault: Index
    last_fault: Index
    acceleration: float  # over the last cycle
    # Intervention
    overlap: float  # from the end of authority to the supervised location
    end_leeway: float
    setback: float  # by which the controller is told of a shorter authority
    brake: Index
    ordered: float  # when the emergency brake was


class OnboardTables(NamedTuple):
    units: Table[Onboard]
    faults: Table[Fault]


@rule
def receive(onboards: OnboardTables, train: Train, clock: Clock) -> None:
    """Replace a new authority by the last one that the radio has brought."""
    onboard, authority, fresh = onboards.units[train.onboard], train.authority, train.authority.end
    faults = onboards.faults[onboard.fault : onboard.last_fault]
    silent = lost(faults, FaultKind.RADIO_OUTAGE, clock.time) > 0.0
    authority.end = transmit(onboard.sensors, fresh, silent)
    authority.end_speed = train.journey.end_speed if authority.end >= train.journey.end else 0.0
    authority.timer_runs |= authority.end < fresh and train.motion.speed == 0.0
    authority.timer_runs |= train.control.recovering
    if not train.controlled and authority.restriction < inf:
        authority.restriction -= authority.restriction_speed * train.rating.reaction


@rule
def drive_onboard(
    number: int, train: Train, stocks: Table[Stock], onboards: OnboardTables, line: Line, log: Log
) -> None:
    """Carry a train through the step, one cycle of its equipment at a time."""
    motion, control = train.motion, train.control
    onboard, stock = onboards.units[train.onboard], stocks[train.stock]
    healthy = stocks[onboard.healthy_stock]
    wanted = control.command
    cycle = onboard.actuator.cycle
    adhesions = line.intervals[onboard.adhesion_first : onboard.adhesion_last]
    gradients = line.intervals[onboard.line_first : onboard.line_last]
    if train.controlled and log.clock.time <= train.journey.departure + INSTANT:
        first = wanted if motion.speed > 0.0 else min(wanted, 0.0)
        settle(onboard.actuator, _within(healthy, gradients, train, first))
    faults = onboards.faults[onboard.fault : onboard.last_fault]
    lasting = lost(faults, FaultKind.TRACTION_LOSS, NEVER)
    for count in range(round(log.clock.step / cycle)):
        time = log.clock.time + count * cycle
        stock.adhesion_force = (
            adhesions[locate(adhesions, motion.position)].limit * stock.mass * GRAVITY
        )
        stock.traction_left = 1.0 - lost(faults, FaultKind.TRACTION_LOSS, time)
        stock.braking_left = 1.0 - lost(faults, FaultKind.BRAKE_LOSS, time)
        stock.deceleration, stock.friction_force = healthy.deceleration, healthy.friction_force
        control.recovering = stock.traction_left < 1.0 - lasting
        service = _within(healthy, gradients, train, -inf)
        if lost(faults, FaultKind.EMERGENCY_BRAKE, time) > 0.0:
            control.emergency_stop, control.supervised = True, False
            control.command = _emergency_force(onboard.supervisor, stock, motion.speed, service)
        elif train.controlled:
            command = _within(healthy, gradients, train, wanted)
            if onboard.protected:
                brake = _verdict(onboard, train, healthy, gradients, command, service)
                _intervene(number, train, onboard, brake, log, time)
            command = command if onboard.brake == Brake.NONE else service
            control.command = _apply(onboard, train, stock, command, service, time)
        speed = motion.speed
        drive(number, train, stock, line, log, time, time + cycle)
        onboard.acceleration = (motion.speed - speed) / cycle
        if control.emergency_stop and motion.speed == 0.0 and train.status == Status.RUNNING:
            log_event(log, Kind.FAULT, time + cycle, number, train).brake = Brake.EMERGENCY
            train.status = Status.FAILED


@rule
def _within(stock: Stock, line: Table[Interval], train: Train, command: float) -> float:
    """A command made finite. The plant clips it again, against the true gradient."""
    opposing = resistance(
        stock, train.motion.speed, line[locate(line, train.motion.position)].grade
    )
    return wheel_force(stock, command, train.motion.speed, opposing + (command > 0.0) * stock.mass)


@rule
def _emergency_force(supervisor: Supervisor, stock: Stock, speed: float, service: float) -> float:
    """The emergency brake's command, which the stock is then allowed: at least the service one."""
    rate = supervisor.step_deceleration[emergency_step(supervisor, speed)]
    stock.deceleration, stock.friction_force = inf, max(stock.inertia * rate, -service)
    return -float(stock.friction_force)


@rule
def _apply(
    onboard: Onboard, train: Train, stock: Stock, command: float, service: float, time: float
) -> float:
    """The emergency brake has a way of its own to the wheels, past the actuators."""
    force, supervisor = actuate(onboard.actuator, command), onboard.supervisor
    if onboard.brake != Brake.EMERGENCY:
        return force
    waited = time - onboard.ordered + onboard.actuator.cycle
    if waited > supervisor.build_up + INSTANT:
        speed = train.motion.speed
        return _emergency_force(supervisor, stock, speed, service) if supervisor.etcs else -inf
    return min(force, 0.0) if waited > supervisor.cut_off + INSTANT else force


@rule
def _intervene(
    number: int, train: Train, onboard: Onboard, brake: Brake, log: Log, time: float
) -> None:
    latched = onboard.supervisor.etcs or brake != Brake.NONE
    if onboard.brake == Brake.EMERGENCY and train.motion.speed > 0.0 and latched:
        return
    if brake != Brake.NONE and (
        onboard.brake == Brake.NONE or (brake == Brake.EMERGENCY != onboard.brake)
    ):
        train.totals.interventions += onboard.brake == Brake.NONE
        log_event(log, Kind.ATP_INTERVENTION, time, number, train).brake = brake
    if brake == Brake.EMERGENCY != onboard.brake:
        onboard.ordered = time
    onboard.brake, train.control.intervening = brake, brake != Brake.NONE


@rule
def _verdict(
    onboard: Onboard,
    train: Train,
    stock: Stock,
    line: Table[Interval],
    command: float,
    service: float,
) -> Brake:
    """Which brake ATP must order in this cycle, if any."""
    authority = train.authority
    supervisor = onboard.supervisor
    position, error, speed = measure(onboard.sensors, train)
    front = position + error * onboard.disclosed
    at_end = authority.end >= train.journey.end
    location = authority.end + (onboard.end_leeway if at_end else 0.0)
    limits = Limits(
        line, location, authority.end_speed, authority.restriction, authority.restriction_speed
    )
    limit = min(line[locate(line, position - error * onboard.disclosed)].limit, authority.speed_cap)
    brake = Brake.NONE
    if _too_late(onboard, stock, limits, front, speed, command):
        if speed > 0.0 and _too_late(onboard, stock, limits, front, speed, service):
            return Brake.EMERGENCY
        brake = Brake.SERVICE
    margin = (
        ceiling_margin(supervisor, limit, Brake.SERVICE) if onboard.brake == Brake.NONE else 0.0
    )
    if speed > limit + margin and (supervisor.service_brake or not supervisor.etcs):
        brake = Brake.SERVICE
    if not supervisor.etcs or speed <= supervisor.release_speed:
        return brake
    location = authority.end + (0.0 if at_end else onboard.overlap)
    limits = Limits(line, location, limits.speed, limits.restriction, limits.restriction_speed)
    takes_hold = emergency_application(supervisor, front, speed, onboard.acceleration)
    too_fast = speed > limit + ceiling_margin(supervisor, limit, Brake.EMERGENCY)
    if too_fast or breaks_a_target(supervisor, stock, limits, front, takes_hold, Brake.EMERGENCY):
        return Brake.EMERGENCY
    earlier = 0.0 if onboard.brake == Brake.NONE else T_DRIVER  # released under the permitted curve
    beyond = beyond_sbi(supervisor, stock, limits, (front, speed, onboard.acceleration), earlier)
    return Brake.SERVICE if beyond and supervisor.service_brake else brake


@rule
def _too_late(
    onboard: Onboard, stock: Stock, limits: Limits, front: float, speed: float, command: float
) -> bool:
    """The guard: would the emergency brake be too late, were it ordered after one more cycle?

    It takes the highest force that can come meanwhile. If this is never so, no target is broken.
    """
    supervisor, line = onboard.supervisor, limits.line
    time = onboard.actuator.cycle + supervisor.build_up * (onboard.disclosed or supervisor.etcs)
    force = highest_to_come(onboard.actuator, command) if onboard.disclosed else command
    if force < 0.0:
        force = -assumed_braking(supervisor, stock, -force)
    speed += onboard.sensors.noise * (onboard.disclosed and speed > 0.0)
    row = locate(line, front)
    gradient = line[row].grade
    while row < len(line) - 1 and line[row].end < front + (speed + time) * time:
        row += 1
        gradient = min(gradient, line[row].grade)
    acceleration = max(
        (force - resistance(stock, 0.0, gradient)) / stock.inertia, -stock.deceleration
    )
    if speed + acceleration * time <= 0.0:
        travel = speed**2 / (-2.0 * acceleration) if speed > 0.0 else 0.0
        return limits.speed == 0.0 and travel > 0.0 and front + travel > limits.location
    takes_hold = (front + (speed + acceleration * time / 2) * time, speed + acceleration * time)
    return breaks_a_target(supervisor, stock, limits, front, takes_hold, Brake.EMERGENCY)
