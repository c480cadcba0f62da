"""What a train measures of itself, and what its radio brings."""

from math import floor
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, rule
from plant.train.actuator import MEMORY
from plant.train.state import Train

MODULUS, MULTIPLIER = 2**31 - 1, 48271  # of Park and Miller's generator


class Fading(Record):
    """This is a radio link, whose chance to lose a step's message depends on the last one."""

    after_success: float
    after_loss: float
    faded: bool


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
    fading: Fading  # of the authorities
    sent: Annotated[Floats, (float, MEMORY)]
    messages: int
    heard: int  # the number of the last that has come
    missed: int  # in a row, since then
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
def uniform(sensors: Sensors) -> float:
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
def measured_speed(sensors: Sensors, train: Train) -> float:
    """The speed is first old, then noisy unless it is zero, and then rounded to its steps."""
    whole = int(sensors.speed_age)
    newer, older = past_speed(sensors, train, whole), past_speed(sensors, train, whole + 1)
    speed = newer + (sensors.speed_age - whole) * (older - newer)
    if speed > 0.0:
        noise = sensors.noise * (2.0 * uniform(sensors) - 1.0)
        speed = max(speed + noise, speed / 2)
    if sensors.speed_step > 0.0:
        speed = sensors.speed_step * floor(speed / sensors.speed_step + 0.5)
    return speed


@rule
def measured_position(sensors: Sensors, train: Train) -> tuple[float, float]:
    """Give the head and the bound on its error. Balises come ever closer before a stop.

    The last of them is at the stop, so the error grows from nothing when the train leaves.
    """
    position, journey = train.motion.position, train.journey
    to_stop = min(abs(journey.goal - position), abs(position - journey.last_goal))
    since = min(position % sensors.balise_spacing, to_stop)
    return position + sensors.drift * since, sensors.odometry * since


@rule
def measure(sensors: Sensors, train: Train) -> Reading:
    position, error = measured_position(sensors, train)
    return Reading(position, error, measured_speed(sensors, train))


@rule
def fades(fading: Fading, draw: float) -> bool:
    """Say whether this step's message is lost, given a number from 0 to 1."""
    fading.faded = draw < (fading.after_loss if fading.faded else fading.after_success)
    return fading.faded


@rule
def transmit(sensors: Sensors, end: float, silent: bool) -> float:
    """Send an end of authority, and give the last one that has come."""
    sensors.sent[sensors.messages % MEMORY] = end
    sensors.missed += 1
    if sensors.messages == 0 or not (silent or fades(sensors.fading, uniform(sensors))):
        sensors.heard, sensors.missed = max(0, sensors.messages - sensors.radio_steps), 0
        sensors.received = sensors.sent[sensors.heard % MEMORY]
    sensors.messages += 1
    return sensors.received
