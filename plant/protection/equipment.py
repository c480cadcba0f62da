"""Fits imperfect trains with their equipment, and works out what their drivers must allow for."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf

import numpy as np

from plant.cars.formation import Formation
from plant.compiled import Table, chain, copied, table
from plant.physics.air import Wind
from plant.physics.dynamics import (
    GRAVITY,
    KMH,
    Stock,
    braking_effort,
    resistance,
    wheel_force,
)
from plant.physics.envelope import SLIGHTEST_BRAKING
from plant.physics.speed_steps import least_between
from plant.physics.track import FAR, UNLIMITED, Interval, Route, lowest, profile
from plant.protection.etcs import T_DRIVER, Etcs, gradient_term, speed_error
from plant.protection.onboard import Onboard
from plant.train.actuator import EmergencyBrake
from plant.train.faults import Fault
from plant.train.sensors import MODULUS
from plant.train.state import Brake

CYCLE = 0.25  # s: the longest between two checks of ATP
SLACK = 3 * KMH  # basic ATP lets a lagging train swing this much more round a limit
MOST_TOLERANCE = 4.5 * KMH  # but no more than this in all
LEAST_RELEASE = 0.7  # m/s: a driver approaches a stop as if the release speed were no lower
LEEWAY = 2.0  # m: an imperfect train stands at least this far short of a signal


@dataclass(frozen=True)
class Imperfections:
    traction_delay: float = 0.0
    traction_lag: float = 0.0
    brake_delay: float = 0.0
    brake_lag: float = 0.0
    noise: float = 0.0
    odometry: float = 0.0
    balise_spacing: float = 1000.0
    radio_delay: float = 0.0
    radio_loss: float = 0.0
    least_lags: tuple[float, ...] = (0.0,) * 4  # what its cars add to the first four
    spread: float = 0.0  # their longest delay: so long, ATP counts on any force that one may have

    @property
    def response(self) -> float:
        """After how long a change of force has mostly come."""
        return max(self.traction_delay + self.traction_lag, self.brake_delay + self.brake_lag)

    @property
    def imperfect(self) -> bool:
        """Whether a controller cannot act at once on the true state."""
        return self.response + self.noise + self.odometry > 0.0


@dataclass(frozen=True, eq=False)
class Equipment:
    """A train's equipment. Each table has one row, but for the faults."""

    emergency: Table[EmergencyBrake]
    etcs: Table[Etcs] | None
    brake_share: float  # these two are the least that ATP assumes
    adhesion: float
    correction: float  # the least share of the emergency brake that ETCS counts on, beside them
    tolerance: float
    imperfections: Imperfections
    disclosed: bool
    faults: Table[Fault]
    seed: int
    wind: Table[Wind] | None = None
    formation: Formation | None = None

    @property
    def told(self) -> Imperfections:
        return self.imperfections if self.disclosed else Imperfections()

    @cached_property
    def known(self) -> Imperfections:
        """The delays of a train's cars are always known, and add to its actuators'."""
        told, cars = self.told, self.formation
        if cars is None:
            return told
        return replace(
            told,
            traction_delay=told.traction_delay + cars.motor_delay,
            brake_delay=told.brake_delay + cars.brake_delay,
            brake_lag=told.brake_lag + cars.brake_lag,
            least_lags=(cars.motor_delay, 0.0, cars.brake_delay, cars.brake_lag),
            spread=cars.longest_delay,
        )

    @property
    def assumes_less(self) -> bool:
        return self.brake_share < 1 or self.adhesion < inf


def cycle_of(step: float) -> float:
    return step / ceil(step / CYCLE - 1e-9)


def reaction_of(equipment: Equipment, step: float) -> float:
    """From the last check that ATP passes to the full braking that follows."""
    build_up = 0.0 if equipment.etcs is None else equipment.emergency[0].build_up
    return cycle_of(step) + max(build_up, equipment.known.response + equipment.known.spread)


