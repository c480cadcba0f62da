"""Rolling stock and the force balance: inertia * acceleration = force at the wheel - resistance.

`grade` is the line's resistance as a share of the train's weight: gradient (uphill positive) plus
curve resistance, averaged over the train.
"""

from collections.abc import Sequence
from math import inf
from typing import Annotated

import numpy as np

from plant.compiled import Floats, Record, Table, hot_rule, rule, table
from plant.physics.losses import Losses, lost_power
from plant.physics.speed_steps import SpeedSteps, step_at

GRAVITY = 9.80665
KMH = 1 / 3.6
KWH = 3.6e6
APPROACH_SPEED = 2.0  # m/s: below this, a driver no longer keeps a reaction time in hand
MAX_CURVE_ROWS = 1000
CREEP = 1e-9  # m/s: keeps power / speed finite at rest


class Stock(Record):
    """A train's physics. A limit that does not apply is infinite."""

    mass: float
    inertia: float  # mass, rotating parts included
    length: float
    max_speed: float
    max_force: float
    max_power: float
    max_acceleration: float  # net
    deceleration: float  # net
    friction_force: float  # at low speed
    friction_fade: SpeedSteps  # the share of it at each speed, which only falls; or no steps
    regen_force: float
    regen_power: float
    davis_a: float
    davis_b: float
    davis_c: float
    traction_efficiency: float
    regen_efficiency: float
    auxiliary_power: float
    braking_share: float  # of the net deceleration that is counted on; 1 but in a planner
    fade_lag: float  # m/s: a planner counts on the brakes of a speed this much higher
    curve_braking: float  # the most that a braking curve counts on, on the steepest descent
    level_braking: float  # and on level track
    reaction_slope: float  # how `reaction` grows with 1 / that braking
    reaction: float  # s of running that a curve keeps in hand, on the steepest descent,
    settling: float  # more of them before a limit, for the brakes to release
    approach_speed: float  # until the train is this slow
    cut_off: float  # s for which ETCS expects any acceleration to go on,
    build_up: float  # and up to 0.4 m/s2 of it
    adhesion_force: float  # the most force that the rails take, here and now,
    driven_share: float  # and the shares of it that the powered and the braked cars have
    braked_share: float
    traction_left: float  # shares, after faults
    braking_left: float
    curve_rows: int  # of the tabulated tractive effort; 0 without one
    curve_speed: Annotated[Floats, (float, MAX_CURVE_ROWS)]
    curve_force: Annotated[Floats, (float, MAX_CURVE_ROWS)]
    traction_losses: Losses  # where there is a table, the efficiency is only its mean
    regen_losses: Losses


def make_stock(curve: Sequence[tuple[float, float]] = (), **fields: float) -> Table[Stock]:
    """A table of one stock; `curve` is its tractive effort as (speed, force) rows."""
    stock = table(Stock, 1, curve_rows=len(curve), braking_share=1.0, **fields)
    stock["curve_braking"] = stock["level_braking"] = stock["adhesion_force"] = inf
    stock["approach_speed"] = APPROACH_SPEED
    stock["traction_left"] = stock["braking_left"] = 1.0
    stock["driven_share"] = stock["braked_share"] = 1.0
    if curve:
        speeds, forces = np.transpose(curve)
        stock["curve_speed"][0, : len(curve)] = speeds
        stock["curve_force"][0, : len(curve)] = forces
    return stock


@rule
def rescale(stock: Stock, nominal: Stock, mass_factor: float, resistance_factor: float) -> None:
    """Make `stock` the nominal one with another mass and running resistance."""
    stock.mass = nominal.mass * mass_factor
    stock.inertia = nominal.inertia * mass_factor
    stock.davis_a = nominal.davis_a * resistance_factor
    stock.davis_b = nominal.davis_b * resistance_factor
    stock.davis_c = nominal.davis_c * resistance_factor


@hot_rule
def resistance(stock: Stock, speed: float, grade: float) -> float:
    """Running resistance (Davis) plus the line's (Zhou, eq. 2: r_b + r_e)."""
    running = stock.davis_a + speed * (stock.davis_b + speed * stock.davis_c)
    return running + stock.mass * GRAVITY * grade


