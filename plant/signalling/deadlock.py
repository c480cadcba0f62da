"""Keeps single track from locking: a train claims it only up to a stand that locks nobody in.

A train's *stand* is where it would halt if it got no further authority. One train depends on
another if that one's stand lies on its remaining way. While no train depends on itself, one of them
can always run to its end, and then the next (the banker's argument). So a train hops: it claims,
all at once, the fewest blocks whose last ones are needed by no train that it depends on.

Where trains turn round, `reachability` judges the stands instead, and this check takes over
only from a state that it finds unsafe.
"""

from math import inf

from plant.compiled import kernel, rule
from plant.signalling.interlocking import Interlocking, obstacle_to_claiming, trailing_length
from plant.signalling.reachability import is_safe_claim, is_safe_state, stays_on_one_way_track
from plant.train.state import NOBODY


@rule
def _stand_from(signals: Interlocking, number: int, beyond: int, queued: bool) -> float:
    """Where a train's stand begins if it holds the blocks before `beyond`."""
    train, reserved = signals.trains[number], signals.reservations[number]
    if queued:  # behind another train under moving block, it may halt anywhere
        return -inf
    if beyond == reserved.last:
        return train.journey.end - trailing_length(signals, train) if train.journey.stays else inf
    return signals.blocks[beyond].start - signals.scheme.margin - trailing_length(signals, train)


@rule
def _leader(signals: Interlocking, number: int) -> int:
    """Under moving block, the train ahead in the last section that this one has claimed."""
    reserved = signals.reservations[number]
    if reserved.next == reserved.rear:
        return NOBODY
    ahead = signals.claims[reserved.next - 1 + reserved.shift].ahead
    return NOBODY if ahead == NOBODY else signals.claims[ahead].train + 0


@rule
def _push(signals: Interlocking, number: int, depth: int) -> int:
    if number == NOBODY or signals.reservations[number].searched == signals.scheme.searches:
        return depth
    signals.reservations[number].searched, signals.stack[depth] = signals.scheme.searches, number
    return depth + 1


@rule
def _visit(signals: Interlocking, row: int, mark: bool, depth: int) -> int:
    """Mark a block as needed, and push the trains that stand in it."""
    section = signals.sections[signals.blocks[row].section]
    if mark:
        section.needed = signals.scheme.searches
    claim = section.last + 0
    while claim != NOBODY:
        other = signals.claims[claim].train + 0
        queued = _leader(signals, other) != NOBODY
        stand = _stand_from(signals, other, signals.reservations[other].next + 0, queued)
        if signals.blocks[signals.claims[claim].block].end > stand:
            depth = _push(signals, other, depth)
        claim = signals.claims[claim].ahead + 0
    return depth


@rule
def _mark_needs(signals: Interlocking, number: int) -> None:
    """Mark the sections still needed by the trains that this one depends on, however indirectly."""
    signals.scheme.searches += 1
    depth = _push(signals, number, 0)
    while depth > 0:
        depth -= 1
        current = signals.stack[depth]
        reserved = signals.reservations[current]
        depth = _push(signals, _leader(signals, current), depth)
        for row in range(reserved.next, reserved.unguarded):
            depth = _visit(signals, row, current != number, depth)


@rule
def _in_the_way(signals: Interlocking, number: int, beyond: int) -> bool:
    """Whether the stand before `beyond` is marked as needed."""
    reserved = signals.reservations[number]
    queued = _leader(signals, number) != NOBODY
    if beyond > reserved.next:
        last = signals.sections[signals.blocks[beyond - 1].section].last
        formed_from = signals.trains[number].journey.predecessor
        queued = last != NOBODY and signals.claims[last].train != formed_from
    stand = _stand_from(signals, number, beyond, queued)
    needed = two_way = False
    for row in range(reserved.rear, beyond):
        if signals.blocks[row].end > stand:
            section = signals.sections[signals.blocks[row].section]
            needed |= section.needed == signals.scheme.searches
            two_way |= section.two_way
    # A turnaround can close a circle of needs without locking anything.
    return needed and (two_way or not signals.scheme.turnarounds)


@kernel
def safe_hop(signals: Interlocking, number: int, least: int, barrier: float) -> int:
    """The block before which a train can stand safely, from `least` on and short of `barrier`.

    The blocks before `least` must be free. Gives -1 if there is none, and notes the `obstacle`.
    """
    reserved = signals.reservations[number]
    reserved.obstacle = NOBODY
    if signals.scheme.turnarounds and stays_on_one_way_track(signals, number, least):
        return least
    by_reachability = signals.scheme.turnarounds and is_safe_state(signals)
    if not by_reachability:
        _mark_needs(signals, number)
    beyond = least
    while (
        not is_safe_claim(signals, number, beyond)
        if by_reachability
        else _in_the_way(signals, number, beyond)
    ):
        last = beyond == reserved.last
        if last or signals.blocks[beyond].start - signals.scheme.margin >= barrier:
            return -1
        reserved.obstacle = obstacle_to_claiming(signals, number, beyond)
        if reserved.obstacle != NOBODY:
            return -1
        beyond += 1
    return beyond
