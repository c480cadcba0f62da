"""TTOBench tracks, trains and journeys. Every field states its unit."""

import logging
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from mpcrail.errors import InputError, unknown, within
from mpcrail.readers.foreign import READING, Foreign, Reading

# Each unit, in the one that the scenario's key has.
LENGTH = {"m": 1.0, "km": 1e3}
SPEED = {"km/h": 1.0, "m/s": 3.6}
SLOPE = {"permil": 1.0, "‰": 1.0, "%": 10.0}
FORCE = {"kN": 1.0, "N": 1e-3}
POWER = {"kW": 1.0, "W": 1e-3, "MW": 1e3}
SHARE = {"%": 0.01, "-": 1.0}
ACCELERATION = {"m/s^2": 1.0}
MASS = {"kg": 1e-3, "t": 1.0}
TIME = {"s": 1.0}
AREA = {"m^2": 1.0}
ETCS = "ETCS braking data"


def _drag_units(power: int) -> dict[str, float]:
    suffix = ("", "/({})", "/({})^2")[power]
    return {
        force + suffix.format(speed): 1e3 * FORCE[force] * (3.6 / SPEED[speed]) ** power
        for force in FORCE
        for speed in SPEED
    }


def _factor(unit: str | None, units: dict[str, float]) -> float:
    if unit not in units:
        raise unknown("unit", unit, units)
    return units[unit]


class _Quantity(Foreign):
    unit: str
    value: float


class _Stops(Foreign):
    unit: str
    values: Annotated[list[float], Field(min_length=2)]


class _Rows(Foreign):
    units: dict[str, str]
    values: list[list[Annotated[float, BeforeValidator(lambda v: 0 if v == "infinity" else v)]]]

    def converted(self, **columns: dict[str, float]) -> list[list[float]]:
        factors = []
        for column, units in columns.items():
            with within(f"units.{column}"):
                factors.append(_factor(self.units.get(column), units))
        for number, row in enumerate(self.values):
            if len(row) != len(factors):
                raise InputError(f"values[{number}]: should be [{', '.join(columns)}]")
        return [[v * f for v, f in zip(row, factors, strict=True)] for row in self.values]


class _Track(Foreign):
    descriptive = ("metadata", "altitude")
    stops: _Stops
    limits: _Rows = Field(alias="speed limits")
    gradients: _Rows | None = None
    curvatures: _Rows | None = None
    tunnels: _Rows | None = None


def read_track(data: dict[str, Any]) -> dict[str, Any]:
    file = _Track.model_validate(data)
    with within("stops"):
        stops = [stop * _factor(file.stops.unit, LENGTH) for stop in file.stops.values]
        if stops[0] != 0:
            raise InputError("the first one is the track's start; put it at 0")
    track: dict[str, Any] = {"length_m": stops[-1], "stops_m": stops}
    radii = {"radius at start": LENGTH, "radius at end": LENGTH}
    for key, name, rows, columns in (
        ("speed_limits_kmh", "speed limits", file.limits, {"velocity": SPEED}),
        ("gradients_permil", "gradients", file.gradients, {"slope": SLOPE}),
        ("curves_m", "curvatures", file.curvatures, radii),
    ):
        if rows is not None:
            with within(name):
                track[key] = rows.converted(position=LENGTH, **columns)
    if file.tunnels and READING.get() >= Reading.TUNNELS:
        with within("tunnels"):
            bores = file.tunnels.converted(
                position=LENGTH, length=LENGTH, **{"cross section": AREA}
            )
        track["tunnels"] = [{"from_m": at, "to_m": at + m, "area_m2": m2} for at, m, m2 in bores]
    return track


_TRAIN = {  # the file's key: our section and key, and the units
    "mass": ("", "mass_t", MASS),
    "length": ("", "length_m", LENGTH),
    "rho": ("", "rotating_mass_factor", SHARE),
    "max speed": ("", "max_speed_kmh", SPEED),
    "max traction force": ("traction", "max_force_kn", FORCE),
    "max traction power": ("traction", "max_power_kw", POWER),
    "max acceleration": ("traction", "max_acceleration_ms2", ACCELERATION),
    "max deceleration": ("braking", "deceleration_ms2", ACCELERATION),
    "max pn braking force": ("braking", "friction_kn", FORCE),
    "max reg braking force": ("braking", "regenerative_kn", FORCE),
    "max reg braking power": ("braking", "regenerative_kw", POWER),
    "rolling resistance r0": ("resistance", "a_n", _drag_units(0)),
    "rolling resistance r1": ("resistance", "b_ns_per_m", _drag_units(1)),
    "rolling resistance r2": ("resistance", "c_ns2_per_m2", _drag_units(2)),
    "efficiency traction": ("efficiency", "traction", SHARE),
    "efficiency reg brake": ("efficiency", "regenerative", SHARE),
}
_ETCS = {
    "A_brake_emergency": ("braking", "emergency_ms2", ACCELERATION),
    "A_brake_service": ("braking", "service_ms2", ACCELERATION),
    "K_dry_rst": ("braking", "k_dry", SHARE),
    "K_wet_rst": ("braking", "k_wet", SHARE),
    "T_traction": ("traction", "cut_off_s", TIME),
    "T_be": ("braking", "build_up_s", TIME),
    "T_bs": ("braking", "service_build_up_s", TIME),
    "v_uncertainty": ("", "speed_error_percent", {"%": 1.0, "-": 100.0}),
}
_DESCRIPTIVE = ("metadata", "num seats", "num coaches")


