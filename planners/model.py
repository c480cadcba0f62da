"""The nominal train as functions that take floats, arrays and CasADi symbols alike."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from planners.nominal import Nominal
from plant.compiled import Floats
from plant.physics.conditions import Conditions
from plant.physics.dynamics import (
    CREEP,
    GRAVITY,
    friction_effort,
    regenerative_effort,
    tractive_effort,
)
from plant.physics.losses import Losses
from plant.physics.track import Steps

EDGE = 1e-6  # m: the width of a step, to a function that must be continuous
AMPLE_ADHESION = 100.0  # stands for none that is announced, since a table must be finite
SPEEDS = 400  # at which the efforts are tabulated, beside their corners


def is_symbolic(*values: Any) -> bool:
    return any(type(value).__module__.startswith("casadi") for value in values)


def _library(*values: Any) -> Any:
    if not is_symbolic(*values):
        return np
    import casadi

    return casadi


class _Polyline:
    """Linear between its knots, and flat beyond them."""

    def __init__(self, knots: Floats, values: Floats) -> None:
        self._knots, firsts = np.unique(knots, return_index=True)
        self._values = values[firsts]

    @cached_property
    def _symbolic(self) -> Any:
        import casadi

        return casadi.interpolant("polyline", "linear", [self._knots], self._values)

    def __call__(self, at: Any) -> Any:
        if not is_symbolic(at):
            return np.interp(at, self._knots, self._values)
        casadi = _library(at)
        inside = casadi.fmin(casadi.fmax(at, self._knots[0]), self._knots[-1])
        return casadi.reshape(self._symbolic(casadi.vec(inside).T), at.shape)


def _along(steps: Steps, slopes: Floats | float, end: float) -> _Polyline:
    ends = np.r_[steps.starts[1:] - EDGE, max(end, steps.starts[-1]) + 1.0]
    finals = steps.values + slopes * (ends - steps.starts)
    return _Polyline(np.r_[steps.starts, ends], np.r_[steps.values, finals])


class _LossTable:
    """The power that a drive loses, linear between the table's loads and speeds."""

    def __init__(self, losses: Losses) -> None:
        loads, speeds = losses.load[: losses.loads], losses.speed[: losses.speeds]
        powers = losses.power[: len(loads) * len(speeds)].reshape(len(loads), len(speeds))
        self._rows = [
            (_Polyline(loads, weights), _Polyline(speeds, row))
            for weights, row in zip(np.eye(len(loads)), powers, strict=True)
        ]

    def __call__(self, force: Any, most: Any, speed: Any) -> Any:
        load = force / _library(most).fmax(most, CREEP)
        return sum(weight(load) * power(speed) for weight, power in self._rows)


