"""The manual is whole: a controller that is written from it alone gives the same run."""

import pytest
from rebuilt_mpc.__main__ import differences, scenarios


@pytest.mark.parametrize("name", ["perfect", "lagging", "slow pull"])
def test_the_rebuilt_controller_gives_the_same_run(name):
    found = differences(scenarios()[name])
    assert found["speed_ms"] < 0.02
    assert found["position_m"] < 0.1
    assert abs(found["stop_error_m"]) < 0.002
    assert abs(found["energy_percent"]) < 0.02


@pytest.mark.parametrize("name", ["notched", "untold"])
def test_it_gives_the_same_results_where_a_rounding_can_part_the_runs(name):
    """A command near half a notch, or an innovation near an outlier, may fall either way."""
    found = differences(scenarios()[name])
    assert abs(found["arrival_s"]) < 1
    assert abs(found["stop_error_m"]) < 0.1
    assert abs(found["energy_percent"]) < 0.5
    assert found["solver_failures"] == found["atp_interventions"] == 0
