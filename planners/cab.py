"""The controller interface as compiled code has it: an observation and the answer, in records.

The closed loop fills them in for a built-in controller, and so does that controller's `force` for a
caller in Python. Both then run the same kernel.
"""

from collections.abc import Callable
from enum import IntEnum
from math import inf
from typing import Annotated, Any, NamedTuple

from plant.compiled import Bundle, Floats, Record, Table, rule, table
from plant.train.sensors import Observed
from plant.train.state import NOBODY

RESTRICTIONS = 16  # the nearest so many are heeded
PERSISTENCE = 3.0  # s for which a train without a plan is taken to keep its acceleration


class Need(IntEnum):
    """What a kernel lacks. Python provides it, and calls the kernel again."""

    NOTHING = 0
    PIECES = 1  # room for the braking curves
    NODES = 2  # and for the plan
    SOLVER = 3
    DRAWS = 4  # random numbers


class Waypoint(Record):
    time: float
    position: float
    speed: float


class Leader(Record):
    """The last message from the train ahead, as `TrainAhead` has it."""

    train: int  # or NOBODY
    time: float
    rear: float
    speed: float
    acceleration: float
    length: float
    leaves: float
    rows: int  # of its plan; 0 without one


class Desk(Record):
    seen: Observed
    restricted: int  # the rows in use of
    restrictions: Annotated[Floats, (float, (RESTRICTIONS, 2))]  # their starts and speeds
    ahead: Leader
    watched: bool  # the train behind reads this one's plan
    progress: int  # of a kernel that has stopped for a need; 0 when a step begins
    # The controller's
    preview: float  # s of the leader's plan that it reads
    force: float
    intended: int  # rows of its own plan
    failures: int


NO_PLAN = table(Waypoint, 0)


class Cab(Bundle):
    desk: Desk
    plan: Table[Waypoint]  # of the rear ahead
    intent: Table[Waypoint]  # of this train's head


def make_cab() -> Cab:
    desk = table(Desk, 1)
    desk["ahead"]["train"] = NOBODY
    return Cab(desk=desk[0], plan=NO_PLAN, intent=NO_PLAN)


class Autopilot(NamedTuple):
    """A started controller, for the closed loop to run without Python."""

    control: Callable[[Any], int]  # a kernel of the state, which gives a `Need`
    state: Bundle
    cab: Cab
    provide: Callable[[int], None]
    retime: Callable[[Any], None]  # takes the timing points
    repeats: bool = True  # its `state` is all that a run changes, and it has no use for a seed


@rule
def row_before(knots: Floats, at: float) -> int:
    """The last of some ascending knots that is not beyond a value; else the first."""
    low, high = 0, len(knots)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= at else (low, middle)
    return low


@rule
def interpolate(knots: Floats, values: Floats, at: float) -> float:
    """Flat beyond the knots."""
    row = row_before(knots, at)
    if row == len(knots) - 1 or at <= knots[row]:
        return float(values[row])
    share = (at - knots[row]) / (knots[row + 1] - knots[row])
    return float(values[row] + share * (values[row + 1] - values[row]))


@rule
def predict(ahead: Leader, plan: Table[Waypoint], time: float) -> tuple[float, float]:
    """The leader's rear and speed: by its plan if it has one, and then at that speed."""
    if ahead.rows > 0:
        known = plan[: ahead.rows]
        speed = interpolate(known["time"], known["speed"], time)
        beyond = max(time - known[ahead.rows - 1].time, 0.0)
        return interpolate(known["time"], known["position"], time) + speed * beyond, speed
    rate, elapsed = ahead.acceleration, time - ahead.time
    lasting = min(min(elapsed, PERSISTENCE), -ahead.speed / rate if rate < 0.0 else inf)
    speed = ahead.speed + rate * lasting
    return ahead.rear + speed * elapsed - rate * lasting**2 / 2, speed
