"""Rolling stock as a scenario describes it."""

from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from mpcrail.errors import InputError
from mpcrail.fields import (
    Amount,
    Delay,
    Factors,
    Limit,
    Part,
    Positive,
    Speed,
    factors,
    number,
    require_ascending,
)
from mpcrail.scenario.cars import AirBrake, Car, Coupler, totals
from mpcrail.scenario.traction import DcMotor, NotchTables

Acceleration = Annotated[float, *number(ge=0.01, le=20)]


def _one_step(value: Any) -> Any:
    return value if isinstance(value, list) else [(0, value)]


Decelerations = Annotated[
    list[tuple[Speed, Acceleration]], Field(min_length=1, max_length=16), BeforeValidator(_one_step)
]
LONGEST_M = {"passenger-p": 900, "freight-p": 1500, "freight-g": 1500}  # SUBSET-026, 3.13.3.2
LAMBDA_TOP_KMH = 200
MOST_LOADS, MOST_SPEEDS = 12, 24


class Traction(Part):
    """The lowest of the limits given holds at each speed."""

    max_force_kn: Positive | None = None
    max_power_kw: Positive | None = None
    curve_kn: Annotated[list[tuple[Speed, Amount]], Field(min_length=1, max_length=1000)] | None = (
        None
    )
    max_acceleration_ms2: Acceleration | None = None
    cut_off_s: Delay = 0.0
    base_speed_kmh: Limit | None = None
    notch_tables: NotchTables | None = None
    dc_motor: DcMotor | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        curves = sum(bool(curve) for curve in (self.curve_kn, self.notch_tables, self.dc_motor))
        if not (self.max_force_kn or self.max_power_kw or self.max_acceleration_ms2 or curves):
            raise InputError("give max_force_kn and max_power_kw, or curve_kn as [km/h, kN] rows")
        if curves > 1:
            raise InputError("give only one of curve_kn, notch_tables and dc_motor")
        if self.base_speed_kmh and (self.max_power_kw or not self.max_force_kn):
            raise InputError("base_speed_kmh goes with max_force_kn, in place of max_power_kw")
        require_ascending("curve_kn", [speed for speed, _ in self.curve_kn or ()])
        return self

    @property
    def power_kw(self) -> float | None:
        """Taskin's eq. 6.1, whose ratio is printed upside down."""
        if self.base_speed_kmh and self.max_force_kn:
            return self.max_force_kn * self.base_speed_kmh / 3.6
        return self.max_power_kw


class Braking(Part):
    deceleration_ms2: Acceleration | None = None
    friction_kn: Amount | None = None
    regenerative_kn: Amount | None = None
    regenerative_kw: Amount | None = None
    emergency_ms2: Decelerations | None = None
    electric_factor: Annotated[float, *number(gt=0, le=3)] | None = None
    application_s: Delay = 0.0
    release_s: Delay = 0.0
    build_up_s: Delay = 0.0
    service_build_up_s: Delay | None = None
    k_dry: Annotated[Factors, *factors(1)] = 1.0
    k_wet: Annotated[Factors, *factors(1)] = 1.0
    service_ms2: Decelerations | None = None
    brake_percentage: Annotated[float, *number(ge=30, le=250)] | None = None
    brake_position: Literal["passenger-p", "freight-p", "freight-g"] | None = None

    @property
    def by_steps(self) -> bool:
        """Whether the data for ETCS are all that describes the friction brake."""
        declared = self.service_ms2 or self.brake_percentage
        return bool(declared) and self.deceleration_ms2 is None and self.friction_kn is None

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if (self.brake_percentage is None) != (self.brake_position is None):
            raise InputError(
                "brake_percentage and brake_position go together; the positions are"
                f" {', '.join(LONGEST_M)}"
            )
        for key in ("emergency_ms2", "service_ms2", "build_up_s", "k_dry", "k_wet"):
            if self.brake_percentage and getattr(self, key) != Braking.model_fields[key].default:
                raise InputError(f"{key} has no meaning beside brake_percentage; remove one")
        return self

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in ("emergency_ms2", "service_ms2"):
            require_ascending(key, [speed for speed, _ in getattr(self, key) or ()])
        electric = self.electric_factor or (self.regenerative_kn and self.regenerative_kw != 0)
        by_deceleration = self.deceleration_ms2 and self.friction_kn is None
        if not (by_deceleration or self.friction_kn or electric or self.by_steps):
            raise InputError(
                "no brakes; give deceleration_ms2, friction_kn, regenerative_kn or brake_percentage"
            )
        if self.regenerative_kw and self.regenerative_kn is None and not by_deceleration:
            raise InputError("regenerative_kw needs regenerative_kn, the force at low speed")
        return self


class Resistance(Part):
    a_n: Amount = 0.0
    b_ns_per_m: Amount = 0.0
    c_ns2_per_m2: Amount = 0.0
    starting_n: Amount = 0.0
    tunnel_c_ns2_per_m2: list[tuple[Positive, Amount]] = []

    @model_validator(mode="after")
    def _adds_to_the_drag(self) -> Self:
        require_ascending("tunnel_c_ns2_per_m2", [area for area, _ in self.tunnel_c_ns2_per_m2])
        if self.tunnel_c_ns2_per_m2 and not self.c_ns2_per_m2:
            raise InputError("tunnel_c_ns2_per_m2 adds to c_ns2_per_m2; give that too")
        return self


