"""What a controller is told at each step."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from planners.cab import Leader, Waypoint, predict
from plant.compiled import Floats, Matrix, Table, kernel, table


@dataclass(frozen=True)
class TimingPoint:
    """A scheduling command (Zhou et al., section 2): where the train should be, and when.

    Every stop is one, and so is the end of the run.
    """

    position_m: float
    speed_ms: float = 0.0
    """The most there: 0 at a stop, infinite at a point to pass."""
    earliest_s: float | None = None
    arrive_s: float | None = None
    """With `earliest_s`, the end of a window; alone, the time to aim for."""
    dwell_s: float = 0.0
    depart_s: float | None = None

    @property
    def soonest_s(self) -> float | None:
        return self.arrive_s if self.earliest_s is None else self.earliest_s


class SharedPlan(NamedTuple):
    """Where a train means to be, and when."""

    time_s: Floats
    position_m: Floats
    speed_ms: Floats


def waypoints(plan: SharedPlan | None) -> Table[Waypoint]:
    if plan is None:
        return table(Waypoint, 0)
    return table(Waypoint, len(plan[0]), time=plan[0], position=plan[1], speed=plan[2])


def shared_plan(rows: Table[Waypoint]) -> SharedPlan | None:
    if len(rows) == 0:
        return None
    return SharedPlan(rows["time"].copy(), rows["position"].copy(), rows["speed"].copy())


@kernel
def _predict(ahead: Leader, plan: Table[Waypoint], times: Floats, predicted: Matrix) -> None:
    for row in range(len(times)):
        predicted[0, row], predicted[1, row] = predict(ahead, plan, times[row])


@dataclass
class TrainAhead:
    """The last message from the train ahead. Positions are along our route."""

    id: str
    time_s: float
    """When it was sent."""
    age_s: float
    rear_m: float
    speed_ms: float
    acceleration_ms2: float
    length_m: float
    leaves_m: float
    """Where its rear is when it turns off our route or leaves the track; infinite if never."""

    def __post_init__(self) -> None:
        self.planner: Callable[[], SharedPlan | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"plan": self.plan, "planner": None}

    @cached_property
    def plan(self) -> SharedPlan | None:
        """The way of its rear from `time_s` on, if it has shared one."""
        return self.planner() if self.planner else None

    def predict(self, times_s: Any) -> tuple[Floats, Floats]:
        """Its rear and speed at some times: by its plan if it has one, and then at that speed."""
        times, plan = np.array(times_s, float), waypoints(self.plan)
        predicted, leader = np.empty((2, times.size)), table(Leader, 1)
        leader[0] = (0, *self.numbers(), len(plan))
        _predict(leader[0], plan, times.ravel(), predicted)
        rears, speeds = predicted.reshape(2, *times.shape)
        return rears, speeds

    def numbers(self) -> tuple[float, ...]:
        """Those of a `Leader`."""
        return (
            self.time_s,
            self.rear_m,
            self.speed_ms,
            self.acceleration_ms2,
            self.length_m,
            self.leaves_m,
        )


class _Logbook:
    __slots__ = ("entries",)

    def log_to(self, entries: list[tuple[float, dict[str, Any]]]) -> None:
        self.entries = entries


@dataclass(slots=True)
class Observation(_Logbook):
    """What a train knows at the start of a step. Positions are of the head, along the route."""

    time_s: float
    position_m: float
    speed_ms: float
    force_n: float
    """The mean force at the wheel over the last step, braking negative.

    Without a force sensor it is `applied_n`, and tells nothing of the true force.
    """
    authority_m: float
    """How far the train may go."""
    authority_speed_ms: float
    """How fast it may be there."""
    stop_m: float
    """The next stop, or the end of the run."""
    stop_speed_ms: float
    """Zero, unless the run ends there at speed."""
    dwell_s: float
    """How much longer the train stands at a stop, whatever the force."""
    restriction_m: float = inf
    """Where the binding temporary limit or speed code ahead begins."""
    restriction_speed_ms: float = inf
    speed_cap_ms: float = inf
    """The lowest temporary limit or speed code in force at the train."""
    timing_points: tuple[TimingPoint, ...] = ()
    """All of the run's, past ones too. It is another object once a command has changed them."""
    overridden: bool = False
    """Whether ATP overrode the force at any time in the last step."""
    restrictions: tuple[tuple[float, float], ...] = ()
    """Every temporary limit and speed code ahead, nearest first: where it begins, and its speed."""
    authority_age_s: float = 0.0
    """How long ago the authority was sent."""
    ahead: TrainAhead | None = None
    """The next train that runs our way, if there is one and the scenario has `sharing`."""
    applied_n: float = 0.0
    """The last command, after the notches and ATP, and within the force limits."""

    def log(self, **signals: Any) -> None:
        """Keep numbers or arrays for this step, as columns of the result's `log`."""
        if hasattr(self, "entries"):
            kept = {k: np.array(v) if np.ndim(v) else v for k, v in signals.items()}
            self.entries.append((self.time_s, kept))


observed = attrgetter(
    *(
        f.name
        for f in fields(Observation)
        if f.name not in ("timing_points", "restrictions", "ahead")
    )
)
"""An observation's numbers, as the fields of the plant's `Observed`."""
