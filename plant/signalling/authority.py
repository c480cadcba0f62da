"""Signalling: turns a train's claims and the rules into its movement authority (`grant`)."""

from math import inf, sqrt

from plant.compiled import call, hot_rule, is_set, rule
from plant.physics.braking import steady_distance
from plant.physics.conditions import FAR
from plant.signalling.distances import (
    braking_distance,
    entry_distance,
    known_speed,
    slowing_distance,
    stopping_distance,
    trailing_length,
)
from plant.signalling.interlocking import TOLERANCE, Interlocking, Reservation, Scheme, Separation
from plant.signalling.obstacles import conflict_after_overrun
from plant.signalling.overlaps import Task
from plant.signalling.queues import rear_depth, signal_after
from plant.signalling.rules import Rules, apply_limits, commit, first_shut, restrict, wait_at
from plant.train.journey import has_timed_limits, is_blocked
from plant.train.state import NOBODY, Clock, Train


@rule
def _hold_tripped(signals: Interlocking, number: int, time: float) -> None:
    """Passing a signal at danger gains no authority. That comes once every conflict is clear."""
    reserved, obstacle = signals.reservations[number], conflict_after_overrun(signals, number)
    if obstacle == NOBODY and is_set(signals.overlaps):
        obstacle = call(signals.overlaps, signals, Task.TAKE.value, number, reserved.next + 0, time)
    reserved.tripped = obstacle != NOBODY
    if reserved.tripped:
        reserved.obstacle, reserved.refused = obstacle, False


@hot_rule
def grant(signals: Interlocking, rules: Rules, number: int, clock: Clock) -> None:
    """Give a train its movement authority, with the temporary limits and codes before it."""
    train, reserved, scheme = signals.trains[number], signals.reservations[number], signals.scheme
    authority, end = train.authority, inf
    if reserved.tripped:
        _hold_tripped(signals, number, clock.time)
    if reserved.tripped:
        end = reserved.tripped_at - scheme.margin
    elif reserved.next < reserved.last:
        end = signals.blocks[reserved.next].start - scheme.margin
    authority.blocker = reserved.obstacle if end < inf else NOBODY
    authority.obstructed = authority.blocker != NOBODY or (reserved.refused and end < inf)
    authority.sole_blocker, authority.moves = not reserved.refused, False
    authority.timer_runs = reserved.rear < reserved.cleared
    authority.restrictions.last = authority.restrictions.first
    authority.end, authority.end_speed = end, 0.0
    if scheme.moving:
        _trail(signals, train, reserved)
    orders = rules.orders[number]
    if orders.gate < orders.last_gate:
        _keep_gates(rules, number, train, reserved, clock)
    if scheme.aspects > 0:
        _show_aspect(signals, rules, train, reserved)
    elif len(signals.codes) > 0 and authority.obstructed:
        _send_codes(signals, rules, train, reserved)
    if is_set(signals.overlaps) and not reserved.tripped:
        _keep_overlap(signals, number, clock)
    authority.timer_runs |= reserved.awaits_release
    reserved.awaits_release = False
    if has_timed_limits(train):
        reach = train.motion.position + stopping_distance(train, scheme.step)
        apply_limits(rules, train, reach, clock.time, scheme.step)
    if scheme.moving:  # a formed train may begin within the margin before a joint
        reserved.granted = authority.end = max(authority.end, train.journey.start)
    if authority.end >= train.journey.end and not authority.holds:
        authority.blocker, authority.obstructed = NOBODY, False


@rule
def _keep_overlap(signals: Interlocking, number: int, clock: Clock) -> None:
    """Free the overlap of a train that dwells or is at its signal, and hold it until it has one."""
    train, reserved = signals.trains[number], signals.reservations[number]
    authority, beyond = train.authority, reserved.next + 0
    rests = train.journey.dwelling and train.journey.resume >= clock.time + clock.step
    waits = is_blocked(train, clock.stop_tolerance) and (authority.obstructed or rests)
    if reserved.unlocked_at == inf and (waits or (rests and _may_stay(signals, number))):
        call(signals.overlaps, signals, Task.GIVE_UP.value, number, beyond, clock.time)
    if waits or (rests and reserved.unlocked_at < inf):
        reserved.unlocked_at = authority.end
    elif reserved.unlocked_at < inf:
        other = call(signals.overlaps, signals, Task.TAKE.value, number, beyond, clock.time)
        if other != NOBODY:
            authority.end, authority.blocker = min(authority.end, reserved.unlocked_at), other
            authority.obstructed = authority.sole_blocker = True
    authority.holds = reserved.unlocked_at < inf


