"""Tracks, links and crossings from OSRD's RailJSON infrastructure, which is in SI units."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mpcrail.errors import InputError, unknown, within
from mpcrail.importers.imported import Imported, some
from mpcrail.scenario.track import SMALLEST_RADIUS_M

Keys = dict[str, Any]
Span = tuple[float, float]
UNLIMITED_KMH = 500.0
ROUNDING_M = 1e-3  # OSRD counts in millimetres, so a range may pass its track's end by as much
MOVES = {  # between the ports of each type of switch
    "link": ["A B"],
    "point_switch": ["A B1", "A B2"],
    "crossing": ["A1 B1", "A2 B2"],
    "single_slip_switch": ["A1 B1", "A2 B2", "A1 B2"],
    "double_slip_switch": ["A1 B1", "A2 B2", "A1 B2", "A2 B1"],
}
WAYS = {"START_TO_STOP": (1,), "STOP_TO_START": (-1,), "BOTH": (1, -1)}
UNUSED = ("routes", "detectors", "electrifications", "level_crossings")
Metres = Annotated[float, Field(ge=0)]
Speed = Annotated[float, Field(gt=0)]


class Record(BaseModel):
    """RailJSON has much that is not about running. The import lists what it leaves out."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)


class Range(Record):
    begin: Metres
    end: Metres


class Slope(Range):
    gradient: float


class Curve(Range):
    radius: float


class TrackRange(Range):
    track: str
    applicable_directions: Literal["START_TO_STOP", "STOP_TO_START", "BOTH"]


class Section(Record):
    id: str
    length: Metres
    slopes: list[Slope]
    curves: list[Curve]


class SpeedSection(Record):
    speed_limit: Speed | None = None
    speed_limit_by_tag: dict[str, Speed] = {}
    track_ranges: list[TrackRange]
    on_routes: list[str] | None = None


class DirectedRange(Range):
    track: str
    direction: Literal["START_TO_STOP", "STOP_TO_START"]


class NeutralSection(Record):
    id: str
    track_ranges: list[DirectedRange]
    announcement_track_ranges: list[DirectedRange] = []
    lower_pantograph: bool = False


class Location(Record):
    track: str
    position: Metres


class Signal(Location):
    direction: Literal["START_TO_STOP", "STOP_TO_START"]


class Port(Record):
    track: str
    endpoint: Literal["BEGIN", "END"]


class Switch(Record):
    id: str
    switch_type: str
    ports: dict[str, Port]


class Move(Record):
    src: str
    dst: str


class SwitchType(Record):
    id: str
    groups: dict[str, list[Move]]


class Point(Record):
    id: str
    parts: list[Location]
    extensions: dict[str, dict[str, Any] | None] = {}

    def detail(self, key: str) -> str:
        found = (
            part[key] for part in self.extensions.values() if part and part.get(key) is not None
        )
        return str(next(found, ""))


class Infrastructure(Record):
    track_sections: Annotated[list[Section], Field(min_length=1)]
    speed_sections: list[SpeedSection]
    signals: list[Signal]
    switches: list[Switch]
    operational_points: list[Point]
    extended_switch_types: list[SwitchType] = []
    neutral_sections: list[NeutralSection] = []

    def station_names(self) -> dict[str, str]:
        """By id: the name, where that is its own."""
        names = {point.id: point.detail("name") or point.id for point in self.operational_points}
        counts = Counter(names.values())
        return {key: name if counts[name] == 1 else key for key, name in names.items()}


def _rows(
    ranges: list[tuple[Range, float]], length: float, rest: float, pick: Any
) -> list[list[float]]:
    """[from, value] rows: `pick` of the values where ranges overlap, and `rest` between them."""
    rows: list[list[float]] = []
    spans = [(min(r.begin, r.end), max(r.begin, r.end), value) for r, value in ranges]
    for at in sorted({0.0, *(edge for span in spans for edge in span[:2] if edge < length)}):
        value = pick([value for low, high, value in spans if low <= at < high] or [rest])
        if not rows or rows[-1][1] != value:
            rows.append([at, value])
    return rows


def kmh(speed: float) -> float:
    return round(3.6 * speed, 3)


def _track(section: Section, limits: dict[int, list[tuple[Range, float]]]) -> Keys:
    forward, backward = (_rows(limits[way], section.length, UNLIMITED_KMH, min) for way in (1, -1))
    track: Keys = {"length_m": section.length, "speed_limits_kmh": forward}
    if backward != forward:
        track["speed_limits_backward_kmh"] = backward
    if section.slopes:
        track["gradients_permil"] = _rows(
            [(s, s.gradient) for s in section.slopes], section.length, 0.0, sum
        )
    if section.curves:
        radii = [(c, c.radius and max(abs(c.radius), SMALLEST_RADIUS_M)) for c in section.curves]
        track["curves_m"] = [[at, r, r] for at, r in _rows([*radii], section.length, 0.0, min)]
    return track


def _tracks(file: Infrastructure) -> dict[str, Keys]:
    sections = {section.id: section for section in file.track_sections}
    if len(sections) < len(file.track_sections):
        raise InputError("track_sections: two have the same id; keep one")
    places: list[Port | Location | TrackRange] = [
        *file.signals,
        *(p for s in file.switches for p in s.ports.values()),
    ]
    places += [part for point in file.operational_points for part in point.parts]
    for place in (*places, *(r for s in file.speed_sections for r in s.track_ranges)):
        if place.track not in sections:
            raise unknown("track section", place.track, sections)
    limits = {name: defaultdict[int, list[tuple[Range, float]]](list) for name in sections}
    for section in file.speed_sections:
        for stretch in section.track_ranges if not section.on_routes else ():
            for way in WAYS[stretch.applicable_directions] if section.speed_limit else ():
                limits[stretch.track][way].append((stretch, kmh(section.speed_limit or 0.0)))
    tracks = {name: _track(section, limits[name]) for name, section in sections.items()}
    for signal in sorted(file.signals, key=lambda signal: signal.position):
        key = "signals_forward_m" if signal.direction == "START_TO_STOP" else "signals_backward_m"
        own = tracks[signal.track].setdefault(key, [])
        own += [] if signal.position in own[-1:] else [signal.position]
    names = file.station_names()
    for point in file.operational_points:
        for part in point.parts:
            tracks[part.track].setdefault("platforms_m", {})[names[point.id]] = part.position
    return tracks


