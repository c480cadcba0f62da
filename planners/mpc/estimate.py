"""What the Kalman filter believes of a train, and what it starts from."""

from math import inf, nan, sqrt
from typing import Annotated, NamedTuple

from planners.mpc.response import Response
from plant.compiled import Floats, Record, Table, hot_rule, rule, table
from plant.protection.equipment import Imperfections, cycle_of
from plant.train.actuator import MEMORY

POSITION, SPEED, INVERSE_MASS, DRAG, DRIFT = range(5)
TRACTION_GAIN, BRAKE_GAIN, TRACTION_LAG, BRAKE_LAG, TRACTION_DELAY, BRAKE_DELAY = range(5, 11)
SENSOR_GAIN, SIZE = 11, 12
# For each state: the standard deviation at first, of its change in a second and of a sudden
# change; and its range. docs/models.md gives the reasons for these and the rest.
PRIOR = (0.0, 0.0, 0.15, 0.3, 0.003, 0.04, 0.06, 0.5, 0.5, 0.15, 0.15, 0.03)
WANDER = (0.0, 0.0, 1e-5, 1e-4, 3e-4, 1e-3, 1e-3, 2e-3, 2e-3, 1e-3, 1e-3, 1e-4)
JUMP = (0.0, 0.0, 0.0, 0.0, 0.03, 0.3, 0.1, 1.0, 1.0, 0.2, 0.2, 0.0)
LOWEST = (0.0, 0.0, 0.1, 0.0, -0.3, -0.1, 0.3, 0.0, 0.0, 0.0, 0.0, 0.2)
HIGHEST = (0.0, 0.0, 10.0, 10.0, 0.3, 2.0, 2.0, 4.0, 4.0, 1.5, 1.5, 5.0)
LAG_PRIOR = 0.2  # of a lag or a dead time that it is told of
LAG_RANGE = 1.5  # times that, beside `HIGHEST`, is the most that it may be found to be
BRAKE_TEST = 3.0  # s
TRIED = 0.2  # s: a standard deviation of the brake's lag that shows it to have been seen
SLIP = 2e-3  # of the way covered: the least error that is assumed of the odometry
QUIET = 1e-4  # m/s: the least standard deviation that is assumed of the speed
ODOMETRY_SLIP = 3.0  # times the told bound, since a balise takes the error back at once


class Estimate(Record):
    state: Annotated[Floats, (float, SIZE)]
    covariance: Annotated[Floats, (float, (SIZE, SIZE))]
    lowest: Annotated[Floats, (float, SIZE)]  # the states' range
    highest: Annotated[Floats, (float, SIZE)]
    on_position: Annotated[Floats, (float, SIZE)]  # each state's effect over the last step
    on_speed: Annotated[Floats, (float, SIZE)]
    shared: Annotated[Floats, (float, SIZE)]  # room for a covariance with a measurement
    response: Response
    accelerations: Annotated[Floats, (float, MEMORY)]  # of the model, in the ring of its commands
    cycles: int  # in a step
    command: float  # the last that the controller gave
    force: float  # the model's mean over the last step, per unit of nominal inertia
    bulge: float  # m: the way that it added to that of a steady acceleration
    spread: float  # s in which a command reaches all cars
    unsettled: float  # m/s2: the changes of command that have yet to reach them all
    applied: float  # the last
    senses_force: bool  # the force that it is told has shown itself to be no echo of the command
    brake_test: float  # s of braking that it still needs, to see whether they answer at once
    sure_adhesion: float  # the least that the rails may have
    speed_age: float  # s
    told_age: float
    sums: Annotated[Floats, (float, 5)]  # of the least squares that find it
    noise: float  # the standard deviation of the measured speed
    told_noise: float
    slip: float  # the same for the way covered, as a share of it
    told_slip: float
    position_error: float  # its bound
    samples: float  # that the next is the mean of
    scatter: float  # the variance that the speed has been seen to have
    mismatches: Annotated[Floats, (float, 3)]  # the last between the sensors, and two changes of it
    time: float  # of the last observation
    position: float
    speed: float


class Push(NamedTuple):
    """This is what an acceleration has added to the speed and to the position over a step."""

    speed: float
    position: float


def first_estimate(known: Imperfections, period: float, adhesion: float = inf) -> Table[Estimate]:
    """Start from the train as the controller is told of it."""
    noise, slip = max(known.speed_error / sqrt(3), QUIET), SLIP + ODOMETRY_SLIP * known.odometry
    estimate = table(Estimate, 1, time=nan, noise=noise, told_noise=noise, slip=slip)
    estimate["told_slip"] = slip
    estimate["speed_age"] = estimate["told_age"] = known.speed_delay
    lags = (known.traction_lag, known.brake_lag, known.traction_delay, known.brake_delay)
    estimate["state"] = (0, 0, 1, 1, 0, 1, 1, *lags, 1)
    estimate["position_error"] = known.odometry * known.balise_spacing
    estimate["cycles"] = round(period / cycle_of(period))
    lowest, highest = list(LOWEST), list(HIGHEST)
    lowest[BRAKE_LAG] = known.cylinder_lag  # its cars make that certain
    estimate["spread"], estimate["sure_adhesion"] = known.spread, adhesion
    estimate["brake_test"] = BRAKE_TEST * (known.brake_delay + known.brake_lag < TRIED)
    response, deviations = estimate["response"], list(PRIOR)
    response["cycle"] = cycle_of(period)
    response["traction"] = (1.0, known.traction_delay, known.traction_lag, 0.0, 0.0, 0.0, 0.0)
    response["brake"] = (
        -1.0,
        known.brake_delay,
        known.brake_lag,
        known.slower_release,
        0.0,
        0.0,
        0.0,
    )
    for row, told in enumerate(lags, TRACTION_LAG):
        deviations[row] = max(LAG_PRIOR * told, PRIOR[row] - told)
        highest[row] = min(
            highest[row] + LAG_RANGE * told, max(told, (MEMORY - 2) * cycle_of(period))
        )
    estimate["lowest"], estimate["highest"] = lowest, highest
    estimate["covariance"][0, range(SIZE), range(SIZE)] = [each**2 for each in deviations]
    return estimate


@hot_rule
def period_of(estimate: Estimate) -> float:
    return estimate.cycles * estimate.response.cycle


@rule
def forget(estimate: Estimate, row: int, deviation: float) -> None:
    for other in range(SIZE):
        estimate.covariance[row, other] = estimate.covariance[other, row] = 0.0
    estimate.covariance[row, row] = deviation**2
