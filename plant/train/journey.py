"""One step of one train's journey: dwelling, moving, stopping, and the events on the way."""

from math import inf

from plant.compiled import Bundle, Floats, Table, hot_rule, rule
from plant.physics.conditions import Interval, locate
from plant.physics.dynamics import Stock, holding_force
from plant.train.faults import Fault
from plant.train.motion import STANDSTILL, aim, cruise, following_force, met, move, spare_force
from plant.train.path import extend_path
from plant.train.state import (
    INSTANT,
    NOBODY,
    Brake,
    Clock,
    Kind,
    Log,
    Phase,
    Restriction,
    State,
    Status,
    Stop,
    TimedLimit,
    Train,
    log_event,
    rows,
)
from plant.train.tachograph import record_against, record_speed, record_timed

AT_GOAL = 1e-4  # m
NEAR_GOAL = 0.05  # m: a controlled train at rest this near its stop need not move at all
FURTHEST_HELD = 50.0  # m: a train that ATP holds further from its stop has not arrived
RUNAWAY = 50_000.0  # m


class Line(Bundle):
    """What lies along the trains' routes. Each train names its own rows."""

    intervals: Table[Interval]
    stops: Table[Stop]
    restrictions: Table[Restriction]
    timed_limits: Table[TimedLimit]
    faults: Table[Fault]
    marks: Floats  # head positions whose passing time is wanted


@hot_rule
def envelope_in_force(train: Train) -> slice:
    """ATP trips a little above the limits; once it has, it holds the train to the limits."""
    rating = train.rating
    if train.controlled and not (train.sampled or train.control.intervening):
        return rows(rating.trip)
    return rows(rating.permitted)


@hot_rule
def has_timed_limits(train: Train) -> bool:
    return train.rating.timed_limits.first < train.rating.timed_limits.last


@hot_rule
def keep_cruising(train: Train, stock: Stock, line: Line, step: float) -> bool:
    """Take the whole step at once, if the time-optimal driver only has to hold a limit."""
    restricted = train.authority.restrictions.first < train.authority.restrictions.last
    restricted |= train.control.out_of_contact
    if train.controlled or restricted or has_timed_limits(train) or not train.undisturbed:
        return False
    until = min(train.authority.end, train.journey.goal, _next_place(train, line))
    interval = line.intervals[train.rating.permitted.first + train.motion.interval]
    return cruise(train, stock, interval, step, until)


@rule
def drive(
    number: int, train: Train, stock: Stock, line: Line, log: Log, time: float, finish: float
) -> None:
    """Carry a running train from one time to another, within the step."""
    motion, journey = train.motion, train.journey
    intervals = line.intervals[envelope_in_force(train)]
    restrictions = line.restrictions[rows(train.authority.restrictions)]
    _take_aim(train, stock, intervals, restrictions, log.clock, time)
    while time < finish - INSTANT and train.status == Status.RUNNING:
        if is_kept_standing(train):
            time = _dwell(train, stock, intervals[motion.interval], time, finish)
            _take_aim(train, stock, intervals, restrictions, log.clock, time)
        else:
            until = _next_place(train, line)
            began = State(time, motion.position, motion.speed)
            elapsed, phase = move(train, stock, intervals, restrictions, finish - time, until)
            overriding = phase >= Phase.HOLD and train.controlled
            if phase != motion.phase or not journey.moved or overriding:
                _report(number, train, log, began, phase)
            train.control.overridden |= overriding
            interval = intervals[motion.interval]
            if phase == Phase.REST:
                _check_stall(number, train, stock, interval, log, time)
            time += elapsed
            _record(train, line, log, began, time)
        if motion.speed == 0.0 or motion.position >= min(journey.goal, _next_place(train, line)):
            _attend(number, train, line, log, time)


@hot_rule
def is_overruled(train: Train) -> bool:
    """Say whether ATP has overridden the driver in the last step, or so far in this one."""
    return train.control.intervening or train.control.overridden


@hot_rule
def end_step(train: Train, line: Line) -> None:
    """An intervention lasts until ATP has let the driver's command pass for a whole step."""
    control = train.control
    if control.intervening != control.overridden:
        control.intervening = control.overridden
        intervals = line.intervals[envelope_in_force(train)]
        train.motion.interval = locate(intervals, train.motion.position)


@hot_rule
def _record(train: Train, line: Line, log: Log, began: State, time: float) -> None:
    extend_path(train, log, began, time)
    restrictions = line.restrictions[rows(train.authority.restrictions)]
    record_speed(train, line.intervals[rows(train.rating.limits)], restrictions, began)
    if has_timed_limits(train):
        record_timed(train, line.timed_limits[rows(train.rating.timed_limits)], began, time)


