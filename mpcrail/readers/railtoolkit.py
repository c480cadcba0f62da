"""railtoolkit running paths (2022.05 and 2024.07) and rolling stock, as TrainRuns.jl reads them."""

import logging
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import Amount, Positive, require_ascending
from mpcrail.readers.foreign import Foreign

UNLIMITED_KMH = 504.0  # what TrainRuns.jl takes for a train without a limit
VERSIONS = ("2022.05", "2024.07")
WEIGHT = 9.80665  # N for each tonne and each per mille
REFERENCE_SPEED, HEADWIND = 100 / 3.6, 15 / 3.6


def _named(*keys: str) -> BeforeValidator:
    """2022.05 has lists where 2024.07 has mappings."""

    def name(row: Any) -> Any:
        if isinstance(row, list) and len(row) != len(keys):
            raise InputError(f"should be [{', '.join(keys)}]")
        return dict(zip(keys, row, strict=True)) if isinstance(row, list) else row

    return BeforeValidator(name)


class _Section(Foreign):
    position: float
    speed: Positive | None = None
    resistance: float | None = None


class _Point(Foreign):
    position: float
    label: str
    measure: Literal["front", "middle", "rear"]


class _Entry(Foreign):
    descriptive = ("name", "description", "UUID")
    id: str = ""


class _Path(_Entry):
    characteristic_sections: Annotated[
        list[Annotated[_Section, _named("position", "speed", "resistance")]], Field(min_length=2)
    ]
    points_of_interest: list[Annotated[_Point, _named("position", "label", "measure")]] = []


class _Paths(Foreign):
    descriptive = ("schema", "schema_version")
    paths: Annotated[list[_Path], Field(min_length=1)]


class _Vehicle(Foreign):
    descriptive = ("name", "UUID", "picture", "power_type")
    id: str
    vehicle_type: Literal["freight", "passenger", "traction unit", "multiple unit"]
    length: Positive
    mass: Positive
    load_limit: Amount = 0.0
    mass_traction: Positive | None = None
    speed_limit: Positive | None = None
    rotation_mass: Annotated[float, Field(ge=1)] | None = None
    base_resistance: Amount = 0.0
    rolling_resistance: Amount = 0.0
    air_resistance: Amount = 0.0
    a_braking: float | None = None
    tractive_effort: list[tuple[Amount, Amount]] = []

    @property
    def powered(self) -> bool:
        return self.vehicle_type.endswith("unit")


class _Train(_Entry):
    formation: Annotated[list[str], Field(min_length=1)]


class _Fleet(Foreign):
    descriptive = ("schema", "schema_version")
    trains: list[_Train] = []
    vehicles: list[_Vehicle] = []


E = TypeVar("E", bound=_Entry)


def _choose(entries: list[E], kind: str, wanted: str, name: str) -> E:
    ids = [entry.id for entry in entries]
    if wanted and wanted not in ids:
        raise unknown(kind, wanted, ids)
    if len(set(ids)) < len(ids):
        raise InputError(f"{kind}s: two have the same id; give each its own")
    if not wanted and len(ids) > 1:
        message = "%s: using %s %r of %d; add #ID to the file's name for another"
        logging.getLogger("mpcrail").warning(message, name, kind, ids[0], len(ids))
    return entries[ids.index(wanted) if wanted else 0]


def _check_version(data: dict[str, Any]) -> None:
    version = str(data.get("schema_version", VERSIONS[0]))
    if version not in VERSIONS:
        raise unknown("schema_version", version, VERSIONS)


def read_track(data: dict[str, Any], name: str, wanted: str) -> dict[str, Any]:
    _check_version(data)
    path = _choose(_Paths.model_validate(data).paths, "path", wanted, name)
    rows = path.characteristic_sections
    way = 1 if rows[-1].position >= rows[0].position else -1
    places = [way * (row.position - rows[0].position) for row in rows]
    with within("characteristic_sections"):
        require_ascending("position", places)
        if rows[0].speed is None:
            raise InputError("the first row has no speed; add it")
    held = list(zip(places, rows[:-1], strict=False))
    points = [(way * (p.position - rows[0].position), p) for p in path.points_of_interest]
    for at, point in points:
        if not 0 <= at <= places[-1]:
            raise InputError(
                f"points_of_interest: {point.label!r} lies off the path; move or remove it"
            )
    return {
        "length_m": places[-1],
        "speed_limits_kmh": [(at, row.speed) for at, row in held if row.speed is not None],
        "gradients_permil": [
            (at, row.resistance) for at, row in held if row.resistance is not None
        ],
        "points": [{"at_m": at, "name": p.label, "measure": p.measure} for at, p in points],
    }


