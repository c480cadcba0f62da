"""A Kalman filter for the train's mass and running resistance, from force and speed.

Per unit of nominal inertia, each step gives one linear equation in three unknowns:
force = mass factor * (acceleration + gravity) + resistance factor * nominal resistance + offset.
The offset drifts fastest. It takes up whatever else is wrong, so no steady error remains.
"""

from math import isfinite, nan, sqrt
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, Table, rule, table
from plant.physics.dynamics import GRAVITY, Stock, rescale, resistance
from plant.physics.track import Interval, mean_grade

PRIOR = (0.15, 0.3, 0.003)  # standard deviations
DRIFT = (1e-5, 1e-4, 3e-4)  # per root second
NOISE = 1e-3  # m/s2
LEAST_MASS = 0.1


class Measurement(NamedTuple):
    time: float
    position: float
    speed: float
    force: float  # the mean over the step that has ended


class Estimate(Record):
    factors: Annotated[Floats, (float, 3)]  # mass, resistance, offset in m/s2
    covariance: Annotated[Floats, (float, (3, 3))]
    time: float  # of the last observation
    position: float
    speed: float
    acceleration: float  # over the last step
    noise: float  # m/s2, of the equation


def first_estimate(noise: float) -> Estimate:
    estimate = table(Estimate, 1, factors=(1.0, 1.0, 0.0), time=nan, noise=NOISE + noise)
    estimate["covariance"][0, range(3), range(3)] = [deviation**2 for deviation in PRIOR]
    return estimate[0]


@rule
def learn(
    estimate: Estimate,
    nominal: Stock,
    profile: Table[Interval],
    period: float,
    measured: Measurement,
) -> None:
    time, position, speed, force = measured
    if time == estimate.time:
        return
    usable = isfinite(position + speed + force)
    follows = abs(time - estimate.time - period) < period / 2
    rolling = usable and follows and speed > 0.0  # at rest, the brakes hide the balance
    estimate.acceleration = (speed - estimate.speed) / period if rolling else 0.0
    if rolling:
        grade, spread = mean_grade(profile, estimate.position, position)
        running = resistance(nominal, estimate.speed, 0.0) + resistance(nominal, speed, 0.0)
        running += 4.0 * resistance(nominal, (estimate.speed + speed) / 2, 0.0)
        weight = estimate.acceleration + GRAVITY * grade * nominal.mass / nominal.inertia
        row = (weight, running / 6 / nominal.inertia, 1.0)
        _update(
            estimate, row, force / nominal.inertia, estimate.noise + GRAVITY * spread / 4, period
        )
    estimate.time, estimate.position, estimate.speed = time if usable else nan, position, speed


@rule
def _update(
    estimate: Estimate, row: tuple[float, float, float], value: float, noise: float, period: float
) -> None:
    factors, covariance = estimate.factors, estimate.covariance
    for i in range(3):
        covariance[i, i] += DRIFT[i] ** 2 * period
    gain = (
        covariance[0, 0] * row[0] + covariance[0, 1] * row[1] + covariance[0, 2] * row[2],
        covariance[1, 0] * row[0] + covariance[1, 1] * row[1] + covariance[1, 2] * row[2],
        covariance[2, 0] * row[0] + covariance[2, 1] * row[1] + covariance[2, 2] * row[2],
    )
    variance, surprise = noise**2, value
    for i in range(3):
        variance += row[i] * gain[i]
        surprise -= row[i] * factors[i]
    for i in range(3):
        factors[i] += gain[i] * surprise / variance
        for j in range(3):
            covariance[i, j] -= gain[i] * gain[j] / variance


@rule
def apply(estimate: Estimate, nominal: Stock, stock: Stock, sigmas: float) -> None:
    """Make `stock` the estimated train, heavier by `sigmas` standard deviations."""
    mass = estimate.factors[0] + sigmas * sqrt(max(0.0, estimate.covariance[0, 0]))
    rescale(stock, nominal, max(mass, LEAST_MASS), max(estimate.factors[1], 0.0))
    stock.davis_a += estimate.factors[2] * nominal.inertia
