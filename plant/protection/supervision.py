"""ATP for a train whose brakes take time: ETCS (SUBSET-026, 3.13), and a guard beneath it.

Rather than build curves backwards from each target, it follows a brake application forwards from
where the train is. The train is beyond a curve exactly if that application would break a target.
The clauses are as two open implementations have them, not read from the specification.
"""

from math import inf, sqrt
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, Table, kernel, rule
from plant.physics.dynamics import GRAVITY, KMH, Stock, resistance, wheel_force
from plant.physics.track import Interval, locate
from plant.train.state import Brake

MAX_STEPS = 16  # of the emergency deceleration over speed
T_WARNING, T_DRIVER = 2.0, 4.0  # s: A.3.1


class Supervisor(Record):
    etcs: bool
    speed_error: bool
    service_brake: bool
    release_speed: float
    cut_off: float  # T_traction
    build_up: float  # T_be
    service_build_up: float  # T_bs
    correction: float  # Kdry (Kwet + M_NVAVADH (1 - Kwet)), 3.13.6.2.1.4
    rotating_mass: float  # M_rot in per cent, or 0 if unknown
    steps: int
    step_speed: Annotated[Floats, (float, MAX_STEPS)]  # from each of these speeds up,
    step_deceleration: Annotated[Floats, (float, MAX_STEPS)]  # this emergency deceleration
    adhesion: float  # the least that is assumed
    brake_share: float
    tolerance: float  # of basic ATP, above a limit


class Limits(NamedTuple):
    """What a brake application must keep."""

    line: Table[Interval]  # limits, and the lowest gradient under the train
    location: float  # the supervised location
    speed: float  # there
    restriction: float
    restriction_speed: float


@rule
def _ramp(speed: float, low: float, high: float, start: float, end: float) -> float:
    return KMH * (low + (high - low) * min(1.0, max(0.0, (speed / KMH - start) / (end - start))))


@rule
def ceiling_margin(supervisor: Supervisor, limit: float, brake: Brake) -> float:
    """dV_ebi or dV_sbi (3.13.9.2)."""
    if not supervisor.etcs:
        return supervisor.tolerance
    if brake == Brake.EMERGENCY:
        return _ramp(limit, 7.5, 15.0, 110.0, 210.0)
    return _ramp(limit, 5.5, 10.0, 110.0, 210.0)


@rule
def speed_error(supervisor: Supervisor, speed: float) -> float:
    """V_ura (SUBSET-041)."""
    return _ramp(speed, 2.0, 12.0, 30.0, 500.0) if supervisor.speed_error else 0.0


@rule
def emergency_step(supervisor: Supervisor, speed: float) -> int:
    step = supervisor.steps - 1
    while step > 0 and supervisor.step_speed[step] >= speed:
        step -= 1
    return step


@rule
def assumed_braking(supervisor: Supervisor, stock: Stock, force: float) -> float:
    """What can be counted on of a braking force."""
    return min(force * supervisor.brake_share, supervisor.adhesion * stock.mass * GRAVITY)


@rule
def safe_deceleration(
    supervisor: Supervisor, stock: Stock, speed: float, gradient: float, brake: Brake
) -> float:
    """A_safe (3.13.6.2), or the same for the service brake, which is all that basic ATP has."""
    if brake == Brake.SERVICE or not supervisor.etcs:
        opposing = resistance(stock, 0.0, gradient)
        force = assumed_braking(supervisor, stock, -wheel_force(stock, -inf, speed, opposing))
        return min(stock.deceleration, (force + opposing) / stock.inertia)
    nominal = (
        supervisor.correction * supervisor.step_deceleration[emergency_step(supervisor, speed)]
    )
    rotating = supervisor.rotating_mass
    if rotating == 0.0:
        rotating = 15.0 if gradient > 0.0 else 2.0  # 3.13.4.3.2
    braking = assumed_braking(supervisor, stock, float(nominal) * stock.inertia) / stock.inertia
    return braking + 9.81 * gradient / (1.0 + rotating / 100)


