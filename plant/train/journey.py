"""One step of one train's journey: dwelling, moving, stopping, and the events on the way."""

from math import inf
from typing import NamedTuple

from plant.compiled import Floats, Table, hot_rule, rule
from plant.physics.dynamics import Stock, holding_force
from plant.physics.track import Interval, grade_at, locate
from plant.train.motion import STANDSTILL, aim, cruise, following_force, move, spare_force
from plant.train.state import NOBODY, Clock, Kind, Log, Phase, Status, Stop, Train, log_event

INSTANT = 1e-9  # s
AT_GOAL = 1e-4  # m
NEAR_GOAL = 0.05  # m: a controlled train at rest this near its stop need not move at all
RUNAWAY = 50_000.0  # m


class Line(NamedTuple):
    """What lies along the trains' routes. Each train names its own rows."""

    intervals: Table[Interval]
    stops: Table[Stop]
    marks: Floats  # head positions whose passing time is wanted


@hot_rule
def envelope_in_force(train: Train) -> slice:
    """ATP trips a little above the limits; once it has, it holds the train to the limits."""
    if train.controlled and not train.intervening:
        return slice(train.trip_first, train.trip_last)
    return slice(train.permitted_first, train.permitted_last)


@hot_rule
def keep_cruising(train: Train, stock: Stock, line: Line, step: float) -> bool:
    """Take the whole step at once, if the time-optimal driver only has to hold a limit."""
    if train.controlled or min(train.restriction_speed, train.speed_cap, train.fail_time) < inf:
        return False
    until = min(train.authority, train.goal, _next_place(train, line))
    return cruise(train, stock, line.intervals[train.permitted_first + train.interval], step, until)


@rule
def drive(
    number: int, train: Train, stock: Stock, line: Line, log: Log, time: float, finish: float
) -> None:
    """Carry a running train from one time to another, within the step."""
    finish = min(finish, train.fail_time)
    intervals = line.intervals[envelope_in_force(train)]
    _take_aim(train, stock, intervals, log.clock, time)
    overridden = False
    while time < finish - INSTANT and train.status == Status.RUNNING:
        if train.dwelling:
            time = _dwell(train, stock, intervals[train.interval], time, finish)
            _take_aim(train, stock, intervals, log.clock, time)
        else:
            until = _next_place(train, line)
            position, speed = train.position, train.speed
            elapsed, phase = move(train, stock, intervals, finish - time, until)
            if (
                phase != train.phase
                or not train.moved
                or (phase >= Phase.HOLD and train.controlled)
            ):
                _report(number, train, log, (time, position, speed), phase, overridden)
            overridden |= phase >= Phase.HOLD
            interval = intervals[train.interval]
            if phase == Phase.REST:
                _check_stall(number, train, stock, interval, log, time)
            time += elapsed
            limit = min(interval.limit, train.speed_cap)
            _watch_speed(number, train, max(speed, train.speed), limit, log, time)
        if train.speed == 0.0 or train.position >= min(train.goal, _next_place(train, line)):
            _attend(number, train, line, log, time)
    if train.controlled and train.onboard == NOBODY and overridden != train.intervening:
        train.intervening = overridden
        train.interval = locate(line.intervals[envelope_in_force(train)], train.position)
    if train.status == Status.RUNNING and finish == train.fail_time:
        log_event(log, Kind.FAULT, time, number, train, NOBODY, 0.0)
        train.speed, train.status = 0.0, Status.FAILED


@hot_rule
def _next_place(train: Train, line: Line) -> float:
    """The next place whose passing must be timed."""
    place = train.end if train.end_speed > 0.0 else inf
    return min(place, line.marks[train.mark]) if train.mark < train.last_mark else place


@hot_rule
def _take_aim(
    train: Train, stock: Stock, intervals: Table[Interval], clock: Clock, time: float
) -> None:
    """ATP guards the authority alone; the time-optimal driver also keeps its stops."""
    leeway = clock.atp_tolerance if train.controlled and not train.intervening else 0.0
    if train.controlled or train.authority < train.goal:
        speed = train.authority_speed
        aim(train.stop_curve, train.authority, speed + leeway if speed > 0.0 else 0.0)
    else:
        aim(train.stop_curve, train.goal, train.goal_speed)
    aim(train.slow_curve, train.restriction, train.restriction_speed + leeway)
    train.cap = train.speed_cap + leeway
    if not (train.controlled or train.emergency_stop):
        left = clock.time + clock.step - time
        trailing = train.authority_moves and train.authority < train.goal
        train.command = (
            following_force(train, stock, intervals, left) if trailing and left > INSTANT else inf
        )


@rule
def _dwell(train: Train, stock: Stock, interval: Interval, time: float, finish: float) -> float:
    """Stand until it is time to go. A controller's turn comes only at the start of a step."""
    if train.resume <= time + INSTANT:
        train.dwelling = False
        return time
    until = finish if train.controlled else min(finish, train.resume)
    train.impulse += holding_force(stock, grade_at(interval, train.position)) * (until - time)
    return until