def _joined(spans: list[Span]) -> list[Span]:
    """Put the spans in order, and make one of those that touch or overlap."""
    joined: list[Span] = []
    for low, high in sorted(spans):
        if joined and low <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], high))
        elif low < high:
            joined.append((low, high))
    return joined


def _span(stretch: DirectedRange, tracks: dict[str, Keys]) -> Span:
    """Give the lower and the upper end of a range, which must lie on its track."""
    if stretch.track not in tracks:
        raise unknown("track section", stretch.track, tracks)
    low, high = sorted((stretch.begin, stretch.end))
    if high > (length := tracks[stretch.track]["length_m"]) + ROUNDING_M:
        raise InputError(
            f"it reaches {high:.10g} m on {stretch.track!r}, which is {length:.10g} m long;"
            " shorten it"
        )
    return min(low, length), min(high, length)


def add_neutral_sections(
    sections: list[NeutralSection], thermal: set[str], notes: Imported
) -> None:
    """Give the tracks their neutral sections, unless every train is of `thermal` stock."""
    tracks = notes.keys["tracks"]
    spans = defaultdict[str, dict[str, list[Span]]](
        lambda: {"START_TO_STOP": [], "STOP_TO_START": []}
    )
    for section in sections:
        with within(f"neutral section {section.id!r}"):
            for stretch in section.track_ranges:
                spans[stretch.track][stretch.direction].append(_span(stretch, tracks))
    if not sections:
        return
    used = {train["stock"] for train in notes.keys["trains"]}
    if used <= thermal:
        notes.left_out.append(f"{len(sections)} neutral_sections, since all the stock is thermal.")
        return
    one_way = []
    for name, ways in spans.items():
        forward, backward = map(_joined, ways.values())
        tracks[name]["neutral_sections_m"] = [list(span) for span in _joined(forward + backward)]
        if forward != backward:
            one_way.append(name)
    differences = {
        "The direction of the neutral sections on {}: each holds both ways.": one_way,
        "The announcement ranges of {}: trains keep their traction up to the section itself.": [
            section.id for section in sections if section.announcement_track_ranges
        ],
        "The lower_pantograph of {}: raising it takes no time.": [
            section.id for section in sections if section.lower_pantograph
        ],
        "The thermal traction of {}: it is cut in neutral sections too.": sorted(used & thermal),
    }
    notes.left_out += [words.format(some(names)) for words, names in differences.items() if names]
    notes.left_out.append("The time that traction takes to return after a neutral section.")


def _moves(file: Infrastructure) -> Iterator[list[tuple[Port, Port]]]:
    """For each switch."""
    types = {name: [tuple(move.split()) for move in moves] for name, moves in MOVES.items()}
    for kind in file.extended_switch_types:
        types[kind.id] = list(
            {(m.src, m.dst): None for group in kind.groups.values() for m in group}
        )
    for switch in file.switches:
        with within(f"switch {switch.id!r}"):
            if switch.switch_type not in types:
                raise unknown("switch_type", switch.switch_type, types)
            for port in {
                port for move in types[switch.switch_type] for port in move
            } - switch.ports.keys():
                raise InputError(f"the port {port} is missing; add it")
        yield [(switch.ports[one], switch.ports[other]) for one, other in types[switch.switch_type]]


def read_infrastructure(data: Keys, notes: Imported) -> Infrastructure:
    file = Infrastructure.model_validate(data)
    tracks, links, crossings = _tracks(file), [], []
    for moves in _moves(file):
        for one, other in moves:
            legs = [
                "-" * (one.endpoint == "BEGIN") + one.track,
                "-" * (other.endpoint == "END") + other.track,
            ]
            links.append({"tracks": legs, "signals": False})
        apart = [
            (a[0], b[0])
            for a, b in combinations(moves, 2)
            if not {p.track for p in a} & {p.track for p in b}
        ]
        for ports in apart[:1]:  # two ways that share no track cross here
            crossings.append(
                {p.track: tracks[p.track]["length_m"] * (p.endpoint == "END") for p in ports}
            )
    notes.keys = {"stock": {}, "tracks": tracks, "links": links, "crossings": crossings}
    notes.assumed += [
        "Continuous fixed block between the signals, so a train alone runs as it does in OSRD. For"
        " signals that a driver must see, add `signalling: {system: lineside}`.",
        "Track is freed at signals and joints. Curves cost what Roeckl's formula gives.",
    ]
    if any(
        kmh == UNLIMITED_KMH for track in tracks.values() for _, kmh in track["speed_limits_kmh"]
    ):
        notes.assumed.append(f"Where no speed section holds, the limit is {UNLIMITED_KMH:g} km/h.")
    unused = [
        f"{len(data[key])} {key}" for key in UNUSED if isinstance(data.get(key), list) and data[key]
    ]
    if count := sum(bool(section.on_routes) for section in file.speed_sections):
        unused.append(f"{count} speed_sections that hold only on_routes")
    notes.left_out.append(", ".join(["Loading gauges", "the signals' types", *unused]) + ".")
    return file
