"""The outside monitor: finds collisions, passed signals and overspeeds from the true motion.

It shares no code, state or threshold with the signalling or ATP. Each track keeps its trains in the
order in which they came, so one that passes through another within a step is caught too.
"""

from math import inf

from plant.compiled import Bundle, Floats, Record, Table, hot_rule, rule
from plant.train.state import NOBODY, Index, Kind, Log, Status, Train, log_event

CONTACT = 0.01  # m: bodies that overlap by less only touch
SPEED_RESOLUTION = 0.01  # km/h


class Leg(Record):
    """A track as one route meets it."""

    start: float
    end: float
    track: Index
    direction: Index


class Occupation(Record):
    """A train's presence on a track: one for each leg of each train."""

    train: Index
    leg: Index
    lower: Index  # its neighbours, by the track's own measure
    higher: Index


class Watch(Record):
    """What the monitor keeps for a train. It is on the legs from `rear` up to, without, `next`."""

    rear: Index
    next: Index
    last: Index
    shift: Index  # from a leg's row to the train's body on it
    signal: Index  # the next one, as a row of `signals`
    last_signal: Index
    etcs: bool
    speeding: bool  # since the last overspeed that was counted


class TrackOccupancy(Record):
    lowest: Index  # the first body on a track


class Monitor(Bundle):
    legs: Table[Leg]
    occupations: Table[Occupation]
    watches: Table[Watch]
    tracks: Table[TrackOccupancy]
    signals: Floats  # each route's block boundaries; none under moving block
    trains: Table[Train]


@hot_rule
def _extent(monitor: Monitor, body: Occupation, head: float) -> tuple[float, float]:
    """The two ends of a body by the track's own measure, with the head at `head` on its route."""
    leg, length = monitor.legs[body.leg], monitor.trains[body.train].length
    if leg.direction > 0:
        return head - length - leg.start, head - leg.start
    return leg.end - head, leg.end - head + length


@rule
def _middle(monitor: Monitor, body: Occupation, moving: bool) -> float:
    """The order of trains that have just moved is the one at the start of the step."""
    train = monitor.trains[body.train]
    head = train.motion.last_position if moving else train.motion.position
    low, high = _extent(monitor, body, head)
    return (low + high) / 2


@rule
def _enter_leg(monitor: Monitor, number: int, moving: bool) -> None:
    watch = monitor.watches[number]
    row = watch.next + watch.shift
    body, track = monitor.occupations[row], monitor.tracks[monitor.legs[watch.next].track]
    body.train, body.leg, body.lower, body.higher = number, watch.next, NOBODY, track.lowest
    middle, bodies = _middle(monitor, body, moving), monitor.occupations
    while body.higher != NOBODY and _middle(monitor, bodies[body.higher], moving) < middle:
        body.lower, body.higher = body.higher, monitor.occupations[body.higher].higher
    if body.higher != NOBODY:
        monitor.occupations[body.higher].lower = row
    if body.lower != NOBODY:
        monitor.occupations[body.lower].higher = row
    else:
        track.lowest = row
    watch.next += 1


@rule
def _leave_leg(monitor: Monitor, watch: Watch) -> None:
    body = monitor.occupations[watch.rear + watch.shift]
    if body.higher != NOBODY:
        monitor.occupations[body.higher].lower = body.lower
    if body.lower != NOBODY:
        monitor.occupations[body.lower].higher = body.higher
    else:
        monitor.tracks[monitor.legs[watch.rear].track].lowest = body.higher
    watch.rear += 1


@rule
def find_place(monitor: Monitor, number: int) -> None:
    """Skip the tracks and signals behind a formed train, whose place is known only now."""
    watch, train = monitor.watches[number], monitor.trains[number]
    rear = train.motion.position - max(train.length, 1e-6)
    while watch.rear < watch.last - 1 and monitor.legs[watch.rear].end <= rear:
        watch.rear += 1
    watch.next = watch.rear
    while (
        watch.signal < watch.last_signal and monitor.signals[watch.signal] < train.motion.position
    ):
        watch.signal += 1