@rule
def _may_stay(signals: Interlocking, number: int) -> bool:
    """Say whether all trains get through, if this one cannot draw up to its signal at will."""
    if not is_set(signals.safe_hop):
        return True
    beyond = signals.reservations[number].next + 0
    return not signals.scheme.ordered and call(signals.safe_hop, signals, number, beyond, FAR) >= 0


@hot_rule
def is_quiet(train: Train) -> bool:
    """Whether releasing, requesting and granting would all change nothing."""
    return train.motion.position < train.quiet_until and train.motion.speed <= train.quiet_speed


@hot_rule
def plan_quiet(signals: Interlocking, rules: Rules, number: int) -> None:
    """Under continuous fixed block, an unhindered train's authority depends on itself alone.

    So it stands until the train next needs a block, or clears one.
    """
    train, reserved, scheme = signals.trains[number], signals.reservations[number], signals.scheme
    orders, train.quiet_until = rules.orders[number], -inf
    if scheme.moving or scheme.aspects > 0 or len(signals.codes) > 0:
        return
    if train.onboard != NOBODY or not train.undisturbed:
        return
    ordered = orders.gate < orders.last_gate or has_timed_limits(train)
    if (
        ordered
        or train.authority.holds
        or reserved.obstacle != NOBODY
        or reserved.refused
        or train.authority.timer_runs
    ):
        return
    until, speed = train.journey.goal if is_set(signals.overlaps) else inf, train.motion.speed
    if reserved.next < reserved.last:
        ahead = stopping_distance(train, scheme.step) + reserved.lookahead * speed
        until = min(until, signals.blocks[reserved.next].start - ahead)
    if reserved.cleared < reserved.next - 1:
        until = min(until, signals.blocks[reserved.cleared].end + trailing_length(train))
    train.quiet_until, train.quiet_speed = until - TOLERANCE, speed


@hot_rule
def end_with_run(signals: Interlocking, number: int) -> None:
    """Cut an authority off at the run's end, once the train has received it.

    A virtually coupled train leaves no faster than would let it stop within the whole of it.
    """
    train = signals.trains[number]
    authority, journey = train.authority, train.journey
    authority.leeway = max(0.0, authority.end - journey.end)
    if authority.end < journey.end:
        return
    authority.end, authority.end_speed = journey.end, journey.end_speed
    if journey.end_speed == 0.0:
        claimed = signals.reservations[number].claims_end - journey.end
        authority.leeway = min(authority.leeway, claimed)
    elif signals.scheme.separation != Separation.RELATIVE:
        authority.leeway = inf
    else:
        braking, room = (
            train.rating.weakest_braking,
            max(0.0, authority.leeway - train.rating.setback),
        )
        reacting = braking * train.rating.reaction
        stoppable = sqrt(reacting**2 + 2.0 * braking * room) - reacting - train.rating.tolerance
        authority.end_speed = min(journey.end_speed, max(stoppable, 0.0))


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
def _show_aspect(signals: Interlocking, rules: Rules, train: Train, reserved: Reservation) -> None:
    """The train knows only what the signals that it has read have told it."""
    if reserved.reading:
        row = signal_after(signals, reserved, reserved.sighted + 0, signals.scheme.aspects - 2) - 1
        stopping = train.motion.position + entry_distance(train)
        block_end = reserved.claims_end if row == reserved.last - 1 else signals.blocks[row].end
        shown = max(block_end, stopping if reserved.granted == -inf else -inf)
        reserved.granted = max(reserved.granted, min(train.authority.end, shown))
        _heed_yellow(signals, train, reserved)
    train.authority.end = min(train.authority.end, reserved.granted)
    if reserved.caution_from < inf:
        restrict(rules, train, reserved.caution_from, FAR, signals.scheme.caution)


@rule
def _heed_yellow(signals: Interlocking, train: Train, reserved: Reservation) -> None:
    """Speed signalling (Feenstra, section 2.3): brake from the signal before one at danger."""
    block, caution = signals.blocks[reserved.sighted], signals.scheme.caution
    end = signals.blocks[signal_after(signals, reserved, reserved.sighted + 0, 0) - 1].end
    if caution == 0.0 or not train.authority.obstructed or reserved.granted > end:
        reserved.caution_from = inf
    elif reserved.caution_from == inf:
        begins = max(block.start, train.motion.position)
        reserved.caution_from = begins + slowing_distance(train, caution)


