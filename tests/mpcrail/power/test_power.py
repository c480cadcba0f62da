"""Traction equipment, energy balances, demand and load shifting."""

from itertools import product

import numpy as np
import pytest
from helpers import G, changed, first, line, run, scenario
from pytest import approx

import mpcrail

MOTOR = {"motors": 8, "magnetisation": [[0, 0], [10, 1.3], [22, 1.85]]}
HILLS = {"gradients_permil": [[0, 0], [2000, 15], [5000, -20], [8000, 0]], "stops_m": [6000]}
DRAG = {
    "rotating_mass_factor": 1.1,
    "resistance": {"a_n": 1500, "b_ns_per_m": 30, "c_ns2_per_m2": 8},
}
REGENERATING = {"efficiency": {"traction": 0.9, "regenerative": 0.8}, "auxiliary_kw": 50}


@pytest.mark.parametrize(("volts", "most", "first_break"), [(750, 460, 25), (600, 370, 20)])
def test_the_armature_current_of_appendix_3(volts, most, first_break):
    table = mpcrail.motor_table(80, line_voltage_v=volts, **MOTOR).set_index("speed_kmh")
    middle = most - (most - 325) * (35 - first_break) / (50 - first_break)
    assert list(table.armature_current_a[[0, first_break, 35, 50, 70]]) == approx(
        [most, most, middle, 325, 235]
    )
    assert table.line_current_a[70] == approx(4 * 235)
    assert table.chopper_ratio.round(9).is_monotonic_increasing
    efficiency = table.force_kn * table.index / 3.6 / (table.line_current_a * volts / 1e3)
    assert efficiency[10:].between(0.8, 0.97).all()


def effort(stock, kmh, **train):
    return (
        mpcrail.Simulation(scenario(stock, trains=[train]))
        .briefing("a")
        .force_limits_n(0, kmh / 3.6)
    )


def test_each_equipment_becomes_the_plants_curves():
    basic = {
        "traction": {"max_force_kn": 100, "base_speed_kmh": 30},
        "braking": {"electric_factor": 1.5, "friction_kn": 20},
    }
    assert (effort(basic, 20), effort(basic, 60)) == (
        approx((-170e3, 100e3)),
        approx((-95e3, 50e3)),
    )
    assert effort(basic, 60, power_share=0.5)[1] == approx(25e3)
    tables = [
        {"line_voltage_v": v, "curves_kn": [[[0, f / 2]], [[0, f], [100, f / 2]]]}
        for v, f in ((20_000, 80), (25_000, 100))
    ]
    notches = {"tables": tables, "line_voltage_v": 24_000, "locomotives": 3}
    assert effort({"traction": {"notch_tables": notches}}, 50)[1] == approx(3 * 96e3 * 0.75)
    assert effort({"traction": {"notch_tables": notches | {"notch": 1}}}, 50)[1] == approx(3 * 48e3)
    motor = mpcrail.motor_table(80, **MOTOR).set_index("speed_kmh").force_kn[40]
    assert effort({"max_speed_kmh": 80, "traction": {"dc_motor": MOTOR}}, 40)[1] == approx(
        1e3 * motor
    )


def test_starting_resistance_can_keep_a_train_from_starting():
    track = {"gradients_permil": [[0, 80]]}
    assert first(run({"resistance": {"starting_n": 20e3}}, track))["status"] == "arrived"
    assert (
        f"lacks {8 * G - 75:.1f} kN"
        in first(run({"resistance": {"starting_n": 25e3}}, track))["message"]
    )


@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "notch"])
def test_work_at_the_wheel_balances(controller):
    keys = {"trains": [{"end_speed_kmh": 50}], "controller": controller, "step_s": 0.1}
    result = run(DRAG, HILLS, **keys)
    path, way = result.trajectory, np.diff(result.trajectory.position_m)
    speed = (path.speed_ms[1:].to_numpy() + path.speed_ms[:-1].to_numpy()) / 2
    kinetic, potential = 1.1e5 * path.speed_ms.iloc[-1] ** 2 / 2, 1e5 * G * (45 - 60)
    resisted, braked = (
        way @ (1500 + 30 * speed + 8 * speed**2),
        way @ np.maximum(-path.force_n[:-1], 0),
    )
    assert first(result)["energy_kwh"] * 3.6e6 == approx(
        kinetic + potential + resisted + braked, rel=1e-3
    )


@pytest.mark.parametrize("feed_back", [False, True])
def test_substations_balance_against_trains(feed_back):
    sections = {"x": [{"track": "t", "to_m": 4000}], "y": [{"track": "t", "from_m": 4000}]}
    supply = {"sections": sections, "window_s": 300, "feed_back": feed_back}
    trains = [
        {"every_min": 2.5, "count": 5, "depart": 700.5},
        {"route": ["-t"], "depart": 9000, "controller": "mpc"},
    ]
    result = run(DRAG | REGENERATING, line(10_000, 1000) | HILLS, trains, supply=supply)
    found = result.demand.summary
    assert found["total_kwh"] - found["burnt_kwh"] == approx(
        result.trains.energy_kwh.sum(), rel=1e-9
    )
    assert sum(part["total_kwh"] for part in found["substations"]) == approx(found["total_kwh"])
    assert (found["burnt_kwh"] == 0) == feed_back
    assert result.demand.windows.power_kw.sum() / 12 == approx(found["total_kwh"])


