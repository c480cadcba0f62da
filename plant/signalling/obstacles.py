"""Which train keeps another from a block: for its place as it sets off, or for its way ahead."""

from plant.compiled import rule
from plant.signalling.distances import standing_length
from plant.signalling.interlocking import (
    TOLERANCE,
    Block,
    Interlocking,
    Section,
    Separation,
)
from plant.signalling.queues import neighbours, opposes, rear_depth
from plant.signalling.switches import last_over_switch
from plant.train.state import NOBODY, Train, rows

CLEARANCE = 1e-3  # m: the least room for placing a train


@rule
def _other_holder(signals: Interlocking, section: int, number: int) -> int:
    claim = NOBODY if section == NOBODY else signals.sections[section].last + 0
    while claim != NOBODY and signals.claims[claim].train == number:
        claim = signals.claims[claim].ahead + 0
    return NOBODY if claim == NOBODY else signals.claims[claim].train + 0


@rule
def crossing_holder(signals: Interlocking, row: int, number: int, across: bool) -> int:
    """Give another train that holds one of a section's crossings, or whose overlap locks one.

    With `across`, one that holds it on the section's own track does not count.
    """
    section = signals.sections[row]
    for lock in signals.locks[section.first_lock : section.last_lock]:
        crossing = signals.crossings[lock]
        for side in range(2):
            first, second = int(crossing.sections[side, 0]), int(crossing.sections[side, 1])
            for touching in (first, second):
                other = _other_holder(signals, touching, number)
                if other != NOBODY and not (across and row in (first, second)):
                    return other
        if crossing.overlap_of != NOBODY and crossing.overlap_of != number:
            return int(crossing.overlap_of)
    return NOBODY


@rule
def locker(signals: Interlocking, row: int, number: int) -> int:
    """Another train that locks a section without holding it."""
    section = signals.sections[row]
    if section.overlap_of != NOBODY and section.overlap_of != number:
        return section.overlap_of + 0
    return crossing_holder(signals, row, number, False)


@rule
def _due_first(signals: Interlocking, number: int, row: int) -> int:
    """Under a fixed order, the train whose turn at a block comes before this one's."""
    own = signals.claims[row + signals.reservations[number].shift]
    for before in signals.earlier[rows(own.after)]:
        if signals.claims[before].turn == 0.0 and signals.claims[before].train != number:
            return int(signals.claims[before].train)
    return NOBODY


@rule
def obstacle_to_placing(signals: Interlocking, number: int, row: int, head: float) -> int:
    """The train that leaves no room in a block for one that is placed and could run to `head`."""
    train, block, scheme = signals.trains[number], signals.blocks[row], signals.scheme
    section = signals.sections[block.section]
    if _due_first(signals, number, row) != NOBODY:
        return _due_first(signals, number, row)
    after = signals.claims[row + signals.reservations[number].shift].after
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
            promised = (
                after.first < after.last
                or onward
                or (section.guarded and is_crowded(signals, section))
            )
            granted = follower.granted - signals.blocks[signals.claims[behind].block].start
            if promised or granted + room > train.motion.position - train.length - block.start:
                claim = behind
    while claim != NOBODY and signals.claims[claim].train == train.journey.predecessor:
        claim = signals.claims[claim].ahead + 0
    if claim != NOBODY and scheme.moving and formed and _goes_first(signals, train, claim, block):
        claim = NOBODY
    if claim != NOBODY:
        return signals.claims[claim].train + 0
    if formed and section.last != NOBODY and not (train.journey.turns or scheme.moving):
        return NOBODY  # it only takes over what the train that formed it holds
    other = locker(signals, block.section + 0, train.journey.predecessor + 0)
    return last_over_switch(signals, number, row) if other == NOBODY else other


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
def _leader_before(signals: Interlocking, number: int, row: int) -> int:
    """Give the claim of the train that this one follows in the block before `row`."""
    reserved = signals.reservations[number]
    if row == reserved.next:
        return signals.claims[row - 1 + reserved.shift].ahead + 0
    return signals.sections[signals.blocks[row - 1].section].last + 0


