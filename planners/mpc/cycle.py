"""The parts of a step of the MPC round the solver: estimate, configure and pose; conclude."""

from enum import IntEnum
from math import ceil, floor, inf, isfinite, sqrt
from typing import Annotated

from planners.configurer.following import following_acceleration, reserve
from planners.configurer.rules import Configurer, hardest_braking, set_target
from planners.mpc.estimator import (
    LIGHTNESS,
    POSITION,
    QUIET,
    SPEED,
    Estimate,
    apply,
    estimate_state,
    follows,
)
from planners.mpc.horizon import commit, lay_out_stages
from planners.mpc.identification import Actuators, compare, gain_for, give, response_time, restart
from planners.mpc.levenberg_marquardt import Row, Verdict, Workspace, overspeed, roll_out
from planners.mpc.problem import Problem, Stage
from planners.mpc.setpoints import Situation, configure
from planners.trajectory.green_wave import stopping
from plant.compiled import Bundle, Floats, Link, Record, Table, kernel, rule
from plant.physics.conditions import Conditions, known_at, locate
from plant.physics.dynamics import Stock, resistance, tractive_effort, wheel_force
from plant.train.sensors import Observed

SETTLED = 0.025  # m: a train at rest this near its target stays there
STILL = 0.01  # m/s, and less with a short period, whose last steps are that slow
LAST_METRES = 5.0
PARKING = 0.25  # m/s2
MASS_SIGMAS = 2.0  # standard deviations of the estimated mass that braking curves allow for
BRAKE_TEST, BRAKE_TEST_LEAD = 0.04, 3.0  # m/s2, and s before the first braking
SAME_TIME = (
    1e-6  # s: with round figures a time can equal its threshold, and rounding must not decide
)
LASTING = 30.0  # s: a plan covers the whole trip, so it takes the resistance averaged over this
IDLE = 1e-5  # m/s2: a command this small is at the bound between the modes
SAFE_OVERSPEED = 0.1  # m/s


class Action(IntEnum):
    SOLVE = 0
    MET = 1  # the first guess meets every setpoint, and so is the optimum
    DIRECT = 2  # the first command is known without a solve
    BLIND = 3
    GROW = 4  # the braking curves need more room


class Memory(Record):
    estimate: Estimate
    given: Annotated[Floats, (float, 5)]  # a user's estimate of the same states, or NaN
    actuators: Actuators
    horizon: int
    jerk: float
    weight_change: float  # negative to follow the noise and the lags
    spread: float  # s over which a command reaches the cars; quick changes excite what that hides
    adaptive: bool  # it learns of lags
    brakes_known: bool
    brakes_in: float  # s until the last setpoints first braked
    warm: bool  # the commands are the last solution
    action: int
    optimises: bool  # else it applies the feed-forward command
    always_solves: bool  # even where the first guess is the optimum
    solved: bool  # by a solver in Python
    verdict: Verdict


class Ato(Bundle):
    """An MPC's state. What only some trains need is linked when they first do."""

    configurer: Configurer
    memory: Memory
    nominal: Stock
    problem: Problem
    stages: Table[Stage]
    commands: Floats
    rows: Table[Row]
    observe: Link  # the estimator, which is compiled apart so that a change to it is quick
    look_out: Link
    ride_green_wave: Link
    fit: Link
    solve: Link
    work: Workspace | None


@rule
def _known(configurer: Configurer, position: float) -> Conditions:
    return known_at(configurer.profile[locate(configurer.profile, position)], position)


@rule
def _limits_change(one: Conditions, other: Conditions) -> bool:
    return one.supply != other.supply or one.adhesion != other.adhesion


@rule
def _opposing(configurer: Configurer, position: float, speed: float) -> float:
    return resistance(configurer.model, _known(configurer, position), speed)


