"""Timing points, the energy-optimal plan, `eco` and the classic drivers."""

from math import sqrt
from random import Random

import pytest
from helpers import CASES, changed, data, data_files, first, line, run, scenario, ttobench_case
from pytest import approx

import mpcrail

REFERENCES = [
    ("00_reference", 360, 61.883),
    ("CH_Fribourg_Bern", 1260, 88.484),
    ("00_var_speed_limit_100", 1541, 440.14),
]
DRAG = {"resistance": {"a_n": 1500, "c_ns2_per_m2": 8}}


def planned(case):
    return mpcrail.plan(case).summary["trains"][0]


@pytest.mark.parametrize(("track", "seconds", "energy"), REFERENCES)
def test_the_reference_energies(track, seconds, energy):
    train = planned(changed(ttobench_case(track), {"arrive": seconds}))
    assert (train["arrival_s"], train["energy_kwh"]) == (
        approx(seconds, abs=1e-2),
        approx(energy, rel=1e-3),
    )


def test_without_resistance_it_speeds_up_once_and_coasts():
    """10,000 = 700 v - v^2/2 - v^2, with 1 m/s2 up and 0.5 down."""
    speed = (700 - sqrt(700**2 - 60_000)) / 3
    assert planned(scenario(trains=[{"arrive": 700}]))["energy_kwh"] == approx(
        5e4 * speed**2 / 3.6e6, rel=1e-3
    )


@pytest.mark.parametrize(
    "train", ["ttobench/trains/CH_Stadler_FLIRT_TPF.json", "railtoolkit/trains/local.yaml"]
)
@pytest.mark.parametrize("track", data_files("ttobench/tracks/*", "railtoolkit/paths/*"))
def test_it_solves_on_every_line(track, train):
    case = mpcrail.single_train(data(track), data(train))
    results = [planned(case)]
    for slack in (1.03, 1.1, 1.3):
        due = slack * results[0]["arrival_s"]
        results.append(planned(changed(case, {"arrive": due})))
        assert (results[-1]["arrival_s"], results[-1]["message"]) == (approx(due, abs=0.05), None)
        assert results[-1]["energy_kwh"] < results[-2]["energy_kwh"]


def test_slack_is_shared_between_legs_and_timing_points_hold():
    stops = [{"at_m": 2000, "dwell_s": 20}]
    shared = mpcrail.plan(scenario(DRAG, trains=[{"stops": stops, "arrive": 700}]))
    left = shared.profile.query("position_m == 2000").time_s.item()
    for shift in (-10, 10):
        fixed = [
            stops[0] | {"arrive": left - 20 + shift},
            {"at_m": 6000, "passing": True, "earliest": 300, "arrive": 440},
        ]
        other = mpcrail.plan(scenario(DRAG, trains=[{"stops": fixed, "arrive": 700}]))
        assert other.summary["trains"][0]["energy_kwh"] > shared.summary["trains"][0]["energy_kwh"]
        assert other.profile.query("position_m == 2000").time_s.item() == approx(
            left + shift, abs=0.01
        )
        assert other.profile.query("position_m == 6000").time_s.item() <= 440.01


def test_a_time_that_cannot_be_met_gives_the_fastest_run():
    case = scenario(trains=[{"arrive": 500}])
    assert (planned(case)["delay_s"], planned(case)["message"]) == (
        approx(30),
        "cannot arrive by 500 s; the fastest run is 30.0 s late",
    )
    for controller in ("mpc", "eco"):
        assert first(mpcrail.run(case, controller=controller))["delay_s"] == approx(32, abs=2)


def test_the_tradeoff_falls():
    curve = mpcrail.plan(scenario(DRAG)).tradeoff()
    assert curve.running_time_s.is_monotonic_increasing
    assert curve.energy_kwh.is_monotonic_decreasing


@pytest.mark.parametrize(("track", "seconds", "_"), REFERENCES)
def test_eco_in_closed_loop(track, seconds, _):
    case = changed(
        ttobench_case(track), {"arrive": seconds, "start_speed_kmh": 0, "end_speed_kmh": 0}
    )
    train = first(mpcrail.run(case, controller="eco", baseline=False))
    assert abs(train["delay_s"]) <= 1
    assert train["energy_kwh"] <= 1.02 * planned(case)["energy_kwh"]
    assert (train["stop_error_m"] <= 0.3, train["atp_interventions"]) == (True, 0)
    heavier = changed(case, {"actual": {"mass_factor": 1.15}})
    assert abs(first(mpcrail.run(heavier, controller="eco", baseline=False))["delay_s"]) <= 2


