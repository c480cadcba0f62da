"""Lines and traction curves from tables."""

import logging
import re
from pathlib import Path
from typing import Any

from mpcrail.errors import InputError, within
from mpcrail.readers.headings import Heading, measured, named
from mpcrail.readers.tables import Row, read_table

LENGTH = {"m": 1.0, "km": 1e3, "mi": 1609.344}
SPEED = {"kmh": 1.0, "kph": 1.0, "ms": 3.6, "mph": 1.609344}
SLOPE = dict.fromkeys(("permil", "permille", "per_mille", "promille", "mmm", "mkm"), 1.0) | {
    "percent": 10.0
}
_PLACES, _SLOPES = ("position", "distance", "chainage"), ("gradient", "slope", "grade")
_SPEEDS = (
    "speed_limit",
    "speed",
    "limit",
    "vmax",
    "v_max",
    "line_speed",
    "max_speed",
    "maximum_speed",
)


def _either_order(*words: str) -> list[str]:
    return [*words, *(n for w in words for p in _PLACES for n in (f"{w}_{p}", f"{p}_{w}"))]


_LINE = {
    **measured("position_m", LENGTH, *_PLACES, *_either_order("from", "start")),
    **measured("to_m", LENGTH, *_either_order("to", "end")),
    **{key: Heading("position_m", 1e3, key) for key in ("km", "km_from")},
    "km_to": Heading("to_m", 1e3, "km_to"),
    **{key: Heading("position_m", 0.0, key) for key in ("chainage", "from")},
    "to": Heading("to_m", 0.0, "to"),
    **measured("speed_limit_kmh", SPEED, *_SPEEDS),
    **measured("gradient_permil", SLOPE, *_SLOPES),
    **measured("gradient_n", {"onein": 1.0}, *_SLOPES),
    **measured("radius_m", LENGTH, "radius", "curve_radius"),
    **named("station", "stop", "platform"),
    **named("signal"),
}
_CURVE = {
    **measured("speed_kmh", SPEED, "speed", "velocity"),
    **measured("force_kn", {"kn": 1.0, "n": 1e-3}, "force", "tractive_effort", "tractive_force"),
}
_NO = re.compile(
    r"0*([.,]0+)?|n|no|none?|nee|nein|false|falsch|faux|onwaar|n/a|[-\u2013\u2014]+", re.I
)


def _value(row: Row, column: str) -> float | None:
    if column != "gradient_permil" or "gradient_n" not in row.cells:
        return row.number(column) if column in row.cells else None
    if column in row.cells:
        raise InputError("has two gradients; keep one")
    if row.cells["gradient_n"].lower() in ("level", "l", "inf", "\u221e"):
        return 0.0
    return (run := row.number("gradient_n")) and 1e3 / run


def _places(rows: list[Row]) -> list[float]:
    """Each row's distance from the first, and then the end's."""
    places = []
    for row in rows:
        with within(f"line {row.line}"):
            places.append(row.number("position_m"))
    for row, following in zip(rows, [*places[1:], None], strict=True):
        with within(f"line {row.line}"):
            end = (
                row.number("to_m")
                if "to_m" in row.cells
                else places[-1]
                if following is None
                else following
            )
            if following is not None and abs(end - following) > 1e-6:
                raise InputError("does not end where the next row starts; close the gap")
    places.append(end)
    way = -1 if end < places[0] else 1
    if way < 0 and any(key.startswith("gradient") for key in rows[0].factors):
        logging.getLogger("mpcrail").warning(
            "the positions fall: the line runs in the rows' order, and a gradient is uphill that"
            " way"
        )
    places = [round(way * (place - places[0]), 6) + 0.0 for place in places]
    for row, before, at in zip([*rows[1:], rows[-1]], places, places[1:], strict=False):
        if at < before:
            raise InputError(
                f"line {row.line}: lies before the row above; sort the rows by position"
            )
    return places


def read_line(reference: str | Path) -> dict[str, Any]:
    """A value holds from its row until the next value. The first and last rows are the ends."""
    rows = read_table(reference, _LINE, ("position_m", "speed_limit_kmh"))
    columns: dict[str, dict[float, float]] = {
        name: {} for name in ("speed_limit_kmh", "gradient_permil", "radius_m")
    }
    platforms: dict[str, float] = {}
    signals, places = set(), _places(rows)
    for row, at in zip(rows, places, strict=False):
        with within(f"line {row.line}"):
            for name, values in columns.items():
                if (value := _value(row, name)) is not None and values.setdefault(
                    at, value
                ) != value:
                    raise InputError(f"{name}: is a second value for this position; keep one")
            station = row.cells.get("station", "")
            if (station == "N" or not _NO.fullmatch(station)) and platforms.setdefault(
                station, at
            ) != at:
                raise InputError(f"station: {station!r} is given twice; keep one")
            if not _NO.fullmatch(row.cells.get("signal", "")):
                signals.add(at)
    at = places[-1]
    if at == 0:
        raise InputError("the line has no length; add a last row with the position of its end")
    limits, gradients, radii = ([p for p in c.items() if p[0] < at] for c in columns.values())
    return {
        "length_m": at,
        "speed_limits_kmh": limits,
        "gradients_permil": gradients,
        "curves_m": [(start, radius, radius) for start, radius in radii],
        "signals_m": sorted(signals),
        "stops_m": sorted(set(platforms.values())),
        "platforms_m": platforms,
    }


def read_curve(reference: str | Path) -> list[tuple[float, float]]:
    """Rows of (km/h, kN)."""
    curve: list[tuple[float, float]] = []
    for row in read_table(reference, _CURVE, ("speed_kmh", "force_kn")):
        with within(f"line {row.line}"):
            curve.append((row.number("speed_kmh"), row.number("force_kn")))
            if min(curve[-1]) < 0 or (len(curve) > 1 and curve[-1][0] <= curve[-2][0]):
                raise InputError("speeds should rise from row to row, and no value be negative")
    return curve
