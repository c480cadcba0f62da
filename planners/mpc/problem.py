"""Poses the MPC's problem: one for starting, cruising, following and stopping.

The model follows the guess, the configurer gives each stage its ceiling and its target there, and
`terms` turns those into the solver's numbers. docs/models.md has the equations.
"""

from math import ceil, inf, sqrt

from planners.configurer.following import Curve, kept_gap
from planners.configurer.rules import COUNTED, Configurer, compensation, sweep_ahead
from planners.configurer.targets import (
    FLARE_SHARE,
    Flare,
    Passed,
    allowed_at,
    flare_shape,
    planned_at,
    set_flare,
)
from planners.mpc.ato import SIGMAS, Ato, Memory, Phase, Setpoint, lateness, realness
from planners.mpc.dead_time import has_wrong_delay, run_over_dead_time
from planners.mpc.estimate import SPEED
from planners.mpc.prediction import lay_out, move_on, roll_out
from planners.mpc.terms import (
    PARKING,
    Price,
    keep_under,
    limit_force,
    limit_jerk,
    smooth,
    spend,
    track,
    tuning_of,
)
from planners.trajectory.timekeeping import Regime, node_after
from plant.compiled import Table, hot_rule, kernel, rule
from plant.physics.braking import steady_distance
from plant.train.sensors import Observed

TEST = 0.05  # m/s2 of braking show how the brakes answer,
TEST_LEAD = 3.0  # so many seconds before they are first needed,
TEST_SPEED = 1.5  # and from this speed up, in m/s
SLOWING = 0.06  # m/s2: a follower that slows by more near its stop is drawing in
DRAWING_IN = 8.0  # s of running, beyond its braking distance and time gap, count as near
HARMLESS = 0.3  # m that a noisy speed may move a stop by, before the curves allow for it
AT_LIMIT = 0.999  # of W: a plan that is faster may have to brake for W, at no price
FREE = Price(0.0, 0.0, 0.0)


@kernel
def pose(ato: Ato, configurer: Configurer, seen: Observed) -> int:
    """Write the problem round the setpoints' commands. Give 0 if the braking curves need room."""
    memory, approach, setpoints = ato.memory, configurer.approach, ato.setpoints
    flare = _flare(memory, configurer)
    if memory.passes == 0 or has_wrong_delay(memory, setpoints[1].command):
        memory.pulls = (setpoints[1].command if memory.passes > 0 else seen.applied) > 0.0
        run_over_dead_time(ato, configurer, seen)
        lay_out(memory, ato.nominal.controls, setpoints, approach.period)
    if memory.passes == 0:
        steps = ceil(setpoints[len(setpoints) - 1].time / approach.period)
        approach.first_piece = sweep_ahead(configurer, seen.position, seen.speed, steps)
        if approach.first_piece < 0:
            return 0
        move_on(ato.programme.stages, setpoints, approach.period)
    roll_out(ato, configurer)
    _test_brakes(memory, setpoints)
    _set_terms(ato, configurer, seen, flare)
    return 1


@rule
def _set_terms(ato: Ato, configurer: Configurer, seen: Observed, flare: Flare) -> None:
    memory, setpoints, start = ato.memory, ato.setpoints, ato.setpoints[0]
    tuning, node = tuning_of(memory, ato.nominal.controls), configurer.keeper.timing.first + 1
    first = Passed(configurer.approach.first_piece, inf)
    curve, passed = allowed_at(configurer, flare, first, start.position)
    drawn_back, slower = _wariness(ato, configurer, curve)
    foreseen = start.position + start.speed * memory.estimate.response.traction.lag
    drawing_in = _drawing_in(configurer, seen, start)
    configurer.following.spaced &= drawing_in == inf
    for row in range(len(ato.programme.stages)):
        stage, before, after = ato.programme.stages[row], setpoints[row], setpoints[row + 1]
        if before.position <= foreseen:  # a limit that rises later is taken to hold on
            limit = configurer.pieces[passed.row].limit
            passed = Passed(passed.row, limit - min(slower, limit / 2))
        if configurer.policy.etcs:
            _ease_for_etcs(configurer, flare, passed.row, before, after, memory.traction_lag)
        ceiling, passed = allowed_at(configurer, flare, passed, after.position + drawn_back)
        target, price, node = _by_timetable(configurer, node, after, ceiling, memory)
        target, price = _behind_train(configurer, after, drawing_in, target, price)
        track(stage, after, target, tuning)
        keep_under(stage, after, ceiling, tuning)
        smooth(stage, before, after, tuning)
        limit_jerk(stage, before, after, tuning)
        spend(stage, before, after, price, tuning)
        limit_force(stage, after, tuning)


@hot_rule
def _by_timetable(
    configurer: Configurer, node: int, after: Setpoint, ceiling: Curve, memory: Memory
) -> tuple[Curve, Price, int]:
    """Give the lower of the plan and the ceiling, the plan's price for force, and its node."""
    keeper = configurer.keeper
    binds = after.position < keeper.timing.until and after.phase < Phase.HALTS
    if not binds or configurer.following.wishes:
        return ceiling, FREE, node
    node = node_after(keeper, node, after.position)
    planned, way, price = planned_at(keeper, node, after.position), keeper.nodes[node], FREE
    if memory.options.economic and (planned.square <= ceiling.square or ceiling.braking == 0.0):
        less = way.price_of_less * (planned.square < AT_LIMIT * ceiling.square)
        priced = way.regime != Regime.COAST and less + way.price_of_more > 0.0
        price = Price(way.force * priced, less, way.price_of_more)
    return planned if planned.square < ceiling.square else ceiling, price, node


