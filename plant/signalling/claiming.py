"""Which blocks a train takes: its place when it sets off, and then the line ahead.

Each step, every train says how far it wants to go (`request`), and those that lack a block claim it
in order (`claim`).
"""

from math import inf

from plant.compiled import call, hot_rule, is_set, rule
from plant.physics.conditions import FAR, RESOLUTION
from plant.signalling.distances import braking_distance, entry_distance, stopping_distance
from plant.signalling.interlocking import TOLERANCE, Interlocking, Reservation, Separation
from plant.signalling.obstacles import obstacle_in, obstacle_to_placing
from plant.signalling.overlaps import Task
from plant.signalling.queues import first_block_from, join, release_all, signal_after
from plant.signalling.rules import Rules, commit, first_shut, wait_at
from plant.train.state import NOBODY, Train


@rule
def _barrier(rules: Rules, number: int, reach: float, time: float) -> float:
    gate = first_shut(rules, number, reach, time)
    return inf if gate == NOBODY else rules.gates[gate].position


@rule
def place(signals: Interlocking, rules: Rules, number: int, time: float) -> bool:
    """Claim a train's place, and the line on which it could stop, if all of that is free."""
    reserved = signals.reservations[number]
    placed = _place(signals, rules, number, time)
    signals.trains[number].authority.timer_runs |= reserved.awaits_release
    reserved.awaits_release = False
    return placed


@rule
def _place(signals: Interlocking, rules: Rules, number: int, time: float) -> bool:
    train, reserved = signals.trains[number], signals.reservations[number]
    authority, journey = train.authority, train.journey
    head = stops_at = train.motion.position + entry_distance(train)
    for row in range(len(signals.codes)):  # nor may it get a code that it cannot slow down for
        if train.motion.speed > signals.codes[row]:
            slowed = stops_at - braking_distance(train, signals.codes[row])
            head = max(head, _blocks_on(signals, reserved, slowed - TOLERANCE, row + 1))
    head = min(head, journey.end)
    gate = first_shut(rules, number, head + RESOLUTION, time)
    if gate != NOBODY:
        wait_at(rules, gate, train, True, time)
        return False
    # A formed train stands where it is already, and so needs no margin before it.
    margin = signals.scheme.margin if journey.predecessor == NOBODY else 0.0
    beyond = signal_after(
        signals, reserved, first_block_from(signals, reserved, head + margin) - 1, 0
    )
    authority.obstructed = True
    authority.sole_blocker = True
    authority.timer_runs = False
    guarded = False
    for row in range(reserved.rear, beyond):
        authority.blocker = obstacle_to_placing(signals, number, row, head)
        if authority.blocker != NOBODY:
            return False
        guarded |= signals.sections[signals.blocks[row].section].guarded
    if guarded and not signals.scheme.ordered:
        barrier = _barrier(rules, number, FAR, time)
        beyond = call(signals.safe_hop, signals, number, beyond, barrier)
        authority.blocker = reserved.obstacle
        if beyond < 0:
            authority.sole_blocker = False
            return False
    # One that is formed, or that stands at its signal, can be held there without an overlap.
    stands = journey.predecessor != NOBODY or signals.blocks[beyond - 1].end <= head + TOLERANCE
    if is_set(signals.overlaps) and stands and train.motion.speed == 0.0:
        reserved.unlocked_at = train.motion.position
    elif is_set(signals.overlaps):
        authority.blocker = call(signals.overlaps, signals, Task.TAKE.value, number, beyond, time)
        if authority.blocker != NOBODY:
            return False
    if journey.predecessor != NOBODY:
        release_all(signals, journey.predecessor + 0)
        journey.predecessor = NOBODY
    train.report.rear = train.motion.position - train.length
    while reserved.next < beyond:
        join(signals, number)
    signals.sections[signals.blocks[reserved.rear].section].to_place -= reserved.inserted
    reserved.granted, reserved.caution_from = head if signals.scheme.moving else -inf, inf
    commit(rules, number, head + RESOLUTION, NOBODY)
    return True


@rule
def _blocks_on(signals: Interlocking, reserved: Reservation, position: float, count: int) -> float:
    """The end of the `count`-th block after the one that holds `position`."""
    row = reserved.rear + 0
    while row < reserved.last - 1 and signals.blocks[row].end < position:
        row += 1
    return signals.blocks[signal_after(signals, reserved, row, count) - 1].end


