"""Position reports: all that a moving-block trackside knows of where a train is."""

from math import floor, inf

from plant.compiled import Bundle, Record, Table, kernel, rule
from plant.protection.onboard import Onboard, OnboardTables
from plant.train.faults import NEVER, FaultKind, lost
from plant.train.journey import Line
from plant.train.sensors import Fading, fades, measured_position, measured_speed, uniform
from plant.train.state import INSTANT, NOBODY, Clock, Report, RowSpan, Status, Train, rows

NEWS = 1e-6  # m: a report that moves the rear by less tells the trackside nothing


class Sender(Record):
    period: float
    due: float  # the time of the next report
    fading: Fading
    under_way: RowSpan  # a ring of reports, with one for each step of the delay and one more


class Uplinks(Bundle):
    senders: Table[Sender]  # by train
    under_way: Table[Report]


@rule
def _safe_rear(onboard: Onboard, train: Train) -> float:
    """Give the place that the train's own odometry shows its rear to be beyond."""
    head, error = measured_position(onboard.sensors, train)
    return head - error * onboard.disclosed - train.length - 2.0 * train.rating.surge


@rule
def _safe_speed(onboard: Onboard, train: Train) -> float:
    """Give the lowest speed that its sensors allow. Those that run in no cycles are perfect."""
    if not train.sampled or train.control.emergency_stop or train.status != Status.RUNNING:
        return train.motion.speed
    age = onboard.guard.speed_age * onboard.actuator.cycle
    doubt = onboard.guard.speed_error + age * train.rating.hardest_braking
    return max(measured_speed(onboard.sensors, train) - doubt, 0.0)


@kernel
def report(
    uplinks: Uplinks, fleet: OnboardTables, line: Line, number: int, train: Train, clock: Clock
) -> int:
    """Send a report if one is due, and deliver one that comes. Gives 1 while news is to come."""
    sender, faults = uplinks.senders[number], line.faults[rows(train.rating.faults)]
    rear, speed = train.motion.position - train.length, train.motion.speed
    missed = lost(faults, FaultKind.RADIO_OUTAGE, clock.time) > 0.0
    if train.onboard != NOBODY:
        onboard = fleet.units[train.onboard]
        rear, speed = _safe_rear(onboard, train), _safe_speed(onboard, train)
        missed |= fades(sender.fading, uniform(onboard.sensors))
    ring = uplinks.under_way[rows(sender.under_way)]
    sent = ring[clock.steps % len(ring)]
    sent.rear, sent.speed = -inf, speed
    if clock.time >= sender.due - INSTANT:
        sent.rear = -inf if missed else rear
        since = clock.time - train.journey.departure + INSTANT
        periods = floor(since / sender.period) + 1 if sender.period > INSTANT else 0
        sender.due = train.journey.departure + periods * sender.period
    come = ring[(clock.steps + 1) % len(ring)]
    if come.rear >= train.report.rear:
        train.report.rear, train.report.speed = come.rear, come.speed
    for_good = lost(faults, FaultKind.RADIO_OUTAGE, NEVER) > 0.0 and missed
    return int(rear > train.report.rear + NEWS and not for_good)
