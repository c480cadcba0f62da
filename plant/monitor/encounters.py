"""How near two trains came within a step, and whether they collided."""

from math import inf
from typing import NamedTuple

from plant.compiled import Table, hot_rule, rule
from plant.monitor.presence import CONTACT, Spell
from plant.train.path import HALVINGS, is_smooth, next_corner, point_at
from plant.train.state import INSTANT, Kind, Log, Status, Train, log_event

INSIDE = 1e-7  # s: a speed is read this far inside a piece, since it can jump at the corners
LEAST_CLOSING = 1e-9  # m/s: less is rounding


class Pair(NamedTuple):
    """These are two trains on one line, the second further along its measure."""

    lower: int
    higher: int
    lower_way: int  # 1 if it runs with the measure, else -1
    higher_way: int
    gap: float  # at the step's end


@rule
def _moved_since(train: Train, head: float, by_rear: bool) -> float:
    """Give how far one end has come since the head was there. Cars stretch, but never roll back."""
    motion = train.motion
    most = motion.position - train.length - motion.last_rear if by_rear else inf
    return min(motion.position - head, most)


@rule
def _gap_at(trains: Table[Train], pair: Pair, log: Log, time: float) -> tuple[float, float]:
    """Give the gap at a time, and the speed at which it closes."""
    one, other = trains[pair.lower], trains[pair.higher]
    low, high = point_at(one, log, time), point_at(other, log, time)
    gap = pair.gap + pair.lower_way * _moved_since(one, low.position, pair.lower_way < 0)
    gap -= pair.higher_way * _moved_since(other, high.position, pair.higher_way > 0)
    return gap, pair.lower_way * low.speed - pair.higher_way * high.speed


@rule
def _contact(trains: Table[Train], pair: Pair, log: Log, early: float, late: float) -> float:
    """Find when the gap closed, between a time and one at which the trains overlap."""
    for _ in range(HALVINGS):
        middle = (early + late) / 2
        if _gap_at(trains, pair, log, middle)[0] < 0.0:
            late = middle
        else:
            early = middle
    return late


@rule
def _closest(trains: Table[Train], pair: Pair, log: Log, spell: Spell) -> tuple[float, float]:
    """Give the least gap in a spell, and the time of contact, which is infinite without one."""
    time, least = spell.begins, _gap_at(trains, pair, log, spell.begins)[0]
    if least < -CONTACT:
        return least, time
    while time < spell.ends - INSTANT:
        until = min(next_corner(trains[pair.lower], log, time), spell.ends)
        until = min(next_corner(trains[pair.higher], log, time), until)
        first = _gap_at(trains, pair, log, time + INSIDE)[1]
        last = _gap_at(trains, pair, log, until - INSIDE)[1]
        nearest = time + (until - time) * first / (first - last) if first > 0.0 > last else until
        least = min(least, _gap_at(trains, pair, log, nearest)[0])
        if least < -CONTACT:
            return least, _contact(trains, pair, log, time, nearest)
        time = until
    return least, inf


@hot_rule
def _may_have_been_nearer(trains: Table[Train], pair: Pair, log: Log) -> bool:
    """Say whether the gap can have had a new least within the step."""
    one, other = trains[pair.lower].motion, trains[pair.higher].motion
    opened = max(pair.higher_way * (other.position - other.last_position), 0.0)
    opened -= min(pair.lower_way * (one.position - one.last_position), 0.0)
    if pair.gap - opened >= log.clock.least_gap:
        return False
    before = pair.lower_way * one.last_speed - pair.higher_way * other.last_speed
    turned = before > 0.0 > pair.lower_way * one.speed - pair.higher_way * other.speed
    smooth = is_smooth(trains[pair.lower], log) and is_smooth(trains[pair.higher], log)
    return turned or not smooth or pair.gap < -CONTACT


@hot_rule
def measure(trains: Table[Train], pair: Pair, spell: Spell, log: Log) -> None:
    """Judge two trains over the part of the step in which both were on the line between them."""
    one, other, clock = trains[pair.lower], trains[pair.higher], log.clock
    if spell.ends < spell.begins:
        return
    least, contact = pair.gap, inf
    if spell.ends - spell.begins < clock.step - INSTANT or _may_have_been_nearer(trains, pair, log):
        least, contact = _closest(trains, pair, log, spell)
    if contact == spell.begins and least < -(one.length + other.length + CONTACT):
        return  # one has run on beyond the end of its route, and the other came on behind it
    if contact < inf:
        closing = _gap_at(trains, pair, log, contact)[1]
        collide(trains, pair.lower, pair.higher, contact, abs(closing), log)
    elif one.journey.remnant == pair.higher or other.journey.remnant == pair.lower:
        return  # the two parts of a train that has split begin with no gap
    clock.least_gap = min(clock.least_gap, max(least, 0.0))
    if contact < inf:
        note_margins(trains, pair, log, 0.0, contact)
    elif spell.ends >= clock.time - INSTANT:
        note_margins(trains, pair, log, pair.gap, clock.time)


@hot_rule
def note_margins(trains: Table[Train], pair: Pair, log: Log, gap: float, time: float) -> None:
    """Keep the least time to collision, braking reserve and headway."""
    one, other, clock = trains[pair.lower], trains[pair.higher], log.clock
    low, high, gap = one.motion.speed, other.motion.speed, max(gap, 0.0)
    if time < clock.time:
        low, high = point_at(one, log, time).speed, point_at(other, log, time).speed
    closing = pair.lower_way * low - pair.higher_way * high
    follower, leader, speed = (one, other, low) if pair.lower_way > 0 else (other, one, high)
    if closing > LEAST_CLOSING and gap < clock.least_time_to_collision * closing:
        clock.least_time_to_collision = gap / closing
    twice = 2.0 * follower.rating.weakest_braking
    if (gap - clock.least_braking_reserve) * twice < speed**2:
        clock.least_braking_reserve = gap - speed**2 / twice
    if gap + leader.length < clock.least_headway * speed:
        clock.least_headway = (gap + leader.length) / speed


@rule
def collide(
    trains: Table[Train], first: int, second: int, time: float, impact: float, log: Log
) -> None:
    """Log a collision with each train's place and speed at the contact, and stop both."""
    if trains[first].status == Status.COLLIDED and trains[second].status == Status.COLLIDED:
        return
    clock = log.clock
    clock.collisions, clock.least_gap = clock.collisions + 1, 0.0
    clock.impact_speed = max(clock.impact_speed, impact)
    for number, struck in ((first, second), (second, first)):
        event = log_event(log, Kind.COLLISION, time, number, trains[number])
        event.position, event.speed = point_at(trains[number], log, time)
        event.other_train, event.closing_speed = struck, impact
        trains[number].status, trains[number].motion.speed = Status.COLLIDED, 0.0
