"""One step of the MPC, whole. It stops where it needs Python, and goes on from there."""

from enum import IntEnum
from math import inf, isfinite

from planners.cab import Cab, Need
from planners.configurer.rules import Configurer, hardest_braking, renew_plan, set_target
from planners.mpc.ato import Ato, Phase, gain_for, realness
from planners.mpc.dead_time import has_wrong_delay
from planners.mpc.estimate import QUIET
from planners.mpc.handle import through_notches
from planners.mpc.prediction import POSITION, SPEED
from planners.mpc.response import response_time
from planners.mpc.riccati import MAX_ITERATIONS, TERMS, Stage, excess
from planners.mpc.terms import CRAWL, NO_FORCE, PARKING, Term
from planners.trajectory.green_wave import stopping
from plant.compiled import Table, call, is_set, kernel, rule
from plant.physics.conditions import known_at, locate
from plant.physics.dynamics import resistance, tractive_effort, wheel_force
from plant.train.controls import ForceLimits
from plant.train.sensors import Observed
from plant.train.state import INSTANT

PASSES = 8  # at most so often in a step, the problem is posed round its last solution and solved
LINEAR = 0.05  # of the speed: a solution that is this near its guess needs no further pass
SETTLED = 0.025  # m: a perfect train at rest this near its target stays there
SETTLED_AT_SIGNAL = 0.8  # m more for a real train, which could not creep up so little
UNTOLD_TIME = 2.0  # s
AT_SIGNAL = 50.0  # m from the end of authority
AT_CEILING = 0.03  # m/s: a solution that is more over one needs the reserve of the brakes
SAFE_OVERSPEED = 0.1  # m/s: a solve that stopped early is used if it is no more over a ceiling
FULL_BRAKE = 1.5  # times the estimated one is commanded, since that follows the true mass
EMERGENCY = 20.0  # m/s2: a command that no brake exceeds


class Progress(IntEnum):
    OBSERVE = 0
    AIM = 1
    POSE = 2
    SOLVE = 3


@kernel
def control(ato: Ato) -> int:
    """Leave the force on the desk, or say what is needed first."""
    configurer, memory = ato.configurer, ato.memory
    desk, seen = configurer.cab.desk, configurer.cab.desk.seen
    need = prepare(ato, configurer, seen)
    if need != Need.NOTHING or is_blind(seen):
        return need
    while not memory.parked:
        if desk.progress == Progress.POSE:
            if not call(ato.pose, ato, configurer, seen):
                return Need.PIECES.value
            desk.progress, memory.solved = Progress.SOLVE.value, False
        if is_set(ato.solve):
            call(ato.solve, ato.programme, MAX_ITERATIONS)
        elif not memory.solved:
            return Need.SOLVER.value
        memory.passes += 1
        memory.iterations += ato.programme.outcome.iterations
        if _take_solution(ato) or memory.passes == min(PASSES, memory.options.passes):
            break
        desk.progress = Progress.POSE.value
    desk.force = memory.estimate.command = _command(ato, configurer, seen)
    if desk.watched:
        intend(ato, configurer.cab)
    return Need.NOTHING.value


@rule
def is_blind(seen: Observed) -> bool:
    nearest = min(seen.authority, seen.stop)
    return not isfinite(seen.position + seen.speed + nearest + seen.stop_speed)


@rule
def prepare(ato: Ato, configurer: Configurer, seen: Observed) -> int:
    """Take in the observation, renew the plan and take aim. A blind train brakes in full."""
    desk, memory = configurer.cab.desk, ato.memory
    if desk.progress == Progress.OBSERVE:
        if is_set(ato.look_out):
            call(ato.look_out, configurer.following, configurer.cab)
        if is_set(ato.ride_green_wave):
            call(ato.ride_green_wave, configurer)
        call(ato.observe, ato, configurer, seen)
        desk.progress, memory.passes, memory.iterations = Progress.AIM.value, 0, 0
    if is_blind(seen):
        desk.force, memory.parked = -EMERGENCY * configurer.model.mass, True
        desk.failures += 1
    elif desk.progress == Progress.AIM:
        if not renew_plan(configurer):
            return Need.NODES.value
        _aim(ato, configurer, seen)
        desk.progress, memory.parked = Progress.POSE.value, _is_parked(ato, configurer, seen)
    return Need.NOTHING.value


@rule
def _aim(ato: Ato, configurer: Configurer, seen: Observed) -> None:
    """A moving authority is no wall, so long as the train could still stop for it a step later."""
    following, stock, period = configurer.following, configurer.cautious, configurer.approach.period
    estimate, jerk = ato.memory.estimate, ato.memory.options.jerk
    late = response_time(estimate.response) + stock.controls.hold + ato.memory.options.spread
    following.guard = late + hardest_braking(stock) / (2.0 * jerk) + period
    configurer.keeper.timing.clearing.buffer = following.guard + following.silence
    following.clear = following.trails
    if following.trails:
        force = seen.applied if seen.speed > 0.0 else tractive_effort(stock, 0.0)
        commanded = force / stock.inertia - ato.setpoints[0].load
        rising = max(0.0, estimate.accelerations[estimate.response.latest], commanded)
        peak = seen.speed + rising * (following.guard - period / 2)
        distance = stopping(stock, configurer.policy, configurer.profile, seen.position, peak)[0]
        following.clear = seen.position + peak * following.guard + distance < seen.authority
    set_target(configurer, seen, inf if following.clear else seen.authority)
    untold = max(ato.memory.doubt - ato.memory.told_doubt, 0.0)  # ATP leaves no room for that
    configurer.approach.target -= UNTOLD_TIME * untold * (seen.authority <= seen.stop)


