"""The MPC's problem (Zhou et al., eq. 5) for a train whose forces come late. Both solvers take it.

The unknowns are the commands, per unit of inertia (m/s2), each held for a stage. Traction and brake
each pass theirs through a dead time and a lag. That is linear once it is known which of the two a
command is for, so each stage has a mode, and its command keeps that sign.

It is a least-squares problem within the force limits. A soft constraint is a residual that is zero
within its bounds, so a solve always has an answer. The rules here that are plain arithmetic serve
CasADi too, on symbols.
"""

from math import inf
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, hot_rule

MAX_STAGES = 50  # a longer horizon has longer stages
STIFFNESS = 1e5  # of a soft constraint, over the weights on position and speed
RESIDUALS = 7  # in a stage


class Problem(Record):
    """What holds for the whole horizon."""

    period: float
    weight_position: float
    weight_speed: float
    weight_force: float
    weight_change: float
    time: float  # now
    position: float
    inertia: float
    speed: float
    acceleration: float  # over the last step
    command: float  # for the last step
    davis_a: float
    davis_b: float
    davis_c: float
    cycle: float  # of the actuators
    traction_delay: float
    traction_lag: float
    brake_delay: float
    brake_lag: float
    split: bool  # the two actuators differ, so the modes matter


class Stage(Record):
    """A whole number of steps."""

    duration: float
    spacing: float  # from the middle of the last stage to its own
    position: float  # setpoints for its end; the position counts from the train's
    speed: float
    weight: float  # on those
    moving: float  # the share of it in which the train moves
    load: float  # gradient, curves and tunnels, previewed along the setpoints
    committed: float  # the mean force that the commands already given will bring,
    committed_moment: float  # and the way that its unevenness adds
    ceiling: float  # speed + ceiling_slope * position keeps under this
    ceiling_slope: float
    jerk: float  # the most
    holding: float  # after a stop, the force keeps under this
    low: float  # the force limits
    high: float
    braking: float  # the mode: 1 or 0
    feed_forward: float  # the command that would meet the setpoints at once
    traction_reach: float  # the share of a command, held from now, that has come by this stage
    steps: int
    first: int  # the first stage whose command it feels
    response: Annotated[Floats, (float, (2, MAX_STAGES))]  # its mean force, by mode and command
    moments: Annotated[Floats, (float, (2, MAX_STAGES))]


class Motion(NamedTuple):
    position: float
    speed: float
    acceleration: float  # the mean over the stage that has ended


class Residual(NamedTuple):
    """It costs half the weight times the squared distance of the value from its bounds."""

    value: float
    low: float
    high: float
    weight: float


@hot_rule
def holding(problem: Problem, load: float, speed: float) -> float:
    """The force that holds a speed."""
    return problem.davis_a + speed * (problem.davis_b + speed * problem.davis_c) + load


@hot_rule
def gain(problem: Problem, speed: float, duration: float) -> float:
    """Force per acceleration: above 1, since the resistance changes on the way."""
    return 1.0 + duration * (problem.davis_b / 2 + problem.davis_c * speed)


@hot_rule
def early_share(stage: Stage) -> float:
    """Times the moment, how far the force is above its mean until the train stops."""
    return 6.0 * (1.0 - stage.moving) / stage.duration**2


@hot_rule
def predict(problem: Problem, stage: Stage, state: Motion, force: float, moment: float) -> Motion:
    """The state a stage later (eqs. 3 and 4, to second order)."""
    duration, push = stage.moving * stage.duration, force + early_share(stage) * moment
    rate = (push - holding(problem, stage.load, state.speed)) / gain(problem, state.speed, duration)
    speed = state.speed + rate * duration
    travel = (state.speed + speed) / 2 * duration + stage.moving**3 * moment
    return Motion(state.position + travel, speed, rate * stage.moving)


@hot_rule
def residuals(
    problem: Problem,
    stage: Stage,
    before: Motion,
    after: Motion,
    commands: tuple[float, float],
    force: float,
) -> tuple[Residual, Residual, Residual, Residual, Residual, Residual, Residual]:
    """The terms of eq. 5, the change of force, and the soft constraints."""
    steps, (previous, command) = stage.duration / problem.period, commands
    stiff = STIFFNESS * (problem.weight_position + problem.weight_speed)
    jerk = (after.acceleration - before.acceleration) / stage.spacing
    return (
        Residual(after.position - stage.position, 0.0, 0.0, stage.weight * problem.weight_position),
        Residual(after.speed - stage.speed, 0.0, 0.0, stage.weight * problem.weight_speed),
        Residual(command, 0.0, 0.0, steps * problem.weight_force),
        Residual((command - previous) / stage.spacing, 0.0, 0.0, steps * problem.weight_change),
        Residual(after.speed + stage.ceiling_slope * after.position, -inf, stage.ceiling, stiff),
        Residual(jerk, -stage.jerk, stage.jerk, stiff),
        Residual(force, -inf, stage.holding, stiff),
    )


CEILING = 4  # its place among them


@hot_rule
def command_range(problem: Problem, stage: Stage) -> tuple[float, float]:
    if not problem.split:
        return stage.low, stage.high
    if stage.braking > 0.0:
        return stage.low, min(stage.high, 0.0)
    return min(0.0, stage.high), stage.high
