"""Fits imperfect trains with their equipment, and works out what their drivers must allow for."""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from plant.compiled import Table, table
from plant.physics.dynamics import GRAVITY, KMH, Stock
from plant.physics.envelope import SLIGHTEST_BRAKING
from plant.physics.track import FAR, Interval, Route, Steps, lowest, profile
from plant.protection.onboard import Onboard
from plant.protection.supervision import T_DRIVER, Supervisor, safe_deceleration, speed_error
from plant.train.faults import Fault
from plant.train.sensors import MODULUS
from plant.train.state import Brake

CYCLE = 0.25  # s: the longest between two checks of ATP
SLACK = 3 * KMH  # basic ATP lets a lagging train swing this much more round a limit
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
    """A train's equipment. `supervisor` has one row."""

    supervisor: Table[Supervisor]
    imperfections: Imperfections
    disclosed: bool
    faults: Table[Fault]
    seed: int

    @property
    def known(self) -> Imperfections:
        return self.imperfections if self.disclosed else Imperfections()


def cycle_of(step: float) -> float:
    return step / ceil(step / CYCLE - 1e-9)


def reaction_of(equipment: Equipment, step: float) -> float:
    """From the last check that ATP passes to the full braking that follows."""
    supervisor = equipment.supervisor[0]
    return cycle_of(step) + (supervisor.build_up if supervisor.etcs else equipment.known.response)


def derated(
    stock: Table[Stock], equipment: Equipment, route: Route, step: float, controlled: bool
) -> Table[Stock]:
    """The stock with braking curves that keep its driver clear of ATP.

    Under ETCS they lie under the permitted curve. `driving_profile` fits them to each gradient.
    """
    stock, supervisor = stock.copy(), equipment.supervisor[0]
    uncertain = supervisor.brake_share < 1 or supervisor.adhesion < inf
    if not (supervisor.etcs or uncertain or (controlled and equipment.known.imperfect)):
        return stock
    descent = min(0.0, float(route.gradients.values.min()))
    top = min(stock[0].max_speed, route.top_limit)
    (braking, reaction), (level, quickest) = (
        _allowance(stock[0], equipment, gradient, top, step) for gradient in (descent, 0.0)
    )
    stock["curve_braking"], stock["level_braking"] = braking, level
    if controlled or supervisor.etcs:
        stock["reaction"] = reaction
        if level > braking + 1e-9:
            stock["reaction_slope"] = (reaction - quickest) / (1 / braking - 1 / level)
        stock["approach_speed"] = max(
            stock[0].approach_speed, supervisor.release_speed * supervisor.etcs
        )
    return stock


def _allowance(
    stock: Stock, equipment: Equipment, gradient: float, top: float, step: float
) -> tuple[float, float]:
    """The braking that a curve may count on at a gradient, and the reaction time to keep."""
    supervisor = equipment.supervisor[0]
    speeds = np.linspace(0.0, stock.max_speed, 8).tolist()
    speeds += [speed + 1e-3 for speed in supervisor.step_speed[: supervisor.steps]]
    rates = [
        safe_deceleration(supervisor, stock, speed, gradient, brake)
        for speed in speeds
        for brake in (Brake.EMERGENCY, Brake.SERVICE)
    ]
    braking = max(min(rates), SLIGHTEST_BRAKING)
    rise = 1.0 + min(strongest_acceleration(stock, gradient), 1.5) / max(rates[-2], braking)
    guard = reaction_of(equipment, step) * rise + 3 * equipment.known.noise / braking
    permitted = max(supervisor.build_up, supervisor.cut_off) + T_DRIVER
    permitted += supervisor.service_build_up * supervisor.service_brake
    permitted += speed_error(supervisor, top) / braking
    return braking, max(guard, permitted * supervisor.etcs, stock.reaction)


def strongest_acceleration(stock: Stock, descent: float) -> float:
    force = min(stock.max_force, stock.curve_force.max() if stock.curve_rows else inf)
    return float((force - stock.mass * GRAVITY * min(descent, 0.0)) / stock.inertia)


def lowest_gradients(route: Route, train_length: float, limits: Steps) -> Table[Interval]:
    """The limits, and the lowest gradient under the train (SUBSET-026, 3.13.4.2)."""
    starts, values = route.gradients
    return profile(limits, lowest(starts, np.r_[starts[1:] + train_length, FAR], values), 0.0)


def onboard_of(
    equipment: Equipment, step: float, protected: bool, tolerance: float
) -> Table[Onboard]:
    """The record, but for its rows in other tables.

    An imperfect train cannot stop on the spot, so ATP lets it pass its end by `tolerance`.
    """
    actual, rng = equipment.imperfections, np.random.default_rng(equipment.seed)
    onboard = table(
        Onboard, 1, supervisor=equipment.supervisor, protected=protected, brake=Brake.NONE
    )
    sensors, actuator, supervisor = onboard["sensors"], onboard["actuator"], onboard["supervisor"]
    onboard["disclosed"], sensors["random"] = equipment.disclosed, rng.integers(1, MODULUS)
    sensors["drift"] = actual.odometry * rng.uniform(-1, 1) / (1 + actual.odometry)
    sensors["radio_steps"] = ceil(actual.radio_delay / step - 1e-9)
    for name in ("noise", "odometry", "balise_spacing", "radio_loss"):
        sensors[name] = getattr(actual, name)
    actuator["cycle"] = cycle_of(step)
    for name in ("traction_delay", "traction_lag", "brake_delay", "brake_lag"):
        actuator[name] = getattr(actual, name)
    if not equipment.supervisor[0].etcs:
        supervisor["build_up"] = actual.response
        supervisor["cut_off"] = actual.traction_delay + actual.traction_lag
        supervisor["tolerance"] += SLACK + 2 * equipment.known.noise
    known = equipment.known
    uncertain = (
        known.imperfect or supervisor["brake_share"][0] < 1 or supervisor["adhesion"][0] < inf
    )
    onboard["end_leeway"] = tolerance * uncertain
    onboard["setback"] = (
        LEEWAY * uncertain
        + 2 * known.odometry * known.balise_spacing
        + 2 * known.noise * reaction_of(equipment, step)
    )
    return onboard
