"""Trains of cars under the controllers, the signalling and ATP; and what is said of them."""

import numpy as np
import pytest
from consists import GEAR, SPRING, pulled, stock
from helpers import SAFE, changed, column, events, first, run, scenario
from pytest import approx
from random_railways.checker import check
from random_railways.generator import generate
from scipy.optimize import linprog

import mpcrail


@pytest.mark.parametrize("controller", ["mpc", "eco"])
@pytest.mark.parametrize("name", ["eight-cars", "ore-train"])
def test_the_examples_stop_well_and_low_forces_are_lower(name, controller):
    peaks = []
    for sharing in ("proportional", "low-forces"):
        case = changed(mpcrail.example(name), {"force_sharing": sharing})
        result = mpcrail.run(case, controller=controller, baseline=False)
        train = first(result)
        assert (result.ok, train["atp_interventions"]) == (True, 0)
        assert train["stop_error_m"] < 1
        assert abs(train["delay_s"]) < 3
        peaks.append(max(train["max_tension_kn"], train["max_compression_kn"]))
    assert peaks[1] < peaks[0]


@pytest.mark.parametrize("seed", range(8))
def test_sharing_for_low_forces_finds_what_a_linear_programme_does(seed):
    rng = np.random.default_rng(seed)
    masses, powered = rng.uniform(20, 80, 7), rng.choice(7, 3, replace=False)
    cars = stock(masses.tolist(), powered.tolist(), SPRING | {"tolerated_kn": 1e6})
    result = pulled(cars, 60e3, train={"force_sharing": "low-forces"})
    before, loads = np.tri(6, 7), 60 * masses.cumsum()[:-1] / masses.sum()
    bounds = [(0, 100 * m / masses[powered].sum() * (n in powered)) for n, m in enumerate(masses)]
    rows = np.c_[np.r_[before, -before], -np.ones(12)]
    best = linprog(
        [0] * 7 + [1], rows, np.r_[loads, -loads], [[1] * 7 + [0]], [60], [*bounds, (0, None)]
    )
    assert abs(result.coupler_forces_kn("a").iloc[-1]).max() == approx(best.fun, abs=0.02)


def test_a_controller_may_give_each_car_its_force():
    result = pulled(stock([50, 50, 50], (0, 2)), lambda seen: [10e3, 30e3, 1e6])
    assert result.trajectory.force_n.iloc[-2] == approx(60e3)  # the middle one has no motors
    assert result.coupler_forces_kn("a").iloc[-1].tolist() == approx([-10, -30], abs=0.01)
    assert (
        "one for each of the 3 cars"
        in first(pulled(stock([50] * 3), lambda seen: [1, 2]))["message"]
    )


def test_atp_overrides_such_forces():
    result = run(stock([50, 50], (0, 1)), controller=lambda seen: np.full(2, 50e3))
    assert (result.summary["safety"], first(result)["status"]) == (SAFE, "arrived")


def test_a_loop_of_ones_own_may_too_and_then_hand_back():
    simulation = mpcrail.Simulation(scenario(stock([50, 50], (0, 1))), controller="mpc")
    for _ in range(10):
        simulation.step({"a": (0.0, 40e3)})
    result = simulation.finish()
    assert result.coupler_forces_kn("a")[1][[9.0, 100.0]].tolist() == approx([-20, 0], abs=0.01)
    assert result.ok


def test_notches_are_played_back():
    diesel = {
        "traction": {"max_force_kn": 80, "max_power_kw": 1600},
        "braking": {"regenerative_kn": 40},
    }
    controller = {"name": "playback", "notches": [[2, 4], [40, -2]]}
    rows = run(diesel, controller=controller, max_time_s=50).trajectory.set_index("time_s")
    assert rows.force_n[[1, 5, 45]].tolist() == approx([0, 40e3, -10e3])
    assert rows.force_n[39] * rows.speed_ms[39] == approx(400e3)


@pytest.mark.parametrize(
    "options", [{}, {"notches": [[5, 1], [2, 2]]}, {"notches": [[0, 9]]}, {"notches": "x"}]
)
def test_bad_notches_are_refused(options):
    with pytest.raises(mpcrail.InputError, match="notch"):
        run(controller={"name": "playback"} | options)


def test_the_train_behind_is_kept_from_the_true_rear():
    """The leader stops dead with its soft couplers stretched."""
    soft = stock([20] * 5, coupler={"stiffness_kn_per_m": 20, "damping_kns_per_m": 20})
    trains = [
        {
            "start_m": 500,
            "controller": "full-throttle",
            "faults": [{"kind": "stop-dead", "at_s": 15}],
        },
        {"depart": 30},
    ]
    result = run(soft, trains=trains, signalling={"system": "moving-block", "margin_m": 10})
    stretch = result.coupler_forces_kn("a").iloc[-1].sum() / 20
    heads = column(result, "position_m").iloc[-1]
    assert stretch > 5
    assert heads.a - heads.b == approx(100 + stretch + 10, abs=0.3)


