"""Overlaps: a train may approach a signal only while its own path is free for some way beyond.

That path is then locked, with its junctions and crossings, until the train stands or claims it.
"""

from enum import IntEnum

from plant.compiled import kernel, rule
from plant.signalling.interlocking import (
    Interlocking,
    crossing_holder,
    opposes,
    rear_depth,
    released_at,
    trailing_length,
)
from plant.train.state import NOBODY, Status


class Task(IntEnum):
    TAKE = 0  # the overlap beyond some blocks that the train is about to claim
    FOLLOW = 1  # the train's last step


@kernel
def overlaps(signals: Interlocking, task: int, number: int, beyond: int, time: float) -> int:
    """Gives the train that keeps this one from the overlap at the block `beyond`, if any."""
    if task == Task.FOLLOW:
        _follow(signals, number, time)
        return NOBODY
    obstacle, waivable = _obstacle(signals, number, beyond, time)
    train = signals.trains[number]
    # As with a warning route: trains that stand in each other's overlaps would wait for ever.
    if obstacle != NOBODY and not (waivable and train.motion.speed == 0.0):
        return obstacle
    _lock(signals, number, number, NOBODY)
    if obstacle == NOBODY and (train.on_track or train.motion.speed > 0.0):
        reserved = signals.reservations[number]
        reserved.overlap.first, reserved.overlap.last = beyond, _last_row(signals, number, beyond)
        _lock(signals, number, NOBODY, number)
    return NOBODY


@rule
def _last_row(signals: Interlocking, number: int, beyond: int) -> int:
    row, far = beyond, signals.blocks[beyond - 1].end + signals.scheme.overlap
    while row < signals.reservations[number].route.last and signals.blocks[row].start < far:
        row += 1
    return row


@rule
def _lock(signals: Interlocking, number: int, old: int, new: int) -> None:
    """Hand the blocks of a train's overlap from `old` to `new`: itself, or NOBODY."""
    span = signals.reservations[number].overlap
    for block in signals.blocks[span.first : span.last]:
        section = signals.sections[block.section]
        section.overlap_of = new if section.overlap_of == old else section.overlap_of
        crossed = block.crossing < signals.blocks[span.first].start + signals.scheme.overlap
        for lock in signals.locks[section.first_lock : section.last_lock if crossed else 0]:
            if signals.overlap_lockers[lock] == old:
                signals.overlap_lockers[lock] = new
    span.last = span.first if new == NOBODY else span.last


@rule
def _obstacle(signals: Interlocking, number: int, beyond: int, time: float) -> tuple[int, bool]:
    """The train in the way, and whether it stands and may be waiting for this one."""
    reserved, trains = signals.reservations[number], signals.trains
    far, own = (
        signals.blocks[beyond - 1].end + signals.scheme.overlap,
        trains[number].journey.predecessor,
    )
    before = signals.sections[signals.blocks[beyond - 1].section]
    for block in signals.blocks[beyond : _last_row(signals, number, beyond)]:
        section = signals.sections[block.section]
        claim, other = section.last + 0, section.overlap_of + 0
        holder = NOBODY if claim == NOBODY else signals.claims[claim].train + 0
        if holder != NOBODY and holder != number and holder != own:
            stands = trains[holder].motion.speed == 0.0
            if opposes(signals, claim, block):
                return holder, stands
            if block.start + rear_depth(signals, claim) < min(far, block.end):
                return holder, stands and section.guarded and trains[holder].authority.obstructed
        if other != NOBODY and other != number:
            return other, False
        other = crossing_holder(signals, section, number) if block.crossing < far else NOBODY
        if other != NOBODY and other != holder:
            return other, trains[other].motion.speed == 0.0
        if before.left_for == block.section and time < before.released and before.left_by != number:
            reserved.awaits_release = True
            return before.left_by + 0, False
    return NOBODY, False


@rule
def _follow(signals: Interlocking, number: int, time: float) -> None:
    """Unlock the overlap of a train that has come to a stand, and time those it has cleared."""
    train, reserved = signals.trains[number], signals.reservations[number]
    moved = train.motion.last_speed > 0.0 or train.motion.position > train.motion.last_position
    halted = train.motion.speed == 0.0 and (moved or train.conflict.held)
    if halted or train.status != Status.RUNNING:
        _lock(signals, number, number, NOBODY)
    rear = train.motion.position - trailing_length(train) - signals.scheme.overlap
    while reserved.passed < reserved.next - 1 and signals.blocks[reserved.passed].end <= rear:
        block = signals.blocks[reserved.passed]
        section, reserved.passed = signals.sections[block.section], reserved.passed + 1
        section.left_by, section.left_for = number, signals.blocks[reserved.passed].section
        section.released = released_at(signals, train, rear - block.end, time)
