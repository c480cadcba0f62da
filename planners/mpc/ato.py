"""What an MPC keeps from step to step, and how an observation changes its picture of the train."""

from enum import IntEnum
from math import inf, isfinite, sqrt
from typing import Annotated

from planners.configurer.rules import Configurer
from planners.mpc.estimate import (
    BRAKE_GAIN,
    DRAG,
    DRIFT,
    INVERSE_MASS,
    POSITION,
    QUIET,
    SPEED,
    TRACTION_GAIN,
    Estimate,
)
from planners.mpc.estimator import estimate_state
from planners.mpc.response import response_time
from planners.mpc.riccati import Programme
from plant.compiled import Bundle, Floats, Link, Record, Table, kernel, rule
from plant.physics.braking import BrakingPolicy
from plant.physics.dynamics import Controls, Stock, rescale
from plant.train.controls import Handle
from plant.train.sensors import Observed

SIGMAS = 2.0  # standard deviations of the mass and the brake's gain that braking curves allow for
LASTING = 30.0  # s: a plan covers the whole trip, so it takes the forces averaged over this
LATE_ERROR = 0.04  # m/s2: by so much, a force that is yet to come may be misjudged
RIPPLE = 0.125  # m/s2: the same for a force that is rounded, were a notch the whole brake
NEGLIGIBLE = 0.002  # of the mass or the brake's gain: the filter cannot tell so little from a drift
MOST_SLACK = 0.1  # m/s
LEAST_GAIN = 0.8  # traction that is weaker has failed, and may come back at any moment
REAL = 0.08  # m/s of doubt, from which a train keeps all of the reserve
RESERVE = 0.02  # of the brakes, beside the `braking_share`,
NOTCH_RESERVE = 0.3  # and so much of a notch


class Options(Record):
    weight_position: float
    weight_speed: float
    weight_force: float
    weight_change: float  # negative to follow the doubt and the lags
    jerk: float
    passes: int  # at most, in a step
    spread: float  # s in which a command reaches all cars
    most_traction: float  # that the couplers take
    economic: bool
    force_sensor: bool


class Memory(Record):
    options: Options
    policy: BrakingPolicy  # without the reserve
    station_policy: BrakingPolicy
    estimate: Estimate
    given: Annotated[Floats, (float, 5)]  # a user's estimate of the first states, or NaN
    handle: Handle
    mass_deviation: float  # the least that it has been, as a share
    doubt: float  # m/s by which it may miss a speed that it aims for
    told_doubt: float  # the same before it had learnt anything
    pulls: bool  # the problem has the dead time of the traction, and not of the brake
    delays_differ: bool
    traction_lag: float  # as the horizon has them
    brake_lag: float
    passes: int  # how often the problem has been posed in this step
    iterations: int  # of the solver, in all of those
    solved: bool  # by a solver in Python
    parked: bool  # the train stands, and there is no problem to solve


class Phase(IntEnum):
    """This is what the predicted train does in a stage."""

    RUNS = 0
    STARTS = 1  # it is at rest when the stage begins
    HALTS = 2  # it comes to rest at its target
    STANDS = 3  # and stays there


class Setpoint(Record):
    """This is the guess at the end of a stage. Its forces are per unit of inertia."""

    duration: float
    time: float
    phase: int
    command: float
    position: float
    speed: float
    traction: float
    brake: float  # negative
    load: float  # the mean resistance on the way
    low: float  # the force limits on the way
    high: float
    most: float  # full traction, which `high` may be below
    priced: bool  # any force here has a price, so the train is to coast
    target: float  # the speed that is wanted here


class Ato(Bundle):
    """This is an MPC's state. The links keep each part's machine code apart."""

    configurer: Configurer
    memory: Memory
    nominal: Stock
    programme: Programme
    setpoints: Table[Setpoint]  # the first is where the stages begin
    observe: Link
    look_out: Link  # these two only where there can be a train ahead
    ride_green_wave: Link
    pose: Link
    solve: Link  # unless the solver is in Python


@rule
def realness(memory: Memory) -> float:
    """Give 0 for a perfect train, and up to 1 for one that needs all the reserves."""
    return min(memory.doubt / REAL, 1.0)


@rule
def lateness(estimate: Estimate, controls: Controls) -> float:
    """Give the time from a change of the true speed until the force has mostly answered it."""
    waiting = estimate.speed_age + controls.hold / 2 + controls.changeover / 2
    return waiting + response_time(estimate.response)


@rule
def braking_notch(controls: Controls) -> float:
    return 1.0 / controls.braking_notches if controls.braking_notches > 0 else 0.0


