"""Predictions from position reports."""

import pytest
from helpers import scenario
from pytest import approx

import mpcrail


def reports(result, *times):
    rows = result.trajectory[result.trajectory.time_s.isin(times)]
    return list(zip(rows.train, rows.time_s, rows.position_m, strict=True))


@pytest.mark.parametrize("now", [100, 400, 620, 900])
def test_a_prediction_from_positions_alone(now):
    case = mpcrail.example("six-trains")
    truth = mpcrail.run(case, controller="time-optimal")
    gone = truth.trains.query(f"arrival_s < {now}")
    seen = reports(truth, now - 20, now - 10, now) + list(
        zip(gone.index, gone.arrival_s, gone.final_position_m, strict=True)
    )
    prediction = mpcrail.predict(case, seen)
    speeds = truth.trajectory.query(f"time_s == {now}").set_index("train").speed_ms * 3.6
    # A signal that cleared between the reports cannot be seen in them; all else is exact.
    hindered = truth.conflicts.query(f"time_s < {now} < time_s + duration_s + 60").train
    free = speeds.drop(hindered, errors="ignore")
    assert prediction.trains.speed_kmh[free.index].to_numpy() == approx(free.to_numpy(), abs=0.1)
    assert prediction.trains.arrival_s.to_numpy() == approx(
        truth.trains.arrival_s.to_numpy(), abs=31
    )


def test_a_slow_train_is_seen_to_be_slow():
    prediction = mpcrail.predict(scenario(), [("a", 300, 3000), ("a", 400, 4000)])
    assert prediction.trains.speed_kmh["a"] == approx(36)
    assert prediction.trains.arrival_s["a"] == approx(400 + 10 + (6000 - 150 - 400) / 20 + 40)


def test_what_ifs():
    case = mpcrail.example("join")
    seen = reports(mpcrail.run(case, controller="time-optimal"), 190, 200)
    swapped = mpcrail.predict(case, seen, order={"common": ["two", "one"]}).trains.change_s
    assert swapped["two"] < -100 < 0 < swapped["one"]
    held = mpcrail.predict(case, seen, hold={"one": 120}).trains.change_s
    assert held["one"] > 120
    assert held["two"] == approx(held["one"], abs=2)
    with pytest.raises(mpcrail.InputError, match="runs backwards"):
        mpcrail.predict(case, [("one", 1, 500), ("one", 2, 400)])


def test_a_train_without_reports_that_was_due_long_ago_has_finished(caplog):
    case = scenario(trains=[{"arrive": 600}, {"depart": 1000}])
    found = mpcrail.predict(case, [("b", 1100, 1800)])
    assert found.trains.arrival_s.tolist() == pytest.approx([600, 1530], abs=1)
    assert "finished: a" in caplog.text
