"""Trains from OSRD's train schedules. Each gives waypoints, and gets the quickest route."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from mpcrail.errors import InputError, within
from mpcrail.importers.imported import Imported, some
from mpcrail.importers.railjson import Infrastructure, Keys, Metres, Record, kmh
from mpcrail.scenario.layout import Layout
from mpcrail.scenario.routing import Query, Router
from mpcrail.scenario.stock import built_in_stock
from mpcrail.scenario.track import Link, Track
from mpcrail.text import clock

_DURATION = re.compile(
    r"P(?:(\d{1,4})D)?(?:T(?:(\d{1,5})H)?(?:(\d{1,7})M)?(?:(\d{1,8}(?:\.\d+)?)S)?)?"
)


def _seconds(text: Any) -> float:
    if not (match := _DURATION.fullmatch(str(text))):
        raise InputError(f"{text!r:.40} is not an ISO 8601 duration, such as PT90S")
    return sum(
        float(part or 0) * unit
        for part, unit in zip(match.groups(), (86_400, 3600, 60, 1), strict=True)
    )


Duration = Annotated[float, BeforeValidator(_seconds)]


class Waypoint(Record):
    id: str
    deleted: bool = False
    track: str | None = None
    offset: Metres = 0.0  # mm
    operational_point: str | None = None
    uic: int | None = None
    trigram: str | None = None
    secondary_code: str | None = None
    track_reference: Any = None

    @model_validator(mode="before")
    @classmethod
    def _flat(cls, data: Any) -> Any:
        """Later versions nest the place."""
        for key in ("location", "operational_point"):
            if isinstance(data, dict) and isinstance(data.get(key), dict):
                data = {name: value for name, value in data.items() if name != key} | data[key]
        return data


class Timing(Record):
    at: str
    arrival: Duration | None = None
    stop_for: Duration | None = None


class Margins(Record):
    values: list[str] = []


class Schedule(Record):
    train_name: str
    rolling_stock_name: str
    start_time: Annotated[datetime, AfterValidator(lambda t: t.replace(tzinfo=t.tzinfo or UTC))]
    path: Annotated[list[Waypoint], Field(min_length=2)]
    schedule: list[Timing] = []
    initial_speed: Metres = 0.0
    speed_limit_tag: str | None = None
    margins: Margins = Field(default_factory=Margins)
    paced: Any = None


def read_schedules(data: Any) -> list[Schedule]:
    if isinstance(data, dict):
        data = data.get("train_schedules", [data])
    return TypeAdapter(Annotated[list[Schedule], Field(min_length=1)]).validate_python(data)


def router_of(keys: Keys) -> Router:
    with within("track_sections"):
        tracks = TypeAdapter(dict[str, Track]).validate_python(keys["tracks"])
    return Router(Layout(tracks, [Link(**link) for link in keys["links"]]))


def _query(*stations: str, length: float = 0.0) -> Query:
    return Query(stations, 500.0, length, None, None, frozenset(), True)


class Stations:
    """The name of each waypoint's platform. A place on a track becomes one."""

    def __init__(self, file: Infrastructure, tracks: dict[str, Keys]) -> None:
        self._tracks, self._names = tracks, dict[tuple[str, str | None, str | None], str]()
        names = file.station_names()
        for point in reversed(file.operational_points):
            for key, value in (
                ("id", point.id),
                ("uic", point.detail("uic")),
                ("trigram", point.detail("trigram")),
            ):
                for code in (None, point.detail("ch")):
                    self._names[key, value, code] = names[point.id]

    def name(self, point: Waypoint) -> str:
        if point.track is not None:
            at = point.offset / 1e3
            if point.track not in self._tracks or at > self._tracks[point.track]["length_m"]:
                raise InputError(f"{point.track}+{at:g} is not in the infrastructure")
            self._tracks[point.track].setdefault("platforms_m", {})[
                name := f"{point.track}+{at:.9g}"
            ] = at
            return name
        for key, value in (
            ("id", point.operational_point),
            ("uic", str(point.uic)),
            ("trigram", point.trigram),
        ):
            if (key, value, point.secondary_code) in self._names:
                return self._names[key, value, point.secondary_code]
        raise InputError(f"its waypoint {point.id} is not in the infrastructure")


def _train(schedule: Schedule, stations: Stations, start: float) -> Keys:
    timings = {timing.at: timing for timing in schedule.schedule}
    for name in timings.keys() - {point.id for point in schedule.path}:
        raise InputError(f"it has a time at {name}, which is not on its path")
    stops: list[Keys] = []
    for point in schedule.path:
        stop: Keys = {"at": stations.name(point)}
        timing = timings.get(point.id, Timing(at=point.id))
        stop |= {"passing": True} if timing.stop_for is None else {"dwell_s": timing.stop_for}
        stop |= {} if timing.arrival is None else {"arrive": clock(start + timing.arrival)}
        if stops and stops[-1]["at"] == stop["at"]:  # the same place twice is one call
            before = stops.pop()
            stop |= before
            if "dwell_s" in stop:
                stop["dwell_s"] = before.get("dwell_s", 0) + (timing.stop_for or 0)
                stop.pop("passing", None)
        stops.append(stop)
    if len(stops) < 2:
        raise InputError("its path has only one place")
    first, *between, last = stops
    train: Keys = {"origin": first["at"], "depart": clock(start + first.get("dwell_s", 0))}
    train |= {"start_speed_kmh": kmh(schedule.initial_speed)} if schedule.initial_speed else {}
    train |= {"stops": between, "destination": last["at"]}
    return train | {key: last[key] for key in ("arrive",) if key in last}


