"""Judges a train's step: on its tracks, beyond them, on flat crossings, and against its limits."""

from math import inf

from plant.compiled import hot_rule, rule
from plant.monitor.encounters import Pair, collide, measure, note_margins
from plant.monitor.presence import (
    CONTACT,
    Monitor,
    Occupation,
    Spell,
    Watch,
    extent,
    spell_on,
    time_of_leaving,
)
from plant.train.path import point_at, time_at
from plant.train.state import INSTANT, NOBODY, Clock, Kind, Log, Status, Train, log_event

SPEED_RESOLUTION = 0.01  # km/h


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
        if body.higher != NOBODY and not _judged_as_steady(monitor, body, log):
            _judge_neighbours(monitor, body, log)
    if watch.next < watch.last and log.clock.active > 1:
        _look_beyond(monitor, number, log)
    if watch.passings.first < watch.passings.last:
        _judge_crossings(monitor, number, log)


@hot_rule
def _ran_steadily(monitor: Monitor, body: Occupation, clock: Clock) -> bool:
    """Say whether a body was on its track for the whole step, at one speed."""
    train = monitor.trains[body.train]
    steady = train.motion.path.first == train.motion.path.last and train.status == Status.RUNNING
    on_track = train.motion.position - train.length < monitor.legs[body.leg].end
    return steady and on_track and body.since <= clock.time - clock.step


@hot_rule
def _judged_as_steady(monitor: Monitor, body: Occupation, log: Log) -> bool:
    """The gap between two steady trains is least at an end of the step, which spares the search."""
    other = monitor.occupations[body.higher]
    if not (_ran_steadily(monitor, body, log.clock) and _ran_steadily(monitor, other, log.clock)):
        return False
    gap = extent(monitor, other)[0] - extent(monitor, body)[1]
    if gap < 0.0:
        return False
    way, their_way = monitor.legs[body.leg].direction, monitor.legs[other.leg].direction
    pair = Pair(body.train + 0, other.train + 0, way + 0, their_way + 0, gap)
    log.clock.least_gap = min(log.clock.least_gap, gap)
    note_margins(monitor.trains, pair, log, gap, log.clock.time)
    return True


@rule
def _judge_neighbours(monitor: Monitor, body: Occupation, log: Log) -> None:
    """Measure to the next higher body, and past any that was not there for the whole step."""
    own, row, end = spell_on(monitor, body, log), body.higher + 0, extent(monitor, body)[1]
    while row != NOBODY:
        other = monitor.occupations[row]
        theirs, gap = spell_on(monitor, other, log), extent(monitor, other)[0] - end
        way, their_way = monitor.legs[body.leg].direction, monitor.legs[other.leg].direction
        pair = Pair(body.train + 0, other.train + 0, way + 0, their_way + 0, gap)
        both = Spell(max(own.begins, theirs.begins), min(own.ends, theirs.ends))
        measure(monitor.trains, pair, both, log)
        train = monitor.trains[other.train]
        gone = train.motion.position - train.length >= monitor.legs[other.leg].end
        briefly = theirs.ends - theirs.begins < log.clock.step - INSTANT
        row = other.higher + 0 if briefly or gone else NOBODY


@hot_rule
def _could_be_least(train: Train, clock: Clock, gap: float) -> bool:
    """Say whether another train so far ahead could lower one of the margins."""
    speed = train.motion.speed
    seconds = max(clock.least_headway, 2.0 * clock.least_time_to_collision)
    reserve = gap - speed**2 / (2.0 * train.rating.weakest_braking)
    return gap < clock.least_gap or gap < seconds * speed or reserve < clock.least_braking_reserve


