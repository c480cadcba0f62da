"""Rolling stock and the force balance: inertia * acceleration = force at the wheel - resistance.

The stock is constant. All that changes on the way comes in as `Conditions`.
"""

from collections.abc import Sequence
from math import inf
from typing import Annotated

import numpy as np

from plant.compiled import Floats, Record, Table, hot_rule, rule, table
from plant.physics.conditions import Conditions
from plant.physics.losses import Losses, lost_power
from plant.physics.speed_steps import SpeedSteps, step_at

GRAVITY = 9.80665
KMH = 1 / 3.6
KWH = 3.6e6
MAX_CURVE_ROWS = 1000
CREEP = 1e-9  # m/s: keeps power / speed finite at rest


class Controls(Record):
    """These are the steps in which a train takes its commands. With 0 notches, it takes any."""

    traction_notches: int
    braking_notches: int
    hold: float  # s for which a notch is kept
    changeover: float  # s without force, between traction and braking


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
    application: float  # s that the brakes are said to take to come on
    release: float  # and to go off
    driven_share: float  # of the weight, on the powered cars
    braked_share: float
    controls: Controls
    emergency: SpeedSteps  # the emergency brake's deceleration, on level track
    curve_rows: int  # of the tabulated tractive effort; 0 without one
    curve_speed: Annotated[Floats, (float, MAX_CURVE_ROWS)]
    curve_force: Annotated[Floats, (float, MAX_CURVE_ROWS)]
    traction_losses: Losses  # where there is a table, the efficiency is only its mean
    regen_losses: Losses


def make_stock(curve: Sequence[tuple[float, float]] = (), **fields: float) -> Table[Stock]:
    """A table of one stock; `curve` is its tractive effort as (speed, force) rows."""
    stock = table(Stock, 1, curve_rows=len(curve), **fields)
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
def air_drag(stock: Stock, here: Conditions, speed: float) -> float:
    """Wind and tunnels act on the Davis formula's term in the square of the speed."""
    air_speed = speed + here.head_wind
    return here.drag * stock.davis_c * air_speed * abs(air_speed)


@hot_rule
def resistance(stock: Stock, here: Conditions, speed: float) -> float:
    """Running resistance (Davis) plus the line's (Zhou, eq. 2: r_b + r_e)."""
    running = stock.davis_a + speed * stock.davis_b + air_drag(stock, here, speed)
    return running + stock.mass * GRAVITY * here.grade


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
def regenerative_effort(stock: Stock, here: Conditions, speed: float) -> float:
    """The most that the electric brake gives."""
    if here.supply == 0.0:
        return 0.0
    return here.supply * min(stock.regen_force, stock.regen_power / max(speed, CREEP))


@hot_rule
def friction_effort(stock: Stock, speed: float) -> float:
    fade = stock.friction_fade
    return stock.friction_force * (float(fade.value[step_at(fade, speed)]) if fade.steps else 1.0)


@hot_rule
def braking_effort(stock: Stock, here: Conditions, speed: float) -> float:
    """The most that both service brakes give together."""
    if stock.friction_force == inf:
        return inf
    return friction_effort(stock, speed) + regenerative_effort(stock, here, speed)


@rule
def emergency_force(stock: Stock, speed: float) -> float:
    return stock.inertia * float(stock.emergency.value[step_at(stock.emergency, speed)])


@hot_rule
def grip(stock: Stock, here: Conditions) -> float:
    """The most force that the rails would take from all the wheels."""
    return here.adhesion * stock.mass * GRAVITY


@hot_rule
def wheel_force(
    stock: Stock, here: Conditions, command: float, speed: float, opposing: float
) -> float:
    """The force that a command yields against the resistance `opposing`. It may always coast.

    The emergency brake, where it is on, is never weaker than the service brake.
    """
    if command > 0.0:
        capped = max(0.0, opposing + stock.inertia * stock.max_acceleration)
        traction = min(command, here.supply * tractive_effort(stock, speed), capped)
        return min(traction * here.traction, grip(stock, here) * stock.driven_share)
    most = max(-braking_effort(stock, here, speed), opposing - stock.inertia * stock.deceleration)
    if here.emergency:
        most = min(most, -emergency_force(stock, speed))
    braking = max(command, min(most, 0.0))
    return max(braking * here.braking, -grip(stock, here) * stock.braked_share)


@rule
def _with_losses(losses: Losses, force: float, most: float, speed: float) -> float:
    return force * speed + lost_power(losses, abs(force) / max(most, CREEP), speed)


@hot_rule
def electric_power(stock: Stock, here: Conditions, force: float, speed: float) -> float:
    """Power drawn from the supply, negative when regenerating. The electric brake acts first."""
    if here.supply == 0.0:
        return 0.0
    if force >= 0.0:
        if stock.traction_losses.loads > 0:
            return _with_losses(stock.traction_losses, force, tractive_effort(stock, speed), speed)
        return force * speed / stock.traction_efficiency
    most = regenerative_effort(stock, here, speed)
    if stock.regen_losses.loads > 0:
        return _with_losses(stock.regen_losses, max(force, -most), most, speed)
    return -min(-force, most) * speed * stock.regen_efficiency


@rule
def holding_force(stock: Stock, here: Conditions) -> float:
    """Give the braking that holds a train against a descent and a wind. It never rolls back."""
    return min(0.0, stock.mass * GRAVITY * here.grade + min(air_drag(stock, here, 0.0), 0.0))
