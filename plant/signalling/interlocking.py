"""The interlocking: trains claim the sections ahead of them and release those behind.

Under fixed block a section holds one train, and a train claims all from one of its signals to the
next at once. Under moving block a section is a whole track, and holds a queue of trains that run
the same way. Claiming before entering keeps two trains that reach a join in the same step apart,
which the symmetric maps of Blendinger et al. do not.
"""

from enum import IntEnum
from typing import Annotated

from plant.compiled import Bundle, Floats, Ints, Link, Record, Table, hot_rule, rule
from plant.physics.braking import steady_distance
from plant.train.state import NOBODY, Index, RowSpan, Stop, Train

TOLERANCE = 0.01  # m: a head this far beyond a signal has not passed it
CLEARANCE = 1e-3  # m: the least room for placing a train
PREVIEW = 30.0  # s: controllers brake gently and plan ahead, so their trains claim further


class Separation(IntEnum):
    """The three moving blocks of Taskin, section 2.5, and relative braking distance."""

    PURE = 0
    TIME = 1
    SPACE = 2
    RELATIVE = 3  # virtual coupling


class Block(Record):
    """A section as one route meets it."""

    start: float
    end: float
    section: Index
    direction: Index
    signal: bool  # stands at its start
    to_signal: Index  # rows on to the next that has one, or to the route's end
    crossing: float  # where its first flat crossing is; else infinite


class Claim(Record):
    """A train's place in the queue of a section: one for each block of each train."""

    train: Index
    block: Index
    ahead: Index  # claims
    behind: Index
    after: Annotated[
        Ints, ("i4", 2)
    ]  # claims that must be made first: on the section, on a crossing
    free_at: float  # when it may be released, once the rear has cleared it
    turn: float  # its place in the order of all claims, once it has been made


class Reservation(Record):
    """The blocks that a train holds: from `rear` up to, but without, `next`."""

    rear: Index
    next: Index
    last: Index  # the first block that it will never need
    claims_end: float  # where that one starts; infinite at the route's end
    shift: Index  # from a block's row to the train's claim on it
    route: RowSpan  # all its blocks
    network: Index  # the same for trains that can meet
    listed: Index  # its place among those `present`
    roster: Index  # the same for trains that form each other
    successor: Index  # the train that this one forms
    unguarded: Index  # from this block on, the train can lock no line
    checked: int  # the scheme's `changes` at its last deadlock check
    unsafe_to: Index  # the furthest hop that failed then
    # For the signalling
    wanted: float  # how far it would like its authority to reach
    asked: float  # when it first wanted its next block
    asked_for: Index
    obstacle: Index  # the train that kept it from its next block
    refused: bool  # because the line might lock, rather than because that block is held
    tripped: bool  # it has run into a block that it was not given,
    tripped_at: float  # which starts here
    priority: float
    lookahead: float  # s of running that it claims beyond its need
    design_speed: float  # the route's highest limit
    sighted: Index  # the block behind the last signal that it has read
    reading: bool
    caution_from: float  # speed signalling: where a yellow signal's speed begins
    cleared: Index  # the first block that its rear has not cleared
    granted: float  # the end of authority that it was last given
    inserted: bool  # it starts wholly within a section
    overlap: RowSpan  # the blocks that it locks beyond its last signal
    passed: Index  # the first block whose overlap its rear has not cleared
    awaits_release: bool  # of an overlap, which time alone will bring
    pace: float  # its usual speed, for a guess at its times


class Section(Record):
    last: Index  # the claim at the back of its queue
    first_lock: Index  # its flat crossings, as rows of `locks`
    last_lock: Index
    to_place: Index  # trains that are still to start wholly within it
    two_way: bool
    merges: bool  # trains come to it from several sections
    overlap_of: Index  # the train whose overlap locks it
    left_by: Index  # the last train to clear the overlap beyond it, for which section,
    left_for: Index
    released: float  # and when that overlap is free
    gone: float  # the latest turn of a claim that it has released
    marked: int  # by the last search that came by
    # For the deadlock check
    guarded: bool  # trains could lock each other here
    plain: bool  # a train that takes it changes no order of trains
    holds_all: bool  # part of a one-way stretch with room for every train that uses it
    parked: bool  # a token stays in it for good
    room: Index  # how many trains can wait in it, one behind the other
    tokens: Index
    wanted: Annotated[Ints, ("i4", 2)]  # by how many of them, backwards and forwards


