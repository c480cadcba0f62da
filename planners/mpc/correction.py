"""The Kalman filter's second half: it takes in the measurements, and learns how good they are."""

from math import isfinite, sqrt

from planners.mpc.estimate import (
    BRAKE_DELAY,
    BRAKE_LAG,
    DRAG,
    DRIFT,
    INVERSE_MASS,
    JUMP,
    POSITION,
    PRIOR,
    QUIET,
    SENSOR_GAIN,
    SIZE,
    SLIP,
    SPEED,
    TRACTION_GAIN,
    TRIED,
    Estimate,
    Push,
    forget,
    period_of,
)
from plant.compiled import rule
from plant.train.actuator import MEMORY
from plant.train.sensors import Observed

FORCE_ERROR = 0.01  # m/s2, of a force sensor
UNSEEN = 1e-4  # of the speed: noise that is smaller is allowed for, since it cannot be learnt
OUTLIER = 4.0  # standard deviations
OLDEST = 1.0  # s: the most that the speed's age is found to be
NEW_AGE = 0.1  # s: an age that is no more over the told one may come from an error of the model
MOST_SLIP = 0.05  # of the way covered: a larger error of the odometry is a balise
USUAL_JERK = 1.0  # m/s3, at which the error of an old speed changes
SENSOR_MEMORY = 30.0  # steps, over which the sensors' errors are averaged
SCATTER = 5.5  # the speed's variance over the mean square that `_learn_noise` takes


@rule
def correct(estimate: Estimate, seen: Observed, doubt: float, force: float) -> None:
    """Take in the force, the speed and the position, in that order."""
    state, covariance, period = estimate.state, estimate.covariance, period_of(estimate)
    way = abs(seen.position - estimate.position)
    _add_noise(estimate, Push(period, period**2 / 2), SENSOR_GAIN, 0.0, doubt**2)
    covariance[POSITION, POSITION] += (estimate.slip * way + doubt * period**2 / 4) ** 2
    mismatch = (seen.position - estimate.position - estimate.bulge) / period
    mismatch -= (seen.speed + estimate.speed) / 2  # the way covered gives the mean speed too
    _learn_age(estimate, seen, mismatch, doubt)
    _learn_noise(estimate, seen, mismatch, doubt)
    noise = (
        estimate.noise**2 + _variance_since_reading(estimate, doubt) + (UNSEEN * seen.speed) ** 2
    )
    innovation = seen.speed + _gained_since_reading(estimate) - state[SPEED]
    if innovation**2 > OUTLIER**2 * (covariance[SPEED, SPEED] + noise):
        _expect_a_new_force(estimate, innovation)
    if isfinite(force) and estimate.senses_force:
        _measure_force(estimate, force, doubt)
    _measure(estimate, SPEED, seen.speed + _gained_since_reading(estimate) - state[SPEED], noise)
    innovation = seen.position - state[POSITION]
    estimate.slip += (estimate.told_slip - estimate.slip) / SENSOR_MEMORY
    if innovation**2 > OUTLIER**2 * covariance[POSITION, POSITION]:
        if abs(innovation) < OUTLIER * estimate.noise * period:  # the speed's noise hid it
            _expect_a_new_force(estimate, innovation / period)
        else:  # a balise, or slipping wheels
            estimate.slip = max(estimate.slip, abs(innovation) / (way + abs(innovation)))
            forget(estimate, POSITION, abs(innovation))
    _measure(estimate, POSITION, innovation, 0.0)
    for row in range(INVERSE_MASS, SIZE):
        state[row] = min(max(state[row], estimate.lowest[row]), estimate.highest[row])
    estimate.brake_test -= period * (seen.applied < 0.0)
    response = covariance[BRAKE_LAG, BRAKE_LAG] + covariance[BRAKE_DELAY, BRAKE_DELAY]
    estimate.brake_test *= response + 2.0 * covariance[BRAKE_LAG, BRAKE_DELAY] > TRIED**2
    state[SPEED] = max(state[SPEED], min(seen.speed, QUIET))


@rule
def _gained_since_reading(estimate: Estimate) -> float:
    """Give the speed that the model has gained in the time by which the measured one is old."""
    response, gained = estimate.response, 0.0
    age = estimate.speed_age / response.cycle
    for older in range(int(age) + 1):
        rate = estimate.accelerations[(response.latest - older) % MEMORY]
        gained += rate * min(age - older, 1.0) * response.cycle
    return gained


@rule
def _variance_since_reading(estimate: Estimate, doubt: float) -> float:
    """Give the variance of that gain, which no later correction of the states has mended."""
    if estimate.speed_age == 0.0:
        return 0.0
    effects, per_step = estimate.on_speed, 0.0
    for row in range(INVERSE_MASS, SIZE):
        for column in range(INVERSE_MASS, SIZE):
            per_step += effects[row] * estimate.covariance[row, column] * effects[column]
    steps = estimate.speed_age / period_of(estimate)
    variance = (doubt * estimate.speed_age) ** 2 + max(per_step, 0.0) * steps**2
    return variance * max(steps, 1.0)  # so many readings share that error, and count as one


@rule
def _add_noise(estimate: Estimate, push: Push, row: int, own: float, variance: float) -> None:
    """Add a random quantity that moves the train by `push`, and the state in `row` by `own`."""
    rows, factors = (POSITION, SPEED, row), (push.position, push.speed, own)
    for i in range(3):
        for j in range(3):
            estimate.covariance[rows[i], rows[j]] += variance * factors[i] * factors[j]