@kernel
def observe(ato: Ato, configurer: Configurer, seen: Observed) -> int:
    """Learn from the last step. The estimated position and speed replace those in `seen`."""
    estimate, actuators, model = ato.memory.estimate, ato.memory.actuators, configurer.model
    period, opposing = ato.problem.period, _opposing(configurer, seen.position, seen.speed)
    here = _known(configurer, seen.position)
    # A step from rest hides part of the force, and is used only for a first hint of untold lags.
    first_start = actuators.steps < 3 and sum(actuators.told) == 0.0
    if seen.overridden or not follows(estimate, seen, period):
        steady = opposing if seen.speed > 0.0 else min(0.0, opposing - model.davis_a)
        force = (
            seen.force
            if actuators.steps > 0
            else wheel_force(model, here, steady, seen.speed, opposing)
        )
        restart(actuators, force if isfinite(force) else 0.0)
        if estimate.time == estimate.time:  # what the actuators were given is not known
            actuators.unsure = ceil(4.0 * response_time(actuators.model) / period)
        ato.problem.command, ato.memory.warm = actuators.commands[0] / model.inertia, False
    elif ato.memory.adaptive and seen.speed > 0.0 and (estimate.speed > 0.0 or first_start):
        before, fastest = (
            _opposing(configurer, estimate.position, estimate.speed),
            max(seen.speed, estimate.speed),
        )
        low = wheel_force(model, here, -inf, fastest, max(before, opposing))
        high = wheel_force(model, here, inf, fastest, min(before, opposing))
        share = min(1.0, ato.nominal.inertia / model.inertia)  # limits that follow the mass's error
        if _limits_change(here, _known(configurer, estimate.position)):
            low = high = 0.0  # such a step says nothing of the actuators
        compare(actuators, seen.force, share * low, share * high, model.inertia)
    else:
        actuators.surprise = 0.0
    ato.memory.brakes_known |= (
        estimate.speed > 0.0 and seen.force <= -0.7 * BRAKE_TEST * model.inertia
    )
    estimate_state(estimate, ato.nominal, configurer.profile, period, seen, actuators.moment)
    sigmas = MASS_SIGMAS * (not isfinite(ato.memory.given[LIGHTNESS]))
    for row in range(len(estimate.state)):
        if isfinite(ato.memory.given[row]):
            estimate.state[row] = ato.memory.given[row]
    apply(estimate, ato.nominal, model, 0.0, 1.0)
    apply(estimate, ato.nominal, configurer.cautious, sigmas, 1.0)
    apply(estimate, ato.nominal, configurer.keeper.stock, sigmas, period / (period + LASTING))
    seen.position, seen.speed = estimate.state[POSITION], estimate.state[SPEED]
    return 0


@rule
def _set_model(ato: Ato, configurer: Configurer, speed: float) -> float:
    """Put the estimated train into the problem. Gives the slack that its imperfections call for."""
    memory, problem, model = ato.memory, ato.problem, configurer.model
    actuators, per_inertia = memory.actuators, 1.0 / model.inertia
    if actuators.changed:
        lay_out_stages(actuators, problem, ato.stages, memory.horizon)
        actuators.changed = False
    commit(actuators, ato.stages, model.inertia)
    problem.speed, problem.acceleration = speed, memory.estimate.acceleration
    problem.davis_a, problem.davis_b = model.davis_a * per_inertia, model.davis_b * per_inertia
    problem.davis_c = model.davis_c * per_inertia
    noise, response = memory.estimate.noise - QUIET, response_time(actuators.model)
    imperfect = noise > 0.002 or response > 0.0
    problem.weight_change = memory.weight_change
    if memory.weight_change < 0.0:
        model_error = 0.1 + 10.0 * noise + 2.0 * memory.spread**2
        problem.weight_change = imperfect * problem.weight_speed * model_error
    lag = max(problem.traction_lag, problem.brake_lag)
    configurer.approach.release_rate = 0.6 / lag if lag > 0.0 else inf
    configurer.approach.jerk_step = memory.jerk * problem.period * (0.98 if imperfect else 1.0)
    return imperfect * (0.1 + noise)


