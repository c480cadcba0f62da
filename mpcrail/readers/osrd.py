"""OSRD rolling stock (RailJSON), which is in SI units."""

from typing import Any, Literal, Self

from pydantic import model_validator

from mpcrail.errors import InputError, unknown
from mpcrail.readers.foreign import READING, Foreign, Reading

KMH = 1 / 3.6


class _Gamma(Foreign):
    type: Literal["CONST", "MAX"]
    value: float


class _Davis(Foreign):
    type: Literal["davis"]
    A: float
    B: float
    C: float


class _Curve(Foreign):
    speeds: list[float]
    max_efforts: list[float]


class _Mode(Foreign):
    descriptive = ("curves", "is_electric")
    default_curve: _Curve


class _Efforts(Foreign):
    default_mode: str
    modes: dict[str, _Mode]


class _Steps(Foreign):
    boundaries: list[float]
    values: list[float]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.values) != len(self.boundaries) + 1:
            raise InputError("give one more of values than of boundaries")
        return self

    def rows(self) -> list[tuple[float, float]]:
        return [(v / KMH, x) for v, x in zip([0.0, *self.boundaries], self.values, strict=True)]


class _Etcs(Foreign):
    descriptive = ("gamma_normal_service", "k_n_pos", "k_n_neg")  # for the guidance curve
    gamma_emergency: _Steps
    gamma_service: _Steps
    k_dry: _Steps
    k_wet: _Steps
    t_traction_cut_off: float
    t_bs1: float
    t_bs2: float
    t_be: float

    def braking(self) -> dict[str, Any]:
        """The two service times differ only with brake feedback. The longer is the safe one."""
        return {
            "emergency_ms2": self.gamma_emergency.rows(),
            "service_ms2": self.gamma_service.rows(),
            "k_dry": self.k_dry.rows(),
            "k_wet": self.k_wet.rows(),
            "build_up_s": self.t_be,
            "service_build_up_s": max(self.t_bs1, self.t_bs2),
        }


class _Stock(Foreign):
    descriptive = (
        *("railjson_version", "locked", "name", "metadata", "loading_gauge", "energy_sources"),
        *("startup_time", "startup_acceleration", "comfort_acceleration", "base_power_class"),
        *("power_restrictions", "electrical_power_startup_time", "raise_pantograph_time"),
        "supported_signaling_systems",
    )
    length: float
    max_speed: float
    mass: float
    inertia_coefficient: float
    gamma: _Gamma | None = None
    const_gamma: float | None = None
    rolling_resistance: _Davis
    effort_curves: _Efforts
    etcs_brake_params: _Etcs | None = None


def is_thermal(data: dict[str, Any], wanted: str) -> bool:
    """Tell whether the mode that `read_train` has read from this file needs no supply."""
    efforts = data["effort_curves"]
    return efforts["modes"][wanted or efforts["default_mode"]].get("is_electric") is False


def read_train(data: dict[str, Any], wanted: str) -> dict[str, Any]:
    """The default curve of the `wanted` mode, or of the default mode."""
    file = _Stock.model_validate(data)
    mode, drag = wanted or file.effort_curves.default_mode, file.rolling_resistance
    if mode not in file.effort_curves.modes:
        raise unknown("mode", mode, file.effort_curves.modes)
    curve = file.effort_curves.modes[mode].default_curve
    if len(curve.speeds) != len(curve.max_efforts):
        raise InputError(f"effort_curves.modes.{mode}: give as many max_efforts as speeds")
    if (file.gamma is None) == (file.const_gamma is None):
        raise InputError("give the braking as one of gamma and const_gamma")
    braking = {"deceleration_ms2": file.gamma.value if file.gamma else file.const_gamma}
    if file.gamma and file.gamma.type == "MAX":
        braking = {"friction_kn": file.gamma.value * file.mass * file.inertia_coefficient / 1e3}
    etcs = file.etcs_brake_params if READING.get() >= Reading.ETCS_DATA else None
    efforts = [(v / KMH, f / 1e3) for v, f in zip(curve.speeds, curve.max_efforts, strict=True)]
    return {
        "mass_t": file.mass / 1e3,
        "rotating_mass_factor": file.inertia_coefficient,
        "length_m": file.length,
        "max_speed_kmh": file.max_speed / KMH,
        "traction": {"curve_kn": efforts, "cut_off_s": etcs.t_traction_cut_off if etcs else 0.0},
        "braking": braking | (etcs.braking() if etcs else {}),
        "resistance": {"a_n": drag.A, "b_ns_per_m": drag.B, "c_ns2_per_m2": drag.C},
    }
