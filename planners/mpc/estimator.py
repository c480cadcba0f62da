"""A Kalman filter for the position, the speed, the mass, the resistance and a drifting force.

Per unit of nominal inertia, acceleration = lightness * force - drag * nominal resistance - drift -
gravity, where lightness is the nominal mass over the true one. That is linear in the unknowns, with
the measured force as its coefficient, so noise on the speed cannot bias the mass. Under a steady
force the data cannot tell mass from drift, and the covariance then leaves the mass alone.

The sensors check each other: the way covered in a step gives its mean speed. That shows noise on
the speed, and an error of the odometry, that the filter was not told of.
"""

from math import isfinite, nan, sqrt
from typing import Annotated

from plant.compiled import Floats, Record, Table, rule, table
from plant.physics.conditions import Interval, mean_conditions
from plant.physics.dynamics import GRAVITY, Stock, rescale, resistance
from plant.protection.equipment import Imperfections
from plant.train.sensors import Observed

POSITION, SPEED, LIGHTNESS, DRAG, DRIFT = range(5)
PRIOR = (0.0, 0.0, 0.15, 0.3, 0.003)  # standard deviations
WANDER = (0.0, 0.0, 1e-5, 1e-4, 3e-4)  # per root second
LOWEST, HIGHEST = (0.0, 0.0, 0.1, 0.0, -0.3), (0.0, 0.0, 10.0, 10.0, 0.3)  # what a train can be
BALANCE_ERROR = 1e-3  # m/s2
SLIP = 2e-3  # of the way covered: the least error that is assumed of the odometry
QUIET = 1e-4  # m/s: the least standard deviation that is assumed of the speed
OUTLIER = 4.0  # standard deviations


class Estimate(Record):
    state: Annotated[Floats, (float, 5)]
    covariance: Annotated[Floats, (float, (5, 5))]
    acceleration: float  # over the last step
    noise: float  # the standard deviation of the measured speed
    told_noise: float
    odometry: float  # the bound that it was told of
    position_error: float  # and the most that this comes to
    slip: float  # the share of the way that the odometry has been seen to be off by
    scatter: float  # the variance that the speed has been seen to have
    mismatches: Annotated[Floats, (float, 3)]  # the last between the sensors, and two changes of it
    unevenness: float  # how much of the last a change of force can explain
    time: float  # of the last observation
    position: float
    speed: float
    force: float


def first_estimate(known: Imperfections) -> Table[Estimate]:
    noise = max(known.speed_error / sqrt(3), QUIET)
    estimate = table(Estimate, 1, state=(0.0, 0.0, 1.0, 1.0, 0.0), time=nan, noise=noise)
    estimate["told_noise"], estimate["odometry"] = noise, known.odometry
    estimate["position_error"] = known.odometry * known.balise_spacing
    estimate["covariance"][0, range(5), range(5)] = [deviation**2 for deviation in PRIOR]
    return estimate


@rule
def follows(estimate: Estimate, seen: Observed, period: float) -> bool:
    """Whether the last observation was the one before this."""
    return abs(seen.time - estimate.time - period) < period / 2


@rule
def estimate_state(
    estimate: Estimate,
    nominal: Stock,
    line: Table[Interval],
    period: float,
    seen: Observed,
    moment: float,
) -> None:
    """Take in an observation. `moment` is the way that the unevenness of the force has added."""
    state, covariance = estimate.state, estimate.covariance
    usable = isfinite(seen.position + seen.speed + seen.force)
    if usable and seen.speed > 0.0 and follows(estimate, seen, period):
        _filter(estimate, nominal, line, period, seen, moment / nominal.inertia)
    else:  # at rest, the brakes hide the balance
        for i in range(5):
            covariance[POSITION, i] = covariance[i, POSITION] = 0.0
            covariance[SPEED, i] = covariance[i, SPEED] = 0.0
        covariance[SPEED, SPEED] = estimate.noise**2 * (seen.speed > 0.0)
        halted = follows(estimate, seen, period) and seen.speed == 0.0
        estimate.acceleration = -state[SPEED] / period if halted else 0.0
        state[POSITION], state[SPEED], estimate.unevenness = seen.position, seen.speed, 1e9
    estimate.time = seen.time if usable else nan
    estimate.position, estimate.speed, estimate.force = seen.position, seen.speed, seen.force