def read_train(data: dict[str, Any], name: str, wanted: str) -> dict[str, Any]:
    """A train of the file or, where it lists none, its vehicle running alone."""
    _check_version(data)
    fleet = _Fleet.model_validate(data)
    vehicles = {vehicle.id: vehicle for vehicle in fleet.vehicles}
    if len(vehicles) < len(fleet.vehicles):
        raise InputError("vehicles: two have the same id; give each its own")
    trains = fleet.trains or [_Train(id=key, formation=[key]) for key in vehicles]
    if not trains:
        raise InputError("holds no trains and no vehicles; add them")
    train = _choose(trains, "train", wanted, name)
    with within(f"train {train.id!r}"):
        for key in train.formation:
            if key not in vehicles:
                raise InputError(f"formation: the vehicle {key!r} is missing; add it to vehicles")
        return _stock([vehicles[key] for key in train.formation])


def _stock(vehicles: list[_Vehicle]) -> dict[str, Any]:
    passenger = any(v.vehicle_type in ("passenger", "multiple unit") for v in vehicles)
    effort = _tractive_effort([vehicle for vehicle in vehicles if vehicle.powered])
    limits = [v.speed_limit for v in vehicles if v.speed_limit] or [UNLIMITED_KMH]
    braking = [abs(v.a_braking) for v in vehicles if v.a_braking]
    rotating = sum(v.mass * (v.rotation_mass or (1.09 if v.powered else 1.06)) for v in vehicles)
    davis = _resistance(vehicles, passenger)
    return {
        "mass_t": sum(v.mass + v.load_limit for v in vehicles),
        "rotating_mass_factor": rotating / sum(v.mass for v in vehicles),
        "length_m": sum(v.length for v in vehicles),
        "max_speed_kmh": min(limits),
        "traction": {"curve_kn": effort},
        "braking": {"deceleration_ms2": min(braking, default=0.375 if passenger else 0.225)},
        "resistance": dict(zip(("a_n", "b_ns_per_m", "c_ns2_per_m2"), davis, strict=True)),
    }


def _tractive_effort(units: list[_Vehicle]) -> list[tuple[float, float]]:
    """All powered units pull."""
    if not units:
        raise InputError("nothing pulls it; add a traction unit or multiple unit to the formation")
    for unit in units:
        if not unit.tractive_effort:
            raise InputError(f"the vehicle {unit.id!r} has no tractive_effort; add [km/h, N] rows")
        require_ascending(f"{unit.id}: tractive_effort", [row[0] for row in unit.tractive_effort])
    speeds = sorted({speed for unit in units for speed, _ in unit.tractive_effort})
    forces = np.sum([np.interp(speeds, *np.transpose(u.tractive_effort)) for u in units], axis=0)
    return list(zip(speeds, (forces / 1000).tolist(), strict=True))


def _resistance(vehicles: list[_Vehicle], passenger: bool) -> list[float]:
    """Davis coefficients. Those of the unpowered vehicles are averaged by count."""
    one, linear, square = np.diag([1.0, 1 / REFERENCE_SPEED, 1 / REFERENCE_SPEED**2])
    windy = np.array([HEADWIND**2, 2 * HEADWIND, 1.0]) / REFERENCE_SPEED**2
    total = np.zeros(3)
    for unit in (vehicle for vehicle in vehicles if vehicle.powered):
        driven = unit.mass_traction or unit.mass
        total += one * (
            unit.base_resistance * driven + unit.rolling_resistance * (unit.mass - driven)
        )
        total += windy * unit.air_resistance * unit.mass
    if cars := [vehicle for vehicle in vehicles if not vehicle.powered]:
        coefficients = [(c.base_resistance, c.rolling_resistance, c.air_resistance) for c in cars]
        base, rolling, air = np.mean(coefficients, axis=0)
        shape = base * one + (rolling * linear + air * windy if passenger else air * square)
        total += shape * sum(car.mass + car.load_limit for car in cars)
    return [float(WEIGHT * value) for value in total]