@hot_rule
def _next_place(train: Train, line: Line) -> float:
    """The next place whose passing must be timed."""
    journey = train.journey
    place = journey.end if journey.end_speed > 0.0 else inf
    return min(place, line.marks[journey.mark]) if journey.mark < journey.last_mark else place


@hot_rule
def _take_aim(
    train: Train,
    stock: Stock,
    intervals: Table[Interval],
    restrictions: Table[Restriction],
    clock: Clock,
    time: float,
) -> None:
    """ATP guards the authority alone; the time-optimal driver also keeps its stops."""
    control, authority, journey = train.control, train.authority, train.journey
    leeway = train.rating.tolerance if train.controlled and not control.intervening else 0.0
    calls = train.policy.etcs and journey.goal_speed == 0.0 and journey.goal < authority.end
    control.station_curve.at_station = calls
    if calls:  # a station stop is no target of ETCS, but the authority beyond it is
        aim(control.station_curve, journey.goal, 0.0)
    if train.controlled or calls or authority.end < journey.goal:
        speed = authority.end_speed
        aim(control.stop_curve, authority.end, speed + leeway if speed > 0.0 else 0.0)
    else:
        aim(control.stop_curve, journey.goal, min(journey.goal_speed, authority.end_speed))
    if control.supervised:
        for each in restrictions:
            aim(each.curve, each.start - each.speed * train.policy.notice, each.speed + leeway)
    if not (train.controlled or control.emergency_stop):
        left = clock.time + clock.step - time
        trailing = authority.moves and (calls or authority.end < journey.goal)
        control.command = (
            following_force(train, stock, intervals, left) if trailing and left > INSTANT else inf
        )
        if control.out_of_contact:
            control.command = -inf


@hot_rule
def is_kept_standing(train: Train) -> bool:
    return train.journey.dwelling or train.authority.holds


@rule
def dwell_until(train: Train, time: float, finish: float) -> float:
    """A train stands until it is time to go. A controller's turn comes only at a step's start."""
    if train.journey.resume <= time + INSTANT:
        train.journey.dwelling = False
        return finish if train.authority.holds else time
    return finish if train.controlled else min(finish, train.journey.resume)


@rule
def _dwell(train: Train, stock: Stock, interval: Interval, time: float, finish: float) -> float:
    until = dwell_until(train, time, finish)
    force = holding_force(stock, met(train, interval, train.motion.position))
    train.totals.impulse += force * (until - time)
    return until


@rule
def after_moving(
    number: int, train: Train, stock: Stock, line: Line, log: Log, began: State, time: float
) -> None:
    """What `drive` does beside moving, for a controlled train that something else has moved."""
    motion, intervals = train.motion, line.intervals[envelope_in_force(train)]
    reached, motion.interval = motion.position, locate(intervals, motion.position)
    _report(number, train, log, began, Phase.FREE if motion.speed > 0.0 else Phase.REST)
    _record(train, line, log, began, time)
    if began.speed + motion.speed == 0.0 and not is_kept_standing(train):
        _check_stall(number, train, stock, intervals[motion.interval], log, time)
    while train.status == Status.RUNNING and began.position < _next_place(train, line) < reached:
        motion.position = _next_place(train, line)
        early = (reached - motion.position) / (reached - began.position) * (time - began.time)
        _attend(number, train, line, log, time - early)
    if train.status == Status.RUNNING:
        motion.position = reached
        _attend(number, train, line, log, time)


@rule
def fail_if_stopped(number: int, train: Train, log: Log, time: float) -> None:
    """A train that an ordered emergency brake has brought to rest has failed."""
    stopped = train.control.emergency_stop and train.motion.speed == 0.0
    if stopped and train.status == Status.RUNNING:
        log_event(log, Kind.FAULT, time, number, train).brake = Brake.EMERGENCY
        train.status = Status.FAILED


