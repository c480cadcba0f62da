"""Timetable rules and temporary limits: what holds a train back apart from other trains.

A gate is a place on one train's route with a count of blockings, after Blendinger et al. and their
sequel. Those keep one count for safety and timetable, so that a waiting-time rule can lift a safety
blocking (sequel, remark 7.1). Here gates only ever shorten what the interlocking grants.
"""

from math import inf

from plant.compiled import Bundle, Ints, Record, Table, hot_rule, rule
from plant.signalling.interlocking import slowing_distance
from plant.train.journey import INSTANT
from plant.train.state import NOBODY, Index, Restriction, Status, Train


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


class TemporaryLimit(Record):
    """A temporary limit over a stretch of head positions."""

    start: float
    end: float
    speed: float
    begins: float
    ends: float
    binding: bool


class Orders(Record):
    """A train's rows in the tables of `Rules`: for each, the next one and the end."""

    gate: Index
    last_gate: Index
    trigger: Index
    last_trigger: Index
    limit: Index
    last_limit: Index


class Rules(Bundle):
    orders: Table[Orders]
    gates: Table[Gate]
    effects: Table[Effect]
    triggers: Ints  # effects, by source and position
    limits: Table[TemporaryLimit]
    restrictions: Table[Restriction]  # the line's, in which each authority has its rows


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
def restrict(rules: Rules, train: Train, start: float, end: float, speed: float) -> None:
    """Add a restriction to the train's authority."""
    added = rules.restrictions[train.authority.restrictions.last]
    added.start, added.end, added.speed = start, end, speed
    train.authority.restrictions.last += 1


@rule
def apply_limits(
    rules: Rules, number: int, train: Train, reach: float, time: float, step: float
) -> None:
    """A limit binds a train that is likely to meet it in force, and can still slow down for it."""
    motion = train.motion
    orders = rules.orders[number]
    for limit in rules.limits[orders.limit : orders.last_limit]:
        if limit.start >= reach and not limit.binding:
            continue
        if motion.position >= limit.end or time >= limit.ends:
            continue
        if not limit.binding:
            through = (limit.end - motion.position) / max(motion.speed, limit.speed)
            needed = slowing_distance(train, limit.speed)
            if train.controlled:  # it brakes gently, and in whole steps
                needed = 1.2 * needed + 2.0 * motion.speed * step
            able = needed <= limit.start - motion.position
            able |= motion.speed + train.rating.overshoot <= limit.speed
            limit.binding = (
                able or time <= train.journey.departure
            ) and time + through > limit.begins
        if limit.binding:
            restrict(rules, train, limit.start, limit.end, limit.speed)
