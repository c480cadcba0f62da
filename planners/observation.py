"""What a controller is told at each step."""

from dataclasses import dataclass, fields
from math import inf
from operator import attrgetter
from typing import NamedTuple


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


@dataclass(slots=True)
class Observation:
    """What a train knows at the start of a step. Positions are of the head, along the route."""

    time_s: float
    position_m: float
    speed_ms: float
    force_n: float
    """The mean force at the wheel over the last step, braking negative."""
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


class Sensed(NamedTuple):
    """An observation as compiled code takes it."""

    time: float
    position: float
    speed: float
    force: float
    authority: float
    authority_speed: float
    stop: float
    stop_speed: float
    dwell: float
    speed_cap: float
    overridden: float


_NUMBERS = attrgetter(
    *(f.name for f in fields(Observation) if not f.name.startswith(("timing", "restriction")))
)


def sensed(observation: Observation) -> Sensed:
    return Sensed._make(map(float, _NUMBERS(observation)))
