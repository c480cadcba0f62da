"""Who holds whom: the conflict log, and circles of trains that wait for each other."""

from plant.compiled import Table, hot_rule, rule
from plant.signalling.distances import braking_distance
from plant.train.journey import Line, is_blocked
from plant.train.state import NOBODY, Clock, Kind, Log, Status, Train, log_event, rows


@hot_rule
def is_hindered(train: Train, line: Line, clock: Clock) -> bool:
    """Whether a train or a rule makes this one brake or stand."""
    authority = train.authority
    if not authority.obstructed or (authority.end >= train.journey.goal and not authority.holds):
        return False
    if train.journey.dwelling and train.journey.resume > clock.time:
        return False
    if authority.holds:
        return True
    braking = braking_distance(train, train.motion.speed) * (1.15 if train.controlled else 1.0)
    room = authority.end - braking
    for each in line.restrictions[rows(train.authority.restrictions)]:
        if each.start > train.motion.position:
            room = min(room, each.start + braking_distance(train, each.speed) - braking)
    return room - train.motion.position <= train.motion.speed * clock.step + clock.stop_tolerance


@rule
def log_hold(number: int, train: Train, log: Log, held: bool) -> None:
    """Close the train's spell of being held, if any, and open another if it is `held`."""
    conflict = train.conflict
    if conflict.held:
        duration = log.clock.time - conflict.since
        event = log_event(log, Kind.HELD, conflict.since, number, train)
        event.other_train, event.duration = conflict.by, duration
        event.position = conflict.position
    conflict.held, conflict.by = held, train.authority.blocker
    conflict.since, conflict.position = log.clock.time, train.motion.position


@hot_rule
def track_hold(number: int, train: Train, log: Log, held: bool) -> None:
    blocker = train.authority.blocker
    if held != train.conflict.held or (held and blocker != train.conflict.by and blocker != NOBODY):
        log_hold(number, train, log, held)


@hot_rule
def waits(train: Train, tolerance: float) -> bool:
    """Whether a train can do nothing until another train or a rule lets it."""
    authority = train.authority
    if train.status == Status.WAITING:
        return authority.obstructed and not authority.timer_runs
    running = train.status == Status.RUNNING and train.motion.position == train.motion.last_position
    barred = authority.obstructed and not authority.timer_runs
    held = authority.holds and not train.journey.dwelling
    return running and barred and (held or is_blocked(train, tolerance))


@rule
def in_a_circle(trains: Table[Train], number: int, clock: Clock, first_search: int) -> bool:
    """Follow the trains that wait for each other. Those met since `first_search` lead nowhere."""
    clock.searches += 1
    while number != NOBODY and trains[number].conflict.visited < first_search:
        train = trains[number]
        train.conflict.visited = clock.searches
        if not (train.authority.sole_blocker and waits(train, clock.stop_tolerance)):
            return False
        number = train.authority.blocker + 0
    return number != NOBODY and trains[number].conflict.visited == clock.searches
