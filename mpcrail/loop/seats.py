"""The closed loop's state, as compiled code has it: the plant, and a seat for each controller."""

from enum import IntEnum

from mpcrail.loop.forecast import Passage
from mpcrail.loop.platoon import Gaps
from planners.cab import Cab, Waypoint
from plant.compiled import Bundle, Bundles, Link, Record, Table
from plant.signalling.ahead import Ahead
from plant.simulator.world import World


class Request(IntEnum):
    """What the loop wants of Python for a train. A controller's own `Need`s come before these."""

    SEAT = 8
    FORCE = 9
    FORCE_AND_PLAN = 10
    REJECTION = 11  # of an impossible force
    ROOM = 12  # for the leader's plans
    INTRODUCTION = 13  # to a new leader


class Message(Record):
    ahead: Ahead
    time: float
    rows: int  # of the plan that the leader's controller gave
    silent: bool  # it was asked for one and gave none, or its run is over


class Duty(Record):
    """What the loop keeps for a train."""

    given: float  # the force for this step, from the caller; or NaN
    most: float  # that is possible
    last: float
    lapsed: int  # steps that its controller has lost to an ordered fault
    listens: bool  # to the plans of the train ahead
    watched: int  # the last step in which the train behind wanted this one's
    messages: int
    heard: Message
    leader: int  # the train that it was last introduced to, with which `Ahead.offset`
    offset: float
    leaves: float
    gaps: Gaps


class Seat(Bundle):
    cab: Cab
    sent: Table[Message]  # a ring, as long as the radio's delay and one more
    plans: Table[Waypoint]  # equal room for each of those, and then for the one that was heard
    forecast: Table[Passage]  # the leader's
    control: Link  # unless Python is asked for each force
    state: Bundle | None


class Progress(Record):
    """Where the loop goes on, after a request."""

    left: int  # steps
    prepared: int  # observed trains that have their seat and their message
    asked: int  # and their force
    full: int  # 1 if the plant's logs are


class Loop(Bundle):
    world: World
    progress: Progress
    duties: Table[Duty]
    seats: Bundles[Seat]
    advance: Link
    transmit: Link  # these two where there are several trains
    receive: Link
    extend_plan: Link  # once a compiled controller reads one
