"""What a train measures of itself, and what its radio brings."""

from math import floor
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, rule
from plant.train.actuator import MEMORY
from plant.train.state import Train

MODULUS, MULTIPLIER = 2**31 - 1, 48271  # of Park and Miller's generator


class Sensors(Record):
    random: int  # the generator's state
    noise: float  # bound on the error of the speed
    speed_age: float  # cycles
    speed_step: float
    speeds: Annotated[Floats, (float, MEMORY)]  # a ring: the true ones, as each cycle began
    cycles: int  # so far
    force_sensor: bool
    odometry: float  # bound on the error of the position, as a share of the way since a balise
    drift: float  # this run's actual share
    balise_spacing: float
    radio_steps: int
    radio_loss: float
    sent: Annotated[Floats, (float, MEMORY)]
    messages: int
    heard: int  # the number of the last that has come
    received: float


class Observed(Record):
    """What a controller is told, in the order of the numbers in its `Observation`."""

    time: float
    position: float
    speed: float
    force: float
    authority: float
    authority_speed: float
    stop: float
    stop_speed: float
    dwell: float
    restriction: float
    restriction_speed: float
    speed_cap: float
    overridden: bool
    authority_age: float
    applied: float


class Reading(NamedTuple):
    position: float
    error: float  # its bound
    speed: float


@rule
def _uniform(sensors: Sensors) -> float:
    """Each reading and message takes a draw, so the size of one error leaves the other alone."""
    sensors.random = sensors.random * MULTIPLIER % MODULUS
    return sensors.random / MODULUS


@rule
def past_speed(sensors: Sensors, train: Train, cycles: int) -> float:
    """Give the true speed so many cycles ago."""
    if cycles == 0:
        return train.motion.speed
    return float(sensors.speeds[(sensors.cycles - cycles) % MEMORY])


@rule
def remember_speed(sensors: Sensors, train: Train) -> None:
    """Note the true speed as a cycle begins, once that cycle's reading has been taken."""
    sensors.speeds[sensors.cycles % MEMORY] = train.motion.speed
    sensors.cycles += 1


@rule
def _measured_speed(sensors: Sensors, train: Train) -> float:
    """The speed is first old, then noisy unless it is zero, and then rounded to its steps."""
    whole = int(sensors.speed_age)
    newer, older = past_speed(sensors, train, whole), past_speed(sensors, train, whole + 1)
    speed = newer + (sensors.speed_age - whole) * (older - newer)
    if speed > 0.0:
        noise = sensors.noise * (2.0 * _uniform(sensors) - 1.0)
        speed = max(speed + noise, speed / 2)
    if sensors.speed_step > 0.0:
        speed = sensors.speed_step * floor(speed / sensors.speed_step + 0.5)
    return speed


@rule
def measure(sensors: Sensors, train: Train) -> Reading:
    """Balises come ever closer before a stop."""
    position = train.motion.position
    since = min(position % sensors.balise_spacing, abs(train.journey.goal - position))
    speed = _measured_speed(sensors, train)
    return Reading(position + sensors.drift * since, sensors.odometry * since, speed)


@rule
def transmit(sensors: Sensors, end: float, silent: bool) -> float:
    """Send an end of authority, and give the last one that has come."""
    sensors.sent[sensors.messages % MEMORY] = end
    if sensors.messages == 0 or not (silent or _uniform(sensors) < sensors.radio_loss):
        sensors.heard = max(0, sensors.messages - sensors.radio_steps)
        sensors.received = sensors.sent[sensors.heard % MEMORY]
    sensors.messages += 1
    return sensors.received
