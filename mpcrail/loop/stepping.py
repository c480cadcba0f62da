"""The closed loop, compiled: messages, controllers and the plant, step after step."""

from math import inf, isnan, nan

from mpcrail.loop.seats import Loop, Request
from planners.cab import RESTRICTIONS, Desk, Need
from plant.compiled import call, is_set, kernel, rule
from plant.train.faults import FaultKind, lost
from plant.train.state import rows

REQUESTS = 16  # more than there are kinds
WORK_PER_CALL = 5000  # controllers' steps between chances to show progress or to be interrupted


@kernel
def run(loop: Loop, steps: int, answer: float) -> int:
    """Take up to `steps` steps; or, if that is negative, go on after a request.

    Gives 0 between two steps, or else a request plus `REQUESTS` times the train's row among the
    observed. `answer` is the force that was requested, or NaN.
    """
    progress, clock, queues, work = loop.progress, loop.world.log.clock, loop.world.queues, 0
    if steps >= 0:
        progress.left, progress.full = steps, 0
    if answer == answer:
        queues.commands[progress.asked], progress.left = answer, 1
        if answer > -inf:
            loop.duties[queues.observed[progress.asked]].last = answer
        progress.asked += 1
    while True:
        while progress.prepared < clock.observed:
            if not is_set(loop.seats[queues.observed[progress.prepared]]):
                return Request.SEAT.value + REQUESTS * progress.prepared
            if is_set(loop.transmit) and call(loop.transmit, loop, progress.prepared):
                return Request.ROOM.value + REQUESTS * progress.prepared
            progress.prepared += 1
        if progress.left <= 0 or clock.done or progress.full or work > WORK_PER_CALL:
            return 0
        while progress.asked < clock.observed:
            request = _command(loop, progress.asked)
            if request != Need.NOTHING:
                return request + REQUESTS * progress.asked
            progress.asked += 1
        before, work = clock.steps, work + clock.observed
        progress.full = call(loop.advance, loop.world, 1 if clock.observed else progress.left)
        progress.left -= clock.steps - before
        progress.prepared = progress.asked = 0


@rule
def _command(loop: Loop, row: int) -> int:
    """Find an observed train's force, or give a request."""
    world, queues = loop.world, loop.world.queues
    number = queues.observed[row]
    seat, duty = loop.seats[number], loop.duties[number]
    desk = seat.cab.desk
    if desk.progress == 0:
        desk.watched, desk.intended = duty.watched == world.log.clock.steps, 0
        queues.commands[row], duty.given = _overruled(loop, number), nan
        if queues.commands[row] == queues.commands[row]:
            return Need.NOTHING.value
        if not is_set(seat.control):
            return Request.FORCE_AND_PLAN.value if desk.watched else Request.FORCE.value
        observe(loop, row, desk)
        if is_set(loop.receive) and call(loop.receive, loop, number):
            return Request.INTRODUCTION.value
    need = call(seat.control, seat.state)
    if need != Need.NOTHING:
        return need
    desk.progress = 0
    if not abs(desk.force) <= duty.most:
        return Request.REJECTION.value
    queues.commands[row] = duty.last = desk.force
    return Need.NOTHING.value


@rule
def _overruled(loop: Loop, number: int) -> float:
    """Give the force of the caller or of a fault, for which no controller is asked; or NaN."""
    duty, time = loop.duties[number], loop.world.log.clock.time
    faults = loop.world.line.faults[rows(loop.world.trains[number].rating.faults)]
    brakes = lost(faults, FaultKind.CONTROLLER_ERROR, time) > 0.0
    if isnan(duty.given) and (brakes or lost(faults, FaultKind.MISSED_DEADLINE, time) > 0.0):
        duty.lapsed += 1
        return -inf if brakes else duty.last
    return duty.given


@rule
def observe(loop: Loop, row: int, desk: Desk) -> None:
    """Put an observed train's numbers on a desk, and the nearest restrictions ahead in order."""
    desk.seen, train = (
        loop.world.queues.observations[row],
        loop.world.trains[loop.world.queues.observed[row]],
    )
    desk.restricted, listed = 0, desk.restrictions
    for each in loop.world.line.restrictions[rows(train.authority.restrictions)]:
        if each.start > train.motion.position:
            hole = desk.restricted
            while hole > 0 and (each.start, each.speed) < (
                listed[hole - 1, 0],
                listed[hole - 1, 1],
            ):
                if hole < RESTRICTIONS:
                    listed[hole, 0], listed[hole, 1] = listed[hole - 1, 0], listed[hole - 1, 1]
                hole -= 1
            if hole < RESTRICTIONS:
                listed[hole, 0], listed[hole, 1] = each.start, each.speed
            desk.restricted = min(desk.restricted + 1, RESTRICTIONS)
