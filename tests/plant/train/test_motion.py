"""The time-optimal driver against closed forms, published values and SciPy's integrator."""

from math import log, sqrt

import numpy as np
import pytest
from helpers import G, data, events, first, run, ttobench_case
from pytest import approx
from scipy.integrate import quad, solve_ivp

import mpcrail

STEPS = [0.1, 1, 5]


@pytest.mark.parametrize("step", STEPS)
def test_blendinger_closed_form(step):
    result = run(
        {"mass_t": 500, "traction": {"max_power_kw": 250}},
        {
            "length_m": 30_000,
            "speed_limits_kmh": [[0, 108]],
            "points": [{"at_m": 15998 / 3, "name": "p"}],
        },
        [{"start_speed_kmh": 3.6}],
        step_s=step,
    )
    passing, reach = events(result, "pass", "reach").itertuples()
    assert (passing.time_s, passing.speed_ms) == approx((399, 20), abs=1e-6)
    assert (reach.time_s, reach.position_m) == approx((899, 53998 / 3), abs=1e-6)


@pytest.mark.parametrize("step", STEPS)
def test_force_then_power_closed_form(step):
    result = run({"traction": {"max_force_kn": 100, "max_power_kw": 730}}, step_s=step)
    assert events(result, "reach").time_s.item() == approx(7.3 + (400 - 7.3**2) / 14.6, abs=1e-5)


@pytest.mark.parametrize("step", STEPS)
def test_switching_points(step):
    points = events(run(step_s=step), "reach", "leave", "reverse", "arrive")
    assert list(points.event) == ["reach", "leave", "arrive"]
    assert list(points.position_m) == approx([200, 9600, 10_000], abs=1e-6)
    assert list(points.time_s) == approx([20, 490, 530], abs=1e-6)

    points = events(run(track={"length_m": 300}, step_s=step), "reach", "leave", "reverse")
    assert list(points.event) == ["reverse"]
    assert (points.position_m.item(), points.time_s.item()) == approx((100, sqrt(200)), abs=1e-6)


@pytest.mark.parametrize(
    ("train", "path", "seconds"),
    [
        ("freight", "const", 748.4),
        ("freight", "slope", 840.1),
        ("freight", "speed", 753.7),
        ("freight", "realworld", 8737.6),
        ("local", "const", 393.9),
        ("local", "slope", 397.7),
        ("local", "speed", 525.6),
        ("local", "realworld", 3439.5),
    ],
)
def test_railtoolkit_running_times(train, path, seconds):
    files = data(f"railtoolkit/paths/{path}.yaml"), data(f"railtoolkit/trains/{train}.yaml")
    result = mpcrail.run(mpcrail.single_train(*files), controller="time-optimal")
    assert first(result)["running_time_s"] == approx(seconds, abs=0.06)


@pytest.mark.parametrize(
    ("track", "seconds"),
    [("00_reference", 311.16), ("CH_Fribourg_Bern", 1141.22), ("00_var_speed_limit_100", 1453.53)],
)
def test_ttobench_least_times(track, seconds):
    result = mpcrail.run(ttobench_case(track), controller="time-optimal")
    assert first(result)["running_time_s"] == approx(seconds, rel=1e-3)


def test_braking_by_force_against_drag():
    """v^2 + F/c decays exponentially with distance."""
    result = run({"braking": {"friction_kn": 40}, "resistance": {"c_ns2_per_m2": 50}})
    leave = events(result, "leave")
    assert 10_000 - leave.position_m.item() == approx(1e5 / 100 * log(1 + 50 * 400 / 4e4), abs=2e-3)
    braking = quad(lambda v: 1e5 / (4e4 + 50 * v * v), 0, 20)[0]
    assert first(result)["arrival_s"] - leave.time_s.item() == approx(braking, abs=5e-3)


def test_a_limit_holds_until_the_rear_clears_it_however_short():
    result = run(track={"speed_limits_kmh": [[0, 72], [5000, 18], [5003, 72]]})
    points = events(result, "reach", "leave")
    assert list(points.position_m)[1:5] == approx([4625, 5000, 5103, 5290.5], abs=1e-6)


def test_a_far_limit_binds_before_a_near_one():
    result = run(track={"speed_limits_kmh": [[0, 72], [5000, 68.4], [5050, 18]]})
    assert events(result, "leave").position_m.iloc[0] == approx(5050 - 375, abs=1e-6)


def test_thousands_of_short_intervals_change_nothing():
    rows = [[at, 72 + 1e-9 * (at % 2)] for at in range(10_000)]
    result = run({"length_m": 0}, {"speed_limits_kmh": rows}, step_s=5)
    assert first(result)["running_time_s"] == approx(530, abs=1e-5)


def test_speed_lost_on_a_climb_with_the_gradient_averaged_over_the_train():
    stock = {"length_m": 400, "traction": {"max_force_kn": 20}}
    track = {
        "gradients_permil": [[0, 0], [3000, 30], [4500, 0]],
        "points": [{"at_m": 4500, "name": "top"}],
    }
    result = run(stock, track)
    leave = 3000 + 400 * 0.2 / (0.03 * G)
    assert events(result, "leave").position_m.iloc[0] == approx(leave, abs=1e-5)
    lost = (0.03 * G - 0.2) * (1100 + (3400 - leave) / 2)
    assert events(result, "pass").speed_ms.item() == approx(sqrt(400 - 2 * lost), abs=1e-6)