@rule
def breaks_a_target(
    supervisor: Supervisor,
    stock: Stock,
    limits: Limits,
    front: float,
    application: tuple[float, float],
    brake: Brake,
) -> bool:
    """Whether braking that takes hold at a (position, speed) breaks a target past `front`."""
    position, speed = application
    line, row, top = limits.line, locate(limits.line, front), speed
    present, at = line[row].limit, front
    while True:
        if at >= limits.location:
            return limits.speed == 0.0 or speed > _allowed(supervisor, limits.speed, brake)
        if at >= limits.restriction > front and speed > _allowed(
            supervisor, limits.restriction_speed, brake
        ):
            return True
        while at >= line[row].end and row < len(line) - 1:
            row += 1
            if line[row].limit < present and speed > _allowed(supervisor, line[row].limit, brake):
                return True
        until = min(
            line[row].end, limits.location, limits.restriction if limits.restriction > at else inf
        )
        if at < position:
            at = min(until, position)
            continue
        stepped = supervisor.etcs and brake == Brake.EMERGENCY
        floor = float(supervisor.step_speed[emergency_step(supervisor, speed)]) if stepped else 0.0
        rate = safe_deceleration(
            supervisor, stock, speed if stepped else top, line[row].grade, brake
        )
        if rate > 0.0 and speed**2 - floor**2 <= 2.0 * rate * (until - at):
            if floor == 0.0:
                return False
            at, speed = at + (speed**2 - floor**2) / (2.0 * rate), floor
        else:
            at, speed = until, sqrt(speed**2 - 2.0 * rate * (until - at))


@rule
def _allowed(supervisor: Supervisor, limit: float, brake: Brake) -> float:
    return limit + ceiling_margin(supervisor, limit, Brake.EMERGENCY if supervisor.etcs else brake)


@rule
def emergency_application(
    supervisor: Supervisor, front: float, speed: float, acceleration: float
) -> tuple[float, float]:
    """Where and how fast an emergency brake that is ordered now takes hold (3.13.9.3.2)."""
    remaining = max(0.0, supervisor.build_up - supervisor.cut_off)  # T_berem
    first = max(0.0, acceleration) * supervisor.cut_off
    second = min(max(0.0, acceleration), 0.4) * remaining
    speed += speed_error(supervisor, speed)
    travel = (speed + first / 2) * supervisor.cut_off + (speed + first + second / 2) * remaining
    return front + travel, speed + first + second


@rule
def beyond_sbi(
    supervisor: Supervisor,
    stock: Stock,
    limits: Limits,
    state: tuple[float, float, float],
    earlier: float,
) -> bool:
    """Whether a (front, speed, acceleration) is beyond the curve `earlier` seconds before SBI."""
    front, speed, acceleration = state
    travel = speed * (earlier + supervisor.service_build_up * supervisor.service_brake)
    position, top = emergency_application(supervisor, front, speed, acceleration)
    if breaks_a_target(supervisor, stock, limits, front, (position + travel, top), Brake.EMERGENCY):
        return True
    stop = Limits(limits.line, limits.location if limits.speed == 0.0 else inf, 0.0, inf, inf)
    return supervisor.service_brake and breaks_a_target(
        supervisor, stock, stop, front + travel, (front + travel, speed), Brake.SERVICE
    )


@kernel
def curve_distances(
    supervisor: Supervisor, stock: Stock, line: Table[Interval], target: float, speed: float
) -> tuple[float, float, float]:
    """How far before a stop the EBD, EBI and SBI lie at a steady speed. The line has no limits."""
    return (
        _distance(supervisor, stock, Limits(line, target, 0.0, inf, inf), speed, 0),
        _distance(supervisor, stock, Limits(line, target, 0.0, inf, inf), speed, 1),
        _distance(supervisor, stock, Limits(line, target, 0.0, inf, inf), speed, 2),
    )


@rule
def _distance(
    supervisor: Supervisor, stock: Stock, limits: Limits, speed: float, curve: int
) -> float:
    late, early = 0.0, 1e6
    for _ in range(60):
        front = limits.location - (late + early) / 2
        if curve == 2:
            breaks = beyond_sbi(supervisor, stock, limits, (front, speed, 0.0), 0.0)
        else:
            takes_hold = (
                emergency_application(supervisor, front, speed, 0.0) if curve else (front, speed)
            )
            breaks = breaks_a_target(supervisor, stock, limits, front, takes_hold, Brake.EMERGENCY)
        late, early = ((late + early) / 2, early) if breaks else (late, (late + early) / 2)
    return early
