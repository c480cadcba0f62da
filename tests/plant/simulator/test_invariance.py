"""What should not matter to a run does not, on seeded random lines with two trains."""

from copy import deepcopy
from random import Random

import numpy as np
import pytest
from helpers import SAFE
from pytest import approx

import mpcrail

SEEDS = range(30)
FIGURES = ["running_time_s", "energy_kwh", "max_speed_kmh", "final_position_m"]
STEPPED = ("speed_limits_kmh", "gradients_permil", "adhesion")
SHIFT_S = 36_000


def railway(seed, controllers=("time-optimal", "mpc", "pid", "full-throttle")):
    """Give the keys of a perfect railway. Its places are whole metres, so that they mirror."""
    dice, length = Random(seed), 6000

    def steps(*values):
        places = [0, *sorted(dice.sample(range(100, length, 70), dice.randint(1, 5)))]
        return [[at, dice.choice(values)] for at in places]

    mouth, gap = dice.randrange(500, 4000), dice.randrange(1210, 1700)
    track = {
        "length_m": length,
        "speed_limits_kmh": steps(50, 80, 120),
        "gradients_permil": steps(-12, -4, 0, 6, 15),
        "adhesion": steps(0.08, 0.3),
        "adhesion_announced": True,
        "tunnels": [{"from_m": mouth, "to_m": mouth + dice.randrange(50, 1500), "drag_factor": 2}],
        "neutral_sections_m": [[gap, gap + 40]],
        "signals_m": [1000, 2500, 4200],
    }
    stock = {
        "mass_t": dice.choice((80, 300)),
        "length_m": dice.choice((0, 60, 200)),
        "max_speed_kmh": 140,
        "traction": {"max_force_kn": 160, "max_power_kw": 2400},
        "resistance": {"a_n": 1500, "c_ns2_per_m2": 7},
        "braking": {"deceleration_ms2": dice.choice((0.5, 0.9))},
    }
    train = {"stock": "s", "route": ["t"], "controller": dice.choice(controllers), "actual": {}}
    train |= {"start_m": 200, "end_m": length - 100}
    trains = [
        train | {"id": "a", "depart": 0, "stops": [{"at_m": 3300, "dwell_s": 20}]},
        train | {"id": "b", "depart": dice.randint(150, 260), "stops": []},
    ]
    limit = {"track": "t", "speed_kmh": 40, "from_m": 4400, "to_m": 4900, "from_s": 1, "to_s": 380}
    system = dice.choice(("fixed-block", "moving-block"))
    return deepcopy(
        {
            "stock": {"s": stock},
            "tracks": {"t": track},
            "trains": trains,
            "signalling": {"system": system},
            "temporary_limits": [limit],
        }
    )


def outcome(keys):
    result = mpcrail.run(mpcrail.Scenario(**keys), baseline=False)
    assert result.summary["safety"] == SAFE
    assert list(result.trains.status) == ["arrived"] * 2
    return result.trains[FIGURES].to_numpy(float)


def imperfections(size):
    """Give each imperfection as changes to the train, its stock and the scenario."""
    lags = ("traction_delay_s", "traction_lag_s", "brake_delay_s", "brake_lag_s", "speed_delay_s")
    sizes = (*lags, "speed_noise_kmh", "speed_step_kmh")
    factors = ("mass_factor", "resistance_factor", "traction_factor", "brake_factor")
    fault = {"kind": "traction-loss", "at_s": 30, "share": size}
    return {
        **{key: ({"actual": {key: size}}, {}, {}) for key in sizes},
        **{key: ({"actual": {key: 1 + size}}, {}, {}) for key in factors},
        "odometry": ({"actual": {"odometry_error_percent": size}}, {}, {}),
        "changeover": ({}, {"changeover_s": size}, {}),
        "hold": ({}, {"notches": {"hold_s": size}}, {}),
        "fault": ({"faults": [fault]}, {}, {}),
        "wind": ({}, {}, {"wind": {"speed_kmh": size, "gust_kmh": size}}),
    }


def spoilt(keys, kind, size):
    train, stock, top = imperfections(size)[kind]
    trains = [each | train for each in keys["trains"]]
    return keys | {"trains": trains, "stock": {"s": keys["stock"]["s"] | stock}} | top


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_an_imperfection_of_size_zero_changes_nothing(seed):
    keys = railway(seed)
    perfect = outcome(keys)
    for kind in imperfections(0):
        assert np.array_equal(outcome(spoilt(keys, kind, 0)), perfect), kind


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_a_tiny_imperfection_changes_under_one_percent(seed):
    keys = railway(seed)
    perfect = outcome(keys)
    for kind in imperfections(0):
        assert outcome(spoilt(keys, kind, 1e-4)) == approx(perfect, rel=0.01), kind


