"""What a train measures of itself, and what its radio brings."""

from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, rule
from plant.train.actuator import MEMORY
from plant.train.state import Train

MODULUS = 2**31 - 1  # of Park and Miller's generator


class Sensors(Record):
    random: int
    noise: float  # bound on the error of the speed
    odometry: float  # bound on that of the position, as a share of the way since a balise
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


class Reading(NamedTuple):
    position: float
    error: float  # its bound
    speed: float


@rule
def _uniform(sensors: Sensors) -> float:
    sensors.random = sensors.random * 48271 % MODULUS
    return sensors.random / MODULUS


@rule
def measure(sensors: Sensors, train: Train) -> Reading:
    """Balises come ever closer before a stop."""
    position, speed = train.motion.position, train.motion.speed
    since = min(position % sensors.balise_spacing, abs(train.journey.goal - position))
    noise = sensors.noise * (2.0 * _uniform(sensors) - 1.0) if speed > 0.0 else 0.0
    speed = max(speed + noise, speed / 2)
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
