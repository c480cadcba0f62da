"""Records the true speed against the limits within a step. The monitor judges the record."""

from math import inf, sqrt

from plant.compiled import Table, hot_rule, rule
from plant.physics.conditions import RESOLUTION, Interval
from plant.physics.dynamics import CREEP
from plant.train.state import Restriction, State, TimedLimit, Train


@hot_rule
def record_speed(
    train: Train, limits: Table[Interval], restrictions: Table[Restriction], began: State
) -> None:
    """Take in one movement, from `began` to where the train is."""
    tachograph, position = train.tachograph, train.motion.position
    train.totals.max_speed = max(train.totals.max_speed, began.speed, train.motion.speed)
    record_against(train, began, -inf, limits[tachograph.row].end, limits[tachograph.row].limit)
    while position > limits[tachograph.row].end and tachograph.row < len(limits) - 1:
        tachograph.row += 1
        entered = limits[tachograph.row]
        record_against(train, began, entered.start, entered.end, entered.limit)
    for restriction in restrictions:
        if not restriction.timed:
            record_against(train, began, restriction.start, restriction.end, restriction.speed)


@rule
def record_timed(train: Train, limits: Table[TimedLimit], began: State, time: float) -> None:
    """Take in the same movement, which ended at `time`, against the timed limits in force.

    It makes no difference whether the train has been told of them.
    """
    for limit in limits:
        if limit.begins < time and began.time < limit.ends:
            start = max(limit.start, _place_at(train, began, time, limit.begins))
            end = min(limit.end, _place_at(train, began, time, limit.ends))
            if start < end:
                record_against(train, began, start, end, limit.speed)


@rule
def _place_at(train: Train, began: State, ended: float, time: float) -> float:
    """Find where the head was at a time. Before the movement and after it, that is far away."""
    if not began.time < time < ended:
        return -inf if time <= began.time else inf
    elapsed = time - began.time
    gain = (train.motion.speed - began.speed) * elapsed / (ended - began.time)
    return began.position + (began.speed + gain / 2) * elapsed


@rule
def record_against(train: Train, began: State, start: float, end: float, limit: float) -> None:
    """The part of the movement from `start` to `end`. The squared speed is linear on the way."""
    tachograph, motion = train.tachograph, train.motion
    if began.position >= end or motion.position < start:
        return
    position = (
        min(end, motion.position) if motion.speed > began.speed else max(start, began.position)
    )
    share = (position - began.position) / max(motion.position - began.position, RESOLUTION**2)
    speed = sqrt(began.speed**2 + share * (motion.speed**2 - began.speed**2))
    if speed - limit > tachograph.excess:
        tachograph.excess, tachograph.speed, tachograph.limit = speed - limit, speed, limit
        tachograph.time = began.time + 2.0 * (position - began.position) / max(
            began.speed + speed, CREEP
        )
        tachograph.position = position
