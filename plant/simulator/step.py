"""The simulator's step, compiled: move every train, judge, admit, and renew the authorities."""

from math import floor, inf

from plant.compiled import Table, call, hot_rule, is_set, kernel, rule
from plant.monitor.judging import judge
from plant.monitor.presence import begin_watch, follow_head, follow_rear, reaches_a_track
from plant.physics.conditions import locate
from plant.protection.onboard import receive
from plant.signalling.ahead import look_ahead
from plant.signalling.authority import end_with_run, grant, is_quiet, plan_quiet
from plant.signalling.claiming import claim, place, request
from plant.signalling.conflicts import in_a_circle, is_hindered, track_hold, waits
from plant.signalling.interlocking import Reservation
from plant.signalling.overlaps import Task
from plant.signalling.queues import release_all, release_behind
from plant.signalling.rules import fire
from plant.simulator.cycle import run_step
from plant.simulator.forming import hand_over
from plant.simulator.metering import balance, close_window, meter
from plant.simulator.observing import observe
from plant.simulator.splitting import run_out
from plant.simulator.world import World
from plant.train.journey import (
    envelope_in_force,
)
from plant.train.path import begin_path
from plant.train.state import INSTANT, NOBODY, Clock, Sample, Status, Train, rows

DEADLOCK_STEPS = 8  # between searches for a circle of waiting trains
PATIENCE = 3600.0  # s: a run in which nothing moves for this long has timed out


@kernel
def advance(world: World, steps: int) -> int:
    """Run up to `steps` steps: fewer if a controller must be asked, a log fills, or the run ends.

    Zero steps only admit the first trains and give them their authority. Gives 1 if the logs
    must be emptied.
    """
    clock, queues = world.log.clock, world.queues
    for row in range(clock.observed):
        world.trains[queues.observed[row]].control.command = queues.commands[row]
    full = False
    for _ in range(max(steps, 1)):
        if steps > 0:
            _move_trains(world)
            _judge_trains(world)
            _tell_trackside(world)
        _admit_trains(world)
        _claim_blocks(world)
        _prepare_step(world)
        full = clock.events + clock.event_reserve > len(world.log.events)
        full |= clock.samples + 2 * clock.active > len(world.samples) > 0
        if clock.done or clock.observed > 0 or full:
            break
    return int(full)


@hot_rule
def _sample(world: World, number: int, time: float, position: float, speed: float) -> Sample:
    clock = world.log.clock
    sample = world.samples[clock.samples]
    sample.train, sample.time, sample.position, sample.speed = number, time, position, speed
    sample.force, sample.authority = 0.0, world.trains[number].authority.end
    clock.samples += 1
    return sample


@rule
def _leave(world: World, number: int) -> None:
    """Take a train that has arrived off the track. Its trajectory closes with where it ended."""
    train = world.trains[number]
    train.on_track = False
    if len(world.samples) > 0:
        time = train.journey.arrival if train.motion.speed > 0.0 else world.log.clock.time
        _sample(world, number, time, train.motion.position, train.motion.speed)


@hot_rule
def _time_running(train: Train, clock: Clock) -> float:
    until = train.journey.arrival if train.status == Status.ARRIVED else clock.time + clock.step
    return max(0.0, until - max(clock.time, train.journey.powered))


@hot_rule
def _record_jerk(train: Train, clock: Clock) -> None:
    """Over whole steps only, and not for a train that an ordered fault has stopped."""
    motion, totals = train.motion, train.totals
    gain = motion.speed - motion.last_speed
    whole = train.status == Status.RUNNING or (
        train.status == Status.ARRIVED and motion.speed == 0.0
    )
    if whole and clock.time > train.journey.departure:
        totals.gain_change = max(totals.gain_change, abs(gain - motion.last_gain))
    motion.last_gain = gain


@hot_rule
def _draw_power(world: World, number: int, before: float) -> None:
    """Add the auxiliaries to a train's energy, which was so much `before` the step; meter it."""
    train, auxiliary = world.trains[number], 0.0
    power = world.stocks[train.stock].auxiliary_power
    if power > 0.0:
        auxiliary = power * _time_running(train, world.log.clock)
        train.totals.energy += auxiliary
    if world.supply.meter.window_steps > 0:
        meter(world.supply, number, train, train.totals.energy - before, auxiliary, world.log)


@rule
def _await_turn(world: World, arrived: Train) -> None:
    """A train that stands to form another service draws its power as that service."""
    number = int(arrived.journey.successor)
    if world.trains[number].journey.powered == inf:
        hand_over(world.signals, world.onboards, arrived)
    _draw_power(world, number, world.trains[number].totals.energy)