def derated(
    stock: Table[Stock],
    equipment: Equipment,
    route: Route,
    step: float,
    controlled: bool,
    predictive: bool = False,
) -> Table[Stock]:
    """The stock with braking curves that keep its driver clear of ATP.

    Under ETCS they lie under the permitted curve. `driving_profile` fits them to each gradient.
    A `predictive` driver allows for its lags and errors itself.
    """
    stock, etcs = copied(stock), None if equipment.etcs is None else equipment.etcs[0]
    reacts = (
        controlled and equipment.known.imperfect and (not predictive or equipment.known.spread > 0)
    )
    if etcs is None and not (equipment.assumes_less or reacts):
        return stock
    descent = min(0.0, float(route.gradients.values.min()))
    top = min(stock[0].max_speed, route.top_limit)
    (braking, reaction), (level, quickest) = (
        _allowance(stock[0], equipment, gradient, top, step, predictive)
        for gradient in (descent, 0.0)
    )
    stock["curve_braking"], stock["level_braking"] = braking, level
    if predictive:  # a gentler curve keeps the spread in hand, from half the top speed up
        for name in ("curve_braking", "level_braking"):
            stock[name] /= 1.0 + 4.0 * stock[name] * equipment.known.spread / top
    if (controlled and (equipment.assumes_less or not predictive)) or etcs is not None:
        stock["reaction"] = reaction
        if level > braking + 1e-9:
            stock["reaction_slope"] = (reaction - quickest) / (1 / braking - 1 / level)
    if etcs is not None:
        released = _released(etcs, equipment)
        stock["approach_speed"] = (
            released if predictive else max(stock[0].approach_speed, etcs.release_speed)
        )
        stock["cut_off"], stock["build_up"] = etcs.cut_off, etcs.build_up * etcs.target_factor
    return stock


def _released(etcs: Etcs, equipment: Equipment) -> float:
    """The true speed below which the measured one is surely under the release speed."""
    return max(etcs.release_speed - equipment.known.noise, LEAST_RELEASE)


def _allowance(
    stock: Stock, equipment: Equipment, gradient: float, top: float, step: float, predictive: bool
) -> tuple[float, float]:
    """The braking that a curve may count on at a gradient, and the reaction time to keep."""
    opposing = resistance(stock, 0.0, gradient)
    force = -wheel_force(stock, -inf, stock.max_speed, opposing) * equipment.brake_share
    force = min(force, equipment.adhesion * stock.braked_share * stock.mass * GRAVITY)
    braking = strongest = min(stock.deceleration, (force + opposing) / stock.inertia)
    permitted = 0.0
    if equipment.etcs is not None:
        etcs = equipment.etcs[0]
        strongest, service = (
            least_between(steps, 0.0, stock.max_speed) + gradient_term(etcs, gradient)
            for steps in (etcs.safe, etcs.service)
        )
        braking = max(min(braking, strongest, service), SLIGHTEST_BRAKING)
        permitted = max(etcs.build_up * etcs.target_factor, etcs.cut_off) + T_DRIVER
        permitted += etcs.service_build_up * etcs.target_factor * etcs.service_brake
        permitted += (speed_error(etcs, top) + equipment.known.noise) / braking
        if predictive:  # the way that the errors add while the brakes build up, at release speed
            errors = speed_error(etcs, 0.0) * etcs.build_up + equipment.known.noise * permitted
            permitted += max(0.0, errors / _released(etcs, equipment) - T_DRIVER / 2)
    braking = max(braking, SLIGHTEST_BRAKING)
    rise = 1.0 + min(strongest_acceleration(stock, gradient), 1.5) / max(strongest, braking)
    delay = reaction_of(equipment, step)
    if predictive:  # ATP counts on only a share of the brake that is already on
        delay = cycle_of(step) + (1.0 - equipment.brake_share * equipment.correction) * delay
    guard = delay * rise + 3 * equipment.known.noise / braking
    return braking, max(guard, permitted, stock.reaction)


