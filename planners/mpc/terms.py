"""The six terms of a stage of the MPC's problem, and their weights.

Each is linearised round the guess: it is its value there, and its factors on the deviations.
docs/models.md has the equations, and the reason for each constant.
"""

from enum import IntEnum
from math import sqrt
from typing import NamedTuple

from planners.configurer.following import Curve
from planners.mpc.ato import Memory, Phase, Setpoint, lateness, slack_for
from planners.mpc.prediction import BRAKE, COMMAND, POSITION, SPEED, TRACTION
from planners.mpc.riccati import Stage
from plant.compiled import hot_rule, rule
from plant.physics.dynamics import Controls

CRAWL = 0.3  # m/s: below this, an error counts as one of the position more than of the speed
FAR_OFF = 0.5  # m/s: a larger error pulls no harder
STOP_TIME = 6.0  # s of tracking that the place of a stop counts as
JERK_SHARE = 0.97  # of the jerk limit is planned for, since the constraint is soft
PARKING = 0.25  # m/s2 of braking hold a train at rest
NO_FORCE = 0.004  # m/s2: a command that is nearer than this to a priced one is that one
FAINT = 0.01  # m/s: a price times a speed that is lower is none
DRAGGING = 10.0  # m/s: traction against the brake has the price that it has this much faster
# The rest are weights, as multiples of that on the speed.
SLIGHTEST = 1e-7  # it chooses among commands that are otherwise equal
CHANGE_BY_DOUBT = 4.0  # per m/s
CHANGE_BY_LATENESS = 0.04  # per s**4
CHANGE_BY_SPREAD = 2.0  # per s**2
CEILING, EXACT_CEILING = 30.0, 3e5  # a perfect train has the second beside the first
JERK, EXACT_JERK = 1e3, 1e4
EXACT = 1e-3  # m/s of doubt halve those second ones
RIGID = 1e10  # on the force limits

Pair = tuple[float, float]  # for below a term's bounds, and for above


class Term(IntEnum):
    TARGET = 0
    CEILING = 1
    CHANGE = 2
    JERK = 3
    FORCE = 4
    LIMITS = 5


class Tuning(NamedTuple):
    """These hold for the whole horizon. The weights are for each second of it."""

    speed: float
    position: float
    force: float
    change: float
    ceiling: float
    jerk: float
    last_jerk: float  # on that of coming to rest
    slack: float  # m/s by which the ceiling lies over W
    most_jerk: float
    notch: float  # the larger, as a share of the most force
    lag: float  # the longer


class Price(NamedTuple):
    """A command below `force` loses `less` joules for each of work, and one above it `more`."""

    force: float
    less: float
    more: float


@rule
def tuning_of(memory: Memory, controls: Controls) -> Tuning:
    """The less exactly a train follows its commands, the softer and the smoother is its problem."""
    options, doubt, response = memory.options, memory.doubt, memory.estimate.response
    speed, change = options.weight_speed, options.weight_change
    if change < 0.0:
        late = CHANGE_BY_LATENESS * lateness(memory.estimate, controls) ** 4
        change = speed * (CHANGE_BY_DOUBT * doubt + late + CHANGE_BY_SPREAD * options.spread**2)
    exact, notch = speed / (1.0 + (doubt / EXACT) ** 2), 0.0
    for notches in (controls.traction_notches, controls.braking_notches):
        notch = max(notch, 1.0 / notches if notches > 0 else 0.0)
    return Tuning(
        speed,
        options.weight_position,
        options.weight_force,
        max(change, SLIGHTEST * speed),
        speed * CEILING + exact * EXACT_CEILING,
        speed * JERK + exact * EXACT_JERK,
        exact * EXACT_JERK,
        slack_for(doubt),
        JERK_SHARE * options.jerk,
        notch,
        max(response.traction.lag, response.brake.lag),
    )


@hot_rule
def _set(stage: Stage, term: int, value: float, bounds: Pair, weights: Pair) -> None:
    """Set a term. It keeps the side that it had in the last solution, if that has a weight."""
    stage.guessed[term], side = value, stage.side[term]
    stage.low[term], stage.high[term] = bounds
    stage.weight_below[term], stage.weight_above[term] = weights
    if weights[0] > 0.0 and bounds[0] == bounds[1] and side == 0.0:
        stage.side[term] = -1.0
    elif (weights[1] if side > 0.0 else weights[0]) == 0.0:
        stage.side[term] = 0.0


@hot_rule
def _depend(stage: Stage, term: int, speed: float, forces: Pair, command: float) -> None:
    """Write the factors of a term that the position has no part in."""
    factors = stage.factors
    factors[term, SPEED], factors[term, COMMAND] = speed, command
    factors[term, TRACTION], factors[term, BRAKE] = forces


@hot_rule
def _above(stage: Stage, term: int, curve: Curve, speed: float) -> float:
    """Give by how much a stage ends above a curve, and write that error's factors.

    It is v - sqrt(W) at speed, and the overrun times the braking over `CRAWL` at rest.
    """
    both = speed + sqrt(max(curve.square, 0.0))
    scale, effects = 1.0 / (both + 2.0 * CRAWL), stage.effects
    by_position, by_speed = 2.0 * curve.braking * scale, both * scale
    for variable in range(COMMAND + 1):
        moved = by_position * effects[variable, POSITION] + by_speed * effects[variable, SPEED]
        stage.factors[term, variable] = moved
    return (speed * speed - curve.square) * scale


