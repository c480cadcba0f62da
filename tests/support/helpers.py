"""Small scenarios whose answers can be worked out by hand, and the reference data."""

import os
from pathlib import Path

import numpy as np
import pytest

import mpcrail

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("MPCRAIL_REFERENCE_DATA", ROOT.parent / "shared/data")).resolve()
CASES = ROOT / "tests/cases"
G = 9.80665
SAFE = {"collisions": 0, "signals_passed_at_danger": 0, "overspeeds": 0}

# 1 m/s2 up and 0.5 m/s2 down, with no resistance.
SIMPLE = {
    "mass_t": 100,
    "length_m": 100,
    "max_speed_kmh": 360,
    "traction": {"max_force_kn": 100},
    "braking": {"deceleration_ms2": 0.5},
}
SYSTEMS = [
    {"system": "fixed-block"},
    {"system": "fixed-block", "overlap_m": 60},
    {"system": "lineside", "aspects": 2},
    {"system": "lineside", "aspects": 4, "sighting_m": 200},
    {"system": "speed-codes", "codes_kmh": [30, 50]},
    {"system": "moving-block", "margin_m": 30},
    {"system": "moving-block", "separation": "time"},
]


def data(name):
    if not DATA.is_dir():
        if os.environ.get("MPCRAIL_REQUIRE_DATA"):
            pytest.fail(f"the reference data is required, and {DATA} is absent")
        pytest.skip("no reference data: set MPCRAIL_REFERENCE_DATA")
    return DATA / name


def data_files(*patterns):
    """For `parametrize`. Without the data, one entry, on which `data` skips."""
    return [str(p.relative_to(DATA)) for x in patterns for p in sorted(DATA.glob(x))] or ["absent"]


def scenario(stock=None, track=None, trains=({},), **keys):
    """`SIMPLE` on 10 km at 72 km/h, time-optimally, with these changes."""
    train = {"stock": "s", "route": ["t"], "controller": "time-optimal"}
    return mpcrail.Scenario(
        stock={"s": SIMPLE | (stock or {})},
        tracks={"t": {"length_m": 10_000, "speed_limits_kmh": [[0, 72]]} | (track or {})}
        | keys.pop("tracks", {}),
        trains=[train | {"id": "abcdefghij"[n]} | changes for n, changes in enumerate(trains)],
        **keys,
    )


def run(stock=None, track=None, trains=({},), controller=None, **keys):
    return mpcrail.run(
        scenario(stock, track, trains, **keys), controller=controller, baseline=False
    )


def line(length, block=None):
    signals = np.arange(block, length - 1e-6, block).tolist() if block else []
    return {"length_m": length, "speed_limits_kmh": [[0, 72]], "signals_m": signals}


def network(tracks, trains, stock=None, **keys):
    trains = [{"stock": "s", "controller": "time-optimal"} | train for train in trains]
    case = mpcrail.Scenario(
        stock={"s": SIMPLE | (stock or {})}, tracks=tracks, trains=trains, **keys
    )
    return mpcrail.run(case, baseline=False)


def case(name, **keys):
    """One of the cases, with other keys at the top."""
    return mpcrail.Scenario(**mpcrail.load(CASES / f"{name}.yaml").model_dump() | keys)


def fastest(scenario):
    return mpcrail.run(scenario, controller="time-optimal")


def changed(original, train=None, **keys):
    """A scenario with other keys, at the top and in every train."""
    fields = original.model_dump()
    return mpcrail.Scenario(
        **fields | {"trains": [t | (train or {}) for t in fields["trains"]]} | keys
    )


def ttobench_case(track):
    """The VIRM from the first stop to the second, at 3.6 km/h at both ends."""
    files = data(f"ttobench/tracks/{track}.json"), data("ttobench/trains/NL_Intercity_VIRM6.json")
    case = mpcrail.single_train(*files)
    ends = {"start_speed_kmh": 3.6, "end_speed_kmh": 3.6, "end_m": case.tracks["line"].stops_m[1]}
    stock = case.model_dump()["stock"]
    if track == "00_var_speed_limit_100":
        (train,) = stock.values()
        train["traction"]["max_power_kw"] = 3129.277
        train["braking"] |= {
            "friction_kn": 0,
            "regenerative_kn": 213.9,
            "regenerative_kw": 3129.277,
        }
        train["efficiency"] = {"traction": 0.73, "regenerative": 0.73}
    return changed(case, ends, stock=stock)


def first(result):
    return result.summary["trains"][0]


def events(result, *kinds):
    return result.events[result.events.event.isin(kinds)]


def column(result, name):
    """A column of the trajectory, by time and train."""
    return result.trajectory.pivot(index="time_s", columns="train", values=name)
