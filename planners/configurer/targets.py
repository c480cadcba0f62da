"""The configurer's targets for the MPC: the square of the speed that is allowed at each place.

That is W(x), the lowest of the limits and of the braking curves to what lies ahead. Beyond a stop
it goes on falling. On a curve, v**2 - W(x) is the paper's d_b - d_t times twice the deceleration.
"""

from math import inf
from typing import NamedTuple

from planners.configurer.following import Curve
from planners.configurer.rules import Approach, Configurer
from planners.trajectory.timekeeping import Regime, Timekeeper, planned_speed
from plant.compiled import hot_rule, rule
from plant.physics.braking import steady_distance
from plant.physics.conditions import ceiling_at

AHEAD = 0.5  # m/s over a plan that is at full traction, so that the train pulls in full too
FLARE_SHARE = 0.85  # of the jerk limit is planned for, in letting the brakes off before a stop
LAST_BRAKING = 0.75  # of its braking is left to a real train at a stop,
JOLT = 1.0  # or of what its jerk would take off in so many seconds, if that is less
RELEASE = 0.25  # of its braking goes off in each lag of its brakes
STOP_ERROR = 0.1  # m by which a train with slow brakes usually misses its mark
NEWTON_STEPS = 4  # they find the time that is left in a flare to a microsecond


class Flare(NamedTuple):
    """Over the last `distance` before a stop, the deceleration falls steadily to `last`."""

    last: float
    jerk: float
    distance: float


class Passed(NamedTuple):
    """This is the piece of the curves that has been reached, and the lowest limit so far."""

    row: int
    limit: float


@rule
def flare_shape(
    braking: float, jerk: float, period: float, realness: float, release: float
) -> tuple[float, float]:
    """Give a flare's last deceleration and its jerk, for brakes that let go with a lag `release`.

    A perfect train lets its brakes off at its jerk limit, and a real one as its lag allows.
    """
    jerk *= FLARE_SHARE
    kept = LAST_BRAKING * realness * min(braking, jerk * JOLT)
    last = min(braking, max(jerk * period / 3, kept))
    return last, min(jerk, RELEASE * braking / release) if release > 0.0 else jerk


def real_flare_loss(braking: float, jerk: float, period: float, release: float) -> float:
    """Give the seconds by which a real train's flare is longer than steady braking.

    The train comes to rest without crawling the last `STOP_ERROR`, so that way counts in neither.
    """
    last, jerk = flare_shape(braking, jerk, period, 1.0, release)
    if last >= braking:
        return 0.0
    crawl = (_in_flare(Flare(last, jerk, 0.0), STOP_ERROR).braking - last) / jerk
    saved = max(crawl - (2.0 * STOP_ERROR / braking) ** 0.5, 0.0)
    return max((braking - last) ** 2 / (2.0 * jerk * braking) - saved, 0.0)


@rule
def set_flare(approach: Approach, last: float, jerk: float) -> Flare:
    """Work out the flare, and end the braking curve so much short of the stop as it takes more."""
    approach.zone = approach.allowance = 0.0
    if approach.target_speed > 0.0:
        return Flare(last, jerk, -inf)
    time = (approach.braking - last) / jerk
    speed, distance = (last + jerk * time / 2) * time, (last / 2 + jerk * time / 6) * time**2
    approach.allowance = distance - steady_distance(speed, approach.braking)
    return Flare(last, jerk, distance)


@rule
def _in_flare(flare: Flare, distance: float) -> Curve:
    if distance <= 0.0:
        return Curve(2.0 * flare.last * distance, flare.last)
    time = min((2.0 * distance / flare.last) ** 0.5, (6.0 * distance / flare.jerk) ** (1 / 3))
    for _ in range(NEWTON_STEPS):
        speed = (flare.last + flare.jerk * time / 2) * time
        time -= ((flare.last / 2 + flare.jerk * time / 6) * time**2 - distance) / speed
    return Curve(((flare.last + flare.jerk * time / 2) * time) ** 2, flare.last + flare.jerk * time)


@hot_rule
def allowed_at(
    configurer: Configurer, flare: Flare, passed: Passed, position: float
) -> tuple[Curve, Passed]:
    """Give W at a place further on. No limit is taken to rise until the train has left it."""
    approach, pieces, (row, limit) = configurer.approach, configurer.pieces, passed
    while position >= pieces[row].end and row < len(pieces) - 1:
        row += 1
        limit = min(limit, pieces[row].limit)
    piece, distance = pieces[row], approach.target - position
    curve = Curve(ceiling_at(piece, min(position, piece.end)), piece.braking)
    if distance < flare.distance:
        last = _in_flare(flare, distance)
        if last.square <= curve.square + 2.0 * approach.braking * approach.allowance + 1e-9:
            curve = last
    return curve if curve.square < limit**2 else Curve(limit**2, 0.0), Passed(row, limit)


@hot_rule
def planned_at(keeper: Timekeeper, row: int, position: float) -> Curve:
    """Give the timetable's W at a place on the way to a node of its plan."""
    node = keeper.nodes[row]
    speed, acceleration = planned_speed(keeper, row, position)
    if node.regime != Regime.FULL_TRACTION:
        return Curve(speed**2, -acceleration)
    least = node.speed * (keeper.nodes[row - 1].speed == 0.0)  # or it would never start
    return Curve(min(max(speed + AHEAD, least), node.cap) ** 2, 0.0)
