"""An imperfect train: late actuators, faults, rough sensors, a radio, and ATP in cycles.

Only trains that need it have this equipment. The others keep the exact ATP of `plant.train.motion`.
"""

from math import inf
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, Table, rule
from plant.physics.dynamics import GRAVITY, Stock, resistance, wheel_force
from plant.physics.track import Interval, locate
from plant.protection.supervision import (
    EMERGENCY,
    SERVICE,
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
from plant.train.actuator import MEMORY, Actuator, actuate, highest_to_come, settle
from plant.train.journey import INSTANT, Line, drive
from plant.train.state import NOBODY, Clock, Index, Kind, Log, Status, Train, log_event

FREE = -1  # beside EMERGENCY and SERVICE: no intervention
NEVER = 1e18  # s
MODULUS = 2**31 - 1  # of Park and Miller's generator
TRACTION_LOSS, BRAKE_LOSS, RADIO_OUTAGE, EMERGENCY_BRAKE = range(4)


class Fault(Record):
    kind: Index
    begins: float
    ends: float
    share: float  # that is lost


class Onboard(Record):
    actuator: Actuator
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
    random: int
    # Sensors
    noise: float  # bound on the error of the speed
    odometry: float  # bound on that of the position, as a share of the way since a balise
    drift: float  # this run's actual share
    balise_spacing: float
    acceleration: float  # over the last cycle
    # Radio
    radio_steps: int
    radio_loss: float
    sent: Annotated[Floats, (float, MEMORY)]
    messages: int
    received: float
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
def _uniform(onboard: Onboard) -> float:
    onboard.random = onboard.random * 48271 % MODULUS
    return onboard.random / MODULUS


@rule
def measure(onboard: Onboard, train: Train) -> tuple[float, float, float]:
    """The position, its error bound, and the speed. Balises come ever closer before a stop."""
    since = min(train.position % onboard.balise_spacing, abs(train.goal - train.position))
    noise = onboard.noise * (2.0 * _uniform(onboard) - 1.0) if train.speed > 0.0 else 0.0
    speed = max(train.speed + noise, train.speed / 2)
    return train.position + onboard.drift * since, onboard.odometry * since, speed


@rule
def _lost(onboards: OnboardTables, onboard: Onboard, kind: int, time: float) -> float:
    share = 0.0
    for fault in onboards.faults[onboard.fault : onboard.last_fault]:
        if fault.kind == kind and fault.begins <= time + INSTANT < fault.ends:
            share = max(share, fault.share)
    return share


@rule
def receive(onboards: OnboardTables, train: Train, clock: Clock) -> None:
    """Replace a new authority by the last one that the radio has brought."""
    onboard = onboards.units[train.onboard]
    onboard.sent[onboard.messages % MEMORY] = fresh = train.authority
    silent = _lost(onboards, onboard, RADIO_OUTAGE, clock.time) > 0.0
    if onboard.messages == 0 or not (silent or _uniform(onboard) < onboard.radio_loss):
        onboard.received = onboard.sent[max(0, onboard.messages - onboard.radio_steps) % MEMORY]
    onboard.messages += 1
    train.authority = onboard.received
    train.authority_speed = train.end_speed if onboard.received >= train.end else 0.0
    train.timer_runs |= onboard.received < fresh and train.speed == 0.0
    train.timer_runs |= train.recovering
    if not train.controlled and train.restriction < inf:
        train.restriction -= train.restriction_speed * train.reaction


@rule
def drive_onboard(
    number: int, train: Train, stocks: Table[Stock], onboards: OnboardTables, line: Line, log: Log
) -> None:
    """Carry a train through the step, one cycle of its equipment at a time."""
    onboard, stock = onboards.units[train.onboard], stocks[train.stock]
    healthy, wanted, cycle = stocks[onboard.healthy_stock], train.command, onboard.actuator.cycle
    adhesions = line.intervals[onboard.adhesion_first : onboard.adhesion_last]
    gradients = line.intervals[onboard.line_first : onboard.line_last]
    if train.controlled and log.clock.time <= train.departure + INSTANT:
        settle(
            onboard.actuator,
            _within(healthy, gradients, train, wanted if train.speed > 0.0 else min(wanted, 0.0)),
        )
    lasting = _lost(onboards, onboard, TRACTION_LOSS, NEVER)
    for count in range(round(log.clock.step / cycle)):
        time = log.clock.time + count * cycle
        stock.adhesion_force = (
            adhesions[locate(adhesions, train.position)].limit * stock.mass * GRAVITY
        )
        stock.traction_left = 1.0 - _lost(onboards, onboard, TRACTION_LOSS, time)
        stock.braking_left = 1.0 - _lost(onboards, onboard, BRAKE_LOSS, time)
        stock.deceleration, stock.friction_force = healthy.deceleration, healthy.friction_force
        train.recovering = stock.traction_left < 1.0 - lasting
        service = _within(healthy, gradients, train, -inf)
        if _lost(onboards, onboard, EMERGENCY_BRAKE, time) > 0.0:
            train.emergency_stop, train.supervised = True, False
            train.command = _emergency_force(onboard.supervisor, stock, train.speed, service)
        elif train.controlled:
            command = _within(healthy, gradients, train, wanted)
            if onboard.protected:
                _intervene(
                    number,
                    train,
                    onboard,
                    _verdict(onboard, train, healthy, gradients, command, service),
                    log,
                    time,
                )
            command = command if onboard.brake == FREE else service
            train.command = _apply(onboard, train, stock, command, service, time)
        speed = train.speed
        drive(number, train, stock, line, log, time, time + cycle)
        onboard.acceleration = (train.speed - speed) / cycle
        if train.emergency_stop and train.speed == 0.0 and train.status == Status.RUNNING:
            log_event(log, Kind.FAULT, time + cycle, number, train, NOBODY, 1.0)
            train.status = Status.FAILED


@rule
def _within(stock: Stock, line: Table[Interval], train: Train, command: float) -> float:
    """A command made finite. The plant clips it again, against the true gradient."""
    opposing = resistance(stock, train.speed, line[locate(line, train.position)].grade)
    return wheel_force(stock, command, train.speed, opposing + (command > 0.0) * stock.mass)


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
    if onboard.brake != EMERGENCY:
        return force
    waited = time - onboard.ordered + onboard.actuator.cycle
    if waited > supervisor.build_up + INSTANT:
        return (
            _emergency_force(supervisor, stock, train.speed, service) if supervisor.etcs else -inf
        )
    return min(force, 0.0) if waited > supervisor.cut_off + INSTANT else force


@rule
def _intervene(
    number: int, train: Train, onboard: Onboard, brake: int, log: Log, time: float
) -> None:
    if (
        onboard.brake == EMERGENCY
        and train.speed > 0.0
        and (onboard.supervisor.etcs or brake != FREE)
    ):
        return
    if brake != FREE and (onboard.brake == FREE or (brake == EMERGENCY != onboard.brake)):
        train.interventions += onboard.brake == FREE
        log_event(
            log, Kind.ATP_INTERVENTION, time, number, train, NOBODY, 1.0 + (brake == EMERGENCY)
        )
    if brake == EMERGENCY != onboard.brake:
        onboard.ordered = time
    onboard.brake, train.intervening = brake, brake != FREE


@rule
def _verdict(
    onboard: Onboard,
    train: Train,
    stock: Stock,
    line: Table[Interval],
    command: float,
    service: float,
) -> int:
    """Which brake ATP must order in this cycle, if any."""
    supervisor = onboard.supervisor
    position, error, speed = measure(onboard, train)
    front = position + error * onboard.disclosed
    at_end = train.authority >= train.end
    location = train.authority + (onboard.end_leeway if at_end else 0.0)
    limits = Limits(
        line, location, train.authority_speed, train.restriction, train.restriction_speed
    )
    limit = min(line[locate(line, position - error * onboard.disclosed)].limit, train.speed_cap)
    brake = FREE
    if _too_late(onboard, stock, limits, front, speed, command):
        if speed > 0.0 and _too_late(onboard, stock, limits, front, speed, service):
            return EMERGENCY
        brake = SERVICE
    margin = ceiling_margin(supervisor, limit, SERVICE) if onboard.brake == FREE else 0.0
    if speed > limit + margin and (supervisor.service_brake or not supervisor.etcs):
        brake = SERVICE
    if not supervisor.etcs or speed <= supervisor.release_speed:
        return brake
    limits = Limits(
        line,
        train.authority + (0.0 if at_end else onboard.overlap),
        limits.speed,
        limits.restriction,
        limits.restriction_speed,
    )
    takes_hold = emergency_application(supervisor, front, speed, onboard.acceleration)
    too_fast = speed > limit + ceiling_margin(supervisor, limit, EMERGENCY)
    if too_fast or breaks_a_target(supervisor, stock, limits, front, takes_hold, EMERGENCY):
        return EMERGENCY
    earlier = 0.0 if onboard.brake == FREE else T_DRIVER  # released under the permitted curve
    beyond = beyond_sbi(supervisor, stock, limits, (front, speed, onboard.acceleration), earlier)
    return SERVICE if beyond and supervisor.service_brake else brake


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
    speed += onboard.noise * (onboard.disclosed and speed > 0.0)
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
    return breaks_a_target(supervisor, stock, limits, front, takes_hold, EMERGENCY)