class Token(Record):
    """A train in the deadlock check. It stands in the blocks from `rear` to before `next`."""

    service: int  # NOBODY once it is through
    rear: int
    next: int
    turn: float
    rank: int
    parked: bool  # it stays where it is for good


class Scheme(Record):
    moving: bool
    margin: float  # moving block: from a head to the rear ahead
    separation: Index
    leader_braking: float  # virtual coupling: the hardest that a leader is assumed to brake
    overlap: (
        float  # fixed block: the line beyond a signal that must be free for a train to approach it
    )
    aspects: Index  # of lineside signals; 0 where the authority comes continuously
    sighting: float
    caution: float  # the speed that a yellow signal orders; 0 without speed signalling
    release_time: float
    step: float
    searches: int
    turns: float
    present: int  # trains that hold blocks
    top_priority: float
    ordered: bool  # trains keep an order that is known to work, so nothing needs guarding
    changes: int  # claims made and trains gone so far
    checked: int  # `changes` when the trains of a network were last checked as they are,
    network: int
    lost: int  # and what came of it
    first_roster: int  # whose token the check tries first


class Interlocking(Bundle):
    scheme: Scheme
    blocks: Table[Block]
    claims: Table[Claim]
    reservations: Table[Reservation]
    sections: Table[Section]
    trains: Table[Train]
    locks: Ints  # crossings
    lockers: Ints  # for each crossing, the claim that holds it
    codes: Floats  # the speed codes, ascending
    present: Ints  # trains that hold blocks, in no order
    overlap_lockers: Ints  # for each crossing, the train whose overlap locks it,
    lock_tokens: Ints  # and its tokens
    tokens: Table[Token]
    ranking: Ints  # of the tokens
    stops: Table[Stop]  # the line's
    safe_hop: Link  # the deadlock check, if any section is guarded
    overtaker: Link  # under the policy of priorities
    overlaps: Link  # if there are any


@hot_rule
def braking_distance(train: Train, speed: float) -> float:
    return steady_distance(speed, train.rating.weakest_braking)


@hot_rule
def stopping_distance(train: Train, step: float) -> float:
    """How much clear line lets the train run unhindered through the next step."""
    speed = train.motion.speed + train.rating.top_acceleration * step + train.rating.overshoot
    braking = braking_distance(train, speed)
    reacting = train.rating.setback + speed * (step + train.rating.reaction)
    return reacting + (1.5 * braking + speed * PREVIEW if train.controlled else braking)


@rule
def entry_distance(train: Train) -> float:
    """The room to stop in, for a train that comes onto the line at a steady speed."""
    speed, rating = train.motion.speed, train.rating
    return braking_distance(train, speed) + speed * rating.reaction + rating.setback * (speed > 0.0)


@rule
def slowing_distance(train: Train, speed: float) -> float:
    """The room in which the train can surely come down to `speed`, whatever it is doing."""
    rating, peak = train.rating, train.motion.speed + train.rating.overshoot
    reacting = train.motion.speed * rating.reaction
    if peak <= speed:
        return reacting
    return (
        reacting + rating.setback + braking_distance(train, peak) - braking_distance(train, speed)
    )


@hot_rule
def _depth(signals: Interlocking, claim: int) -> float:
    """How far the claiming train's head is into the section."""
    holder = signals.claims[claim]
    return signals.trains[holder.train].motion.position - signals.blocks[holder.block].start


@hot_rule
def rear_depth(signals: Interlocking, claim: int) -> float:
    return _depth(signals, claim) - signals.trains[signals.claims[claim].train].length


@rule
def first_block_from(signals: Interlocking, reserved: Reservation, position: float) -> int:
    """The first block ahead of a train's rear one that starts at or beyond a position."""
    row = reserved.rear + 1
    while row < reserved.last and signals.blocks[row].start < position:
        row += 1
    return row


@hot_rule
def signal_after(signals: Interlocking, reserved: Reservation, row: int, more: int) -> int:
    """The block behind the next signal after `row`, or behind so many `more`; at most `last`."""
    for _ in range(more + 1):
        row = (
            min(row + signals.blocks[row].to_signal, reserved.last) if row < reserved.last else row
        )
    return row


@rule
def turn_between(signals: Interlocking, section: Section, ahead: int, behind: int) -> float:
    if behind == NOBODY:
        return signals.scheme.turns + 1.0
    latest = signals.claims[behind].turn
    return (
        latest + max(latest - 0.5, signals.claims[ahead].turn if ahead != NOBODY else section.gone)
    ) / 2


