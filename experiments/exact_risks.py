"""Two collisions whose probability is known exactly, against subset simulation's intervals.

In both, a train at speed makes for one that stands, and its brakes are worse than it believes.

    python experiments/exact_risks.py [SEEDS] [RUNS]
"""

import sys
from math import sqrt
from typing import Any

from scipy import integrate, stats

import mpcrail

G, BRAKING = 9.80665, 2.0


def _approach(margin: float, share: float, **track: Any) -> dict[str, Any]:
    """At 20 m/s, with the rear ahead at 1,000 m."""
    stock = {"mass_t": 100, "max_speed_kmh": 100, "traction": {"max_force_kn": 100}}
    both = {"stock": "point", "route": ["line"], "controller": "time-optimal"}
    fault = {"kind": "brake-loss", "at_s": 0, "share": share}
    return {
        "stock": {"point": stock | {"braking": {"deceleration_ms2": BRAKING}}},
        "tracks": {"line": {"length_m": 1200, "speed_limits_kmh": [[0, 72]]} | track},
        "signalling": {"system": "moving-block", "margin_m": margin},
        "trains": [
            both | {"id": "standing", "start_m": 1000, "end_m": 1000, "at_end": "stay"},
            both | {"id": "running", "start_speed_kmh": 72, "faults": [fault]},
        ],
    }


def weak_brakes(margin: float = 100.0) -> tuple[dict[str, Any], float]:
    """Without a share s of brakes that give b, it overruns by v^2 / 2b * s / (1 - s)."""
    sample = {
        "trains.running.faults.0.share": {"weibull": [0.085, 1.5], "between": [0, 0.95]},
        "stock.point.braking.deceleration_ms2": {"uniform": [1.5, 3.5]},
    }

    def given(braking: float) -> float:
        return float(stats.weibull_min.sf(margin / (margin + 200 / braking), 1.5, scale=0.085))

    exact = integrate.quad(given, 1.5, 3.5, epsabs=0)[0] / 2
    return {"scenario": _approach(margin, 0.1), "sample": sample}, exact


def escape_ramp(mean: float = 32.25, deviation: float = 4.0) -> tuple[dict[str, Any], float]:
    """With no brakes, it coasts up eight gradients of 100 m. The height gained is a normal sum."""
    gradients = [[0, 0], *([200 + 100 * n, mean] for n in range(8))]
    normal = {"normal": [mean, deviation], "between": [-10, 80]}
    sample = {f"tracks.line.gradients_permil.{n}.1": normal for n in range(1, 9)}
    exact = stats.norm.cdf(200 / G, 0.8 * mean, 0.1 * deviation * sqrt(8))
    return {"scenario": _approach(700, 1, gradients_permil=gradients), "sample": sample}, float(
        exact
    )


if __name__ == "__main__":
    seeds, runs = (int(word) for word in [*sys.argv[1:], *("20", "1000")[len(sys.argv) - 1 :]])
    print("| Scenario | Exact | Mean estimate | Interval holds it | High over low | Most runs |")
    for case in (weak_brakes, escape_ramp):
        keys, exact = case()
        keys |= {"runs": runs, "search": {"rare": "least_gap_m", "below": 0}}
        summaries = [mpcrail.study(keys | {"seed": seed}).summary for seed in range(seeds)]
        found = [summary["search"] for summary in summaries]
        held = sum(each["low"] <= exact <= each["high"] for each in found)
        mean = sum(each["probability"] for each in found) / seeds
        width = sorted(each["high"] / each["low"] for each in found)[seeds // 2]
        most = max(summary["runs"] for summary in summaries)
        print(
            f"| {case.__name__} | {exact:.2e} | {mean:.2e} | {held} of {seeds} | {width:.1f} |"
            f" {most:,} |",
            flush=True,
        )
