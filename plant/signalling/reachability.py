"""Keeps single track from locking where trains turn round, by a reachability check.

Shuttles all need each other's stands sooner or later, so the banker's argument of `deadlock`
would let only one onto the line. Here a token for each train is moved by one cautious rule, and
a state is safe if every token then gets through. That rule's own first move is a claim that passes
the same test, so some train can always go on.

A token is through at its last end, or on a one-way stretch with room for all (`Block.holds_all`).
"""

from plant.compiled import rule
from plant.signalling.interlocking import (
    Interlocking,
    Reservation,
    Token,
    first_block_from,
    trailing_length,
)
from plant.train.state import NOBODY

NONE, ONE_WAY, ANY = range(3)  # the stands that a token may move to

Place = tuple[int, int]  # a service, and the first block that it does not hold


@rule
def _start(signals: Interlocking, service: int) -> Place:
    head = signals.trains[service].motion.position
    return service, first_block_from(signals, signals.reservations[service], head)


@rule
def _turned(signals: Interlocking, service: int, beyond: int) -> Place:
    """At the end of one service, the start of the next. NOBODY once the train is through."""
    while beyond == signals.reservations[service].last:
        if signals.reservations[service].successor == NOBODY:
            return NOBODY, beyond
        service, beyond = _start(signals, signals.reservations[service].successor + 0)
    return (NOBODY if signals.blocks[beyond].holds_all else service), beyond


@rule
def _tail(signals: Interlocking, service: int, beyond: int, short: float) -> int:
    """The first block that a train keeps when it stands so far short of the block `beyond`."""
    rear = signals.blocks[beyond - 1].end - short - signals.scheme.margin
    rear -= trailing_length(signals, signals.trains[service])
    row = beyond - 1
    while row > signals.reservations[service].rear and signals.blocks[row].start > rear:
        row -= 1
    return row


