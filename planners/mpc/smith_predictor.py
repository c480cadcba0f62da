"""Lets a controller that assumes exact sensors and instant forces drive a train that has neither.

The speed is filtered. The state is then replaced by the one that the commands already given will
lead to, which answers a new command at once (a Smith predictor).
"""

from planners.mpc.estimator import Measurement
from plant.compiled import Record, Table, rule
from plant.physics.dynamics import Stock, resistance, wheel_force
from plant.physics.track import Interval, mean_grade
from plant.train.actuator import Actuator, actuate, impulse_to_come, settle

TRUST = 0.15  # per second: how fast the filtered speed follows a noisy measurement


class SmithPredictor(Record):
    actuator: Actuator  # a copy, fed with the controller's own commands
    noise: float
    active: bool
    started: bool
    speed: float  # filtered
    position: float
    place: float  # what `predict_state` last gave
    expected: float
    acceleration: float  # of that speed


@rule
def filtered(
    predictor: SmithPredictor, stock: Stock, line: Table[Interval], measured: Measurement
) -> float:
    """The speed, from a measurement and what the force should have done."""
    _, position, speed, force = measured
    if predictor.noise > 0.0 and predictor.started and speed > 0.0:
        period, grade = predictor.actuator.cycle, mean_grade(line, predictor.position, position)[0]
        net = force - resistance(stock, predictor.speed, grade)
        guess = predictor.speed + period * net / stock.inertia
        guess += min(1.0, TRUST * period) * (speed - guess)
        speed = max(speed / 4, min(max(guess, speed - predictor.noise), speed + predictor.noise))
    predictor.speed, predictor.position = speed, position
    return speed


@rule
def predict_state(
    predictor: SmithPredictor, stock: Stock, line: Table[Interval], command: float
) -> None:
    """Set the position and speed to plan from, given the command of the last step."""
    actuator, position, speed = predictor.actuator, predictor.position, predictor.speed
    delay, lag = actuator.brake_delay, actuator.brake_lag
    grade = mean_grade(line, position, position + speed * (delay + lag))[0]
    steady = resistance(stock, speed, grade)
    if predictor.started:
        actuate(actuator, wheel_force(stock, command, speed, steady))
    else:
        settle(actuator, steady if speed > 0.0 else 0.0)
    coming = max(0.0, speed + impulse_to_come(actuator, steady) / stock.inertia)
    weight = (delay**2 / 2 + lag * delay) / (delay + lag) if delay > 0.0 else 0.0
    predictor.place = position + (delay + lag) * speed + weight * (coming - speed)
    predictor.acceleration = (coming - predictor.expected) / actuator.cycle * predictor.started
    predictor.expected, predictor.started = coming, True
