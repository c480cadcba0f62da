"""Run this package to compare the rebuilt controller with `mpc` in closed loop."""

from typing import Any

import numpy as np

import mpcrail

from .controller import Rebuilt


def metro(step_s: float, actual: dict[str, Any], **stock: Any) -> mpcrail.Scenario:
    """Return a metro on 2 km of line, with gradients, a lower limit and a stop on the way."""
    unit = {
        "mass_t": 200,
        "max_speed_kmh": 90,
        "length_m": 100,
        "rotating_mass_factor": 1.08,
        "traction": {"max_force_kn": 220, "max_power_kw": 2400},
        "braking": {"deceleration_ms2": 0.9},
        "resistance": {"a_n": 2500, "b_ns_per_m": 30, "c_ns2_per_m2": 6},
    }
    line = {
        "length_m": 2000,
        "speed_limits_kmh": [[0, 70], [600, 45], [750, 70]],
        "gradients_permil": [[0, 0], [300, 10], [900, 0], [1450, -12]],
    }
    stops = [{"at_m": 1250, "dwell_s": 10}]
    train = {"id": "a", "stock": "unit", "route": ["line"], "stops": stops, "actual": actual}
    keys: dict[str, Any] = {"stock": {"unit": unit | stock}, "tracks": {"line": line}}
    return mpcrail.Scenario(**keys | {"step_s": step_s, "trains": [train], "max_time_s": 300})


def scenarios() -> dict[str, mpcrail.Scenario]:
    """Return the scenarios of the comparison, by name."""
    late = {
        "traction_delay_s": 0.5,
        "traction_lag_s": 0.8,
        "brake_delay_s": 0.8,
        "brake_lag_s": 1.2,
        "speed_noise_kmh": 0.3,
        "speed_delay_s": 0.3,
        "mass_factor": 1.12,
        "brake_factor": 0.95,
    }
    coarse = {"traction_lag_s": 0.5, "brake_lag_s": 0.6, "speed_step_kmh": 0.5}
    notches = {"traction": 7, "braking": 7, "hold_s": 1}
    return {
        "perfect": metro(1, {}),
        "lagging": metro(0.5, late),
        "notched": metro(0.5, late | {"force_sensor": False}, notches=notches),
        "slow pull": metro(0.5, {"traction_delay_s": 1, "brake_delay_s": 0.3} | coarse),
        "untold": metro(0.5, late | {"disclosed": False, "speed_delay_s": 0}),
    }


def differences(scenario: mpcrail.Scenario) -> dict[str, float]:
    """Return the largest differences over time, and the rebuilt run's results less `mpc`'s."""
    built_in = mpcrail.run(scenario, controller="mpc", baseline=False)
    rebuilt = mpcrail.run(scenario, controller=Rebuilt, baseline=False)
    both = built_in.trajectory.merge(rebuilt.trajectory, on="time_s", suffixes=("", "_rebuilt"))
    old, new = built_in.trains.iloc[0], rebuilt.trains.iloc[0]
    return {
        "speed_ms": float(np.abs(both.speed_ms_rebuilt - both.speed_ms).max()),
        "position_m": float(np.abs(both.position_m_rebuilt - both.position_m).max()),
        "arrival_s": float(new.arrival_s - old.arrival_s),
        "stop_error_m": float(new.stop_error_m - old.stop_error_m),
        "energy_percent": float(100 * (new.energy_kwh / old.energy_kwh - 1)),
        "solver_failures": float(new.solver_failures - old.solver_failures),
        "atp_interventions": float(new.atp_interventions - old.atp_interventions),
    }


def main() -> None:
    """Print the differences in each scenario, as a table."""
    rows = {name: differences(scenario) for name, scenario in scenarios().items()}
    print(f"{'':18}" + "".join(f"{name:>10}" for name in rows))
    for figure in next(iter(rows.values())):
        print(f"{figure:18}" + "".join(f"{row[figure]:10.4f}" for row in rows.values()))


if __name__ == "__main__":
    main()
