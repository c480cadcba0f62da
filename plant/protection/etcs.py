"""ETCS speed and distance monitoring. The clauses are those of SUBSET-026, edition 3.4.0.

A train is beyond a curve exactly if braking along it, from where that braking would take hold,
breaks the target. So the curves are followed forwards, and none is stored.
"""

from enum import IntEnum
from math import inf, sqrt
from typing import NamedTuple

from plant.compiled import Record, Table, kernel, rule
from plant.physics.conditions import Interval, locate
from plant.physics.dynamics import KMH
from plant.physics.speed_steps import SpeedSteps, step_at
from plant.physics.track import Span
from plant.protection.targets import Targets

T_WARNING, T_DRIVER, T_PREINDICATION = 2.0, 4.0, 7.0  # s: A.3.1


class Supervision(IntEnum):
    """The highest limit that the train exceeds."""

    NORMAL = 0
    PERMITTED = 1
    WARNING = 2
    SBI = 3
    EBI = 4


class Etcs(Record):
    safe: SpeedSteps  # A_brake_safe, 3.13.6.2.1.4, within the adhesion, 3.13.6.2.1.3
    service: SpeedSteps  # A_brake_service, 3.13.6.3.1.4
    build_up: float  # T_be, 3.13.6.2.2.3
    service_build_up: float  # T_bs, 3.13.6.3.2.4
    target_factor: float  # kto, on both for a target speed above zero: 3.13.3.4.4.1
    cut_off: float  # T_traction_cut_off, 3.13.2.2.2.1
    rotating_mass: float  # M_rotating_nom in per cent, or 0 if unknown
    speed_error: bool  # whether V_ura is compensated, 3.13.9.3.2.1
    speed_error_share: float  # V_ura over the speed, or 0 for that of SUBSET-041
    service_brake: bool  # the two interfaces, 3.13.2.2.7.1 and 3.13.2.2.8.1
    traction_cut_off: bool
    automatic: bool  # an ATO drives, so before a target only EBI acts: SUBSET-125, 7.1.3.4
    release_speed: float
    weakest: float  # the least A_safe on the route, which bounds how far a target can matter


class Estimate(NamedTuple):
    front: float  # estimated
    error: float  # to the max and the min safe front end
    speed: float
    acceleration: float


@rule
def _ramp(speed: float, low: float, high: float, start: float, end: float) -> float:
    return KMH * (low + (high - low) * min(1.0, max(0.0, (speed / KMH - start) / (end - start))))


@rule
def _dv_ebi(limit: float) -> float:
    return _ramp(limit, 7.5, 15.0, 110.0, 210.0)  # 3.13.9.2.3


@rule
def _above(speed: float, limit: float) -> Supervision:
    """Table 5. These are also the least speeds at which table 8 acts for a target."""
    if speed > limit + _dv_ebi(limit):
        return Supervision.EBI
    if speed > limit + _ramp(limit, 5.5, 10.0, 110.0, 210.0):  # 3.13.9.2.5
        return Supervision.SBI
    if speed > limit + _ramp(limit, 4.0, 5.0, 110.0, 140.0):  # 3.13.9.2.6
        return Supervision.WARNING
    return Supervision.PERMITTED if speed > limit else Supervision.NORMAL


@rule
def speed_error(etcs: Etcs, speed: float) -> float:
    """V_delta0 (3.13.9.3.2.1), by SUBSET-041, 5.3.1.2, unless the stock has its own."""
    if not etcs.speed_error:
        return 0.0
    return (
        etcs.speed_error_share * speed
        if etcs.speed_error_share > 0.0
        else _ramp(speed, 2.0, 12.0, 30.0, 500.0)
    )


@rule
def gradient_term(etcs: Etcs, gradient: float) -> float:
    """A_gradient (3.13.4.3.2). g is that of ERA's tool, where the clause prints 9.8."""
    unknown = 15.0 if gradient > 0.0 else 2.0
    rotating = etcs.rotating_mass if etcs.rotating_mass > 0.0 else unknown
    return 9.81 * gradient / (1.0 + rotating / 100)


@rule
def indication_time(etcs: Etcs) -> float:
    """T_indication (3.13.9.3.6.2), with the T_driver that later editions add."""
    return max(0.8 * etcs.service_build_up, 5.0) + T_DRIVER


