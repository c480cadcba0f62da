"""An overlap locks the path beyond a signal until the train stands, and nothing else."""

import pytest
from helpers import SAFE, SYSTEMS, case, column, fastest, line, network, run

import mpcrail


def test_a_train_that_stands_in_a_loop_leaves_the_line_behind_it_free():
    with_overlap = fastest(case("networks/overtake-overlap")).trains.running_time_s
    without = fastest(case("networks/overtake-overlap", signalling={})).trains.running_time_s
    assert without.tolist() == pytest.approx([1819, 963], abs=1)
    assert with_overlap.tolist() == pytest.approx(without.tolist(), abs=6)


def test_a_train_that_stands_at_a_terminus_leaves_the_throat_free():
    times = fastest(case("networks/terminus-overlap")).trains.running_time_s
    assert times.filter(like="i").tolist() == pytest.approx([179.5] * 8, abs=0.1)


JUNCTION = {"a": line(2000, 1000), "b": line(2000, 1000), "c": line(3000, 500)}


@pytest.mark.parametrize("overlap", [0, 200])
def test_an_overlap_locks_the_junction_until_its_train_stands(overlap):
    trains = [
        {"id": "stops", "route": ["a", "c"], "stops": [{"at_m": 1990, "dwell_s": 600}]},
        {"id": "passes", "route": ["b", "c"], "start_m": 1900, "depart": 60},
    ]
    result = network(JUNCTION, trains, signalling={"overlap_m": overlap})
    stands = result.stops.query("train == 'stops'").arrival_s.iloc[1]
    joins = (column(result, "position_m").passes > 2000.01).idxmax()
    assert (stands < joins < stands + 17) if overlap else joins < 80 < stands


@pytest.mark.parametrize("overlap", [0, 200])
def test_the_headway_at_a_junction_is_the_simulators(overlap):
    def run(gap):
        trains = [{"id": "x", "route": ["a", "c"]}, {"id": "y", "route": ["b", "c"], "depart": gap}]
        tracks = JUNCTION | {"c": line(3000, 100)}
        return network(tracks, trains, signalling={"overlap_m": overlap}, step_s=0.1)

    alone, gap = run(900), mpcrail.headway(run(0).scenario).summary["pairs"][0]["headway_s"]
    assert run(gap + 0.5).trains.running_time_s.tolist() == pytest.approx(
        alone.trains.running_time_s.tolist()
    )
    assert run(gap - 2).trains.running_time_s.sum() > alone.trains.running_time_s.sum() + 0.01


def test_priority_overtakes_in_a_loop():
    assert fastest(case("networks/overtake-prio")).trains.running_time_s.express == pytest.approx(
        968, abs=1
    )


@pytest.mark.parametrize("signalling", SYSTEMS)
@pytest.mark.parametrize(("depart", "overtakes"), [(420, True), (1500, False)])
def test_a_slow_train_waits_only_for_one_that_would_catch_it(signalling, depart, overtakes):
    keys = case("networks/overtake-prio", signalling=signalling).model_dump()
    keys["trains"][1]["depart"] = depart
    result = fastest(mpcrail.Scenario(**keys))
    assert result.ok
    assert (result.trains.arrival_s.express < result.trains.arrival_s.goods) == overtakes
    assert ("goods" in set(result.conflicts.train)) == overtakes


def test_under_moving_block_a_train_starts_in_mid_line_far_ahead_of_a_shuttle():
    assert fastest(case("networks/mb-insert")).trains.departure_s.short == 60


@pytest.mark.parametrize("controller", ["mpc", "full-throttle"])
@pytest.mark.parametrize("system", ["fixed-block", "lineside", "speed-codes"])
@pytest.mark.parametrize(("overlap", "signal"), [(0, 6000), (2500, 4000)])
@pytest.mark.parametrize("leader_goes_on", [False, True])
def test_passing_a_signal_at_danger_gains_no_authority(
    controller, system, overlap, signal, leader_goes_on
):
    leader = {"start_m": 7800, "stops": [{"at_m": 7900, "depart": 900}]}
    leader |= {} if leader_goes_on else {"faults": [{"kind": "stop-dead", "at_s": 100}]}
    loss = {"kind": "brake-loss", "at_s": signal / 20, "duration_s": 100, "share": 0.6}
    weak = {"controller": controller, "faults": [loss]}
    signalling = {"system": system, "overlap_m": overlap}
    signalling |= {"codes_kmh": [72]} if system == "speed-codes" else {}
    track = {"signals_m": [2000, 4000, 6000, 8000]}
    result = run(track=track, trains=[leader, weak], signalling=signalling)
    waiting = result.trajectory.query("train == 'b' and time_s < 900")
    assert signal < waiting.position_m.max() < signal + 500
    assert waiting.authority_m.max() == signal
    assert result.summary["safety"] == SAFE | {"signals_passed_at_danger": 1}
    assert result.trains.status["b"] == ("arrived" if leader_goes_on else "held")
