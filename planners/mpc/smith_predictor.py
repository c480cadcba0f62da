"""Lets a controller that assumes exact sensors and instant forces drive a train that has neither.

The speed is filtered. The state is then replaced by the one that the commands already given will
lead to, which answers a new command at once (a Smith predictor).
"""

from plant.compiled import Record, Table, rule
from plant.physics.dynamics import Stock, resistance, wheel_force
from plant.physics.track import Interval, mean_grade
from plant.train.actuator import Actuator, actuate, impulse_to_come, settle

TRUST = 0.15  # per second: how fast the filtered speed follows a noisy measurement


class Anticipation(Record):
    actuator: Actuator  # a copy, fed with the controller's own commands
    noise: float
    active: bool
    started: bool
    speed: float  # filtered
    position: float
    place: float  # what `anticipate` last gave
    expected: float
    acceleration: float  # of that speed


@rule
def filtered(
    memory: Anticipation,
    stock: Stock,
    line: Table[Interval],
    measured: tuple[float, float, float, float],
) -> float:
    """The speed, from a (time, position, speed, force) and what the force should have done."""
    _, position, speed, force = measured
    if memory.noise > 0.0 and memory.started and speed > 0.0:
        period, grade = memory.actuator.cycle, mean_grade(line, memory.position, position)[0]
        guess = (
            memory.speed + period * (force - resistance(stock, memory.speed, grade)) / stock.inertia
        )
        guess += min(1.0, TRUST * period) * (speed - guess)
        speed = max(speed / 4, min(max(guess, speed - memory.noise), speed + memory.noise))
    memory.speed, memory.position = speed, position
    return speed


@rule
def anticipate(memory: Anticipation, stock: Stock, line: Table[Interval], command: float) -> None:
    """Set the position and speed to plan from, given the command of the last step."""
    actuator, position, speed = memory.actuator, memory.position, memory.speed
    delay, lag = actuator.brake_delay, actuator.brake_lag
    grade = mean_grade(line, position, position + speed * (delay + lag))[0]
    steady = resistance(stock, speed, grade)
    if memory.started:
        actuate(actuator, wheel_force(stock, command, speed, steady))
    else:
        settle(actuator, steady if speed > 0.0 else 0.0)
    coming = max(0.0, speed + impulse_to_come(actuator, steady) / stock.inertia)
    weight = (delay**2 / 2 + lag * delay) / (delay + lag) if delay > 0.0 else 0.0
    memory.place = position + (delay + lag) * speed + weight * (coming - speed)
    memory.acceleration = (coming - memory.expected) / actuator.cycle * memory.started
    memory.expected, memory.started = coming, True
