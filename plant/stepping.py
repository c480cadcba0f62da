"""The simulator's step, compiled: move every train, judge, admit, and renew the authorities."""

from math import floor
from typing import NamedTuple

from plant.compiled import Floats, Ints, Table, kernel, rule
from plant.dynamics import Stock
from plant.journey import INSTANT, Line, drive, envelope_in_force, is_blocked
from plant.monitor import Monitor, follow_head, follow_rear, judge
from plant.signalling import Interlocking, grant, place, release_all, release_behind
from plant.state import Clock, Log, Sample, Status, Train
from plant.track import locate

PATIENCE = 3600.0  # s: a run in which nothing moves for this long has timed out
OBSERVED = (
    "position_m",
    "speed_ms",
    "force_n",
    "authority_m",
    "authority_speed_ms",
    "stop_m",
    "stop_speed_ms",
    "dwell_s",
)


class Roster(NamedTuple):
    """Trains by number. The clock counts how much of each list is in use."""

    queue: Ints  # all, in order of departure
    waiting: Ints
    active: Ints
    observed: Ints
    observations: Floats  # a row of `OBSERVED` for each observed train
    commands: Floats  # and its force


class World(NamedTuple):
    trains: Table[Train]
    stocks: Table[Stock]
    line: Line
    signals: Interlocking
    monitor: Monitor
    log: Log
    roster: Roster
    samples: Table[Sample]


@kernel
def advance(world: World, steps: int) -> tuple[float, bool, int, bool]:
    """Run up to `steps` steps: fewer if a controller must be asked, a log fills, or the run ends.

    Zero steps only admit the first trains and give them their authority. Returns the time, whether
    the run is over, how many trains are observed, and whether the logs must be emptied.
    """
    clock, roster = world.log.clock, world.roster
    for row in range(clock.observed):
        world.trains[roster.observed[row]].command = roster.commands[row]
    full = False
    for _ in range(max(steps, 1)):
        if steps > 0:
            _move_trains(world)
            _judge_trains(world)
        _admit_trains(world)
        _prepare_step(world)
        full = clock.events + clock.event_reserve > len(world.log.events)
        full |= clock.samples + 2 * clock.active > len(world.samples) > 0
        if clock.done or clock.observed > 0 or full:
            break
    return clock.time, clock.done, clock.observed, full


@rule
def _sample(world: World, number: int, time: float, position: float, speed: float) -> Sample:
    clock = world.log.clock
    sample = world.samples[clock.samples]
    sample.train, sample.time, sample.position, sample.speed = number, time, position, speed
    sample.force = 0.0
    clock.samples += 1
    return sample


@rule
def _move_trains(world: World) -> None:
    clock, idle = world.log.clock, True
    sampling = len(world.samples) > 0
    for row in range(clock.active):
        number = world.roster.active[row]
        train = world.trains[number]
        speed, train.last_position, train.impulse = train.speed, train.position, 0.0
        if train.status == Status.RUNNING:
            drive(number, train, world.stocks[train.stock], world.line, world.log)
            idle &= train.position == train.last_position and not train.dwelling
            follow_head(world.monitor, number)
        if sampling and train.departure <= clock.time + INSTANT:
            sample = _sample(world, number, clock.time, train.last_position, speed)
            sample.force = train.impulse / clock.step
    clock.idle_steps = clock.idle_steps + 1 if idle else 0
    clock.steps += 1
    clock.time = clock.steps * clock.step


@rule
def _judge_trains(world: World) -> None:
    """Let the monitor see the step; then free the line behind the trains."""
    clock, active = world.log.clock, world.roster.active
    for row in range(clock.active):
        judge(world.monitor, active[row], world.log)
    kept = 0
    for row in range(clock.active):
        number = active[row]
        train = world.trains[number]
        if train.status == Status.ARRIVED and not train.stays:
            train.on_track = False
            release_all(world.signals, number)
            if len(world.samples) > 0:
                time = train.arrival if train.speed > 0.0 else clock.time
                _sample(world, number, time, train.position, train.speed)
        else:
            release_behind(world.signals, number)
            active[kept] = number
            kept += 1
        follow_rear(world.monitor, number)
    clock.active = kept


@rule
def _is_due(train: Train, clock: Clock) -> bool:
    """The time-optimal driver can set off within a step, a controller only at its start."""
    return train.resume < clock.time + (INSTANT if train.controlled else clock.step - INSTANT)


@rule
def _admit_trains(world: World) -> None:
    """Place the trains that are due, in order of departure. An empty line skips to the next."""
    clock, roster = world.log.clock, world.roster
    if clock.active == 0 and clock.waiting == 0 and clock.called < len(roster.queue):
        first = min(world.trains[roster.queue[clock.called]].resume, clock.time_limit)
        clock.steps = max(clock.steps, floor(first / clock.step))
        clock.time = clock.steps * clock.step
    while clock.called < len(roster.queue):
        if world.trains[roster.queue[clock.called]].resume >= clock.time + clock.step - INSTANT:
            break
        roster.waiting[clock.waiting] = roster.queue[clock.called]
        clock.called += 1
        clock.waiting += 1
    kept = 0
    for row in range(clock.waiting):
        number = roster.waiting[row]
        train = world.trains[number]
        if _is_due(train, clock) and place(world.signals, number):
            train.status, train.on_track = Status.RUNNING, True
            train.departure = max(train.resume, clock.time)
            intervals = world.line.intervals[envelope_in_force(train)]
            train.interval = locate(intervals, train.position)
            follow_head(world.monitor, number)
            roster.active[clock.active] = number
            clock.active += 1
            clock.idle_steps = 0
        else:
            roster.waiting[kept] = number
            kept += 1
            if train.resume > clock.time:
                clock.idle_steps = 0
    clock.waiting = kept


@rule
def _prepare_step(world: World) -> None:
    """Renew the authorities, fill in the observations, and see whether anything can still move."""
    clock, roster = world.log.clock, world.roster
    clock.observed, clock.running = 0, 0
    all_blocked = True
    for row in range(clock.active):
        number = roster.active[row]
        train = world.trains[number]
        if train.status == Status.RUNNING:
            clock.running += 1
            grant(world.signals, number)
            all_blocked = all_blocked and is_blocked(train, clock.stop_tolerance)
            if train.controlled:
                roster.observed[clock.observed] = number
                _observe(train, clock, roster.observations[clock.observed])
                clock.observed += 1
    if clock.called < len(roster.queue):
        clock.idle_steps = 0
    finished = clock.running == 0 and clock.waiting == 0 and clock.called == len(roster.queue)
    stuck = clock.idle_steps >= 2 and (all_blocked or clock.idle_steps * clock.step >= PATIENCE)
    clock.done = finished or stuck or clock.time >= clock.time_limit - INSTANT


@rule
def _observe(train: Train, clock: Clock, row: Floats) -> None:
    row[0], row[1], row[2] = train.position, train.speed, train.impulse / clock.step
    row[3], row[4] = train.authority, train.authority_speed
    row[5], row[6] = train.goal, train.goal_speed
    dwell = train.resume - clock.time
    row[7] = dwell if train.dwelling and dwell > INSTANT else 0.0
