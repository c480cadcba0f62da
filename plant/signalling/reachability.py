"""Keeps single track from locking where trains turn round, by rehearsing the moves to come.

Shuttles all need each other's stands sooner or later, so the banker's argument of `deadlock`
would let only one onto the line. Here a ghost of each train is moved by a fixed, cautious rule, and
a claim is safe if every ghost then gets through. That rule's own first move is a claim that passes
the same test, so some train can always go on.

A ghost is through at its last end, or on a one-way stretch with room for all (`Block.roomy`).
"""

from plant.compiled import rule
from plant.signalling.interlocking import (
    Ghost,
    Holding,
    Interlocking,
    first_block_from,
    trailing_length,
)
from plant.train.state import NOBODY

NONE, ONE_WAY, ANY = range(3)  # the stands that a ghost may move to

Place = tuple[int, int]  # a service, and the first block that it does not hold


@rule
def _start(signals: Interlocking, service: int) -> Place:
    head = signals.trains[service].position
    return service, first_block_from(signals, signals.holdings[service], head)


@rule
def _turned(signals: Interlocking, service: int, beyond: int) -> Place:
    """At the end of one service, the start of the next. NOBODY once the train is through."""
    while beyond == signals.holdings[service].last:
        if signals.holdings[service].successor == NOBODY:
            return NOBODY, beyond
        service, beyond = _start(signals, signals.holdings[service].successor + 0)
    return (NOBODY if signals.blocks[beyond].roomy else service), beyond


@rule
def _tail(signals: Interlocking, service: int, beyond: int, short: float) -> int:
    """The first block that a train keeps when it stands so far short of the block `beyond`."""
    rear = signals.blocks[beyond - 1].end - short - signals.scheme.margin
    rear -= trailing_length(signals, signals.trains[service])
    row = beyond - 1
    while row > signals.holdings[service].rear and signals.blocks[row].start > rear:
        row -= 1
    return row


@rule
def _count(signals: Interlocking, ghost: Ghost, sign: int) -> None:
    """Add or remove a ghost: where it stands, and its way to the first one-way stand."""
    for row in range(ghost.rear, ghost.next):
        signals.sections[signals.blocks[row].section].ghosts += sign
    service, row = _turned(signals, ghost.service, ghost.next)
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
def _is_queued(signals: Interlocking, ghost: Ghost, count: int) -> bool:
    """Under moving block, whether a ghost in its section is before it, or will be once it turns."""
    section = signals.blocks[ghost.next - 1].section
    if signals.sections[section].ghosts == 0:
        return False
    service, beyond = _turned(signals, ghost.service, ghost.next)
    way = signals.blocks[ghost.next - 1].direction
    turns = service != NOBODY and signals.blocks[beyond - 1].direction != way
    for other in signals.ghosts[:count]:
        if other.service != NOBODY and other.service != ghost.service:
            for row in range(other.rear, other.next):
                block = signals.blocks[row]
                before = row < other.next - 1 or other.turn < ghost.turn
                if block.section == section and (before or turns or block.direction != way):
                    return True
    return False


@rule
def _furthest(signals: Interlocking, ghost: Ghost, stands: int) -> Place:
    """Right through if the way is free; else towards the last stand at which it faces nobody.

    Like a claim, a move that is not right through ends at a turnaround.
    """
    best = reach = (ghost.service + 0, ghost.next + 0)
    service, beyond = _turned(signals, best[0], best[1])
    behind, two_way = False, True
    while service != NOBODY:
        if reach[0] == ghost.service:
            reach = (service, beyond)
        if stands >= (ANY if two_way else ONE_WAY) and _faces_nobody(signals, service, beyond):
            best = reach
        section = signals.sections[signals.blocks[beyond].section]
        if behind or section.ghosts >= section.room:
            return best
        behind, two_way = section.ghosts > 0, section.two_way
        service, beyond = _turned(signals, service, beyond + 1)
    return service, beyond


@rule
def _move(signals: Interlocking, ghost: Ghost, count: int, turn: float, stands: int) -> bool:
    if ghost.service == NOBODY:
        return False
    _count(signals, ghost, -1)
    moved = False
    if not _is_queued(signals, ghost, count):
        service, beyond = _furthest(signals, ghost, stands)
        if service == NOBODY:
            ghost.service = NOBODY
            return True
        moved = service != ghost.service or beyond != ghost.next
        if moved:
            ghost.service, ghost.next, ghost.turn = service, beyond, turn
            ghost.rear = _tail(signals, service, beyond, 0.0)
    _count(signals, ghost, 1)
    return moved


