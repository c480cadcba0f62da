"""The simulator's state: the record of a train, and the logs that a run writes."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from plant.compiled import Bundle, Record, Table, hot_rule, rule
from plant.physics.braking import BrakingPolicy
from plant.physics.conditions import Influences

NOBODY = -1
INSTANT = 1e-9  # s: times closer than this are one moment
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
    ARRIVE = 1
    MISSED_STOP = 2
    PASS = 3
    REACH = 4  # the three switching points of Blendinger et al., section 4
    LEAVE = 5
    REVERSE = 6
    ATP_INTERVENTION = 7
    OVERSPEED = 8
    SIGNAL_PASSED_AT_DANGER = 9
    COLLISION = 10
    STALL = 11
    FAULT = 12
    HELD = 13
    TRACTION_CUT_OFF = 14
    COUPLER_OVERLOAD = 15
    TRAIN_SPLIT = 16
    ENERGY = 17  # what a train took from a feeding section
    SUPPLY = 18  # no train's: what the section gave
    BURNT = 19  # and what it could not take back


class RowSpan(Record):
    first: Index
    last: Index


@hot_rule
def rows(span: RowSpan) -> slice:
    return slice(span.first, span.last)


class Brake(IntEnum):
    NONE = -1
    EMERGENCY = 0
    SERVICE = 1


class State(NamedTuple):
    time: float
    position: float
    speed: float


class Curve(Record):
    """The braking curve to a target, and its piece at hand."""

    target: float
    speed: float
    start: float
    end: float
    ceiling: float  # at the end
    braking: float
    via: float  # a point of the curve some pieces on, from which the next are found,
    via_ceiling: float  # and the ceiling there
    at_station: bool  # it follows the train's policy for a station stop


class Restriction(Record):
    """A speed ordered over a stretch of head positions."""

    start: float
    end: float
    speed: float
    timed: bool  # it stands for a timed limit, and begins early enough to keep that
    curve: Curve


class TimedLimit(Record):
    """A limit over a stretch of head positions, which is in force for a while."""

    start: float
    end: float
    speed: float
    begins: float
    ends: float
    binds_from: float  # for the signalling: where its restriction starts; infinite until it is due
    binding: bool  # and whether the train has been told of that


class Piece(Record):
    """This is one smooth movement, from a time, place and speed to others."""

    time: float
    position: float
    speed: float
    until: float
    reached: float
    final: float


class Motion(Record):
    position: float  # of the head
    speed: float
    last_position: float  # when the step began
    last_rear: float
    last_speed: float
    last_gain: float  # of speed, over the step before
    sway: float  # of a train of cars: how far its head has lately run on, beyond the rest
    phase: Index
    interval: Index  # in the envelope in force
    path: RowSpan  # its pieces in the log, for the last step


class Control(Record):
    """What the driver asks for, and the ceiling that ATP puts over it."""

    command: float
    applied: float  # the last command, after ATP and the notches
    supervised: bool  # the mover keeps the train under its ceiling
    intervening: bool  # ATP overrode the last step's command
    overridden: bool  # and this one's, so far
    cut_off: bool  # ETCS's emergency brake has cut the traction off
    emergency_stop: bool  # an ordered fault has applied the emergency brake
    out_of_contact: bool  # it has heard nothing for too long, and is braked
    recovering: bool  # some of the traction that it has lost will come back
    stop_curve: Curve
    station_curve: Curve  # of the time-optimal driver under ETCS, beside that to the authority


class Authority(Record):
    """The movement authority. The signalling writes it."""

    end: float
    end_speed: float
    leeway: float  # how far it reaches beyond the run's end
    restrictions: RowSpan  # every temporary limit and speed code on the way
    moves: bool  # it trails a moving train
    blocker: Index  # the train that ends it
    obstructed: bool  # a train or a rule ends it
    sole_blocker: bool  # and only the blocker's moving on can lift that
    timer_runs: bool  # time alone will lift it
    holds: bool  # the train stands without an overlap, and must not move


class Report(Record):
    """This is a position report: the rear is surely beyond here, and the speed at least this."""

    rear: float
    speed: float


class Journey(Record):
    start: float
    goal: float  # the next stop, or the end
    goal_speed: float
    last_goal: float  # the stop before, or -inf
    end: float
    end_speed: float
    stays: bool
    stop: Index  # the next one, as a row of the line's stops
    last_stop: Index
    mark: Index
    last_mark: Index
    predecessor: Index  # the train that forms this one
    successor: Index  # and the one that it forms
    remnant: Index  # the part that it leaves behind if it splits
    turns: bool  # it leaves the way that its predecessor came
    turnaround: float
    dwelling: bool
    moved: bool  # since the last stop
    arrival_at_stop: float
    resume: float  # stands until then
    powered: float  # from when its auxiliaries draw
    departure: float
    arrival: float


class Rating(Record):
    """What a train can do on its route. It is fixed before the run."""

    weakest_braking: float
    top_acceleration: float
    even_curves: bool  # its braking curves have its net deceleration everywhere
    even_braking: bool  # and it surely reaches that
    ceiling_braking: float  # the least deceleration of the ceiling that it is kept under
    tolerance: float  # above a limit, before ATP steps in
    traction_factor: float  # the true force over the commanded one, without faults
    brake_factor: float
    reaction: float  # s of running that its braking curves keep in hand
    radio_delay: float  # the part of that for which an authority is under way
    setback: float  # how far short of its authority ATP may hold it
    overshoot: float  # the most speed that it gains while its brakes come on
    shortfall: float  # how much further back than it should the trackside may find it standing
    surge: float  # how far either end of a train of cars can move against its centre of mass
    hardest_braking: float  # that it can undergo, without an ordered fault
    limits: RowSpan  # by the head's position, as rows of the line's intervals
    timed_limits: RowSpan  # rows of the line's, as are its faults
    faults: RowSpan
    permitted: RowSpan  # their envelope
    trip: RowSpan  # the same with ATP's tolerance added


class Totals(Record):
    impulse: float  # of the force at the wheel, over the step
    energy: float  # drawn less regenerated
    regenerated: float  # in the step
    max_speed: float
    overspeed: float
    gain_change: float  # the largest second difference of the speed
    interventions: Index


class Tachograph(Record):
    """The moment of the step at which the true speed was highest against the limit there."""

    row: Index  # of the limits, at the head
    excess: float
    time: float
    position: float
    speed: float
    limit: float


class Conflict(Record):
    """The spell of being held that is under way, if any."""

    held: bool
    since: float
    position: float
    by: Index
    visited: int  # the last search for a deadlock that came by


class Train(Record):
    status: Index
    stock: Index
    onboard: Index  # its imperfect equipment, if it has any
    controlled: bool  # asked for a force each step; else driven time-optimally
    sampled: bool  # its sensors, ATP and actuators work in cycles, and not at every instant
    cycles: Index  # in a step
    undisturbed: bool  # its influences never change
    on_track: bool
    reports: bool  # the trackside knows it only by its position reports
    news: bool  # one of those will yet tell it more
    left_behind: bool  # it is the rear part of a train that has split
    length: float
    share_kept: float  # of its length, after any split
    quiet_until: float  # the signalling has nothing to do for it until its head is here,
    quiet_speed: float  # unless it runs faster than this
    motion: Motion
    control: Control
    authority: Authority
    report: Report  # the last that has reached the trackside
    journey: Journey
    rating: Rating
    influences: Influences  # the true ones, at this moment
    policy: BrakingPolicy  # of its ceiling: the time-optimal driver's, or else ATP's
    station_policy: BrakingPolicy
    totals: Totals
    tachograph: Tachograph
    conflict: Conflict


class Stop(Record):
    position: float
    dwell: float
    depart: float  # not before
    delay: float


class Event(Record):
    """Each kind uses at most one field of each of the `UNIONS`, so those share their bytes."""

    time: float
    position: float
    speed: float
    train: Index
    kind: Index
    stop_error: float  # ARRIVE: how far beyond the stopping point
    limit: float  # OVERSPEED
    closing_speed: float  # COLLISION
    force_lacking: float  # STALL
    duration: float  # HELD
    length: float  # TRAIN_SPLIT: that is left behind
    energy: float  # the three kinds that are metered, in a window
    force: float  # COUPLER_OVERLOAD, tension being positive,
    joint: Index  # and where
    stop: Index  # DEPART, ARRIVE and MISSED_STOP
    mark: Index  # PASS
    brake: Index  # ATP_INTERVENTION in cycles, and a FAULT that brakes
    other_train: Index  # COLLISION and HELD
    section: Index  # the metered kinds

    UNIONS = (
        (
            "stop_error",
            "limit",
            "closing_speed",
            "force_lacking",
            "duration",
            "energy",
            "force",
            "length",
        ),
        ("stop", "mark", "brake", "other_train", "section", "joint"),
    )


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
    sample_steps: int  # between rows of the trajectory
    searches: int
    deadlocked: bool
    idle_steps: int  # in a row, in which nothing moved and no timer ran
    done: bool
    events: int  # rows in use
    samples: int
    pieces: int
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


class Log(Bundle):
    clock: Clock
    events: Table[Event]
    path: Table[Piece]  # of every train, in the last step


@rule
def log_event(log: Log, kind: Kind, time: float, number: int, train: Train) -> Event:
    """Log an event of train `number`. The caller fills in the kind's own fields."""
    event = log.events[log.clock.events]
    event.time, event.train, event.kind, event.other_train = time, number, kind, NOBODY
    event.position, event.speed = train.motion.position, train.motion.speed
    log.clock.events += 1
    return event
