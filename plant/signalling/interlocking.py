"""The interlocking's records: trains claim the sections ahead of them and release those behind.

Under fixed block a section holds one train, and a train claims all from one of its signals to the
next at once. Under moving block a section is a whole track, and holds a queue of trains that run
the same way. Claiming before entering keeps two trains that reach a join in the same step apart,
which the symmetric maps of Blendinger et al. do not.
"""

from enum import IntEnum
from typing import Annotated

from plant.compiled import Bundle, Floats, Ints, Link, Record, Table
from plant.train.state import Index, RowSpan, Stop, Train

TOLERANCE = 0.01  # m: a head this far beyond a signal has not passed it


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
    sole_way_in: bool  # every train that runs this way comes to it from the same section
    moves: RowSpan  # over the switches at its start, and over its crossings


class Move(Record):
    """This is one way over a switch or a flat crossing."""

    switch: Index
    position: Index
    crossing: bool
    early: bool  # the switch is released with the block before


class Switch(Record):
    """A flat crossing is timed like a switch, with a position for each of its tracks."""

    position: Index  # NOBODY before the first move
    user: Index  # the last train over it,
    released: float  # and when that gave it back
    moving: bool  # since then, an unlike move has asked for it


class Crossing(Record):
    sections: Annotated[Ints, ("i4", (2, 2))]  # on each track, the two that touch it, or one twice
    overlap_of: Index  # the train whose overlap locks it
    tokens: Index  # of the deadlock check


class Claim(Record):
    """A train's place in the queue of a section: one for each block of each train."""

    train: Index
    block: Index
    ahead: Index  # claims
    behind: Index
    after: RowSpan  # the claims that must be made first, as rows of `earlier`
    free_at: float  # when it may be released, once the rear has cleared it
    turn: float  # its place in the order of all claims, once it has been made


class Reservation(Record):
    """The blocks that a train holds: from `rear` up to, but without, `next`."""

    first: Index  # the one that it was placed in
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
    cannot_stay: int  # the same count, when it last asked to dwell without its overlap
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
    unlocked_at: (
        float  # the end of its authority, while it stands without an overlap; else infinite
    )
    passed: Index  # the first block whose overlap its rear has not cleared
    awaits_release: bool  # of an overlap or a switch, which time alone will bring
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
    token_way: Index  # that of the last token to be put in it,
    token_rear: float  # and how far in its rear stands
    wanted: Annotated[Ints, ("i4", 2)]  # by how many of them, backwards and forwards


class Token(Record):
    """A train in the deadlock check. It stands in the blocks from `rear` to before `front`."""

    service: int  # NOBODY once it is through
    rear: int
    next: int  # the first that it does not hold
    front: int
    turn: float
    rank: int
    tail: float  # where its rear stands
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
    switch_time: float
    step: float
    time: float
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
    earlier: Ints  # claims, under a fixed order
    reservations: Table[Reservation]
    sections: Table[Section]
    trains: Table[Train]
    locks: Ints  # crossings
    crossings: Table[Crossing]
    switches: Table[Switch]  # none if they take no time
    moves: Table[Move]
    codes: Floats  # the speed codes, ascending
    present: Ints  # trains that hold blocks, in no order
    tokens: Table[Token]
    ranking: Ints  # of the tokens
    stops: Table[Stop]  # the line's
    safe_hop: Link  # the deadlock check, if any section is guarded
    overtaker: Link  # under the policy of priorities
    overlaps: Link  # if there are any