@rule
def join(signals: Interlocking, number: int) -> None:
    """Claim the train's next block, in the place in its queue that the positions give."""
    reserved = signals.reservations[number]
    block, row = signals.blocks[reserved.next], reserved.next + reserved.shift
    section, claim = signals.sections[block.section], signals.claims[row]
    ahead, behind = neighbours(signals, signals.trains[number], block)
    if reserved.next == reserved.rear:
        reserved.listed, signals.present[signals.scheme.present] = signals.scheme.present, number
        signals.scheme.present += 1
    claim.train, claim.block, claim.ahead, claim.behind = number, reserved.next, ahead, behind
    if ahead != NOBODY:
        signals.claims[ahead].behind = row
    if behind != NOBODY:
        signals.claims[behind].ahead = row
    else:
        section.last = row
    claim.turn = turn_between(signals, section, ahead, behind)
    signals.scheme.turns += behind == NOBODY
    for lock in range(section.first_lock, section.last_lock):
        signals.lockers[signals.locks[lock]] = row
    reserved.next += 1
    signals.scheme.changes += 1


@rule
def release_rear(signals: Interlocking, reserved: Reservation) -> None:
    row = reserved.rear + reserved.shift
    claim, section = signals.claims[row], signals.sections[signals.blocks[reserved.rear].section]
    if claim.ahead != NOBODY:
        signals.claims[claim.ahead].behind = claim.behind
    if claim.behind != NOBODY:
        signals.claims[claim.behind].ahead = claim.ahead
    else:
        section.last = claim.ahead
    for lock in range(section.first_lock, section.last_lock):
        if signals.lockers[signals.locks[lock]] == row:
            signals.lockers[signals.locks[lock]] = NOBODY
    section.gone = max(section.gone, claim.turn)
    reserved.rear += 1


@hot_rule
def trailing_length(train: Train) -> float:
    """How far behind its head a train keeps the line."""
    return max(train.length, 2 * TOLERANCE)


@hot_rule
def released_at(signals: Interlocking, train: Train, beyond: float, time: float) -> float:
    """When a place is free that the rear has passed by so much in the last step."""
    speed = max(train.motion.speed, train.motion.last_speed, 0.1)
    return time - beyond / speed + signals.scheme.release_time


@hot_rule
def release_behind(signals: Interlocking, number: int, time: float) -> None:
    """Free the blocks that the rear has cleared, once the release time is over."""
    train, reserved = signals.trains[number], signals.reservations[number]
    rear = train.motion.position - trailing_length(train)
    claims, shift = signals.claims, reserved.shift
    while reserved.cleared < reserved.next - 1 and signals.blocks[reserved.cleared].end <= rear:
        beyond = rear - signals.blocks[reserved.cleared].end
        claims[reserved.cleared + shift].free_at = released_at(signals, train, beyond, time)
        reserved.cleared += 1
    while reserved.rear < reserved.cleared and claims[reserved.rear + shift].free_at <= time:
        release_rear(signals, reserved)


@rule
def release_all(signals: Interlocking, number: int) -> None:
    reserved = signals.reservations[number]
    while reserved.rear < reserved.next:
        release_rear(signals, reserved)
    signals.scheme.changes += 1
    signals.scheme.present -= 1
    other = signals.present[signals.scheme.present]
    signals.present[reserved.listed], signals.reservations[other].listed = other, reserved.listed


@hot_rule
def neighbours(signals: Interlocking, train: Train, block: Block) -> tuple[int, int]:
    """The claims ahead of and behind a train in a block. One under way joins at the back."""
    ahead, behind = signals.sections[block.section].last + 0, NOBODY
    while ahead != NOBODY and not train.on_track:
        if _depth(signals, ahead) >= train.motion.position - block.start:
            break
        ahead, behind = signals.claims[ahead].ahead + 0, ahead
    return ahead, behind


@hot_rule
def opposes(signals: Interlocking, claim: int, block: Block) -> bool:
    return bool(signals.blocks[signals.claims[claim].block].direction != block.direction)


@rule
def crossing_holder(signals: Interlocking, section: Section, number: int) -> int:
    """Another train that holds one of a section's crossings, or whose overlap locks one."""
    for lock in range(section.first_lock, section.last_lock):
        claim, other = (
            signals.lockers[signals.locks[lock]],
            signals.overlap_lockers[signals.locks[lock]],
        )
        if claim != NOBODY and signals.claims[claim].train != number:
            return int(signals.claims[claim].train)
        if other != NOBODY and other != number:
            return int(other)
    return NOBODY


