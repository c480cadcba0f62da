"""The deadlock check's tokens: where each stands for its train, and what it takes up there."""

from math import inf

from plant.compiled import rule
from plant.signalling.distances import standing_length
from plant.signalling.interlocking import Interlocking, Reservation, Token
from plant.signalling.queues import first_block_from, neighbours, signal_after, turn_between
from plant.train.state import NOBODY

Place = tuple[int, int]  # a service, and the first block that it does not hold


@rule
def start_of(signals: Interlocking, service: int) -> Place:
    head = signals.trains[service].motion.position
    return service, first_block_from(signals, signals.reservations[service], head)


@rule
def after_turns(signals: Interlocking, service: int, beyond: int) -> Place:
    """At the end of one service, the start of the next. NOBODY once the train is through."""
    while beyond == signals.reservations[service].last:
        if signals.reservations[service].successor == NOBODY:
            return (service if signals.trains[service].journey.stays else NOBODY), beyond
        service, beyond = start_of(signals, signals.reservations[service].successor + 0)
    through = beyond >= signals.reservations[service].unguarded
    return (
        NOBODY if through or signals.sections[signals.blocks[beyond].section].holds_all else service
    ), beyond


@rule
def tail_of(signals: Interlocking, service: int, beyond: int, short: float) -> tuple[int, float]:
    """Give the first block that a train keeps, and its rear, so far short of the block `beyond`."""
    train, reserved = signals.trains[service], signals.reservations[service]
    head, first = signals.blocks[beyond - 1].end - signals.scheme.margin, reserved.rear + 0
    head = min(head, train.journey.end)
    if reserved.next == reserved.rear and beyond <= start_of(signals, service)[1]:  # newly formed
        head = train.motion.position
    if train.journey.predecessor != NOBODY and train.journey.powered == inf:
        first = reserved.route.first + 0
        short += signals.trains[train.journey.predecessor].rating.shortfall
    if reserved.unlocked_at < inf and beyond == reserved.next:
        head = train.motion.position
    row, rear = beyond - 1, head - short - standing_length(train)
    while row > first and signals.blocks[row].start > rear:
        row -= 1
    return row, rear


@rule
def is_unformed(signals: Interlocking, token: Token) -> bool:
    """Say whether a token stands for a service that has yet to take over from its predecessor."""
    waiting = signals.trains[token.service].journey.predecessor != NOBODY
    return waiting and token.next <= start_of(signals, token.service + 0)[1]


@rule
def put_token(signals: Interlocking, token: Token, place: Place, short: float) -> None:
    """Put a token at a place. One that is to turn there reaches further if it stops short."""
    token.service, token.next = place
    token.rear, token.tail = tail_of(signals, place[0], place[1], short)
    train, token.front = signals.trains[token.service], token.next
    if train.journey.turns and train.journey.powered == inf:
        head = train.motion.position + signals.trains[train.journey.predecessor].rating.shortfall
        furthest = first_block_from(signals, signals.reservations[token.service], head)
        token.front = max(token.next, furthest)
    elif is_unformed(signals, token) and not train.journey.turns:  # it keeps the rest of its block
        token.front = signal_after(signals, signals.reservations[token.service], token.next - 1, 0)


@rule
def count_token(signals: Interlocking, token: Token, sign: int) -> None:
    """Add or remove a token: where it stands, and its way to the first one-way stand."""
    for block in signals.blocks[token.rear : token.front]:
        section = signals.sections[block.section]
        section.tokens += sign
        section.token_way, section.token_rear = block.direction, token.tail - block.start
        section.parked = sign > 0 if token.parked else section.parked
        for lock in signals.locks[section.first_lock : section.last_lock]:
            signals.crossings[lock].tokens += sign
    service, row = after_turns(signals, token.service, token.next)
    clear = 0.0
    while service != NOBODY and row < signals.reservations[service].last and not token.parked:
        block = signals.blocks[row]
        section = signals.sections[block.section]
        section.wanted[(1 + block.direction) // 2] += sign
        clear = 0.0 if section.two_way else clear + block.end - block.start
        if clear >= standing_length(signals.trains[service]) + signals.scheme.margin:
            return
        service, row = after_turns(signals, service, row + 1)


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
        behind += standing_length(train) + signals.scheme.margin
        behind -= last.end - signals.blocks[claim.block].end
        short = max(last.end - signals.scheme.margin - train.journey.end, 0.0)
        length = max(length, behind + short)
        ahead = signals.claims[reserved.next - 1 + reserved.shift].ahead + 0
    return length


@rule
def _place_token(signals: Interlocking, token: Token, number: int, beyond: int) -> None:
    """Make the token of a train that holds the blocks before `beyond`, where it will halt."""
    reserved = signals.reservations[number]
    block = signals.blocks[beyond - 1]
    ahead, behind = neighbours(signals, signals.trains[number], block)
    token.turn = turn_between(signals, signals.sections[block.section], ahead, behind)
    if beyond == reserved.next:
        claim = signals.claims[beyond - 1 + reserved.shift]
        ahead, token.turn = claim.ahead + 0, claim.turn
    short = _queue_length(signals, ahead)
    if beyond == reserved.last and short == 0.0 and reserved.successor != NOBODY:
        home = first_block_from(signals, reserved, signals.trains[number].journey.end) - 1
        if reserved.rear <= home < reserved.next:  # it is formed in a queue that it is in already
            token.turn = signals.claims[home + reserved.shift].turn
        number, beyond = start_of(signals, reserved.successor + 0)
    put_token(signals, token, (number, beyond), short)
    token.parked = False
    count_token(signals, token, 1)


@rule
def takes_part(signals: Interlocking, reserved: Reservation, beyond: int) -> bool:
    """A train that is on unguarded track, or where all fit, can wait there like one not yet due."""
    guarded = False
    for row in range(reserved.rear, beyond):
        guarded |= signals.sections[signals.blocks[row].section].guarded
    return guarded and not signals.sections[signals.blocks[beyond - 1].section].holds_all


@rule
def place_tokens(signals: Interlocking, asker: int, beyond: int) -> int:
    """Those of the asker's network, by their rosters from `first_roster` round. Gives how many."""
    count, own, scheme = 0, signals.reservations[asker], signals.scheme
    placing = own.rear == own.next < beyond
    for row in range(scheme.present + placing):
        number = signals.present[row] if row < scheme.present else asker
        reserved = signals.reservations[number]
        claimed = beyond if number == asker else reserved.next + 0
        replaced = placing and reserved.successor == asker
        if (
            reserved.network == own.network
            and not replaced
            and takes_part(signals, reserved, claimed)
        ):
            token, place = signals.tokens[count], count
            _place_token(signals, token, number, claimed)
            token.rank = (reserved.roster - scheme.first_roster) % len(signals.trains)
            while place > 0 and signals.tokens[signals.ranking[place - 1]].rank > token.rank:
                signals.ranking[place], place = signals.ranking[place - 1], place - 1
            signals.ranking[place], count = count, count + 1
    return count
