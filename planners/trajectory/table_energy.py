"""A stock's tables of losses, in the convex form that the planners can minimise.

At each speed, a drive's losses are taken as a parabola in the load. It is exact without load and at
full load, and fitted between them. A table that bulges upwards gets a straight line, since its own
optimum would switch the motors on and off at every node. Forces are per unit of inertia.
"""

from typing import NamedTuple

from plant.compiled import hot_rule, rule
from plant.physics.conditions import Conditions
from plant.physics.dynamics import CREEP, Stock, regenerative_effort, tractive_effort
from plant.physics.losses import Losses, lost_power

FITTED_STEPS = 8  # of the load: a parabola has one free term, so more would change little
HARDEST_REGEN = 10.0  # m/s2: stands for an electric brake without a limit


class Drive(NamedTuple):
    """A force f, from 0 to `most`, draws `linear * f + square * f**2` per metre, beyond idling."""

    most: float
    linear: float
    square: float


@hot_rule
def has_tables(stock: Stock) -> bool:
    """Tell whether either drive has a table of losses."""
    return stock.traction_losses.loads > 0 or stock.regen_losses.loads > 0


@rule
def idle_power(stock: Stock, speed: float) -> float:
    """Give what a coasting train loses. It is taken to lose that in braking too."""
    if stock.traction_losses.loads == 0:
        return 0.0
    return lost_power(stock.traction_losses, 0.0, speed) / stock.inertia


@rule
def _parabola(losses: Losses, speed: float) -> tuple[float, float]:
    """Fit `rise * load - sag * load * (1 - load)` to the losses beyond those without load."""
    idle = lost_power(losses, 0.0, speed)
    rise = max(lost_power(losses, 1.0, speed) - idle, 0.0)
    moment = norm = 0.0
    for step in range(1, FITTED_STEPS):
        load = step / FITTED_STEPS
        shape = load * (1.0 - load)
        moment += shape * (idle + rise * load - lost_power(losses, load, speed))
        norm += shape**2
    return rise, min(max(moment / norm, 0.0), rise)


@rule
def traction_drive(stock: Stock, speed: float) -> Drive:
    """Give what traction draws at a speed above zero."""
    effort = max(tractive_effort(stock, speed), CREEP)
    most = effort / stock.inertia
    if stock.traction_losses.loads == 0:
        return Drive(most, 1.0 / stock.traction_efficiency, 0.0)
    rise, sag = _parabola(stock.traction_losses, speed)
    wheel = effort * speed
    return Drive(most, 1.0 + (rise - sag) / wheel, sag / wheel / most)


@rule
def braking_drive(stock: Stock, here: Conditions, speed: float) -> Drive:
    """Give what the electric brake draws at a speed above zero, which falls as it brakes harder."""
    effort = max(regenerative_effort(stock, here, speed), CREEP)
    most = min(effort / stock.inertia, HARDEST_REGEN)
    if stock.regen_losses.loads == 0:
        return Drive(most, -stock.regen_efficiency, 0.0)
    rise, sag = _parabola(stock.regen_losses, speed)
    wheel = effort * speed
    rise = min(rise, wheel)  # at a crawl it would draw power, which no convex form can follow
    sag = min(sag, rise, wheel - rise)
    return Drive(most, (rise - sag) / wheel - 1.0, sag / wheel / most)


@rule
def drawn_by(drive: Drive, force: float) -> tuple[float, float]:
    """Give the energy per metre and its slope. Beyond the drive's forces, it follows a tangent."""
    within = min(max(force, 0.0), drive.most)
    slope = drive.linear + 2.0 * drive.square * within
    return slope * force - drive.square * within**2, slope
