"""Finds the train ahead, for a controller's information. Protection never relies on it."""

from plant.compiled import Record, hot_rule
from plant.signalling.interlocking import Interlocking
from plant.train.state import NOBODY


class Ahead(Record):
    """The true state of the next train that runs our way."""

    train: int
    offset: float  # from a position on its route to the same place on ours
    meets: float  # a place on our route that is on its route too
    rear: float
    speed: float
    acceleration: float
    resume: float  # it stands until then


@hot_rule
def look_ahead(signals: Interlocking, number: int, step: float, ahead: Ahead) -> None:
    """It is the first that has a claim on our route before us, so it may be about to join it."""
    reserved = signals.reservations[number]
    ahead.train = NOBODY
    for row in range(reserved.rear, reserved.last):
        block = signals.blocks[row]
        claim = signals.sections[block.section].last + 0
        if row < reserved.next:
            claim = signals.claims[row + reserved.shift].ahead + 0
        if claim == NOBODY:
            continue
        other = signals.claims[claim].train
        theirs, leader = signals.blocks[signals.claims[claim].block], signals.trains[other]
        if theirs.direction == block.direction and other != number and not leader.left_behind:
            ahead.train, ahead.offset, ahead.meets = other, block.start - theirs.start, block.start
            ahead.rear = leader.motion.position - leader.length + ahead.offset
            ahead.speed = leader.motion.speed
            ahead.acceleration = (leader.motion.speed - leader.motion.last_speed) / step
            ahead.resume = leader.journey.resume
        return
