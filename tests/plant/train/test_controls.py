"""Real sensors and controls, each against its closed form. `SIMPLE` gains 1 m/s2 for 100 kN."""

import numpy as np
import pytest
from consists import stock
from helpers import SAFE, first, run, scenario
from pytest import approx

import mpcrail

FREE = {"speed_limits_kmh": [[0, 360]], "length_m": 50_000}
SEVEN = {"traction": 7, "braking": 7}


def driven(law, changes=None, train=(), **keys):
    """Give the observations and the trajectory under a force that is a function of the time."""
    seen = []

    def controller(observation):
        seen.append(observation)
        return law(observation.time_s)

    result = run(changes, FREE, [dict(train)], controller, **{"max_time_s": 20} | keys)
    return seen, result.trajectory


@pytest.mark.parametrize("lag", [0, 1])
def test_without_a_force_sensor_the_force_is_the_command(lag):
    actual = {"force_sensor": False, "traction_factor": 0.8, "traction_lag_s": lag}
    seen, rows = driven(lambda t: 1e4 + 1e3 * t, train={"actual": actual})
    commands = [1e4 + 1e3 * t for t in range(19)]
    assert [o.force_n for o in seen[1:20]] == [o.applied_n for o in seen[1:20]] == approx(commands)
    assert rows.force_n[15] == approx(0.8 * (25e3 - lag * 1e3), rel=1e-3)


def test_with_a_force_sensor_the_two_differ():
    seen, _ = driven(lambda t: 1e6, train={"actual": {"traction_factor": 0.9}})
    assert (seen[5].force_n, seen[5].applied_n) == approx((9e4, 1e5))


@pytest.mark.parametrize("actual", [{}, {"traction_lag_s": 0.5}, {"brake_factor": 1.1}])
def test_what_is_applied_is_what_atp_lets_pass(actual):
    seen = []
    track = {"gradients_permil": [[0, 10]]}
    run(None, track, [{"actual": actual}], lambda o: seen.append(o) or 1e5, max_time_s=200)
    assert (seen[150].applied_n, seen[150].overridden) == (approx(9806.65, rel=0.01), True)


@pytest.mark.parametrize(("delay", "step"), [(0.3, 1), (0.3, 0.2), (2.5, 0.5), (0.1, 5)])
def test_the_speed_is_old(delay, step):
    seen, _ = driven(lambda t: 5e4, train={"actual": {"speed_delay_s": delay}}, step_s=step)
    late = [o for o in seen if o.time_s >= delay + 0.25]
    assert [o.speed_ms for o in late] == approx([0.5 * (o.time_s - delay) for o in late])
    assert [o.position_m for o in late] == approx([0.25 * o.time_s**2 for o in late])


def test_the_speed_comes_in_steps():
    seen, rows = driven(lambda t: 37e3, train={"actual": {"speed_step_kmh": 2}})
    nearest = 2 * np.round(3.6 * rows.speed_ms[:20] / 2)
    assert [3.6 * o.speed_ms for o in seen[:20]] == approx(list(nearest))


@pytest.mark.parametrize("cars", [None, stock([50, 50], (0, 1))], ids=["rigid", "cars"])
@pytest.mark.parametrize(("traction", "brake"), [(0.9, 1.1), (1.2, 0.7)])
def test_the_true_forces_are_factors_of_the_commanded(traction, brake, cars):
    actual = {"traction_factor": traction, "brake_factor": brake}
    _, rows = driven(lambda t: 1e6 if t < 10 else -4e4, cars, {"actual": actual})
    assert rows.speed_ms[10] == approx(10 * traction)
    assert rows.speed_ms[15] == approx(10 * traction - 5 * 0.4 * brake)


@pytest.mark.parametrize(("share", "safe"), [(1.0, False), (0.8, True)])
def test_atp_is_not_told_of_weak_brakes(share, safe):
    trains = [{"actual": {"brake_factor": 0.8}}]
    result = run(trains=trains, controller="full-throttle", atp={"brake_share": share})
    assert (result.summary["safety"] == SAFE) == safe
    assert first(result)["final_position_m"] == approx(10_000 + 100 * (not safe), abs=0.01)
    assert "ATP held it" not in (first(result)["message"] or "")


@pytest.mark.parametrize(
    ("command", "force"),
    [(5e3, 0), (8e3, 1e5 / 7), (6e4, 4e5 / 7), (1e6, 1e5), (-1.2e4, -1e5 / 7), (-1e6, -5e4)],
)
def test_a_command_is_rounded_to_a_notch(command, force):
    seen, rows = driven(lambda t: command, {"notches": SEVEN}, {"start_speed_kmh": 100})
    assert (rows.force_n[3], seen[4].applied_n) == approx((force, force))


