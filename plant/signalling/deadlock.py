"""The deadlock check: a train claims only up to a stand from which every train still gets through.

It plays the rest of the day out with a token for each train, turnarounds included. The first token
that can make the most cautious kind of move makes it: right through, to a one-way stand, or to any
stand at which it faces nobody. That rule's own first move is a claim that passes the same test, so
some train can always go on. A train *hops*: it claims at once all the blocks up to such a stand.

A token is through at its last end, beyond the guarded sections, or on a one-way stretch with room
for all. One that stays at its end is parked there last of all, and so is any that it bars.
A token stands as far short as its train may, and moves only to a signal whose overlap is free.
"""

from math import inf

from plant.compiled import kernel, rule
from plant.signalling.interlocking import Interlocking, Section, Token
from plant.signalling.obstacles import is_crowded, obstacle_in
from plant.signalling.overlaps import overlap_end
from plant.signalling.queues import signal_after
from plant.signalling.tokens import (
    Place,
    after_turns,
    count_token,
    is_unformed,
    place_tokens,
    put_token,
    start_of,
    tail_of,
    takes_part,
)
from plant.train.state import NOBODY

NONE, ONE_WAY, ANY, FOR_GOOD = range(4)  # the stands that a token may move to
STUCK = 1 << 20  # a token that is, weighs more than any number that are parked


@rule
def _is_full(signals: Interlocking, section: Section) -> bool:
    full = section.tokens >= section.room
    for lock in signals.locks[section.first_lock : section.last_lock]:
        full |= signals.crossings[lock].tokens > 0
    return full


@rule
def _has_overlap(signals: Interlocking, service: int, beyond: int) -> bool:
    """Say whether no token stands in the overlap that begins with the block `beyond`."""
    far = signals.blocks[beyond - 1].end + signals.scheme.overlap
    for block in signals.blocks[beyond : overlap_end(signals, service, beyond)]:
        section = signals.sections[block.section]
        inside = block.start + section.token_rear < min(far, block.end)
        if section.tokens > 0 and (inside or section.token_way != block.direction):
            return False
        for lock in signals.locks[section.first_lock : section.last_lock]:
            if block.crossing < far and signals.crossings[lock].tokens > section.tokens:
                return False
    return True