def strongest_acceleration(stock: Stock, descent: float) -> float:
    force = min(stock.max_force, stock.curve_force.max() if stock.curve_rows else inf)
    return float((force - stock.mass * GRAVITY * min(descent, 0.0)) / stock.inertia)


def hardest_deceleration(stock: Stock, route: Route, equipment: Equipment | None) -> float:
    """A bound on a train's deceleration, and so on any that its driver or its ATP counts on."""
    coasting = resistance(stock, stock.max_speed, route.grades.values.max()) / stock.inertia
    service = min(stock.deceleration, braking_effort(stock, 0.0) / stock.inertia + coasting)
    if equipment is None or equipment.etcs is None:
        return max(service, coasting)
    return max(service, float(equipment.emergency[0].deceleration.value.max()) + coasting)


def lowest_gradients(route: Route, train_length: float) -> Table[Interval]:
    """The lowest gradient under the train (SUBSET-026, 3.13.4.2.1)."""
    starts, values = route.gradients
    return profile(UNLIMITED, lowest(starts, chain(starts[1:] + train_length, FAR), values), 0.0)


def onboard_of(
    equipment: Equipment, stock: Stock, route: Route, step: float, tolerance: float
) -> Table[Onboard]:
    """The record, but for its rows in other tables.

    An imperfect train cannot stop on the spot, so ATP lets it pass its end by `tolerance`.
    """
    actual, known, rng = (
        equipment.imperfections,
        equipment.known,
        np.random.default_rng(equipment.seed),
    )
    onboard = table(Onboard, 1, disclosed=equipment.disclosed, brake=Brake.NONE)
    sensors, guard = onboard["sensors"], onboard["guard"]
    sensors["random"] = rng.integers(1, MODULUS)
    sensors["drift"] = actual.odometry * rng.uniform(-1, 1) / (1 + actual.odometry)
    sensors["radio_steps"] = ceil(actual.radio_delay / step - 1e-9)
    for name in ("noise", "odometry", "balise_spacing", "radio_loss"):
        sensors[name] = getattr(actual, name)
    for actuator, lags in ((onboard["actuator"], actual), (guard["model"], equipment.told)):
        actuator["cycle"] = cycle_of(step)
        for name in ("traction_delay", "traction_lag", "brake_delay", "brake_lag"):
            actuator[name] = getattr(lags, name)
    descent = min(0.0, float(route.gradients.values.min()))
    guard["emergency"], guard["noise"], guard["speed_bound"] = equipment.emergency, known.noise, inf
    guard["share"], guard["adhesion"] = (
        equipment.brake_share * equipment.correction,
        equipment.adhesion,
    )
    guard["tolerance"] = min(equipment.tolerance + SLACK, MOST_TOLERANCE)
    guard["lowest_grade"] = route.grades.values.min()
    guard["full_brake"] = -wheel_force(stock, -inf, 0.0, stock.mass * GRAVITY * descent)
    if equipment.etcs is not None:
        onboard["etcs"], guard["etcs"], etcs = equipment.etcs, True, equipment.etcs[0]
        weakest = least_between(etcs.safe, 0.0, inf) + gradient_term(etcs, descent)
        onboard["etcs"]["weakest"] = max(weakest, 1e-9)
    if equipment.wind is not None:
        onboard["wind"] = equipment.wind
    if cars := equipment.formation:
        guard["spread"], guard["fill_lag"] = (
            ceil(equipment.known.spread / cycle_of(step)),
            cars.brake_lag,
        )
        guard["release_lag"] = (
            cars.brake_lag * min(cars.air.empty / cars.air.fill, 1.0)
            if cars.air and cars.air.fill
            else 0.0
        )
    uncertain = known.imperfect or equipment.assumes_less or equipment.formation is not None
    onboard["end_leeway"] = tolerance * uncertain
    errors = known.odometry * known.balise_spacing + known.noise * reaction_of(equipment, step)
    onboard["setback"] = LEEWAY * uncertain + 2 * errors + (cars.surge(stock) if cars else 0.0)
    return onboard