@hot_rule
def track(stage: Stage, after: Setpoint, target: Curve, tuning: Tuning) -> None:
    error = _above(stage, Term.TARGET.value, target, after.speed)
    weight = (tuning.speed + tuning.position * (target.braking > 0.0)) * after.duration
    if after.phase >= Phase.HALTS:
        weight = (tuning.speed + tuning.position) * STOP_TIME * (after.phase == Phase.HALTS)
    weight *= FAR_OFF / max(FAR_OFF, abs(error))
    _set(stage, Term.TARGET.value, error, (0.0, 0.0), (weight, weight))
    after.target = sqrt(max(target.square, 0.0)) * (after.phase < Phase.HALTS)


@hot_rule
def keep_under(stage: Stage, after: Setpoint, ceiling: Curve, tuning: Tuning) -> None:
    error = _above(stage, Term.CEILING.value, ceiling, after.speed)
    weight = tuning.ceiling * after.duration * (after.phase != Phase.STANDS)
    _set(stage, Term.CEILING.value, error, (0.0, tuning.slack), (0.0, weight))


@hot_rule
def smooth(stage: Stage, before: Setpoint, after: Setpoint, tuning: Tuning) -> None:
    """Weigh the rate at which the command changes the force."""
    per_time = 1.0 / ((before.duration + after.duration) / 2 + tuning.lag)
    rate = (after.command - before.traction - before.brake) * per_time
    weight = tuning.change * after.duration
    _depend(stage, Term.CHANGE.value, 0.0, (-per_time, -per_time), per_time)
    _set(stage, Term.CHANGE.value, rate, (0.0, 0.0), (weight, weight))


@hot_rule
def limit_jerk(stage: Stage, before: Setpoint, after: Setpoint, tuning: Tuning) -> None:
    """Bound the change of the acceleration from the last stage, but to no less than a notch."""
    spacing, effects, term = (before.duration + after.duration) / 2, stage.effects, Term.JERK.value
    most = max(tuning.most_jerk * spacing, tuning.notch * max(after.most, -after.low))
    earlier = before.traction + before.brake - before.load
    if after.phase == Phase.HALTS:  # its mean acceleration is set by its first speed
        change, weight = -before.speed / after.duration - earlier, tuning.last_jerk
        _depend(stage, term, -1.0 / after.duration, (-1.0, -1.0), 0.0)
        _set(stage, term, change, (-most, most), (weight, weight))
        return
    moved = 0.0 if after.phase == Phase.STARTS else 1.0  # at rest, no force gave an acceleration
    change = after.traction + after.brake - after.load - moved * earlier
    weight = tuning.jerk / spacing * (after.phase != Phase.STANDS)
    forces = (effects[TRACTION, TRACTION] - moved, effects[BRAKE, BRAKE] - moved)
    _depend(stage, term, 0.0, forces, effects[COMMAND, TRACTION] + effects[COMMAND, BRAKE])
    _set(stage, term, change, (-most, most), (weight * moved, weight))


@hot_rule
def spend(stage: Stage, before: Setpoint, after: Setpoint, price: Price, tuning: Tuning) -> None:
    """Put a cost on the command. A price per joule is a weight over the command's distance.

    A train at its stop spends nothing, so there the term eases it to rest, and then holds it.
    """
    command, term = after.command, Term.FORCE.value
    after.priced = False
    if after.phase == Phase.HALTS:
        most = tuning.most_jerk * after.duration
        _depend(stage, term, 1.0 / after.duration, (0.0, 0.0), 0.0)
        _set(stage, term, before.speed / after.duration, (0.0, most), (0.0, tuning.last_jerk))
        return
    _depend(stage, term, 0.0, (0.0, 0.0), 1.0)
    if after.phase == Phase.STANDS:
        parked = min(after.load - PARKING, 0.0)
        _set(stage, term, command, (parked, parked), (0.0, SLIGHTEST * tuning.speed))
        return
    less, more = price.less * after.speed, price.more * after.speed
    if price.force == 0.0:  # the brake that is still on at the stage's end would waste traction
        more -= before.brake * stage.effects[BRAKE, BRAKE] * (after.speed + DRAGGING)
    after.priced = price.force == 0.0 and (more if command > 0.0 else less) > FAINT
    below = tuning.force + tuning.speed * less / max(price.force - command, NO_FORCE)
    above = tuning.force + tuning.speed * more / max(command - price.force, NO_FORCE)
    weights = (below * after.duration, above * after.duration)
    _set(stage, term, command, (price.force, price.force), weights)


@hot_rule
def limit_force(stage: Stage, after: Setpoint, tuning: Tuning) -> None:
    rigid, term = RIGID * tuning.speed, Term.LIMITS.value
    stage.factors[term, COMMAND] = 1.0
    _set(stage, term, after.command, (after.low, after.high), (rigid, rigid))
