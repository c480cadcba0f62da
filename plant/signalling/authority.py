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
    Holding,
    Interlocking,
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
    train, holding = signals.trains[number], signals.holdings[number]
    head = min(
        train.position + braking_distance(train, train.speed) + train.speed * train.reaction,
        train.end,
    )
    gate = first_shut(rules, number, head + RESOLUTION, time)
    if gate != NOBODY:
        wait_at(rules, gate, train, True, time)
        return False
    # A formed train stands where it is already, and so needs no margin before it.
    margin = signals.scheme.margin if train.predecessor == NOBODY else 0.0
    beyond = first_block_from(signals, holding, head + margin)
    train.barred, train.firmly, train.timer_runs, guarded = True, True, False, False
    for row in range(holding.rear, beyond):
        train.blocker = obstacle_to_placing(signals, number, row, head)
        if train.blocker != NOBODY:
            return False
        guarded |= signals.sections[signals.blocks[row].section].guarded
    if guarded and train.predecessor == NOBODY:
        beyond, train.blocker = safe_hop(
            signals, number, beyond, _barrier(rules, number, FAR, time)
        )
        if beyond < 0:
            train.firmly = False
            return False
    if train.predecessor != NOBODY:
        release_all(signals, train.predecessor + 0)
        train.predecessor = NOBODY
    while holding.next < beyond:
        join(signals, number)
    holding.granted, holding.caution_from = -inf, inf
    commit(rules, number, head + RESOLUTION, NOBODY)
    return True


@rule
def _blocks_on(signals: Interlocking, holding: Holding, position: float, count: int) -> float:
    """The end of the `count`-th block after the one that holds `position`."""
    row = holding.rear + 0
    while row < holding.last - 1 and signals.blocks[row].end < position:
        row += 1
    return signals.blocks[min(row + count, holding.last - 1)].end


@rule
def _read_signals(signals: Interlocking, train: Train, holding: Holding) -> float:
    """Lineside signals: how far the signal being read can speak of; else no further than before.

    The driver takes an aspect at the sighting point and acts on it until the next, as Taskin's
    eq. 2.23 assumes. He keeps watching a signal at danger, or any while he stands. With two
    aspects, a distant signal stands a braking distance before each stop signal (eq. 2.3).
    """
    scheme, blocks = signals.scheme, signals.blocks
    sight = train.position + max(scheme.sighting, train.speed * scheme.step, 1.0 + train.standback)
    row = max(holding.sighted, holding.rear)
    holding.reading = holding.granted <= blocks[row].start <= sight or train.speed == 0.0
    if scheme.aspects == 2:
        sight += braking_distance(train, holding.design_speed) * (1.2 if train.controlled else 1.0)
    while row < holding.last - 1 and blocks[row + 1].start <= sight:
        if row >= holding.next:  # no further than a signal at danger
            break
        row, holding.reading = row + 1, True
    holding.sighted = row
    if not holding.reading:
        return holding.granted
    return blocks[min(row + scheme.aspects - 2, holding.last - 1)].end


@hot_rule
def request(signals: Interlocking, rules: Rules, number: int, time: float) -> bool:
    """Note how far a train wants to go. True if that takes a block that it does not hold."""
    train, holding, scheme = signals.trains[number], signals.holdings[number], signals.scheme
    wanted = (
        train.position + stopping_distance(train, scheme.step) + holding.lookahead * train.speed
    )
    if scheme.aspects > 0:
        wanted = _read_signals(signals, train, holding)
    elif len(signals.codes) > 0:
        wanted = _blocks_on(signals, holding, wanted, len(signals.codes))
    elif Separation.PURE < scheme.separation < Separation.RELATIVE:
        wanted += braking_distance(train, holding.design_speed)
    resting = train.dwelling and train.resume >= time + scheme.step
    if resting or len(signals.codes) == 0:  # codes must come in time, even to one that skips a stop
        wanted = min(wanted, train.position if resting else train.goal)
    holding.wanted = wanted
    if holding.next == holding.last:
        return False
    start = signals.blocks[holding.next].start
    if rules.orders[number].gate < rules.orders[number].last_gate:
        wanted = min(wanted, _barrier(rules, number, wanted, time))
    if start - scheme.margin >= wanted and train.position <= start + TOLERANCE:
        holding.obstacle = NOBODY if holding.reading or scheme.aspects == 0 else holding.obstacle
        holding.refused = False
        return False
    if holding.asked_for != holding.next:  # among those who ask in one step, the nearer is first
        arrives = (start - train.position) / max(train.speed, 0.01)
        holding.asked_for, holding.asked = (
            holding.next,
            time + scheme.step * arrives / (1e3 + abs(arrives)),
        )
    return True


@rule
def claim(signals: Interlocking, rules: Rules, number: int, time: float) -> None:
    """Claim as many of the wanted blocks as can be had."""
    train, holding, blocks = signals.trains[number], signals.holdings[number], signals.blocks
    wanted = min(holding.wanted, _barrier(rules, number, holding.wanted, time))
    holding.obstacle, holding.refused = NOBODY, False
    while holding.next < holding.last:
        block, beyond = blocks[holding.next], holding.next + 1
        if train.position <= block.start + TOLERANCE:  # else it has run past, and is in the block
            if block.start - signals.scheme.margin >= wanted:
                return
            holding.obstacle = obstacle_to_claiming(signals, number, holding.next + 0)
            if holding.obstacle != NOBODY:
                return
            if signals.sections[block.section].guarded:
                barrier = _barrier(rules, number, FAR, time)
                beyond, holding.obstacle = safe_hop(signals, number, beyond, barrier)
                holding.refused = beyond < 0
                if holding.refused:
                    return
        while holding.next < beyond:
            join(signals, number)


