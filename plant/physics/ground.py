"""Cuts a route into the intervals that one train meets, with the conditions under that train."""

from functools import cached_property, lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from plant.compiled import Floats, Table, chain, table
from plant.physics.conditions import BY_PLACE, FAR, RESOLUTION, Interval
from plant.physics.track import UNLIMITED, Route, Steps

REMEMBERED = 256  # grounds: the runs of a study use the same few again and again


class Body(NamedTuple):
    """This is what of a train decides the conditions under it."""

    length: float
    masses: tuple[tuple[float, float], ...] = ()  # where each even part ends, and its share
    tunnel_drag: tuple[tuple[float, float], ...] = ()  # by cross section, the share that it adds


def _edges(*parts: Floats) -> Floats:
    edges = chain(*parts)
    edges.sort()
    return np.asarray(edges[chain(True, edges[1:] - edges[:-1] > RESOLUTION)])


def _blank(starts: Floats) -> Table[Interval]:
    usual = {name: kind.usual for name, kind in BY_PLACE.items() if kind.usual}
    ends = chain(starts[1:], FAR)
    return table(
        Interval, len(starts), start=starts, end=ends, limit=inf, curve_braking=inf, **usual
    )


def step_table(steps: Steps, field: str) -> Table[Interval]:
    """Give intervals that hold only one step function, as this field."""
    intervals = _blank(_edges(steps.starts))
    intervals[field] = steps.at((intervals["start"] + intervals["end"]) / 2)
    return intervals


class Ground:
    """This is a route as one body meets it. It is shared, and never changed."""

    def __init__(self, route: Route, body: Body, names: tuple[str, ...]) -> None:
        """Lay out the conditions with these `names`. The others keep their usual values."""
        self.route = route
        self.body = body
        self._steps = {name: route.condition(name) for name in names}
        self._steps["tunnel"] = route.tunnel_drag(body.tunnel_drag)
        edges = [steps.starts for steps in self._steps.values()]
        for name, steps in self._steps.items():
            edges += [steps.starts[1:] + behind for behind, _ in self._parts(name)]
        self.intervals = _blank(_edges(*edges))
        self.intervals["origin"] = self.intervals["start"]
        for name in self._steps:
            self._fill(name)

    def _parts(self, name: str) -> tuple[tuple[float, float], ...]:
        """The grade is averaged over the mass (Taskin, 6.3.1), and the air over the length."""
        if not BY_PLACE[name].averaged or self.body.length <= RESOLUTION:
            return ()
        return (name == "grade" and self.body.masses) or ((self.body.length, 1.0),)

    def _fill(self, name: str) -> None:
        steps, intervals = self._steps[name], self.intervals
        starts = intervals["start"]
        middles = (starts + intervals["end"]) / 2
        if len(steps.starts) == 1 or not self._parts(name):
            intervals[name] = steps.at(middles)
            return
        front = 0.0
        for rear, share in self._parts(name):
            per_metre = share / (rear - front)
            area = steps.integral(starts - front) - steps.integral(starts - rear)
            intervals[name] += per_metre * area
            rise = steps.at(middles - front) - steps.at(middles - rear)
            intervals[f"{name}_slope"] += per_metre * rise
            front = rear

    def profile(self, limits: Steps, braking: Steps = UNLIMITED) -> Table[Interval]:
        """Add limits by the head's position, and the most `braking` that a curve may count on."""
        own = self.intervals
        starts = _edges(own["start"], limits.starts, braking.starts)
        ends = chain(starts[1:], FAR)
        middles = (starts + ends) / 2
        rows = own["start"][1:].searchsorted(middles, "right")
        words = np.frombuffer(own, float).reshape(len(own), -1)[rows]  # type: ignore[call-overload]
        line: Table[Interval] = words.view(own.dtype)[:, 0]  # far quicker than by field
        line["start"], line["end"] = starts, ends
        line["limit"], line["curve_braking"] = limits.at(middles), braking.at(middles)
        return line

    @cached_property
    def extremes(self) -> Table[Interval]:
        """Give made-up places that bound the braking and the resistance of every real one.

        The first two join all that weakens the brakes, with the wind from either side. The last
        two are on the steepest climb, with all else at its most for the brakes and the drag.
        """
        places = _blank(np.zeros(4))
        for name, steps in self._steps.items():
            low, high = steps.values.min(), steps.values.max()
            worst, best = (high, low) if BY_PLACE[name].worse > 0 else (low, high)
            places[name] = (worst, worst, best, best)
            if BY_PLACE[name].signed:
                places[name] = (low, high, low, high)
        places["tunnel"] = places["tunnel"].max()
        return places


@lru_cache(REMEMBERED)
def ground_of(route: Route, body: Body, windy: bool = False, true: bool = False) -> Ground:
    """Give the ground as the line's data tell it; or, if `true`, with what nobody is told."""
    left_out = {"exposure": not windy, "hidden_adhesion": not true}
    return Ground(route, body, tuple(name for name in BY_PLACE if not left_out.get(name)))


def heights(line: Table[Interval], positions: Floats) -> Floats:
    """Give the integral of the grade, from 0 to each position."""
    start, slope = line["start"], line["grade_slope"]
    grade = line["grade"] + slope * (start - line["origin"])
    lengths = start[1:] - start[:-1]
    before = chain(0.0, np.cumsum(lengths * (grade[:-1] + slope[:-1] * lengths / 2)))
    row = start[1:].searchsorted(positions, "right")
    into = positions - start[row]
    return np.asarray(before[row] + into * (grade[row] + slope[row] * into / 2))
