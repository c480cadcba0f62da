"""Carries a train of cars through one cycle. Its position is its head's, and its speed the mean."""

from math import inf

from plant.cars.consist import Car, Consist
from plant.cars.couplers import integrate
from plant.cars.delays import blend, fill_cylinder, follow_late, piped_demand, taken_over
from plant.cars.recording import record
from plant.cars.sharing import electric_for, most_electric, most_traction, share_force, take_given
from plant.compiled import kernel, rule
from plant.physics.conditions import RESOLUTION, Conditions, locate, mean_conditions
from plant.physics.dynamics import GRAVITY, Stock, air_drag, electric_power, grip, wheel_force
from plant.train.journey import (
    Line,
    after_moving,
    drive,
    dwell_until,
    envelope_in_force,
    is_kept_standing,
)
from plant.train.motion import met
from plant.train.state import Log, State, Train

AMPLE_ADHESION = 1.0  # stands for no limit in an average: no train uses more
AT_REST = 2e-3  # m/s: a train that slows to this stands
HARDEST = 10.0  # m/s2 of braking, where no adhesion is given
SETTLING = 10.0  # s after which a movement of the head counts as one of the train


@rule
def _resistance(consist: Consist, row: int, stock: Stock, here: Conditions, cycle: float) -> float:
    """A car's own, with the mean grade under it in the middle of the cycle."""
    car, speed = consist.cars[row], consist.speed[row]
    place = consist.coupling.origin + consist.travel[row] - car.behind + speed * cycle / 2
    grade = mean_conditions(consist.grades, place - car.length / 2, place + car.length / 2)[0].grade
    running = car.davis_a * stock.davis_a + speed * car.davis_b * stock.davis_b
    running += car.davis_c * air_drag(stock, here, speed)
    return float(running + car.mass * stock.mass * GRAVITY * grade)


@rule
def _resist(consist: Consist, stock: Stock, here: Conditions, cycle: float) -> float:
    opposing = 0.0
    for row in range(len(consist.cars)):
        consist.push[row] = -_resistance(consist, row, stock, here, cycle)
        opposing -= consist.push[row]
    return opposing


@rule
def _air_brakes(consist: Consist, electric: float, cycle: float) -> float:
    """Each car takes its share of what the electric brake leaves of the demand in the pipe."""
    total = 0.0
    for car in consist.cars:
        wanted = max(piped_demand(consist, car) - electric, 0.0) * car.brake
        if consist.coupling.commanded:
            wanted = max(-car.given - car.motors * electric, 0.0)
        car.air = fill_cylinder(consist, car, wanted, cycle)
        car.air = car.brake if consist.coupling.tripped else car.air
        total += car.air
    for car in consist.cars:
        car.air = car.air / total if total > 0.0 else car.brake
    return total


@rule
def _supplied(here: Conditions) -> Conditions:
    """Give the same conditions outside any neutral section."""
    grade, drag, head_wind, adhesion, _, traction, braking, emergency = here
    return Conditions(grade, drag, head_wind, adhesion, 1.0, traction, braking, emergency)


@rule
def _apply(
    consist: Consist,
    stock: Stock,
    here: Conditions,
    command: float,
    opposing: float,
    speed: float,
    cycle: float,
    at_once: bool,
) -> float:
    """Share the train's force, and add what reaches each car to its `push`. Gives the sum.

    As on a rigid train, the brakes follow the command, and their force is then held to its limits.
    """
    cars, coupling = consist.cars, consist.coupling
    force = command if at_once else wheel_force(stock, here, command, speed, opposing)
    electric, piped = (
        electric_for(consist, stock, here, -force, speed),
        coupling.piped and not at_once,
    )
    motors = max(force, -electric)  # the electric brake acts first
    air = -1.0
    if piped:
        if command == -inf:  # the pipe takes what the brakes would give without any loss
            command = force / here.braking if here.braking > 0.0 else 0.0
        # A neutral section is announced, so the air brake takes the electric one's part in time.
        electric = electric_for(consist, stock, _supplied(here), -force, speed)
        asked = blend(consist, max(-command, 0.0), electric, cycle)
        limit = most_electric(stock, _supplied(here), speed)
        asked, electric = min(asked, limit), min(electric, taken_over(consist, limit, cycle))
        blended = min(asked, most_electric(stock, here, speed))
        air = _air_brakes(consist, electric, cycle) + asked - blended
        if not coupling.tripped:
            motors = max(force, 0.0) - blended
            force = wheel_force(stock, here, motors - air, speed, opposing) if air > 0.0 else motors
    for row in range(len(cars)):
        cars[row].load = cars[row].mass * (force - opposing) - consist.push[row]
    if coupling.commanded:
        take_given(consist, stock, here, speed, air, opposing)
    else:
        share_force(consist, stock, here, motors, max(motors - force, 0.0), speed)
    return _put_down(consist, stock, here, speed, at_once)


