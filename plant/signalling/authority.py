"""Signalling: turns what the interlocking and the rules allow into a movement authority.

Each step, every train says how far it wants to go (`request`), those that lack a block claim it in
order (`claim`), and each is then given its authority (`grant`).
"""

from math import inf

from plant.compiled import hot_rule, rule
from plant.physics.track import FAR, RESOLUTION
from plant.signalling.deadlock import safe_hop
from plant.signalling.interlocking import (
    TOLERANCE,
    Interlocking,
    Reservation,
    Separation,
    braking_distance,
    first_block_from,
    join,
    obstacle_to_claiming,
    obstacle_to_placing,
    rear_depth,
    release_all,
    stopping_distance,
)
from plant.signalling.rules import Rules, apply_restrictions, commit, first_shut, restrict, wait_at
from plant.train.state import NOBODY, Clock, Train


@rule
def _barrier(rules: Rules, number: int, reach: float, time: float) -> float:
    gate = first_shut(rules, number, reach, time)
    return inf if gate == NOBODY else rules.gates[gate].position


@rule
def place(signals: Interlocking, rules: Rules, number: int, time: float) -> bool:
    """Claim a train's place, and the line on which it could stop, if all of that is free."""
    train, reserved = signals.trains[number], signals.reservations[number]
    authority, journey = train.authority, train.journey
    speed, position = train.motion.speed, train.motion.position
    head = min(
        position + braking_distance(train, speed) + speed * train.rating.reaction, journey.end
    )
    gate = first_shut(rules, number, head + RESOLUTION, time)
    if gate != NOBODY:
        wait_at(rules, gate, train, True, time)
        return False
    # A formed train stands where it is already, and so needs no margin before it.
    margin = signals.scheme.margin if journey.predecessor == NOBODY else 0.0
    beyond = first_block_from(signals, reserved, head + margin)
    authority.obstructed = True
    authority.sole_blocker = True
    authority.timer_runs = False
    guarded = False
    for row in range(reserved.rear, beyond):
        authority.blocker = obstacle_to_placing(signals, number, row, head)
        if authority.blocker != NOBODY:
            return False
        guarded |= signals.sections[signals.blocks[row].section].guarded
    if guarded and journey.predecessor == NOBODY:
        barrier = _barrier(rules, number, FAR, time)
        beyond, authority.blocker = safe_hop(signals, number, beyond, barrier)
        if beyond < 0:
            authority.sole_blocker = False
            return False
    if journey.predecessor != NOBODY:
        release_all(signals, journey.predecessor + 0)
        journey.predecessor = NOBODY
    while reserved.next < beyond:
        join(signals, number)
    reserved.granted, reserved.caution_from = -inf, inf
    commit(rules, number, head + RESOLUTION, NOBODY)
    return True


@rule
def _blocks_on(signals: Interlocking, reserved: Reservation, position: float, count: int) -> float:
    """The end of the `count`-th block after the one that holds `position`."""
    row = reserved.rear + 0
    while row < reserved.last - 1 and signals.blocks[row].end < position:
        row += 1
    return signals.blocks[min(row + count, reserved.last - 1)].end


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
    while row < reserved.last - 1 and blocks[row + 1].start <= sight:
        if row >= reserved.next:  # no further than a signal at danger
            break
        row, reserved.reading = row + 1, True
    reserved.sighted = row
    if not reserved.reading:
        return reserved.granted
    return blocks[min(row + scheme.aspects - 2, reserved.last - 1)].end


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
        block, beyond = blocks[reserved.next], reserved.next + 1
        if train.motion.position <= block.start + TOLERANCE:  # else it has run into the block
            if block.start - signals.scheme.margin >= wanted:
                return
            reserved.obstacle = obstacle_to_claiming(signals, number, reserved.next + 0)
            if reserved.obstacle != NOBODY:
                return
            if signals.sections[block.section].guarded:
                barrier = _barrier(rules, number, FAR, time)
                beyond, reserved.obstacle = safe_hop(signals, number, beyond, barrier)
                reserved.refused = beyond < 0
                if reserved.refused:
                    return
        while reserved.next < beyond:
            join(signals, number)


@hot_rule
def grant(signals: Interlocking, rules: Rules, number: int, clock: Clock) -> None:
    """Give a train its movement authority, with the temporary limits and codes before it."""
    train, reserved, scheme = signals.trains[number], signals.reservations[number], signals.scheme
    authority, end = train.authority, inf
    if reserved.next < reserved.last:
        end = signals.blocks[reserved.next].start - scheme.margin
    authority.blocker = reserved.obstacle if end < inf else NOBODY
    authority.obstructed = authority.blocker != NOBODY or (reserved.refused and end < inf)
    authority.sole_blocker, authority.moves = not reserved.refused, False
    authority.timer_runs = reserved.rear < reserved.cleared
    authority.restriction = authority.restriction_speed = authority.speed_cap = inf
    authority.end, authority.end_speed = end, 0.0
    if scheme.moving:
        _trail(signals, train, reserved)
    orders = rules.orders[number]
    if orders.gate < orders.last_gate:
        _keep_gates(rules, number, train, reserved, clock)
    if scheme.aspects > 0:
        _show_aspect(signals, train, reserved)
    elif len(signals.codes) > 0 and authority.obstructed:
        _send_codes(signals, train, reserved)
    if orders.restriction < orders.last_restriction:
        reach = train.motion.position + stopping_distance(train, scheme.step)
        apply_restrictions(rules, number, train, reach, clock.time)
    if authority.end >= train.journey.end:
        authority.end, authority.end_speed = train.journey.end, train.journey.end_speed
        authority.blocker, authority.obstructed = NOBODY, False