@hot_rule
def grant(signals: Interlocking, rules: Rules, number: int, clock: Clock) -> None:
    """Give a train its movement authority, with the temporary limits and codes before it."""
    train, holding, scheme = signals.trains[number], signals.holdings[number], signals.scheme
    authority = inf
    if holding.next < holding.last:
        authority = signals.blocks[holding.next].start - scheme.margin
    train.blocker = holding.obstacle if authority < inf else NOBODY
    train.barred = train.blocker != NOBODY or (holding.refused and authority < inf)
    train.firmly, train.authority_moves = not holding.refused, False
    train.timer_runs = holding.rear < holding.cleared
    train.restriction = train.restriction_speed = train.speed_cap = inf
    train.authority, train.authority_speed = authority, 0.0
    if scheme.moving:
        _trail(signals, train, holding)
    orders = rules.orders[number]
    if orders.gate < orders.last_gate:
        _keep_gates(rules, number, train, holding, clock)
    if scheme.aspects > 0:
        _show_aspect(signals, train, holding)
    elif len(signals.codes) > 0 and train.barred:
        _send_codes(signals, train, holding)
    if orders.restriction < orders.last_restriction:
        reach = train.position + stopping_distance(train, scheme.step)
        apply_restrictions(rules, number, train, reach, clock.time)
    if train.authority >= train.end:
        train.authority, train.authority_speed = train.end, train.end_speed
        train.blocker, train.barred = NOBODY, False


@rule
def _keep_gates(rules: Rules, number: int, train: Train, holding: Holding, clock: Clock) -> None:
    shut = first_shut(rules, number, FAR if holding.refused else holding.wanted, clock.time)
    place = commit(rules, number, min(holding.wanted, train.authority), shut)
    train.authority = min(train.authority, place)
    if shut == NOBODY:
        return
    if rules.gates[shut].position <= train.authority or (
        holding.refused and train.blocker == NOBODY
    ):
        near = train.authority - train.position <= clock.stop_tolerance
        wait_at(rules, shut, train, near and train.speed == 0.0, clock.time)
        train.firmly &= not holding.refused


@rule
def _show_aspect(signals: Interlocking, train: Train, holding: Holding) -> None:
    """The train knows only what the signals that it has read have told it."""
    if holding.reading:
        row = min(holding.sighted + signals.scheme.aspects - 2, holding.last - 1)
        stopping = train.position + braking_distance(train, train.speed)
        shown = (
            signals.blocks[row].end
            if holding.granted > -inf
            else max(signals.blocks[row].end, stopping)
        )
        holding.granted = max(holding.granted, min(train.authority, shown))
        _heed_yellow(signals, train, holding)
    train.authority = min(train.authority, holding.granted)
    if holding.caution_from < inf:
        restrict(train, holding.caution_from, signals.scheme.caution)


@rule
def _heed_yellow(signals: Interlocking, train: Train, holding: Holding) -> None:
    """Speed signalling (Feenstra, section 2.3): brake from the signal before one at danger."""
    block, caution = signals.blocks[holding.sighted], signals.scheme.caution
    if caution == 0.0 or not train.barred or holding.granted > block.end:
        holding.caution_from = inf
    elif holding.caution_from == inf:
        slowing = braking_distance(train, train.speed) - braking_distance(train, caution)
        holding.caution_from = (
            max(block.start, train.position) + max(0.0, slowing) + train.speed * train.reaction
        )


@rule
def _send_codes(signals: Interlocking, train: Train, holding: Holding) -> None:
    """Speed codes (Taskin, section 2.4.4.2): the blocks before a stop have ever lower speeds."""
    code = 0
    for row in range(holding.next - 1, holding.rear - 1, -1):
        block = signals.blocks[row]
        if block.start < train.authority and code < len(signals.codes):
            if block.end > train.position:
                restrict(train, block.start, signals.codes[code])
            code += 1


@rule
def _trail(signals: Interlocking, train: Train, holding: Holding) -> None:
    """Moving block: end the authority a margin behind the nearest rear."""
    scheme = signals.scheme
    for row in range(holding.rear, holding.next):
        ahead = signals.claims[row + holding.shift].ahead + 0
        if ahead == NOBODY:
            continue
        end = signals.blocks[row].start + rear_depth(signals, ahead) - scheme.margin
        if scheme.separation == Separation.RELATIVE:
            # A follower that counted on braking harder than its leader could hit it on the way.
            leader = signals.trains[signals.claims[ahead].train]
            end += leader.speed**2 / (2.0 * max(scheme.leader_braking, train.weakest_braking))
        elif scheme.separation != Separation.PURE:  # eqs. 2.27 and 2.28; what was granted stays so
            share = (
                1.0 if scheme.separation == Separation.SPACE else train.speed / holding.design_speed
            )
            spare = share * braking_distance(train, holding.design_speed)
            spare -= braking_distance(train, train.speed)
            kept = max(holding.granted, train.position + braking_distance(train, train.speed))
            end = holding.granted = min(end, max(kept, end - max(spare, 0.0)))
        if end <= train.authority:
            train.authority, train.blocker = end, signals.claims[ahead].train
            train.barred = train.firmly = True
            train.authority_moves = signals.trains[train.blocker].speed > 0.0
        return
    holding.granted = -inf