@rule
def _queue_length(signals: Interlocking, ahead: int) -> float:
    """How much of its section a claim, and those before it, will take when all have drawn up."""
    length = behind = 0.0
    for _ in range(len(signals.trains)):
        if ahead == NOBODY:
            break
        claim = signals.claims[ahead]
        train, holding = signals.trains[claim.train], signals.holdings[claim.train]
        last = signals.blocks[holding.next - 1]
        behind += trailing_length(signals, train) + signals.scheme.margin
        behind -= last.end - signals.blocks[claim.block].end
        length = max(length, behind + max(last.end - signals.scheme.margin - train.end, 0.0))
        ahead = signals.claims[holding.next - 1 + holding.shift].ahead + 0
    return length


@rule
def _conjure(signals: Interlocking, ghost: Ghost, number: int, beyond: int) -> None:
    """Make the ghost of a train that holds the blocks before `beyond`, where it will halt."""
    holding = signals.holdings[number]
    ahead = signals.sections[signals.blocks[beyond - 1].section].last + 0
    ghost.turn = signals.scheme.turns + 1.0
    if beyond == holding.next:
        claim = signals.claims[beyond - 1 + holding.shift]
        ahead, ghost.turn = claim.ahead + 0, claim.turn
    short = _queue_length(signals, ahead)
    if beyond == holding.last and short == 0.0 and holding.successor != NOBODY:
        number, beyond = _start(signals, holding.successor + 0)
    ghost.service, ghost.next, ghost.rear = number, beyond, _tail(signals, number, beyond, short)
    _count(signals, ghost, 1)


@rule
def _takes_part(signals: Interlocking, holding: Holding, beyond: int) -> bool:
    """A train that is on roomy or unguarded track can wait where it is, like one not yet due."""
    guarded = False
    for row in range(holding.rear, beyond):
        guarded |= signals.sections[signals.blocks[row].section].guarded
    return guarded and not signals.blocks[beyond - 1].roomy


@rule
def _all_get_through(signals: Interlocking, asker: int, beyond: int) -> bool:
    """Rehearse, as if `asker` (which may be NOBODY) held the blocks before `beyond`."""
    count = 0
    for number in range(len(signals.holdings)):
        holding = signals.holdings[number]
        held = beyond if number == asker else holding.next + 0
        if _takes_part(signals, holding, held):
            _conjure(signals, signals.ghosts[count], number, held)
            count += 1
    turn, stands = signals.scheme.turns + 1.0, NONE
    while stands <= ANY:  # the first ghost that can make the most cautious kind of move makes it
        turn, row = turn + 1.0, 0
        while row < count and not _move(signals, signals.ghosts[row], count, turn, stands):
            row += 1
        stands = NONE if row < count else stands + 1
    through = True
    for row in range(count):
        if signals.ghosts[row].service != NOBODY:
            _count(signals, signals.ghosts[row], -1)
            through = False
    return through


@rule
def can_rehearse(signals: Interlocking) -> bool:
    """Whether the trains get through as they are. Not so if one has run past a signal, say."""
    scheme = signals.scheme
    if scheme.rehearsed != scheme.changes:
        scheme.rehearsed, scheme.sound = scheme.changes, _all_get_through(signals, NOBODY, 0)
    return scheme.sound


@rule
def stays_on_one_way_track(signals: Interlocking, number: int, beyond: int) -> bool:
    """Such a claim needs no rehearsal."""
    holding = signals.holdings[number]
    one_way = _takes_part(signals, holding, holding.next + 0) or signals.blocks[beyond - 1].roomy
    for row in range(holding.rear, beyond):
        one_way &= not signals.sections[signals.blocks[row].section].two_way
    return one_way


@rule
def passes_rehearsal(signals: Interlocking, number: int, beyond: int) -> bool:
    """Ask for ever further blocks. A refusal is remembered until some train claims or leaves."""
    holding = signals.holdings[number]
    if holding.rehearsed == signals.scheme.changes and beyond <= holding.unsafe_to:
        return False
    holding.rehearsed, holding.unsafe_to = signals.scheme.changes, beyond
    return _all_get_through(signals, number, beyond)