@rule
def _keep_gates(
    rules: Rules, number: int, train: Train, reserved: Reservation, clock: Clock
) -> None:
    authority = train.authority
    shut = first_shut(rules, number, FAR if reserved.refused else reserved.wanted, clock.time)
    place = commit(rules, number, min(reserved.wanted, authority.end), shut)
    authority.end = min(authority.end, place)
    if shut == NOBODY:
        return
    if rules.gates[shut].position <= authority.end or (
        reserved.refused and authority.blocker == NOBODY
    ):
        near = authority.end - train.motion.position <= clock.stop_tolerance
        wait_at(rules, shut, train, near and train.motion.speed == 0.0, clock.time)
        authority.sole_blocker &= not reserved.refused


@rule
def _show_aspect(signals: Interlocking, train: Train, reserved: Reservation) -> None:
    """The train knows only what the signals that it has read have told it."""
    if reserved.reading:
        row = min(reserved.sighted + signals.scheme.aspects - 2, reserved.last - 1)
        stopping = train.motion.position + braking_distance(train, train.motion.speed)
        shown = max(signals.blocks[row].end, stopping if reserved.granted == -inf else -inf)
        reserved.granted = max(reserved.granted, min(train.authority.end, shown))
        _heed_yellow(signals, train, reserved)
    train.authority.end = min(train.authority.end, reserved.granted)
    if reserved.caution_from < inf:
        restrict(train, reserved.caution_from, signals.scheme.caution)


@rule
def _heed_yellow(signals: Interlocking, train: Train, reserved: Reservation) -> None:
    """Speed signalling (Feenstra, section 2.3): brake from the signal before one at danger."""
    block, caution = signals.blocks[reserved.sighted], signals.scheme.caution
    if caution == 0.0 or not train.authority.obstructed or reserved.granted > block.end:
        reserved.caution_from = inf
    elif reserved.caution_from == inf:
        slowing = braking_distance(train, train.motion.speed) - braking_distance(train, caution)
        begins = max(block.start, train.motion.position) + max(0.0, slowing)
        reserved.caution_from = begins + train.motion.speed * train.rating.reaction


@rule
def _send_codes(signals: Interlocking, train: Train, reserved: Reservation) -> None:
    """Speed codes (Taskin, section 2.4.4.2): the blocks before a stop have ever lower speeds."""
    code = 0
    for row in range(reserved.next - 1, reserved.rear - 1, -1):
        block = signals.blocks[row]
        if block.start < train.authority.end and code < len(signals.codes):
            if block.end > train.motion.position:
                restrict(train, block.start, signals.codes[code])
            code += 1


@rule
def _trail(signals: Interlocking, train: Train, reserved: Reservation) -> None:
    """Moving block: end the authority a margin behind the nearest rear."""
    motion, authority = train.motion, train.authority
    scheme = signals.scheme
    for row in range(reserved.rear, reserved.next):
        ahead = signals.claims[row + reserved.shift].ahead + 0
        if ahead == NOBODY:
            continue
        end = signals.blocks[row].start + rear_depth(signals, ahead) - scheme.margin
        if scheme.separation == Separation.RELATIVE:
            # A follower that counted on braking harder than its leader could hit it on the way.
            leader = signals.trains[signals.claims[ahead].train]
            end += leader.motion.speed**2 / (
                2.0 * max(scheme.leader_braking, train.rating.weakest_braking)
            )
        elif scheme.separation != Separation.PURE:  # eqs. 2.27 and 2.28; what was granted stays so
            in_space = scheme.separation == Separation.SPACE
            share = 1.0 if in_space else motion.speed / reserved.design_speed
            spare = share * braking_distance(train, reserved.design_speed)
            spare -= braking_distance(train, motion.speed)
            kept = max(reserved.granted, motion.position + braking_distance(train, motion.speed))
            end = reserved.granted = min(end, max(kept, end - max(spare, 0.0)))
        if end <= authority.end:
            authority.end, authority.blocker = end, signals.claims[ahead].train
            authority.obstructed = authority.sole_blocker = True
            authority.moves = signals.trains[authority.blocker].motion.speed > 0.0
        return
    reserved.granted = -inf
