"""Trains that share a line, and the monitor that judges them."""

import numpy as np
import pytest
from helpers import SAFE, column, events, run
from pytest import approx

SIGNALS = {"signals_m": list(range(1000, 10_000, 1000))}
MOVING = {"system": "moving-block", "margin_m": 50}
drivers = pytest.mark.parametrize("controller", ["time-optimal", "mpc", "full-throttle"])


@drivers
@pytest.mark.parametrize(
    ("signalling", "rest"), [({}, 5000), ({"overlap_m": 450}, 4000), (MOVING, 5350)]
)
def test_a_follower_is_held_behind_a_train_that_stays(controller, signalling, rest):
    trains = [{"end_m": 5500, "at_end": "stay"}, {"controller": controller}]
    result = run(track=SIGNALS, trains=trains, signalling=signalling)
    assert list(result.trains.status) == ["arrived", "held"]
    assert result.trains.final_position_m["b"] == approx(rest, abs=0.03)
    assert result.ok


def test_a_train_waits_off_the_track_until_its_place_is_free():
    result = run(track=SIGNALS, trains=[{}, {}])
    assert result.trains.departure_s["b"] == approx(
        65.5, abs=0.5
    )  # the rear clears 1,000 m at 65 s
    assert result.trajectory.query("train == 'b'").time_s.min() == result.trains.departure_s["b"]


def test_a_point_train_keeps_the_block_in_which_it_waits():
    trains = [{"end_m": 5500, "at_end": "stay"}, {}, {}]
    result = run({"length_m": 0}, SIGNALS, trains)
    assert list(result.trains.final_position_m) == approx([5500, 5000, 4000])


@pytest.mark.parametrize("margin", [0, 50])
def test_a_leader_that_leaves_as_its_follower_draws_up_is_not_hit(margin):
    signalling = {"system": "moving-block", "margin_m": margin}
    for depart in np.arange(60, 90, 0.5):
        stop = {"start_m": 900, "stops": [{"at_m": 1000, "dwell_s": 0, "depart": depart}]}
        result = run(trains=[stop, {}], signalling=signalling, step_s=5)
        assert result.summary["safety"] == SAFE
        assert result.summary["margins"]["least_gap_m"] > margin - 1e-3


def test_a_distant_follower_runs_as_if_alone():
    result = run(track=SIGNALS, trains=[{}, {"depart": 120.5}])
    assert list(result.trains.running_time_s) == approx([530, 530])


def test_following_under_moving_block_wastes_no_energy():
    trains = [{"start_m": 1000, "max_speed_kmh": 36}, {"end_m": 8000}]
    result = run(trains=trains, signalling=MOVING)
    assert column(result, "speed_ms").b[600] == approx(10)
    assert result.trains.energy_kwh["b"] < 1.02 * 1e5 * 20**2 / 2 / 3.6e6  # it speeds up only once


@drivers
def test_a_follower_stops_behind_a_leader_that_stops_dead(controller):
    trains = [{"faults": [{"kind": "stop-dead", "at_s": 300.5}]}, {"controller": controller}]
    result = run(trains=trains, signalling=MOVING)
    assert list(result.trains.status) == ["failed", "held"]
    assert list(result.trains.final_position_m) == approx([5810, 5660], abs=0.03)
    assert result.ok


@pytest.mark.parametrize("signalling", [{}, MOVING])
@pytest.mark.parametrize("length", [0, 100])
@pytest.mark.parametrize("step", [1, 5])
def test_the_monitor_sees_a_crash_even_within_a_step(signalling, length, step):
    trains = [{"start_m": 5500, "end_m": 5500, "at_end": "stay"}, {"controller": "full-throttle"}]
    keys = {"signalling": signalling, "atp": {"system": "none"}, "step_s": step}
    result = run({"length_m": length}, SIGNALS, trains, **keys)
    assert list(result.trains.status) == ["collided", "collided"]
    assert result.summary["safety"]["collisions"] == 1
    assert result.summary["safety"]["signals_passed_at_danger"] == 1
    assert len(events(result, "collision")) == 2


@pytest.mark.parametrize("seed", [*range(60), 151, 496, 511, 7195])
def test_random_lines_are_safe_and_everyone_arrives(seed):
    rng = np.random.default_rng(seed)
    places = np.unique(np.r_[0, rng.integers(1, 6000, 8)]).tolist()
    track = {
        "length_m": 6000,
        "speed_limits_kmh": [[at, rng.choice([20, 50, 90, 140])] for at in places],
        "gradients_permil": [[at, rng.uniform(-25, 25)] for at in places],
        "signals_m": np.unique(rng.integers(1, 6000, 10)).tolist(),
    }
    braking = [
        {"deceleration_ms2": 0.6},
        {"friction_kn": 35, "regenerative_kn": 40, "regenerative_kw": 400},
    ]
    stock = {
        "length_m": rng.choice([0, 80, 700]),
        "braking": braking[rng.integers(2)],
        "traction": {"max_force_kn": 100, "max_power_kw": 900},
        "resistance": {"a_n": 1000, "c_ns2_per_m2": 6},
    }
    trains = [
        {
            "controller": str(rng.choice(["time-optimal", "mpc", "full-throttle"])),
            "depart": rng.uniform(0, 200),
            "start_m": rng.choice([0, 0, rng.uniform(0, 3000)]),
            "max_speed_kmh": rng.choice([40, 140]),
            "stops": [{"at_m": rng.uniform(3500, 5500)}],
        }
        for _ in range(4)
    ]
    signalling = [{"overlap_m": rng.choice([0, 200])}, MOVING | {"margin_m": rng.choice([0, 50])}]
    keys = {"signalling": signalling[rng.integers(2)], "step_s": rng.choice([0.5, 1, 5])}
    result = run(stock, track, trains, **keys)
    assert result.summary["safety"] == SAFE
    assert set(result.trains.status) == {"arrived"}
    assert result.trains.overspeed_kmh.max() <= 0.31
    assert result.trains.solver_failures.sum() == 0
    heads = np.sort(column(result, "position_m").to_numpy(), axis=1)
    assert not (np.diff(heads) < stock["length_m"] - 0.01).any()