def _read_etcs(data: Any, stock: dict[str, Any]) -> None:
    if not isinstance(data, dict):
        raise InputError(f"should be a mapping with the keys {', '.join(_ETCS)}")
    for key, field in data.items():
        if key not in _ETCS:
            raise unknown("key", key, _ETCS)
        section, ours, units = _ETCS[key]
        part = stock[section] if section else stock
        with within(key):
            if units is ACCELERATION:
                rows = _Rows.model_validate(field).converted(velocity=SPEED, deceleration=units)
                part[ours] = [(kmh, abs(rate)) for kmh, rate in rows]
            else:
                quantity = _Quantity.model_validate(field)
                part[ours] = quantity.value * _factor(quantity.unit, units)


def read_train(data: dict[str, Any], name: str) -> dict[str, Any]:
    stock: dict[str, Any] = {"traction": {}, "braking": {}}
    fractions = []
    for key in ("mass", "max speed"):
        if key not in data:
            raise InputError(f"{key}: is missing; add it")
    for key in data:
        if key in _DESCRIPTIVE:
            continue
        if key == ETCS:
            with within(key):
                _read_etcs(data[key], stock)
            continue
        if key == "tunnel resistance":
            with within(key):
                rows = _Rows.model_validate(data[key]).converted(
                    **{"cross section": AREA}, coefficient=_drag_units(2)
                )
            if READING.get() >= Reading.TUNNELS:
                stock.setdefault("resistance", {})["tunnel_c_ns2_per_m2"] = sorted(rows)
            continue
        if key not in _TRAIN:
            raise unknown("key", key, [*_TRAIN, ETCS, "tunnel resistance"])
        section, ours, units = _TRAIN[key]
        with within(key):
            if section == "efficiency" and isinstance(data[key], dict) and "values" in data[key]:
                rows = _Rows.model_validate(data[key]).converted(
                    load={"%": 1.0, "-": 100.0}, velocity=SPEED, losses=POWER
                )
                stock.setdefault(section, {})[f"{ours}_losses_kw"] = rows
                continue
            quantity = _Quantity.model_validate(data[key])
            value = quantity.value * _factor(quantity.unit, units)
        if section == "efficiency" and quantity.unit == "%" and 0 < quantity.value <= 1:
            value = quantity.value
            fractions.append(f"{key} of {value:g} %")
        value = abs(value) if section == "braking" else value
        value += key == "rho" and value < 1  # the rotating share of the mass, or the whole factor
        (stock.setdefault(section, {}) if section else stock)[ours] = value
    if fractions:
        logging.getLogger("mpcrail").warning(
            "%s: read as fractions: %s", name, ", ".join(fractions)
        )
    return stock


class _Points(Foreign):
    units: dict[str, str]
    values: Annotated[
        list[tuple[float, float | None, float | None, float | None, float | None]],
        Field(min_length=2),
    ]


class _Journey(Foreign):
    descriptive = ("metadata",)
    points: _Points = Field(alias="timing points")


def associated_track(data: dict[str, Any], path: Path) -> Path:
    """A journey's track lies beside it, or in TTOBench's folder `tracks`."""
    metadata = data.get("metadata")
    name = Path(
        str(metadata.get("associated track", "") if isinstance(metadata, dict) else "")
    ).name
    for folder in (path.parent, path.absolute().parent.parent / "tracks"):
        if name and (folder / f"{name}.json").is_file():
            return folder / f"{name}.json"
    raise InputError(f"its associated track, {name}.json, is missing; put it beside the journey")


def read_journey(
    data: dict[str, Any], name: str
) -> tuple[dict[str, Any], list[tuple[float, float]]]:
    """A train's keys, and the places that it must pass no faster than some km/h."""
    points = _Journey.model_validate(data).points
    columns = {"position": LENGTH} | {
        f"{side} {kind} constraint": units
        for kind, units in (("time", TIME), ("speed", SPEED))
        for side in ("lower", "upper")
    }
    with within("timing points: units"):
        factors = [_factor(points.units.get(key), units) for key, units in columns.items()]
    (start, depart, _, speed, _), *between, (end, earliest, arrive, _, final) = (
        [value and value * factor for value, factor in zip(row, factors, strict=True)]
        for row in points.values
    )
    stops: list[dict[str, Any]] = []
    limits = []
    for at, soonest, latest, least, most in between:
        if stops and stops[-1]["at_m"] == at:
            stops[-1] |= {"passing": False, "depart": soonest, "latest_depart": latest}
        else:
            stops.append(
                {
                    "at_m": at,
                    "earliest": soonest,
                    "arrive": latest,
                    "dwell_s": 0,
                    "passing": most != 0,
                }
            )
        limits += [(at or 0.0, most)] if most else []
        if least:
            logging.getLogger("mpcrail").warning(
                "%s: the least speed at %g m is not enforced", name, at
            )
    train = {
        "start_m": start,
        "depart": depart or 0.0,
        "start_speed_kmh": speed or 0.0,
        "stops": stops,
    }
    train |= {
        "end_m": end,
        "earliest": earliest,
        "arrive": arrive,
        "end_speed_kmh": 2000.0 if final is None else final,
    }
    return train, limits
