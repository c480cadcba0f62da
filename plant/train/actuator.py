"""Traction and brakes that answer late: for each, a dead time and then a first-order lag."""

from math import exp
from typing import Annotated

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


@rule
def _past(actuator: Actuator, cycles: int) -> float:
    return float(actuator.commands[(actuator.latest - cycles) % MEMORY])


@rule
def _delayed(actuator: Actuator, delay: float, sign: float) -> float:
    """The mean command that reaches the traction (sign 1) or the brakes (-1) in this cycle."""
    cycles = int(delay / actuator.cycle)
    older = delay / actuator.cycle - cycles
    newer = max(0.0, sign * _past(actuator, cycles))
    return (1.0 - older) * newer + older * max(0.0, sign * _past(actuator, cycles + 1))


@rule
def _lagged(force: float, wanted: float, lag: float, cycle: float) -> tuple[float, float]:
    """The force at the end of a cycle, and its mean."""
    if lag == 0.0:
        return wanted, wanted
    left = exp(-cycle / lag)
    return wanted + (force - wanted) * left, wanted + (force - wanted) * (1 - left) * lag / cycle


@rule
def actuate(actuator: Actuator, command: float) -> float:
    """Take a finite command, and give the mean force over the cycle."""
    actuator.latest = (actuator.latest + 1) % MEMORY
    actuator.commands[actuator.latest] = command
    wanted = _delayed(actuator, actuator.traction_delay, 1.0)
    actuator.traction, pull = _lagged(
        actuator.traction, wanted, actuator.traction_lag, actuator.cycle
    )
    wanted = _delayed(actuator, actuator.brake_delay, -1.0)
    actuator.brake, hold = _lagged(actuator.brake, wanted, actuator.brake_lag, actuator.cycle)
    return pull - hold


@rule
def settle(actuator: Actuator, force: float) -> None:
    """Make it as if `force` had always been commanded."""
    for row in range(MEMORY):
        actuator.commands[row] = force
    actuator.traction, actuator.brake = max(force, 0.0), max(-force, 0.0)


@rule
def highest_to_come(actuator: Actuator, command: float) -> float:
    """The highest force that can follow from the commands so far and this one."""
    pull, hold = max(command, 0.0), max(-command, 0.0)
    if actuator.traction_lag > 0.0:
        pull = max(pull, actuator.traction)
    if actuator.brake_lag > 0.0:
        hold = min(hold, actuator.brake)
    for cycles in range(MEMORY):
        age = cycles * actuator.cycle
        if age >= max(actuator.traction_delay, actuator.brake_delay):
            break
        if age < actuator.traction_delay:
            pull = max(pull, _past(actuator, cycles))
        if age < actuator.brake_delay:
            hold = min(hold, max(0.0, -_past(actuator, cycles)))
    return pull - hold


@rule
def impulse_to_come(actuator: Actuator, steady: float) -> float:
    """The impulse, beyond that of `steady`, that would still come if `steady` were commanded."""
    impulse = actuator.traction_lag * (actuator.traction - max(steady, 0.0))
    impulse -= actuator.brake_lag * (actuator.brake - max(-steady, 0.0))
    for sign, delay in ((1.0, actuator.traction_delay), (-1.0, actuator.brake_delay)):
        for cycles in range(int(delay / actuator.cycle) + 1):
            surplus = max(0.0, sign * _past(actuator, cycles)) - max(0.0, sign * steady)
            impulse += sign * surplus * min(actuator.cycle, delay - cycles * actuator.cycle)
    return impulse