@pytest.mark.parametrize("controller", ["mpc", "eco"])
@pytest.mark.parametrize(
    ("train", "keys"),
    [
        ({"delay_s": 30}, {}),
        ({"stops": [{"at_m": 3000, "delay_s": 30}]}, {}),
        (
            {},
            {
                "rules": [
                    {"initially_blocked": "a@t:3"},
                    {"unblocks": "a@t:3", "after_waiting_s": 30},
                ]
            },
        ),
        ({"commands": [{"at_s": 200, "arrive": 650}]}, {}),
        ({"arrive": 620}, {"atp": {"system": "etcs"}}),
        ({"commands": [{"at_s": 200, "arrive": 900}]}, {}),
    ],
)
def test_on_time_after_a_hold_or_a_new_command(controller, train, keys):
    result = run(DRAG, line(10_000, 1000), [{"arrive": 760} | train], controller, **keys)
    assert abs(first(result)["delay_s"]) <= 2
    assert first(result)["arrival_s"] == approx(
        train.get("commands", [{"arrive": 760} | train])[0]["arrive"], abs=2
    )


@pytest.mark.parametrize("controller", ["mpc", "eco"])
def test_windows_passes_and_departures(controller):
    stops = [
        {"at_m": 3000, "passing": True, "earliest": 240, "arrive": 260},
        {"at_m": 6000, "arrive": 480, "depart": 540},
    ]
    table = run(
        DRAG, trains=[{"stops": stops, "earliest": 840, "arrive": 900}], controller=controller
    ).stops
    assert table.arrival_delay_s.abs().max() <= 1
    assert table.departure_s[2] == 540
    assert table.arrival_s[3] == approx(900 if controller == "eco" else 840, abs=1)


def test_a_command_from_python_moves_a_departure_during_the_dwell():
    simulation = mpcrail.Simulation(scenario(trains=[{"stops": [{"at_m": 3000, "depart": 900}]}]))
    while simulation.time_s < 300:
        simulation.step()
    simulation.command("a", at_m=3000, depart=400)
    assert simulation.finish().stops.departure_s[1] == 400
    with pytest.raises(mpcrail.InputError, match="does not stop at 50"):
        simulation.command("a", at_m=50, depart=1)


@pytest.mark.parametrize("controller", ["pid", "proportional", "notch", "bang-bang"])
@pytest.mark.parametrize("step", [0.2, 1])
def test_the_classic_drivers_are_fair_opponents(controller, step):
    case = changed(mpcrail.example("regional"), {"actual": {}}, step_s=step)
    train = first(mpcrail.run(case, controller=controller))
    assert (train["status"], train["missed_stops"], train["solver_failures"]) == ("arrived", 0, 0)
    assert train["running_time_s"] <= 1.06 * train["baseline_running_time_s"]


@pytest.mark.parametrize("controller", ["pid", "proportional"])
@pytest.mark.parametrize(("step", "leg"), [(2, 10), (5, 50), (5, 300)])
def test_a_classic_driver_sets_off_beneath_a_braking_curve(controller, step, leg):
    result = run(trains=[{"end_m": leg}], controller=controller, step_s=step)
    assert first(result)["status"] == "arrived"


def test_eco_is_on_time_when_its_plan_coasts_to_rest():
    track = {"length_m": 7500, "gradients_permil": [[0, 5]], "speed_limits_kmh": [[0, 40]]}
    stock = {"resistance": {"a_n": 1000, "b_ns_per_m": 4, "c_ns2_per_m2": 1.2}}
    result = run(stock, track, [{"arrive": 1415}], "eco", step_s=0.5)
    assert abs(first(result)["delay_s"]) <= 2


def test_notches_are_steps_of_the_tractive_effort():
    forces = run(DRAG, controller="notch").trajectory.force_n
    assert set((forces[forces > 0] / 1e4).round(6)) <= set(range(1, 11))


def test_the_plan_counts_a_stops_delay_like_a_longer_dwell():
    delayed, longer = (
        mpcrail.plan(scenario(trains=[{"arrive": 800, "stops": [{"at_m": 5000} | stop]}]))
        for stop in ({"dwell_s": 30, "delay_s": 60}, {"dwell_s": 90})
    )
    assert first(delayed)["energy_kwh"] == approx(first(longer)["energy_kwh"])


