"""The simulator's state: the record of a train, and the logs that a run writes."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from plant.compiled import Record, Table, rule

NOBODY = -1
Index = Annotated[int, "i4"]


class Status(IntEnum):
    WAITING = 0  # off the track
    RUNNING = 1
    ARRIVED = 2
    HELD = 3
    FAILED = 4
    STALLED = 5
    DEADLOCKED = 6
    COLLIDED = 7
    TIMED_OUT = 8


class Phase(IntEnum):
    REST = 0
    FREE = 1  # under the command: full traction, for the time-optimal driver
    HOLD = 2  # along a limit
    BRAKE = 3


class Kind(IntEnum):
    """What an event reports."""

    DEPART = 0
    ARRIVE = 1  # value: how far beyond the stopping point
    MISSED_STOP = 2
    PASS = 3  # other: the point of interest
    REACH = 4  # the three switching points of Blendinger et al., section 4
    LEAVE = 5
    REVERSE = 6
    ATP_INTERVENTION = 7  # value: 1 for the service brake and 2 for the emergency brake, in cycles
    OVERSPEED = 8  # value: the limit
    SIGNAL_PASSED_AT_DANGER = 9
    COLLISION = 10  # other: the other train; value: the closing speed
    STALL = 11  # value: the force lacking
    FAULT = 12  # value: 1 if it braked, rather than stopped dead
    HELD = 13  # other: by whom, if by a train; value: for how long
    ENERGY = 14  # other: a feeding section; value: what the train took there in a window
    SUPPLY = 15  # no train's: what the section gave in that window
    BURNT = 16  # and what it could not take back


class Curve(Record):
    """The braking curve to a target, and its piece at hand."""

    target: float
    speed: float
    end: float
    ceiling: float  # at the end
    braking: float


class Train(Record):
    """One train: what it was told, where it is, and what it has done."""

    # Motion
    position: float  # of the head
    speed: float
    last_position: float  # when the step began
    last_speed: float
    status: Index
    phase: Index
    interval: Index  # in the envelope in force
    stock: Index
    # Driving
    controlled: bool  # asked for a force each step; else driven time-optimally
    supervised: bool
    intervening: bool  # ATP overrode the last step's command
    even_braking: bool  # reaches its net deceleration everywhere
    dwelling: bool
    moved: bool  # since the last stop
    speeding: bool
    on_track: bool
    emergency_stop: bool  # by an ordered emergency brake
    recovering: bool  # some of the traction that it has lost will come back
    onboard: Index  # its imperfect equipment, if it has any
    reaction: float  # s of running that its braking curves keep in hand
    setback: float  # how far short of its authority ATP may hold it
    unsafe_overspeed: float
    command: float
    arrival_at_stop: float
    resume: float  # stands until then
    fail_time: float
    # Authority
    authority: float
    authority_speed: float
    authority_moves: bool  # it trails a moving train
    blocker: Index  # the train that ends the authority
    obstructed: bool  # a train or a rule ends it
    sole_blocker: bool  # and only the blocker's moving on can lift that
    timer_runs: bool  # time alone will lift it
    restriction: float  # from here on, no faster than `restriction_speed`
    restriction_speed: float
    speed_cap: float  # of the restrictions and codes in force at the train
    stop_curve: Curve
    slow_curve: Curve
    cap: float  # `speed_cap`, with ATP's tolerance where that applies
    # Journey
    goal: float  # the next stop, or the end
    goal_speed: float
    end: float
    end_speed: float
    stays: bool
    stop: Index  # the next one, as a row of the world's stops
    last_stop: Index
    mark: Index
    last_mark: Index
    predecessor: Index  # the train that forms this one
    turnaround: float
    length: float
    weakest_braking: float
    top_acceleration: float
    permitted_first: Index  # the envelope of the limits, as rows of the line's intervals
    permitted_last: Index
    trip_first: Index  # the same with ATP's tolerance added
    trip_last: Index
    # Results
    impulse: float  # of the force at the wheel, over the step
    energy: float  # drawn less regenerated
    regenerated: float  # in the step
    max_speed: float
    overspeed: float
    departure: float
    arrival: float
    interventions: Index
    held: bool
    held_since: float
    held_at: float
    held_by: Index
    visited: int  # the last search for a deadlock that came by


class Stop(Record):
    position: float
    dwell: float
    depart: float  # not before
    delay: float


class Event(Record):
    time: float
    position: float
    speed: float
    value: float
    train: Index
    kind: Index
    other: Index


class Sample(Record):
    """A row of the trajectory."""

    time: float
    position: float
    speed: float
    force: float
    authority: float
    train: Index


class Clock(Record):
    """The run's settings and counters."""

    step: float
    time: float
    steps: int
    time_limit: float
    stop_tolerance: float
    atp_tolerance: float
    sample_steps: int  # between rows of the trajectory
    searches: int
    deadlocked: bool
    idle_steps: int  # in a row, in which nothing moved and no timer ran
    done: bool
    events: int  # rows in use
    samples: int
    event_reserve: int  # rows that one step may need
    called: int  # trains of the departure queue whose time has come
    waiting: int  # those of them that have no place yet
    active: int  # trains on the track
    running: int
    observed: int  # trains that need a command for the coming step
    collisions: int
    passed_at_danger: int
    overspeeds: int
    least_gap: float
    least_time_to_collision: float
    least_headway: float
    least_braking_reserve: float
    impact_speed: float
    overrun: float  # the furthest beyond an authority


class Log(NamedTuple):
    clock: Clock
    events: Table[Event]


@rule
def log_event(
    log: Log, kind: Kind, time: float, number: int, train: Train, other: int, value: float
) -> None:
    """Log an event of train `number`."""
    event = log.events[log.clock.events]
    event.time, event.train, event.kind = time, number, kind
    event.position, event.speed = train.position, train.speed
    event.other, event.value = other, value
    log.clock.events += 1
