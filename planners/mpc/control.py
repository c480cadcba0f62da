"""One step of the MPC, whole. It stops where it needs Python, and goes on from there."""

from enum import IntEnum

from planners.cab import Cab, Need
from planners.configurer.rules import renew_plan
from planners.mpc.cycle import Action, Ato, conclude, pose, switch_modes
from plant.compiled import call, is_set, kernel, rule

AT_SIGNAL = 50.0  # m from the end of authority


class Progress(IntEnum):
    OBSERVE = 0
    POSE = 1
    SOLVE = 2
    SOLVE_AGAIN = 3
    CONCLUDE = 4


@kernel
def control(ato: Ato) -> int:
    """Leave the force on the desk, or give a need."""
    configurer, memory = ato.configurer, ato.memory
    desk, verdict = configurer.cab.desk, memory.verdict
    if desk.progress == Progress.OBSERVE:
        if is_set(ato.look_out):
            call(ato.look_out, configurer.following, configurer.cab)
        if is_set(ato.ride_green_wave):
            call(ato.ride_green_wave, configurer)
        call(ato.observe, ato, configurer, desk.seen)
        desk.progress, memory.solved = Progress.POSE.value, False
        verdict.converged, verdict.cost, verdict.iterations = True, 0.0, 0
    if desk.progress == Progress.POSE:
        need = _pose(ato)
        if need != Need.NOTHING:
            return need
    while desk.progress < Progress.CONCLUDE:
        if is_set(ato.solve):
            call(ato.solve, ato.work)
        elif not memory.solved:
            return Need.SOLVER.value
        again = desk.progress == Progress.SOLVE and verdict.converged and verdict.cost > 1e-9
        desk.progress += 1 if again and switch_modes(ato) else 2
        memory.solved = False
    desk.force = conclude(ato, configurer, desk.seen)
    if desk.watched:
        _intend(ato, configurer.cab)
    return Need.NOTHING.value


@rule
def _pose(ato: Ato) -> int:
    configurer, memory = ato.configurer, ato.memory
    desk = configurer.cab.desk
    if not renew_plan(configurer):
        return Need.NODES.value
    if memory.actuators.misfit > 0.0:
        if not is_set(ato.fit):
            return Need.FITTING.value
        call(ato.fit, memory.actuators)
    memory.action = pose(ato, configurer, desk.seen)
    if memory.action == Action.GROW:
        return Need.PIECES.value
    solves = memory.action == Action.SOLVE or (memory.action == Action.MET and memory.always_solves)
    if solves and not memory.optimises:
        ato.commands[0], solves = ato.stages[0].feed_forward, False
    desk.progress = Progress.SOLVE.value if solves else Progress.CONCLUDE.value
    return Need.NOTHING.value


@rule
def _add(cab: Cab, time: float, position: float, speed: float) -> None:
    point = cab.intent[cab.desk.intended]
    point.time, point.position, point.speed = time, position, speed
    cab.desk.intended += 1


@rule
def _intend(ato: Ato, cab: Cab) -> None:
    """The plan for the train behind: the setpoints, and then the rest of the timetable's plan."""
    problem, keeper, following = ato.problem, ato.configurer.keeper, ato.configurer.following
    time, position, seen, posed = (
        problem.time,
        problem.position,
        cab.desk.seen,
        ato.memory.action <= Action.MET,
    )
    cab.desk.intended = 0
    if not posed:
        _add(cab, time, position, problem.speed)
    brief = posed and not following.clear and following.authority_speed > 0.0
    for stage in ato.stages[: (2 if brief else len(ato.stages)) * posed]:
        time, position = time + stage.duration, problem.position + stage.position
        _add(cab, time, position, stage.speed)
    held = seen.dwell == 0.0 and seen.authority < min(seen.stop, position + AT_SIGNAL)
    if brief or held or position >= keeper.timing.until:  # if brief, it will not really brake
        return
    for node in keeper.nodes[keeper.timing.first : keeper.timing.last]:
        if node.time > time and node.position >= position - 0.1:
            _add(cab, node.time, node.position, node.speed)