@rule
def _braked(
    etcs: Etcs,
    brake: SpeedSteps,
    gradients: Table[Interval],
    start: float,
    speed: float,
    end: float,
) -> float:
    """The speed left at `end`, along arcs of parabola (3.13.8.1.3; 3.13.6.2.1.3, 3.13.6.3.1.3)."""
    row = locate(gradients, start)
    while start < end and speed > 0.0:
        while start >= gradients[row].end and row < len(gradients) - 1:
            row += 1
        until, step = min(end, gradients[row].end), step_at(brake, speed)
        rate, floor = (
            brake.value[step] + gradient_term(etcs, gradients[row].grade),
            float(brake.speed[step]),
        )
        if speed**2 - floor**2 <= 2.0 * rate * (until - start):
            start, speed = start + (speed**2 - floor**2) / (2.0 * rate), floor
        else:
            start, speed = until, sqrt(speed**2 - 2.0 * rate * (until - start))
    return speed


@rule
def _service_time(etcs: Etcs, target_speed: float) -> float:
    """T_bs1 and T_bs2 (3.13.9.3.3.3 and 5)."""
    if etcs.automatic or not etcs.service_brake:
        return 0.0
    return etcs.service_build_up * (etcs.target_factor if target_speed > 0.0 else 1.0)


@rule
def _compensated(etcs: Etcs, seen: Estimate, target_speed: float) -> tuple[float, float]:
    """D_bec and V_bec (3.13.9.3.2.10), for a speed above the target's."""
    traction = etcs.cut_off  # 3.13.9.3.2.3
    if etcs.traction_cut_off and not etcs.automatic:
        traction = max(0.0, traction - T_WARNING - _service_time(etcs, target_speed))
    build_up = etcs.build_up * (etcs.target_factor if target_speed > 0.0 else 1.0)
    remaining = max(0.0, build_up - traction)  # T_berem, 3.13.9.3.2.6
    first = max(0.0, seen.acceleration) * traction  # 3.13.9.3.2.8
    second = min(max(0.0, seen.acceleration), 0.4) * remaining  # 3.13.9.3.2.9
    speed = seen.speed + speed_error(etcs, seen.speed)
    travel = (speed + first / 2) * traction + (speed + first + second / 2) * remaining
    return travel, speed + first + second


@rule
def _beyond_ebd(
    etcs: Etcs,
    gradients: Table[Interval],
    at: float,
    speed: float,
    target: float,
    target_speed: float,
) -> bool:
    """EBD ends at the SvL (3.13.8.3.2), or crosses a target dV_ebi above it (3.13.8.3.1)."""
    crossing = target_speed + _dv_ebi(target_speed) if target_speed > 0.0 else 0.0
    if at > target:
        return speed > _braked(etcs, etcs.safe, gradients, target, crossing, at)
    return _braked(etcs, etcs.safe, gradients, at, speed, target) > crossing


@rule
def _exceeded(
    etcs: Etcs, gradients: Table[Interval], seen: Estimate, target: Span, earlier: float
) -> Supervision:
    """The highest limit that the front has passed, with all of them `earlier` seconds sooner.

    For a stop, the target runs from the EoA to the SvL.
    """
    travel, top = _compensated(etcs, seen, target.speed)
    takes_hold, service_time = seen.front + seen.error + travel, _service_time(etcs, target.speed)
    exceeded = Supervision.NORMAL
    for limit, time in (
        (Supervision.PERMITTED, service_time + T_DRIVER),  # 3.13.9.3.5.1
        (Supervision.WARNING, service_time + T_WARNING),  # 3.13.9.3.4.1
        (Supervision.SBI, service_time),  # 3.13.9.3.3.2
        (Supervision.EBI, 0.0),  # 3.13.9.3.2.12
    ):
        lead = seen.speed * (time + earlier)
        beyond = _beyond_ebd(etcs, gradients, takes_hold + lead, top, target.end, target.speed)
        if not beyond and target.speed == 0.0 and limit != Supervision.EBI:
            front = seen.front + lead  # SBD: 3.13.8.4.1, 3.13.9.3.3.1
            beyond = _braked(etcs, etcs.service, gradients, front, seen.speed, target.start) > 0.0
        if not beyond:
            break
        exceeded = limit
    return exceeded


@rule
def _for_target(
    etcs: Etcs, targets: Targets, seen: Estimate, at: float, speed: float, earlier: float
) -> int:
    """Tables 8 and 10. A target counts until the max safe front end has passed it (3.13.8.2.3)."""
    if seen.speed <= speed or at <= seen.front + seen.error:
        return 0
    exceeded = _exceeded(etcs, targets.gradients, seen, Span(at, at, speed), earlier)
    return min(exceeded.value, _above(seen.speed, speed).value)


