"""Stock for a timetable that names none: usual for its mode, and fast enough for its times."""

from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np


class Mode(NamedTuple):
    least_kmh: float
    mass_t: float
    length_m: float
    rate_ms2: float  # of starting, and of braking
    dwell_s: float


MODES = {
    "tram": Mode(60, 55, 35, 1.2, 15),
    "metro": Mode(80, 180, 100, 1.0, 20),
    "rail": Mode(120, 350, 160, 0.8, 30),
}
FASTEST_KMH = 360


def line_speed_kmh(mode: Mode, runs: list[tuple[float, float]]) -> float:
    """From the metres and seconds between stops: a tenth over what nine runs in ten need.

    Times to the minute make some runs impossible at any speed. Those do not count.
    """
    rate, needed = 0.85 * mode.rate_ms2, [0.0]
    for metres, seconds in runs:  # seconds = metres / v + v / rate
        if seconds > 0 and (room := seconds**2 - 4 * metres / rate) >= 0:
            needed.append(rate * (seconds - sqrt(room)) / 2)
    kmh = 1.1 * 3.6 * float(np.quantile(needed, 0.9, method="higher"))
    return min(FASTEST_KMH, max(mode.least_kmh, 20 * ceil(kmh / 20)))


def assumed_stock(mode: Mode, kmh: float) -> dict[str, Any]:
    force = round(1.1 * mode.rate_ms2 * mode.mass_t)
    return {
        "mass_t": mode.mass_t,
        "rotating_mass_factor": 1.08,
        "length_m": mode.length_m,
        "max_speed_kmh": kmh,
        "traction": {"max_force_kn": force, "max_power_kw": round(0.45 * force * kmh / 3.6)},
        "braking": {"deceleration_ms2": mode.rate_ms2},
        "resistance": {
            "a_n": 12 * mode.mass_t,
            "b_ns_per_m": mode.mass_t / 5,
            "c_ns2_per_m2": round(3 + mode.length_m / 40),
        },
        "efficiency": {"traction": 0.85, "regenerative": 0.6},
    }