@rule
def effort_line(stock: Stock, speed: float) -> tuple[float, float]:
    """The force limit at `speed`, power aside, and its slope. A table is flat beyond its ends."""
    if stock.curve_rows == 0:
        return stock.max_force, 0.0
    speeds, forces = stock.curve_speed, stock.curve_force
    low, high = 0, stock.curve_rows - 1
    if speed < speeds[low] or speed >= speeds[high]:
        return min(stock.max_force, forces[low] if speed < speeds[low] else forces[high]), 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if speeds[middle] <= speed:
            low = middle
        else:
            high = middle
    slope = (forces[high] - forces[low]) / (speeds[high] - speeds[low])
    force = forces[low] + slope * (speed - speeds[low])
    return (force, slope) if force < stock.max_force else (stock.max_force, 0.0)


@hot_rule
def tractive_effort(stock: Stock, speed: float) -> float:
    """The most that the motors give: constant force, then constant power (Taskin, eq. 6.1)."""
    force = stock.max_force if stock.curve_rows == 0 else effort_line(stock, speed)[0]
    return force if force * speed <= stock.max_power else stock.max_power / speed


@hot_rule
def regenerative_effort(stock: Stock, speed: float) -> float:
    """The most that the electric brake gives."""
    return min(stock.regen_force, stock.regen_power / max(speed + stock.fade_lag, CREEP))


@hot_rule
def friction_effort(stock: Stock, speed: float) -> float:
    fade = stock.friction_fade
    return stock.friction_force * (
        float(fade.value[step_at(fade, speed + stock.fade_lag)]) if fade.steps else 1.0
    )


@hot_rule
def braking_effort(stock: Stock, speed: float) -> float:
    """The most that both brakes give together."""
    if stock.friction_force == inf:
        return inf
    return friction_effort(stock, speed) + regenerative_effort(stock, speed)


@rule
def service_deceleration(stock: Stock, speed: float, grade: float) -> float:
    """What the full service brake gives, with nothing kept in hand."""
    retarding = braking_effort(stock, speed) + resistance(stock, speed, grade)
    return min(stock.deceleration, retarding / stock.inertia)


@rule
def reaction_under(stock: Stock, most: float) -> float:
    """The reaction time to keep in hand where a curve counts on braking of at most `most`."""
    return stock.reaction - stock.reaction_slope * (1.0 / stock.curve_braking - 1.0 / most)


@rule
def full_deceleration(stock: Stock, speed: float, grade: float, most: float) -> float:
    """The deceleration of a braking curve; negative on a descent that the brakes cannot hold."""
    net = min(service_deceleration(stock, speed, grade), most)
    if net <= 0.0:
        return net / stock.braking_share
    if stock.reaction > 0.0:  # the curve d = v^2 / 2b + reaction * v, ended in a finite time
        scale = speed if speed > stock.approach_speed else stock.approach_speed / 2
        net *= scale / (scale + net * reaction_under(stock, most))
    return net * stock.braking_share


@hot_rule
def wheel_force(stock: Stock, command: float, speed: float, opposing: float) -> float:
    """The force that a command yields against the resistance `opposing`. It may always coast."""
    if command > 0.0:
        capped = max(0.0, opposing + stock.inertia * stock.max_acceleration)
        traction = min(command, tractive_effort(stock, speed), capped)
        return min(traction * stock.traction_left, stock.adhesion_force * stock.driven_share)
    capped = min(0.0, opposing - stock.inertia * stock.deceleration)
    braking = max(command, -braking_effort(stock, speed), capped)
    return max(braking * stock.braking_left, -stock.adhesion_force * stock.braked_share)


@rule
def _with_losses(losses: Losses, force: float, most: float, speed: float) -> float:
    return force * speed + lost_power(losses, abs(force) / max(most, CREEP), speed)


@hot_rule
def electric_power(stock: Stock, force: float, speed: float) -> float:
    """Power drawn from the supply, negative when regenerating. The electric brake acts first."""
    if force >= 0.0:
        if stock.traction_losses.loads > 0:
            return _with_losses(stock.traction_losses, force, tractive_effort(stock, speed), speed)
        return force * speed / stock.traction_efficiency
    most = regenerative_effort(stock, speed)
    if stock.regen_losses.loads > 0:
        return _with_losses(stock.regen_losses, max(force, -most), most, speed)
    return -min(-force, most) * speed * stock.regen_efficiency


@rule
def holding_force(stock: Stock, grade: float) -> float:
    """The braking that keeps a standing train from rolling forwards. It never rolls back."""
    return min(0.0, stock.mass * GRAVITY * grade)
