"""A stock's cars, couplers and air brake as a scenario describes them."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mpcrail.errors import InputError
from mpcrail.fields import Amount, Delay, Part, Positive, number, require_ascending

MAX_CARS = 2000
DAVIS = ("a_n", "b_ns_per_m", "c_ns2_per_m2")


class CarTraction(Part):
    max_force_kn: Positive
    max_power_kw: Positive | None = None


class CarResistance(Part):
    a_n: Amount = 0.0
    b_ns_per_m: Amount = 0.0
    c_ns2_per_m2: Amount = 0.0


class Car(Part):
    """`count` like cars, one behind the other."""

    count: Annotated[int, *number(ge=1, le=MAX_CARS)] = 1
    mass_t: Annotated[float, *number(ge=0.01, le=2e4)]
    length_m: Annotated[float, *number(gt=0, le=2e3)]
    powered: bool = False
    traction: CarTraction | None = None
    resistance: CarResistance | None = None
    brake_share: Amount | None = None
    delay_s: Delay = 0.0
    rake: Annotated[int, *number(ge=1, le=MAX_CARS)] = 1

    @model_validator(mode="after")
    def _has_motors(self) -> Self:
        if (self.traction or self.delay_s) and not self.powered:
            raise InputError("traction and delay_s are for a car with `powered: true`; add that")
        return self


class Coupler(Part):
    """A whole joint: a spring and a damper, or a friction draft gear."""

    stiffness_kn_per_m: Positive | None = None
    damping_kns_per_m: Amount = 0.0
    slack_m: Annotated[float, *number(ge=0, le=1)] = 0.0
    gear: Annotated[list[tuple[Amount, Amount, Amount]], Field(max_length=500)] = []
    limit_kn: Positive | None = None
    tolerated_kn: Positive | None = None
    step_s: Annotated[float, *number(ge=1e-5, le=0.25)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if not (self.gear or self.stiffness_kn_per_m):
            raise InputError(
                "give stiffness_kn_per_m, or a gear as [mm, loading kN, unloading kN] rows"
            )
        if not self.gear:
            return self
        require_ascending("gear", [row[0] for row in self.gear])
        for row, (mm, loading, unloading) in enumerate(self.gear):
            if unloading > loading:
                raise InputError(
                    f"gear[{row}]: at {mm:g} mm the unloading curve lies above the loading curve,"
                    " which would make energy; swap them"
                )
        if len(self.gear) < 2 or any(self.gear[0]) or not self.gear[-1][1]:
            raise InputError("gear: start it with [0, 0, 0], and go on to a force")
        if self.damping_kns_per_m:
            raise InputError("damping_kns_per_m has no meaning beside a gear; remove it")
        return self


class AirBrake(Part):
    application_ms: Annotated[float, *number(ge=50, le=1e9)] = 270.0
    release_ms: Annotated[float, *number(ge=50, le=1e9)] = 160.0
    fill_s: Delay
    empty_s: Delay


def totals(cars: list[Car], top_kmh: Any) -> dict[str, Any]:
    """The keys of a stock that its cars give."""
    if not 2 <= sum(car.count for car in cars) <= MAX_CARS:
        raise InputError(f"cars: a train has 2 to {MAX_CARS} cars; without `cars` it is one mass")
    powered = [car for car in cars if car.powered]
    if not powered:
        raise InputError("cars: no car is powered; give one `powered: true`")
    for key, group in (("traction", powered), ("resistance", cars), ("brake_share", cars)):
        if len({getattr(car, key) is None for car in group}) > 1:
            raise InputError(
                f"cars: give {key} for all {'powered ' * (group is powered)}cars, or for none"
            )
    if all(car.brake_share == 0 for car in cars):
        raise InputError("cars: no car is braked; raise a brake_share")
    keys: dict[str, Any] = {
        key: sum(c.count * getattr(c, key) for c in cars) for key in ("mass_t", "length_m")
    }
    if cars[0].resistance:
        keys["resistance"] = {
            key: sum(c.count * getattr(c.resistance, key) for c in cars) for key in DAVIS
        }
    if motors := [(car.count, car.traction) for car in powered if car.traction]:
        keys["traction"] = _summed(motors, top_kmh if isinstance(top_kmh, int | float) else 1.0)
    return keys


def _summed(motors: list[tuple[int, CarTraction]], top_kmh: float) -> dict[str, Any]:
    """Unlike locomotives reach their power at unlike speeds, so their sum needs a table."""
    force, power = (
        np.array([n * (getattr(t, key) or np.inf) for n, t in motors])
        for key in CarTraction.model_fields
    )
    keys = {
        "max_force_kn": force.sum(),
        "max_power_kw": power.sum() if power.sum() < np.inf else None,
        "curve_kn": None,
    }
    bases = 3.6 * power / force
    if bases.max() > 1.001 * bases.min():
        speeds = np.union1d(np.linspace(0.01, max(top_kmh, 1.0), 200), bases[bases < top_kmh])
        forces = np.minimum(force, 3.6 * power / speeds[:, None]).sum(axis=1)
        keys["curve_kn"] = list(zip(speeds.tolist(), forces.tolist(), strict=True))
    return keys
