"""A train is one thing through a turn."""

import pytest
from helpers import SAFE, case, column, line, network
from pytest import approx

import mpcrail


def test_a_formed_train_starts_where_the_other_stopped():
    result = mpcrail.run(case("train/formed-train-jumps-back"), baseline=False)
    start = column(result, "position_m")["on"].dropna().iloc[0]
    assert start == result.trains.final_position_m["in"] == approx(1002, abs=0.05)
    assert result.summary["safety"] == SAFE


def stopping_at(place):
    def driver(seen):
        left = place - seen.position_m
        if seen.speed_ms**2 < 0.6 * left:
            return 2e4 * (seen.speed_ms < 10)
        return -1e5 * seen.speed_ms**2 / (2 * left) if left > 1e-6 else -5e4

    return driver


@pytest.mark.parametrize("system", ["fixed-block", "moving-block"])
@pytest.mark.parametrize("route", ["t", "-t"])
def test_it_keeps_the_line_that_it_really_stands_on(route, system):
    """It stops over 1 m short, so its rear is still in the block that the next train wants."""
    trains = [
        {"id": "in", "route": ["t"], "end_m": 1100, "controller": stopping_at(1098.5)},
        {"id": "on", "route": [route], "formed_from": "in", "turnaround_s": 100},
    ]
    if route == "t":
        trains.append({"id": "next", "route": ["t"], "depart": 20})
    track = line(3000) | {"signals_m": [500, 1000]}
    result = network({"t": track}, trains, signalling={"system": system})
    heads = column(result, "position_m")
    stopped = result.trains.final_position_m["in"]
    assert stopped < 1099
    start = stopped if route == "t" else 3000 - (stopped - 100)
    departure = result.events.query("train == 'on' and event == 'depart'")
    assert departure.position_m.iloc[0] == approx(start, abs=0.01)
    assert result.ok
    if route == "t":
        waited = heads["next"][result.trains.departure_s["on"] // 1 + 1]
        assert waited == approx(500 if system == "fixed-block" else stopped - 100, abs=1)


@pytest.mark.parametrize("step", [1, 7])
def test_the_dwell_at_a_turn_counts(step):
    turning = case("train/dwell-at-reversal", step_s=step, supply={"window_s": 70})
    result = mpcrail.run(turning)
    out, back = result.summary["trains"]
    whole = back["arrival_s"] - out["departure_s"]
    assert out["energy_kwh"] + back["energy_kwh"] == approx(135.4, abs=0.05)
    assert result.summary["demand"]["total_kwh"] == approx(135.4, abs=0.05)
    assert out["running_time_s"] + back["running_time_s"] == approx(whole)
    assert result.journey_times_s() == {"t": approx(whole)}
    study = mpcrail.study({"scenario": turning, "runs": 1}, workers=1)
    assert study.runs.running_time_s[0] == approx(whole)


def test_a_layover_counts_in_the_energy_of_the_next_service():
    def energies(turnaround):
        trains = [
            {"id": "in", "route": ["t"], "end_m": 1000},
            {"id": "on", "route": ["t"], "formed_from": "in", "turnaround_s": turnaround},
        ]
        return network({"t": line(3000)}, trains, {"auxiliary_kw": 360}).trains

    short, long = energies(10), energies(110)
    assert list(long.energy_kwh - short.energy_kwh) == approx([0, 10], abs=1e-6)
    assert list(long.running_time_s) == approx(list(short.running_time_s))
