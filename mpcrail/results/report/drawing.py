"""What the page draws: the tracks as a diagram and as corridors, and each train's run."""

from collections import defaultdict
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.results.corridors import Corridor, corridors
from mpcrail.scenario.itinerary import Way
from mpcrail.scenario.track import Track
from plant.compiled import Table
from plant.physics.track import Route
from plant.train.state import Sample

if TYPE_CHECKING:
    import pandas as pd

MOST_SAMPLES = 300_000  # keeps the page near 10 MB


class Place(NamedTuple):
    """Where a track is drawn."""

    start: float
    end: float
    lane: int


def lay_out(ways: list[Way]) -> dict[str, Place]:
    """The longest route lies along lane 0. Other tracks hang on those that are already drawn."""
    places: dict[str, Place] = {}
    lanes: list[list[tuple[float, float]]] = []
    platforms: dict[str, float] = {}
    for way in sorted(ways, key=lambda way: -way.length):
        knots = {
            way.along(leg, at): x
            for leg, (name, _) in enumerate(way.legs)
            if name in places
            for at, x in zip((0.0, way.tracks[leg].length_m), places[name], strict=False)
        } or {at: platforms[name] for at, name in way.platforms if name in platforms}
        along, drawn = np.transpose(sorted(knots.items()) or [(0.0, 0.0)])
        points = np.array(way.offsets + [at for at, _ in way.platforms])
        beyond = (points - np.clip(points, along[0], along[-1])) * (
            np.sign(drawn[-1] - drawn[0]) or 1
        )
        xs = (np.interp(points, along, drawn) + beyond).round(1).tolist()
        for (_, name), x in zip(way.platforms, xs[len(way.offsets) :], strict=True):
            platforms.setdefault(name, x)
        for leg, (name, direction) in enumerate(way.legs):
            if name not in places:
                start, end = xs[leg : leg + 2][::direction]
                places[name] = Place(start, end, _free_lane(lanes, *sorted((start, end))))
    return places


def _free_lane(lanes: list[list[tuple[float, float]]], low: float, high: float) -> int:
    free = (n for n, lane in enumerate(lanes) if all(high <= a or b <= low for a, b in lane))
    number = next(free, len(lanes))
    if number == len(lanes):
        lanes.append([])
    lanes[number].append((low, high))
    return number


def _middles(track: Track) -> list[tuple[str, float]]:
    return [(name, sum(track.platform(name)) / 2) for name in track.platforms_m]


def _limits(route: Route) -> list[list[float]]:
    starts, speeds = route.limits
    changes = np.r_[True, speeds[1:] != speeds[:-1]]
    return [starts[changes].round(1).tolist(), speeds[changes].round(2).tolist()]


def _corridor(corridor: Corridor, ways: list[Way]) -> dict[str, Any]:
    return {
        "extent": [corridor.start, corridor.end],
        "stations": corridor.stations,
        "knots": [np.round(corridor.knots(way), 1).tolist() for way in ways],
    }


def _stops(stops: "pd.DataFrame") -> dict[str, list[Any]]:
    """By train: rows of the table `stops`."""
    found = defaultdict(list)
    for train, *row in stops.round(1).itertuples(index=False):
        found[train].append([None if value != value else value for value in row])
    return found


def drawing_of(assembly: Assembly, samples: Table[Sample], stops: "pd.DataFrame") -> dict[str, Any]:
    ways = {train.way: number for number, train in enumerate(assembly.itineraries)}
    places, moving = lay_out(list(ways)), assembly.scenario.signalling.moving
    samples = samples[np.argsort(samples["train"], kind="stable")]
    numbers, firsts = np.unique(samples["train"], return_index=True)
    stride, trains = ceil(len(samples) / MOST_SAMPLES), []
    way_numbers, calls = {way: row for row, way in enumerate(ways)}, _stops(stops)
    for number, first, end in zip(numbers, firsts, [*firsts[1:], len(samples)], strict=True):
        kept = samples[np.append(np.arange(first, end - 1, stride), end - 1)]
        train = assembly.itineraries[number]
        trains.append(
            {
                "id": train.train.id,
                "category": train.train.category,
                "stops": calls[train.train.id],
                "force": (kept["force"] / 1e3).round().astype(int).tolist(),
                "way": way_numbers[train.way],
                "length": train.length,
                "time": kept["time"].round(2).tolist(),
                "position": kept["position"].round(1).tolist(),
                "speed": kept["speed"].round(2).tolist(),
                "authority": np.clip(kept["authority"], 0, train.way.length).round(1).tolist(),
            }
        )
    tracks, track_numbers = assembly.scenario.tracks, {name: n for n, name in enumerate(places)}
    return {
        "tracks": [
            {"name": name, "start": start, "end": end, "lane": lane}
            | {"length": tracks[name].length_m, "platforms": _middles(tracks[name])}
            for name, (start, end, lane) in places.items()
        ],
        "ways": [
            {
                "legs": [(track_numbers[name], direction) for name, direction in way.legs],
                "offsets": way.offsets,
                "limits": _limits(assembly.services[number].route),
                "signals": [] if moving else np.round(assembly.signals(number)[1:-1], 1).tolist(),
            }
            for way, number in ways.items()
        ],
        "corridors": [_corridor(each, list(ways)) for each in corridors(ways)],
        "trains": trains,
    }
