"""Each section's queue of claims: a train joins it ahead of itself, and leaves it behind."""

from math import inf

from plant.compiled import hot_rule, rule
from plant.signalling.distances import cleared_to, known_rear
from plant.signalling.interlocking import Block, Interlocking, Reservation, Section
from plant.signalling.switches import release_switches, set_switches
from plant.train.state import NOBODY, Train


@hot_rule
def _depth(signals: Interlocking, claim: int) -> float:
    """How far the claiming train's head is into the section."""
    holder = signals.claims[claim]
    return signals.trains[holder.train].motion.position - signals.blocks[holder.block].start


@hot_rule
def rear_depth(signals: Interlocking, claim: int) -> float:
    """Give how far the claiming train's rear is known to be into the section."""
    holder = signals.claims[claim]
    return known_rear(signals.trains[holder.train]) - signals.blocks[holder.block].start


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
    block = signals.blocks[signals.reservations[number].next]
    ahead, behind = neighbours(signals, signals.trains[number], block)
    join_between(signals, number, ahead, behind)


@rule
def join_between(signals: Interlocking, number: int, ahead: int, behind: int) -> None:
    """Claim the train's next block, between two claims in its queue."""
    reserved = signals.reservations[number]
    block, row = signals.blocks[reserved.next], reserved.next + reserved.shift
    section, claim = signals.sections[block.section], signals.claims[row]
    if reserved.next == reserved.rear:
        reserved.first = reserved.rear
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
    set_switches(signals, number, reserved.next + 0)
    reserved.next += 1
    signals.scheme.changes += 1


@rule
def _release_rear(signals: Interlocking, reserved: Reservation, time: float) -> None:
    row = reserved.rear + reserved.shift
    claim, section = signals.claims[row], signals.sections[signals.blocks[reserved.rear].section]
    if claim.ahead != NOBODY:
        signals.claims[claim.ahead].behind = claim.behind
    if claim.behind != NOBODY:
        signals.claims[claim.behind].ahead = claim.ahead
    else:
        section.last = claim.ahead
    release_switches(signals, reserved, time)
    section.gone = max(section.gone, claim.turn)
    reserved.rear += 1


@hot_rule
def released_at(signals: Interlocking, train: Train, beyond: float, time: float) -> float:
    """When a place is free that the rear has passed by so much, or is now reported to."""
    speed = inf if train.reports else max(train.motion.speed, train.motion.last_speed, 0.1)
    return time - beyond / speed + signals.scheme.release_time


@hot_rule
def release_behind(signals: Interlocking, number: int, time: float) -> None:
    """Free the blocks that the rear has cleared, once the release time is over."""
    train, reserved = signals.trains[number], signals.reservations[number]
    rear, claims, shift = cleared_to(train), signals.claims, reserved.shift
    while reserved.cleared < reserved.next - 1 and signals.blocks[reserved.cleared].end <= rear:
        beyond = rear - signals.blocks[reserved.cleared].end
        claims[reserved.cleared + shift].free_at = released_at(signals, train, beyond, time)
        reserved.cleared += 1
    while reserved.rear < reserved.cleared and claims[reserved.rear + shift].free_at <= time:
        _release_rear(signals, reserved, claims[reserved.rear + shift].free_at)


@rule
def release_all(signals: Interlocking, number: int) -> None:
    reserved = signals.reservations[number]
    while reserved.rear < reserved.next:
        _release_rear(signals, reserved, signals.scheme.time)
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