@rule
def _for_targets(
    etcs: Etcs, targets: Targets, seen: Estimate, overlap: float, earlier: float
) -> int:
    """The worst of all the targets (3.13.8.2.1, 3.13.10.4.10.1)."""
    travel, top = _compensated(etcs, seen, seen.speed)
    lead = seen.speed * (_service_time(etcs, seen.speed) + T_DRIVER + earlier)
    reach = min(
        targets.end + overlap,
        seen.front + seen.error + travel + lead + top**2 / (2.0 * etcs.weakest),
    )
    worst, limits = 0, targets.limits
    for row in range(locate(limits, seen.front) + 1, len(limits)):
        if limits[row].start > reach:
            break
        if limits[row].limit < limits[row - 1].limit:
            worst = max(
                worst,
                _for_target(etcs, targets, seen, limits[row].start, limits[row].limit, earlier),
            )
    for each in targets.restrictions:
        worst = max(worst, _for_target(etcs, targets, seen, each.start, each.speed, earlier))
    if targets.end_speed > 0.0:  # a limit of authority
        return max(worst, _for_target(etcs, targets, seen, targets.end, targets.end_speed, earlier))
    if seen.speed <= etcs.release_speed:  # tables 9 and 11
        return worst
    stop = Span(targets.end, targets.end + overlap, 0.0)
    exceeded = _exceeded(etcs, targets.gradients, seen, stop, earlier).value
    if exceeded == Supervision.SBI.value and etcs.release_speed > 0.0:  # 3.13.9.4.6, table 13
        releasing = Estimate(seen.front, seen.error, etcs.release_speed, 0.0)
        if _exceeded(etcs, targets.gradients, releasing, stop, 0.0).value >= exceeded:
            exceeded = Supervision.EBI.value
    return max(worst, exceeded)


@rule
def supervise(etcs: Etcs, targets: Targets, seen: Estimate, overlap: float) -> tuple[int, bool]:
    """The highest limit that is exceeded, and whether traction may be cut off for a warning.

    It may be only in target speed monitoring, from the pre-indication location on (3.13.9.5.5).
    """
    low, high, ceiling = seen.front - seen.error, seen.front + seen.error, inf  # 3.13.10.2.8
    for row in range(locate(targets.limits, low), locate(targets.limits, high) + 1):
        ceiling = min(ceiling, targets.limits[row].limit)
    for each in targets.restrictions:
        if each.start <= high and low < each.end:
            ceiling = min(ceiling, each.speed)
    before_targets = _for_targets(etcs, targets, seen, overlap, 0.0)
    if etcs.automatic and before_targets < Supervision.EBI.value:
        before_targets = Supervision.NORMAL.value
    exceeded = max(_above(seen.speed, ceiling).value, before_targets)
    if not etcs.traction_cut_off or etcs.automatic or exceeded == 0:
        return exceeded, False
    steady, earlier = (
        Estimate(seen.front, seen.error, ceiling, 0.0),
        indication_time(etcs) + T_PREINDICATION,
    )
    return exceeded, _for_targets(etcs, targets, steady, overlap, earlier) > 0


def distances(
    etcs: Etcs, gradients: Table[Interval], stop: float, speed: float
) -> dict[str, float]:
    """How far before a stop, which is both EoA and SvL, each curve lies at a steady speed."""
    travel, top = _compensated(etcs, Estimate(0.0, 0.0, speed, 0.0), 0.0)
    ebd, sbd = (
        _braking_distance(etcs, b, gradients, stop, speed) for b in (etcs.safe, etcs.service)
    )
    ebi, service = (
        _braking_distance(etcs, etcs.safe, gradients, stop, top) + travel,
        speed * _service_time(etcs, 0.0),
    )
    sbi = max(sbd, ebi) + service
    found = {"ebd": ebd, "ebi": ebi, "sbi": sbi, "warning": sbi + T_WARNING * speed}
    found["permitted"] = permitted = sbi + T_DRIVER * speed
    found["indication"] = permitted + indication_time(etcs) * speed  # 3.13.9.3.6.1
    return found | {"sbd": sbd, "sbi1": sbd + service, "sbi2": ebi + service}


@kernel
def _braking_distance(
    etcs: Etcs, brake: SpeedSteps, gradients: Table[Interval], stop: float, speed: float
) -> float:
    """By bisection; infinite if the brake cannot stop the train."""
    late, early = 0.0, 1e6
    for _ in range(60):
        middle = (late + early) / 2
        if _braked(etcs, brake, gradients, stop - middle, speed, stop) > 0.0:
            late = middle
        else:
            early = middle
    return early if early < 1e6 else inf
