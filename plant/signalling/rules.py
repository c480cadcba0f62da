"""Timetable rules and temporary limits: what holds a train back apart from other trains.

A gate is a place on one train's route with a count of blockings, after Blendinger et al. and their
sequel. Those keep one count for safety and timetable, so that a waiting-time rule can lift a safety
blocking (sequel, remark 7.1). Here gates only ever shorten what the interlocking grants.
"""

from math import inf, log

from plant.compiled import Bundle, Ints, Record, Table, hot_rule, rule
from plant.signalling.distances import braking_distance
from plant.train.journey import Line
from plant.train.state import INSTANT, NOBODY, Index, Restriction, Status, Train, rows

GENTLE = 1.2  # a controller takes this much more room to brake than its train needs
STEPS_TO_BRAKE = 2.0  # and so many steps to begin, since it eases into the brakes


class Gate(Record):
    position: float
    count: Index  # shut while positive
    first: Index  # its effects
    last: Index


class Effect(Record):
    """A change to a gate's count: at a time, after a train's passing, or after a wait."""

    time: float  # infinite until it is known
    delay: float
    position: float  # of the source's head
    source: Index
    change: Index  # 0 once it has been made
    on_arrival: bool  # the source stops at `position`, rather than passes it
    on_waiting: bool  # the gate's own train stands before it


class Orders(Record):
    """A train's rows in the tables of `Rules`: for each, the next one and the end."""

    gate: Index
    last_gate: Index
    trigger: Index
    last_trigger: Index


class Rules(Bundle):
    orders: Table[Orders]
    gates: Table[Gate]
    effects: Table[Effect]
    triggers: Ints  # effects, by source and position
    line: Line  # for its timed limits, and its restrictions, in which each authority has its rows


@rule
def fire(rules: Rules, number: int, train: Train, time: float, tolerance: float) -> None:
    """Time the effects that a train has set off. One that leaves the line sets off the rest."""
    orders = rules.orders[number]
    while orders.trigger < orders.last_trigger:
        effect = rules.effects[rules.triggers[orders.trigger]]
        beyond = train.motion.position - effect.position
        passed = beyond > 0.0
        if effect.on_arrival:
            calling = train.journey.dwelling or not train.journey.moved
            calling |= train.status == Status.ARRIVED
            passed = beyond > tolerance or (calling and beyond >= -tolerance)
        if train.on_track and not passed:
            return
        effect.time = time + effect.delay
        orders.trigger += 1


@rule
def _is_shut(rules: Rules, gate: Gate, time: float) -> bool:
    """Make the changes that are due, in order of time. A count never falls below zero."""
    while True:
        first = NOBODY
        for row in range(gate.first, gate.last):
            effect = rules.effects[row]
            due = effect.change != 0 and effect.time <= time + INSTANT
            if due and (first == NOBODY or effect.time < rules.effects[first].time):
                first = row
        if first == NOBODY:
            return gate.count > 0
        gate.count = max(0, gate.count + rules.effects[first].change)
        rules.effects[first].change = 0


@rule
def first_shut(rules: Rules, number: int, reach: float, time: float) -> int:
    """The train's first gate short of `reach` that is shut."""
    orders = rules.orders[number]
    for row in range(orders.gate, orders.last_gate):
        if rules.gates[row].position >= reach:
            break
        if _is_shut(rules, rules.gates[row], time):
            return row
    return NOBODY


@rule
def commit(rules: Rules, number: int, reach: float, shut: int) -> float:
    """Give the train its open gates short of `reach` for good, and return the place of the next.

    A blocking that comes later than this is too late: the train might be unable to stop.
    """
    orders = rules.orders[number]
    while orders.gate < orders.last_gate:
        if orders.gate == shut or rules.gates[orders.gate].position >= reach:
            return rules.gates[orders.gate].position
        orders.gate += 1
    return inf


@rule
def wait_at(rules: Rules, row: int, train: Train, standing: bool, time: float) -> None:
    """Say in the train what a shut gate waits for, and start its waiting times if it stands."""
    authority = train.authority
    gate, sources = rules.gates[row], 0
    authority.obstructed, authority.blocker, authority.timer_runs = (True, NOBODY, False)
    for effect in rules.effects[gate.first : gate.last]:
        if effect.change < 0:
            if effect.on_waiting and standing and effect.time == inf:
                effect.time = time + effect.delay
            if effect.time < inf or effect.on_waiting:
                authority.timer_runs = True
            elif effect.source != authority.blocker:
                authority.blocker, sources = effect.source, sources + 1
    authority.sole_blocker = sources == 1 and not authority.timer_runs


@hot_rule
def restrict(rules: Rules, train: Train, start: float, end: float, speed: float) -> Restriction:
    """Add a restriction to the train's authority."""
    added = rules.line.restrictions[train.authority.restrictions.last]
    added.start, added.end, added.speed, added.timed = start, end, speed, False
    train.authority.restrictions.last += 1
    return added


@rule
def _slowing(train: Train, limit: float, step: float) -> tuple[float, float]:
    """Give the room in which a train can come down to a limit, and the most time that this takes.

    The time is for a driver who keeps just that room in hand, as the speed falls.
    """
    speed, rating = train.motion.speed, train.rating
    gentle = GENTLE if train.controlled else 1.0
    reaction = rating.reaction + (STEPS_TO_BRAKE * step if train.controlled else 0.0)
    peak = max(speed + rating.top_acceleration * step + rating.overshoot, limit)
    time = gentle * (peak - limit) / rating.weakest_braking + reaction * (1.0 + log(peak / limit))
    if speed <= limit:
        return 0.0, time
    braking = braking_distance(train, speed) - braking_distance(train, limit)
    return gentle * braking + reaction * speed, time


@rule
def apply_limits(rules: Rules, train: Train, reach: float, time: float, step: float) -> None:
    """Restrict a train so that it keeps each timed limit from the moment that it is in force.

    A limit is due as the train approaches, if it is likely to begin before the train is through.
    At the latest it is due once the train has only just the time to slow down for it. It then binds
    from the nearest place that the train can slow down by.
    """
    position = train.motion.position
    for limit in rules.line.timed_limits[rows(train.rating.timed_limits)]:
        if position >= limit.end or time >= limit.ends:
            continue
        room, duration = _slowing(train, limit.speed, step)
        approaching = position + room <= limit.start < reach
        through = time + (limit.end - position) / max(train.motion.speed, limit.speed)
        due = time + step + duration >= limit.begins or (approaching and through > limit.begins)
        if limit.binds_from == inf and not due:
            continue
        if time <= train.journey.departure and limit.begins <= time:
            room = 0.0
        limit.binds_from = max(limit.start, min(limit.binds_from, position + room))
        limit.binding |= limit.binds_from < min(max(reach, position + room + 1.0), limit.end)
        if limit.binding:
            restrict(rules, train, limit.binds_from, limit.end, limit.speed).timed = True