@rule
def _runs_on(signals: Interlocking, leader: int, claim: int) -> bool:
    """Say whether `claim` is a leader's next, for a block that it is sure to draw wholly into."""
    if claim != leader + 1 or signals.claims[claim].train != signals.claims[leader].train:
        return False
    train = signals.trains[signals.claims[claim].train]
    start = signals.blocks[signals.claims[claim].block].start
    return not train.journey.stays or train.journey.end - standing_length(train) > start


@rule
def _claim_in_the_way(signals: Interlocking, number: int, row: int) -> int:
    """Under moving block, a train joins a queue once its leader and the last there are wholly in.

    A virtually coupled one stays with its leader, where no other way leads into that queue.
    """
    block, leader = signals.blocks[row], _leader_before(signals, number, row)
    claim = signals.sections[block.section].last + 0
    if (
        leader != NOBODY
        and signals.claims[leader].train != signals.trains[number].journey.predecessor
    ):
        coupled = signals.scheme.separation == Separation.RELATIVE and block.sole_way_in
        return NOBODY if coupled and _runs_on(signals, leader, claim) else leader
    same_way = claim != NOBODY and not opposes(signals, claim, block)
    return NOBODY if same_way and rear_depth(signals, claim) > 2 * TOLERANCE else claim


@rule
def _is_last_lap(signals: Interlocking, number: int, claim: int, block: Block) -> bool:
    """Say whether a claim is the train's own, from so far round a ring that it is no obstacle."""
    lap = block.start - signals.blocks[signals.claims[claim].block].start
    own = signals.claims[claim].train == number and not opposes(signals, claim, block)
    return own and lap > standing_length(signals.trains[number]) + signals.scheme.overlap


@rule
def obstacle_to_claiming(signals: Interlocking, number: int, row: int) -> int:
    """The train that keeps this one from claiming a block, were it to hold those before it."""
    section = signals.sections[signals.blocks[row].section]
    if _due_first(signals, number, row) != NOBODY:
        return _due_first(signals, number, row)
    claim, formed_from = section.last + 0, signals.trains[number].journey.predecessor
    if signals.scheme.moving:
        claim = _claim_in_the_way(signals, number, row)
    elif claim != NOBODY and _is_last_lap(signals, number, claim, signals.blocks[row]):
        claim = NOBODY
    if claim == NOBODY:
        own = number if formed_from == NOBODY else formed_from + 0
        other = locker(signals, signals.blocks[row].section + 0, own)
        return last_over_switch(signals, number, row) if other == NOBODY else other
    holder = signals.claims[claim].train + 0
    return NOBODY if holder == formed_from else holder


@rule
def conflict_after_overrun(signals: Interlocking, number: int) -> int:
    """Give a train that has any right to the blocks into which this one has run without leave."""
    reserved = signals.reservations[number]
    for row in range(reserved.rear, reserved.next):
        block, ahead = signals.blocks[row], signals.claims[row + reserved.shift].ahead + 0
        if block.start < reserved.tripped_at:
            continue
        if ahead != NOBODY and not _is_last_lap(signals, number, ahead, block):
            leads = (
                not opposes(signals, ahead, block) and rear_depth(signals, ahead) > 2 * TOLERANCE
            )
            if not (signals.scheme.moving and leads):
                return signals.claims[ahead].train + 0
        other = locker(signals, block.section + 0, number)
        if other != NOBODY:
            return other
    return NOBODY


@rule
def obstacle_in(signals: Interlocking, number: int, first: int, beyond: int) -> int:
    """The first that `obstacle_to_claiming` finds in some blocks."""
    for row in range(first, beyond):
        obstacle = obstacle_to_claiming(signals, number, row)
        if obstacle != NOBODY:
            return obstacle
    return NOBODY
