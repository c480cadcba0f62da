"""A stock's cars and couplers, from a scenario's units into the plant's."""

from math import inf

import numpy as np

from mpcrail.errors import InputError
from mpcrail.scenario.cars import DAVIS
from mpcrail.scenario.stock import Stock
from mpcrail.scenario.train import Train
from plant.cars.consist import Car
from plant.cars.formation import AirBrake, Formation
from plant.compiled import Floats, table

STICKING = 7e8  # N/m: a draft gear between its two curves
SHORTEST_STEP = 5e-5  # s


def _shares(weights: list[float] | Floats, otherwise: Floats) -> Floats:
    total = np.sum(weights)
    return np.asarray(np.divide(weights, total)) if total else otherwise


def formation_of(stock: Stock, train: Train, turned: bool = False) -> Formation | None:
    """Without their own, cars share the air's drag by length, and all else by mass.

    A train that has `turned` back has its last car at the head.
    """
    if not (coupler := stock.coupler):
        if train.force_sharing != "proportional":
            raise InputError(f"train {train.id!r}: force_sharing needs a stock with cars; add them")
        return None
    way = -1 if turned else 1
    each = [car for car in stock.cars for _ in range(car.count)][::way]
    mass, length = (np.array([getattr(car, key) for car in each]) for key in ("mass_t", "length_m"))
    cars = table(
        Car, len(each), mass=mass / mass.sum(), length=length, behind=length.cumsum() - length / 2
    )
    for field, key, usual in zip(
        ("davis_a", "davis_b", "davis_c"), DAVIS, (mass, mass, length), strict=True
    ):
        cars[field] = _shares(
            [getattr(car.resistance, key, 0.0) for car in each], usual / usual.sum()
        )
    cars["brake"] = _shares([car.brake_share or 0.0 for car in each], cars["mass"])
    cars["max_force"] = [1e3 * car.traction.max_force_kn if car.traction else 0.0 for car in each]
    cars["max_power"] = [1e3 * (getattr(car.traction, "max_power_kw", None) or inf) for car in each]
    cars["motors"] = _shares(cars["max_force"], _shares(mass * [car.powered for car in each], mass))
    cars["delay"] = [car.delay_s for car in each]
    loose = [
        n % car.rake == 0 or n == car.count for car in stock.cars for n in range(1, car.count + 1)
    ]
    air = stock.air_brake
    formation = Formation(
        cars,
        coupler.slack_m * np.array(loose[:-1][::way], float),
        1e3 * coupler.stiffness_kn_per_m if coupler.stiffness_kn_per_m else STICKING,
        1e3 * coupler.damping_kns_per_m,
        np.array(coupler.gear).reshape(-1, 3) * [1e-3, 1e3, 1e3],
        coupler.step_s,
        1e3 * (coupler.limit_kn or inf),
        AirBrake(air.application_ms, air.release_ms, air.fill_s, air.empty_s) if air else None,
        train.force_sharing == "low-forces",
        coupler.tolerated_kn and 1e3 * coupler.tolerated_kn,
        1e3 * stock.mass_t * stock.rotating_mass_factor,
    )
    needed = formation.longest_step(formation.inertia * train.actual.mass_factor)
    if needed < (coupler.step_s or SHORTEST_STEP):
        raise InputError(
            f"stock {train.stock!r}: coupler: too stiff to integrate with a car of"
            f" {mass.min():g} t, which needs a step of at most {needed:.2g} s; lower its stiffness"
            " or"
            f" damping{', or step_s' * bool(coupler.step_s)}"
        )
    return formation
