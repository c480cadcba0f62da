"""Carries a train of cars through one cycle. Its position is its head's, and its speed the mean."""

from math import inf

from plant.cars.consist import Car, Consist
from plant.cars.couplers import integrate
from plant.cars.delays import blend, fill_cylinder, follow_late, piped_demand
from plant.cars.recording import record
from plant.cars.sharing import electric_for, most_electric, most_traction, share_force, take_given
from plant.compiled import kernel, rule
from plant.physics.dynamics import GRAVITY, Stock, electric_power, wheel_force
from plant.physics.track import mean_grade
from plant.train.journey import Line, after_moving, drive, dwell_until
from plant.train.state import Log, State, Train

AT_REST = 2e-3  # m/s: a train that slows to this stands
HARDEST = 10.0  # m/s2 of braking, where no adhesion is given
SETTLING = 10.0  # s after which a movement of the head counts as one of the train


@rule
def _resistance(consist: Consist, row: int, stock: Stock, cycle: float) -> float:
    """A car's own, with the mean grade under it in the middle of the cycle."""
    car, speed = consist.cars[row], consist.speed[row]
    place = consist.coupling.origin + consist.travel[row] - car.behind + speed * cycle / 2
    grade = mean_grade(consist.grades, place - car.length / 2, place + car.length / 2)[0]
    drag = car.davis_b * stock.davis_b + speed * car.davis_c * stock.davis_c
    return float(
        car.davis_a * stock.davis_a + speed * drag + car.mass * stock.mass * GRAVITY * grade
    )


@rule
def _resist(consist: Consist, stock: Stock, cycle: float) -> float:
    opposing = 0.0
    for row in range(len(consist.cars)):
        consist.push[row] = -_resistance(consist, row, stock, cycle)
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
def _apply(
    consist: Consist,
    stock: Stock,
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
    force = command if at_once else wheel_force(stock, command, speed, opposing)
    electric, piped = electric_for(consist, stock, -force, speed), coupling.piped and not at_once
    motors = max(force, -electric)  # the electric brake acts first
    air = -1.0
    if piped:
        blended = blend(consist, max(-command if command > -inf else -force, 0.0), electric, cycle)
        air = _air_brakes(consist, electric, cycle)
        if not coupling.tripped:
            motors = max(force, 0.0) - blended
            force = wheel_force(stock, motors - air, speed, opposing) if air > 0.0 else motors
    for row in range(len(cars)):
        cars[row].load = cars[row].mass * (force - opposing) - consist.push[row]
    if coupling.commanded:
        take_given(consist, stock, speed, air, opposing)
    else:
        share_force(consist, stock, motors, max(motors - force, 0.0), speed)
    return _put_down(consist, stock, speed, at_once)


@rule
def _unused_grip(car: Car, stock: Stock) -> float:
    """How much harder a car could brake."""
    grip = car.mass * min(stock.adhesion_force, HARDEST * stock.mass)
    return grip + car.applied if car.brake > 0.0 else 0.0


@rule
def _put_down(consist: Consist, stock: Stock, speed: float, at_once: bool) -> float:
    """Hold each car to its motors and its adhesion. The others brake for one that cannot."""
    cars, coupling, electric = consist.cars, consist.coupling, most_electric(stock, speed)
    lacking = spare = total = 0.0
    for row in range(len(cars)):
        car = cars[row]
        if car.delay > 0.0 and not at_once:
            follow_late(consist, car)
        grip, wanted = car.mass * stock.adhesion_force, car.motor
        most = 0.0 if coupling.cut_off else min(grip, most_traction(car, stock, speed))
        car.motor = max(wanted, -grip, -car.motors * electric)
        car.motor = car.motor if at_once and not coupling.cut_off else min(car.motor, most)
        car.applied, car.began = max(car.motor + car.share, -grip), consist.travel[row]
        lacking += car.applied - car.share - min(wanted, car.motor)
        spare += _unused_grip(car, stock)
    for row in range(len(cars)):
        car = cars[row]
        if lacking > 1e-6 and spare > 0.0:
            car.applied -= min(lacking / spare, 1.0) * _unused_grip(car, stock)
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
def _energy(consist: Consist, stock: Stock, speed: float, cycle: float) -> tuple[float, float]:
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
        electric_power(stock, pulled / (speed * cycle), speed)
        if pulled > 0.0 or braked == 0.0
        else 0.0
    )
    returned = electric_power(stock, braked / (speed * cycle), speed) if braked < 0.0 else 0.0
    return drawn * cycle, -returned * cycle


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
    drive(number, train, stock, line, log, time, time + cycle)
    if speed + motion.speed > 0.0:
        force = (train.totals.impulse - impulse) / cycle
        _apply(
            consist,
            stock,
            force,
            _resist(consist, stock, cycle),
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
    held = train.journey.dwelling and dwell_until(train, time, time + cycle) > time
    began, opposing = State(time, motion.position, motion.speed), _resist(consist, stock, cycle)
    coupling.commanded &= not (control.intervening or control.supervised or control.emergency_stop)
    command = -inf if control.supervised else control.command
    force = _apply(
        consist, stock, min(command, 0.0) if held else command, opposing, motion.speed, cycle, False
    )
    if not (held or (motion.speed == 0.0 and force <= opposing + 1e-6 * stock.inertia)):
        integrate(consist, cycle)
        motion.position, motion.speed = coupling.origin + consist.travel[0], _mean_speed(consist)
        motion.sway += motion.position - began.position - _mean_travel(consist)
        if motion.speed < AT_REST and force <= opposing:
            motion.speed = 0.0
        elif force < 0.0:  # the brakes of a car that stands do no more than hold it
            force = max(force, stock.inertia * (motion.speed - began.speed) / cycle + opposing)
        drawn, returned = _energy(consist, stock, (began.speed + motion.speed) / 2, cycle)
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
    stretched = stock.length + consist.travel[0] - consist.travel[len(consist.cars) - 1]
    train.length = min(stretched, train.motion.position - rear)
    record(number, train, consist, log, time + cycle)
    consist.coupling.commanded &= time + 1.5 * cycle < log.clock.time + log.clock.step
    return 0