HEAVY = {"length_m": 0, "braking": {"friction_kn": 20}}
DESCENT = {"gradients_permil": [[0, 0], [4000, -25], [5000, 0]]}


def test_a_descent_that_the_brakes_cannot_hold_is_entered_slowly():
    result = run(HEAVY, DESCENT | {"points": [{"at_m": 4000, "name": "top"}]})
    gained = 2 * (0.025 * G - 0.2) * 1000
    assert events(result, "pass").speed_ms.item() == approx(sqrt(400 - gained), abs=1e-6)
    assert first(result)["max_speed_kmh"] == approx(72, abs=1e-6)
    assert result.trajectory.force_n.min() >= -20e3 - 1e-6


@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "full-throttle"])
@pytest.mark.parametrize("length", [0, 600])
def test_a_heavy_train_on_a_steep_descent_into_a_low_limit(controller, length):
    track = DESCENT | {"speed_limits_kmh": [[0, 72], [5000, 45]]}
    result = run(HEAVY | {"length_m": length}, track, controller=controller)
    beyond = result.trajectory.query("position_m >= 5000")
    assert result.ok
    assert beyond.speed_ms.max() * 3.6 <= (45.31 if controller == "full-throttle" else 45.1)
    assert first(result)["final_position_m"] == approx(10_000, abs=0.1)


def test_a_runaway_is_reported():
    result = run(HEAVY, {"gradients_permil": [[0, 0], [2000, -60], [4000, 0]]})
    assert not result.ok
    assert result.summary["safety"]["overspeeds"] == 1
    assert first(result)["max_speed_kmh"] == approx(
        3.6 * sqrt(0.25 + 4000 * (0.06 * G - 0.2)), rel=1e-4
    )


def test_curve_resistance_follows_roeckl():
    for radius, permil in ((500, 650 / 445), (-300, 650 / 245), (200, 500 / 170)):
        cruise = run(track={"curves_m": [[0, radius, radius]]}).trajectory.iloc[100]
        assert cruise.force_n == approx(1e5 * G * permil / 1e3)


def test_a_clothoid_takes_the_work_of_its_radii():
    result = run({"length_m": 0}, {"curves_m": [[0, 0, 0], [2000, 0, 400], [2500, 0, 0]]})
    work = quad(lambda s: 1e5 * G * 0.65 / (400 * 500 / s - 55), 1e-9, 500)[0]
    assert first(result)["energy_kwh"] * 3.6e6 - 1e5 * 200 == approx(work, rel=1e-3)


def test_energy_is_drawn_less_regenerated():
    efficiency = {"efficiency": {"traction": 0.8, "regenerative": 0.5}}
    assert first(run(efficiency))["energy_kwh"] == approx(2e7 * (1 / 0.8 - 0.5) / 3.6e6)
    limited = efficiency | {"braking": {"deceleration_ms2": 0.5, "regenerative_kn": 20}}
    assert first(run(limited))["energy_kwh"] == approx((2e7 / 0.8 - 0.5 * 2e4 * 400) / 3.6e6)


def test_a_table_and_the_actual_train_against_scipy():
    curve = [[0, 120], [20, 110], [21, 70], [60, 40]]
    stock = {
        "traction": curve,
        "rotating_mass_factor": 1.1,
        "resistance": {"a_n": 2000, "b_ns_per_m": 50, "c_ns2_per_m2": 8},
    }
    actual = {"actual": {"mass_factor": 1.2, "resistance_factor": 1.4}}
    reach = events(run(stock, {"gradients_permil": [[0, 5]]}, [actual]), "reach")

    def slope(_, state):
        v = state[1]
        force = 1e3 * np.interp(v * 3.6, *np.transpose(curve)) - 1.4 * (2000 + 50 * v + 8 * v * v)
        return v, (force - 1.2e5 * G * 0.005) / 1.32e5

    exact = solve_ivp(slope, (0, 99), (0, 0), events=lambda _, s: s[1] - 20, rtol=1e-11, atol=1e-11)
    assert reach.time_s.item() == approx(exact.t_events[0][0], abs=1e-4)


def test_a_track_run_backwards_mirrors_its_data():
    there = {
        "speed_limits_kmh": [[0, 72], [1000, 36]],
        "gradients_permil": [[0, 9], [3000, -4]],
        "stops_m": [2000],
    }
    back = {
        "speed_limits_kmh": [[0, 36], [9000, 72]],
        "gradients_permil": [[0, 4], [7000, -9]],
        "stops_m": [8000],
    }
    one, other = first(run(track=there, trains=[{"route": ["-t"]}])), first(run(track=back))
    assert (one["running_time_s"], one["energy_kwh"]) == approx(
        (other["running_time_s"], other["energy_kwh"])
    )
