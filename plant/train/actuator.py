"""Traction and brakes that answer late: for each, a dead time and then a first-order lag."""

from math import exp
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, rule

MEMORY = 256  # cycles of dead time, at most


class Actuator(Record):
    cycle: float  # s between commands
    traction_delay: float
    traction_lag: float
    brake_delay: float
    brake_lag: float
    traction: float  # the two forces now, both positive
    brake: float
    commands: Annotated[Floats, (float, MEMORY)]  # a ring
    latest: int


class Orders(NamedTuple):
    """These are the commands of the cycles to come: one `first`, and `then` another for good."""

    first: float
    pause: float  # cycles without a command, between the two
    then: float


@rule
def _past(actuator: Actuator, cycles: int) -> float:
    return float(actuator.commands[(actuator.latest - cycles) % MEMORY])


@rule
def lagged(force: float, wanted: float, lag: float, cycle: float) -> tuple[float, float]:
    """The force at the end of a cycle, and its mean."""
    if lag == 0.0:
        return wanted, wanted
    left = exp(-cycle / lag)
    return wanted + (force - wanted) * left, wanted + (force - wanted) * (1 - left) * lag / cycle


@rule
def _order(actuator: Actuator, orders: Orders, cycle: int) -> float:
    """Give the command of a cycle, counted from the next. Those before that have been given."""
    if cycle < 0:
        return _past(actuator, -1 - cycle)
    return orders.first if cycle == 0 else orders.then * min(max(cycle - orders.pause, 0.0), 1.0)


@rule
def _delayed(actuator: Actuator, delay: float, sign: float, ahead: int, orders: Orders) -> float:
    """The mean command that reaches the traction (sign 1) or the brakes (-1) in a cycle to come."""
    cycles = int(delay / actuator.cycle)
    older, mean = delay / actuator.cycle - cycles, 0.0
    for given, share in ((ahead - cycles, 1.0 - older), (ahead - cycles - 1, older)):
        mean += share * max(0.0, sign * _order(actuator, orders, given))
    return mean


@rule
def respond(
    actuator: Actuator, ahead: int, orders: Orders, traction: float, brake: float
) -> tuple[float, float, float]:
    """Work out the cycle `ahead` of the next, under some orders.

    From the two forces at its start: those at its end, and the mean of their difference.
    """
    wanted = _delayed(actuator, actuator.traction_delay, 1.0, ahead, orders)
    traction, pull = lagged(traction, wanted, actuator.traction_lag, actuator.cycle)
    wanted = _delayed(actuator, actuator.brake_delay, -1.0, ahead, orders)
    brake, hold = lagged(brake, wanted, actuator.brake_lag, actuator.cycle)
    return traction, brake, pull - hold


@rule
def actuate(actuator: Actuator, command: float) -> float:
    """Take a finite command, and give the mean force over the cycle."""
    response = respond(
        actuator, 0, Orders(command, 0.0, command), actuator.traction, actuator.brake
    )
    actuator.traction, actuator.brake, force = response
    actuator.latest = (actuator.latest + 1) % MEMORY
    actuator.commands[actuator.latest] = command
    return force


@rule
def settle(actuator: Actuator, force: float) -> None:
    """Make it as if `force` had always been commanded."""
    for row in range(MEMORY):
        actuator.commands[row] = force
    actuator.traction, actuator.brake = max(force, 0.0), max(-force, 0.0)