@rule
def _read_signals(signals: Interlocking, train: Train, reserved: Reservation) -> float:
    """Lineside signals: how far the signal being read can speak of; else no further than before.

    The driver takes an aspect at the sighting point and acts on it until the next, as Taskin's
    eq. 2.23 assumes. He keeps watching a signal at danger, or any while he stands. With two
    aspects, a distant signal stands a braking distance before each stop signal (eq. 2.3).
    """
    scheme, blocks = signals.scheme, signals.blocks
    sight = train.motion.position + max(
        scheme.sighting, train.motion.speed * scheme.step, 1.0 + train.rating.setback
    )
    row = max(reserved.sighted, reserved.rear)
    reserved.reading = reserved.granted <= blocks[row].start <= sight or train.motion.speed == 0.0
    if scheme.aspects == 2:
        sight += braking_distance(train, reserved.design_speed) * (1.2 if train.controlled else 1.0)
    while row < reserved.next:  # no further than a signal at danger
        behind = signal_after(signals, reserved, row, 0)
        if behind == reserved.last or blocks[behind].start > sight:
            break
        row, reserved.reading = behind, True
    reserved.sighted = row
    if not reserved.reading:
        return reserved.granted
    return blocks[signal_after(signals, reserved, row, scheme.aspects - 2) - 1].end


@hot_rule
def request(signals: Interlocking, rules: Rules, number: int, time: float) -> bool:
    """Note how far a train wants to go. True if that takes a block that it does not hold."""
    train, reserved, scheme = signals.trains[number], signals.reservations[number], signals.scheme
    motion = train.motion
    wanted = (
        motion.position + stopping_distance(train, scheme.step) + reserved.lookahead * motion.speed
    )
    if scheme.aspects > 0:
        wanted = _read_signals(signals, train, reserved)
    elif len(signals.codes) > 0:
        wanted = _blocks_on(signals, reserved, wanted, len(signals.codes))
    elif Separation.PURE < scheme.separation < Separation.RELATIVE:
        wanted += braking_distance(train, reserved.design_speed)
    resting = train.journey.dwelling and train.journey.resume >= time + scheme.step
    if resting or len(signals.codes) == 0:  # codes must come in time, even to one that skips a stop
        wanted = min(wanted, motion.position if resting else train.journey.goal)
    reserved.wanted = wanted
    if reserved.next == reserved.last:
        return False
    start = signals.blocks[reserved.next].start
    if rules.orders[number].gate < rules.orders[number].last_gate:
        wanted = min(wanted, _barrier(rules, number, wanted, time))
    if start - scheme.margin >= wanted and motion.position <= start + TOLERANCE:
        reserved.obstacle = NOBODY if reserved.reading or scheme.aspects == 0 else reserved.obstacle
        reserved.refused = False
        return False
    if reserved.asked_for != reserved.next:  # among those who ask in one step, the nearer is first
        arrives = (start - motion.position) / max(motion.speed, 0.01)
        reserved.asked_for = reserved.next
        reserved.asked = time + scheme.step * arrives / (1e3 + abs(arrives))
    return True


@rule
def claim(signals: Interlocking, rules: Rules, number: int, time: float) -> None:
    """Claim as many of the wanted blocks as can be had."""
    train, reserved, blocks = signals.trains[number], signals.reservations[number], signals.blocks
    wanted = min(reserved.wanted, _barrier(rules, number, reserved.wanted, time))
    reserved.obstacle, reserved.refused = NOBODY, False
    while reserved.next < reserved.last:
        block, beyond = blocks[reserved.next], signal_after(signals, reserved, reserved.next + 0, 0)
        if train.motion.position <= block.start + TOLERANCE:
            if block.start - signals.scheme.margin >= wanted or reserved.tripped:
                return
            beyond = _allowed(signals, rules, number, beyond, time)
        elif not reserved.tripped:  # it occupies the block all the same
            reserved.tripped, reserved.tripped_at = True, block.start
        if beyond < 0:
            return
        while reserved.next < beyond:
            join(signals, number)


@rule
def _allowed(signals: Interlocking, rules: Rules, number: int, beyond: int, time: float) -> int:
    """The block before which a claim up to `beyond` must end; or -1, with the `obstacle` noted."""
    reserved, guarded = signals.reservations[number], False
    reserved.obstacle = obstacle_in(signals, number, reserved.next + 0, beyond)
    for row in range(reserved.next, beyond):
        section = signals.sections[signals.blocks[row].section]
        guarded |= section.guarded
        if (
            section.merges
            and reserved.priority < signals.scheme.top_priority
            and reserved.obstacle == NOBODY
        ):
            reserved.obstacle = call(signals.overtaker, signals, number, row, time)
    if guarded and reserved.obstacle == NOBODY and not signals.scheme.ordered:
        beyond = call(signals.safe_hop, signals, number, beyond, _barrier(rules, number, FAR, time))
        reserved.refused = beyond < 0
    if is_set(signals.overlaps) and beyond >= 0 and reserved.obstacle == NOBODY:
        reserved.obstacle = call(signals.overlaps, signals, Task.TAKE.value, number, beyond, time)
    return beyond if reserved.obstacle == NOBODY else -1