@rule
def _filter(
    estimate: Estimate,
    nominal: Stock,
    line: Table[Interval],
    period: float,
    seen: Observed,
    moment: float,
) -> None:
    state, covariance, per_inertia = estimate.state, estimate.covariance, 1.0 / nominal.inertia
    here, spread = mean_conditions(line, min(estimate.position, seen.position), seen.position)
    if estimate.position_error > 0.0:
        reach = estimate.position_error
        spread = (
            2.0
            * mean_conditions(line, max(0.0, estimate.position - reach), seen.position + reach)[1]
        )
    change = abs(seen.force - estimate.force) * per_inertia + GRAVITY * spread
    _learn_noise(estimate, period, seen, moment, change * period / 6)

    first, mean = state[SPEED], (state[SPEED] + seen.speed) / 2
    climbing = nominal.mass * GRAVITY * here.grade
    running = resistance(nominal, here, first) + 4.0 * resistance(nominal, here, mean)
    running = (running + resistance(nominal, here, seen.speed)) / 6
    running = (running - climbing) * per_inertia
    gravity, force = climbing * per_inertia, seen.force * per_inertia
    rate = state[LIGHTNESS] * force - state[DRAG] * running - state[DRIFT] - gravity
    state[POSITION] += (first + rate * period / 2) * period + state[LIGHTNESS] * moment
    state[SPEED] += rate * period
    for transposed in range(2):
        for i in range(5):
            by = covariance[:, i] if transposed else covariance[i, :]
            varied = force * by[LIGHTNESS] - running * by[DRAG] - by[DRIFT]
            by[POSITION] += (by[SPEED] + varied * period / 2) * period
            by[SPEED] += varied * period
    doubt = BALANCE_ERROR + GRAVITY * spread / 4
    if first == 0.0 and moment != 0.0:  # it stood for an unknown part of the step
        doubt += running + abs(gravity)
    slip = SLIP + 3.0 * estimate.odometry + estimate.slip
    covariance[SPEED, SPEED] += (doubt * period) ** 2
    covariance[POSITION, POSITION] += (slip * mean * period + change * period**2 / 24 + 1e-4) ** 2
    covariance[POSITION, POSITION] += (doubt * period**2 / 2) ** 2
    for i in range(LIGHTNESS, 5):
        covariance[i, i] += WANDER[i] ** 2 * period

    surprise = seen.speed - state[SPEED]
    if surprise**2 > OUTLIER**2 * (covariance[SPEED, SPEED] + estimate.noise**2):
        covariance[SPEED, SPEED] += surprise**2  # a new force, such as a gust or a tunnel
        covariance[DRIFT, DRIFT] += min(abs(surprise) / period, 0.02) ** 2
    _correct(estimate, SPEED, seen.speed, estimate.noise**2)
    jump = seen.position - state[POSITION]
    estimate.slip *= max(0.0, 1.0 - period / 60)
    if jump**2 > OUTLIER**2 * covariance[POSITION, POSITION]:  # a balise, or slipping wheels
        estimate.slip = max(estimate.slip, min(0.2, abs(jump) / (mean * period)))
        covariance[POSITION, POSITION] += 1e4 * jump**2
    _correct(estimate, POSITION, seen.position, 0.0)
    for i in range(LIGHTNESS, 5):
        state[i] = min(max(state[i], LOWEST[i]), HIGHEST[i])
    state[SPEED] = max(state[SPEED], min(seen.speed, QUIET))
    estimate.acceleration = (
        state[LIGHTNESS] * force - state[DRAG] * running - state[DRIFT] - gravity
    )
    if estimate.noise <= QUIET:
        estimate.acceleration = (seen.speed - estimate.speed) / period


@rule
def _correct(estimate: Estimate, measured: int, value: float, variance: float) -> None:
    state, covariance = estimate.state, estimate.covariance
    column = covariance[measured]
    shared = (column[0], column[1], column[2], column[3], column[4])
    per_variance, surprise = 1.0 / (shared[measured] + variance), value - state[measured]
    for i in range(5):
        state[i] += shared[i] * per_variance * surprise
        for j in range(5):
            covariance[i, j] -= shared[i] * shared[j] * per_variance
        covariance[i, i] = max(covariance[i, i], 0.0)


@rule
def _learn_noise(
    estimate: Estimate, period: float, seen: Observed, moment: float, unevenness: float
) -> None:
    """A steady error of the odometry leaves the change of the mismatch alone.

    A balise spoils two changes in a row, so the lesser of two that are further apart is taken.
    """
    past = estimate.mismatches
    mismatch = (seen.position - estimate.position - moment) / period - (
        seen.speed + estimate.speed
    ) / 2
    change = max(
        0.0, abs(mismatch - past[0]) - unevenness - estimate.unevenness - 2e-4 * seen.speed
    )
    estimate.scatter += (5.5 * min(change, past[2]) ** 2 - estimate.scatter) / 30
    past[0], past[1], past[2], estimate.unevenness = mismatch, change, past[1], unevenness
    noise = sqrt(estimate.scatter)
    if noise > 2.0 * estimate.noise:  # so it has been too sure of the train
        for i in range(5):
            for j in range(5):
                estimate.covariance[i, j] = PRIOR[i] ** 2 * (i == j)
        estimate.noise, estimate.state[DRAG], estimate.state[DRIFT] = 2.0 * noise, 1.0, 0.0
        estimate.state[LIGHTNESS] = min(max(estimate.state[LIGHTNESS], 0.7), 1.4)
        estimate.state[SPEED], estimate.covariance[SPEED, SPEED] = estimate.speed, estimate.noise**2
    elif estimate.noise > estimate.told_noise:
        estimate.noise = max(estimate.told_noise, estimate.noise + (noise - estimate.noise) / 50)


@rule
def apply(estimate: Estimate, nominal: Stock, stock: Stock, sigmas: float, share: float) -> None:
    """Make `stock` the estimated train, heavier by `sigmas` standard deviations.

    Its resistance moves only `share` of the way there.
    """
    a, b, c = stock.davis_a, stock.davis_b, stock.davis_c
    mass = 1.0 / estimate.state[LIGHTNESS]
    heavier = 1.0 + sigmas * mass * sqrt(estimate.covariance[LIGHTNESS, LIGHTNESS])
    rescale(stock, nominal, mass * heavier, estimate.state[DRAG] * mass)
    stock.davis_a += estimate.state[DRIFT] * mass * nominal.inertia
    stock.davis_a += (1.0 - share) * (a - stock.davis_a)
    stock.davis_b += (1.0 - share) * (b - stock.davis_b)
    stock.davis_c += (1.0 - share) * (c - stock.davis_c)