@rule
def _unused_grip(car: Car, stock: Stock, here: Conditions) -> float:
    """How much harder a car could brake."""
    most = car.mass * min(grip(stock, here), HARDEST * stock.mass)
    return most + car.applied if car.brake > 0.0 else 0.0


@rule
def _put_down(
    consist: Consist, stock: Stock, here: Conditions, speed: float, at_once: bool
) -> float:
    """Hold each car to its motors and its adhesion. The others brake for one that cannot."""
    cars, coupling, electric = consist.cars, consist.coupling, most_electric(stock, here, speed)
    lacking = spare = total = 0.0
    for row in range(len(cars)):
        car = cars[row]
        if car.delay > 0.0 and not at_once:
            follow_late(consist, car)
        adhesion, wanted = car.mass * grip(stock, here), car.motor
        most = 0.0 if coupling.cut_off else min(adhesion, most_traction(car, stock, here, speed))
        car.motor = max(wanted, -adhesion, -car.motors * electric)
        car.motor = car.motor if at_once and not coupling.cut_off else min(car.motor, most)
        car.applied, car.began = max(car.motor + car.share, -adhesion), consist.travel[row]
        lacking += car.applied - car.share - min(wanted, car.motor)
        spare += _unused_grip(car, stock, here)
    for row in range(len(cars)):
        car = cars[row]
        if lacking > 1e-6 and spare > 0.0:
            car.applied -= min(lacking / spare, 1.0) * _unused_grip(car, stock, here)
        consist.push[row] += car.applied
        total += car.applied
    return total


@rule
def _mean_speed(consist: Consist) -> float:
    speed = 0.0
    for row in range(len(consist.cars)):
        speed += consist.cars[row].mass * consist.speed[row]
    return speed


@rule
def _mean_travel(consist: Consist) -> float:
    """In this cycle."""
    travel = 0.0
    for row in range(len(consist.cars)):
        travel += consist.cars[row].mass * (consist.travel[row] - consist.cars[row].began)
    return travel


@rule
def _change_speeds(consist: Consist, change: float) -> None:
    for row in range(len(consist.cars)):
        consist.speed[row] = max(0.0, consist.speed[row] + change)


@rule
def _energy(
    consist: Consist, stock: Stock, here: Conditions, speed: float, cycle: float
) -> tuple[float, float]:
    """Drawn and regenerated over the cycle: the train's efficiencies, on each car's own work."""
    pulled = braked = 0.0
    for row in range(len(consist.cars)):
        car = consist.cars[row]
        moved = consist.travel[row] - car.began
        pulled += max(car.motor, 0.0) * moved
        braked += min(car.motor if stock.regen_force < inf else car.applied, 0.0) * moved
    if speed <= 0.0:
        return 0.0, 0.0
    drawn = (
        electric_power(stock, here, pulled / (speed * cycle), speed)
        if pulled > 0.0 or braked == 0.0
        else 0.0
    )
    returned = electric_power(stock, here, braked / (speed * cycle), speed) if braked < 0.0 else 0.0
    return drawn * cycle, -returned * cycle


