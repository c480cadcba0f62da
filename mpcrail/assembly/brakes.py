"""A stock's emergency brake, and its brakes as ETCS knows them (SUBSET-026, 3.13.6)."""

from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from mpcrail.assembly import lambda_model
from mpcrail.scenario.scenario import Atp
from mpcrail.scenario.stock import Braking
from mpcrail.scenario.stock import Stock as StockSpec
from plant.compiled import Table, table
from plant.physics.braking import full_deceleration
from plant.physics.conditions import Conditions
from plant.physics.dynamics import GRAVITY, KMH, Stock
from plant.physics.speed_steps import StepRows, product, speed_steps
from plant.protection.etcs import Etcs

BANDS = 16  # into which a service brake that fades with speed is cut


class Brakes(NamedTuple):
    etcs: Table[Etcs]
    build_up: float  # of the emergency brake itself
    correction: float  # the least of its factors on the emergency deceleration


def in_si(steps: list[tuple[float, float]] | float) -> StepRows:
    return (
        [(kmh * KMH, value) for kmh, value in steps] if isinstance(steps, list) else [(0.0, steps)]
    )


def declared_service(braking: Braking) -> StepRows:
    """A_brake_service, if the stock gives it."""
    if braking.brake_percentage:
        return lambda_model.service_steps(braking.brake_percentage)
    return in_si(braking.service_ms2) if braking.service_ms2 else []


def emergency_steps(braking: Braking, stock: Stock) -> StepRows:
    """Give the emergency deceleration. By default it is the service brake's at top speed."""
    if braking.brake_percentage:
        return lambda_model.emergency_steps(braking.brake_percentage)
    return in_si(
        braking.emergency_ms2 or full_deceleration(stock, Conditions(), stock.max_speed, 0.0)
    )


def _measured_service(stock: Stock) -> StepRows:
    """The least that the service brake gives in each band of speeds, on level track."""
    speeds = np.linspace(0.0, stock.max_speed, BANDS + 1).tolist()
    rates = [full_deceleration(stock, Conditions(), speed, 0.0) for speed in speeds]
    rows = list(zip(speeds, map(min, pairwise(rates)), strict=False))
    return [rows[0], *(row for before, row in pairwise(rows) if row[1] != before[1])]


def brakes_of(spec: StockSpec, stock: Stock, atp: Atp) -> Brakes:
    braking = spec.braking
    service = declared_service(braking) or _measured_service(stock)
    emergency = emergency_steps(braking, stock)
    if braking.brake_percentage and (position := braking.brake_position):
        lengths = atp.kr_int if isinstance(atp.kr_int, list) else [(0.0, atp.kr_int)]
        kr_int = [lengths[0][1], *(k for above, k in lengths if above < spec.length_m)][-1]
        factors = product(in_si(atp.kv_int), in_si(kr_int))  # 3.13.6.2.1.4
        build_up = lambda_model.emergency_time(position, spec.length_m)
        safe_build_up = atp.kt_int * build_up  # 3.13.6.2.2.3
        service_build_up = lambda_model.service_time(position, spec.length_m)
        target_factor = lambda_model.target_factor(position)
    else:
        wet = [(speed, k + atp.wet_weighting * (1 - k)) for speed, k in in_si(braking.k_wet)]
        factors = product(in_si(braking.k_dry), wet)  # 3.13.6.2.1.4
        build_up = safe_build_up = service_build_up = braking.build_up_s
        target_factor = 1.0
    if braking.service_build_up_s is not None:
        service_build_up = braking.service_build_up_s
    most = (
        (atp.adhesion or inf) * stock.braked_share * GRAVITY * stock.mass / stock.inertia
    )  # as A_MAXREDADH
    safe = [(v, min(rate * atp.brake_share, most)) for v, rate in product(emergency, factors)]
    cut_off = spec.traction.cut_off_s
    etcs = table(
        Etcs,
        1,
        safe=speed_steps(safe),
        service=speed_steps(service),
        build_up=safe_build_up,
        service_build_up=service_build_up,
        target_factor=target_factor,
        cut_off=cut_off,
        rotating_mass=100 * (spec.rotating_mass_factor - 1),
        speed_error=atp.speed_error and spec.speed_error_percent != 0,
        speed_error_share=(spec.speed_error_percent or 0.0) / 100,
        service_brake=atp.service_brake,
        traction_cut_off=atp.traction_cut_off,
        automatic=atp.ato,
        release_speed=atp.release_speed_kmh * KMH,
    )
    return Brakes(etcs, build_up, min(1.0, *(factor for _, factor in factors)))
