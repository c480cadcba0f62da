"""Overlaps: a train may run at a signal only while its own path is locked for some way beyond.

The lock takes in junctions and crossings. It ends when the train claims that path, dwells, or
stands at the end of its authority. The train is then held where it is, until it has one again.
"""

from enum import IntEnum
from math import inf

from plant.compiled import kernel, rule
from plant.signalling.distances import trailing_length
from plant.signalling.interlocking import TOLERANCE, Interlocking
from plant.signalling.obstacles import crossing_holder
from plant.signalling.queues import opposes, rear_depth, released_at
from plant.train.state import NOBODY, Status


class Task(IntEnum):
    TAKE = 0  # the overlap beyond some blocks that the train holds, or is about to claim
    GIVE_UP = 1
    FOLLOW = 2  # the train's last step


@kernel
def overlaps(signals: Interlocking, task: int, number: int, beyond: int, time: float) -> int:
    """Gives the train that keeps this one from the overlap at the block `beyond`, if any."""
    if task == Task.FOLLOW:
        _follow(signals, number, time)
        return NOBODY
    obstacle = _obstacle(signals, number, beyond, time) if task == Task.TAKE else NOBODY
    if obstacle == NOBODY:
        _lock(signals, number, number, NOBODY)
        signals.scheme.changes += 1
    reserved = signals.reservations[number]
    if task == Task.GIVE_UP:
        reserved.unlocked_at = signals.trains[number].authority.end
    elif obstacle == NOBODY:
        reserved.overlap.first, reserved.overlap.last = beyond, overlap_end(signals, number, beyond)
        reserved.unlocked_at = inf
        _lock(signals, number, NOBODY, number)
    return obstacle


@rule
def overlap_end(signals: Interlocking, number: int, beyond: int) -> int:
    """Give the first block after the overlap that begins with the block `beyond`."""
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
            if signals.crossings[lock].overlap_of == old:
                signals.crossings[lock].overlap_of = new
    span.last = span.first if new == NOBODY else span.last


@rule
def _obstacle(signals: Interlocking, number: int, beyond: int, time: float) -> int:
    reserved = signals.reservations[number]
    far = signals.blocks[beyond - 1].end + signals.scheme.overlap
    before = signals.sections[signals.blocks[beyond - 1].section]
    for block in signals.blocks[beyond : overlap_end(signals, number, beyond)]:
        section = signals.sections[block.section]
        claim, other = section.last + 0, section.overlap_of + 0
        holder = NOBODY if claim == NOBODY else signals.claims[claim].train + 0
        if holder != NOBODY and holder != number:
            rear = block.start + rear_depth(
                signals, claim
            )  # on the end, for a train without length
            if (rear < far and rear <= block.end + TOLERANCE) or opposes(signals, claim, block):
                return holder
        if other != NOBODY and other != number:
            return other
        other = crossing_holder(signals, block.section + 0, number, True)
        if other != NOBODY and block.crossing < far:
            return other
        if before.left_for == block.section and time < before.released and before.left_by != number:
            reserved.awaits_release = True
            return before.left_by + 0
    return NOBODY


@rule
def _follow(signals: Interlocking, number: int, time: float) -> None:
    """Unlock the overlap of a train whose run is over, and time those that it has cleared."""
    train, reserved = signals.trains[number], signals.reservations[number]
    if train.status != Status.RUNNING:
        _lock(signals, number, number, NOBODY)
    rear = train.motion.position - trailing_length(train) - signals.scheme.overlap
    while reserved.passed < reserved.next - 1 and signals.blocks[reserved.passed].end <= rear:
        block = signals.blocks[reserved.passed]
        section, reserved.passed = signals.sections[block.section], reserved.passed + 1
        section.left_by, section.left_for = number, signals.blocks[reserved.passed].section
        section.released = released_at(signals, train, rear - block.end, time)
