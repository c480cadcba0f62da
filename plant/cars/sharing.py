"""The bottom level of Zhou's hierarchy: shares a train's force among its cars.

Each car has a `load`: its resistance, and its part of the train's acceleration. In a train that
moves as one, a joint carries all that the cars before it give beyond their loads. Sharing for low
forces finds the least bound on that, and within the bound stays as near to proportion as it can.
"""

from math import inf

from plant.cars.consist import Car, Consist
from plant.compiled import Table, rule
from plant.physics.conditions import Conditions
from plant.physics.dynamics import (
    CREEP,
    Stock,
    friction_effort,
    regenerative_effort,
    tractive_effort,
    wheel_force,
)

HALVINGS = 14  # of the bound


@rule
def most_traction(car: Car, stock: Stock, here: Conditions, speed: float) -> float:
    left = here.traction * here.supply
    if car.max_force == 0.0:
        return car.motors * tractive_effort(stock, speed) * left
    return min(car.max_force, car.max_power / max(speed, CREEP)) * left


@rule
def most_electric(stock: Stock, here: Conditions, speed: float) -> float:
    """The train's. Where only a deceleration is given, all cars brake alike."""
    most = regenerative_effort(stock, here, speed)
    return most * here.braking if stock.regen_force < inf else 0.0


@rule
def electric_for(
    consist: Consist, stock: Stock, here: Conditions, braking: float, speed: float
) -> float:
    """The most of some braking that the motors take. For low forces, friction does what it can."""
    electric, coupling = most_electric(stock, here, speed), consist.coupling
    if not coupling.low_forces or coupling.commanded:
        return electric
    rest = braking - friction_effort(stock, speed) * here.braking
    return min(electric, max(coupling.gentle_braking, rest))


@rule
def _most_friction(stock: Stock, here: Conditions, speed: float, wanted: float) -> float:
    most = friction_effort(stock, speed)
    return max(wanted, most * here.braking if most < inf else stock.mass)


@rule
def _fits(cars: Table[Car], total: float, bound: float) -> bool:
    """Whether forces with this sum can keep each joint within the bound. Notes how."""
    low = high = loads = 0.0
    for row in range(len(cars) - 1):
        car = cars[row]
        loads += car.load
        low, high = max(low + car.least, loads - bound), min(high + car.most, loads + bound)
        car.reach_low, car.reach_high = low, high
        if low > high:
            return False
    last = cars[len(cars) - 1]
    return low + last.least <= total + 1e-3 and total - 1e-3 <= high + last.most


@rule
def _ease(cars: Table[Car], total: float, enough: float) -> float:
    """Move each car's `share` between its `least` and `most`. Gives the highest force left."""
    joint = high = 0.0
    for car in cars:
        joint += car.share - car.load
        high = max(high, abs(joint))
    low = enough
    if high <= low:
        return high
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if _fits(cars, total, middle) else (middle, high)
    if _fits(cars, total, high):
        for row in range(len(cars) - 1, 0, -1):
            car, before = cars[row], cars[row - 1]
            car.share = min(
                max(car.share, total - before.reach_high, car.least),
                total - before.reach_low,
                car.most,
            )
            total -= car.share
        cars[0].share = total
    return high


@rule
def share_force(
    consist: Consist, stock: Stock, here: Conditions, motors: float, friction: float, speed: float
) -> None:
    """Set each car's `motor`, and its friction as a negative `share`, from the train's sums.

    Cars work against each other only where nothing else helps.
    """
    cars, coupling, pulling = consist.cars, consist.coupling, 0.0
    electric = most_electric(stock, here, speed)
    for car in cars:
        pulling += most_traction(car, stock, here, speed)
    for car in cars:
        pull = most_traction(car, stock, here, speed)
        car.share = car.even = motors * (pull / pulling if motors > 0.0 < pulling else car.motors)
        car.least, car.most = (0.0, pull) if motors > 0.0 else (-car.motors * electric, 0.0)
        car.load += friction * car.air
    if coupling.low_forces and speed > 0.0 and _ease(cars, motors, 0.0) > coupling.tolerated:
        for car in cars:
            car.least, car.most = -car.motors * electric, most_traction(car, stock, here, speed)
        _ease(cars, motors, coupling.tolerated)
    most = _most_friction(stock, here, speed, friction)
    for car in cars:
        car.motor, car.load = car.share, car.load - friction * car.air - car.share
        car.share, car.least, car.most = -friction * car.air, -most * car.brake, 0.0
    if coupling.low_forces and friction > 0.0 and not coupling.piped:
        _ease(cars, -friction, 0.0)


@rule
def take_given(
    consist: Consist, stock: Stock, here: Conditions, speed: float, air: float, opposing: float
) -> None:
    """The same for a force that a controller gives each car, within its limits and the train's.

    `air` is what the cylinders give together, or negative if the brakes follow at once.
    """
    electric, most = most_electric(stock, here, speed), friction_effort(stock, speed)
    pull = hold = 0.0
    for car in consist.cars:
        car.motor = min(
            max(car.given, -car.motors * electric), most_traction(car, stock, here, speed)
        )
        braking = air * car.air if air >= 0.0 else max(car.motor - car.given, 0.0)
        fitted = most * car.brake * here.braking if most < inf else inf
        car.share = -min(braking, fitted) if car.brake > 0.0 else 0.0
        pull, hold = pull + max(car.motor, 0.0), hold - min(car.motor, 0.0) - car.share
    over = max(pull - hold - wheel_force(stock, here, inf, speed, opposing), 0.0)
    under = max(wheel_force(stock, here, -inf, speed, opposing) - pull + hold, 0.0)
    pulls, holds = 1.0 - over / max(pull, 1e-9), 1.0 - under / max(hold, 1e-9)
    for car in consist.cars:
        car.motor = car.even = car.motor * (pulls if car.motor > 0.0 else holds)
        car.share *= holds