def test_a_long_train_with_little_room_to_stop_in_gets_a_warning():
    assert not mpcrail.Simulation("ore-train").warnings
    (warning,) = mpcrail.Simulation(
        changed(mpcrail.example("ore-train"), stop_tolerance_m=2)
    ).warnings
    assert "raise stop_tolerance_m" in warning


def test_the_results_say_where_and_when_and_report_an_overload(tmp_path):
    cars = stock([50] * 4, coupler=SPRING | {"limit_kn": 60})
    result = pulled(cars, lambda seen: 100e3 * (20 <= seen.time_s < 30), train={"start_m": 100})
    train, (overload,) = first(result), events(result, "coupler-overload").itertuples()
    assert (train["max_tension_joint"], train["max_tension_at_m"]) == (1, approx(80, abs=0.3))
    assert 20 < overload.time_s <= train["max_tension_at_s"] < 21
    assert train["max_tension_kn"] == result.joints.max_tension_kn.max() > 75
    assert "joint 1 passed its limit" in train["message"]
    result.save(tmp_path)
    assert {"joints.csv", "couplers.png"} <= {path.name for path in tmp_path.iterdir()}


def test_compare_and_study_report_the_forces():
    case = scenario(stock([50, 50]), {"length_m": 1000}, [{"controller": "mpc"}])
    alone = first(mpcrail.run(case))["max_tension_kn"]
    compared = mpcrail.compare([case], ["mpc"], workers=1)
    assert compared.table.max_tension_kn.tolist() == approx([alone])
    assert "Tension, kN" in compared.markdown()
    sweep = {"stock.s.cars.1.mass_t": [50, 150]}
    runs = mpcrail.study({"scenario": case, "sweep": sweep}, workers=1).runs
    assert runs.max_tension_kn[0] == approx(alone)
    assert runs.max_tension_kn[1] > 1.2 * alone


@pytest.mark.parametrize(
    ("cars", "words"),
    [
        (stock([50, 0]), r"cars\[1\].mass_t"),
        (
            {"cars": [{"length_m": 20, "powered": True}], "coupler": SPRING},
            r"cars\[0\].mass_t: is missing",
        ),
        (stock([50, 50], ()), "no car is powered"),
        (
            stock([50, 50], coupler={"gear": [[0, 0, 0], [10, 100, 150]]}),
            "unloading curve lies above",
        ),
        (stock([50, 50], coupler={"stiffness_kn_per_m": 1e9}), "too stiff to integrate"),
        (stock([50, 50], coupler=GEAR | {"step_s": 0.05}), "too stiff to integrate"),
        (stock([50, 50], coupler=None), "coupler: is missing"),
        ({"coupler": SPRING}, "cars: is missing"),
        (stock([50]), "2 to 2000 cars"),
    ],
)
def test_bad_cars_are_refused_by_name(cars, words):
    with pytest.raises(mpcrail.InputError, match=words):
        run(cars)


def with_cars(seed):
    """A random railway, with each stock cut into cars."""
    keys, rng = generate(seed), np.random.default_rng(seed)
    for each in keys["stock"].values():
        count = int(rng.integers(2, 9))
        car = {"mass_t": each["mass_t"] / count, "length_m": max(each["length_m"], 30) / count}
        each["cars"] = [car | {"powered": n == 0 or rng.random() < 0.3} for n in range(count)]
        each["cars"][-1] |= {"powered": True, "delay_s": 1} if rng.random() < 0.3 else {}
        each["coupler"] = SPRING | {"slack_m": 0.02} if rng.random() < 0.5 else GEAR
        each |= {"air_brake": {"fill_s": 4, "empty_s": 6}} if rng.random() < 0.4 else {}
    for train in keys["trains"]:
        train["force_sharing"] = str(rng.choice(["proportional", "low-forces"]))
    return mpcrail.Scenario(**keys | {"max_time_s": 900})


@pytest.mark.parametrize(
    "seed", [*range(30), 34, 36, 68, 70, 133, 144, 186, 205, 212, 282, 314, 441]
)
def test_protection_holds_for_trains_of_cars(seed):
    result = mpcrail.Simulation(case := with_cars(seed)).finish()
    allowed = {"overspeeds", "overspeed"} if case.atp.system == "etcs" else set()
    assert {kind for kind, count in result.summary["safety"].items() if count} <= allowed
    assert (
        check(case, result.trajectory).certain.keys() & {"overrun", "overspeed", "withdrawal"}
        <= allowed
    )