def _whole_grid(rows: list[tuple[float, float, float]]) -> list[tuple[float, float, float]]:
    loads, speeds = ({row[column] for row in rows} for column in (0, 1))
    whole = len(rows) == len({row[:2] for row in rows}) == len(loads) * len(speeds)
    if rows and not (whole and 2 <= len(loads) <= MOST_LOADS and 2 <= len(speeds) <= MOST_SPEEDS):
        raise InputError(
            f"give one row of [load %, km/h, kW] for each of 2 to {MOST_LOADS} loads at each of 2"
            f" to {MOST_SPEEDS} speeds"
        )
    return rows


Losses = Annotated[list[tuple[Amount, Speed, Amount]], AfterValidator(_whole_grid)]


class Efficiency(Part):
    traction: Annotated[float, *number(ge=0.01, le=1)] = 1.0
    regenerative: Annotated[float, *number(ge=0, le=1)] = 0.0
    traction_losses_kw: Losses = []
    regenerative_losses_kw: Losses = []


class Notches(Part):
    """These are equal steps of the most force. A side that is left out takes any force."""

    traction: Annotated[int, *number(ge=1, le=1000)] | None = None
    braking: Annotated[int, *number(ge=1, le=1000)] | None = None
    hold_s: Delay = 0.0


class _Cars(Part):
    cars: list[Car]


class Stock(Part):
    mass_t: Annotated[float, *number(ge=0.01, le=2e5)]
    rotating_mass_factor: Annotated[float, *number(ge=1, le=3)] = 1.0
    length_m: Annotated[float, *number(ge=0, le=2e4)] = 0.0
    max_speed_kmh: Limit
    auxiliary_kw: Amount = 0.0
    traction: Traction
    braking: Braking
    resistance: Resistance = Field(default_factory=Resistance)
    efficiency: Efficiency = Field(default_factory=Efficiency)
    speed_error_percent: Annotated[float, *number(ge=0, le=20)] | None = None
    cars: list[Car] = []
    coupler: Coupler | None = None
    air_brake: AirBrake | None = None
    notches: Notches | None = None
    changeover_s: Delay = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_cars(cls, data: Any) -> Any:
        """What the cars give replaces the stock's own."""
        if not isinstance(data, dict) or not data.get("cars"):
            return data
        keys = totals(_Cars(cars=data["cars"]).cars, data.get("max_speed_kmh"))
        for key in keys.keys() & {"traction", "resistance"}:
            own = data.get(key)
            keys[key] = (dict(own) if isinstance(own, dict | Part) else {}) | keys[key]
        return data | keys

    @model_validator(mode="after")
    def _coupled(self) -> Self:
        if self.cars and not self.coupler:
            raise InputError("coupler: is missing; a stock with cars needs one")
        if not self.cars and (self.coupler or self.air_brake):
            raise InputError("cars: is missing; a coupler and an air_brake need them")
        return self

    @field_validator("traction", mode="before")
    @classmethod
    def _bare_table(cls, value: Any) -> Any:
        return {"curve_kn": value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        braking = self.braking
        if braking.electric_factor and (braking.regenerative_kn or not self.traction.max_force_kn):
            raise InputError(
                "braking.electric_factor needs traction.max_force_kn, and replaces regenerative_kn"
            )
        if braking.brake_position and self.length_m > LONGEST_M[braking.brake_position]:
            raise InputError(
                f"length_m: a brake percentage in {braking.brake_position} holds up to"
                f" {LONGEST_M[braking.brake_position]} m; give emergency_ms2 and service_ms2"
            )
        if braking.brake_position and self.max_speed_kmh > LAMBDA_TOP_KMH:
            raise InputError(
                f"max_speed_kmh: a brake percentage holds up to {LAMBDA_TOP_KMH} km/h; lower it,"
                " or give emergency_ms2 and service_ms2"
            )
        drag, speed = self.resistance, self.max_speed_kmh / 3.6
        if drag.a_n + drag.b_ns_per_m * speed + drag.c_ns2_per_m2 * speed**2 > 1e5 * self.mass_t:
            raise InputError(
                "resistance: over ten times the train's weight; its units are N and m/s"
            )
        return self


# Published: 8,800 kW, 300 kN, 200 m, 350 km/h, 447 t empty. The rest is assumed.
BUILT_IN: dict[str, dict[str, Any]] = {
    "crh3": {
        "mass_t": 480,
        "rotating_mass_factor": 1.04,
        "length_m": 200,
        "max_speed_kmh": 350,
        "traction": {"max_force_kn": 300, "max_power_kw": 8800},
        "braking": {"deceleration_ms2": 0.5},
        "resistance": {"a_n": 2000, "b_ns_per_m": 27, "c_ns2_per_m2": 7.2},
        "efficiency": {"traction": 0.85, "regenerative": 0.7},
    }
}


@cache
def built_in_stock(name: str) -> Stock:
    return Stock(**BUILT_IN[name])
