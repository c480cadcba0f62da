"""Stock and tracks, from a scenario's units into the plant's."""

from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from math import inf
from typing import Generic, TypeVar

import numpy as np

from mpcrail.assembly.brakes import declared_service
from mpcrail.errors import InputError
from mpcrail.fields import Part
from mpcrail.scenario.stock import Efficiency, Notches
from mpcrail.scenario.stock import Stock as StockSpec
from mpcrail.scenario.track import Track as TrackSpec
from plant.compiled import Table
from plant.physics.conditions import Conditions
from plant.physics.dynamics import (
    GRAVITY,
    KMH,
    MAX_CURVE_ROWS,
    Stock,
    make_stock,
    regenerative_effort,
    tractive_effort,
)
from plant.physics.losses import fill_losses
from plant.physics.speed_steps import speed_steps
from plant.physics.track import UNLIMITED, Route, Steps, Track, curve_resistance

STARTING_FADES = 5 * KMH
REMEMBERED = 128  # tracks, routes and stocks
P = TypeVar("P", bound=Part)


def scaled(value: float | None, factor: float, default: float = inf) -> float:
    return default if value is None else value * factor


def _effort(stock: StockSpec, most: float) -> list[tuple[float, float]]:
    """The tractive effort as a table, if it needs one. Starting resistance is taken off it."""
    traction, starting = stock.traction, stock.resistance.starting_n
    equipment = traction.notch_tables or traction.dc_motor
    rows = equipment.curve_kn(stock.max_speed_kmh) if equipment else traction.curve_kn
    if not rows and not starting:
        return []
    speeds, forces = np.transpose(rows or [(0.0, most / 1e3)]) * [[KMH], [1e3]]
    if starting:
        known, speeds = speeds, np.union1d(speeds, [0.0, STARTING_FADES])[:MAX_CURVE_ROWS]
        forces = np.minimum(np.interp(speeds, known, forces), most)
        forces = np.maximum(0.0, forces - starting * np.maximum(0.0, 1 - speeds / STARTING_FADES))
    return list(zip(speeds.tolist(), forces.tolist(), strict=True))


def _electric_effort(stock: Stock, speed: float) -> float:
    return regenerative_effort(stock, Conditions(), speed)


def _add_losses(stock: Stock, given: Efficiency) -> None:
    """Planners get the efficiency of the whole table: its power at the wheel against its losses."""
    for losses, rows, effort in (
        (stock.traction_losses, given.traction_losses_kw, tractive_effort),
        (stock.regen_losses, given.regenerative_losses_kw, _electric_effort),
    ):
        if rows:
            fill_losses(losses, grid := np.array(rows) * [0.01, KMH, 1e3])
            wheel = sum(load * speed * effort(stock, speed) for load, speed, _ in grid)
            if not 0 < wheel < inf:
                raise InputError("efficiency: a table of losses needs the most force of that drive")
            if effort is tractive_effort:
                stock.traction_efficiency = wheel / (wheel + grid[:, 2].sum())
            else:
                stock.regen_efficiency = max(0.0, 1 - grid[:, 2].sum() / wheel)


def _adhesive_shares(stock: StockSpec) -> tuple[float, float]:
    """The shares of the weight that rest on driven and on braked wheels."""
    if not stock.cars:
        return 1.0, 1.0
    masses = np.array([car.count * car.mass_t for car in stock.cars])
    wheels = np.array([(car.powered, car.brake_share != 0) for car in stock.cars])
    driven, braked = masses @ wheels / masses.sum()
    return driven, braked


