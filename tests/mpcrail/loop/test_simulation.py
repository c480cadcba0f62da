"""The Python API."""

from math import nan

import pytest
from helpers import first, run, scenario
from pytest import approx

import mpcrail


def test_a_loop_of_ones_own_equals_run():
    regional = mpcrail.example("regional")
    simulation, mpc = mpcrail.Simulation(regional), mpcrail.Mpc()
    mpc.start(simulation.briefing("regional"))
    while not simulation.done:
        simulation.step({train: mpc.force(seen) for train, seen in simulation.observations.items()})
    assert simulation.result().trajectory.equals(mpcrail.run(regional).trajectory)


def test_a_result_is_a_snapshot():
    simulation = mpcrail.Simulation(scenario(), controller="mpc")
    for _ in range(10):
        simulation.step({"a": 50e3})
    early = simulation.result()
    assert first(simulation.finish())["status"] == "arrived"
    assert first(early)["status"] == "running"
    assert early.trajectory.iloc[-1][["time_s", "position_m", "speed_ms"]].tolist() == approx(
        [10, 25, 5]
    )


def test_a_controller_sees_the_nominal_train():
    simulation = mpcrail.Simulation(scenario(trains=[{"actual": {"mass_factor": 2}}]))
    assert simulation.briefing("a").mass_kg == 1e5
    assert simulation.briefing("a").force_limits_n(0, 10) == (-5e4, 1e5)


def test_bad_steps_are_refused():
    simulation = mpcrail.Simulation(scenario(trains=[{}, {"controller": "mpc"}]))
    for forces, message in (
        ({"a": 0}, "takes no force"),
        ({"b": nan}, "NaN"),
        ({"z": 0}, "unknown train"),
    ):
        with pytest.raises(mpcrail.InputError, match=message):
            simulation.step(forces)
    with pytest.raises(mpcrail.InputError, match="several trains"):
        run(trains=[{}, {}], controller=mpcrail.Mpc())
    with pytest.raises(mpcrail.InputError, match="tracks: is missing"):
        mpcrail.Scenario(trains=[])


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: nan, lambda: None])
def test_a_failing_controller_brakes_and_is_named(fault):
    def flaky(observation):
        return fault() if observation.time_s == 10 else 1e5

    result = run(controller=flaky)
    assert result.trajectory.force_n[10] == approx(-5e4)
    assert "its controller flaky failed at 10 s" in first(result)["message"]
    assert not result.ok


def test_a_scenario_survives_json():
    regional = mpcrail.example("regional")
    assert mpcrail.Scenario.model_validate_json(regional.model_dump_json()) == regional


def test_logs_longer_than_their_buffers_are_whole():
    result = run(step_s=0.01, trains=[{}, {"depart": 600}])
    assert len(result.trajectory) == 2 * 53_001
    assert result.trajectory.time_s.is_monotonic_increasing


def test_progress_is_reported():
    shares = []
    mpcrail.run(mpcrail.example("zhou-1"), progress=shares.append)
    assert shares and all(0 <= share <= 1 for share in shares)


def test_totals_and_solve_times_follow_the_run():
    simulation = mpcrail.Simulation(scenario(), controller="full-throttle")
    simulation.step()
    times = simulation.solve_times("a")
    for _ in range(9):
        simulation.step()
    assert len(times) == 9
    assert simulation.totals("a") == (True, pytest.approx(50), pytest.approx(5e6 / 3.6e6), 0)