@rule
def _tests_brakes(ato: Ato, speed: float) -> bool:
    """A running brake test, shortly before the brakes are first needed, shows how they answer."""
    memory, response = ato.memory, response_time(ato.memory.actuators.model)
    if memory.brakes_known or speed < 1.5 or (response > 0.0 and ato.problem.command > PARKING):
        return False  # late traction would take too long to come back
    lead = BRAKE_TEST_LEAD + 2.0 * response + max(0.0, ato.problem.command) / memory.jerk
    return memory.brakes_in <= lead + SAME_TIME


@rule
def _span(ato: Ato, speed: float) -> float:
    """Setpoints that can be met fix the first command by themselves. So only the brake test looks
    beyond the first stage, and no further than this many seconds.
    """
    model, period = ato.configurer.model, ato.problem.period
    if ato.memory.brakes_known:
        return period / 2
    rise = max(ato.problem.command, 0.0) + ato.memory.jerk * period
    pull = min(rise, tractive_effort(model, speed) / model.inertia)
    return period * (floor((BRAKE_TEST_LEAD + pull / ato.memory.jerk) / period + SAME_TIME) + 0.5)


@rule
def _aim(ato: Ato, configurer: Configurer, seen: Observed, response: float) -> None:
    """A moving authority is no wall, so long as the train could still stop for it a step later."""
    following, stock, period = configurer.following, configurer.cautious, ato.problem.period
    following.guard = response + hardest_braking(stock) / (2.0 * ato.memory.jerk) + period
    configurer.keeper.timing.clearing.buffer = reserve(following, period)
    following.clear = following.trails
    if following.trails:
        rising = max(0.0, ato.problem.acceleration, ato.problem.command - ato.stages[0].load)
        peak = seen.speed + rising * (following.guard - period / 2)
        distance = stopping(stock, configurer.policy, configurer.profile, seen.position, peak)[0]
        following.clear = seen.position + peak * following.guard + distance < seen.authority
    set_target(configurer, seen, inf if following.clear else seen.authority)


@rule
def pose(ato: Ato, configurer: Configurer, seen: Observed) -> int:
    """Set the problem up, with its first guess; or give the first command at once."""
    memory, problem, stages, approach = ato.memory, ato.problem, ato.stages, configurer.approach
    actuators, period = memory.actuators, problem.period
    if not isfinite(seen.position + seen.speed + min(seen.authority, seen.stop) + seen.stop_speed):
        return Action.BLIND.value
    slack, response = _set_model(ato, configurer, seen.speed), response_time(actuators.model)
    _aim(ato, configurer, seen, response)
    problem.time, problem.position, problem.inertia = (
        seen.time,
        seen.position,
        configurer.model.inertia,
    )
    short, dwell = approach.target - seen.position, seen.dwell
    if seen.speed == 0.0:
        dwell = max(dwell, configurer.keeper.timing.leaves - seen.time - period / 2)
    settled = SETTLED + (slack > 0.0) * (
        0.8 if seen.authority < seen.stop else 0.1 * (seen.speed > 0.0)
    )
    slow = sqrt(2.0 * PARKING * settled) if slack > 0.0 else STILL * min(1.0, period**2)
    parked = approach.target_speed == 0.0 and (
        short < -STILL or (short <= settled and seen.speed <= slow)
    )
    holding = _opposing(configurer, seen.position, 0.0) / configurer.model.inertia
    halts = 0.0 < seen.speed < (holding - stages[0].committed) * period
    halts &= stages[0].committed < 0.0  # on brakes that are already on
    halts &= approach.target_speed == 0.0 and seen.speed * period < short < LAST_METRES
    if parked or halts or dwell > 2.0 * response:  # the model holds only while the train moves
        braking = (
            PARKING
            if seen.speed == 0.0
            else max(seen.speed**2 / max(2.0 * short, SETTLED), PARKING / 2)
        )
        ato.commands[0] = min(0.0, holding - braking)
        return Action.DIRECT.value
    probe = -BRAKE_TEST if _tests_brakes(ato, seen.speed) else inf
    met = (
        slack + problem.weight_force + problem.weight_change == 0.0
        and stages[len(stages) - 1].steps == 1
    )
    span = _span(ato, seen.speed) if met else inf
    whole = configurer.cab.desk.watched or memory.always_solves
    gains = (actuators.traction_gain, actuators.brake_gain)
    now = Situation(
        seen.position, dwell, settled, slack, probe, gains[0], gains[1], inf if whole else span
    )
    count = configure(configurer, problem, stages, now)
    if count == 0:
        return Action.GROW.value
    if stages[count - 1].position == 0.0 and dwell <= 0.0:  # it cannot start that soon
        state = (response, seen.position, 0.0)
        wanted = following_acceleration(
            configurer.following,
            configurer.cautious,
            configurer.policy,
            configurer.profile,
            period,
            state,
        )
        ato.commands[0] = (
            stages[0].high if wanted > STILL else min(0.0, stages[0].feed_forward - PARKING)
        )
        return Action.DIRECT.value
    _guess(ato, count, span, not met)
    return Action.MET.value if met else Action.SOLVE.value


