"""A train splits: the part that it leaves behind brakes, and stays on the line like a train.

That part brakes as hard as the train can. So it never runs into the front part, and is the worst
that a virtually coupled follower must allow for. It sends no reports.
"""

from plant.compiled import kernel, rule
from plant.monitor.presence import Monitor, begin_watch, follow_rear
from plant.physics.braking import steady_distance
from plant.signalling.interlocking import Interlocking
from plant.signalling.queues import join_between
from plant.train.faults import FaultKind
from plant.train.journey import Line
from plant.train.path import extend_path, point_at
from plant.train.state import Kind, Log, State, Status, Train, log_event, rows


@rule
def run_out(part: Train, log: Log, time: float, duration: float) -> None:
    """Let a part that was left behind brake for a while."""
    motion, braking = part.motion, part.rating.hardest_braking
    began, duration = (
        State(time, motion.position, motion.speed),
        min(duration, motion.speed / braking),
    )
    motion.speed = 0.0 if duration == began.speed / braking else began.speed - braking * duration
    motion.position += (began.speed + motion.speed) / 2 * duration
    extend_path(part, log, began, time + duration)


@kernel
def split(signals: Interlocking, monitor: Monitor, line: Line, log: Log, number: int) -> int:
    """Split a train, if that was due in the last step. Gives 1 if it did."""
    train, clock = signals.trains[number], log.clock
    for fault in line.faults[rows(train.rating.faults)]:
        # A time that came before this service did was one of the service that formed it.
        own = (
            fault.begins >= train.journey.powered
            or train.journey.powered == train.journey.departure
        )
        if fault.kind == FaultKind.TRAIN_SPLIT and own and fault.begins <= clock.time:
            time = max(fault.begins, clock.time - clock.step)
            _leave_behind(
                train, signals.trains[train.journey.remnant], log, number, time, fault.share
            )
            _share_claims(signals, number)
            follow_rear(monitor, number)
            begin_watch(monitor, train.journey.remnant + 0)
            return 1
    return 0


@rule
def _leave_behind(
    train: Train, part: Train, log: Log, number: int, time: float, share: float
) -> None:
    then, motion = point_at(train, log, time), part.motion
    part.length = share * train.length
    train.length, train.share_kept = train.length - part.length, train.share_kept * (1.0 - share)
    event = log_event(log, Kind.TRAIN_SPLIT, time, number, train)
    event.position, event.speed, event.length = then.position, then.speed, part.length
    gap = min(2.0 * train.rating.surge, part.length)  # in which the front part's cars can swing
    motion.position, motion.speed = then.position - train.length - gap, then.speed
    part.length -= gap
    part.journey.end = motion.position + steady_distance(then.speed, part.rating.hardest_braking)
    motion.path.first = motion.path.last = log.clock.pieces
    run_out(part, log, time, log.clock.time - time)
    part.status, part.on_track, part.report = Status.FAILED, True, train.report
    part.rating.surge, part.journey.departure = train.rating.surge, time
    part.authority.end = part.journey.end


@rule
def _share_claims(signals: Interlocking, number: int) -> None:
    """The part takes the place behind the train in each queue, as far as it will run."""
    part = signals.trains[number].journey.remnant + 0
    front, behind = signals.reservations[number], signals.reservations[part]
    behind.rear = behind.next = behind.cleared = behind.passed = front.rear
    end = signals.trains[part].journey.end
    while behind.next < front.next and (
        behind.next == behind.rear or signals.blocks[behind.next].start < end
    ):
        claim = behind.next + front.shift
        join_between(signals, part, claim, signals.claims[claim].behind + 0)
    behind.last, behind.granted = behind.next, end
