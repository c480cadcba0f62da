"""Timetables and position reports from tables."""

from pathlib import Path
from typing import Any

from mpcrail.errors import InputError, within
from mpcrail.readers.headings import Heading, measured, named
from mpcrail.readers.profiles import LENGTH
from mpcrail.readers.tables import Row, read_table

_TRAIN_KEYS = ("stock", "route", "controller", "category", "formed_from")
_MOMENTS = ("earliest", "arrive", "depart", "latest_depart")
_DURATION = {"s": 1.0, "min": 60.0}
_TIMETABLE = {
    **{key: Heading(key, 1.0, key) for key in (*_TRAIN_KEYS, *_MOMENTS)},
    **named("train", "train_id"),
    **named("at", "station", "platform", "stop"),
    **named("arrive", "arrival", "arrival_time", "arrival_s"),
    **named("depart", "departure", "departure_time", "departure_s"),
    **measured("at_m", LENGTH, "at", "position"),
    **measured("dwell_s", _DURATION, "dwell"),
    **measured("delay_s", _DURATION, "delay"),
}
_REPORTS = {
    **named("train", "train_id"),
    **named("time_s", "time"),
    **measured("position_m", LENGTH, "position"),
}


def read_timetable(path: Path) -> dict[str, list[Row]]:
    """Each train's rows."""
    rows: dict[str, list[Row]] = {}
    for row in read_table(path, _TIMETABLE, ("train",)):
        with within(f"line {row.line}"):
            rows.setdefault(row.text("train"), []).append(row)
    return rows


def with_timetable(trains: list[Any], path: Path) -> list[Any]:
    """The trains, with the stops and times of a table, and then the trains that only it names."""
    listed = {str(t.get("id")): dict(t) for t in trains if isinstance(t, dict)}
    with within(path):
        rows = read_timetable(path)
        timed = {
            name: _timed(listed.get(name, {"id": name}), calls) for name, calls in rows.items()
        }
    kept = [timed.pop(str(t.get("id")), t) if isinstance(t, dict) else t for t in trains]
    return [*kept, *timed.values()]


def _timed(train: dict[str, Any], rows: list[Row]) -> dict[str, Any]:
    stops = []
    for row in rows:
        with within(f"line {row.line}"):
            for key in row.cells.keys() & _TRAIN_KEYS:
                value = row.cells[key].split() if key == "route" else row.cells[key]
                if train.setdefault(key, value) != value:
                    raise InputError(f"{key}: {train['id']!r} already has {train[key]!r}; keep one")
            place = {"at_m": row.number("at_m")} if "at_m" in row.cells else {"at": row.text("at")}
            times = {key: row.time(key) for key in _MOMENTS if key in row.cells}
            waits = {key: row.duration(key) for key in ("dwell_s", "delay_s") if key in row.cells}
            stops.append(place | times | waits)
    if "stock" not in train:
        raise InputError(
            f"line {rows[0].line}: {train['id']!r} has no stock; add that column, or list it"
            " under trains"
        )
    if "arrive" not in stops[0] and "depart" in stops[0]:
        first = stops.pop(0)
        train |= {key: first.pop(key) for key in ("depart", "delay_s") if key in first}
        if "latest_depart" in first:
            stops.insert(0, first)
        if "formed_from" not in train:
            train |= {"start_m": first["at_m"]} if "at_m" in first else {"origin": first["at"]}
    if stops and "depart" not in stops[-1] and "dwell_s" not in stops[-1]:
        last = stops.pop()
        train |= {"end_m": last["at_m"]} if "at_m" in last else {"destination": last["at"]}
        train |= {"arrive": last.get("arrive")} | {k: last[k] for k in ("earliest",) if k in last}
    return train | {"stops": stops}


def read_reports(path: Path) -> list[tuple[str, float, float]]:
    """Rows of (train, time, position along its route)."""
    reports = []
    with within(path):
        for row in read_table(path, _REPORTS, ("train", "time_s", "position_m")):
            with within(f"line {row.line}"):
                reports.append((row.text("train"), row.time("time_s"), row.number("position_m")))
    return reports