def test_windows_peak_and_load_factor_by_hand():
    """Each train draws 20 MJ in its first 20 s: two in the first half hour, one in the third."""
    found = mpcrail.demand(scenario(trains=[{}, {"depart": 900}, {"depart": 3700}])).summary
    assert (found["total_kwh"], found["peak_kw"], found["load_factor"]) == approx(
        (60 / 3.6, 40e3 / 1800, 0.5)
    )
    assert found["peak_trains_kw"] == approx({"a": 20e3 / 1800, "b": 20e3 / 1800})


def test_regeneration_offsets_only_other_trains_in_the_section():
    stock, tracks = {"efficiency": {"regenerative": 1}}, {"u": line(10_000)}
    trains = [
        {},
        {"route": ["u"], "depart": 490, "end_speed_kmh": 72},
    ]  # it starts as the first brakes

    def total(**supply):
        return (
            mpcrail.demand(scenario(stock, trains=trains, tracks=tracks, supply=supply)).summary[
                "total_kwh"
            ]
            * 3.6
        )

    assert total(sections={"x": ["t"], "y": ["u"]}) == approx(40)
    assert total() == approx(40 - (0.1 * 8**2 / 2 + 0.05 * (16 + 10) / 2 * 12), rel=1e-3)
    assert mpcrail.demand(scenario(stock, {"length_m": 300})).summary["total_kwh"] * 3.6 == approx(
        10
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"x": [{"track": "t", "to_m": 4000}], "y": [{"track": "t", "from_m": 4500}]},
            "'x' and 'y' leave a gap from 4000 to 4500",
        ),
        (
            {"x": [{"track": "t", "to_m": 4000}], "y": [{"track": "t", "from_m": 3000}]},
            "'x' and 'y' overlap from 3000 to 4000",
        ),
        ({"x": [{"track": "t", "to_m": 4000}]}, "on 't', 'x' and its end leave a gap"),
        ({"x": ["t", "tt"]}, "sections.x: unknown track 'tt'"),
    ],
)
def test_sections_must_cover_the_tracks_once(sections, message):
    with pytest.raises(mpcrail.InputError, match=message):
        scenario(supply={"sections": sections})


@pytest.mark.parametrize("seed", range(3))
def test_shifting_finds_what_exhaustive_search_finds(seed):
    rng = np.random.default_rng(seed)
    stock = DRAG | {"traction": {"max_force_kn": 100, "max_power_kw": 700}}
    trains = [{"depart": 100 * n + rng.uniform(0, 60)} for n in range(3)]
    supply = {"window_s": 200, "max_late_s": 300, "hold_step_s": 100, "power_shares": [0.5]}
    case = scenario(
        stock, line(6000, 1000) | {"gradients_permil": [[0, 12]]}, trains, supply=supply, step_s=5
    )
    latest, peaks = [t["arrival_s"] + 300 for t in mpcrail.run(case).summary["trains"]], []
    for choice in product(product((0, 100, 200, 300), (1, 0.5)), repeat=3):
        shifted = [
            t | {"delay_s": hold, "power_share": share}
            for t, (hold, share) in zip(case.model_dump()["trains"], choice, strict=True)
        ]
        summary = mpcrail.run(changed(case, trains=shifted), trajectory=False).summary
        if all(
            t["arrival_s"] <= limit + 1e-6
            for t, limit in zip(summary["trains"], latest, strict=True)
        ):
            peaks.append(summary["demand"]["peak_kw"])
    assert mpcrail.shift_load(case, trials=200).summary["peak_kw"] == approx(min(peaks))


def test_shifting_the_example(tmp_path):
    before = mpcrail.run("heavy-haul", trajectory=False)
    mpcrail.shift_load("heavy-haul", trials=100).save(tmp_path)
    after = mpcrail.run(tmp_path / "scenario.yaml", trajectory=False)
    assert after.summary["demand"]["peak_kw"] < 0.95 * before.summary["demand"]["peak_kw"]
    assert (after.trains.arrival_s <= before.trains.arrival_s + 1800 + 1e-6).all()


def test_the_shifted_scenario_keeps_the_controller_it_was_found_with(tmp_path):
    mpcrail.shift_load(scenario(trains=[{}]), controller="pid", trials=3).save(tmp_path)
    assert list(mpcrail.run(tmp_path / "scenario.yaml").trains.controller) == ["pid"]


def test_a_study_gives_the_load_factors_distribution():
    runs = mpcrail.study(
        {
            "scenario": "heavy-haul",
            "runs": 4,
            "sample": {"trains.0.delay_s": {"uniform": [0, 3600]}},
        },
        workers=1,
    ).runs
    assert runs.load_factor.nunique() == 4