@rule
def _report(
    number: int,
    train: Train,
    log: Log,
    began: tuple[float, float, float],
    phase: Phase,
    overridden: bool,
) -> None:
    """Log what changed when `phase` began, at that (time, position, speed)."""
    time, first = began[0], log.clock.events
    if not train.moved and train.position > began[1]:
        train.moved = True
        log_event(log, Kind.DEPART, time, number, train, train.stop, 0.0)
    if train.controlled:
        overran = began[1] > train.end + log.clock.stop_tolerance
        if phase >= Phase.HOLD and not (overridden or train.intervening or overran):
            train.interventions += 1
            log_event(log, Kind.ATP_INTERVENTION, time, number, train, NOBODY, 0.0)
    elif phase != train.phase and min(phase + 0, train.phase) > 0 and train.command == inf:
        kind = Kind.REACH if phase == Phase.HOLD else Kind.REVERSE
        log_event(
            log, Kind.LEAVE if train.phase == Phase.HOLD else kind, time, number, train, NOBODY, 0.0
        )
    for row in range(first, log.clock.events):
        log.events[row].position, log.events[row].speed = began[1], began[2]
    train.phase = phase


@hot_rule
def _watch_speed(
    number: int, train: Train, speed: float, limit: float, log: Log, time: float
) -> None:
    train.max_speed = max(train.max_speed, speed)
    train.overspeed = max(train.overspeed, speed - limit)
    if speed - limit <= 0.0:
        train.speeding = False
    elif speed - limit > train.unsafe_overspeed and not train.speeding:
        train.speeding = True
        log.clock.overspeeds += 1
        log_event(log, Kind.OVERSPEED, time, number, train, NOBODY, limit)
        log.events[log.clock.events - 1].speed = speed


@rule
def is_blocked(train: Train, tolerance: float) -> bool:
    """Whether the train stands at the end of an authority that falls short of its goal."""
    at_end = train.authority - train.position <= tolerance + train.setback
    return train.speed == 0.0 and at_end and train.authority < train.goal


@rule
def _check_stall(
    number: int, train: Train, stock: Stock, interval: Interval, log: Log, time: float
) -> None:
    spare = spare_force(train, stock, interval, inf)
    if (
        spare <= STANDSTILL * stock.inertia
        and not (train.emergency_stop or train.recovering)
        and not is_blocked(train, log.clock.stop_tolerance)
    ):
        train.status = Status.STALLED
        log_event(log, Kind.STALL, time, number, train, NOBODY, abs(spare))


@rule
def _attend(number: int, train: Train, line: Line, log: Log, time: float) -> None:
    """Deal with the marks and the stop that the train has come to."""
    while train.mark < train.last_mark and train.position >= line.marks[train.mark] - AT_GOAL:
        log_event(log, Kind.PASS, time, number, train, train.mark, 0.0)
        train.mark += 1
    if train.dwelling or train.status != Status.RUNNING:
        return
    error, tolerance = train.position - train.goal, log.clock.stop_tolerance
    calling = train.stop < train.last_stop
    if calling and error > tolerance:
        log_event(log, Kind.MISSED_STOP, time, number, train, train.stop, 0.0)
        _next_goal(train, line)
    elif _has_arrived(train, tolerance):
        log_event(log, Kind.ARRIVE, time, number, train, train.stop if calling else NOBODY, error)
        if calling:
            stop = line.stops[train.stop]
            train.dwelling, train.resume = True, max(time + stop.dwell, stop.depart) + stop.delay
            train.moved, train.phase, train.arrival_at_stop = False, Phase.REST, time
            _next_goal(train, line)
        else:
            train.status, train.arrival = Status.ARRIVED, time
            if train.end_speed > 0.0:
                _watch_speed(number, train, train.speed, train.end_speed, log, time)
    elif error > tolerance:
        _overrun(number, train, log, time)


@rule
def _overrun(number: int, train: Train, log: Log, time: float) -> None:
    """Beyond its end a train is tripped, ATP or not. One that cannot stop is given up at last."""
    train.supervised = not train.emergency_stop
    if train.position > train.end + RUNAWAY:
        train.status = Status.COLLIDED
        log.clock.collisions += 1
        log_event(log, Kind.COLLISION, time, number, train, NOBODY, train.speed)
        train.speed = 0.0


@rule
def _has_arrived(train: Train, tolerance: float) -> bool:
    short = train.goal - train.position
    if train.goal_speed > 0.0:
        return short <= 0.0
    if train.emergency_stop:
        return False
    if (
        train.controlled
        and (train.moved or train.intervening or short <= NEAR_GOAL)
        and train.authority >= train.goal
    ):
        return train.speed == 0.0 and short <= tolerance + train.setback * train.intervening
    return train.speed == 0.0 and short <= AT_GOAL


@rule
def _next_goal(train: Train, line: Line) -> None:
    train.stop += 1
    if train.stop < train.last_stop:
        train.goal = line.stops[train.stop].position
    else:
        train.goal, train.goal_speed = train.end, train.end_speed
