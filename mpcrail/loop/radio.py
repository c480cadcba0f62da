"""What each train hears of the one ahead, compiled. It comes with its authority, and as late."""

from mpcrail.loop.forecast import Report, extend
from mpcrail.loop.platoon import record_gap
from mpcrail.loop.seats import Loop, Message, Seat
from plant.compiled import call, is_set, kernel, rule
from plant.train.state import NOBODY, State, Status


@rule
def room_of(seat: Seat) -> int:
    """The most rows of a plan."""
    return len(seat.plans) // (len(seat.sent) + 1)


@kernel
def transmit(loop: Loop, row: int) -> int:
    """Send an observed train this step's message, and take one that comes. 1 for want of room."""
    world, clock, ahead = loop.world, loop.world.log.clock, loop.world.queues.aheads[row]
    number = world.queues.observed[row]
    seat, duty = loop.seats[number], loop.duties[number]
    depth, room = len(seat.sent), room_of(seat)
    slot = duty.messages % depth
    message = seat.sent[slot]
    message.ahead, message.time, message.rows, message.silent = ahead, clock.time, 0, False
    if ahead.train != NOBODY:
        if duty.listens and not _attach_plan(loop, seat, message, slot):
            return 1
        if duty.gaps.kept:
            record_gap(duty.gaps, world.trains[number].motion, ahead, clock.step)
    duty.messages += 1
    back = round(world.queues.observations[row].authority_age / clock.step)
    if back < min(depth, duty.messages):
        slot = (duty.messages - 1 - back) % depth
        duty.heard = seat.sent[slot]
        for point in range(duty.heard.rows):
            seat.plans[depth * room + point] = seat.plans[slot * room + point]
    return 0


@rule
def _attach_plan(loop: Loop, seat: Seat, message: Message, slot: int) -> bool:
    """What the leader's controller gave for the last step; and ask it for the next."""
    leader, room = message.ahead.train, room_of(seat)
    message.silent = loop.world.trains[leader].status != Status.RUNNING
    if not message.silent and is_set(loop.seats[leader]) and loop.seats[leader].cab.desk.watched:
        cab = loop.seats[leader].cab
        message.rows, message.silent = cab.desk.intended, cab.desk.intended == 0
        if message.rows > room:
            return False
        for point in range(message.rows):
            seat.plans[slot * room + point] = cab.intent[point]
    loop.duties[leader].watched = loop.world.log.clock.steps
    return True


@kernel
def receive(loop: Loop, number: int) -> int:
    """Put the last message on a compiled controller's desk. 1 if it needs an introduction."""
    seat, duty = loop.seats[number], loop.duties[number]
    ahead, leader = duty.heard.ahead, seat.cab.desk.ahead
    leader.train, leader.time, leader.rear, leader.rows = (
        ahead.train,
        duty.heard.time,
        ahead.rear,
        0,
    )
    leader.speed, leader.acceleration = ahead.speed, ahead.acceleration
    if ahead.train == NOBODY or seat.cab.desk.preview == 0.0:
        return 0
    if ahead.train != duty.leader or ahead.offset != duty.offset:
        return 1
    leader.length, leader.leaves = loop.world.trains[ahead.train].length, duty.leaves
    if len(seat.forecast) > 0 and not duty.heard.silent:
        leader.rows = call(loop.extend_plan, loop, number)
    return 0


@kernel
def extend_plan(loop: Loop, number: int) -> int:
    """The leader's plan, as far as a compiled controller reads it."""
    seat, heard = loop.seats[number], loop.duties[number].heard
    first, desk = len(seat.sent) * room_of(seat), seat.cab.desk
    state = State(heard.time, heard.ahead.rear, heard.ahead.speed)
    terms = Report(
        state,
        heard.ahead.offset - desk.ahead.length,
        heard.ahead.resume,
        desk.seen.time + desk.preview,
    )
    return extend(seat.forecast, seat.plans[first : first + heard.rows], terms, seat.cab.plan)
