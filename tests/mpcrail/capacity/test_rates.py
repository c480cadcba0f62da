"""`trains_per_hour` is given only where the simulator bears it out."""

import pytest
from helpers import SYSTEMS, case, fastest

import mpcrail


@pytest.mark.parametrize(
    ("name", "why"),
    [("terminus", "turn round"), ("ring", "ring"), ("single-line", "meet in loops")],
)
def test_no_figure_is_given_that_does_not_hold(name, why):
    summary = mpcrail.headway(case(f"networks/headway-{name}")).summary
    assert summary["trains_per_hour"] is None
    assert why in summary["no_trains_per_hour_because"]


@pytest.mark.parametrize("signalling", SYSTEMS[:2] + SYSTEMS[5:6])
def test_the_headway_on_a_ring_is_the_simulators(signalling):
    keys = case("networks/headway-ring", signalling=signalling, step_s=0.25).model_dump()
    del keys["trains"][2:]
    gap = mpcrail.headway(mpcrail.Scenario(**keys)).summary["pairs"][0]["headway_s"]

    def loss(gap):
        keys["trains"][1]["depart"] = gap
        result = fastest(mpcrail.Scenario(**keys)).trains
        return result.arrival_s.iloc[1] - gap - result.arrival_s.iloc[0]

    assert gap < 120
    assert loss(gap + 2) == pytest.approx(0, abs=1e-3)
    assert loss(gap - 3) > 0.1