@rule
def _move_trains(world: World) -> None:
    clock, idle, entering = world.log.clock, True, 0
    if world.supply.meter.window_steps > 0:
        close_window(world.supply, clock.steps // world.supply.meter.window_steps, world.log)
    sampling = len(world.samples) > 0 and clock.steps % clock.sample_steps == 0
    clock.pieces = 0
    for row in range(clock.active):
        number = world.queues.active[row]
        train = world.trains[number]
        motion, totals = train.motion, train.totals
        begin_path(train, world.log)
        motion.last_rear = motion.position - train.length
        motion.last_speed, motion.last_position, totals.impulse = motion.speed, motion.position, 0.0
        if train.status == Status.RUNNING:
            energy, totals.regenerated = totals.energy, 0.0
            run_step(number, train, world.onboards, world.line, world.log)
            _record_jerk(train, clock)
            _draw_power(world, number, energy)
            idle &= motion.position == motion.last_position and not train.journey.dwelling
            if reaches_a_track(world.monitor, number):
                world.queues.asking[entering], entering = number, entering + 1
        elif train.left_behind and motion.speed > 0.0:
            run_out(train, world.log, clock.time, clock.step)
            idle = False
            world.queues.asking[entering], entering = number, entering + 1
        if train.status == Status.ARRIVED and train.journey.successor != NOBODY:
            _await_turn(world, train)
        if sampling and train.journey.departure <= clock.time + INSTANT:
            sample = _sample(world, number, clock.time, motion.last_position, motion.last_speed)
            sample.force = train.totals.impulse / clock.step
    if world.supply.meter.window_steps > 0:
        balance(world.supply)
    clock.idle_steps = clock.idle_steps + 1 if idle else 0
    clock.steps += 1
    clock.time = world.signals.scheme.time = clock.steps * clock.step
    for number in world.queues.asking[:entering]:
        follow_head(world.monitor, number, world.log)


@rule
def _judge_trains(world: World) -> None:
    """Let the monitor see the step. Then put on the line what trains have left behind in it."""
    clock, active = world.log.clock, world.queues.active
    for row in range(clock.active):
        judge(world.monitor, active[row], world.log)
    for row in range(clock.active if is_set(world.split) else 0):
        train = world.trains[active[row]]
        whole = train.journey.remnant != NOBODY and not world.trains[train.journey.remnant].on_track
        if whole and train.status == Status.RUNNING:
            active[clock.active] = train.journey.remnant
            clock.active += call(
                world.split, world.signals, world.monitor, world.line, world.log, active[row]
            )


@rule
def _tell_trackside(world: World) -> None:
    """Take the trains' reports, and free the line behind them."""
    clock, active, kept = world.log.clock, world.queues.active, 0
    for row in range(clock.active):
        number = active[row]
        train = world.trains[number]
        if is_set(world.signals.overlaps):
            call(world.signals.overlaps, world.signals, Task.FOLLOW.value, number, 0, clock.time)
        if train.status == Status.ARRIVED and not train.journey.stays:
            _leave(world, number)
            release_all(world.signals, number)
            track_hold(number, train, world.log, False)
        else:
            if train.reports and not train.left_behind:
                links, fleet = world.uplinks, world.onboards
                train.news = call(world.report, links, fleet, world.line, number, train, clock) > 0
                clock.idle_steps *= not train.news
            if not is_quiet(train):
                release_behind(world.signals, number, clock.time)
                reserved = world.signals.reservations[number]
                clock.idle_steps *= reserved.rear == reserved.cleared
            active[kept] = number
            kept += 1
        follow_rear(world.monitor, number)
        if world.rules.orders[number].trigger < world.rules.orders[number].last_trigger:
            fire(world.rules, number, train, clock.time, clock.stop_tolerance)
    clock.active = kept


@rule
def _is_ready(trains: Table[Train], train: Train, clock: Clock) -> bool:
    """The time-optimal driver can set off within a step, a controller only at its start."""
    authority, journey = train.authority, train.journey
    if journey.predecessor != NOBODY:
        before = trains[journey.predecessor]
        if before.status != Status.ARRIVED:
            authority.obstructed = authority.sole_blocker = True
            authority.blocker = journey.predecessor
            return False
        journey.resume = max(journey.resume, before.journey.arrival + journey.turnaround)
    authority.timer_runs = True
    return journey.resume < clock.time + (INSTANT if train.controlled else clock.step - INSTANT)


@rule
def _admit_trains(world: World) -> None:
    """Place the trains that are due, in order of departure. An empty line skips to the next."""
    clock, queues = world.log.clock, world.queues
    if clock.active == 0 and clock.waiting == 0 and clock.called < len(queues.queue):
        first = min(world.trains[queues.queue[clock.called]].journey.resume, clock.time_limit)
        clock.steps = max(clock.steps, floor(first / clock.step))
        clock.time = world.signals.scheme.time = clock.steps * clock.step
    while clock.called < len(queues.queue):
        due = world.trains[queues.queue[clock.called]].journey.resume
        if due >= clock.time + clock.step - INSTANT:
            break
        queues.waiting[clock.waiting] = queues.queue[clock.called]
        clock.called += 1
        clock.waiting += 1
    kept = 0
    for row in range(clock.waiting):
        number = queues.waiting[row]
        train = world.trains[number]
        ready = _is_ready(world.trains, train, clock)
        formed_from = train.journey.predecessor + 0
        if ready and place(world.signals, world.rules, number, clock.time):
            _enter(world, number, formed_from)
        else:
            queues.waiting[kept] = number
            kept += 1
            track_hold(number, train, world.log, ready and train.authority.obstructed)
            if train.authority.timer_runs:
                clock.idle_steps = 0
    clock.waiting = kept


@rule
def _enter(world: World, number: int, formed_from: int) -> None:
    clock, active, train = world.log.clock, world.queues.active, world.trains[number]
    motion = train.motion
    row = clock.active
    if formed_from != NOBODY:
        _leave(world, formed_from)
        follow_rear(world.monitor, formed_from)
        fire(world.rules, formed_from, world.trains[formed_from], clock.time, 0.0)
        row = 0
        while active[row] != formed_from:
            row += 1
    active[row], clock.active, clock.idle_steps = number, max(clock.active, row + 1), 0
    train.status, train.on_track = Status.RUNNING, True
    motion.last_speed = motion.speed
    train.journey.departure = max(train.journey.resume, clock.time)
    train.journey.powered = min(train.journey.powered, train.journey.departure)
    motion.interval = locate(world.line.intervals[envelope_in_force(train)], motion.position)
    train.tachograph.row = locate(world.line.intervals[rows(train.rating.limits)], motion.position)
    begin_watch(world.monitor, number)


@hot_rule
def _goes_before(one: Reservation, other: Reservation) -> bool:
    return (-one.priority, one.asked) < (-other.priority, other.asked)


@rule
def _claim_blocks(world: World) -> None:
    """Serve those who want a block by priority, and then in the order in which they asked."""
    clock, asking, reserved = world.log.clock, world.queues.asking, world.signals.reservations
    count = 0
    for row in range(clock.active):
        number = world.queues.active[row]
        due = world.trains[number].status == Status.RUNNING and not is_quiet(world.trains[number])
        if due and request(world.signals, world.rules, number, clock.time):
            asking[count] = number
            count += 1
    gap = count
    while gap > 1:  # Shell's sort
        gap = (gap + 1) // 3 if gap > 2 else 1
        for row in range(gap, count):
            number, hole = asking[row], row
            while hole >= gap and _goes_before(reserved[number], reserved[asking[hole - gap]]):
                asking[hole], hole = asking[hole - gap], hole - gap
            asking[hole] = number
    for row in range(count):
        claim(world.signals, world.rules, asking[row], clock.time)


@rule
def _prepare_step(world: World) -> None:
    """Renew the authorities, fill in the observations, and see whether anything can still move."""
    clock, queues = world.log.clock, world.queues
    clock.observed, clock.running = 0, 0
    waiting = 0
    for row in range(clock.active):
        number = queues.active[row]
        train = world.trains[number]
        if train.status == Status.RUNNING:
            clock.running += 1
            if is_quiet(train) and not train.controlled:
                continue
            grant(world.signals, world.rules, number, clock)
            plan_quiet(world.signals, world.rules, number)
            if train.onboard != NOBODY:
                receive(world.onboards.units[train.onboard], number, train, world.line, world.log)
            train.authority.timer_runs |= train.control.recovering or train.news
            end_with_run(world.signals, number)
            waiting += waits(train, clock.stop_tolerance)
            if train.authority.timer_runs:
                clock.idle_steps = 0
            if train.controlled:
                queues.observed[clock.observed] = number
                observe(world, train, queues.observations[clock.observed])
                look_ahead(world.signals, number, clock.step, queues.aheads[clock.observed])
                clock.observed += 1
        held = train.status == Status.RUNNING and is_hindered(train, world.line, clock)
        track_hold(number, train, world.log, held)
    if waiting + clock.waiting > 0 and clock.steps % DEADLOCK_STEPS == 0:
        _look_for_deadlock(world)
    if clock.called < len(queues.queue):
        clock.idle_steps = 0
    finished = clock.running == 0 and clock.waiting == 0 and clock.called == len(queues.queue)
    stuck = waiting == clock.running or clock.idle_steps * clock.step >= PATIENCE
    clock.done = finished or (stuck and clock.idle_steps >= 2) or clock.deadlocked
    clock.done |= clock.time >= clock.time_limit - INSTANT
    if clock.done:
        close_window(world.supply, world.supply.meter.window + 1, world.log)
        for number in range(len(world.trains)):
            track_hold(number, world.trains[number], world.log, False)


@rule
def _look_for_deadlock(world: World) -> None:
    clock, queues = world.log.clock, world.queues
    first_search = clock.searches + 1
    for row in range(clock.active + clock.waiting):
        number = queues.active[row] if row < clock.active else queues.waiting[row - clock.active]
        clock.deadlocked |= in_a_circle(world.trains, number, clock, first_search)
