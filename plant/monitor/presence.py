"""Which trains are on each track, and in what order.

A train comes onto a track at one end and keeps its place in the order, so one that passes through
another within a step is caught too.
"""

from math import inf
from typing import NamedTuple

from plant.compiled import Bundle, Floats, Ints, Record, Table, hot_rule, rule
from plant.train.path import time_at
from plant.train.state import NOBODY, Index, Log, RowSpan, Status, Train

CONTACT = 0.01  # m: bodies that overlap by less only touch


class Leg(Record):
    """This is a track as one route meets it."""

    start: float
    end: float
    track: Index
    direction: Index


class Occupation(Record):
    """This is a train's presence on a track. There is one for each leg of each train."""

    train: Index
    leg: Index
    lower: Index  # its neighbours, by the track's own measure
    higher: Index
    since: float


class Passing(Record):
    """This is a train's way over a flat crossing, with the part of the last step that it took."""

    position: float
    crossing: Index
    track: Index
    train: Index
    step: int  # in which it was last judged
    earlier: Index  # the passing of the same crossing that was judged before it then
    begins: float
    ends: float


class Watch(Record):
    """A train is on the legs from `rear` up to, but without, `next`."""

    rear: Index
    next: Index
    last: Index
    shift: Index  # from a leg's row to the train's body on it
    signal: Index  # the next one, as a row of `signals`
    last_signal: Index
    passings: RowSpan  # those that its rear has not cleared
    etcs: bool
    speeding: bool  # since the last overspeed that was counted


class TrackOccupancy(Record):
    lowest: Index  # the first body on a track
    highest: Index


class Monitor(Bundle):
    legs: Table[Leg]
    occupations: Table[Occupation]
    watches: Table[Watch]
    tracks: Table[TrackOccupancy]
    passings: Table[Passing]
    last_passings: Ints  # for each crossing, the one that was judged last
    signals: Floats  # each route's block boundaries; none under moving block
    trains: Table[Train]


class Spell(NamedTuple):
    """This is a part of the last step. It is empty if it ends before it begins."""

    begins: float
    ends: float


@hot_rule
def extent(monitor: Monitor, body: Occupation) -> tuple[float, float]:
    """Give the two ends of a body by the track's own measure."""
    leg, train = monitor.legs[body.leg], monitor.trains[body.train]
    head = train.motion.position
    if leg.direction > 0:
        return head - train.length - leg.start, head - leg.start
    return leg.end - head, leg.end - head + train.length


@hot_rule
def time_of_leaving(train: Train, log: Log, place: float) -> float:
    """Give when the rear cleared a place or the train left the line, or else the step's end."""
    leaves = train.status == Status.ARRIVED and not train.journey.stays
    until = train.journey.arrival if leaves else log.clock.time
    if train.motion.position - train.length < place:
        return until
    return min(until, time_at(train, log, place + train.length))


@hot_rule
def spell_on(monitor: Monitor, body: Occupation, log: Log) -> Spell:
    """Give the part of the last step in which a body was on its track."""
    last = body.leg == monitor.watches[body.train].last - 1  # a train may run beyond its end
    end = inf if last else monitor.legs[body.leg].end
    ends = time_of_leaving(monitor.trains[body.train], log, end)
    return Spell(max(body.since, log.clock.time - log.clock.step), ends)


@rule
def _is_lower(monitor: Monitor, one: Occupation, body: Occupation) -> bool:
    """Say whether a body on a track lies below one that comes onto it."""
    if body.since == -inf:
        (low, high), (own_low, own_high) = extent(monitor, one), extent(monitor, body)
        return low + high < own_low + own_high
    way = monitor.legs[body.leg].direction
    follows = monitor.legs[one.leg].direction == way and one.since > body.since
    return follows == (way > 0)


@rule
def _enter_leg(monitor: Monitor, number: int, since: float) -> None:
    watch, bodies = monitor.watches[number], monitor.occupations
    row = watch.next + watch.shift
    body, track = bodies[row], monitor.tracks[monitor.legs[watch.next].track]
    body.train, body.leg, body.since = number, watch.next, since
    body.lower, body.higher = NOBODY, track.lowest
    while body.higher != NOBODY and _is_lower(monitor, bodies[body.higher], body):
        body.lower, body.higher = body.higher, bodies[body.higher].higher
    if body.higher != NOBODY:
        bodies[body.higher].lower = row
    else:
        track.highest = row
    if body.lower != NOBODY:
        bodies[body.lower].higher = row
    else:
        track.lowest = row
    watch.next += 1


@rule
def _leave_leg(monitor: Monitor, watch: Watch) -> None:
    body = monitor.occupations[watch.rear + watch.shift]
    track = monitor.tracks[monitor.legs[watch.rear].track]
    if body.higher != NOBODY:
        monitor.occupations[body.higher].lower = body.lower
    else:
        track.highest = body.lower
    if body.lower != NOBODY:
        monitor.occupations[body.lower].higher = body.higher
    else:
        track.lowest = body.higher
    watch.rear += 1


@rule
def begin_watch(monitor: Monitor, number: int) -> None:
    """Put a train on the tracks beneath it, as it comes onto the line between two steps."""
    watch, train = monitor.watches[number], monitor.trains[number]
    head = train.motion.position
    rear = head - max(train.length, 1e-6)
    while watch.rear < watch.last - 1 and monitor.legs[watch.rear].end <= rear:
        watch.rear += 1
    watch.next = watch.rear
    while watch.signal < watch.last_signal and monitor.signals[watch.signal] < head:
        watch.signal += 1
    while watch.next == watch.rear or reaches_a_track(monitor, number):
        _enter_leg(monitor, number, -inf)


@hot_rule
def reaches_a_track(monitor: Monitor, number: int) -> bool:
    watch, head = monitor.watches[number], monitor.trains[number].motion.position
    return watch.next < watch.last and monitor.legs[watch.next].start + CONTACT < head


@rule
def follow_head(monitor: Monitor, number: int, log: Log) -> None:
    """Put a train on the tracks that its head has reached, once every train has moved."""
    while reaches_a_track(monitor, number):
        start = monitor.legs[monitor.watches[number].next].start
        _enter_leg(monitor, number, time_at(monitor.trains[number], log, start + CONTACT))


@hot_rule
def follow_rear(monitor: Monitor, number: int) -> None:
    """Take a train off the tracks that its rear has left, or off all if it is gone."""
    watch, train = monitor.watches[number], monitor.trains[number]
    rear = train.motion.position - train.length
    while watch.rear < watch.next - 1 and monitor.legs[watch.rear].end <= rear:
        _leave_leg(monitor, watch)
    while watch.rear < watch.next and not train.on_track:
        _leave_leg(monitor, watch)