@hot_rule
def reaches_a_track(monitor: Monitor, number: int) -> bool:
    watch, head = monitor.watches[number], monitor.trains[number].motion.position
    return watch.next < watch.last and monitor.legs[watch.next].start + CONTACT < head


@rule
def follow_head(monitor: Monitor, number: int) -> None:
    """Put a train on the tracks that its head has reached, once every train has moved."""
    watch = monitor.watches[number]
    moving = watch.next > watch.rear  # else it is being placed, between steps
    while watch.next == watch.rear or reaches_a_track(monitor, number):
        _enter_leg(monitor, number, moving)


@hot_rule
def follow_rear(monitor: Monitor, number: int) -> None:
    """Take a train off the tracks that its rear has left, or off all if it is gone."""
    watch, train = monitor.watches[number], monitor.trains[number]
    rear = train.motion.position - train.length
    while watch.rear < watch.next - 1 and monitor.legs[watch.rear].end <= rear:
        _leave_leg(monitor, watch)
    while watch.rear < watch.next and not train.on_track:
        _leave_leg(monitor, watch)


@hot_rule
def judge(monitor: Monitor, number: int, log: Log) -> None:
    """Check a train's last step, once every train has moved."""
    watch, train = monitor.watches[number], monitor.trains[number]
    motion = train.motion
    if motion.position > motion.last_position and _passed_at_danger(monitor, watch, train, log):
        log.clock.passed_at_danger += 1
        log_event(log, Kind.SIGNAL_PASSED_AT_DANGER, log.clock.time, number, train)
    if train.authority.end_speed == 0.0 and motion.speed + motion.last_speed > 0.0:
        log.clock.overrun = max(log.clock.overrun, motion.position - train.authority.end)
    _judge_speed(watch, number, train, log)
    for leg in range(watch.rear, watch.next):
        body = monitor.occupations[leg + watch.shift]
        if body.higher != NOBODY:
            other = monitor.occupations[body.higher]
            near = _extent(monitor, other, monitor.trains[other.train].motion.position)[0]
            gap = near - _extent(monitor, body, motion.position)[1]
            ways = (monitor.legs[body.leg].direction + 0, monitor.legs[other.leg].direction + 0)
            _measure(monitor.trains, number, other.train + 0, gap, ways, log)
    if watch.next < watch.last:
        _look_beyond(monitor, number, log)


@hot_rule
def _judge_speed(watch: Watch, number: int, train: Train, log: Log) -> None:
    """An overspeed is an excess of over 5 km/h, or under ETCS over dV_ebi, whatever the train."""
    record = train.tachograph
    if record.excess <= 0.0:
        watch.speeding = False
        return
    train.totals.overspeed = max(train.totals.overspeed, record.excess)
    allowed = min(max(7.5 + 0.075 * (3.6 * record.limit - 110.0), 7.5), 15.0) if watch.etcs else 5.0
    if 3.6 * record.excess > allowed + SPEED_RESOLUTION and not watch.speeding:
        watch.speeding = True
        log.clock.overspeeds += 1
        event = log_event(log, Kind.OVERSPEED, record.time, number, train)
        event.position, event.speed, event.limit = record.position, record.speed, record.limit
    record.excess = 0.0


@hot_rule
def _look_beyond(monitor: Monitor, number: int, log: Log) -> None:
    """The first train on a track measures up to the nearest one on its next track."""
    watch, head = monitor.watches[number], monitor.trains[number].motion.position
    own, leg = monitor.occupations[watch.next - 1 + watch.shift], monitor.legs[watch.next]
    ahead = own.higher if monitor.legs[own.leg].direction > 0 else own.lower
    row = monitor.tracks[leg.track].lowest
    if ahead != NOBODY or row == NOBODY:
        return
    while leg.direction < 0 and monitor.occupations[row].higher != NOBODY:
        row = monitor.occupations[row].higher
    other = monitor.occupations[row]
    low, high = _extent(monitor, other, monitor.trains[other.train].motion.position)
    depth = low if leg.direction > 0 else leg.end - leg.start - high
    same_way = monitor.legs[other.leg].direction == leg.direction
    if depth > CONTACT and other.train != number and same_way:
        _measure(monitor.trains, number, other.train + 0, leg.start + depth - head, (1, 1), log)