@rule
def _send_codes(signals: Interlocking, rules: Rules, train: Train, reserved: Reservation) -> None:
    """Speed codes (Taskin, section 2.4.4.2): the blocks before a stop have ever lower speeds."""
    code, end = 0, signals.blocks[reserved.next - 1].end
    for row in range(reserved.next - 1, reserved.rear - 1, -1):
        block = signals.blocks[row]
        if not (block.signal or row == reserved.rear):
            continue
        if block.start < train.authority.end and code < len(signals.codes):
            if end > train.motion.position:
                restrict(rules, train, block.start, end, signals.codes[code])
            code += 1
        end = block.start


@rule
def _trail(signals: Interlocking, train: Train, reserved: Reservation) -> None:
    """Moving block: end the authority a margin behind the trains ahead.

    No authority is ever withdrawn. So where a train is still to be placed, the others get no more
    than they need.
    """
    authority, scheme = train.authority, signals.scheme
    for row in range(reserved.rear, reserved.next):
        block, ahead = signals.blocks[row], signals.claims[row + reserved.shift].ahead + 0
        if signals.sections[block.section].to_place > 0:
            renewal = scheme.step + train.rating.reaction  # the radio's delay is part of that
            need = train.motion.position + stopping_distance(train, renewal)
            if max(need, reserved.granted) < authority.end:
                authority.end, authority.blocker = max(need, reserved.granted), NOBODY
                authority.obstructed = authority.moves = False
        while ahead != NOBODY:
            behind = block.start + rear_depth(signals, ahead) - scheme.margin
            leader = signals.trains[signals.claims[ahead].train]
            end = behind
            own = signals.claims[ahead].train == signals.claims[row + reserved.shift].train
            if not _may_draw_up(signals, row, train, leader, own):
                end = _separated(scheme, train, reserved, leader, behind)
            if end <= authority.end:
                authority.end, authority.blocker = end, signals.claims[ahead].train
                authority.obstructed = authority.sole_blocker = True
                authority.moves = known_speed(leader) > 0.0
            if authority.end <= behind:
                return
            ahead = signals.claims[ahead].ahead + 0  # this leader may leave the line before it


@rule
def _may_draw_up(signals: Interlocking, row: int, train: Train, leader: Train, own: bool) -> bool:
    """Where trains could lock each other, one that stands keeps no spacing to one that waits.

    On a ring, no train keeps a spacing to its `own` rear.
    """
    spaced = Separation.PURE < signals.scheme.separation < Separation.RELATIVE
    standing = train.motion.speed == 0.0 and leader.motion.speed == 0.0
    guarded = signals.sections[signals.blocks[row].section].guarded
    waiting = leader.authority.obstructed and not leader.journey.dwelling
    return spaced and (own or (standing and guarded and waiting))


@rule
def _separated(
    scheme: Scheme, train: Train, reserved: Reservation, leader: Train, behind: float
) -> float:
    """The end of authority, for a leader whose rear is a margin ahead of `behind`."""
    if scheme.separation == Separation.PURE:
        return behind
    if scheme.separation == Separation.RELATIVE:  # docs/safety.md has the argument
        if behind < train.motion.position == train.journey.start:  # formed within the margin
            return max(reserved.granted, behind)
        hardest = max(train.rating.hardest_braking, leader.rating.hardest_braking)
        runs_on = steady_distance(known_speed(leader), max(scheme.leader_braking, hardest))
        if leader.rating.surge > 0.0 or leader.reports:  # then an earlier one may have been better
            return max(reserved.granted, behind + max(runs_on - 2.0 * leader.rating.surge, 0.0))
        return behind + runs_on
    speed = train.motion.speed  # Taskin, eqs. 2.27 and 2.28
    share = 1.0 if scheme.separation == Separation.SPACE else speed / reserved.design_speed
    spare = share * braking_distance(train, reserved.design_speed) - braking_distance(train, speed)
    kept = max(reserved.granted, train.motion.position + braking_distance(train, speed))
    return min(behind, max(kept, behind - max(spare, 0.0)))
