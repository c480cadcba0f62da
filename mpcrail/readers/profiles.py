"""Lines and traction curves from tables."""

import re
from pathlib import Path
from typing import Any

from mpcrail.errors import InputError, within
from mpcrail.readers.tables import measured, named, read_table

LENGTH = {"m": 1.0, "km": 1e3, "mi": 1609.344}
SPEED = {"kmh": 1.0, "kph": 1.0, "ms": 3.6, "mph": 1.609344}
SLOPE = {"permil": 1.0, "permille": 1.0, "per_mille": 1.0, "mmm": 1.0, "percent": 10.0}
_LINE = {
    **measured("position_m", LENGTH, "position", "distance", "chainage"),
    "km": ("position_m", 1e3),
    **measured("speed_limit_kmh", SPEED, "speed_limit", "speed", "limit"),
    **measured("gradient_permil", SLOPE, "gradient", "slope", "grade"),
    **measured("radius_m", LENGTH, "radius", "curve_radius"),
    **named("station", "stop", "platform"),
    **named("signal"),
}
_CURVE = {
    **measured("speed_kmh", SPEED, "speed", "velocity"),
    **measured("force_kn", {"kn": 1.0, "n": 1e-3}, "force", "tractive_effort", "tractive_force"),
}
_NO = re.compile(
    r"0*([.,]0+)?|n|no|none?|nee|nein|false|falsch|faux|onwaar|n/a|[-\u2013\u2014]", re.I
)


def read_line(reference: str | Path) -> dict[str, Any]:
    """A value holds from its row until the next value. The first and last rows are the ends."""
    rows = read_table(reference, _LINE, ("position_m", "speed_limit_kmh"))
    columns: dict[str, dict[float, float]] = {
        name: {} for name in ("speed_limit_kmh", "gradient_permil", "radius_m")
    }
    platforms: dict[str, float] = {}
    signals, at = set(), 0.0
    for row in rows:
        with within(f"line {row.line}"):
            before, at = at, round(row.number("position_m") - rows[0].number("position_m"), 6)
            if at < before:
                raise InputError("lies before the row above; sort the rows by position")
            for name, values in columns.items():
                if name in row.cells and values.setdefault(at, row.number(name)) != row.number(
                    name
                ):
                    raise InputError(f"{name}: is a second value for this position; keep one")
            if "station" in row.cells and platforms.setdefault(row.cells["station"], at) != at:
                raise InputError(f"station: {row.cells['station']!r} is given twice; keep one")
            if not _NO.fullmatch(row.cells.get("signal", "")):
                signals.add(at)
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
