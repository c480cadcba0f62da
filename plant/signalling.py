"""Signalling: trains reserve the sections ahead, and what they hold gives their authority.

Under fixed block a section is a block, and holds one train. Under moving block it is a whole track,
and holds a queue of trains that run the same way. Reserving before entering keeps two trains that
reach a join in the same step apart, which the symmetric maps of Blendinger et al. do not.
"""

from math import inf
from typing import NamedTuple

from plant.compiled import Record, Table, hot_rule, rule
from plant.state import NOBODY, Index, Train

TOLERANCE = 0.01  # m: a head this far beyond a signal has not passed it
CLEARANCE = 1e-3  # m: the least room for placing a train
PREVIEW = 30.0  # s: controllers brake gently and plan ahead, so their trains reserve further


class Block(Record):
    """A section as one route meets it."""

    start: float
    end: float
    section: Index
    direction: Index


class Claim(Record):
    """A train's place in the queue of a section: one for each block of each train."""

    train: Index
    block: Index
    ahead: Index  # claims
    behind: Index


class Holding(Record):
    """The blocks that a train holds: from `rear` up to, but without, `next`."""

    rear: Index
    next: Index
    last: Index  # the first block that it will never need
    shift: Index  # from a block's row to the train's claim on it


class Section(Record):
    last: Index  # the claim at the back of its queue


class Scheme(Record):
    moving: bool
    margin: float  # moving block: from a head to the rear ahead
    overlap: float  # fixed block: a block stays held until the rear is this far beyond it
    step: float


class Interlocking(NamedTuple):
    scheme: Scheme
    blocks: Table[Block]
    claims: Table[Claim]
    holdings: Table[Holding]
    sections: Table[Section]
    trains: Table[Train]


@hot_rule
def stopping_distance(train: Train, step: float) -> float:
    """How much clear line lets the train run unhindered through the next step."""
    speed = train.speed + train.top_acceleration * step
    braking = speed**2 / (2.0 * train.weakest_braking)
    return speed * step + (1.5 * braking + speed * PREVIEW if train.controlled else braking)


@rule
def _depth(signals: Interlocking, claim: int) -> float:
    """How far the claiming train's head is into the section."""
    holder = signals.claims[claim]
    return signals.trains[holder.train].position - signals.blocks[holder.block].start


@rule
def _rear_depth(signals: Interlocking, claim: int) -> float:
    return _depth(signals, claim) - signals.trains[signals.claims[claim].train].length


@rule
def _join(signals: Interlocking, number: int, block: int, ahead: int, behind: int) -> None:
    """Claim a block, between two claims of its queue."""
    row = block + signals.holdings[number].shift
    claim = signals.claims[row]
    claim.train, claim.block, claim.ahead, claim.behind = number, block, ahead, behind
    if ahead != NOBODY:
        signals.claims[ahead].behind = row
    if behind != NOBODY:
        signals.claims[behind].ahead = row
    else:
        signals.sections[signals.blocks[block].section].last = row


@rule
def _release_rear(signals: Interlocking, holding: Holding) -> None:
    claim = signals.claims[holding.rear + holding.shift]
    if claim.ahead != NOBODY:
        signals.claims[claim.ahead].behind = claim.behind
    if claim.behind != NOBODY:
        signals.claims[claim.behind].ahead = claim.ahead
    else:
        signals.sections[signals.blocks[holding.rear].section].last = claim.ahead
    holding.rear += 1


@hot_rule
def release_behind(signals: Interlocking, number: int) -> None:
    """Free the blocks whose overlap the rear has cleared."""
    train, holding = signals.trains[number], signals.holdings[number]
    cleared = train.position - max(train.length + signals.scheme.overlap, 2 * TOLERANCE)
    while holding.rear < holding.next - 1 and signals.blocks[holding.rear].end <= cleared:
        _release_rear(signals, holding)


@rule
def release_all(signals: Interlocking, number: int) -> None:
    holding = signals.holdings[number]
    while holding.rear < holding.next:
        _release_rear(signals, holding)


@rule
def _neighbours(signals: Interlocking, train: Train, block: Block) -> tuple[int, int]:
    """The claims ahead of and behind a train that is placed in a block."""
    ahead, behind = signals.sections[block.section].last + 0, NOBODY
    while ahead != NOBODY and _depth(signals, ahead) < train.position - block.start:
        ahead, behind = signals.claims[ahead].ahead + 0, ahead
    return ahead, behind


