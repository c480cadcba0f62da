"""The lines of a train graph: routes laid along one distance axis, by their tracks and stations."""

from collections.abc import Hashable, Iterable

import numpy as np

from mpcrail.scenario.itinerary import Way
from plant.compiled import Floats

MOST_CORRIDORS = 40
ASIDE_M = 1500.0  # a route that runs beside a corridor for longer is a branch


def _marks(way: Way) -> list[tuple[float, Hashable]]:
    """The ends of its tracks and its stations, each where it is along the route."""
    ends: list[tuple[float, Hashable]] = [
        (way.along(leg, at), (name, at))
        for leg, ((name, _), track) in enumerate(zip(way.legs, way.tracks, strict=True))
        for at in (0.0, track.length_m)
    ]
    return [*ends, *way.platforms]


class Corridor:
    """A route, prolonged by those that go on beyond its ends."""

    def __init__(self, way: Way) -> None:
        self._places: dict[Hashable, float] = {mark: at for at, mark in reversed(_marks(way))}
        self._knots = {way: (np.array([0.0, way.length]),) * 2}
        self.start, self.end = 0.0, way.length

    @property
    def stations(self) -> list[tuple[str, float]]:
        named = ((mark, at) for mark, at in self._places.items() if isinstance(mark, str))
        return sorted(named, key=lambda pair: pair[1])

    def knots(self, way: Way) -> tuple[Floats, ...]:
        """Places on a route, and the same on the corridor. They are empty if it only touches."""
        if way not in self._knots:
            pairs = {
                round(at, 6): self._places[mark] for at, mark in _marks(way) if mark in self._places
            }
            along, places = np.array(sorted(pairs.items())).reshape(-1, 2).T
            shares = len(along) > 1 and np.ptp(places) > min(ASIDE_M, way.length / 2)
            return (along, places) if shares else (along[:0], places[:0])
        return self._knots[way]

    def take(self, way: Way) -> bool:
        """Lay a route along the corridor, unless it branches off or lies elsewhere."""
        along, places = self.knots(way)
        if not len(along):
            return False
        heading = np.sign(places[-1] - places[0]) or 1.0
        ends = places[[0, -1]] + heading * (np.array([0.0, way.length]) - along[[0, -1]])
        beside = abs(ends.clip(self.start, self.end) - places[[0, -1]])
        if beside.max() > ASIDE_M:
            return False
        self._knots[way] = np.r_[0.0, along, way.length], np.r_[ends[0], places, ends[1]]
        for at, mark in _marks(way):
            self._places.setdefault(mark, float(np.interp(at, *self._knots[way])))
        self.start, self.end = min(self.start, *ends), max(self.end, *ends)
        return True

    def place(self, way: Way, positions: Floats) -> Floats:
        """Exact on shared tracks, scaled between them, and NaN on a branch."""
        along, places = self.knots(way)
        if not len(along):
            return np.full(len(positions), np.nan)
        beyond = None if way in self._knots else np.nan
        return np.asarray(np.interp(positions, along, places, beyond, beyond))


def corridors(ways: Iterable[Way]) -> list[Corridor]:
    """The first is that of the longest route."""
    found: list[Corridor] = []
    for way in sorted(dict.fromkeys(ways), key=lambda way: -way.length):
        if not any(corridor.take(way) for corridor in found) and len(found) < MOST_CORRIDORS:
            found.append(Corridor(way))
    return found