@pytest.mark.parametrize("seed", SEEDS)
def test_conditions_without_an_effect_change_nothing(seed):
    keys = railway(seed)
    track = keys["tracks"]["t"]
    del track["tunnels"], track["adhesion"], track["adhesion_announced"]
    plain = outcome(keys)
    track |= {"tunnels": [{"from_m": 700, "to_m": 701, "drag_factor": 1}], "adhesion": [[0, 1]]}
    assert outcome(keys) == approx(plain, rel=1e-6)


def with_lags_if_odd(keys, seed):
    for train in keys["trains"]:
        train["actual"] = {"brake_delay_s": 0.5, "traction_lag_s": 1} if seed % 2 else {}
    return keys


def part_of(track, start, end):
    """Give the stretch of a track between two places as a track of its own."""

    def clipped(low, high):
        return [max(low, start) - start, min(high, end) - start]

    part = track | {"length_m": end - start}
    for key in STEPPED:
        first = [value for at, value in track[key] if at <= start][-1]
        part[key] = [[0, first], *([at - start, x] for at, x in track[key] if start < at < end)]
    part["signals_m"] = [at - start for at in track["signals_m"] if start < at < end]
    spans = (clipped(*span) for span in track["neutral_sections_m"])
    part["neutral_sections_m"] = [[low, high] for low, high in spans if low < high]
    spans = (clipped(each["from_m"], each["to_m"]) for each in track["tunnels"])
    part["tunnels"] = [{"from_m": a, "to_m": b, "drag_factor": 2} for a, b in spans if a < b]
    return part


@pytest.mark.parametrize("seed", SEEDS)
def test_cutting_a_track_in_two_changes_nothing(seed):
    keys = with_lags_if_odd(railway(seed), seed)
    whole, track = outcome(keys), keys["tracks"]["t"]
    cut = Random(seed).choice((2500, 1100, 1801, track["tunnels"][0]["from_m"] + 21))
    keys["tracks"] = {"u": part_of(track, 0, cut), "v": part_of(track, cut, track["length_m"])}
    keys["links"] = [{"tracks": ["u", "v"], "signals": cut in track["signals_m"]}]
    for train in keys["trains"]:
        train["route"] = ["u", "v"]
    limit = keys["temporary_limits"][0]
    limit |= {"track": "v", "from_m": limit["from_m"] - cut, "to_m": limit["to_m"] - cut}
    assert outcome(keys) == approx(whole, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_measuring_a_track_the_other_way_round_changes_nothing(seed):
    keys = with_lags_if_odd(railway(seed), seed) | {"wind": {"speed_kmh": 20}}
    forwards, track = outcome(keys), keys["tracks"]["t"]
    length = track["length_m"]
    for key in STEPPED:
        ends = [*(at for at, _ in track[key][1:]), length]
        sign = -1 if key == "gradients_permil" else 1
        rows = zip(ends, track[key], strict=True)
        track[key] = sorted([length - end, sign * value] for end, (_, value) in rows)
    track["signals_m"] = sorted(length - at for at in track["signals_m"])
    track["neutral_sections_m"] = [[length - b, length - a] for a, b in track["neutral_sections_m"]]
    for span in (*track["tunnels"], *keys["temporary_limits"]):
        span["from_m"], span["to_m"] = length - span["to_m"], length - span["from_m"]
    for train in keys["trains"]:
        train["route"] = ["-t"]
    assert outcome(keys | {"wind": {"speed_kmh": -20}}) == approx(forwards, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_shifting_the_clock_changes_nothing(seed):
    keys = with_lags_if_odd(railway(seed), seed)
    keys["trains"][0]["faults"] = [{"kind": "traction-loss", "at_s": 40.25, "duration_s": 9}]
    early = outcome(keys)
    for train in keys["trains"]:
        train["depart"] += SHIFT_S
    keys["trains"][0]["faults"][0]["at_s"] += SHIFT_S
    for key in ("from_s", "to_s"):
        keys["temporary_limits"][0][key] += SHIFT_S
    assert outcome(keys) == approx(early, rel=1e-6)