class TrainModel:
    """inertia_kg * acceleration = force - resistance_n(position, speed)."""

    def __init__(self, nominal: Nominal) -> None:
        self._stock = stock = nominal.stock[0]
        known, line, end = nominal.imperfections, nominal.profile, nominal.route.length
        self.mass_kg, self.inertia_kg = float(stock.mass), float(stock.inertia)
        self.a_n, self.b_ns_per_m = float(stock.davis_a), float(stock.davis_b)
        self.c_ns2_per_m2, self.auxiliary_w = float(stock.davis_c), float(stock.auxiliary_power)
        self.max_force_n, self.max_power_w = float(stock.max_force), float(stock.max_power)
        self.traction_efficiency = float(stock.traction_efficiency)
        self.regenerative_efficiency = float(stock.regen_efficiency)
        self._traction_losses, self._regen_losses = (
            _LossTable(losses) if losses.loads else None
            for losses in (stock.traction_losses, stock.regen_losses)
        )
        self.traction_delay_s, self.traction_lag_s = known.traction_delay, known.traction_lag
        self.brake_delay_s, self.brake_lag_s = known.brake_delay, known.brake_lag
        starts, ahead = line["start"], line["start"] - line["origin"]

        def sloping(name: str, offset: float = 0.0) -> _Polyline:
            slopes = line[f"{name}_slope"]
            return _along(Steps(starts, offset + line[name] + slopes * ahead), slopes, end)

        self._grade, self._drag = sloping("grade"), sloping("tunnel", 1.0)
        self._supply = _along(Steps(starts, 1.0 - line["neutral"]).merged(), 0.0, end)
        adhesion = np.minimum(line["adhesion"], AMPLE_ADHESION)
        self._adhesion = _along(Steps(starts, adhesion).merged(), 0.0, end)
        self._limit = _along(nominal.limits, 0.0, end)

    @cached_property
    def _efforts(self) -> list[_Polyline]:
        """Traction, the friction brake and the electric one: the plant's own rules, tabulated."""
        stock, fade = self._stock, self._stock.friction_fade
        top, most = 1.5 * stock.max_speed, 100.0 * stock.inertia
        corners = np.r_[
            stock.curve_speed[: stock.curve_rows],
            np.add.outer(fade.speed[: fade.steps], [-EDGE, EDGE]).ravel(),
            stock.max_power / stock.max_force,
            stock.regen_power / stock.regen_force if 0 < stock.regen_force < inf else 0.0,
        ]
        speeds = np.r_[0.0, np.geomspace(top / 100, top, SPEEDS), np.clip(corners, 0.0, top)]
        efforts = (
            [tractive_effort(stock, v) for v in speeds],
            [friction_effort(stock, v) for v in speeds],
            [regenerative_effort(stock, Conditions(), v) for v in speeds],
        )
        return [_Polyline(speeds, np.minimum(forces, most)) for forces in efforts]

    def grade(self, position_m: Any) -> Any:
        """Gradient and curve resistance under the train, as a share of its weight."""
        return self._grade(position_m)

    def drag_factor(self, position_m: Any) -> Any:
        """Give what the tunnels round the train multiply the air's drag by."""
        return self._drag(position_m)

    def supplied(self, position_m: Any) -> Any:
        """Give 1, or 0 while the head is in a neutral section."""
        return self._supply(position_m)

    def adhesion(self, position_m: Any) -> Any:
        """Give the announced adhesion, or 100 where there is none."""
        return self._adhesion(position_m)

    def speed_limit_ms(self, position_m: Any) -> Any:
        return self._limit(position_m)

    def resistance_n(self, position_m: Any, speed_ms: Any) -> Any:
        speed: Any = speed_ms if is_symbolic(speed_ms) else np.asarray(speed_ms, float)
        drag = self.c_ns2_per_m2 * self.drag_factor(position_m) * speed**2
        running = self.a_n + self.b_ns_per_m * speed + drag
        return running + self.mass_kg * GRAVITY * self.grade(position_m)

    def force_limits_n(self, position_m: Any, speed_ms: Any) -> tuple[Any, Any]:
        """Full braking (negative) and full traction."""
        lib, stock = _library(position_m, speed_ms), self._stock
        opposing, (traction, friction, electric) = (
            self.resistance_n(position_m, speed_ms),
            self._efforts,
        )
        low = lib.fmin(0.0, opposing - float(stock.inertia * min(stock.deceleration, 1e3)))
        high = lib.fmax(0.0, opposing + float(stock.inertia * min(stock.max_acceleration, 1e3)))
        supply, grip = self.supplied(position_m), self.adhesion(position_m) * self.mass_kg * GRAVITY
        braking = friction(speed_ms) + supply * electric(speed_ms)
        braking = lib.fmin(braking, grip * float(stock.braked_share))
        pulling = lib.fmin(supply * traction(speed_ms), grip * float(stock.driven_share))
        return lib.fmax(low, -braking), lib.fmin(high, pulling)

    def power_w(self, force_n: Any, speed_ms: Any) -> Any:
        """What the traction draws from the supply; negative when it regenerates."""
        lib = _library(force_n, speed_ms)
        pull, most = lib.fmax(force_n, 0.0), self._efforts[2](speed_ms)
        regen = lib.fmax(lib.fmin(force_n, 0.0), -most)
        drawn = pull if self._traction_losses else pull / self.traction_efficiency
        returned = regen if self._regen_losses else regen * self.regenerative_efficiency
        power = (drawn + returned) * speed_ms
        if self._traction_losses:
            lost = self._traction_losses(pull, self._efforts[0](speed_ms), speed_ms)
            power = power + (lib.fmin(force_n, 0.0) == 0.0) * lost
        if self._regen_losses:
            lost = self._regen_losses(-regen, most, speed_ms)
            power = power + (lib.fmin(force_n, 0.0) < 0.0) * lost
        return power