def plant_stock(stock: StockSpec, power_share: float = 1.0) -> Table[Stock]:
    mass, traction, braking = stock.mass_t * 1e3, stock.traction, stock.braking
    friction = scaled(braking.friction_kn, 1e3, inf if braking.deceleration_ms2 else 0.0)
    steps = declared_service(braking) if braking.by_steps else []
    if steps:
        friction = steps[0][1] * mass * stock.rotating_mass_factor
    unsaid = (
        inf if friction == inf else 0.0
    )  # where only a deceleration is given, all may regenerate
    force = scaled(traction.max_force_kn, 1e3, mass * GRAVITY)
    power = scaled(traction.power_kw, 1e3)
    regen = (scaled(braking.regenerative_kn, 1e3, unsaid), scaled(braking.regenerative_kw, 1e3))
    if braking.electric_factor:  # Taskin, eq. 6.2
        regen = (braking.electric_factor * force, braking.electric_factor * power)
    curve = _effort(stock, force)
    if power_share < 1:
        top = stock.max_speed_kmh * KMH
        speeds = np.linspace(0, top, 200)
        forces = np.interp(speeds, *np.transpose(curve)) if curve else force
        power = power_share * min(power, float(np.max(np.minimum(forces, force) * speeds)))
    made = make_stock(
        curve,
        mass=mass,
        inertia=mass * stock.rotating_mass_factor,
        length=stock.length_m,
        max_speed=stock.max_speed_kmh * KMH,
        max_force=force,
        max_power=power,
        max_acceleration=traction.max_acceleration_ms2 or inf,
        deceleration=braking.deceleration_ms2 or inf,
        friction_force=friction,
        regen_force=regen[0],
        regen_power=regen[1],
        auxiliary_power=stock.auxiliary_kw * 1e3,
        application=braking.application_s,
        release=braking.release_s,
        davis_a=stock.resistance.a_n,
        davis_b=stock.resistance.b_ns_per_m,
        davis_c=stock.resistance.c_ns2_per_m2,
        traction_efficiency=stock.efficiency.traction,
        regen_efficiency=stock.efficiency.regenerative,
    )
    made["driven_share"], made["braked_share"] = _adhesive_shares(stock)
    notches = stock.notches or Notches.model_construct()
    made["controls"] = (
        notches.traction or 0,
        notches.braking or 0,
        notches.hold_s,
        stock.changeover_s,
    )
    fade = accumulate((rate / steps[0][1] for _, rate in steps), min)
    made["friction_fade"] = speed_steps(
        [(v, share) for (v, _), share in zip(steps, fade, strict=True)]
    )
    _add_losses(made[0], stock.efficiency)
    return made


def plant_track(name: str, track: TrackSpec) -> Track:
    length, backward = track.length_m, track.speed_limits_backward_kmh

    def steps(rows: list[tuple[float, float]], factor: float) -> Steps:
        held = dict([(0.0, 0.0), *(row for row in rows if row[0] < length)])
        return Steps(np.array(list(held)), np.array(list(held.values())) * factor)

    curves = [(at, a and 1 / a, b and 1 / b) for at, a, b in track.curves_m if at < length]
    portals = [row for t in track.tunnels for row in ((t.from_m, t.drag_factor), (t.to_m, 0.0))]
    factors = steps(portals, 1.0)  # 0 in the open
    adhesion, neutral = steps([(0.0, inf), *track.adhesion], 1.0), track.neutral_sections_m
    return Track(
        name,
        length,
        steps(track.speed_limits_kmh, KMH),
        steps(track.gradients_permil, 1e-3),
        curve_resistance(curves, length),
        {way: np.array(track.signals(way), float) for way in (1, -1)},
        {
            "tunnel": Steps(factors.starts, np.maximum(factors.values - 1.0, 0.0)),
            "exposure": Steps(factors.starts, 1.0 * (factors.values == 0.0)),
            "adhesion": adhesion if track.adhesion_announced else UNLIMITED,
            "hidden_adhesion": UNLIMITED if track.adhesion_announced else adhesion,
            "neutral": steps(
                [(at, 1.0 - end) for span in neutral for end, at in enumerate(span)], 1.0
            ),
        },
        tunnel_area=steps(
            [row for t in track.tunnels for row in ((t.from_m, t.area_m2 or 0.0), (t.to_m, 0.0))],
            1.0,
        ),
        backward_limits=steps(backward, KMH) if backward else None,
    )


class _ByValue(Generic[P]):
    """A part of a scenario as a key, by what it holds now."""

    def __init__(self, part: P) -> None:
        self.part, self._text = part, part.model_dump_json()

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByValue) and self._text == other._text


@lru_cache(REMEMBERED)
def _track(
    name: str, track: _ByValue[TrackSpec], crossings: tuple[tuple[float, int], ...]
) -> Track:
    return replace(plant_track(name, track.part), crossings=crossings)


@lru_cache(REMEMBERED)
def _stock(stock: _ByValue[StockSpec], power_share: float) -> Table[Stock]:
    return plant_stock(stock.part, power_share)


def shared_track(name: str, track: TrackSpec, crossings: tuple[tuple[float, int], ...]) -> Track:
    """What runs have in common is converted once. None of them may change it."""
    return _track(name, _ByValue(track), crossings)


def shared_stock(stock: StockSpec, power_share: float) -> Table[Stock]:
    return _stock(_ByValue(stock), power_share)


shared_route = lru_cache(REMEMBERED)(Route)