def _tagged_limits(file: Infrastructure, tags: dict[str, list[str]]) -> Iterator[Keys]:
    for section in file.speed_sections:
        for tag, speed in section.speed_limit_by_tag.items():
            for stretch in section.track_ranges if tag in tags and not section.on_routes else ():
                if stretch.begin < stretch.end:
                    place = {"track": stretch.track, "from_m": stretch.begin, "to_m": stretch.end}
                    yield place | {"speed_kmh": kmh(speed), "trains": tags[tag]}


def add_trains(
    file: Infrastructure, schedules: list[Schedule], stocks: dict[str, str], notes: Imported
) -> None:
    """`stocks` has the scenario's name for each rolling_stock_name."""
    stations, trains, tags = (
        Stations(file, notes.keys["tracks"]),
        dict[str, Keys](),
        dict[str, str](),
    )
    midnight = min(each.start_time for each in schedules).replace(
        hour=0, minute=0, second=0, microsecond=0
    )
    lost = []
    for row, each in enumerate(schedules, 1):
        name = (
            each.train_name
            if each.train_name and each.train_name not in trains
            else f"{each.train_name} ({row})"
        )
        try:
            keys = _train(each, stations, (each.start_time - midnight).total_seconds())
        except InputError as error:
            lost.append(f"Train {name!r}: {error}.")
            continue
        trains[name] = {"id": name, "stock": stocks[each.rolling_stock_name]} | keys
        tags[name] = each.speed_limit_tag or ""
    router, tagged = router_of(notes.keys), defaultdict(list)
    given = notes.keys["stock"]
    lengths = {
        name: given[name].get("length_m", 0.0) if name in given else built_in_stock(name).length_m
        for name in stocks.values()
    }
    for name, train in list(trains.items()):
        try:
            calls = train["origin"], *(s["at"] for s in train["stops"]), train["destination"]
            router.route(_query(*calls, length=lengths[train["stock"]]))
            tagged[tags[name]].append(name)
        except InputError as error:
            lost.append(f"Train {name!r}: {str(error).partition(';')[0]}.")
            del trains[name]
    if not trains:
        raise InputError(f"no train fits the infrastructure. {lost[0]}")
    notes.keys |= {
        "temporary_limits": list(_tagged_limits(file, tagged)),
        "trains": [*trains.values()],
    }
    notes.assumed.append(
        f"Times count from {midnight.isoformat()}. Each train takes the quickest route, and stops"
        " at its end."
    )
    if notes.keys["temporary_limits"]:
        notes.assumed.append(
            "A limit by tag holds both ways, and only where it is the lower: see"
            " `temporary_limits`."
        )
    notes.left_out += [*lost, "Comfort, power restrictions and electrical profiles."]
    known = {None, *(tag for section in file.speed_sections for tag in section.speed_limit_by_tag)}
    for what, names in (
        (
            "margins",
            [
                s.train_name
                for s in schedules
                if any(re.search("[1-9]", v.partition("min")[0]) for v in s.margins.values)
            ],
        ),
        (
            "tags, which no speed section has,",
            [s.train_name for s in schedules if s.speed_limit_tag not in known],
        ),
        (
            "waypoints' track references",
            [s.train_name for s in schedules if any(point.track_reference for point in s.path)],
        ),
        ("repeats", [s.train_name for s in schedules if s.paced]),
    ):
        notes.left_out += [f"The {what} of {some(names)}."] * bool(names)


def add_example(file: Infrastructure, stock: str, notes: Imported) -> None:
    """One train: from the first station to a far one, or else over the longest track."""
    router, tracks = router_of(notes.keys), notes.keys["tracks"]
    names = [
        name
        for point, name in zip(file.operational_points, file.station_names().values(), strict=False)
        if point.parts
    ]
    best: tuple[float, Keys] = (
        0.0,
        {"route": [max(tracks, key=lambda name: tracks[name]["length_m"])]},
    )
    for other in names[1:20]:
        with suppress(InputError):
            length = sum(
                tracks[name]["length_m"] for name, _ in router.route(_query(names[0], other))
            )
            best = max(
                best, (length, {"origin": names[0], "destination": other}), key=lambda pair: pair[0]
            )
    notes.keys["trains"] = [{"id": "example", "stock": stock} | best[1]]
    notes.assumed.append("One train, as an example (--schedule).")
