"""One cycle of ATP on a sampled train: from the driver's command to the one that passes.

Basic ATP lowers the command no further than the guard needs. ETCS gives its own commands, with the
guard beneath them as a last resort.
"""

from math import inf, sqrt
from typing import NamedTuple

from plant.compiled import rule
from plant.physics.conditions import ceiling_at, conditions_at, locate
from plant.physics.dynamics import Stock, resistance
from plant.protection.etcs import Estimate, Supervision, supervise
from plant.protection.guard import Bound, is_safe
from plant.protection.onboard import Onboard
from plant.protection.targets import Targets
from plant.train.actuator import Orders
from plant.train.controls import ForceLimits, Side, change_over, notch_below, pause_before_braking
from plant.train.journey import Line, is_overruled
from plant.train.state import Brake, Kind, Log, Train, log_event, rows

HALVINGS = 8  # they find the highest safe command to under 0.01 m/s2


class Situation(NamedTuple):
    """This is all that ATP knows in a cycle, beside its own state."""

    targets: Targets
    seen: Estimate
    bound: Bound
    limits: ForceLimits
    time: float


@rule
def targets_of(onboard: Onboard, train: Train, line: Line) -> Targets:
    authority = train.authority
    beyond = authority.leeway
    if authority.end_speed == 0.0:
        beyond = min(beyond, onboard.end_leeway)
    surge = train.rating.surge
    if authority.end >= train.journey.end:
        surge = min(surge, beyond / 2)
    return Targets(
        line.intervals[rows(train.rating.limits)],
        line.restrictions[rows(authority.restrictions)],
        line.intervals[rows(onboard.ground)],
        line.intervals[rows(onboard.gradients)],
        line.intervals[rows(train.rating.trip)],
        authority.end,
        authority.end_speed,
        authority.end + beyond - surge,
    )


@rule
def _passes(onboard: Onboard, train: Train, stock: Stock, now: Situation, command: float) -> bool:
    """Ask the guard about a command, as the changeover would let it through."""
    guard, cycle = onboard.guard, onboard.actuator.cycle
    first, side = change_over(stock.controls, Side(onboard.side, onboard.idle), command, cycle)
    orders = Orders(first, pause_before_braking(stock.controls, side) / cycle, -guard.full_brake)
    return is_safe(guard, train, stock, now.targets, now.bound, orders)


@rule
def _highest_safe(
    onboard: Onboard, train: Train, stock: Stock, now: Situation, wanted: float
) -> float:
    """Give the command if it is safe, else the highest notch that is, and else the full brake.

    A train that stands gets all or nothing, or it would creep up to its signal for ever.
    """
    if _passes(onboard, train, stock, now, wanted):
        return wanted
    low, high = now.limits.braking, wanted
    if now.seen.speed == 0.0 or not _passes(onboard, train, stock, now, low):
        return -onboard.guard.full_brake
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if _passes(onboard, train, stock, now, notch_below(stock.controls, now.limits, middle)):
            low = middle
        else:
            high = middle
    return notch_below(stock.controls, now.limits, low)


@rule
def _holding_command(
    onboard: Onboard, train: Train, stock: Stock, line: Line, now: Situation
) -> float:
    """Give the command that brings the train to the permitted speed, without the tolerance."""
    front, permitted = now.bound.front, line.intervals[rows(train.rating.permitted)]
    piece = permitted[locate(permitted, min(front, now.targets.end))]
    speed, braking = sqrt(max(ceiling_at(piece, min(front, piece.end)), 0.0)), piece.braking
    for each in now.targets.restrictions:
        if each.start <= front < each.end and each.speed < speed:
            speed, braking = each.speed, 0.0
    opposing = resistance(stock, conditions_at(piece, front, onboard.guard.braking), speed)
    closing = (speed - now.bound.speed) / onboard.holding_time
    command = max(opposing + stock.inertia * (closing - braking), now.limits.braking)
    return notch_below(stock.controls, now.limits, command)


@rule
def basic_atp(
    number: int,
    train: Train,
    onboard: Onboard,
    stock: Stock,
    line: Line,
    log: Log,
    now: Situation,
    wanted: float,
) -> float:
    """Once it has stepped in, it also holds the train to the limits, until the driver asks less."""
    command = wanted
    if is_overruled(train):
        command = min(command, _holding_command(onboard, train, stock, line, now))
    command = _highest_safe(onboard, train, stock, now, command)
    if command < wanted and wanted > now.limits.braking:
        if not is_overruled(train):
            train.totals.interventions += 1
            log_event(log, Kind.ATP_INTERVENTION, now.time, number, train).brake = Brake.SERVICE
        train.control.overridden = True
    return command


@rule
def etcs(
    number: int,
    train: Train,
    onboard: Onboard,
    stock: Stock,
    log: Log,
    now: Situation,
    wanted: float,
) -> float:
    was_cut, full_brake = onboard.traction_cut, onboard.guard.full_brake
    overlap = onboard.overlap if now.targets.end < train.journey.end else 0.0
    brake = _etcs_commands(onboard, now.targets, now.seen, overlap)
    if onboard.traction_cut and not was_cut:
        log_event(log, Kind.TRACTION_CUT_OFF, now.time, number, train)
    command = min(wanted, 0.0 if onboard.traction_cut else inf)
    if brake == Brake.NONE and not _passes(onboard, train, stock, now, command):
        brake = Brake.SERVICE if onboard.etcs.service_brake else Brake.EMERGENCY
    if brake == Brake.SERVICE and not _passes(onboard, train, stock, now, -full_brake):
        brake, onboard.emergency_due = Brake.EMERGENCY, True
    if brake != onboard.brake and (onboard.brake == Brake.NONE or brake == Brake.EMERGENCY):
        train.totals.interventions += onboard.brake == Brake.NONE
        log_event(log, Kind.ATP_INTERVENTION, now.time, number, train).brake = brake
        onboard.ordered = now.time
    onboard.brake = brake
    train.control.overridden |= brake != Brake.NONE or onboard.traction_cut
    return command if brake == Brake.NONE else -full_brake


@rule
def _etcs_commands(onboard: Onboard, targets: Targets, seen: Estimate, overlap: float) -> Brake:
    """Each command holds until it is revoked (SUBSET-026, 3.13.10.2.2).

    The emergency brake is revoked at standstill, and the other two once no permitted limit is
    exceeded (tables 6, 10 and 11). Without a service brake, the emergency brake stands in for it
    and is revoked like it (3.13.10.2.3 and 4).
    """
    exceeded, targeting = supervise(onboard.etcs, targets, seen, overlap)
    holds = exceeded >= Supervision.PERMITTED.value
    onboard.emergency_due = exceeded >= Supervision.EBI.value or (
        onboard.emergency_due and seen.speed > 0.0
    )
    onboard.service_due = exceeded >= Supervision.SBI.value or (onboard.service_due and holds)
    warned = exceeded >= Supervision.WARNING.value or (onboard.traction_cut and holds)
    onboard.traction_cut = warned and targeting  # 3.13.10.6.3
    if onboard.emergency_due or (onboard.service_due and not onboard.etcs.service_brake):
        return Brake.EMERGENCY
    return Brake.SERVICE if onboard.service_due else Brake.NONE
