"""Builds the monitor's view of the layout: the tracks, signals and crossings along each route."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from plant.compiled import Floats, Table, TablePool, spans, table
from plant.monitor.presence import Leg, Monitor, Occupation, Passing, TrackOccupancy, Watch
from plant.physics.track import Route, Track
from plant.simulator.inputs import Service, Settings
from plant.simulator.sections import boundaries, routes_of, tracks_of
from plant.train.state import NOBODY, Train


def _legs(route: Route, numbers: dict[Track, int]) -> Table[Leg]:
    legs = table(Leg, len(route.legs), start=route.offsets[:-1], end=route.offsets[1:])
    legs["track"] = [numbers[track] for track, _ in route.legs]
    legs["direction"] = [way for _, way in route.legs]
    return legs


def _crossings(route: Route, numbers: dict[Track, int]) -> list[tuple[float, int, int]]:
    """List the place, the number and the track of each crossing along a route."""
    return sorted(
        (offset + (place if way > 0 else track.length - place), crossing, numbers[track])
        for (track, way), offset in zip(route.legs, route.offsets, strict=False)
        for place, crossing in track.crossings
    )


def _passings(
    services: Sequence[Service], numbers: dict[Track, int], watches: Table[Watch]
) -> Table[Passing]:
    crossings = {id(route): _crossings(route, numbers) for route in routes_of(services)}
    own = [crossings[id(service.route)] for service in services]
    watches["passings"]["first"], watches["passings"]["last"] = spans(list(map(len, own)))
    rows = [(*crossing, number) for number, each in enumerate(own) for crossing in each]
    columns = zip(("position", "crossing", "track", "train"), zip(*rows, strict=True), strict=False)
    return table(Passing, len(rows), **dict(columns))


def build_monitor(services: Sequence[Service], settings: Settings, trains: Table[Train]) -> Monitor:
    numbers = {track: number for number, track in enumerate(tracks_of(services))}
    pool, occupations, rows = TablePool(Leg), 0, []
    signals: dict[int, tuple[int, Floats]] = {}
    signal_rows = 0
    for s in services:
        (first, last), _ = pool.add(id(s.route), partial(_legs, s.route, numbers))
        if id(s.route) not in signals:
            edges = np.empty(0) if settings.moving_block else boundaries(s.route, False)
            signals[id(s.route)] = signal_rows, edges
            signal_rows += len(edges)
        signal, edges = signals[id(s.route)]
        rows.append((first, first, last, occupations - first, signal, signal + len(edges)))
        occupations += last - first
    names = ("rear", "next", "last", "shift", "signal", "last_signal")
    columns = dict(zip(names, np.transpose(rows), strict=True))
    watches = table(Watch, len(services), etcs=settings.etcs, **columns)
    passings = _passings(services, numbers, watches)
    return Monitor(
        legs=pool.whole(),
        occupations=table(Occupation, occupations),
        watches=watches,
        tracks=table(TrackOccupancy, len(numbers), lowest=NOBODY, highest=NOBODY),
        passings=passings,
        last_passings=np.full(passings["crossing"].max(initial=-1) + 1, NOBODY, np.int64),
        signals=np.concatenate([edges for _, edges in signals.values()]),
        trains=trains,
    )