@hot_rule
def _look_beyond(monitor: Monitor, number: int, log: Log) -> None:
    """The first train on a track measures up to the nearest one on the tracks that it comes to."""
    watch, train = monitor.watches[number], monitor.trains[number]
    own = monitor.occupations[watch.next - 1 + watch.shift]
    forwards = monitor.legs[own.leg].direction > 0
    while (own.higher if forwards else own.lower) != NOBODY:
        own = monitor.occupations[own.higher if forwards else own.lower]
        if spell_on(monitor, own, log).ends >= log.clock.time - INSTANT:
            return
    for row in range(watch.next, watch.last):
        leg = monitor.legs[row]
        track = monitor.tracks[leg.track]
        if track.lowest != NOBODY:
            nearest = track.lowest if leg.direction > 0 else track.highest
            _measure_beyond(monitor, number, row, monitor.occupations[nearest], log)
            return
        if not _could_be_least(train, log.clock, leg.end - train.motion.position):
            return


@rule
def _measure_beyond(monitor: Monitor, number: int, row: int, other: Occupation, log: Log) -> None:
    """Count a train that is wholly on that leg and leads, or that comes down this one's route."""
    leg, motion, clock = monitor.legs[row], monitor.trains[other.train].motion, log.clock
    low, high = extent(monitor, other)
    depth = low if leg.direction > 0 else leg.end - leg.start - high
    way = monitor.legs[other.leg].direction * leg.direction
    if depth <= CONTACT or other.train == number:
        return
    for back in range(1, row - monitor.watches[number].next + 2 if way < 0 else 0):
        onward = other.leg + back
        if onward == monitor.watches[other.train].last:
            return
        if monitor.legs[onward].track != monitor.legs[row - back].track:
            return
    spell = spell_on(monitor, other, log)
    if way > 0 and depth - (motion.position - motion.last_position) <= CONTACT:
        spell = Spell(clock.time, spell.ends)  # it may have come from another track
    gap = leg.start + depth - monitor.trains[number].motion.position
    spell = Spell(spell.begins, min(spell.ends, time_of_leaving(monitor.trains[number], log, inf)))
    measure(monitor.trains, Pair(number, other.train + 0, 1, way + 0, gap), spell, log)


@rule
def _judge_crossings(monitor: Monitor, number: int, log: Log) -> None:
    """Note when the train was on each flat crossing, and compare that with those noted before."""
    span, train = monitor.watches[number].passings, monitor.trains[number]
    motion, began = train.motion, log.clock.time - log.clock.step
    for row in range(span.first, span.last):
        passing = monitor.passings[row]
        reached, cleared = passing.position + CONTACT, passing.position - CONTACT
        if motion.position <= reached:
            return
        if motion.last_position - train.length >= cleared:
            span.first = row + 1
            continue
        passing.begins = began if motion.last_position > reached else time_at(train, log, reached)
        passing.ends, passing.earlier = time_of_leaving(train, log, cleared), NOBODY
        last = monitor.last_passings[passing.crossing]
        if last != NOBODY and monitor.passings[last].step == log.clock.steps:
            passing.earlier = last
        passing.step, monitor.last_passings[passing.crossing] = log.clock.steps, row
        _compare_passings(monitor, row, log)


@rule
def _compare_passings(monitor: Monitor, row: int, log: Log) -> None:
    """The impact on a crossing has the speed of the train that runs into the other's side."""
    own = monitor.passings[row]
    row = own.earlier + 0
    while row != NOBODY:
        other = monitor.passings[row]
        contact = max(own.begins, other.begins)
        if other.track != own.track and contact <= min(own.ends, other.ends):
            striking = own.train if own.begins > other.begins else other.train
            speed = point_at(monitor.trains[striking], log, contact).speed
            collide(monitor.trains, own.train + 0, other.train + 0, contact, speed, log)
        row = other.earlier + 0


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
def _passed_at_danger(monitor: Monitor, watch: Watch, train: Train, log: Log) -> bool:
    """Whether the head went beyond its authority, or into a block with another train in it."""
    motion = train.motion
    leeway = log.clock.stop_tolerance if train.authority.end >= train.journey.end else CONTACT
    passed = train.authority.end_speed == 0.0 and (
        motion.last_position <= train.authority.end + leeway < motion.position
    )
    while watch.signal < watch.last_signal - 1 and not train.left_behind:  # its train had leave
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
    own = extent(monitor, body)
    theirs = extent(monitor, other)
    return (theirs[0] - own[1] if forwards else own[0] - theirs[1]) + CONTACT
