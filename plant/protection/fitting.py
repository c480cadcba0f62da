"""Fits a train with its equipment: fills in the record that the cycle works on."""

from math import ceil, inf

import numpy as np

from plant.compiled import Table, chain
from plant.physics.braking import BrakingPolicy
from plant.physics.conditions import FAR, Conditions, Interval
from plant.physics.dynamics import GRAVITY, Stock, wheel_force
from plant.physics.ground import Ground, step_table
from plant.physics.speed_steps import least_between
from plant.physics.track import Route, lowest
from plant.protection.allowances import (
    Assumptions,
    braking_delay,
    strongest_acceleration,
    strongest_push,
)
from plant.protection.equipment import Equipment, cycle_of
from plant.protection.etcs import gradient_term
from plant.protection.guard import Guard
from plant.protection.onboard import Onboard
from plant.train.actuator import Actuator
from plant.train.sensors import MODULUS, Sensors
from plant.train.state import Brake

LAGS = ("traction_delay", "traction_lag", "brake_delay", "brake_lag")
STANDOFF = 2.0  # m: a real train's controller is told to stand at least this far short of a signal
CARS_STAND_BELOW = 3.0  # m/s: no coupler lets a car's speed differ by more from its train's
HOLDING_DELAYS = 2.0  # a speed is held without swinging if its error is closed in so many delays


def lowest_gradients(route: Route, train_length: float) -> Table[Interval]:
    """Give the lowest gradient under the train (SUBSET-026, 3.13.4.2.1)."""
    starts, values = route.gradients
    return step_table(lowest(starts, chain(starts[1:] + train_length, FAR), values), "grade")


def fit(
    onboard: Onboard,
    equipment: Equipment,
    stock: Stock,
    ground: Ground,
    assumed: Assumptions,
    policy: BrakingPolicy,
    step: float,
    stop_tolerance: float,
) -> None:
    """Fill in all but the rows in other tables. `policy` is that of ATP's ceiling.

    A real train cannot stop on the spot, so ATP lets it pass its end by the stop's tolerance.
    """
    known, cycle, delay = equipment.known, cycle_of(step), braking_delay(equipment)
    onboard.disclosed, onboard.brake = equipment.disclosed, Brake.NONE
    onboard.handle.moved = -inf
    fit_sensors(onboard.sensors, equipment, step)
    _fit_actuator(onboard.actuator, equipment.imperfections, cycle)
    _fit_guard(onboard.guard, equipment, stock, ground, assumed, policy, cycle)
    if equipment.etcs is not None:
        onboard.etcs = etcs = equipment.etcs[0]
        descent = min(0.0, float(ground.route.gradients.values.min()))
        weakest = least_between(etcs.safe, 0.0, inf) + gradient_term(etcs, descent)
        onboard.etcs.weakest = max(weakest, 1e-9)
    share = equipment.share_of_allowances(known)
    errors = known.odometry * known.balise_spacing + known.speed_error * (cycle + delay)
    surge = equipment.formation.surge(stock) if equipment.formation else 0.0
    onboard.end_leeway = stop_tolerance * share
    onboard.setback = STANDOFF * share + 2 * errors + surge
    onboard.holding_time = cycle + HOLDING_DELAYS * delay


def _fit_actuator(actuator: Actuator, lags: object, cycle: float) -> None:
    actuator.cycle = cycle
    for name in LAGS:
        setattr(actuator, name, getattr(lags, name))


def fit_sensors(sensors: Sensors, equipment: Equipment, step: float) -> None:
    actual, rng = equipment.imperfections, np.random.default_rng(equipment.seed)
    sensors.random = int(rng.integers(1, MODULUS))
    sensors.drift = actual.odometry * rng.uniform(-1, 1) / (1 + actual.odometry)
    sensors.radio_steps = ceil(actual.radio_delay / step - 1e-9)
    sensors.speed_age = actual.speed_delay / cycle_of(step)
    for name in ("noise", "speed_step", "force_sensor", "odometry", "balise_spacing"):
        setattr(sensors, name, getattr(actual, name))
    # Losses that are independent come in runs of step / (1 - loss), so no burst is shorter.
    loss = actual.radio_loss
    sensors.fading.after_success = sensors.fading.after_loss = loss
    if actual.radio_burst * (1.0 - loss) > step:
        recovery = step / actual.radio_burst
        sensors.fading.after_success = recovery * loss / (1.0 - loss)
        sensors.fading.after_loss = 1.0 - recovery


def _fit_guard(
    guard: Guard,
    equipment: Equipment,
    stock: Stock,
    ground: Ground,
    assumed: Assumptions,
    policy: BrakingPolicy,
    cycle: float,
) -> None:
    known, cars = equipment.known, equipment.formation
    _fit_actuator(guard.model, equipment.told, cycle)
    guard.etcs = equipment.etcs is not None
    guard.build_up, guard.cut_off = equipment.build_up, equipment.cut_off
    guard.pulling = guard.braking = policy.assumes
    guard.braking.emergency = False
    pulling = guard.pulling
    pulling.traction, pulling.adhesion, pulling.emergency = assumed.traction, inf, False
    guard.speed_error, guard.speed_step = known.speed_error, known.speed_step
    guard.speed_age, guard.speed_bound = known.speed_delay / cycle, inf
    descent = min(0.0, ground.extremes[0].grade)
    push = strongest_push(stock, ground, assumed.strongest_wind)
    guard.top_acceleration = strongest_acceleration(stock, descent, assumed.traction, push)
    pushed = stock.mass * GRAVITY * descent - push
    guard.full_brake = -wheel_force(stock, Conditions(), -inf, 0.0, pushed)
    if cars:
        guard.spread, guard.fill_lag = ceil(known.spread / cycle), cars.brake_lag
        guard.cars_stand_below = CARS_STAND_BELOW
        if cars.air and cars.air.fill:
            guard.release_lag = cars.brake_lag * min(cars.air.empty / cars.air.fill, 1.0)
