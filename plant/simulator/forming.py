"""A train is one thing through a turn: the service that it forms begins where it has stopped."""

from plant.compiled import is_set, rule
from plant.protection.onboard import OnboardTables
from plant.signalling.distances import trailing_length
from plant.signalling.interlocking import Interlocking
from plant.train.state import Train

NEVER_MADE = 1e-12  # the turn of a claim that is skipped: before every real one, and not 0


@rule
def hand_over(signals: Interlocking, fleet: OnboardTables, before: Train) -> None:
    """Put the service that a train forms in that train's true place, as soon as it has arrived."""
    number = int(before.journey.successor)
    train = signals.trains[number]
    beyond = before.motion.position - before.journey.end
    if train.journey.turns:  # its head is the other's rear, which cars may have drawn in or out
        start = train.journey.start - beyond + before.length - train.length
    else:
        start = train.journey.start + beyond
    train.journey.start = start
    train.motion.position = train.motion.last_position = train.journey.start
    train.length, train.share_kept = before.length, before.share_kept
    train.journey.powered = before.journey.arrival
    if is_set(fleet.consists[number]):
        fleet.consists[number].coupling.origin = train.journey.start
    _find_rear_block(signals, number)


@rule
def _find_rear_block(signals: Interlocking, number: int) -> None:
    train, reserved = signals.trains[number], signals.reservations[number]
    rear, row = train.motion.position - trailing_length(train), int(reserved.route.first)
    while row < reserved.last - 1 and signals.blocks[row].end <= rear:
        signals.claims[row + reserved.shift].turn = NEVER_MADE
        row += 1
    reserved.rear = reserved.next = reserved.sighted = reserved.cleared = reserved.passed = row
    signals.scheme.changes += 1