@rule
def _obstacle_to_placing(signals: Interlocking, train: Train, block: Block, head: float) -> int:
    """The claim that leaves no room in a block for a train that could run on to `head`."""
    last, scheme = signals.sections[block.section].last + 0, signals.scheme
    if last == NOBODY or not scheme.moving or _opposes(signals, last, block):
        return last
    ahead, behind = _neighbours(signals, train, block)
    room = max(scheme.margin, CLEARANCE)
    if ahead != NOBODY and _rear_depth(signals, ahead) - room < head - block.start:
        return ahead
    if behind != NOBODY:
        follower = signals.trains[signals.claims[behind].train]
        needs = stopping_distance(follower, scheme.step) if follower.speed > 0.0 else 0.0
        if _depth(signals, behind) + needs + room > train.position - train.length - block.start:
            return behind
    return NOBODY


@rule
def _opposes(signals: Interlocking, claim: int, block: Block) -> bool:
    return signals.blocks[signals.claims[claim].block].direction != block.direction


@rule
def place(signals: Interlocking, number: int) -> bool:
    """Put a train on the track if its place is free, and the line on which it could stop."""
    train, holding = signals.trains[number], signals.holdings[number]
    head = train.position + train.speed**2 / (2.0 * train.weakest_braking)
    head = min(head, train.end)
    beyond = holding.rear + 1
    while beyond < holding.last and signals.blocks[beyond].start - signals.scheme.margin < head:
        beyond += 1
    for block in range(holding.rear, beyond):
        obstacle = _obstacle_to_placing(signals, train, signals.blocks[block], head)
        if obstacle != NOBODY:
            train.blocker = signals.claims[obstacle].train
            return False
    for block in range(holding.rear, beyond):
        ahead, behind = _neighbours(signals, train, signals.blocks[block])
        _join(signals, number, block, ahead, behind)
    holding.next = beyond
    return True


@rule
def _obstacle(signals: Interlocking, holding: Holding) -> int:
    """The claim that keeps a train from reserving its next block."""
    block = signals.blocks[holding.next]
    last = signals.sections[block.section].last + 0
    if not signals.scheme.moving:
        return last
    leader = signals.claims[holding.next - 1 + holding.shift].ahead + 0
    if leader != NOBODY:  # it must not get into the next queue before the train that it follows
        return leader
    if last != NOBODY and (_opposes(signals, last, block) or _rear_depth(signals, last) < 0.0):
        return last
    return NOBODY


@hot_rule
def grant(signals: Interlocking, number: int) -> None:
    """Reserve as far as the train needs and can, and give it its movement authority."""
    train, holding, scheme = signals.trains[number], signals.holdings[number], signals.scheme
    wanted = train.position + stopping_distance(train, scheme.step)
    authority, blocker = inf, NOBODY
    while holding.next < holding.last:
        block = signals.blocks[holding.next]
        if block.start - scheme.margin >= wanted:
            authority = block.start - scheme.margin
            break
        obstacle = _obstacle(signals, holding)
        if obstacle != NOBODY and train.position <= block.start + TOLERANCE:
            authority, blocker = block.start - scheme.margin, signals.claims[obstacle].train + 0
            break
        _join(signals, number, holding.next + 0, signals.sections[block.section].last + 0, NOBODY)
        holding.next += 1
    train.authority, train.authority_speed = authority, 0.0
    train.blocker, train.authority_moves = blocker, False
    if scheme.moving:
        _trail(signals, train, holding)
    if train.authority >= train.end:
        train.authority, train.authority_speed, train.blocker = train.end, train.end_speed, NOBODY


@rule
def _trail(signals: Interlocking, train: Train, holding: Holding) -> None:
    """Moving block: end the authority a margin behind the nearest rear."""
    for block in range(holding.rear, holding.next):
        ahead = signals.claims[block + holding.shift].ahead + 0
        if ahead != NOBODY:
            end = signals.blocks[block].start + _rear_depth(signals, ahead) - signals.scheme.margin
            if end <= train.authority:
                train.authority, train.blocker = end, signals.claims[ahead].train
                train.authority_moves = signals.trains[train.blocker].speed > 0.0
