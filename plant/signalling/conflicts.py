"""Who holds whom: the conflict log, and circles of trains that wait for each other."""

from plant.compiled import Table, hot_rule, rule
from plant.signalling.interlocking import braking_distance
from plant.train.journey import is_blocked
from plant.train.state import NOBODY, Clock, Kind, Log, Status, Train, log_event


@hot_rule
def is_hindered(train: Train, clock: Clock) -> bool:
    """Whether a train or a rule makes this one brake or stand."""
    if not train.obstructed or train.authority >= train.goal:
        return False
    if train.dwelling and train.resume > clock.time:
        return False
    braking = braking_distance(train, train.speed) * (1.15 if train.controlled else 1.0)
    room = min(
        train.authority - braking,
        train.restriction + braking_distance(train, train.restriction_speed) - braking,
    )
    return room - train.position <= train.speed * clock.step + clock.stop_tolerance


@rule
def log_hold(number: int, train: Train, log: Log, held: bool) -> None:
    """Close the train's spell of being held, if any, and open another if it is `held`."""
    if train.held:
        duration = log.clock.time - train.held_since
        log_event(log, Kind.HELD, train.held_since, number, train, train.held_by + 0, duration)
        log.events[log.clock.events - 1].position = train.held_at
    train.held, train.held_by = held, train.blocker
    train.held_since, train.held_at = log.clock.time, train.position


@hot_rule
def track_hold(number: int, train: Train, log: Log, held: bool) -> None:
    if held != train.held or (held and train.blocker != train.held_by and train.blocker != NOBODY):
        log_hold(number, train, log, held)


@hot_rule
def waits(train: Train, tolerance: float) -> bool:
    """Whether a train can do nothing until another train or a rule lets it."""
    if train.status == Status.WAITING:
        return train.obstructed and not train.timer_runs
    running = train.status == Status.RUNNING and train.position == train.last_position
    return running and train.obstructed and not train.timer_runs and is_blocked(train, tolerance)


@rule
def in_a_circle(trains: Table[Train], number: int, clock: Clock, first_search: int) -> bool:
    """Follow the trains that wait for each other. Those met since `first_search` lead nowhere."""
    clock.searches += 1
    while number != NOBODY and trains[number].visited < first_search:
        train = trains[number]
        train.visited = clock.searches
        if not (train.sole_blocker and waits(train, clock.stop_tolerance)):
            return False
        number = train.blocker + 0
    return number != NOBODY and trains[number].visited == clock.searches