@rule
def doubt_of(estimate: Estimate, controls: Controls, period: float) -> float:
    """Give the speed by which a train may miss one that it aims for. It is 0 for a perfect one."""
    late = lateness(estimate, controls)
    ripple = RIPPLE * braking_notch(controls) * (period + late)
    return estimate.noise - QUIET + LATE_ERROR * late + ripple


@rule
def slack_for(doubt: float) -> float:
    """Give the room between the speed that a train aims for and its ceiling."""
    return min(doubt / 2, MOST_SLACK)


@kernel
def observe(ato: Ato, configurer: Configurer, seen: Observed) -> int:
    """Learn from the last step. The estimated position and speed replace those in `seen`."""
    memory, nominal, period = ato.memory, ato.nominal, configurer.approach.period
    estimate, state = memory.estimate, memory.estimate.state
    estimate_state(estimate, nominal, configurer.profile, seen)
    for row in range(len(memory.given)):
        if isfinite(memory.given[row]):
            state[row] = memory.given[row]
    if isfinite(estimate.time):
        seen.position, seen.speed = state[POSITION], state[SPEED]

    notch = braking_notch(nominal.controls)
    memory.doubt = doubt_of(estimate, nominal.controls, period)

    mass = 1.0 / state[INVERSE_MASS]
    memory.mass_deviation = min(memory.mass_deviation, _mass_deviation(estimate))
    heavier = 1.0 + SIGMAS * max(memory.mass_deviation - NEGLIGIBLE, 0.0)
    if isfinite(memory.given[INVERSE_MASS]):
        heavier = 1.0
    _blend(configurer.model, estimate, nominal, mass, 1.0)
    _blend(configurer.cautious, estimate, nominal, mass * heavier, 1.0)
    _blend(configurer.keeper.stock, estimate, nominal, mass * heavier, period / (period + LASTING))
    _keep_reserve(configurer.policy, memory.policy, memory, notch)
    _keep_reserve(configurer.station_policy, memory.station_policy, memory, notch)
    return 0


@rule
def _mass_deviation(estimate: Estimate) -> float:
    """Give the standard deviation of what a force does to the train, as a share of that.

    Under traction, that is of the mass and the gain together. Under the brake, the resistance
    counts too, since only the sum of them all matters to a braking curve.
    """
    covariance, state, effects = estimate.covariance, estimate.state, estimate.on_speed
    braking, variance = estimate.force < 0.0, 0.0
    for row in range(INVERSE_MASS, BRAKE_GAIN + 1):
        for column in range(INVERSE_MASS, BRAKE_GAIN + 1):
            if braking or not (DRAG <= row <= DRIFT or DRAG <= column <= DRIFT):
                variance += effects[row] * covariance[row, column] * effects[column]
    effect = abs(effects[INVERSE_MASS]) * state[INVERSE_MASS]
    return sqrt(max(variance, 0.0)) / effect if effect > 0.0 else inf


@rule
def _blend(stock: Stock, estimate: Estimate, nominal: Stock, mass: float, share: float) -> None:
    """Give `stock` this factor on its mass, and move its resistance towards the estimate."""
    a, b, c, state = stock.davis_a, stock.davis_b, stock.davis_c, estimate.state
    rescale(stock, nominal, mass, state[DRAG] / state[INVERSE_MASS])
    stock.davis_a += state[DRIFT] / state[INVERSE_MASS] * nominal.inertia
    stock.davis_a += (1.0 - share) * (a - stock.davis_a)
    stock.davis_b += (1.0 - share) * (b - stock.davis_b)
    stock.davis_c += (1.0 - share) * (c - stock.davis_c)


@rule
def _keep_reserve(
    policy: BrakingPolicy, whole: BrakingPolicy, memory: Memory, notch: float
) -> None:
    """Count on no more of the brakes than they are likely to give, less room for corrections."""
    estimate, real = memory.estimate, realness(memory)
    deviation = sqrt(estimate.covariance[BRAKE_GAIN, BRAKE_GAIN])
    sigmas = SIGMAS / 2 if memory.options.force_sensor else SIGMAS  # a sensor soon shows the gain
    gain = estimate.state[BRAKE_GAIN] - sigmas * deviation * real
    policy.assumes.braking = min(whole.assumes.braking, gain + NEGLIGIBLE)
    policy.share = whole.share * (1.0 - real * (RESERVE + NOTCH_RESERVE * notch))


@rule
def gain_for(estimate: Estimate, command: float) -> float:
    """Give the force that comes, over the one that is commanded."""
    if command > 0.0:
        return float(max(estimate.state[TRACTION_GAIN], LEAST_GAIN))
    return float(estimate.state[BRAKE_GAIN])