@hot_rule
def _measure(
    trains: Table[Train], lower: int, higher: int, gap: float, ways: tuple[int, int], log: Log
) -> None:
    """Record how near two neighbours came in the step, taking their accelerations as steady."""
    one, other, clock = trains[lower], trains[higher], log.clock
    closing = one.motion.speed * ways[0] - other.motion.speed * ways[1]
    before = one.motion.last_speed * ways[0] - other.motion.last_speed * ways[1]
    follower, leader = (one, other) if ways[0] > 0 else (other, one)
    least = gap
    if before > 0.0 > closing:  # it cannot have opened by more than the leader has moved
        opened = closing**2 * clock.step / (2.0 * (before - closing))
        least -= min(opened, leader.motion.position - leader.motion.last_position)
    if least < -CONTACT:
        closed = (one.motion.position - one.motion.last_position) * ways[0] - (
            other.motion.position - other.motion.last_position
        ) * ways[1]
        share = min(1.0, max(0.0, (gap + closed) / (gap + closed - least)))
        stopped_dead = one.status == Status.FAILED or other.status == Status.FAILED
        at_contact = before + share * (max(closing, 0.0) - before)
        _collide(trains, lower, higher, closing if stopped_dead else at_contact, log)
    least = max(least, 0.0)
    clock.least_gap = min(clock.least_gap, least)
    if least < clock.least_time_to_collision * closing:
        clock.least_time_to_collision = least / closing
    room, twice = max(gap, 0.0), 2.0 * follower.rating.weakest_braking
    if (room - clock.least_braking_reserve) * twice < follower.motion.speed**2:
        clock.least_braking_reserve = room - follower.motion.speed**2 / twice
    if least + leader.length < clock.least_headway * follower.motion.speed:
        clock.least_headway = (least + leader.length) / follower.motion.speed


@hot_rule
def _passed_at_danger(monitor: Monitor, watch: Watch, train: Train, log: Log) -> bool:
    """Whether the head went beyond its authority, or into a block with another train in it."""
    motion = train.motion
    leeway = log.clock.stop_tolerance if train.authority.end >= train.journey.end else CONTACT
    passed = train.authority.end_speed == 0.0 and (
        motion.last_position <= train.authority.end + leeway < motion.position
    )
    while watch.signal < watch.last_signal - 1:
        if monitor.signals[watch.signal] + CONTACT >= motion.position:
            break
        watch.signal += 1
        if monitor.signals[watch.signal] >= motion.position:
            passed |= _room_ahead(monitor, watch) < monitor.signals[watch.signal] - motion.position
    return passed


@rule
def _room_ahead(monitor: Monitor, watch: Watch) -> float:
    """From a head to the next train on its track, a touch added."""
    body = monitor.occupations[watch.next - 1 + watch.shift]
    forwards = monitor.legs[body.leg].direction > 0
    neighbour = body.higher if forwards else body.lower
    if neighbour == NOBODY:
        return inf
    other = monitor.occupations[neighbour]
    own = _extent(monitor, body, monitor.trains[body.train].motion.position)
    theirs = _extent(monitor, other, monitor.trains[other.train].motion.position)
    return (theirs[0] - own[1] if forwards else own[0] - theirs[1]) + CONTACT


@rule
def _collide(trains: Table[Train], lower: int, higher: int, closing: float, log: Log) -> None:
    one, other = trains[lower], trains[higher]
    if one.status == Status.COLLIDED and other.status == Status.COLLIDED:
        return
    log.clock.collisions += 1
    log.clock.impact_speed = max(log.clock.impact_speed, abs(closing))
    for number, struck in ((lower, higher), (higher, lower)):
        event = log_event(log, Kind.COLLISION, log.clock.time, number, trains[number])
        event.other_train, event.closing_speed = struck, abs(closing)
        trains[number].status, trains[number].motion.speed = Status.COLLIDED, 0.0