def test_a_notch_is_a_share_of_the_most_force_at_that_speed():
    changes = {"notches": {"traction": 4}, "traction": {"max_force_kn": 100, "max_power_kw": 1000}}
    _, rows = driven(lambda t: 2.4e4, changes, {"start_speed_kmh": 72}, step_s=0.1)
    assert rows.force_n[10] == approx(0.5 * 1e6 / rows.speed_ms[10])


def test_a_notch_is_held():
    changes = {"notches": {"traction": 10, "hold_s": 3}}
    _, rows = driven(lambda t: 1e4 * (1 + t % 10), changes)
    assert list(rows.force_n[:10] / 1e4) == approx([1, 1, 1, 4, 4, 4, 7, 7, 7, 10])


def test_atp_takes_notches_and_is_not_bound_by_the_hold():
    seen = []
    changes = {"notches": SEVEN | {"hold_s": 60}}
    result = run(changes, controller=lambda o: seen.append(o.applied_n) or 1e5, step_s=0.2)
    assert (result.ok, first(result)["max_speed_kmh"] < 77) == (True, True)
    notches = np.array([7 * force / (1e5 if force > 0 else 5e4) for force in seen])
    assert notches == approx(notches.round(), abs=1e-6)


@pytest.mark.parametrize("pause", [0.6, 2])
def test_there_is_no_force_during_the_changeover(pause):
    def law(time):
        return -5e4 if 10 <= time < 15 else 1e5

    _, rows = driven(law, {"changeover_s": pause})
    assert rows.speed_ms[15] == approx(10 - 0.5 * (5 - pause))
    assert rows.speed_ms[19] == approx(rows.speed_ms[15] + 4 - pause)


def test_coasting_counts_towards_the_changeover():
    _, rows = driven(lambda t: 1e5 if t < 10 else 0 if t < 12 else -5e4, {"changeover_s": 3})
    assert list(rows.force_n[11:14]) == approx([0, 0, -5e4])


@pytest.mark.parametrize("controller", ["mpc", "eco", "pid", "full-throttle"])
def test_a_controller_gets_there_with_all_of_them(controller):
    actual = {"force_sensor": False, "speed_delay_s": 0.3, "speed_step_kmh": 0.5}
    actual |= {"traction_factor": 1.1, "brake_factor": 1.05, "brake_lag_s": 0.5}
    changes = {"notches": SEVEN | {"hold_s": 1}, "changeover_s": 0.5}
    assert run(changes, {"length_m": 2000}, [{"actual": actual}], controller, step_s=0.2).ok


def test_a_controller_is_briefed_on_them():
    actual = {"force_sensor": False, "speed_delay_s": 0.3, "speed_step_kmh": 3.6}
    changes = {"notches": {"traction": 4, "braking": 7, "hold_s": 1}, "changeover_s": 2}
    told = mpcrail.Simulation(scenario(changes, trains=[{"actual": actual}])).briefing("a")
    assert (told.force_sensor, told.speed_delay_s, told.speed_step_ms) == (False, 0.3, 1.0)
    controls = (told.traction_notches, told.braking_notches, told.notch_hold_s, told.changeover_s)
    assert controls == (4, 7, 1, 2)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"stock": {"notches": {"traction": 0}}}, "notches.traction"),
        ({"stock": {"notches": {"braking": 2.5}}}, "notches.braking"),
        ({"stock": {"notches": {"hold_s": -1}}}, "notches.hold_s"),
        ({"stock": {"notches": {"tractoin": 7}}}, "tractoin"),
        ({"stock": {"changeover_s": -1}}, "changeover_s"),
        ({"trains": [{"actual": {"force_sensor": "perhaps"}}]}, "force_sensor"),
        ({"trains": [{"actual": {"speed_delay_s": -0.1}}]}, "speed_delay_s"),
        ({"trains": [{"actual": {"speed_delay_s": 10}}], "step_s": 0.01}, "speed_delay_s"),
        ({"trains": [{"actual": {"speed_step_kmh": float("nan")}}]}, "speed_step_kmh"),
        ({"trains": [{"actual": {"traction_factor": 0}}]}, "traction_factor"),
        ({"trains": [{"actual": {"brake_factor": 90}}]}, "brake_factor"),
        ({"atp": {"traction_factor": 0.9}}, "atp.traction_factor"),
        ({"track": {"neutral_sections_m": [[9, 5]]}}, "neutral_sections_m"),
        ({"track": {"neutral_sections_m": [[0, 9], [8, 20]]}}, "neutral_sections_m"),
        ({"track": {"neutral_sections_m": [[0, 20_000]]}}, "neutral_sections_m"),
        ({"track": {"neutral_sections_m": [5, 9]}}, "neutral_sections_m"),
        ({"track": {"adhesion_announced": 0.1}}, "adhesion_announced"),
    ],
)
def test_a_bad_value_is_refused_by_name(keys, name):
    with pytest.raises(mpcrail.InputError, match=name):
        scenario(**keys)