@rule
def _conditions(train: Train, line: Line, cycle: float) -> Conditions:
    """Give the true conditions in the middle of the cycle. Each car has a grade of its own.

    The supply and the adhesion change in jumps, so they are averaged over the cycle's way.
    """
    intervals = line.intervals[envelope_in_force(train)]
    start, way = train.motion.position, train.motion.speed * cycle
    here = met(train, intervals[locate(intervals, start + way / 2)], start + way / 2)
    first, last = locate(intervals, start), locate(intervals, start + way)
    least, most = here.adhesion, here.adhesion
    supply = adhesion = 0.0
    for interval in intervals[first : last + 1]:
        there = met(train, interval, start)
        share = (min(interval.end, start + way) - max(interval.start, start)) / max(way, RESOLUTION)
        supply += (there.supply - here.supply) * share
        adhesion += min(there.adhesion, AMPLE_ADHESION) * share
        least, most = min(least, there.adhesion), max(most, there.adhesion)
    return Conditions(
        here.grade,
        here.drag,
        here.head_wind,
        adhesion if least < most else least,
        here.supply + supply,
        here.traction,
        here.braking,
        here.emergency,
    )


@rule
def _follow_baseline(
    number: int,
    train: Train,
    stock: Stock,
    consist: Consist,
    line: Line,
    log: Log,
    time: float,
    cycle: float,
) -> None:
    """The time-optimal driver moves the rigid train, with no delays. The cars feel its force."""
    motion, impulse, speed = train.motion, train.totals.impulse, train.motion.speed
    here = _conditions(train, line, cycle)
    drive(number, train, stock, line, log, time, time + cycle)
    if speed + motion.speed > 0.0:
        force = (train.totals.impulse - impulse) / cycle
        _apply(
            consist,
            stock,
            here,
            force,
            _resist(consist, stock, here, cycle),
            (speed + motion.speed) / 2,
            cycle,
            True,
        )
        integrate(consist, cycle)
        _change_speeds(consist, motion.speed - _mean_speed(consist) if motion.speed > 0.0 else -inf)
        consist.coupling.origin = motion.position - consist.travel[0]


@rule
def _follow_command(
    number: int,
    train: Train,
    stock: Stock,
    consist: Consist,
    line: Line,
    log: Log,
    time: float,
    cycle: float,
) -> None:
    motion, control, coupling = train.motion, train.control, consist.coupling
    held = is_kept_standing(train) and dwell_until(train, time, time + cycle) > time
    here = _conditions(train, line, cycle)
    began, opposing = (
        State(time, motion.position, motion.speed),
        _resist(consist, stock, here, cycle),
    )
    coupling.commanded &= not (control.overridden or control.supervised or control.emergency_stop)
    coupling.cut_off = control.cut_off or control.emergency_stop
    coupling.tripped = train.influences.emergency and not control.emergency_stop
    command = -inf if control.supervised else control.command
    force = _apply(
        consist,
        stock,
        here,
        min(command, 0.0) if held else command,
        opposing,
        motion.speed,
        cycle,
        False,
    )
    if not (held or (motion.speed == 0.0 and force <= opposing + 1e-6 * stock.inertia)):
        integrate(consist, cycle)
        motion.position, motion.speed = coupling.origin + consist.travel[0], _mean_speed(consist)
        motion.sway += motion.position - began.position - _mean_travel(consist)
        if motion.speed < AT_REST and force <= opposing:
            motion.speed = 0.0
        elif force < 0.0:  # the brakes of a car that stands do no more than hold it
            force = max(force, stock.inertia * (motion.speed - began.speed) / cycle + opposing)
        drawn, returned = _energy(consist, stock, here, (began.speed + motion.speed) / 2, cycle)
        train.totals.energy += drawn - returned
        train.totals.regenerated += max(returned, 0.0)
    motion.sway *= 1.0 - cycle / SETTLING
    train.totals.impulse += force * cycle
    after_moving(number, train, stock, line, log, began, time + cycle)
    if motion.speed == 0.0:
        _change_speeds(consist, -inf)


@kernel
def carry(
    number: int,
    train: Train,
    stock: Stock,
    consist: Consist,
    line: Line,
    log: Log,
    time: float,
    cycle: float,
) -> int:
    rear = train.motion.position - train.length
    if train.controlled:
        _follow_command(number, train, stock, consist, line, log, time, cycle)
    else:
        _follow_baseline(number, train, stock, consist, line, log, time, cycle)
    stretched = (
        stock.length * train.share_kept + consist.travel[0] - consist.travel[len(consist.cars) - 1]
    )
    train.length = min(stretched, train.motion.position - rear)
    record(number, train, consist, log, time + cycle)
    consist.coupling.commanded &= time + 1.5 * cycle < log.clock.time + log.clock.step
    return 0