@rule
def _locker(signals: Interlocking, section: Section, number: int) -> int:
    """Another train that locks a section without holding it."""
    if section.overlap_of != NOBODY and section.overlap_of != number:
        return section.overlap_of + 0
    return crossing_holder(signals, section, number)


@rule
def _due_first(signals: Interlocking, number: int, row: int) -> int:
    """Under a fixed order, the train whose turn at a block comes before this one's."""
    for column in range(2):
        before = int(signals.claims[row + signals.reservations[number].shift].after[column])
        due = before != NOBODY and signals.claims[before].turn == 0.0
        if due and signals.claims[before].train != number:
            return signals.claims[before].train + 0
    return NOBODY


@rule
def obstacle_to_placing(signals: Interlocking, number: int, row: int, head: float) -> int:
    """The train that leaves no room in a block for one that is placed and could run to `head`."""
    train, block, scheme = signals.trains[number], signals.blocks[row], signals.scheme
    section = signals.sections[block.section]
    if _due_first(signals, number, row) != NOBODY:
        return _due_first(signals, number, row)
    ordered = signals.claims[row + signals.reservations[number].shift].after[0] != NOBODY
    claim, formed = section.last + 0, train.journey.predecessor != NOBODY
    if claim != NOBODY and scheme.moving and not formed and not opposes(signals, claim, block):
        ahead, behind = neighbours(signals, train, block)
        claim, room = NOBODY, max(scheme.margin, CLEARANCE)
        if ahead != NOBODY and rear_depth(signals, ahead) - room < head - block.start:
            claim = ahead
        elif behind != NOBODY:
            follower = signals.reservations[signals.claims[behind].train]
            onward = follower.next - 1 > signals.claims[behind].block
            # Its follower may have been promised that nobody would come before it.
            promised = ordered or onward or (section.guarded and is_crowded(signals, section))
            granted = follower.granted - signals.blocks[signals.claims[behind].block].start
            if promised or granted + room > train.motion.position - train.length - block.start:
                claim = behind
    while claim != NOBODY and signals.claims[claim].train == train.journey.predecessor:
        claim = signals.claims[claim].ahead + 0
    if claim != NOBODY and scheme.moving and formed and _goes_first(signals, train, claim, block):
        claim = NOBODY
    if claim != NOBODY:
        return signals.claims[claim].train + 0
    return _locker(signals, section, train.journey.predecessor + 0)


@rule
def is_crowded(signals: Interlocking, section: Section) -> bool:
    """Whether one more train in its queue could keep the last from drawing wholly into it."""
    count, claim = 0, section.last + 0
    while claim != NOBODY:
        count, claim = count + 1, signals.claims[claim].ahead + 0
    return count >= section.room


@rule
def _goes_first(signals: Interlocking, train: Train, claim: int, block: Block) -> bool:
    """Whether a train formed in a queue that runs its way may simply take its place there."""
    return not opposes(signals, claim, block) and block.start < train.motion.position


@rule
def obstacle_to_claiming(signals: Interlocking, number: int, row: int) -> int:
    """The train that keeps this one from claiming a block, were it to hold those before it."""
    block, reserved = signals.blocks[row], signals.reservations[number]
    section = signals.sections[block.section]
    if _due_first(signals, number, row) != NOBODY:
        return _due_first(signals, number, row)
    claim, formed_from = section.last + 0, signals.trains[number].journey.predecessor
    if signals.scheme.moving:
        same_way = claim != NOBODY and not opposes(signals, claim, block)
        if same_way and rear_depth(signals, claim) > 2 * TOLERANCE:
            claim = NOBODY
        leader = signals.sections[signals.blocks[row - 1].section].last + 0
        if row == reserved.next:
            leader = signals.claims[row - 1 + reserved.shift].ahead + 0
        if leader != NOBODY and signals.claims[leader].train != formed_from:
            claim = leader  # it must not get into the next queue before the train that it follows
    if claim == NOBODY:
        return _locker(signals, section, number if formed_from == NOBODY else formed_from + 0)
    holder = signals.claims[claim].train + 0
    return NOBODY if holder == formed_from else holder


@rule
def obstacle_in(signals: Interlocking, number: int, first: int, beyond: int) -> int:
    """The first that `obstacle_to_claiming` finds in some blocks."""
    for row in range(first, beyond):
        obstacle = obstacle_to_claiming(signals, number, row)
        if obstacle != NOBODY:
            return obstacle
    return NOBODY