@hot_rule
def _behind_train(
    configurer: Configurer, after: Setpoint, drawing_in: float, target: Curve, price: Price
) -> tuple[Curve, Price]:
    """Lower a target for the train ahead, or for a user's own wishes."""
    following, approach = configurer.following, configurer.approach
    if following.trails or following.spaced or following.wishes:
        state = (after.time, after.position, after.speed)
        gap = kept_gap(following, configurer.cautious, configurer.policy, configurer.profile, state)
        if gap.square < target.square:
            target, price = gap, FREE
    if drawing_in < approach.braking:
        steady = Curve(2.0 * drawing_in * (approach.target - after.position), drawing_in)
        target = steady if steady.square < target.square else target
    return target, price


@rule
def _drawing_in(configurer: Configurer, seen: Observed, start: Setpoint) -> float:
    """Give the steady braking to its stop, for a platoon's follower that is slowing into it.

    That is infinite for any other train, which brakes as late as it can.
    """
    approach, short = configurer.approach, configurer.approach.target - start.position
    slowing = start.traction + start.brake - start.load < -SLOWING * min(start.speed, 1.0)
    stops = approach.target_speed == 0.0 and seen.stop <= approach.end
    running = (DRAWING_IN + configurer.following.time_gap) * start.speed
    near = 0.0 < short <= steady_distance(start.speed, approach.braking) + running
    if configurer.following.keeps_gap and slowing and stops and near:
        return start.speed**2 / (2.0 * short)
    return inf


@rule
def _flare(memory: Memory, configurer: Configurer) -> Flare:
    approach, brake = configurer.approach, memory.estimate.response.brake
    release, jerk = brake.lag + brake.slower_release, memory.options.jerk
    last, jerk = flare_shape(approach.braking, jerk, approach.period, realness(memory), release)
    return set_flare(approach, last, jerk)


@rule
def _wariness(ato: Ato, configurer: Configurer, curve: Curve) -> tuple[float, float]:
    """Give the way by which W is drawn back and the speed by which its limit is lowered.

    They cover what the model leaves out, and fade once the train brakes as its curve does.
    """
    memory, start, command = ato.memory, ato.setpoints[0], ato.setpoints[1].command
    estimate, approach = memory.estimate, configurer.approach
    braking = curve.braking if curve.braking > 0.0 else approach.braking

    longer = memory.options.spread / 2  # ATP waits for the last car, and the model for their mean
    force = max(start.traction, command) + start.brake * (command <= 0.0)
    rate = max(force - start.load, -braking)
    gained = max(rate, 0.0) * longer
    for_cars = longer * (start.speed + gained) * (rate + braking) / braking

    lag = estimate.response.brake.lag
    later = memory.brake_lag - lag  # that is a dead time, which brakes later than the lag for it
    for_dead_time = later * min(braking * (lag + later / 2), start.speed)

    deviation = sqrt(estimate.covariance[SPEED, SPEED])
    blind = 2.0 * (lateness(estimate, ato.nominal.controls) + approach.period)
    for_noise = SIGMAS * deviation * min(start.speed / braking + start.time, blind) - HARMLESS
    return for_cars + for_dead_time + max(for_noise, 0.0), gained


@rule
def _test_brakes(memory: Memory, setpoints: Table[Setpoint]) -> None:
    """Brakes that are said to answer at once get a light running test before they are needed."""
    estimate, start, first, jerk = memory.estimate, setpoints[0], setpoints[1], memory.options.jerk
    if estimate.brake_test <= 0.0 or start.speed < TEST_SPEED:
        return
    force = start.traction + start.brake
    lead = TEST_LEAD + max(force, 0.0) / jerk + 2.0 * estimate.response.traction.lag
    for setpoint in setpoints[1:]:
        if setpoint.time - setpoint.duration <= start.time + lead and setpoint.command < -PARKING:
            eased = force - FLARE_SHARE * jerk * (first.duration + memory.traction_lag)
            first.high = max(min(first.high, max(eased, -TEST)), first.low)


@rule
def _ease_for_etcs(
    configurer: Configurer, flare: Flare, row: int, before: Setpoint, after: Setpoint, lag: float
) -> None:
    """ETCS steps in sooner on a train that accelerates, so lower the traction near a curve.

    The acceleration gets that share of its most which the room under the curve is of the room that
    the most would need.
    """
    policy, most, time = configurer.policy, after.high - after.load, after.duration + lag
    speed = before.speed + most * time
    if most <= 0.0 or speed <= policy.approach_speed:
        return
    position, counted = before.position + (before.speed + speed) / 2 * time, min(most, COUNTED)
    sooner = max(compensation(policy, configurer.pieces[row], speed, counted), 0.0) * most / counted
    here = allowed_at(configurer, flare, Passed(row, inf), position)[0].square
    further = allowed_at(configurer, flare, Passed(row, inf), position + sooner)[0].square
    if further < min(here, speed**2):
        share = max(here - before.speed**2, 0.0) / (here - further + speed**2 - before.speed**2)
        rate = max(most * share, (policy.approach_speed - before.speed) / time)
        after.high = max(after.load + rate, after.low)