@rule
def _expect_a_new_force(estimate: Estimate, innovation: float) -> None:
    """The speed is far off the model's: a gust has come, or an actuator is not as it was.

    Each cause gets as much of its `JUMP` as makes the innovation likely.
    """
    explained, period = 0.0, period_of(estimate)
    for row in range(SIZE):
        explained += (JUMP[row] * estimate.on_speed[row]) ** 2
    share = innovation**2 / max(explained, innovation**2)
    for row in range(DRIFT, SENSOR_GAIN):
        push = Push(estimate.on_speed[row], estimate.on_position[row])
        _add_noise(estimate, push, row, 1.0, share * JUMP[row] ** 2)
    _add_noise(estimate, Push(1.0, period / 2), DRIFT, 0.0, innovation**2 - share * explained)


@rule
def _force_variance(estimate: Estimate) -> float:
    """Give the variance of the sensor's gain times the model's force, and fill in `shared`."""
    state, shared = estimate.state, estimate.shared
    scale = state[SENSOR_GAIN] / (state[INVERSE_MASS] * period_of(estimate))
    for row in range(SIZE):
        shared[row] = estimate.covariance[row, SENSOR_GAIN] * estimate.force
        for cause in range(TRACTION_GAIN, SENSOR_GAIN):
            shared[row] += estimate.covariance[row, cause] * scale * estimate.on_speed[cause]
    variance = shared[SENSOR_GAIN] * estimate.force
    for cause in range(TRACTION_GAIN, SENSOR_GAIN):
        variance += shared[cause] * scale * estimate.on_speed[cause]
    return float(variance)


@rule
def _measure_force(estimate: Estimate, force: float, doubt: float) -> None:
    innovation, noise = force - estimate.state[SENSOR_GAIN] * estimate.force, FORCE_ERROR + doubt
    variance = _force_variance(estimate) + noise**2
    if innovation**2 > OUTLIER**2 * variance:
        _expect_a_new_force(estimate, innovation * period_of(estimate))
        variance = _force_variance(estimate) + noise**2 + (innovation / OUTLIER) ** 2
    _update(estimate, innovation, variance)


@rule
def _measure(estimate: Estimate, measured: int, innovation: float, noise: float) -> None:
    for row in range(SIZE):
        estimate.shared[row] = estimate.covariance[measured, row]
    _update(estimate, innovation, estimate.shared[measured] + noise)


@rule
def _update(estimate: Estimate, innovation: float, variance: float) -> None:
    """Take in a measurement whose covariance with the state is in `shared`."""
    state, covariance, shared = estimate.state, estimate.covariance, estimate.shared
    per_variance = 1.0 / variance
    for row in range(SIZE):
        state[row] += shared[row] * per_variance * innovation
        for column in range(SIZE):
            covariance[row, column] -= shared[row] * shared[column] * per_variance
        covariance[row, row] = max(covariance[row, row], 0.0)


@rule
def _learn_age(estimate: Estimate, seen: Observed, mismatch: float, doubt: float) -> None:
    """The sensors' mismatch is the age times the acceleration, plus a share of the speed.

    Least squares find both. The age is raised over the told one only as far as that is certain.
    """
    rate, speed, sums = estimate.accelerations[estimate.response.latest], seen.speed, estimate.sums
    variance = estimate.noise**2 + (OLDEST * doubt) ** 2 + (estimate.slip * speed) ** 2
    if abs(mismatch) > OLDEST * abs(rate) + MOST_SLIP * speed + OUTLIER * sqrt(variance):
        return  # a balise
    products = (rate * rate, rate * speed, speed * speed, rate * mismatch, speed * mismatch)
    for row in range(len(products)):
        sums[row] += products[row] / variance
    by_slip = sums[1] / (sums[2] + MOST_SLIP**-2)
    certainty = sums[0] - by_slip * sums[1] + OLDEST**-2
    age = (sums[3] - by_slip * sums[4]) / certainty - OUTLIER / sqrt(certainty)
    longest = min(OLDEST, (MEMORY - 2) * estimate.response.cycle)
    untold = age > estimate.told_age + NEW_AGE
    estimate.speed_age = max(min(age, longest) * untold, estimate.told_age)


@rule
def _learn_noise(estimate: Estimate, seen: Observed, mismatch: float, doubt: float) -> None:
    """The sensors' mismatch shows noise that it was not told of.

    A steady error of the odometry leaves the change of the mismatch alone. A balise or a change of
    force spoils two changes in a row, so the lesser of two that are further apart is taken.
    """
    past, period = estimate.mismatches, period_of(estimate)
    explained = doubt * period / 4 + (estimate.told_slip - SLIP + UNSEEN) * seen.speed
    explained += estimate.speed_age * USUAL_JERK * period
    change = max(0.0, abs(mismatch - past[0]) - explained)
    estimate.samples = min(estimate.samples + 1.0, SENSOR_MEMORY)
    estimate.scatter += (SCATTER * min(change, past[2]) ** 2 - estimate.scatter) / estimate.samples
    past[0], past[1], past[2] = mismatch, change, past[1]
    noise = sqrt(estimate.scatter)
    if noise > 2.0 * estimate.noise:  # so it has been too sure of the train
        for row in range(INVERSE_MASS, SIZE):
            forget(estimate, row, PRIOR[row])
        estimate.noise, estimate.state[DRAG], estimate.state[DRIFT] = 2.0 * noise, 1.0, 0.0
        estimate.covariance[SPEED, SPEED] += estimate.noise**2
    else:
        fall = (noise - estimate.noise) / SENSOR_MEMORY
        estimate.noise = max(estimate.told_noise, estimate.noise + fall)
