"""What a train meets on its way: the conditions by place, and the influences of the moment.

A stock never changes. Everything else that bears on a force reaches the force balance as
`Conditions`, which come from an `Interval` of the route and from a set of `Influences`. The plant
passes the true influences, a braking policy those that it assumes, and a controller none.
"""

from math import inf
from typing import NamedTuple

from plant.compiled import Record, Table, hot_rule, rule

FAR = 1e9  # m: beyond any route
RESOLUTION = 1e-6  # m: positions closer than this are one place


class Conditions(NamedTuple):
    """These hold for a train here and now. The defaults are those of level, open, dry track."""

    grade: float = 0.0  # gradient and curve resistance, as a share of the weight
    drag: float = 1.0  # the factor on the air's drag
    head_wind: float = 0.0
    adhesion: float = inf  # the most force that the rails take, as a share of the weight
    supply: float = 1.0  # 0 in a neutral section
    traction: float = 1.0  # the force that comes, over the one that is commanded
    braking: float = 1.0
    emergency: bool = False  # the emergency brake is on


class Influences(Record):
    """These are the conditions that no line's data tell: as they are, or as they are assumed."""

    wind: float  # against a train that runs the way in which its track is measured
    gusts: float  # the most by which the wind may be more from behind than that
    adhesion: float
    traction: float
    braking: float
    emergency: bool
    true: bool  # only the plant's are; they bring a head wind, and the adhesion that is hidden


class Interval(Record):
    """This is a stretch of head positions with one limit, over which all else is linear.

    Intervals run without a gap from 0 to `FAR`. The ceiling is a squared speed, so a braking curve
    is a straight line; `plant.physics.envelope` fills it in.
    """

    start: float
    end: float
    limit: float
    origin: float  # where each condition with a slope has its value
    grade: float
    grade_slope: float
    tunnel: float  # the share that it adds to the air's drag
    tunnel_slope: float
    exposure: float  # the share of the wind that blows against the train
    exposure_slope: float
    adhesion: float  # as announced
    hidden_adhesion: float  # of which nobody is told
    neutral: float  # 1 in a neutral section
    curve_braking: float  # the most that a braking curve counts on here
    ceiling: float  # at the end
    braking: float  # the deceleration along the ceiling


class ByPlace(NamedTuple):
    """This says how one condition of a track becomes a field of the intervals."""

    usual: float  # where a track says nothing
    averaged: bool = False  # over the train, and then with a slope; else it is that at the head
    signed: bool = False  # it changes sign for a train that runs the track backwards
    worse: int = 1  # 1 if a higher value can weaken the braking, -1 if a lower one can


BY_PLACE = {
    "grade": ByPlace(0.0, averaged=True, worse=-1),
    "tunnel": ByPlace(0.0, averaged=True),  # it adds to the push of a tail wind too
    "exposure": ByPlace(0.0, averaged=True, signed=True),
    "adhesion": ByPlace(inf, worse=-1),
    "hidden_adhesion": ByPlace(inf, worse=-1),
    "neutral": ByPlace(0.0),
}


@hot_rule
def grade_at(interval: Interval, position: float) -> float:
    return interval.grade + interval.grade_slope * (position - interval.origin)


@hot_rule
def known_at(interval: Interval, position: float) -> Conditions:
    """Give the conditions that the line's data tell."""
    drag = 1.0 + interval.tunnel + interval.tunnel_slope * (position - interval.origin)
    supply = 1.0 - interval.neutral
    grade = grade_at(interval, position)
    return Conditions(grade, drag, 0.0, interval.adhesion, supply, 1.0, 1.0, False)


@hot_rule
def conditions_at(interval: Interval, position: float, influences: Influences) -> Conditions:
    """Give the conditions under some influences. An assumed wind never helps the brakes."""
    known = known_at(interval, position)
    exposure = interval.exposure + interval.exposure_slope * (position - interval.origin)
    head_wind = influences.wind * exposure
    adhesion = min(known.adhesion, influences.adhesion)
    if influences.true:
        adhesion = min(adhesion, interval.hidden_adhesion)
    else:
        head_wind = min(0.0, head_wind - influences.gusts * abs(exposure))
    return Conditions(
        known.grade,
        known.drag,
        head_wind,
        adhesion,
        known.supply,
        influences.traction,
        influences.braking,
        influences.emergency,
    )


@hot_rule
def is_uniform(interval: Interval) -> bool:
    """Say whether the conditions are the same all along an interval."""
    flat = interval.grade_slope == 0.0 and interval.tunnel_slope == 0.0
    return flat and interval.exposure_slope == 0.0


@hot_rule
def is_alike(one: Interval, other: Interval) -> bool:
    """Say whether two intervals put the same bounds on a train's speed and on its forces."""
    same_forces = one.adhesion == other.adhesion and one.neutral == other.neutral
    return same_forces and one.limit == other.limit


@hot_rule
def ceiling_at(interval: Interval, position: float) -> float:
    return interval.ceiling + 2.0 * interval.braking * (interval.end - position)


@rule
def locate(intervals: Table[Interval], position: float) -> int:
    """Find the interval that holds `position`."""
    low, high = 0, len(intervals)
    while high - low > 1:
        middle = (low + high) // 2
        if intervals[middle].start <= position:
            low = middle
        else:
            high = middle
    return low


@rule
def mean_conditions(
    intervals: Table[Interval], start: float, end: float
) -> tuple[Conditions, float]:
    """Average the known conditions over a movement, and say how far the grade varies."""
    row = locate(intervals, start)
    if end - start < RESOLUTION:
        return known_at(intervals[row], start), 0.0
    lowest = highest = grade_at(intervals[row], start)
    grade = drag = supply = 0.0
    adhesion, position = inf, start
    while position < end and row < len(intervals):
        until = min(end, intervals[row].end)
        here = known_at(intervals[row], (position + until) / 2)
        grade += here.grade * (until - position)
        drag += here.drag * (until - position)
        supply += here.supply * (until - position)
        if until - position > RESOLUTION:
            adhesion = min(adhesion, here.adhesion)
        lowest, highest = min(lowest, here.grade), max(highest, here.grade)
        position = until
        row += 1
    length = end - start
    mean = Conditions(
        grade / length, drag / length, 0.0, adhesion, supply / length, 1.0, 1.0, False
    )
    return mean, highest - lowest


@rule
def make_uniform(interval: Interval, known: Conditions) -> None:
    """Give an interval without slopes these known conditions."""
    interval.grade = known.grade
    interval.tunnel = known.drag - 1.0
    interval.adhesion = known.adhesion
    interval.neutral = 1.0 - known.supply