@rule
def _count(signals: Interlocking, token: Token, sign: int) -> None:
    """Add or remove a token: where it stands, and its way to the first one-way stand."""
    for row in range(token.rear, token.next):
        signals.sections[signals.blocks[row].section].tokens += sign
    service, row = _turned(signals, token.service, token.next)
    clear = 0.0
    while service != NOBODY:
        block = signals.blocks[row]
        section = signals.sections[block.section]
        section.wanted[(1 + block.direction) // 2] += sign
        clear = 0.0 if section.two_way else clear + block.end - block.start
        if clear >= trailing_length(signals, signals.trains[service]) + signals.scheme.margin:
            return
        service, row = _turned(signals, service, row + 1)


@rule
def _faces_nobody(signals: Interlocking, service: int, beyond: int) -> bool:
    for row in range(_tail(signals, service, beyond, 0.0), beyond):
        block = signals.blocks[row]
        if signals.sections[block.section].wanted[(1 - block.direction) // 2] > 0:
            return False
    return True


@rule
def _is_queued(signals: Interlocking, token: Token, count: int) -> bool:
    """Under moving block, whether a token in its section is before it, or will be once it turns."""
    section = signals.blocks[token.next - 1].section
    if signals.sections[section].tokens == 0:
        return False
    service, beyond = _turned(signals, token.service, token.next)
    way = signals.blocks[token.next - 1].direction
    turns = service != NOBODY and signals.blocks[beyond - 1].direction != way
    for other in signals.tokens[:count]:
        if other.service != NOBODY and other.service != token.service:
            for row in range(other.rear, other.next):
                block = signals.blocks[row]
                before = row < other.next - 1 or other.turn < token.turn
                if block.section == section and (before or turns or block.direction != way):
                    return True
    return False


@rule
def _furthest(signals: Interlocking, token: Token, stands: int) -> Place:
    """Right through if the way is free; else towards the last stand at which it faces nobody.

    Like a claim, a move that is not right through ends at a turnaround.
    """
    best = reach = (token.service + 0, token.next + 0)
    service, beyond = _turned(signals, best[0], best[1])
    behind, two_way = False, True
    while service != NOBODY:
        if reach[0] == token.service:
            reach = (service, beyond)
        if stands >= (ANY if two_way else ONE_WAY) and _faces_nobody(signals, service, beyond):
            best = reach
        section = signals.sections[signals.blocks[beyond].section]
        if behind or section.tokens >= section.room:
            return best
        behind, two_way = section.tokens > 0, section.two_way
        service, beyond = _turned(signals, service, beyond + 1)
    return service, beyond


@rule
def _move(signals: Interlocking, token: Token, count: int, turn: float, stands: int) -> bool:
    if token.service == NOBODY:
        return False
    _count(signals, token, -1)
    moved = False
    if not _is_queued(signals, token, count):
        service, beyond = _furthest(signals, token, stands)
        if service == NOBODY:
            token.service = NOBODY
            return True
        moved = service != token.service or beyond != token.next
        if moved:
            token.service, token.next, token.turn = service, beyond, turn
            token.rear = _tail(signals, service, beyond, 0.0)
    _count(signals, token, 1)
    return moved


@rule
def _queue_length(signals: Interlocking, ahead: int) -> float:
    """How much of its section a claim, and those before it, will take when all have drawn up."""
    length = behind = 0.0
    for _ in range(len(signals.trains)):
        if ahead == NOBODY:
            break
        claim = signals.claims[ahead]
        train, reserved = signals.trains[claim.train], signals.reservations[claim.train]
        last = signals.blocks[reserved.next - 1]
        behind += trailing_length(signals, train) + signals.scheme.margin
        behind -= last.end - signals.blocks[claim.block].end
        short = max(last.end - signals.scheme.margin - train.journey.end, 0.0)
        length = max(length, behind + short)
        ahead = signals.claims[reserved.next - 1 + reserved.shift].ahead + 0
    return length


@rule
def _place_token(signals: Interlocking, token: Token, number: int, beyond: int) -> None:
    """Make the token of a train that holds the blocks before `beyond`, where it will halt."""
    reserved = signals.reservations[number]
    ahead = signals.sections[signals.blocks[beyond - 1].section].last + 0
    token.turn = signals.scheme.turns + 1.0
    if beyond == reserved.next:
        claim = signals.claims[beyond - 1 + reserved.shift]
        ahead, token.turn = claim.ahead + 0, claim.turn
    short = _queue_length(signals, ahead)
    if beyond == reserved.last and short == 0.0 and reserved.successor != NOBODY:
        number, beyond = _start(signals, reserved.successor + 0)
    token.service, token.next, token.rear = number, beyond, _tail(signals, number, beyond, short)
    _count(signals, token, 1)


@rule
def _takes_part(signals: Interlocking, reserved: Reservation, beyond: int) -> bool:
    """A train that is on unguarded track, or where all fit, can wait there like one not yet due."""
    guarded = False
    for row in range(reserved.rear, beyond):
        guarded |= signals.sections[signals.blocks[row].section].guarded
    return guarded and not signals.blocks[beyond - 1].holds_all


@rule
def _all_get_through(signals: Interlocking, asker: int, beyond: int) -> bool:
    """Move the tokens, as if `asker` (which may be NOBODY) held the blocks before `beyond`."""
    count = 0
    for number in range(len(signals.reservations)):
        reserved = signals.reservations[number]
        claimed = beyond if number == asker else reserved.next + 0
        if _takes_part(signals, reserved, claimed):
            _place_token(signals, signals.tokens[count], number, claimed)
            count += 1
    turn, stands = signals.scheme.turns + 1.0, NONE
    while stands <= ANY:  # the first token that can make the most cautious kind of move makes it
        turn, row = turn + 1.0, 0
        while row < count and not _move(signals, signals.tokens[row], count, turn, stands):
            row += 1
        stands = NONE if row < count else stands + 1
    through = True
    for row in range(count):
        if signals.tokens[row].service != NOBODY:
            _count(signals, signals.tokens[row], -1)
            through = False
    return through


@rule
def is_safe_state(signals: Interlocking) -> bool:
    """Whether the trains get through as they are. Not so if one has run past a signal, say."""
    scheme = signals.scheme
    if scheme.checked != scheme.changes:
        scheme.checked, scheme.safe = scheme.changes, _all_get_through(signals, NOBODY, 0)
    return scheme.safe


@rule
def stays_on_one_way_track(signals: Interlocking, number: int, beyond: int) -> bool:
    """Such a claim needs no check."""
    reserved = signals.reservations[number]
    one_way = _takes_part(signals, reserved, reserved.next + 0)
    one_way |= signals.blocks[beyond - 1].holds_all
    for row in range(reserved.rear, beyond):
        one_way &= not signals.sections[signals.blocks[row].section].two_way
    return one_way


@rule
def is_safe_claim(signals: Interlocking, number: int, beyond: int) -> bool:
    """Ask for ever further blocks. A refusal is remembered until some train claims or leaves."""
    reserved = signals.reservations[number]
    if reserved.checked == signals.scheme.changes and beyond <= reserved.unsafe_to:
        return False
    reserved.checked, reserved.unsafe_to = signals.scheme.changes, beyond
    return _all_get_through(signals, number, beyond)