@rule
def _report(number: int, train: Train, log: Log, began: State, phase: Phase) -> None:
    """Log what changed when `phase` began."""
    motion, journey = train.motion, train.journey
    time, first = began.time, log.clock.events
    if not journey.moved and motion.position > began.position:
        journey.moved = True
        log_event(log, Kind.DEPART, time, number, train).stop = journey.stop
    if train.controlled:
        overran = began.position > journey.end + log.clock.stop_tolerance
        if phase >= Phase.HOLD and not (is_overruled(train) or overran):
            train.totals.interventions += 1
            log_event(log, Kind.ATP_INTERVENTION, time, number, train)
    elif (
        phase != motion.phase and min(phase + 0, motion.phase) > 0 and train.control.command == inf
    ):
        kind = Kind.REACH if phase == Phase.HOLD else Kind.REVERSE
        kind = Kind.LEAVE if motion.phase == Phase.HOLD else kind
        log_event(log, kind, time, number, train)
    for row in range(first, log.clock.events):
        log.events[row].position, log.events[row].speed = began.position, began.speed
    motion.phase = phase


@rule
def is_blocked(train: Train, tolerance: float) -> bool:
    """Whether the train stands at the end of an authority that falls short of its goal."""
    short = max(tolerance + train.rating.setback, train.rating.shortfall)
    at_end = train.authority.end - train.motion.position <= short
    return train.motion.speed == 0.0 and at_end and train.authority.end < train.journey.goal


@rule
def _check_stall(
    number: int, train: Train, stock: Stock, interval: Interval, log: Log, time: float
) -> None:
    spare = spare_force(train, stock, interval, inf)
    waits = train.control.recovering or is_blocked(train, log.clock.stop_tolerance)
    if spare <= STANDSTILL * stock.inertia and not (train.control.emergency_stop or waits):
        train.status = Status.STALLED
        log_event(log, Kind.STALL, time, number, train).force_lacking = abs(spare)


@rule
def _attend(number: int, train: Train, line: Line, log: Log, time: float) -> None:
    """Deal with the marks and the stop that the train has come to."""
    motion, journey = train.motion, train.journey
    while (
        journey.mark < journey.last_mark and motion.position >= line.marks[journey.mark] - AT_GOAL
    ):
        log_event(log, Kind.PASS, time, number, train).mark = journey.mark
        journey.mark += 1
    fail_if_stopped(number, train, log, time)
    if journey.dwelling or train.status != Status.RUNNING:
        return
    error, tolerance = motion.position - journey.goal, log.clock.stop_tolerance
    calling = journey.stop < journey.last_stop
    if calling and error > tolerance:
        log_event(log, Kind.MISSED_STOP, time, number, train).stop = journey.stop
        _next_goal(train, line)
    elif _has_arrived(train, tolerance):
        event = log_event(log, Kind.ARRIVE, time, number, train)
        event.stop, event.stop_error = journey.stop if calling else NOBODY, error
        if calling:
            stop = line.stops[journey.stop]
            journey.dwelling = True
            journey.resume = max(time + stop.dwell, stop.depart) + stop.delay
            journey.moved, motion.phase, journey.arrival_at_stop = (False, Phase.REST, time)
            _next_goal(train, line)
        else:
            train.status, journey.arrival = Status.ARRIVED, time
            if journey.end_speed > 0.0:
                record_against(
                    train, State(time, motion.position, motion.speed), -inf, inf, journey.end_speed
                )
    elif error > tolerance:
        _overrun(number, train, log, time)


@rule
def _overrun(number: int, train: Train, log: Log, time: float) -> None:
    """Beyond its end a train is tripped, ATP or not. One that cannot stop is given up at last."""
    train.control.supervised = not train.control.emergency_stop
    if train.motion.position > train.journey.end + RUNAWAY:
        train.status = Status.COLLIDED
        log.clock.collisions += 1
        log_event(log, Kind.COLLISION, time, number, train).closing_speed = train.motion.speed
        train.motion.speed = 0.0


@rule
def _has_arrived(train: Train, tolerance: float) -> bool:
    journey = train.journey
    short = journey.goal - train.motion.position
    if journey.goal_speed > 0.0:
        return short <= 0.0
    if train.control.emergency_stop:
        return False
    approached = journey.moved or is_overruled(train) or short <= NEAR_GOAL
    if not (train.controlled and approached and train.authority.end >= journey.goal):
        return train.motion.speed == 0.0 and short <= AT_GOAL
    tolerance += min(train.rating.setback, FURTHEST_HELD) * is_overruled(train)
    return train.motion.speed == 0.0 and short <= tolerance


@rule
def _next_goal(train: Train, line: Line) -> None:
    journey = train.journey
    journey.stop, journey.last_goal = journey.stop + 1, journey.goal
    if journey.stop < journey.last_stop:
        journey.goal = line.stops[journey.stop].position
    else:
        journey.goal, journey.goal_speed = journey.end, journey.end_speed