@rule
def _faces_nobody(signals: Interlocking, service: int, beyond: int) -> bool:
    for row in range(tail_of(signals, service, beyond, 0.0)[0], beyond):
        block = signals.blocks[row]
        if signals.sections[block.section].wanted[(1 - block.direction) // 2] > 0:
            return False
    return True


@rule
def _turns_onto_a_token(signals: Interlocking, service: int, beyond: int) -> bool:
    """Say whether a train that turns at its end then faces another in its own section."""
    reserved = signals.reservations[service]
    while beyond == reserved.last and reserved.successor != NOBODY:
        service, beyond = start_of(signals, reserved.successor + 0)
        shared = signals.sections[signals.blocks[beyond - 1].section].tokens > 0
        if shared and signals.trains[service].journey.turns:
            return True
        reserved = signals.reservations[service]
    return False


@rule
def _is_queued(signals: Interlocking, token: Token, count: int) -> bool:
    """Under moving block, whether a token in its section is before it, or will be once it turns."""
    if _turns_onto_a_token(signals, token.service + 0, token.next + 0):
        return True
    own = signals.blocks[token.next - 1]
    lacks_it = not signals.scheme.moving and is_unformed(signals, token)
    for other in signals.tokens[: count if signals.sections[own.section].tokens > 0 else 0]:
        if other.service != NOBODY and other.service != token.service:
            for row in range(other.rear, other.next):
                block = signals.blocks[row]
                before = lacks_it or row < other.next - 1 or other.turn < token.turn
                faces = block.direction != own.direction and not is_unformed(signals, other)
                if block.section == own.section and (before or faces):
                    return True
    return False


@rule
def _turns_onto_a_follower(signals: Interlocking, token: Token, count: int) -> bool:
    """Say whether a token is to turn before one that follows it, which would lock both in."""
    own, followed = signals.blocks[token.next - 1], False
    for other in signals.tokens[:count]:
        if other.service != NOBODY and other.turn > token.turn:
            followed |= signals.blocks[other.next - 1].section == own.section
    return followed and _turns_onto_a_token(signals, token.service + 0, token.next + 0)


@rule
def _furthest(signals: Interlocking, token: Token, stands: int) -> Place:
    """Right through if the way is free; else towards the last stand at which it faces nobody.

    Like a claim, a move that is not right through ends at a turnaround.
    """
    best = reach = stand = (token.service + 0, token.next + 0)
    service, beyond = after_turns(signals, best[0], best[1])
    behind, two_way = False, True
    while service != NOBODY:
        ended = beyond == signals.reservations[service].last
        if ended or service != stand[0] or signals.blocks[beyond].signal:
            stand = (service, beyond)
            reach = stand if reach[0] == token.service else reach
            free = stands >= (ANY if two_way else ONE_WAY) and not ended
            free &= service != token.service or _has_overlap(signals, service, beyond)
            best = reach if free and _faces_nobody(signals, service, beyond) else best
        section = signals.sections[signals.blocks[beyond - ended].section]
        if ended or section.parked:
            token.parked = stands == FOR_GOOD
            return stand if token.parked else best
        if behind or _is_full(signals, section):
            return best
        last = beyond + 1 == signals.reservations[service].last
        if last and not _has_overlap(signals, service, beyond + 1):
            return best
        if _turns_onto_a_token(signals, service, beyond + 1):
            return best
        behind, two_way = section.tokens > 0, section.two_way
        if (
            behind and after_turns(signals, service, beyond + 1)[0] == NOBODY
        ):  # it is not through yet
            free = service == token.service and stands >= (ANY if two_way else ONE_WAY)
            free = free and _faces_nobody(signals, service, beyond + 1)
            return (service, beyond + 1) if free else best
        service, beyond = after_turns(signals, service, beyond + 1)
    return service, beyond


@rule
def _move(signals: Interlocking, token: Token, count: int, turn: float, stands: int) -> bool:
    if token.service == NOBODY or token.parked:
        return False
    count_token(signals, token, -1)
    moved = False
    if _is_queued(signals, token, count):
        barred = signals.sections[signals.blocks[token.next - 1].section].parked
        if stands == FOR_GOOD and barred:
            token.parked = not _turns_onto_a_follower(signals, token, count)
    else:
        service, beyond = _furthest(signals, token, stands)
        if service == NOBODY:
            token.service = NOBODY
            return True
        moved = service != token.service or beyond != token.next
        if moved:
            token.turn = turn
            put_token(signals, token, (service, beyond), 0.0)
    count_token(signals, token, 1)
    return moved or token.parked


@rule
def _play(signals: Interlocking, asker: int, beyond: int) -> int:
    """Move the tokens, as if the asker held the blocks before `beyond`.

    Gives the weight of those that do not get through.
    """
    count = place_tokens(signals, asker, beyond)
    turn, stands = signals.scheme.turns + 1.0, NONE
    while stands <= FOR_GOOD:
        row, moved = 0, False
        while row < count and not (
            moved and stands > NONE
        ):  # all may go right through in one round
            turn += 1.0
            moved, row = (
                _move(signals, signals.tokens[signals.ranking[row]], count, turn, stands) or moved,
                row + 1,
            )
        stands = NONE if moved else stands + 1
    lost = 0
    for token in signals.tokens[:count]:
        if token.service != NOBODY:
            lost += 1 if token.parked else STUCK
            count_token(signals, token, -1)
    return lost


@rule
def _lost_anyway(signals: Interlocking, number: int) -> int:
    """By the trains as they are. Some may be, behind one that stays or has run past a signal."""
    scheme, reserved = signals.scheme, signals.reservations[number]
    if scheme.checked != scheme.changes or scheme.network != reserved.network:
        scheme.checked, scheme.network = scheme.changes, reserved.network
        scheme.lost, best = _play(signals, number, reserved.next + 0), scheme.first_roster
        for other in signals.present[: scheme.present]:  # another order may work
            if scheme.lost >= STUCK and signals.reservations[other].network == reserved.network:
                scheme.first_roster = signals.reservations[other].roster
                lost = _play(signals, number, reserved.next + 0)
                if lost < scheme.lost:
                    scheme.lost, best = lost, scheme.first_roster
        scheme.first_roster = best
    new = not takes_part(signals, reserved, reserved.next + 0)
    return scheme.lost + new  # a new token may be parked itself


@rule
def _is_safe(signals: Interlocking, number: int, beyond: int) -> bool:
    """Ask for ever further blocks. A refusal is remembered until some train claims or leaves."""
    reserved = signals.reservations[number]
    if reserved.checked == signals.scheme.changes and beyond <= reserved.unsafe_to:
        return False
    first, lost = signals.scheme.first_roster, _play(signals, number, beyond)
    if lost == 0:
        return True
    anyway = _lost_anyway(signals, number)
    if (lost if first == signals.scheme.first_roster else _play(signals, number, beyond)) <= anyway:
        return True
    reserved.checked, reserved.unsafe_to = signals.scheme.changes, beyond
    return False


@rule
def _is_harmless(signals: Interlocking, number: int, beyond: int) -> bool:
    """Whether a claim cannot change the order of any trains, and so needs no check."""
    train, reserved = signals.trains[number], signals.reservations[number]
    if not train.on_track:  # a train that is formed is there already
        return train.journey.predecessor != NOBODY and beyond <= start_of(signals, number)[1]
    plain = takes_part(signals, reserved, reserved.next + 0)
    plain |= signals.sections[signals.blocks[beyond - 1].section].holds_all
    for block in signals.blocks[reserved.next : beyond]:
        section = signals.sections[block.section]
        plain &= section.plain and not is_crowded(signals, section)
    return plain and beyond < reserved.last


@rule
def _can_stay(signals: Interlocking, number: int) -> bool:
    """A refusal is remembered until some train claims or leaves."""
    reserved = signals.reservations[number]
    if reserved.cannot_stay == signals.scheme.changes:
        return False
    anyway, reserved.unlocked_at = _lost_anyway(signals, number), 0.0
    lost, reserved.unlocked_at = _play(signals, number, reserved.next + 0), inf
    reserved.cannot_stay = signals.scheme.changes
    return lost <= anyway


@kernel
def safe_hop(signals: Interlocking, number: int, least: int, barrier: float) -> int:
    """The block before which a train can stand safely, from `least` on and short of `barrier`.

    The blocks before `least` must be free. Gives -1 if there is none, and notes the `obstacle`.
    A train that holds them all already asks whether it can stay where it stands.
    """
    reserved, beyond = signals.reservations[number], least
    if least == reserved.next:
        return least if _can_stay(signals, number) else -1
    reserved.obstacle = NOBODY
    while not (_is_harmless(signals, number, beyond) or _is_safe(signals, number, beyond)):
        if (
            beyond == reserved.last
            or signals.blocks[beyond].start - signals.scheme.margin >= barrier
        ):
            return -1
        first, beyond = beyond, signal_after(signals, reserved, beyond, 0)
        reserved.obstacle = obstacle_in(signals, number, first, beyond)
        if reserved.obstacle != NOBODY:
            return -1
    return beyond
