"""Under the policy of priorities, a train waits in a loop for one that would catch it up."""

from plant.compiled import kernel, rule
from plant.signalling.distances import trailing_length
from plant.signalling.interlocking import Interlocking
from plant.train.state import NOBODY, Status, Train

LONGEST_WAIT = 600.0  # s
WORTHWHILE = 30.0  # s that the other must be earlier where their ways part
STOP_LOSS = 45.0  # s of braking and starting


@rule
def _time_to(signals: Interlocking, number: int, place: float, now: float) -> float:
    """A guess at when a train passes a place."""
    train, pace = signals.trains[number], signals.reservations[number].pace
    time, position = max(now, train.journey.resume), train.motion.position
    for stop in signals.stops[train.journey.stop : train.journey.last_stop]:
        if stop.position < place:
            time = max(
                time + (stop.position - position) / pace + stop.dwell + STOP_LOSS, stop.depart
            )
            position = stop.position
    return time + max(place - position, 0.0) / pace


@rule
def _comes_round(signals: Interlocking, number: int, other: int, row: int) -> int:
    """The other train's row at our block `row`, if it comes from our line and round our stand."""
    ours, theirs, blocks = signals.reservations[number], signals.reservations[other], signals.blocks
    signals.scheme.searches += 1
    search, meets = signals.scheme.searches, theirs.route.first + 0
    while meets < theirs.last and (
        meets < theirs.next or blocks[meets].section != blocks[row].section
    ):
        signals.sections[blocks[meets].section].marked = search
        meets += 1
    if meets == theirs.last or blocks[meets].direction != blocks[row].direction:
        return NOBODY
    rear, behind = (
        blocks[ours.next].start - signals.scheme.margin - trailing_length(signals.trains[number]),
        False,
    )
    for block in blocks[ours.route.first : row]:
        if signals.sections[block.section].marked == search:
            if block.end > rear:
                return NOBODY
            behind = True
    return meets if behind else NOBODY


@rule
def _is_coming(train: Train, waiter: Train, now: float) -> bool:
    if train.status == Status.WAITING:
        return (
            now < train.journey.resume < now + LONGEST_WAIT and train.journey.predecessor == NOBODY
        )
    stuck = train.motion.speed == 0.0 and train.authority.obstructed and waiter.motion.speed == 0.0
    return train.status == Status.RUNNING and not stuck


@kernel
def overtaker(signals: Interlocking, number: int, row: int, now: float) -> int:
    """The train that is to take the block `row`, where two ways merge, before this one.

    It is not waited for once it stands for want of line, so the wait locks nothing.
    """
    ours, blocks = signals.reservations[number], signals.blocks
    for other in range(len(signals.trains)):
        theirs, train = signals.reservations[other], signals.trains[other]
        if theirs.priority <= ours.priority or not _is_coming(train, signals.trains[number], now):
            continue
        meets = _comes_round(signals, number, other, row)
        if (
            meets == NOBODY
            or _time_to(signals, other, blocks[meets].start, now) > now + LONGEST_WAIT
        ):
            continue
        shared = 1
        while (
            row + shared < ours.last
            and meets + shared < theirs.last
            and blocks[row + shared].section == blocks[meets + shared].section
        ):
            shared += 1
        own = _time_to(signals, number, blocks[row + shared - 1].end, now)
        if _time_to(signals, other, blocks[meets + shared - 1].end, now) < own - WORTHWHILE:
            return int(other)
    return NOBODY