@rule
def _guess(ato: Ato, count: int, span: float, shifted: bool) -> None:
    """The last solution a step on (section 4.4, step 3), or else the feed-forward commands."""
    stages, commands, time = ato.stages, ato.commands, 0.0
    ato.memory.brakes_in = inf
    for k in range(count):
        stage, later = stages[k], commands[min(k + 1, len(stages) - 1)]
        commands[k] += (later - commands[k]) / stage.steps
        if not (shifted and ato.memory.warm and isfinite(commands[k])):
            commands[k] = stage.feed_forward
        stage.braking = commands[k] < 0.0 and ato.problem.split
        if stage.feed_forward < -BRAKE_TEST and time <= span:
            ato.memory.brakes_in = min(ato.memory.brakes_in, time)
        time += stage.duration


@rule
def switch_modes(ato: Ato) -> bool:
    """Hand each idle stage to the other actuator. That cannot raise the cost, and may lower it.

    True if the first stage was one, so that it is worth solving again now.
    """
    if not ato.problem.split:
        return False
    for k in range(len(ato.stages)):
        if abs(ato.commands[k]) <= IDLE:
            ato.stages[k].braking = 1.0 - ato.stages[k].braking
            ato.commands[k] = 1e-12 * (1.0 - 2.0 * ato.stages[k].braking)
    return bool(abs(ato.commands[0]) <= IDLE)


@rule
def conclude(ato: Ato, configurer: Configurer, seen: Observed) -> float:
    """The force to command. A solve that stopped early is used if it is safe."""
    memory, model, commands = ato.memory, configurer.model, ato.commands
    action, rows = memory.action, ato.rows
    usable = action != Action.BLIND and isfinite(commands[0])
    if not memory.verdict.converged:
        usable &= isfinite(roll_out(ato.problem, ato.stages, commands, rows))
        usable &= overspeed(ato.stages, rows) <= SAFE_OVERSPEED
    memory.warm = usable and action == Action.SOLVE
    configurer.cab.desk.failures += not usable
    if action == Action.BLIND:
        return -20.0 * model.mass
    force = (
        commands[0] * model.inertia / gain_for(memory.actuators, commands[0]) if usable else -inf
    )
    here = _known(configurer, seen.position)
    force = wheel_force(model, here, force, seen.speed, resistance(model, here, seen.speed))
    faster = seen.speed + max(0.0, ato.problem.acceleration) * ato.problem.period / 2
    give(memory.actuators, min(force, tractive_effort(model, faster)))  # the limit falls on the way
    ato.problem.command = force * gain_for(memory.actuators, force) / model.inertia
    return force