@rule
def _is_parked(ato: Ato, configurer: Configurer, seen: Observed) -> bool:
    """Say whether the train is at rest, and is either at its target or not yet due to pull."""
    approach, traction = configurer.approach, ato.memory.estimate.response.traction
    if seen.speed > 0.0:
        return False
    settled = SETTLED + SETTLED_AT_SIGNAL * realness(ato.memory) * (seen.authority < seen.stop)
    arrived = approach.target_speed == 0.0 and approach.target - seen.position <= settled
    waits = max(seen.dwell, configurer.keeper.timing.leaves - seen.time - approach.period / 2)
    readying = traction.delay + traction.lag + ato.nominal.controls.changeover
    too_close = configurer.following.trails and not configurer.following.clear
    return arrived or too_close or waits > readying + INSTANT


@rule
def _take_solution(ato: Ato) -> bool:
    """Make the solution the next guess. Say whether it is near enough to the last one."""
    stages, near = ato.programme.stages, True
    for row in range(len(stages)):
        stage, setpoint = stages[row], ato.setpoints[row + 1]
        setpoint.command += stage.input
        if 2 * row < len(stages):
            near &= abs(stage.reached[SPEED]) <= LINEAR * (setpoint.speed + CRAWL)
        if row == 0 and setpoint.phase == Phase.HALTS:
            near &= abs(stage.input) <= LINEAR * abs(setpoint.command - setpoint.load)
    near &= not has_wrong_delay(ato.memory, ato.setpoints[1].command)
    return near or not isfinite(ato.programme.outcome.cost)


@rule
def overspeed(stages: Table[Stage]) -> float:
    """Give the most by which a solution is over a limit or a braking curve."""
    most, term = 0.0, Term.CEILING.value
    for stage in stages:
        most = max(most, excess(stage, term, stage.value[term]) * (stage.weight_above[term] > 0.0))
    return most


@rule
def _forget_solution(ato: Ato, command: float) -> None:
    for row in range(len(ato.programme.stages)):
        ato.setpoints[row + 1].command = command
        for term in range(TERMS):
            ato.programme.stages[row].side[term] = 0.0


@rule
def _command(ato: Ato, configurer: Configurer, seen: Observed) -> float:
    """Give the force to command: the first stage's, through the gain and the notches."""
    memory, model, line = ato.memory, configurer.model, configurer.profile
    stages, outcome, first = ato.programme.stages, ato.programme.outcome, ato.setpoints[1]
    here = known_at(line[locate(line, seen.position)], seen.position)
    opposing = resistance(model, here, seen.speed)
    speed = memory.estimate.speed if memory.estimate.noise <= QUIET else seen.speed
    limits = ForceLimits(
        wheel_force(model, here, -inf, seen.speed, opposing),
        wheel_force(model, here, inf, speed, opposing),
    )
    parking = min(opposing / model.inertia - PARKING, 0.0)
    wanted = first.command
    if memory.parked:
        wanted = parking
        _forget_solution(ato, parking)
    elif not isfinite(outcome.cost) or not (
        outcome.converged or overspeed(stages) <= SAFE_OVERSPEED
    ):
        configurer.cab.desk.failures += 1
        wanted = -EMERGENCY
        _forget_solution(ato, 0.0)
    elif first.phase == Phase.STANDS:
        wanted = min(wanted, parking)
    elif wanted >= first.most - INSTANT > 0.0:  # that limit falls on the way
        wanted = EMERGENCY
    elif wanted <= first.low + INSTANT and overspeed(stages) > AT_CEILING:
        wanted = -EMERGENCY
    elif abs(wanted) < NO_FORCE and first.priced:
        wanted = 0.0
    force = wanted * model.inertia / gain_for(memory.estimate, wanted)
    force = min(
        max(force, FULL_BRAKE * limits.braking), limits.traction, memory.options.most_traction
    )
    rests = seen.speed == 0.0
    force = through_notches(model.controls, memory.handle, limits, force, seen.time, rests)
    return force * FULL_BRAKE if force == limits.braking else force


@rule
def _add(cab: Cab, time: float, position: float, speed: float) -> None:
    point = cab.intent[cab.desk.intended]
    point.time, point.position, point.speed = time, position, speed
    cab.desk.intended += 1


@rule
def intend(ato: Ato, cab: Cab) -> None:
    """Share the prediction with the train behind, and then the rest of the timetable's plan."""
    keeper, following, seen = ato.configurer.keeper, ato.configurer.following, cab.desk.seen
    time, position, cab.desk.intended = seen.time, seen.position, 0
    count = 0 if ato.memory.parked else len(ato.programme.stages)
    brief = count > 0 and not following.clear and following.authority_speed > 0.0
    if count == 0:
        _add(cab, time, position, seen.speed)
    for row in range(min(count, 2) if brief else count):  # if brief, it will not really brake
        setpoint, moved = ato.setpoints[row + 1], ato.programme.stages[row].reached
        time = seen.time + setpoint.time
        position = max(position, setpoint.position + moved[POSITION])
        _add(cab, time, position, max(setpoint.speed + moved[SPEED], 0.0))
    held = seen.dwell == 0.0 and seen.authority < min(seen.stop, position + AT_SIGNAL)
    if brief or held or position >= keeper.timing.until:
        return
    for node in keeper.nodes[keeper.timing.first : keeper.timing.last]:
        if node.time > time and node.position >= position - 0.1:
            _add(cab, node.time, node.position, node.speed)
