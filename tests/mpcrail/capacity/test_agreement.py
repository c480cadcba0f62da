"""`headway` against the simulator at junctions, with switch times and position reports."""

from random import Random

import pytest
from helpers import SIMPLE, case, changed, line
from pytest import approx

import mpcrail

LAYOUTS = {
    "plain": (["a", "b"], ["a", "b"]),
    "join": (["a", "c"], ["b", "c"]),
    "fork": (["a", "b"], ["a", "c"]),
    "crossing": (["a"], ["b"]),
    "past a join": (["a", "c"], ["a", "c"], ["b", "c"]),
}
SYSTEMS = (
    {"system": "fixed-block"},
    {"system": "fixed-block", "overlap_m": 150, "release_s": 3},
    {"system": "lineside", "aspects": 4},
    {"system": "speed-codes", "codes_kmh": [40]},
    {"system": "moving-block", "margin_m": 40},
    {"system": "virtual-coupling", "margin_m": 40, "leader_braking_ms2": 0.7},
)


def junction(seed):
    dice = Random(seed)
    name, system = dice.choice(list(LAYOUTS)), SYSTEMS[seed % len(SYSTEMS)]
    system = system | {"switch_s": dice.choice((0, 4, 30))}
    if "margin_m" in system:
        system["report_s"] = dice.choice((None, 0, 2.5, 6))
    trains = [
        {"id": f"t{n}", "stock": "s", "route": route, "controller": "time-optimal"}
        | {"end_speed_kmh": 72, "depart": 5000 * (n > 1)}
        | {"actual": {"radio_delay_s": dice.choice((0, 2)), "odometry_error_percent": 2}}
        | {"stops": [{"at_m": 900, "dwell_s": 20}] * dice.choice((0, 0, 1))}
        for n, route in enumerate(LAYOUTS[name])
    ]
    return mpcrail.Scenario(
        seed=seed,
        stock={"s": SIMPLE},
        tracks={track: line(2400, 600) for track in "abc"},
        crossings=[{"a": 1500, "b": 1300}] * (name == "crossing"),
        signalling=system,
        trains=trains,
    )


def simulated_headway(scenario, near):
    """Find the first gap, in quarters of a step, at which the two lose a hundredth of a second."""
    keys = scenario.model_dump()
    first, second, *others = keys["trains"]

    def arrival(gap):  # both wait a while first, so that the gap can be negative
        trains = [first | {"depart": 100}, second | {"depart": 100 + gap}, *others]
        summary = mpcrail.Simulation(mpcrail.Scenario(**keys | {"trains": trains})).finish().summary
        return sum(train["arrival_s"] for train in summary["trains"][:2]) - gap

    alone = arrival(2000)
    gaps = (near + quarters / 4 for quarters in range(12, -12, -1))
    return next((gap for gap in gaps if arrival(gap) > alone + 0.01), None)


@pytest.mark.parametrize("seed", range(90))
def test_the_simulator_needs_the_headway_within_a_step(seed):
    scenario = junction(seed)
    headway = mpcrail.headway(scenario).summary["pairs"][0]["headway_s"]
    assert simulated_headway(scenario, headway) == approx(headway, abs=1.25)


def test_a_coupled_train_runs_on_over_a_joint():
    scenario = case("trackside/coupling-over-a-joint")
    headway = mpcrail.headway(scenario).summary["pairs"][0]["headway_s"]
    assert (headway, simulated_headway(scenario, headway)) == approx((21, 21), abs=1.25)


def test_it_says_what_it_leaves_out(caplog):
    ordered = {"order": [{"track": "n", "trains": ["lead", "follow"]}]}
    lossy = changed(
        case("trackside/coupling-over-a-joint"), {"actual": {"radio_loss": 0.1}}, **ordered
    )
    assert mpcrail.headway(lossy).summary["left_out"] == ["order", "radio_loss"]
    assert "headways leave out order; radio_loss" in caplog.text