def test_the_plan_uses_the_time_until_a_lone_earliest():
    assert first(mpcrail.plan(scenario(trains=[{"earliest": 700}])))["arrival_s"] == approx(700)


def test_a_plan_whose_run_is_unsafe_is_not_ok():
    assert not mpcrail.plan(scenario(track={"adhesion": [[0, 0.02]]})).ok


@pytest.mark.parametrize("name", ["metro", "freight", "high-speed", "regional"])
def test_ipopt_finds_the_same_plan(name):
    ours, theirs = (
        first(mpcrail.plan(f"suite-{name}", solver=s)) for s in ("interior-point", "ipopt")
    )
    assert theirs["solver_failures"] == ours["solver_failures"] == 0
    assert ours["energy_kwh"] == approx(theirs["energy_kwh"], rel=1e-4)


def test_the_allowance_for_jerk_costs_what_the_constraint_costs():
    free, ours, theirs = (
        first(mpcrail.plan("suite-metro", **options))["energy_kwh"]
        for options in ({}, {"jerk_ms3": 1}, {"jerk_ms3": 1, "solver": "ipopt"})
    )
    assert ours - free == approx(theirs - free, rel=0.1)


@pytest.mark.parametrize(
    "name", ["metro", "freight", "high-speed", "regional", "mismatch", "lagging", "etcs"]
)
def test_eco_is_on_time_and_near_the_optimum(name):
    (row,) = mpcrail.compare([f"suite-{name}"], ["eco"], workers=1).summary["table"]
    assert (row["outcome"], row["atp_interventions"]) == ("arrived", 0)
    assert abs(row["delay_s"]) <= 1
    reserved = name == "lagging"  # its metro hops keep brake in hand, which the optimum does not
    assert row["energy_over_optimum_percent"] <= (4 if reserved else 1.5)


@pytest.mark.parametrize(
    "controller", ["mpc", "eco", "feed-forward", "pid", "proportional", "notch"]
)
@pytest.mark.parametrize("name", ["allowance-stall", "passing-point-late"])
def test_a_timetable_is_kept_by_looking_ahead(name, controller):
    """`notch` keeps 2 km/h under a limit, which the second case has no time for."""
    result = mpcrail.run(CASES / f"control/{name}.yaml", controller=controller, baseline=False)
    assert result.ok
    assert result.stops.arrival_delay_s.abs().max() <= {"mpc": 1, "eco": 1, "notch": 15}.get(
        controller, 4
    )


@pytest.mark.parametrize("controller", ["mpc", "eco"])
@pytest.mark.parametrize("seed", range(12))
def test_times_that_some_run_has_met_are_met(controller, seed):
    """They are those of a run under other, lower limits."""
    dice = Random(seed)
    hills = {"gradients_permil": [[at, dice.uniform(-15, 15)] for at in range(0, 10_000, 1300)]}
    limits = [[at, dice.choice((12, 30, 50, 70))] for at in range(0, 10_000, 700)]
    stops = [
        {"at_m": at, "passing": dice.random() < 0.7}
        for at in sorted(dice.sample(range(300, 9800, 250), 6))
    ]
    times = run(
        DRAG, hills | {"speed_limits_kmh": limits}, [{"stops": stops}], "mpc"
    ).stops.arrival_s
    stops = [stop | {"arrive": time} for stop, time in zip(stops, times[1:], strict=False)]
    result = run(DRAG, hills, [{"stops": stops, "arrive": times.iloc[-1]}], controller)
    assert result.ok
    assert result.stops.arrival_delay_s.abs().max() <= 1.01


def test_a_train_waits_at_its_start_for_a_time_that_no_crawl_would_fill():
    result = run(trains=[{"end_m": 100, "arrive": 3000}], controller="mpc")
    assert abs(first(result)["delay_s"]) <= 1


def test_bad_options_of_the_plan():
    with pytest.raises(mpcrail.InputError, match="jerk_ms3"):
        mpcrail.plan("suite-metro", jerk_ms3=0)
    with pytest.raises(mpcrail.InputError, match="did you mean 'ipopt'"):
        mpcrail.plan("suite-metro", solver="ipop")
