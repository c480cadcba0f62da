"""Traction equipment (Taskin, section 6.2 and appendix 3), each as a curve of tractive effort."""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mpcrail.errors import InputError
from mpcrail.fields import Amount, Limit, Part, Positive, Speed, number, require_ascending

if TYPE_CHECKING:
    import pandas as pd

Curve = Annotated[list[tuple[Speed, Amount]], Field(min_length=1, max_length=300)]
Count = Annotated[int, *number(ge=1, le=1000)]
NOMINAL_V = 750.0


class NotchSet(Part):
    """One locomotive's curves at one voltage, from the lowest notch up."""

    line_voltage_v: Positive
    curves_kn: Annotated[list[Curve], Field(min_length=1)]


class NotchTables(Part):
    tables: Annotated[list[NotchSet], Field(min_length=1)]
    line_voltage_v: Positive
    locomotives: Count = 1
    notch: Count | None = None

    @model_validator(mode="after")
    def _within_the_tables(self) -> Self:
        voltages = [table.line_voltage_v for table in self.tables]
        require_ascending("tables", voltages)
        if not voltages[0] <= self.line_voltage_v <= voltages[-1]:
            raise InputError(
                f"line_voltage_v: put it within the tables' {voltages[0]:g} to {voltages[-1]:g} V"
            )
        for row, table in enumerate(self.tables):
            if len(table.curves_kn) < (self.notch or 1):
                raise InputError(
                    f"tables[{row}]: has no notch {self.notch}; add its curve, or lower notch"
                )
            for notch, curve in enumerate(table.curves_kn):
                require_ascending(
                    f"tables[{row}].curves_kn[{notch}]", [speed for speed, _ in curve]
                )
        return self

    def curve_kn(self, _top_kmh: float) -> list[tuple[float, float]]:
        """The highest notch in use, linear between the two nearest voltages."""
        voltages = np.array([table.line_voltage_v for table in self.tables])
        weights = [np.interp(self.line_voltage_v, voltages, row) for row in np.eye(len(voltages))]
        curves = [
            (w, t.curves_kn[(self.notch or 0) - 1])
            for w, t in zip(weights, self.tables, strict=True)
            if w
        ]
        speeds = sorted({speed for _, curve in curves for speed, _ in curve})
        forces = np.sum(
            [weight * np.interp(speeds, *np.transpose(curve)) for weight, curve in curves], axis=0
        )
        return list(zip(speeds, (self.locomotives * forces).tolist(), strict=True))


class DcMotor(Part):
    """Chopper-controlled, separately excited. The thesis gives none of these values."""

    motors: Count
    line_voltage_v: Annotated[float, *number(ge=450, le=900)] = NOMINAL_V
    first_break_kmh: Limit = 25.0  # omega_1 at 750 V, taken to be proportional to the voltage
    second_break_kmh: Limit = 50.0  # omega_2
    rpm_per_kmh: Positive = 44.0
    magnetisation: Annotated[
        list[tuple[Amount, Amount]], Field(min_length=2)
    ]  # field current, flux
    motor_constant: Positive = 0.12  # V for each rpm and unit of flux
    armature_ohm: Amount = 0.04
    line_ohm: Amount = 0.03
    brush_v: Annotated[float, *number(ge=0, le=50)] = 2.0
    chopper_v: Annotated[float, *number(ge=0, le=50)] = 3.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_ascending("magnetisation", [current for current, _ in self.magnetisation])
        if self.first_break_kmh * self.line_voltage_v / NOMINAL_V >= self.second_break_kmh:
            raise InputError(
                "first_break_kmh: at this voltage it is not below second_break_kmh; lower it"
            )
        return self

    def characteristics(self, top_kmh: float) -> dict[str, NDArray[np.float64]]:
        """At full effort. Two motors are in series on each chopper (eq. A3.11)."""
        volts, second = self.line_voltage_v, self.second_break_kmh
        first = self.first_break_kmh * volts / NOMINAL_V
        kmh = np.unique(
            np.r_[np.linspace(0, top_kmh, 161), [v for v in (first, second) if v < top_kmh]]
        )
        most = 460.0 if volts > 700 else 325 + 0.30 * (volts - 450)  # A3.2
        armature = np.interp(kmh, [first, second, second + 325 / 4.5], [most, 325, 0])  # A3.1
        field = 22.0 if volts >= 600 else 0.1158 * volts - 47.47  # A3.9
        rpm, ohms = np.maximum(kmh, 1e-6) * self.rpm_per_kmh, self.armature_ohm + self.line_ohm
        weakened = np.maximum(0.0, volts - armature * ohms - self.brush_v - self.chopper_v) / 2
        flux = np.minimum(
            np.interp(field, *np.transpose(self.magnetisation)),
            weakened / (self.motor_constant * rpm),
        )
        induced, turns = self.motor_constant * rpm * flux, rpm / 2200  # A3.10
        losses = 1.82 * (flux / 1.85) ** 2 * turns * (rpm + 3000) / 5200  # A3.12 to A3.15, kW
        losses += (
            0.8 * turns + 0.005 * turns**3 + 2.0 * turns**1.5 * (armature / 260) ** 2 + 1.5 * turns
        )
        power = np.maximum(0.0, induced * armature / 1000 - losses)  # A3.16, A3.17
        # A3.7 has the root's other sign, which would give a ratio far above 1.
        given, needed = volts - self.chopper_v, 2 * induced + self.brush_v
        ratio = (
            2 * needed / (given + np.sqrt(np.maximum(0.0, given**2 - 4 * armature * ohms * needed)))
        )
        return {
            "speed_kmh": kmh,
            "armature_current_a": armature,
            "chopper_ratio": np.minimum(ratio, 1.0),
            "line_current_a": np.minimum(ratio, 1.0) * armature * self.motors / 2,
            "force_kn": self.motors * 3.6 * power / np.maximum(kmh, 1e-6),  # A3.19
        }

    def curve_kn(self, top_kmh: float) -> list[tuple[float, float]]:
        found = self.characteristics(top_kmh)
        return list(zip(found["speed_kmh"].tolist(), found["force_kn"].tolist(), strict=True))


def motor_table(max_speed_kmh: float, **keys: Any) -> "pd.DataFrame":
    """Currents and tractive effort against speed, for the keys of a `dc_motor`."""
    import pandas as pd

    return pd.DataFrame(DcMotor(**keys).characteristics(max_speed_kmh))
